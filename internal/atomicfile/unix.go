package atomicfile

import (
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

func lock(file *os.File) error { return unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB) }

func tryLock(file *os.File) bool { return lock(file) == nil }

// inherit gives a file the mode and the group of the one that it replaces, if any, as far as the file system allows.
func inherit(path string, replaced fs.FileInfo) {
	if replaced == nil {
		return
	}
	if stat, ok := replaced.Sys().(*syscall.Stat_t); ok {
		_ = os.Chown(path, -1, int(stat.Gid))
	}
	_ = os.Chmod(path, replaced.Mode().Perm())
}

func freeBytes(dir string) (float64, error) {
	var stat unix.Statfs_t
	err := unix.Statfs(dir, &stat)
	return float64(stat.Bavail) * float64(stat.Bsize), err
}
