package expr

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/internal/vec"
)

const variables, width = 3, 30

// A twin is a node, with the same function written with package math.
type twin struct {
	id    ID
	value func(x, row []float64) float64
}

func randomTwin(g *Graph, random *rand.Rand, depth int, varying bool) twin {
	j, c := random.IntN(width), []float64{0, 1, -1, 2, 0.5, 3.7}[random.IntN(6)]
	if depth == 0 {
		switch kind := random.IntN(5); {
		case kind == 0:
			return twin{g.Number(c), func(_, _ []float64) float64 { return c }}
		case kind == 1 && varying: // long enough to be read from the rows as they lie
			var terms []ID
			for k := range width {
				terms = append(terms, g.Apply(vec.Mul, g.Input(0, k), g.Variable(k%variables)))
			}
			return twin{g.Sum(terms), func(x, row []float64) (sum float64) {
				for k, v := range row {
					sum += v * x[k%variables]
				}
				return sum
			}}
		case kind == 2 && varying:
			return twin{g.Input(0, j), func(_, row []float64) float64 { return row[j] }}
		}
		return twin{g.Variable(j % variables), func(x, _ []float64) float64 { return x[j%variables] }}
	}
	a, b := randomTwin(g, random, depth-1, varying), randomTwin(g, random, random.IntN(depth), varying)
	positive := g.Apply(vec.Add, g.Apply(vec.Abs, b.id), g.Number(1))
	forms := []struct {
		id ID
		f  func(a, b float64) float64
	}{
		{g.Apply(vec.Add, a.id, b.id), func(a, b float64) float64 { return a + b }},
		{g.Apply(vec.Sub, g.Apply(vec.Neg, a.id), b.id), func(a, b float64) float64 { return -a - b }},
		{g.Apply(vec.Add, g.Apply(vec.Mul, a.id, b.id), a.id), func(a, b float64) float64 { return a*b + a }},
		{g.Apply(vec.Div, a.id, positive), func(a, b float64) float64 { return a / (math.Abs(b) + 1) }},
		{g.Apply(vec.Max, a.id, g.Apply(vec.Log, positive)), func(a, b float64) float64 { return max(a, math.Log(math.Abs(b)+1)) }},
		{g.Apply(vec.Min, g.Apply(vec.Sin, a.id), g.Apply(vec.Sqrt, positive)), func(a, b float64) float64 { return min(math.Sin(a), math.Sqrt(math.Abs(b)+1)) }},
		{g.Apply(vec.Pow, positive, g.Apply(vec.Tanh, a.id)), func(a, b float64) float64 { return math.Pow(math.Abs(b)+1, math.Tanh(a)) }},
		{g.Apply(vec.Pow, g.Apply(vec.Cos, a.id), g.Number(3)), func(a, _ float64) float64 { return math.Pow(math.Cos(a), 3) }},
		// The branch that is not taken is NaN, and must not reach the gradient.
		{g.Apply(vec.Select, g.Apply(vec.Less, g.Number(1.1), a.id), g.Apply(vec.Sqrt, a.id), g.Apply(vec.Exp, a.id)), func(a, _ float64) float64 {
			return map[bool]float64{true: math.Sqrt(a), false: math.Exp(a)}[a > 1.1]
		}},
	}
	form := forms[random.IntN(len(forms))]
	return twin{form.id, func(x, row []float64) float64 { return form.f(a.value(x, row), b.value(x, row)) }}
}

func checkGradient(t *testing.T, gradient, x []float64, f func(x []float64) float64) {
	t.Helper()
	for j := range x {
		const step = 1e-7
		low, high := slices.Clone(x), slices.Clone(x)
		low[j], high[j] = x[j]-step, x[j]+step
		want := (f(high) - f(low)) / (2 * step)
		testkit.Near(t, "a derivative", gradient[j], want, 1e-4*(1+math.Abs(want)+math.Abs(f(x))))
	}
}

