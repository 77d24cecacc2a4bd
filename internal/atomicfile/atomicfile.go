// Package atomicfile writes a file under a temporary name and renames it when it
// is whole, so that neither a kill nor a full disk leaves a part that passes for
// the whole, or harms an earlier file.
package atomicfile

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/chancery-opt/chancery/internal/remedy"
)

const suffix = ".chancery-partial"

// Write calls fill with a new file, and on success puts it at path. It makes the folder if need be.
// A file that is replaced hands on its mode.
func Write(path string, fill func(*os.File) error) error {
	draft, err := NewDraft(path, fill)
	if err != nil {
		return err
	}
	return draft.Commit()
}

// A Draft is a whole file that can be read under a temporary name, and may not have reached the disk.
type Draft struct {
	file *os.File
	path string
}

// NewDraft is the first half of Write.
func NewDraft(path string, fill func(*os.File) error) (draft *Draft, err error) {
	path, replaced, err := destination(path)
	if err != nil {
		return nil, err
	}
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return nil, explain(path, err)
	}
	name := filepath.Join(dir, fmt.Sprintf(".%016x%s", rand.Uint64(), suffix))
	mode := fs.FileMode(0o666)
	if replaced != nil {
		mode = 0o600 // until it has that file's
	}
	file, err := os.OpenFile(name, os.O_RDWR|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return nil, explain(path, err)
	}
	begun := &Draft{file, path}
	defer func() {
		if draft == nil {
			begun.discard()
		}
	}()
	tryLock(file)
	inherit(name, replaced)
	if err := fill(file); err != nil {
		if failure := new(*fs.PathError); errors.As(err, failure) && (*failure).Path == name {
			return nil, explain(path, err)
		}
		return nil, err
	}
	return begun, nil
}

// destination follows a link to the file that a write replaces, and describes that if there is one.
func destination(path string) (target string, replaced fs.FileInfo, err error) {
	target, err = filepath.EvalSymlinks(path)
	if err != nil {
		target = path
	}
	replaced, err = os.Stat(target)
	if err != nil {
		return target, nil, nil
	}
	if !replaced.Mode().IsRegular() {
		return "", nil, remedy.Errorf("cannot write %s: it is not an ordinary file", remedy.File(target))
	}
	return target, replaced, nil
}

// Name is the temporary path.
func (d *Draft) Name() string { return d.file.Name() }

// Commit waits for the disk, and then puts the file at its path.
func (d *Draft) Commit() error {
	defer d.discard()
	if err := d.file.Sync(); err != nil {
		return explain(d.path, err)
	}
	return explain(d.path, os.Rename(d.Name(), d.path))
}

func (d *Draft) discard() {
	d.file.Close()
	os.Remove(d.Name())
}

// WriteBytes is Write for data in memory.
func WriteBytes(path string, data []byte) error {
	return Write(path, func(file *os.File) error {
		_, err := file.Write(data)
		return err
	})
}

// explain names the user's path in place of the temporary one.
func explain(path string, err error) error {
	if err == nil {
		return nil
	}
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return &Error{finalPath(path), err}
}

// An Error is a failure of the file system, as opposed to one of the content.
type Error struct {
	Path  string
	Cause error
}

func (e *Error) Error() string { return fmt.Sprintf("cannot write %s: %v", e.Path, e.Cause) }
func (e *Error) Unwrap() error { return e.Cause }

// Place is the file that was not written.
func (e *Error) Place() remedy.Place { return remedy.File(e.Path) }

// Sweep removes what killed writers left in a folder. A living writer holds a
// lock; the age spares one that has yet to take it, or runs on another machine.
func Sweep(dir string) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if !strings.HasSuffix(entry.Name(), suffix) {
			continue
		}
		if file, err := os.Open(filepath.Join(dir, entry.Name())); err == nil {
			if info, err := file.Stat(); err == nil && time.Since(info.ModTime()) > 5*time.Minute && tryLock(file) {
				os.Remove(file.Name())
			}
			file.Close()
		}
	}
}

// Reserve returns an error if the disk that path is on has no room for so many bytes.
func Reserve(path string, bytes float64) error {
	for dir := filepath.Dir(path); ; dir = filepath.Dir(dir) {
		free, err := freeBytes(dir)
		if err == nil && bytes > free {
			return remedy.Errorf("cannot write %s: it needs %s, and the disk has %s free", remedy.File(finalPath(path)), Size(bytes), Size(free))
		}
		if err == nil || dir == filepath.Dir(dir) {
			return nil
		}
	}
}

// Size writes a number of bytes for people.
func Size(bytes float64) string {
	units := []string{"bytes", "kB", "MB", "GB", "TB", "PB"}
	for bytes >= 999.5 && len(units) > 1 {
		bytes, units = bytes/1000, units[1:]
	}
	return fmt.Sprintf("%.3g %s", bytes, units[0])
}
