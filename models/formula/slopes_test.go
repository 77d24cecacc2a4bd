package formula

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/solver"
)

// A reservoir of x[1] starts with x[2], and releases x[0] in each of three periods.
const reservoir = `level, lack, gap, ok, flag, fine := x[2], 0, 0, true, 0, 1
out, left := zeros(3), zeros(3)
for t := range 3 {
	have := level + d[t]
	out[t] = min(x[0], have)
	lack += x[0] - out[t]
	if have < x[0] { gap += x[0] - have; ok = false; flag = 1; fine = 0 }
	level = have - x[0]
	if level < 0 { level = 0 }
	left[t] = level
	level = min(level, x[1])
}`

func simulate(x, d []float64) (lack, lowest float64) {
	level, lowest := x[2], 1e9
	for _, inflow := range d {
		lack += max(x[0]-level-inflow, 0)
		level = max(level+inflow-x[0], 0)
		lowest = min(lowest, level)
		level = min(level, x[1])
	}
	return lack, lowest
}

func worstPart(m *Model, x, d []float64) float64 {
	var g [][]float64
	for range m.spec.Chance[0].Width() {
		g = append(g, []float64{0})
	}
	m.Constraints(x, solver.Block{Len: 1, Columns: [][]float64{d}}, g)
	return slices.Max(slices.Concat(g...))
}

func TestAFlatMarginGetsASlopeAndHoldsAsBefore(t *testing.T) {
	supplied := func(lack, _ float64) bool { return lack == 0 }
	stocked := func(_, lowest float64) bool { return lowest >= 1 }
	for condition, holds := range map[string]func(lack, lowest float64) bool{
		"out >= x[0]": supplied, "min(out) >= x[0]": supplied, "out == x[0]": supplied, "sum(out) >= 3*x[0]": supplied, "!(lack > 0)": supplied,
		"lack <= 0": supplied, "lack == 0": supplied, "lack < 1e-6": supplied, "gap <= 1e-6": supplied, "gap <= 0": supplied, "ok": supplied,
		"flag == 0": supplied, "fine == 1": supplied, "flag != 1": supplied, "flag < 0.5": supplied,
		"count(out < x[0]) == 0": supplied, "max(x[0] - out) <= 0": supplied,
		"left >= 1": stocked, "min(left) >= 1": stocked, "!(min(left) < 1)": stocked,
		"left > 0": func(_, lowest float64) bool { return lowest > 0 },
	} {
		m, random := holding(3, reservoir, condition), rand.New(rand.NewPCG(1, 1))
		if len(m.spec.Warnings) > 0 {
			t.Error(condition, m.spec.Warnings)
		}
		whole := func() []float64 {
			return []float64{float64(random.IntN(5)), float64(random.IntN(5)), float64(random.IntN(5))}
		}
		for range 1000 {
			x, d := whole(), whole()
			margin := worstPart(m, x, d)
			if (margin <= 0) != holds(simulate(x, d)) {
				t.Fatalf("%s has the margin %v at %v and %v", condition, margin, x, d)
			}
			if x[0] += 0.25; !(worstPart(m, x, d) > margin) {
				t.Fatalf("%s is flat at %v and %v", condition, x, d)
			}
		}
	}
}

// d[0] and d[1] select rows, and d[2] is a demand.
func TestLogicOnTheScenarioSelectsRows(t *testing.T) {
	for _, c := range []struct {
		condition string
		holds     func(x, d []float64) bool
	}{
		{"d[0] < 2 || x[0] >= d[2]", func(x, d []float64) bool { return d[0] < 2 || x[0] >= d[2] }},
		{"!(d[0] == 1 && x[0] < d[2])", func(x, d []float64) bool { return d[0] != 1 || x[0] >= d[2] }},
		{"d[0] != 1 || d[1] > 1 && x[0] > d[2]", func(x, d []float64) bool { return d[0] != 1 || d[1] > 1 && x[0] > d[2] }},
		{"d[0] == 1 && x[0] >= d[2]", func(x, d []float64) bool { return d[0] == 1 && x[0] >= d[2] }},
		{"d[0] > 1 && x[0] >= d[2] || d[0] <= 1 && x[1] >= d[2]", func(x, d []float64) bool { return d[0] > 1 && x[0] >= d[2] || d[0] <= 1 && x[1] >= d[2] }},
		{"!((d[0] > 1 || x[0] < d[2]) && (d[1] > 1 || x[1] < d[2]))", func(x, d []float64) bool { return d[0] <= 1 && x[0] >= d[2] || d[1] <= 1 && x[1] >= d[2] }},
		{"count(d[0] > 1, d[1] > 1, x[0] >= d[2]) >= 2", func(x, d []float64) bool { return d[0] > 1 && d[1] > 1 || (d[0] > 1 || d[1] > 1) && x[0] >= d[2] }},
	} {
		m, random := holding(3, "", c.condition), rand.New(rand.NewPCG(2, 2))
		if m.linear == nil && !strings.HasPrefix(c.condition, "count") {
			t.Error(c.condition, "is not linear")
		}
		for range 1000 {
			x := []float64{float64(10 * random.IntN(4)), float64(10 * random.IntN(4)), 0}
			d := []float64{float64(random.IntN(4)), float64(random.IntN(4)), float64(10 * random.IntN(4))}
			margin, more := worstPart(m, x, d), []float64{x[0] + 1, x[1] + 1, 0}
			if (margin <= 0) != c.holds(x, d) {
				t.Fatalf("%s has the margin %v at %v and %v", c.condition, margin, x, d)
			}
			if curable := margin > 0 && c.holds([]float64{99, 99}, d); curable && !(worstPart(m, more, d) < margin) {
				t.Fatalf("%s is flat at %v and %v", c.condition, x, d)
			}
		}
	}
}

func TestAFormulaOfMeasuresShowsHowToStateIt(t *testing.T) {
	for formula, hint := range map[string]string{
		"mean(x*w)/mean(w)": "mean(x*w) <= k*mean(w)", "mean(x*w)/sd(x*w)": "mean(x*w) - k*sd(x*w)", "var(x*w)": "variance(e)", "std(x*w)": "sd(e)",
		"mean((x*w)^2) - mean(x*w)^2": "variance(e)", "sqrt(variance(x*w))": "sd(e)", "mean((x*w - mean(x*w))^2)": "variance(e)",
	} {
		_, err := withObjective(formula, "")
		testkit.Refused(t, err, hint)
	}
}

func TestAnUnchangedProblemIsNotCompiledAgain(t *testing.T) {
	const text = "minimize = 'k*x'\nconstants.k = 1\ndecisions.x = { min = 0 }"
	first := testkit.Must(Parse("p", text, Options{}))
	if testkit.Must(Parse("p", text, Options{})) != first || testkit.Must(Parse("p", text, Options{Set: map[string]string{"k": "2"}})) == first {
		t.Error("the same problem is compiled again, or a changed one is not")
	}
	table := testkit.File(t, "t.csv", "cost\n1\n2\n")
	withTable := fmt.Sprintf("minimize = 'dot(t.cost, x)'\ntables.t = { file = %q }\ndecisions.x = { over = 't' }", table)
	if before := testkit.Must(Parse("p", withTable, Options{})); testkit.Must(Parse("p", withTable, Options{})) == before {
		t.Error("a table's file is not read again")
	}
}
