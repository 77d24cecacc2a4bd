package cell

import (
	"cmp"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// A check is what go/types has found in a cell, among the earlier declarations.
type check struct {
	*translation
	types.Info
	pkg      *types.Package
	byName   map[string]*entity
	errors   []types.Error
	declared map[types.Object]*entity // by the cell's statements
}

// check gives visible entities their own names, and shadowed ones unique names.
func (t *translation) check(files ...*ast.File) *check {
	c := &check{translation: t, byName: map[string]*entity{}, declared: map[types.Object]*entity{}}
	c.Info = types.Info{Types: map[ast.Expr]types.TypeAndValue{}, Defs: map[*ast.Ident]types.Object{}, Uses: map[*ast.Ident]types.Object{}, Scopes: map[ast.Node]*types.Scope{}, Selections: map[*ast.SelectorExpr]*types.Selection{}}
	name := func(e *entity) string {
		name := e.unique()
		if t.next.visible[e.name] == e && e.kind != imported {
			name = e.name
		}
		c.byName[name] = e
		return name
	}
	roots, imports := new(text), &ast.GenDecl{Tok: token.IMPORT}
	addImport := func(name string, e *entity) {
		imports.Specs = append(imports.Specs, &ast.ImportSpec{Name: ast.NewIdent(name), Path: &ast.BasicLit{Kind: token.STRING, Value: strconv.Quote(e.path)}})
	}
	var nodes []ast.Node
	for _, file := range files {
		nodes = append(nodes, file)
	}
	packages := map[string]*entity{} // as carried declarations name them
	for _, e := range t.scope.packages {
		packages[e.unique()] = e
	}
	for _, mentioned := range namesIn(nodes...) {
		if e := cmp.Or(t.next.visible[mentioned], packages[mentioned]); e != nil && e.kind == imported {
			addImport(mentioned, e)
		} else if e != nil {
			roots.add(e)
			name(e)
		}
	}
	for _, e := range t.next.dotted {
		addImport(".", e)
	}
	source, _ := t.next.file(roots, name)
	earlier, _ := parser.ParseFile(t.fset, "", source, parser.SkipObjectResolution)
	all := []*ast.File{earlier}
	for _, file := range files {
		copied := *file
		if imports.Specs != nil {
			copied.Decls = append([]ast.Decl{imports}, file.Decls...)
		}
		all = append(all, &copied)
	}
	config := types.Config{Importer: t.scope.importer, DisableUnusedImportCheck: true, Error: func(err error) {
		if failure := err.(types.Error); t.offset(failure.Pos) >= 0 && !strings.HasPrefix(failure.Msg, "\t") {
			c.errors = append(c.errors, failure)
		}
	}}
	c.pkg, _ = config.Check(Package, t.fset, all, &c.Info)
	return c
}

func namesIn(roots ...ast.Node) []string {
	names := map[string]bool{}
	for _, root := range roots {
		for node := range ast.Preorder(root) {
			if name, ok := node.(*ast.Ident); ok {
				names[name.Name] = true
			}
		}
	}
	return slices.Sorted(maps.Keys(names))
}

// checkStatements opens a block at each declaration, so that a name can be declared again.
func (t *translation) checkStatements() *check {
	var nest func(list []ast.Stmt) []ast.Stmt
	nest = func(list []ast.Stmt) []ast.Stmt {
		for i, statement := range list {
			if i > 0 && len(variablesOf(statement)) > 0 {
				return append(list[:i:i], &ast.BlockStmt{Lbrace: statement.Pos() - 1, List: nest(list[i:]), Rbrace: t.body().Rbrace})
			}
		}
		return list
	}
	t.body().List = nest(t.statements)
	return t.check(t.decls, t.main)
}

func variablesOf(statement ast.Stmt) (names []*ast.Ident) {
	switch s := statement.(type) {
	case *ast.AssignStmt:
		for _, left := range s.Lhs {
			if name, ok := left.(*ast.Ident); ok && s.Tok == token.DEFINE {
				names = append(names, name)
			}
		}
	case *ast.DeclStmt:
		for _, spec := range s.Decl.(*ast.GenDecl).Specs {
			if spec, ok := spec.(*ast.ValueSpec); ok {
				names = append(names, spec.Names...)
			}
		}
	}
	return slices.DeleteFunc(names, func(name *ast.Ident) bool { return name.Name == "_" })
}

func unused(err types.Error) bool {
	return strings.Contains(err.Msg, "declared and not used") && !strings.HasPrefix(err.Msg, "label")
}

// faults are the errors that a notebook does not forgive, among those that matter.
func (c *check) faults(matters func(token.Pos) bool) (faults Error) {
	for _, err := range c.errors {
		bare := strings.HasSuffix(err.Msg, "is not used") && slices.ContainsFunc(c.statements, func(s ast.Stmt) bool { return s.Pos() <= err.Pos && err.Pos < s.End() && c.valued(s) })
		if matters(err.Pos) && !unused(err) && !bare && len(faults) < 10 {
			faults = append(faults, Fault{c.place(c.offset(err.Pos)), Readable(err.Msg)})
		}
	}
	return faults
}

// valued reports whether a statement is an expression with a value.
func (c *check) valued(statement ast.Stmt) bool {
	s, ok := statement.(*ast.ExprStmt)
	return ok && c.Types[s.X].IsValue()
}

// typeText spells a type, or returns nil if no code outside its package or function could.
func (c *check) typeText(typ types.Type) *text {
	if typ == nil || !c.nameable(typ) {
		return nil
	}
	spelt := new(text)
	parts := strings.Split(types.TypeString(typ, func(p *types.Package) string { return "\x00" + p.Path() + "\x00" }), "\x00")
	spelt.add(parts[0])
	for i := 1; i+1 < len(parts); i += 2 {
		path, rest := parts[i], parts[i+1]
		if path != Package {
			spelt.add(c.scope.packageOf(path), rest)
			continue
		}
		end := 1
		for end < len(rest) && !strings.ContainsRune(" ,;[](){}", rune(rest[end])) {
			end++
		}
		spelt.add(c.byName[rest[1:end]], rest[end:])
	}
	return spelt
}

func (c *check) nameable(typ types.Type) bool {
	hidden := func(o types.Object) bool { return !o.Exported() && o.Pkg() != nil && o.Pkg() != c.pkg }
	return !mentions(typ, func(part types.Type) bool {
		switch t := part.(type) {
		case interface{ Obj() *types.TypeName }:
			return hidden(t.Obj()) || t.Obj().Pkg() == c.pkg && t.Obj().Parent() != c.pkg.Scope()
		case *types.Struct:
			return slices.ContainsFunc(slices.Collect(t.Fields()), func(field *types.Var) bool { return hidden(field) })
		case *types.Interface:
			return slices.ContainsFunc(slices.Collect(t.ExplicitMethods()), func(m *types.Func) bool { return hidden(m) })
		}
		return false
	})
}

// partsOf returns the types that a type is spelt with.
func partsOf(typ types.Type) (parts []types.Type) {
	switch t := typ.(type) {
	case interface{ TypeArgs() *types.TypeList }:
		parts = slices.Collect(t.TypeArgs().Types())
	case *types.Map:
		parts = []types.Type{t.Key(), t.Elem()}
	case interface{ Elem() types.Type }:
		parts = []types.Type{t.Elem()}
	case *types.Signature:
		for _, v := range slices.AppendSeq(slices.Collect(t.Params().Variables()), t.Results().Variables()) {
			parts = append(parts, v.Type())
		}
	case *types.Struct:
		for field := range t.Fields() {
			parts = append(parts, field.Type())
		}
	case *types.Interface:
		for m := range t.ExplicitMethods() {
			parts = append(parts, m.Type())
		}
		parts = slices.AppendSeq(parts, t.EmbeddedTypes())
	}
	return parts
}
