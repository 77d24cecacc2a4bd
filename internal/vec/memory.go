package vec

import (
	"unsafe"

	"github.com/chancery-opt/chancery/internal/huge"
)

// Aligned returns n zeros that start on a cache line.
func Aligned(n int) []float64 {
	s := make([]float64, n+lineValues)
	skip := int(-uintptr(unsafe.Pointer(&s[0])) % cacheLine / 8)
	return s[skip : skip+n : skip+n]
}

// Large is Aligned for values that will all be written soon, in huge pages if they fill a good part of one.
func Large(n int) []float64 {
	s := Aligned(n)
	if 8*n >= huge.Page/4 {
		huge.AdviseHeap(uintptr(unsafe.Pointer(&s[0])), 8*n)
	}
	return s
}

// Prefetch starts to bring values into the cache.
func Prefetch(values []float64) { prefetch(values) }

func prefetchGo([]float64) {}

// Bytes is the memory of values, without a copy.
func Bytes(values []float64) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(values))), 8*len(values))
}
