package pipeline

import (
	"fmt"
	"time"

	"github.com/chancery-opt/chancery/internal/remedy"
)

// A drift notices windows that are about as long as a period of the calendar, and do not keep their place in it.
type drift struct {
	first, last time.Time
	firstLabel  string
	stride      time.Duration // the least between two starts
	windows     int
	// For each of driftPeriods, the start that is furthest from the first one's place in its period.
	furthest [len(driftPeriods)]struct {
		by    time.Duration
		label string
	}
}

// driftPeriods have the strides that pass for them, and the shift that leap years and summer time excuse.
var driftPeriods = [...]struct {
	name                       string
	shortest, longest, excused time.Duration
	advice                     remedy.Advice
}{
	{"day", 23 * time.Hour, 25 * time.Hour, time.Hour, remedy.WindowBy.With("day")},
	{"week", week - time.Hour, week + time.Hour, time.Hour, remedy.WindowBy.With("week")},
	{"month", 29 * day, 31 * day, 3 * day, remedy.PerMonth},
	{"year", 350 * day, 380 * day, 2 * day, remedy.WindowBy.With("year")},
}

func (d *drift) add(start time.Time, label string) {
	d.windows++
	if d.windows == 1 {
		d.first, d.last, d.firstLabel = start, start, label
		return
	}
	if step := start.Sub(d.last); d.windows == 2 || step < d.stride {
		d.stride = step
	}
	d.last = start
	for i, own := range driftPeriods {
		p := periods[own.name]
		shift := (start.Sub(p.start(start)) - d.first.Sub(p.start(d.first))).Abs()
		if shift = min(shift, (p.length - shift).Abs()); shift > d.furthest[i].by {
			d.furthest[i].by, d.furthest[i].label = shift, label
		}
	}
}

// warning is "" if the windows keep their place, or belong to no period.
func (d *drift) warning(size int) string {
	for i, p := range driftPeriods {
		if d.stride >= p.shortest && d.stride <= p.longest && d.furthest[i].by > p.excused {
			return fmt.Sprintf("windows of %d rows drift through the %s, so an element is not always the same time of it: one starts at %s, and another at %s. %s",
				size, p.name, d.firstLabel, d.furthest[i].label, p.advice)
		}
	}
	return ""
}
