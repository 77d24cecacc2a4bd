package cell

import (
	"cmp"
	"fmt"
	"go/types"
	"maps"
	"slices"
	"strings"
)

const (
	// Package is the import path of every cell.
	Package = "notebook"
	// VersionScript tells the linker which symbols cells share.
	VersionScript = `{ global: notebook._v*; local: notebook.*; go?link.pkghash*.notebook; };`

	chanceryPath = "github.com/chancery-opt/chancery"
	hooksPath    = chanceryPath + "/kernel/internal/hooks"
	displayPath  = chanceryPath + "/kernel/display"
)

// Implicit lists the packages that cells use without importing them.
var Implicit = []string{hooksPath, displayPath, chanceryPath}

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
	// shape is a variable's or function's type, or the source of a type, a constant or
	// a function that has no forwarder. A new declaration of the same shape is the same entity.
	shape string
	// shared says that a function or a pointer may reach a variable.
	shared bool
	// holdsCode says that a variable may hold a function or an interface.
	holdsCode bool
	// concrete says that a type is no alias, no interface and not generic.
	concrete bool
	receiver *entity // of a method

	// These are generated, and have their declarations with them. A flag is true while
	// its entity is valid. A forwarder calls the body that the entry holds.
	flag, forwarder, entry *entity
	generated              *text
	of                     *entity
	body                   *text // is the function as a value, for its entry
}

func (e *entity) unique() string { return fmt.Sprintf("_%c%d_%s", e.kind, e.id, e.name) }

// title is what a user calls the entity.
func (e *entity) title() string {
	if e.receiver != nil {
		return e.receiver.name + "." + e.name
	}
	return e.name
}

func byID(a, b *entity) int { return cmp.Compare(a.id, b.id) }

// A Scope is what a notebook's cells have declared so far.
type Scope struct {
	bindings
	loaded   loaded
	importer types.Importer
	packages map[string]*entity // by path
	versions map[string][]string
	entities int
	reported map[string]bool // the notes on what is stale that still hold
}

// bindings are copied for each cell, so that one that fails changes nothing.
type bindings struct {
	visible map[string]*entity
	decls   map[*entity]*text
	methods map[method]*entity
	dotted  []*entity
	written []*declaration
	// holders has, for a variable, what the lasting code that it may hold fails without.
	holders map[*entity][]*entity
}

type method struct {
	receiver *entity
	name     string
}

func (b bindings) clone() bindings {
	return bindings{maps.Clone(b.visible), maps.Clone(b.decls), maps.Clone(b.methods), slices.Clone(b.dotted), slices.Clone(b.written), maps.Clone(b.holders)}
}

// valid reports whether an entity is still what its name means.
func (b bindings) valid(e *entity) bool {
	if e.receiver != nil {
		return b.valid(e.receiver) && b.methods[method{e.receiver, e.name}] == e
	}
	return b.visible[e.name] == e
}

// NewScope knows chancery, display and Display.
func NewScope(importer types.Importer) *Scope {
	s := &Scope{importer: importer, packages: map[string]*entity{}, versions: map[string][]string{}, loaded: newLoaded()}
	s.bindings = bindings{visible: map[string]*entity{}, decls: map[*entity]*text{}, methods: map[method]*entity{}, holders: map[*entity][]*entity{}}
	display, show := s.packageOf(displayPath), s.newEntity(function, "Display")
	s.visible["chancery"], s.visible["display"], s.visible["Display"] = s.packageOf(chanceryPath), display, show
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

func (s *Scope) hooks() *entity { return s.packageOf(hooksPath) }

// Forget drops the variables, as when their process has died, and returns their names.
func (s *Scope) Forget() (names []string) {
	for name, e := range s.visible {
		if e.kind == variable {
			names = append(names, name)
			delete(s.visible, name)
		}
	}
	s.loaded = newLoaded()
	return slices.Sorted(slices.Values(names))
}

// closure returns the declarations that the roots need, and the entities in them, in a fixed order.
func (b bindings) closure(roots *text) (decls []*text, entities []*entity) {
	seen, written := map[*entity]bool{}, map[*text]bool{}
	var visit func(e *entity)
	visitAll := func(t *text) {
		for _, p := range t.pieces {
			visit(p.ref)
		}
	}
	visit = func(e *entity) {
		if e == nil || seen[e] {
			return
		}
		seen[e], entities = true, append(entities, e)
		if t := cmp.Or(b.decls[e], e.generated); t != nil && !written[t] {
			written[t], decls = true, append(decls, t)
			visitAll(t)
		}
		if e.kind == typeName {
			for _, m := range b.methodsOf(e) {
				visit(cmp.Or(m.forwarder, m))
			}
		}
	}
	visitAll(roots)
	return decls, entities
}

func (b bindings) methodsOf(e *entity) (methods []*entity) {
	for m, own := range b.methods {
		if m.receiver == e {
			methods = append(methods, own)
		}
	}
	return slices.SortedFunc(slices.Values(methods), byID)
}

// meaning is the same for an entity as long as all that it reaches is.
func (b bindings) meaning(e *entity, spell func(*text) string) string {
	var all strings.Builder
	decls, _ := b.closure(textOf(e))
	for _, decl := range decls {
		all.WriteString(spell(decl))
	}
	return all.String()
}

// file writes a source file of all that the roots need.
func (b bindings) file(roots *text, name func(*entity) string) (source string, paths []string) {
	decls, entities := b.closure(roots)
	var out strings.Builder
	out.WriteString("package main\n")
	for _, p := range entities {
		if p.kind == imported {
			fmt.Fprintf(&out, "import %s %q\n", p.unique(), p.path)
			paths = append(paths, p.path)
		}
	}
	for _, decl := range decls {
		out.WriteString(decl.render(name) + "\n")
	}
	return out.String(), paths
}

// symbols returns the names for a package that is to be compiled.
func (s *Scope) symbols(b bindings) func(*entity) string {
	names := map[*entity]string{}
	return func(e *entity) string {
		if e.kind == localType {
			return e.name + suffix(fmt.Sprint("l", e.id))
		} else if e.kind != typeName {
			return e.unique()
		}
		if names[e] == "" {
			meaning := b.meaning(e, (*text).key)
			if s.versions[e.name] == nil && (types.Universe.Lookup(e.name) != nil || e.name == "main" || e.name == "init" || e.name[0] == '_') {
				s.versions[e.name] = []string{"reserved"}
			}
			if !slices.Contains(s.versions[e.name], meaning) {
				s.versions[e.name] = append(s.versions[e.name], meaning)
			}
			if names[e] = e.name; s.versions[e.name][0] != meaning {
				names[e] += suffix(slices.Index(s.versions[e.name], meaning))
			}
		}
		return names[e]
	}
}
