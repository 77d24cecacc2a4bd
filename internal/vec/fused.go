package vec

import (
	"math"
	"runtime"
)

// fused is Code as it runs once it has proved to be used much.
type fused struct {
	pieces []piece
	code   []byte
}

// worthFusing reports whether so many runs have taken about as long as fusing would.
func (c *Code) worthFusing(runs int64) bool {
	const translating, mapping = 32, 4096 // in runs of the code, and of one instruction
	return runs == int64(translating+mapping/max(c.Len(), 1))
}

// fuse leaves all to the interpreter if the system refuses executable memory.
func (c *Code) fuse() *fused {
	if 8*c.reach <= math.MaxInt32 {
		pieces, code := translate(c.words)
		if f := (&fused{pieces: pieces}); len(code) > 0 && f.makeExecutable(code) {
			return f
		}
	}
	return &fused{pieces: []piece{{words: c.words}}}
}

func (f *fused) run(memory []float64) {
	for _, p := range f.pieces {
		if p.words == nil && f.code != nil {
			callFused(&f.code[p.entry], &memory[0], &fusedConstants)
		} else {
			interpret(p.words, memory)
		}
	}
	runtime.KeepAlive(f)
}
