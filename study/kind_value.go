package study

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/recourse"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/rows"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

// Worth has three objectives on the same scenarios (Birge and Louveaux 2011, chapter 4).
type Worth struct {
	Stochastic float64 `json:"stochastic"`
	// MeanScenario is that of the first stage that is best for the mean scenario. It is nil if there is none, or if it leaves a scenario without a recourse.
	MeanScenario *float64 `json:"mean_scenario"`
	// PerfectInformation is that of making all decisions once the scenario is known. It is nil if that gains without end.
	PerfectInformation *float64 `json:"perfect_information"`
	// MeanDecisions are those for the mean scenario, and MeanChance their failures on all scenarios.
	MeanDecisions solver.Decisions `json:"mean_scenario_decisions,omitempty"`
	MeanChance    []solver.Count   `json:"mean_scenario_chance,omitempty"`
	// MeanStranded counts the scenarios that they leave without a recourse.
	MeanStranded int `json:"mean_scenario_no_recourse,omitempty"`
}

type valueStudy struct{}

func (valueStudy) fields() []string { return nil }

func (valueStudy) plan(s *Study) error {
	spec := s.model.Spec()
	switch {
	case recourse.Of(s.model) == nil:
		return remedy.Unsupported("a value study is of a problem with recourse: give recourse = true to the decisions that can wait for the scenario")
	case s.header.Design.Replications > 1:
		return remedy.Unsupported("a value study sets three objectives side by side on one sample, and takes no replications")
	case s.options.Split != (Split{}):
		return remedy.Unsupported("a value study takes all the rows, and holds none out")
	case spec.Objective.Measure != solver.Mean && len(spec.Chance) > 0:
		return remedy.Unsupported("a value study takes a CVaR or a chance constraint, but not both")
	}
	return nil
}

func (valueStudy) do(ctx context.Context, s *Study, t task, o Options) (_ []*Solution, err error) {
	o.Split.None = o.Data != nil
	trial, err := newTrial(s.model, o)
	if err != nil {
		return nil, err
	}
	defer trial.close()
	trial.file = t.file
	solutions, err := trial.solve(ctx)
	if err := cmp.Or(err, ctx.Err()); err != nil {
		return nil, err
	}
	solution := solutions[0]
	if solution.Status != solver.Solved {
		return nil, fmt.Errorf("the problem itself ended %s, so nothing can be set beside it: %s", solution.Status, solution.Message)
	}
	solution.History, solution.Problem = nil, nil
	if solution.Worth, err = trial.worthOf(ctx, solution); err != nil {
		return nil, err
	}
	if err := trial.test.validate(ctx, solution); err != nil {
		return nil, err
	}
	if o.Data != nil {
		solution.Validation.Seen = solution.Validation.Scenarios
		solution.Validation.Notes, solution.Validation.Warnings = nil, nil
	}
	return solutions, nil
}

func (t *trial) worthOf(ctx context.Context, solution *Solution) (*Worth, error) {
	w := &Worth{Stochastic: solution.Objective}
	same := t.test
	same.Scan = same.On(t.train)
	weights, err := same.Weights(ctx)
	if err != nil {
		return nil, err
	}
	if err := t.tryMeanScenario(ctx, same, weights, w); err != nil {
		return nil, err
	}
	risk := 0.0
	for _, c := range same.Spec.Chance {
		risk += c.Risk
	}
	if same.Weighting() == scan.Equal {
		weights = nil
	}
	return w, t.train.View(same.Spec.Columns, func(blocks []solver.Block) error {
		value, err := recourse.Of(same.Model).Foresight(ctx, blocks, weights, risk, same.Threads)
		if !math.IsInf(value, 0) {
			w.PerfectInformation = &value
		}
		return err
	})
}

