package pipeline

import (
	"cmp"
	"context"
	"errors"
	"math"
	"os"
	"slices"

	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/solver"
)

// A Summary describes a file or a folder of shards.
type Summary struct {
	Path     string          `json:"path"`
	Format   string          `json:"format"`
	Files    int             `json:"files"`
	Bytes    int64           `json:"bytes"`
	Rows     int             `json:"rows"`
	Columns  []ColumnSummary `json:"columns"`
	Manifest *Manifest       `json:"manifest,omitempty"`
	// Verified says that there is a manifest, and that the values have its hash.
	Verified bool `json:"verified"`
	// Warnings include the first cell for which Open would refuse a column.
	Warnings []string `json:"warnings,omitempty"`
}

// A ColumnSummary is taken over all elements of a vector. Its statistics are
// those of the Count finite numbers; Missing counts the other cells.
type ColumnSummary struct {
	Name    string  `json:"name"`
	Type    string  `json:"type"`
	Size    int     `json:"size,omitempty"`
	Numeric bool    `json:"numeric"`
	Count   int     `json:"count"`
	Missing int     `json:"missing"`
	Min     float64 `json:"min"`
	Mean    float64 `json:"mean"`
	SD      float64 `json:"sd"`
	Max     float64 `json:"max"`
	// Vector is nil for a column of single numbers.
	Vector *VectorSummary `json:"vector,omitempty"`

	origin, sum, squares float64
}

func (c *ColumnSummary) add(values []float64) {
	for _, v := range values {
		c.addOne(v)
	}
	if c.Size == 0 {
		return
	}
	if c.Vector == nil {
		c.Vector = newVectorSummary(c.Name, c.Size)
	}
	c.Vector.add(values)
}

func (c *ColumnSummary) addOne(v float64) {
	if v-v != 0 {
		c.Missing++
		return
	}
	if c.Count == 0 {
		c.origin, c.Min, c.Max = v, v, v
	}
	if v < c.Min {
		c.Min = v
	} else if v > c.Max {
		c.Max = v
	}
	c.Count, c.sum, c.squares = c.Count+1, c.sum+(v-c.origin), c.squares+(v-c.origin)*(v-c.origin)
}

func (c *ColumnSummary) finish() {
	if c.Vector != nil {
		c.Vector.finish()
	}
	n := float64(max(c.Count, 1))
	c.Mean, c.SD = c.origin+c.sum/n, math.Sqrt(max(c.squares-c.sum*c.sum/n, 0)/max(n-1, 1))
	if c.SD-c.SD != 0 { // the squares overflowed, and JSON has no infinity
		c.Mean, c.SD = c.Min/2+c.Max/2, c.Max/2-c.Min/2
	}
}

// Inspect reads a whole file or folder as Open does, summarises its columns and checks its hash.
func Inspect(ctx context.Context, path string, options Options) (*Summary, error) {
	defer tabular.Forget(path)
	s := &Summary{Path: path, Verified: true}
	parts, err := partsOf(path, s.warn)
	if err != nil {
		return nil, err
	}
	var (
		files     []string
		manifests []*Manifest
	)
	for _, p := range parts {
		reading := options.tabular(ctx, p.warner(s.warn))
		reading.Describing = true
		err := p.use(reading, nil, func(r tabular.Reader) error {
			m, err := parseManifest(r.Metadata(manifestKey))
			if err != nil || p.inFolder && isEmpty(r) {
				return err
			}
			files, manifests = append(files, p.path), append(manifests, m)
			return s.add(ctx, r, m, p.warner(s.warn), options)
		})
		if err != nil && !(p.inFolder && tabular.IsEmpty(err)) {
			return nil, err
		}
		if local, err := tabular.Local(p.path); err == nil {
			if info, err := os.Stat(local); err == nil {
				s.Files, s.Bytes = s.Files+1, s.Bytes+info.Size()
			}
		}
	}
	for i := range s.Columns {
		s.Columns[i].finish()
	}
	if !parts[0].inFolder {
		s.Manifest = manifests[0]
	} else if s.Manifest, err = joinManifests(files, manifests); err != nil {
		return nil, err
	}
	s.Verified = s.Verified && len(files) > 0
	return s, nil
}

func (s *Summary) warn(warning string) { s.Warnings = addWarning(s.Warnings, warning) }

func (s *Summary) add(ctx context.Context, r tabular.Reader, m *Manifest, warn func(string), options Options) error {
	if err := tabular.Survey(r); err != nil {
		return err
	}
	var (
		numeric, places []int
		columns         []solver.Column
	)
	first := s.Columns == nil
	if !first && len(r.Fields()) != len(s.Columns) {
		return errColumnsDiffer
	}
	for i, f := range r.Fields() {
		if first {
			s.Format, s.Columns = r.Format(), append(s.Columns, ColumnSummary{Name: f.Name, Type: f.Type})
		}
		at := i
		if s.Columns[i].Name != f.Name {
			at = slices.IndexFunc(s.Columns, func(c ColumnSummary) bool { return c.Name == f.Name })
		}
		if at < 0 {
			return errColumnsDiffer
		} else if c := &s.Columns[at]; f.Numeric && !c.Numeric {
			c.Type, c.Size, c.Numeric, c.Missing = f.Type, f.Size, true, s.Rows*f.Width()
		} else if first {
			c.Size = f.Size
		}
		if s.Columns[at].Numeric {
			numeric, places, columns = append(numeric, i), append(places, at), append(columns, solver.Column{Name: f.Name, Size: f.Size})
		}
	}
	hash, finder, before, fault := newDigest(columns), newMarkFinder(r, numeric, options), s.Rows, error(nil)
	err := r.Read(numeric, nil, func(chunk tabular.Chunk) error {
		for i, values := range chunk.Values {
			s.Columns[places[i]].add(values)
		}
		hash.add(chunk.Values)
		finder.add(chunk, 0, chunk.Len, s.Rows-before)
		s.Rows, fault = s.Rows+chunk.Len, cmp.Or(fault, chunk.Fault)
		options.report(s.Rows, -1)
		return ctx.Err()
	})
	for _, refusal := range []error{fault, finder.conclude(warn)} {
		if refusal != nil {
			warn(refusal.Error())
		}
	}
	s.Verified = s.Verified && m != nil && m.Hash == hash.sum()
	return err
}

var errColumnsDiffer = errors.New("its columns differ from those of the files before it")
