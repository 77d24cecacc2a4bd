package cell

import (
	"cmp"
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
	Idle bool
	// Suffixed says that the plugin needs Unsuffix.
	Suffixed bool
	Notes    []string

	scope     *Scope
	next      bindings
	loaded    loaded
	variables []*entity
	replaced  []*entity // by variables that do not last
}

// Commit adds the cell's declarations to the scope, with the first so many of its variables.
func (u *Unit) Commit(reached int) {
	for _, e := range u.replaced {
		delete(u.next.visible, e.name)
	}
	for _, e := range u.variables[:min(reached, len(u.variables))] {
		delete(u.loaded.raised, u.next.visible[e.name])
		u.next.visible[e.name], u.loaded.raised[e] = e, true
	}
	for _, e := range u.variables[min(reached, len(u.variables)):] {
		u.next.holders[e] = slices.Concat(u.next.holders[e], u.scope.holders[e])
	}
	if u.scope.bindings = u.next; !u.Idle {
		u.scope.loaded = u.loaded
	}
}

// Translate checks a cell. label names it in errors, which are of type Error.
func (s *Scope) Translate(label, code string) (*Unit, error) {
	return (&refresh{failed: map[*declaration]string{}}).translate(s, label, code)
}

func (t *translation) translate() (*Unit, error) {
	// Whether a function or a variable of this cell replaces an earlier one shows only once it has its type.
	if err := t.carry(func(_ *declaration, e *entity) bool { return e.kind != function || !t.scope.valid(e) }); err != nil {
		return nil, err
	}
	// Functions may use the cell's variables, whose types the statements give. So they are checked last.
	first := t.checkStatements()
	if faults := first.faults(func(pos token.Pos) bool { return !t.inBody(pos) }); faults != nil {
		return nil, faults
	}
	u := &Unit{scope: t.scope, loaded: t.scope.loaded.clone()}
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
	t.keepFunctions(before, first, second)
	early := first.usedBeforeRetyping(before)
	if err := t.carry(func(d *declaration, e *entity) bool { return e.kind != variable || !early[d.entities[0]] }); err != nil {
		return nil, err
	}
	roots := second.rewriteDeclarations()
	t.failStale()
	u.Notes = append(u.Notes, t.losses()...)
	body := first.rewriteStatements(u, before)
	first.noteInterfaces(u)
	second.noteInterfaces(u)
	t.next.visible = before

	names := t.scope.symbols(t.next)
	main := textOf("func init() { ", t.scope.hooks(), ".Cell = func("+runName+" *", t.scope.hooks(), ".Run) {\n", first.synchronise(u, body, names), body, "\n}}\n")
	u.Source, u.Imports = t.next.file(roots.add(main), names)
	u.Source += main.render(names)
	u.Imports, u.Suffixed = append(u.Imports, t.blanks...), suffixPattern.MatchString(u.Source)
	u.next, u.Idle = t.next, len(t.statements)+len(t.startup)+len(t.blanks) == 0 && !t.concernsWorker(u)
	return u, nil
}

// concernsWorker reports whether code that is loaded already, and may be running, is to change.
func (t *translation) concernsWorker(u *Unit) bool {
	for e, meaning := range t.scope.loaded.bodies {
		if u.loaded.bodies[e] != meaning {
			return true
		}
	}
	return slices.ContainsFunc(slices.Collect(maps.Keys(t.scope.loaded.raised)), func(e *entity) bool { return !u.loaded.raised[e] })
}

func (t *translation) inBody(pos token.Pos) bool {
	return slices.ContainsFunc(t.funcs, func(decl *ast.FuncDecl) bool { return decl.Body.Pos() <= pos && pos < decl.Body.End() })
}

