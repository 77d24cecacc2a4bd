package vec

import (
	"runtime"

	"golang.org/x/sys/unix"
)

// callFused runs machine code that translate has written.
//
//go:noescape
func callFused(entry *byte, memory *float64, f *frame)

// makeExecutable puts code where it can run, for as long as f lives. No page is writable and executable at once.
func (f *fused) makeExecutable(code []byte) bool {
	pages, err := unix.Mmap(-1, 0, len(code), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return false
	}
	release := func(pages []byte) { _ = unix.Munmap(pages) } // which leaks at worst
	copy(pages, code)
	if unix.Mprotect(pages, unix.PROT_READ|unix.PROT_EXEC) != nil {
		release(pages)
		return false
	}
	f.code = pages
	runtime.AddCleanup(f, release, pages)
	return true
}
