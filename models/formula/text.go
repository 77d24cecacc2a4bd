package formula

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/rowwise"
	"github.com/chancery-opt/chancery/internal/suggest"
	words "github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/internal/expr"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// A column of text may name a scenario's group, pick the row of a table, and be compared with a text. The model reads a code in the place of each text.

// declareGroupColumns lets by name a column of the data that [random] does not.
func (c *compilation) declareGroupColumns() {
	for _, chance := range c.root.get("chance").items() {
		by := chance.get("by")
		if by == nil || !validName(by.text) {
			continue
		}
		if _, known := c.position[by.text]; known || c.declared[by.text] != nil {
			continue
		}
		if slices.ContainsFunc(c.heading().names, tabular.Among(by.text)) {
			c.position[by.text] = len(c.random)
			c.random = append(c.random, &variable{entry: &entry{key: by.text, line: by.line}, from: []string{by.text}, mentioned: true})
		}
	}
}

// findTexts notes the variables whose columns hold text. One that is used as no key is read as numbers, so that the error names a cell.
func (c *compilation) findTexts() {
	c.textual = map[expr.ID]*variable{}
	for _, v := range c.random {
		if len(v.from) == 1 && v.size == 0 && v.part == "" && v.key != c.spec.Weights && c.heading().texts[tabular.Fold(v.from[0])] {
			c.textual[v.sampled.ids[0]] = v
		}
	}
}

// asText returns the variable of text that a node is, which is then read as codes. It is nil for any other node.
func (b *builder) asText(id expr.ID) *variable {
	v := b.textual[id]
	if v != nil {
		v.part = rowwise.Text
	}
	return v
}

func (b *builder) isText(v value) bool {
	return len(v.shape) == 0 && len(v.ids) == 1 && v.texts == nil && b.textual[v.ids[0]] != nil
}

// A textTest asks whether a variable of text has one value.
type textTest struct {
	at    position
	of    *variable
	text  string
	truth expr.ID
}

// compareText takes == or != between a variable of text and texts or a table's row. It declines anything else.
func (b *builder) compareText(at position, operator string, column, other value) (value, bool) {
	if b.isText(other) {
		column, other = other, column
	}
	if !b.isText(column) {
		return value{}, false
	}
	truths := value{shape: other.shape, axes: other.axes}
	for _, text := range b.keys(at, other) {
		if tabular.Clean(text) == "" {
			at.fail("a row without text is no scenario, so this compares with nothing")
		}
		truth := b.Apply(vec.Equal, column.ids[0], b.Number(rowwise.Code(text)))
		b.compared = append(b.compared, textTest{at, b.asText(column.ids[0]), tabular.Clean(text), truth})
		truths.ids = append(truths.ids, truth)
	}
	// Inequalities, since those can stand anywhere in a condition.
	if operator == "==" {
		return b.compare(at, ">=", truths, scalar(b.Number(0.5))), true
	}
	return b.compare(at, "<=", truths, scalar(b.Number(0.5))), true
}

// absentTexts warns of each text in a formula that no row has, as a misspelt one would be. One that differs only in case is an error.
func (m *Model) absentTexts(ctx context.Context, sources []solver.Source) (warnings []string, err error) {
	present := map[*variable][]string{}
	for _, test := range m.survey.tests {
		if present[test.of] == nil {
			texts := map[float64]string{}
			for _, source := range sources {
				if err := addTexts(ctx, texts, source, test.of); err != nil {
					return nil, err
				}
			}
			present[test.of] = slices.Sorted(maps.Values(texts))
		}
		texts := present[test.of]
		if slices.Contains(texts, test.text) {
			continue
		}
		absent := fmt.Sprintf("no row has %q as its %s", test.text, test.of.key)
		if slices.ContainsFunc(texts, func(text string) bool { return strings.EqualFold(text, test.text) }) {
			return nil, m.faultAt(test.at, "%s%s", absent, suggest.Hint(test.text, texts))
		}
		warning := fmt.Sprintf("line %d of the problem: %s; they have %s", test.at.lineNumber(), absent, words.ListSome(texts))
		if !slices.Contains(warnings, warning) {
			warnings = append(warnings, warning)
		}
	}
	return warnings, nil
}

// goByTexts makes a lookup take the keys of its side.
func (l *lookup) goByTexts(v *variable, along *axis) {
	if along == nil || along.place == nil {
		l.at.fail("%s is text, and what it indexes has no keys: declare that over a table", v.key)
	}
	l.text = v
	l.keysOf = along.name
	for i, label := range along.labels {
		l.picks[i] = rowwise.Code(label)
	}
}

// refuseSumsOfText allows a code only in the nodes of a lookup or of a comparison.
func (c *compilation) refuseSumsOfText() {
	if len(c.textual) == 0 {
		return
	}
	allowed := map[expr.ID]bool{}
	for _, l := range c.lookups {
		if l.text == nil {
			continue
		}
		allowed[c.times(math.NaN(), l.index)] = true
		for _, code := range l.picks {
			allowed[c.Apply(vec.Equal, l.index, c.Number(code))] = true
		}
	}
	for _, test := range c.compared {
		allowed[test.truth] = true
	}
	for _, id := range c.insides {
		allowed[id] = true
	}
	roots := slices.Concat(c.roots(), c.stagedRoots(), c.shown.numbers)
	used := slices.Clone(roots)
	for _, id := range c.Needed(append(roots, c.groupKeys()...)...) {
		if !allowed[id] {
			used = append(used, c.Operands(id)...)
		}
	}
	for _, id := range used {
		if v := c.textual[id]; v != nil && v.part == rowwise.Text {
			v.fail("%s is text: it can be the by of a [[chance]], pick a row of a table as in x[%[1]s], or be compared as in %[1]s == 'a', and is no number", v.key)
		}
	}
}

// textsOf returns the cells of a variable's column.
func textsOf(ctx context.Context, source solver.Source, v *variable) ([]string, error) {
	data, ok := source.(*pipeline.Dataset)
	if !ok {
		return nil, fmt.Errorf("%s is text, which only the rows of a file or a table have", v.key)
	}
	cells, err := data.Evaluate(ctx, v.from[0])
	return cells.Texts, err
}

// addTexts adds what each code of a variable stands for.
func addTexts(ctx context.Context, texts map[float64]string, source solver.Source, v *variable) error {
	cells, err := textsOf(ctx, source, v)
	for _, cell := range cells {
		texts[rowwise.Code(cell)] = tabular.Clean(cell)
	}
	return err
}
