package vec

import (
	"math"
	"math/rand/v2"
	"os"
	"regexp"
	"runtime"
	"slices"
	"testing"
)

// randomCode reuses its slots, as compiled formulas do. With many of them, registers run out.
func randomCode(r *rand.Rand) (*Code, []float64) {
	const uniforms, sums = 5, 3
	slots, code := 1+r.IntN(40), new(Code)
	memory := make([]float64, 8*(uniforms+sums)+Lanes*(slots+1))
	awkward := []float64{0, math.Copysign(0, -1), 1, -1, math.Inf(1), math.Inf(-1), math.NaN(), 5e-324}
	for i := range memory {
		if memory[i] = r.NormFloat64(); r.IntN(40) == 0 {
			memory[i] = awkward[r.IntN(len(awkward))]
		}
		if i < 8*uniforms {
			memory[i] = memory[i&^7]
		}
	}
	slot := func() Operand { return Operand{Offset: 8*(uniforms+sums) + Lanes*r.IntN(slots)} }
	for range r.IntN(120) {
		op, dst := Op(r.IntN(int(NormalCDF)+1)), slot()
		for tries := r.IntN(8); tries > 0 && !op.fusable(); tries-- {
			op = Op(r.IntN(int(Sin)))
		}
		if op == Accumulate {
			dst = Operand{Offset: 8 * (uniforms + r.IntN(sums))}
		}
		args := make([]Operand, op.operands())
		for k := range args {
			if args[k] = slot(); r.IntN(5) == 0 {
				args[k] = Operand{8 * r.IntN(uniforms), true}
			}
		}
		code.Append(op, dst, args...)
	}
	return code, memory
}

func needFusing(t *testing.T) {
	if runtime.GOOS != "linux" || !slices.Contains(Levels(), AVX2) {
		t.Skip("code is fused only on Linux with AVX2")
	}
}

func TestFusedCodeHasTheBitsOfPlainGo(t *testing.T) {
	needFusing(t)
	native := 0
	for seed := range uint64(5000) {
		code, got := randomCode(rand.New(rand.NewPCG(seed, 1)))
		want, f := slices.Clone(got), code.fuse()
		executeGo(code.words, want)
		f.run(got)
		for i := range want {
			if math.Float64bits(got[i]) != math.Float64bits(want[i]) && !(math.IsNaN(got[i]) && math.IsNaN(want[i])) {
				t.Fatalf("seed %d: value %d is %v, want %v", seed, i, got[i], want[i])
			}
		}
		if f.code != nil {
			native++
		}
	}
	if native < 4500 {
		t.Error("only", native, "were fused")
	}
	if maps, err := os.ReadFile("/proc/self/maps"); err != nil || regexp.MustCompile(` .wx. `).Match(maps) {
		t.Error("a page is writable and executable", err)
	}
}

func TestCodeIsFusedOnceItIsUsedMuch(t *testing.T) {
	needFusing(t)
	defer func(level Level) { Active = level }(Active)
	Active = AVX2
	var code Code
	sum, one := Operand{Offset: 8}, Operand{Uniform: true}
	code.Append(Add, sum, sum, one)
	code.Append(Add, sum, sum, one)
	memory := append(slices.Repeat([]float64{1}, 8), make([]float64, Lanes)...)
	const runs = 5000
	for run := range runs {
		if code.Run(memory); run == 0 && code.fused.Load() != nil {
			t.Error("it was fused at once")
		}
	}
	if f := code.fused.Load(); f == nil || f.code == nil || !slices.Equal(memory[8:], slices.Repeat([]float64{2 * runs}, Lanes)) {
		t.Error(f, memory)
	}
}
