package recourse

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/internal/live"
	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/solver"
)

var (
	errTimeLimit = errors.New("the time limit is reached")
	errEpochs    = errors.New("the limit on epochs is reached")
)

// Solve is called by solver.Solve, which adds the decisions x and the constraints' gains to the result, and checks them. weights may be nil.
func (p *Problem) Solve(ctx context.Context, blocks []scenario.Block, weights []float64, settings solver.Settings) (x, gains []float64, _ *solver.Result, err error) {
	if method := cmp.Or(settings.Method, solver.Auto); method != solver.Auto && method != solver.Linear {
		return nil, nil, nil, remedy.Unsupported("recourse is beyond the method %s: use %s", method, solver.Auto)
	}
	chance, err := settings.Chance(p.Spec)
	if err != nil {
		return nil, nil, nil, err
	}
	all, err := p.newSample(blocks, weights, settings.Threads)
	if err != nil {
		return nil, nil, nil, err
	}
	defer all.close()
	r := &solver.Result{Scenarios: all.len(), Engine: all.library.Name(), Chance: []solver.Count{}}
	s := &search{sample: all, settings: settings, gap: cmp.Or(settings.Gap, all.usualGap()), bound: math.Inf(-1)}
	for _, c := range chance {
		s.risks = append(s.risks, c.Risk)
		r.Chance = append(r.Chance, solver.Count{Name: c.Name, Group: c.Group, Risk: c.Risk, Scenarios: all.len()})
	}
	began := time.Now()
	cut, err := s.runWithin(ctx, r)
	if errors.Is(err, errUnbounded) {
		r.Status, r.Termination = solver.Unbounded, solver.Converged
		r.Message = "The recourse improves the objective without end: a bound or a constraint is missing."
		return s.lastTried()[:p.first], nil, r, nil
	}
	if err != nil {
		return nil, nil, nil, err
	}
	o, err := s.final(context.WithoutCancel(ctx), all)
	if err != nil {
		return nil, nil, nil, err
	}
	s.describe(r, all, o)
	s.conclude(r, o, cut)
	r.Epochs = float64(*all.evaluated) / float64(all.len())
	r.Seconds = time.Since(began).Seconds()
	r.Timing.Other = r.Seconds
	return o.x, s.gains, r, nil
}

func (p *Problem) newSample(blocks []scenario.Block, weights []float64, threads int) (*sample, error) {
	library, err := findEngine()
	if err != nil {
		return nil, err
	}
	blocks = slices.Clone(blocks)
	for i := range blocks { // weights may follow the model's own columns
		blocks[i].Columns = blocks[i].Columns[:len(p.Spec.Columns)]
	}
	s := &sample{Problem: p, library: library, threads: parallel.Threads(threads), evaluated: new(int)}
	return s.withRows(scenario.NewRows(blocks), weights), nil
}

// usualGap is exact where passes are cheap, or where weights suggest that the scenarios are all that there are.
func (s *sample) usualGap() float64 {
	const (
		cheapPass  = 300_000 // coefficients
		sampledGap = 1e-4    // is far below the error of a sample
	)
	if s.Effort() == Lookup || s.weights != nil || s.len()*s.plain.size <= cheapPass {
		return 10 * exactGap
	}
	return sampledGap
}

// runWithin keeps to the limits of the settings, and fills in the history. It returns the limit that cut it short, if any did.
func (s *search) runWithin(ctx context.Context, r *solver.Result) (cut, err error) {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	if s.settings.TimeLimit > 0 {
		var release context.CancelFunc
		ctx, release = context.WithTimeoutCause(ctx, s.settings.TimeLimit, errTimeLimit)
		defer release()
	}
	began, sign := time.Now(), s.sign
	s.record = func(cost float64, scenarios int) {
		step := solver.Step{Epoch: float64(*s.evaluated) / float64(s.len()), Seconds: time.Since(began).Seconds(), Scenarios: scenarios, Objective: sign * cost}
		r.History = append(r.History, step)
		if s.settings.Progress != nil {
			s.settings.Progress(step)
		} else {
			live.Show(step.String)
		}
		if s.settings.MaxEpochs > 0 && step.Epoch >= s.settings.MaxEpochs {
			stop(errEpochs)
		}
	}
	start := s.settings.Start
	if start == nil && s.settings.Warm != nil {
		start = s.settings.Warm.X()
	}
	if s.Spec.Objective.Measure == solver.CVaR {
		mean, err := s.asMean()
		if err != nil {
			return nil, err
		}
		own := *s.sample
		own.Problem = mean
		s.sample, start = own.withRows(s.rows, s.weights), nil
		defer s.sample.close()
	}
	err = parallel.Guard(func() error { return s.run(ctx, start) })
	if ctx.Err() != nil && (errors.Is(err, ctx.Err()) || err == nil && !s.isSettled()) {
		return context.Cause(ctx), nil
	}
	return nil, err
}

