package study

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/quasi"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/importance"
)

// Weighting is what importance sampling adds to a Level.
type Weighting struct {
	// Effective is the number of equally weighted failures that would give the rate as well.
	Effective float64 `json:"effective_sample_size"`
	// Reliability is the number of deviations beyond which a normal law has the rate. It is 0 if nothing failed.
	Reliability float64 `json:"reliability_index"`
	// Trusted is false if the rate rests on a few heavy scenarios.
	Trusted bool `json:"trusted"`
}

const (
	// weightedRows estimate a rate to about 1%, unless the user asks for a number.
	weightedRows = 200_000
	// At least one weighted row in plainRows is drawn as plain ones are.
	plainRows = 10
	// A rate is trusted if its failures are worth leastEffective equal ones, and none has more than heaviestShare of their weight.
	leastEffective = 100
	heaviestShare  = 0.03
	normal95       = 1.959964
)

// seeks reports whether fresh scenarios are to be drawn where a constraint fails. Below a risk of 1 in 1,000, it takes more than fewFailures to tell a rate within a tenth.
func (s *scan) seeks(risk float64) bool {
	return s.data == nil && s.spec.Weights == "" && s.sampling != pipeline.Plain &&
		(isRare(risk, s.asked) || 10*risk < commonRisk && isRare(risk, s.asked/10) || s.sampling == pipeline.Importance && risk <= commonRisk)
}

// spare shortens the plain pass if nothing would come of it.
func (s *scan) spare(chance []solver.Chance) {
	if len(chance) == 0 || !s.spec.Objective.Fixed || statisticsOf(s.model) != nil || slices.ContainsFunc(chance, func(c solver.Chance) bool { return !s.seeks(c.Risk) }) {
		return
	} else if _, err := newSeeker(s.model, []float64{chance[0].Risk}, s.seeks, 1); err == nil {
		s.plan.Rows = min(s.plan.Rows, cellRows)
	}
}

// A weightedModel has the weights as its last column.
type weightedModel struct {
	solver.Model
	sampler pipeline.Sampler // nil for stored scenarios
}

func (m weightedModel) Spec() solver.Spec {
	spec := m.Model.Spec()
	spec.Columns, spec.Weights = append(slices.Clip(spec.Columns), solver.Column{Name: pipeline.WeightColumn}), pipeline.WeightColumn
	return spec
}

func withoutWeights(b solver.Block) solver.Block {
	return solver.Block{Len: b.Len, Columns: b.Columns[:len(b.Columns)-1]}
}

func (m weightedModel) Sample(d *pipeline.Draws, b solver.Block) { m.sampler.Sample(d, b) }

func (m weightedModel) Objective(x []float64, b solver.Block, f []float64) {
	m.Model.Objective(x, withoutWeights(b), f)
}

func (m weightedModel) Constraints(x []float64, b solver.Block, g [][]float64) {
	m.Model.Constraints(x, withoutWeights(b), g)
}

func isWeighted(data solver.Source) bool {
	w, ok := data.(solver.Weighted)
	return ok && w.Weights() != ""
}

func (s scan) weighted(sampler pipeline.Sampler) *scan {
	chance := s.spec.Chance
	s.model = weightedModel{s.model, sampler}
	s.spec = s.model.Spec()
	s.spec.Chance = chance
	return &s
}

// toward returns a scan of fresh scenarios that are drawn where any of the decisions fail, and the constraints
// that it is for. It is nil if none is rare, and then there may be a warning.
func (s *scan) toward(ctx context.Context, risks []float64, decisions ...[]float64) (_ *scan, rare []int, warning string, err error) {
	seeker, err := newSeeker(s.model, risks, s.seeks, s.threads)
	if errors.Is(err, pipeline.ErrUnshiftable) && s.sampling != pipeline.Importance {
		return nil, nil, err.Error(), nil
	} else if seeker == nil {
		return nil, nil, "", err
	}
	all := pipeline.Mixture{Dimensions: seeker.shifter.Dimensions()}
	for i, x := range decisions {
		proposal, err := seeker.fit(ctx, x, nil, quasi.Key(s.plan.Seed, uint64(s.plan.Stream), uint64(i), 0))
		if err != nil {
			return nil, nil, "", err
		}
		for _, c := range proposal.Mixture().Components {
			c.Share /= float64(len(decisions))
			all.Components = append(all.Components, c)
		}
	}
	sampler, err := seeker.shifter.Sampler(all)
	own := s.weighted(sampler)
	own.plan.Rows, own.plan.Sampling = cmp.Or(s.given, weightedRows), pipeline.Importance
	return own, seeker.rare, "", err
}

