package main

import (
	"math"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
)

func withExamples(t *testing.T) user {
	u := newUser(t)
	for _, name := range []string{"staffing", "blending"} {
		text, _ := u.run(0, "example "+name)
		u.write(name+".toml", text)
	}
	return u
}

func TestWithoutTheEngine(t *testing.T) {
	u := withExamples(t)
	t.Setenv("CHANCERY_HIGHS", filepath.Join(u.dir, "absent"))
	out, _ := u.run(0, "run blending.toml -n 2000 --fresh 1000")
	u.same(strings.Count(out, "chancery engine install"), 1)
	result := u.json(0, "run blending.toml -n 2000 --fresh 1000 --method smooth")
	u.same([]any{result["engine"], result["notes"]}, []any{nil, nil})
	for _, line := range []string{"run staffing.toml -n 500", "run blending.toml -n 500 --method linear", "run blending.toml -n 500 --gap 0.01", "engine"} {
		_, log := u.run(1, line)
		u.contains(log, "was not found", "chancery engine install")
	}
	u.write("wrong.so", "text")
	t.Setenv("CHANCERY_HIGHS", filepath.Join(u.dir, "wrong.so"))
	_, log := u.run(1, "run blending.toml -n 500")
	u.contains(log, "wrong.so cannot serve")
}

func TestWholeDecisionsInEveryCommand(t *testing.T) {
	library, u := testkit.Engine(t), withExamples(t)
	u.same(u.json(0, "engine"), object{"engine": library.Name(), "path": library.Path})
	for _, flags := range []string{"--gap 0.001", "--time-limit 1m", "--confidence 0.9"} {
		result := u.json(0, "run staffing.toml -n 300 --fresh 20000 -o out "+flags)
		u.same(result["engine"], library.Name())
		for _, v := range result["decisions"].(object)["agents"].([]any) {
			u.same(v, math.Round(v.(float64)))
		}
		if result["bound"].(float64) > result["objective"].(float64) {
			t.Fatal(result["bound"], result["objective"])
		}
	}
	u.contains(u.read("out/report.html"), "proved")
	for _, study := range []string{"frontier staffing.toml -n 300 --risks 0.05,0.1", "size staffing.toml --sizes 100,200 --replications 2"} {
		for _, row := range u.json(0, "study "+study+" --fresh 1000")["rows"].([]any) {
			u.same(row.(object)["status"], "solved")
		}
	}
	_, log := u.run(1, "run staffing.toml --gap 0.01 --method smooth")
	u.contains(log, "a gap and a time limit belong")
}

func TestEachShowsTheConstraintsThatBind(t *testing.T) {
	u := newUser(t)
	u.write("p.toml", `minimize = "x + y"
steps = "spare := cumsum(zeros(40) + 1) - 1"
[decisions]
x = {}
y = {}
[random]
d = { size = 40, draw = "normal(0, 1)" }
[[chance]]
name = "met"
risk = 0.1
each = true
hold = ["x + spare >= d", "y >= d[3]"]
`)
	out, _ := u.run(0, "run p.toml -n 5000 --fresh 5000 --risk met=0.05 -o out")
	for _, text := range []string{out, u.read("out/report.html")} {
		u.contains(text, "worst of the 41 constraints", "2 are at or near", "the 39 that fail least", "d [0]", "5%")
		u.same(strings.Contains(text, "d [7]"), false)
	}
	out, _ = u.run(0, "run p.toml -n 5000 --confidence 0.9")
	u.contains(out, `each of the 41 constraints of "met" fails in at most 10%`)
	out, _ = u.run(0, "study frontier p.toml -n 2000 --fresh 1000 --risks 0.05,0.1")
	u.same(strings.Count(out, "Failure level of"), 1)
}
