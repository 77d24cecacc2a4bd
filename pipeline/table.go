package pipeline

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sort"
	"sync"

	"github.com/chancery-opt/chancery/internal/mapped"
	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/solver"
)

// A Table is columns of numbers or text, whose rows may have labels. It never changes. Tables that
// are made from it share its columns, and those of an Arrow file stay mapped until the program ends.
type Table struct {
	schema
	name     string
	rows     int
	columns  []column
	files    []*mapped.File
	manifest *Manifest // while the rows are still those that it describes
	recipe   Recipe
	warnings []string
	lacking  string // a warning that ends when such rows are dropped
	styles   *styles
	// unweekly is the table before its rows were made weeks, which windows of a year cut in another way.
	unweekly *Table
	// examine looks for marks of missing values in a mapped file, which is put off so that the table shows at once.
	examine func() error
}

// A column is some rows of a stored one.
type column struct {
	tabular.Stored
	view *view
}

// A view is the stored rows that pick lists, or else those from an offset on.
type view struct {
	offset int
	pick   []int
}

func (v *view) row(i int) int {
	if v == nil {
		return i
	} else if v.pick != nil {
		return v.pick[i]
	}
	return v.offset + i
}

// piece returns the piece that holds a row, and the row's place in it.
func (c column) piece(row int) (piece, at int) {
	at = c.view.row(row)
	piece = sort.SearchInts(c.Ends, at+1)
	if piece > 0 {
		at -= c.Ends[piece-1]
	}
	return piece, at
}

func (c column) text(row int) string {
	piece, at := c.piece(row)
	return c.Texts[piece](at)
}

// numbers returns rows from to to-1, in place if they lie together.
func (c column) numbers(from, to, width int) (values []float64) {
	for row := from; row < to; {
		piece, at := c.piece(row)
		n := min(to-row, len(c.Numbers[piece])/width-at)
		if c.view != nil && c.view.pick != nil {
			n = 1
		}
		if run := c.Numbers[piece][at*width : (at+n)*width : (at+n)*width]; n == to-from {
			return run
		} else {
			values, row = append(slices.Grow(values, (to-row)*width), run...), row+n
		}
	}
	return values
}

func storedColumn(rows int, numbers []float64, texts []string, isText bool) column {
	if isText {
		return column{Stored: tabular.Stored{Ends: []int{rows}, Texts: []func(int) string{func(row int) string { return texts[row] }}}}
	}
	return column{Stored: tabular.Stored{Ends: []int{rows}, Numbers: [][]float64{numbers}}}
}

// A Series is a column for NewTable. It has Texts, or else Numbers, with Size of them in each row if it is a vector.
type Series struct {
	Name    string
	Numbers []float64
	Texts   []string
	Size    int
}

// NewTable copies the series. A first one of text labels the rows.
func NewTable(series ...Series) (*Table, error) {
	t, named, all := new(Table), map[string]bool{}, batch{}
	for c, s := range series {
		field := tabular.Field{Name: s.Name, Text: s.Texts != nil, Numeric: s.Texts == nil, Size: max(s.Size, 0)}
		rows := len(s.Texts) + len(s.Numbers)/field.Width()
		if c == 0 {
			t.rows, t.labelled = rows, field.Text
		}
		if rows != t.rows || len(s.Numbers)%field.Width() != 0 {
			return nil, fmt.Errorf("the column %q has %d rows, and %q has %d", s.Name, rows, series[0].Name, t.rows)
		} else if s.Name == "" || named[s.Name] {
			return nil, fmt.Errorf("each column needs a name of its own, and column %d has %q", c+1, s.Name)
		}
		t.fields, t.columns = append(t.fields, field), append(t.columns, storedColumn(rows, slices.Clone(s.Numbers), slices.Clone(s.Texts), field.Text))
		all.Values, all.Texts, named[s.Name] = append(all.Values, s.Numbers), append(all.Texts, s.Texts), true
	}
	all.Len = t.rows
	t.styles, t.clock = &styles{scan: t.scanCells}, clockOf(t.schema, all)
	return t, nil
}

