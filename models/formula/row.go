package formula

import (
	"fmt"
	"slices"

	"github.com/chancery-opt/chancery/internal/rowwise"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/models/internal/expr"
)

func init() { rowwise.Compile = compileRow }

// A rowCompilation is a formula of the columns of a table.
type rowCompilation struct {
	*builder
	fields  []tabular.Field
	index   *tabular.Index
	inputs  []rowwise.Input
	derived map[string]rowwise.Input // by the names that stand for them
}

func compileRow(text string, fields []tabular.Field) (f *rowwise.Formula, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			mistake, ok := cause.(*fault)
			if !ok {
				panic(cause)
			}
			f, err = nil, placedError{mistake.message + mistake.excerpt, mistake.cause}
		}
	}()
	c := &rowCompilation{builder: newBuilder(), fields: fields, index: tabular.NewIndex(fields, nil), derived: map[string]rowwise.Input{}}
	t := &tracer{builder: c.builder, global: c.column, globals: func() (names []string) {
		for _, field := range fields {
			names = append(names, field.Name)
		}
		return names
	}}
	root := c.replaceTexts(parseExpression(&source{text: text}))
	result := t.eval(root)
	f = &rowwise.Formula{Condition: result.isCondition()}
	if f.Condition {
		result = scalar(c.all(result.clauses...).truth)
	} else if result = t.numeric(root.at, result); len(result.shape) > 0 {
		root.at.fail("one number is needed for each row, and this is %v", result)
	}
	program := c.Compile(result.ids, nil)
	f.Inputs, f.Run = c.inputs, func(dst []float64, inputs [][]float64) {
		program.Run(expr.Job{Len: len(dst), Arrays: inputs, Store: expr.Into(dst)})
	}
	return f, nil
}

func (c *rowCompilation) column(name string, at position) (value, bool) {
	input, derived := c.derived[name]
	if !derived && !c.index.Has(name) {
		return value{}, false
	} else if !derived {
		input.Field = c.find(name, at)
	}
	if !slices.Contains(c.inputs, input) {
		c.inputs = append(c.inputs, input)
	}
	var ids []expr.ID
	for j := range c.fields[input.Field].Width() {
		ids = append(ids, c.Input(slices.Index(c.inputs, input), j))
	}
	if c.fields[input.Field].Size > 0 {
		return vector(ids), true
	}
	return scalar(ids[0]), true
}

func (c *rowCompilation) find(name string, at position) int {
	field, err := c.index.Find(name)
	if err != nil {
		at.fail("%v", err)
	}
	return field
}

// replaceDatePart turns a call such as month(time) into the name of an input.
func (c *rowCompilation) replaceDatePart(call *term) *term {
	if len(call.args) != 1 || call.args[0].op != nameForm {
		call.at.fail("%s takes a column of dates, as in %[1]s(time)", call.name)
	}
	column := call.args[0]
	input := rowwise.Input{Field: c.find(column.name, column.at), Part: call.name}
	if c.fields[input.Field].Size > 0 {
		column.at.fail("%s takes a column of dates, and this is a vector", call.name)
	}
	key := fmt.Sprint("part ", len(c.derived))
	c.derived[key] = input
	return &term{op: nameForm, at: call.at, name: key}
}

// replaceTexts turns each comparison of a column with a text into one of their order with 0, and replaces the parts of dates.
func (c *rowCompilation) replaceTexts(n *term) *term {
	if n == nil {
		return nil
	}
	if n.op == callForm && slices.Contains(rowwise.DateParts, n.name) {
		return c.replaceDatePart(n)
	}
	hasText := func(link *term) bool { return link.args[0].op == textForm || link.args[1].op == textForm }
	if n.op != chainForm || !slices.ContainsFunc(n.args, hasText) {
		for i, arg := range n.args {
			n.args[i] = c.replaceTexts(arg)
		}
		return n
	}
	var all *term
	for _, link := range n.args {
		own := &term{op: link.op, at: link.at, args: slices.Clone(link.args)}
		for side, text := range link.args {
			name := link.args[1-side]
			if text.op != textForm {
				continue
			} else if name.op != nameForm || !c.fields[c.find(name.name, name.at)].Text {
				text.at.fail("text can only be compared with a column of text or dates")
			}
			key := fmt.Sprint("order ", len(c.derived))
			c.derived[key] = rowwise.Input{Field: c.find(name.name, name.at), Compared: true, Text: tabular.Clean(text.name), Ordered: link.op != "==" && link.op != "!="}
			own.args[side], own.args[1-side] = &term{op: numberForm, at: text.at}, &term{op: nameForm, at: name.at, name: key}
		}
		for side, arg := range own.args {
			own.args[side] = c.replaceTexts(arg)
		}
		if own = (&term{op: chainForm, at: link.at, args: []*term{own}}); all != nil {
			own = &term{op: "&&", at: link.at, args: []*term{all, own}}
		}
		all = own
	}
	return all
}