// declareVariables reuses a variable of the same name and type, so that older functions see its new value.
func (c *check) declareVariables(u *Unit) error {
	for _, statement := range c.statements {
		for _, name := range variablesOf(statement) {
			object, e := c.Defs[name], c.next.visible[name.Name]
			if c.own[e] && !c.carries(c.scope.visible[name.Name]) {
				return c.fault(name, "%s is declared twice in this cell", name.Name)
			}
			typ := c.typeText(object.Type())
			if typ == nil {
				u.Notes = append(u.Notes, fmt.Sprintf("%s lasts for this cell only, as its type %s has no name here. Declare it with an interface type to keep it.", name.Name, object.Type()))
				c.passing = append(c.passing, name.Name)
				continue
			}
			if e == nil || e.kind != variable || e.shape != typ.key() {
				e = c.scope.newEntity(variable, name.Name)
				e.shape, e.holdsCode, c.next.decls[e] = typ.key(), mayHoldCode(object.Type(), map[types.Type]bool{}), textOf("var ", e, " ", typ)
			}
			c.declared[object], c.next.visible[e.name] = e, e
		}
	}
	return nil
}

// usedBeforeRetyping returns what the statements reach until the last that gives a name a new meaning.
// Those functions keep the earlier variable in this cell, as in x := float64(twiceX()).
func (c *check) usedBeforeRetyping(before map[string]*entity) map[*entity]bool {
	reached, roots, pending := map[*entity]bool{}, new(text), new(text)
	for _, statement := range c.statements {
		for node := range ast.Preorder(statement) {
			if name, ok := node.(*ast.Ident); ok && c.Uses[name] != nil {
				pending.add(c.entityOf(c.Uses[name]))
			}
		}
		for _, name := range variablesOf(statement) {
			if old := before[name.Name]; old != nil && old != c.declared[c.Defs[name]] {
				roots, pending = roots.add(pending), new(text)
			}
		}
	}
	_, entities := c.next.closure(roots)
	for _, e := range entities {
		reached[e] = true
	}
	return reached
}

// keepFunctions gives a function's new body to its older callers, if its shape is the same.
func (t *translation) keepFunctions(before map[string]*entity, first, second *check) {
	for _, decl := range t.funcs {
		if decl.Recv != nil {
			key := method{second.receiverOf(second.Defs[decl.Name].(*types.Func)), decl.Name.Name} // which may be written as an alias
			e := t.scope.newEntity(function, key.name)
			e.receiver, t.next.methods[key] = key.receiver, e
			if second.forward(e, decl); t.scope.methods[key] != nil && t.scope.methods[key].shape == e.shape {
				t.next.methods[key] = t.scope.methods[key]
			}
		} else if e := before[decl.Name.Name]; t.own[e] {
			second.forward(e, decl)
			if old := t.scope.visible[e.name]; old != nil && old.kind == function && old.shape == e.shape {
				if t.next.visible[e.name] == e {
					t.next.visible[e.name] = old
				}
				before[e.name], first.byName[e.name], second.byName[e.name] = old, old, old
			}
		}
	}
}

// rewriteDeclarations stores them, and returns references to all.
func (c *check) rewriteDeclarations() *text {
	roots := new(text)
	for _, g := range c.groups {
		var entities []*entity
		decl := textOf(g.keyword, c.rewrite(g.node, nil))
		for _, name := range g.names {
			if e := c.bound[name]; e != nil {
				named, ok := c.Defs[name].Type().(*types.Named)
				e.concrete = e.kind == typeName && ok && named.Obj() == c.Defs[name] && named.TypeParams() == nil && !types.IsInterface(named)
				c.next.decls[e], entities = decl, append(entities, e)
				roots.add(e)
			}
		}
		if entities != nil {
			c.record(g.keyword, g.node, entities, nil)
		}
	}
	var main *entity
	for _, decl := range c.funcs {
		c.markShared(decl)
		switch e := c.entityOf(c.Defs[decl.Name]); {
		case decl.Recv == nil && decl.Name.Name == "init":
			e = c.scope.newEntity(function, "init")
			body := &ast.FuncLit{Type: &ast.FuncType{Func: decl.Body.Pos(), Params: new(ast.FieldList)}, Body: decl.Body}
			c.next.decls[e], c.startup = textOf("func ", e, "() ", c.rewrite(body, nil)), append(c.startup, e)
		case e != nil:
			c.next.decls[e] = c.rewrite(decl, nil)
			c.record("", decl, []*entity{e}, c.rewrite(&ast.FuncDecl{Recv: decl.Recv, Name: decl.Name, Type: decl.Type}, nil))
			if roots.add(e); c.isProgram(decl) {
				main = e
			}
		}
	}
	if main != nil {
		c.startup = append(c.startup, main)
	}
	return roots
}