// failingWeights are sums over the scenarios in which something fails.
type failingWeights struct {
	count                  int
	sum, squares, heaviest float64
}

func (f *failingWeights) add(margins, weights []float64) {
	for i, w := range weights {
		if !(margins[i] <= 0 && margins[i] >= -math.MaxFloat64) && w > 0 {
			f.merge(failingWeights{1, w, float64(w * w), w})
		}
	}
}

func (f *failingWeights) merge(other failingWeights) {
	*f = failingWeights{f.count + other.count, f.sum + other.sum, f.squares + other.squares, max(f.heaviest, other.heaviest)}
}

// seek replaces the levels of the rare constraints with those on fresh weighted scenarios.
func (s *scan) seek(ctx context.Context, x []float64, v *Validation) error {
	var risks []float64
	for _, level := range v.Chance {
		risks = append(risks, level.Risk)
	}
	own, rare, warning, err := s.toward(ctx, risks, x)
	if warning != "" {
		v.Warnings = append(v.Warnings, warning)
	}
	if own == nil || err != nil {
		return err
	} else if s.plan.Rows < s.asked {
		v.Scenarios = own.len()
	}
	v.Notes = append(v.Notes, "Rare failures were counted on fresh scenarios drawn by importance sampling, so their intervals are approximate.")
	return own.weighRare(ctx, x, v, rare)
}

// weighStored is for a dataset that was drawn by importance sampling.
func (s *scan) weighStored(ctx context.Context, x []float64, v *Validation) error {
	notes, all := v.Notes, make([]int, len(v.Chance))
	for c := range all {
		all[c] = c
	}
	if err := s.weigh(ctx, x, v); err != nil {
		return err
	}
	v.Notes = append(notes, "The scenarios were drawn by importance sampling, so the intervals are approximate, and hold only for decisions that fail where those were drawn.")
	return s.weighRare(ctx, x, v, all)
}

// weighRare sets some levels from a scan whose last column has the weights. Cells are added in order.
func (s *scan) weighRare(ctx context.Context, x []float64, v *Validation, rare []int) error {
	type cell struct {
		total  float64
		chance [][]failingWeights // a constraint's own, and then those of its parts
	}
	cells := make([]cell, s.cells())
	err := s.walk(ctx, 0, s.cells(), 1, func(_ int, w *worker, row int, b solver.Block) error {
		own, weights := &cells[row/cellRows], b.Columns[len(b.Columns)-1]
		for _, weight := range weights {
			own.total += weight
		}
		w.constraints(s.model, x, b, func(c int, z []float64, parts [][]float64) {
			if len(own.chance) == c {
				own.chance = append(own.chance, make([]failingWeights, 1+len(v.Chance[c].Parts)))
			}
			own.chance[c][0].add(z, weights)
			for k := range v.Chance[c].Parts {
				own.chance[c][1+k].add(parts[k], weights)
			}
		})
		return nil
	})
	for i := 0; i < len(rare) && err == nil; i++ {
		level := &v.Chance[rare[i]]
		sums, total := make([]failingWeights, 1+len(level.Parts)), 0.0
		for _, own := range cells {
			total += own.total
			for k := range sums {
				sums[k].merge(own.chance[rare[i]][k])
			}
		}
		if s.data == nil { // whose weights have a mean of exactly 1
			total = float64(s.len())
		}
		for k := range level.Parts {
			level.Parts[k].Failures, level.Parts[k].Rate = sums[1+k].count, sums[1+k].sum/total
		}
		if warning := level.setWeighted(sums[0], total, s.len()); warning != "" {
			v.Warnings = append(v.Warnings, warning)
		}
	}
	return err
}

