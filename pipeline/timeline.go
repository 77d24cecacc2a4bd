package pipeline

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/pipeline/internal/dates"
)

const day = 24 * time.Hour

// A timeline follows the labels of rows whose order matters.
type timeline struct {
	*flow
	schema schema
	read   timeReader
	// local allows a clock to go back by an hour at any time, and one label for a whole day's rows.
	local    bool
	rows     int
	dated    bool
	last     dates.Date
	label    string
	weekends bool
	steps    map[time.Duration]*roll
	setBack  time.Time // when summer time last ended
	// For labels that are no dates: how often they were numbers that rose, and that fell.
	rose, fell int
}

func (f *flow) newTimeline(s schema, local bool) (t *timeline, err error) {
	t = &timeline{flow: f, schema: s, local: local, dated: s.clock != nil, steps: map[time.Duration]*roll{}}
	if s.labelled {
		t.read, err = f.times(s, 0)
	}
	return t, err
}

// add takes the next row, and returns its date if the rows have any.
func (t *timeline) add(b batch, row int) (d dates.Date, err error) {
	if t.read == nil {
		return d, nil
	}
	label, ok := b.Texts[0][row], false
	if t.rows == 0 || t.dated {
		d, ok, err = t.read(b, row)
	}
	t.dated = t.dated || t.rows == 0 && ok
	switch {
	case err != nil:
	case t.dated && !ok:
		err = remedy.Errorf("%s is no date, as the other labels are: mend it, or leave it out with %s", t.place(t.schema, b, row), remedy.Where)
	case t.rows > 0 && t.dated:
		err = t.follow(d, b, row)
	case t.rows > 0 && !t.local && label != "" && label == t.label:
		err = t.repeated(b, row)
	case t.rows > 0:
		t.count(label)
	}
	t.weekends = t.weekends || d.Clock.Weekday() == time.Saturday || d.Clock.Weekday() == time.Sunday
	t.rows, t.last, t.label = t.rows+1, d, label
	return d, err
}

func (t *timeline) repeated(b batch, row int) error {
	return remedy.Errorf("%s repeats the label of the row before it: if the table has a row for each date and name, give %s",
		t.place(t.schema, b, row), remedy.Pivot)
}

// seldom is less than the time between two ends of summer time.
const seldom = 180 * day

func (t *timeline) follow(d dates.Date, b batch, row int) error {
	const mostSteps = 4096 // beyond that the times are irregular, and no gap stands out
	step := d.Instant().Sub(t.last.Instant())
	switch {
	case step <= 0 && turnsBack(t.last, d) && (t.setBack.IsZero() || d.Clock.Sub(t.setBack) > seldom):
		t.setBack = d.Clock
	case step == 0 && !t.local:
		return t.repeated(b, row)
	case step < 0 && (!t.local || step < -time.Hour || t.isSetBackAgain(d)):
		return remedy.Errorf("the dates run backwards: %s comes after %s. %s puts the rows in order", t.place(t.schema, b, row), t.label, remedy.Sort)
	case step < 0:
		t.setBack = d.Clock
	case step > 0 && (t.steps[step] != nil || len(t.steps) < mostSteps):
		t.steps[step] = cmp.Or(t.steps[step], new(roll))
		t.steps[step].add(func() string { return t.label + " to " + b.Texts[0][row] })
	}
	return nil
}

// isSetBackAgain tells hours that run backwards one by one from a clock that was put back.
func (t *timeline) isSetBackAgain(d dates.Date) bool {
	return !t.naive && !t.setBack.IsZero() && d.Clock.Before(t.setBack)
}

func (t *timeline) count(label string) {
	now, before := tabular.TextFloat(label), tabular.TextFloat(t.label)
	if now > before {
		t.rose++
	} else if now < before {
		t.fell++
	}
}

// warnIfUndated says that a step took the order of the rows on trust. Numbered days or periods that rise are proof enough.
func (t *timeline) warnIfUndated(consequence string) {
	switch {
	case t.dated, t.recipe.Reading.Label == noLabel:
	case t.read == nil:
		t.warn("the rows have no dates, so they were taken to be oldest first" + consequence)
	case t.fell > 0 && t.rose == 0:
		t.warn(fmt.Sprintf("the labels in the column %q are no dates, and they fall, but the rows were taken to be oldest first%s: %s",
			t.schema.fields[0].Name, consequence, remedy.SortRows))
	case t.rose < t.rows-1 || !dateName.MatchString(tabular.Fold(t.schema.fields[0].Name)):
		t.warn(fmt.Sprintf("the labels in the column %q, such as %.40q, cannot be read as dates, so the rows were taken to be oldest first%s",
			t.schema.fields[0].Name, t.label, consequence))
	}
}

// usual is the median step, or 0.
func (t *timeline) usual() time.Duration {
	left := 0
	for _, r := range t.steps {
		left += r.count
	}
	for _, step := range slices.Sorted(maps.Keys(t.steps)) {
		left -= 2 * t.steps[step].count
		if left <= 0 {
			return step
		}
	}
	return 0
}

// gaps returns the steps that are well above the usual one, the longest first.
func (t *timeline) gaps() (gaps roll) {
	const longWeekend = 4 * day
	limit := t.usual() * 3 / 2
	if t.usual() == day && !t.weekends {
		limit = longWeekend
	}
	for _, step := range slices.Backward(slices.Sorted(maps.Keys(t.steps))) {
		for i := 0; step > limit && i < t.steps[step].count; i++ {
			gaps.add(func() string { return t.steps[step].first[i] })
		}
	}
	return gaps
}

