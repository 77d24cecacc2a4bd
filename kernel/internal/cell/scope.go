package cell

import (
	"fmt"
	"go/types"
	"maps"
	"regexp"
	"slices"
	"strings"
)

const (
	// Package is the import path of every cell.
	Package = "notebook"
	// VersionScript tells the linker which symbols cells share.
	VersionScript = `{ global: notebook._v*; local: notebook.*; go?link.pkghash*.notebook; };`

	hooksPath   = "github.com/chancery-opt/chancery/kernel/internal/hooks"
	displayPath = "github.com/chancery-opt/chancery/kernel/display"
)

// Implicit lists the packages that cells use without importing them.
var Implicit = []string{hooksPath, displayPath}

type kind byte

// The kinds, as they start unique names.
const (
	variable  kind = 'v'
	function  kind = 'f'
	constant  kind = 'c'
	typeName  kind = 't'
	localType kind = 'l'
	imported  kind = 'p'
)

// An entity is something declared. It outlives its name, if older code refers to it.
type entity struct {
	id   int
	kind kind
	name string
	path string // of an import
	// shape is a variable's or function's type, or the source of a type or
	// constant. A new declaration of the same shape is the same entity.
	shape string
	// shared says that a function or a pointer may reach a variable.
	shared bool
}

func (e *entity) unique() string { return fmt.Sprintf("_%c%d_%s", e.kind, e.id, e.name) }

// Two letters that have no width spell the versions of a type.
const zero, one = "\u1160", "\u115f"

func invisible(n int) string {
	if n == 0 {
		return ""
	}
	return strings.NewReplacer("0", zero, "1", one).Replace(fmt.Sprintf("%b", n))
}

var generatedName = regexp.MustCompile(`\b(?:notebook\.)?_[vfctp]\d+_`)

// Visible removes the suffixes of types from output.
func Visible(text string) string { return strings.NewReplacer(zero, "", one, "").Replace(text) }

// Readable restores the user's names in a message about generated code.
func Readable(message string) string { return generatedName.ReplaceAllString(Visible(message), "") }

// A text is source code whose references are filled in when it is written.
type text struct{ pieces []piece }

type piece struct {
	literal string
	ref     *entity
}

func (t *text) add(parts ...any) *text {
	for _, part := range parts {
		switch part := part.(type) {
		case string:
			t.pieces = append(t.pieces, piece{literal: part})
		case *entity:
			t.pieces = append(t.pieces, piece{ref: part})
		case *text:
			t.pieces = append(t.pieces, part.pieces...)
		}
	}
	return t
}

func textOf(parts ...any) *text { return new(text).add(parts...) }

func (t *text) render(name func(*entity) string) string {
	var b strings.Builder
	for _, p := range t.pieces {
		if b.WriteString(p.literal); p.ref != nil {
			b.WriteString(name(p.ref))
		}
	}
	return b.String()
}

var lineDirective = regexp.MustCompile(`/\*line [^*]*\*/`)

// key is the same for the same code, wherever it was written.
func (t *text) key() string { return lineDirective.ReplaceAllString(t.render((*entity).unique), "") }

// A Scope is what a notebook's cells have declared so far.
type Scope struct {
	bindings
	importer types.Importer
	packages map[string]*entity // by path
	versions map[string][]string
	entities int
}

// bindings are copied for each cell, so that one that fails changes nothing.
type bindings struct {
	visible map[string]*entity
	decls   map[*entity]*text
	methods map[method]*text
	dotted  []*entity
}

type method struct {
	receiver *entity
	name     string
}

func (b bindings) clone() bindings {
	return bindings{maps.Clone(b.visible), maps.Clone(b.decls), maps.Clone(b.methods), slices.Clone(b.dotted)}
}

// NewScope knows display and Display.
func NewScope(importer types.Importer) *Scope {
	s := &Scope{importer: importer, packages: map[string]*entity{}, versions: map[string][]string{}}
	s.bindings = bindings{visible: map[string]*entity{}, decls: map[*entity]*text{}, methods: map[method]*text{}}
	display, show := s.packageOf(displayPath), s.newEntity(function, "Display")
	s.visible["display"], s.visible["Display"] = display, show
	s.decls[show] = textOf("func ", show, "(data ", display, ".Data) error { return ", display, ".Display(data) }")
	return s
}

func (s *Scope) newEntity(k kind, name string) *entity {
	s.entities++
	return &entity{id: s.entities, kind: k, name: name}
}

func (s *Scope) packageOf(path string) *entity {
	if s.packages[path] == nil {
		name := strings.Map(func(r rune) rune {
			if r >= 'a' && r <= 'z' || r >= '0' && r <= '9' {
				return r
			}
			return '_'
		}, path[strings.LastIndexByte(path, '/')+1:])
		s.packages[path] = s.newEntity(imported, name)
		s.packages[path].path = path
	}
	return s.packages[path]
}

// Forget drops the variables, as when their process has died, and returns their names.
func (s *Scope) Forget() (names []string) {
	for name, e := range s.visible {
		if e.kind == variable {
			names = append(names, name)
			delete(s.visible, name)
		}
	}
	return slices.Sorted(slices.Values(names))
}

// closure returns the declarations and imports that the roots need, in a fixed order.
func (b bindings) closure(roots *text) (decls []*text, packages []*entity) {
	seen, written := map[*entity]bool{}, map[*text]bool{}
	var visit func(t *text)
	include := func(t *text) {
		if t != nil && !written[t] {
			written[t], decls = true, append(decls, t)
			visit(t)
		}
	}
	visit = func(t *text) {
		for _, p := range t.pieces {
			if p.ref == nil || seen[p.ref] {
				continue
			}
			if seen[p.ref] = true; p.ref.kind == imported {
				packages = append(packages, p.ref)
			}
			include(b.decls[p.ref])
			for _, name := range b.methodNames(p.ref) {
				include(b.methods[method{p.ref, name}])
			}
		}
	}
	visit(roots)
	return decls, packages
}

func (b bindings) methodNames(e *entity) (names []string) {
	for m := range b.methods {
		if m.receiver == e {
			names = append(names, m.name)
		}
	}
	return slices.Sorted(slices.Values(names))
}

// file writes a source file of all that the roots need.
func (b bindings) file(roots *text, name func(*entity) string) (source string, paths []string) {
	decls, packages := b.closure(roots)
	var out strings.Builder
	out.WriteString("package main\n")
	for _, p := range packages {
		fmt.Fprintf(&out, "import %s %q\n", p.unique(), p.path)
		paths = append(paths, p.path)
	}
	for _, decl := range decls {
		out.WriteString(decl.render(name) + "\n")
	}
	return out.String(), paths
}

// symbols returns the names for a package that is to be compiled. A type's
// descriptor holds its methods, so all that they reach is part of its meaning.
func (s *Scope) symbols(b bindings) func(*entity) string {
	names := map[*entity]string{}
	return func(e *entity) string {
		if e.kind == localType {
			return e.name + zero + invisible(e.id)
		} else if e.kind != typeName {
			return e.unique()
		}
		if names[e] == "" {
			decls, _ := b.closure(textOf(e))
			meaning := ""
			for _, decl := range decls {
				meaning += decl.key()
			}
			if s.versions[e.name] == nil && types.Universe.Lookup(e.name) != nil {
				s.versions[e.name] = []string{"predeclared"}
			}
			if !slices.Contains(s.versions[e.name], meaning) {
				s.versions[e.name] = append(s.versions[e.name], meaning)
			}
			names[e] = e.name + invisible(slices.Index(s.versions[e.name], meaning))
		}
		return names[e]
	}
}
