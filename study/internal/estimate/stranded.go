package estimate

import (
	"slices"

	"github.com/chancery-opt/chancery/study/internal/scan"
)

// Stranded counts the scenarios in which no recourse meets the constraints.
type Stranded struct {
	Count int           `json:"count"`
	First []StrandedRow `json:"first"`
}

// A StrandedRow is one of those, counted from 1, with the constraints that conflict in it.
type StrandedRow struct {
	Row   int      `json:"row"`
	Unmet []string `json:"unmet"`
}

// addStranded follows the batch's objective.
func (t *Tally) addStranded(s *scan.Scan, b *scan.Batch) {
	for _, one := range b.Stranded {
		if b.Weight(one.Row) > 0 {
			t.mergeStranded(&Stranded{Count: 1, First: []StrandedRow{{s.RowOf(b.First+one.Row) + 1, one.Unmet}}})
		}
	}
}

func (t *Tally) mergeStranded(other *Stranded) {
	const mostNamed = 5
	if other == nil {
		return
	}
	if t.Stranded == nil {
		t.Stranded = new(Stranded)
	}
	first := append(t.Stranded.First, other.First...)
	slices.SortFunc(first, func(a, b StrandedRow) int { return a.Row - b.Row })
	t.Stranded.Count += other.Count
	t.Stranded.First = first[:min(len(first), mostNamed)]
}
