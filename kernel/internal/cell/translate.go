package cell

import (
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
	"maps"
	"slices"
	"strings"
)

const runName = "_run"

// A Unit is a cell as a package, which sets hooks.Cell when it is loaded.
type Unit struct {
	Source string
	// Imports are those of Source, and those that the cell names only for their effects.
	Imports []string
	// Idle says that the cell has nothing to run, so that it need only compile.
	Idle  bool
	Notes []string

	scope     *Scope
	next      bindings
	variables []*entity
}

// Commit adds the cell's declarations to the scope, with the first so many of its variables.
func (u *Unit) Commit(reached int) {
	for _, e := range u.variables[:min(reached, len(u.variables))] {
		u.next.visible[e.name] = e
	}
	u.scope.bindings = u.next
}

// Translate checks a cell. label names it in errors, which are of type Error.
func (s *Scope) Translate(label, code string) (*Unit, error) {
	t, err := s.begin(label, code)
	if err != nil {
		return nil, err
	}
	// Functions may use the cell's variables, whose types the statements give. So they are checked last.
	first := t.checkStatements()
	if faults := first.faults(func(pos token.Pos) bool { return !t.inBody(pos) }); faults != nil {
		return nil, faults
	}
	u := &Unit{scope: s}
	before := maps.Clone(t.next.visible)
	if err := first.declareVariables(u); err != nil {
		return nil, err
	}
	second := first
	if len(t.funcs) > 0 {
		second = t.check(t.decls)
		if faults := second.faults(t.inBody); faults != nil {
			return nil, faults
		}
	}
	t.next.visible = before
	t.keepFunctions(first, second)
	roots := second.rewriteDeclarations()
	body := first.rewriteStatements(u)

	hooks := s.packageOf(hooksPath)
	main := textOf("func init() { ", hooks, ".Cell = func("+runName+" *", hooks, ".Run) {\n", body, "\n}}\n")
	names := s.symbols(t.next)
	u.Source, u.Imports = t.next.file(roots.add(main), names)
	u.Source += main.render(names)
	u.Imports = append(u.Imports, t.blanks...)
	u.next, u.Idle = t.next, len(t.statements)+len(t.startup)+len(t.blanks) == 0
	return u, nil
}

func (t *translation) inBody(pos token.Pos) bool {
	return slices.ContainsFunc(t.funcs, func(decl *ast.FuncDecl) bool { return decl.Body.Pos() <= pos && pos < decl.Body.End() })
}

// declareVariables reuses a variable of the same name and type, so that older functions see its new value.
func (c *check) declareVariables(u *Unit) error {
	for _, statement := range c.statements {
		for _, name := range variablesOf(statement) {
			object, e := c.Defs[name], c.next.visible[name.Name]
			if c.own[e] {
				return c.fault(name, "%s is declared twice in this cell", name.Name)
			}
			typ := c.typeText(object.Type())
			if typ == nil {
				u.Notes = append(u.Notes, fmt.Sprintf("%s lasts for this cell only, as its type %s has no name here. Declare it with an interface type to keep it.", name.Name, object.Type()))
				continue
			}
			if e == nil || e.kind != variable || e.shape != typ.key() {
				e = c.scope.newEntity(variable, name.Name)
				e.shape, c.next.decls[e] = typ.key(), textOf("var ", e, " ", typ)
			}
			c.declared[object], c.next.visible[e.name] = e, e
		}
	}
	return nil
}

