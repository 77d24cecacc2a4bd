package vec

import (
	"math"
	"runtime"
	"sync/atomic"
)

// A fusion makes machine code once it would have paid.
type fusion struct {
	runs  atomic.Int64
	fused atomic.Pointer[fused]
}

// ready returns nil until the runs have taken about as long as fusing would.
func (u *fusion) ready(c *Code, inputs []Input) *fused {
	const translating, mapping = 16, 4096 // in runs of the code, and of one instruction
	if Active == Plain {
		return nil
	}
	f := u.fused.Load()
	if f == nil && u.runs.Add(1) == int64(translating+mapping/max(c.Len(), 1)) {
		f = c.fuse(inputs)
		u.fused.Store(f)
	}
	return f
}

// fused is Code as it runs once it has proved to be used much.
type fused struct {
	pieces  []piece
	code    []byte
	direct  []int // the inputs that it reads from their rows
	strides [mostDirect]int
}

// fuse leaves all to the interpreter if the system refuses executable memory.
func (c *Code) fuse(inputs []Input) *fused {
	if 8*c.reach <= math.MaxInt32 {
		if f, code := c.translate(inputs); len(code) > 0 && f.makeExecutable(code) {
			return f
		}
	}
	return &fused{pieces: []piece{{words: c.words}}}
}

func (f *fused) run(memory []float64, inputs []Input) {
	own := frame{constants: fusedConstants}
	for k, i := range f.direct {
		in := inputs[i]
		if in.Stride != f.strides[k] || len(in.Values) < (Lanes-1)*in.Stride+in.Count {
			panic("an array of scenarios has changed its width")
		}
		own.rows[k] = &in.Values[0]
	}
	for _, p := range f.pieces {
		if p.words == nil && f.code != nil {
			callFused(&f.code[p.entry], &memory[0], &own)
		} else {
			interpret(p.words, memory)
		}
	}
	runtime.KeepAlive(f)
}
