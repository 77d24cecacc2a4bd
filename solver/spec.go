package solver

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/internal/weighted"
)

// Check returns the first thing that is wrong with the description.
func (s Spec) Check() error {
	if len(s.Decisions) == 0 {
		return errors.New("the problem has no decisions")
	}
	seen := map[[2]string]bool{}
	var errs []error
	named := func(kind, name string, size int) {
		switch key := [2]string{kind, name}; {
		case name == "":
			errs = append(errs, fmt.Errorf("a %s has no name", kind))
		case seen[key]:
			errs = append(errs, fmt.Errorf("there are two %ss named %q", kind, name))
		case size < 0:
			errs = append(errs, fmt.Errorf("%s %q has size %d", kind, name, size))
		default:
			seen[key] = true
		}
	}
	variables := 0
	for _, d := range s.Decisions {
		variables += d.width()
		named("decision", d.Name, d.Size)
		errs = append(errs, d.check())
	}
	for _, c := range s.Columns {
		named("column", c.Name, c.Size)
	}
	for _, c := range s.Chance {
		if named("chance constraint", c.Name, 0); !(c.Risk > 0 && c.Risk < 1) {
			errs = append(errs, fmt.Errorf("the risk of %q is %v: it must lie strictly between 0 and 1", c.Name, c.Risk))
		}
	}
	for _, c := range s.Constraints {
		if c.Value == nil {
			errs = append(errs, fmt.Errorf("constraint %q has no Value", c.Name))
		} else if v := c.Variables; len(v) > 0 && (!slices.IsSorted(v) || v[0] < 0 || v[len(v)-1] >= variables) {
			errs = append(errs, fmt.Errorf("the Variables of constraint %q must rise, from 0 to at most %d", c.Name, variables-1))
		}
	}
	if s.Weights != "" && !slices.ContainsFunc(s.Columns, func(c Column) bool { return c.Name == s.Weights && c.Size == 0 && c.Use != Nowhere }) {
		errs = append(errs, fmt.Errorf("the weights are %q, which is no scalar column that the model reads", s.Weights))
	}
	switch o := s.Objective; {
	case o.Measure < Mean || o.Measure > Deviation:
		errs = append(errs, fmt.Errorf("the objective has the unknown Measure %d", o.Measure))
	case (o.Measure == Quantile || o.Measure == CVaR) && !(o.Level > 0 && o.Level < 1):
		errs = append(errs, fmt.Errorf("the objective's level is %v: it must lie strictly between 0 and 1", o.Level))
	}
	for _, err := range errs {
		if err != nil {
			return err
		}
	}
	return nil
}

func (d Decision) width() int { return max(d.Size, 1) }

func (d Decision) element(i int) string {
	if d.Size == 0 {
		return d.Name
	} else if d.Keys != nil && i < len(d.Labels) {
		return fmt.Sprintf("%s[%s]", d.Name, d.Labels[i])
	} else if d.Columns > 0 {
		return fmt.Sprintf("%s[%d, %d]", d.Name, i/d.Columns, i%d.Columns)
	}
	return fmt.Sprintf("%s[%d]", d.Name, i)
}

func (d Decision) bounds(i int) (low, high float64) {
	const rounding = 1e-9 // as in a max of 0.3/0.1
	if low, high = broadcast(d.Min, i, math.Inf(-1)), broadcast(d.Max, i, math.Inf(1)); d.IsWhole(i) {
		return math.Ceil(low-rounding) + 0, math.Floor(high + rounding)
	}
	return low, high
}

func (d Decision) check() error {
	for i, values := range [][]float64{d.Min, d.Max, d.Start} {
		if len(values) > 1 && len(values) != d.Size {
			return fmt.Errorf("decision %q has %d elements, but %d values of %s", d.Name, d.width(), len(values), [...]string{"min", "max", "start"}[i])
		}
	}
	if i := vec.FirstNonFinite(d.Start); i >= 0 {
		return fmt.Errorf("decision %s starts at %v", d.element(i), d.Start[i])
	}
	for i := range d.width() {
		if low, high := d.bounds(i); !(low <= high) || math.IsInf(low, 1) || math.IsInf(high, -1) {
			number := "number"
			if d.IsWhole(i) {
				number = "whole number"
			}
			return fmt.Errorf("decision %s has min %v and max %v, which no %s meets", d.element(i), broadcast(d.Min, i, low), broadcast(d.Max, i, high), number)
		}
	}
	return nil
}

func broadcast(values []float64, i int, otherwise float64) float64 {
	if len(values) == 0 {
		return otherwise
	}
	return values[min(i, len(values)-1)]
}

func (s Spec) variableName(j int) string {
	for _, d := range s.Decisions {
		if j < d.width() {
			return d.element(j)
		}
		j -= d.width()
	}
	return ""
}

// Unmet is the test that decisions must pass to be called solved or certified. It
// names the first bound or deterministic constraint that x does not meet, or the
// first of the counts with more failures, or more failing weight, than its risk allows, or returns "".
func (s Spec) Unmet(x []float64, counts []Count) string {
	if broken := s.Broken(x); broken != "" {
		return broken
	}
	for _, c := range counts {
		if s.Weights == "" && c.Failures > Allowed(c.Risk, c.Scenarios) || s.Weights != "" && !(c.Rate <= c.Risk*(1+weighted.Rounding)) {
			return fmt.Sprintf("the chance constraint %q", c.Name)
		}
	}
	return ""
}

// Broken names the first bound, whole decision or deterministic constraint that x does not meet, or returns "".
func (s Spec) Broken(x []float64) string { return s.flattened().Unmet(x) }
