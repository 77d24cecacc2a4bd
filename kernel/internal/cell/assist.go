package cell

import (
	"go/ast"
	"go/token"
	"go/types"
	"maps"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/tools/go/types/typeutil"
)

func isNamePart(r rune) bool { return r == '_' || unicode.IsLetter(r) || unicode.IsDigit(r) }

// chainStart finds the beginning of an expression such as a.b(c)[d]. that ends the code.
func chainStart(code string) int {
	at, depth := len(code), 0
	for at > 0 {
		r, size := utf8.DecodeLastRuneInString(code[:at])
		if r == ')' || r == ']' {
			depth++
		} else if depth > 0 && (r == '(' || r == '[') {
			depth--
		} else if depth == 0 && r != '.' && !isNamePart(r) {
			break
		}
		at -= size
	}
	return at
}

// locate checks the cell with name in place of the code from start to end, and
// returns that name's node. A cell that is being typed seldom parses, so it falls
// back on the expression alone, after as many whole lines as do.
func (s *Scope) locate(code string, start, end int, name string) (*check, []ast.Node) {
	type attempt struct{ before, after string }
	attempts, chain := []attempt{{code[:start], code[end:]}}, code[chainStart(code[:start]):start]
	for lines := code[:start]; lines != "" && len(attempts) < 50; {
		lines = lines[:max(strings.LastIndexByte(lines, '\n'), 0)]
		attempts = append(attempts, attempt{lines + "\n" + chain, ""})
	}
	attempts = slices.Insert(attempts, 1, attempt{code[:start], closers(code[:start])})
	for _, a := range append(attempts, attempt{chain, ""}) {
		t, err := s.begin("", a.before+name+a.after, new(refresh))
		if err != nil {
			continue
		}
		c := t.checkStatements()
		var found []ast.Node
		for _, file := range []*ast.File{t.decls, t.main} {
			ast.PreorderStack(file, nil, func(node ast.Node, stack []ast.Node) bool {
				if _, ok := node.(*ast.Ident); ok && len(stack) > 1 && t.offset(node.Pos()) == len(a.before) {
					found = append(slices.Clone(stack), node)
				}
				return true
			})
		}
		if found != nil {
			return c, found
		}
	}
	return nil, nil
}

// unclosed returns the brackets that are open at the end of the code.
func unclosed(code string) (open []lexeme) {
	lexemes, _ := lex(code)
	for _, l := range lexemes {
		if l.token == token.LPAREN || l.token == token.LBRACK || l.token == token.LBRACE {
			open = append(open, l)
		} else if l.token == token.RPAREN || l.token == token.RBRACK || l.token == token.RBRACE {
			open = open[:max(len(open)-1, 0)]
		}
	}
	return open
}

func closers(code string) (all string) {
	for _, l := range slices.Backward(unclosed(code)) {
		all += map[token.Token]string{token.LPAREN: ")", token.LBRACK: "]", token.LBRACE: "}"}[l.token]
	}
	return all
}

// Complete returns the names that can replace the code from start to the cursor, both in bytes.
func (s *Scope) Complete(code string, cursor int) (matches []string, start int) {
	start = len(strings.TrimRightFunc(code[:cursor], isNamePart))
	c, path := s.locate(code, start, len(code)-len(strings.TrimLeftFunc(code[cursor:], isNamePart)), "_placeholder")
	var names []string
	if c == nil {
		return nil, start
	} else if selector, ok := path[len(path)-2].(*ast.SelectorExpr); ok && selector.Sel == path[len(path)-1] {
		names = c.members(selector.X)
	} else if names = c.fieldsLeft(path); !slices.ContainsFunc(names, func(name string) bool { return strings.HasPrefix(name, code[start:cursor]) }) {
		names = slices.AppendSeq(types.Universe.Names(), maps.Keys(c.next.visible))
		for _, node := range path {
			if decl, ok := node.(*ast.FuncDecl); ok {
				node = decl.Type
			} else if literal, ok := node.(*ast.FuncLit); ok {
				node = literal.Type
			}
			if scope := c.Scopes[node]; scope != nil {
				names = append(names, scope.Names()...)
			}
		}
		for keyword := token.BREAK; keyword <= token.VAR; keyword++ {
			names = append(names, keyword.String())
		}
	}
	names = slices.DeleteFunc(names, func(name string) bool { return !strings.HasPrefix(name, code[start:cursor]) || name == "_placeholder" })
	return slices.Compact(slices.Sorted(slices.Values(names))), start
}

