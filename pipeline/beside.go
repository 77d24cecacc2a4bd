package pipeline

import (
	"context"
	"fmt"
	"slices"

	"github.com/chancery-opt/chancery/internal/atomicfile"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/suggest"
	"github.com/chancery-opt/chancery/solver"
)

// OpenBeside is OpenAll, but the named columns are drawn from their laws, once for each row, and kept in memory.
// The sampler finds the other columns in its block. The plan gives the seed and the stream.
func OpenBeside(ctx context.Context, paths []string, sampler Sampler, names []string, plan Plan, options Options) (*Dataset, error) {
	return drawBeside(ctx, func(observed []solver.Column) (*Dataset, error) { return OpenAll(ctx, paths, observed, options) }, sampler, names, plan)
}

// DatasetBeside is OpenBeside for the rows of a table.
func (t *Table) DatasetBeside(ctx context.Context, sampler Sampler, names []string, plan Plan) (*Dataset, error) {
	return drawBeside(ctx, t.Dataset, sampler, names, plan)
}

// Redraw returns the rows of a dataset from OpenBeside with its drawn columns drawn again, from another sampler's
// laws and the same random numbers. The result needs no closing, and can be used for as long as d is open.
func (d *Dataset) Redraw(ctx context.Context, sampler Sampler) (*Dataset, error) {
	if d.drawn == nil {
		return nil, fmt.Errorf("nothing was drawn beside %s", d.name())
	}
	return drawBeside(ctx, func([]solver.Column) (*Dataset, error) { return d.borrow(), nil }, sampler, d.drawn, d.drawPlan)
}

// borrow returns the same rows, without the duty to close their files.
func (d *Dataset) borrow() *Dataset {
	other := &Dataset{
		Path: d.Path, Manifest: d.Manifest, Dropped: d.Dropped,
		marked: d.marked, warnings: d.warnings, sources: d.sources, table: d.table, labels: d.labels, dating: d.dating,
		reread: d.reread, borrowed: slices.Clone(d.borrowed),
	}
	for _, file := range d.files {
		if !file.cached {
			other.borrowed = append(other.borrowed, file.File)
		}
	}
	return other
}

func drawBeside(ctx context.Context, open func([]solver.Column) (*Dataset, error), sampler Sampler, names []string, plan Plan) (*Dataset, error) {
	columns := sampler.Spec().Columns
	var all []string
	for _, c := range columns {
		all = append(all, c.Name)
	}
	for _, name := range names {
		if !slices.Contains(all, name) {
			return nil, remedy.Errorf("%s: the problem reads no such random variable%s", remedy.DrawOf(name).Mention(), suggest.OrList(name, all))
		}
	}
	drawn := func(c solver.Column) bool { return slices.Contains(names, c.Name) }
	observed := slices.Clone(columns)
	for c := range observed {
		if drawn(observed[c]) {
			observed[c].Use = solver.Nowhere
		}
	}
	if !slices.ContainsFunc(observed, func(c solver.Column) bool { return c.Use != solver.Nowhere }) {
		return nil, remedy.Errorf("%s leaves nothing to read from the data: leave out %s to draw all", remedy.Draw.Mention(), remedy.Data.Mention())
	}
	d, err := open(observed)
	if err != nil {
		return nil, err
	}
	fresh := slices.DeleteFunc(slices.Clone(columns), func(c solver.Column) bool { return !drawn(c) })
	if bytes := float64(d.Len()) * float64(rowBytes(fresh)); bytes > maxInMemory {
		d.Close()
		return nil, remedy.Errorf("what %s asks for takes %s, too much to draw into memory", remedy.Draw.Mention(), atomicfile.Size(bytes))
	}
	plan.Rows = d.Len()
	if d.Manifest.Weighted() {
		d.Close()
		return nil, remedy.Unsupported("%s has weighted rows, beside which nothing can be drawn", d.name())
	}
	var blocks []solver.Block
	err = d.View(observed, func(stored []solver.Block) error {
		step, first, draws := min(rowsIn(256<<10, columns), 512), 0, new(Draws)
		scratch := solver.NewBlock(columns, step)
		for _, b := range stored {
			own := solver.Block{Len: b.Len, Columns: make([][]float64, len(columns))}
			for from := 0; from < b.Len; from += step {
				read := b.Slice(from, min(from+step, b.Len))
				if err := read.Check(observed, first+from); err != nil {
					return err
				}
				part := scratch.Slice(0, read.Len)
				for c, values := range read.Columns {
					copy(part.Columns[c], values)
				}
				if err := fill(ctx, sampler, columns, plan, first+from, part, draws); err != nil {
					return err
				}
				for c, column := range columns {
					if drawn(column) {
						own.Columns[c] = append(own.Columns[c], part.Columns[c]...)
					}
				}
			}
			for c, values := range b.Columns {
				if values != nil {
					own.Columns[c] = values
				}
			}
			blocks, first = append(blocks, own), first+b.Len
		}
		return nil
	})
	if err != nil {
		d.Close()
		return nil, err
	}
	d.table = solver.Table{Columns: slices.Clone(columns), Blocks: blocks}
	d.drawn, d.drawPlan = names, plan
	if d.Manifest.Sampled() {
		d.Manifest = nil
	}
	return d, nil
}
