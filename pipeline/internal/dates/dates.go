// Package dates reads the dates and times that label rows of data.
package dates

import (
	"regexp"
	"strconv"
	"strings"
	"sync"
	"time"
)

// An Order says which of day and month comes first in a date such as 01/02/2020.
type Order int

// The orders.
const (
	Unknown Order = iota
	DayFirst
	MonthFirst
)

// A Date is the time on the clock as it is written, whatever its zone.
type Date struct {
	Clock  time.Time // as if in UTC
	Offset time.Duration
	// Ambiguous says that the other order gives a date too.
	Ambiguous bool
	// Shows is the order that the text proves, if it is of the kind that has two.
	Shows Order
	// Zoned says that the text has its offset, and ShortYear that its year has two digits.
	Zoned, ShortYear bool
	// Ending says that the time is the end of what its row measures, as 24:00 is.
	Ending bool
}

// Within is a time on the clock inside what the row measures. Its hour, day, month and year are the row's.
func (d Date) Within() time.Time {
	if d.Ending {
		return d.Clock.Add(-time.Microsecond)
	}
	return d.Clock
}

// Instant is the time in UTC.
func (d Date) Instant() time.Time { return d.Clock.Add(-d.Offset) }

const (
	clockPattern = `(?:[T ,_]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([AaPp][Mm])? ?(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?)?`
	// The end of a period, as power markets write it, or the name of a zone.
	restPattern = `(?: - .*| \(?[A-Z]{3,4}\)?)?$`
)

var (
	separated = lazily(`^(\d{1,4}|[A-Za-z]{3,9})([-/. ]) ?(\d{1,2}|[A-Za-z]{3,9})(?:[-/.,] ?| )(\d{1,4})` + clockPattern + restPattern)
	compact   = lazily(`^([12]\d{3})(?:(\d\d)(?:(\d\d)(?:T?(\d\d):?(\d\d)?:?(\d\d)?)?)?)?$`)
	monthly   = lazily(`^(?:([12]\d{3})(?:[-/]|-?[Mm])(\d{1,2})|([12]\d{3})[- ]?[Qq]([1-4])|([A-Za-z]{3,9}|\d{1,2})[-/. ]([12]\d{3}))$`)
)

type lazyPattern func() *regexp.Regexp

// lazily spares the start of every command the compiling.
func lazily(pattern string) lazyPattern {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(pattern) })
}

func number(text string) int {
	n, _ := strconv.Atoi(text)
	return n
}

func isName(text string) bool { return text[0] > '9' }

func monthOf(text string) int {
	for month := time.January; month <= time.December && isName(text); month++ {
		if strings.HasPrefix(strings.ToLower(month.String()), strings.ToLower(text)) {
			return int(month)
		}
	}
	return number(text)
}

// parseUsual is a quick way for the forms that large files have.
func parseUsual(label string) (_ time.Time, ok bool) {
	for _, layout := range []string{time.DateOnly, time.DateTime, "2006-01-02T15:04:05", "2006-01-02T15:04:05Z", "2006-01-02 15:04"} {
		if len(label) != len(layout) || label[4] != '-' {
			continue
		}
		if t, err := time.Parse(layout, label); err == nil {
			return t, true
		}
	}
	return time.Time{}, false
}

// ParsePlain reads the spellings that the first releases knew. With an Unknown order, an ambiguous date is read with its day first.
func ParsePlain(label string, order Order) (d Date, ok bool) {
	if t, ok := parseUsual(label); ok {
		return Date{Clock: t, Zoned: label[len(label)-1] == 'Z'}, true
	}
	if m := separated().FindStringSubmatch(label); m != nil {
		return parseSeparated(m, order)
	} else if m := compact().FindStringSubmatch(label); m != nil {
		month, day := number(m[2]), number(m[3])
		if m[3] == "" {
			day = 1
			if m[2] == "" {
				month = 1
			}
		}
		d, ok = onDay(number(m[1]), month, day)
		return d.at(number(m[4]), number(m[5]), float64(number(m[6])), ok)
	} else if m := monthly().FindStringSubmatch(label); m != nil && m[1] != "" {
		return onDay(number(m[1]), number(m[2]), 1)
	} else if m != nil && m[3] != "" {
		return onDay(number(m[3]), 3*number(m[4])-2, 1)
	} else if m != nil {
		return onDay(number(m[6]), monthOf(m[5]), 1)
	}
	return d, false
}

func onDay(year, month, day int) (Date, bool) {
	t := time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC)
	return Date{Clock: t}, int(t.Month()) == month && t.Day() == day
}

func (d Date) at(hour, minute int, second float64, ok bool) (Date, bool) {
	d.Clock = d.Clock.Add(time.Duration(hour)*time.Hour + time.Duration(minute)*time.Minute + time.Duration(second*float64(time.Second)))
	d.Ending = hour == 24
	return d, ok && hour <= 24 && minute < 60 && second <= 60
}

func parseSeparated(m []string, order Order) (d Date, ok bool) {
	const pivotYear = 69 // of two digits, as in POSIX
	first, second := m[1], m[3]
	year := number(m[4])
	if len(m[4]) == 2 {
		year += 1900
		if year < 1900+pivotYear {
			year += 100
		}
	}
	switch {
	case len(first) == 4 && !isName(first):
		d, ok = onDay(number(first), monthOf(second), number(m[4]))
	case len(m[4]) != 2 && len(m[4]) != 4:
	case isName(first):
		d, ok = onDay(year, monthOf(first), number(second))
	case isName(second) || m[2] == ".":
		d, ok = onDay(year, monthOf(second), number(first))
	default:
		byDay, dayFits := onDay(year, number(second), number(first))
		byMonth, monthFits := onDay(year, number(first), number(second))
		d, ok = byDay, dayFits
		if order == MonthFirst || order == Unknown && !dayFits {
			d, ok = byMonth, monthFits
		}
		d.Ambiguous = dayFits && monthFits
		if dayFits != monthFits {
			d.Shows = MonthFirst
			if dayFits {
				d.Shows = DayFirst
			}
		}
	}
	d.ShortYear = len(m[4]) == 2 && (len(first) != 4 || isName(first))
	d.Zoned = m[9] != ""
	hour := number(m[5])
	if m[8] != "" {
		hour %= 12
		if strings.EqualFold(m[8], "pm") {
			hour += 12
		}
	}
	if zone := strings.ReplaceAll(m[9], ":", ""); zone != "" && !isName(zone) {
		d.Offset = time.Duration(number(zone[1:3]))*time.Hour + time.Duration(number(zone[3:]))*time.Minute
		if zone[0] == '-' {
			d.Offset = -d.Offset
		}
	}
	seconds, _ := strconv.ParseFloat(m[7], 64)
	return d.at(hour, number(m[6]), seconds, ok)
}
