package study

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/rowwise"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/estimate"
	"github.com/chancery-opt/chancery/study/internal/rows"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

// A GroupLevel is how often a chance constraint fails in one group of scenarios, with a 95% interval.
type GroupLevel struct {
	// Value is a number or a text, and nil for the rows that have none. A band of numbers is a text, and has From and To.
	Value     any      `json:"value"`
	From      *float64 `json:"from,omitempty"`
	To        *float64 `json:"to,omitempty"`
	Scenarios int      `json:"scenarios"`
	Failures  int      `json:"failures"`
	Rate      float64  `json:"rate"`
	Lower     float64  `json:"lower"`
	Upper     float64  `json:"upper"`
	// Exceeds says that it fails significantly more than the risk, allowing for the number of groups and for dependent rows.
	Exceeds bool `json:"exceeds,omitempty"`
}

// Name spells the value.
func (g GroupLevel) Name() string {
	switch value := g.Value.(type) {
	case float64:
		return tabular.Spell(value)
	case string:
		return value
	}
	return "missing"
}

// A Breakdown is a chance constraint's failure levels by group.
type Breakdown struct {
	Chance string       `json:"chance"`
	Risk   float64      `json:"risk"`
	By     string       `json:"by"`
	Groups []GroupLevel `json:"groups"`
}

// A grouping divides scenarios by a column or a formula.
type grouping struct {
	estimate.Partition
	by     string
	groups []GroupLevel // with their values alone
}

// mostGroups is more than anyone reads, and keeps a column of names or dates from giving a group to each row.
const mostGroups = 1000

// newGrouping goes by the values of some rows, which alone can then be counted.
func newGrouping(values pipeline.Series, among []int) (*grouping, error) {
	g := &grouping{by: values.Name}
	g.Of = make([]int32, len(values.Texts)+len(values.Numbers))
	var err error
	switch {
	case values.Size > 0:
		err = fmt.Errorf("%s is a vector, and groups need one value for each row, such as %[1]s[0]", values.Name)
	case values.Texts != nil:
		err = g.byTexts(values.Texts, among)
	default:
		g.byNumbers(values.Numbers, among)
	}
	g.groups = append(g.groups, GroupLevel{}) // of the rows that have no value
	g.Groups = len(g.groups)
	return g, err
}

func (g *grouping) byTexts(texts []string, among []int) error {
	places := map[string]int32{}
	var names []string
	for _, row := range among {
		if _, known := places[texts[row]]; !known && texts[row] != "" {
			places[texts[row]] = 0
			names = append(names, texts[row])
		}
		if len(names) > mostGroups {
			return fmt.Errorf("%s has over %s different values, too many to be groups; for dates, write month(%s)", g.by, table.Count(mostGroups), rowwise.Quoted(g.by))
		}
	}
	slices.SortFunc(names, func(a, b string) int { // labels may be numbers
		return cmp.Or(cmp.Compare(tabular.TextFloat(a), tabular.TextFloat(b)), cmp.Compare(a, b))
	})
	for i, name := range names {
		places[name] = int32(i)
		g.groups = append(g.groups, GroupLevel{Value: name})
	}
	places[""] = int32(len(names))
	for _, row := range among {
		g.Of[row] = places[texts[row]]
	}
	return nil
}

func (g *grouping) byNumbers(numbers []float64, among []int) {
	var sorted []float64
	for _, row := range among {
		if isFinite(numbers[row]) {
			sorted = append(sorted, numbers[row]+0) // −0 is 0
		}
	}
	slices.Sort(sorted)
	tops := slices.Compact(slices.Clone(sorted)) // the highest number of each group
	if areMany(g.by, tops, len(sorted)) {
		tops = g.cutAtQuartiles(sorted)
	} else {
		for _, value := range tops {
			g.groups = append(g.groups, GroupLevel{Value: value})
		}
	}
	for _, row := range among {
		place := len(tops)
		if isFinite(numbers[row]) {
			place, _ = slices.BinarySearch(tops, numbers[row])
		}
		g.Of[row] = int32(place)
	}
}