// Len is the number of rows.
func (t *Table) Len() int { return t.rows }

// Names lists the columns.
func (t *Table) Names() (names []string) {
	for _, field := range t.fields {
		names = append(names, field.Name)
	}
	return names
}

// Labelled reports whether the first column labels the rows.
func (t *Table) Labelled() bool { return t.labelled }

// Warnings says what was left out of the rows, and what in them looks wrong.
func (t *Table) Warnings() []string {
	if t.lacking != "" {
		return append(slices.Clone(t.warnings), t.lacking)
	}
	return slices.Clone(t.warnings)
}

// WithWarnings returns the table with more of them.
func (t *Table) WithWarnings(warnings []string) *Table {
	next := *t
	next.warnings = slices.Concat(t.warnings, warnings)
	return &next
}

// Manifest says where the rows came from. It is nil for a table that was made from slices and not changed.
func (t *Table) Manifest() *Manifest {
	if t.manifest != nil {
		return new(*t.manifest)
	} else if t.recipe.Sources == nil && t.recipe.Steps == nil {
		return nil
	}
	return &Manifest{Version: formatVersion, Plan: Plan{Rows: t.rows}, Recipe: new(t.recipe)}
}

// guard reads the table, and fails if a file of it has been written to.
func (t *Table) guard(read func() error) (err error) {
	rewritten := func() bool { return slices.ContainsFunc(t.files, (*mapped.File).Rewritten) }
	if !rewritten() {
		err = parallel.Guard(read)
	}
	if rewritten() {
		return fmt.Errorf("%s has been written to since it was read: read it again", t.name)
	}
	return err
}

// Column returns a copy of a column. A missing number is NaN.
func (t *Table) Column(name string) (s Series, err error) {
	c, err := t.find(name)
	if err != nil {
		return s, err
	}
	return t.series(c)
}

// Columns returns copies of all columns.
func (t *Table) Columns() (all []Series, err error) {
	all = make([]Series, len(t.fields))
	for c := 0; c < len(all) && err == nil; c++ {
		all[c], err = t.series(c)
	}
	return all, err
}

func (t *Table) series(c int) (Series, error) {
	field := t.fields[c]
	s := Series{Name: field.Name, Size: field.Size}
	err := t.guard(func() error {
		if !field.Text {
			s.Numbers = append([]float64{}, t.columns[c].numbers(0, t.rows, field.Width())...)
			return nil
		}
		s.Texts = make([]string, t.rows)
		for row := range s.Texts {
			s.Texts[row] = t.columns[c].text(row)
		}
		return nil
	})
	return s, err
}

// stream passes the rows to a sink. It reads only the columns that are needed, if that is not nil.
func (t *Table) stream(ctx context.Context, needed []bool, into sink) error {
	out, err := into(t.schema)
	if err != nil {
		return err
	}
	return t.guard(func() error {
		for from, size := 0, t.batchRows(); from < t.rows; from += size {
			b := t.newBatch()
			for row := from; row < min(from+size, t.rows); row++ {
				b.Len, b.Lines = b.Len+1, append(b.Lines, row+1)
			}
			for c, field := range t.fields {
				if needed != nil && !needed[c] {
					b.Texts[c] = make([]string, b.Len)
				} else if !field.Text {
					b.Values[c] = t.columns[c].numbers(from, from+b.Len, field.Width())
				}
				for row := 0; field.Text && len(b.Texts[c]) < b.Len; row++ {
					b.Texts[c] = append(b.Texts[c], t.columns[c].text(from+row))
				}
			}
			if err := cmp.Or(out.add(b), ctx.Err()); err != nil {
				return err
			}
		}
		return out.finish()
	})
}

func (t *Table) scanCells(column string, visit func(string) error) error {
	c, err := t.find(column)
	if err != nil {
		return err
	}
	return t.guard(func() (err error) {
		for row := 0; row < t.rows && err == nil; row++ {
			err = visit(t.cell(c, row))
		}
		return err
	})
}

func (t *Table) cell(c, row int) string {
	if t.fields[c].Text {
		return t.columns[c].text(row)
	}
	return tabular.Spell(t.columns[c].numbers(row, row+1, t.fields[c].Width())[0])
}

