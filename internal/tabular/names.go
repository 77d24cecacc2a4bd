package tabular

import (
	"fmt"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/suggest"
	"github.com/chancery-opt/chancery/internal/table"
)

// Clean removes invisible characters, and tidies spaces.
func Clean(cell string) string {
	if !strings.ContainsFunc(cell, func(r rune) bool { return r <= ' ' || r >= 0x7f }) {
		return cell
	}
	cell = strings.Map(func(r rune) rune {
		if unicode.Is(unicode.Cf, r) || r == 0x1a {
			return -1
		}
		return r
	}, cell)
	return norm.NFC.String(strings.Join(strings.Fields(cell), " "))
}

// Fold gives names that differ only in letter case and spacing one spelling. So too a name with
// the apostrophe that keeps it inert, as which earlier releases read it.
func Fold(name string) string { return strings.ToLower(spacing.Replace(Clean(table.Original(name)))) }

var spacing = strings.NewReplacer(" ", "", "_", "", "’", "'", "–", "-")

// Among returns a test for being one of names, in any spelling that Fold allows.
func Among(names ...string) func(string) bool {
	set := map[string]bool{}
	for _, name := range names {
		set[Fold(name)] = true
	}
	return func(name string) bool { return set[Fold(name)] }
}

// An Index finds fields by name.
type Index struct {
	names         []string
	exact, folded map[string][]int
	claimed       map[int]bool
}

// NewIndex indexes fields. A field that is exactly one of the requested names
// never stands in for another, so that "k" is not taken for a missing "K".
func NewIndex(fields []Field, requested []string) *Index {
	x := &Index{exact: map[string][]int{}, folded: map[string][]int{}, claimed: map[int]bool{}}
	for i, f := range fields {
		name := Clean(f.Name)
		x.exact[name], x.folded[Fold(name)] = append(x.exact[name], i), append(x.folded[Fold(name)], i)
		if name != "" {
			x.names = append(x.names, name)
		}
	}
	for _, name := range requested {
		for _, i := range x.exact[Clean(name)] {
			x.claimed[i] = true
		}
	}
	return x
}

func (x *Index) matches(name string) []int {
	found := x.exact[Clean(name)]
	if len(found) == 0 {
		for _, i := range x.folded[Fold(name)] {
			if !x.claimed[i] {
				found = append(found, i)
			}
		}
	}
	return found
}

// Has reports whether some field goes by the name.
func (x *Index) Has(name string) bool { return len(x.matches(name)) > 0 }

// Find returns the one field that goes by the name.
func (x *Index) Find(name string) (int, error) {
	switch found := x.matches(name); len(found) {
	case 0:
		err := fmt.Errorf("there is no column %q%s", name, suggest.OrList(name, x.names))
		if strings.ContainsFunc(name, func(r rune) bool { return r > unicode.MaxASCII }) {
			err = remedy.Errorf("%w (for a text file in another code page, give %s)", err, remedy.Encoding)
		}
		return 0, err
	case 1:
		return found[0], nil
	default:
		return 0, fmt.Errorf("columns %d and %d both go by the name %q: rename one", found[0]+1, found[1]+1, name)
	}
}
