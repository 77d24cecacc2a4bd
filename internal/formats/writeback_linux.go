package formats

import (
	"os"

	"golang.org/x/sys/unix"
)

// startWriteback lets the disk work while sampling goes on, so that the final sync has little to wait for.
func startWriteback(file *os.File) {
	_ = unix.SyncFileRange(int(file.Fd()), 0, 0, unix.SYNC_FILE_RANGE_WRITE)
}