// collect is a sink that puts the rows into the table.
func (t *Table) collect(s schema) (consumer, error) {
	t.schema, t.rows, t.columns, t.files = s, 0, make([]column, len(s.fields)), nil
	return consumer{finish: func() error { return nil }, add: func(b batch) error {
		t.rows += b.Len
		if float64(t.rows)*float64(rowBytes(s.numbers())) > maxInMemory {
			return errors.New("the table is too large to hold in memory: chancery prepare writes it to an Arrow file, which is mapped")
		}
		for c, field := range s.fields {
			own, all := storedColumn(t.rows, slices.Clone(b.Values[c]), slices.Clone(b.Texts[c]), field.Text), &t.columns[c]
			all.Ends, all.Numbers, all.Texts = append(all.Ends, t.rows), append(all.Numbers, own.Numbers...), append(all.Texts, own.Texts...)
		}
		return nil
	}}, nil
}

// Apply returns the table after the steps. Only those that reshape it copy its values.
func (t *Table) Apply(ctx context.Context, steps ...Step) (_ *Table, err error) {
	for _, step := range steps {
		if err := step.check(); err != nil {
			return nil, err
		}
		if isYearWindow(step) && t.unweekly != nil {
			t, err = t.inWeeksOfYears(ctx)
		}
		if err == nil {
			t, err = t.apply(ctx, step, false)
		}
		if err != nil {
			return nil, err
		}
	}
	return t, nil
}

// inWeeksOfYears repeats the steps since the rows were made weeks, as they run in a recipe that goes on to windows of a year.
func (t *Table) inWeeksOfYears(ctx context.Context) (again *Table, err error) {
	again = t.unweekly
	for _, step := range t.recipe.Steps[len(again.recipe.Steps):] {
		again, err = again.apply(ctx, step, true)
		if err != nil {
			return nil, err
		}
	}
	again.unweekly = nil
	return again, nil
}

func (t *Table) apply(ctx context.Context, step Step, yearly bool) (*Table, error) {
	next := *t
	f := &flow{ctx: ctx, recipe: t.recipe.then(step), warnings: slices.Clone(t.warnings), unit: "row", styles: t.styles, yearly: yearly}
	var err error
	if step.Rows == nil && step.Columns == nil && t.examine != nil {
		err = t.examine()
	}
	switch {
	case err != nil:
	case step.Rows != nil:
		from := min(step.Rows[0], t.rows)
		next.narrow(min(step.Rows[1], t.rows)-from, &view{offset: from})
	case step.Columns != nil || step.Numbers:
		var kept []int
		kept, err = t.match(step)
		next.fields, next.columns = pick(t.fields, kept), pick(t.columns, kept)
		if err == nil && t.losesClock(kept) {
			err = next.gatherClock(f, t)
		}
	case step.Where != "":
		err = next.where(f, step.Where)
	case step.With != "" && !t.clock.has(step.With):
		err = next.with(f, step)
	default:
		err = t.stream(ctx, nil, f.through([]Step{step}, next.collect))
	}
	if err != nil {
		return nil, err
	}
	next.manifest, next.recipe, next.warnings = nil, f.recipe, f.warnings
	if step.DropMissing {
		next.lacking = ""
	}
	if step.Per == "week" && t.unweekly == nil {
		next.unweekly = t
	}
	return &next, nil
}

// gatherClock gives a table that has only some columns of another the whole time of that one in its labels.
func (t *Table) gatherClock(f *flow, from *Table) error {
	labels := new(Table)
	err := from.stream(f.ctx, from.labelsOnly(), func(s schema) (consumer, error) { return f.gathered(s, []int{0}, labels.collect) })
	if err == nil {
		t.fields[0], t.columns[0], t.clock = labels.fields[0], labels.columns[0], labels.clock
	}
	return err
}

