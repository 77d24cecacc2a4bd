package rows_test

import (
	"math"
	"slices"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/rows"
)

var column = []solver.Column{{Name: "v"}}

func setOf(values []float64) *rows.Set {
	return rows.Of(solver.Table{Columns: column, Blocks: []solver.Block{{Len: len(values), Columns: [][]float64{values}}}})
}

// numbered rows each hold their own number.
func numbered(n, overlap int) *rows.Set {
	values := make([]float64, n)
	for i := range values {
		values[i] = float64(i)
	}
	set := setOf(values)
	set.Overlap = overlap
	return set
}

func read(set *rows.Set) (values []float64) {
	err := set.View(column, func(blocks []solver.Block) error {
		for _, b := range blocks {
			values = append(values, b.Columns[0]...)
		}
		return nil
	})
	return testkit.Must(values, err)
}

// distance is the least between a row to train on and one to test on.
func distance(fold rows.Fold) float64 {
	least, train := math.Inf(1), read(fold.Train.Sorted())
	for _, row := range read(fold.Test) {
		at, _ := slices.BinarySearch(train, row)
		for _, near := range train[max(at-1, 0):min(at+1, len(train))] {
			least = min(least, math.Abs(near-row))
		}
	}
	return least
}

func TestFoldsTestEachRowOnceAndNeverTrainOnIt(t *testing.T) {
	for _, n := range []int{7, 100, 20_011} {
		all := numbered(n, 0)
		var tested []float64
		for _, fold := range all.Shuffled(3).Folds(5) {
			if distance(fold) < 1 || fold.Train.Len()+fold.Test.Len() != n || fold.Test.Len() < n/5 {
				t.Fatal(n, fold.Train.Len(), fold.Test.Len())
			}
			tested = append(tested, read(fold.Test)...)
		}
		if slices.IsSorted(tested) || !slices.Equal(slices.Sorted(slices.Values(tested)), read(all)) {
			t.Fatal(n, "the folds are not a random partition")
		}
	}
}

func TestWindowsOnBothSidesShareNoObservation(t *testing.T) {
	all := numbered(100, 4)
	for _, fold := range slices.Concat(all.Folds(3), all.Forward(3), []rows.Fold{all.Holdout(0.3)}) {
		if distance(fold) != 4 || fold.Train.Overlap != 4 || fold.Test.Overlap != 4 {
			t.Fatal(read(fold.Train), read(fold.Test))
		}
	}
	for i, fold := range all.Forward(3) {
		if test := read(fold.Test); slices.Max(read(fold.Train)) > test[0] || test[0] != float64(25*(i+1)) || len(test) != 25 {
			t.Fatal(i, test)
		}
	}
}

func TestAPartKnowsItsRowsInTheWhole(t *testing.T) {
	part := numbered(50, 0).Shuffled(1).Slice(5, 40).Where(func(position int) bool { return position%3 != 0 })
	for position, value := range read(part) {
		if part.RowOf(position) != int(value) {
			t.Fatal(position, value)
		}
	}
	if part.Len() != 23 || part.Whole().Len() != 50 {
		t.Fatal(part.Len())
	}
}
