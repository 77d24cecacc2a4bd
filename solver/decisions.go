package solver

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
)

// Decisions are the values chosen, in the problem's order. In JSON they are an
// object, with a number for a scalar an array for a vector, and an array of rows for a matrix.
type Decisions []Choice

// A Choice is the value of one decision.
type Choice struct {
	Name    string
	Values  []float64
	Scalar  bool
	Columns int // of a matrix, whose Values go row by row; otherwise 0
	// Sees is that of a decision that is a rule. JSON has those apart, as Result.Rules.
	Sees []int
}

// Get returns the values of the named decision, or nil.
func (d Decisions) Get(name string) []float64 {
	for _, choice := range d {
		if choice.Name == name {
			return choice.Values
		}
	}
	return nil
}

func (s Spec) split(x []float64) Decisions {
	var decisions Decisions
	for _, d := range s.Decisions {
		decisions, x = append(decisions, Choice{d.Name, slices.Clone(x[:d.width()]), d.Size == 0, d.Columns, d.Sees}), x[d.width():]
	}
	return decisions
}

// Flatten lays decisions end to end, as a Model takes them. They must be
// exactly those of the problem.
func (s Spec) Flatten(decisions Decisions) ([]float64, error) {
	var x []float64
	for _, d := range s.Decisions {
		switch values := decisions.Get(d.Name); {
		case values == nil:
			return nil, fmt.Errorf("the solution has no decision %q: is it a solution of another problem?", d.Name)
		case slices.ContainsFunc(decisions, func(c Choice) bool { return c.Name == d.Name && !slices.Equal(c.Sees, d.Sees) }):
			return nil, fmt.Errorf("decision %q sees other values in the solution than in the problem", d.Name)
		case len(values) != d.width():
			return nil, fmt.Errorf("decision %q has %d values in the solution, and the problem needs %d: was it solved with other constants?",
				d.Name, len(values), d.width())
		case slices.ContainsFunc(decisions, func(c Choice) bool { return c.Name == d.Name && c.Columns > 0 && c.Columns != d.Columns }):
			return nil, fmt.Errorf("decision %q is a matrix of another shape in the solution than in the problem", d.Name)
		case vec.FirstNonFinite(values) >= 0:
			return nil, fmt.Errorf("decision %s is not finite", d.element(vec.FirstNonFinite(values)))
		default:
			x = append(x, values...)
		}
	}
	for _, choice := range decisions {
		if !slices.ContainsFunc(s.Decisions, func(d Decision) bool { return d.Name == choice.Name }) {
			return nil, fmt.Errorf("the solution has a decision %q that the problem lacks: is it a solution of another problem?", choice.Name)
		}
	}
	return x, nil
}

// MarshalJSON keeps the order of the decisions.
func (d Decisions) MarshalJSON() ([]byte, error) {
	var fields [][]byte
	for _, choice := range d {
		if choice.Sees != nil {
			continue
		}
		var value any = choice.Values
		if choice.Scalar && len(choice.Values) == 1 {
			value = choice.Values[0]
		} else if choice.Columns > 0 {
			value = slices.Collect(slices.Chunk(choice.Values, choice.Columns))
		}
		field, err := json.Marshal(map[string]any{choice.Name: value})
		if err != nil {
			return nil, err
		}
		fields = append(fields, field[1:len(field)-1])
	}
	return fmt.Appendf(nil, "{%s}", bytes.Join(fields, []byte(","))), nil
}

// UnmarshalJSON refuses null, which encoding/json would read as 0.
func (d *Decisions) UnmarshalJSON(text []byte) error {
	decoder := json.NewDecoder(bytes.NewReader(text))
	if token, err := decoder.Token(); err != nil || token != json.Delim('{') {
		return errors.New(`"decisions" must be an object of names and values`)
	}
	*d = nil
	for decoder.More() {
		key, err := decoder.Token()
		if err != nil {
			return err
		}
		var value any
		if err := decoder.Decode(&value); err != nil {
			return fmt.Errorf("decision %q: %w", key, err)
		}
		elements, vector := value.([]any)
		if !vector {
			elements = []any{value}
		}
		choice := Choice{Name: fmt.Sprint(key), Scalar: !vector, Values: []float64{}}
		for i, element := range elements {
			row, matrix := element.([]any)
			if i == 0 {
				choice.Columns = len(row)
			}
			if !matrix {
				row = []any{element}
			}
			if matrix != (choice.Columns > 0) || len(row) != max(choice.Columns, 1) || slices.ContainsFunc(row, func(v any) bool { _, ok := v.(float64); return !ok }) {
				return fmt.Errorf("decision %q must be a number or an array of numbers, or of rows of one length", key)
			}
			for _, number := range row {
				choice.Values = append(choice.Values, number.(float64))
			}
		}
		if d.Get(choice.Name) != nil {
			return fmt.Errorf("decision %q is given twice", key)
		}
		*d = append(*d, choice)
	}
	return nil
}
