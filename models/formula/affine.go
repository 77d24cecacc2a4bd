package formula

import (
	"maps"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/internal/expr"
)

// An affine form is a constant plus multiples of atoms, which are nodes that are no sums.
type affine struct {
	constant float64
	terms    map[expr.ID]float64
}

// cancels is the share of its terms below which a sum is taken for 0.
const cancels = 1e-12

func cancelled(a, b float64) float64 {
	if math.Abs(a+b) <= cancels*math.Abs(a) && !math.IsInf(a, 0) {
		return 0
	}
	return a + b
}

func (f *affine) add(atom expr.ID, factor float64) {
	f.terms[atom] = cancelled(f.terms[atom], factor)
	if f.terms[atom] == 0 {
		delete(f.terms, atom)
	}
}

// plus returns f + factor·other.
func (f affine) plus(factor float64, other affine) affine {
	sum := affine{cancelled(f.constant, factor*other.constant), map[expr.ID]float64{}}
	maps.Copy(sum.terms, f.terms)
	for atom, own := range other.terms {
		sum.add(atom, factor*own)
	}
	return sum
}

func (f affine) atoms() []expr.ID { return slices.Sorted(maps.Keys(f.terms)) }

// summands returns the operands of a node that is a sum of them, with their factors. It returns none for an atom.
func (b *builder) summands(id expr.ID) (operands []expr.ID, factors []float64) {
	op, args, ok := b.Operation(id)
	if !ok {
		return nil, nil
	}
	left, knownLeft := b.Constant(args[0])
	right, knownRight := b.Constant(args[1])
	switch {
	case op == vec.Add:
		return args[:2], []float64{1, 1}
	case op == vec.Sub:
		return args[:2], []float64{1, -1}
	case op == vec.Neg:
		return args[:1], []float64{-1}
	case op == vec.Mul && knownLeft:
		return args[1:2], []float64{left}
	case op == vec.Mul && knownRight:
		return args[:1], []float64{right}
	case op == vec.Div && knownRight:
		return args[:1], []float64{1 / right}
	}
	return nil, nil
}

// sumsBelow lists a node and all that it is a sum of, in order.
func (b *builder) sumsBelow(root expr.ID) []expr.ID {
	found, seen := []expr.ID{root}, map[expr.ID]bool{}
	for i := 0; i < len(found); i++ {
		operands, _ := b.summands(found[i])
		for _, operand := range operands {
			if !seen[operand] {
				seen[operand] = true
				found = append(found, operand)
			}
		}
	}
	b.analysed += len(found)
	slices.Sort(found)
	return found
}

func (b *builder) affineOf(root expr.ID) affine {
	f := affine{terms: map[expr.ID]float64{root: 1}}
	for _, id := range slices.Backward(b.sumsBelow(root)) {
		factor := f.terms[id]
		operands, factors := b.summands(id)
		number, known := b.Constant(id)
		if factor == 0 || operands == nil && !known {
			continue
		}
		delete(f.terms, id)
		if known {
			f.constant = cancelled(f.constant, factor*number)
		}
		for i, operand := range operands {
			f.add(operand, factor*factors[i])
		}
	}
	return f
}

// replaced is the root with another node in the place of one of its atoms. All else rounds as it did.
func (b *builder) replaced(root, atom, by expr.ID) expr.ID {
	changed := map[expr.ID]expr.ID{atom: by}
	for _, id := range b.sumsBelow(root) {
		if operands, _ := b.summands(id); operands == nil {
			continue
		}
		args, differs := slices.Clone(b.Operands(id)), false
		for i, arg := range args {
			if other, is := changed[arg]; is {
				args[i], differs = other, true
			}
		}
		if differs {
			op, _, _ := b.Operation(id)
			changed[id] = b.Apply(op, args...)
		}
	}
	return changed[root]
}

// A domain is the values that one element of a decision may take.
type domain struct {
	low, high float64
	whole     bool
}

func (b *builder) domainOf(id expr.ID) domain {
	if j, is := b.VariableOf(id); is && j < len(b.domains) {
		return b.domains[j]
	}
	return domain{low: math.Inf(-1), high: math.Inf(1)}
}

// span is the range of a form, as far as the bounds of the decisions tell.
func (b *builder) span(f affine) (least, most float64) {
	least, most = f.constant, f.constant
	for _, atom := range f.atoms() {
		d, factor := b.domainOf(atom), f.terms[atom]
		least += min(factor*d.low, factor*d.high)
		most += max(factor*d.low, factor*d.high)
	}
	return least, most
}

// isWhole reports whether a node depends on decisions, and can only be a whole number.
func (b *builder) isWhole(root expr.ID) bool {
	if !b.anyWhole || !b.Decided(root) || b.Varying(root) {
		return false
	}
	closed := []vec.Op{vec.Add, vec.Sub, vec.Neg, vec.Mul, vec.Abs, vec.Min, vec.Max}
	return !slices.ContainsFunc(b.Needed(root), func(id expr.ID) bool {
		if number, known := b.Constant(id); known {
			return number != math.Round(number)
		}
		op, _, isOperation := b.Operation(id)
		return !b.domainOf(id).whole && !(isOperation && slices.Contains(closed, op))
	})
}

// movesInSteps reports whether all the decisions in a node are whole.
func (b *builder) movesInSteps(root expr.ID) bool {
	return !slices.ContainsFunc(b.Needed(root), func(id expr.ID) bool {
		_, isVariable := b.VariableOf(id)
		return isVariable && !b.domainOf(id).whole
	})
}
