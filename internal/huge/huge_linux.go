package huge

import "syscall"

// Advise asks for them for memory that starts on a page.
func Advise(memory []byte) { _ = syscall.Madvise(memory, syscall.MADV_HUGEPAGE) }

// AdviseHeap asks for all those that a stretch of Go's heap lies in.
func AdviseHeap(address uintptr, bytes int) { advise(address, bytes, syscall.MADV_HUGEPAGE) }

// Collapse moves the small pages around an address into a huge one.
func Collapse(address uintptr) {
	const collapse = 25 // MADV_COLLAPSE, since Linux 6.1
	advise(address, 1, collapse)
}

func advise(address uintptr, bytes int, advice uintptr) {
	from, to := address&^(Page-1), (address+uintptr(bytes)+Page-1)&^(Page-1)
	_, _, _ = syscall.Syscall(syscall.SYS_MADVISE, from, to-from, advice)
}
