package study

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"

	"github.com/chancery-opt/chancery/internal/joint"
	"github.com/chancery-opt/chancery/internal/mixture"
	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/importance"
)

const (
	// A risk is rare if its scenarios would allow fewer than fewFailures. From commonRisk up, weights gain too little.
	fewFailures = 100
	commonRisk  = 0.01
)

func isRare(risk float64, scenarios int) bool {
	return risk < commonRisk && risk*float64(scenarios) < fewFailures
}

// A failureSearch looks for the ways in which a model's rare chance constraints and events fail.
type failureSearch struct {
	model   withEvents
	chance  []solver.Chance // with the events
	shifter *pipeline.Shifter
	rare    []int // places in chance
	risks   []float64
	threads int
	moving  bool // see importance.Problem
}

// newFailureSearch returns nil if no risk is chosen. It wraps pipeline.ErrUnshiftable with the number of plain scenarios that would do.
func newFailureSearch(model solver.Model, chance []solver.Chance, chosen func(risk float64) bool, threads int) (*failureSearch, error) {
	s := &failureSearch{model: newWithEvents(model), threads: parallel.Threads(threads)}
	s.chance = s.model.after(chance)
	for c, own := range s.chance {
		if chosen(own.Risk) {
			s.rare = append(s.rare, c)
			s.risks = append(s.risks, own.Risk)
		}
	}
	if s.rare == nil {
		return nil, nil
	}
	err := parallel.Guard(func() error {
		sampler, err := pipeline.SamplerOf(model)
		if err == nil {
			s.shifter, err = pipeline.NewShifter(sampler)
		}
		return err
	})
	if errors.Is(err, pipeline.ErrUnshiftable) {
		least := slices.Min(s.risks)
		plain := int(math.Ceil(min(fewFailures/least, vec.MaxRows)))
		return nil, fmt.Errorf("a risk of %v calls for importance sampling, but %w: it takes %s plain scenarios to see %d failures",
			least, err, table.Count(plain), fewFailures)
	}
	if err != nil {
		return nil, err
	}
	return s, nil
}

// fit finds where the decisions x fail.
func (s *failureSearch) fit(ctx context.Context, x []float64, earlier *importance.Proposal, seed uint64) (*importance.Proposal, error) {
	problem := importance.Problem{Dimensions: s.shifter.Dimensions(), Risks: s.risks, Moving: s.moving, Threads: s.threads, Seed: seed}
	var sought []int // rows of g
	parts := 0
	for c, chance := range s.chance {
		at := slices.Index(s.rare, c)
		for range chance.Width() {
			if at >= 0 {
				problem.Chance = append(problem.Chance, at)
				sought = append(sought, parts)
			}
			parts++
		}
	}
	type scratch struct {
		block solver.Block
		space *scenario.Workspace
		draws pipeline.Draws
	}
	columns := s.model.Spec().Columns
	ungated := joint.Of(s.model.Model).Ungated
	byThread := make([]scratch, s.threads)
	problem.Margins = func(thread int, z mixture.Points, first int) (margins [][]float64) {
		own := &byThread[thread]
		if own.space == nil {
			own.block = solver.NewBlock(columns, importance.BlockRows)
			own.space = scenario.NewWorkspace(importance.BlockRows, parts)
		}
		b := own.block.Slice(0, len(z[0]))
		s.shifter.At(z, first, b, &own.draws)
		g := own.space.Parts(b.Len)
		s.model.Constraints(x, b, g)
		if ungated != nil {
			ungated(x, scenario.Block(b), g)
		}
		for _, row := range sought {
			margins = append(margins, g[row][:b.Len])
		}
		clearUndefined(margins, columns, b)
		return margins
	}
	random := sync.OnceValue(func() []bool { return s.randomParts(x, parts) })
	problem.Random = func(part int) bool { return random()[sought[part]] }
	return importance.Fit(ctx, problem, earlier)
}

// randomParts marks the rows of g that move with the columns, on values far beyond those of any scenario.
func (s *failureSearch) randomParts(x []float64, parts int) []bool {
	const rows, beyond = 64, 1000
	b := solver.NewBlock(s.model.Spec().Columns, rows)
	s.shifter.At(mixture.NewPoints(s.shifter.Dimensions(), rows), 0, b, new(pipeline.Draws))
	signs := rand.NewPCG(0, 0)
	for _, values := range b.Columns {
		for i, v := range values {
			values[i] = beyond * (math.Abs(v) + 1) * float64(int(signs.Uint64()%3)-1)
		}
		clear(values[:len(values)/rows]) // one scenario is all zeros
	}
	g := scenario.NewWorkspace(rows, parts).Parts(rows)
	err := parallel.Guard(func() error {
		s.model.Constraints(x, b, g)
		return nil
	})
	random := make([]bool, parts)
	for part, margins := range g {
		random[part] = err != nil || slices.Min(margins[:rows]) != slices.Max(margins[:rows])
	}
	return random
}

// unsettled names, for each constraint, the conditions that a proposal has not settled.
func (s *failureSearch) unsettled(proposal *importance.Proposal) map[int][]string {
	names := map[int][]string{}
	part := 0
	for _, c := range s.rare {
		chance := s.chance[c]
		for k := range chance.Width() {
			name := chance.Name
			if k < len(chance.Parts) {
				name = chance.Parts[k]
			}
			if slices.Contains(proposal.Unsettled, part) {
				names[c] = append(names[c], strconv.Quote(name))
			}
			part++
		}
	}
	return names
}

// clearUndefined sets the margins to −Inf where a law is not defined, as there is no scenario to fail there.
func clearUndefined(margins [][]float64, columns []solver.Column, b solver.Block) {
	for c, values := range b.Columns {
		first := vec.FirstNonFinite(values)
		for at := first; first >= 0 && at < len(values); at++ {
			if isFinite(values[at]) {
				continue
			}
			for _, own := range margins {
				own[at/columns[c].Width()] = math.Inf(-1)
			}
		}
	}
}

func isFinite(v float64) bool { return !math.IsNaN(v) && !math.IsInf(v, 0) }
