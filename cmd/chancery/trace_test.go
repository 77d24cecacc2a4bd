package main

import (
	"crypto/sha256"
	"fmt"
	"html"
	"math"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/pipeline"
)

const dam = `maximize = "sum(release)"
steps = """
level := 0*inflow
spill := 0
stored := 10
for t := range 3 {
    stored += inflow[t] - release[t]
    spill += max(stored - 12, 0)
    stored = min(stored, 12)
    level[t] = stored
}
heat := 2*warmth
"""
decisions.release = { size = 3, min = 0, max = 9 }
random.inflow = { size = 3, draw = "uniform(0, 8)" }
random.warmth = "normal(15, 1)"
[[chance]]
name = "wet"
risk = 0.2
hold = ["level >= 2"]
`

func (u user) table(name string) *pipeline.Table {
	return testkit.Must(pipeline.ReadTable(u.Context(), []string{filepath.Join(u.dir, name)}, pipeline.Options{}))
}

func numbersOf(t *pipeline.Table, name string) []float64 { return testkit.Must(t.Column(name)).Numbers }

func damUser(t *testing.T) user {
	u := newUser(t)
	u.write("dam.toml", dam)
	u.write("given.json", `{"decisions": {"release": [4, 4, 4]}}`)
	u.write("years.csv", "name,inflow[0],inflow[1],inflow[2],warmth\nwet,8,8,0,1\nlost,,1,1,2\ndry,1,1,1,3\n")
	return u
}

func TestATraceHasTheStepsOfEachLabelledRow(t *testing.T) {
	u := damUser(t)
	line := "trace dam.toml --solution given.json --data years.csv --drop-bad-rows --values level,spill,heat,inflow -o "
	for _, name := range []string{"paths.parquet", "paths.arrow"} {
		u.same(u.json(0, line+name)["scenarios"], 2.0)
		paths := u.table(name)
		u.same(paths.Names(), []string{"name", "level", "spill", "heat", "inflow", "objective", "wet"})
		u.same(testkit.Must(paths.Column("name")).Texts, []string{"wet", "dry"})
		u.same(numbersOf(paths, "level"), []float64{12, 12, 8, 7, 4, 1})
		u.same(numbersOf(paths, "spill"), []float64{6, 0})
		u.same(numbersOf(paths, "heat"), []float64{2, 6})
		u.same(numbersOf(paths, "objective"), []float64{12, 12})
		u.same(numbersOf(paths, "wet"), []float64{-6, 1})
	}
	u.run(0, "trace dam.toml --solution given.json --data years.csv --drop-bad-rows -o paths.csv")
	u.contains(u.read("paths.csv"), "name,heat,level[0],level[1],level[2],spill,stored,objective,wet\n", "dry,6,7,4,1,0,1,12,1")

	_, log := u.run(1, "trace dam.toml --solution given.json --values levl -o paths.csv")
	u.contains(log, `"levl"`, `"level"`)
	_, log = u.run(2, "trace dam.toml --solution given.json --data years.csv -o years.csv")
	u.contains(log, "would be overwritten")
}

func TestATraceHasTheScenariosOfAValidationOnAnyThreads(t *testing.T) {
	u := damUser(t)
	const scenarios = " dam.toml --solution given.json -n 20000 --seed 3"
	u.run(0, "trace"+scenarios+" --threads 1 -o one.csv")
	u.run(0, "trace"+scenarios+" --threads 3 -o three.csv")
	u.same(u.read("one.csv"), u.read("three.csv"))
	failing := slices.DeleteFunc(numbersOf(u.table("one.csv"), "wet"), func(margin float64) bool { return margin <= 0 })
	u.same(float64(len(failing)), first(u.json(0, "validate"+scenarios), "chance").(object)["failures"])
}

func TestATraceKeepsEachLabelWithItsRowThroughALongFile(t *testing.T) {
	const rows = 20_000 // several batches on each thread
	u := damUser(t)
	lines := []string{"name,inflow[0],inflow[1],inflow[2],warmth"}
	for i := range rows {
		lines = append(lines, fmt.Sprintf("year %d,1,2,3,%[1]d", i))
	}
	u.write("years.csv", strings.Join(lines, "\n"))
	u.run(0, "trace dam.toml --solution given.json --data years.csv --threads 3 -o paths.arrow")
	paths := u.table("paths.arrow")
	u.same(paths.Len(), rows)
	heat := numbersOf(paths, "heat")
	for i, label := range testkit.Must(paths.Column("name")).Texts {
		if label != fmt.Sprint("year ", i) || heat[i] != float64(2*i) {
			t.Fatal(i, label, heat[i])
		}
	}
}

