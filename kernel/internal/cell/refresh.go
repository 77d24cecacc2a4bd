package cell

import (
	"cmp"
	"errors"
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// A declaration is the source of a function, a type or some constants, kept to be checked again.
type declaration struct {
	place    token.Position
	code     string // with unique names for packages, whose own may be taken later
	entities []*entity
	uses     []*entity
	header   *text // of a function
	// stale says why the function's body has been replaced by a failure.
	stale string
}

// record keeps the source of one of the cell's declarations.
func (c *check) record(keyword string, node ast.Node, entities []*entity, header *text) {
	at := c.offset(node.Pos())
	d := &declaration{place: c.place(at), code: keyword, entities: entities, header: header}
	d.place.Column = max(d.place.Column-len(keyword), 1)
	for part := range ast.Preorder(node) {
		name, ok := part.(*ast.Ident)
		if !ok {
			continue
		}
		switch e := c.entityOf(c.Uses[name]); {
		case e == nil || e.kind == localType:
		case e.kind == imported:
			d.code, at = d.code+c.code[at:c.offset(name.Pos())]+e.unique(), c.offset(name.End())
		case !slices.Contains(d.uses, e):
			d.uses = append(d.uses, e)
		}
	}
	d.code += c.code[at:c.offset(node.End())]
	c.next.written = append(slices.DeleteFunc(c.next.written, func(old *declaration) bool { return slices.Equal(old.entities, entities) }), d)
}

// missing returns the first thing that a declaration uses and that has been replaced or lost.
func (b bindings) missing(d *declaration) *entity {
	if at := slices.IndexFunc(d.uses, func(e *entity) bool { return !b.valid(e) }); at >= 0 {
		return d.uses[at]
	}
	return nil
}

// A refresh finds the earlier declarations that are to be translated again with a cell.
type refresh struct {
	carried []*declaration
	failed  map[*declaration]string
}

// translate repeats the translation until it has carried all that it can.
func (r *refresh) translate(s *Scope, label, code string) (*Unit, error) {
	if _, err := parse(label, code, nil); err != nil {
		return nil, err
	}
	for {
		t, err := s.begin(label, code, r)
		var u *Unit
		if err == nil {
			u, err = t.translate()
		}
		if faults := (Error{}); errors.As(err, &faults) && t.source != nil && r.drop(t.source, faults) || err == errMoreCarried {
			continue
		}
		return u, err
	}
}

var errMoreCarried = errors.New("more declarations are carried")

// drop gives up the declarations that have faults, and reports whether there were any.
func (r *refresh) drop(s *source, faults Error) (dropped bool) {
	for _, fault := range faults {
		if d := s.carriedAt(fault.Offset); d != nil && r.failed[d] == "" {
			r.failed[d], dropped = fault.Message, true
		}
	}
	r.carried = slices.DeleteFunc(r.carried, func(d *declaration) bool { return r.failed[d] != "" })
	return dropped
}

// carry adds the declarations that miss something that matters, and returns errMoreCarried if there are any.
func (t *translation) carry(matters func(d *declaration, missing *entity) bool) (err error) {
	for _, d := range t.next.written {
		e := d.entities[0]
		current := slices.ContainsFunc(d.entities, t.next.valid) ||
			e.receiver != nil && t.next.methods[method{e.receiver, e.name}] == e && t.carries(e.receiver) && !t.declares(e)
		if current && t.refresh.failed[d] == "" && !slices.Contains(t.refresh.carried, d) &&
			slices.ContainsFunc(d.uses, func(e *entity) bool { return !t.next.valid(e) && matters(d, e) }) {
			t.refresh.carried, err = append(t.refresh.carried, d), errMoreCarried
		}
	}
	return err
}

// carries reports whether an entity is declared again only because something that it uses is.
func (t *translation) carries(e *entity) bool {
	return slices.ContainsFunc(t.refresh.carried, func(d *declaration) bool { return slices.Contains(d.entities, e) })
}

// declares reports whether the cell has a method of the same names.
func (t *translation) declares(m *entity) bool {
	return slices.ContainsFunc(t.funcs, func(decl *ast.FuncDecl) bool {
		return decl.Recv != nil && t.methodOf(decl) == method{t.next.visible[m.receiver.name], m.name}
	})
}

// retire takes away the types and constants that no longer compile.
func (t *translation) retire() {
	for d := range t.refresh.failed {
		for _, e := range d.entities {
			if e.kind != function && t.next.valid(e) {
				delete(t.next.visible, e.name)
			}
		}
	}
}

// failStale replaces the bodies of functions that no longer compile, and forgets the sources that nothing can reach.
func (t *translation) failStale() {
	var kept []*declaration
	for _, d := range t.next.written {
		e := d.entities[0]
		attached := e.receiver != nil && t.next.methods[method{e.receiver, e.name}] == e
		if missing := t.next.missing(d); d.header != nil && missing != nil && (t.refresh.failed[d] != "" || attached && !t.next.valid(e)) {
			failed := *d
			failed.stale = fmt.Sprintf("%s (%s) uses %s", e.title(), d.place.Filename, t.next.fate(missing))
			t.next.decls[e] = textOf(d.header, " { for { ", t.scope.hooks(), ".Stale("+strconv.Quote(failed.stale+". Run its cell again, once that is mended.")+") } }")
			d = &failed
		}
		if slices.ContainsFunc(d.entities, t.next.valid) {
			kept = append(kept, d)
		}
	}
	t.next.written = kept
}

// fate says what has become of an entity that is not valid.
func (b bindings) fate(e *entity) string {
	if e.receiver == nil && b.visible[e.name] == nil {
		return e.name + ", which is lost"
	} else if e.receiver != nil && !b.valid(e.receiver) {
		return b.fate(e.receiver)
	}
	return "an earlier " + e.title()
}

// Stale names what has become stale since it was last called: what cannot see a new declaration, and so fails when it is used.
func (s *Scope) Stale() (notes []string) {
	b, r := s.bindings, &refresh{failed: map[*declaration]string{}}
	if slices.ContainsFunc(b.written, func(d *declaration) bool { return b.missing(d) != nil }) {
		if u, err := r.translate(s, "", ""); err == nil {
			b = u.next
		}
	}
	failing := b.failing()
	all := slices.Collect(maps.Values(failing))
	for e, guarded := range b.holders {
		if at := slices.IndexFunc(guarded, func(g *entity) bool { return !b.valid(g) || failing[g] != "" }); at >= 0 && b.valid(e) {
			if failing[guarded[at]] != "" {
				all = append(all, fmt.Sprintf("%s holds code that calls %s", e.name, guarded[at].title()))
			} else {
				all = append(all, fmt.Sprintf("%s holds code that uses %s", e.name, b.fate(guarded[at])))
			}
		}
	}
	for _, e := range b.visible {
		for i := 0; e.kind == variable && i < len(b.decls[e].pieces); i++ {
			if typ := b.decls[e].pieces[i].ref; typ != nil && typ.kind == typeName && !b.valid(typ) {
				all = append(all, fmt.Sprintf("%s holds %s", e.name, b.fate(typ)))
			}
		}
	}
	reported := map[string]bool{}
	for _, note := range slices.Compact(slices.Sorted(slices.Values(all))) {
		if reported[note] = true; !s.reported[note] {
			notes = append(notes, note)
		}
	}
	s.reported = reported
	return notes
}

// failing says why, for each function that fails or calls one that does.
func (b bindings) failing() map[*entity]string {
	reasons := map[*entity]string{}
	for again := true; again; {
		again = false
		for _, d := range b.written {
			reason, e := d.stale, d.entities[0]
			if at := slices.IndexFunc(d.uses, func(used *entity) bool { return reasons[used] != "" }); at >= 0 {
				reason = cmp.Or(reason, fmt.Sprintf("%s (%s) calls %s", e.title(), d.place.Filename, d.uses[at].title()))
			}
			if reason != "" && reasons[e] == "" {
				reasons[e], again = reason, true
			}
		}
	}
	return reasons
}

// losses says what the cell takes away without a use of it failing later.
func (t *translation) losses() (notes []string) {
	for _, name := range slices.Sorted(maps.Keys(t.scope.visible)) {
		old, now := t.scope.visible[name], t.next.visible[name]
		if old.kind != typeName && old.kind != constant || now == old {
			continue
		}
		var lost []string
		for _, m := range t.scope.methodsOf(old) {
			if t.next.methods[method{now, m.name}] == nil {
				lost = append(lost, m.name)
			}
		}
		if now == nil {
			notes = append(notes, fmt.Sprintf("%s is stale, as it no longer compiles: declare it again.", name))
		} else if lost != nil && now.kind == typeName {
			notes = append(notes, fmt.Sprintf("The new %s lacks these methods of the earlier one: %s.", name, strings.Join(lost, ", ")))
		}
	}
	for _, decl := range t.funcs {
		if decl.Recv == nil {
			continue
		} else if m := t.methodOf(decl); t.scope.methods[m] == nil && t.scope.loaded.generic[m.receiver] {
			notes = append(notes, fmt.Sprintf("%s is generic, so the values of it that interfaces hold already will not count as a %[1]s: make them again.", m.receiver.name))
		}
	}
	return slices.Compact(notes)
}

// mayHoldCode reports whether a value of the type can reach a function or an interface.
func mayHoldCode(typ types.Type, seen map[types.Type]bool) bool {
	if seen[typ] {
		return false
	}
	seen[typ] = true
	switch t := typ.Underlying().(type) {
	case *types.Signature, *types.Interface:
		return true
	case *types.Map:
		return mayHoldCode(t.Key(), seen) || mayHoldCode(t.Elem(), seen)
	case interface{ Elem() types.Type }:
		return mayHoldCode(t.Elem(), seen)
	case *types.Struct:
		return slices.ContainsFunc(slices.Collect(t.Fields()), func(f *types.Var) bool { return mayHoldCode(f.Type(), seen) })
	}
	return false
}

// noteHolders remembers, for the variables that a statement sets, the lasting code that it can have made.
func (c *check) noteHolders(statement ast.Stmt, code *text) {
	var guarded, set []*entity
	for node := range ast.Preorder(statement) {
		if assignment, ok := node.(*ast.AssignStmt); ok {
			for _, left := range assignment.Lhs {
				for part := range ast.Preorder(left) {
					if e := c.variableOf(part); e != nil {
						set = append(set, e)
						break
					}
				}
			}
		} else if e := c.variableOf(node); e != nil && e.holdsCode {
			guarded = append(guarded, c.next.holders[e]...)
		}
	}
	decls, _ := c.next.closure(code)
	for _, decl := range append(decls, code) {
		guarded = append(guarded, decl.guarded...)
	}
	for _, name := range variablesOf(statement) {
		if e := c.declared[c.Defs[name]]; e != nil && !types.Identical(c.Defs[name].Type(), errorType) {
			set, c.next.holders[e] = append(set, e), nil
		}
	}
	for _, e := range set {
		if e.holdsCode {
			c.next.holders[e] = slices.Compact(slices.SortedFunc(slices.Values(slices.Concat(c.next.holders[e], guarded)), byID))
		}
	}
}

var errorType = types.Universe.Lookup("error").Type()
