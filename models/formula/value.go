package formula

import (
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/internal/expr"
)

// A value is a number, a vector, a matrix or a condition. Its slices are never written again.
type value struct {
	shape   []int     // empty for a number
	ids     []expr.ID // row by row
	clauses []clause  // not nil for a condition, which holds when all of them do
	// elements is the truth of each element of a condition on a vector, which where chooses by.
	elements *value
	axes     []*axis // for each side; any may be missing or nil
	// recursive marks a variable in its own formula, whose later elements are unset.
	recursive bool

	// What comes from a table:
	texts   []string     // of each element, if they are not numbers
	literal bool         // it is text in quotes
	keyed   bool         // as an index, the number is a key and not a position
	column  *tableColumn // that its elements are cells of
	table   *table       // that it is a row of
	row     int
	whole   *table // that it is
}

func scalar(id expr.ID) value    { return value{ids: []expr.ID{id}} }
func vector(ids []expr.ID) value { return value{shape: []int{len(ids)}, ids: ids} }

func (v value) isCondition() bool { return v.clauses != nil }

func (v value) String() string {
	switch {
	case v.isCondition():
		return "a condition"
	case v.whole != nil:
		return "the table " + v.whole.name
	case v.texts != nil:
		return fmt.Sprintf("text, such as %q", v.texts[0])
	case len(v.shape) == 0:
		return "a number"
	case len(v.shape) == 1:
		return fmt.Sprintf("a vector of %d", v.shape[0])
	}
	return fmt.Sprintf("a %d×%d matrix", v.shape[0], v.shape[1])
}

// sameKind reports whether two values read alike in a message.
func (v value) sameKind(other value) bool {
	plain := func(v value) bool { return !v.isCondition() && v.whole == nil && v.texts == nil }
	if plain(v) && plain(other) {
		return slices.Equal(v.shape, other.shape)
	}
	return v.String() == other.String()
}

func (v value) item(i int) value {
	size := len(v.ids) / v.shape[0]
	item := value{shape: v.shape[1:], ids: v.ids[i*size : (i+1)*size], axes: v.axes[min(1, len(v.axes)):], keyed: v.keyed, column: v.column}
	if v.texts != nil {
		item.texts = v.texts[i*size : (i+1)*size]
	}
	return item
}

// A builder makes values in a graph, and holds their cost to the limits.
type builder struct {
	*expr.Graph
	work int

	tables map[string]*table
	codes  map[string]expr.ID // a number for each key, by which keys are compared

	lookups  []*lookup
	textual  map[expr.ID]*variable // see findTexts
	compared []textTest
	branches []branch
	margins  map[expr.ID]expr.ID // of truths
	counts   []bool              // for each node, whether it may be a tally
	tallies  map[expr.ID]*tally
	gates    map[expr.ID]gate    // of margins
	sloped   map[expr.ID]expr.ID // see withSlope
	analysed int                 // nodes that the search for flat margins has visited

	domains  []domain // of the variables
	anyWhole bool
}

func newBuilder() *builder {
	return &builder{
		Graph: new(expr.Graph), tables: map[string]*table{}, codes: map[string]expr.ID{},
		margins: map[expr.ID]expr.ID{}, tallies: map[expr.ID]*tally{}, gates: map[expr.ID]gate{}, sloped: map[expr.ID]expr.ID{},
	}
}

// fork returns a builder with a graph of its own, since a model compiles parts of its graph when they are first needed.
func (b *builder) fork() *builder {
	own := *b
	own.Graph = b.Clone()
	own.margins, own.gates, own.sloped = maps.Clone(b.margins), maps.Clone(b.gates), maps.Clone(b.sloped)
	return &own
}

func (b *builder) spend(at position, work int) {
	if b.work += work; b.work > maxWork || b.Len() > maxNodes {
		at.fail("the problem is too large: it takes over %d operations to compile, or keeps over %d", maxWork, maxNodes)
	}
}

func (b *builder) numeric(at position, v value) value {
	if v.isCondition() {
		at.fail("a number is needed, and this is a condition; where(condition, a, b) chooses between numbers")
	} else if v.recursive {
		at.fail("a variable can use only its own earlier elements, as in where(i > 0, 0.8*x[i-1], 0)")
	} else if v.column != nil && v.texts != nil {
		row := max(slices.IndexFunc(v.column.Cells, func(cell string) bool { return !mostlyNumbers([]string{cell}) }), 0)
		v.column.table.fail(row, "%q in the column %q is not a number, and line %d of the problem needs one", v.column.Cells[row], v.column.name, at.lineNumber())
	} else if v.texts != nil || v.whole != nil {
		at.fail("a number is needed, and this is %v", v)
	}
	return v
}

// each applies f element by element. A number goes with every element.
func (b *builder) each(at position, f func(args ...expr.ID) expr.ID, operands ...value) value {
	widest := operands[0]
	for _, v := range operands {
		if b.numeric(at, v); len(widest.shape) == 0 {
			widest = v
		} else if len(v.shape) > 0 && !v.sameKind(widest) {
			at.fail("the sizes differ: %v and %v", widest, v)
		}
	}
	b.spend(at, len(widest.ids))
	result := value{shape: widest.shape, ids: make([]expr.ID, len(widest.ids)), axes: make([]*axis, len(widest.shape))}
	for _, v := range operands {
		for side := range v.shape {
			result.axes[side] = pair(at, result.axes[side], v.axis(side))
		}
		result.keyed = result.keyed || v.keyed
	}
	args := make([]expr.ID, len(operands))
	for i := range result.ids {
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

// stack makes a vector of numbers, or a matrix of vectors.
func (b *builder) stack(at position, items []value) value {
	if len(items) == 0 {
		at.fail("a list cannot be empty")
	}
	result := value{shape: append([]int{len(items)}, items[0].shape...)}
	if !slices.ContainsFunc(items, func(v value) bool { return v.texts == nil || len(v.shape) > 0 }) {
		for _, item := range items {
			result.ids, result.texts = append(result.ids, item.ids...), append(result.texts, item.texts...)
		}
		return result
	}
	for _, item := range items {
		if !b.numeric(at, item).sameKind(items[0]) || len(item.shape) > 1 {
			at.fail("a list holds numbers, or rows of one length; this has %v and %v", items[0], item)
		}
		if result.ids, result.keyed = append(result.ids, item.ids...), item.keyed; len(result.ids) > maxElements {
			at.fail("the list has over %d elements, which is the limit", maxElements)
		}
	}
	b.spend(at, len(result.ids))
	return result
}
