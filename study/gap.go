package study

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sort"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/importance"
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

func senseOf(model solver.Model) *gapSense {
	o := model.Spec().Objective
	return &gapSense{o.Maximize, !o.Fixed || o.Measure == solver.Probability || statisticsOf(model) != nil}
}

func checkGap(model solver.Model, o Options) error {
	if model.Spec().Weights != "" {
		return errors.New("a gap study counts failures among equally likely rows, so it cannot honour weights")
	} else if c, ok := model.(solver.Composite); ok && c.Composition() != nil && (c.Composition().Means != nil || len(c.Composition().Equivalent.Spec().Chance) > len(model.Spec().Chance)) {
		return errors.New("a gap study cannot certify a constraint on a measure: write it as a [[chance]]")
	} else if o.Sampling == pipeline.Latin || o.Sampling == pipeline.Sobol {
		return fmt.Errorf("a gap study needs independent scenarios, and those of %s sampling are not", o.Sampling)
	}
	return checkCertifiable(o.Data)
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
	p.rank = max(sort.Search(d.Replications, func(k int) bool { return atMost(k, d.Replications, 1-spoiled) > p.side }), 1)
	return p
}

// relaxed is the least risk under which decisions that truly meet a risk are feasible on so many rows, but for a chance.
func relaxed(risk float64, rows int, chance float64) float64 {
	allowed := sort.Search(rows, func(k int) bool { return atMost(k, rows, risk) >= 1-chance })
	return (float64(allowed) + 0.5) / float64(rows)
}

// certify is the first task of a gap study.
func (s *Study) certify(ctx context.Context, o Options) ([]*Solution, error) {
	sense, side := s.header.Sense, (1-s.header.Design.Confidence)/2
	if sense.Random {
		side /= 2
	}
	if o.Fresh = s.givenFresh; len(s.model.Spec().Chance) > 0 {
		o.Confidence = 1 - side
	}
	solution, err := Run(ctx, s.model, o)
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return nil, err
	} else if solution.Validation == nil {
		return nil, errors.New(solution.Message)
	}
	solution.History, solution.Problem = nil, nil
	return []*Solution{solution}, nil
}

// relax solves a sample at relaxed risks. The validation's error is made that of the sample.
func (s *Study) relax(ctx context.Context, o Options, t task) (_ []*Solution, err error) {
	spec := s.model.Spec()
	chance, _ := o.Solver.Chance(spec)
	plan, rows, block := planGap(s.header.Design, len(chance), *s.header.Sense), o.trainingPlan().Rows, 1.0
	var (
		test *scan
		all  subset
	)
	if o.Data != nil {
		if test, all, block, err = s.independentRows(ctx, o); err != nil {
			return nil, err
		}
		rows = max(int(float64(all.Len())/block), 1)
	}
	rare := o.Data == nil && o.Sampling != pipeline.Plain && slices.ContainsFunc(chance, func(c solver.Chance) bool { return isRare(c.Risk, rows) })
	o.Solver.Risk, o.Solver.Risks = 0, map[string]float64{}
	for _, c := range chance {
		const rowsPerFailure, nearlyAll = 40, 0.999 // what a weighted sample is worth, at the least
		risk := relaxed(c.Risk, rows, plan.each)
		if rare && isRare(c.Risk, rows) {
			risk = c.Risk * math.Exp(importance.Index(plan.each)*math.Sqrt(rowsPerFailure/float64(rows)))
		} else if risk >= 1 && o.Data != nil {
			return nil, fmt.Errorf("the data is worth %d independent rows, too few to bound the optimum: it takes at least %d", rows, rowsToCertify(min(c.Risk, 1-c.Risk), 1-plan.each))
		}
		o.Solver.Risks[c.Name] = min(risk, nearlyAll)
	}
	var solution *Solution
	if o.Sampling = map[bool]pipeline.Sampling{true: pipeline.Importance, false: pipeline.Plain}[rare]; o.Data == nil {
		solution, err = solveOnce(ctx, o, s.model, t)
	} else if solution, err = Solve(ctx, s.model, all, o.Solver); err == nil {
		solution.History, solution.Problem, test.data = nil, nil, all
		err = test.validate(ctx, solution)
	}
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return nil, err
	}
	v := solution.Validation
	if rare {
		rows /= plainRows
	}
	v.StandardError, v.Warnings = v.StandardError*math.Sqrt(float64(v.Scenarios)/float64(rows)/max(v.block, 1)), nil
	return []*Solution{solution}, nil
}

