package study

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sort"
	"strings"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/estimate"
	"github.com/chancery-opt/chancery/study/internal/importance"
	"github.com/chancery-opt/chancery/study/internal/rows"
)

// An Enclosure holds the true optimum between Lower and Upper, with a confidence. A side that could not be bounded is nil.
//
// One side is the objective of decisions that are certified. For the other, each of several samples is solved at risks that are
// relaxed so far that the true optimum is likely to be feasible on it. Its optimum is then at least as good, and so an order statistic
// of the optima is a bound (Nemirovski and Shapiro 2006; Luedtke and Ahmed 2008). Each side may fail with half of 1 − Confidence.
type Enclosure struct {
	Lower      *float64 `json:"lower"`
	Upper      *float64 `json:"upper"`
	Confidence float64  `json:"confidence"`
	// Local says that the samples' optima are not proved, so that the bound holds only if those solves found the best decisions.
	Local bool `json:"local"`
	// Approximate says that it rests on weighted scenarios, or on a normal law for the objective's error.
	Approximate bool `json:"approximate"`
	// RowsNeeded estimates the rows of data that a missing side would take.
	RowsNeeded int    `json:"rows_needed,omitempty"`
	Reason     string `json:"reason,omitempty"` // why a side is missing
}

// A gapSense is what an enclosure needs to know of the objective.
type gapSense struct {
	Maximize bool `json:"maximize"`
	Random   bool `json:"random"`
}

// sign makes the objective one to minimise.
func (s gapSense) sign() float64 {
	if s.Maximize {
		return -1
	}
	return 1
}

// A gapPlan shares out the chance of being wrong.
type gapPlan struct {
	side float64 // that one side fails
	// each is the chance that one constraint, or the objective's error, spoils a sample.
	each float64
	rank int // of the sample that gives the bound, from the best
}

func planGap(d Design, constraints int, sense gapSense) gapPlan {
	p := gapPlan{side: (1 - d.Confidence) / 2}
	spoiled := min(math.Pow(p.side, 1/float64(d.Replications)), 0.5)
	if sense.Random {
		constraints++
	}
	p.each = spoiled / float64(max(constraints, 1))
	p.rank = sort.Search(d.Replications, func(k int) bool { return estimate.AtMost(k, d.Replications, 1-spoiled) > p.side })
	p.rank = max(p.rank, 1)
	return p
}

type gapStudy struct{}

func (gapStudy) fields() []string { return []string{"Confidence"} }

func (gapStudy) plan(s *Study) error {
	spec, composition, d := s.model.Spec(), compositionOf(s.model), &s.header.Design
	limitsMeasures := composition.Means != nil || composition.Limits != nil ||
		composition.Equivalent != nil && len(composition.Equivalent.Spec().Chance) > len(spec.Chance)
	switch sampling := s.options.Sampling; {
	case spec.Weights != "":
		return remedy.Unsupported("a gap study counts failures among equally likely rows, so it cannot honour weights")
	case hasGroups(spec):
		return remedy.Unsupported("a gap study relaxes each risk for the size of a sample, and cannot do that for a risk within groups")
	case limitsMeasures:
		return remedy.Unsupported("a gap study cannot certify a constraint on a measure: write it as a [[chance]]")
	case sampling == pipeline.Latin || sampling == pipeline.Sobol:
		return remedy.Unsupported("a gap study needs independent scenarios, and those of %s sampling are not", sampling)
	case s.data != nil && d.Replications > 1:
		return remedy.Unsupported("data is one sample, so a gap study on it has no replications")
	case s.data == nil:
		d.Replications = cmp.Or(d.Replications, manyReplications)
	}
	d.Confidence = cmp.Or(d.Confidence, estimate.Confidence)
	random := !spec.Objective.Fixed || spec.Objective.Measure == solver.Probability || composition.Statistics != nil
	s.header.Sense = &gapSense{Maximize: spec.Objective.Maximize, Random: random}
	_, err := s.trainingRows()
	return cmp.Or(checkCertifiable(s.data), checkConfidence(d.Confidence), err)
}

// do certifies in the first task, and solves a relaxed sample in each of the others.
func (g gapStudy) do(ctx context.Context, s *Study, t task, o Options) ([]*Solution, error) {
	if t.replication > 0 {
		return g.relax(ctx, s, t, o)
	}
	side := (1 - s.header.Design.Confidence) / 2
	if s.header.Sense.Random {
		side /= 2 // the other half is for the objective's error
	}
	o.Fresh = s.givenFresh
	if len(s.model.Spec().Chance) > 0 {
		o.Confidence = 1 - side
	}
	solutions, err := try(ctx, s.model, t, o, nil)
	if err == nil && solutions[0].Status == solver.Unbounded {
		return nil, errors.New(solutions[0].Message)
	}
	return solutions, err
}

