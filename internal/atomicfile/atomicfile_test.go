package atomicfile

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/chancery-opt/chancery/internal/testkit"
)

func TestAFullDiskHarmsNoEarlierFile(t *testing.T) {
	path := testkit.File(t, "result", "earlier")
	err := Write(path, func(file *os.File) error {
		_, _ = file.WriteString("half")
		return &os.PathError{Op: "write", Path: file.Name(), Err: syscall.ENOSPC}
	})
	testkit.Refused(t, err, path, "no space left")
	if left := testkit.Must(os.ReadDir(filepath.Dir(path))); len(left) != 1 || string(testkit.Must(os.ReadFile(path))) != "earlier" {
		t.Fatal(left)
	}
}

func TestSweepSparesALivingWriter(t *testing.T) {
	dead := testkit.File(t, "."+suffix, "left by a kill")
	long := time.Now().Add(-time.Hour)
	err := Write(filepath.Join(filepath.Dir(dead), "new"), func(file *os.File) error {
		_, _ = os.Chtimes(dead, long, long), os.Chtimes(file.Name(), long, long)
		Sweep(filepath.Dir(dead))
		return nil
	})
	if _, gone := os.Stat(dead); err != nil || gone == nil {
		t.Fatal(err, gone)
	}
}
