package pipeline

import (
	"errors"
	"fmt"
	"time"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/pipeline/internal/dates"
)

// A cutter divides a series into periods of the calendar, and has a reducer make one row of each that is whole.
// It holds the first rows until they have shown their rhythm, and after that none.
type cutter struct {
	*flow
	in       schema
	period   *period
	timeline *timeline
	season   season
	// start is called once the rhythm is known. It returns the reducer and the columns that it makes.
	start func() (reducer, schema, error)
	next  sink

	rhythm    rhythm
	held      batch
	times     []dates.Date
	reducer   reducer
	made      schema
	out       consumer
	ready     batch
	batchRows int

	begun    bool
	last     dates.Date
	sharing  int       // rows so far with the last time
	opened   time.Time // the start of the period in hand
	first    dates.Date
	line     int       // of its first row
	flawed   bool      // it lacks a row, or has one too many
	doomed   time.Time // the start of a later period that is known to lack a row
	resuming bool      // the period before it was left out
	emitted  bool
	setBack  time.Time   // when summer time last ended
	skipping []time.Time // the periods after it that have no row

	leftOut, holidays, changes, early roll
}

// A reducer makes one row of those of a period.
type reducer interface {
	add(b batch, row int, d dates.Date)
	// close appends the row's values to out, if the period is whole and it agrees. It starts afresh in any case.
	close(out *batch, whole bool) bool
	// counts reports whether it notices by itself that rows are missing at a period's ends.
	counts() bool
}

func (f *flow) newCutter(s schema, p *period, next sink) (*cutter, error) {
	if !s.labelled {
		return nil, remedy.Unsupported("the rows have no dates, so they cannot be divided into %ss: %s names their column or columns", p.name, remedy.Label)
	}
	if s.clock != nil && s.clock.rival != "" {
		f.warn(fmt.Sprintf("the %ss go by the column %q, and %q has other times: %s chooses", p.name, s.fields[0].Name, s.clock.rival, remedy.Label))
	}
	line, err := f.newTimeline(s, true)
	return &cutter{flow: f, in: s, period: p, timeline: line, next: next, held: s.newBatch()}, err
}

func (c *cutter) consumer() consumer { return consumer{add: c.add, finish: c.finish} }

