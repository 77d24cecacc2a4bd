package atomicfile

import (
	"os"

	"golang.org/x/sys/unix"
)

func tryLock(file *os.File) bool { return unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB) == nil }

func freeBytes(dir string) (float64, error) {
	var stat unix.Statfs_t
	err := unix.Statfs(dir, &stat)
	return float64(stat.Bavail) * float64(stat.Bsize), err
}
