package formula

import (
	"math"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/internal/expr"
)

// product is by element, except between a matrix and a vector.
func (b *builder) product(at position, left, right value) value {
	switch len(left.shape) * len(right.shape) {
	case 4:
		at.fail("* between two matrices could mean either product, and these are %v and %v: write A @ B for the matrix product, or multiply(A, B) by element", left, right)
	case 2:
		return b.matrixProduct(at, left, right)
	}
	return b.apply(at, vec.Mul, left, right)
}

// matrixProduct takes a vector on the left for a row, and one on the right for a column.
func (b *builder) matrixProduct(at position, left, right value) value {
	rank := len(left.shape)
	if b.numeric(at, left); rank == 0 || len(b.numeric(at, right).shape) == 0 || left.shape[rank-1] != right.shape[0] {
		at.fail("the sizes do not fit: %v and %v", left, right)
	}
	pair(at, left.axis(rank-1), right.axis(0))
	switch {
	case len(right.shape) == 2 && rank == 1:
		return b.matrixProduct(at, transposed(right), left)
	case len(right.shape) == 2:
		if left.shape[0]*right.shape[1] > maxElements {
			at.fail("the product of %v and %v has over %d elements, which is the limit", left, right, maxElements)
		}
		columns, result := transposed(right), value{shape: []int{right.shape[1], left.shape[0]}, axes: []*axis{right.axis(1), left.axis(0)}}
		for j := range right.shape[1] {
			result.ids = append(result.ids, b.matrixProduct(at, left, columns.item(j)).ids...)
		}
		return transposed(result)
	case rank == 1:
		return sum(b, at, []value{b.apply(at, vec.Mul, left, right)})
	}
	b.spend(at, len(left.ids))
	rows := make([]expr.ID, left.shape[0])
	for i := range rows {
		var terms []expr.ID
		for j, entry := range left.item(i).ids {
			if number, known := b.Constant(entry); !known || number != 0 {
				terms = append(terms, b.Apply(vec.Mul, entry, right.ids[j]))
			}
		}
		rows[i] = b.Sum(terms)
	}
	return value{shape: left.shape[:1], ids: rows, axes: []*axis{left.axis(0)}}
}

// transposed leaves a vector as it is.
func transposed(m value) value {
	if len(m.shape) < 2 {
		return m
	}
	rows, columns := m.shape[0], m.shape[1]
	t := value{shape: []int{columns, rows}, ids: make([]expr.ID, len(m.ids)), axes: []*axis{m.axis(1), m.axis(0)}}
	for i, id := range m.ids {
		t.ids[i%columns*rows+i/columns] = id
	}
	return t
}

func norm(b *builder, at position, args []value) value {
	v, p := b.numeric(at, args[0]), 2.0
	if len(args) == 2 {
		p = b.constant(at, args[1], "the order of a norm")
	}
	if len(args) > 2 || p < 1 || len(v.shape) == 0 && len(args) == 2 || len(v.shape) == 2 && len(args) == 2 {
		at.fail("norm takes a vector, and perhaps an order of at least 1, such as 1 or inf; the law is normal(mean, sd)")
	}
	sizes := b.apply(at, vec.Abs, v)
	switch p {
	case 1:
		return sum(b, at, []value{sizes})
	case 2:
		return b.apply(at, vec.Sqrt, sum(b, at, []value{b.apply(at, vec.Mul, v, v)}))
	case math.Inf(1):
		return scalar(b.reduce(vec.Max, sizes.ids))
	}
	return b.apply(at, vec.Pow, sum(b, at, []value{b.apply(at, vec.Pow, sizes, scalar(b.Number(p)))}), scalar(b.Number(1/p)))
}
