package huge

import "syscall"

// Advise asks for them for memory that starts on a page.
func Advise(memory []byte) { _ = syscall.Madvise(memory, syscall.MADV_HUGEPAGE) }
