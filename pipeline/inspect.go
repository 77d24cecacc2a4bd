package pipeline

import (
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

	origin, sum, squares float64
}

func (c *ColumnSummary) add(values []float64) {
	for _, v := range values {
		if v-v != 0 {
			c.Missing++
			continue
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
}

func (c *ColumnSummary) finish() {
	n := float64(max(c.Count, 1))
	c.Mean, c.SD = c.origin+c.sum/n, math.Sqrt(max(c.squares-c.sum*c.sum/n, 0)/max(n-1, 1))
	if c.SD-c.SD != 0 { // the squares overflowed, and JSON has no infinity
		c.Mean, c.SD = c.Min/2+c.Max/2, c.Max/2-c.Min/2
	}
}

// Inspect reads a whole file or folder, summarises its columns and checks its hash.
func Inspect(ctx context.Context, path string, options Options) (*Summary, error) {
	files, err := Files(path)
	if err != nil {
		return nil, err
	}
	s := &Summary{Path: path, Files: len(files), Verified: true}
	var manifests []*Manifest
	for _, file := range files {
		err := tabular.Use(file, options.tabular(), nil, func(r tabular.Reader) error {
			m, err := parseManifest(r.Metadata(manifestKey))
			if manifests = append(manifests, m); err != nil {
				return err
			}
			return s.add(ctx, r, m, options)
		})
		if err != nil {
			return nil, err
		}
		if info, err := os.Stat(file); err == nil {
			s.Bytes += info.Size()
		}
	}
	for i := range s.Columns {
		s.Columns[i].finish()
	}
	if s.Manifest = manifests[0]; files[0] != path {
		if s.Manifest, err = joinManifests(files, manifests); err != nil {
			return nil, err
		}
	}
	return s, nil
}

func (s *Summary) add(ctx context.Context, r tabular.Reader, m *Manifest, options Options) error {
	var (
		summaries []ColumnSummary
		numeric   []int
		columns   []solver.Column
	)
	for i, f := range r.Fields() {
		summaries = append(summaries, ColumnSummary{Name: f.Name, Type: f.Type, Size: f.Size, Numeric: f.Numeric})
		if f.Numeric {
			numeric, columns = append(numeric, i), append(columns, solver.Column{Name: f.Name, Size: f.Size})
		}
	}
	if s.Columns == nil {
		s.Format, s.Columns = r.Format(), summaries
	} else if !slices.EqualFunc(s.Columns, summaries, func(a, b ColumnSummary) bool { return a.Name == b.Name }) {
		return errors.New("its columns differ from those of the files before it")
	}
	hash := newDigest(columns)
	err := r.Numbers(numeric, func(chunk tabular.Chunk) error {
		for i, values := range chunk.Values {
			s.Columns[numeric[i]].add(values)
		}
		hash.add(chunk.Values)
		s.Rows += chunk.Len
		options.report(s.Rows, -1)
		return ctx.Err()
	})
	s.Verified = s.Verified && m != nil && m.Hash == hash.sum()
	return err
}
