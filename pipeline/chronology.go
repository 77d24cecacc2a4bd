package pipeline

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/tabular"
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

// A calendar is the instants of a table's rows.
type calendar struct {
	instants   []int64
	unreadable string // the first label that is no date
	// spelled says that some date is more than a short number, which may as well be an item's as a year's.
	spelled bool
}

var errNoLabels = errors.New("the rows have no labels")

// gather is a sink for the rows that keep says.
func (c *calendar) gather(f *flow, keep func(s schema, b batch, row int) bool) sink {
	return func(s schema) (consumer, error) {
		if !s.labelled {
			return consumer{}, errNoLabels
		}
		read, err := f.times(s, 0)
		c.spelled = s.clock.scattered()
		return consumer{finish: func() error { return nil }, add: func(b batch) error {
			for row, label := range b.Texts[0][:b.Len] {
				if !keep(s, b, row) {
					continue
				}
				d, ok, err := read(b, row)
				if err != nil {
					return err
				}
				c.add(label, d.Instant(), ok)
			}
			return nil
		}}, err
	}
}

func (c *calendar) add(label string, instant time.Time, isDate bool) {
	if !isDate {
		c.instants = append(c.instants, undated)
		c.unreadable = cmp.Or(c.unreadable, fmt.Sprintf("the label %q of row %d", label, len(c.instants)))
		return
	}
	c.instants = append(c.instants, instant.UnixMicro())
	c.spelled = c.spelled || len(label) >= len("yyyymmdd") || math.IsNaN(tabular.TextFloat(label))
}

// rises allows what the end of summer time does to a clock: it goes back by up to an hour, seldom.
func rises(instants []int64) bool {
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
	order := rowsInOrder(len(instants))
	slices.Reverse(order)
	if !rises(pick(instants, order)) {
		slices.SortFunc(order, func(a, b int) int { return cmp.Or(cmp.Compare(instants[a], instants[b]), a-b) })
	}
	return order
}

func (c *calendar) chronology() ([]int, error) {
	switch {
	case c.unreadable != "" && !c.spelled, rises(c.instants):
		return nil, nil
	case c.unreadable != "":
		return nil, remedy.Errorf("their dates do not rise, and %s is no date: mend it, or name the column of dates with %s", c.unreadable, remedy.Label)
	}
	return sortedRows(c.instants), nil
}

// chronologyOf orders the rows that fill gives to a calendar. Dates that could be read two ways will do if they rise in one, or if both agree.
func chronologyOf(ctx context.Context, known *styles, fill func(f *flow, c *calendar) error) ([]int, error) {
	under := func(known *styles) ([]int, error) {
		c := new(calendar)
		if err := fill(&flow{ctx: ctx, styles: known}, c); err != nil {
			return nil, err
		}
		return c.chronology()
	}
	order, err := under(known)
	if errors.Is(err, errNoLabels) {
		return nil, nil
	}
	if !errors.Is(err, errTwoWays) {
		return order, err
	}
	dayFirst, dayErr := under(&styles{given: "dmy", scan: known.scan})
	monthFirst, monthErr := under(&styles{given: "mdy", scan: known.scan})
	switch {
	case dayFirst == nil && dayErr == nil, monthFirst == nil && monthErr == nil:
		return nil, nil
	case dayErr != nil || slices.Equal(dayFirst, monthFirst):
		return dayFirst, dayErr
	}
	return nil, remedy.Errorf("their order depends on whether a date has its day or its month first, as %w", err)
}

func (t *Table) chronology() ([]int, error) {
	return chronologyOf(context.Background(), t.styles, func(f *flow, c *calendar) error {
		return t.stream(f.ctx, t.labelsOnly(), c.gather(f, func(schema, batch, int) bool { return true }))
	})
}

// readDatesFrom has the files read again when their dates are asked for. A pipe's are read at once, as it will be gone.
func (d *Dataset) readDatesFrom(ctx context.Context, parts []part, options Options) {
	options.Progress = func(int, int) {}
	if d.Manifest != nil && d.Manifest.Recipe != nil {
		options.Dates = cmp.Or(options.Dates, d.Manifest.Recipe.Reading.Dates)
	}
	tested := map[string]bool{} // the columns for which rows were dropped
	if d.Dropped > 0 {
		for _, name := range d.sourceColumns() {
			tested[name] = true
		}
	}
	needed := func(s schema) (kept []bool) {
		for _, field := range s.fields {
			kept = append(kept, tested[field.Name])
		}
		return kept
	}
	wasKept := func(s schema, b batch, row int) bool {
		return len(tested) == 0 || s.lacking(b, row, func(float64) bool { return true }) < 0
	}
	rows := d.Len()
	ctx = context.WithoutCancel(ctx)
	d.dating = sync.OnceValues(func() ([]int, error) {
		labelled := false
		order, err := chronologyOf(ctx, stylesOfFiles(ctx, parts, options), func(f *flow, c *calendar) error {
			return f.readFiles(parts, options, needed, func(s schema) (consumer, error) {
				labelled = s.labelled
				return c.gather(f, wasKept)(s)
			})
		})
		if !labelled {
			return nil, nil
		}
		if order != nil && len(order) != rows {
			return nil, remedy.Errorf("their dates do not rise, and cannot be matched with the rows that were read: prepare the data with %s", remedy.Sort)
		}
		return order, err
	})
	if slices.ContainsFunc(parts, part.isPipe) {
		_, _ = d.dating() // which keeps its result
	}
}

func (p part) isPipe() bool {
	info, err := os.Stat(p.path)
	return err != nil || !info.Mode().IsRegular()
}
