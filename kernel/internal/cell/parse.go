package cell

import (
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/scanner"
	"go/token"
	"slices"
	"strconv"
	"strings"
)

// An Error is what is wrong with a cell.
type Error []Fault

// A Fault is a message about a place.
type Fault struct {
	token.Position
	Message string
}

func (e Error) Error() string {
	var lines []string
	for _, fault := range e {
		lines = append(lines, fmt.Sprintf("%s: %s", fault.Position, fault.Message))
	}
	return strings.Join(lines, "\n")
}

type lexeme struct {
	offset int
	token  token.Token
	depth  int // of the brackets around it
}

// lex reports whether the code ends inside brackets, a raw string or a comment.
func lex(code string) (lexemes []lexeme, open bool) {
	var s scanner.Scanner
	file := token.NewFileSet().AddFile("", -1, len(code))
	s.Init(file, []byte(code), func(_ token.Position, message string) {
		open = open || message == "raw string literal not terminated" || message == "comment not terminated"
	}, 0)
	for depth := 0; ; {
		pos, tok, _ := s.Scan()
		if tok == token.EOF {
			return lexemes, open || depth > 0
		} else if tok == token.RPAREN || tok == token.RBRACK || tok == token.RBRACE {
			depth--
		}
		if lexemes = append(lexemes, lexeme{file.Offset(pos), tok, depth}); tok == token.LPAREN || tok == token.LBRACK || tok == token.LBRACE {
			depth++
		}
	}
}

// declares reports whether a declaration other than of variables starts here.
func declares(rest []lexeme) bool {
	is := func(i int, tok token.Token) bool { return i < len(rest) && rest[i].token == tok }
	if !is(0, token.FUNC) {
		return is(0, token.IMPORT) || is(0, token.TYPE) || is(0, token.CONST) || is(0, token.PACKAGE)
	} else if !is(1, token.LPAREN) {
		return true
	}
	end := slices.IndexFunc(rest, func(l lexeme) bool { return l.token == token.RPAREN && l.depth == 0 })
	return is(end+1, token.IDENT) && is(end+2, token.LPAREN) // a method, and no literal
}

// separate returns the code three times: with only its imports, its other
// declarations, or its statements. The rest is blank, so offsets stay.
func separate(code string) (imports, decls, statements []byte) {
	blank := func() []byte {
		spaces := []byte(code)
		for i, c := range spaces {
			if c != '\n' {
				spaces[i] = ' '
			}
		}
		return spaces
	}
	imports, decls, statements = blank(), blank(), []byte(code)
	spaces := blank()
	for rest, _ := lex(code); len(rest) > 0; {
		count, end := len(rest), len(code)
		if at := slices.IndexFunc(rest, func(l lexeme) bool { return l.token == token.SEMICOLON && l.depth == 0 }); at >= 0 {
			if count, end = at+1, rest[at].offset; end < len(code) && code[end] == ';' {
				end++
			}
		}
		if from := rest[0].offset; declares(rest) {
			if copy(statements[from:end], spaces[from:]); rest[0].token == token.IMPORT {
				copy(imports[from:end], code[from:])
			} else if rest[0].token != token.PACKAGE {
				copy(decls[from:end], code[from:])
			}
		}
		rest = rest[count:]
	}
	return imports, decls, statements
}

// A source is a parsed cell.
type source struct {
	label, code string
	fset        *token.FileSet
	imports     []*ast.ImportSpec
	decls, main *ast.File
	statements  []ast.Stmt
	headers     map[*token.File]int
	// carried are earlier declarations, which follow the cell's own code from the offsets in starts.
	carried []*declaration
	starts  []int
}

