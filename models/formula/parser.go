package formula

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// A term is a node of the syntax tree. op is an operator, or one of the forms below.
type term struct {
	op     string
	at     position
	name   string
	number float64
	args   []*term
}

const (
	numberForm    = "number"
	nameForm      = "name"
	callForm      = "call"
	textForm      = "text"
	fieldForm     = "field"     // table.column
	namedForm     = "named"     // an argument with a name
	indexForm     = "index"     // what is indexed, and then its subscripts
	sliceForm     = "slice"     // a subscript, whose missing ends are nil
	generatorForm = "generator" // its body, and then its loops
	loopForm      = "loop"      // what its name runs over, and then its filters
	listForm      = "list"
	negateForm    = "negate"
	chainForm     = "chain" // of the comparisons in a <= x <= b
)

// A parser is our own because Go's reads ^ as a sum-level operator.
type parser struct {
	tokens []token
	depth  int
}

func parseExpression(s *source) *term {
	p := &parser{tokens: scan(s, false)}
	t := p.generator()
	if p.peek().kind != endToken {
		p.unexpected("an operator")
	}
	return t
}

func (p *parser) peek() token { return p.tokens[0] }

func (p *parser) next() token {
	t := p.tokens[0]
	if t.kind != endToken {
		p.tokens = p.tokens[1:]
	}
	return t
}

func (p *parser) sees(texts ...string) bool { return slices.Contains(texts, p.peek().text) }

func (p *parser) takes(text string) bool {
	if !p.sees(text) {
		return false
	}
	p.next()
	return true
}

func (p *parser) expect(text string) {
	if !p.takes(text) {
		p.unexpected(strconv.Quote(text))
	}
}

func (p *parser) unexpected(wanted string) {
	switch t := p.peek(); {
	case t.kind == endToken || t.text == ";":
		t.at.fail("the formula ends where %s is needed", wanted)
	case t.text == "=":
		t.at.fail(`"=" is not a comparison: write ==, <= or >=`)
	case t.text == "and" || t.text == "or":
		t.at.fail("write && for and, and || for or")
	case regexp.MustCompile(`\bnot\s*$`).MatchString(t.at.text[:t.at.offset]):
		t.at.fail("write !(condition) for not")
	case wanted == "an operator" && (t.kind != symbolToken || t.text == "("):
		t.at.fail("an operator is missing before %q; a product needs *", t.text)
	default:
		t.at.fail("found %q where %s is needed", t.text, wanted)
	}
}

func (p *parser) nest() func() {
	if p.depth++; p.depth > maxNesting {
		p.peek().at.fail("the formula is nested more than %d deep", maxNesting)
	}
	return func() { p.depth-- }
}

var comparisons = []string{"<", "<=", ">", ">=", "==", "!="}

// levels lists the binary operators from the loosest. Signs and powers bind tighter still.
var levels = [][]string{{"||"}, {"&&"}, comparisons, {"+", "-"}, {"*", "/", "%", "@"}}

func (p *parser) expression() *term { return p.binary(0) }

func (p *parser) binary(level int) *term {
	if level == len(levels) {
		return p.signed()
	}
	left := p.binary(level + 1)
	var links []*term
	for p.sees(levels[level]...) {
		operator := p.next()
		right := p.binary(level + 1)
		joined := &term{op: operator.text, at: operator.at, args: []*term{left, right}}
		if left = joined; slices.Contains(comparisons, operator.text) {
			left, links = right, append(links, joined)
		}
	}
	if links != nil {
		return &term{op: chainForm, at: links[len(links)-1].at, args: links}
	}
	return left
}

func (p *parser) signed() *term {
	defer p.nest()()
	switch at := p.peek().at; {
	case p.takes("-"):
		return &term{op: negateForm, at: at, args: []*term{p.signed()}}
	case p.takes("!"):
		return &term{op: "!", at: at, args: []*term{p.signed()}}
	case p.takes("+"):
		return p.signed()
	}
	base := p.indexed()
	if p.sees("^", "**") {
		return &term{op: "^", at: p.next().at, args: []*term{base, p.signed()}}
	}
	return base
}

