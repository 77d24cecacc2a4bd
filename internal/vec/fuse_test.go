package vec

import (
	"errors"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"testing"
	"unsafe"

	"github.com/chancery-opt/chancery/internal/mapped"
	"github.com/chancery-opt/chancery/internal/parallel"
)

// randomCode reuses its slots, as compiled formulas do. With many of them, registers run out.
func randomCode(r *rand.Rand) (code *Code, memory []float64, inputs []Input) {
	const uniforms, sums = 5, 3
	slots, code := 1+r.IntN(40), new(Code)
	end := 8*(uniforms+sums) + Lanes*(slots+1)
	for range r.IntN(8) {
		in := Input{Offset: end, Count: 1 + r.IntN(12)}
		in.Stride = in.Count + r.IntN(2)*r.IntN(60)
		for range (Lanes-1)*in.Stride + in.Count {
			in.Values = append(in.Values, r.NormFloat64())
		}
		inputs, end = append(inputs, in), end+Lanes*in.Count
	}
	memory = make([]float64, end+Lanes)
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
		if op.accumulates() {
			dst = Operand{Offset: 8 * (uniforms + r.IntN(sums))}
		}
		args := make([]Operand, op.operands())
		for k := range args {
			if args[k] = slot(); r.IntN(5) == 0 {
				args[k] = Operand{8 * r.IntN(uniforms), true}
			} else if inputs != nil && r.IntN(3) == 0 {
				in := inputs[r.IntN(len(inputs))]
				args[k] = Operand{Offset: in.Offset + Lanes*r.IntN(in.Count)}
			}
		}
		code.Append(op, dst, args...)
	}
	return code, memory, inputs
}

func needFusing(t *testing.T) {
	if runtime.GOOS != "linux" || !slices.Contains(Levels(), AVX2) {
		t.Skip("code is fused only on Linux with AVX2")
	}
	level := Active
	t.Cleanup(func() { Active = level })
	Active = AVX2
}

// compareFused runs code both ways.
func compareFused(t *testing.T, seed uint64, code *Code, got []float64, inputs []Input) *fused {
	t.Helper()
	want, f := slices.Clone(got), code.fuse(inputs)
	code.onRows.fused.Store(f)
	code.onLanes.fused.Store(f)
	code.Run(got, inputs, Lanes)
	for _, in := range inputs {
		in.Load(want, Lanes)
		in.Load(got, Lanes)
	}
	executeGo(code.words, want)
	for i := range want {
		if math.Float64bits(got[i]) != math.Float64bits(want[i]) && !(math.IsNaN(got[i]) && math.IsNaN(want[i])) {
			t.Fatalf("seed %d: value %d is %v, want %v", seed, i, got[i], want[i])
		}
	}
	return f
}

func TestFusedCodeHasTheBitsOfPlainGo(t *testing.T) {
	needFusing(t)
	native, direct := 0, 0
	for seed := range uint64(5000) {
		code, memory, inputs := randomCode(rand.New(rand.NewPCG(seed, 1)))
		if f := compareFused(t, seed, code, memory, inputs); f.code != nil {
			native, direct = native+1, direct+len(f.direct)
		}
	}
	if native < 4500 || direct < 5000 {
		t.Error("only", native, "were fused, with", direct, "inputs read from rows")
	}
	if maps, err := os.ReadFile("/proc/self/maps"); err != nil || regexp.MustCompile(` .wx. `).Match(maps) {
		t.Error("a page is writable and executable", err)
	}
}

func TestCodeIsFusedOnceItIsUsedMuch(t *testing.T) {
	needFusing(t)
	var code Code
	sum, one := Operand{Offset: 8}, Operand{Uniform: true}
	code.Append(Add, sum, sum, one)
	code.Append(Add, sum, sum, one)
	memory := append(slices.Repeat([]float64{1}, 8), make([]float64, Lanes)...)
	const runs = 5000
	for run := range runs {
		if code.Run(memory, nil, 0); run == 0 && code.onLanes.fused.Load() != nil {
			t.Error("it was fused at once")
		}
	}
	if f := code.onLanes.fused.Load(); f == nil || f.code == nil || !slices.Equal(memory[8:], slices.Repeat([]float64{2 * runs}, Lanes)) {
		t.Error(f, memory)
	}
}

func TestAFileThatIsCutUnderFusedCodeIsAnError(t *testing.T) {
	needFusing(t)
	const width = 64
	path := filepath.Join(t.TempDir(), "rows")
	if err := os.WriteFile(path, make([]byte, 8*width*Lanes), 0o666); err != nil {
		t.Fatal(err)
	}
	file, err := mapped.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	var code Code
	for j := range width {
		code.Append(Add, Operand{}, Operand{}, Operand{Offset: Lanes * (1 + j)})
	}
	inputs := []Input{{unsafe.Slice((*float64)(unsafe.Pointer(&file.Bytes[0])), width*Lanes), width, Lanes, width}}
	f, memory := code.fuse(inputs), make([]float64, Lanes*(width+1))
	run := func() error { return parallel.Guard(func() error { f.run(memory, inputs); return nil }) }
	if err := errors.Join(run(), os.Truncate(path, 0)); err != nil || len(f.direct) != 1 {
		t.Fatal(err, f.direct)
	}
	if err := run(); err != parallel.ErrFault {
		t.Error(err)
	}
	runtime.GC()
}
