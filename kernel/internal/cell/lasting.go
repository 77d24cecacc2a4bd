package cell

import (
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// loaded is what the worker has been told.
type loaded struct {
	raised  map[*entity]bool   // whose flags are true
	bodies  map[*entity]string // the meaning of what each entry holds
	types   map[*entity]string // the symbol of each type's newest version
	generic map[*entity]bool
	// interfaces are those that cells have used, by their keys; tables are the pairs of a type and an interface that have been linked.
	interfaces map[string]*text
	tables     map[string]bool
}

func newLoaded() loaded {
	return loaded{map[*entity]bool{}, map[*entity]string{}, map[*entity]string{}, map[*entity]bool{}, map[string]*text{}, map[string]bool{}}
}

func (l loaded) clone() loaded {
	return loaded{maps.Clone(l.raised), maps.Clone(l.bodies), maps.Clone(l.types), maps.Clone(l.generic), maps.Clone(l.interfaces), maps.Clone(l.tables)}
}

func (s *Scope) companion(e *entity, k kind, role string) *entity {
	own := s.newEntity(k, e.name+role)
	own.of = e
	return own
}

func (s *Scope) flagOf(e *entity) *entity {
	if e.flag == nil {
		e.flag = s.companion(e, variable, "_valid")
		e.flag.generated = textOf("var ", e.flag, " bool")
	}
	return e.flag
}

// guard fails unless the entity is valid.
func (s *Scope) guard(e *entity, message string) *text {
	// The endless loop tells the compiler that no register need survive the call.
	return textOf("if !", s.flagOf(e), " { for { ", s.hooks(), ".Stale("+strconv.Quote(message)+") } };")
}

// forward gives a function its entry and forwarder, unless it is generic, or calls recover, which works only in a direct call.
func (c *check) forward(e *entity, decl *ast.FuncDecl) {
	e.shape = c.textOf(decl)
	f, ok := c.Defs[decl.Name].(*types.Func)
	if !ok || f.Signature().TypeParams() != nil || f.Signature().RecvTypeParams() != nil || c.recovers(decl.Body) {
		return
	}
	signature := f.Signature()
	inputs := slices.Collect(signature.Params().Variables())
	if e.receiver != nil {
		inputs = slices.Insert(inputs, 0, signature.Recv())
	}
	var (
		parameters []*text
		arguments  []string
	)
	results, returns := textOf("("), ""
	for i, v := range slices.AppendSeq(slices.Clone(inputs), signature.Results().Variables()) {
		typ, dots := v.Type(), ""
		if signature.Variadic() && i == len(inputs)-1 {
			typ, dots = typ.(*types.Slice).Elem(), "..."
		}
		spelt := c.typeText(typ)
		if name := fmt.Sprint("_", i); spelt == nil {
			return
		} else if i < len(inputs) {
			parameters, arguments = append(parameters, textOf(name+" "+dots, spelt, ",")), append(arguments, name+dots)
		} else {
			results, returns = results.add(spelt, ","), "return "
		}
	}
	list := func(parameters []*text) *text {
		all := textOf("(")
		for _, p := range parameters {
			all.add(p)
		}
		return all.add(")")
	}
	typ := textOf("func", list(parameters), results.add(")"))
	e.shape, e.entry, e.forwarder = typ.key(), c.scope.companion(e, variable, "_entry"), c.scope.companion(e, function, "")
	e.entry.generated = textOf("var ", e.entry, " ", typ)
	header, message := textOf(e.forwarder, list(parameters)), e.name+" was declared again with another signature, and this is the earlier one. Run again the cell that stored it."
	if e.receiver != nil {
		header, message = textOf(list(parameters[:1]), e.name, list(parameters[1:])), e.title()+" was called on a value from before the type or the method's signature changed. Make the value again."
	}
	e.forwarder.generated = textOf("func ", header, results, " { ", c.scope.guard(e, message), returns, e.entry, "("+strings.Join(arguments, ", ")+") }")
	e.forwarder.generated.guarded = []*entity{e}
	if e.body = textOf(e); e.receiver != nil {
		e.body = textOf("(", c.typeText(signature.Recv().Type()), ").", e)
	}
}

func (c *check) recovers(body *ast.BlockStmt) (found bool) {
	ast.Inspect(body, func(node ast.Node) bool {
		if name, ok := node.(*ast.Ident); ok && c.Uses[name] == types.Universe.Lookup("recover") {
			found = true
		}
		_, literal := node.(*ast.FuncLit)
		return !literal
	})
	return found
}

// lastingBody returns the innermost block on the stack that may run after its cell has been edited, or nil.
func (r *rewriter) lastingBody(stack []ast.Node) *ast.BlockStmt {
	for i, node := range slices.Backward(stack) {
		body, ok := node.(*ast.BlockStmt)
		if !ok || i == 0 {
			continue
		}
		switch parent := stack[i-1].(type) {
		case *ast.FuncLit:
			return body
		case *ast.FuncDecl:
			if e := r.entityOf(r.Defs[parent.Name]); e != nil && e.forwarder == nil {
				return body
			}
		case *ast.ForStmt, *ast.RangeStmt:
			if inFunction(stack[:i]) && r.waits(parent) {
				return body
			}
		}
	}
	return nil
}

// reference returns what a use of an entity is to name, and guards the use.
func (r *rewriter) reference(e *entity, name *ast.Ident, stack []ast.Node) *entity {
	if r.Uses[name] == nil || e.kind == imported || e.kind == localType {
		return e
	}
	body := r.lastingBody(stack)
	if e.forwarder != nil && (body != nil || !isCallee(name, stack) || !r.next.valid(e)) {
		return e.forwarder
	}
	if decl, ok := r.root.(*ast.FuncDecl); body == nil && ok && e.kind == variable && len(stack) > 1 && stack[1] == decl.Body {
		r.require(decl.Body, e, false)
	} else if body != nil && (r.next.valid(e) || e.kind == variable) {
		r.require(body, e, true)
	} else if e.kind == function && e.forwarder == nil && !isCallee(name, stack) {
		r.guarded = append(r.guarded, e)
	}
	return e
}

func isCallee(name *ast.Ident, stack []ast.Node) bool {
	callee, at := ast.Node(name), len(stack)-1
	if selector, ok := stack[at].(*ast.SelectorExpr); ok && selector.Sel == name {
		callee, at = selector, at-1
	}
	if at < 0 {
		return false
	}
	call, ok := stack[at].(*ast.CallExpr)
	return ok && call.Fun == callee
}

// require makes a block fail unless an entity is valid.
func (r *rewriter) require(body *ast.BlockStmt, e *entity, lasting bool) {
	if r.required[requirement{body, e}] {
		return
	}
	r.required[requirement{body, e}] = true
	place := r.place(r.offset(body.Pos()))
	message := fmt.Sprintf("the code at %s:%d uses an earlier %s. Run again the cell that stored this code.", place.Filename, place.Line, e.title())
	if !lasting {
		message = fmt.Sprintf("%s (%s) uses %s, which is not declared at this point of the cell, or has another type now.", r.root.(*ast.FuncDecl).Name, place.Filename, e.name)
	} else {
		r.guarded = append(r.guarded, e)
	}
	r.edits = slices.Insert(r.edits, 0, edit{from: body.Lbrace + 1, to: body.Lbrace + 1, with: r.scope.guard(e, message)})
}

type requirement struct {
	body *ast.BlockStmt
	of   *entity
}

// waits reports whether a loop sleeps or uses a channel, and so may be a goroutine's whole life.
func (r *rewriter) waits(loop ast.Node) bool {
	known, found := r.waiting[loop]
	if found {
		return known
	}
	for node := range ast.Preorder(loop) {
		switch node := node.(type) {
		case *ast.SelectStmt, *ast.SendStmt:
			known = true
		case *ast.UnaryExpr:
			known = known || node.Op == token.ARROW
		case *ast.RangeStmt:
			known = known || r.isChannel(node.X)
		case *ast.CallExpr:
			known = known || r.blocks(node)
		}
	}
	r.waiting[loop] = known
	return known
}

// synchronise returns the statements that bring the worker up to date for the code in roots:
// its flags, its entries and its types' versions.
func (c *check) synchronise(u *Unit, roots *text, names func(*entity) string) *text {
	out, b, l := new(text), c.next, u.loaded
	for _, e := range slices.SortedFunc(maps.Keys(l.raised), byID) {
		if !b.valid(e) {
			out.add(e.flag, " = false\n")
			delete(l.raised, e)
		}
	}
	install := func(e *entity) {
		// Places count, so that a panic names the cell that ran last.
		if meaning := b.meaning(e, func(t *text) string { return t.render(names) }); b.valid(e) && l.bodies[e] != meaning {
			l.bodies[e] = meaning
			out.add(e.entry, " = ", e.body, "\n")
		}
	}
	for _, e := range slices.SortedFunc(maps.Keys(l.bodies), byID) {
		install(e)
	}
	migration := c.migrate(u, names)
	for size, done := -1, map[*entity]bool{}; size != len(out.pieces); {
		size = len(out.pieces)
		_, entities := b.closure(textOf(roots, out, migration))
		for _, e := range entities {
			switch of := e.of; {
			case done[e]:
			case e.kind == typeName:
				out.add(c.declareType(u, e, names))
			case of != nil && e == of.entry:
				install(of)
			case of != nil && e == of.flag && b.valid(of) && !l.raised[of]:
				l.raised[of] = true
				out.add(e, " = true\n")
			}
			done[e] = true
		}
		out.add(c.linkMethodTables(u, names))
	}
	return out.add(migration)
}