// narrow keeps so many rows, which a view picks among the present ones.
func (t *Table) narrow(rows int, by *view) {
	views := map[*view]*view{}
	t.rows, t.columns = rows, slices.Clone(t.columns)
	for c, own := range t.columns {
		if views[own.view] == nil && by.pick == nil && (own.view == nil || own.view.pick == nil) {
			views[own.view] = &view{offset: own.view.row(by.offset)}
		} else if views[own.view] == nil {
			views[own.view] = &view{pick: make([]int, rows)}
			for i := range rows {
				views[own.view].pick[i] = own.view.row(by.row(i))
			}
		}
		t.columns[c].view = views[own.view]
	}
}

// unlabelled is for a step that need not read the labels.
func (t *Table) unlabelled() schema { return schema{fields: t.fields, clock: t.clock} }

// inputsOf marks the columns that a formula reads, or is nil for all.
func (t *Table) inputsOf(formula string) []bool {
	return t.withClock(neededBy([]Step{{Where: formula}, {Columns: []string{}}})(t.unlabelled()))
}

func (t *Table) where(f *flow, text string) error {
	keep, done, err := f.condition(text, t.unlabelled())
	kept := []int{}
	if err == nil {
		err = t.stream(f.ctx, t.inputsOf(text), func(schema) (consumer, error) {
			return consumer{finish: func() error { done(); return nil }, add: func(b batch) error {
				for row := range b.Len {
					if ok, err := keep(b, row); err != nil {
						return err
					} else if ok {
						kept = append(kept, b.Lines[row]-1)
					}
				}
				return nil
			}}, nil
		})
	}
	t.narrow(len(kept), &view{pick: kept})
	return err
}

func (t *Table) with(f *flow, step Step) error {
	evaluate, err := f.evaluator(step.Formula, t.schema, false)
	if err != nil {
		return err
	}
	wider, at, err := t.withColumn(step.With)
	if err != nil {
		return err
	}
	all, err := t.numbersBy(f.ctx, t.inputsOf(step.Formula), evaluate)
	t.schema, t.columns = wider, append(slices.Clone(t.columns), column{})[:len(wider.fields)]
	t.columns[at] = storedColumn(t.rows, all, nil, false)
	return err
}

// Pick returns the rows with the given numbers, from 0. Its recipe cannot be repeated.
func (t *Table) Pick(rows []int) (*Table, error) {
	if at := slices.IndexFunc(rows, func(row int) bool { return row < 0 || row >= t.rows }); at >= 0 {
		return nil, fmt.Errorf("there is no row %d among %d", rows[at], t.rows)
	}
	next := *t
	next.narrow(len(rows), &view{pick: append([]int{}, rows...)})
	next.manifest, next.recipe.Sources = nil, []Source{{Manifest: t.Manifest()}}
	next.recipe.Steps, next.unweekly = nil, nil
	return &next, nil
}

// Save writes the table at full precision, in the format of the path's extension: .arrow and
// .parquet, which keep the manifest, or .csv, .tsv and .jsonl. The file appears only when it is whole.
func (t *Table) Save(ctx context.Context, path string) error {
	m := t.Manifest()
	if m != nil && m.Recipe != nil && keepsManifest(path) {
		recipe, err := t.recipe.storedBeside(path)
		if err != nil {
			return err
		}
		m = &Manifest{Version: formatVersion, Recipe: recipe}
	} else if m != nil {
		m.Hash, m.Shard = "", nil
	}
	_, err := save(path, 0, func() (*Manifest, error) { return m, nil }, func(into sink) error { return t.stream(ctx, nil, into) })
	return err
}

// Summary describes the columns, in one pass.
func (t *Table) Summary(ctx context.Context) (*Summary, error) {
	s := &Summary{Path: t.name, Rows: t.rows, Manifest: t.Manifest(), Warnings: t.Warnings()}
	var numeric []bool
	for _, field := range t.fields {
		s.Columns, numeric = append(s.Columns, ColumnSummary{Name: field.Name, Type: "text", Size: field.Size, Numeric: !field.Text}), append(numeric, !field.Text)
	}
	return s, t.stream(ctx, numeric, func(schema) (consumer, error) {
		return consumer{add: func(b batch) error {
			for _, c := range t.numericFields() {
				s.Columns[c].add(b.Values[c])
			}
			return nil
		}, finish: func() error {
			for _, c := range t.numericFields() {
				s.Columns[c].Type = "number"
				s.Columns[c].finish()
			}
			return nil
		}}, nil
	})
}