func (p *parser) indexed() *term {
	t := p.primary()
	for p.sees("[") {
		t = &term{op: indexForm, at: p.next().at, args: []*term{t, p.subscript()}}
		for p.takes(",") {
			t.args = append(t.args, p.subscript())
		}
		p.expect("]")
	}
	return t
}

func (p *parser) subscript() *term {
	var from, to *term
	if !p.sees(":") {
		from = p.expression()
	}
	at := p.peek().at
	if !p.takes(":") {
		return from
	} else if !p.sees("]", ",") {
		to = p.expression()
	}
	return &term{op: sliceForm, at: at, args: []*term{from, to}}
}

func (p *parser) primary() *term {
	switch t := p.peek(); {
	case t.kind == numberToken:
		v, err := strconv.ParseFloat(strings.ReplaceAll(p.next().text, "_", ""), 64)
		if err != nil {
			t.at.fail("%q is not a finite number", t.text)
		}
		return &term{op: numberForm, at: t.at, number: v}
	case t.kind == textToken:
		return &term{op: textForm, at: p.next().at, name: t.text[1 : len(t.text)-1]}
	case t.kind == nameToken && p.tokens[1].text == "." && p.tokens[2].kind == nameToken:
		column := p.tokens[2]
		p.tokens = p.tokens[3:]
		return &term{op: fieldForm, at: column.at, name: column.text, args: []*term{{op: nameForm, at: t.at, name: t.text}}}
	case t.kind == nameToken:
		if p.next(); !p.takes("(") {
			return &term{op: nameForm, at: t.at, name: t.text}
		}
		if t.text == "make" && p.takeSliceType() {
			p.expect(",")
			t.text = "zeros"
		}
		return &term{op: callForm, at: t.at, name: t.text, args: p.list(")")}
	case p.takeSliceType():
		p.expect("{")
		return &term{op: listForm, at: t.at, args: p.list("}")}
	case p.takes("["):
		return &term{op: listForm, at: t.at, args: p.list("]")}
	case p.takes("("):
		inner := p.generator()
		p.expect(")")
		return inner
	}
	p.unexpected("a number, a name or a bracket")
	return nil
}

func (p *parser) takeSliceType() bool {
	if len(p.tokens) < 4 || !p.sees("[") || p.tokens[1].text != "]" || p.tokens[2].text != "float64" {
		return false
	}
	p.tokens = p.tokens[3:]
	return true
}

func (p *parser) list(end string) []*term {
	var items []*term
	for !p.takes(end) {
		if items = append(items, p.item(end == ")")); !p.sees(end) && !p.takes(",") {
			p.unexpected(strconv.Quote(end))
		}
	}
	return items
}

func (p *parser) item(mayHaveName bool) *term {
	if t := p.peek(); mayHaveName && t.kind == nameToken && p.tokens[1].text == "=" {
		p.tokens = p.tokens[2:]
		return &term{op: namedForm, at: t.at, name: t.text, args: []*term{p.expression()}}
	}
	return p.generator()
}

// generator is an expression, perhaps with loops after it.
func (p *parser) generator() *term {
	body := p.expression()
	if !p.sees("for") {
		return body
	}
	g := &term{op: generatorForm, at: p.peek().at, args: []*term{body}}
	for p.takes("for") {
		defer p.nest()()
		if p.peek().kind != nameToken {
			p.unexpected("a name")
		}
		name := p.next()
		p.expect("in")
		loop := &term{op: loopForm, at: name.at, name: name.text, args: []*term{p.expression()}}
		for p.takes("if") {
			loop.args = append(loop.args, p.expression())
		}
		g.args = append(g.args, loop)
	}
	return g
}
