// Package estimate counts how decisions fare on scenarios, and says how sure the counts are.
//
// Plain, weighted and importance-sampled scenarios all go into one [Tally], and tallies merge exactly,
// across threads, shards and folds. Intervals are then taken from the tally, for rows of which a block counts as one.
package estimate

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

// A Tally is what a validation adds up. A shard stores it as JSON.
type Tally struct {
	Rows int `json:"rows"`
	// Sum, Squares and Cubes are of the objective's terms, times their weights. See [Estimator].
	Sum      sum           `json:"sum"`
	Squares  sum           `json:"squares"`
	Cubes    sum           `json:"cubes"`
	Bins     map[int32]int `json:"bins,omitempty"`
	Chance   []Failures    `json:"chance"`
	Weights  *weights      `json:"weights,omitempty"`
	Stranded *Stranded     `json:"stranded,omitempty"`
}

// weights are the sums that weighted rows add to a tally.
type weights struct {
	Rows    int `json:"rows"` // that have any weight
	Total   sum `json:"total"`
	Squares sum `json:"squares"`
	Cross   sum `json:"cross"` // of the objective's terms, times the squares of their weights
	// Cubes[k] is of the k-th powers of the terms, times the cubes of their weights.
	Cubes    [3]sum  `json:"cubes"`
	Heaviest float64 `json:"heaviest"`
}

// addTerm takes a term of the objective that has been multiplied by its weight.
func (w *weights) addTerm(term, weight float64) {
	cross := float64(term * weight)
	w.Cross.cell += cross
	w.Cubes[0].cell += float64(weight * weight * weight)
	w.Cubes[1].cell += float64(cross * weight)
	w.Cubes[2].cell += float64(cross * term)
}

// NewTally returns an empty tally for a scan.
func NewTally(s scan.Scan) *Tally {
	t := &Tally{Bins: map[int32]int{}, Chance: make([]Failures, len(s.Spec.Chance))}
	if s.Weighting() != scan.Equal {
		t.Weights = new(weights)
	}
	for c, chance := range s.Spec.Chance {
		t.Chance[c].Parts = make([]int, len(chance.Parts))
		if t.Weights != nil {
			t.Chance[c].Weights = &failingWeights{Parts: make([]sum, len(chance.Parts))}
		}
		if chance.Split {
			t.Chance[c].Among = new(members)
		}
		if chance.Split && t.Weights != nil {
			t.Chance[c].Among.Weights = new(weights)
		}
	}
	return t
}