// Header lists the columns that a problem's patterns may match: all but the labels and the weights.
func (t *Table) Header() []string {
	names := append([]string{}, t.Names()...)
	if t.labelled {
		names = names[1:]
	}
	return slices.DeleteFunc(names, func(name string) bool { return name == WeightColumn })
}

// Dataset gives a problem its columns. They are not copied unless rows were picked, or a vector is made of several.
func (t *Table) Dataset(columns []solver.Column) (*Dataset, error) {
	d := &Dataset{Path: t.name, Manifest: t.Manifest(), warnings: slices.Clone(t.warnings), labels: t.labelsOf, borrowed: t.files}
	d.dating = sync.OnceValues(t.chronology)
	d.reread = t.reread
	if t.rows == 0 {
		return nil, errors.New("the table has no rows")
	} else if t.examine != nil {
		if err := t.examine(); err != nil {
			return nil, err
		}
	}
	b, err := bind(t.fields, d.Manifest.withWeights(columns))
	err = cmp.Or(t.manifest.checkKeys(columns), err)
	if err != nil {
		return nil, err
	}
	d.table.Columns, d.sources = b.columns, b.sources
	ends := []int{t.rows}
	for _, c := range b.fields {
		for _, end := range t.columns[c].Ends {
			if own := t.columns[c].view; (own == nil || own.pick == nil) && end > own.row(0) {
				ends = append(ends, min(end-own.row(0), t.rows))
			}
		}
	}
	err = t.guard(func() error {
		from := 0
		for _, to := range slices.Compact(slices.Sorted(slices.Values(ends))) {
			chunk := tabular.Chunk{Len: to - from}
			for _, c := range b.fields {
				values := t.numbersOf(c, from, to)
				if at := slices.IndexFunc(values, math.IsNaN); at >= 0 {
					return t.explain(c, from+at/t.fields[c].Width())
				}
				chunk.Values = append(chunk.Values, values)
			}
			block := solver.Block{Len: chunk.Len, Columns: chunk.Values}
			if !b.direct() {
				block = solver.NewBlock(b.columns, chunk.Len)
				b.copyRows(block, chunk, 0)
			}
			d.table.Blocks, from = append(d.table.Blocks, block), to
		}
		return nil
	})
	if err == nil {
		err = d.addDerived(context.Background(), columns, false)
	}
	if err != nil {
		return nil, err
	}
	d.warnOfCounters(columns)
	return d, nil
}

// numbersOf reads text as numbers too.
func (t *Table) numbersOf(c, from, to int) (values []float64) {
	if !t.fields[c].Text {
		return t.columns[c].numbers(from, to, t.fields[c].Width())
	}
	for row := from; row < to; row++ {
		values = append(values, tabular.TextFloat(t.columns[c].text(row)))
	}
	return values
}

func (t *Table) explain(c, row int) error {
	place := fmt.Sprint("row ", row+1)
	if t.labelled {
		place = fmt.Sprintf("%.60s (%s)", t.columns[0].text(row), place)
	}
	if t.fields[c].Text {
		return fmt.Errorf("%s has %.40q in the column %q, which is no number", place, t.columns[c].text(row), t.fields[c].Name)
	}
	return remedy.Errorf("%s has no number in the column %q (%s leaves such rows out)", place, t.fields[c].Name, remedy.DropBadRows)
}

func (t *Table) labelsOf(rows []int) (labels []string) {
	picked, err := t.Pick(rows)
	if err != nil {
		return nil
	}
	f := &flow{ctx: context.Background(), styles: t.styles}
	_ = picked.stream(f.ctx, t.labelsOnly(), func(s schema) (consumer, error) {
		spell, err := f.wholeLabels(s)
		return consumer{finish: func() error { return nil }, add: func(b batch) error {
			for row := range b.Len {
				labels = append(labels, spell(b, row))
			}
			return nil
		}}, err
	})
	return labels
}