func (s *search) lastTried() []float64 {
	if s.latest == nil {
		return s.decisionsOf(make([]float64, s.first), true)
	}
	return s.decisionsOf(s.latest, true)
}

// final is the outcome to report, for the problem as it was asked.
func (s *search) final(ctx context.Context, all *sample) (*outcome, error) {
	isRestated := s.sample != all
	if s.best != nil && !isRestated {
		return s.best, nil
	}
	x := s.lastTried()
	if s.best != nil {
		x = s.best.x
	}
	o, err := all.assess(ctx, x[:all.first])
	if err != nil || !isRestated {
		return o, err
	}
	tail, _ := weighted.New(o.costs, all.weights).CVaR(all.Spec.Objective.Level)
	o.cost = all.sureCost(o.x) + tail
	return o, nil
}

func (s *search) describe(r *solver.Result, all *sample, o *outcome) {
	r.Objective = all.sign*o.cost + 0
	for c, misses := range o.misses {
		r.Chance[c].Failures, r.Chance[c].Rate = all.failing(misses)
		if s.prices != nil && s.best != nil {
			r.Chance[c].Price = solver.Price{Value: all.sign*s.prices[c].Value + 0, Known: s.prices[c].Known}
		}
	}
	means := o.means
	for _, d := range all.Spec.Recourse {
		size := max(d.Size, 1)
		r.Recourse = append(r.Recourse, solver.Choice{Name: d.Name, Values: means[:size:size], Scalar: d.Size == 0, Columns: d.Columns})
		means = means[size:]
	}
	if s.proved == highs.Optimal && !math.IsInf(s.bound, 0) {
		r.Bound = new(all.sign*s.bound + 0)
	}
}

// conclude sets the status. cut is the limit that ended the search, or nil.
func (s *search) conclude(r *solver.Result, o *outcome, cut error) {
	holds := o.stranded == nil && s.meetsRisks(o.misses) && s.Spec.Broken(s.padded(o.x)) == ""
	r.Status, r.Termination = solver.Solved, solver.Converged
	if s.stalled || !holds && s.proved == highs.Optimal {
		r.Termination = solver.Stalled
	}
	if cut != nil {
		r.Termination = solver.Limit
	}
	switch {
	case s.proved == highs.Unbounded:
		r.Status, r.Message = solver.Unbounded, "The objective improves without end: a bound or a constraint is missing."
	case cut == errEpochs:
		r.Status, r.Message = solver.Stopped, "Stopped at the limit on epochs; this is the best point so far."
	case cut != nil && cut != errTimeLimit:
		r.Status, r.Termination, r.Message = solver.Stopped, solver.Interrupted, "Interrupted; this is the best point so far."
	case holds:
		r.Heuristic = r.Bound == nil
	case cut != nil:
		r.Status, r.Message = solver.Stopped, "Stopped at the time limit, before a point was found that meets the constraints."
	default:
		r.Status, r.Message = solver.Infeasible, s.explainFailure(r, o)
	}
}

// padded gives a restated problem's own decisions some value.
func (s *search) padded(x []float64) []float64 {
	return append(slices.Clip(x), make([]float64, s.first-len(x))...)
}

func (s *search) explainFailure(r *solver.Result, o *outcome) string {
	const mostNamed = 6
	opening := "No decisions were found that"
	if s.proved == highs.Infeasible {
		opening = "No decisions"
	}
	if broken := s.Spec.Broken(s.padded(o.x)); broken != "" {
		return fmt.Sprintf("%s meet %s together with the bounds and the other constraints.", opening, broken)
	}
	if o.stranded != nil {
		names := o.stranded.Unmet
		if len(names) > mostNamed {
			names = append(names[:mostNamed:mostNamed], fmt.Sprint(len(names)-mostNamed, " more"))
		}
		return fmt.Sprintf("%s leave a recourse in every scenario. With these, nothing in row %d meets: %s.",
			opening, s.rows.Scenario(o.stranded.Row)+1, strings.Join(names, "; "))
	}
	worst := slices.MaxFunc(r.Chance, func(a, b solver.Count) int { return cmp.Compare(a.Rate/a.Risk, b.Rate/b.Risk) })
	return fmt.Sprintf("%s meet %q together with the other constraints: these fail in %.4g of the scenarios, and %v is allowed.",
		opening, worst.Name, worst.Rate, worst.Risk)
}
