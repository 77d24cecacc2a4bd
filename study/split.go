package study

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/study/internal/rows"
)

// A Split says which rows of data are held out for validation.
type Split struct {
	// Holdout is their share: 0.2 by default, and 0.4 for a guarantee.
	Holdout float64 `json:"holdout,omitempty"`
	// Ordered trains on the past and tests on the future, by the rows' dates, or in
	// their order if they have none. Otherwise they are chosen at random, by the seed.
	Ordered bool `json:"ordered,omitempty"`
	// Folds, if set, holds out each of so many parts in turn, and the decisions
	// returned are trained on all rows. An Ordered fold is trained on the rows before it.
	Folds int `json:"folds,omitempty"`
	// None says that the rows are all the scenarios that there are. Run then trains on all, and validates nothing.
	None bool `json:"none,omitempty"`
}

// The shares that are held out by default. A test for a certificate needs more rows than an estimate does.
const (
	defaultHoldout   = 0.2
	guaranteeHoldout = 0.4
)

func (s Split) check() error {
	switch {
	case !(s.Holdout >= 0 && s.Holdout < 1):
		return fmt.Errorf("the share to hold out is %v: it must lie strictly between 0 and 1", s.Holdout)
	case s.Folds < 0 || s.Folds == 1:
		return fmt.Errorf("the number of folds is %d: it must be at least 2", s.Folds)
	case s.None && s.Holdout > 0, s.Folds > 0 && (s.None || s.Holdout > 0):
		return remedy.Unsupported("both folds and a share to hold out are given: choose one")
	}
	return nil
}

// HeldOut says which rows were kept from training.
type HeldOut struct {
	Description string `json:"description"`
	// Rows lists first and last rows of runs, counted from 1.
	Rows [][2]int `json:"rows,omitempty"`
}

// A division is the rows of a trial: those to train on, and either rows to test on or folds.
type division struct {
	rows.Fold
	folds   []rows.Fold
	ordered bool
	heldOut *HeldOut
}

// divide applies the options' split.
func (o Options) divide(data *rows.Set) (division, error) {
	if data.Resampled > 0 {
		return division{}, remedy.Unsupported("%w: give the data from before the bootstrap", errResampled)
	}
	if least := max(2, o.Split.Folds+1) * (data.Gap() + 1); data.Len() < least {
		return division{}, fmt.Errorf("the data has %d rows, too few to hold any out: it takes at least %d", data.Len(), least)
	}
	d := division{ordered: o.Split.Ordered || data.Gap() > 0}
	given := data
	if d.ordered {
		var err error
		data, err = data.ByDates()
		if err != nil {
			return division{}, remedy.Errorf("the rows cannot be split by time: %w", err)
		}
	}
	reordered := data != given
	if o.Split.Folds > 0 {
		d.intoFolds(data, o.Split.Folds, o.Seed)
		if reordered {
			d.heldOut.Description = "The rows were put in the order of their dates. " + d.heldOut.Description
		}
		return d, nil
	}
	share := defaultHoldout
	if o.Confidence > 0 {
		share = guaranteeHoldout
	}
	share = cmp.Or(o.Split.Holdout, share)
	how := "the last ones"
	if reordered {
		how = "the latest by their dates"
	}
	if d.ordered {
		d.Fold = data.Holdout(share).InRuns()
	} else {
		d.Fold = data.Shuffled(o.Seed).Holdout(share).Sorted()
		how = fmt.Sprintf("chosen at random with seed %d", o.Seed)
	}
	d.heldOut = describeHoldout(d.Test, data.Len(), how)
	return d, nil
}

func (d *division) intoFolds(data *rows.Set, count int, seed uint64) {
	var how string
	if d.ordered {
		for _, fold := range data.Forward(count) {
			d.folds = append(d.folds, fold.InRuns())
		}
		how = fmt.Sprintf("Each of the last %d of %d stretches of rows was tested after training on the rows before it.", count, count+1)
	} else {
		for _, fold := range data.Shuffled(seed).Folds(count) {
			d.folds = append(d.folds, fold.Sorted())
		}
		how = fmt.Sprintf("Each of %d random folds (seed %d) was held out in turn.", count, seed)
	}
	d.Train = data.InRuns()
	d.heldOut = &HeldOut{Description: how + " The decisions are trained on all rows; the validation pools the folds, so its interval is approximate."}
}

// shrink keeps so many of the training rows: the latest, if they are ordered.
func (d *division) shrink(size int, seed uint64) {
	if d.ordered {
		d.Train = d.Train.Last(size)
	} else {
		d.Train = d.Train.Shuffled(seed).Last(size).Sorted()
	}
}

// runsOf lists the first and last rows of a set's runs, counted from 1.
func runsOf(set *rows.Set) (runs [][2]int) {
	for _, span := range set.Sorted().Spans() {
		runs = append(runs, [2]int{span.From + 1, span.To})
	}
	return runs
}

// listRuns spells so many runs, and then the words for the rest.
func listRuns(runs [][2]int, most int, rest string) string {
	var listed []string
	for _, run := range runs[:min(len(runs), most)] {
		if run[0] == run[1] {
			listed = append(listed, fmt.Sprint(run[0]))
		} else {
			listed = append(listed, fmt.Sprintf("%d to %d", run[0], run[1]))
		}
	}
	if len(runs) > most {
		listed = append(listed, rest)
	}
	return strings.Join(listed, ", ")
}

// firstAndLast returns the labels of a set's earliest and latest rows, if it has any.
func firstAndLast(set *rows.Set) (from, to string) {
	set = set.InTimeOrder()
	if labels := set.Labels([]int{set.RowOf(0), set.RowOf(set.Len() - 1)}); labels != nil {
		return labels[0], labels[1]
	}
	return "", ""
}

func describeHoldout(test *rows.Set, total int, how string) *HeldOut {
	const mostListed = 5
	held := &HeldOut{Rows: runsOf(test)}
	listed := listRuns(held.Rows, mostListed, `… (all are under "held_out" in the solution)`)
	held.Description = fmt.Sprintf("Held out %s of %s rows, %s: rows %s.", table.Count(test.Len()), table.Count(total), how, listed)
	if test.Gap() > 0 {
		held.Description += fmt.Sprintf(" The windows overlap, so the %d before those were not trained on either.", test.Gap())
	}
	return held
}
