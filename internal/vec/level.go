// Package vec has the vector kernels that all models share. Each exists for
// AVX-512, for AVX2 and in plain Go, and all three give the same bits.
package vec

//go:generate go -C ../asmgen run .

import (
	"os"

	"golang.org/x/sys/cpu"
)

// A Level is an instruction set.
type Level int

// The levels, from the most portable to the fastest.
const (
	Plain Level = iota
	AVX2
	AVX512
)

func (l Level) String() string { return [...]string{"go", "avx2", "avx512"}[l] }

// Active is the level in use: the best that the processor has, or a lower one
// named by CHANCERY_SIMD. Only tests and benchmarks may set it.
var Active = choose(os.Getenv("CHANCERY_SIMD"))

func choose(name string) Level {
	levels := Levels()
	for _, level := range levels {
		if level.String() == name {
			return level
		}
	}
	return levels[len(levels)-1]
}

// Levels lists what this processor can run.
func Levels() []Level {
	switch {
	case cpu.X86.HasAVX512F && cpu.X86.HasAVX512DQ && cpu.X86.HasAVX512VL:
		return []Level{Plain, AVX2, AVX512}
	case cpu.X86.HasAVX2 && cpu.X86.HasFMA:
		return []Level{Plain, AVX2}
	}
	return []Level{Plain}
}

// RoundUp returns the least multiple of unit that is at least n.
func RoundUp(n, unit int) int { return (n + unit - 1) / unit * unit }
