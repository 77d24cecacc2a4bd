package study

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/importance"
)

// checkVaried refuses a sweep or a stress study before any task runs.
func (d Design) checkVaried(o Options) error {
	switch {
	case d.Kind == Stress && o.Solution == nil:
		return errors.New("a stress study needs the solution whose decisions it keeps")
	case len(d.Files) != len(o.Cases):
		return fmt.Errorf("the design names %d files, and the options have %d cases", len(d.Files), len(o.Cases))
	case d.Files != nil && (d.Over != "" || d.Kind != Stress):
		return errors.New("a stress study goes through either the values of a constant or several data files")
	case d.Files != nil:
		return nil
	case d.Over == "" || len(d.Values) == 0:
		return fmt.Errorf("a %s study needs a constant and its values, as in --over NAME=1,2,3", d.Kind)
	case o.Vary == nil:
		return errors.New("the options lack Vary, which makes the model for each value")
	case slices.ContainsFunc(d.Values, func(v float64) bool { return v-v != 0 }) || len(distinct(d.Values)) < len(d.Values):
		return fmt.Errorf("the values of %s must be finite, and differ", d.Over)
	}
	_, err := o.varied(d.Over, d.Values[0])
	return err
}

func (o Options) varied(name string, value float64) (solver.Model, error) {
	model, err := o.Vary(name, value)
	if err != nil {
		return nil, fmt.Errorf("with %s = %v: %w", name, value, err)
	}
	return model, nil
}

// solveOnce trains and validates for one point of a task.
func solveOnce(ctx context.Context, o Options, model solver.Model, t task) (*Solution, error) {
	test, err := o.newScan(model, o.Data, pipeline.Validation)
	if err != nil {
		return nil, err
	}
	var solution *Solution
	if o.Data == nil {
		var data *pipeline.Dataset
		solution, data, err = sampleAndSolve(ctx, o, model, o.trainingPlan(), t.file)
		defer data.Close()
	} else {
		var train solver.Source
		if train, test.data, err = o.taskRows(t); err == nil {
			solution, err = Solve(ctx, model, train, o.Solver)
		}
	}
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return nil, err
	}
	solution.History, solution.Problem = nil, nil
	return solution, test.validate(ctx, solution)
}

// chain solves for each of a task's values or risks, from the answer before if that has the same decisions.
func (s *Study) chain(ctx context.Context, o Options, t task) (solutions []*Solution, err error) {
	for i := range max(len(t.values), len(t.risks)) {
		model, own := s.model, o
		if t.values == nil {
			own.Solver.Risk = t.risks[i]
		} else if model, err = o.varied(s.header.Design.Over, t.values[i]); err != nil {
			return nil, err
		}
		if i > 0 && solutions[i-1].Status == solver.Solved {
			if _, err := solutions[i-1].For(model.Spec()); err == nil {
				own.Solver.Start, own.Solver.Warm = nil, &solutions[i-1].Result
			}
		}
		solution, err := solveOnce(ctx, own, model, t)
		if own.Solver.Warm != nil && err == nil && solution.Status != solver.Solved { // the last answer may have been a bad start
			own.Solver.Start, own.Solver.Warm = o.Solver.Start, nil
			solution, err = solveOnce(ctx, own, model, t)
		}
		if err != nil {
			return nil, err
		}
		solutions = append(solutions, solution)
	}
	return solutions, nil
}

// stress validates the study's decisions for one value, or on one file.
func (s *Study) stress(ctx context.Context, o Options, t task) (_ []*Solution, err error) {
	model, held := s.model, *o.Solution
	if t.values == nil {
		o.Data, o.Fresh = o.Cases[t.place], 0
	} else if model, err = o.varied(s.header.Design.Over, t.values[0]); err != nil {
		return nil, err
	} else {
		held.Problem = nil // it is meant to differ
	}
	v, err := Validate(ctx, model, &held, o)
	if err != nil {
		return nil, err
	}
	own := &Solution{Result: solver.Result{Status: held.Status, Objective: held.Objective, Decisions: held.Decisions, Scenarios: held.Scenarios, Method: held.Method}, Validation: v, Labels: held.Labels, Version: formatVersion}
	for _, level := range v.Chance {
		count := solver.Count{Name: level.Name, Group: level.Group}
		if at := slices.IndexFunc(held.Chance, func(c solver.Count) bool { return c.Name == level.Name }); at >= 0 {
			count = held.Chance[at]
		}
		count.Risk = level.Risk
		own.Chance = append(own.Chance, count)
	}
	return []*Solution{own}, nil
}

