package study

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/groups"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// A Comparison is how several solutions fare on the same scenarios.
type Comparison struct {
	Names       []string      `json:"names"`
	Maximize    bool          `json:"maximize"`
	Validations []*Validation `json:"validations"`
	// Differences has, for each solution after the first, its results less the first one's.
	Differences []Difference `json:"differences"`
	Warnings    []string     `json:"warnings,omitempty"`
}

// A Difference has paired 95% intervals, which are narrower than those of the two validations suggest.
type Difference struct {
	Name      string     `json:"name"`
	Objective Estimate   `json:"objective"`
	Chance    []Estimate `json:"chance"` // of the rates
}

// Compare validates solutions on options.Data, or else on the same fresh scenarios. names may be nil.
func Compare(ctx context.Context, model solver.Model, solutions []*Solution, names []string, options Options) (*Comparison, error) {
	if len(solutions) < 2 || names != nil && len(names) != len(solutions) {
		return nil, errors.New("a comparison takes two or more solutions, and a name for each or for none")
	}
	c := &Comparison{Names: slices.Clone(names)}
	var validators []*validator
	for i, solution := range solutions {
		if names == nil {
			c.Names = append(c.Names, fmt.Sprint("solution ", i+1))
		}
		v, err := newValidator(ctx, model, solution, options)
		var validation *Validation
		if err == nil {
			validation, err = v.whole(ctx)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", c.Names[i], err)
		}
		validators, c.Validations, c.Maximize = append(validators, v), append(c.Validations, validation), v.spec.Objective.Maximize
	}
	c.gatherWarnings()
	for i := 1; i < len(solutions); i++ {
		difference, err := differ(ctx, [2]*validator{validators[0], validators[i]}, [2]*Validation{c.Validations[0], c.Validations[i]})
		if difference.Name = c.Names[i]; err != nil {
			return nil, err
		}
		c.Differences = append(c.Differences, difference)
	}
	return c, nil
}

// gatherWarnings names the solution, unless a warning is for all.
func (c *Comparison) gatherWarnings() {
	for i, v := range c.Validations {
		for _, warning := range v.Warnings {
			if slices.ContainsFunc(c.Validations, func(other *Validation) bool { return !slices.Contains(other.Warnings, warning) }) {
				warning = c.Names[i] + ": " + warning
			}
			if !slices.Contains(c.Warnings, warning) {
				c.Warnings = append(c.Warnings, warning)
			}
		}
	}
}

// pairs are weighted sums over the scenarios of two values a and b.
type pairs struct {
	weight, a, b float64
	// These are weighted by the squares of the weights.
	squares, a2, b2, aa, bb, ab float64
}

func (p *pairs) add(a, b, w float64) {
	s := float64(w * w)
	p.merge(pairs{w, float64(w * a), float64(w * b), s, float64(s * a), float64(s * b), float64(s * a * a), float64(s * b * b), float64(s * a * b)})
}

func (p *pairs) merge(o pairs) {
	*p = pairs{p.weight + o.weight, p.a + o.a, p.b + o.b, p.squares + o.squares, p.a2 + o.a2, p.b2 + o.b2, p.aa + o.aa, p.bb + o.bb, p.ab + o.ab}
}

// covariances are those of the two weighted means.
func (p pairs) covariances() (aa, bb, ab float64) {
	a, b, scale := p.a/p.weight, p.b/p.weight, p.weight*p.weight
	return max(p.aa-2*a*p.a2+a*a*p.squares, 0) / scale, max(p.bb-2*b*p.b2+b*b*p.squares, 0) / scale, (p.ab - a*p.b2 - b*p.a2 + a*b*p.squares) / scale
}

// paired is the error of a difference between estimates that have these errors, and the correlation of the pairs.
func (p pairs) paired(first, second float64) float64 {
	aa, bb, ab := p.covariances()
	correlation := 0.0
	if aa > 0 && bb > 0 {
		correlation = min(ab/math.Sqrt(aa)/math.Sqrt(bb), 1)
	}
	return math.Sqrt(max(first*first+second*second-2*correlation*first*second, 0))
}

// rates allows for few disagreements, as if one more scenario had gone each way (Bonett and Price 2012).
func (p pairs) rates(name string, block float64) Estimate {
	aa, bb, ab := p.covariances()
	unit := p.squares / p.weight / p.weight
	if failing := p.a + p.b; failing > 0 {
		unit = (p.a2 + p.b2) / failing / p.weight
	}
	return newEstimate(name, (p.b-p.a)/p.weight, math.Sqrt(block*max(aa+bb-2*ab, 0)+2*block*block*unit*unit))
}

