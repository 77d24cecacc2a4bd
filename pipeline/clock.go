package pipeline

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/pipeline/internal/dates"
)

// A clock says where a table keeps its time. It is found once, when the table is read (layout.go), and goes along with its schema.
// It starts in the labels, which hold a date or a year, and further columns may hold the rest. [flow.times] reads it.
type clock struct {
	parts  []clockPart   // besides the labels
	epoch  time.Duration // the unit, if the labels count from 1970
	ending bool          // a time is the end of what its row measures
	rival  string        // another column of dates, which may as well have been meant

	// These are set for rows that each stand for a period. resumed has the labels that follow one which was left out.
	per     *period
	resumed map[string]bool
}

type clockPart struct {
	role   role
	column string
}

// A role is what a column says of the time.
type role int

const (
	dateRole role = iota
	yearRole
	quarterRole
	monthRole
	weekRole
	dayOfYearRole
	dayRole
	hourRole     // or the whole time of day
	intervalRole // counted from 1, within the hour if there is one, and otherwise within the day
	minuteRole
	roles
)

// scattered reports whether the labels alone do not spell the time.
func (c *clock) scattered() bool { return c != nil && (c.parts != nil || c.epoch != 0) }

// has reports whether a column besides the labels is a part of the clock.
func (c *clock) has(column string) bool {
	return c != nil && slices.ContainsFunc(c.parts, func(p clockPart) bool { return p.column == column })
}

func (c *clock) startsWithYear() bool {
	return c != nil && c.parts != nil && c.parts[0].role <= dayRole
}

// A timeReader gives the time of a row, and whether it has one.
type timeReader func(b batch, row int) (dates.Date, bool, error)

// times reads a column of text as dates. For the labels that is the table's clock, with all its parts.
func (f *flow) times(s schema, column int) (timeReader, error) {
	read := f.dateReader(s.fields[column].Name)
	if column != 0 || s.clock == nil {
		return func(b batch, row int) (dates.Date, bool, error) { return read(b.Texts[column][row]) }, nil
	}
	spelling, err := f.newSpelling(s)
	return func(b batch, row int) (dates.Date, bool, error) {
		d, ok, err := read(spelling.of(b, row))
		d.Ending = d.Ending || spelling.ending
		return d, ok, err
	}, err
}

// wholeLabels returns what names a row: its label, with the rest of its time if other columns hold that.
func (f *flow) wholeLabels(s schema) (func(b batch, row int) string, error) {
	if !s.labelled {
		return nil, errNoLabels
	}
	if s.clock == nil {
		return func(b batch, row int) string { return b.Texts[0][row] }, nil
	}
	spelling, err := f.newSpelling(s)
	return spelling.of, err
}

// A spelling writes the whole time of a row as one label.
type spelling struct {
	clock
	columns      [roles]int // 0 for a role that no column has
	hours        countStyle
	firstHour    float64
	intervalSpan time.Duration
}

func (f *flow) newSpelling(s schema) (_ *spelling, err error) {
	p := &spelling{clock: *s.clock}
	for _, part := range p.parts {
		p.columns[part.role] = slices.IndexFunc(s.fields, func(f tabular.Field) bool { return f.Name == part.column })
		switch part.role {
		case hourRole:
			p.hours, err = f.styles.ofCounts(part.column)
			p.settleHours(part.column)
		case intervalRole:
			var counts countStyle
			counts, err = f.styles.ofCounts(part.column)
			p.intervalSpan = intervalSpan(counts.high, p.columns[hourRole] != 0)
		}
		if err != nil {
			return nil, err
		}
	}
	return p, nil
}

// settleHours tells hours that run from 1 to 24 from those that run from 0 to 23.
func (p *spelling) settleHours(column string) {
	namedEnding := endingName.MatchString(tabular.Fold(column))
	switch {
	case p.hours.high < 0: // they are times, and no numbers
		p.ending = p.hours.endsAt24 || namedEnding
	case p.hours.high >= leastMilitary:
		p.ending = p.hours.high == 2400
	case p.hours.low >= 1 && (p.hours.high >= 24 || namedEnding):
		p.firstHour = 1
	}
}

// leastMilitary is one o'clock, where the hour and the minute are written as one number.
const leastMilitary = 100

