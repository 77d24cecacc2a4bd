package main

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
)

const forecast = `minimize = "x"
constants.sd = 1
decisions.x = {}
random.load = { column = "load" }
random.error = "normal(0, sd)"
[[chance]]
name = "covered"
risk = 0.1
hold = ["x >= load + error"]
`

const forecastRows = 4000

// forecaster has loads that alternate between 9 and 11 in a.csv, and between 10 and 12 in b.csv.
func forecaster(t *testing.T) user {
	u := newUser(t)
	u.write("p.toml", forecast)
	u.write("s.json", `{"decisions": {"x": 12}}`)
	u.write("a.csv", "load\n"+strings.Repeat("9\n11\n", forecastRows/2))
	u.write("b.csv", "load\n"+strings.Repeat("10\n12\n", forecastRows/2))
	return u
}

// forecastRisk is the exact failure level of x on loads of middle ± 1.
func forecastRisk(x, middle, sd float64) float64 {
	return (math.Erfc((x-middle+1)/sd/math.Sqrt2) + math.Erfc((x-middle-1)/sd/math.Sqrt2)) / 4
}

func rowOf(study object, i int) object { return study["rows"].([]any)[i].(object) }

func TestAStudyDrawsAgainForEachValue(t *testing.T) {
	const data, sampling = " p.toml --data a.csv --draw error --seed 3", 0.025 // over three standard errors
	u := forecaster(t)
	stress := u.json(0, "study stress --solution s.json --over sd=1,2,4"+data)
	sweep := u.json(0, "study sweep --method smooth --over sd=1,2,4"+data)
	u.same(strings.Contains(fmt.Sprint(stress["warnings"], sweep["warnings"]), "change nothing"), false)
	for i, sd := range []float64{1, 2, 4} {
		alone := u.json(0, fmt.Sprint("validate --solution s.json --set sd=", sd, data))
		u.same(rowOf(stress, i)["rate"], first(alone, "chance").(object)["rate"])
		testkit.Near(t, "the failure level", rowOf(stress, i)["rate"].(float64), forecastRisk(12, 10, sd), sampling)
		testkit.Near(t, "the risk of the answer", forecastRisk(rowOf(sweep, i)["objective"].(float64), 10, sd), 0.1, sampling)
	}

	piped := u.command(self, strings.Fields("study stress p.toml --solution s.json --over sd=1,2,4 --data - --draw error --seed 3 -o piped")...)
	piped.Stdin = strings.NewReader(u.read("a.csv"))
	u.do(piped.Run())
	u.contains(u.read("piped/table.csv"), fmt.Sprint(",", rowOf(stress, 2)["rate"], ","))
}

func TestAStressDrawsBesideEachFile(t *testing.T) {
	u := forecaster(t)
	stress := u.json(0, "study stress p.toml --solution s.json --set sd=2 --data a.csv --data b.csv --draw error")
	for i, file := range []string{"a.csv", "b.csv"} {
		alone := u.json(0, "validate p.toml --solution s.json --set sd=2 --draw error --data "+file)
		u.same(rowOf(stress, i)["rate"], first(alone, "chance").(object)["rate"])
		testkit.Near(t, "the failure level", rowOf(stress, i)["rate"].(float64), forecastRisk(12, float64(10+i), 2), 0.025)
	}
}
