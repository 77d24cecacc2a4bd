package study

import (
	"cmp"
	"fmt"
	"math"
	"math/big"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver"
)

const (
	worstKept = 5
	stretches = 20 // in which failures are counted, to show where they lie
)

// A tally is what a validation adds up. Tallies merge exactly, in any order.
type tally struct {
	Rows int `json:"rows"`
	// Sum and Squares are of the objective's term: see gauge.
	Sum     *big.Rat      `json:"sum"`
	Squares *big.Rat      `json:"squares"`
	Bins    map[int32]int `json:"bins,omitempty"`
	Chance  []chanceTally `json:"chance"`

	sum, squares float64 // of the cell in hand
}

type chanceTally struct {
	Failures  int            `json:"failures"`
	Parts     []int          `json:"parts"`
	Stretches [stretches]int `json:"stretches"`
	Pairs     int            `json:"pairs"` // of failures in neighbouring rows of a cell
	Worst     []Scenario     `json:"worst"`

	lastFailed int
}

func newTally(spec solver.Spec) *tally {
	t := &tally{Sum: new(big.Rat), Squares: new(big.Rat), Bins: map[int32]int{}}
	for _, c := range spec.Chance {
		t.Chance = append(t.Chance, chanceTally{Parts: make([]int, len(c.Parts))})
	}
	return t
}

// add takes a block of a scan over total rows.
func (t *tally) add(model solver.Model, g gauge, w *worker, row, total int, b solver.Block) error {
	if !g.fixed {
		f := w.objective(model, g.x, b)
		if i := vec.FirstNonFinite(f); i >= 0 {
			return fmt.Errorf("the objective is %v in scenario %d (row %d) of the validation", f[i], row+i, row+i+1)
		}
		g.add(t, f)
	}
	w.constraints(model, g.x, b, func(c int, z []float64, parts [][]float64) {
		t.Chance[c].add(w.spec, c, z, parts, row, total, b)
	})
	if t.Rows += b.Len; (row+b.Len)%cellRows == 0 || row+b.Len == total {
		if math.IsInf(t.squares, 0) {
			return fmt.Errorf("the objective is too large to be summed, near row %d of the validation", row+1)
		}
		t.Sum.Add(t.Sum, new(big.Rat).SetFloat64(t.sum))
		t.Squares.Add(t.Squares, new(big.Rat).SetFloat64(t.squares))
		t.sum, t.squares = 0, 0
	}
	return nil
}

func (t *chanceTally) add(spec solver.Spec, c int, z []float64, parts [][]float64, row, total int, b solver.Block) {
	if row%cellRows == 0 {
		t.lastFailed = 0
	}
	for from := 0; from < len(z); {
		stretch := stretchOf(row+from, total)
		to := min(len(z), stretchStart(stretch+1, total)-row)
		failures, pairs, last := 0, 0, t.lastFailed
		for _, v := range z[from:to] {
			failed := 0
			if v > 0 {
				failed = 1
			}
			failures, pairs, last = failures+failed, pairs+failed&last, failed
		}
		t.Failures, t.Pairs, t.lastFailed, from = t.Failures+failures, t.Pairs+pairs, last, to
		t.Stretches[stretch] += failures
	}
	for k := range t.Parts {
		t.Parts[k] += vec.Failures(parts[k])
	}
	bar := t.bar()
	for i, v := range z {
		if v > bar {
			t.keep(describe(spec, c, parts, b, i, row))
			bar = t.bar()
		}
	}
}

func stretchOf(row, total int) int { return row * stretches / total }

func stretchStart(stretch, total int) int { return (stretch*total + stretches - 1) / stretches }

// bar is what a scenario must exceed to be among the worst.
func (t *chanceTally) bar() float64 {
	if len(t.Worst) < worstKept {
		return 0
	}
	return t.Worst[worstKept-1].severity()
}

func (s Scenario) severity() float64 {
	if s.Undefined {
		return math.Inf(1)
	}
	return s.Excess
}

func (t *chanceTally) keep(scenarios ...Scenario) {
	t.Worst = append(t.Worst, scenarios...)
	slices.SortFunc(t.Worst, func(a, b Scenario) int { return cmp.Or(cmp.Compare(b.severity(), a.severity()), a.Row-b.Row) })
	t.Worst = t.Worst[:min(len(t.Worst), worstKept)]
}

func describe(spec solver.Spec, c int, parts [][]float64, b solver.Block, i, first int) Scenario {
	s := Scenario{Row: first + i + 1, Values: map[string]float64{}}
	for k, part := range parts {
		v := part[i]
		if s.Undefined = v-v != 0; s.Undefined || v > s.Excess {
			if s.Excess = v; len(spec.Chance[c].Parts) > 0 {
				s.Part = spec.Chance[c].Parts[k]
			}
		}
		if s.Undefined {
			s.Excess = 0
			break
		}
	}
	for j, column := range spec.Columns {
		if column.Size == 0 && column.Use != solver.Nowhere {
			s.Values[column.Name] = b.Columns[j][i]
		}
	}
	return s
}

func (t *tally) merge(other *tally) {
	t.Rows += other.Rows
	t.Sum.Add(t.Sum, other.Sum)
	t.Squares.Add(t.Squares, other.Squares)
	for bin, count := range other.Bins {
		t.Bins[bin] += count
	}
	for c, theirs := range other.Chance {
		ours := &t.Chance[c]
		ours.Failures, ours.Pairs = ours.Failures+theirs.Failures, ours.Pairs+theirs.Pairs
		for k, count := range theirs.Parts {
			ours.Parts[k] += count
		}
		for k, count := range theirs.Stretches {
			ours.Stretches[k] += count
		}
		ours.keep(theirs.Worst...)
	}
}

// clustered reports whether failures lie together more than they would in
// independent rows: next to each other, or in some stretches of the data.
func (t *chanceTally) clustered(rows int) bool {
	n, k := float64(rows), float64(t.Failures)
	if min(k, n-k) < 5 {
		return false
	}
	rate, dispersion := k/n, 0.0
	expected := k * (k - 1) / n * (1 - float64((rows-1)/cellRows)/(n-1))
	for i, count := range t.Stretches {
		if size := float64(stretchStart(i+1, rows) - stretchStart(i, rows)); size > 0 {
			dispersion += math.Pow(float64(count)-size*rate, 2) / (size * rate * (1 - rate))
		}
	}
	const rareDispersion = 46 // chi-squared with 19 degrees of freedom, 1 in 2,000
	return float64(t.Pairs) > expected+3.3*math.Sqrt(n)*rate*(1-rate)+2 || dispersion > rareDispersion+100/min(k, n-k)
}
