package pipeline

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/rowwise"
	"github.com/chancery-opt/chancery/internal/tabular"
)

// A dataset holds only what its problem reads. The rest of what its files say of each row, such as the date, is read on demand.

// A rereading returns a table with a dataset's rows, and at least the columns that are needed. It fails if needed returns nil.
type rereading func(ctx context.Context, needed func(schema) []bool) (*Table, error)

var errNothingNeeded = errors.New("no column is needed")

func (t *Table) reread(context.Context, func(schema) []bool) (*Table, error) { return t, nil }

// rereadFrom has the files read again when that is asked for. A pipe is read at once, as it will be gone.
func (d *Dataset) rereadFrom(ctx context.Context, parts []part, options Options) {
	const mostPipedValues = 1 << 24
	options.Progress = func(int, int) {}
	options.Missing = append(slices.Clip(options.Missing), tabular.NoMarks) // the columns that matter have been searched for them
	if d.Manifest != nil && d.Manifest.Recipe != nil {
		options.Dates = cmp.Or(options.Dates, d.Manifest.Recipe.Reading.Dates)
	}
	var tested []string // the columns for which rows were dropped
	if d.Dropped > 0 {
		tested = d.sourceColumns()
	}
	rows, name := d.Len(), d.name()
	d.reread = func(ctx context.Context, needed func(schema) []bool) (*Table, error) {
		t, err := readKeptRows(ctx, parts, options, needed, tested)
		if err == nil && t.rows != rows {
			err = fmt.Errorf("the other columns of %s cannot be matched with the rows that were read: prepare the data first", name)
		}
		return t, err
	}
	if !slices.ContainsFunc(parts, part.isPipe) {
		if len(parts) == 1 && !parts[0].inFolder {
			reading := fmt.Sprintf("%#v", []any{options.reading(), options.DropBadRows, options.Dates, options.Label, slices.Sorted(slices.Values(tested))})
			d.entryFor = func(request string) (string, error) { return options.Cache.entry(parts[0].path, request+reading) }
		}
		return
	}
	all, err := d.reread(ctx, func(s schema) []bool {
		if rows*(len(s.fields)+rowBytes(s.numbers())/8) > mostPipedValues {
			return nil
		}
		return slices.Repeat([]bool{true}, len(s.fields))
	})
	if errors.Is(err, errNothingNeeded) {
		err = fmt.Errorf("%s is too large to be read twice: save it to a file first", name)
	}
	d.reread = func(context.Context, func(schema) []bool) (*Table, error) { return all, err }
}

// sourceColumns are those of the files that the problem reads.
func (d *Dataset) sourceColumns() []string {
	return slices.Concat(slices.Collect(maps.Values(d.sources))...)
}

// readKeptRows leaves out the rows that lack a number in any of the tested columns.
func readKeptRows(ctx context.Context, parts []part, options Options, needed func(schema) []bool, tested []string) (*Table, error) {
	t, idle := new(Table), false
	t.styles = &styles{given: options.Dates, scan: t.scanCells}
	isTested := func(field tabular.Field) bool { return slices.Contains(tested, tabular.Clean(field.Name)) }
	withTested := func(s schema) []bool {
		kept := needed(s)
		idle = kept == nil
		kept = append(kept, make([]bool, len(s.fields)-len(kept))...)
		for c, field := range s.fields {
			kept[c] = kept[c] || isTested(field)
		}
		return kept
	}
	return t, (&flow{ctx: ctx}).readFiles(parts, options, withTested, func(s schema) (consumer, error) {
		if idle {
			return consumer{}, errNothingNeeded
		}
		out, err := t.collect(s)
		if tested == nil {
			return out, err
		}
		testing := s.with(slices.Clone(s.fields))
		for c, field := range s.fields {
			testing.fields[c].Text = field.Text || !isTested(field) // which is then passed over
		}
		return consumer{finish: out.finish, add: func(b batch) error {
			kept := s.newBatch()
			for row := range b.Len {
				if testing.lacking(b, row, func(float64) bool { return true }) < 0 {
					s.appendRows(&kept, b, row, row+1)
				}
			}
			return out.add(kept)
		}}, err
	})
}

func (d *Dataset) original(ctx context.Context, needed func(schema) []bool) (*Table, error) {
	if d.reread == nil {
		return d.Table(), nil
	}
	return d.reread(ctx, needed)
}

// named marks the column of a name, or all if there is none, so that an error can list them.
func named(name string) func(schema) []bool {
	return func(s schema) []bool {
		field, err := tabular.NewIndex(s.formulaFields(), nil).Find(name)
		needed := slices.Repeat([]bool{err != nil}, len(s.fields))
		if err == nil {
			needed[s.column(field)] = true
		}
		return needed
	}
}

