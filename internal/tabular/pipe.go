package tabular

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"sync"

	"golang.org/x/term"
)

// StandardInput is the path that stands for standard input.
const StandardInput = "-"

// Name is what messages call a path.
func Name(path string) string {
	if path == StandardInput {
		return "standard input"
	}
	return path
}

// A pipe can be read once, and a table is read several times, so pipes are copied.
var (
	copiesMutex sync.Mutex
	copies      = map[string]*os.File{}
)

// Local returns the path of an ordinary file with the content of path. For a pipe
// or standard input that is a temporary copy, which lasts until Forget.
func Local(path string) (string, error) {
	if path != StandardInput {
		if info, err := os.Stat(path); err != nil || info.Mode().IsRegular() {
			return path, err
		} else if info.Mode()&(os.ModeNamedPipe|os.ModeSocket) == 0 {
			return "", errors.New("this is a folder or a device, and a file is needed")
		}
	}
	copiesMutex.Lock()
	defer copiesMutex.Unlock()
	if file := copies[path]; file != nil {
		return pathOf(file), nil
	}
	pipe := os.Stdin
	if path != StandardInput {
		var err error
		pipe, err = os.Open(path)
		if err != nil {
			return "", err
		}
		defer pipe.Close()
	} else if term.IsTerminal(int(pipe.Fd())) {
		return "", errors.New("it is a terminal: pipe the data in, or name a file")
	}
	file, local, err := temporaryCopy(pipe)
	if err == nil {
		copies[path] = file
	}
	return local, err
}

// Forget drops the copy that Local made, if it made one.
func Forget(path string) {
	copiesMutex.Lock()
	defer copiesMutex.Unlock()
	if file := copies[path]; file != nil {
		file.Close()
		delete(copies, path)
	}
}

// temporaryCopy makes a file with no name, so that a kill leaves nothing behind.
func temporaryCopy(content io.Reader) (file *os.File, path string, err error) {
	file, err = os.CreateTemp("", "chancery-")
	if err == nil {
		os.Remove(file.Name())
		_, err = io.Copy(file, content)
		if err == nil {
			return file, pathOf(file), nil
		}
		file.Close()
	}
	if failure := new(*os.PathError); errors.As(err, failure) && (*failure).Op != "read" {
		err = fmt.Errorf("cannot make a temporary copy in %s: %w; TMPDIR can name another folder", os.TempDir(), (*failure).Err)
	}
	return nil, "", err
}

func pathOf(file *os.File) string { return fmt.Sprint("/dev/fd/", file.Fd()) }

// Reopen reads a file from its start. On macOS, all who open a temporary copy share one position.
func Reopen(path string) (io.ReadCloser, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	return struct {
		io.Reader
		io.Closer
	}{io.NewSectionReader(file, 0, math.MaxInt64), file}, nil
}
