package vec_test

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"pgregory.net/rapid"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/internal/vec"
)

var (
	ordinary = rapid.Float64Range(-50, 50)
	awkward  = rapid.OneOf(ordinary, ordinary, rapid.Float64(), rapid.SampledFrom([]float64{0, 1, math.Inf(1), math.Inf(-1), math.NaN(), 5e-324}))
)

func numbers(t *rapid.T, from *rapid.Generator[float64], n int) []float64 {
	return rapid.SliceOfN(from, n, n).Draw(t, "values")
}

func TestLinearKernelsEqualTheirTwins(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n := rapid.IntRange(0, 150).Draw(t, "n")
		a, b, odd := numbers(t, ordinary, n), numbers(t, ordinary, n), numbers(t, awkward, n)
		testkit.SameAtAllLevels(t, func() []float64 {
			sum, clamped := slices.Clone(a), make([]float64, n)
			vec.Axpy(sum, odd, 0.3)
			vec.Clamped(clamped, odd, 0.7, 0.1, -3, 20)
			return slices.Concat(sum, clamped, []float64{vec.Dot(a, b)})
		})
		testkit.SameAtAllLevels(t, func() []float64 {
			positions, below := vec.Between(nil, odd, -1, 7)
			inside := slices.DeleteFunc(slices.Clone(odd), func(v float64) bool { return !(v >= -1 && v <= 7) })
			failing := slices.DeleteFunc(slices.Clone(odd), func(v float64) bool { return v <= 0 && v-v == 0 })
			if len(positions) != len(inside) || vec.Failures(odd) != len(failing) || vec.FirstNonFinite(odd) != slices.IndexFunc(odd, func(v float64) bool { return v-v != 0 }) {
				t.Fatalf("%v miscounts", vec.Active)
			}
			return []float64{float64(below)}
		})
	})
}

func TestDots(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n, width := rapid.IntRange(1, 11).Draw(t, "n"), rapid.IntRange(8, 41).Draw(t, "width")
		rows, weights := numbers(t, ordinary, n*(width+3)-3), numbers(t, ordinary, width)
		laidOut := append(slices.Clone(weights), 1, 2, 3, 4, 5, 6, 7)
		vec.DotWeights(laidOut[:width])
		squared, terms := rapid.Bool().Draw(t, "squared"), slices.Clone(rows)
		if squared {
			floats.Mul(terms, rows)
		}
		testkit.SameAtAllLevels(t, func() []float64 {
			dst := make([]float64, n)
			vec.Dots(dst, laidOut, rows, width, width+3, squared)
			for i, got := range dst {
				testkit.Near(t, "a product", got, vec.Dot(weights, terms[i*(width+3):]), 1e-9)
			}
			return dst
		})
	})
}

func TestAddRows(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n, width := rapid.IntRange(1, 5).Draw(t, "n"), rapid.IntRange(8, 80).Draw(t, "width")
		rows, factors, start := numbers(t, ordinary, n*(width+3)-3), numbers(t, ordinary, n), numbers(t, ordinary, width)
		want := slices.Clone(start)
		for k, factor := range factors {
			floats.AddScaled(want, factor, rows[k*(width+3):][:width])
		}
		testkit.SameAtAllLevels(t, func() []float64 {
			dst := slices.Clone(start)
			vec.AddRows(dst, factors, rows, width+3)
			for j, got := range dst {
				testkit.Near(t, "a sum", got, want[j], 1e-9)
			}
			return dst
		})
	})
}

func TestTranspose(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rows, cols := rapid.IntRange(1, 21).Draw(t, "rows"), rapid.IntRange(1, 21).Draw(t, "cols")
		src := numbers(t, ordinary, rows*(cols+1))
		soon := src[rapid.IntRange(0, len(src)).Draw(t, "soon"):]
		testkit.SameAtAllLevels(t, func() []float64 {
			dst := make([]float64, cols*(rows+2))
			vec.TransposeFetching(dst, src, rows+2, cols+1, rows, cols, soon)
			for i := range rows * cols {
				testkit.Near(t, "a value", dst[i%cols*(rows+2)+i/cols], src[i/cols*(cols+1)+i%cols], 0)
			}
			return dst
		})
	})
}

