package main

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
)

// The references are closed forms, or SciPy's for the correlation's sign and the far tail.
func TestProblemsReachTheirReferences(t *testing.T) {
	for _, c := range []struct {
		folder          string
		want, tolerance float64
	}{
		{"correlation-sign", 1.144, 0.012},
		{"pairwise-correlation", 3.528, 0.04},
		{"k-of-n-infeasible", 25.150, 0.08},
		{"k-of-n-suboptimal", 25.150, 0.08},
		{"truncnormal-tail", 40.0748, 0.001},
		{"gamma-copula-hang", 1000052016, 600},
		{"smooth-covariance", 2.278, 0.02},
	} {
		u := userWith(t, "problems/"+c.folder)
		result := u.json(0, "run problem.toml --fresh 1000")
		testkit.Near(t, c.folder, result["objective"].(float64), c.want, c.tolerance)
		u.same(result["warnings"], nil)
	}
}

func TestLikelySlipsGetOneWarning(t *testing.T) {
	for _, c := range [][]string{
		{"fixed-charge", `"where(x > 0, [500,20,400], 0)" jumps`, "line 1", "binary"},
		{"lognormal-mean-sd", "logarithm", "lognormal(1.60446, 0.0997513)"},
		{"maximize-cvar", "highest 95%", "cvar(-e, 0.95)"},
		{"pearson-correlation", "0.046", "0.3 asked for"},
		{"risk-1e-6", "2,995,731", "-n"},
		{"risk-as-reliability", "the risk is 0.05"},
	} {
		u := userWith(t, "problems/"+c[0])
		warnings := u.json(0, "run problem.toml -n 20000 --fresh 1000 --sampling plain")["warnings"].([]any)
		u.same(len(warnings), 1)
		u.contains(warnings[0].(string), c[1:]...)
	}
	u := userWith(t, "problems/unused-random")
	result := u.json(0, "solve problem.toml --data data.csv")
	u.decided(result, "x", 3, 1e-8)
	u.contains(fmt.Sprint(result["warnings"]), "no formula uses demand")

	u = userWith(t, "problems/lognormal-mean-sd")
	u.write("huge.toml", strings.Replace(u.read("problem.toml"), "5,0.5", "2500,500", 1))
	_, log := u.run(1, "run huge.toml")
	u.contains(log, "logarithm")

	u = userWith(t, "problems/hint-var")
	_, log = u.run(1, "run problem.toml")
	u.contains(log, "quantile(loss, level)")
}

func TestNoFalseCertificate(t *testing.T) {
	for _, c := range [][]string{
		{"certified-broken", "--confidence 0.9 --max-epochs 1", "sum(w) == 1"},
		{"autocorrelated-certified", "--confidence 0.95 --seed 0", "not independent"},
		{"autocorrelated-silent", "--confidence 0.95 --seed 49", "not independent"},
		{"duplicate-rows", "--confidence 0.95 --seed 53", "1,800 of 2,000 rows are exact copies"},
	} {
		u := userWith(t, "problems/"+c[0])
		result := u.json(exitNoAnswer, "run problem.toml --data data.csv "+c[1])
		u.same([]any{result["status"], result["guarantee"].(object)["certified"]}, []any{"stopped", false})
		u.contains(fmt.Sprint(result["message"], result["warnings"]), c[2])
		if c[0] != "certified-broken" {
			u.contains(fmt.Sprint(u.json(0, "run problem.toml --data data.csv -o r")["validation"]), c[2])
			u.contains(fmt.Sprint(u.json(0, "validate problem.toml --data data.csv --solution r/solution.json")), c[2])
		}
	}
}

func TestWaitingForInputHeedsAnInterrupt(t *testing.T) {
	u := userWith(t, "problems/unused-random")
	reader, writer, _ := os.Pipe()
	defer reader.Close()
	defer writer.Close()
	c := u.command(self, "solve", "problem.toml", "--data", "-")
	c.Stdin = reader
	u.same(c.Start(), nil)
	_, _ = writer.Write(make([]byte, 1<<20)) // more than a pipe holds, so it returns once the command reads
	_, _ = c.Process.Signal(os.Interrupt), c.Wait()
	u.same(c.ProcessState.ExitCode(), exitError)
}
