package study

import (
	"cmp"
	"fmt"
	"math"
	"reflect"
	"slices"

	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// records builds a table cell by cell.
type records []pipeline.Series

// add takes names and values in turn, and appends each value to the column of its name.
func (r *records) add(cells ...any) {
	for pair := range slices.Chunk(cells, 2) {
		at := slices.IndexFunc(*r, func(s pipeline.Series) bool { return s.Name == pair[0] })
		if at < 0 {
			at = len(*r)
			*r = append(*r, pipeline.Series{Name: pair[0].(string)})
		}
		switch s, value := &(*r)[at], reflect.ValueOf(pair[1]); {
		case value.CanFloat():
			s.Numbers = append(s.Numbers, value.Float())
		case value.CanInt():
			s.Numbers = append(s.Numbers, float64(value.Int()))
		default:
			s.Texts = append(s.Texts, fmt.Sprint(pair[1]))
		}
	}
}

func (r records) table() *pipeline.Table {
	t, _ := pipeline.NewTable(r...) // every row has had each column
	return t
}

// Levels has a row for each chance constraint, with its rate in training and, if the solution has been validated, there.
// Rows that it was trained on are left out of that, unless they are all.
func (s *Solution) Levels() *pipeline.Table {
	var rows records
	v := cmp.Or(s.Validation.unseen(), s.Validation)
	for c, count := range s.Chance {
		level := Level{Count: solver.Count{Rate: math.NaN()}, Lower: math.NaN(), Upper: math.NaN()}
		if v != nil && c < len(v.Chance) {
			level = v.Chance[c]
		}
		rows.add("chance", count.Name, "risk", count.Risk, "training_rate", count.Rate, "rate", level.Rate, "lower", level.Lower, "upper", level.Upper)
	}
	return rows.table()
}

// Table has the columns of table.parquet.
func (t *Table) Table() *pipeline.Table {
	var rows records
	for _, row := range reflect.ValueOf(t.stored()).Seq2() {
		for field, value := range row.Fields() {
			rows.add(field.Tag.Get("parquet"), value.Interface())
		}
	}
	return rows.table()
}
