package pipeline

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"

	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/solver"
)

// Open gives access to the columns of a file, of a folder of files, or of standard
// input if the path is "-". nil means all that hold numbers. Columns are found by
// name, and a vector p is one list column or the columns p[0], p[1] and so on.
//
// Plain float64 columns of an Arrow file are mapped as they lie. Anything else
// is converted once, streaming, into the cache.
func Open(ctx context.Context, path string, columns []solver.Column, options Options) (*Dataset, error) {
	return OpenAll(ctx, []string{path}, columns, options)
}

// OpenAll is Open for the rows of several files or folders, one after another.
func OpenAll(ctx context.Context, paths []string, columns []solver.Column, options Options) (*Dataset, error) {
	d := &Dataset{Path: strings.Join(paths, ", ")}
	err := d.open(ctx, paths, columns, options)
	forget(paths)
	if err == nil && d.Len() == 0 {
		if err = fmt.Errorf("%s has no rows", d.name()); d.Dropped > 0 {
			err = fmt.Errorf("%s has no rows left: all %d were dropped", d.name(), d.Dropped)
		}
	}
	if err == nil {
		err = d.addDerived(ctx, columns, options.DropBadRows)
	}
	if err != nil {
		d.Close()
		return nil, err
	}
	d.warnOfCounters(columns)
	return d, nil
}

func (d *Dataset) open(ctx context.Context, paths []string, columns []solver.Column, options Options) error {
	parts, err := partsOfAll(paths, d.warn)
	if err != nil {
		return err
	}
	var (
		files     []string
		manifests []*Manifest
	)
	for _, p := range parts {
		own := &Dataset{Path: p.path}
		pool := &askedPool{pool: p.pool, reading: options.tabular(ctx, nil)}
		reading := options.tabular(ctx, own.warn)
		reading.Pooled = pool.ask
		err := p.use(reading, wanted(columns), func(r tabular.Reader) error { return own.read(ctx, r, columns, options, pool) })
		d.files = append(d.files, own.files...)
		if len(parts) > 1 && (errors.Is(err, errNoRows) || p.inFolder && tabular.IsEmpty(err)) {
			continue
		} else if err != nil {
			return err
		}
		if own.Manifest != nil && own.Manifest.Rows != own.Len()+own.Dropped && own.Manifest.Recipe == nil && own.Manifest.Mixture == nil {
			own.Manifest = nil // another program changed the rows and kept the metadata
		}
		if d.sources == nil {
			d.table.Columns, d.sources = own.table.Columns, own.sources
		}
		if columns == nil {
			columns = own.table.Columns
		}
		for _, warning := range own.warnings {
			p.warner(d.warn)(warning)
		}
		d.table.Blocks, d.Dropped, d.marked = append(d.table.Blocks, own.table.Blocks...), d.Dropped+own.Dropped, d.marked+own.marked
		files, manifests = append(files, p.path), append(manifests, own.Manifest)
	}
	if len(paths) == 1 && parts[0].inFolder {
		d.Manifest, err = joinManifests(files, manifests)
	} else if len(paths) == 1 {
		d.Manifest = manifests[0]
	}
	if d.Manifest == nil && err == nil {
		d.Manifest, err = joinRecipes(files, manifests, d.Len())
	}
	if d.Dropped == 0 && !d.Manifest.Sampled() {
		d.labels = labelReader(ctx, parts, options)
	}
	if err == nil && !d.Manifest.Sampled() {
		d.readDatesFrom(ctx, parts, options)
	}
	if err == nil {
		d.rereadFrom(ctx, parts, options)
	}
	if err == nil && d.Dropped > 0 && !d.Manifest.Sampled() {
		d.labels = labelsOfKept(context.WithoutCancel(ctx), d.reread)
	}
	return err
}

// labelsOfKept is for a dataset that lacks some rows of its files. Rows whose labels cannot be read go by their numbers.
func labelsOfKept(ctx context.Context, reread rereading) func(rows []int) []string {
	kept := sync.OnceValues(func() (*Table, error) { return reread(ctx, schema.labelsOnly) })
	return func(rows []int) []string {
		t, err := kept()
		if err != nil {
			return nil
		}
		return t.labelsOf(rows)
	}
}

