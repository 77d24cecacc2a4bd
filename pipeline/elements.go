package pipeline

import (
	"fmt"
	"math"
)

// A VectorSummary takes the elements of a vector apart.
type VectorSummary struct {
	Elements []ColumnSummary `json:"elements"`
	// Neighbours has the correlation of each element with the next, or 0 where one does not vary.
	Neighbours []float64 `json:"neighbours"`

	pairs []pairSums
}

// pairSums are of two elements' distances from their first values, in the rows that have both.
type pairSums struct{ count, a, b, aa, bb, ab float64 }

func (p *pairSums) add(a, b float64) {
	if a-a == 0 && b-b == 0 {
		*p = pairSums{p.count + 1, p.a + a, p.b + b, p.aa + a*a, p.bb + b*b, p.ab + a*b}
	}
}

func (p pairSums) correlation() float64 {
	r := (p.ab - p.a*p.b/p.count) / math.Sqrt(p.aa-p.a*p.a/p.count) / math.Sqrt(p.bb-p.b*p.b/p.count)
	if r-r != 0 {
		return 0
	}
	return min(max(r, -1), 1)
}

func newVectorSummary(name string, size int) *VectorSummary {
	v := &VectorSummary{Elements: make([]ColumnSummary, size), Neighbours: make([]float64, size-1), pairs: make([]pairSums, size-1)}
	for j := range v.Elements {
		v.Elements[j] = ColumnSummary{Name: elementName(name, j), Type: "number", Numeric: true}
	}
	return v
}

func elementName(vector string, j int) string { return fmt.Sprintf("%s[%d]", vector, j) }

func (v *VectorSummary) add(values []float64) {
	for size := len(v.Elements); len(values) >= size; values = values[size:] {
		before := 0.0
		for j, value := range values[:size] {
			e := &v.Elements[j]
			e.addOne(value)
			if j > 0 {
				v.pairs[j-1].add(before, value-e.origin)
			}
			before = value - e.origin
		}
	}
}

func (v *VectorSummary) finish() {
	for j := range v.Elements {
		v.Elements[j].finish()
	}
	for j, p := range v.pairs {
		v.Neighbours[j] = p.correlation()
	}
}