// fieldsLeft returns the fields that a struct literal has not set, if the path ends where one's name can stand.
func (c *check) fieldsLeft(path []ast.Node) (names []string) {
	if pair, ok := path[len(path)-2].(*ast.KeyValueExpr); ok && pair.Key == path[len(path)-1] {
		path = path[:len(path)-1]
	}
	literal, ok := path[len(path)-2].(*ast.CompositeLit)
	if !ok || c.TypeOf(literal) == nil {
		return nil
	}
	typ := c.TypeOf(literal).Underlying()
	if pointer, ok := typ.(*types.Pointer); ok {
		typ = pointer.Elem().Underlying()
	}
	fields, ok := typ.(*types.Struct)
	for i := 0; ok && i < fields.NumFields(); i++ {
		field := fields.Field(i)
		isSet := func(element ast.Expr) bool {
			pair, ok := element.(*ast.KeyValueExpr)
			return ok && types.ExprString(pair.Key) == field.Name()
		}
		if (field.Exported() || field.Pkg() == c.pkg) && !slices.ContainsFunc(literal.Elts, isSet) {
			names = append(names, field.Name())
		}
	}
	return names
}

func (c *check) members(of ast.Expr) (names []string) {
	if name, ok := of.(*ast.Ident); ok {
		if pkg, ok := c.Uses[name].(*types.PkgName); ok {
			return slices.DeleteFunc(pkg.Imported().Scope().Names(), func(name string) bool { return !token.IsExported(name) })
		}
	}
	typ := c.TypeOf(of)
	if typ == nil {
		return nil
	}
	add := func(member types.Object) {
		if member.Exported() || member.Pkg() == c.pkg {
			names = append(names, member.Name())
		}
	}
	for _, selection := range typeutil.IntuitiveMethodSet(typ, nil) {
		add(selection.Obj())
	}
	for embedded, depth := []types.Type{typ}, 0; len(embedded) > 0 && depth < 100; embedded, depth = embedded[1:], depth+1 {
		under := embedded[0].Underlying()
		if pointer, ok := under.(*types.Pointer); ok {
			under = pointer.Elem().Underlying()
		}
		if fields, ok := under.(*types.Struct); ok {
			for field := range fields.Fields() {
				if add(field); field.Embedded() {
					embedded = append(embedded, field.Type())
				}
			}
		}
	}
	return names
}

// Inspect describes the name at the cursor, or the function whose call it is in.
// topic holds the arguments with which go doc tells more.
func (s *Scope) Inspect(code string, cursor int) (description string, topic []string) {
	places := []int{cursor}
	if strings.HasSuffix(code[:cursor], ")") { // of the call that has just ended
		cursor--
	}
	for _, bracket := range slices.Backward(unclosed(code[:cursor])) {
		places = append(places, bracket.offset)
	}
	for i := 0; description == "" && i < len(places); i++ {
		description, topic = s.describe(code, places[i])
	}
	return description, topic
}

func (s *Scope) describe(code string, cursor int) (description string, topic []string) {
	start, end := len(strings.TrimRightFunc(code[:cursor], isNamePart)), len(code)-len(strings.TrimLeftFunc(code[cursor:], isNamePart))
	if !token.IsIdentifier(code[start:end]) {
		return "", nil
	}
	c, path := s.locate(code, start, end, code[start:end])
	if c == nil {
		return "", nil
	}
	object := c.ObjectOf(path[len(path)-1].(*ast.Ident))
	if object == nil || object == types.Universe.Lookup("nil") {
		return "", nil
	}
	description = Readable(types.ObjectString(object, func(p *types.Package) string {
		if p == c.pkg {
			return ""
		}
		return p.Name()
	}))
	if pkg, ok := object.(*types.PkgName); ok {
		return description, []string{pkg.Imported().Path()}
	} else if object.Pkg() == nil {
		return description, []string{"builtin", object.Name()}
	} else if object.Pkg() != c.pkg {
		return description, []string{object.Pkg().Path(), qualified(object)}
	}
	return description, nil
}

// qualified is the name by which go doc knows an object in its package: a method or a field has its type before it.
func qualified(object types.Object) string {
	scope := object.Pkg().Scope()
	for _, name := range scope.Names() {
		if typ, ok := scope.Lookup(name).(*types.TypeName); ok && object.Parent() == nil {
			if member, index, _ := types.LookupFieldOrMethod(typ.Type(), true, object.Pkg(), object.Name()); len(index) == 1 && member.Pos() == object.Pos() {
				return name + "." + object.Name()
			}
		}
	}
	return object.Name()
}
