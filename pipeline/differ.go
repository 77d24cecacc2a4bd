package pipeline

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/ranks"
	"github.com/chancery-opt/chancery/internal/tabular"
)

// A Contrast says how two tables differ.
type Contrast struct {
	Summaries [2]*Summary `json:"datasets"`
	// Origin lists the differences in where the rows came from.
	Origin  []string         `json:"origin"`
	Columns []ColumnContrast `json:"columns"`
	// Only has, for each table, the columns of numbers that the other lacks.
	Only [2][]string `json:"only"`
	// Dependence has the pairs of columns or elements whose rank correlation differs, from the clearest.
	Dependence []Dependence `json:"dependence,omitempty"`
}

// A ColumnContrast compares a column. For a vector, its quantiles are of all elements together, and its distance is the largest of any.
type ColumnContrast struct {
	Name string `json:"name"`
	// Quantiles has, for each table, those at 1%, 50% and 99%.
	Quantiles [2][3]float64 `json:"quantiles"`
	// Distance is the largest between the two distribution functions, and Differs says that independent samples of one law seldom have as much.
	// A vector also differs if its size, its total or the dependence of its elements does.
	Distance float64 `json:"distance"`
	Differs  bool    `json:"differs"`
	Same     bool    `json:"same"` // in every row
	// Vector is set for two vectors of one size.
	Vector *VectorContrast `json:"vector,omitempty"`
}

// A VectorContrast takes the elements of a vector apart.
type VectorContrast struct {
	Elements []ColumnContrast `json:"elements"`
	Total    ColumnContrast   `json:"total"`
	// Neighbours is of the mean correlation of each element with the next.
	Neighbours Dependence `json:"neighbours"`
}

const (
	// falseAlarm is the chance, for all the columns together, of seeing a difference of one kind where there is none.
	falseAlarm = 0.01
	// Of a long table, rows are compared at even steps: at most so many, with at most so many values in a column.
	mostComparedRows, mostComparedValues = 1 << 18, 1 << 21
)

// Differ compares two tables.
func Differ(ctx context.Context, a, b *Table) (_ *Contrast, err error) {
	c, tables := &Contrast{Origin: differOrigins(a.Manifest(), b.Manifest())}, [2]*Table{a, b}
	for side, t := range tables {
		if c.Summaries[side], err = t.Summary(ctx); err != nil {
			return nil, err
		}
	}
	shared := c.matchColumns(tables)
	err = a.guard(func() error {
		return b.guard(func() error {
			for i := 0; i < len(shared) && ctx.Err() == nil; i++ {
				c.Columns = append(c.Columns, differColumns(tables, shared[i], falseAlarm/float64(len(a.fields))))
			}
			if ctx.Err() == nil {
				c.compareDependence(tables, shared)
			}
			return ctx.Err()
		})
	})
	if err != nil {
		return nil, err
	}
	return c, nil
}

// matchColumns returns the places of the columns of numbers that both tables have, and lists the others.
func (c *Contrast) matchColumns(tables [2]*Table) (shared [][2]int) {
	for side, t := range tables {
		theirs := map[string]int{}
		for _, at := range slices.Backward(tables[1-side].numericFields()) {
			theirs[tables[1-side].fields[at].Name] = at
		}
		for _, at := range t.numericFields() {
			if other, ok := theirs[t.fields[at].Name]; !ok {
				c.Only[side] = append(c.Only[side], t.fields[at].Name)
			} else if side == 0 {
				shared = append(shared, [2]int{at, other})
			}
		}
	}
	return shared
}

// elementsOf returns each element of a column, in at most so many rows at even steps.
func (t *Table) elementsOf(column, rows int) [][]float64 {
	width, taken := t.fields[column].Width(), min(t.rows, max(rows, 1))
	elements := make([][]float64, width)
	for i := range taken {
		row := i * t.rows / taken
		for j, v := range t.columns[column].numbers(row, row+1, width) {
			elements[j] = append(elements[j], v)
		}
	}
	return elements
}

func haveSameValues(tables [2]*Table, places [2]int) bool {
	a, b := tables[0], tables[1]
	same := a.rows == b.rows && a.fields[places[0]].Size == b.fields[places[1]].Size
	for from, width, step := 0, a.fields[places[0]].Width(), tabular.ChunkRows(a.fields, places[:1]); from < a.rows && same; from += step {
		to := min(from+step, a.rows)
		same = slices.Compare(a.columns[places[0]].numbers(from, to, width), b.columns[places[1]].numbers(from, to, width)) == 0
	}
	return same
}

func differColumns(tables [2]*Table, places [2]int, chance float64) ColumnContrast {
	var elements [2][][]float64
	for side, t := range tables {
		elements[side] = t.elementsOf(places[side], min(mostComparedRows, mostComparedValues/t.fields[places[side]].Width()))
	}
	name, size := tables[0].fields[places[0]].Name, len(elements[0])
	c := differValues(name, slices.Concat(elements[0]...), slices.Concat(elements[1]...), chance)
	c.Same = haveSameValues(tables, places)
	if size != len(elements[1]) {
		c.Differs = true
	}
	if size == 1 || size != len(elements[1]) {
		return c
	}
	c.Vector = &VectorContrast{Total: differValues("sum("+name+")", totalsOf(elements[0]), totalsOf(elements[1]), chance/2)}
	c.Distance, c.Differs = 0, c.Vector.Total.Differs
	for j := range size {
		own := differValues(elementName(name, j), elements[0][j], elements[1][j], chance/2/float64(size))
		own.Same = c.Same
		c.Vector.Elements, c.Distance, c.Differs = append(c.Vector.Elements, own), max(c.Distance, own.Distance), c.Differs || own.Differs
	}
	return c
}

func totalsOf(elements [][]float64) []float64 {
	totals := make([]float64, len(elements[0]))
	for _, values := range elements {
		for row, v := range values {
			totals[row] += v
		}
	}
	return totals
}

func differValues(name string, a, b []float64, chance float64) ColumnContrast {
	c, sorted := ColumnContrast{Name: name}, [2][]float64{}
	for side, values := range [2][]float64{a, b} {
		sorted[side] = slices.DeleteFunc(slices.Clone(values), func(v float64) bool { return v-v != 0 })
		slices.Sort(sorted[side])
	}
	if len(sorted[0]) == 0 || len(sorted[1]) == 0 {
		return c
	}
	for side, values := range sorted {
		for i, share := range []float64{0.01, 0.5, 0.99} {
			c.Quantiles[side][i] = values[int(share*float64(len(values)))]
		}
	}
	c.Distance = ranks.Distance(sorted[0], sorted[1])
	c.Differs = c.Distance > ranks.ChanceDistance(len(sorted[0]), len(sorted[1]), chance)
	return c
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
