package pipeline

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/solver"
)

func flatName(c solver.Column, j int) string { return elementName(c.Name, j) }

func requested(columns []solver.Column) []string {
	var names []string
	for _, c := range columns {
		if names = append(names, c.From...); c.From == nil && c.Use != solver.Nowhere {
			names = append(names, c.Name, flatName(c, 0))
		}
		for _, label := range c.Labels {
			names = append(names, label, c.Name+"["+label+"]")
		}
	}
	return names
}

func wanted(columns []solver.Column) func(string) bool {
	if columns == nil {
		return nil
	}
	return tabular.Among(requested(columns)...)
}

// A binding says which fields of a file make up each column.
type binding struct {
	columns []solver.Column
	fields  []int // of all columns, end to end
	counts  []int // of fields in each column
	sources map[string][]string
	all     []tabular.Field
}

func (b *binding) direct() bool { return len(b.fields) == len(b.columns) }

// bindReader looks beyond the first rows only when they do not settle the columns.
func bindReader(r tabular.Reader, columns []solver.Column, warn func(string)) (b *binding, err error) {
	if fields := r.Fields(); len(fields) > 0 && fields[0].Unnamed && !slices.ContainsFunc(requested(columns), tabular.NewIndex(fields, nil).Has) {
		if columns, err = byPosition(fields, columns, warn); err != nil {
			return nil, err
		}
	}
	if b, err = bind(r.Fields(), columns); columns == nil || err != nil && r.Format() == "JSON" {
		if err := tabular.Survey(r); err != nil {
			return nil, err
		}
		b, err = bind(r.Fields(), columns)
	}
	if absent := new(absentColumn); errors.As(err, absent) {
		if holder := columnWithValue(r, absent.name); holder != "" {
			err = fmt.Errorf("%q is a value of the column %q, and not a column: pivot the table, so that it has a row for each scenario and a column for each variable", absent.name, holder)
		}
	}
	return b, err
}

// byPosition gives the problem's columns the fields of an array that has no names, in order.
func byPosition(fields []tabular.Field, columns []solver.Column, warn func(string)) ([]solver.Column, error) {
	if columns == nil {
		return nil, nil
	}
	columns = slices.DeleteFunc(slices.Clone(columns), func(c solver.Column) bool { return c.Use == solver.Nowhere })
	var places []string
	width := 0
	for i, c := range columns {
		columns[i].From = nil
		for j := range c.Width() {
			columns[i].From = append(columns[i].From, fmt.Sprint(width+j))
		}
		places, width = append(places, c.Name), width+c.Width()
	}
	if width != len(fields) {
		return nil, fmt.Errorf(`the array has %d columns without names, and the problem reads %d values: name them by position, as in column = "0"`, len(fields), width)
	} else if len(columns) > 1 {
		warn("the array's columns have no names, so they were taken in the problem's order: " + strings.Join(places, ", "))
	}
	return columns, nil
}

// columnWithValue finds a name among the first values of a column of text, as in a long or a transposed table.
func columnWithValue(r tabular.Reader, name string) string {
	const rowsSearched = 1000
	var texts []int
	for i, f := range r.Fields() {
		if !f.Numeric && f.Size == 0 {
			texts = append(texts, i)
		}
	}
	records, _ := r.Records(texts, make([]bool, len(texts)), rowsSearched) // only a hint is at stake
	isName := tabular.Among(name)
	for _, record := range records {
		if at := slices.IndexFunc(record.Cells, isName); at >= 0 {
			if holder := r.Fields()[texts[at]].Name; holder != "" {
				return holder
			}
			return fmt.Sprint("number ", texts[at]+1)
		}
	}
	return ""
}

type absentColumn struct {
	error
	name string
}

func (e absentColumn) Unwrap() error { return e.error }

func bind(fields []tabular.Field, columns []solver.Column) (*binding, error) {
	if columns == nil {
		for _, f := range fields {
			if f.Numeric && f.Name != "" {
				columns = append(columns, solver.Column{Name: f.Name, Size: f.Size})
			}
		}
	}
	b, index := &binding{all: fields, sources: map[string][]string{}}, tabular.NewIndex(fields, requested(columns))
	byKeys := map[string]string{}
	for _, c := range columns {
		if c.Use == solver.Nowhere || c.Part != "" { // see addDerived
			continue
		}
		names, width := sourceNames(c, index), 0
		if len(c.Labels) > 0 && names[0] == c.Labels[0] {
			if other := byKeys[names[0]]; other != "" {
				return nil, remedy.Errorf(`%s and %s would both be read from the columns named by their keys: name those "%[1]s[%[3]s]" and so on, or draw one with %s`,
					other, c.Name, names[0], remedy.Draw)
			}
			byKeys[names[0]] = c.Name
		}
		for _, name := range names {
			f, err := index.Find(name)
			if !index.Has(name) && c.From == nil {
				return nil, absentColumn{remedy.Errorf("%w; to draw %s from its law beside the data, give %s", err, c.Name, remedy.DrawOf(c.Name)), name}
			} else if !index.Has(name) {
				return nil, absentColumn{err, name}
			} else if err != nil {
				return nil, err
			}
			b.fields, width = append(b.fields, f), width+fields[f].Width()
			b.sources[c.Name] = append(b.sources[c.Name], tabular.Clean(fields[f].Name))
		}
		if isWeight := c.Name == WeightColumn || c.Name == weighted.Column; isWeight && width != 1 {
			return nil, remedy.Unsupported("each row has %d weights, and a scenario takes one: windows of weighted rows have no weight of their own", width)
		}
		if width != c.Width() {
			return nil, fmt.Errorf("column %q has %d values a row, and the problem needs %d", c.Name, width, c.Width())
		}
		b.columns, b.counts = append(b.columns, solver.Column{Name: c.Name, Size: c.Size}), append(b.counts, len(names))
	}
	if len(columns) == 0 {
		return nil, errors.New("there is no column of numbers to read")
	}
	return b, nil
}

func sourceNames(c solver.Column, index *tabular.Index) []string {
	if len(c.Labels) > 0 && !index.Has(c.Name) {
		// Spelling ignores "_", so the second also finds "NAME_KEY" and "NAME KEY".
		for _, format := range []string{c.Name + "[%s]", c.Name + "%s", "%s"} {
			var names []string
			for _, label := range c.Labels {
				names = append(names, fmt.Sprintf(format, label))
			}
			// Positions from 0 are no keys, though some may look alike.
			if slices.ContainsFunc(names, index.Has) && (!index.Has(flatName(c, 0)) || slices.Contains(names, flatName(c, 0))) {
				return names
			}
		}
	}
	if c.From != nil && !slices.ContainsFunc(c.From, index.Has) && index.Has(c.Name) {
		return []string{c.Name}
	}
	if len(c.From) == 1 && c.Size > 0 { // which may be a vector in several columns
		c.Name = c.From[0]
	} else if c.From != nil {
		return c.From
	}
	if c.Size == 0 || index.Has(c.Name) || !index.Has(flatName(c, 0)) && !index.Has(flatName(c, 1)) {
		return []string{c.Name}
	}
	var names []string
	for j := 0; j < c.Size || index.Has(flatName(c, j)); j++ { // one too many is an error too
		names = append(names, flatName(c, j))
	}
	return names
}
