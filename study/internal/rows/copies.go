package rows

import (
	"context"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/chancery-opt/chancery/internal/dependence"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver"
)

// examinedValues of a row are enough to tell counts from measurements.
const examinedValues = 16

// Copies describes the rows that repeat earlier ones more often than chance explains.
type Copies struct {
	Examined, Count int
	First           int // the first one's row of the whole
	// Distinct is the examined rows without them.
	Distinct *Set
}

// Drawn reports whether a column was drawn from its law beside the columns of a file.
func (p Provenance) Drawn(column solver.Column) bool {
	return len(p.Sources) > 0 && p.Sources[column.Name] == nil
}

// observedColumns leaves out the drawn columns, in which a copy of a row would differ from it.
func (p Provenance) observedColumns(columns []solver.Column) []solver.Column {
	return slices.DeleteFunc(slices.Clone(columns), func(c solver.Column) bool {
		return c.Use == solver.Nowhere || p.Drawn(c)
	})
}

// appendRow appends the values of a row of a block.
func appendRow(values []float64, columns []solver.Column, b scenario.Block, row int) []float64 {
	for c, column := range columns {
		for _, v := range b.Columns[c][row*column.Width():][:column.Width()] {
			values = append(values, v+0) // −0 is 0
		}
	}
	return values
}

// eachRow gives the values of each row in turn, until ctx ends.
func eachRow(ctx context.Context, columns []solver.Column, blocks []solver.Block, visit func(values []float64)) error {
	const checkedEvery = 4096
	var values []float64
	for _, b := range blocks {
		for row := range b.Len {
			if row%checkedEvery == 0 && ctx.Err() != nil {
				return ctx.Err()
			}
			values = appendRow(values[:0], columns, scenario.Block(b), row)
			visit(values)
		}
	}
	return nil
}

// FindCopies compares the rows in the given columns.
func (s *Set) FindCopies(ctx context.Context, columns []solver.Column) (Copies, error) {
	found := Copies{Examined: s.size, Distinct: s}
	columns = s.observedColumns(columns)
	if len(columns) == 0 {
		return found, nil
	}
	var isCopy []bool
	hashes := make([]uint64, 0, s.size)
	err := s.View(columns, func(blocks []solver.Block) error {
		err := eachRow(ctx, columns, blocks, func(values []float64) {
			hashes = append(hashes, xxh3.Hash(vec.Bytes(values)))
		})
		if err != nil {
			return err
		}
		stored := scenario.NewRows(blocks)
		isCopy = dependence.Copies(hashes, func(row int) []float64 {
			values := appendRow(nil, columns, stored.Pieces(row, row+1)[0], 0)
			return values[:min(len(values), examinedValues)]
		})
		return nil
	})
	first := slices.Index(isCopy, true)
	if err != nil || first < 0 {
		return found, err
	}
	found.Distinct = s.Where(func(position int) bool { return !isCopy[position] })
	found.Count = s.size - found.Distinct.Len()
	found.First = s.RowOf(first)
	return found, nil
}