// Count tallies some cells for each of the estimators' decisions. It reads or draws each scenario once.
func Count(ctx context.Context, s scan.Scan, cells scan.Cells, estimators ...Estimator) ([]*Tally, error) {
	byThread := make([][]*Tally, s.Threads)
	for thread := range byThread {
		for range estimators {
			byThread[thread] = append(byThread[thread], NewTally(s))
		}
	}
	if len(estimators) == 1 {
		s = s.Streaming(estimators[0].X)
	}
	err := s.Walk(ctx, cells, func(b *scan.Batch) error {
		for i, e := range estimators {
			if err := byThread[b.Thread][i].add(&s, e, b); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	tallies := byThread[0]
	for i, t := range tallies {
		for _, own := range byThread[1:] {
			t.Merge(own[i])
		}
		t.nameRows(s)
	}
	return tallies, nil
}

func (t *Tally) add(s *scan.Scan, e Estimator, b *scan.Batch) error {
	t.Rows += b.Len
	if t.Weights != nil {
		if err := t.Weights.add(s, b); err != nil {
			return err
		}
	}
	if !e.settled {
		f := b.Objective(s.Model, e.X)
		if err := checkObjective(s, b, f); err != nil {
			return err
		}
		e.add(t, f, b.Weights)
		t.addStranded(s, b)
	}
	b.Constraints(s.Model, e.X, func(c int, margins []float64, parts [][]float64) {
		t.Chance[c].add(s, c, b, margins, parts)
	})
	if !b.EndsCell {
		return nil
	}
	for _, own := range t.sums() {
		if !own.endCell() {
			return fmt.Errorf("the objective or the weights are too large to be summed, near row %d of the validation", s.RowOf(b.First)+1)
		}
	}
	return nil
}

func checkObjective(s *scan.Scan, b *scan.Batch, f []float64) error {
	i := vec.FirstNonFinite(f)
	if i < 0 {
		return nil
	}
	row := s.RowOf(b.First + i)
	return fmt.Errorf("the objective is %v in scenario %d (row %d) of the validation", f[i], row, row+1)
}

func (w *weights) add(s *scan.Scan, b *scan.Batch) error {
	for i, weight := range b.Weights {
		if weight < 0 {
			return fmt.Errorf("row %d has the weight %v: a weight must be finite, and not negative", s.RowOf(b.First+i)+1, weight)
		}
		w.addRow(weight)
	}
	return nil
}

func (w *weights) addRow(weight float64) {
	if weight > 0 {
		w.Rows++
	}
	w.Total.cell += weight
	w.Squares.cell += float64(weight * weight)
	w.Heaviest = max(w.Heaviest, weight)
}

// merge leaves the sums to the tally. Both may be nil.
func (w *weights) merge(other *weights) {
	if w != nil {
		w.Rows += other.Rows
		w.Heaviest = max(w.Heaviest, other.Heaviest)
	}
}

// sums lists them in an order that depends on the scan alone.
func (t *Tally) sums() []*sum {
	all := []*sum{&t.Sum, &t.Squares, &t.Cubes}
	if t.Weights == nil {
		return all
	}
	all = append(all, &t.Weights.Total, &t.Weights.Squares, &t.Weights.Cross)
	for k := range t.Weights.Cubes {
		all = append(all, &t.Weights.Cubes[k])
	}
	for _, failures := range t.Chance {
		own := failures.Weights
		all = append(all, &own.Total, &own.Squares)
		for k := range own.Parts {
			all = append(all, &own.Parts[k])
		}
		if among := failures.Among; among != nil {
			all = append(all, &among.Weights.Total, &among.Weights.Squares)
		}
	}
	return all
}

// nameRows turns the positions of the worst scenarios into the rows that a user knows.
func (t *Tally) nameRows(s scan.Scan) {
	for _, failures := range t.Chance {
		for i := range failures.Worst {
			failures.Worst[i].Row = s.RowOf(failures.Worst[i].Row-1) + 1
		}
	}
}

// Merge adds the tally of other rows.
func (t *Tally) Merge(other *Tally) {
	t.Rows += other.Rows
	t.mergeStranded(other.Stranded)
	theirs := other.sums()
	for i, own := range t.sums() {
		own.merge(theirs[i])
	}
	for bin, count := range other.Bins {
		t.Bins[bin] += count
	}
	for c := range other.Chance {
		t.Chance[c].merge(&other.Chance[c])
	}
	t.Weights.merge(other.Weights)
}

// Check refuses a whole tally whose weights are no law.
func (t *Tally) Check() error {
	if t.Weights == nil {
		return nil
	}
	total := t.Weight()
	if !(total > 0) || math.IsInf(total, 1) {
		return fmt.Errorf("the weights of the %d rows add up to %v", t.Rows, total)
	}
	if squares := t.Weights.Squares.value(); squares == 0 || math.IsInf(squares, 1) {
		return fmt.Errorf("the weights add up to %v, too far from 1 to be squared: multiply them all by one number", total)
	}
	return nil
}

// Outdated reports whether a stored tally is from a release that kept less, so that its rows must be counted again.
func (t *Tally) Outdated(s scan.Scan, e Estimator) bool {
	lacksCubes := t.Squares.read && !t.Cubes.read && !e.settled
	return lacksCubes || t.Weights == nil && s.Weighting() != scan.Equal
}

// Fits reports whether a stored tally is whole, and is one of so many rows for this scan and estimator.
func (t *Tally) Fits(s scan.Scan, e Estimator, rows int) bool {
	weighted := s.Weighting() != scan.Equal
	sameShape := slices.EqualFunc(t.Chance, s.Spec.Chance, func(f Failures, c solver.Chance) bool {
		if (f.Among != nil) != c.Split || c.Split && (f.Among.Weights != nil) != weighted {
			return false
		}
		return len(f.Parts) == len(c.Parts) && (f.Weights != nil) == weighted && (!weighted || len(f.Weights.Parts) == len(c.Parts))
	})
	if !sameShape || t.Rows != rows || (t.Weights != nil) != weighted {
		return false
	}
	lacksBins := e.ranked() && e.sample == nil && rows > 0 && len(t.Bins) == 0
	return !lacksBins && !slices.ContainsFunc(t.sums(), func(own *sum) bool { return !own.read && own != &t.Cubes })
}

// Scenarios is the number of rows that have any weight.
func (t *Tally) Scenarios() int {
	if t.Weights == nil {
		return t.Rows
	}
	return t.Weights.Rows
}

// Weight is that of all rows.
func (t *Tally) Weight() float64 {
	if t.Weights == nil {
		return float64(t.Rows)
	}
	return t.Weights.Total.value()
}

// Effective is the number of equally weighted rows that would estimate a mean as well (Kish 1965).
func (t *Tally) Effective() float64 {
	if t.Weights == nil {
		return float64(t.Rows)
	}
	return t.Weight() / t.Weights.Squares.value() * t.Weight()
}
