package pipeline

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/pipeline/internal/dates"
)

// The two steps that go by the calendar: one row for each period, and one window for each.

var takes = []string{"mean", "sum", "min", "max", "last"}

func isYearWindow(step Step) bool { return step.Period == "year" }

func (f *flow) per(step Step, s schema, next sink) (consumer, error) {
	p := periods[step.Per]
	if step.Per == "week" && (f.yearly || slices.ContainsFunc(f.recipe.Steps, isYearWindow)) {
		p = weekOfYear
	}
	c, err := f.newCutter(s, p, next)
	if err != nil {
		return consumer{}, err
	}
	if step.Per == "month" || step.Per == "year" { // a season would cut a week at any day
		c.season = f.seasonOf(s)
	}
	c.start = func() (reducer, schema, error) {
		r := c.rhythm
		if r.regular && r.step > p.length*5/4 {
			return nil, schema{}, fmt.Errorf("the rows are %s apart, so there is not one for each %s", r.describe(), p.name)
		}
		if !r.regular {
			f.warn(fmt.Sprintf("the rows keep no regular times, so every %s that has one was taken to be whole", p.name))
		}
		if r.sharing != 1 {
			f.warn(fmt.Sprintf("several rows share one time, and all of them went into their %s: %s", p.name, remedy.PivotFirst))
		}
		columns := slices.Concat([]int{0}, f.namedTexts(s), s.numericFields())
		slices.Sort(columns)
		f.warnOfTexts(s, columns)
		made := c.madeFrom(columns)
		made.clock.per, made.clock.resumed = p, map[string]bool{}
		return f.newTaker(s, columns, cmp.Or(step.Take, "mean")), made, nil
	}
	return c.consumer(), nil
}

func (r rhythm) describe() string {
	switch {
	case r.months > 0:
		return fmt.Sprintf("%d month(s)", r.months)
	case r.step%day == 0:
		return fmt.Sprintf("%d day(s)", r.step/day)
	}
	return r.step.String()
}

// A taker sums up the rows of a period. A missing value leaves its column's result missing.
type taker struct {
	*flow
	in      schema
	columns []int    // the labels, those of numbers, and the texts that are named
	texts   []string // of the period's first row, for each of those columns
	take    string
	rows    int
	// For each of those columns: the result so far, and what rounding has cut from a sum.
	results, lost [][]float64
}

func (f *flow) newTaker(s schema, columns []int, take string) *taker {
	t := &taker{flow: f, in: s, columns: columns, texts: make([]string, len(columns)), take: take}
	for _, field := range pick(s.fields, columns) {
		t.results, t.lost = append(t.results, make([]float64, field.Width())), append(t.lost, make([]float64, field.Width()))
	}
	return t
}

func (t *taker) counts() bool { return false }

func (t *taker) add(b batch, row int, _ dates.Date) {
	for i := 1; i < len(t.columns); i++ {
		if c := t.columns[i]; t.in.fields[c].Text {
			if t.rows == 0 {
				t.texts[i] = strings.Clone(b.Texts[c][row])
			}
			t.warnIfMixed(t.in.fields[c], t.texts[i], b.Texts[c][row])
			continue
		}
		results, lost := t.results[i], t.lost[i]
		for j, v := range b.Values[t.columns[i]][row*len(results):][:len(results)] {
			switch {
			case t.rows == 0 || t.take == "last" || math.IsNaN(v):
				results[j], lost[j] = v, 0
			case math.IsNaN(results[j]):
			case t.take == "min":
				results[j] = min(results[j], v)
			case t.take == "max":
				results[j] = max(results[j], v)
			default: // Kahan's sum, as pandas has it
				term := v - lost[j]
				sum := results[j] + term
				results[j], lost[j] = sum, sum-results[j]-term
			}
		}
	}
	t.rows++
}

func (t *taker) close(out *batch, whole bool) bool {
	for i := 1; whole && i < len(t.columns); i++ {
		if t.in.fields[t.columns[i]].Text {
			out.Texts[i] = append(out.Texts[i], t.texts[i])
			continue
		}
		for _, v := range t.results[i] {
			if t.take == "mean" {
				v /= float64(t.rows)
			}
			out.Values[i] = append(out.Values[i], v)
		}
	}
	t.rows = 0
	return whole
}

