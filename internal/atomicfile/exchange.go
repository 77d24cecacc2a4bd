package atomicfile

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"
)

// resolve follows the links in a path, as far as it exists.
func resolve(path string) string {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		return target
	}
	dir := filepath.Dir(path)
	if dir == path {
		return path
	}
	return filepath.Join(resolve(dir), filepath.Base(path))
}

// Same reports whether two paths name one file, or would once it is written.
func Same(a, b string) bool {
	if a == "" || b == "" {
		return false
	}
	first, errA := os.Stat(a)
	second, errB := os.Stat(b)
	if errA == nil && errB == nil {
		return os.SameFile(first, second)
	}
	a, _ = filepath.Abs(a)
	b, _ = filepath.Abs(b)
	return resolve(a) == resolve(b)
}

// StagingFolder, inside a folder, holds new files until all are ready for an Exchange.
const StagingFolder = ".chancery-next"

// finalPath is what messages call a file that may be staged.
func finalPath(path string) string { return strings.Replace(path, StagingFolder+"/", "", 1) }

// A Move puts a whole file at another path.
type Move struct{ From, To string }

// Exchange removes all the old files, in order, before it moves any new one in. So old and new are never seen together.
// As with Write, a link is followed, and a file that is replaced hands on its mode.
func Exchange(old []string, moves []Move) error {
	old, moves = slices.Clone(old), slices.Clone(moves)
	for i, move := range moves {
		target, replaced, err := destination(move.To)
		if err != nil {
			return err
		}
		inherit(move.From, replaced)
		moves[i].To = target
		if at := slices.Index(old, move.To); at >= 0 {
			old[at] = target
		}
	}
	for _, path := range old {
		if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return explain(path, err)
		}
	}
	for _, move := range moves {
		err := os.Rename(move.From, move.To)
		if errors.Is(err, syscall.EXDEV) { // a link has led to another disk
			err = copyFile(move.From, move.To)
		}
		if err != nil {
			return explain(move.To, err)
		}
	}
	return nil
}

// Duplicate gives a file's content a second path, where it outlasts a Write to the first.
func Duplicate(from, to string) error {
	if os.Link(resolve(from), to) == nil {
		return nil
	}
	return copyFile(from, to)
}

func copyFile(from, to string) error {
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer source.Close()
	return Write(to, func(file *os.File) error {
		if info, err := source.Stat(); err == nil {
			inherit(file.Name(), info)
		}
		_, err := io.Copy(file, source)
		return err
	})
}

// LockFolder makes a folder if need be, and waits until no other process has locked it. It calls waiting if that takes a while.
// On a file system without locks it does not wait.
func LockFolder(ctx context.Context, dir string, waiting func()) (unlock func(), err error) {
	const pause, patience = 20 * time.Millisecond, 50 // so a second passes before it says anything
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return nil, explain(dir, err)
	}
	folder, err := os.Open(dir)
	if err != nil {
		return func() {}, nil // one that can be written but not listed
	}
	for tries := 1; errors.Is(lock(folder), syscall.EWOULDBLOCK); tries++ {
		if tries == patience {
			waiting()
		}
		select {
		case <-ctx.Done():
			folder.Close()
			return nil, ctx.Err()
		case <-time.After(pause):
		}
	}
	return func() { folder.Close() }, nil
}
