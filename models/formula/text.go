package formula

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/rowwise"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/internal/expr"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// A column of text may name a scenario's group, and pick the row of a table. The model reads a code in the place of each text.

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

// refuseSumsOfText allows a code only in the nodes of a lookup.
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
			v.fail("%s is text: it can be the by of a [[chance]], or pick a row of a table as in x[%[1]s], and is no number", v.key)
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
