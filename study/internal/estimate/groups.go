package estimate

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/mathext"

	"github.com/chancery-opt/chancery/internal/dependence"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

// A Partition puts each row of a source into one of some groups.
type Partition struct {
	Groups int
	Of     []int32 // for each row of the whole, or each scenario of a plan
}

// A GroupTally counts failures within each group of a partition.
type GroupTally struct {
	Partition
	all            []share   // for each group
	among, failing [][]share // for each chance constraint and group; among is nil for one that counts every row
}

// A share is some rows with their weights.
type share struct {
	rows                     int
	total, squares, heaviest float64
}

func (s *share) add(weight float64) {
	s.rows++
	s.total += weight
	s.squares += float64(weight * weight)
	s.heaviest = max(s.heaviest, weight)
}

// NewGroupTally returns an empty one.
func NewGroupTally(spec solver.Spec, p Partition) *GroupTally {
	t := &GroupTally{Partition: p, all: make([]share, p.Groups), among: make([][]share, len(spec.Chance))}
	for c, chance := range spec.Chance {
		t.failing = append(t.failing, make([]share, p.Groups))
		if chance.Split {
			t.among[c] = make([]share, p.Groups)
		}
	}
	return t
}

// CountGroups adds a scan's scenarios to the tallies, in one pass at the decisions x.
func CountGroups(ctx context.Context, s scan.Scan, x []float64, tallies ...*GroupTally) error {
	s.Threads = 1 // so that the weights add up in one order
	s.Progress = nil
	rows := s.RowNumbers()
	return s.Walk(ctx, s.All(), func(b *scan.Batch) error {
		add := func(i int, into func(*GroupTally) []share) {
			for _, t := range tallies {
				if weight := b.Weight(i); weight > 0 {
					into(t)[t.Of[rows[b.First+i]]].add(weight)
				}
			}
		}
		for i := range b.Len {
			add(i, func(t *GroupTally) []share { return t.all })
		}
		b.Constraints(s.Model, x, func(c int, margins []float64, parts [][]float64) {
			for i, margin := range margins {
				if s.Spec.Chance[c].Split && parts[0][i] != solver.Outside {
					add(i, func(t *GroupTally) []share { return t.among[c] })
				}
				if margin > 0 {
					add(i, func(t *GroupTally) []share { return t.failing[c] })
				}
			}
		})
		return nil
	})
}

// counted is the rows of a group that a constraint counts.
func (t *GroupTally) counted(c, group int) share {
	if t.among[c] != nil {
		return t.among[c][group]
	}
	return t.all[group]
}

// Filled lists the groups in which a constraint counts any row.
func (t *GroupTally) Filled(c int) (groups []int) {
	for group := range t.Groups {
		if t.counted(c, group).rows > 0 {
			groups = append(groups, group)
		}
	}
	return groups
}

// Level is Tally.Level within a group that has rows.
func (t *GroupTally) Level(s scan.Scan, c, group int, block float64) (_ Level, failures int) {
	counted, failing := t.counted(c, group), t.failing[c][group]
	own := &Tally{Rows: counted.rows, Chance: []Failures{{Failures: failing.rows}}}
	if s.Weighting() != scan.Equal {
		own.Weights = &weights{Rows: counted.rows, Heaviest: counted.heaviest}
		own.Weights.Total.set(counted.total)
		own.Weights.Squares.set(counted.squares)
		own.Chance[0].Weights = &failingWeights{Heaviest: failing.heaviest}
		own.Chance[0].Weights.Total.set(failing.total)
		own.Chance[0].Weights.Squares.set(failing.squares)
	}
	return own.Level(s, 0, block), failing.rows
}

// Surprise is the probability that a group fails so often, or more, if its true level is the risk and a block of rows counts as one.
func (t *GroupTally) Surprise(c, group int, risk, block float64) float64 {
	counted, failing := t.counted(c, group), t.failing[c][group]
	rate := failing.total / counted.total
	if !(rate > risk) {
		return 1
	}
	// Uneven weights are worth fewer rows, and fewer still if the failures are among the heavy ones.
	worth := min(counted.total*counted.total/counted.squares, failing.total*counted.total/failing.squares)
	worth = max(worth/block, 1)
	return mathext.RegIncBeta(rate*worth, max(worth-rate*worth, 0)+1, risk)
}

// BlockWithin is BlockLength for one constraint's rows within the groups of a partition.
// Rows of one hour of the day lie far apart, and depend on one another less than those of one month.
func BlockWithin(ctx context.Context, s scan.Scan, x []float64, c int, p Partition) (float64, error) {
	s = s.On(s.Rows.InTimeOrder().Last(ExaminedRows))
	all := make([]float64, s.Len())
	err := s.Walk(ctx, s.All(), func(b *scan.Batch) error {
		b.Constraints(s.Model, x, func(own int, margins []float64, _ [][]float64) {
			if own == c {
				copy(all[b.First:], margins)
			}
		})
		return nil
	})
	if err != nil {
		return 0, err
	}
	byGroup := make([][]float64, p.Groups)
	for position, row := range s.RowNumbers() {
		if all[position] != solver.Outside {
			byGroup[p.Of[row]] = append(byGroup[p.Of[row]], all[position])
		}
	}
	var groups []int
	for group, own := range byGroup {
		groups = append(groups, slices.Repeat([]int{group}, len(own))...)
	}
	time := dependence.TimeWithin(slices.Concat(byGroup...), groups)
	if time == 1 {
		return 1, nil
	}
	return math.Round(10*blockFactor*time) / 10, nil
}

// joinFamilies makes one series of the margins of the constraints that one by has split, each row with that of its own group.
// The constraints of a family lie together.
func joinFamilies(chance []solver.Chance, series [][]float64) (joined [][]float64) {
	var margins []float64
	var groups []int
	finish := func() {
		if margins != nil {
			joined = append(joined, dependence.Levelled(margins, groups))
		}
		margins, groups = nil, nil
	}
	for c, own := range series {
		if c > 0 && chance[c].Group != chance[c-1].Group {
			finish()
		}
		if !chance[c].Split {
			joined = append(joined, own)
			continue
		}
		if margins == nil {
			margins, groups = slices.Repeat([]float64{math.Inf(-1)}, len(own)), make([]int, len(own))
		}
		for row, margin := range own {
			if margin == solver.Outside {
				continue
			}
			if math.IsInf(margins[row], -1) { // with each = true, later conditions have the same groups again
				groups[row] = c
			}
			margins[row] = max(margins[row], margin)
		}
	}
	finish()
	return joined
}
