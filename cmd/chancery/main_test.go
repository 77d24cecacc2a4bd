package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/chancery-opt/chancery/internal/testkit"
)

// The test binary stands in for the command, so that tests see real exits and signals.
func TestMain(m *testing.M) {
	if os.Getenv("CHANCERY_TEST_COMMAND") != "" {
		main()
	}
	os.Exit(m.Run())
}

// A user has a folder and a cache of their own.
type user struct {
	*testing.T
	dir string
}

func newUser(t *testing.T) user { return user{t, t.TempDir()} }

func (u user) command(program string, args ...string) *exec.Cmd {
	c := exec.Command(program, args...)
	c.Dir, c.Env = u.dir, append(os.Environ(), "CHANCERY_TEST_COMMAND=1", "CHANCERY_CACHE="+filepath.Join(u.dir, ".cache"))
	return c
}

var self = testkit.Must(os.Executable())

// run takes a line of words, and further arguments that may have spaces.
func (u user) run(status int, line string, more ...string) (out, log string) {
	u.Helper()
	var stdout, stderr bytes.Buffer
	c := u.command(self, append(strings.Fields(line), more...)...)
	c.Stdout, c.Stderr = &stdout, &stderr
	if _ = c.Run(); c.ProcessState.ExitCode() != status || strings.Contains(stdout.String()+stderr.String(), "\x1b") {
		u.Fatalf("%s: status %d, want %d\n%s%s", line, c.ProcessState.ExitCode(), status, &stdout, &stderr)
	}
	return stdout.String(), stderr.String()
}

type object = map[string]any

func (u user) json(status int, line string, more ...string) (result object) {
	u.Helper()
	if out, _ := u.run(status, line, append(more, "--json")...); json.Unmarshal([]byte(out), &result) != nil {
		u.Fatalf("%s: standard output is not one JSON object:\n%s", line, out)
	}
	return result
}

func (u user) write(name, content string) {
	if err := os.WriteFile(filepath.Join(u.dir, name), []byte(content), 0o666); err != nil {
		u.Fatal(err)
	}
}

func (u user) read(name string) string {
	return string(testkit.Must(os.ReadFile(filepath.Join(u.dir, name))))
}

func (u user) same(a, b any) {
	if u.Helper(); !reflect.DeepEqual(a, b) {
		u.Fatalf("these differ:\n%v\n%v", a, b)
	}
}

func (u user) contains(text string, words ...string) {
	u.Helper()
	testkit.Refused(u, fmt.Errorf("%s", text), words...)
}

func (u user) has(value any, keys string) {
	u.Helper()
	for key := range strings.FieldsSeq(keys) {
		if value.(object)[key] == nil {
			u.Fatalf("there is no key %q in %v", key, value)
		}
	}
}

func first(value any, key string) any { return value.(object)[key].([]any)[0] }

func TestRunEqualsItsParts(t *testing.T) {
	u := newUser(t)
	run := u.json(0, "run separator -n 3000 --seed 7 --fresh 1e4 --threads 1")
	u.has(run, "status objective decisions chance epochs seconds validation history timing")
	u.has(first(run, "chance"), "name risk scenarios failures rate")
	u.has(first(run["validation"], "chance"), "name scenarios failures rate lower upper")
	u.contains(u.read("chancery-separator/report.html"), "<svg")

	hash := u.json(0, "sample separator -n 3_000 --seed 7 -o s.parquet")["hash"]
	u.same(u.json(0, "inspect --verify chancery-separator/scenarios.arrow")["manifest"].(object)["hash"], hash)
	u.same(u.json(0, "solve separator --data s.parquet -o s.json")["decisions"], run["decisions"])
	u.same(u.json(0, "validate separator --solution s.json -n 10000 --seed 7"), run["validation"])
	_, log := u.run(0, "validate separator --solution s.json --data s.parquet --json")
	u.contains(log, "training scenarios")

	out, _ := u.run(0, "run separator -n 100 --fresh 100")
	u.contains(out, "chancery-separator-2", "out-of-sample")
}

func TestRegenerateNeedsNothingButTheFile(t *testing.T) {
	u := newUser(t)
	example, _ := u.run(0, "example portfolio")
	u.write("p.toml", example)
	u.write("net.csv", "node,parent,phi,pmin,mean,sd\nr,,0,1,,\n\"a, b\",r,1,1,5,1\n")
	hashes := []any{u.json(0, "sample p.toml --set n=3 -n 50 -o 0.arrow")["hash"], u.json(0, "sample gas --set network=net.csv -n 50 -o 1.arrow --shards 3")["hash"]}
	_, _ = os.Remove(filepath.Join(u.dir, "p.toml")), os.Remove(filepath.Join(u.dir, "net.csv"))
	for i, hash := range hashes {
		u.same(u.json(0, fmt.Sprintf("regenerate %d.arrow -o %[1]d.parquet", i))["hash"], hash)
	}
}

