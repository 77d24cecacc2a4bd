package study

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/estimate"
	"github.com/chancery-opt/chancery/study/internal/importance"
	"github.com/chancery-opt/chancery/study/internal/rows"
)

// A Guarantee says whether every true risk is within its limit, with a confidence.
//
// Candidates are solved for tightened risks, and put in order from the safest,
// all without the certification scenarios. Those then test one after another, up
// to the first that fails. Such a fixed sequence needs no correction for its
// length, and nor does asking all constraints to pass at once.
type Guarantee struct {
	Confidence float64 `json:"confidence"`
	Certified  bool    `json:"certified"`
	// Approximate marks a guarantee on weighted scenarios, which rests on a normal law for the error of their estimate.
	Approximate bool          `json:"approximate,omitempty"`
	Chance      []Certificate `json:"chance,omitempty"`
	// Plain is the objective without the guarantee, and Cost how much worse it is with it.
	Plain float64 `json:"plain_objective"`
	Cost  float64 `json:"cost"`
	// RowsNeeded estimates the rows of data, or of training, that a failed guarantee would take.
	RowsNeeded int `json:"rows_needed,omitempty"`
	// Block is the number of neighbouring rows that counted as one, if the rows are not independent.
	Block float64 `json:"block,omitempty"`
}

// A Certificate is the evidence for one chance constraint.
type Certificate struct {
	solver.Count
	TrainingRisk float64 `json:"training_risk"`
	Bound        float64 `json:"bound"` // one-sided, at the confidence
}

// leastBlocks is the fewest on which a certificate may rest. With fewer, their length is itself a guess.
const leastBlocks = 25

// A certification is the policy that finds the best decisions that can be certified.
type certification struct {
	confidence float64
	block      float64 // see Guarantee.Block

	trial      *trial
	plain      *Solution
	last       *Solution   // the last usable answer, to go on from
	candidates []*Solution // from the safest
}

func newCertification(t *trial) (*certification, error) {
	if len(t.test.Spec.Chance) == 0 {
		return nil, remedy.Unsupported("a confidence is set, but the problem has no chance constraint to guarantee")
	}
	if t.test.Spec.Weights != "" {
		return nil, remedy.Unsupported("a guarantee counts failures among equally likely, independent rows, so it cannot honour weights: " +
			"leave out the confidence, or the weights")
	}
	t.clock.expect(expectedCandidates(t))
	return &certification{confidence: t.Confidence, block: 1, trial: t}, checkCertifiable(t.data)
}

// checkCertifiable refuses rows that no binomial test applies to.
func checkCertifiable(data *rows.Set) error {
	switch {
	case data == nil:
		return nil
	case data.Resampled > 0:
		return remedy.Unsupported("no guarantee can be given: %w. Give the data from before the bootstrap", errResampled)
	case data.Importance != "":
		return remedy.Unsupported("a guarantee for a rare risk needs fresh scenarios, so it cannot use stored ones: leave out the data")
	case data.Sampling() != "":
		return remedy.Unsupported("a guarantee needs independent rows, and those of %s sampling are not: leave out the data, and give %s",
			data.Sampling(), remedy.SamplingBy(string(data.Sampling())))
	}
	return nil
}

func (c *certification) solveFirst(ctx context.Context, t *trial) (solution *Solution, err error) {
	solution, c.block, err = t.solveOnIndependent(ctx, "the guarantee")
	return solution, err
}

// approximate reports whether the certificate rests on importance sampling.
func (c *certification) approximate() bool { return c.trial.train.Importance != "" }

// counter returns the validator that counts candidates' failures: on the held-out rows, or on a stream of fresh scenarios.
func (c *certification) counter(stream pipeline.Stream, stage string) validator {
	const (
		failuresSeen = 2000 // at the smallest risk, which gives a rate within 5%
		mostRows     = 1e8
	)
	v := c.trial.test
	v.failuresOnly = true
	v.Progress = c.trial.reporter(stage)
	v.Plan.Stream = stream
	if c.approximate() {
		return v
	}
	v.sampling = pipeline.Plain
	for _, chance := range v.Spec.Chance {
		if v.given == 0 {
			v.Plan.Rows = max(v.Plan.Rows, int(min(failuresSeen/chance.Risk, mostRows)))
		}
	}
	return v
}