// relax solves a sample at relaxed risks. The validation's error is made that of the sample.
func (g gapStudy) relax(ctx context.Context, s *Study, t task, o Options) ([]*Solution, error) {
	sample, size, err := g.sample(ctx, s, o)
	if err != nil {
		return nil, err
	}
	chance, _ := o.Solver.Chance(s.model.Spec())
	each := planGap(s.header.Design, len(chance), *s.header.Sense).each
	shifts := func(c solver.Chance) bool {
		return o.Data == nil && o.Sampling != pipeline.Plain && isRare(c.Risk, size)
	}
	risks := map[string]float64{}
	for _, c := range chance {
		const nearlyAll = 0.999
		risk := relaxed(c.Risk, size, each)
		if shifts(c) {
			risk = relaxedForImportance(c.Risk, size, each)
		} else if risk >= 1 && o.Data != nil {
			least := estimate.RowsToCertify(min(c.Risk, 1-c.Risk), 1-each)
			return nil, fmt.Errorf("the data is worth %d independent rows, too few to bound the optimum: it takes at least %d", size, least)
		}
		risks[c.Name] = min(risk, nearlyAll)
	}
	sampling := pipeline.Plain
	if slices.ContainsFunc(chance, shifts) {
		sampling = pipeline.Importance
		size /= estimate.PlainRows
	}
	o.Sampling = sampling
	o.Solver.Risk = 0
	o.Solver.Risks = risks
	solutions, err := try(ctx, s.model, t, o, func(trial *trial) { trial.given = sample })
	if err != nil {
		return nil, err
	}
	v := solutions[0].Validation
	factor := math.Sqrt(float64(v.Scenarios) / float64(size) / max(v.Block, 1))
	v.StandardError *= factor
	if r := v.Range; r != nil {
		r.StandardError = v.StandardError
		r.Lower = r.Value - factor*(r.Value-r.Lower)
		r.Upper = r.Value + factor*(r.Upper-r.Value)
	}
	// What a sample warns of is about the relaxed risks, which are not the user's.
	v.Warnings = nil
	solutions[0].Warnings = nil
	return solutions, nil
}

// sample returns the distinct rows of the data, if there is any, and the number of independent rows that a sample is worth.
func (gapStudy) sample(ctx context.Context, s *Study, o Options) (_ *rows.Fold, size int, err error) {
	if s.data == nil {
		return nil, o.trainingPlan().Rows, nil
	}
	if !s.data.Observed() {
		return &rows.Fold{Train: s.data, Test: s.data}, s.data.Len(), nil
	}
	copies, err := s.data.FindCopies(ctx, s.model.Spec().Columns)
	if err != nil {
		return nil, 0, err
	}
	all := copies.Distinct
	first, err := solver.Solve(ctx, s.model, all, o.Solver)
	if err != nil {
		return nil, 0, err
	}
	v, err := o.newValidator(s.model, all, pipeline.Validation)
	if err != nil {
		return nil, 0, err
	}
	block, err := estimate.BlockLength(ctx, v.Scan, first.X())
	size = int(float64(all.Len()) / max(block, float64(all.Overlap)))
	return &rows.Fold{Train: all, Test: all}, max(size, 1), err
}

// relaxed is the least risk under which decisions that truly meet a risk are feasible on so many rows, but for a chance.
func relaxed(risk float64, rows int, chance float64) float64 {
	allowed := sort.Search(rows, func(k int) bool { return estimate.AtMost(k, rows, risk) >= 1-chance })
	return (float64(allowed) + 0.5) / float64(rows)
}

func relaxedForImportance(risk float64, rows int, chance float64) float64 {
	const rowsPerFailure = 40 // what a weighted sample is worth, at the least
	return risk * math.Exp(importance.Index(chance)*math.Sqrt(rowsPerFailure/float64(rows)))
}

type gapLayout struct{}

// tasks puts the one that certifies before the samples, which are numbered from 1.
func (gapLayout) tasks(_ Design, replication int) []task {
	if replication == 0 {
		return []task{{}, {replication: 1}}
	}
	return []task{{replication: replication + 1}}
}

// conclude works as for a minimum, and turns the result round for a maximum.
func (gapLayout) conclude(t *Table, h header) error {
	if h.Sense == nil {
		return errors.New("the design of the gap study is damaged")
	}
	sense, certified := *h.Sense, t.Solutions[0]
	plan := planGap(t.Design, len(certified.Chance), sense)
	e := &Enclosure{Confidence: t.Design.Confidence, Approximate: sense.Random}
	reached := e.reached(certified, plan, sense)
	bound := e.bound(t.Solutions[1:], plan, sense)
	if bound != nil && reached != nil && sense.sign()*(*bound-*reached) > 0 {
		bound = nil
		e.Reason = "The certified decisions beat the samples' optima, so those solves missed better decisions, or the samples were unlucky."
	}
	e.Lower, e.Upper = bound, reached
	if sense.Maximize {
		e.Lower, e.Upper = reached, bound
	}
	t.Enclosure = e
	return nil
}