func (c *cutter) add(b batch) error {
	for row := range b.Len {
		d, err := c.timeline.add(b, row)
		switch {
		case err != nil:
		case !c.timeline.dated:
			err = remedy.Errorf("%s is no date, so the rows cannot be divided into %ss: %s names the column or columns of their dates",
				c.place(c.in, b, row), c.period.name, remedy.Label)
		case !c.in.hasNumber(b, row): // it is as good as absent, and may be a holiday
		case c.reducer != nil:
			err = c.take(b, row, d)
		default:
			c.in.appendRows(&c.held, b, row, row+1)
			c.times = append(c.times, d)
			if showsRhythm(c.times) {
				err = c.release()
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *cutter) release() (err error) {
	var per *period
	if c.in.clock != nil {
		per = c.in.clock.per
	}
	if len(c.times) == 0 {
		return errors.New("no row is left that has a number")
	}
	c.rhythm = rhythmOf(c.times, per)
	c.reducer, c.made, err = c.start()
	if err != nil {
		return err
	}
	c.ready, c.batchRows = c.made.newBatch(), c.made.batchRows()
	c.out, err = c.next(c.made)
	for row := 0; row < c.held.Len && err == nil; row++ {
		err = c.take(c.held, row, c.times[row])
	}
	c.held, c.times = batch{}, nil
	return err
}

func (c *cutter) take(b batch, row int, d dates.Date) error {
	start, same := c.period.start(d.Within()), c.begun && d.Instant().Equal(c.last.Instant())
	again := c.begun && c.startsSecondPass(d)
	if again {
		c.setBack = d.Clock
		c.changes.add(func() string { return d.Within().Format(time.DateOnly) })
	}
	if c.begun && (!same || again) {
		c.endTime()
	}
	if c.begun && !again && d.Instant().Before(c.last.Instant()) {
		return remedy.Errorf("the dates run backwards at %s. %s puts the rows in order", c.place(c.in, b, row), remedy.Sort)
	}
	if step := d.Instant().Sub(c.last.Instant()); c.begun && c.rhythm.regular && step > 0 && step <= c.rhythm.step/2 {
		c.early.add(func() string { return c.place(c.in, b, row).Text })
	}
	skipped := c.begun && !same && !again && c.lookBetween(c.last, d)
	newHour := c.period.length == time.Hour && (again || d.Offset != c.last.Offset)
	if !c.begun || !start.Equal(c.opened) || newHour {
		if err := c.close(); err != nil {
			return err
		}
		c.flawed = start.Equal(c.doomed) || !c.begun && c.lacksAtEnd(d, -1)
		c.opened, c.first, c.line, c.resuming = start, d, b.Lines[row], c.resuming || skipped
	}
	c.reducer.add(b, row, d)
	c.begun, c.last, c.sharing = true, d, c.sharing+1
	return nil
}

// startsSecondPass recognises the hour that comes twice: the clock goes back by just so much that one step has passed.
func (c *cutter) startsSecondPass(d dates.Date) bool {
	r := &c.rhythm
	fits := !r.regular && d.Clock.Before(c.last.Clock) || r.regular && c.sharing == r.sharing && d.Clock.Sub(c.last.Clock) == r.step-time.Hour
	return fits && d.Offset == c.last.Offset && turnsBack(c.last, d) && (c.setBack.IsZero() || d.Clock.Sub(c.setBack) > seldom)
}

// endTime checks that the last time had as many rows as the others.
func (c *cutter) endTime() {
	if c.rhythm.regular && c.rhythm.sharing > 0 && c.sharing != c.rhythm.sharing {
		c.flawed = true
	}
	c.sharing = 0
}

// longestHoliday is the most that lies between two days of a market which is not shut for good: a week and its weekends.
const longestHoliday = 11 * day

// lookBetween marks the periods in which a row is missing between two times. It reports whether some period lacks all its rows.
func (c *cutter) lookBetween(from, to dates.Date) (skipped bool) {
	r := &c.rhythm
	gap := to.Instant().Sub(from.Instant())
	if !r.regular || gap < r.step*3/2 {
		return false
	}
	due := r.move(from.Within(), 1)
	if gap == r.step+time.Hour && !to.Zoned && dates.NearClockChange(due) && r.isDue(due) && r.step <= time.Hour {
		c.changes.add(func() string { return due.Format(time.DateOnly) })
		return false
	}
	end := to.Within().Add(-r.step / 2)
	if r.step >= day { // a change of the offset moves no date
		end = end.Add(time.Hour)
	}
	final, holidays := c.period.start(to.Within()), gap <= longestHoliday && r.hasHolidays()
	for due.Before(end) {
		date, start := due.Truncate(day), c.period.start(due)
		resume := c.period.after(due)
		switch {
		case !r.isDue(due):
			resume = due
		case holidays && date.After(from.Within()) && date.Before(to.Within().Truncate(day)):
			c.holidays.add(func() string { return date.Format(time.DateOnly) })
			resume = date.Add(day)
		case (start.Equal(c.opened) || start.Equal(final)) && !c.season.has(due):
			resume = due
		case start.Equal(c.opened):
			c.flawed = c.flawed || !c.reducer.counts() || start.Equal(final)
		case start.Equal(final):
			if !c.reducer.counts() {
				c.doomed = start
			}
		default:
			c.skipping = append(c.skipping, start)
			skipped = true
		}
		due = r.move(due, max(int(resume.Sub(due)/r.step), 1))
		for due.Before(resume) {
			due = r.move(due, 1)
		}
	}
	return skipped
}

// lacksAtEnd reports whether the period of the first or the last row should have had more before or after it.
func (c *cutter) lacksAtEnd(d dates.Date, direction int) bool {
	r := &c.rhythm
	if !r.regular || c.reducer.counts() || r.step > c.period.length*3/4 {
		return false
	}
	start := c.period.start(d.Within())
	for due := r.move(d.Within(), direction); c.period.start(due).Equal(start); due = r.move(due, direction) {
		isNewYear := due.YearDay() == 1 && r.hasHolidays()
		if r.isDue(due) && !isNewYear && c.season.has(due) {
			return true
		}
	}
	return false
}

func (c *cutter) close() error {
	if !c.begun {
		return nil
	}
	label := c.opened.Format(c.period.layout)
	if c.period.length == time.Hour && (c.first.Zoned || c.first.Offset != 0) {
		label += time.Time{}.In(time.FixedZone("", int(c.first.Offset.Seconds()))).Format("Z07:00")
	}
	kept := c.reducer.close(&c.ready, !c.flawed)
	if kept {
		c.ready.Texts[0], c.ready.Lines = append(c.ready.Texts[0], label), append(c.ready.Lines, c.line)
		c.ready.Len++
		if c.resuming && c.emitted && c.made.clock.resumed != nil {
			c.made.clock.resumed[label] = true
		}
	} else {
		c.leftOut.add(func() string { return label })
	}
	for _, start := range c.skipping {
		c.leftOut.add(func() string { return start.Format(c.period.layout) })
	}
	c.resuming, c.emitted, c.skipping = !kept, c.emitted || kept, c.skipping[:0]
	if c.ready.Len < c.batchRows {
		return nil
	}
	return c.flush()
}

func (c *cutter) flush() error {
	ready := c.ready
	c.ready = c.made.newBatch()
	if ready.Len == 0 {
		return nil
	}
	return c.out.add(ready)
}

func (c *cutter) finish() error {
	if c.reducer == nil {
		if err := c.release(); err != nil {
			return err
		}
	}
	c.endTime()
	c.flawed = c.flawed || c.lacksAtEnd(c.last, 1)
	if err := c.close(); err != nil {
		return err
	}
	if err := c.flush(); err != nil {
		return err
	}
	name := c.period.name
	c.warnOf(c.leftOut, fmt.Sprintf("one %s is not whole, and was left out", name), name+"s are not whole, and were left out")
	if !c.reducer.counts() {
		const counted = " sooner than the usual step, so that some periods have more rows than others"
		c.warnOf(c.early, "a row comes"+counted, "rows come"+counted)
		c.warnOf(c.holidays, "a working day has no row, and was taken for a holiday", "working days have no row, and were taken for holidays")
		c.warnOf(c.changes, "a day has an hour more or less, which was taken for a change of the clocks",
			"days have an hour more or less, which was taken for a change of the clocks")
	}
	return c.out.finish()
}

// madeFrom keeps some columns. The labels are the starts of periods, so they lose a name that says otherwise.
func (c *cutter) madeFrom(columns []int) schema {
	made := schema{fields: pick(c.in.fields, columns), labelled: true, clock: new(clock)}
	made.fields[0].Numeric, made.fields[0].Type = false, ""
	if c.in.clock != nil && c.in.clock.ending && !c.in.hasColumn(c.period.name) {
		made.fields[0].Name = c.period.name
	}
	return made
}
