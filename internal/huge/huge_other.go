//go:build !linux

package huge

// Advise does nothing, as only Linux takes such advice.
func Advise([]byte) {}

// AdviseHeap does nothing either.
func AdviseHeap(uintptr, int) {}