func (t *trial) tryMeanScenario(ctx context.Context, same validator, weights []float64, w *Worth) error {
	mean, err := meanScenario(ctx, same.Scan, weights)
	if err != nil {
		return err
	}
	answer, err := t.solveOn(ctx, same.Model, rows.Of(mean), t.Solver)
	if err != nil || answer.Status != solver.Solved {
		return cmp.Or(err, ctx.Err())
	}
	if err := same.validate(ctx, answer); err != nil {
		return err
	}
	v := answer.Validation
	w.MeanDecisions, w.MeanChance, w.MeanStranded = answer.Decisions, v.counts(), *v.NoRecourse
	if w.MeanStranded == 0 {
		w.MeanScenario = &v.Objective
	}
	return nil
}

func meanScenario(ctx context.Context, s scan.Scan, weights []float64) (solver.Source, error) {
	mean, total := solver.NewBlock(s.Spec.Columns, 1), weighted.Total(weights)
	s.Threads = 1
	err := s.Walk(ctx, s.All(), func(b *scan.Batch) error {
		for c, values := range b.Columns {
			width := len(mean.Columns[c])
			for k, v := range values {
				mean.Columns[c][k%width] += v * b.Weight(k/width) / total
			}
		}
		return nil
	})
	return solver.Table{Columns: s.Spec.Columns, Blocks: []solver.Block{mean}}, err
}

type valueLayout struct{}

func (valueLayout) tasks(_ Design, replication int) []task { return []task{{replication: replication}} }

func (valueLayout) conclude(t *Table, _ header) error {
	t.Worth = t.Solutions[0].Worth
	if t.Worth == nil {
		return fmt.Errorf("the task of this %s study lacks its objectives", Value)
	}
	return nil
}

func (valueLayout) verdict(t *Table) string {
	w := t.Worth
	gain := func(other float64) string {
		const rounding = 1e-7
		gap := math.Abs(other - w.Stochastic)
		if gap <= rounding*math.Abs(w.Stochastic) {
			return "nothing"
		}
		return fmt.Sprintf("%s (%s%%)", table.Number(gap), table.Digits(100*gap/math.Abs(w.Stochastic), 2))
	}
	model, information := "The mean scenario has no best decisions.", "With perfect information, the objective improves without end."
	exceeded := slices.IndexFunc(w.MeanChance, func(c solver.Count) bool { return c.Rate > c.Risk*(1+weighted.Rounding) })
	switch {
	case w.MeanStranded > 0:
		model = fmt.Sprintf("The decisions for the mean scenario leave %s with no recourse, so only the stochastic model gives a plan.", table.CountOf(w.MeanStranded, "scenario"))
	case exceeded >= 0:
		c := w.MeanChance[exceeded]
		model = fmt.Sprintf("The decisions for the mean scenario fail %q in %s of the scenarios, where %s is allowed, so their objective is not a fair rival.",
			c.Name, table.Percent(c.Rate), table.Level(c.Risk))
	case w.MeanScenario != nil:
		model = fmt.Sprintf("The stochastic model is worth %s, against planning for the mean scenario.", gain(*w.MeanScenario))
	}
	if w.PerfectInformation != nil {
		information = fmt.Sprintf("Perfect information would be worth %s more.", gain(*w.PerfectInformation))
	}
	return sentences(model, information)
}

func (valueLayout) tables(t *Table) table.Tables {
	objectives := table.Table{Header: []string{"planning for", "objective"}}
	add := func(name string, objective *float64) {
		if objective == nil {
			objectives.Add(name, "none")
		} else {
			objectives.Add(name, *objective)
		}
	}
	add("the mean scenario", t.MeanScenario)
	add("all scenarios", &t.Stochastic)
	add("each scenario, known in advance", t.PerfectInformation)
	objectives.Notes = []string{fmt.Sprintf("All three are on the same %s.", table.CountOf(t.Solutions[0].Scenarios, "scenario"))}
	decisions := table.Table{Header: []string{"decision", "for all scenarios", "for the mean scenario"}}
	solution := t.Solutions[0]
	for _, choice := range t.MeanDecisions {
		own, labels := choice, solution.Labels[choice.Name]
		own.Values = solution.Decisions.Get(choice.Name)
		decisions.Add(choice.Name, abridge(own, labels), abridge(choice, labels))
	}
	return table.Tables{objectives, decisions}
}
