package pipeline

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/pipeline/internal/dates"
)

// A pivot holds the wide table, and nothing of the long one.
type pivot struct {
	*flow
	long            schema
	id, name, value int
	wide            batch
	fields          []tabular.Field
	rows, columns   map[string]int
	// twice has the labels of the hour that comes twice, with the rows of its second pass.
	twice    map[string]int
	readDate func(string) (dates.Date, bool, error)
}

// absent is the NaN of a cell that no row of the long table has filled.
var absent = math.Float64frombits(math.Float64bits(math.NaN()) | 4)

// pivot goes by the whole time if its labels are a part of the clock, unless another part gives the names or the values.
func (f *flow) pivot(names []string, s schema, next sink) (consumer, error) {
	var places []int
	for i, name := range names {
		c, err := s.find(name)
		if err != nil {
			return consumer{}, err
		}
		if s.fields[c].Size > 0 || i == len(names)-1 && s.fields[c].Text {
			return consumer{}, fmt.Errorf("the column %q holds no plain numbers: a pivot takes the columns of the labels, the names and the values, in that order", name)
		}
		if slices.Contains(places, c) {
			return consumer{}, fmt.Errorf("a pivot takes three different columns, and these are %q", names)
		}
		places = append(places, c)
	}
	ids, name, value := places[:len(places)-2], places[len(places)-2], places[len(places)-1]
	inClock := func(c int) bool { return s.clock.scattered() && (c == 0 || s.clock.has(s.fields[c].Name)) }
	byClock := slices.Contains(ids, 0) && !slices.ContainsFunc(ids, func(c int) bool { return !inClock(c) })
	switch {
	case byClock && !inClock(name) && !inClock(value):
		return f.gathered(s, []int{0, name, value}, func(s schema) (consumer, error) { return f.newPivot(s, 0, 1, 2, next), nil })
	case len(ids) == 1:
		return f.newPivot(s, ids[0], name, value, next), nil
	}
	return consumer{}, remedy.Errorf("a pivot takes three columns: those of the labels, the names and the values. If %q make up a time, name them with %s",
		names[:len(ids)], remedy.Label)
}

func (f *flow) newPivot(s schema, id, name, value int, next sink) consumer {
	p := &pivot{flow: f, long: s, id: id, name: name, value: value, rows: map[string]int{}, columns: map[string]int{}, twice: map[string]int{}}
	p.fields = []tabular.Field{{Name: s.fields[id].Name, Text: true}}
	p.wide, p.readDate = schema{fields: p.fields}.newBatch(), f.dateReader(s.fields[id].Name)
	return consumer{add: p.add, finish: func() error { return p.finish(next) }}
}

func cellOf(b batch, column, row int) string {
	if b.Texts[column] != nil {
		return b.Texts[column][row]
	}
	return tabular.Spell(b.Values[column][row])
}

func (p *pivot) add(b batch) error {
	for i := range b.Len {
		id, name := cellOf(b, p.id, i), cellOf(b, p.name, i)
		if id == "" || name == "" {
			return remedy.Errorf("%s lacks its %s or its %s", p.place(schema{}, b, i), p.long.fields[p.id].Name, p.long.fields[p.name].Name)
		}
		row := p.rowIn(p.rows, id, b.Lines[i])
		column, known := p.columns[name]
		if !known {
			column, p.columns[name] = len(p.fields), len(p.fields)
			p.fields, p.wide.Values, p.wide.Texts = append(p.fields, tabular.Field{Name: name, Numeric: true, Single: p.long.fields[p.value].Single}), append(p.wide.Values, nil), append(p.wide.Texts, nil)
		}
		if float64(p.wide.Len)*float64(len(p.fields))*8 > maxInMemory {
			return fmt.Errorf("the wide table would have over %d rows and %d columns: are %q and %q the right columns?", p.wide.Len, len(p.fields), p.long.fields[p.id].Name, p.long.fields[p.name].Name)
		}
		if p.isFilled(column, row) && p.mayComeTwice(id) {
			row = p.rowIn(p.twice, id, b.Lines[i])
		}
		if p.isFilled(column, row) {
			return remedy.Errorf("%s repeats the key %.60s, %.60s: a pivot needs one value for each. If another column holds the hour, name it after the date with %s",
				p.place(schema{}, b, i), id, name, remedy.Label)
		}
		p.wide.Values[column][row] = b.Values[p.value][i]
	}
	return nil
}

// rowIn adds a row for a label that is not among the known.
func (p *pivot) rowIn(known map[string]int, id string, line int) int {
	row, ok := known[id]
	if !ok {
		row, known[id] = p.wide.Len, p.wide.Len
		p.wide.Len, p.wide.Texts[0], p.wide.Lines = row+1, append(p.wide.Texts[0], id), append(p.wide.Lines, line)
	}
	return row
}

func (p *pivot) isFilled(column, row int) bool {
	p.extend(column, row+1)
	return math.Float64bits(p.wide.Values[column][row]) != math.Float64bits(absent)
}

func (p *pivot) mayComeTwice(id string) bool {
	d, ok, err := p.readDate(id)
	return ok && err == nil && turnsBack(d, d)
}

func (p *pivot) extend(column, rows int) {
	for len(p.wide.Values[column]) < rows {
		p.wide.Values[column] = append(p.wide.Values[column], absent)
	}
}

// finish passes the rows on in the order of their dates or numbers, since a long table is often in the order of its names.
func (p *pivot) finish(next sink) error {
	s := schema{fields: p.fields, labelled: true}
	s.clock = clockOf(schema{fields: p.fields[:1], labelled: true}, p.wide)
	if p.id == 0 && p.long.clock != nil && s.clock != nil {
		s.clock.ending = p.long.clock.ending
	}
	if p.naive {
		s.clock = nil
	}
	for column := 1; column < len(p.fields); column++ {
		p.extend(column, p.wide.Len)
	}
	if slices.ContainsFunc(p.fields[1:], func(f tabular.Field) bool { return f.Name == p.fields[0].Name }) {
		return fmt.Errorf("%q is both a name and the column of labels", p.fields[0].Name)
	}
	keys, times, odd, err := p.sortKeys(s, p.wide)
	if err != nil {
		return err
	}
	order := rowsInOrder(p.wide.Len)
	if odd < 0 {
		if err := p.orderPasses(keys, times); err != nil {
			return err
		}
		order = sortedBy(keys)
	}
	return p.deal(s, p.wide, p.wide.Len, func(i int) int { return order[i] }, next)
}

// orderPasses puts the second pass of an hour after the first. No more than one hour in a season comes twice.
func (p *pivot) orderPasses(keys []float64, times []dates.Date) error {
	var (
		doubled roll
		hour    time.Time
	)
	newestFirst := len(keys) > 0 && keys[0] > keys[len(keys)-1]
	for _, later := range slices.SortedFunc(maps.Values(p.twice), func(a, b int) int { return cmp.Compare(keys[a], keys[b]) }) {
		id, own := p.wide.Texts[0][later], times[later].Within().Truncate(time.Hour)
		if !own.Equal(hour) && !hour.IsZero() && own.Sub(hour) < seldom {
			return remedy.Errorf("%s repeats the key %.60s: a pivot needs one value for each", p.place(schema{}, p.wide, later), id)
		}
		if !own.Equal(hour) {
			doubled.add(func() string { return id })
		}
		if newestFirst {
			later = p.rows[id]
		}
		hour, keys[later] = own, secondPassKey(times[later])
	}
	p.warnOf(doubled, "an hour comes twice, as when the clocks go back, and has rows for both times",
		"hours come twice, as when the clocks go back, and have rows for both times")
	return nil
}
