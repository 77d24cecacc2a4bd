package linear

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/incumbent"
)

// WriteOut returns the accepted problem as one MILP of all scenarios. Where the bounds alone leave some M large or
// infinite, it solves first: no point that is worse than that answer need be allowed for.
func (m *Method) WriteOut(e *eval.Evaluator) (*highs.Model, error) {
	original := e.Problem
	defer func() { e.Problem = original }()
	f, s, err := m.formAndSample(e)
	if err == nil {
		err = checkForm(f, s)
	}
	if err != nil {
		return nil, err
	}
	large, err := findLargeM(f, s)
	if err != nil {
		return nil, err
	}
	if large == nil {
		if model, err := m.writeOut(f, s, math.Inf(1)); !errors.Is(err, errNoBox) {
			return model, err
		}
	}
	best, cutoff := incumbent.New(e), math.Inf(1)
	if _, err := m.searchSample(f, s, best); err != nil {
		return nil, err
	}
	if best.Best != nil && best.Best.Feasible() {
		cutoff = e.Problem.Sign * best.Best.Objective
	}
	f, err = newForm(e.Problem)
	if large != nil {
		for i, need := range large.needs(best) {
			large.switches[i].limit = max(need, large.switches[i].size)
		}
		f, err = newForm(large.rewritten(inBound, large.shrunk))
	}
	if err != nil {
		return nil, err
	}
	return m.writeOut(f, s, cutoff)
}

func (m *Method) writeOut(f *form, s *sample, cutoff float64) (*highs.Model, error) {
	f.setUnits(s.summaries)
	frame, err := newFrame(m.Library, f, s, true)
	if err != nil {
		return nil, err
	}
	defer frame.lp.Close()
	w := newSpelled(m.Library, frame)
	w.cutoff = cutoff
	if err := w.writeOut(); err != nil {
		return nil, err
	}
	return frame.lp.Named(w.columnNames(), w.rowNames(), f.p.Sign < 0), nil
}

// inRow ends the name of what belongs to a scenario with its row, counted from 1.
func (w *spelled) inRow(name string, scenario int) string {
	rows := w.m.sample.rows
	return fmt.Sprintf("%s s%d", name, rows.Scenario(scenario%rows.Len())+1)
}

func (w *spelled) chanceName(c int) string {
	if chance := w.m.form.p.Chance; c < len(chance) {
		return chance[c].Name
	}
	return "quantile"
}

func (w *spelled) columnNames() []string {
	f, names := w.m.form, make([]string, len(w.m.lp.Columns))
	for j := range f.p.Start {
		names[j] = f.p.Name(j)
	}
	if f.level > 0 {
		names[f.level] = "level"
	}
	for k, own := range f.fixed {
		names[own.column] = fmt.Sprint("largest", k+1)
	}
	for own, j := range w.columns {
		names[j] = w.inRow(fmt.Sprint("largest", len(f.fixed)+own.number+1), own.scenario)
	}
	for c, g := range w.groups {
		for s, j := range g.failing {
			if j >= 0 {
				names[j] = w.inRow(w.chanceName(c)+" fails", s)
			}
		}
	}
	for j := range names {
		names[j] = cmp.Or(names[j], fmt.Sprint("choice", j))
	}
	return names
}

func (w *spelled) rowNames() []string {
	f, names := w.m.form, make([]string, len(w.m.lp.Rows))
	for i, c := range f.p.Constraints {
		names[i] = c.Name
	}
	for _, own := range w.rows {
		name := "quantile"
		if own.condition.part != ofObjective {
			name = f.partName(own.condition.part)
		}
		names[own.row] = w.inRow(name, own.scenario)
	}
	for c, g := range w.groups {
		names[g.row] = w.chanceName(c) + " risk"
	}
	columns := w.columnNames()
	for i, r := range w.m.lp.Rows {
		if names[i] == "" && len(r.Index) > 0 { // which has the column that it defines last
			names[i] = "defines " + columns[r.Index[len(r.Index)-1]]
		}
	}
	return names
}
