package pipeline

import (
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/tabular"
)

// A pivot holds the wide table, and nothing of the long one.
type pivot struct {
	*flow
	long            schema
	id, name, value int
	wide            batch
	fields          []tabular.Field
	rows, columns   map[string]int
}

// absent is the NaN of a cell that no row of the long table has filled.
var absent = math.Float64frombits(math.Float64bits(math.NaN()) | 4)

func (f *flow) pivot(names []string, s schema, next sink) (consumer, error) {
	p := &pivot{flow: f, long: s, rows: map[string]int{}, columns: map[string]int{}}
	for i, place := range []*int{&p.id, &p.name, &p.value} {
		var err error
		if *place, err = s.find(names[i]); err != nil {
			return consumer{}, err
		} else if s.fields[*place].Size > 0 || i == 2 && s.fields[p.value].Text {
			return consumer{}, fmt.Errorf("the column %q holds no plain numbers: a pivot takes the columns of the labels, the names and the values, in that order", names[i])
		}
	}
	if p.id == p.name || p.id == p.value || p.name == p.value {
		return consumer{}, fmt.Errorf("a pivot takes three different columns, and these are %q", names)
	}
	p.fields = []tabular.Field{{Name: s.fields[p.id].Name, Text: true}}
	p.wide = schema{p.fields, true}.newBatch()
	return consumer{add: p.add, finish: func() error { return p.finish(next) }}, nil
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
		row, known := p.rows[id]
		if !known {
			row, p.rows[id] = p.wide.Len, p.wide.Len
			p.wide.Len, p.wide.Texts[0], p.wide.Lines = row+1, append(p.wide.Texts[0], id), append(p.wide.Lines, b.Lines[i])
		}
		column, known := p.columns[name]
		if !known {
			column, p.columns[name] = len(p.fields), len(p.fields)
			p.fields, p.wide.Values, p.wide.Texts = append(p.fields, tabular.Field{Name: name, Numeric: true}), append(p.wide.Values, nil), append(p.wide.Texts, nil)
		}
		if float64(p.wide.Len)*float64(len(p.fields))*8 > maxInMemory {
			return fmt.Errorf("the wide table would have over %d rows and %d columns: are %q and %q the right columns?", p.wide.Len, len(p.fields), p.long.fields[p.id].Name, p.long.fields[p.name].Name)
		}
		if p.extend(column, row+1); math.Float64bits(p.wide.Values[column][row]) != math.Float64bits(absent) {
			return remedy.Errorf("%s repeats the key %.60s, %.60s: a pivot needs one value for each", p.place(schema{}, b, i), id, name)
		}
		p.wide.Values[column][row] = b.Values[p.value][i]
	}
	return nil
}

func (p *pivot) extend(column, rows int) {
	for len(p.wide.Values[column]) < rows {
		p.wide.Values[column] = append(p.wide.Values[column], absent)
	}
}

// finish passes the rows on in the order of their dates or numbers, since a long table is often in the order of its names.
func (p *pivot) finish(next sink) error {
	s := schema{p.fields, true}
	for column := 1; column < len(p.fields); column++ {
		p.extend(column, p.wide.Len)
	}
	if slices.ContainsFunc(p.fields[1:], func(f tabular.Field) bool { return f.Name == p.fields[0].Name }) {
		return fmt.Errorf("%q is both a name and the column of labels", p.fields[0].Name)
	}
	order, _, err := p.chronology(s, p.wide)
	if err != nil {
		return err
	}
	return p.deal(s, p.wide, p.wide.Len, func(i int) int { return order[i] }, next)
}