var errNoRows = errors.New("it has no rows")

// read takes the columns of one file.
func (d *Dataset) read(ctx context.Context, r tabular.Reader, columns []solver.Column, options Options, pool *askedPool) (err error) {
	if d.Manifest, err = parseManifest(r.Metadata(manifestKey)); err != nil {
		return err
	} else if err := d.Manifest.checkKeys(columns); err != nil {
		return err
	}
	b, err := bindReader(r, d.Manifest.withWeights(columns), d.warn)
	if err != nil && d.Manifest.Sampled() {
		return fmt.Errorf("%w (it was drawn for %s)", err, d.Manifest.describe())
	} else if err != nil && isEmpty(r) {
		return fmt.Errorf("%w, and %w", errNoRows, err)
	} else if err != nil {
		return err
	}
	d.table.Columns, d.sources = b.columns, b.sources
	if len(b.columns) == 0 { // the problem reads nothing, so only the number of rows matters
		return r.Read(nil, nil, func(chunk tabular.Chunk) error {
			d.table.Blocks = append(d.table.Blocks, solver.Block{Len: chunk.Len})
			return ctx.Err()
		})
	}
	if arrow, ok := r.(tabular.Mapper); ok && b.direct() && !options.DropBadRows {
		if err := d.mapInPlace(arrow, b.fields, false); err != nil {
			return err
		} else if d.files != nil {
			finder, before := newMarkFinder(r, b.fields, options), 0
			for _, block := range d.table.Blocks {
				finder.add(chunkOf(block), 0, block.Len, before)
				before += block.Len
			}
			return finder.conclude(d.warn)
		}
	}
	return d.mapConverted(ctx, r, b, options, pool)
}

// isEmpty reports whether a table has no rows. The columns of such a table often lack their types.
func isEmpty(r tabular.Reader) bool {
	return r.Read(nil, nil, func(tabular.Chunk) error { return errors.New("it has a row") }) == nil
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

// ReadManifest returns the manifest of a file that Sample or Prepare wrote, or of a whole folder of shards.
func ReadManifest(path string) (m *Manifest, err error) {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return readShardManifests(path)
	}
	defer tabular.Forget(path)
	err = tabular.Use(path, tabular.Options{}, nil, func(r tabular.Reader) error {
		if m, err = parseManifest(r.Metadata(manifestKey)); m == nil && err == nil {
			err = errors.New("there is no manifest: Chancery did not sample or prepare this file, or another program has rewritten it")
		}
		return err
	})
	return m, err
}

// warnOfCounters finds, among the columns that a pattern matched, those that number or date the rows.
func (d *Dataset) warnOfCounters(columns []solver.Column) {
	for _, c := range columns {
		at := slices.IndexFunc(d.table.Columns, func(own solver.Column) bool { return own.Name == c.Name })
		if c.Pattern == "" || at < 0 || len(d.sources[c.Name]) != c.Size {
			continue
		}
		for j, name := range d.sources[c.Name] {
			if values := firstValues(d.table.Blocks, at, j, c.Size); isCounter(values) {
				d.warn(fmt.Sprintf("the pattern %q matched the column %q, which looks like a row counter or a date (%.0f, %.0f, %.0f, …): if it is one, narrow the pattern or list the columns",
					c.Pattern, name, values[0], values[1], values[2]))
			}
		}
	}
}

func firstValues(blocks []solver.Block, column, element, width int) (values []float64) {
	const enough = 100
	for _, b := range blocks {
		for i := range min(b.Len, enough-len(values)) {
			values = append(values, b.Columns[column][i*width+element])
		}
	}
	return values
}

// isCounter recognises whole numbers that step by 1, or that go one way for longer than chance allows.
func isCounter(values []float64) bool {
	const longRun = 8 // 1 in 20,160 orders of eight values is sorted
	rises, falls, steps := 0, 0, 0
	for i := 1; i < len(values) && values[i] == float64(int64(values[i])); i++ {
		if values[i] > values[i-1] {
			rises++
		} else if values[i] < values[i-1] {
			falls++
		}
		if values[i] == values[i-1]+1 {
			steps++
		}
	}
	n := len(values)
	return n >= 3 && steps == n-1 || n >= longRun && max(rises, falls) == n-1
}
