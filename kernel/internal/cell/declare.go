package cell

import (
	"go/ast"
	"go/token"
	"slices"
	"strconv"
)

// A translation is one cell on its way to a package.
type translation struct {
	*source
	scope   *Scope
	next    bindings
	refresh *refresh
	// own are the entities that the cell's text declares.
	own     map[*entity]bool
	bound   map[*ast.Ident]*entity
	passing []string // the variables that cannot last
	groups  []group
	funcs   []*ast.FuncDecl
	blanks  []string // imports for their effects
	locals  map[token.Pos]*entity
	startup []*entity // init functions, and a pasted main
}

// A group is a type, or constants that are declared together.
type group struct {
	keyword string
	node    ast.Node
	names   []*ast.Ident
}

func (s *Scope) begin(label, code string, r *refresh) (*translation, error) {
	parsed, err := parse(label, code, r.carried)
	t := &translation{source: parsed, scope: s, next: s.clone(), refresh: r, own: map[*entity]bool{}, bound: map[*ast.Ident]*entity{}, locals: map[token.Pos]*entity{}}
	if err != nil {
		return t, err
	}
	t.retire()
	if err := t.declareImports(); err != nil {
		return t, err
	}
	var groups []group
	for _, decl := range t.decls.Decls {
		switch decl := decl.(type) {
		case *ast.FuncDecl:
			t.funcs = append(t.funcs, decl)
		case *ast.GenDecl:
			constants := group{node: decl}
			for _, spec := range decl.Specs {
				if spec, ok := spec.(*ast.TypeSpec); ok {
					groups = append(groups, group{"type ", spec, []*ast.Ident{spec.Name}})
				}
				if spec, ok := spec.(*ast.ValueSpec); ok {
					constants.names = append(constants.names, spec.Names...)
				}
			}
			if constants.names != nil {
				groups = append(groups, constants)
			}
		}
	}
	t.declareGroups(groups)
	return t, t.declareFuncs()
}

func (t *translation) declareImports() error {
	for _, spec := range t.imports {
		path, _ := strconv.Unquote(spec.Path.Value)
		pkg, err := t.scope.importer.Import(path)
		if err != nil {
			return t.fault(spec.Path, "%v", err)
		}
		name, e := pkg.Name(), t.scope.packageOf(path)
		if spec.Name != nil {
			name = spec.Name.Name
		}
		if name == "_" {
			t.blanks = append(t.blanks, path)
		} else if name != "." {
			t.next.visible[name] = e
		} else if !slices.Contains(t.next.dotted, e) {
			t.next.dotted = append(t.next.dotted, e)
		}
	}
	return nil
}

// declareGroups keeps the types and constants that have not changed, so that a
// cell can be run again without making strangers of its types' values.
func (t *translation) declareGroups(groups []group) {
	for again := true; again; {
		again = false
		groups = slices.DeleteFunc(groups, func(g group) bool {
			if t.unchanged(g) {
				return false
			}
			for _, name := range g.names {
				if e := t.bind(name, map[bool]kind{true: typeName, false: constant}[g.keyword != ""]); e != nil {
					e.shape = t.textOf(g.node)
				}
			}
			t.groups, again = append(t.groups, g), true
			return true
		})
	}
	t.decls.Decls = nil
	for _, g := range t.groups {
		if spec, ok := g.node.(*ast.TypeSpec); ok {
			t.decls.Decls = append(t.decls.Decls, &ast.GenDecl{Tok: token.TYPE, TokPos: spec.Pos(), Specs: []ast.Spec{spec}})
		} else {
			t.decls.Decls = append(t.decls.Decls, g.node.(ast.Decl))
		}
	}
}

func (t *translation) unchanged(g group) bool {
	old := t.next.visible[g.names[len(g.names)-1].Name]
	return old != nil && !t.own[old] && (old.kind == typeName || old.kind == constant) && old.shape == t.textOf(g.node) && !slices.ContainsFunc(t.next.decls[old].pieces, func(p piece) bool {
		return p.ref != nil && p.ref.kind != imported && t.next.visible[p.ref.name] != p.ref
	})
}

func (t *translation) bind(name *ast.Ident, k kind) *entity {
	if name.Name == "_" {
		return nil
	}
	e := t.scope.newEntity(k, name.Name)
	t.next.visible[e.name], t.own[e], t.bound[name] = e, true, e
	return e
}

func (t *translation) declareFuncs() error {
	for _, decl := range t.funcs {
		if t.decls.Decls = append(t.decls.Decls, decl); decl.Body == nil {
			return t.fault(decl, "the function has no body")
		}
		if decl.Recv != nil {
			if len(decl.Recv.List) != 1 {
				return t.fault(decl, "a method needs one receiver")
			}
			delete(t.next.methods, t.methodOf(decl))
		} else if decl.Name.Name != "init" {
			t.bind(decl.Name, function)
		}
	}
	return nil
}

func (t *translation) methodOf(decl *ast.FuncDecl) method {
	for node := range ast.Preorder(decl.Recv.List[0].Type) {
		if name, ok := node.(*ast.Ident); ok {
			return method{t.next.visible[name.Name], decl.Name.Name}
		}
	}
	return method{}
}
