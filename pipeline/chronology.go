package pipeline

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/pipeline/internal/dates"
)

// Chronology returns the rows, counted from 0, from the earliest date to the latest. It is nil if they have no dates, or are in that
// order already. It fails if they are not, and some dates cannot be read or can be read in two ways. The caller must not change it.
func (d *Dataset) Chronology() ([]int, error) {
	if d == nil || d.dating == nil {
		return nil, nil
	}
	return d.dating()
}

// undated is the instant of a label that is no date.
const undated = math.MinInt64

// A calendar gathers the instants of labels, under each order of day and month until one is proved.
type calendar struct {
	order      dates.Order
	instants   []int64
	monthFirst []int64 // nil until a date is ambiguous
	ambiguous  string  // the first label of its kind
	unreadable string
	// spelled says that some date is more than a short number, which may as well be an item's as a year's.
	spelled bool
}

func newCalendar(order string) *calendar {
	switch order {
	case "dmy":
		return &calendar{order: dates.DayFirst}
	case "mdy":
		return &calendar{order: dates.MonthFirst}
	}
	return new(calendar)
}

func instantOf(label string, order dates.Order) (int64, dates.Date) {
	d, ok := dates.Parse(label, order)
	if !ok {
		return undated, dates.Date{}
	}
	return d.Instant().UnixMicro(), d
}

func (c *calendar) add(label string) {
	label = strings.TrimSpace(label)
	instant, d := instantOf(label, c.order)
	if c.order == dates.Unknown && d.Shows != dates.Unknown {
		c.order = d.Shows
		if c.order == dates.MonthFirst && c.monthFirst != nil {
			c.instants = c.monthFirst
		}
		c.monthFirst = nil
	}
	other := instant
	if c.order == dates.Unknown && d.Ambiguous {
		other, _ = instantOf(label, dates.MonthFirst)
	}
	if other != instant && c.monthFirst == nil {
		c.monthFirst = append([]int64{}, c.instants...)
		c.ambiguous = label
	}
	if c.monthFirst != nil {
		c.monthFirst = append(c.monthFirst, other)
	}
	c.instants = append(c.instants, instant)
	if instant == undated {
		c.unreadable = cmp.Or(c.unreadable, fmt.Sprintf("the label %q of row %d", label, len(c.instants)))
	} else if !c.spelled {
		c.spelled = len(label) >= len("yyyymmdd") || math.IsNaN(tabular.TextFloat(label))
	}
}

// rises allows what the end of summer time does to a clock: it goes back by up to an hour, seldom.
func rises(instants []int64) bool {
	const seldom = 180 * day
	last, setBack := int64(undated), int64(undated)
	for _, instant := range instants {
		if instant == undated {
			continue
		}
		if instant < last {
			if last-instant >= time.Hour.Microseconds() || instant < setBack+seldom.Microseconds() {
				return false
			}
			setBack = instant
		}
		last = instant
	}
	return true
}

// sortedRows keeps rows of one date in their order, unless all dates fall: then the later row is the earlier one.
func sortedRows(instants []int64) []int {
	order := make([]int, len(instants))
	for row := range order {
		order[row] = len(order) - 1 - row
	}
	earlier := func(a, b int) int { return cmp.Compare(instants[a], instants[b]) }
	if !slices.IsSortedFunc(order, earlier) {
		slices.SortFunc(order, func(a, b int) int { return cmp.Or(earlier(a, b), a-b) })
	}
	return order
}

func (c *calendar) chronology() ([]int, error) {
	switch {
	case c.unreadable != "" && !c.spelled, rises(c.instants), c.monthFirst != nil && rises(c.monthFirst):
		return nil, nil
	case c.unreadable != "":
		return nil, remedy.Errorf("their dates do not rise, and %s is no date: mend it, or name the column of dates with %s", c.unreadable, remedy.Label)
	}
	order := sortedRows(c.instants)
	if c.monthFirst != nil && !slices.Equal(order, sortedRows(c.monthFirst)) {
		return nil, remedy.Errorf("their order depends on whether a date such as %s has its day or its month first: give %s or %s",
			c.ambiguous, remedy.DatesAs("dmy"), remedy.DatesAs("mdy"))
	}
	return order, nil
}

func (t *Table) chronology() ([]int, error) {
	c := newCalendar(t.recipe.Reading.Dates)
	err := t.guard(func() error {
		for row := 0; t.labelled && row < t.rows; row++ {
			c.add(t.columns[0].text(row))
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return c.chronology()
}

// readDatesFrom has the files read again when their dates are asked for. A pipe's are read at once, as it will be gone.
func (d *Dataset) readDatesFrom(ctx context.Context, parts []part, options Options) {
	options.Progress = func(int, int) {}
	if d.Manifest != nil && d.Manifest.Recipe != nil {
		options.Dates = cmp.Or(options.Dates, d.Manifest.Recipe.Reading.Dates)
	}
	var tested []string // the columns for which rows were dropped
	if d.Dropped > 0 {
		tested = slices.Concat(slices.Collect(maps.Values(d.sources))...)
	}
	rows := d.Len()
	d.dating = sync.OnceValues(func() ([]int, error) {
		c, err := readCalendar(context.WithoutCancel(ctx), parts, options, tested)
		if c == nil || err != nil {
			return nil, err
		}
		order, err := c.chronology()
		if order != nil && len(order) != rows {
			return nil, remedy.Errorf("their dates do not rise, and cannot be matched with the rows that were read: prepare the data with %s", remedy.Sort)
		}
		return order, err
	})
	isPipe := func(p part) bool {
		info, err := os.Stat(p.path)
		return err != nil || !info.Mode().IsRegular()
	}
	if slices.ContainsFunc(parts, isPipe) {
		_, _ = d.dating() // which keeps its result
	}
}

// readCalendar takes the labels of the rows that have numbers in the tested columns. It returns nil if there are no labels.
func readCalendar(ctx context.Context, parts []part, options Options, tested []string) (*calendar, error) {
	c := newCalendar(options.Dates)
	needed := func(s schema) (kept []bool) {
		for _, field := range s.fields {
			kept = append(kept, slices.Contains(tested, field.Name))
		}
		return kept
	}
	labelled := false
	err := (&flow{ctx: ctx}).readFiles(parts, options, needed, func(s schema) (consumer, error) {
		labelled = s.labelled
		if !labelled {
			return consumer{}, errors.New("the rows have no labels")
		}
		return consumer{finish: func() error { return nil }, add: func(b batch) error {
			for row, label := range b.Texts[0][:b.Len] {
				if tested == nil || s.lacking(b, row, func(float64) bool { return true }) < 0 {
					c.add(label)
				}
			}
			return nil
		}}, nil
	})
	if !labelled {
		return nil, nil
	}
	return c, err
}