func TestNoAnswerIsStillPrinted(t *testing.T) {
	u := newUser(t)
	u.same(u.json(3, "run fishing -n 500 --fresh 100 --risk 0.01")["status"], "infeasible")
	u.same(u.json(3, "run gas -n 500 --fresh 100 --max-epochs 1")["status"], "stopped")
}

func TestMistakesGetOneLine(t *testing.T) {
	u := newUser(t)
	u.run(0, "sample gas -n 100 -o gas.arrow")
	u.write("cut.arrow", u.read("gas.arrow")[:3000])
	u.write("few.csv", "side,m,Q,sx\n1,1,1,1\n")
	u.write("nan.csv", "side,m,Q,sx,sy\n1,1,NaN,1,1\n")
	u.write("loop.csv", "node,parent,phi,pmin,mean,sd\nr,,0,1,,\na,b,1,1,1,1\nb,a,1,1,1,1\n")
	u.write("x.json", `{"decisions": {"x": 1}}`)
	for _, c := range []struct {
		status      int
		line, words string
	}{
		{1, "solve separator --data few.csv", `"sy"`}, {1, "solve separator --data nan.csv", `"Q"`}, {1, "solve gas --data cut.arrow", "cut"},
		{1, "solve fishing --data gas.arrow", `drawn for "gas"`}, {1, "solve gas --data none.arrow", "no such file"}, {1, "run gas --set network=loop.csv", "cycle"},
		{1, "run gas --set sprad=1", `"spread"`}, {1, "validate gas --solution x.json -n 1", "another problem"}, {1, "regenerate few.csv -o x.arrow", "no manifest"},
		{1, "sample gas -n 1 -o x.csv", ".parquet"}, {1, "run gas --step 1", "nothing to tune"}, {1, "run gas --confidence 0.05", "at least 0.5"},
		{1, "inspect few.csv --verify", "no manifest"}, {1, "study size gas --sizes 0", "positive"}, {1, "study frontier gas --risks 2", "between 0 and 1"},
		{2, "run gas --risk 0", "between 0 and 1"}, {2, "run gas --risk 1.5", "1.5"}, {2, "run gas --risk NaN", "NaN"}, {2, "run gas -n -5", "positive"},
		{2, "run", "PROBLEM is missing"}, {2, "run gas extra", `"extra"`}, {2, "solv gas", `did you mean "solve"`}, {2, "solve gas", "--data"}, {2, "run gas --frobnicate", "unknown flag"},
		{2, "run gas --method newton", "auto, sgd, batch"}, {2, "run gas --set n", "NAME=VALUE"}, {2, "run gas --folds 3", "--data"}, {2, "study sizes gas", `"size"`},
		{2, "validate gas --solution x.json", "scenarios"}, {2, "solve gas --data gas.arrow -o gas.arrow", "overwritten"}, {2, "sample gas -n 9 -o d --shard 3/3", "i/N"},
	} {
		if out, log := u.run(c.status, c.line); strings.Count(log, "\n") != 1 || !strings.Contains(log, c.words) || out != "" && !strings.HasPrefix(c.line, "inspect") {
			t.Errorf("%s: want one line with %s, got %q and %q", c.line, c.words, out, log)
		}
	}
	if left, _ := filepath.Glob(filepath.Join(u.dir, "chancery-*")); left != nil {
		t.Error(left)
	}
}

func TestEveryCommandHasAnExample(t *testing.T) {
	u := newUser(t)
	var visit func(c *cobra.Command)
	visit = func(c *cobra.Command) {
		out, _ := u.run(0, strings.TrimPrefix(c.CommandPath(), "chancery")+" --help")
		u.contains(out, "Examples:\n  "+c.CommandPath(), "For every command:", "--json ")
		c.Flags().VisitAll(func(f *pflag.Flag) { u.same(strings.Contains(out, " --"+f.Name+" "), !f.Hidden) })
		u.same(strings.Contains(out, "true|false"), false)
		for _, child := range c.Commands() {
			visit(child)
		}
	}
	visit(new(app).root())
	out, _ := u.run(0, "__complete run gas --method", "")
	u.contains(out, "sgd")
	out, _ = u.run(0, "--version")
	u.contains(out, "chancery version")
}

func TestShardsGiveTheOneMachineResult(t *testing.T) {
	u := newUser(t)
	u.run(0, "sample fishing --set n=10 -n 9000 -o whole.arrow")
	u.run(0, "sample fishing --set n=10 -n 9000 -o parts --shard 1/3")
	u.run(0, "sample fishing --set n=10 -n 9000 -o parts")
	u.same(u.json(0, "solve fishing --set n=10 --data parts -o s.json")["decisions"], u.json(0, "solve fishing --set n=10 --data whole.arrow")["decisions"])
	for _, line := range []string{"validate fishing --set n=10 --solution s.json -n 50000", "study size gas --sizes 20,40 --replications 2 --fresh 999"} {
		whole := u.json(0, line)
		u.run(0, line+" --shard 0/3 --out "+line[:5])
		u.run(0, line+" --shard 2/3 --out "+line[:5])
		u.same(u.json(0, line+" --out "+line[:5]), whole)
	}
}