func TestRandomGraphsMatchPlainArithmetic(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	draw := func(n int) (values []float64) {
		for range n {
			values = append(values, 0.6*random.NormFloat64())
		}
		return values
	}
	for trial := range 300 {
		g, n := new(Graph), 1+random.IntN(150)
		f, x, rows, weights := randomTwin(g, random, 1+trial%4, trial%3 > 0), draw(variables), draw(n*width), draw(n)
		values, gradient, evaluator := make([]float64, n), make([]float64, variables), g.Evaluator(f.id)
		g.Compile([]ID{f.id}, []ID{f.id}).Run(Job{X: x, Len: n, Arrays: [][]float64{rows}, Weights: [][]float64{weights}, Gradient: gradient,
			Store: Into(values)})
		for i, got := range values {
			want := f.value(x, rows[i*width:][:width])
			testkit.Near(t, "a value", got, want, 1e-10*(1+math.Abs(want)))
		}
		evaluator.Run(func(leaf Leaf) float64 { return map[bool][]float64{true: x, false: rows}[leaf.Array < 0][leaf.Index] })
		testkit.Near(t, "the evaluator's value", evaluator.Value(f.id), values[0], 1e-10*(1+math.Abs(values[0])))
		checkGradient(t, gradient, x, func(x []float64) (sum float64) {
			for i, w := range weights {
				sum += w * f.value(x, rows[i*width:][:width])
			}
			return sum
		})
		if !g.Varying(f.id) {
			function := g.Function(f.id)
			clear(gradient)
			function.Gradient(x, gradient)
			testkit.Near(t, "the function's value", function.Value(x), values[0], 1e-12*(1+math.Abs(values[0])))
			checkGradient(t, gradient, x, func(x []float64) float64 { return f.value(x, rows) })
		}
	}
}

// So many rows get the code fused part of the way through, and end in a short tile.
func TestLongRunsHaveTheSameBitsAtEveryLevel(t *testing.T) {
	const n = 1500*vec.Lanes + 37
	random, rows := rand.New(rand.NewPCG(2, 1)), make([]float64, n*width)
	for i := range rows {
		rows[i] = 0.6 * random.NormFloat64()
	}
	for range 20 {
		g := new(Graph)
		f, element := randomTwin(g, random, 3, true), g.Input(0, 7)
		program := g.Compile([]ID{f.id, element, f.id, g.Variable(1)}, []ID{f.id})
		testkit.SameAtAllLevels(t, func() []float64 {
			all := make([]float64, 4*n+variables)
			program.Run(Job{X: rows[:variables], Len: n, Arrays: [][]float64{rows}, Weights: [][]float64{rows}, Gradient: all[4*n:], Store: Into(all, all[n:], all[2*n:], all[3*n:])})
			if last := n - 100; all[n+last] != rows[last*width+7] || all[2*n+last] != all[last] || all[3*n+last] != rows[1] {
				t.Error("an output that is an input, a repeat or a decision is wrong")
			}
			return all
		})
	}
}

// At x = K = 49, x·(1/K) is just under 1, and a fused 0.1·x − 0.1·K is not 0.
func TestAGradientKeepsTheTiesThatMatter(t *testing.T) {
	g := new(Graph)
	x, capacity, tenth := g.Apply(vec.Mul, g.Variable(0), g.Input(0, 0)), g.Input(1, 0), g.Number(0.1)
	share, gap := g.Apply(vec.Div, x, capacity), g.Apply(vec.Sub, g.Apply(vec.Mul, tenth, x), g.Apply(vec.Mul, tenth, g.Number(49)))
	room := g.Apply(vec.Sub, g.Number(1), share)
	full := g.Apply(vec.Select, g.Apply(vec.AtMost, g.Number(1), share), x, g.Number(0))
	for name, c := range map[string]struct {
		outputs []ID
		want    float64 // of the last
	}{
		"a jump":                            {[]ID{full}, 49},
		"a pole":                            {[]ID{g.Apply(vec.Div, g.Number(1), room)}, math.Inf(1)},
		"a root":                            {[]ID{g.Apply(vec.Sqrt, room)}, 0},
		"a second output":                   {[]ID{g.Apply(vec.Exp, room), room}, 0},
		"a product in a second output":      {[]ID{g.Apply(vec.Exp, gap), gap}, 0},
		"a second output that is the first": {[]ID{room, room}, 0},
	} {
		got := []float64{math.NaN()}
		g.Compile(c.outputs, c.outputs[:1]).Run(Job{X: []float64{1}, Len: 1, Arrays: [][]float64{{49}, {49}}, Weights: [][]float64{{1}}, Gradient: []float64{0}, Store: Into(got, got)})
		if got[0] != c.want {
			t.Errorf("%s: got %v, want %v", name, got[0], c.want)
		}
	}
}