// Evaluate returns, for each row, its cell in any column of the files, or else the value of a formula of those columns.
func (d *Dataset) Evaluate(ctx context.Context, formula string) (Series, error) {
	t, err := d.original(ctx, func(s schema) []bool {
		if s.hasColumn(formula) {
			return named(formula)(s)
		}
		return neededBy([]Step{{Where: formula}, {Columns: []string{}}})(s)
	})
	if err != nil {
		return Series{}, err
	}
	if t.hasColumn(formula) {
		return t.Column(formula)
	}
	evaluate, err := t.newFlow(ctx).evaluator(formula, t.schema, false)
	if err != nil {
		return Series{}, err
	}
	values, err := t.numbersBy(ctx, t.inputsOf(formula), evaluate)
	return Series{Name: formula, Numbers: values}, err
}

func (t *Table) newFlow(ctx context.Context) *flow {
	return &flow{ctx: ctx, unit: "row", styles: t.styles}
}

// numbersBy joins what evaluate gives for each batch.
func (t *Table) numbersBy(ctx context.Context, needed []bool, evaluate func(batch) ([]float64, error)) ([]float64, error) {
	all := make([]float64, 0, t.rows)
	err := t.stream(ctx, needed, func(schema) (consumer, error) {
		return consumer{finish: func() error { return nil }, add: func(b batch) error {
			values, err := evaluate(b)
			all = append(all, values...)
			return err
		}}, nil
	})
	return all, err
}

// Attributes returns what else is known of the rows: each part of their dates, named as in month(time), and the first
// hundred scalar columns of the files that the problem does not read.
func (d *Dataset) Attributes(ctx context.Context) ([]Series, error) {
	const mostColumns = 100
	used := tabular.Among(append(d.sourceColumns(), WeightColumn)...)
	others := func(s schema) (columns []int) {
		for c, field := range s.fields {
			isTime := c == 0 && s.clock != nil || s.clock.has(field.Name)
			if field.Size == 0 && field.Name != "" && !isTime && !used(field.Name) && len(columns) < mostColumns {
				columns = append(columns, c)
			}
		}
		return columns
	}
	t, err := d.original(ctx, func(s schema) []bool {
		if s.clock == nil && others(s) == nil {
			return nil
		}
		needed := make([]bool, len(s.fields))
		for _, c := range others(s) {
			needed[c] = true
		}
		return needed
	})
	if errors.Is(err, errNothingNeeded) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	all := t.calendarParts(ctx)
	for _, c := range others(t.schema) {
		own, err := t.series(c)
		if err != nil {
			return nil, err
		}
		all = append(all, own)
	}
	return all, nil
}

// calendarParts is nil if the rows have no dates that can be read.
func (t *Table) calendarParts(ctx context.Context) []Series {
	if t.clock == nil {
		return nil
	}
	read, err := t.newFlow(ctx).times(t.schema, 0)
	if err != nil {
		return nil
	}
	all := make([]Series, len(rowwise.DateParts))
	for i, part := range rowwise.DateParts {
		all[i] = Series{Name: fmt.Sprintf("%s(%s)", part, rowwise.Quoted(t.timeName())), Numbers: make([]float64, 0, t.rows)}
	}
	_, err = t.numbersBy(ctx, t.labelsOnly(), func(b batch) ([]float64, error) {
		for row := range b.Len {
			date, ok, err := read(b, row)
			if err != nil {
				return nil, err
			}
			for i, part := range rowwise.DateParts {
				all[i].Numbers = append(all[i].Numbers, partOfDate(part, date.Within(), ok))
			}
		}
		return nil, nil
	})
	if err != nil {
		return nil
	}
	return all
}

// partOfDate takes one of rowwise.DateParts. It is NaN unless the time is known.
func partOfDate(part string, t time.Time, known bool) float64 {
	switch {
	case !known:
		return math.NaN()
	case part == "year":
		return float64(t.Year())
	case part == "month":
		return float64(t.Month())
	case part == "day":
		return float64(t.Day())
	case part == "weekday":
		return float64((t.Weekday()+6)%7 + 1)
	}
	return float64(t.Hour())
}

// partReader returns what gives a part of the date in each row of a batch. That is NaN for an empty cell
// and, if the flow is lenient, for any other that is no date.
func (f *flow) partReader(s schema, c int, part string) (func(batch) ([]float64, error), error) {
	read, err := f.times(s, c)
	return func(b batch) ([]float64, error) {
		values := make([]float64, b.Len)
		if !s.fields[c].Text { // such as 20240131
			b.Texts = slices.Clone(b.Texts)
			b.Texts[c] = make([]string, b.Len)
			for row, v := range b.Values[c][:b.Len] {
				if !math.IsNaN(v) {
					b.Texts[c][row] = tabular.Spell(v)
				}
			}
		}
		for row := range values {
			date, ok, err := read(b, row)
			if cell := b.Texts[c][row]; err == nil && !ok && cell != "" && !f.lenient {
				err = fmt.Errorf("%.40q in the column %q is no date, so it has no %s", cell, s.fields[c].Name, part)
			}
			if err != nil {
				return nil, remedy.Errorf("%s: %w", f.place(schema{}, b, row), err)
			}
			values[row] = partOfDate(part, date.Within(), ok)
		}
		return values, nil
	}, err
}