// truncateLike drops what a date has beyond the precision of a text, so that 2008-10-10 14:00 is not after "2008-10".
func truncateLike(d dates.Date, text string) time.Time {
	year, month, _ := d.Within().Date()
	switch {
	case len(text) == len("yyyy"):
		return time.Date(year, time.January, 1, 0, 0, 0, 0, time.UTC)
	case len(text) <= len("yyyy-mm"):
		return time.Date(year, month, 1, 0, 0, 0, 0, time.UTC)
	case !strings.Contains(text, ":"):
		return d.Within().Truncate(day)
	}
	return d.Clock
}

// sortKeys returns the rows' instants, or else their labels as numbers. If those are neither, it returns the first row that is no date.
func (f *flow) sortKeys(s schema, all batch) (keys []float64, times []dates.Date, odd int, err error) {
	read, err := f.times(s, 0)
	if err != nil {
		return nil, nil, 0, err
	}
	numbers := make([]float64, all.Len)
	odd = -1
	for row, label := range all.Texts[0] {
		d, ok, err := read(all, row)
		if err != nil {
			return nil, nil, 0, err
		}
		if !ok && odd < 0 {
			odd = row
		}
		keys, times, numbers[row] = append(keys, float64(d.Instant().UnixMicro())), append(times, d), tabular.TextFloat(label)
	}
	switch {
	case s.clock == nil && !slices.ContainsFunc(numbers, math.IsNaN):
		return numbers, nil, -1, nil
	case odd >= 0:
		return nil, nil, odd, nil
	}
	return keys, times, -1, nil
}

func rowsInOrder(rows int) []int {
	order := make([]int, rows)
	for row := range order {
		order[row] = row
	}
	return order
}

// sortedBy keeps rows with one key in their order.
func sortedBy(keys []float64) []int {
	order := rowsInOrder(len(keys))
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(keys[a], keys[b]) })
	return order
}

// secondPassKey puts a time of the hour that comes twice after the whole first pass, and before the next hour.
func secondPassKey(d dates.Date) float64 {
	start := d.Within().Truncate(time.Hour)
	end := start.Add(time.Hour - time.Second)
	if d.Ending {
		end = start.Add(time.Hour + time.Microsecond)
	}
	return float64(end.Add(d.Clock.Sub(start) / 3600).UnixMicro())
}

// separatePasses gives the hour that comes twice keys of its own, in a series that otherwise has one row for each time.
func separatePasses(keys []float64, times []dates.Date) {
	rowsAt := map[float64][]int{}
	for row, d := range times {
		if turnsBack(d, d) {
			rowsAt[keys[row]] = append(rowsAt[keys[row]], row)
		}
	}
	distinct := slices.Compact(slices.Sorted(slices.Values(keys)))
	if 2*len(distinct) <= len(keys) {
		return
	}
	for _, rows := range rowsAt {
		if len(rows) != 2 {
			continue
		}
		later := rows[1]
		if keys[0] > keys[len(keys)-1] {
			later = rows[0]
		}
		keys[later] = secondPassKey(times[later])
	}
}

func (f *flow) sort(s schema, next sink) (consumer, error) {
	if !s.labelled {
		return consumer{}, remedy.Errorf("the rows have no dates to be sorted by: %s names their column", remedy.Label)
	}
	return gather(s, func(all batch) error {
		keys, times, odd, err := f.sortKeys(s, all)
		if err != nil {
			return err
		}
		if odd >= 0 {
			return remedy.Errorf("the labels in the column %q are not all dates or numbers, so they cannot be sorted: %s is no date",
				s.fields[0].Name, f.place(s, all, odd))
		}
		if !f.naive {
			separatePasses(keys, times)
		}
		order := sortedBy(keys)
		var tied roll
		for i := 1; i < len(order); i++ {
			if keys[order[i]] == keys[order[i-1]] && (i == 1 || keys[order[i]] != keys[order[i-2]]) {
				tied.add(func() string { return f.place(s, all, order[i-1]).Text })
			}
		}
		if !slices.IsSorted(order) {
			f.warnOf(tied, "several rows share a date, and nothing tells their order, so they keep the one that they had",
				"dates are each shared by several rows, and nothing tells their order, so those keep the one that they had")
		}
		return f.deal(s, all, all.Len, func(i int) int { return order[i] }, next)
	}), nil
}

// withoutSummaries leaves out of a dated series the rows that have neither a date nor a number, as a reader makes of a total. They are no gaps in it.
func (f *flow) withoutSummaries(s schema, next sink) (consumer, error) {
	if !s.labelled {
		return next(s)
	}
	var dropped roll
	dated := s.clock != nil
	isDate := func(label string) bool {
		if f.naive {
			_, ok := dates.ParsePlain(label, dates.Unknown)
			return ok
		}
		_, ok := dates.Parse(label, dates.Unknown)
		return ok || s.clock.scattered() && !math.IsNaN(tabular.TextFloat(label))
	}
	return filter(s, next, func(b batch, row int) (bool, error) {
		dated = dated || row == 0 && isDate(b.Texts[0][row])
		if !dated || s.hasNumber(b, row) || isDate(b.Texts[0][row]) {
			return true, nil
		}
		dropped.add(func() string { return f.place(s, b, row).Text })
		return false, nil
	}, func() {
		f.warnOf(dropped, "a row with no date and no number was left out", "rows with no date and no number were left out")
	})
}

func (s schema) hasNumber(b batch, row int) bool {
	for c, values := range b.Values {
		if values != nil && !math.IsNaN(values[row*s.fields[c].Width()]) {
			return true
		}
	}
	return false
}
