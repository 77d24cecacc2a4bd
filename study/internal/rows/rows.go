// Package rows is a set of stored scenarios together with what is known of them.
//
// [Of] is the one place that asks a source what it is. Every part of a set keeps
// the provenance of the whole, so no split can lose it.
package rows

import (
	"context"
	"errors"
	"slices"

	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// Provenance is where rows come from, and how they are known to depend on one another.
type Provenance struct {
	Path string
	// Sampled is the manifest of rows that were drawn from a problem's laws, and otherwise nil.
	Sampled *pipeline.Manifest
	// Importance names the column of weights, if the rows were drawn by importance sampling.
	Importance string
	// Overlap is the number of windows that share an observation. It is at most 1 if none do.
	Overlap int
	// Resampled is the number of rows that a bootstrap drew these from, or 0.
	Resampled int
	// Sources has, for each random variable that was read from a file, the file's columns.
	Sources  map[string][]string
	Warnings []string

	labels func(rows []int) []string
	dating func() (order []int, err error)
	files  *pipeline.Dataset // nil for any other source
}

// Observed tells rows from elsewhere, which may depend on one another, from sampled ones.
func (p Provenance) Observed() bool { return p.Sampled == nil && p.Importance == "" }

// Sampling is "" for observed rows, and for plain scenarios.
func (p Provenance) Sampling() pipeline.Sampling {
	if p.Sampled == nil {
		return ""
	}
	return p.Sampled.Sampling
}

// Gap is the number of rows to leave out between two stretches, so that they share no observation.
func (p Provenance) Gap() int { return max(p.Overlap-1, 0) }

// Labels returns the labels or dates of some rows of the whole, or nil if there are none.
func (p Provenance) Labels(rows []int) []string {
	if p.labels == nil {
		return nil
	}
	return p.labels(rows)
}

// ErrNoColumns is the error of Evaluate for a source that has only what its model reads.
var ErrNoColumns = errors.New("the rows have no other columns")

// Evaluate is that of a pipeline.Dataset, for all rows of the whole.
func (p Provenance) Evaluate(ctx context.Context, formula string) (pipeline.Series, error) {
	if p.files == nil {
		return pipeline.Series{}, ErrNoColumns
	}
	return p.files.Evaluate(ctx, formula)
}

// Attributes is that of a pipeline.Dataset, for all rows of the whole.
func (p Provenance) Attributes(ctx context.Context) ([]pipeline.Series, error) {
	if p.files == nil {
		return nil, nil
	}
	return p.files.Attributes(ctx)
}

// A Span is the rows From to To-1 of the whole.
type Span struct{ From, To int }

// A Set is some rows of a source, in some order. It reads them in place, and never changes.
type Set struct {
	Provenance
	whole solver.Source
	spans []Span
	size  int
}

// Of returns all rows of a source, or nil for none.
func Of(source solver.Source) *Set {
	if source == nil {
		return nil
	}
	if set, ok := source.(*Set); ok {
		return set
	}
	set := &Set{whole: source, spans: []Span{{0, source.Len()}}, size: source.Len()}
	if weighted, ok := source.(solver.Weighted); ok {
		set.Importance = weighted.Weights()
	}
	if dataset, ok := source.(*pipeline.Dataset); ok && dataset != nil {
		set.describe(dataset)
	}
	return set
}

func (p *Provenance) describe(dataset *pipeline.Dataset) {
	p.Path = dataset.Path
	p.Warnings = dataset.Warnings()
	p.files = dataset
	p.labels = dataset.Labels
	p.dating = dataset.Chronology
	p.Sources = dataset.Sources()
	delete(p.Sources, pipeline.WeightColumn)
	if manifest := dataset.Manifest; manifest.Sampled() {
		p.Sampled = manifest
	} else if manifest != nil {
		p.Overlap = manifest.Recipe.Overlap
		p.Resampled = manifest.Recipe.Resampled
	}
}

// with returns other rows of the same whole.
func (s *Set) with(spans []Span) *Set {
	part := &Set{Provenance: s.Provenance, whole: s.whole}
	for _, span := range spans {
		part.size += span.To - span.From
		if last := len(part.spans) - 1; last >= 0 && part.spans[last].To == span.From {
			part.spans[last].To = span.To
		} else {
			part.spans = append(part.spans, span)
		}
	}
	return part
}

// Whole returns all rows of the source.
func (s *Set) Whole() *Set { return s.with([]Span{{0, s.whole.Len()}}) }

// Spans lists the rows in their order.
func (s *Set) Spans() []Span { return slices.Clone(s.spans) }

// Len implements solver.Source.
func (s *Set) Len() int { return s.size }

// Weights implements solver.Weighted.
func (s *Set) Weights() string { return s.Importance }

// View implements solver.Source. An error about a value names its row in the whole.
func (s *Set) View(columns []solver.Column, use func([]solver.Block) error) error {
	if len(s.spans) == 1 && s.size == s.whole.Len() {
		return s.whole.View(columns, use)
	}
	return s.whole.View(columns, func(blocks []solver.Block) error {
		var pieces []solver.Block
		stored := scenario.NewRows(blocks)
		for _, span := range s.spans {
			for _, piece := range stored.Pieces(span.From, span.To) {
				pieces = append(pieces, solver.Block(piece))
			}
		}
		err := use(pieces)
		if bad, ok := errors.AsType[*solver.ValueError](err); ok {
			bad.Scenario = s.RowOf(bad.Scenario)
		}
		return err
	})
}

// RowOf is the row of the whole that stands at a position of the set.
func (s *Set) RowOf(position int) int {
	for _, span := range s.spans {
		if position < span.To-span.From {
			return span.From + position
		}
		position -= span.To - span.From
	}
	return -1
}
