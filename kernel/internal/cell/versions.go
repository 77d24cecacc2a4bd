package cell

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"maps"
	"slices"
	"strconv"
)

// forms are the types made from a declared one that have versions too.
var forms = []string{"", "*", "[]", "[]*", "map[string]"}

// declareType tells the worker of a type's version, if that is new.
func (c *check) declareType(u *Unit, e *entity, names func(*entity) string) *text {
	if !e.concrete {
		u.loaded.generic[e] = true
	}
	if !e.concrete || u.loaded.types[e] == names(e) {
		return new(text)
	}
	u.loaded.types[e] = names(e)
	out := textOf(c.scope.hooks(), fmt.Sprintf(".Declare(%d", e.id))
	for _, form := range forms {
		out.add(", (*"+form, e, ")(nil)")
	}
	return out.add(")\n")
}

// migrate gives the types' new versions to the values that variables hold in interfaces.
func (c *check) migrate(u *Unit, names func(*entity) string) *text {
	out := new(text)
	for _, e := range slices.SortedFunc(maps.Keys(u.loaded.types), byID) {
		if c.next.valid(e) && u.loaded.types[e] != names(e) {
			out.add("_ = (*", e, ")(nil)\n")
		}
	}
	for _, e := range slices.SortedFunc(maps.Values(c.next.visible), byID) {
		if e.holdsCode && len(out.pieces) > 0 {
			out.add(c.scope.hooks(), ".Migrate("+strconv.Quote(e.name)+", &", e, ")\n")
		}
	}
	return out
}

// noteInterfaces remembers the interfaces with methods that the cell uses.
func (c *check) noteInterfaces(u *Unit) {
	note := func(typ types.Type) {
		if methods, ok := typ.Underlying().(*types.Interface); ok && methods.NumMethods() > 0 && methods.IsMethodSet() {
			if spelt := c.typeText(typ); spelt != nil {
				u.loaded.interfaces[spelt.key()] = spelt
			}
		}
	}
	note(errorType)
	seen := map[types.Type]bool{nil: true}
	for _, known := range c.Types {
		if !seen[known.Type] {
			seen[known.Type] = true
			note(known.Type)
		}
	}
}

// linkMethodTables converts each type to each interface that it implements. Interface values are
// compared by the address of their method table, and one that the runtime had to make before any
// plugin had it would differ from that of every later plugin.
func (c *check) linkMethodTables(u *Unit, names func(*entity) string) *text {
	var pairs [][2]*text
	probe := new(text)
	for _, e := range slices.SortedFunc(maps.Keys(u.loaded.types), byID) {
		for _, key := range slices.Sorted(maps.Keys(u.loaded.interfaces)) {
			spelt := u.loaded.interfaces[key]
			if pair := names(e) + " " + spelt.render(names); c.next.valid(e) && !u.loaded.tables[pair] {
				u.loaded.tables[pair] = true
				for _, form := range []string{"", "*"} {
					probe.add(fmt.Sprintf("var _type%d "+form, len(pairs)), e, fmt.Sprintf("\nvar _interface%d ", len(pairs)), spelt, "\n")
					pairs = append(pairs, [2]*text{textOf(form, e), spelt})
				}
			}
		}
	}
	out := new(text)
	if pairs == nil {
		return out
	}
	source, _ := c.next.file(probe, names)
	fset := token.NewFileSet()
	file, _ := parser.ParseFile(fset, "", source+probe.render(names), parser.SkipObjectResolution)
	pkg, _ := (&types.Config{Importer: c.scope.importer, IgnoreFuncBodies: true, Error: func(error) {}}).Check(Package, fset, []*ast.File{file}, nil)
	for i, pair := range pairs {
		typ, methods := pkg.Scope().Lookup(fmt.Sprint("_type", i)), pkg.Scope().Lookup(fmt.Sprint("_interface", i))
		if typ != nil && methods != nil && types.IsInterface(methods.Type()) && types.AssignableTo(typ.Type(), methods.Type()) {
			out.add("{ var held ", pair[0], "; var table ", pair[1], " = held; ", c.scope.hooks(), ".Convert(&table, nil) }\n")
		}
	}
	return out
}

func isTypeParameter(typ types.Type) bool {
	_, parameter := typ.(*types.TypeParam)
	return parameter
}

// mentions reports whether a type is, or is spelt with, one that passes the test.
func mentions(typ types.Type, test func(types.Type) bool) bool {
	return test(typ) || slices.ContainsFunc(partsOf(typ), func(part types.Type) bool { return mentions(part, test) })
}

// versioned reports whether a type is made from one that a cell has declared.
func (c *check) versioned(typ types.Type) bool {
	return typ != nil && !types.IsInterface(typ) && !isTuple(typ) && mentions(typ, func(part types.Type) bool {
		named, ok := types.Unalias(part).(*types.Named)
		return ok && named.Obj().Parent() == c.pkg.Scope()
	})
}

