package chancery_test

import (
	"html"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery"
	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/models/picture"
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
