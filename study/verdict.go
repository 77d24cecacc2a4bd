package study

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/groups"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/solver"
)

// Verdict is the outcome in plain words. It names each constraint that the validation shows to be broken.
func (s *Solution) Verdict() string {
	all := []string{s.outcome()}
	for _, caution := range s.Cautions {
		all = append(all, asSentence(caution))
	}
	return sentences(all...)
}

func (s *Solution) outcome() string {
	v := s.Validation
	switch {
	case s.Guarantee != nil && s.Guarantee.Certified:
		cost := s.costOf("The guarantee", s.Guarantee.Cost, s.Guarantee.Plain)
		return sentences(s.Guarantee.verdict(fitted(v) > 0), cost, s.uncovered(), v.exceeded(), v.groupExcesses(), v.breaches())
	case s.Calibration != nil && s.Calibration.Calibrated && s.Status == solver.Solved:
		return sentences(s.calibratedVerdict(), s.costOf("Calibration", s.Calibration.Cost, s.Calibration.Plain), s.uncovered(), v.onOtherRows())
	case s.Status != solver.Solved || v == nil:
		return sentences(s.Message, v.exceeded(), v.breaches())
	}
	return "Solved. " + v.outcome()
}

// onOtherRows is the verdict of a calibrated answer's validation, or "" if v is nil.
func (v *Validation) onOtherRows() string {
	if v == nil {
		return ""
	}
	return "On other rows: " + v.judge()
}

// costOf spells what a policy costs. That is unknown if the solves were cut short.
func (s *Solution) costOf(policy string, cost, plain float64) string {
	if slices.ContainsFunc(s.Cautions, func(caution string) bool { return strings.HasSuffix(caution, unknownCost) }) {
		return ""
	}
	return policy + " " + describeCost(cost, plain) + "."
}

const unknownCost = "the cost is not known"

// forecasts has the calibration's failure levels as counts, by which to group them.
func (s *Solution) forecasts() []solver.Count {
	counts := slices.Clone(s.Chance)
	for c, forecast := range s.Calibration.Chance[:min(len(counts), len(s.Calibration.Chance))] {
		counts[c].Rate = forecast.Rate
	}
	return counts
}

func (s *Solution) calibratedVerdict() string {
	c, counts := s.Calibration, s.forecasts()
	if c.Confidence > 0 {
		return fmt.Sprintf("Calibrated approximately: with about %s confidence, %s.", table.Level(c.Confidence), describeLimits(counts))
	}
	var levels []string
	for _, group := range groups.Of(counts) {
		worst := counts[slices.MaxFunc(group.Members, func(a, b int) int { return cmp.Compare(counts[a].Rate/counts[a].Risk, counts[b].Rate/counts[b].Risk) })]
		subject := fmt.Sprintf("%q", worst.Name)
		if group.Name != "" {
			subject = fmt.Sprintf("the worst of the %s constraints of %q", table.Count(len(group.Members)), group.Name)
		}
		levels = append(levels, fmt.Sprintf("%s is expected to fail in about %s%% of new rows, where %s is allowed",
			subject, table.Digits(100*worst.Rate, 2), table.Level(worst.Risk)))
	}
	return "Calibrated: " + strings.Join(levels, ", and ") + "."
}

func asSentence(warning string) string {
	first := min(len(warning), 1)
	return strings.ToUpper(warning[:first]) + warning[first:] + "."
}

// sentences joins those that are not empty.
func sentences(all ...string) string {
	return strings.Join(slices.DeleteFunc(all, func(s string) bool { return s == "" }), " ")
}

func (g *Guarantee) verdict(onFit bool) string {
	opening := "Certified: with"
	if g.Approximate {
		opening = "Certified approximately, on weighted scenarios: with about"
	}
	if onFit {
		opening = strings.Replace(opening, ":", ", but only for the fitted law:", 1)
	}
	return fmt.Sprintf("%s %s confidence, %s.", opening, table.Level(g.Confidence), describeLimits(g.counts()))
}

func describeLimits(counts []solver.Count) string {
	var limits []string
	for _, group := range groups.Of(counts) {
		risk := 0.0
		for _, c := range group.Members {
			risk = max(risk, counts[c].Risk)
		}
		subject := fmt.Sprintf("%q", counts[group.Members[0]].Name)
		if group.Name != "" {
			subject = fmt.Sprintf("each of the %s constraints of %q", table.Count(len(group.Members)), group.Name)
		}
		limits = append(limits, fmt.Sprintf("%s fails in at most %s of scenarios", subject, table.Level(risk)))
	}
	return strings.Join(limits, ", and ")
}

