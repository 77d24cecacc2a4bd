// Package highs finds and installs the HiGHS library (Huangfu and Hall 2018), and solves
// linear and mixed-integer programmes with it. The library is loaded at run time.
package highs

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"sync"
)

// A Library is HiGHS, loaded.
type Library struct {
	Path, Version string
	API           API
}

// Name is such as "HiGHS 1.15.1".
func (l *Library) Name() string { return "HiGHS " + l.Version }

// API has the functions of highs_c_api.h that are used, each named without "Highs_".
type API struct {
	Create                     func() uintptr
	Destroy                    func(h uintptr)
	Run                        func(h uintptr) int32
	ClearSolver                func(h uintptr) int32
	SetBoolOptionValue         func(h uintptr, name string, value int32) int32
	SetIntOptionValue          func(h uintptr, name string, value int32) int32
	SetDoubleOptionValue       func(h uintptr, name string, value float64) int32
	SetStringOptionValue       func(h uintptr, name, value string) int32
	GetIntInfoValue            func(h uintptr, name string, value *int32) int32
	GetDoubleInfoValue         func(h uintptr, name string, value *float64) int32
	GetModelStatus             func(h uintptr) int32
	GetSolution                func(h uintptr, columns, columnDuals, rows, rowDuals []float64) int32
	SetSolution                func(h uintptr, columns, rows, columnDuals, rowDuals []float64) int32
	AddCols                    func(h uintptr, n int32, cost, lower, upper []float64, entries int32, starts, index []int32, values []float64) int32
	AddRows                    func(h uintptr, n int32, lower, upper []float64, entries int32, starts, index []int32, values []float64) int32
	DeleteRowsBySet            func(h uintptr, n int32, set []int32) int32
	ChangeObjectiveOffset      func(h uintptr, offset float64) int32
	ChangeColsCostBySet        func(h uintptr, n int32, set []int32, cost []float64) int32
	ChangeColsBoundsBySet      func(h uintptr, n int32, set []int32, lower, upper []float64) int32
	ChangeRowsBoundsBySet      func(h uintptr, n int32, set []int32, lower, upper []float64) int32
	ChangeColsIntegralityBySet func(h uintptr, n int32, set, integrality []int32) int32
	ChangeCoeff                func(h uintptr, row, column int32, value float64) int32
	GetBasis                   func(h uintptr, columns, rows []int32) int32
	SetBasis                   func(h uintptr, columns, rows []int32) int32
	ReadModel                  func(h uintptr, path string) int32
	WriteModel                 func(h uintptr, path string) int32
	GetNumCol                  func(h uintptr) int32
	GetNumRow                  func(h uintptr) int32
	GetNumNz                   func(h uintptr) int32
	GetHessianNumNz            func(h uintptr) int32
	GetObjectiveSense          func(h uintptr, sense *int32) int32
	ChangeObjectiveSense       func(h uintptr, sense int32) int32
	GetObjectiveOffset         func(h uintptr, offset *float64) int32
	GetColsByRange             func(h uintptr, from, to int32, n *int32, cost, lower, upper []float64, entries *int32, starts, index []int32, values []float64) int32
	GetRowsByRange             func(h uintptr, from, to int32, n *int32, lower, upper []float64, entries *int32, starts, index []int32, values []float64) int32
	GetColIntegrality          func(h uintptr, column int32, integrality *int32) int32
	GetColName                 func(h uintptr, column int32, name []byte) int32
	GetRowName                 func(h uintptr, row int32, name []byte) int32
	PassColName                func(h uintptr, column int32, name string) int32
	PassRowName                func(h uintptr, row int32, name string) int32
	SetCallback                func(h, callback, data uintptr) int32
	StartCallback              func(h uintptr, kind int32) int32
}

// Bind and Callback are set by package binding, which a notebook's cells find in their worker.
var (
	Bind func(path string) (*Library, error)
	// Callback is a C function that stops a solve when Interrupted says so of its data.
	Callback func() uintptr
)

// ErrMissing is wrapped by the error of Find when there is no library at all.
var ErrMissing = errors.New("the LP engine HiGHS was not found")

// Remedy is the command that mends a missing or unfit library.
const Remedy = "chancery engine install"

const pathVariable = "CHANCERY_HIGHS"

// Chosen reports whether the user has named the library to load.
func Chosen() bool { return os.Getenv(pathVariable) != "" }

var loaded sync.Map // of *Library, by path

// Find loads the first library that fits. If CHANCERY_HIGHS is set, it looks only there.
func Find() (*Library, error) {
	var unfit error
	for _, path := range candidates() {
		if l, ok := loaded.Load(path); ok {
			return l.(*Library), nil
		} else if info, err := os.Stat(path); Bind == nil || filepath.IsAbs(path) && (err != nil || info.IsDir()) {
			continue
		}
		l, err := Bind(path)
		if err == nil {
			loaded.Store(path, l)
			return l, nil
		} else if unfit == nil && !errors.Is(err, ErrMissing) {
			unfit = fmt.Errorf("%s cannot serve as the LP engine: %w", path, err)
		}
	}
	switch {
	case unfit != nil && Chosen():
		return nil, fmt.Errorf("%w; unset %s, and run: %s", unfit, pathVariable, Remedy)
	case unfit != nil:
		return nil, fmt.Errorf("%w; run: %s", unfit, Remedy)
	case Chosen():
		return nil, fmt.Errorf("%w at %s=%s; unset that, and run: %s", ErrMissing, pathVariable, os.Getenv(pathVariable), Remedy)
	}
	return nil, fmt.Errorf("%w; run: %s", ErrMissing, Remedy)
}

// candidates are files in order of preference, and last the bare names that the system's loader looks up.
func candidates() (paths []string) {
	names := []string{"libhighs.so.1", "libhighs.so"}
	if runtime.GOOS == "darwin" {
		names = []string{"libhighs.1.dylib", "libhighs.dylib"}
	}
	under := func(dir string) {
		if dir, err := filepath.Abs(dir); err == nil {
			for _, name := range names {
				paths = append(paths, filepath.Join(dir, name), filepath.Join(dir, "lib", name))
			}
		}
	}
	if Chosen() {
		file, _ := filepath.Abs(os.Getenv(pathVariable))
		under(file)
		return append(paths, file)
	}
	if binary, err := os.Executable(); err == nil {
		if binary, err = filepath.EvalSymlinks(binary); err == nil {
			under(filepath.Dir(binary))
		}
	}
	for _, dir := range []string{Home(), os.Getenv("CONDA_PREFIX"), os.Getenv("HOMEBREW_PREFIX"), "/opt/homebrew", "/home/linuxbrew/.linuxbrew", "/usr/local"} {
		if dir != "" {
			under(dir)
		}
	}
	return append(paths, names...)
}

// Home is the folder of the user's cache that Install fills, or "" if there is no cache.
func Home() string {
	base, err := os.UserCacheDir()
	if err != nil {
		return ""
	}
	return filepath.Join(base, "chancery", "engine")
}
