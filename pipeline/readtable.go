package pipeline

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"

	"github.com/chancery-opt/chancery/internal/mapped"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/internal/tabular"
)

// ReadTable reads all columns of files or folders, one after another. Arrow files are mapped, and others are read into memory.
// A cell that holds no number is NaN, and gets a warning. Any steps are applied as the rows are read.
func ReadTable(ctx context.Context, paths []string, options Options, steps ...Step) (*Table, error) {
	defer forget(paths)
	t, f := &Table{name: strings.Join(paths, ", ")}, &flow{ctx: ctx, recipe: Recipe{Reading: options.reading()}}
	parts, err := partsOfAll(paths, f.warn)
	if err != nil {
		return nil, err
	}
	if len(steps) > 0 {
		f.recipe.Steps, f.styles = steps, stylesOfFiles(ctx, parts, options)
		err = f.readFiles(parts, options, neededBy(steps), f.through(steps, f.noting(t.collect)))
	} else if err = t.mapFiles(f, parts, options); errors.Is(err, errNotMapped) {
		f.recipe = Recipe{Reading: options.reading()}
		err = f.readFiles(parts, options, nil, f.noting(t.collect))
	}
	if err != nil {
		return nil, err
	}
	t.recipe, t.warnings, t.lacking = f.recipe, f.warnings, f.lacking
	t.styles = &styles{given: options.Dates, scan: t.scanCells}
	var (
		files     []string
		manifests []*Manifest
	)
	for _, source := range t.recipe.Sources {
		files, manifests = append(files, source.Path), append(manifests, source.Manifest)
	}
	t.manifest = manifests[0]
	if len(parts) > 1 || parts[0].inFolder {
		t.manifest, err = joinManifests(files, manifests)
		if err != nil && len(paths) == 1 {
			return nil, err
		}
	}
	if t.manifest != nil && (t.manifest.Rows != t.rows || len(steps) > 0) { // another program may have changed the rows, and kept the metadata
		t.manifest = nil
	}
	if options.DropBadRows && len(steps) == 0 {
		return t.Apply(ctx, Step{DropMissing: true})
	}
	return t, nil
}

// noting warns of the cells that hold no number.
func (f *flow) noting(into sink) sink {
	return func(s schema) (consumer, error) {
		out, err := into(s)
		var (
			lacking roll
			first   error
		)
		return consumer{add: func(b batch) error {
			for row, whole := 0, isWhole(b); row < b.Len && !whole; row++ {
				if c := s.lacking(b, row, func(float64) bool { return true }); c >= 0 {
					lacking.add(func() string { return s.fields[c].Name + " at " + f.place(s, b, row).Text })
				}
			}
			if first == nil && f.fault != nil && !strings.HasSuffix(f.fault.Error(), "is empty") {
				first = f.fault
			}
			return out.add(b)
		}, finish: func() error {
			if lacking.count > 0 {
				f.lacking = fmt.Sprintf("a number is missing in %s: %s", table.CountOf(lacking.count, "row"), lacking)
			}
			if first != nil && lacking.count > 0 {
				f.lacking += " (" + first.Error() + ")"
			}
			return out.finish()
		}}, err
	}
}

var errNotMapped = errors.New("the file cannot be mapped")

// mapFiles returns errNotMapped unless all are Arrow files with the same columns.
func (t *Table) mapFiles(f *flow, parts []part, options Options) (err error) {
	defer func() {
		for i := 0; err != nil && i < len(t.files); i++ {
			t.files[i].Close()
		}
	}()
	for _, p := range parts {
		if head, _ := firstBytes(p.path, len("ARROW1")); head != "ARROW1" {
			return errNotMapped
		}
		err := p.use(options.tabular(f.ctx, p.warner(f.warn)), nil, func(r tabular.Reader) error {
			s, places, err := schemaOf(r, options)
			mapper, ok := r.(tabular.Mapper)
			if err != nil {
				return err
			} else if !ok || t.columns != nil && !slices.Equal(s.fields, t.fields) {
				return errNotMapped
			}
			var texts []int
			for i, field := range r.Fields() {
				if !field.Numeric {
					texts = append(texts, i)
				}
			}
			for c, field := range s.fields {
				if field.Text && field.Numeric {
					texts = append(texts, places[c])
				}
			}
			file, stored, err := mapper.Columns(texts)
			if file == nil {
				return cmp.Or(err, errNotMapped)
			}
			t.append(s, file, pick(stored, places))
			return f.addSource(p.path, r)
		})
		if err != nil {
			return err
		}
	}
	if f.recipe.Sources[0].Manifest == nil && !slices.Contains(options.Missing, tabular.NoMarks) {
		t.examine = sync.OnceValue(func() error { return t.findMarks(f.ctx) })
	}
	return nil
}