// intervalSpan goes by the highest number. The day on which the clocks go back has an hour's more.
func intervalSpan(highest float64, withinHour bool) time.Duration {
	whole := 25 * time.Hour
	if withinHour {
		whole = time.Hour
	}
	for _, minutes := range []time.Duration{60, 30, 15, 10, 5} {
		if highest <= float64(whole/(minutes*time.Minute)) {
			return minutes * time.Minute
		}
	}
	return time.Minute
}

// of returns a text that is no date if some part cannot be read.
func (p *spelling) of(b batch, row int) string {
	label := b.Texts[0][row]
	if p.epoch != 0 {
		return spellEpoch(label, p.epoch)
	}
	if p.parts == nil {
		return label
	}
	var cells [roles]string
	for _, part := range p.parts {
		cells[part.role] = cellOf(b, p.columns[part.role], row)
	}
	date, dateOK := dates.WithoutMidnight(label), true
	if p.startsWithYear() {
		date, dateOK = p.date(label, &cells)
	}
	since, timeOK := p.timeOfDay(&cells)
	switch {
	case !dateOK || !timeOK:
		return strings.Join(slices.DeleteFunc(append([]string{label}, cells[:]...), func(cell string) bool { return cell == "" }), "|") + "|"
	case p.columns[hourRole] == 0 && p.columns[intervalRole] == 0:
		return date
	}
	return date + " " + dates.SpellTime(since)
}

func wholeIn(cell string, low, high int) (int, bool) {
	n, ok := tabular.Plain(cell)
	return int(n), ok && n == math.Trunc(n) && n >= float64(low) && n <= float64(high)
}

// numberIn reads the cell of a part of the date.
func (r role) numberIn(cell string) (int, bool) {
	switch r {
	case yearRole:
		return wholeIn(cell, 1000, 2999)
	case quarterRole:
		return wholeIn(strings.TrimLeft(cell, "Qq"), 1, 4)
	case monthRole:
		if month := dates.Month(cell); month > 0 {
			return month, true
		}
		return wholeIn(strings.TrimPrefix(cell, "M"), 1, 12)
	case weekRole:
		return wholeIn(cell, 1, 53)
	case dayOfYearRole:
		return wholeIn(cell, 1, 366)
	}
	return wholeIn(cell, 1, 31)
}

func (p *spelling) date(label string, cells *[roles]string) (string, bool) {
	year, ok := yearRole.numberIn(label)
	month, day, daysOn := 1, 1, 0
	for _, part := range p.parts {
		if part.role > dayRole {
			break
		}
		n, fits := part.role.numberIn(cells[part.role])
		ok = ok && fits
		switch part.role {
		case quarterRole:
			month = 3*n - 2
		case monthRole:
			month = n
		case weekRole:
			daysOn = 7 * (n - 1)
		case dayOfYearRole:
			daysOn = n - 1
		case dayRole:
			day = n
		}
	}
	if daysOn > 0 {
		return time.Date(year, 1, 1+daysOn, 0, 0, 0, 0, time.UTC).Format(time.DateOnly), ok
	}
	return fmt.Sprintf("%d-%02d-%02d", year, month, day), ok
}

func (p *spelling) timeOfDay(cells *[roles]string) (since time.Duration, ok bool) {
	ok = true
	if p.columns[hourRole] != 0 {
		since, ok = p.hour(cells[hourRole])
	}
	if p.columns[intervalRole] != 0 {
		n, fits := wholeIn(cells[intervalRole], 1, 1500)
		since, ok = since+time.Duration(n-1)*p.intervalSpan, ok && fits
	}
	if p.columns[minuteRole] != 0 {
		n, fits := wholeIn(cells[minuteRole], 0, 59)
		since, ok = since+time.Duration(n)*time.Minute, ok && fits
	}
	// A numbered hour beyond the day's last is the one that comes twice, and no part of the next day.
	numbered := p.firstHour == 1 || p.columns[intervalRole] != 0
	if since > day || since == day && numbered {
		since -= time.Hour
	}
	return since, ok && since >= 0 && since <= day
}

func (p *spelling) hour(cell string) (time.Duration, bool) {
	n, counted := countIn(cell)
	switch {
	case !counted:
		return dates.TimeOfDay(cell)
	case p.hours.high >= leastMilitary:
		return time.Duration(n)/100*time.Hour + time.Duration(n)%100*time.Minute, int(n)%100 < 60
	}
	return time.Duration((n - p.firstHour) * float64(time.Hour)).Round(time.Second), n <= 25
}

