package pipeline

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
)

// A Contrast says how two tables differ.
type Contrast struct {
	Summaries [2]*Summary `json:"datasets"`
	// Origin lists the differences in where the rows came from.
	Origin  []string         `json:"origin"`
	Columns []ColumnContrast `json:"columns"`
	// Only has, for each table, the columns of numbers that the other lacks.
	Only [2][]string `json:"only"`
}

// A ColumnContrast is of all elements of a vector together.
type ColumnContrast struct {
	Name string `json:"name"`
	// Quantiles has, for each table, those at 1%, 50% and 99%.
	Quantiles [2][3]float64 `json:"quantiles"`
	// Distance is the largest between the two distribution functions, and Differs says that independent samples of one law seldom have as much.
	Distance float64 `json:"distance"`
	Differs  bool    `json:"differs"`
	Same     bool    `json:"same"` // in every row
}

// Differ compares two tables.
func Differ(ctx context.Context, a, b *Table) (_ *Contrast, err error) {
	c, tables := &Contrast{Origin: differOrigins(a.Manifest(), b.Manifest())}, [2]*Table{a, b}
	for side, t := range tables {
		if c.Summaries[side], err = t.Summary(ctx); err != nil {
			return nil, err
		}
	}
	for side, t := range tables {
		for _, at := range t.numericFields() {
			other := slices.Index(tables[1-side].Names(), t.fields[at].Name)
			if other < 0 || tables[1-side].fields[other].Text {
				c.Only[side] = append(c.Only[side], t.fields[at].Name)
			} else if side == 0 {
				own, err := differColumns(tables, [2]int{at, other})
				if c.Columns = append(c.Columns, own); err != nil || ctx.Err() != nil {
					return nil, cmp.Or(err, ctx.Err())
				}
			}
		}
	}
	return c, nil
}

func differColumns(tables [2]*Table, places [2]int) (c ColumnContrast, err error) {
	const (
		mostValues = 1 << 18
		falseAlarm = 0.01 // for all the columns together
	)
	var sorted [2][]float64
	a, b := tables[0], tables[1]
	c.Name, c.Same = a.fields[places[0]].Name, a.rows == b.rows && a.fields[places[0]].Size == b.fields[places[1]].Size
	rows := [2]float64{}
	err = a.guard(func() error {
		for side, t := range tables {
			width := t.fields[places[side]].Width()
			taken := min(t.rows, max(mostValues/width, 1))
			for i := range taken {
				sorted[side] = append(sorted[side], t.columns[places[side]].numbers(i*t.rows/taken, i*t.rows/taken+1, width)...)
			}
			sorted[side] = slices.DeleteFunc(sorted[side], func(v float64) bool { return v-v != 0 })
			rows[side] = float64(len(sorted[side])) / float64(width)
			slices.Sort(sorted[side])
		}
		for from, width, step := 0, a.fields[places[0]].Width(), a.batchRows(); from < a.rows && c.Same; from += step {
			to := min(from+step, a.rows)
			c.Same = slices.Compare(a.columns[places[0]].numbers(from, to, width), b.columns[places[1]].numbers(from, to, width)) == 0
		}
		return nil
	})
	if err != nil || len(sorted[0]) == 0 || len(sorted[1]) == 0 {
		return c, err
	}
	for side, values := range sorted {
		for i, share := range []float64{0.01, 0.5, 0.99} {
			c.Quantiles[side][i] = values[int(share*float64(len(values)))]
		}
	}
	for i, j := 0, 0; i < len(sorted[0]) && j < len(sorted[1]); {
		v := min(sorted[0][i], sorted[1][j])
		for i < len(sorted[0]) && sorted[0][i] == v {
			i++
		}
		for j < len(sorted[1]) && sorted[1][j] == v {
			j++
		}
		c.Distance = max(c.Distance, math.Abs(float64(i)/float64(len(sorted[0]))-float64(j)/float64(len(sorted[1]))))
	}
	c.Differs = c.Distance > math.Sqrt(math.Log(2*float64(len(a.fields))/falseAlarm)/2*(1/rows[0]+1/rows[1]))
	return c, nil
}

func differOrigins(a, b *Manifest) []string {
	differences := []string{}
	say := func(what string, first, second any) {
		if !reflect.DeepEqual(first, second) {
			differences = append(differences, fmt.Sprintf("%s: %v against %v", what, first, second))
		}
	}
	kind := func(m *Manifest) string {
		if m.Sampled() {
			return "sampled"
		}
		return "observed"
	}
	switch say("the kind", kind(a), kind(b)); {
	case a.Sampled() && b.Sampled():
		if difference := a.Difference(b.Origin); difference != "" {
			differences = append(differences, "the first was drawn for "+difference)
		}
		say("the seed", a.Seed, b.Seed)
		say("the stream", a.Stream, b.Stream)
		say("the sampling", cmp.Or(a.Sampling, Plain), cmp.Or(b.Sampling, Plain))
		say("the format version", a.Version, b.Version)
	case a != nil && b != nil && a.Recipe != nil && b.Recipe != nil:
		if !slices.EqualFunc(a.Recipe.Sources, b.Recipe.Sources, func(a, b Source) bool { return a.Hash == b.Hash && (a.Hash != "" || a.Path == b.Path) }) {
			differences = append(differences, fmt.Sprintf("the sources: %s against %s", listSources(a.Recipe), listSources(b.Recipe)))
		}
		say("the steps", fmt.Sprintf("%q", a.Recipe.Steps), fmt.Sprintf("%q", b.Recipe.Steps))
		say("the reading", fmt.Sprintf("%+v", a.Recipe.Reading), fmt.Sprintf("%+v", b.Recipe.Reading))
	}
	if a != nil && b != nil {
		say("the rows", a.Rows, b.Rows)
	}
	return differences
}

func listSources(r *Recipe) string {
	var names []string
	for _, source := range r.Sources {
		if source.Path != "" {
			source.Path = filepath.Base(source.Path)
		}
		names = append(names, source.String())
	}
	return strings.Join(names, ", ")
}
