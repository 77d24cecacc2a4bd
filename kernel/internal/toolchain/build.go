package toolchain

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/zeebo/xxh3"
)

// compile writes name.a in dir, and adds it to the import configuration there.
func (t *Toolchain) compile(ctx context.Context, dir, path, source string) (archive string, err error) {
	config, file := filepath.Join(dir, "importcfg"), filepath.Join(dir, path+".go")
	archive = filepath.Join(dir, path+".a")
	known, missing := os.ReadFile(config)
	if missing != nil {
		known = []byte(t.importConfig())
	}
	if err := os.WriteFile(config, fmt.Appendf(known, "packagefile %s=%s\n", path, archive), 0o666); err != nil {
		return "", err
	}
	if err := os.WriteFile(file, []byte(source), 0o666); err != nil {
		return "", err
	}
	_, err = t.run(ctx, nil, filepath.Join(t.toolDir, "compile"), "-p", path, "-dynlink", "-complete", "-pack", "-dwarf=false", "-trimpath", dir, "-importcfg", config, "-o", archive, file)
	return archive, err
}

func (t *Toolchain) link(ctx context.Context, dir, archive, output, external string, flags ...string) error {
	if _, err := exec.LookPath("ld.gold"); err == nil {
		external += " -fuse-ld=gold"
	}
	_, err := t.run(ctx, nil, filepath.Join(t.toolDir, "link"), append(flags, "-s", "-w", "-importcfg", filepath.Join(dir, "importcfg"), "-extldflags", external, "-o", output, archive)...)
	return err
}

func blankImports(paths []string) (lines string) {
	for _, path := range paths {
		lines += fmt.Sprintf("import _ %q\n", path)
	}
	return lines
}

// Worker returns a program that has the packages linked in, and calls Main of
// the first. One that was built into keep from the same archives is used again;
// otherwise it is built into dir.
func (t *Toolchain) Worker(ctx context.Context, packages []string, keep, dir string) (string, error) {
	name := fmt.Sprintf("worker-%016x", xxh3.HashString(t.importConfig()))
	if _, err := os.Stat(filepath.Join(keep, name)); err == nil {
		return filepath.Join(keep, name), nil
	}
	work, err := os.MkdirTemp(t.scratch, "worker")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(work)
	archive, err := t.compile(ctx, work, "main", fmt.Sprintf("package main\nimport worker %q\n%sfunc main() { worker.Main() }\n", packages[0], blankImports(packages[1:])))
	if err != nil {
		return "", err
	}
	return filepath.Join(dir, name), t.link(ctx, work, archive, filepath.Join(dir, name), "", "-buildmode=pie", "-linkmode=external")
}

// A Plugin is a package to load into the worker.
type Plugin struct {
	Path, Source  string
	Imports       []string
	VersionScript string
	CompileOnly   bool
}

// Build builds the plugin in dir, whose name must be new to the worker, and returns its file.
func (t *Toolchain) Build(ctx context.Context, dir string, p Plugin) (string, error) {
	if _, err := t.compile(ctx, dir, p.Path, p.Source); err != nil || p.CompileOnly {
		return "", err
	}
	// The runtime tells plugins apart by their outermost package.
	name, script := strings.ReplaceAll(filepath.Base(dir), ".", "_"), filepath.Join(dir, "symbols")
	archive, err := t.compile(ctx, dir, name, "package main\n"+blankImports(append(p.Imports, p.Path)))
	if err == nil {
		err = os.WriteFile(script, []byte(p.VersionScript), 0o666)
	}
	if err != nil {
		return "", err
	}
	plugin := filepath.Join(dir, name+".so")
	return plugin, t.link(ctx, dir, archive, plugin, fmt.Sprintf(`"-Wl,--version-script=%s"`, script), "-buildmode=plugin", "-pluginpath", name)
}
