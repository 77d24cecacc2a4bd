package pipeline

import (
	"cmp"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/portable"
	"github.com/chancery-opt/chancery/internal/ranks"
)

// A Dependence compares a rank correlation in two tables.
type Dependence struct {
	Name        string     `json:"name"`
	Correlation [2]float64 `json:"correlation"`
	Differs     bool       `json:"differs"`

	apart float64 // in standard errors
}

const (
	// Correlations are taken on at most mostRankedRows, and on no fewer than leastRankedRows, below which their errors are far from normal.
	leastRankedRows, mostRankedRows = 10, 20_000
	// Among more than mostPaired columns and elements, each is paired only with the next.
	mostPaired = 100
)

// A ranked is a column or an element that both tables have.
type ranked struct {
	name   string
	column int // in Contrast.Columns
	scores [2]ranks.Scores
}

// rankShared leaves out the rows that lack a value. It returns nil if too few remain.
func rankShared(tables [2]*Table, shared [][2]int) (all []ranked) {
	width := 0
	for _, places := range shared {
		width += tables[0].fields[places[0]].Width()
	}
	var values [2][][]float64
	for i, places := range shared {
		field := tables[0].fields[places[0]]
		if field.Width() != tables[1].fields[places[1]].Width() {
			continue
		}
		for side, t := range tables {
			values[side] = append(values[side], t.elementsOf(places[side], min(mostRankedRows, mostComparedValues/width))...)
		}
		if field.Size == 0 {
			all = append(all, ranked{name: field.Name, column: i})
		}
		for j := range field.Size {
			all = append(all, ranked{name: elementName(field.Name, j), column: i})
		}
	}
	for side := 0; side < len(values) && all != nil; side++ {
		totals := totalsOf(values[side])
		whole := slices.DeleteFunc(rowsInOrder(len(totals)), func(row int) bool { return math.IsNaN(totals[row]) })
		if len(whole) < leastRankedRows {
			return nil
		}
		for i, own := range values[side] {
			all[i].scores[side] = ranks.Of(pick(own, whole))
		}
	}
	return all
}

func newDependence(name string, pairs [][2]ranked, chance float64) Dependence {
	var estimates [2]ranks.Estimate
	for side := range estimates {
		var scores [][2]ranks.Scores
		for _, pair := range pairs {
			scores = append(scores, [2]ranks.Scores{pair[0].scores[side], pair[1].scores[side]})
		}
		estimates[side] = ranks.Mean(scores...)
	}
	d := Dependence{Name: name, Correlation: [2]float64{estimates[0].Value, estimates[1].Value}, apart: ranks.Apart(estimates[0], estimates[1])}
	d.Differs = d.apart > -portable.NormalQuantile(chance/2)
	return d
}

func (c *Contrast) compareDependence(tables [2]*Table, shared [][2]int) {
	all := rankShared(tables, shared)
	var pairs [][2]ranked
	neighbours := map[int][][2]ranked{}
	for i, a := range all {
		for k := i + 1; k < len(all) && (k == i+1 || len(all) <= mostPaired); k++ {
			pairs = append(pairs, [2]ranked{a, all[k]})
		}
		if i+1 < len(all) && all[i+1].column == a.column {
			neighbours[a.column] = append(neighbours[a.column], [2]ranked{a, all[i+1]})
		}
	}
	for column, own := range neighbours {
		vector := &c.Columns[column]
		vector.Vector.Neighbours = newDependence("neighbours in "+vector.Name, own, falseAlarm/2/float64(len(neighbours)))
		vector.Differs = vector.Differs || vector.Vector.Neighbours.Differs
	}
	for i, pair := range pairs {
		d := newDependence(pair[0].name+" and "+pair[1].name, pairs[i:i+1], falseAlarm/2/float64(len(pairs)))
		if !d.Differs {
			continue
		}
		c.Dependence = append(c.Dependence, d)
		if pair[0].column == pair[1].column {
			c.Columns[pair[0].column].Differs = true
		}
	}
	slices.SortStableFunc(c.Dependence, func(a, b Dependence) int { return cmp.Compare(b.apart, a.apart) })
}