func describeCost(cost, plain float64) string {
	if !(cost > 0) {
		return "costs nothing in the objective"
	}
	text := "costs " + table.Digits(cost, 3) + " in the objective"
	if plain != 0 {
		text += " (" + table.Digits(100*cost/math.Abs(plain), 2) + "%)"
	}
	return text
}

// uncovered says what a certificate or a calibration is silent on.
func (s *Solution) uncovered() string {
	switch {
	case s.Validation != nil && s.Validation.Constraints != nil:
		return "It does not cover constraints on measures."
	case s.Validation == nil && s.Measures != nil:
		return "It does not cover measures, which are those of the training rows."
	}
	return ""
}

// Verdict is the outcome in plain words. It names each constraint that is shown to be broken.
func (v *Validation) Verdict() string { return onFit(v.outcome(), v) }

func (v *Validation) outcome() string {
	switch {
	case v.Seen == 0:
		return v.judge()
	case v.OutOfSample != nil:
		return fmt.Sprintf("%s of these %s scenarios were seen in training, so only the other %s are out of sample. %s",
			table.Count(v.Seen), table.Count(v.Scenarios), table.Count(v.OutOfSample.Scenarios), v.OutOfSample.judge())
	}
	return fmt.Sprintf("%s of these %s scenarios were seen in training, so this is not out of sample, and flatters the decisions. %s",
		table.Count(v.Seen), table.Count(v.Scenarios), v.judge())
}

// worth is "" for independent rows.
func (v *Validation) worth() string {
	if v.Block <= 1 {
		return ""
	}
	return fmt.Sprintf("The rows are not independent, and are worth only about %s that are.", table.Count(int(math.Ceil(float64(v.Scenarios)/v.Block))))
}

func (v *Validation) judge() string {
	var all []string
	grouped := false
	for _, group := range groups.Of(v.counts()) {
		worst := v.Chance[group.Members[0]]
		subject := fmt.Sprintf("%q", worst.Name)
		if group.Name != "" {
			subject = fmt.Sprintf("The worst of the %s constraints of %q", table.Count(len(group.Members)), group.Name)
			grouped = true
		}
		all = append(all, subject+" "+worst.verdict(v.Block > 1))
	}
	if len(all) == 0 {
		all = append(all, fmt.Sprintf("The objective is %s on %s validation scenarios.", v.objective(), table.Count(v.Scenarios)))
	}
	if grouped {
		all = append(all, v.exceeded())
	}
	return sentences(append(all, v.groupExcesses(), v.worth(), v.breaches())...)
}

func (c Level) verdict(dependent bool) string {
	if undecided := c.Lower <= c.Risk && c.Risk < c.Upper; undecided && dependent && c.Weighting == nil {
		return fmt.Sprintf("fails in %s of %s validation scenarios, and these rows cannot tell whether its true level is above the allowed %s.",
			table.Percent(c.Rate), table.Count(c.Scenarios), table.Level(c.Risk))
	}
	if c.Weighting != nil {
		return fmt.Sprintf("fails with a probability of %s, which is %s.", table.Digits(c.Rate, 3), c.judge(table.Number(c.Risk)))
	}
	return fmt.Sprintf("fails in %s of %s validation scenarios, which is %s.", table.Percent(c.Rate), table.Count(c.Scenarios), c.judge(table.Level(c.Risk)))
}

func (c Level) judge(risk string) string {
	switch {
	case c.Weighting != nil && !c.Trusted:
		return "too uncertain to set against the allowed " + risk
	case c.Upper <= c.Risk:
		return "within the allowed " + risk
	case c.exceeds():
		return "more than the allowed " + risk
	}
	return "too close to the allowed " + risk + " to tell which is higher"
}

// exceeded names the chance constraints that are shown to be above their risks. v may be nil.
func (v *Validation) exceeded() string {
	if v == nil {
		return ""
	}
	var names []string
	for _, level := range v.Chance {
		if level.exceeds() {
			names = append(names, fmt.Sprintf("%q (%s)", level.Name, table.Percent(level.Rate)))
		}
	}
	if names == nil {
		return ""
	}
	return "The validation shows more failures than are allowed for " + table.ListSome(names) + "."
}

// breaches names the other constraints that are shown to be broken. v may be nil.
func (v *Validation) breaches() string {
	if v == nil || v.Broken == nil {
		return ""
	}
	names := slices.Clone(v.Broken)
	for _, missed := range v.Constraints {
		if at := slices.Index(names, constraintNamed(missed.Name)); at >= 0 {
			names[at] += ", by " + table.Digits(math.Abs(missed.Value), 3)
		}
	}
	return "The validation shows that the decisions break " + table.ListSome(names) + "."
}