// influence is the part of an objective's value that moves its estimate.
func (g gauge) influence(f float64) float64 {
	switch {
	case g.Measure == solver.Mean:
		return f - g.centre
	case g.Measure == solver.CVaR:
		return max(f-g.centre, 0)
	case g.Measure == solver.Quantile && f > g.centre, g.Measure == solver.Probability && f <= 0:
		return 1
	}
	return 0
}

// pair sums the objectives' influences, and then each constraint's failures, for two models on the scan's scenarios.
func (s *scan) pair(ctx context.Context, models [2]solver.Model, gauges [2]gauge) ([]pairs, error) {
	cells, place := make([][]pairs, s.cells()), slices.IndexFunc(s.spec.Columns, func(c solver.Column) bool { return c.Name == s.spec.Weights })
	err := s.walk(ctx, 0, s.cells(), 1, func(_ int, w *worker, row int, b solver.Block) error {
		if cells[row/cellRows] == nil {
			cells[row/cellRows] = make([]pairs, 1+len(s.spec.Chance))
		}
		var values [2][][]float64
		for k, model := range models {
			own := solver.Block{Len: b.Len, Columns: b.Columns[:len(model.Spec().Columns)]}
			values[k] = append(values[k], slices.Clone(w.objective(model, gauges[k].x, own)))
			for i, f := range values[k][0] {
				values[k][0][i] = gauges[k].influence(f)
			}
			w.constraints(model, gauges[k].x, own, func(_ int, z []float64, _ [][]float64) {
				failed := make([]float64, len(z))
				for i, margin := range z {
					if margin > 0 {
						failed[i] = 1
					}
				}
				values[k] = append(values[k], failed)
			})
		}
		for c := range values[0] {
			for i := range b.Len {
				weight := 1.0
				if s.spec.Weights != "" {
					weight = b.Columns[place][i]
				}
				cells[row/cellRows][c].add(values[0][c][i], values[1][c][i], weight)
			}
		}
		return nil
	})
	all := make([]pairs, 1+len(s.spec.Chance))
	for _, own := range cells {
		for c := range own {
			all[c].merge(own[c])
		}
	}
	return all, err
}

func differ(ctx context.Context, v [2]*validator, results [2]*Validation) (d Difference, err error) {
	s, models, gauges := v[0].scan, [2]solver.Model{v[0].model, v[1].model}, [2]gauge{v[0].gauge, v[1].gauge}
	if v[1].len() > s.len() { // the other's plain pass was spared
		s = v[1].scan
	}
	if isWeighted(s.data) {
		s = s.weighted(nil)
	}
	sums, err := s.pair(ctx, models, gauges)
	if err != nil {
		return d, err
	}
	// The measures of a sum get their own errors, which add up at worst.
	errors, extra := [2]float64{results[0].StandardError, results[1].StandardError}, 0.0
	for m, statistic := range statisticsOf(models[0]) {
		if statistic.Factor == 0 {
			continue
		}
		own, other, measures := *s, statisticsOf(models[1])[m].Model, [2]gauge{}
		own.spec.Chance = nil
		for k, model := range []solver.Model{statistic.Model, other} {
			alone := *v[k].scan
			alone.model, alone.spec = model, model.Spec()
			if measures[k], err = alone.newGauge(ctx, gauges[k].x); err != nil {
				return d, err
			}
			errors[k] -= math.Abs(statistic.Factor) * results[k].Measures[m].StandardError
		}
		measured, err := own.pair(ctx, [2]solver.Model{statistic.Model, other}, measures)
		if err != nil {
			return d, err
		}
		extra += math.Abs(statistic.Factor) * measured[0].paired(results[0].Measures[m].StandardError, results[1].Measures[m].StandardError)
	}
	d.Objective, d.Chance = newEstimate("objective", results[1].Objective-results[0].Objective, sums[0].paired(max(errors[0], 0), max(errors[1], 0))+extra), []Estimate{}
	var risks []float64
	for c, level := range results[0].Chance {
		d.Chance, risks = append(d.Chance, sums[1+c].rates(level.Name, max(results[0].block, 1))), append(risks, min(level.Risk, results[1].Chance[c].Risk))
	}
	weighted, rare, _, err := v[0].toward(ctx, risks, gauges[0].x, gauges[1].x)
	if weighted != nil && err == nil {
		sums, err = weighted.pair(ctx, models, gauges)
	}
	for i := 0; i < len(rare) && err == nil; i++ {
		d.Chance[rare[i]] = sums[1+rare[i]].rates(d.Chance[rare[i]].Name, 1)
	}
	return d, err
}