// Only one scenario, in the second tile, has a branch that is NaN.
func TestAGradientIsTheSameWithAndWithoutItsGuards(t *testing.T) {
	const n = 3 * vec.Lanes
	g := new(Graph)
	y := g.Apply(vec.Mul, g.Variable(0), g.Input(0, 0))
	f := g.Apply(vec.Select, g.Apply(vec.Less, g.Number(0), y), g.Apply(vec.Sqrt, y), y)
	program, rows, ones := g.Compile(nil, []ID{f}), slices.Repeat([]float64{3}, n), slices.Repeat([]float64{1}, n)
	slope := func() float64 {
		gradient := []float64{0}
		program.Run(Job{X: []float64{1}, Len: n, Arrays: [][]float64{rows}, Weights: [][]float64{ones}, Gradient: gradient})
		return gradient[0]
	}
	unguarded := slope()
	rows[100] = -2
	testkit.Near(t, "the slope", slope(), (n-1)*math.Sqrt(3)/2-2, 1e-10)
	if rows[100] = 3; slope() != unguarded {
		t.Error(slope(), unguarded)
	}
}

// The recurrence is long enough for its factors to be computed again.
func TestTheGradientOfARecurrence(t *testing.T) {
	const steps, n = 60, 70
	g, random := new(Graph), rand.New(rand.NewPCG(3, 1))
	rate, capacity, stock := g.Input(0, 0), g.Input(0, 1), g.Input(0, 2)
	for step := range steps {
		growth := g.Apply(vec.Mul, g.Apply(vec.Mul, rate, stock), g.Apply(vec.Sub, g.Number(1), g.Apply(vec.Div, stock, capacity)))
		stock = g.Apply(vec.Add, stock, g.Apply(vec.Sub, growth, g.Apply(vec.Mul, g.Variable(step%variables), stock)))
	}
	var rows []float64
	for range n {
		rows = append(rows, 0.1+0.1*random.Float64(), 2+random.Float64(), 1)
	}
	x, gradient := []float64{0.02, 0.05, 0.03}, make([]float64, variables)
	g.Compile(nil, []ID{stock}).Run(Job{X: x, Len: n, Arrays: [][]float64{rows}, Weights: [][]float64{slices.Repeat([]float64{1}, n)}, Gradient: gradient})
	checkGradient(t, gradient, x, func(x []float64) (sum float64) {
		for row := range slices.Chunk(rows, 3) {
			stock := row[2]
			for step := range steps {
				stock += row[0]*stock*(1-stock/row[1]) - x[step%variables]*stock
			}
			sum += stock
		}
		return sum
	})
}

func TestWhatTheGraphKnowsOfANode(t *testing.T) {
	g := new(Graph)
	x, y, w := g.Variable(0), g.Variable(1), g.Input(0, 0)
	if g.Apply(vec.Add, x, w) != g.Apply(vec.Add, w, x) || g.Apply(vec.Mul, x, g.Number(1)) != x {
		t.Error("equal expressions are not one node")
	}
	if _, known := g.Constant(g.Apply(vec.Mul, w, g.Number(0))); known {
		t.Error("a product with 0 was folded, though its other factor may be NaN")
	}
	for id, linear := range map[ID]bool{
		g.Apply(vec.Mul, x, g.Apply(vec.Exp, w)): true, g.Apply(vec.Div, g.Apply(vec.Sub, x, y), w): true,
		g.Apply(vec.Mul, x, y): false, g.Apply(vec.Div, w, x): false, g.Apply(vec.Abs, x): false,
	} {
		if g.Linear(id) != linear {
			t.Errorf("node %d: linear is not %t", id, linear)
		}
	}
}