func firstBytes(path string, n int) (string, error) {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return "", err
	}
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	head := make([]byte, n)
	n, err = file.Read(head)
	return string(head[:n]), err
}

func (t *Table) append(s schema, file *mapped.File, stored []tabular.Stored) {
	if t.columns == nil {
		t.schema, t.columns = s, make([]column, len(stored))
	}
	before := t.rows
	for c, own := range stored {
		for _, end := range own.Ends {
			t.columns[c].Ends, t.rows = append(t.columns[c].Ends, before+end), before+end
		}
		t.columns[c].Numbers, t.columns[c].Texts = append(t.columns[c].Numbers, own.Numbers...), append(t.columns[c].Texts, own.Texts...)
	}
	t.files = append(t.files, file)
}

func (t *Table) findMarks(ctx context.Context) error {
	finder, numeric, needed := markFinderOf(pick(t.fields, t.numericFields())), t.numericFields(), make([]bool, len(t.fields))
	for _, c := range numeric {
		needed[c] = true
	}
	err := t.stream(context.WithoutCancel(ctx), needed, func(schema) (consumer, error) {
		return consumer{finish: func() error { return finder.conclude(func(string) {}) }, add: func(b batch) error {
			finder.add(tabular.Chunk{Values: pick(b.Values, numeric)}, 0, b.Len, b.Lines[0]-1)
			return nil
		}}, nil
	})
	if err != nil {
		return fmt.Errorf("%s: %w", t.name, err)
	}
	return nil
}

// Table returns the dataset's columns, in place. The dataset must stay open.
func (d *Dataset) Table() *Table {
	t := &Table{name: d.Path, manifest: d.Manifest, warnings: d.Warnings(), columns: make([]column, len(d.table.Columns))}
	if d.Manifest != nil {
		t.recipe.Sources = []Source{{Manifest: d.Manifest}}
		t.recipe.inherit(d.Manifest)
	}
	for _, field := range fieldsOf(d.table.Columns) {
		field.Numeric = true
		t.fields = append(t.fields, field)
	}
	for _, b := range d.table.Blocks {
		t.rows += b.Len
		for c := range t.columns {
			t.columns[c].Ends, t.columns[c].Numbers = append(t.columns[c].Ends, t.rows), append(t.columns[c].Numbers, b.Columns[c])
		}
	}
	t.styles = &styles{scan: t.scanCells}
	return t
}

// labelReader returns what reads the labels of some rows from files. A large text file is not read again for them.
func labelReader(ctx context.Context, parts []part, options Options) func(rows []int) []string {
	const largestText = 16 << 20
	size := int64(0)
	for _, p := range parts {
		info, err := os.Stat(p.path)
		if err != nil || !info.Mode().IsRegular() {
			return nil
		} else if !isColumnar(p.path) {
			size += info.Size()
		}
	}
	options.Progress = func(int, int) {}
	if size > largestText {
		return nil
	}
	none := func(s schema) []bool { return make([]bool, len(s.fields)) }
	return func(rows []int) []string {
		f := &flow{ctx: context.WithoutCancel(ctx)}
		f.styles = stylesOfFiles(f.ctx, parts, options)
		labels, first, last := make([]string, len(rows)), 0, slices.Max(rows)
		err := f.readFiles(parts, options, none, func(s schema) (consumer, error) {
			spell, err := f.wholeLabels(s)
			return consumer{finish: func() error { return nil }, add: func(b batch) error {
				for i, row := range rows {
					if row >= first && row < first+b.Len {
						labels[i] = spell(b, row-first)
					}
				}
				first += b.Len
				if first > last {
					return errSettled
				}
				return nil
			}}, err
		})
		if !errors.Is(err, errSettled) {
			return nil
		}
		return labels
	}
}

// Labels returns the labels or dates of some rows, counted from 0. It is nil if there are none.
func (d *Dataset) Labels(rows []int) []string {
	if d == nil || d.labels == nil || len(rows) == 0 {
		return nil
	}
	return d.labels(rows)
}
