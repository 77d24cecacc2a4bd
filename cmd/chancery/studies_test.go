package main

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
)

// The best x is 1.6449·sd, and at sd = 1 its risk is 5%.
const level = "minimize = 'x'\n[constants]\nsd = 1\nrate = 1\n[decisions]\nx = {}\n[random]\nd = 'normal(0, sd*rate)'\n[[chance]]\nname = 'covered'\nrisk = 0.05\nhold = ['x >= d']\n"

func tail(z float64) float64 { return math.Erfc(z/math.Sqrt2) / 2 }

func rowsOf(result object) (rows []object) {
	for _, row := range result["rows"].([]any) {
		rows = append(rows, row.(object))
	}
	return rows
}

func TestSweepAndStress(t *testing.T) {
	u := newUser(t)
	u.write("p.toml", level)
	for i, row := range rowsOf(u.json(0, "study sweep p.toml --over sd=2,0.5,1 -o sweep")) {
		testkit.Near(t, "the objective", row["objective"].(float64)/[]float64{2, 0.5, 1}[i], 1.6449, 0.02)
	}
	u.same(u.read("sweep/table.csv")[:12], "sd,solve,tas")
	u.write("s.json", `{"decisions": {"x": 2}}`)
	const stress = "study stress p.toml --solution s.json --over rate=0.8,1,1.4,2 -o "
	result := u.json(0, stress+"stress")
	for _, row := range rowsOf(result) {
		testkit.Near(t, "the rate", row["rate"].(float64), tail(2/row["value"].(float64)), 0.003)
	}
	crossing := result["crossing"].(object)
	u.same([]any{crossing["value"], result["warnings"]}, []any{1.4, nil})
	testkit.Near(t, "the crossing", crossing["estimate"].(float64), 2/1.6449, 0.04)
	u.contains(u.read("stress/report.html"), "The risk first crosses its limit at rate = 1.4")
	u.contains(u.read("stress/table.csv"), "rate,solve,", ",rate_result,")

	u.run(0, stress+"shared --shard 1/2")
	u.run(0, stress+"shared")
	u.same(u.read("shared/table.csv"), u.read("stress/table.csv"))
	u.write("s.json", `{"decisions": {"x": 3}}`)
	u.run(1, stress+"stress")

	u.write("calm.csv", "d\n"+strings.Repeat("1\n2\n", 50))
	u.write("wild.csv", "d\n"+strings.Repeat("1\n4\n", 50))
	u.same(u.json(0, "study stress p.toml --solution s.json --data calm.csv --data wild.csv")["crossing"].(object)["file"], "wild.csv")
	u.contains(fmt.Sprint(u.json(0, "study stress p.toml --solution s.json --data wild.csv --over sd=1,2")["warnings"]), "change nothing")
	for line, word := range map[string]string{"sweep p.toml --over sdd=1": `"sd"`, "sweep p.toml --over sd=1,1": "differ", "sweep p.toml --over sd=1,-1": "sd = -1"} {
		_, log := u.run(1, "study "+line)
		u.contains(log, word)
	}
}

func TestGapOnDataSaysHowManyRowsItTakes(t *testing.T) {
	u := newUser(t)
	u.write("p.toml", level)
	u.write("few.csv", series(60))
	result := u.json(exitNoAnswer, "study gap p.toml --data few.csv")
	if result["upper"] != nil || result["lower"] == nil || result["rows_needed"].(float64) < 180 {
		t.Fatal(result)
	}
	result = u.json(0, "study gap p.toml -n 20000 -o gap")
	if lower, upper := result["lower"].(float64), result["upper"].(float64); lower > 1.6449 || upper < 1.6449 || upper-lower > 0.06 {
		t.Fatal(result)
	}
	u.contains(u.read("gap/report.html"), "With 95% confidence, the true optimum lies between")
}

func TestCompareHasPairedIntervals(t *testing.T) {
	u := newUser(t)
	u.write("p.toml", strings.Replace(level, "'x'", "'(x - d)^2'", 1))
	u.write("a.json", `{"decisions": {"x": 1.7}}`)
	u.write("b.json", `{"decisions": {"x": 1.72}}`)
	result := u.json(0, "compare p.toml a.json b.json a.json -n 100000 -o both")
	difference := first(result, "differences").(object)
	objective, rate, share := difference["objective"].(object), first(difference, "chance").(object), tail(1.7)-tail(1.72)
	testkit.Near(t, "the objective's error", objective["standard_error"].(float64), 2*0.02/math.Sqrt(1e5), 2e-6)
	testkit.Near(t, "the objective's difference", objective["value"].(float64), 1.72*1.72-1.7*1.7, 4e-4)
	testkit.Near(t, "the rate's error", rate["standard_error"].(float64), math.Sqrt(share/1e5), 2e-5)
	testkit.Near(t, "the rate's difference", rate["value"].(float64), -share, 5e-4)
	u.contains(u.read("both/report.html"), "b.json has an objective that is worse", "less often", "about as often")
	u.run(exitUsage, "compare p.toml a.json")
}

func TestARareRiskIsSolvedStoredAndCertified(t *testing.T) {
	const optimum = 67813.1
	u := userWith(t, "problems/risk-1e-6")
	result := u.json(0, "run problem.toml -o rare --threads 1")
	testkit.Near(t, "the objective", result["objective"].(float64), optimum, 0.001*optimum)
	u.has(first(result["validation"], "chance"), "effective_sample_size reliability_index trusted")
	u.contains(fmt.Sprint(result["notes"]), "importance sampling")
	u.contains(u.read("rare/report.html"), "What drives the failures", ">k<")
	u.same(u.json(0, "run problem.toml --threads 3")["decisions"], result["decisions"])

	u.same(u.json(0, "regenerate rare/scenarios.arrow -o again.parquet")["hash"], u.json(0, "inspect --verify rare/scenarios.arrow")["manifest"].(object)["hash"])
	u.run(0, "sample problem.toml -n 30000 --seed 2 --sampling importance -o shards --shards 3")
	for _, line := range []string{"solve problem.toml --data again.parquet", "run problem.toml --data shards"} {
		testkit.Near(t, line, u.json(0, line)["objective"].(float64), optimum, 0.002*optimum)
	}
	testkit.Near(t, "the rate on stored scenarios", first(u.json(0, "validate problem.toml --solution rare/solution.json --data shards"), "chance").(object)["rate"].(float64), 1e-6, 1e-7)
	out, _ := u.run(0, "run problem.toml --confidence 0.95")
	u.contains(out, "Certified approximately")
	gap := u.json(0, "study gap problem.toml -n 20000 --replications 6")
	if gap["lower"].(float64) > optimum || gap["upper"].(float64) < optimum || gap["approximate"] != true {
		t.Fatal(gap["lower"], gap["upper"])
	}
}
