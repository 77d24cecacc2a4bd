package chancery_test

import (
	"fmt"
	"html"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery"
	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/models/picture"
	"github.com/chancery-opt/chancery/report"
	"github.com/chancery-opt/chancery/solver"
)

// cover is the least x that is at least a share of d.
type cover struct{ share *float64 }

func (cover) Spec() solver.Spec {
	return solver.Spec{Decisions: []solver.Decision{{Name: "x"}}, Columns: []solver.Column{{Name: "d"}}, Chance: []solver.Chance{{Name: "c", Risk: 0.25}}}
}

func (cover) Objective(x []float64, _ solver.Block, f []float64) {
	for i := range f {
		f[i] = x[0]
	}
}

func (m cover) Constraints(x []float64, b solver.Block, g [][]float64) {
	for i, d := range b.Columns[0] {
		g[0][i] = *m.share*d - x[0]
	}
}

func (cover) Values() []solver.Column { return []solver.Column{{Name: "multiples", Size: 2}} }

func (cover) Trace(_ []float64, b solver.Block, values [][]float64) {
	for i, d := range b.Columns[0] {
		values[0][2*i], values[0][2*i+1] = d, 2*d
	}
}

func says(t *testing.T, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("%q is not in\n%.2000s", word, text)
		}
	}
}

func TestAGoModelOffersValuesAndItsEditsAreNoticed(t *testing.T) {
	model := cover{new(1.0)}
	s := chancery.Problem(model).On(chancery.NewTable("d", []float64{1, 2, 3, 4, 5})).Solve()
	trace := s.Trace()
	if !slices.Equal(trace.Column("multiples"), []float64{1, 2, 2, 4, 3, 6, 4, 8, 5, 10}) {
		t.Fatal(trace)
	}
	fan := trace.Fan("multiples", 7).Series
	if !slices.Equal(fan[1].Low, []float64{2, 4}) || !slices.Equal(fan[2].Y, []float64{3, 6}) || fan[3].Kind != picture.Horizontal {
		t.Fatal(fan)
	}
	if strings.Contains(s.String(), "edit") {
		t.Fatal(s)
	}
	*model.share = 2
	says(t, s.HTML(), "before an edit of its Go model")
}

const covering = "minimize = 'x'\ndecisions.x = {}\nrandom.d = { columns = 'd*' }\n[[chance]]\nname = 'c'\nrisk = 0.25\nhold = ['x >= d']"

func TestASavedAnswerOpensWithoutData(t *testing.T) {
	path := filepath.Join(t.TempDir(), "answer.json")
	s := chancery.Problem(covering).On(chancery.NewTable("d1", []float64{1, 2, 3, 4})).Solve()
	s.Save(path)
	testkit.Refused(t, failure(func() { chancery.Read(path) }), "is a solution", "Load")
	for _, loaded := range []chancery.Solution{chancery.Problem(covering).Load(path), chancery.Load(path)} {
		if loaded.Decisions().Column("value")[0] != s.Decision("x")[0] || loaded.ValidateOn(chancery.NewTable("d1", []float64{0, 9})).Rate() != 0.5 {
			t.Error(loaded)
		}
	}
}

func TestAReportHasItsCallsAndKnowsOfAnEditedTable(t *testing.T) {
	path := testkit.File(t, "rows.csv", "d1\n1\n2\n3\n4\n5\n")
	s := chancery.Problem(covering).On(chancery.Read(path).Where("d1 > 1")).Risk(0.3).Seed(2).Solve()
	calls := "chancery.Problem(`" + covering + "`).On(chancery.Read(\"" + path + `").Where("d1 > 1")).Risk(0.3).Seed(2).Solve().Report()`
	says(t, html.UnescapeString(s.Report().HTML()), calls, "sha256:")
	if err := os.WriteFile(path, []byte("d1\n1\n2\n3\n4\n6\n"), 0o666); err != nil {
		t.Fatal(err)
	}
	says(t, s.String(), "before an edit of "+path)
	says(t, s.Report().HTML(), "edited since it was read")
}

func TestAnEditedExampleStays(t *testing.T) {
	t.Setenv("XDG_CACHE_HOME", t.TempDir())
	t.Setenv("HOME", t.TempDir())
	folder := t.TempDir()
	for _, example := range []func(string) string{chancery.Example, func(name string) string { return chancery.CopyExample(name, folder) }} {
		plants := example("facility-plants.csv")
		if err := os.WriteFile(plants, []byte("edited"), 0o666); err != nil {
			t.Fatal(err)
		}
		example("facility.toml")
		says(t, string(testkit.Must(os.ReadFile(plants))), "edited")
	}
}

