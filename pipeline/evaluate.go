package pipeline

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/rowwise"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/pipeline/internal/dates"
)

// evaluator compiles a formula. Its value is NaN in a row that lacks one of its inputs.
func (f *flow) evaluator(text string, s schema, condition bool) (func(batch) ([]float64, error), error) {
	if rowwise.Compile == nil {
		return nil, errors.New("formulas need the package models/formula to be imported")
	}
	formula, err := rowwise.Compile(text, s.formulaFields())
	if err != nil {
		return nil, err
	}
	if condition && !formula.Condition {
		return nil, fmt.Errorf("%q is no condition: write one such as price > 0", text)
	}
	readers := make([]func(batch) ([]float64, error), len(formula.Inputs))
	for i, input := range formula.Inputs {
		readers[i], err = f.inputReader(s, input)
		if err != nil {
			return nil, err
		}
	}
	return func(b batch) (result []float64, err error) {
		inputs := make([][]float64, len(readers))
		for i, read := range readers {
			inputs[i], err = read(b)
			if err != nil {
				return nil, err
			}
		}
		result = make([]float64, b.Len)
		formula.Run(result, inputs)
		for _, values := range inputs {
			for j, v := range values {
				if math.IsNaN(v) {
					result[j/(len(values)/b.Len)] = v
				}
			}
		}
		return result, nil
	}, nil
}

// inputReader returns what gives one input of a formula for each row of a batch.
func (f *flow) inputReader(s schema, input rowwise.Input) (func(batch) ([]float64, error), error) {
	c := s.column(input.Field)
	switch field := s.fields[c]; {
	case input.Part != "":
		return f.partReader(s, c, input.Part)
	case !field.Text && field.Single && !f.naive:
		return func(b batch) ([]float64, error) { return asTyped(b.Values[c]), nil }, nil
	case !field.Text:
		return func(b batch) ([]float64, error) { return b.Values[c], nil }, nil
	}
	read, err := f.textReader(s, c, input)
	return func(b batch) (values []float64, err error) {
		values = make([]float64, b.Len)
		for row := range values {
			values[row], err = read(b, row)
			if err != nil {
				return nil, remedy.Errorf("%s: %w", f.place(schema{}, b, row), err)
			}
		}
		return values, nil
	}, err
}

// asTyped gives each float32 the value of its shortest decimal, so that its 0.2 is the 0.2 of a formula.
func asTyped(values []float64) []float64 {
	typed := make([]float64, len(values))
	var text []byte
	for i, v := range values {
		typed[i] = v
		if float64(float32(v)) == v {
			text = strconv.AppendFloat(text[:0], v, 'g', -1, 32)
			typed[i], _ = strconv.ParseFloat(string(text), 64)
		}
	}
	return typed
}

// textReader turns a cell of text into a formula's input. A date that is compared with a day counts as its day.
func (f *flow) textReader(s schema, c int, input rowwise.Input) (func(b batch, row int) (float64, error), error) {
	if !input.Compared {
		return func(b batch, row int) (float64, error) { return numberOfText(s.fields[c].Name, b.Texts[c][row]) }, nil
	}
	parse := dates.Parse
	if f.naive {
		parse = dates.ParsePlain
	}
	limit, dated := parse(input.Text, dates.Unknown)
	dated = dated && (input.Ordered || len(input.Text) > len("yyyymm"))
	if dated && limit.Ambiguous && input.Ordered {
		return nil, fmt.Errorf("the date %q could be read two ways: write it as year-month-day", input.Text)
	}
	byDate := dated && !limit.Ambiguous
	read, err := f.times(s, c)
	return func(b batch, row int) (float64, error) {
		cell := b.Texts[c][row]
		if cell == "" && input.Ordered {
			return math.NaN(), nil
		}
		if !byDate && !input.Ordered {
			return float64(strings.Compare(cell, input.Text)), nil
		}
		switch d, ok, err := read(b, row); {
		case err != nil && byDate:
			return 0, err
		case ok && byDate:
			return float64(truncateLike(d, input.Text).Compare(limit.Clock)), nil
		case input.Ordered && ok != dated:
			return 0, fmt.Errorf("%.40q and %q cannot be put in order, as only one of them is a date", cell, input.Text)
		}
		return float64(strings.Compare(cell, input.Text)), nil
	}, err
}

func numberOfText(column, cell string) (float64, error) {
	v := tabular.TextFloat(cell)
	if cell != "" && math.IsNaN(v) {
		return 0, fmt.Errorf("the column %q holds the text %.40q, which is no number: compare it with text in quotes", column, cell)
	}
	return v, nil
}