// setWeighted takes the interval on the scale of logarithms, where the estimate is nearer to normal.
func (l *Level) setWeighted(f failingWeights, total float64, rows int) (warning string) {
	l.Scenarios, l.Failures, l.Rate, l.Weighting = rows, f.count, min(f.sum/total, 1), new(Weighting)
	if f.count == 0 {
		l.Lower, l.Upper = Interval(0, max(rows/plainRows, 1), 0.95)
		return fmt.Sprintf("no failure of %q was found, even far out in the tails: it may be impossible, but the interval rests on the plain scenarios alone", l.Name)
	}
	l.Effective, l.Reliability = f.sum*f.sum/f.squares, importance.Index(min(l.Rate, 1-0x1p-53))
	factor := math.Exp(normal95 * math.Sqrt(max(1/l.Effective-1/float64(rows), 0)))
	l.Lower, l.Upper = l.Rate/factor, min(l.Rate*factor, 1)
	if l.Trusted = l.Effective >= leastEffective && f.heaviest <= heaviestShare*f.sum; l.Trusted {
		return ""
	}
	return fmt.Sprintf("the weights cannot be trusted for %q: its failures are worth %s equal ones, and the heaviest has %s of their weight, so the true failure level may lie outside the interval",
		l.Name, table.Digits(l.Effective, 2), table.Percent(f.heaviest/f.sum))
}

// guaranteeRare tightens the risks by what the weighted estimates may miss, and tests the one candidate on scenarios of its own.
func (r *runner) guaranteeRare(ctx context.Context, solution *Solution) error {
	const margin = 2.5 // standard errors of one estimate, for two of them to differ by
	z, plain := importance.Index(1-r.Confidence), *solution
	measure := func(s *Solution, stream pipeline.Stream) (errors []float64, err error) {
		own := *r.test
		own.plan.Stream = stream
		for c := range s.Chance {
			s.Chance[c].Risk = plain.Chance[c].Risk
		}
		if err = own.validate(ctx, s); err != nil {
			return nil, err
		}
		for _, level := range s.Validation.Chance {
			errors = append(errors, math.Log(level.Upper/max(level.Rate, math.SmallestNonzeroFloat64))/normal95)
		}
		return errors, nil
	}
	errors, err := measure(&plain, pipeline.Calibration)
	if err != nil {
		return err
	}
	settings := r.Solver
	settings.Risk, settings.Risks, settings.Progress, settings.Start = 0, map[string]float64{}, nil, plain.X()
	for c, count := range plain.Chance {
		const mostError = 0.5
		aim := count.Risk * math.Exp(-(z+margin)*min(errors[c], mostError))
		if settings.Risks[count.Name] = aim; count.Rate > 0 && plain.Validation.Chance[c].Rate > count.Rate {
			settings.Risks[count.Name] = aim * count.Rate / plain.Validation.Chance[c].Rate
		}
	}
	candidate, err := Solve(ctx, r.test.model, r.train, settings)
	if err = cmp.Or(err, ctx.Err()); err == nil {
		errors, err = measure(candidate, pipeline.Certification)
	}
	if err != nil {
		return err
	}
	t := &tightener{runner: &runner{test: r.test.weighted(nil)}, plain: &plain}
	g := &Guarantee{Confidence: r.Confidence, Approximate: true, Plain: plain.Objective, Cost: t.cost(candidate), Certified: t.unmet(candidate) == ""}
	for c, level := range candidate.Validation.Chance {
		own := Certificate{Count: level.Count, TrainingRisk: settings.Risks[level.Name], Bound: min(level.Rate*math.Exp(z*errors[c]), 1)}
		if level.Weighting == nil {
			own.Bound = upperBound(level.Failures, level.Scenarios, 1-r.Confidence)
		} else if level.Failures == 0 {
			own.Bound = level.Upper
		}
		g.Chance, g.Certified = append(g.Chance, own), g.Certified && own.Bound <= level.Risk && (level.Weighting == nil || level.Trusted)
	}
	*solution = *candidate
	solution.Guarantee, solution.Validation, solution.Notes = g, nil, plain.Notes
	if solution.Epochs, solution.Seconds = solution.Epochs+plain.Epochs, solution.Seconds+plain.Seconds; !g.Certified {
		solution.Status, solution.Message = solver.Stopped, fmt.Sprintf("No decisions could be certified with %s confidence: the weighted scenarios do not show that every risk is within its limit.", table.Level(r.Confidence))
	}
	return nil
}
