package main

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
)

const stockOfShops = `minimize = "dot(shops.cost, stock)"
[tables]
shops = { file = "shops.csv", key = "shop" }
[decisions]
stock = { over = "shops", min = 0 }
[random]
demand = { over = "shops", draw = "normal(shops.usual[i], 1)" }
[[chance]]
name = "met"
risk = 0.1
hold = ["stock >= demand"]
`

func withShops(t *testing.T) user {
	u := newUser(t)
	u.write("p.toml", stockOfShops)
	u.write("shops.csv", "shop,cost,usual\n=1+1,1,10\n<b>Brno</b>,2,50\nPlzeň,3,90\n")
	return u
}

func TestKeysComeBackAndFollowTheirRows(t *testing.T) {
	u := withShops(t)
	out, _ := u.run(0, "run p.toml -n 2000 --fresh 2000 -o out")
	u.contains(out, "=1+1 1", "<b>Brno</b> 51", "Plzeň 91")
	u.contains(u.read("out/decisions.csv"), "\ufeffdecision,shop,value\nstock,'=1+1,1", "stock,Plzeň,91")
	u.contains(u.read("out/report.html"), "&lt;b&gt;Brno", "stock &gt;= demand [Plzeň]")
	u.same(strings.Contains(u.read("out/report.html"), "<b>Brno"), false)

	u.write("shops.csv", "shop,cost,usual\nPlzeň,3,90\n=1+1,1,10\n<b>Brno</b>,2,50\n")
	testkit.Near(t, "the rate", first(u.json(0, "validate p.toml --solution out/solution.json -n 20000"), "chance").(object)["rate"].(float64), 0.1, 0.02)
	u.same(u.json(0, "run p.toml -n 500 --fresh 100 --start out/solution.json")["labels"], object{"stock": []any{"Plzeň", "=1+1", "<b>Brno</b>"}})
	_, log := u.run(1, "solve p.toml --data out/scenarios.arrow")
	u.contains(log, "other rows of")
	u.write("shops.csv", "shop,cost,usual\nPlzeň,3,90\n=1+1,1,10\nOstrava,2,50\n")
	_, log = u.run(1, "validate p.toml --solution out/solution.json -n 100")
	u.contains(log, `no value of stock for "Ostrava"`)

	u.write("shops.csv", "")
	u.run(0, "regenerate out/scenarios.arrow -o again.arrow")
	u.same(u.read("again.arrow"), u.read("out/scenarios.arrow"))
}

func TestDataIsReadByKeys(t *testing.T) {
	u := withShops(t)
	for _, header := range []string{"Plzeň,=1+1,<b>Brno</b>", "demand[Plzeň],demand[=1+1],demand[<b>Brno</b>]", "demand_Plzeň,demand_=1+1,demand_<b>Brno</b>"} {
		u.write("d.csv", header+"\n3,1,2\n30,10,20\n")
		stock := u.json(0, "solve p.toml --data d.csv")["decisions"].(object)["stock"].([]any)
		for i, want := range []float64{10, 20, 30} {
			testkit.Near(t, header, stock[i].(float64), want, 1e-6)
		}
	}
}

func TestAMatrixIsAnArrayOfRows(t *testing.T) {
	u := newUser(t)
	u.write("p.toml", `minimize = "sum(x)"
[decisions]
x = { size = [2, 3] }
[random]
d = { size = [2, 3], draw = "10*i + j + uniform(0, 1e-9)" }
[[chance]]
risk = 0.1
hold = ["x >= d"]`)
	rows := u.json(0, "run p.toml -n 100 --fresh 100 -o out")["decisions"].(object)["x"].([]any)
	testkit.Near(t, "x[1, 2]", rows[1].([]any)[2].(float64), 12, 1e-3)
	u.contains(u.read("out/decisions.csv"), "decision,row,column,value\n", "x,1,2,12")
	out, _ := u.run(0, "validate p.toml --solution out/solution.json -n 1000")
	u.contains(out, "x >= d [")
}

func TestDrawingBesideData(t *testing.T) {
	u := newUser(t)
	u.write("p.toml", `minimize = "x"
[decisions]
x = {}
[random]
wind = "normal(0, 1)"
miss = "normal(wind, 1)"
[[chance]]
risk = 0.05
hold = ["x >= wind + miss"]`)
	u.write("d.csv", "wind\n"+strings.Join(slices.Repeat([]string{"100"}, 20_000), "\n"))
	_, log := u.run(1, "solve p.toml --data d.csv")
	u.contains(log, `no column "miss"`, "--draw miss")
	result := u.json(0, "solve p.toml --data d.csv --draw miss -o s.json")
	u.decided(result, "x", 201.645, 0.05)
	u.same(u.json(0, "solve p.toml --data d.csv --draw miss --threads 1")["objective"], result["objective"])
	validation := u.json(0, "validate p.toml --data d.csv --draw miss --solution s.json")
	if rate := first(validation, "chance").(object)["rate"].(float64); rate == 0.05 || rate < 0.04 || rate > 0.06 {
		t.Fatal("the rate on new draws is", rate)
	}
	u.decided(u.json(0, "run p.toml --data d.csv --draw miss"), "x", 201.645, 0.06)
	for flags, words := range map[string]string{"--draw mis": `"miss"`, "--draw miss --draw wind": "nothing to read"} {
		_, log = u.run(1, "solve p.toml --data d.csv "+flags)
		u.contains(log, words)
	}
}

func TestWeightsInAStudyAndAMissingOne(t *testing.T) {
	u := newUser(t)
	u.write("p.toml", "weights = \"p\"\nminimize = \"x\"\n[decisions]\nx = {}\n[random]\nd = { column = \"d\" }\n[[chance]]\nrisk = 0.15\nhold = [\"x >= d\"]")
	u.write("d.csv", "d,p\n"+strings.Repeat("10,0.018\n100,0.002\n", 200))
	for i, row := range u.json(0, "study frontier p.toml --data d.csv --risks 0.05,0.15")["rows"].([]any) {
		testkit.Near(t, fmt.Sprint("row ", i), row.(object)["objective"].(float64), []float64{100, 10}[i], 1e-3)
		testkit.Near(t, fmt.Sprint("rate ", i), row.(object)["rate"].(float64), []float64{0, 0.1}[i], 0.04)
	}
	u.write("d.csv", "d,p\n1,1\n2,\n3,1\n")
	_, log := u.run(1, "solve p.toml --data d.csv")
	u.contains(log, "line 3", `"p"`)
}
