package formula

import (
	"fmt"
	"math"

	"github.com/chancery-opt/chancery/internal/expr"
	"github.com/chancery-opt/chancery/internal/vec"
)

// A value is a number, a vector, a matrix or a condition. Its slices are never written again.
type value struct {
	shape   []int     // empty for a number
	ids     []expr.ID // row by row
	clauses []clause  // not nil for a condition, which holds when all of them do
	// elements is the truth of each element of a condition on a vector, which where chooses by.
	elements *value
}

func scalar(id expr.ID) value    { return value{ids: []expr.ID{id}} }
func vector(ids []expr.ID) value { return value{shape: []int{len(ids)}, ids: ids} }

func (v value) isCondition() bool { return v.clauses != nil }

func (v value) String() string {
	switch {
	case v.isCondition():
		return "a condition"
	case len(v.shape) == 0:
		return "a number"
	case len(v.shape) == 1:
		return fmt.Sprintf("a vector of %d", v.shape[0])
	}
	return fmt.Sprintf("a %d×%d matrix", v.shape[0], v.shape[1])
}

func (v value) item(i int) value {
	size := len(v.ids) / v.shape[0]
	return value{shape: v.shape[1:], ids: v.ids[i*size : (i+1)*size]}
}

// A builder makes values in a graph, and holds their cost to the limits.
type builder struct {
	*expr.Graph
	work int

	branches []branch
	margins  map[expr.ID]expr.ID // of truths
	counts   []bool              // for each node, whether it may be a tally
	tallies  map[expr.ID]*tally
}

func newBuilder() *builder {
	return &builder{Graph: new(expr.Graph), margins: map[expr.ID]expr.ID{}, tallies: map[expr.ID]*tally{}}
}

func (b *builder) spend(at position, work int) {
	if b.work += work; b.work > maxWork || b.Len() > maxNodes {
		at.fail("the problem is too large: it takes over %d operations to compile, or keeps over %d", maxWork, maxNodes)
	}
}

func (b *builder) numeric(at position, v value) value {
	if v.isCondition() {
		at.fail("a number is needed, and this is a condition; where(condition, a, b) chooses between numbers")
	}
	return v
}

// each applies f element by element. A number goes with every element.
func (b *builder) each(at position, f func(args ...expr.ID) expr.ID, operands ...value) value {
	widest := operands[0]
	for _, v := range operands {
		if b.numeric(at, v); len(widest.shape) == 0 {
			widest = v
		} else if len(v.shape) > 0 && v.String() != widest.String() {
			at.fail("the sizes differ: %v and %v", widest, v)
		}
	}
	b.spend(at, len(widest.ids))
	result := value{shape: widest.shape, ids: make([]expr.ID, len(widest.ids))}
	for i := range result.ids {
		args := make([]expr.ID, len(operands))
		for k, v := range operands {
			args[k] = v.ids[min(i, len(v.ids)-1)]
		}
		result.ids[i] = f(args...)
	}
	return result
}

func (b *builder) apply(at position, op vec.Op, operands ...value) value {
	return b.each(at, func(args ...expr.ID) expr.ID { return b.Apply(op, args...) }, operands...)
}

func (b *builder) reduce(op vec.Op, ids []expr.ID) expr.ID {
	result := ids[0]
	for _, id := range ids[1:] {
		result = b.Apply(op, result, id)
	}
	return result
}

// constants returns the numbers of a value that must be known while compiling.
func (b *builder) constants(at position, v value, what string) []float64 {
	numbers := make([]float64, len(b.numeric(at, v).ids))
	for i, id := range v.ids {
		var known bool
		if numbers[i], known = b.Constant(id); !known {
			at.fail("%s must be constant: it cannot depend on a decision or a random value", what)
		} else if math.IsNaN(numbers[i]) {
			at.fail("%s is not a number (NaN)", what)
		}
	}
	return numbers
}

func (b *builder) constant(at position, v value, what string) float64 {
	if len(v.shape) > 0 {
		at.fail("%s must be a number, and this is %v", what, v)
	}
	return b.constants(at, v, what)[0]
}

// integer forgives the rounding of, say, 10/0.1.
func (b *builder) integer(at position, v value, what string, low, high int) int {
	number := b.constant(at, v, what)
	whole := math.Round(number)
	if math.Abs(number-whole) > 1e-9 || !(whole >= float64(low) && whole <= float64(high)) {
		at.fail("%s is %v: it must be a whole number from %d to %d", what, number, low, high)
	}
	return int(whole)
}

// product is by element, except between a matrix and a vector.
func (b *builder) product(at position, left, right value) value {
	switch ranks := [2]int{len(left.shape), len(right.shape)}; ranks {
	case [2]int{2, 2}:
		at.fail("two matrices cannot be multiplied: apply them in turn, as in A*(B*x)")
	case [2]int{1, 2}:
		return b.product(at, transposed(right), left)
	case [2]int{2, 1}:
		if left.shape[1] != right.shape[0] {
			at.fail("the sizes do not fit: %v and %v", left, right)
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
		return vector(rows)
	}
	return b.apply(at, vec.Mul, left, right)
}

func transposed(m value) value {
	rows, columns := m.shape[0], m.shape[1]
	t := value{shape: []int{columns, rows}, ids: make([]expr.ID, len(m.ids))}
	for i, id := range m.ids {
		t.ids[i%columns*rows+i/columns] = id
	}
	return t
}

// stack makes a vector of numbers, or a matrix of vectors.
func (b *builder) stack(at position, items []value) value {
	if len(items) == 0 {
		at.fail("a list cannot be empty")
	}
	result := value{shape: append([]int{len(items)}, items[0].shape...)}
	for _, item := range items {
		if b.numeric(at, item).String() != items[0].String() || len(item.shape) > 1 {
			at.fail("a list holds numbers, or rows of one length; this has %v and %v", items[0], item)
		}
		if result.ids = append(result.ids, item.ids...); len(result.ids) > maxElements {
			at.fail("the list has over %d elements, which is the limit", maxElements)
		}
	}
	b.spend(at, len(result.ids))
	return result
}