func parse(label, code string, carried []*declaration) (*source, error) {
	s := &source{label: label, fset: token.NewFileSet(), headers: map[*token.File]int{}, carried: slices.Clone(carried)}
	for _, d := range carried {
		s.starts, code = append(s.starts, len(code)+1), code+"\n"+d.code
	}
	s.code = code
	var faults Error
	file := func(header string, body []byte, footer string) *ast.File {
		header = "package main;" + header
		f, err := parser.ParseFile(s.fset, "", header+string(body)+footer, parser.SkipObjectResolution)
		if list := (scanner.ErrorList{}); errors.As(err, &list) {
			faults = append(faults, Fault{s.place(list[0].Pos.Offset - len(header)), list[0].Msg})
		} else {
			s.headers[s.fset.File(f.Pos())] = len(header)
		}
		return f
	}
	imports, decls, statements := separate(code)
	s.imports, s.decls, s.main = file("", imports, "").Imports, file("", decls, ""), file("func _() {", statements, "\n}")
	if faults == nil && len(s.main.Decls) != 1 {
		faults = Error{{s.place(s.offset(s.main.Decls[0].End()) - 1), "this brace closes nothing"}}
	}
	if faults != nil {
		return nil, faults
	}
	for _, statement := range s.body().List {
		s.statements = append(s.statements, ungroup(statement)...)
	}
	return s, nil
}

// ungroup makes a statement of each line of var (…), so that the later ones refer to lasting variables.
func ungroup(statement ast.Stmt) (statements []ast.Stmt) {
	declared, ok := statement.(*ast.DeclStmt)
	if !ok || !declared.Decl.(*ast.GenDecl).Lparen.IsValid() {
		return []ast.Stmt{statement}
	}
	group := declared.Decl.(*ast.GenDecl)
	for _, spec := range group.Specs {
		statements = append(statements, &ast.DeclStmt{Decl: &ast.GenDecl{Tok: group.Tok, TokPos: spec.Pos(), Specs: []ast.Spec{spec}}})
	}
	return statements
}

// keywordOf is what the text of an ungrouped declaration lacks.
func keywordOf(statement ast.Stmt) string {
	if declared, ok := statement.(*ast.DeclStmt); ok {
		if decl := declared.Decl.(*ast.GenDecl); decl.TokPos == decl.Specs[0].Pos() {
			return decl.Tok.String() + " "
		}
	}
	return ""
}

// carriedAt returns the earlier declaration at an offset, or nil in the cell's own code.
func (s *source) carriedAt(offset int) *declaration {
	if at, _ := slices.BinarySearch(s.starts, offset+1); at > 0 {
		return s.carried[at-1]
	}
	return nil
}

func (s *source) body() *ast.BlockStmt { return s.main.Decls[len(s.main.Decls)-1].(*ast.FuncDecl).Body }

// offset is that of pos in the cell, or -1 if pos lies elsewhere.
func (s *source) offset(pos token.Pos) int {
	file := s.fset.File(pos)
	if header, ours := s.headers[file]; ours {
		return file.Offset(pos) - header
	}
	return -1
}

func (s *source) place(offset int) token.Position {
	start, from := token.Position{Filename: s.label, Line: 1, Column: 1}, 0
	if d := s.carriedAt(offset); d != nil {
		start, from = d.place, s.starts[slices.Index(s.carried, d)]
	}
	before := s.code[from:min(max(offset, 0), len(strings.TrimRight(s.code, " \t\n")))]
	place := token.Position{Filename: start.Filename, Offset: offset, Line: start.Line + strings.Count(before, "\n"), Column: len(before) - strings.LastIndexByte(before, '\n')}
	if place.Line == start.Line {
		place.Column += start.Column - 1
	}
	return place
}

func (s *source) fault(node ast.Node, format string, args ...any) error {
	return Error{{s.place(s.offset(node.Pos())), fmt.Sprintf(format, args...)}}
}

func (s *source) textOf(node ast.Node) string {
	return s.code[s.offset(node.Pos()):s.offset(node.End())]
}

// Imports returns the paths that a cell imports.
func Imports(code string) (paths []string) {
	imports, _, _ := separate(code)
	file, _ := parser.ParseFile(token.NewFileSet(), "", "package main;"+string(imports), parser.ImportsOnly)
	for _, spec := range file.Imports {
		if path, err := strconv.Unquote(spec.Path.Value); err == nil {
			paths = append(paths, path)
		}
	}
	return paths
}

// Completeness is "complete", "incomplete" or "invalid", as Jupyter asks.
func Completeness(code string) string {
	lexemes, open := lex(code)
	if _, err := parse("", code, nil); err == nil {
		return "complete"
	} else if open || len(lexemes) > 0 && lexemes[len(lexemes)-1].token != token.SEMICOLON {
		return "incomplete"
	}
	return "invalid"
}
