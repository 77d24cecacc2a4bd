package pipeline

import (
	"fmt"
	"slices"

	"github.com/chancery-opt/chancery/internal/tabular"
)

// vector joins the columns of numbers that match into one, which stands last. A pattern passes over the clock.
func (f *flow) vector(step Step, s schema, next sink) (consumer, error) {
	matched, err := s.match(Step{Columns: step.Of})
	if err != nil {
		return consumer{}, err
	}
	joined, isPart := tabular.Field{Name: step.Vector, Numeric: true}, make([]bool, len(s.fields))
	parts := slices.DeleteFunc(matched, func(c int) bool { return s.fields[c].Text || s.clock.has(s.fields[c].Name) })
	for _, c := range parts {
		joined.Size, isPart[c] = joined.Size+s.fields[c].Width(), true
	}
	if len(parts) == 0 {
		return consumer{}, fmt.Errorf("no column of numbers matches %q", step.Of)
	}
	kept := slices.DeleteFunc(rowsInOrder(len(s.fields)), func(c int) bool { return isPart[c] })
	if s.with(pick(s.fields, kept)).hasColumn(joined.Name) {
		return consumer{}, fmt.Errorf("there is a column %q already: give the vector another name", joined.Name)
	}
	out, err := next(s.with(append(pick(s.fields, kept), joined)))
	return consumer{finish: out.finish, add: func(b batch) error {
		values := make([]float64, 0, b.Len*joined.Size)
		for row := range b.Len {
			for _, c := range parts {
				width := s.fields[c].Width()
				values = append(values, b.Values[c][row*width:][:width]...)
			}
		}
		b.Values, b.Texts = append(pick(b.Values, kept), values), append(pick(b.Texts, kept), nil)
		return out.add(b)
	}}, err
}
