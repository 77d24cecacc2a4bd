package vec

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/portable"
)

// Lanes is the number of scenarios that an instruction of Code works on.
const Lanes = 64

// An Op is an operation on up to three operands a, b and c. A NaN operand gives
// NaN, except where it is weighed by zero or not selected.
type Op uint32

// The operations. Those before Sin have a vector form, in this order in internal/asmgen.
const (
	AccumulateWeigh Op = iota // WeighAdd into the eight lanes of dst
	AccumulateMul             // FusedMulAdd into them
	Add
	Sub
	Mul
	MulAdd      // a·b + c
	MulSub      // a·b − c
	SubMul      // c − a·b
	MulMul      // a·b·c
	FusedMulAdd // these three round once, and not after the product
	FusedMulSub
	FusedSubMul
	Weigh    // a·b, but 0 where a is 0
	WeighAdd // FusedMulAdd, but c where a is 0
	SubWeigh // FusedSubMul, likewise
	Div
	Neg
	Abs
	Sqrt
	Exp
	Log
	Min
	Max
	Less // 1 or 0
	AtMost
	Equal
	Select // b where a is not 0, otherwise c
	Sin
	Cos
	Tan
	Tanh
	Pow
	NormalCDF
)

// Apply is the operation on single numbers.
func (op Op) Apply(a, b, c float64) float64 {
	switch op {
	case Add:
		return a + b
	case Sub:
		return a - b
	case Mul:
		return float64(a * b)
	case MulAdd:
		return float64(a*b) + c
	case MulSub:
		return float64(a*b) - c
	case SubMul:
		return c - float64(a*b)
	case MulMul:
		return float64(a * b * c)
	case AccumulateMul, FusedMulAdd:
		return math.FMA(a, b, c)
	case FusedMulSub:
		return math.FMA(a, b, -c)
	case FusedSubMul:
		return math.FMA(-a, b, c)
	case Weigh:
		return unlessZero(a, a*b)
	case AccumulateWeigh, WeighAdd:
		return math.FMA(a, unlessZero(a, b), c)
	case SubWeigh:
		return math.FMA(-a, unlessZero(a, b), c)
	case Div:
		return a / b
	case Neg:
		return -a
	case Abs:
		return math.Abs(a)
	case Min:
		return pick(a, b, a < b, a, b)
	case Max:
		return pick(a, b, a > b, a, b)
	case Less:
		return pick(a, b, a < b, 1, 0)
	case AtMost:
		return pick(a, b, a <= b, 1, 0)
	case Equal:
		return pick(a, b, a == b, 1, 0)
	case Select:
		return pick(a, a, a != 0, b, c)
	}
	return op.function(a, b)
}

func (op Op) function(a, b float64) float64 {
	switch op {
	case Sqrt:
		return math.Sqrt(a)
	case Exp:
		return portable.Exp(a)
	case Log:
		return portable.Log(a)
	case Tanh:
		return portable.Tanh(a)
	case Pow:
		return portable.Pow(a, b)
	case NormalCDF:
		return portable.NormalCDF(a)
	}
	sin, cos := portable.SinCos(a)
	switch op {
	case Sin:
		return sin
	case Cos:
		return cos
	}
	return sin / cos
}

func (op Op) accumulates() bool { return op <= AccumulateMul }

func unlessZero(a, b float64) float64 {
	if a == 0 {
		return 0
	}
	return float64(b)
}

func pick(a, b float64, condition bool, yes, no float64) float64 {
	switch {
	case a != a || b != b:
		return math.NaN()
	case condition:
		return yes
	}
	return no
}

// An Operand is a place in memory: Lanes values, or one value eight times over.
type Operand struct {
	Offset  int
	Uniform bool
}

// Code is a straight run of instructions. Their operands are the same or lie apart, and nothing is appended once it has run.
type Code struct {
	words []uint32
	reach int
	// One form of machine code has all its operands in lanes, and the other reads whole tiles of inputs from their rows.
	onLanes, onRows fusion
}

// An Input is Count adjacent values of each row of an array. The code reads them from Offset on, Lanes apart, and never writes there.
type Input struct {
	Values                []float64 // from the first of them on
	Stride, Offset, Count int
}

// Load turns so many rows into lanes.
func (in Input) Load(memory []float64, rows int) {
	var soon []float64
	if in.dense() {
		soon = in.Values[min(8*in.Stride, len(in.Values)):]
	}
	TransposeFetching(memory[in.Offset:], in.Values, Lanes, in.Stride, rows, in.Count, soon)
}

// dense reports whether most of a row is wanted, so that fetching all of it ahead pays.
func (in Input) dense() bool { return 2*in.Count > in.Stride }

const instructionWords = 8

// Grow makes room for so many more instructions.
func (c *Code) Grow(n int) { c.words = slices.Grow(c.words, n*instructionWords) }

// Append adds dst = op(args). dst may be one of the operands.
func (c *Code) Append(op Op, dst Operand, args ...Operand) {
	words := [instructionWords]uint32{uint32(op), uint32(8 * dst.Offset)}
	c.reach = max(c.reach, dst.Offset+Lanes)
	for i, arg := range args {
		words[2+i] = uint32(8 * arg.Offset)
		if !arg.Uniform {
			words[5+i] = 64
		}
		c.reach = max(c.reach, arg.Offset+Lanes)
	}
	c.words = append(c.words, words[:]...)
}

// Unguarded returns the code with a plain product wherever it weighs. That is quicker, and the same if no factor is infinite or NaN.
func (c *Code) Unguarded() *Code {
	plain := &Code{words: slices.Clone(c.words), reach: c.reach}
	for i := 0; i < len(plain.words); i += instructionWords {
		switch op := &plain.words[i]; Op(*op) {
		case AccumulateWeigh:
			*op = uint32(AccumulateMul)
		case Weigh:
			*op = uint32(Mul)
		case WeighAdd:
			*op = uint32(FusedMulAdd)
		case SubWeigh:
			*op = uint32(FusedSubMul)
		}
	}
	return plain
}

// Len is the number of instructions.
func (c *Code) Len() int { return len(c.words) / instructionWords }

// Run executes the code as if after the inputs' Load of so many rows, but may leave their lanes as they were. From
// run to run, the inputs may differ only in their Values. memory must reach Lanes past every operand's offset.
func (c *Code) Run(memory []float64, inputs []Input, rows int) {
	var f *fused
	if rows == Lanes && len(inputs) > 0 {
		f = c.onRows.ready(c, inputs)
	} else {
		f = c.onLanes.ready(c, nil)
	}
	for i, in := range inputs {
		if f == nil || !slices.Contains(f.direct, i) {
			in.Load(memory, rows)
		}
	}
	if f != nil {
		f.run(memory[:c.reach], inputs)
	} else {
		interpret(c.words, memory[:c.reach])
	}
}

func interpret(words []uint32, memory []float64) {
	for rest := words; len(rest) > 0; {
		if rest = rest[execute(rest, memory):]; len(rest) > 0 {
			rest = rest[executeGo(rest[:instructionWords], memory):]
		}
	}
}
