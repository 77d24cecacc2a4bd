// Package data carries the default gas network and the examples into the binary.
package data

import (
	"bytes"
	"embed"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/atomicfile"
	"github.com/chancery-opt/chancery/internal/suggest"
)

// Files holds the example problems with their tables, the network gas12.csv, and the data files of the manual. All are synthetic.
//
//go:embed *.csv *.toml
var Files embed.FS

// Path copies an example, with its tables, into the user's cache folder, and returns its path there.
// A copy from another release is renewed. One that has been edited stays, and standard error says so.
func Path(name string) (string, error) {
	names, err := withTables(name)
	if err != nil {
		return "", err
	}
	base, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	folder := filepath.Join(base, "chancery", "examples")
	for _, own := range names {
		if err := renew(folder, own); err != nil {
			return "", err
		}
	}
	return filepath.Join(folder, name), nil
}

// renew tells an edit from another release's file by a second copy, of what it wrote last.
func renew(folder, name string) error {
	path, original := filepath.Join(folder, name), filepath.Join(folder, ".originals", name)
	text, _ := Files.ReadFile(name)
	present, absent := os.ReadFile(path)
	written, _ := os.ReadFile(original)
	isCurrent := bytes.Equal(present, text)
	if absent == nil && !isCurrent && (written == nil || !bytes.Equal(present, written)) {
		fmt.Fprintf(os.Stderr, "Kept your %s, which differs from the example. Delete it to get the example back.\n", path)
		return nil
	}
	if !isCurrent {
		if err := atomicfile.WriteBytes(path, text); err != nil {
			return err
		}
	}
	if bytes.Equal(written, text) {
		return nil
	}
	return atomicfile.WriteBytes(original, text)
}

// Copy puts an example and its tables into a folder, where they are not yet, and returns its path there.
func Copy(name, folder string) (string, error) {
	names, err := withTables(name)
	if err != nil {
		return "", err
	}
	for _, own := range names {
		path := filepath.Join(folder, own)
		if _, err := os.Lstat(path); err == nil {
			continue
		}
		text, _ := Files.ReadFile(own)
		if err := atomicfile.WriteBytes(path, text); err != nil {
			return "", err
		}
	}
	return filepath.Join(folder, name), nil
}

func withTables(name string) ([]string, error) {
	all, _ := fs.Glob(Files, "*")
	if !slices.Contains(all, name) {
		return nil, fmt.Errorf("there is no example %q%s", name, suggest.OrList(name, all))
	}
	prefix := strings.TrimSuffix(name, ".toml") + "-"
	return slices.DeleteFunc(all, func(own string) bool { return own != name && !strings.HasPrefix(own, prefix) }), nil
}
