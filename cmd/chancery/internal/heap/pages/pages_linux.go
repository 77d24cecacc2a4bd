package pages

import (
	"syscall"
	"unsafe"

	"github.com/chancery-opt/chancery/internal/huge"
)

// The runtime maps the heap as it grows, which undoes advice that was given earlier. So the heap is grown
// first, by the stack of a goroutine: that alone is free again without a collection, which would take 2 ms.
const (
	stackBytes = 32 << 20 // a power of two, as stacks are, that holds most solves
	frameBytes = stackBytes - 64<<10
)

func init() {
	if limited(syscall.RLIMIT_AS) || limited(syscall.RLIMIT_DATA) {
		return
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		adviseStack(nil)
	}()
	<-done
}

func limited(resource int) bool {
	var limit syscall.Rlimit
	return syscall.Getrlimit(resource, &limit) != nil || int64(limit.Cur) >= 0
}

// adviseStack has room in its frame for a call that it never makes, and so never touches.
//
//go:noinline
func adviseStack(never *[frameBytes]byte) {
	if never != nil {
		take(*never)
	}
	var top byte
	bottom := uintptr(unsafe.Pointer(&top)) - stackBytes
	huge.AdviseHeap(bottom, stackBytes)
	huge.Collapse(bottom) // where the heap has got to
}

//go:noinline
func take([frameBytes]byte) {}