// reached is an objective that the certified decisions are sure of, or nil.
func (e *Enclosure) reached(certified *Solution, plan gapPlan, sense gapSense) *float64 {
	g := cmp.Or(certified.Guarantee, new(Guarantee))
	e.Approximate = e.Approximate || g.Approximate
	if certified.Status != solver.Solved {
		e.Reason = certified.Message
		e.RowsNeeded = g.RowsNeeded
		return nil
	}
	v := certified.Validation
	if !sense.Random {
		return new(v.Objective)
	}
	reach := v.reach(sense.sign(), importance.Index(plan.side/2))
	if !v.widened() {
		reach *= math.Sqrt(max(g.Block, 1))
	}
	if math.IsInf(reach, 1) {
		e.Reason = skewedObjective
		return nil
	}
	return new(v.Objective + sense.sign()*reach)
}

const skewedObjective = "The objective's tail is too heavy for these rows to bound it."

// reach is how far the true objective may lie to one side, for so many errors of a normal law. It is +Inf if the rows cannot tell.
func (v *Validation) reach(side, errors float64) float64 {
	if v.Range == nil { // as in format version 2
		return errors * v.StandardError
	}
	if side < 0 {
		return errors / estimate.Normal95 * v.Range.value().Below
	}
	return errors / estimate.Normal95 * v.Range.value().Above
}

// widened reports whether the errors allow for dependent rows. Format version 2 shows that only by a warning.
func (v *Validation) widened() bool {
	return v.Block > 0 || slices.ContainsFunc(v.Warnings, func(w string) bool { return strings.HasPrefix(w, overlapWarning) })
}

// bound is an objective that no decisions beat, or nil.
func (e *Enclosure) bound(samples []*Solution, plan gapPlan, sense gapSense) *float64 {
	var optima []float64
	skewed := false
	for _, s := range samples {
		value := math.Inf(-1)
		if s.Bound != nil {
			value = sense.sign() * *s.Bound
		} else if s.Status == solver.Solved {
			value = sense.sign() * s.Objective
			e.Local = true
		}
		if sense.Random {
			reach := s.Validation.reach(-sense.sign(), importance.Index(plan.each))
			value -= reach
			skewed = skewed || math.IsInf(reach, 1)
		}
		optima = append(optima, value)
	}
	slices.Sort(optima)
	switch bound := optima[plan.rank-1]; {
	case isFinite(bound):
		return new(sense.sign() * bound)
	case skewed:
		e.Reason = cmp.Or(e.Reason, skewedObjective)
	default:
		e.Reason = cmp.Or(e.Reason, "Too many of the samples ended without an optimum.")
	}
	return nil
}

func (gapLayout) verdict(t *Table) string {
	e := cmp.Or(t.Enclosure, new(Enclosure))
	confidence := table.Level(e.Confidence)
	if e.Approximate {
		confidence = "about " + confidence
	}
	text := fmt.Sprintf("With %s confidence, the true optimum ", confidence)
	switch {
	case e.Lower != nil && e.Upper != nil:
		text += fmt.Sprintf("lies between %s and %s", table.Number(*e.Lower), table.Number(*e.Upper))
		if size := min(math.Abs(*e.Lower), math.Abs(*e.Upper)); *e.Upper-*e.Lower < size {
			text += fmt.Sprintf(", which are %s%% apart", table.Digits(100*(*e.Upper-*e.Lower)/size, 2))
		}
	case e.Lower != nil:
		text += "is at least " + table.Number(*e.Lower) + ", and there is no upper bound"
	case e.Upper != nil:
		text += "is at most " + table.Number(*e.Upper) + ", and there is no lower bound"
	default:
		return "The true optimum could not be bounded. " + e.Reason
	}
	text += "."
	if e.Reason != "" {
		text += " " + e.Reason
	}
	if e.Local {
		text += " This rests on local solves: it holds if they found the best decisions for their samples."
	}
	return text
}

func (gapLayout) tables(t *Table) table.Tables {
	list := table.Table{Header: []string{"solve", "scenarios", t.objectiveLabel(), "proved bound", "status"}}
	for i, s := range t.Solutions {
		name, bound := fmt.Sprint("relaxed sample ", i), ""
		if i == 0 {
			name = "certified decisions"
		} else if s.Bound != nil {
			bound = table.Number(*s.Bound)
		}
		list.Add(name, s.Scenarios, s.Objective, bound, s.Status)
	}
	return table.Tables{list}
}
