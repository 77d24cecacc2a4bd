package pipeline

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/chancery-opt/chancery/pipeline/internal/dates"
)

// A windower gives each row a slot, which is its place on the clock, and makes a window of
// each run of slots that is whole. So a missing or doubled row spoils its own window and no other.
type windower struct {
	*flow
	in, wide     schema
	size, stride int
	named        []int // see namedTexts
	timeline     *timeline
	out          consumer

	rows  batch // those that a window may yet need
	times []dates.Date
	slots []int // of the first rows
	// place gives slots to further rows, once the first rows have shown their pattern.
	place   func(last bool)
	next    int // the slot at which the next window starts
	spoiled roll
	skipped bool // some windows had no row at all
	drift   drift
}

// patternRows show the pattern of a series: a week of quarter hours, three times.
const patternRows = 2016

func (f *flow) windows(size, stride int, s schema, next sink) (consumer, error) {
	line, err := f.newTimeline(s, true)
	if err != nil {
		return consumer{}, err
	}
	w := &windower{flow: f, in: s, wide: s, size: size, stride: stride, named: f.namedTexts(s), timeline: line, rows: s.newBatch()}
	if err := w.wide.widen(size); err != nil {
		return consumer{}, err
	}
	if s.clock != nil {
		w.wide.clock = &clock{ending: s.clock.ending}
	}
	if reach := size + max(f.recipe.Overlap, 1) - 1; reach > stride {
		f.recipe.Overlap = (reach + stride - 1) / stride
	}
	w.out, err = next(w.wide)
	return consumer{add: w.add, finish: w.finish}, err
}

// widen makes each column of numbers a vector of so many rows.
func (s *schema) widen(rows int) error {
	s.fields = slices.Clone(s.fields)
	for c, field := range s.fields {
		if float64(rows)*float64(field.Width()) > math.MaxInt32 {
			return fmt.Errorf("a window of %d rows is too long", rows)
		}
		if !field.Text {
			s.fields[c].Size = rows * field.Width()
		}
	}
	return nil
}

func (w *windower) add(b batch) error {
	for row := range b.Len {
		d, err := w.timeline.add(b, row)
		if w.times = append(w.times, d); err != nil {
			return err
		}
		if w.in.appendRows(&w.rows, b, row, row+1); w.place == nil && w.rows.Len == patternRows {
			w.place = w.pattern()
		}
	}
	if w.place == nil {
		return nil
	}
	return w.emit(false)
}

func (w *windower) finish() error {
	if w.place == nil {
		w.place = w.pattern()
	}
	if err := w.emit(true); err != nil {
		return err
	}
	w.timeline.warnIfUndated(", and windows only count them")
	if warning := w.drift.warning(w.size); warning != "" {
		w.warn(warning)
	}
	w.warnOf(w.spoiled, "a window was left out, as it has a gap or a repeated time (as when the clocks change). It starts at",
		"windows were left out, as they have a gap or a repeated time (as when the clocks change). They start at")
	if w.skipped {
		w.warnOf(w.timeline.gaps(), "the dates have a gap, in which windows are missing", "gaps lie in the dates, in which windows are missing")
	}
	if w.rows.Len > 0 && w.stride >= w.size {
		w.warn(fmt.Sprintf("the last window has only %d of %d rows, from %s, and was left out", w.rows.Len, w.size, w.flow.place(w.in, w.rows, 0)))
	}
	return w.out.finish()
}

// pattern chooses how rows get their slots.
func (w *windower) pattern() func(last bool) {
	step, perDay := w.timeline.usual(), w.usualGroup()
	switch {
	case w.rows.Len == 0:
		return func(bool) {}
	case w.in.clock != nil && w.in.clock.per != nil && w.in.clock.per.name == "year":
		return w.bySlots(func(d dates.Date) int { return d.Clock.Year() })
	case w.timeline.dated && step > 0 && step < day && (perDay == 0 || time.Duration(perDay)*step == day) && !w.repeatsLabels() && (w.timeline.weekends || w.size <= perDay || perDay == 0):
		return w.byClock(step)
	case perDay > 1 && w.size%perDay == 0:
		return w.byGroups(perDay)
	case w.timeline.dated && perDay <= 1 && step%day == 0 && step > 0 && step <= 7*day && (w.timeline.weekends && step == day || w.isRegular(step)):
		return w.byClock(step)
	case w.timeline.dated && perDay <= 1 && step >= 28*day && step <= 31*day:
		return w.bySlots(func(d dates.Date) int { return 12*d.Clock.Year() + int(d.Clock.Month()) })
	}
	count := 0
	return func(last bool) {
		for ; len(w.slots) < w.rows.Len; count++ {
			w.slots = append(w.slots, count)
		}
		if last {
			w.warnOf(w.timeline.gaps(), "the dates have a gap, and windows count rows across it", "gaps lie in the dates, and windows count rows across them")
		}
	}
}