// shown picks the constraints for the summary: of a group, those that fail most.
func (c *Comparison) shown() []int {
	var lists [][]solver.Count
	for _, v := range c.Validations {
		lists = append(lists, v.counts())
	}
	return groups.Shown(groups.Of(lists...))
}

// Verdict sets each solution against the first, in plain words.
func (c *Comparison) Verdict() string {
	judge := func(e Estimate, less, same, more string) string {
		if e.Upper < 0 {
			return less
		} else if e.Lower > 0 {
			return more
		}
		return same
	}
	var sentences []string
	for _, d := range c.Differences {
		lower, higher, size := "better", "worse", table.Digits(math.Abs(d.Objective.Value), 3)
		if c.Maximize {
			lower, higher = higher, lower
		}
		text := fmt.Sprintf("Against %s, %s has an objective that %s", c.Names[0], d.Name, judge(d.Objective, "is "+lower+" by "+size, "cannot be told apart", "is "+higher+" by "+size))
		if len(d.Chance) > 0 {
			worst := slices.MaxFunc(d.Chance, func(a, b Estimate) int {
				return cmp.Compare(math.Abs(a.Value)/a.StandardError, math.Abs(b.Value)/b.StandardError)
			})
			points := table.Digits(100*math.Abs(worst.Value), 2) + " percentage points"
			text += fmt.Sprintf(", and %q fails %s", worst.Name, judge(worst, "less often, by "+points, "about as often", "more often, by "+points))
		}
		sentences = append(sentences, text+".")
	}
	return strings.Join(sentences, " ")
}

func (c *Comparison) tables() table.Tables {
	list := func(title string, value func(*Validation) string, difference func(Difference) Estimate, spell func(float64) string) table.Table {
		t := table.Table{Title: title, Header: []string{"solution", "value", "less " + c.Names[0], "paired 95% interval"}}
		t.Add(c.Names[0], value(c.Validations[0]), "", "")
		for i, d := range c.Differences {
			e := difference(d)
			t.Add(d.Name, value(c.Validations[i+1]), spell(e.Value), spell(e.Lower)+" to "+spell(e.Upper))
		}
		return t
	}
	tables := table.Tables{{Title: c.Verdict()}, list(fmt.Sprintf("Objective on %s scenarios", table.Count(c.Validations[0].Scenarios)),
		func(v *Validation) string { return table.Estimate(v.Objective, v.StandardError) }, func(d Difference) Estimate { return d.Objective }, func(v float64) string { return table.Digits(v, 4) })}
	for _, k := range c.shown() {
		tables = append(tables, list(fmt.Sprintf("Failure level of %q", c.Validations[0].Chance[k].Name),
			func(v *Validation) string {
				return fmt.Sprintf("%s (%s allowed)", table.Percent(v.Chance[k].Rate), table.Level(v.Chance[k].Risk))
			},
			func(d Difference) Estimate { return d.Chance[k] }, func(v float64) string { return table.Digits(100*v, 3) + "%" }))
	}
	return append(tables, remarks(c.Warnings, c.Validations[0].Notes))
}

// String is a few short tables.
func (c *Comparison) String() string { return c.tables().String() }

// HTML is the same tables, for a notebook.
func (c *Comparison) HTML() string { return c.tables().HTML() }

// Table has a row for each solution and chance constraint.
func (c *Comparison) Table() *pipeline.Table {
	var rows records
	for i, v := range c.Validations {
		for k := range max(len(v.Chance), 1) {
			d := Difference{Chance: make([]Estimate, len(v.Chance))}
			if i > 0 {
				d = c.Differences[i-1]
			}
			rows.add("solution", c.Names[i], "objective", v.Objective, "standard_error", v.StandardError,
				"objective_difference", d.Objective.Value, "objective_difference_lower", d.Objective.Lower, "objective_difference_upper", d.Objective.Upper)
			if k < len(v.Chance) {
				rows.add("chance", v.Chance[k].Name, "risk", v.Chance[k].Risk, "rate", v.Chance[k].Rate, "lower", v.Chance[k].Lower, "upper", v.Chance[k].Upper,
					"rate_difference", d.Chance[k].Value, "rate_difference_lower", d.Chance[k].Lower, "rate_difference_upper", d.Chance[k].Upper)
			}
		}
	}
	return rows.table()
}
