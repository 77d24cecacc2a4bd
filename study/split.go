package study

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/solver"
)

// A Split says which rows of data are held out for validation.
type Split struct {
	// Holdout is their share: 0.2 by default, and 0.4 for a guarantee.
	Holdout float64 `json:"holdout,omitempty"`
	// Ordered trains on the past and tests on the future, in the order of the
	// rows. Otherwise they are chosen at random, by the seed.
	Ordered bool `json:"ordered,omitempty"`
	// Folds, if set, holds out each of so many parts in turn, and the decisions
	// returned are trained on all rows. An Ordered fold is trained on the rows before it.
	Folds int `json:"folds,omitempty"`
}

func (s Split) check() error {
	switch {
	case !(s.Holdout >= 0 && s.Holdout < 1):
		return fmt.Errorf("the share to hold out is %v: it must lie strictly between 0 and 1", s.Holdout)
	case s.Folds < 0 || s.Folds == 1:
		return fmt.Errorf("the number of folds is %d: it must be at least 2", s.Folds)
	case s.Folds > 0 && s.Holdout > 0:
		return errors.New("both folds and a share to hold out are given: choose one")
	}
	return nil
}

// HeldOut says which rows were kept from training.
type HeldOut struct {
	Description string `json:"description"`
	// Rows lists first and last rows of runs, counted from 1.
	Rows [][2]int `json:"rows,omitempty"`
}

// A span is rows from to to-1.
type span struct{ from, to int }

// A subset is a solver.Source of some rows of another, in place.
type subset struct {
	whole solver.Source
	spans []span
}

func wholeOf(data solver.Source) subset { return subset{data, []span{{0, data.Len()}}} }

func newSubset(whole solver.Source, spans []span) subset {
	s := subset{whole: whole}
	for _, next := range slices.SortedFunc(slices.Values(spans), func(a, b span) int { return a.from - b.from }) {
		if last := len(s.spans) - 1; last >= 0 && s.spans[last].to == next.from {
			s.spans[last].to = next.to
		} else {
			s.spans = append(s.spans, next)
		}
	}
	return s
}

func (s subset) Len() (n int) {
	for _, span := range s.spans {
		n += span.to - span.from
	}
	return n
}

func (s subset) View(columns []solver.Column, use func([]solver.Block) error) error {
	return s.whole.View(columns, func(blocks []solver.Block) error {
		var pieces []solver.Block
		stored := scenario.NewRows(blocks)
		for _, span := range s.spans {
			for _, piece := range stored.Pieces(span.from, span.to) {
				pieces = append(pieces, solver.Block(piece))
			}
		}
		err := use(pieces)
		if bad := new(*solver.ValueError); errors.As(err, bad) {
			(*bad).Scenario = s.rowOf((*bad).Scenario)
		}
		return err
	})
}

// Weights implements solver.Weighted.
func (s subset) Weights() string {
	if w, ok := s.whole.(solver.Weighted); ok {
		return w.Weights()
	}
	return ""
}

// rowOf is the place in the whole of one of the subset's rows.
func (s subset) rowOf(row int) int {
	for _, span := range s.spans {
		if row < span.to-span.from {
			return span.from + row
		}
		row -= span.to - span.from
	}
	return -1
}

// A deck is rows in the order in which they are dealt. Large data is shuffled in runs.
type deck []span

const mostRuns = 8192

func shuffled(spans []span, seed uint64) (d deck) {
	run := (subset{spans: spans}.Len() + mostRuns - 1) / mostRuns
	for _, s := range spans {
		for from := s.from; from < s.to; from += run {
			d = append(d, span{from, min(from+run, s.to)})
		}
	}
	// Shuffle's algorithm is not promised to stay, and a seed's split must.
	random := rand.NewPCG(seed, 0x73706c6974)
	for i := len(d) - 1; i > 0; i-- {
		j := random.Uint64() % uint64(i+1)
		d[i], d[j] = d[j], d[i]
	}
	return d
}

// deal returns the rows at positions from to to-1.
func (d deck) deal(from, to int) (spans []span) {
	for _, s := range d {
		size := s.to - s.from
		if max(from, 0) < min(to, size) {
			spans = append(spans, span{s.from + max(from, 0), s.from + min(to, size)})
		}
		from, to = from-size, to-size
	}
	return spans
}

// A fold is rows to train on and rows to test on.
type fold struct{ train, test subset }

func (o Options) folds(rows subset) ([]fold, *HeldOut, error) {
	gap := gapOf(o.Data)
	o.Split.Ordered = o.Split.Ordered || gap > 0
	s, n := o.Split, rows.Len()
	if recipeOf(o.Data).Resampled > 0 {
		return nil, nil, fmt.Errorf("%w: give the data from before the bootstrap", errResampled)
	} else if least := max(2, s.Folds+1) * (gap + 1); n < least {
		return nil, nil, fmt.Errorf("the data has %d rows, too few to hold any out: it takes at least %d", n, least)
	}
	d := deck(rows.spans)
	if !s.Ordered {
		d = shuffled(d, o.Seed)
	}
	cut := func(from, to int) fold {
		train := d.deal(0, from-gap)
		if !s.Ordered {
			train = append(train, d.deal(to, n)...)
		}
		return fold{newSubset(o.Data, train), newSubset(o.Data, d.deal(from, to))}
	}
	if s.Folds == 0 {
		share := cmp.Or(s.Holdout, 0.2+0.2*math.Ceil(o.Confidence))
		only := cut(n-min(max(int(math.Round(share*float64(n))), 1), n-1-gap), n)
		return []fold{only}, o.describeHoldout(only.test, n), nil
	}
	var folds []fold
	parts, text := s.Folds, fmt.Sprintf("Each of %d random folds (seed %d) was held out in turn.", s.Folds, o.Seed)
	if s.Ordered {
		parts, text = s.Folds+1, fmt.Sprintf("Each of the last %d of %d stretches of rows was tested after training on the rows before it.", s.Folds, s.Folds+1)
	}
	for i := parts - s.Folds; i < parts; i++ {
		folds = append(folds, cut(i*n/parts, (i+1)*n/parts))
	}
	return folds, &HeldOut{Description: text + " The decisions are trained on all rows; the validation pools the folds, so its interval is approximate."}, nil
}

func (o Options) describeHoldout(test subset, rows int) *HeldOut {
	held := new(HeldOut)
	var first []string
	for i, s := range test.spans {
		held.Rows = append(held.Rows, [2]int{s.from + 1, s.to})
		if text := fmt.Sprint(s.from + 1); i < 5 && s.to-s.from > 1 {
			first = append(first, fmt.Sprintf("%s to %d", text, s.to))
		} else if i < 5 {
			first = append(first, text)
		} else if i == 5 {
			first = append(first, `… (all are under "held_out" in the solution)`)
		}
	}
	how := fmt.Sprintf("chosen at random with seed %d", o.Seed)
	if o.Split.Ordered {
		how = "the last ones"
	}
	held.Description = fmt.Sprintf("Held out %s of %s rows, %s: rows %s.", table.Count(test.Len()), table.Count(rows), how, strings.Join(first, ", "))
	if gap := gapOf(o.Data); gap > 0 {
		held.Description += fmt.Sprintf(" The windows overlap, so the %d before those were not trained on either.", gap)
	}
	return held
}
