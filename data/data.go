// Package data carries the default gas network and the examples into the binary.
package data

import (
	"bytes"
	"embed"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/chancery-opt/chancery/internal/atomicfile"
	"github.com/chancery-opt/chancery/internal/suggest"
)

// Files holds the example problems with their tables, the network gas12.csv, and the data files of the manual. All are synthetic.
//
//go:embed *.csv *.toml
var Files embed.FS

// Path copies an example, with its tables, into the user's cache folder, and returns its path there.
func Path(name string) (string, error) {
	all, _ := fs.Glob(Files, "*")
	if _, err := Files.ReadFile(name); err != nil {
		return "", fmt.Errorf("there is no example %q%s", name, suggest.OrList(name, all))
	}
	base, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	folder := filepath.Join(base, "chancery", "examples")
	for _, own := range all {
		text, _ := Files.ReadFile(own)
		if own != name && !strings.HasPrefix(own, strings.TrimSuffix(name, ".toml")+"-") {
			continue
		} else if old, _ := os.ReadFile(filepath.Join(folder, own)); bytes.Equal(old, text) {
			continue
		} else if err := atomicfile.WriteBytes(filepath.Join(folder, own), text); err != nil {
			return "", err
		}
	}
	return filepath.Join(folder, name), nil
}
