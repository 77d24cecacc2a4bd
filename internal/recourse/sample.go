package recourse

import (
	"context"
	"math/rand/v2"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/solver"
)

// A sample is scenarios that are gone through again and again. They stay in their source. They are cut into groups, each
// of which gives a cut, and the groups are dealt to lanes. Both depend on the problem and the number of scenarios alone.
type sample struct {
	*Problem
	library *highs.Library
	threads int
	rows    *scenario.Rows
	weights []float64 // nil if all count alike
	total   float64

	groups int
	lanes  []*lane
	// starts has each scenario's last basis, where those are worth keeping and fit in memory.
	starts    []highs.Basis
	checked   bool
	evaluated *int // counts the scenarios of all passes
}

func (s *sample) withRows(rows *scenario.Rows, weights []float64) *sample {
	const (
		// More groups make fewer passes and a larger master, which a few decisions do not repay.
		leastGroups, mostGroups, groupsPerDecision = 8, 128, 3
		mostLanes                                  = 32
		mostStartBytes                             = 256 << 20
	)
	own := &sample{Problem: s.Problem, library: s.library, threads: s.threads, rows: rows, weights: weights, evaluated: s.evaluated}
	n := rows.Len()
	own.total = float64(n)
	if weights != nil {
		own.total = weighted.Total(weights)
	}
	own.groups = min(max(groupsPerDecision*s.first, leastGroups), mostGroups, n)
	lanes := min(2*((n-1)/s.BatchRows()/2+1), mostLanes, n)
	own.groups = max(own.groups, lanes)
	own.lanes = make([]*lane, lanes)
	if !s.plain.keepsBases && s.Effort() == LargeLP && n*(len(s.plain.rows)+len(s.plain.columns)) <= mostStartBytes {
		own.starts = make([]highs.Basis, n)
	}
	return own
}

func (s *sample) close() {
	for _, l := range s.lanes {
		if l != nil {
			l.close()
		}
	}
}

func (s *sample) len() int { return s.rows.Len() }

// share is a scenario's part of the weight.
func (s *sample) share(i int) float64 { return s.weight(i) / s.total }

func (s *sample) weight(i int) float64 {
	if s.weights == nil {
		return 1
	}
	return s.weights[i]
}

func (s *sample) start(i int) *highs.Basis {
	if s.starts == nil {
		return nil
	}
	return &s.starts[i]
}

// spread returns the places of about so many scenarios that have weight, from all over the sample.
func (s *sample) spread(size int) (places []int) {
	var all []int
	for i := 0; s.weights != nil && i < s.len(); i++ {
		if s.weights[i] > 0 {
			all = append(all, i)
		}
	}
	n := s.len()
	if all != nil {
		n = len(all)
	}
	for _, i := range scenario.Stratified(n, min(size, n), 1, rand.New(rand.NewPCG(1, 1))) {
		if all != nil {
			i = all[i]
		}
		places = append(places, i)
	}
	return places
}

// part is a sample of the scenarios at some places. The caller closes it.
func (s *sample) part(places []int) *sample {
	var weights []float64
	for _, i := range places {
		if s.weights != nil {
			weights = append(weights, s.weights[i])
		}
	}
	return s.withRows(s.rows.Pick(append([]int(nil), places...)), weights)
}

// pass visits each scenario that has weight, with its lane at x. The scenarios of a group come in order, on one thread.
func (s *sample) pass(ctx context.Context, x []float64, relaxed bool, visit func(l *lane, group, i int)) error {
	*s.evaluated += s.len()
	err := parallel.For(ctx, len(s.lanes), s.threads, func(_, k int) error {
		if s.lanes[k] == nil {
			s.lanes[k] = s.newLane(ctx, s.library)
		}
		l := s.lanes[k]
		l.ctx, l.relaxed = ctx, relaxed
		l.moveTo(x)
		for group := k * s.groups / len(s.lanes); group < (k+1)*s.groups/len(s.lanes); group++ {
			from, to := group*s.len()/s.groups, (group+1)*s.len()/s.groups
			if err := s.read(l, from, to, func(i int) { visit(l, group, i) }); err != nil {
				return err
			}
		}
		return nil
	})
	s.checked = s.checked || err == nil
	return err
}

// inOrder visits each scenario that has weight, for its factors alone.
func (s *sample) inOrder(ctx context.Context, visit func(factors []float64, i int)) error {
	l := s.newLane(ctx, s.library)
	return s.read(l, 0, s.len(), func(i int) { visit(l.factors, i) })
}

func (s *sample) read(l *lane, from, to int, visit func(i int)) error {
	widths := make(scenario.Widths, len(s.Spec.Columns))
	for c, column := range s.Spec.Columns {
		if column.Use != solver.Nowhere {
			widths[c] = column.Width()
		}
	}
	var view scenario.View
	for step := s.BatchRows(); from < to; from += step {
		if err := l.ctx.Err(); err != nil {
			return err
		}
		b := solver.Block(s.rows.Read(&view, widths, from, min(from+step, to)))
		if err := s.check(b, from); err != nil {
			return err
		}
		l.each(b, func(i int) int { return s.rows.Scenario(from + i) }, func(i int) {
			if s.share(from+i) > 0 {
				visit(from + i)
			}
		})
	}
	return nil
}

func (s *sample) check(b solver.Block, from int) error {
	if s.checked {
		return nil
	}
	err := b.Check(s.Spec.Columns, from)
	if bad, ok := err.(*solver.ValueError); ok {
		bad.Scenario = s.rows.Scenario(bad.Scenario)
	}
	return err
}
