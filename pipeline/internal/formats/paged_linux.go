package formats

import (
	"os"

	"golang.org/x/sys/unix"

	"github.com/chancery-opt/chancery/internal/huge"
)

// startWriteback lets the disk work while sampling goes on, so that the final sync has little to wait for.
func startWriteback(file *os.File) {
	_ = unix.SyncFileRange(int(file.Fd()), 0, 0, unix.SYNC_FILE_RANGE_WRITE)
}

// makePages extends a file over a stretch, and has that cached as zeros. It leaves what has been written as it is.
// It keeps to the local file systems that need not read for this, and a failure only leaves the work to the write.
func makePages(file *os.File, from, length int64) {
	var system unix.Statfs_t
	fd := int(file.Fd())
	if unix.Fstatfs(fd, &system) != nil {
		return
	}
	suitable := system.Type == unix.EXT4_SUPER_MAGIC || system.Type == unix.XFS_SUPER_MAGIC
	if !suitable || unix.Fallocate(fd, 0, from, length) != nil {
		return
	}
	pages, err := unix.Mmap(fd, from, int(length), unix.PROT_READ, unix.MAP_SHARED)
	if err != nil {
		return
	}
	huge.Advise(pages)
	_ = unix.Madvise(pages, unix.MADV_RANDOM) // or it would make the next thread's too
	_ = unix.Madvise(pages, unix.MADV_POPULATE_READ)
	_ = unix.Munmap(pages)
}
