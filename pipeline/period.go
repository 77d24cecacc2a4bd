package pipeline

import (
	"time"

	"github.com/chancery-opt/chancery/pipeline/internal/dates"
)

// A period is a unit of the calendar. Its times are on the clock as it is written.
type period struct {
	name   string
	length time.Duration // about
	layout string        // of its label
	start  func(t time.Time) time.Time
}

const (
	week      = 7 * day
	meanYear  = 8766 * time.Hour
	meanMonth = meanYear / 12
	// weeksInYear does not count the one or two days that remain, which go with the last week.
	weeksInYear = 52
)

var periods = map[string]*period{
	"hour":  {"hour", time.Hour, "2006-01-02 15:04", func(t time.Time) time.Time { return t.Truncate(time.Hour) }},
	"day":   {"day", day, time.DateOnly, func(t time.Time) time.Time { return t.Truncate(day) }},
	"week":  {"week", week, time.DateOnly, func(t time.Time) time.Time { return t.Truncate(day).AddDate(0, 0, -dates.SinceMonday(t)) }},
	"month": {"month", meanMonth, "2006-01", func(t time.Time) time.Time { return time.Date(t.Year(), t.Month(), 1, 0, 0, 0, 0, time.UTC) }},
	"year":  {"year", meanYear, "2006", func(t time.Time) time.Time { return time.Date(t.Year(), 1, 1, 0, 0, 0, 0, time.UTC) }},
}

// weekOfYear counts weeks from 1 January, for windows of a year.
var weekOfYear = &period{"week", week, time.DateOnly, func(t time.Time) time.Time {
	return time.Date(t.Year(), 1, 1+7*min((t.YearDay()-1)/7, weeksInYear-1), 0, 0, 0, 0, time.UTC)
}}

// after returns the start of the period that follows the one of t.
func (p *period) after(t time.Time) time.Time { return p.start(p.start(t).Add(p.length * 3 / 2)) }
