// Package trial has what the tests of the methods share: problem files on rows that a test makes up.
package trial

import (
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/chancery-opt/chancery/models/formula"
	"github.com/chancery-opt/chancery/solver"
)

// Rows are scalar columns by name.
type Rows map[string][]float64

// Draw makes a column of n values.
func Draw(n int, value func() float64) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = value()
	}
	return values
}

// Normal makes a column of normal draws.
func Normal(r *rand.Rand, n int, mean, sd float64) []float64 {
	return Draw(n, func() float64 { return mean + sd*r.NormFloat64() })
}

// Source holds the rows.
func (rows Rows) Source() solver.Table {
	t := solver.Table{Blocks: make([]solver.Block, 1)}
	for _, name := range slices.Sorted(maps.Keys(rows)) {
		t.Columns = append(t.Columns, solver.Column{Name: name})
		t.Blocks[0].Len = len(rows[name])
		t.Blocks[0].Columns = append(t.Blocks[0].Columns, rows[name])
	}
	return t
}

// Model compiles a problem file that has no [random]. Each column is a variable, but for w, which holds the weights.
func (rows Rows) Model(t testing.TB, text string) *formula.Model {
	t.Helper()
	names := slices.Sorted(maps.Keys(rows))
	head := ""
	for _, name := range names {
		if name == "w" {
			head += "weights = 'w'\n"
		} else {
			head += "random." + name + " = { column = '" + name + "' }\n"
		}
	}
	model, err := formula.Parse("trial", head+text, formula.Options{Header: names})
	if err != nil {
		t.Fatal(err, "\n", text)
	}
	return model
}

// Try is solver.Solve of the file on the rows.
func (rows Rows) Try(t testing.TB, text string, settings solver.Settings) (*solver.Result, error) {
	t.Helper()
	model, source := rows.Model(t, text), rows.Source()
	if at := slices.IndexFunc(source.Columns, func(c solver.Column) bool { return c.Name == "w" }); at >= 0 {
		source.Columns[at].Name = model.Spec().Weights
	}
	return solver.Solve(t.Context(), model, source, settings)
}

// Solve is Try, for a file that is sound.
func (rows Rows) Solve(t testing.TB, text string, settings solver.Settings) *solver.Result {
	t.Helper()
	result, err := rows.Try(t, text, settings)
	if err != nil {
		t.Fatal(err, "\n", text)
	}
	return result
}

// Share is that of the weight, or of n rows, for which something is so.
func (rows Rows) Share(n int, is func(row int) bool) float64 {
	return rows.Mean(n, func(row int) float64 {
		if is(row) {
			return 1
		}
		return 0
	})
}

// Mean is that of a value over n rows, by their weights if they have any.
func (rows Rows) Mean(n int, value func(row int) float64) float64 {
	sum, total, weights := 0.0, 0.0, rows["w"]
	for row := range n {
		weight := 1.0
		if weights != nil {
			weight = weights[row]
		}
		sum += weight * value(row)
		total += weight
	}
	return sum / total
}

// Least is the lowest number from low to high at which a test holds, if it holds at all above that.
func Least(low, high float64, holds func(float64) bool) float64 {
	if !holds(high) {
		return math.Inf(1)
	}
	for range 60 {
		if middle := (low + high) / 2; holds(middle) {
			high = middle
		} else {
			low = middle
		}
	}
	return high
}

// Reaches checks that a result is solved, within a share of the optimum, and that any bound is true. An infinite optimum must be infeasible.
func Reaches(t testing.TB, what string, r *solver.Result, optimum, share float64) {
	t.Helper()
	size := max(math.Abs(optimum), 1e-9)
	switch {
	case math.IsInf(optimum, 0):
		if r.Status != solver.Infeasible {
			t.Errorf("%s: %v, but nothing is feasible", what, r)
		}
	case r.Status != solver.Solved || !(math.Abs(r.Objective-optimum) <= share*size):
		t.Errorf("%s: %v (%s), and the optimum is %v", what, r, r.Message, optimum)
	case r.Bound != nil && math.Abs(*r.Bound-r.Objective) < math.Abs(optimum-r.Objective)-1e-6*size:
		t.Errorf("%s: the bound %v is beyond the optimum %v", what, *r.Bound, optimum)
	}
}

// Proves is Reaches, with a bound within the same share.
func Proves(t testing.TB, what string, r *solver.Result, optimum, share float64) {
	t.Helper()
	Reaches(t, what, r, optimum, share)
	if r.Status == solver.Solved && (r.Bound == nil || math.Abs(*r.Bound-optimum) > share*max(math.Abs(optimum), 1e-9)) {
		t.Errorf("%s: %v is not proved: %s %v", what, r, r.Message, r.Notes)
	}
}
