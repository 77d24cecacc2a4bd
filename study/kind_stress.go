package study

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/importance"
)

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

type stressStudy struct{}

func (stressStudy) fields() []string { return []string{"Over", "Values", "Files"} }

func (stressStudy) plan(s *Study) error {
	d, o := s.header.Design, s.options
	switch {
	case o.Solution == nil:
		return errors.New("a stress study needs the solution whose decisions it keeps")
	case len(d.Files) != len(o.Cases):
		return fmt.Errorf("the design names %d files, and the options have %d cases", len(d.Files), len(o.Cases))
	case len(d.Files) > 0 && d.Over != "":
		return remedy.Unsupported("a stress study goes through either the values of a constant or several data files")
	}
	s.header.Settings.Held = hashOf(o.Solution.Decisions, o.Solution.Labels, o.Solution.Chance)
	if len(d.Files) > 0 {
		return nil
	}
	return s.planValues()
}

// do validates the study's decisions for one value, or on one file.
func (stressStudy) do(ctx context.Context, s *Study, t task, o Options) (_ []*Solution, err error) {
	model, held := s.model, *o.Solution
	if t.values == nil {
		o.Data = o.Cases[t.place]
		o.Fresh = 0
	} else {
		held.Problem = nil // it is meant to differ
		model, o, err = o.varied(s.header.Design.Over, t.values[0])
		if err != nil {
			return nil, err
		}
	}
	v, err := Validate(ctx, model, &held, o)
	if err != nil && t.values == nil {
		return nil, remedy.Errorf("%s: %w", s.header.Design.Files[t.place], err)
	}
	if err != nil {
		return nil, err
	}
	own := &Solution{Validation: v, Labels: held.Labels, Version: formatVersion}
	own.Result = solver.Result{Status: held.Status, Objective: held.Objective, Decisions: held.Decisions, Scenarios: held.Scenarios, Method: held.Method}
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

type stressLayout struct{}

func (stressLayout) tasks(d Design, replication int) (tasks []task) {
	for _, value := range d.Values {
		tasks = append(tasks, task{replication: replication, values: []float64{value}})
	}
	for place := range d.Files {
		tasks = append(tasks, task{replication: replication, place: place})
	}
	return tasks
}

func (stressLayout) conclude(t *Table, h header) error {
	t.warnOfNoEffect(h)
	t.Crossing = findCrossing(t.Groups())
	return nil
}

func findCrossing(groups []Group) *Crossing {
	first := slices.IndexFunc(groups, func(g Group) bool { return g.Rate > g.Risk })
	if first < 0 {
		return nil
	}
	worst := groups[first]
	for _, other := range groups[first:] {
		samePoint := other.Value == worst.Value && other.File == worst.File
		if samePoint && other.Rate/other.Risk > worst.Rate/worst.Risk {
			worst = other
		}
	}
	crossing := &Crossing{Chance: worst.Chance, Value: worst.Value, File: worst.File, Clear: worst.Lower > worst.Risk}
	for _, before := range groups[:first] {
		if before.Chance == worst.Chance && worst.File == "" {
			crossing.Estimate = new(interpolate(before, worst))
		}
	}
	return crossing
}

// interpolate finds the value between two at which the rate is the risk.
func interpolate(below, above Group) float64 {
	scale := func(rate float64) float64 { return rate }
	if below.Rate > 0 && above.Rate < 1 {
		scale = importance.Index // on which a normal law's tail is a straight line
	}
	return below.Value + (above.Value-below.Value)*(scale(above.Risk)-scale(below.Rate))/(scale(above.Rate)-scale(below.Rate))
}

func (l stressLayout) verdict(t *Table) string {
	switch {
	case t.inSample():
		return l.judge(t) + " This is not out of sample where the decisions were trained on the rows."
	case t.someSeen():
		return l.judge(t) + " The rows that the decisions were trained on are left out."
	}
	return l.judge(t)
}

func (stressLayout) judge(t *Table) string {
	groups, c := t.Groups(), t.Crossing
	if groups[0].Chance == "" {
		first, last := groups[0], groups[len(groups)-1]
		return fmt.Sprintf("The objective is %s at %s, and %s at %s.",
			table.Number(first.ValidationObjective), t.point(first.Row), table.Number(last.ValidationObjective), t.point(last.Row))
	}
	describe := func(g Group) string {
		return fmt.Sprintf("%s, where %q fails in %s of scenarios, and %s is allowed.", t.point(g.Row), g.Chance, table.Percent(g.Rate), table.Level(g.Risk))
	}
	if c == nil {
		closest := slices.MaxFunc(groups, func(a, b Group) int { return cmp.Compare(a.Rate/a.Risk, b.Rate/b.Risk) })
		return "The risk never crosses its limit. It comes closest at " + describe(closest)
	}
	at := slices.IndexFunc(groups, func(g Group) bool { return g.Chance == c.Chance && g.Value == c.Value && g.File == c.File })
	text := "The risk first crosses its limit at " + describe(groups[at])
	if c.Estimate != nil {
		text += fmt.Sprintf(" The limit is reached at about %s.", table.Digits(*c.Estimate, 4))
	}
	if c.Clear {
		return text
	}
	if clear := slices.IndexFunc(groups, func(g Group) bool { return g.Lower > g.Risk }); clear >= 0 {
		return text + fmt.Sprintf(" That is within the sampling error; it is clearly above from %s.", t.point(groups[clear].Row))
	}
	return text + " That is within the sampling error."
}

func (stressLayout) tables(t *Table) table.Tables {
	return t.lists(func(line *line, g Group) {
		if t.inSample() {
			line.rate = "failure level"
		}
		if g.File != "" {
			line.add("data", g.File)
		} else {
			line.add(t.Design.Over, g.Value)
		}
		line.add(t.objectiveLabel(), table.Estimate(g.ValidationObjective, g.StandardError))
		if g.Chance != "" {
			line.add("allowed", table.Percent(g.Risk))
			line.addLevel(g)
		}
		if t.someSeen() {
			line.add("seen in training", g.Seen)
		}
	})
}

func (t *Table) someSeen() bool {
	return slices.ContainsFunc(t.Rows, func(r Row) bool { return r.Seen > 0 })
}

// inSample reports whether any row had no scenarios but those of the training.
func (t *Table) inSample() bool {
	return slices.ContainsFunc(t.Solutions, func(s *Solution) bool { return s.Validation.unseen() == nil })
}