// keepFunctions gives a function's new body to its older callers, if its signature is the same.
func (t *translation) keepFunctions(first, second *check) {
	for _, decl := range t.funcs {
		e := t.next.visible[decl.Name.Name]
		if decl.Recv != nil || !t.own[e] {
			continue
		}
		if signature := second.Defs[decl.Name].(*types.Func).Signature(); signature.TypeParams() == nil {
			bare := func(list *types.Tuple) (unnamed []*types.Var) {
				for v := range list.Variables() {
					unnamed = append(unnamed, types.NewParam(token.NoPos, nil, "", v.Type()))
				}
				return unnamed
			}
			if typ := second.typeText(types.NewSignatureType(nil, nil, nil, types.NewTuple(bare(signature.Params())...), types.NewTuple(bare(signature.Results())...), signature.Variadic())); typ != nil {
				e.shape = typ.key()
			}
		}
		if old := t.scope.visible[e.name]; old != nil && old.kind == function && old.shape == e.shape && e.shape != "" {
			t.next.visible[e.name], first.byName[e.name], second.byName[e.name] = old, old, old
		}
	}
}

// rewriteDeclarations stores them, and returns references to all.
func (c *check) rewriteDeclarations() *text {
	roots := new(text)
	for _, g := range c.groups {
		decl := textOf(g.keyword, c.rewrite(g.node, nil))
		for _, name := range g.names {
			if e := c.next.visible[name.Name]; c.own[e] {
				c.next.decls[e] = decl
				roots.add(e)
			}
		}
	}
	for _, decl := range c.funcs {
		c.markShared(decl)
		switch e := c.next.visible[decl.Name.Name]; {
		case decl.Recv != nil:
			c.next.methods[c.methodOf(decl)] = c.rewrite(decl, nil)
			roots.add(c.methodOf(decl).receiver)
		case decl.Name.Name == "init":
			e = c.scope.newEntity(function, "init")
			body := &ast.FuncLit{Type: &ast.FuncType{Func: decl.Body.Pos(), Params: new(ast.FieldList)}, Body: decl.Body}
			c.next.decls[e], c.startup = textOf("func ", e, "() ", c.rewrite(body, nil)), append(c.startup, e)
		case e != nil:
			c.next.decls[e] = c.rewrite(decl, nil)
			roots.add(e)
		}
	}
	return roots
}

// rewriteStatements leaves each declaration as it is, in a block of its own, and copies its variables to the lasting ones.
func (c *check) rewriteStatements(u *Unit) *text {
	body, blocks := new(text), 0
	for _, statement := range c.statements {
		c.markShared(statement)
	}
	for i, statement := range c.statements {
		code, names := c.rewriteStatement(statement), variablesOf(statement)
		switch {
		case len(names) > 0:
			blocks++
			body.add("{ ", code, "; "+runName+".Proceed()")
			for _, name := range names {
				if e := c.declared[c.Defs[name]]; e == nil {
					body.add("; _ = " + name.Name)
				} else {
					u.variables = append(u.variables, e)
					body.add("; ", e, " = "+name.Name+"; "+runName+".Reached.Add(1)")
				}
			}
		case c.valued(statement) && i == len(c.statements)-1 && !c.prints(statement):
			body.add(runName+".Show(", code, ")")
		case c.valued(statement) && !isTuple(c.TypeOf(statement.(*ast.ExprStmt).X)):
			body.add("_ = any(", code, "); "+runName+".Proceed()")
		default:
			body.add(code, "; "+runName+".Proceed()")
		}
		body.add("\n")
	}
	for _, e := range c.startup {
		body.add(e, "()\n")
	}
	return body.add(strings.Repeat("}", blocks))
}

func isTuple(typ types.Type) bool {
	_, tuple := typ.(*types.Tuple)
	return tuple
}

// prints reports whether the statement calls fmt.Println or its kin, whose count of bytes nobody wants to see.
func (c *check) prints(statement ast.Stmt) bool {
	if call, ok := statement.(*ast.ExprStmt).X.(*ast.CallExpr); ok {
		if selector, ok := call.Fun.(*ast.SelectorExpr); ok {
			f, ok := c.Uses[selector.Sel].(*types.Func)
			return ok && (strings.HasPrefix(f.FullName(), "fmt.Print") || strings.HasPrefix(f.FullName(), "fmt.Fprint"))
		}
	}
	return false
}