// independentRows returns the distinct rows of the data, and how many of them count as one.
func (s *Study) independentRows(ctx context.Context, o Options) (test *scan, all subset, block float64, err error) {
	if test, err = o.newScan(s.model, o.Data, pipeline.Validation); err != nil || !isObserved(o.Data) {
		return test, wholeOf(o.Data), 1, err
	} else if all, err = distinctRows(ctx, test.spec, o.Data, o.Data.Len()); err != nil {
		return nil, all, 0, err
	}
	first, err := solver.Solve(ctx, s.model, all, o.Solver)
	if err == nil {
		block, err = test.blockLength(ctx, first.X(), all)
	}
	return test, all, max(block, float64(gapOf(o.Data)+1)), err
}

// enclose works as for a minimum, and turns the result round for a maximum.
func (t *Table) enclose(sense gapSense) *Enclosure {
	certified, samples := t.Solutions[0], t.Solutions[1:]
	plan, sign := planGap(t.Design, len(certified.Chance), sense), map[bool]float64{false: 1, true: -1}[sense.Maximize]
	e := &Enclosure{Confidence: t.Design.Confidence, Approximate: sense.Random}
	var reached, bound *float64
	if g, v := certified.Guarantee, certified.Validation; certified.Status != solver.Solved {
		if e.Reason = certified.Message; g != nil {
			e.RowsNeeded = g.RowsNeeded
		}
	} else if reached = new(v.Objective); sense.Random {
		block := 1.0
		if g != nil && v.block == 0 {
			block = max(g.Block, 1)
		}
		*reached += sign * importance.Index(plan.side/2) * v.StandardError * math.Sqrt(block)
	}
	e.Approximate = e.Approximate || certified.Guarantee != nil && certified.Guarantee.Approximate
	var optima []float64
	for _, s := range samples {
		value := math.Inf(-1)
		if s.Bound != nil {
			value = sign * *s.Bound
		} else if s.Status == solver.Solved {
			value, e.Local = sign*s.Objective, true
		}
		if sense.Random {
			value -= importance.Index(plan.each) * s.Validation.StandardError
		}
		optima = append(optima, value)
	}
	if slices.Sort(optima); !math.IsInf(optima[plan.rank-1], 0) {
		bound = new(sign * optima[plan.rank-1])
	} else {
		e.Reason = cmp.Or(e.Reason, "Too many of the samples ended without an optimum.")
	}
	if bound != nil && reached != nil && sign**bound > sign**reached {
		bound, e.Reason = nil, "The certified decisions beat the samples' optima, so those solves missed better decisions, or the samples were unlucky."
	}
	if e.Lower, e.Upper = bound, reached; sense.Maximize {
		e.Lower, e.Upper = reached, bound
	}
	return e
}

func (e *Enclosure) verdict() string {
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
	if text += "."; e.Reason != "" {
		text += " " + e.Reason
	}
	if e.Local {
		text += " This rests on local solves: it holds if they found the best decisions for their samples."
	}
	return text
}

func (t *Table) gapTable(label string) table.Table {
	list := table.Table{Header: []string{"solve", "scenarios", label, "proved bound", "status"}}
	for i, s := range t.Solutions {
		name, bound := fmt.Sprint("relaxed sample ", i), ""
		if i == 0 {
			name = "certified decisions"
		} else if s.Bound != nil {
			bound = table.Number(*s.Bound)
		}
		list.Add(name, s.Scenarios, s.Objective, bound, s.Status)
	}
	return list
}