// areMany tells measurements from the numbers of categories, such as the hours of a day or the weeks of a year.
func areMany(by string, different []float64, rows int) bool {
	const (
		fewValues, daysOfMonth, fewWhole = 12, 31, 60
		leastRows                        = 10 // for each of those
	)
	whole := !slices.ContainsFunc(different, func(v float64) bool { return v != math.Round(v) })
	switch count := len(different); {
	case count <= fewValues, whole && count <= daysOfMonth, rowwise.IsDatePart(by):
		return false
	default:
		return !whole || count > fewWhole || rows < leastRows*count
	}
}

// cutAtQuartiles interpolates them as NumPy does. A band includes its upper end, and equal quartiles make fewer bands.
func (g *grouping) cutAtQuartiles(sorted []float64) (tops []float64) {
	const bands = 4
	from := sorted[0]
	for band := 1; band <= bands; band++ {
		whole, fraction := math.Modf(float64(band) * float64(len(sorted)-1) / bands)
		to := sorted[int(whole)]
		if fraction > 0 {
			to += fraction * (sorted[int(whole)+1] - to)
		}
		if band > 1 && to == from {
			continue
		}
		name := table.Digits(from, 4) + " to " + table.Digits(to, 4)
		if table.Digits(from, 4) == table.Digits(to, 4) {
			name = tabular.Spell(from) + " to " + tabular.Spell(to)
		}
		g.groups = append(g.groups, GroupLevel{Value: name, From: new(from), To: new(to)})
		tops = append(tops, to)
		from = to
	}
	return tops
}

// valuesBy returns those of Options.By, or nil for none: from the data's own columns or, failing that, from the random variables.
func valuesBy(ctx context.Context, s scan.Scan, by string) (*pipeline.Series, error) {
	if by == "" {
		return nil, nil
	}
	var ofData error
	if s.Rows != nil {
		s = s.On(s.Rows.Whole())
		values, err := s.Rows.Evaluate(ctx, by)
		if err == nil {
			values.Name = by
			return &values, nil
		}
		if !errors.Is(err, rows.ErrNoColumns) {
			ofData = err
		}
	}
	numbers, err := evaluateOnVariables(ctx, s, by)
	if err != nil {
		return nil, remedy.Errorf("%s: %w", remedy.By.Mention(), cmp.Or(ofData, err))
	}
	return &pipeline.Series{Name: by, Numbers: numbers}, nil
}

func evaluateOnVariables(ctx context.Context, s scan.Scan, by string) ([]float64, error) {
	const mostScenarios = 50_000_000 // whose groups take about a gigabyte
	if rowwise.Compile == nil {
		return nil, errors.New("formulas need the package models/formula to be imported")
	}
	if s.Len() > mostScenarios {
		return nil, fmt.Errorf("at most %s scenarios can be put into groups", table.Count(mostScenarios))
	}
	var fields []tabular.Field
	var places []int
	for c, column := range s.Spec.Columns {
		if s.Rows == nil || column.Use != solver.Nowhere && column.Part != rowwise.Text {
			fields = append(fields, tabular.Field{Name: column.Name, Size: column.Size, Numeric: true})
			places = append(places, c)
		}
	}
	formula, err := rowwise.Compile(by, fields)
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(formula.Inputs, func(input rowwise.Input) bool { return input.Part != "" }) {
		return nil, errors.New("a random variable is no date")
	}
	values := make([]float64, s.Len())
	s.Progress = nil
	return values, s.Walk(ctx, s.All(), func(b *scan.Batch) error {
		var inputs [][]float64
		for _, input := range formula.Inputs {
			inputs = append(inputs, b.Columns[places[input.Field]])
		}
		formula.Run(values[b.First:][:b.Len], inputs)
		return nil
	})
}

// A tested is some scenarios with the decisions that are to be judged on them.
type tested struct {
	scan.Scan
	x []float64
}

// groupAlarms is the share of validations in which some group is said to exceed its risk, if none does.
const groupAlarms = 0.05

