package pipeline

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"sync"

	"github.com/chancery-opt/chancery/internal/atomicfile"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/rowwise"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/solver"
)

// A column with a Part is derived from cells that are no numbers: it is a part of their dates, or the codes of their text.

// addDerived gives the dataset those columns. A row that lacks one is an error, unless such rows are to be dropped.
func (d *Dataset) addDerived(ctx context.Context, columns []solver.Column, drop bool) error {
	var bad []int
	for _, column := range columns {
		if column.Part == "" || column.Use == solver.Nowhere {
			continue
		}
		values, err := d.cachedDerived(ctx, column, drop)
		if err != nil {
			return remedy.Errorf("%s: %w", d.name(), err)
		}
		for row, v := range values {
			if math.IsNaN(v) {
				bad = append(bad, row)
			}
		}
		if bad != nil && !drop {
			return remedy.Errorf("%s: row %d has no %s in the column %q, which %s needs (%s leaves such rows out)",
				d.name(), bad[0]+1, kindOfCell(column), column.From[0], column.Name, remedy.DropBadRows)
		}
		d.table.Columns = append(d.table.Columns, solver.Column{Name: column.Name})
		d.sources[column.Name] = column.From
		for i := range d.table.Blocks {
			b := &d.table.Blocks[i]
			b.Columns = append(slices.Clip(b.Columns), values[:b.Len:b.Len])
			values = values[b.Len:]
		}
	}
	if bad == nil {
		return nil
	}
	slices.Sort(bad)
	return d.dropRows(ctx, slices.Compact(bad))
}

func kindOfCell(column solver.Column) string {
	if column.Part == rowwise.Text {
		return "text"
	}
	return "date"
}

// dropRows leaves out rows, which are given in order, also from all that is read later.
func (d *Dataset) dropRows(ctx context.Context, bad []int) error {
	if len(bad) == d.Len() {
		return fmt.Errorf("%s has no rows left: all %d were dropped", d.name(), d.Dropped+len(bad))
	}
	d.Dropped += len(bad)
	var blocks []solver.Block
	var kept []int
	first := 0
	for _, b := range d.table.Blocks {
		for from := 0; from < b.Len; {
			to := b.Len
			if len(bad) > 0 && bad[0] < first+b.Len {
				to = bad[0] - first
				bad = bad[1:]
			}
			if from < to {
				blocks = append(blocks, b.Slice(from, to))
			}
			for row := from; row < to; row++ {
				kept = append(kept, first+row)
			}
			from = to + 1
		}
		first += b.Len
	}
	d.table.Blocks = blocks
	d.entryFor = nil
	if labels := d.labels; labels != nil {
		d.labels = func(rows []int) []string { return labels(pick(kept, rows)) }
	}
	all := d.reread
	reread := func(ctx context.Context, needed func(schema) []bool) (*Table, error) {
		t, err := all(ctx, needed)
		if err != nil {
			return nil, err
		}
		return t.Pick(kept)
	}
	d.reread = reread
	d.dating = sync.OnceValues(func() ([]int, error) {
		t, err := reread(context.WithoutCancel(ctx), schema.labelsOnly)
		if err != nil {
			return nil, err
		}
		return t.chronology()
	})
	return nil
}

// cachedDerived keeps the values beside the file's other converted columns, as reading dates takes far longer than a solve.
func (d *Dataset) cachedDerived(ctx context.Context, column solver.Column, lenient bool) ([]float64, error) {
	if d.entryFor == nil {
		return d.derived(ctx, column, lenient)
	}
	request := fmt.Sprintf("%q %q", column.Part, column.From)
	entry, err := d.entryFor(request)
	if err != nil {
		return nil, err
	}
	stored := &Dataset{table: solver.Table{Columns: []solver.Column{{Name: column.Name}}}}
	defer stored.Close()
	if stored.mapEntry(entry, 1, nil) == nil && stored.Len() == d.Len() {
		return stored.Column(column.Name)
	}
	values, err := d.derived(ctx, column, lenient)
	if now, _ := d.entryFor(request); err != nil || now != entry {
		return values, err
	}
	_ = atomicfile.Write(entry, func(file *os.File) error { // without it, the next command only reads the cells again
		note := conversion{}.padded(0)
		out, err := tabular.Binary.NewArrowWriter(file, fieldsOf(stored.table.Columns), conversionKey, note)
		if err != nil {
			return err
		}
		return errors.Join(out.Commit(0, tabular.Chunk{Len: len(values), Values: [][]float64{values}}), out.Finish(note))
	})
	return values, nil
}

// derived is NaN for an empty cell and, if lenient, for one that should be a date and is none.
func (d *Dataset) derived(ctx context.Context, column solver.Column, lenient bool) ([]float64, error) {
	known := column.Part == rowwise.Text || slices.Contains(rowwise.DateParts, column.Part)
	if len(column.From) != 1 || column.Size > 0 || !known {
		return nil, fmt.Errorf("%s must be one part of one column of dates", column.Name)
	}
	name := column.From[0]
	t, err := d.original(ctx, named(name))
	if err != nil {
		return nil, err
	}
	if column.Part == rowwise.Text {
		return t.codes(name)
	}
	field, err := tabular.NewIndex(t.formulaFields(), nil).Find(name)
	if err != nil {
		return nil, err
	}
	f := t.newFlow(ctx)
	f.lenient = lenient
	read, err := f.partReader(t.schema, t.column(field), column.Part)
	if err != nil {
		return nil, err
	}
	return t.numbersBy(ctx, t.withClock(named(name)(t.schema)), read)
}

func (t *Table) codes(name string) ([]float64, error) {
	cells, err := t.Column(name)
	if err != nil {
		return nil, err
	}
	if cells.Texts == nil {
		return nil, fmt.Errorf("the column %q holds numbers here, and the problem takes it for text", name)
	}
	codes := make([]float64, len(cells.Texts))
	for row, text := range cells.Texts {
		codes[row] = rowwise.Code(text)
	}
	return codes, nil
}
