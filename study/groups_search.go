package study

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/estimate"
)

const (
	// mostSearchedRows have their dates and other columns read unasked. More would take longer than the solve.
	mostSearchedRows = 1 << 19
	// mostSearchedGroups of a column of text are categories. More are names.
	mostSearchedGroups = 100
	// mostFindings are named. Columns that go together would all tell the same story.
	mostFindings = 3
	// searchAlarms leaves room below 5% for a dependence that few rows do not show.
	searchAlarms = 0.02
)

// lookAtGroups gives a solution its Breakdowns. They are on all rows: those of the training only flatter a group, so
// they raise no false alarm, and with them a true one needs a fifth of the data.
func (t *trial) lookAtGroups(ctx context.Context, solution *Solution) (err error) {
	if t.data == nil || solution.Status != solver.Solved || len(t.test.Spec.Chance) == 0 {
		return nil
	}
	all := tested{t.test.at(solution).On(t.data), solution.X()}
	switch {
	case t.test.by != nil && solution.Validation == nil:
		solution.Breakdowns, err = breakDown(ctx, *t.test.by, all)
	case t.test.by == nil && mayDepend(t.data) && t.data.Len() <= mostSearchedRows:
		solution.Breakdowns, err = searchGroups(ctx, tested{rejoined(all.Scan), all.x})
	}
	for _, found := range solution.Breakdowns {
		if excess := found.excess("rows"); excess != "" {
			solution.Warnings = append(slices.Clip(solution.Warnings), excess+"; by in a [[chance]] asks for the risk within each group")
		}
	}
	return err
}

// searchGroups looks through the calendar and the columns that the problem does not read, for groups that exceed their risks.
func searchGroups(ctx context.Context, all tested) ([]Breakdown, error) {
	attributes, err := all.Rows.Attributes(ctx)
	if err != nil { // nobody has asked for those columns, so their faults must not cost the answer
		return nil, ctx.Err()
	}
	var groupings []*grouping
	var tallies []*estimate.GroupTally
	among := all.RowNumbers()
	for _, values := range attributes {
		g, err := newGrouping(values, among)
		if err != nil || !g.divides() || values.Texts != nil && g.Groups > mostSearchedGroups {
			continue
		}
		if !slices.ContainsFunc(groupings, func(other *grouping) bool { return slices.Equal(other.Of, g.Of) }) {
			groupings = append(groupings, g)
			tallies = append(tallies, estimate.NewGroupTally(all.Spec, g.Partition))
		}
	}
	if groupings == nil {
		return nil, nil
	}
	if err := estimate.CountGroups(ctx, all.Scan, all.x, tallies...); err != nil {
		return nil, err
	}
	judge := groupJudge{tested: all, alarms: searchAlarms / float64(len(groupings))}
	var found []Breakdown
	for _, s := range judge.suspects(tallies) {
		own, err := judge.levels(ctx, groupings[s.grouping], tallies[s.grouping], s.chance)
		if err != nil {
			return nil, err
		}
		if own.excess("") != "" {
			found = append(found, own)
		}
		if len(found) == mostFindings {
			break
		}
	}
	return found, nil
}

// divides reports whether there are two groups or more, beside that of the rows with no value.
func (g *grouping) divides() bool { return g.Groups > 2 }

// A suspect is a grouping in which a constraint would exceed its risk, if the rows were independent.
type suspect struct {
	grouping, chance int
	surprise         float64
}

// suspects returns the likeliest first. Only they are worth a look for dependence.
func (j *groupJudge) suspects(tallies []*estimate.GroupTally) (all []suspect) {
	const mostExamined = 20
	for i, tally := range tallies {
		for c, chance := range j.Spec.Chance {
			s := suspect{grouping: i, chance: c, surprise: 1}
			for _, group := range tally.Filled(c) {
				s.surprise = min(s.surprise, tally.Surprise(c, group, chance.Risk, 1))
			}
			if s.surprise < min(j.threshold(tally, c), 1) {
				all = append(all, s)
			}
		}
	}
	slices.SortStableFunc(all, func(a, b suspect) int { return cmp.Compare(a.surprise, b.surprise) })
	return all[:min(len(all), mostExamined)]
}

// excess names the groups that exceed the risk, or is "".
func (b Breakdown) excess(unit string) string {
	var named []string
	for _, g := range b.Groups {
		if g.Exceeds {
			named = append(named, fmt.Sprintf("%s (%s of %s %s)", g.Name(), table.Percent(g.Rate), table.Count(g.Scenarios), unit))
		}
	}
	if named == nil {
		return ""
	}
	return fmt.Sprintf("%q fails significantly more than the allowed %s where %s is %s", b.Chance, table.Level(b.Risk), b.By, table.ListSome(named))
}
