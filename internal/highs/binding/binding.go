// Package binding loads HiGHS without cgo. Importing it sets the hooks of package highs.
package binding

import (
	"debug/elf"
	"errors"
	"fmt"
	"path/filepath"
	"reflect"
	"runtime"
	"strings"
	"sync"

	"github.com/ebitengine/purego"

	"github.com/chancery-opt/chancery/internal/highs"
)

func init() {
	highs.Bind = bind
	highs.Callback = sync.OnceValue(func() uintptr {
		// user_interrupt is the first field of HighsCallbackDataIn.
		return purego.NewCallback(func(_, _, _ uintptr, interrupt *int32, data uintptr) {
			if *interrupt = 0; highs.Interrupted(data) {
				*interrupt = 1
			}
		})
	})
}

func bind(path string) (*highs.Library, error) {
	// The loader would crash on a file that is cut short.
	if runtime.GOOS == "linux" && filepath.IsAbs(path) {
		file, err := elf.Open(path)
		if err != nil {
			return nil, errors.New("it is not a whole shared library")
		}
		file.Close()
	}
	handle, err := purego.Dlopen(path, purego.RTLD_NOW|purego.RTLD_LOCAL)
	if err != nil && !filepath.IsAbs(path) {
		return nil, highs.ErrMissing
	} else if err != nil {
		return nil, err
	}
	link := func(function any, name string) error {
		address, err := purego.Dlsym(handle, "Highs_"+name)
		if err != nil {
			return fmt.Errorf("it lacks the function Highs_%s, so it is not HiGHS 1.%d or a later 1.x", name, highs.OldestMinor)
		}
		purego.RegisterFunc(function, address)
		return nil
	}
	var numbers [4]int32
	for i, name := range []string{"versionMajor", "versionMinor", "versionPatch", "getSizeofHighsInt"} {
		var number func(uintptr) int32
		if err := link(&number, name); err != nil {
			return nil, err
		}
		numbers[i] = number(0)
	}
	l := &highs.Library{Path: path, Version: fmt.Sprintf("%d.%d.%d", numbers[0], numbers[1], numbers[2])}
	if numbers[0] != 1 || numbers[1] < highs.OldestMinor {
		return nil, fmt.Errorf("it is HiGHS %s, and Chancery needs 1.%d or a later 1.x", l.Version, highs.OldestMinor)
	} else if numbers[3] != 4 {
		return nil, fmt.Errorf("it was built with %d-bit integers, and Chancery needs the usual 32", 8*numbers[3])
	}
	for field, function := range reflect.ValueOf(&l.API).Elem().Fields() {
		if err := link(function.Addr().Interface(), strings.ToLower(field.Name[:1])+field.Name[1:]); err != nil {
			return nil, err
		}
	}
	return l, nil
}
