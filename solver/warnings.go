package solver

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

const (
	// usualConfidence sets the least number of scenarios for a risk: about 3 over it.
	usualConfidence = 0.95
	// steadyFailures in a sample put the true risk within about a fifth of its rate.
	steadyFailures = 100
)

// objectiveWarning names a measure that is allowed, and seldom meant, or returns "".
func objectiveWarning(p *problem.Problem) string {
	maximize, opposite := p.Sign < 0, roundedComplement(p.Level)
	switch {
	case p.Measure == problem.CVaR && maximize:
		return fmt.Sprintf("cvar at %v is the mean of the highest %s of outcomes, so maximising it ignores the worst ones; "+
			"to guard against those, minimise cvar(-e, %v)", p.Level, table.Level(1-p.Level), max(p.Level, opposite))
	case p.Measure == problem.CVaR && p.Level < 0.5:
		return fmt.Sprintf("cvar at %v is the mean of the highest %s of outcomes, which is nearly their mean; for the worst %s, the level is %v",
			p.Level, table.Level(1-p.Level), table.Level(p.Level), opposite)
	case p.Measure == problem.Quantile && p.Level != 0.5 && maximize == (p.Level > 0.5):
		return fmt.Sprintf("the quantile at %v is among the best outcomes of this objective; to guard against the worst ones, the level is %v",
			p.Level, opposite)
	}
	return ""
}

// warningsOf names what is allowed in a problem, and seldom meant.
func warningsOf(e *eval.Evaluator) (warnings []string) {
	if warning := objectiveWarning(e.Problem); warning != "" {
		warnings = append(warnings, warning)
	}
	for _, c := range e.Problem.Chance {
		if c.Pooled || c.Split || c.Vacuous {
			continue
		}
		if c.Risk > 0.5 && !c.Restated {
			warnings = append(warnings, fmt.Sprintf("the risk of %q is %v, so it may fail in %s of scenarios; for it to hold in that share, the risk is %v",
				c.Name, c.Risk, table.Level(c.Risk), roundedComplement(c.Risk)))
		}
		least := leastScenarios(c.Risk)
		if e.Weights == nil && float64(e.All.Len()) < least {
			warnings = append(warnings, fmt.Sprintf(
				"%s scenarios are too few to show a risk of %v for %q: that takes at least %s, and a steady answer about %s "+remedy.MoreScenarios.String(),
				table.Count(e.All.Len()), c.Risk, c.Name, wholeNumber(least), wholeNumber(math.Round(steadyFailures/c.Risk))))
		}
	}
	return warnings
}

// leastScenarios can show a risk, if none of them fails.
func leastScenarios(risk float64) float64 {
	return math.Ceil(math.Log1p(-usualConfidence) / math.Log1p(-risk))
}

// groupWarnings name the groups that have no scenario, and those that have too few for their risk.
func groupWarnings(spec Spec, r *Result) (warnings []string) {
	var empty, small []string
	least, counted := 0.0, map[string]int{}
	for c, count := range r.Chance {
		switch {
		case !spec.Chance[c].Split:
			continue
		case count.Scenarios == 0:
			empty = append(empty, strconv.Quote(count.Name))
		case float64(count.Scenarios) < leastScenarios(count.Risk):
			small = append(small, fmt.Sprintf("%q (%s)", count.Name, table.Count(count.Scenarios)))
			least = max(least, leastScenarios(count.Risk))
		}
		counted[count.Group] += count.Scenarios
	}
	if empty != nil {
		warnings = append(warnings, "no training scenario belongs to "+table.ListSome(empty)+", so the decisions take no account of the risk there")
	}
	if small != nil {
		warnings = append(warnings, fmt.Sprintf("it takes at least %s scenarios to show the risk within a group, and there are too few in %s",
			wholeNumber(least), table.ListSome(small)))
	}
	for _, group := range slices.Sorted(maps.Keys(counted)) {
		if counted[group]%r.Scenarios != 0 { // each = true counts a scenario once for each condition
			warnings = append(warnings, fmt.Sprintf("some scenarios belong to no group of %q, as their values are too rare to have been found; nothing limits their risk", group))
		}
	}
	return warnings
}

// roundedComplement gives 0.05 for 0.95.
func roundedComplement(p float64) float64 { return math.Round((1-p)*1e12) / 1e12 }

func wholeNumber(v float64) string {
	if v > 1e15 {
		return fmt.Sprintf("%.2g", v)
	}
	return table.Count(int(v))
}