func (c *certification) tighten(ctx context.Context, t *trial, plain Solution) (*Solution, error) {
	c.plain = &plain
	c.last = &plain
	certifier := c.counter(pipeline.Certification, "certifying")
	if err := t.steer(ctx, new(plain), c.steering(certifier.Len())); err != nil {
		return nil, err
	}
	if err := certifier.validate(ctx, c.candidates...); err != nil {
		return nil, err
	}
	var safest, best *Solution
	if len(c.candidates) > 0 {
		safest = c.candidates[0]
	}
	for _, candidate := range passing(c.candidates, c.certifies) {
		if best == nil || t.cost(&plain, candidate) < t.cost(&plain, best) {
			best = candidate
		}
	}
	solution := c.answer(cmp.Or(best, safest, &plain))
	solution.Guarantee.Certified = best != nil
	if best == nil {
		solution.Status = solver.Stopped
		solution.Message = c.explain(solution.Guarantee, safest, certifier.Len())
		if t.data != nil && solution.Guarantee.RowsNeeded > 0 {
			solution.Message += fmt.Sprintf(" With the same confidence, %s.", remedy.CalibrateInstead)
		}
	} else {
		solution.Status = solver.Solved
		solution.Message = "All constraints hold on these scenarios. " + solution.Caveat()
	}
	return solution, nil
}

// passing returns the candidates before the first that fails. One that passes after that is not covered by the confidence.
func passing(candidates []*Solution, passes func(*Solution) bool) []*Solution {
	for i, candidate := range candidates {
		if !passes(candidate) {
			return candidates[:i]
		}
	}
	return candidates
}

// answer states a candidate for the risks that were asked for, with its certificates.
func (c *certification) answer(candidate *Solution) *Solution {
	g := &Guarantee{Confidence: c.confidence, Approximate: c.approximate(), Plain: c.plain.Objective, Cost: c.trial.cost(c.plain, candidate)}
	if c.block > 1 {
		g.Block = c.block
	}
	solution := *candidate
	solution.Chance = slices.Clone(candidate.Chance)
	for i, asked := range c.plain.Chance {
		solution.Chance[i].Risk = asked.Risk
		if candidate.Validation != nil {
			level := candidate.Validation.Chance[i]
			g.Chance = append(g.Chance, Certificate{Count: level.Count, TrainingRisk: candidate.Chance[i].Risk, Bound: c.bound(level)})
		}
	}
	solution.Guarantee = g
	solution.Validation = nil
	solution.inherit(c.plain)
	return &solution
}

// independentRows is what so many rows to certify on are worth. One block is lost, as it borders on the training rows.
func (c *certification) independentRows(rows int) int {
	if c.block <= 1 {
		return rows
	}
	return max(int(float64(rows)/c.block)-1, 0)
}

// bound is the most that a true failure level can be, with the confidence.
func (c *certification) bound(level Level) float64 {
	switch {
	case level.Weighting == nil && level.Scenarios == 0: // a group that the rows lack
		return 1
	case level.Weighting == nil:
		rows := c.independentRows(level.Scenarios)
		failures := math.Ceil(float64(level.Failures) * float64(rows) / float64(level.Scenarios)) // rounded against the decisions
		return estimate.UpperBound(int(failures), rows, 1-c.confidence)
	case level.Failures == 0:
		return level.Upper
	}
	return min(level.Rate*math.Exp(importance.Index(1-c.confidence)*logError(level)), 1)
}

// logError is the standard error of a rate's logarithm.
func logError(level Level) float64 {
	return math.Log(level.Upper/max(level.Rate, math.SmallestNonzeroFloat64)) / estimate.Normal95
}

// certifies is the one test for a certificate. The candidate must be solved for the
// problem as it was asked, and its failures on unseen rows must show each risk.
func (c *certification) certifies(candidate *Solution) bool {
	for _, level := range candidate.Validation.Chance {
		tooFewBlocks := c.block > 1 && c.independentRows(level.Scenarios) < leastBlocks
		untrusted := level.Weighting != nil && !level.Trusted
		if tooFewBlocks || untrusted || c.bound(level) > level.Risk {
			return false
		}
	}
	return c.unmet(candidate) == ""
}

// unmet holds a candidate against the risks that were asked for, and not those it was solved for.
func (c *certification) unmet(candidate *Solution) string {
	if candidate.Measures != nil && candidate.Status != solver.Solved { // only the solve has checked those
		return "the constraints on measures"
	}
	counts := slices.Clone(candidate.Chance)
	for i := range counts {
		counts[i].Risk = c.plain.Chance[i].Risk
	}
	spec := c.trial.test.Spec
	spec.Weights = c.trial.train.Importance
	return spec.Unmet(candidate.X(), counts)
}

// review withdraws a certificate whose own failures cluster, if the rows were taken to be independent.
func (c *certification) review(t *trial, solution *Solution) {
	v, g := solution.Validation, solution.Guarantee
	clustered := slices.ContainsFunc(v.Chance, func(level Level) bool { return level.Clustered })
	if c.block <= 1 && clustered && g != nil && g.Certified {
		g.Certified = false
		solution.Status = solver.Stopped
		solution.Message = "No decisions could be certified: their failures lie together in the order of the rows, so the rows are not independent."
	}
}