func TestJointKernelsEqualTheirTwins(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n, scales := rapid.IntRange(1, 80).Draw(t, "n"), numbers(t, rapid.Float64Range(0.1, 3), 3)
		parts, odd := numbers(t, ordinary, 3*n), numbers(t, awkward, 3*n)
		testkit.SameAtAllLevels(t, func() []float64 {
			soft, hard := make([]float64, n), make([]float64, n)
			vec.Worst(hard, odd, scales, n)
			vec.Worst(soft, parts, scales, n)
			vec.Soften(soft, parts, scales, n, 2)
			shares, sum := make([]float64, n), make([]float64, n)
			for k, scale := range scales {
				vec.Share(shares, parts[k*n:], soft, slices.Repeat([]float64{1}, n), scale, 2)
				vec.Axpy(sum, shares, 1/scale)
			}
			for i := range n {
				exact := 0.0
				for k, scale := range scales {
					exact += math.Exp(scale * parts[k*n+i] / 2)
				}
				testkit.Near(t, "the soft maximum", soft[i], 2*math.Log(exact), 1e-7)
				testkit.Near(t, "the sum of shares", sum[i], 1, 2e-5)
			}
			return slices.Concat(soft, hard, sum)
		})
	})
}

func TestDrawsEqualTheirTwins(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c := vec.Counter{Seed: rapid.Uint64().Draw(t, "seed"), Row: rapid.Uint64Max(vec.MaxRows-64).Draw(t, "row"), Draw: rapid.Uint64().Draw(t, "draw"), Stream: rapid.Uint8().Draw(t, "stream")}
		if rapid.Bool().Draw(t, "carries") { // from the lower word of the row and of the draw
			c.Row, c.Draw = c.Row>>33<<32|(1<<32-1-c.Row%64), c.Draw|(1<<32-1)
		}
		testkit.SameAtAllLevels(t, func() []float64 {
			all := make([]float64, 5*64)
			vec.Uniforms(all[:64], c)
			vec.Normals(all[64:], 64, c)
			return all
		})
	})
}

func TestEveryOperationEqualsItsTwin(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		inputs := numbers(t, awkward, 4*vec.Lanes)
		for op := vec.AccumulateWeigh; op <= vec.Pow; op++ {
			var code vec.Code
			code.Append(op, vec.Operand{Offset: 3 * vec.Lanes}, vec.Operand{}, vec.Operand{Offset: vec.Lanes}, vec.Operand{Offset: 2 * vec.Lanes})
			testkit.SameAtAllLevels(t, func() []float64 {
				memory := slices.Clone(inputs)
				code.Run(memory, nil, 0)
				return memory
			})
		}
	})
}

func BenchmarkKernels(b *testing.B) {
	const n = 1024
	x, y, parts, scales, room := vec.Aligned(n), vec.Aligned(n), vec.Aligned(12*256), slices.Repeat([]float64{1}, 12), make([]int, n)
	vec.Uniforms(x, vec.Counter{})
	vec.Uniforms(parts, vec.Counter{Seed: 1})
	var code vec.Code
	for _, op := range slices.Repeat([]vec.Op{vec.MulAdd, vec.Sub, vec.Mul, vec.Max, vec.Exp}, 4) {
		code.Append(op, vec.Operand{Offset: 256}, vec.Operand{}, vec.Operand{Offset: 64}, vec.Operand{Offset: 128})
	}
	for _, k := range []struct {
		name string
		run  func()
	}{
		{"dot", func() { vec.Dot(x, x) }},
		{"dots", func() { vec.Dots(y[:16], parts, x, 50, 50, false) }},
		{"dots-of-squares", func() { vec.Dots(y[:16], parts, x, 50, 50, true) }},
		{"axpy", func() { vec.Axpy(y, x, 1e-9) }},
		{"affine", func() { vec.Clamped(y, x, 2, 1, 0, 2) }},
		{"finite", func() { vec.FirstNonFinite(x) }},
		{"between", func() { vec.Between(room[:0], x, 0.4, 0.45) }},
		{"transpose", func() { vec.Transpose(y, x, 32, 32, 32, 32) }},
		{"worst", func() { vec.Worst(y[:256], parts, scales, 256) }},
		{"soften", func() { vec.Worst(y[:256], parts, scales, 256); vec.Soften(y[:256], parts, scales, 256, 0.1) }},
		{"share", func() { vec.Share(y, parts, x, x, 1, 0.1) }},
		{"uniforms", func() { vec.Uniforms(y, vec.Counter{}) }},
		{"normals", func() { vec.Normals(y, 64, vec.Counter{}) }},
		{"formulas", func() { code.Run(parts, nil, 0) }},
	} {
		testkit.AtAllLevels(b, k.name, k.run)
	}
}
