package study

import (
	"cmp"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/chancery-opt/chancery/internal/recourse"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/estimate"
)

// forRecourse fills in the defaults of a model that has recourse. Each of its scenarios takes an LP, so fewer are drawn.
func (o Options) forRecourse(model solver.Model) (Options, error) {
	p := recourse.Of(model)
	switch {
	case p == nil || o.Data != nil:
		return o, nil
	case o.Sampling == pipeline.Importance:
		return o, remedy.Unsupported("importance sampling follows a margin towards failure, and with recourse that is flat: draw more plain scenarios")
	}
	o.Sampling = cmp.Or(o.Sampling, pipeline.Plain)
	o.Scenarios = cmp.Or(o.Scenarios, usualTraining(model))
	o.Fresh = cmp.Or(o.Fresh, usualFresh(model))
	return o, nil
}

func usualTraining(model solver.Model) int {
	if p := recourse.Of(model); p != nil {
		return [...]int{recourse.Lookup: 100_000, recourse.SmallLP: 10_000, recourse.LargeLP: 1000, recourse.MILP: 200}[p.Effort()]
	}
	return 100_000
}

func usualFresh(model solver.Model) int { return 10 * usualTraining(model) }

// addStranded names the scenarios that have no recourse.
func (v *Validation) addStranded(model solver.Model, found *estimate.Stranded) {
	if recourse.Of(model) == nil {
		return
	}
	v.NoRecourse = new(0)
	if found == nil {
		return
	}
	v.NoRecourse = new(found.Count)
	const mostNamed = 6
	unmet := found.First[0].Unmet
	var rows []string
	for _, one := range found.First {
		v.NoRecourseRows = append(v.NoRecourseRows, one.Row)
		rows = append(rows, fmt.Sprint(one.Row))
	}
	if more := found.Count - len(rows); more > 0 {
		rows = append(rows, table.Count(more)+" more")
	}
	v.Broken = append(v.Broken, fmt.Sprintf("the constraints in %s with no recourse", table.CountOf(found.Count, "scenario")))
	v.warn(fmt.Sprintf("%s of %s scenarios have no recourse that meets the constraints (row %s). In the first, these conflict: %s. "+
		"The objective counts the recourse that misses them least, and so flatters the decisions: add a decision for the shortfall, with a cost",
		table.Count(found.Count), table.Count(v.Scenarios), strings.Join(rows, ", "), strings.Join(unmet[:min(len(unmet), mostNamed)], "; ")))
}

// UnmarshalJSON puts the rules back among the decisions.
func (s *Solution) UnmarshalJSON(text []byte) (err error) {
	type plain Solution
	if err := json.Unmarshal(text, (*plain)(s)); err != nil {
		return err
	}
	if s.Previous != nil { // of whose rules only the shape counts, since no formula can ask for them
		s.Previous, _ = s.Previous.WithRules(s.Rules)
	}
	if p := s.Period; p != nil {
		if p.Decisions, err = p.Decisions.WithRules(p.Rules); err != nil {
			return err
		}
	}
	s.Decisions, err = s.Decisions.WithRules(s.Rules)
	return err
}

// addRecourse shows the mean of each recourse decision.
func (s *Solution) addRecourse(facts *table.Table) {
	for _, choice := range s.Recourse {
		facts.Add(choice.Name+", on average", abridge(choice, s.Labels[choice.Name]))
	}
}