func spellEpoch(label string, unit time.Duration) string {
	count, err := strconv.ParseInt(strings.TrimSuffix(label, ".0"), 10, 64)
	if err != nil {
		return label + "|"
	}
	perSecond := int64(time.Second / unit)
	t := time.Unix(count/perSecond, count%perSecond*int64(unit)).UTC()
	return strings.TrimSuffix(t.Format("2006-01-02 15:04:05.999999999"), " 00:00:00")
}

// timeName is what the labels are called once they hold the whole time.
func (s schema) timeName() string {
	index := tabular.NewIndex(s.fields, nil)
	for _, name := range []string{"date", "time"} {
		if s.clock.startsWithYear() && !index.Has(name) {
			return name
		}
	}
	return s.fields[0].Name
}

// gathered spells the whole time in the labels, for a step that would lose the clock's other columns or make nonsense of them.
// It keeps the columns in kept, which starts with the labels.
func (f *flow) gathered(s schema, kept []int, next sink) (consumer, error) {
	spelling, err := f.newSpelling(s)
	if err != nil {
		return consumer{}, err
	}
	own := schema{fields: pick(s.fields, kept), labelled: true, clock: &clock{ending: spelling.ending}}
	own.fields[0] = tabular.Field{Name: s.timeName(), Text: true}
	out, err := next(own)
	return consumer{finish: out.finish, add: func(b batch) error {
		labels := make([]string, b.Len)
		for row := range labels {
			labels[row] = spelling.of(b, row)
		}
		b.Values, b.Texts = pick(b.Values, kept), pick(b.Texts, kept)
		b.Texts[0] = labels
		return out.add(b)
	}}, err
}

// timed starts a step that goes by the clock. It leaves out summaries, and the clock's other columns unless they are to be kept.
func (f *flow) timed(s schema, keepParts bool, step sink) (consumer, error) {
	next := func(s schema) (consumer, error) { return f.withoutSummaries(s, step) }
	if !s.clock.scattered() {
		return next(s)
	}
	var kept []int
	for c, field := range s.fields {
		if keepParts || !s.clock.has(field.Name) {
			kept = append(kept, c)
		}
	}
	return f.gathered(s, kept, next)
}

// losesClock reports whether some of the clock's columns are not among those kept.
func (s schema) losesClock(kept []int) bool {
	parts := 0
	for _, c := range kept {
		if s.clock.has(s.fields[c].Name) {
			parts++
		}
	}
	return s.clock != nil && parts < len(s.clock.parts)
}

// formulaFields are the columns that a formula can name. Beyond the table's own come date and time, which stand for its clock.
func (s schema) formulaFields() []tabular.Field {
	if s.clock == nil {
		return s.fields
	}
	fields, index := slices.Clip(s.fields), tabular.NewIndex(s.fields, nil)
	for _, name := range []string{"date", "time"} {
		if !index.Has(name) {
			fields = append(fields, tabular.Field{Name: name, Text: true})
		}
	}
	return fields
}

// column is the one that a field of formulaFields reads.
func (s schema) column(field int) int {
	if field >= len(s.fields) {
		return 0
	}
	return field
}

// turnsBack reports whether a clock without a zone may go from one time to an earlier or equal one as summer time ends.
func turnsBack(from, to dates.Date) bool {
	step := to.Clock.Sub(from.Clock)
	atMidnight := to.Clock.Equal(to.Clock.Truncate(day)) && !to.Ending // as every date without a time is
	return step <= 0 && step > -time.Hour && !cmp.Or(from.Zoned, to.Zoned) && !atMidnight && dates.NearClockChange(to.Within())
}

// withClock marks the clock's columns as needed too, if the labels are.
func (s schema) withClock(needed []bool) []bool {
	for c := 1; c < len(needed) && needed[0]; c++ {
		needed[c] = needed[c] || s.clock.has(s.fields[c].Name)
	}
	return needed
}

// labelsOnly marks the labels and the clock.
func (s schema) labelsOnly() []bool {
	needed := make([]bool, len(s.fields))
	if s.labelled {
		needed[0] = true
	}
	return s.withClock(needed)
}
