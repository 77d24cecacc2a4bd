package cell

import (
	"cmp"
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
	"slices"
)

// An edit replaces the code from one position to another.
type edit struct {
	from, to token.Pos
	with     *text
	closes   bool // what an earlier edit has opened
}

// A rewriter collects the edits to one declaration or statement.
type rewriter struct {
	*check
	root  ast.Node
	edits []edit
	// hot holds the variables that a loop keeps in locals.
	hot      map[*entity]bool
	required map[requirement]bool
	waiting  map[ast.Node]bool
	guarded  []*entity
}

func (r *rewriter) insert(at token.Pos, parts ...any) {
	r.edits = append(r.edits, edit{from: at, to: at, with: textOf(parts...)})
}

func (r *rewriter) replace(node ast.Node, parts ...any) {
	r.edits = append(r.edits, edit{from: node.Pos(), to: node.End(), with: textOf(parts...)})
}

// wrap puts a node between two texts. Those of nodes within it come later, and so close first.
func (r *rewriter) wrap(node ast.Node, before, after *text) {
	r.insert(node.Pos(), before)
	r.edits = slices.Insert(r.edits, 0, edit{from: node.End(), to: node.End(), with: after, closes: true})
}

// rewrite returns a node's code with references in place of names, checks for
// interrupts, and a use for each unused variable.
func (c *check) rewrite(root ast.Node, hot map[*entity]bool) *text {
	r := &rewriter{check: c, root: root, hot: hot, required: map[requirement]bool{}, waiting: map[ast.Node]bool{}}
	ast.PreorderStack(root, nil, r.visit)
	order := map[bool]int{true: -1}
	slices.SortStableFunc(r.edits, func(a, b edit) int {
		return cmp.Or(cmp.Compare(a.from, b.from), cmp.Compare(a.to, b.to), order[a.closes]-order[b.closes])
	})
	at := c.offset(root.Pos())
	out := textOf(fmt.Sprintf("/*line %s*/", c.place(at)))
	out.guarded = r.guarded
	for _, e := range r.edits {
		out.add(c.code[at:c.offset(e.from)], e.with)
		at = c.offset(e.to)
	}
	return out.add(c.code[at:c.offset(root.End())])
}

func inFunction(stack []ast.Node) bool {
	return slices.ContainsFunc(stack, func(node ast.Node) bool {
		_, literal := node.(*ast.FuncLit)
		_, declared := node.(*ast.FuncDecl)
		return literal || declared
	})
}

func (r *rewriter) visit(node ast.Node, stack []ast.Node) bool {
	if value, ok := node.(ast.Expr); ok {
		r.matchConversion(value, stack)
	}
	r.heedErrors(node)
	switch r.heedInterrupts(node, stack); node := node.(type) {
	case *ast.FuncDecl:
		if e := r.entityOf(r.Defs[node.Name]); e != nil && e.forwarder == nil && node.Body != nil {
			r.require(node.Body, e, true)
		}
	case *ast.TypeAssertExpr:
		r.matchAssertion(node, stack)
	case *ast.AssignStmt:
		r.writeThrough(node, node.Lhs)
	case *ast.IncDecStmt:
		r.writeThrough(node, []ast.Expr{node.X})
	case *ast.Ident:
		r.rename(node, stack)
	case *ast.SelectorExpr:
		if f, ok := r.Uses[node.Sel].(*types.Func); ok && (f.FullName() == "context.Background" || f.FullName() == "context.TODO") {
			r.replace(node, r.scope.packageOf(hooksPath), ".Context")
			return false
		}
	}
	return true
}