func TestATraceMarksTheScenariosWithNoRecourse(t *testing.T) {
	testkit.Engine(t)
	u := newUser(t)
	u.write("p.toml", `minimize = "room + made"
constraints = ["d <= made <= room"]
decisions = { room = { min = 0 }, made = { min = 0, recourse = true } }
random.d = { column = "d" }`)
	u.write("given.json", `{"decisions": {"room": 5}}`)
	u.write("rows.csv", "d\n4\n7\n2\n")
	u.run(0, "trace p.toml --solution given.json --data rows.csv -o paths.arrow")
	u.same(numbersOf(u.table("paths.arrow"), "no_recourse"), []float64{0, 1, 0})
}

func TestTheRowsOfARunsLevelsWrapOnANarrowScreen(t *testing.T) {
	u := damUser(t)
	u.run(0, "run dam.toml -n 300 --fresh 1000 --method smooth -o out")
	page := u.read("out/report.html")
	u.contains(page, `<div class="table wide">`, `data-heading="out-of-sample"`, ".wide tr { display: flex; flex-wrap: wrap")
}

func TestATraceKeepsColumnsOfOneNameApart(t *testing.T) {
	u := damUser(t)
	u.write("dam.toml", strings.Replace(dam, `"wet"`, `"level"`, 1))
	out, _ := u.run(0, "trace dam.toml --solution given.json -n 5 --values level -o paths.arrow")
	u.contains(out, "level_margin")
	u.same(u.table("paths.arrow").Names(), []string{"level", "objective", "level_margin"})
}

func TestATraceHasTheRecourseAndWhatFollowsFromIt(t *testing.T) {
	testkit.Engine(t)
	u := newUser(t)
	u.write("p.toml", "steps = 'left := stock - sell'\n"+newsvendor)
	u.write("given.json", `{"decisions": {"stock": 50}}`)
	u.demands(300)
	u.run(0, "trace p.toml --solution given.json --data demands.csv --values demand,sell,left -o paths.arrow")
	paths := u.table("paths.arrow")
	sold, left, objective := numbersOf(paths, "sell"), numbersOf(paths, "left"), numbersOf(paths, "objective")
	for i, demand := range numbersOf(paths, "demand") {
		testkit.Near(t, "sell", sold[i], math.Min(demand, 50), 1e-9)
		testkit.Near(t, "left", left[i], 50-sold[i], 1e-9)
		testkit.Near(t, "objective", objective[i], 5*sold[i]-100, 1e-9)
	}
}

func TestAReportHasAFanForEachWayOfWritingAVectorCondition(t *testing.T) {
	for hold, axis := range map[string]string{
		"level >= 2": "level", "2 <= level <= 13": "level", "level[t] >= 2 for t in range(3)": "level",
		"level >= inflow/4": "left side less right side", "level >= 2 && inflow <= 13": "margin (above 0 fails)",
		"level >= 2 && level <= 13": "level", "min(level) >= 2": "level", "!(min(level) < 2)": "level", "2 <= min(level) && max(level) <= 13": "level",
		"warmth > 16 || level >= 2": "level", "min(level[t] for t in range(3)) >= max([1, 2, 0])": "level",
	} {
		u := newUser(t)
		u.write("dam.toml", strings.Replace(dam, "level >= 2", hold, 1))
		u.run(0, "run dam.toml -n 300 --fresh 1000 --method smooth -o out")
		page := u.read("out/report.html")
		u.contains(page, "<title>"+html.EscapeString(hold)+"</title>", ">"+axis+"<", "5% to 95%", "a path that fails", ">limit<")
		if strings.Index(page, "Decision release") > strings.Index(page, "Convergence of") {
			t.Error("the convergence comes before the answer")
		}
	}
}

func TestAConditionOnPlainNumbersHasNoFan(t *testing.T) {
	u := newUser(t)
	u.write("dam.toml", strings.Replace(dam, "level >= 2", "warmth > 16 || min(level[0], level[2]) >= 2", 1))
	u.run(0, "run dam.toml -n 300 --fresh 1000 --method smooth -o out")
	u.same(strings.Contains(u.read("out/report.html"), "a path that fails"), false)
}

func TestAReportsFanGoesByTheWeights(t *testing.T) {
	u := newUser(t)
	u.write("p.toml", "minimize = 'x'\nweights = 'w'\ndecisions.x = {}\nrandom.d = { columns = 'd*' }\n[[chance]]\nname = 'c'\nrisk = 0.2\nhold = ['x >= d']")
	u.write("rows.csv", "da,db,w\n1,2,6\n3,1,3\n5,4,1\n9,9,0\n")
	u.run(0, "run p.toml --data rows.csv --holdout 0 --method smooth -o out")
	u.contains(u.read("out/report.html"), "It fails in 1 of these 4 scenarios, which have 10.00% of the weight.")
}