// isRegular reports whether all steps so far are multiples of one that is more than a day.
func (w *windower) isRegular(step time.Duration) bool {
	for other := range w.timeline.steps {
		if other%step != 0 {
			return false
		}
	}
	return step > day
}

// repeatsLabels recognises a table that has the date in one column, and the hour in another.
func (w *windower) repeatsLabels() bool {
	return len(slices.Compact(slices.Clone(w.rows.Texts[0]))) <= w.rows.Len/2
}

func (w *windower) sameGroup(a, b int) bool {
	if w.timeline.dated {
		return w.times[a].Within().Truncate(day).Equal(w.times[b].Within().Truncate(day))
	}
	return w.in.labelled && w.rows.Texts[0][a] == w.rows.Texts[0][b]
}

// usualGroup is the commonest number of rows in a day, or with one label. It is 0 if there is only one such group.
func (w *windower) usualGroup() (usual int) {
	counts, from := map[int]int{}, 0
	for row := 1; row <= w.rows.Len; row++ {
		if row == w.rows.Len && from > 0 || row < w.rows.Len && !w.sameGroup(from, row) {
			size := row - from
			counts[size]++
			if from = row; counts[size] > counts[usual] || counts[size] == counts[usual] && w.size%size == 0 && (w.size%usual != 0 || size > usual) {
				usual = size
			}
		}
	}
	return usual
}

func (w *windower) byClock(step time.Duration) func(bool) {
	origin := w.times[0].Clock
	return w.bySlots(func(d dates.Date) int {
		return int(math.Round(float64(d.Clock.UnixMicro()-origin.UnixMicro()) / float64(step.Microseconds())))
	})
}

func (w *windower) bySlots(slot func(dates.Date) int) func(bool) {
	first := slot(w.times[0])
	return func(bool) {
		for len(w.slots) < w.rows.Len {
			w.slots = append(w.slots, slot(w.times[len(w.slots)])-first)
		}
	}
}

// byGroups is for days that do not fill the clock, such as a market's. The rows of a day of another length share one slot.
func (w *windower) byGroups(usual int) func(bool) {
	group := 0
	return func(last bool) {
		for from, row := len(w.slots), len(w.slots)+1; row <= w.rows.Len; row++ {
			if row == w.rows.Len && !last || row < w.rows.Len && w.sameGroup(from, row) {
				continue
			}
			for i := range row - from {
				if w.slots = append(w.slots, group*usual); row-from == usual {
					w.slots[len(w.slots)-1] += i
				}
			}
			from, group = row, group+1
		}
	}
}

// emit passes on the windows that are known to have ended, and forgets the rows before the next.
func (w *windower) emit(last bool) error {
	const repeatable = 64 // slots: an hour of minutes may come again
	w.place(last)
	out, from := w.wide.newBatch(), 0
	for len(w.slots) > 0 {
		for from < len(w.slots) && w.slots[from] < w.next {
			from++
		}
		end, latest := w.next+w.size, w.slots[len(w.slots)-1]
		if from == len(w.slots) || !last && latest < end+repeatable || last && latest < end-1 {
			break
		} else if skipped := (w.slots[from] - end + w.stride) / w.stride; w.slots[from] >= end { // nothing lies in these windows
			w.next, w.skipped = w.next+skipped*w.stride, true
			continue
		}
		if w.isWhole(from, repeatable) {
			w.appendWindow(&out, from)
		} else {
			w.spoiled.add(func() string { return w.flow.place(w.in, w.rows, from).Text })
		}
		if w.next += w.stride; out.Len >= w.wide.batchRows() {
			if err := w.out.add(out); err != nil {
				return err
			}
			out = w.wide.newBatch()
		}
	}
	rest := w.in.newBatch()
	w.in.appendRows(&rest, w.rows, from, w.rows.Len)
	if w.rows, w.times, w.slots = rest, w.times[from:], w.slots[from:]; out.Len == 0 {
		return nil
	}
	return w.out.add(out)
}

// isWhole reports whether the rows from one on fill the next window's slots, and none of the following rows has one of them.
func (w *windower) isWhole(from, following int) bool {
	for i, slot := range w.slots[from:min(from+w.size+following, len(w.slots))] {
		if i < w.size && slot != w.next+i || i >= w.size && slot < w.next+w.size {
			return false
		}
	}
	return from+w.size <= len(w.slots)
}

func (w *windower) appendWindow(out *batch, from int) {
	for _, c := range w.named {
		w.warnIfMixed(w.in.fields[c], w.rows.Texts[c][from:from+w.size]...)
	}
	for c, field := range w.in.fields {
		if field.Text {
			out.Texts[c] = append(out.Texts[c], w.rows.Texts[c][from])
		} else {
			out.Values[c] = append(out.Values[c], w.rows.Values[c][from*field.Width():(from+w.size)*field.Width()]...)
		}
	}
	if w.timeline.dated {
		w.drift.add(w.times[from].Clock, w.rows.Texts[0][from])
	}
	out.Len, out.Lines = out.Len+1, append(out.Lines, w.rows.Lines[from])
}
