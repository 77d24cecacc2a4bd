package toolchain

import (
	"context"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/mod/module"
)

// Load builds the packages, and fetches their modules if need be. A package that
// is loaded already can never change, so an import that would change one is refused.
func (t *Toolchain) Load(ctx context.Context, paths ...string) error {
	paths = slices.DeleteFunc(slices.Clone(paths), func(path string) bool { return path == "unsafe" || t.archives[path] != "" })
	if len(paths) == 0 {
		return nil
	}
	for _, path := range paths {
		if path == "C" || module.CheckImportPath(path) != nil || strings.Contains(path, "...") || slices.Contains([]string{"all", "std", "cmd", "tool", "work"}, path) {
			return fmt.Errorf("%q cannot be imported in a cell", path)
		}
	}
	return t.keepingModule(func() error {
		const format = `{{if .Export}}{{.ImportPath}}={{.Export}}{{end}}`
		listing, err := t.run(ctx, t.Log, t.goCommand, append([]string{"list", t.modfile(), "-v", "-export", "-deps", "-trimpath", "-buildmode=plugin", "-gcflags=all=-dwarf=false", "-tags=chancery_cell", "-f", format, "--"}, paths...)...)
		if err != nil {
			return err
		}
		found := map[string]string{}
		for line := range strings.Lines(listing) {
			path, archive, _ := strings.Cut(strings.TrimSpace(line), "=")
			if found[path] = archive; t.archives[path] != "" && t.archives[path] != archive {
				return fmt.Errorf("this import would change the package %s, which is loaded already: restart the kernel to use its new code", path)
			}
		}
		maps.Copy(t.archives, found)
		return nil
	})
}

// keepingModule undoes a failed change's edits to go.mod.
func (t *Toolchain) keepingModule(change func() error) error {
	path := filepath.Join(t.scratch, "go.mod")
	before, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	if err = change(); err != nil {
		_ = os.WriteFile(path, before, 0o666)
	}
	return err
}

// Pin holds the modules of the loaded packages at their versions, whatever later imports require.
func (t *Toolchain) Pin(ctx context.Context, roots []string) error {
	const format = `{{with .Module}}{{if and .Version (not .Replace)}}-replace={{.Path}}={{.Path}}@{{.Version}}{{end}}{{end}}`
	listing, err := t.run(ctx, nil, t.goCommand, append([]string{"list", t.modfile(), "-deps", "-f", format}, roots...)...)
	if edits := slices.Compact(slices.Sorted(strings.FieldsSeq(listing))); err == nil && len(edits) > 0 {
		_, err = t.run(ctx, nil, t.goCommand, append([]string{"mod", "edit", t.modfile()}, edits...)...)
	}
	return err
}

// Get requires a version of a module, given as path@version.
func (t *Toolchain) Get(ctx context.Context, target string) error {
	return t.keepingModule(func() error {
		_, err := t.run(ctx, t.Log, t.goCommand, "get", t.modfile(), "--", target)
		return err
	})
}

// Replace takes a module from a folder.
func (t *Toolchain) Replace(ctx context.Context, path, dir string) error {
	_, major, _ := module.SplitPathVersion(path)
	version := module.ZeroPseudoVersion(module.PathMajorPrefix(major))
	_, err := t.run(ctx, nil, t.goCommand, "mod", "edit", t.modfile(), "-require="+path+"@"+version, "-replace="+path+"="+dir)
	return err
}

// Importer reads the types of loaded packages.
func (t *Toolchain) Importer() types.Importer {
	return importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		if t.archives[path] == "" {
			return nil, fmt.Errorf("the package %s has not been imported", path)
		}
		return os.Open(t.archives[path])
	})
}

func (t *Toolchain) importConfig() string {
	var lines strings.Builder
	for _, path := range slices.Sorted(maps.Keys(t.archives)) {
		if path != "" {
			fmt.Fprintf(&lines, "packagefile %s=%s\n", path, t.archives[path])
		}
	}
	return lines.String()
}
