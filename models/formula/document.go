package formula

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"sort"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/suggest"
)

// An entry is a TOML value with its line. A table keeps the order of its keys.
type entry struct {
	key      string
	line     int
	kind     unstable.Kind // Table, Array, String, Float or Bool
	text     string
	number   float64
	children []*entry
	byKey    map[string]*entry
}

func (e *entry) fail(format string, args ...any) {
	panic(&fault{line: e.line, message: fmt.Sprintf(format, args...), cause: remedy.Errorf(format, args...)})
}

func (e *entry) get(key string) *entry {
	if e == nil {
		return nil
	}
	return e.byKey[key]
}

// members returns the entries of a table that may be absent.
func (e *entry) members() []*entry {
	if e == nil {
		return nil
	} else if e.kind != unstable.Table {
		e.fail("%s must be a table: [%[1]s], or { key = value }", e.key)
	}
	return e.children
}

func (e *entry) allowOnly(keys ...string) {
	for _, member := range e.members() {
		if !slices.Contains(keys, member.key) {
			hint := suggest.OrList(member.key, keys)
			if slices.Contains(topKeys, member.key) && e.key != "" {
				hint = "; a key of the whole problem must come before the first [table]"
			}
			member.fail("unknown key %q%s", member.key, hint)
		}
	}
}

// items returns the elements of an array, or the entry alone.
func (e *entry) items() []*entry {
	if e == nil {
		return nil
	} else if e.kind == unstable.Array {
		return e.children
	}
	return []*entry{e}
}

func (e *entry) string() string {
	if e.kind != unstable.String {
		e.fail("%s must be text in quotes", e.key)
	}
	return e.text
}

// flag is false for an entry that is absent.
func (e *entry) flag() bool {
	if e != nil && e.kind != unstable.Bool {
		e.fail("%s must be true or false, without quotes", e.key)
	}
	return e != nil && e.text == "true"
}

func (e *entry) source() *source { return &source{e.string(), e.line} }

// parseDocument lets the decoder judge the text, then walks it for order and lines.
func parseDocument(text string) *entry {
	if depth := bracketDepth(text); depth > 5*maxNesting {
		panic(&fault{message: fmt.Sprintf("brackets are nested %d deep, and the limit is %d", depth, maxNesting)})
	}
	if err := toml.Unmarshal([]byte(text), new(map[string]any)); err != nil {
		f := &fault{message: "this is not valid TOML: " + strings.TrimPrefix(err.Error(), "toml: ")}
		if decode := new(*toml.DecodeError); errors.As(err, decode) {
			line, column := (*decode).Position()
			if lines := strings.Split(text, "\n"); line >= 1 && line <= len(lines) {
				offset := min(max(column-1, 0), len(lines[line-1]))
				f.line, f.excerpt = line, excerpt(lines[line-1], offset)
				// The decoder names only the first byte of such a character.
				if r, size := utf8.DecodeRuneInString(lines[line-1][offset:]); size > 1 && unicode.IsSpace(r) {
					f.message = fmt.Sprintf("this is not valid TOML: the space here is %U, and it needs a plain one", r)
				} else if size > 1 {
					f.message = fmt.Sprintf("this is not valid TOML: %#U cannot stand here", r)
				}
				if strings.ContainsAny(lines[line-1], "“”‘’") {
					f.message += `; it needs plain quotes, "like these"`
				}
			}
		}
		panic(f)
	}
	w := walker{text: text}
	for i := range len(text) {
		if text[i] == '\n' {
			w.lineEnds = append(w.lineEnds, i)
		}
	}
	var parser unstable.Parser
	parser.Reset([]byte(text))
	root := &entry{kind: unstable.Table}
	for table := root; parser.NextExpression(); {
		switch expression := parser.Expression(); expression.Kind {
		case unstable.KeyValue:
			w.assign(table, expression)
		case unstable.Table:
			table = w.descend(root, expression)
		case unstable.ArrayTable:
			array := w.descend(root, expression)
			table = &entry{key: array.key, line: w.line, kind: unstable.Table}
			array.kind, array.children = unstable.Array, append(array.children, table)
		}
	}
	return root
}

func bracketDepth(text string) int {
	depth, deepest := 0, 0
	for i := range len(text) {
		if c := text[i]; c == '[' || c == '{' {
			depth++
		} else if c == ']' || c == '}' {
			depth = max(depth-1, 0)
		}
		deepest = max(deepest, depth)
	}
	return deepest
}

type walker struct {
	text     string
	lineEnds []int
	line     int
}

func (w *walker) visit(n *unstable.Node) {
	if n.Raw.Length > 0 {
		w.line = sort.SearchInts(w.lineEnds, int(n.Raw.Offset)) + 1
	}
}

func (w *walker) descend(e *entry, keyed *unstable.Node) *entry {
	for keys := keyed.Key(); keys.Next(); {
		if e.kind == unstable.Array {
			e = e.children[len(e.children)-1]
		}
		w.visit(keys.Node())
		key := string(keys.Node().Data)
		if e.byKey == nil {
			e.byKey = map[string]*entry{}
		}
		if e.byKey[key] == nil {
			e.byKey[key] = &entry{key: key, line: w.line, kind: unstable.Table}
			e.children = append(e.children, e.byKey[key])
		}
		e = e.byKey[key]
	}
	return e
}

func (w *walker) assign(table *entry, pair *unstable.Node) {
	w.fill(w.descend(table, pair), pair.Value())
}

func (w *walker) fill(e *entry, n *unstable.Node) {
	w.visit(n)
	switch e.kind = n.Kind; n.Kind {
	case unstable.String:
		e.text, e.line = string(n.Data), w.line
		if raw := w.text[n.Raw.Offset:]; strings.HasPrefix(raw, "\"\"\"\n") || strings.HasPrefix(raw, "'''\n") {
			e.line++ // TOML drops that first line end
		}
	case unstable.Bool:
		e.text = string(n.Data)
	case unstable.Integer, unstable.Float:
		e.kind, e.number = unstable.Float, parseTOMLNumber(string(n.Data))
	case unstable.InlineTable:
		e.kind = unstable.Table
		for pairs := n.Children(); pairs.Next(); {
			w.assign(e, pairs.Node())
		}
	case unstable.Array:
		for items := n.Children(); items.Next(); {
			e.children = append(e.children, &entry{key: e.key, line: w.line})
			w.fill(e.children[len(e.children)-1], items.Node())
		}
	}
}

func parseTOMLNumber(text string) float64 {
	if v, err := strconv.ParseFloat(strings.ReplaceAll(text, "_", ""), 64); err == nil {
		return v
	}
	if v, err := strconv.ParseInt(text, 0, 64); err == nil {
		return float64(v)
	}
	return math.NaN()
}