func (f *flow) calendarWindows(name string, s schema, next sink) (consumer, error) {
	p := periods[name]
	c, err := f.newCutter(s, p, next)
	if err != nil {
		return consumer{}, err
	}
	c.start = func() (reducer, schema, error) {
		size, err := c.rhythm.rowsIn(p)
		if err != nil {
			return nil, schema{}, err
		}
		made := c.madeFrom(rowsInOrder(len(s.fields)))
		if err := made.widen(size); err != nil {
			return nil, schema{}, err
		}
		if f.recipe.Overlap > 1 {
			f.recipe.Overlap = (f.recipe.Overlap + 2*size - 2) / size
		}
		yearly := name == "year" && c.rhythm.months == 0
		w := &stacker{flow: f, in: s, size: size, rows: s.newBatch(), named: f.namedTexts(s)}
		w.weekly, w.daily = yearly && c.rhythm.step > day, yearly && c.rhythm.step <= day
		return w, made, nil
	}
	return c.consumer(), nil
}

// rowsIn is the number of rows in a whole period.
func (r *rhythm) rowsIn(p *period) (int, error) {
	const daysInYear = 365
	switch {
	case !r.regular:
		return 0, remedy.Errorf("the rows keep no regular times, so %ss have no one length: %s makes them regular", p.name, remedy.Per)
	case r.sharing != 1:
		return 0, remedy.Errorf("several rows share one time: if the table has a row for each date and name, give %s; if a column holds the hour, add it to %s",
			remedy.Pivot, remedy.Label)
	case p.name == "year" && r.months > 0 && 12%r.months == 0:
		return 12 / r.months, nil
	case p.name == "year" && r.step == week:
		return weeksInYear, nil
	case r.step < time.Second || day%r.step != 0:
		return 0, remedy.Errorf("the rows are %s apart, which does not divide a %s: %s makes other rows of them", r.describe(), p.name, remedy.Per)
	case p.name == "year" && r.hasHolidays():
		return 0, remedy.Errorf("the rows leave out weekends, so years differ in their number: make weeks or months of them with %s", remedy.Per)
	}
	inWeek, inDay := 0, 0
	for weekday := range 7 {
		inWeek, inDay = inWeek+r.openOn(weekday), max(inDay, r.openOn(weekday))
	}
	switch p.name {
	case "day":
		return inDay, nil
	case "week":
		return inWeek, nil
	}
	return daysInYear * inDay, nil
}

// A stacker puts the rows of a period side by side.
type stacker struct {
	*flow
	in    schema
	size  int
	named []int // see namedTexts
	// These are for years: one of days has no 29 February, and in one of weeks a 53rd goes with the 52nd.
	daily, weekly bool
	rows          batch
	late          bool // the first week is missing
}

func (w *stacker) counts() bool { return true }

func (w *stacker) add(b batch, row int, d dates.Date) {
	_, month, date := d.Within().Date()
	if w.daily && month == time.February && date == 29 || w.rows.Len > w.size+1 {
		return
	}
	if w.rows.Len == 0 {
		w.late = w.weekly && d.Within().YearDay() > 7
	}
	w.in.appendRows(&w.rows, b, row, row+1)
}

func (w *stacker) close(out *batch, whole bool) bool {
	rows := w.rows
	w.rows = w.in.newBatch()
	extra := w.weekly && rows.Len == w.size+1
	if !whole || w.late || rows.Len != w.size && !extra {
		return false
	}
	if extra {
		w.warn("in a year with 53 weekly rows, the last week is the mean of the last two")
	}
	for _, c := range w.named {
		w.warnIfMixed(w.in.fields[c], rows.Texts[c]...)
	}
	for c, field := range w.in.fields {
		if field.Text && c > 0 {
			out.Texts[c] = append(out.Texts[c], rows.Texts[c][0])
		}
		if field.Text {
			continue
		}
		values, end := rows.Values[c], w.size*field.Width()
		for j := end; j < len(values); j++ {
			values[j-field.Width()] = (values[j-field.Width()] + values[j]) / 2
		}
		out.Values[c] = append(out.Values[c], values[:end]...)
	}
	return true
}