func TestATraceHasTextAndNotItsCodes(t *testing.T) {
	u := newUser(t)
	u.write("sites.csv", "site\nWest\nNorth\n")
	u.write("rows.csv", "day,site,q\n2020-01-01,North,1\n2020-01-02,,2\n2020-01-03,West,3\n2020-01-04,North,4\n")
	u.write("given.json", `{"decisions": {"r": [10, 20]}}`)
	const problem = `minimize = "sum(r)"
tables.sites = { file = "sites.csv", key = "site" }
decisions.r = { over = "sites" }
random.q = { column = "q" }
chance = [{ name = "c", risk = 0.1, by = "site", hold = ["r[site] >= q"] }]
`
	const line = "trace p.toml --solution given.json --data rows.csv --drop-bad-rows -o paths.csv"
	u.write("p.toml", problem+"steps = 'place := site; left := r[site] - q'")
	u.run(0, line+" --values site,left,place")
	u.contains(u.read("paths.csv"), "day,site,left,place,objective,c\n2020-01-01,North,19,North,30,-19\n2020-01-03,West,7,West,30,-7\n")
	u.write("p.toml", problem+"steps = 'twice := 2*site'")
	_, log := u.run(1, line)
	u.contains(log, "site is text")
}

func TestAReportOnRecourseNamesTheEngineThatValidates(t *testing.T) {
	testkit.Engine(t)
	u := newUser(t)
	u.write("p.toml", newsvendor)
	u.write("a.json", `{"decisions": {"stock": 50}}`)
	u.write("b.json", `{"decisions": {"stock": 60}}`)
	u.demands(50)
	u.run(0, "compare p.toml a.json b.json --data demands.csv -o out")
	u.contains(u.read("out/report.html"), ">HiGHS 1.")
}

var repeatedCommand = regexp.MustCompile(`(?s)<pre class="repeat">(.*?)</pre>`)

func TestTheCommandAtTheEndOfAReportRepeatsIt(t *testing.T) {
	for line, result := range map[string]string{
		"run dam.toml --seed 4 --method smooth --threads 1 -o out":               "decisions.csv",
		"study frontier dam.toml --risks=0.1,0.3 --out=out --method smooth":      "table.csv",
		"compare dam.toml given.json other.json -oout":                           "table.csv",
		"review dam.toml --solution given.json --json --out out --method smooth": "decisions.csv",
	} {
		u := damUser(t)
		u.write("other.json", `{"decisions": {"release": [3, 4, 5]}}`)
		u.run(0, "sample dam.toml -n 200 -o", "it's <b>.parquet")
		u.run(0, line, "--data", "it's <b>.parquet")
		page := u.read("out/report.html")
		hash := func(name string) string { return fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(u.read(name)))) }
		u.contains(page, html.EscapeString(dam), hash("dam.toml"), hash("it's <b>.parquet"), "LP engine", ">seed<")
		if strings.Contains(line, "--seed 4") {
			u.contains(page, `>seed</td><td style="text-align:left">4<`)
		}
		u.script(html.UnescapeString(repeatedCommand.FindStringSubmatch(page)[1]))
		u.same(u.read("repeated/"+result), u.read("out/"+result))
		if strings.Contains(page, "<b>.parquet") {
			t.Error("a file's name is not escaped")
		}
	}
}

func TestResultsHaveTheVersionAndAStudyItsDecisions(t *testing.T) {
	u := damUser(t)
	out, _ := u.run(0, "--version")
	solution := u.json(0, "run dam.toml -n 200 --fresh 200 --method smooth")
	u.contains(out, "version "+solution["version"].(string))
	const line = "study frontier dam.toml -n 200 --fresh 200 --risks 0.2,0.3 --method smooth --decisions"
	frontier := u.json(0, line)
	u.same(frontier["version"], solution["version"])
	u.same(len(frontier["decisions"].([]any)), 2)
	out, _ = u.run(0, line)
	u.contains(out, "risk", "release[2]")
	u.run(0, "study size dam.toml --sizes 100 --replications 2 --fresh 200 --method smooth --decisions -o sizes")
	u.contains(u.read("sizes/report.html"), "release[2]")
}

// checkTrace wants each row's margin to follow from its needs.
func (p pair) checkTrace(solution, scenarios string, x []float64) {
	if !p.onData() {
		scenarios = " -n 500"
	}
	p.run(0, "trace p.toml -o trace.arrow --solution "+solution+scenarios+" --values a,b"+p.when("rule", ",r")+p.when("recourse", ",used"))
	trace := p.table("trace.arrow")
	a, b := numbersOf(trace, "a"), numbersOf(trace, "b")
	width := len(a) / trace.Len()
	for i, margin := range numbersOf(trace, "covered") {
		want := max(a[i*width]-x[0], b[i*width]-x[1])
		if math.Abs(max(margin, 0)-max(want, 0)) > 1e-6 {
			p.Fatalf("row %d of the trace has the margin %v, and not %v", i, margin, want)
		}
	}
	if p.has("weights") != slices.Contains(trace.Names(), weighted.Column) || p.has("periods") && !trace.Labelled() {
		p.Fatal(trace.Names())
	}
}
