package pipeline

import (
	"math"
	"slices"
	"time"

	"github.com/chancery-opt/chancery/pipeline/internal/dates"
)

// A rhythm says when a series has its rows, as the first of them show. It tells a missing row from a night or a weekend.
type rhythm struct {
	step    time.Duration // the usual one, or 0 if there is only one time
	months  int           // the step, if it is of whole months
	regular bool          // most steps are the usual one
	sharing int           // the usual number of rows at one time, or 0 if that varies
	// open marks the steps of the week that have rows. It is nil if all do.
	open []bool
}

// A rhythm is learnt from three weeks, which show a weekend in spite of a holiday, within these numbers of rows.
const (
	rhythmSpan                      = 3 * week
	leastRhythmRows, mostRhythmRows = 64, 1 << 16
)

func showsRhythm(times []dates.Date) bool {
	return len(times) >= mostRhythmRows || len(times) >= leastRhythmRows && times[len(times)-1].Clock.Sub(times[0].Clock) >= rhythmSpan
}

// rhythmOf is told the period for which each row stands, if that is known.
func rhythmOf(times []dates.Date, per *period) rhythm {
	var steps []time.Duration
	groups, size := map[int]int{}, 1 // how often so many rows share a time
	for i := 1; i < len(times); i++ {
		step := times[i].Instant().Sub(times[i-1].Instant())
		if step == 0 {
			size++
		} else if step > 0 {
			steps = append(steps, step)
			groups[size]++
			size = 1
		}
	}
	r := rhythm{sharing: 1}
	if len(steps) > 0 {
		slices.Sort(steps)
		r.step, r.sharing = steps[(len(steps)-1)/2], 0
	}
	for size, count := range groups {
		if mostly(count, len(steps)) {
			r.sharing = size
		}
	}
	near := slices.DeleteFunc(slices.Clone(steps), func(step time.Duration) bool { return (step - r.step).Abs() > r.step/8 })
	r.regular = len(steps) > 0 && mostly(len(near), len(steps))
	if per != nil {
		r.step, r.regular, r.sharing = per.length, true, 1
	}
	if months := math.Round(float64(r.step) / float64(meanMonth)); months >= 1 && (r.step-time.Duration(months)*meanMonth).Abs() <= 3*day {
		r.months = int(months)
	}
	if r.regular && r.step >= time.Second && day%r.step == 0 {
		r.findOpen(times)
	}
	return r
}

// mostly allows for weekends and holidays, which lengthen a quarter of the steps between trading days.
func mostly(count, all int) bool { return 5*count >= 3*all }

func (r *rhythm) slot(t time.Time) int {
	return int((time.Duration(dates.SinceMonday(t))*day + t.Sub(t.Truncate(day))) / r.step)
}

// findOpen takes a time of the week for closed only if it had no row on two occasions or more.
func (r *rhythm) findOpen(times []dates.Date) {
	perDay := int(day / r.step)
	span := times[len(times)-1].Clock.Sub(times[0].Clock)
	inWeek, inDay, weekdays := make([]bool, 7*perDay), make([]bool, perDay), [7]bool{}
	for _, d := range times {
		slot := r.slot(d.Within())
		inWeek[slot], inDay[slot%perDay], weekdays[slot/perDay] = true, true, true
	}
	noWeekend := span >= week && !weekdays[5] && !weekdays[6]
	for slot := 0; span < 2*week && slot < len(inWeek); slot++ {
		inWeek[slot] = (span < day || inDay[slot%perDay]) && !(noWeekend && slot/perDay >= 5)
	}
	if slices.Contains(inWeek, false) {
		r.open = inWeek
	}
}

// openOn counts the rows that are due on a day of the week, from 0 for Monday.
func (r *rhythm) openOn(weekday int) (rows int) {
	perDay := int(day / r.step)
	for slot := weekday * perDay; slot < (weekday+1)*perDay; slot++ {
		if r.open == nil || r.open[slot] {
			rows++
		}
	}
	return rows
}

// hasHolidays is true of a series that rests on some day of the week, as markets do.
func (r *rhythm) hasHolidays() bool {
	return r.open != nil && slices.ContainsFunc([]int{4, 5, 6}, func(weekday int) bool { return r.openOn(weekday) == 0 })
}

func (r *rhythm) isDue(t time.Time) bool { return r.open == nil || r.open[r.slot(t)] }

// move goes so many steps on.
func (r *rhythm) move(t time.Time, steps int) time.Time {
	if r.months > 0 {
		return time.Date(t.Year(), t.Month()+time.Month(steps*r.months), min(t.Day(), 28), 0, 0, 0, 0, time.UTC)
	}
	return t.Add(time.Duration(steps) * r.step)
}
