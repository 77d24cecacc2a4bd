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
	read   func(string) (dates.Date, bool, error)
	// local allows what the end of summer time does to a clock, and one label for a whole day's rows.
	local    bool
	rows     int
	dated    bool
	last     dates.Date
	label    string
	weekends bool
	steps    map[time.Duration]*roll
}

func (f *flow) newTimeline(s schema, local bool) *timeline {
	t := &timeline{flow: f, schema: s, local: local, steps: map[time.Duration]*roll{}}
	if s.labelled {
		t.read = f.dateReader(s.fields[0].Name)
	}
	return t
}

// add takes the next row, and returns its date if the rows have any.
func (t *timeline) add(b batch, row int) (dates.Date, error) {
	const mostSteps = 4096 // beyond that the times are irregular, and no gap stands out
	if t.read == nil {
		return dates.Date{}, nil
	}
	label := b.Texts[0][row]
	d, ok, err := dates.Date{}, false, error(nil)
	if t.rows == 0 || t.dated {
		d, ok, err = t.read(label)
	}
	step := d.Instant().Sub(t.last.Instant())
	switch {
	case err != nil:
		return d, err
	case t.rows == 0:
		t.dated = ok
	case t.dated && !ok:
		return d, remedy.Errorf("%s is no date, as the labels above it are", t.place(t.schema, b, row))
	case !t.local && label != "" && (label == t.label || t.dated && step == 0):
		return d, remedy.Errorf("%s repeats the label of the row before it: if the table has a row for each date and name, give %s",
			t.place(t.schema, b, row), remedy.Pivot)
	case t.dated && step < 0 && (!t.local || step < -time.Hour):
		return d, remedy.Errorf("the dates run backwards: %s comes after %s. %s puts the rows in order", t.place(t.schema, b, row), t.label, remedy.Sort)
	case t.dated && step > 0 && (t.steps[step] != nil || len(t.steps) < mostSteps):
		t.steps[step] = cmp.Or(t.steps[step], new(roll))
		t.steps[step].add(func() string { return t.label + " to " + label })
	}
	t.weekends = t.weekends || d.Clock.Weekday() == time.Saturday || d.Clock.Weekday() == time.Sunday
	t.rows, t.last, t.label = t.rows+1, d, label
	return d, nil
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
	year, month, _ := d.Clock.Date()
	switch {
	case len(text) == len("yyyy"):
		return time.Date(year, time.January, 1, 0, 0, 0, 0, time.UTC)
	case len(text) <= len("yyyy-mm"):
		return time.Date(year, month, 1, 0, 0, 0, 0, time.UTC)
	case !strings.Contains(text, ":"):
		return d.Clock.Truncate(day)
	}
	return d.Clock
}

// chronology returns the rows in the order of their dates or numbers. It leaves other labels as they are, and says so.
func (f *flow) chronology(s schema, all batch) (order []int, sorted bool, _ error) {
	read, times, numbers := f.dateReader(s.fields[0].Name), make([]float64, all.Len), make([]float64, all.Len)
	for row, label := range all.Texts[0] {
		d, ok, err := read(label)
		if err != nil {
			return nil, false, err
		} else if times[row] = math.NaN(); ok {
			times[row] = float64(d.Instant().UnixMicro())
		}
		order, numbers[row] = append(order, row), tabular.TextFloat(label)
	}
	for _, keys := range [][]float64{numbers, times} {
		if !slices.ContainsFunc(keys, math.IsNaN) {
			slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(keys[a], keys[b]) })
			return order, true, nil
		}
	}
	return order, false, nil
}

func (f *flow) sort(s schema, next sink) (consumer, error) {
	if !s.labelled {
		return consumer{}, remedy.Errorf("the rows have no dates to be sorted by: %s names their column", remedy.Label)
	}
	return gather(s, func(all batch) error {
		order, sorted, err := f.chronology(s, all)
		if err != nil || !sorted {
			return cmp.Or(err, fmt.Errorf("the labels in the column %q are not all dates or numbers, so they cannot be sorted", s.fields[0].Name))
		}
		return f.deal(s, all, all.Len, func(i int) int { return order[i] }, next)
	}), nil
}

// withoutSummaries leaves out of a dated series the rows that have neither a date nor a number, as a reader makes of a total. They are no gaps in it.
func (f *flow) withoutSummaries(s schema, next sink) (consumer, error) {
	var (
		dropped roll
		dated   bool
	)
	isDate := func(label string) bool {
		_, ok := dates.Parse(label, dates.Unknown)
		return ok
	}
	return filter(s, next, func(b batch, row int) (bool, error) {
		if !s.labelled {
			return true, nil
		}
		dated = dated || row == 0 && isDate(b.Texts[0][row])
		for c, values := range b.Values {
			if !dated || values != nil && !math.IsNaN(values[row*s.fields[c].Width()]) {
				return true, nil
			}
		}
		if isDate(b.Texts[0][row]) {
			return true, nil
		}
		dropped.add(func() string { return f.place(s, b, row).Text })
		return false, nil
	}, func() {
		f.warnOf(dropped, "a row with no date and no number was left out", "rows with no date and no number were left out")
	})
}
