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

// Decisions has a row for each solve: what the study varies, the objective, and a column for each decision.
func (t *Table) Decisions() *pipeline.Table {
	var all records
	varied := t.varied()
	rows := slices.CompactFunc(slices.Clone(t.Rows), func(a, b Row) bool { return a.Solve == b.Solve })
	for _, row := range rows {
		for _, c := range varied {
			all.add(c.name, c.of(row))
		}
	}
	own := len(all)
	for i, row := range rows {
		for k, choice := range t.Solutions[row.Solve].Decisions {
			if i == 0 {
				name := choice.Name
				for slices.ContainsFunc(all, func(s pipeline.Series) bool { return s.Name == name }) {
					name += "_decision"
				}
				all = append(all, pipeline.Series{Name: name})
			}
			column := &all[own+k]
			column.Numbers = append(column.Numbers, choice.Values...)
			if len(choice.Values) > 1 {
				column.Size = len(choice.Values)
			}
		}
	}
	return all.table()
}

type rowColumn struct {
	name string
	of   func(Row) any
}

// varied lists the columns that tell the solves apart, and then the status and the objective.
func (t *Table) varied() (columns []rowColumn) {
	for _, c := range []rowColumn{
		{"file", func(r Row) any { return r.File }},
		{cmp.Or(t.Design.Over, "first"), func(r Row) any { return r.Value }},
		{"risk", func(r Row) any { return r.Risk }},
		{"scenarios", func(r Row) any { return r.Scenarios }},
		{"calibrated", func(r Row) any { return r.Calibrated }},
		{"method", func(r Row) any { return r.Method }},
		{"minibatch", func(r Row) any { return r.Minibatch }},
		{"level_epochs", func(r Row) any { return r.LevelEpochs }},
		{"replication", func(r Row) any { return r.Replication }},
	} {
		differs := func(r Row) bool { return r.Chance == t.Rows[0].Chance && c.of(r) != c.of(t.Rows[0]) }
		if slices.ContainsFunc(t.Rows, differs) {
			columns = append(columns, c)
		}
	}
	columns = append(columns, rowColumn{"status", func(r Row) any { return r.Status }}, rowColumn{"objective", func(r Row) any { return r.Objective }})
	for i := 1; i < len(columns); i++ {
		if columns[i].name == columns[0].name { // a swept constant's
			columns[i].name += "_result"
		}
	}
	return columns
}
