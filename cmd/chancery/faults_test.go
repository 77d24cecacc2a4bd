package main

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// await returns once so many files match the pattern.
func (u user) await(pattern string, count int) {
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		if found, _ := filepath.Glob(filepath.Join(u.dir, pattern)); len(found) >= count {
			return
		}
	}
	u.Fatalf("%s never appeared", pattern)
}

func (u user) start(line string) (*exec.Cmd, *bytes.Buffer) {
	c, out := u.command(self, strings.Fields(line)...), new(bytes.Buffer)
	if c.Stdout = out; c.Start() != nil {
		u.Fatal("cannot start", line)
	}
	return c, out
}

func (u user) kill(line, pattern string, count int) {
	c, _ := u.start(line)
	u.await(pattern, count)
	if _ = c.Process.Kill(); c.Wait() == nil {
		u.Fatal("it ended before the kill:", line)
	}
}

const study40 = "study size separator --sizes 3000 --replications 40 --fresh 5000"

func TestAKillLeavesNothingThatPassesForWhole(t *testing.T) {
	u := newUser(t)
	u.run(0, "sample gas -n 10 -o a.arrow")
	u.kill("sample gas -n 1e7 -o a.arrow", ".*partial", 1)
	u.same(u.json(0, "inspect a.arrow --verify")["rows"], 10.0)

	u.run(0, "sample gas -n 1e6 -o b.parquet")
	u.kill("solve gas --data b.parquet", ".cache/.*partial", 1)
	one, _ := u.start("solve gas --data b.parquet") // two processes share the cache
	u.same(u.json(0, "solve gas --data b.parquet")["scenarios"], 1e6)
	u.same(one.Wait(), nil)
	u.same(u.json(0, "cache")["entries"], 1.0)
	u.same(u.json(0, "cache clear")["entries"], 0.0)

	u.kill(study40+" --out s", "s/tasks/*.json", 3)
	u.same(u.json(0, study40+" --out s"), u.json(0, study40+" --out fresh"))
}

// A limit on the size of files fails a write just as a full disk does.
func TestAFullDiskIsSaidAndHarmsNothing(t *testing.T) {
	u := newUser(t)
	u.run(0, "sample gas -n 1000 -o a.parquet")
	u.run(0, "sample gas -n 1000 -o a.arrow")
	for _, line := range []string{"sample gas -n 1e5 -o a.arrow", "sample gas -n 1e5 -o a.parquet", "solve gas --data a.parquet", study40 + " --out s"} {
		log, _ := u.command("sh", append([]string{"-c", `trap '' XFSZ; ulimit -f 2; exec "$0" "$@"`, self}, strings.Fields(line)...)...).CombinedOutput()
		u.contains(string(log), "cannot write", "file too large")
	}
	u.same(u.json(0, "inspect a.arrow --verify")["rows"], u.json(0, "inspect a.parquet --verify")["rows"])
	u.same(u.json(0, "cache")["entries"], 0.0)
	u.run(0, study40+" --out s")
	_, log := u.run(1, study40+" --out a.arrow/s")
	u.contains(log, "cannot write", "not a directory")
}

func TestCtrlCReturnsTheBestPoint(t *testing.T) {
	u := newUser(t)
	c, out := u.start("run gas -n 20000 --method batch --epochs 1e7 --out r --json")
	u.await("r/scenarios.arrow", 1)
	time.Sleep(300 * time.Millisecond)
	_, _ = c.Process.Signal(os.Interrupt), c.Wait()
	var result object
	u.same(json.Unmarshal(out.Bytes(), &result), nil)
	u.same([]any{c.ProcessState.ExitCode(), result["status"]}, []any{exitNoAnswer, "stopped"})
	u.contains(u.read("r/solution.json"), "Interrupted", "pmax")
}
