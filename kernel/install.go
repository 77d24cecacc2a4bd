package kernel

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/zeebo/xxh3"

	"github.com/chancery-opt/chancery/internal/atomicfile"
	"github.com/chancery-opt/chancery/kernel/internal/cell"
	"github.com/chancery-opt/chancery/kernel/internal/toolchain"
)

// An Installation says what to install, and where.
type Installation struct {
	// Prefix puts the kernel under Prefix/share/jupyter, and not with the user's own.
	Prefix string
	Name   string // "chancery" by default
	// Force replaces another program's kernel of that name.
	Force bool
	// Source is this module, which cells can import with no clone at hand.
	Source fs.FS
	// Resident packages are built now and linked into the worker.
	Resident []string
	// Progress, if set, is called with a line that says how far the build is.
	Progress func(string)
}

// A spec is kernel.json.
type spec struct {
	Argv          []string `json:"argv"`
	DisplayName   string   `json:"display_name"`
	Language      string   `json:"language"`
	InterruptMode string   `json:"interrupt_mode"`
	Metadata      struct {
		Chancery *stamp `json:"chancery"`
	} `json:"metadata"`
}

type stamp struct {
	Program  string   `json:"program"` // a hash of it
	Go       string   `json:"go"`
	Resident []string `json:"resident"`
}

const workerPackage = "github.com/chancery-opt/chancery/kernel/internal/worker"

// common packages are built at once, so that a first import of one is quick.
var common = strings.Fields("runtime/cgo bufio context encoding/csv encoding/json errors fmt maps math math/rand math/rand/v2 os reflect slices sort strconv strings sync time")

func (s stamp) workerPackages() []string { return append([]string{workerPackage}, s.Resident...) }

func readSpec(dir string) (s spec, err error) {
	text, err := os.ReadFile(filepath.Join(dir, "kernel.json"))
	if err == nil {
		err = json.Unmarshal(text, &s)
	}
	if err == nil && s.Metadata.Chancery == nil {
		err = errors.New("it is not Chancery's")
	}
	return s, err
}

func (i Installation) dir() (string, error) {
	name := cmp.Or(i.Name, "chancery")
	if !regexp.MustCompile(`^\w[\w.-]*$`).MatchString(name) {
		return "", fmt.Errorf("the kernel's name is %q: Jupyter allows letters, digits, and . - _", name)
	}
	data := os.Getenv("JUPYTER_DATA_DIR")
	if i.Prefix != "" {
		data = filepath.Join(i.Prefix, "share", "jupyter")
	} else if data == "" {
		home, err := os.UserHomeDir()
		if err != nil {
			return "", fmt.Errorf("%w: --prefix can say where to install", err)
		}
		data = filepath.Join(cmp.Or(os.Getenv("XDG_DATA_HOME"), filepath.Join(home, ".local", "share")), "jupyter")
	}
	return filepath.Abs(filepath.Join(data, "kernels", strings.ToLower(name)))
}

// Install copies this program and its source into a kernelspec, builds the
// worker there, and returns the folder. An earlier kernel stays until the new one is whole.
func Install(ctx context.Context, i Installation) (string, error) {
	dir, err := i.dir()
	if err != nil {
		return "", err
	}
	old, foreign := readSpec(dir)
	if entries, _ := os.ReadDir(dir); len(entries) > 0 && foreign != nil && !i.Force {
		return "", fmt.Errorf("%s holds another program's kernel: choose another --name, or replace it with --force", dir)
	}
	program, err := os.Executable()
	if err != nil {
		return "", err
	}
	binary, err := os.ReadFile(program)
	if err != nil {
		return "", err
	}
	s := spec{Argv: []string{filepath.Join(dir, "chancery"), "kernel", "serve", "{connection_file}"}, DisplayName: "Go (Chancery)", Language: "go", InterruptMode: "message"}
	s.Metadata.Chancery = &stamp{Program: fmt.Sprintf("%016x", xxh3.Hash(binary)), Resident: i.Resident}
	if foreign == nil && old.Metadata.Chancery.Program == s.Metadata.Chancery.Program && slices.Equal(old.Argv, s.Argv) {
		return dir, i.build(ctx, dir, old.Metadata.Chancery) // only what the build cache has lost
	}
	if err := os.MkdirAll(filepath.Dir(dir), 0o777); err != nil {
		return "", err
	}
	// Not among the kernels, where Jupyter would list it.
	staging, err := os.MkdirTemp(filepath.Dir(filepath.Dir(dir)), ".chancery-install-")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(staging)
	fresh := filepath.Join(staging, "new")
	if err := extract(i.Source, filepath.Join(fresh, "source")); err != nil {
		return "", err
	}
	if err := i.build(ctx, fresh, s.Metadata.Chancery); err != nil {
		return "", err
	}
	text, _ := json.MarshalIndent(s, "", " ")
	if err := errors.Join(os.WriteFile(filepath.Join(fresh, "chancery"), binary, 0o777), atomicfile.WriteBytes(filepath.Join(fresh, "kernel.json"), text)); err != nil {
		return "", err
	}
	if err := os.Rename(dir, filepath.Join(staging, "old")); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", err
	}
	return dir, os.Rename(fresh, dir)
}

func extract(source fs.FS, dir string) error {
	if source == nil {
		return errors.New("the installation has no Source")
	}
	if err := os.CopyFS(dir, source); err != nil {
		return err
	}
	path := filepath.Join(dir, "go.mod")
	module, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	// Later versions do not assemble as a plugin: they use a register that it reserves.
	return os.WriteFile(path, append(module, "\nreplace github.com/pierrec/lz4/v4 => github.com/pierrec/lz4/v4 v4.1.30\n"...), 0o666)
}

func (i Installation) build(ctx context.Context, dir string, s *stamp) error {
	scratch, err := os.MkdirTemp("", "chancery-build-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	source := filepath.Join(dir, "source")
	tools, err := toolchain.New(ctx, source, scratch, s.Go)
	if err != nil {
		return err
	}
	s.Go, tools.Log = tools.GoCommand(), &buildLog{show: i.Progress}
	if err := tools.Pin(ctx, s.workerPackages()); err != nil {
		return err
	}
	if _, err := prepare(ctx, tools, s, dir, dir); err != nil {
		return err
	}
	for _, name := range []string{"go.mod", "go.sum"} {
		content, err := os.ReadFile(filepath.Join(scratch, name))
		if err == nil {
			err = atomicfile.WriteBytes(filepath.Join(source, name), content)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// prepare builds what every notebook needs, and returns the worker.
func prepare(ctx context.Context, tools *toolchain.Toolchain, s *stamp, home, into string) (string, error) {
	if err := tools.Load(ctx, slices.Concat(s.workerPackages(), cell.Implicit, common)...); err != nil {
		return "", err
	}
	return tools.Worker(ctx, s.workerPackages(), home, into)
}

// A buildLog counts the lines of the go command, each of which is a package or a download.
type buildLog struct {
	show  func(string)
	steps int
}

func (l *buildLog) Write(lines []byte) (int, error) {
	if l.steps += strings.Count(string(lines), "\n"); l.show != nil {
		l.show(fmt.Sprintf("building packages for cells, which takes a minute or two the first time: %d done", l.steps))
	}
	return len(lines), nil
}