// matchAssertion lets a type assertion or switch recognise every version of its types.
func (r *rewriter) matchAssertion(assertion *ast.TypeAssertExpr, stack []ast.Node) {
	asserted := []ast.Expr{assertion.Type}
	for i := len(stack) - 1; assertion.Type == nil && i >= 0; i-- {
		if choice, ok := stack[i].(*ast.TypeSwitchStmt); ok {
			asserted = nil
			for _, clause := range choice.Body.List {
				asserted = append(asserted, clause.(*ast.CaseClause).List...)
			}
			break
		}
	}
	like, matters := new(text), false
	for _, name := range asserted {
		typ := r.TypeOf(name)
		if spelt := r.typeText(typ); r.versioned(typ) && spelt != nil {
			like, matters = like.add(", (*", spelt, ")(nil)"), true
		}
		matters = matters || types.IsInterface(typ)
	}
	if matters {
		r.wrap(assertion.X, textOf(r.scope.hooks(), ".Match("), like.add(")"))
	}
}

// matchConversion makes lasting code put the newest version of a type into an interface.
func (r *rewriter) matchConversion(value ast.Expr, stack []ast.Node) {
	if known := r.Types[value]; len(stack) == 0 || !known.IsValue() || !r.versioned(known.Type) {
		return
	}
	if target := r.targetOf(value, stack); target != nil && types.IsInterface(target) && !isTypeParameter(target) && r.lastingBody(stack) != nil {
		if spelt := r.typeText(target); spelt != nil {
			r.wrap(value, textOf(r.scope.hooks(), ".Match[", spelt, "]("), textOf(")"))
		}
	}
}

// targetOf returns the type that a value is converted to where it stands, or nil.
func (r *rewriter) targetOf(value ast.Expr, stack []ast.Node) types.Type {
	switch parent := stack[len(stack)-1].(type) {
	case *ast.CallExpr:
		at := slices.Index(parent.Args, value)
		if signature, ok := r.TypeOf(parent.Fun).Underlying().(*types.Signature); at >= 0 && r.Types[parent.Fun].IsType() {
			return r.TypeOf(parent.Fun)
		} else if ok && at >= 0 && signature.Params().Len() > 0 {
			last := signature.Params().Len() - 1
			typ := signature.Params().At(min(at, last)).Type()
			if list, ok := typ.(*types.Slice); ok && at >= last && signature.Variadic() && !parent.Ellipsis.IsValid() {
				return list.Elem()
			}
			return typ
		}
	case *ast.AssignStmt:
		if at := slices.Index(parent.Rhs, value); at >= 0 && len(parent.Lhs) == len(parent.Rhs) {
			return r.TypeOf(parent.Lhs[at])
		}
	case *ast.ValueSpec:
		return r.TypeOf(parent.Type)
	case *ast.ReturnStmt:
		if results := r.enclosingSignature(stack).Results(); results.Len() == len(parent.Results) {
			return results.At(slices.Index(parent.Results, value)).Type()
		}
	case *ast.BinaryExpr:
		if parent.X == value {
			return r.TypeOf(parent.Y)
		}
		return r.TypeOf(parent.X)
	case *ast.SendStmt:
		if channel, ok := r.TypeOf(parent.Chan).Underlying().(*types.Chan); ok && parent.Value == value {
			return channel.Elem()
		}
	case *ast.IndexExpr:
		if table, ok := r.TypeOf(parent.X).Underlying().(*types.Map); ok && parent.Index == value {
			return table.Key()
		}
	case *ast.CompositeLit:
		return elementType(r.TypeOf(parent), slices.Index(parent.Elts, value))
	case *ast.KeyValueExpr:
		literal := r.TypeOf(stack[len(stack)-2].(ast.Expr))
		if table, ok := literal.Underlying().(*types.Map); ok && parent.Key == value {
			return table.Key()
		} else if name, ok := parent.Key.(*ast.Ident); ok && r.Uses[name] != nil && r.Uses[name].Parent() == nil { // a field
			return r.Uses[name].Type()
		}
		return elementType(literal, -1)
	}
	return nil
}

func elementType(literal types.Type, position int) types.Type {
	switch t := literal.Underlying().(type) {
	case *types.Pointer:
		return elementType(t.Elem(), position)
	case *types.Struct:
		if position >= 0 {
			return t.Field(position).Type()
		}
	case interface{ Elem() types.Type }:
		return t.Elem()
	}
	return nil
}

func (r *rewriter) enclosingSignature(stack []ast.Node) *types.Signature {
	for _, node := range slices.Backward(stack) {
		if literal, ok := node.(*ast.FuncLit); ok {
			if signature, ok := r.TypeOf(literal).(*types.Signature); ok {
				return signature
			}
		} else if decl, ok := node.(*ast.FuncDecl); ok {
			return r.Defs[decl.Name].(*types.Func).Signature()
		}
	}
	return types.NewSignatureType(nil, nil, nil, nil, nil, false)
}
