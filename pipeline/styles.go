package pipeline

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"sync"
	"time"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/pipeline/internal/dates"
)

// styles tells what one cell cannot: how a whole column of the source writes its dates or counts its hours.
type styles struct {
	given string // the order of day and month, if the user said it
	// scan visits the cells of a column, until it is told to stop.
	scan func(column string, visit func(cell string) error) error

	dated, counted sync.Map
}

var (
	errSettled = errors.New("the style is settled")
	errTwoWays = errors.New("could be read two ways")
)

func (s *styles) visit(column string, visit func(cell string) error) error {
	if err := s.scan(column, visit); !errors.Is(err, errSettled) {
		return err
	}
	return nil
}

// A dateStyle comes with what a user should know of it.
type dateStyle struct {
	dates.Style
	warning string
}

func (s *styles) givenOrder() (dates.Order, error) {
	switch s.given {
	case "dmy":
		return dates.DayFirst, nil
	case "mdy":
		return dates.MonthFirst, nil
	case "":
		return dates.Unknown, nil
	}
	return 0, fmt.Errorf("the order of dates is %q: it must be dmy or mdy", s.given)
}

func (s *styles) ofDates(column string) (style dateStyle, err error) {
	if known, ok := s.dated.Load(column); ok {
		return known.(dateStyle), nil
	}
	style.Order, err = s.givenOrder()
	if err != nil {
		return style, err
	}
	var (
		years   dates.ShortYears
		short   bool
		example string
	)
	err = s.visit(column, func(cell string) error {
		d, ok := dates.Parse(cell, dates.Unknown)
		if !ok {
			return nil
		}
		if d.ShortYear {
			years[d.Within().Year()%100], short = true, true
		}
		if example == "" && d.Ambiguous {
			example = twoReadings(cell, d)
		}
		if style.Order == dates.Unknown {
			style.Order = d.Shows
		}
		if style.Order != dates.Unknown && !short {
			return errSettled
		}
		return nil
	})
	if err != nil {
		return style, err
	}
	if style.Order == dates.Unknown && example != "" {
		return style, remedy.Errorf("the dates in the column %q %w: %s. Give %s or %s",
			column, errTwoWays, example, remedy.DatesAs("dmy"), remedy.DatesAs("mdy"))
	}
	if style.Order == dates.Unknown {
		style.Order = dates.DayFirst
	}
	if short {
		err = style.setCentury(column, &years)
	}
	if err == nil {
		s.dated.Store(column, style)
	}
	return style, err
}

// twoReadings is "" for a date that is the same in either order.
func twoReadings(cell string, dayFirst dates.Date) string {
	other, _ := dates.Parse(cell, dates.MonthFirst)
	if other.Clock.Equal(dayFirst.Clock) {
		return ""
	}
	return fmt.Sprintf("%s may be %s or %s", cell, dayFirst.Clock.Format("2 January"), other.Clock.Format("2 January"))
}

func (s *dateStyle) setCentury(column string, years *dates.ShortYears) error {
	const firstUsual, lastUsual = 1969, 2029 // on which spreadsheets and POSIX agree
	first, last, ok := years.Span()
	if !ok {
		return fmt.Errorf("the years in the column %q have two digits and fill a century, so their centuries cannot be told: write them with four", column)
	}
	s.FirstYear = first
	if first < firstUsual || last > lastUsual {
		s.warning = fmt.Sprintf("the years in the column %q have two digits and no century, and were read as %d to %d", column, first, last)
	}
	return nil
}

// A countStyle is the range of a column of hours, minutes or numbered periods.
type countStyle struct {
	low, high float64
	endsAt24  bool // it has the time 24:00
}

func (s *styles) ofCounts(column string) (countStyle, error) {
	const enough = 100_000 // cells, which are a whole day of a thousand sites
	if known, ok := s.counted.Load(column); ok {
		return known.(countStyle), nil
	}
	style, seen := countStyle{low: math.Inf(1), high: math.Inf(-1)}, 0
	err := s.visit(column, func(cell string) error {
		if n, ok := countIn(cell); ok {
			style.low, style.high = min(style.low, n), max(style.high, n)
		}
		style.endsAt24 = style.endsAt24 || strings.HasPrefix(cell, "24:00")
		seen++
		if seen == enough {
			return errSettled
		}
		return nil
	})
	if err == nil {
		s.counted.Store(column, style)
	}
	return style, err
}

// countIn reads the number of an hour or a period, also where it is dressed as in H2 or 2B.
func countIn(cell string) (float64, bool) {
	if n, ok := tabular.Plain(cell); ok {
		return n, n >= 0
	}
	if strings.ContainsAny(cell, ":-–hMm") {
		return 0, false
	}
	since, ok := dates.TimeOfDay(cell)
	return float64(since / time.Hour), ok
}

func stylesOfFiles(ctx context.Context, parts []part, options Options) *styles {
	options.Progress = func(int, int) {}
	return &styles{given: options.Dates, scan: func(column string, visit func(string) error) error {
		only := func(s schema) (kept []bool) {
			for _, field := range s.fields {
				kept = append(kept, field.Name == column)
			}
			return kept
		}
		return (&flow{ctx: ctx}).readFiles(parts, options, only, cellsOf(column, visit))
	}}
}

func cellsOf(column string, visit func(string) error) sink {
	return func(s schema) (consumer, error) {
		c, err := s.find(column)
		return consumer{finish: func() error { return nil }, add: func(b batch) error {
			for row := range b.Len {
				if err := visit(cellOf(b, c, row)); err != nil {
					return err
				}
			}
			return nil
		}}, err
	}
}

// dateReader returns what reads the cells of a column as dates. It asks for their style only if that matters.
func (f *flow) dateReader(column string) func(cell string) (dates.Date, bool, error) {
	var style dateStyle
	parse := func(cell string) (dates.Date, bool) {
		if !f.naive {
			return style.Parse(cell)
		}
		d, ok := dates.ParsePlain(cell, style.Order)
		d.Ending = false
		return d, ok
	}
	return func(cell string) (d dates.Date, ok bool, err error) {
		d, ok = parse(cell)
		needsStyle := d.Ambiguous || d.Shows != dates.Unknown || d.ShortYear && !f.naive
		if !ok || style.Order != dates.Unknown || !needsStyle {
			return d, ok, nil
		}
		style, err = f.styles.ofDates(column)
		if f.naive && style.Order != dates.Unknown {
			err = nil // as the century was never in doubt
		} else if style.warning != "" {
			f.warn(style.warning)
		}
		d, ok = parse(cell)
		return d, ok, err
	}
}