func TestChartsAreSortedLabelledAndSaved(t *testing.T) {
	line := chancery.NewTable("x", []int{3, 1, 2}, "y", []int{30, 10, 20}).LineBy("x")
	if !slices.Equal(line.Series[0].Y, []float64{10, 20, 30}) {
		t.Error(line.Series)
	}
	for name, start := range map[string]string{"c.svg": "<svg", "c.PNG": "\x89PNG", "c.pdf": "%PDF", "c.html": "<!DOCTYPE"} {
		path := filepath.Join(t.TempDir(), name)
		if err := line.Save(path); err != nil || !strings.HasPrefix(string(testkit.Must(os.ReadFile(path))), start) {
			t.Error(name, err)
		}
	}
	testkit.Refused(t, line.Save("c.gif"), ".svg")

	var names, ends []string
	for i := range 50 {
		ends = append(ends, string([]rune{'A' + rune(i/10), '0' + rune(i%10)}))
		names = append(names, "the long name of a warehouse in region "+ends[i])
	}
	says(t, chancery.NewTable("name", names, "v", slices.Repeat([]int{1}, 50)).Bars().SVG(), ends...)
	for i := range names[:5] {
		names[i] = "the long name of warehouse No." + ends[i] + " in the northern region of the country"
	}
	says(t, chancery.NewTable("name", names[:5], "v", slices.Repeat([]int{1}, 5)).Bars().SVG(), "o.A0", "o.A4")

	var columns []any
	for _, name := range ends[:8] {
		columns = append(columns, name, []int{1, 2})
	}
	says(t, chancery.NewTable(columns...).Line().SVG(), "stroke-dasharray")
}

func TestAFanGoesByTheWeightsOfItsTrace(t *testing.T) {
	rows := chancery.NewTable("da", []int{1, 2, 3}, "db", []int{10, 30, 20}, "w", []int{1, 1, 8})
	median := chancery.Problem("weights = 'w'\n" + covering).On(rows).Solve().Trace("d").Fan("d").Series[2]
	if !slices.Equal(median.Y, []float64{3, 20}) {
		t.Error(median.Y)
	}
}

func TestATraceSaysWhatItsObjectiveLeavesOut(t *testing.T) {
	rows := chancery.NewTable("da", []int{1, 5, 3, 2})
	for objective, factor := range map[string]float64{
		"x + cvar(sum(d), 0.5)": 1, "cvar(x + sum(d), 0.5)": 1, "x + 3*mean(sum(d))": 3, "x + 2*mean(sum(d)) + sd(sum(d))": 2,
	} {
		s := chancery.Problem(strings.Replace(covering, "'x'", "'"+objective+"'", 1)).On(rows).Solve()
		trace := s.Trace()
		testkit.Near(t, objective, trace.Column("objective")[1], s.Decision("x")[0]+5*factor, 1e-9)
		if strings.Contains(trace.String(), "leaves out any measures") != strings.Contains(objective, "sd") {
			t.Error(objective, trace)
		}
	}
	limited := chancery.Problem("constraints = ['mean(x - sum(d)) >= 0']\n" + covering).On(rows).Solve().Trace()
	if strings.Contains(limited.String(), "leaves out") {
		t.Error(limited)
	}
}

func TestAProblemMayWaitForItsTableAndItsDraws(t *testing.T) {
	t.Chdir(t.TempDir())
	chancery.NewTable("site", []string{"West", "North"}).Save("sites.csv")
	const chance = "\nrandom.q = { column = 'q' }\n[[chance]]\nname = 'c'\nrisk = 0.01\n"
	rows := chancery.NewTable("q", []int{1, 5, 3, 2}, "site", []string{"North", "West", "North", "West"})
	grouped := "minimize = 'sum(r)'\ntables.sites = { file = 'sites.csv', key = 'site' }\ndecisions.r = { over = 'sites' }" + chance + "by = 'site'\nhold = ['r[site] >= q']"
	s := chancery.Problem(grouped).On(rows).Solve()
	testkit.Near(t, "the objective", s.Objective(), 8, 1e-4)
	if sites := s.Trace("site").Texts("site"); !slices.Equal(sites, rows.Texts("site")) {
		t.Error(sites)
	}
	written, _, _ := strings.Cut(s.Report().HTML(), "<details>")
	if strings.Contains(written, "# chancery tables") {
		t.Error("the stored tables stand in the problem's text")
	}
	testkit.Refused(t, failure(func() { chancery.Problem(grouped).On(rows.Select("q")) }), `unknown name "site"`)

	noisy := chancery.Problem("minimize = 'x'\ndecisions.x = {}\nrandom.e = 'uniform(q, q + 0.001)'" + chance + "hold = ['x >= e']").On(rows)
	testkit.Refused(t, failure(func() { noisy.Solve() }), `Draw("e")`)
	testkit.Near(t, "x", noisy.Draw("e").Solve().Objective(), 5, 0.002)
}

