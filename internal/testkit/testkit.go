// Package testkit has what the tests of several packages share.
package testkit

import (
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/internal/vec"
)

// A Reporter is a test, or a case of a property test.
type Reporter interface {
	Helper()
	Fatalf(format string, args ...any)
}

// Must returns the value of a call that cannot fail in a test.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Refused checks that there is an error, and that it has all the words.
func Refused(t Reporter, err error, words ...string) {
	t.Helper()
	for _, word := range append(words, "") {
		if err == nil || !strings.Contains(err.Error(), word) {
			t.Fatalf("want an error that says %q, got: %v", words, err)
		}
	}
}

// Near checks a value against a reference.
func Near(t Reporter, name string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Fatalf("%s is %v, want %v ± %v", name, got, want, tolerance)
	}
}

// Shared returns the path of public data beside the project, or skips the test.
func Shared(t testing.TB, name string) string {
	dir, _ := os.Getwd()
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			break
		}
	}
	path := filepath.Join(dir, "..", "shared", "data", name)
	if _, err := os.Stat(path); err != nil {
		t.Skipf("the public data ../shared/data/%s is absent", name)
	}
	return path
}

// File writes a file into a folder of the test's own.
func File(t testing.TB, name, content string) string {
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o666); err != nil {
		t.Fatal(err)
	}
	return path
}

// SameAtAllLevels checks that the vector kernels give the bits of their Go twins. Any NaN equals any other.
func SameAtAllLevels(t Reporter, compute func() []float64) {
	t.Helper()
	defer func(level vec.Level) { vec.Active = level }(vec.Active)
	var want []float64
	for _, vec.Active = range vec.Levels() {
		got := compute()
		if vec.Active == vec.Plain {
			want = slices.Clone(got)
		}
		if len(got) != len(want) {
			t.Fatalf("%v gives %d values, and Go %d", vec.Active, len(got), len(want))
		}
		for i := range got {
			if math.Float64bits(got[i]) != math.Float64bits(want[i]) && !(math.IsNaN(got[i]) && math.IsNaN(want[i])) {
				t.Fatalf("value %d is %v in %v, and %v in Go", i, got[i], vec.Active, want[i])
			}
		}
	}
}

// AtAllLevels benchmarks a kernel beside its Go twin.
func AtAllLevels(b *testing.B, name string, kernel func()) {
	defer func(level vec.Level) { vec.Active = level }(vec.Active)
	for _, vec.Active = range vec.Levels() {
		b.Run(name+"/"+vec.Active.String(), func(b *testing.B) {
			for b.Loop() {
				kernel()
			}
		})
	}
}