// A Crossing is where a stress study's rate first exceeds its risk, in the order of the design.
type Crossing struct {
	Chance string  `json:"chance"`
	Value  float64 `json:"value"`
	File   string  `json:"file,omitempty"`
	// Estimate interpolates between that value and the one before, if there is one.
	Estimate *float64 `json:"estimate,omitempty"`
	// Clear says that the whole interval lies above the risk.
	Clear bool `json:"clear"`
}

func (t *Table) findCrossing() *Crossing {
	before := map[string]Group{}
	groups := t.Groups()
	for i, g := range groups {
		if !(g.Rate > g.Risk) {
			before[g.Chance] = g
			continue
		}
		for _, other := range groups[i:] { // of those that cross here, the worst
			if other.Value == g.Value && other.File == g.File && other.Rate/other.Risk > g.Rate/g.Risk {
				g = other
			}
		}
		crossing := &Crossing{Chance: g.Chance, Value: g.Value, File: g.File, Clear: g.Lower > g.Risk}
		if last, ok := before[g.Chance]; ok && g.File == "" {
			scale := func(rate float64) float64 { return rate }
			if last.Rate > 0 && g.Rate < 1 { // where a normal law's tail is a straight line
				scale = importance.Index
			}
			crossing.Estimate = new(last.Value + (g.Value-last.Value)*(scale(g.Risk)-scale(last.Rate))/(scale(g.Rate)-scale(last.Rate)))
		}
		return crossing
	}
	return nil
}

// point names what a row has varied.
func (t *Table) point(r Row) string {
	return cmp.Or(r.File, t.Design.Over+" = "+strconv.FormatFloat(r.Value, 'g', -1, 64))
}

func (t *Table) stressVerdict() string {
	groups, c := t.Groups(), t.Crossing
	if groups[0].Chance == "" {
		first, last := groups[0], groups[len(groups)-1]
		return fmt.Sprintf("The objective is %s at %s, and %s at %s.", table.Number(first.ValidationObjective), t.point(first.Row), table.Number(last.ValidationObjective), t.point(last.Row))
	} else if c == nil {
		worst := slices.MaxFunc(groups, func(a, b Group) int { return cmp.Compare(a.Rate/a.Risk, b.Rate/b.Risk) })
		return fmt.Sprintf("The risk never crosses its limit. It comes closest at %s, where %q fails in %s of scenarios, and %s is allowed.", t.point(worst.Row), worst.Chance, table.Percent(worst.Rate), table.Level(worst.Risk))
	}
	at := slices.IndexFunc(groups, func(g Group) bool { return g.Chance == c.Chance && g.Value == c.Value && g.File == c.File })
	text := fmt.Sprintf("The risk first crosses its limit at %s, where %q fails in %s of scenarios, and %s is allowed.", t.point(groups[at].Row), c.Chance, table.Percent(groups[at].Rate), table.Level(groups[at].Risk))
	if c.Estimate != nil {
		text += fmt.Sprintf(" The limit is reached at about %s.", table.Digits(*c.Estimate, 4))
	}
	if clear := slices.IndexFunc(groups, func(g Group) bool { return g.Lower > g.Risk }); !c.Clear && clear >= 0 {
		text += fmt.Sprintf(" That is within the sampling error; it is clearly above from %s.", t.point(groups[clear].Row))
	} else if !c.Clear {
		text += " That is within the sampling error."
	}
	return text
}

func (t *Table) sweepVerdict(solved []Group) string {
	first, last := solved[0], solved[len(solved)-1]
	text := fmt.Sprintf("From %s to %s, the objective moves from %s to %s.", t.point(first.Row), t.point(last.Row), table.Number(first.Objective), table.Number(last.Objective))
	if len(solved) < len(t.Design.Values) {
		text += fmt.Sprintf(" For %d of the %d values, no decisions were found that meet the constraints.", len(t.Design.Values)-len(solved), len(t.Design.Values))
	}
	return text
}

// warnOfNoEffect finds a constant that only a law uses, while the scenarios come from data.
func (t *Table) warnOfNoEffect() {
	first := t.Solutions[0].Validation
	same := func(s *Solution) bool {
		return math.Abs(s.Validation.Objective-first.Objective) <= 1e-12*math.Abs(first.Objective) && slices.EqualFunc(s.Validation.Chance, first.Chance, func(a, b Level) bool { return a.Rate == b.Rate })
	}
	if len(t.Design.Values) > 1 && !slices.ContainsFunc(t.Solutions, func(s *Solution) bool { return !same(s) }) {
		t.Warnings = append(t.Warnings, fmt.Sprintf("the values of %s change nothing; a constant of a law has no effect on scenarios that come from data", t.Design.Over))
	}
}
