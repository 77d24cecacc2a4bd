package chancery_test

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery"
	"github.com/chancery-opt/chancery/internal/testkit"
)

const portfolio = `maximize = "dot(r, w)"
constraints = ["sum(w) == 1"]
[constants]
floor = -0.01
[decisions]
w = { size = 6, min = 0 }
[random]
r = { columns = "*" }
[[chance]]
name = "loss"
risk = 0.05
hold = ["dot(r, w) >= floor"]`

func TestFromPricesToAPortfolio(t *testing.T) {
	returns := chancery.Read("data/prices.csv").Returns()
	p := chancery.Problem(portfolio).Method("smooth").On(returns)
	a, b := p.Solve(), p.Risk(0.1).Set("floor", -0.012).Solve()
	gains, failing := make([]float64, returns.Len()), []string{}
	for i, name := range a.Decisions().Texts("element") {
		for row, r := range returns.Column(name) {
			gains[row] += r * a.Decision("w")[i]
		}
	}
	mean := 0.0
	for row, gain := range gains {
		if mean += gain / float64(len(gains)); gain < -0.01-1e-12 {
			failing = append(failing, returns.Labels()[row])
		}
	}
	testkit.Near(t, "the objective", a.Objective(), mean, 1e-12)
	if !slices.Equal(a.Failures().Labels(), failing) || len(failing) != 50 || p.Solve().Objective() != a.Objective() || b.Objective() <= a.Objective() {
		t.Fatal(a, b, failing)
	}
	testkit.Near(t, "the difference", chancery.Compare(a, b).Table().Column("objective_difference")[1], b.Objective()-a.Objective(), 1e-12)
	if sweep := p.Sweep("floor", -0.008, -0.012).Table(); !slices.Equal(sweep.Column("floor"), []float64{-0.008, -0.012}) || !slices.IsSorted(sweep.Column("objective")) {
		t.Fatal(sweep)
	}
	if levels := p.InOrder().Run().Levels(); levels.Column("training_rate")[0] > 0.05 || math.IsNaN(levels.Column("rate")[0]) {
		t.Fatal(levels)
	}
}

func TestATableIsSavedAtFullPrecision(t *testing.T) {
	third := []float64{1.0 / 3, -1e-300, 2.5e17}
	table := chancery.NewTable("name", []string{"a, b", "<é>", "c"}, "x", third, "n", []int{1, 2, 3}).With("y", "n/7").Where("name != 'c' || n == 3")
	for _, extension := range []string{".csv", ".tsv", ".jsonl", ".parquet", ".arrow"} {
		path := filepath.Join(t.TempDir(), "table"+extension)
		table.Save(path)
		if back := chancery.Read(path); !slices.Equal(back.Column("x"), third) || back.Column("y")[1] != 2.0/7 || !slices.Equal(back.Labels(), table.Labels()) {
			t.Fatal(extension, back)
		}
	}
	if html := table.HTML() + table.Bars("n").SVG(); strings.Contains(html, "<é>") || !strings.Contains(html, "&lt;é&gt;") {
		t.Fatal(html)
	}
}

func TestViewsOfViews(t *testing.T) {
	var numbers []int
	for i := range 300_000 {
		numbers = append(numbers, i)
	}
	path := filepath.Join(t.TempDir(), "rows.arrow")
	chancery.NewTable("n", numbers).Save(path)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	all := chancery.Read(path)
	shown := all.Slice(1, 299_999).Select("n").String()
	if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > 8*300_000/4 || !strings.Contains(shown, "299,998") {
		t.Fatal("the rows were copied:", after.TotalAlloc-before.TotalAlloc, shown)
	}
	got := all.Slice(65_000, 140_000).With("m", "2*n").Where("n >= 65535 && n < 65538 || n > 139998").Slice(1, 9).With("n", "n + m").Column("n")
	if !slices.Equal(got, []float64{3 * 65536, 3 * 65537, 3 * 139999}) || all.Column("n")[65536] != 65536 {
		t.Fatal(got)
	}
	if err := os.Truncate(path, 10); err != nil {
		t.Fatal(err)
	}
	testkit.Refused(t, failure(func() { all.Summary() }), "written to since")
}

func failure(call func()) (err error) {
	defer func() { err, _ = recover().(error) }()
	call()
	return nil
}

func TestErrorsSpeakOfCalls(t *testing.T) {
	quotes, p := chancery.Read("data/quotes.csv"), chancery.Problem(portfolio)
	prices := chancery.Read("data/prices.csv")
	for words, call := range map[string]func(){
		"Sort()":        func() { quotes.Returns() },
		"DropMissing()": func() { p.On(prices.With("OIL", "sqrt(OIL - 50)")).Solve() },
		"On(table)":     func() { p.Solve() },
		`Set("flor")`:   func() { p.On(prices).Set("flor", 1) },
		"ValidateOn":    func() { p.Method("smooth").On(prices.Returns()).Solve().Validate(10) },
		"no answer":     func() { p.On(prices.Returns()).Set("floor", 1).Solve().Objective() },
		`mean "Close"`:  func() { quotes.Column("Clse") },
		"2 rows":        func() { chancery.NewTable("a", []int{1}, "b", []int{1, 2}) },
		"is empty":      func() { _ = chancery.Solution{}.Objective() },
		".parquet":      func() { quotes.Save("quotes.xls") },
		"solver.Model":  func() { chancery.Problem(3) },
	} {
		err := failure(call)
		if testkit.Refused(t, err, words); strings.Contains(err.Error(), "--") {
			t.Error(err)
		}
	}
}

func ExampleProblem() {
	gas := chancery.Problem("gas")
	validation := gas.On(gas.Sample(100000, 1)).Solve().Validate(1000000)
	fmt.Printf("%.2f\n", validation.Levels().Column("training_rate")[0])
	fmt.Printf("%.2f\n", validation.Rate())
	// Output:
	// 0.15
	// 0.15
}
