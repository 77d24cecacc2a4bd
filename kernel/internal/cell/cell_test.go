package cell

import (
	"errors"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"strings"
	"testing"
)

// known reads a few packages from source, so that a fuzzed import cannot wander.
type known struct{ types.Importer }

func (k known) Import(path string) (*types.Package, error) {
	if path != hooksPath && path != displayPath && path != "math" && path != "context" {
		return nil, errors.New("no such package")
	}
	return k.Importer.Import(path)
}

var packages = known{importer.ForCompiler(token.NewFileSet(), "source", nil)}

// Whatever a cell is accepted as must be valid Go. tests/ has what cells then do.
func FuzzTranslate(f *testing.F) {
	for _, seed := range [][2]string{
		{"x := 1\ntype t struct{ a int }\nfunc f() t { return t{x} }", "func (v t) m() {}\nx := f(); x.m(); x"},
		{"import . \"math\"\nvar s, u = 0.0, []int{1}", "for i, v := range u { s += Pi; u = append(u, i) }\ns"},
		{"const (a = iota; b)\ntype g[T any] [b]T", "var z g[string]\nswitch y := any(z).(type) { case int: }\nl: for { goto l }"},
		{"import \"context\"\nc := context.Background()", "go func() { type e struct{ error }; v := e{}; select { case w := <-c.Done(): } }()"},
	} {
		f.Add(seed[0], seed[1])
	}
	f.Add("const k = 1\ntype t [k]int\nfunc (t) m(...int) (r int) { return k }\nf := func() any { return t{} }", "const k = \"s\"\nvar (c = make(chan int); g = f)\nc <- <-c\nf().(t)")
	f.Fuzz(func(t *testing.T, first, second string) {
		scope := NewScope(packages)
		for _, code := range []string{first, second} {
			scope.Complete(code, len(code))
			unit, err := scope.Translate("In[1]", code)
			if err != nil {
				continue
			}
			unit.Commit(len(unit.variables))
			scope.Stale()
			fset := token.NewFileSet()
			file, err := parser.ParseFile(fset, "cell.go", unit.Source, 0)
			if err == nil {
				_, err = (&types.Config{Importer: packages}).Check(Package, fset, []*ast.File{file}, nil)
			}
			if err != nil && !strings.Contains(err.Error(), "jumps") { // a goto cannot pass a lasting variable
				t.Fatalf("%v\n%s", err, unit.Source)
			}
		}
	})
}

func TestAHotLoopKeepsUnsharedVariablesInLocals(t *testing.T) {
	unit, err := NewScope(packages).Translate("In[1]", "own, seen := 0, 0\nfunc f() int { return seen }\nfor range 9 { own++; seen++ }")
	if err != nil || strings.Count(Readable(strings.ReplaceAll(unit.Source, "_hot", "HOT ")), "HOT own++; own = HOT own; seen++") != 1 {
		t.Fatal(err, unit.Source)
	}
}