func (r *rewriter) rename(name *ast.Ident, stack []ast.Node) {
	object := r.ObjectOf(name)
	if slices.ContainsFunc(r.errors, func(err types.Error) bool { return err.Pos == name.Pos() && unused(err) }) {
		r.use(name, stack)
	}
	if field, ok := object.(*types.Var); ok && field.Embedded() { // it is named after its type
		typ := field.Type()
		if pointer, ok := typ.(*types.Pointer); ok {
			typ = pointer.Elem()
		}
		if named, ok := typ.(interface{ Obj() *types.TypeName }); ok && (field.Pkg() == r.pkg && named.Obj().Pkg() == r.pkg) {
			object = named.Obj()
		} else if used := r.Uses[name]; used != nil {
			object = used
		}
	}
	if e := r.entityOf(object); e != nil && (r.declared[object] == nil || object.Pos() < r.root.Pos()) {
		// A method has its own name, but for a body that has a forwarder.
		if named := r.reference(e, name, stack); r.hot[e] {
			r.replace(name, "_hot", e)
		} else if e.receiver == nil || named == e && e.forwarder != nil {
			r.replace(name, named)
		}
	} else if object != nil && object.Pkg() != nil && object.Pkg() != r.pkg && object.Parent() == object.Pkg().Scope() {
		if selector, ok := stack[len(stack)-1].(*ast.SelectorExpr); !ok || selector.Sel != name { // from a dot import
			r.replace(name, r.scope.packageOf(object.Pkg().Path()), "."+name.Name)
		}
	}
}

func (c *check) entityOf(object types.Object) *entity {
	if name, ok := object.(*types.PkgName); ok {
		return c.scope.packageOf(name.Imported().Path())
	} else if object == nil || object.Pkg() != c.pkg {
		return nil
	} else if c.pkg.Scope().Lookup(object.Name()) == object {
		return c.byName[object.Name()]
	} else if f, ok := object.(*types.Func); ok && f.Signature().Recv() != nil {
		return c.next.methods[method{c.receiverOf(f), f.Name()}]
	}
	// Local types are numbered within their package, so two cells' would share a symbol.
	if name, ok := object.(*types.TypeName); ok {
		if _, parameter := name.Type().(*types.TypeParam); !parameter && c.locals[name.Pos()] == nil && name.Name() != "_" {
			c.locals[name.Pos()] = c.scope.newEntity(localType, name.Name())
		}
		return c.locals[name.Pos()]
	}
	return c.declared[object]
}

func (c *check) receiverOf(f *types.Func) *entity {
	receiver := types.Unalias(f.Signature().Recv().Type())
	if pointer, ok := receiver.(*types.Pointer); ok {
		receiver = types.Unalias(pointer.Elem())
	}
	if named, ok := receiver.(*types.Named); ok {
		return c.entityOf(named.Obj())
	}
	return nil
}

// use mentions an unused variable where its scope begins.
func (r *rewriter) use(name *ast.Ident, stack []ast.Node) {
	mention := "_ = " + name.Name + ";"
	for i, node := range slices.Backward(stack) {
		if _, declaration := node.(ast.Stmt); !declaration || i == 0 {
			continue
		}
		var body *ast.BlockStmt
		switch parent := stack[i-1].(type) {
		case *ast.IfStmt:
			body = parent.Body
		case *ast.ForStmt:
			body = parent.Body
		case *ast.SwitchStmt:
			body = parent.Body
		case *ast.TypeSwitchStmt:
			body = parent.Body
		case *ast.CommClause:
			if parent.Comm == node {
				r.insert(parent.Colon+1, mention)
				return
			}
		}
		if loop, ok := node.(*ast.RangeStmt); ok {
			body = loop.Body
		}
		if body == nil {
			r.insert(node.End(), ";"+mention)
		} else {
			r.insert(opening(body), mention)
		}
		return
	}
	if loop, ok := r.root.(*ast.RangeStmt); ok {
		r.insert(opening(loop.Body), mention)
	}
}

// opening is where a block's first statement can go.
func opening(body *ast.BlockStmt) token.Pos {
	if len(body.List) > 0 {
		if clause, ok := body.List[0].(*ast.CaseClause); ok {
			return clause.Colon + 1
		}
	}
	return body.Lbrace + 1
}
