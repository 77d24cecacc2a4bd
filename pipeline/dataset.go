package pipeline

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/zeebo/xxh3"

	"github.com/chancery-opt/chancery/internal/mapped"
	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver"
)

// A Dataset is a solver.Source of mapped files, or of scenarios drawn into memory.
type Dataset struct {
	Path     string
	Manifest *Manifest // nil for data from elsewhere
	Dropped  int       // see Options.DropBadRows and Options.Missing

	marked   int // of the dropped rows, those with a value that means missing
	warnings []string
	sources  map[string][]string
	table    solver.Table
	files    []datasetFile
	borrowed []*mapped.File // from a Table, which keeps them
	labels   func(rows []int) []string
	dating   func() ([]int, error)                // see Chronology
	reread   rereading                            // nil if the dataset is all that there is
	entryFor func(request string) (string, error) // names an entry of the cache for a dataset of one file; otherwise nil
	storing  <-chan error                         // see SampleAndOpen
	drawn    []string                             // beside the rows, by drawPlan
	drawPlan Plan
	mu       sync.RWMutex
	closed   bool
}

type datasetFile struct {
	*mapped.File
	cached bool // other processes touch and evict it, which does no harm
}

// Len is the number of scenarios.
func (d *Dataset) Len() int {
	if d == nil {
		return 0
	}
	return d.table.Len()
}

// Columns lists what the dataset holds.
func (d *Dataset) Columns() []solver.Column { return slices.Clone(d.table.Columns) }

// Sources returns, for each column, the names of the file's columns that it was read from, in order.
func (d *Dataset) Sources() map[string][]string { return maps.Clone(d.sources) }

// Warnings says what was left out of the files, and what in them looks wrong.
func (d *Dataset) Warnings() []string {
	var warnings []string
	dropped := func(n int, why string) {
		if n > 0 {
			warnings = append(warnings, fmt.Sprintf("%d of %d rows were dropped for %s, and row numbers count the rest", n, d.Dropped+d.Len(), why))
		}
	}
	dropped(d.Dropped-d.marked, "an empty or non-numeric cell")
	dropped(d.marked, "a value that means missing")
	return append(warnings, d.warnings...)
}

func (d *Dataset) warn(warning string) { d.warnings = addWarning(d.warnings, warning) }

// mostWarnings keeps a folder of a thousand parts from giving a thousand.
const mostWarnings = 8

func addWarning(warnings []string, warning string) []string {
	if len(warnings) == mostWarnings || slices.Contains(warnings, warning) {
		return warnings
	}
	return append(warnings, warning)
}

func (d *Dataset) name() string { return cmp.Or(tabular.Name(d.Path), "the dataset") }

func (d *Dataset) String() string { return fmt.Sprintf("%s: %d scenarios", d.name(), d.Len()) }

// View implements solver.Source. It fails if a file has changed since it was
// opened, or changes while use runs.
func (d *Dataset) View(columns []solver.Column, use func(blocks []solver.Block) error) error {
	if d == nil {
		return errors.New("the dataset is nil")
	}
	d.mu.RLock()
	defer d.mu.RUnlock()
	if d.closed {
		return fmt.Errorf("%s has been closed", d.name())
	}
	var err error
	bound := false
	if !d.changed() {
		err = parallel.Guard(func() error {
			return d.table.View(columns, func(blocks []solver.Block) error {
				bound = true
				return use(blocks)
			})
		})
	}
	switch {
	case d.changed():
		return fmt.Errorf("%s was cut or replaced while it was open: open it again", d.name())
	case err != nil && (!bound || errors.As(err, new(*solver.ValueError)) || errors.Is(err, parallel.ErrFault)):
		return fmt.Errorf("%s: %w", d.name(), err)
	}
	return err
}

func (d *Dataset) changed() bool {
	return slices.ContainsFunc(d.files, func(f datasetFile) bool { return f.Resized() || !f.cached && f.Changed() }) ||
		slices.ContainsFunc(d.borrowed, (*mapped.File).Rewritten)
}

// Close unmaps the files, once no View is running.
func (d *Dataset) Close() error {
	if d == nil {
		return nil
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	var errs []error
	for _, f := range d.files {
		errs = append(errs, f.Close())
	}
	if d.storing != nil {
		errs = append(errs, <-d.storing)
	}
	d.files, d.storing, d.closed = nil, nil, true
	return errors.Join(errs...)
}

// Column returns a copy of the named column, row by row.
func (d *Dataset) Column(name string) ([]float64, error) {
	column := solver.Column{Name: name}
	for _, c := range d.table.Columns {
		if c.Name == name {
			column.Size = c.Size
		}
	}
	var values []float64
	err := d.View([]solver.Column{column}, func(blocks []solver.Block) error {
		for _, b := range blocks {
			values = append(values, b.Columns[0]...)
		}
		return nil
	})
	return values, err
}

// Fingerprint recognises the same scenarios in any format, from their number
// and a few rows of the given columns. It is quick, and no checksum.
func Fingerprint(source solver.Source, columns []solver.Column) (string, error) {
	hash, n := xxh3.New(), source.Len()
	err := source.View(columns, func(blocks []solver.Block) error {
		start := 0
		for i := range min(n, 32) {
			row := i * n / min(n, 32)
			for row-start >= blocks[0].Len {
				start, blocks = start+blocks[0].Len, blocks[1:]
			}
			for _, values := range blocks[0].Slice(row-start, row-start+1).Columns {
				hash.Write(vec.Bytes(values))
			}
		}
		return nil
	})
	return fmt.Sprintf("%d:%016x", n, hash.Sum64()), err
}