// breakDown returns each constraint's levels by group. The failures are those of the folds, if any are given, which together test all.
func breakDown(ctx context.Context, values pipeline.Series, all tested, folds ...tested) ([]Breakdown, error) {
	g, err := newGrouping(values, all.RowNumbers())
	if err != nil {
		return nil, remedy.Errorf("%s: %w", remedy.By.Mention(), err)
	}
	if folds == nil {
		folds = []tested{all}
	}
	tally := estimate.NewGroupTally(all.Spec, g.Partition)
	for _, fold := range folds {
		if err := estimate.CountGroups(ctx, fold.Scan, fold.x, tally); err != nil {
			return nil, err
		}
	}
	judge := groupJudge{tested: all, alarms: groupAlarms}
	var found []Breakdown
	for c := range all.Spec.Chance {
		own, err := judge.levels(ctx, g, tally, c)
		if err != nil {
			return nil, err
		}
		found = append(found, own)
	}
	return found, nil
}

// addGroups does nothing if the validator has no By.
func (v validator) addGroups(ctx context.Context, result *Validation, x []float64, folds ...tested) error {
	if v.by == nil {
		return nil
	}
	found, err := breakDown(ctx, *v.by, tested{v.Scan, x}, folds...)
	if err != nil {
		return err
	}
	result.By = v.by.Name
	for c, own := range found {
		result.Chance[c].Groups = own.Groups
		if v.Rows == nil && result.Chance[c].Weighting != nil {
			result.warn("the groups are counted on plain scenarios, and so show little of a rare risk")
		}
	}
	return nil
}

// A groupJudge gives groups their intervals, and says which exceed their risks.
type groupJudge struct {
	tested
	alarms float64 // the share of false ones that one grouping may raise
	copies *rows.Copies
}

// threshold is the probability below which one group's failures are significant (Bonferroni's correction).
func (j *groupJudge) threshold(tally *estimate.GroupTally, c int) float64 {
	return j.alarms / float64(len(j.Spec.Chance)*len(tally.Filled(c)))
}

func (j *groupJudge) levels(ctx context.Context, g *grouping, tally *estimate.GroupTally, c int) (Breakdown, error) {
	chance := j.Spec.Chance[c]
	found := Breakdown{Chance: chance.Name, Risk: chance.Risk, By: g.by, Groups: []GroupLevel{}}
	block, err := j.block(ctx, g, c)
	if err != nil {
		return found, err
	}
	for _, group := range tally.Filled(c) {
		level, failures := tally.Level(j.Scan, c, group, block)
		surprise := tally.Surprise(c, group, chance.Risk, max(block, j.hiddenBlock()))
		own := g.groups[group]
		own.Scenarios, own.Failures = level.Scenarios, failures
		own.Rate, own.Lower, own.Upper = level.Rate, level.Lower, level.Upper
		own.Exceeds = surprise < j.threshold(tally, c) && own.Lower > chance.Risk
		found.Groups = append(found.Groups, own)
	}
	return found, nil
}

// hiddenBlock is about the longest that the rows could have without showing it. An alarm allows for that much.
func (j *groupJudge) hiddenBlock() float64 {
	const errorsOfCorrelation = 8 // each 1/√n, over the few lags that a short spell has
	if !mayDepend(j.Rows) {
		return 1
	}
	return 1 + errorsOfCorrelation/math.Sqrt(float64(j.Len()))
}

// block is the number of a group's rows that count as one.
func (j *groupJudge) block(ctx context.Context, g *grouping, c int) (float64, error) {
	data := j.Rows
	if data != nil && data.Resampled > 0 {
		return 1 + float64(data.Len())/float64(data.Resampled), nil
	}
	if !mayDepend(data) {
		return 1, nil
	}
	if j.copies == nil {
		copies, err := data.Slice(0, examinedForCopies).FindCopies(ctx, j.Spec.Columns)
		if err != nil {
			return 0, err
		}
		j.copies = &copies
	}
	examined := j.Scan
	if j.copies.Count > 0 {
		examined = j.On(j.copies.Distinct)
	}
	neighbours, err := estimate.BlockWithin(ctx, examined, j.x, c, g.Partition)
	return max(dependence{copies: *j.copies, neighbours: neighbours}.block(), float64(data.Overlap)), err
}