func TestEveryKindOfReportHasItsCallsAndInputs(t *testing.T) {
	t.Chdir(t.TempDir())
	chancery.Problem("minimize = 'x'\ndecisions.x = { min = 0 }\nrandom.da = 'normal(5, 1)'").Sample(60, 1).Save("rows.csv")
	rows := chancery.Read("rows.csv")
	rows.Head(40).Save("first.csv")
	s := chancery.Problem(covering).On(chancery.Read("first.csv")).Solve()
	const read = `chancery.Read("rows.csv")`
	for calls, page := range map[string]interface{ HTML() string }{
		".Solve().ValidateOn(" + read + `).By("da > 5").Report()`: s.ValidateOn(rows).By("da > 5").Report(),
		"chancery.CompareOn(" + read + ", chancery.Problem(":      chancery.CompareOn(rows, s, s).Report(),
		read + ".Fit().Report()":                                  rows.Fit().Report(),
	} {
		says(t, html.UnescapeString(page.HTML()), calls, `>rows.csv</td><td style="text-align:left">sha256:`)
	}
}

func TestAChartSaysWhichColumnsItLeavesOut(t *testing.T) {
	columns := []any{"x", []int{1, 2}}
	for i := range 30 {
		columns = append(columns, fmt.Sprint("the flow at the gauge of the upper valley, No.", i), []int{i, i})
	}
	chart := chancery.NewTable(columns[:2*17]...).LineBy("x")
	if len(chart.Series) != 16 || strings.Contains(chart.Title, "columns") {
		t.Error(len(chart.Series), chart.Title)
	}
	wide := chancery.NewTable(columns...)
	says(t, wide.LineBy("x").Title, "28 of 30 columns")
	says(t, wide.LineBy("x").SVG(), "No.26<", "No.27<")
	says(t, wide.Hist().Title+wide.Bars().Title, "12 of 31 columns")
}

func TestAChartsTextKeepsItsWidthInAnyFont(t *testing.T) {
	svg := chancery.NewTable("v", [][]float64{{1, 2, 4}, {2, 3, 5}}).Fan("v").SVG()
	if len(regexp.MustCompile(`<text textLength="\d`).FindAllString(svg, -1)) != strings.Count(svg, "<text") {
		t.Error(svg)
	}
	if strings.Contains(svg, ">0.5<") {
		t.Error("there is a tick between two elements")
	}
}

func TestAFanHasItsQuantilesAndOnlyPathsThatFail(t *testing.T) {
	var rising, falling []int
	for i := range 100 {
		rising, falling = append(rising, i+1), append(falling, -i)
	}
	s := chancery.Problem(covering).On(chancery.NewTable("da", rising, "db", falling)).Solve()
	charts := s.Plot().Charts
	fan := charts[slices.IndexFunc(charts, func(c report.Chart) bool { return c.Title == "x >= d" })].Series
	if bands := []float64{fan[0].Low[0], fan[1].Low[0], fan[2].Y[0], fan[1].High[0], fan[0].High[0]}; !slices.Equal(bands, []float64{5, 25, 50, 75, 95}) {
		t.Error(bands)
	}
	limit := fan[len(fan)-1].Y[0]
	if len(fan) != 3+5+1 || limit != s.Decision("x")[0] {
		t.Fatal(fan)
	}
	for _, path := range fan[3:8] {
		if path.Y[0] <= limit {
			t.Error("a path that holds is drawn as one that fails:", path.Y)
		}
	}
}

func TestAReportsCallsHaveEverySetting(t *testing.T) {
	const problem = "minimize = 'x'\nconstants.k = 1\ndecisions.x = {}\nrandom.d = 'normal(k, 1)'\n[[chance]]\nname = 'c'\nrisk = 0.25\nhold = ['x >= d']"
	p := chancery.Problem(problem).Method("smooth")
	on := p.On(p.Sample(300, 1))
	for calls, model := range map[string]chancery.Model{
		`.Set("k", "2").Risk(0.2, "c").Scenarios(200).Seed(3).Sampling("latin").Method("smooth")`: p.Set("k", 2).Risk(0.2, "c").Scenarios(200).Seed(3).Sampling("latin"),

		".Confidence(0.9).Calibrate()": on.Calibrate().Confidence(0.9),
		".HoldOut(0.4).InOrder()":      on.HoldOut(0.4).InOrder(),
		`.Folds(3).By("d > 1")`:        on.Folds(3).By("d > 1"),
		".AllScenarios()":              on.AllScenarios(),
	} {
		says(t, model.Run().Report().Provenance.Repeat, calls+".Run().Report()")
	}
}