// isProgram reports whether a function is a main that the user has just pasted, and does not call.
func (c *check) isProgram(decl *ast.FuncDecl) bool {
	return decl.Recv == nil && decl.Name.Name == "main" && decl.Type.Params.NumFields()+decl.Type.Results.NumFields()+decl.Type.TypeParams.NumFields() == 0 &&
		c.carriedAt(c.offset(decl.Pos())) == nil && !slices.Contains(namesIn(c.body()), "main")
}

// rewriteStatements leaves each declaration as it is, in a block of its own, and copies its variables to the lasting ones.
func (c *check) rewriteStatements(u *Unit, before map[string]*entity) *text {
	body, blocks, current := new(text), 0, maps.Clone(before)
	for _, statement := range c.statements {
		c.markShared(statement)
	}
	for i, statement := range c.statements {
		code, names, last := c.rewriteStatement(statement), variablesOf(statement), i == len(c.statements)-1
		if c.noteHolders(statement, code); last && c.valued(statement) && c.variableOf(statement.(*ast.ExprStmt).X) != nil && i > 0 && len(variablesOf(c.statements[i-1])) > 0 {
			body.add(runName + ".Keep(); ") // what an interrupted call has returned is still shown
		} else {
			body.add(runName + ".Proceed(); ")
		}
		switch {
		case len(names) > 0:
			blocks++
			body.add("{ ", code, "; "+runName+".Keep()")
			for _, name := range names {
				e := c.declared[c.Defs[name]]
				if e == nil {
					body.add("; _ = " + name.Name)
					continue
				}
				if old := current[e.name]; old != nil && old != e && old.kind != imported {
					body.add("; ", c.scope.flagOf(old), " = false")
				}
				u.variables, current[e.name] = append(u.variables, e), e
				body.add("; ", e, " = "+name.Name+"; ", c.scope.flagOf(e), " = true; "+runName+".Reached.Add(1)")
			}
		case c.valued(statement) && last && !c.prints(statement):
			body.add(fmt.Sprintf("%s.Show(%t)(", runName, c.endsInError(statement)), code, ")")
		case c.valued(statement) && c.errorHook(statement.(*ast.ExprStmt).X) != "":
			body.add(c.scope.hooks(), c.errorHook(statement.(*ast.ExprStmt).X), code, ")")
		case c.valued(statement) && !isTuple(c.TypeOf(statement.(*ast.ExprStmt).X)):
			body.add("_ = any(", code, ")")
		default:
			body.add(code)
		}
		body.add("\n")
	}
	for _, e := range c.startup {
		body.add(runName+".Proceed(); ", e, "()\n")
	}
	for _, name := range c.passing { // an earlier variable of the name would come back in the next cell
		if e := cmp.Or(before[name], new(entity)); e.kind == variable && c.next.visible[name] == e {
			u.replaced = append(u.replaced, e)
		}
	}
	return body.add(strings.Repeat("}", blocks))
}

func isTuple(typ types.Type) bool {
	_, tuple := typ.(*types.Tuple)
	return tuple
}

// endsInError reports whether an expression's last value is an error in the sense of a failure. A value of a
// concrete type that has an Error method is one only if a call returns it by pointer.
func (c *check) endsInError(statement ast.Stmt) bool {
	value := ast.Unparen(statement.(*ast.ExprStmt).X)
	typ := c.TypeOf(value)
	if results, ok := typ.(*types.Tuple); ok {
		typ = results.At(results.Len() - 1).Type()
	}
	_, call := value.(*ast.CallExpr)
	_, pointer := typ.(*types.Pointer)
	return (types.IsInterface(typ) || call && pointer) && types.Implements(typ, errorType.Underlying().(*types.Interface))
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
