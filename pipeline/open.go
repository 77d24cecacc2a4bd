package pipeline

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/solver"
)

// Open gives access to the columns of a file, or of a folder of shards. nil
// means all that hold numbers. Columns are found by name, and a vector p is one
// list column or the columns p[0], p[1] and so on.
//
// Plain float64 columns of an Arrow file are mapped as they lie. Anything else
// is converted once, streaming, into the cache.
func Open(ctx context.Context, path string, columns []solver.Column, options Options) (*Dataset, error) {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return openShards(ctx, path, columns, options)
	}
	d := &Dataset{Path: path}
	err := tabular.Use(path, options.tabular(), wanted(columns), func(r tabular.Reader) (err error) {
		if d.Manifest, err = parseManifest(r.Metadata(manifestKey)); err != nil {
			return err
		}
		b, err := bind(r.Fields(), columns)
		if err != nil {
			if d.Manifest != nil {
				err = fmt.Errorf("%w (it was drawn for %s)", err, d.Manifest.describe())
			}
			return err
		}
		d.table.Columns = b.columns
		if arrow, ok := r.(tabular.Mapper); ok && b.direct() && !options.DropBadRows {
			if err := d.mapInPlace(arrow, b.fields, false); err != nil || d.files != nil {
				return err
			}
		}
		return d.mapConverted(ctx, r, b, options)
	})
	if err == nil && d.Len() == 0 {
		if err = fmt.Errorf("%s has no rows", path); d.Dropped > 0 {
			err = fmt.Errorf("%s has no rows left: all %d were dropped", path, d.Dropped)
		}
	}
	if err != nil {
		d.Close()
		return nil, err
	}
	if d.Manifest != nil && d.Manifest.Rows != d.Len()+d.Dropped {
		d.Manifest = nil // another program changed the rows and kept the metadata
	}
	return d, nil
}

func (o Origin) describe() string {
	if len(o.Constants) == 0 {
		return fmt.Sprintf("%q", o.Model)
	}
	return fmt.Sprintf("%q with %s", o.Model, fmt.Sprint(o.Constants)[len("map"):])
}

func (d *Dataset) mapInPlace(r tabular.Mapper, fields []int, cached bool) error {
	file, chunks, err := r.InPlace(fields)
	if file != nil {
		d.files = []datasetFile{{file, cached}}
	}
	for _, chunk := range chunks {
		d.table.Blocks = append(d.table.Blocks, solver.Block{Len: chunk.Len, Columns: chunk.Values})
	}
	return err
}

// Header returns the names of a file's columns. wanted, which may be nil, helps
// to tell the header from the titles above it.
func Header(path string, wanted func(name string) bool, options Options) (names []string, err error) {
	if path, err = firstShard(path); err != nil {
		return nil, err
	}
	err = tabular.Use(path, options.tabular(), wanted, func(r tabular.Reader) error {
		for _, f := range r.Fields() {
			names = append(names, tabular.Clean(f.Name))
		}
		return nil
	})
	return names, err
}

// ReadManifest returns the manifest of a file that Sample wrote, or of a whole folder of shards.
func ReadManifest(path string) (m *Manifest, err error) {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return readShardManifests(path)
	}
	err = tabular.Use(path, tabular.Options{}, nil, func(r tabular.Reader) error {
		if m, err = parseManifest(r.Metadata(manifestKey)); m == nil && err == nil {
			err = errors.New("there is no manifest: Chancery did not sample this file, or another program has rewritten it")
		}
		return err
	})
	return m, err
}

func flatName(c solver.Column, j int) string { return fmt.Sprintf("%s[%d]", c.Name, j) }

func requested(columns []solver.Column) []string {
	var names []string
	for _, c := range columns {
		if names = append(names, c.From...); c.From == nil && c.Use != solver.Nowhere {
			names = append(names, c.Name, flatName(c, 0))
		}
	}
	return names
}

func wanted(columns []solver.Column) func(string) bool {
	if columns == nil {
		return nil
	}
	return tabular.Among(requested(columns)...)
}

// A binding says which fields of a file make up each column.
type binding struct {
	columns []solver.Column
	fields  []int // of all columns, end to end
	counts  []int // of fields in each column
	all     []tabular.Field
}

func (b *binding) direct() bool { return len(b.fields) == len(b.columns) }

func bind(fields []tabular.Field, columns []solver.Column) (*binding, error) {
	if columns == nil {
		for _, f := range fields {
			if f.Numeric && f.Name != "" {
				columns = append(columns, solver.Column{Name: f.Name, Size: f.Size})
			}
		}
	}
	b, index := &binding{all: fields}, tabular.NewIndex(fields, requested(columns))
	for _, c := range columns {
		if c.Use == solver.Nowhere {
			continue
		}
		names, width := sourceNames(c, index), 0
		for _, name := range names {
			f, err := index.Find(name)
			if err != nil {
				return nil, err
			}
			b.fields, width = append(b.fields, f), width+fields[f].Width()
		}
		if width != c.Width() {
			return nil, fmt.Errorf("column %q has %d values a row, and the problem needs %d", c.Name, width, c.Width())
		}
		b.columns, b.counts = append(b.columns, solver.Column{Name: c.Name, Size: c.Size}), append(b.counts, len(names))
	}
	if len(b.columns) == 0 {
		return nil, errors.New("there is no column of numbers to read")
	}
	return b, nil
}

func sourceNames(c solver.Column, index *tabular.Index) []string {
	if c.From != nil && !slices.ContainsFunc(c.From, index.Has) && index.Has(c.Name) {
		return []string{c.Name}
	} else if c.From != nil {
		return c.From
	}
	if c.Size == 0 || index.Has(c.Name) || !index.Has(flatName(c, 0)) && !index.Has(flatName(c, 1)) {
		return []string{c.Name}
	}
	var names []string
	for j := 0; j < c.Size || index.Has(flatName(c, j)); j++ { // one too many is an error too
		names = append(names, flatName(c, j))
	}
	return names
}
