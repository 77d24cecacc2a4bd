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
	numberForm = "number"
	nameForm   = "name"
	callForm   = "call"
	indexForm  = "index"
	sliceForm  = "slice" // whose missing ends are nil
	listForm   = "list"
	negateForm = "negate"
	chainForm  = "chain" // of the comparisons in a <= x <= b
)

// A parser is our own because Go's reads ^ as a sum-level operator.
type parser struct {
	tokens []token
	depth  int
}

func parseExpression(s *source) *term {
	p := &parser{tokens: scan(s, false)}
	t := p.expression()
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
var levels = [][]string{{"||"}, {"&&"}, comparisons, {"+", "-"}, {"*", "/", "%"}}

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
		for at := p.next().at; ; at = p.next().at {
			var from, to *term
			if !p.sees(":") {
				from = p.expression()
			}
			if !p.takes(":") {
				t = &term{op: indexForm, at: at, args: []*term{t, from}}
			} else {
				if !p.sees("]") {
					to = p.expression()
				}
				t = &term{op: sliceForm, at: at, args: []*term{t, from, to}}
			}
			if !p.sees(",") || t.op == sliceForm {
				break
			}
		}
		p.expect("]")
	}
	return t
}

func (p *parser) primary() *term {
	switch t := p.peek(); {
	case t.kind == numberToken:
		v, err := strconv.ParseFloat(strings.ReplaceAll(p.next().text, "_", ""), 64)
		if err != nil {
			t.at.fail("%q is not a finite number", t.text)
		}
		return &term{op: numberForm, at: t.at, number: v}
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
		inner := p.expression()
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
		if items = append(items, p.expression()); !p.sees(end) && !p.takes(",") {
			p.unexpected(strconv.Quote(end))
		}
	}
	return items
}

// A statement is an assignment, or has the op "if", "range" or "for".
type statement struct {
	op              string
	at              position
	targets, values []*term
	subject         *term // the condition, or what is ranged over
	first, after    *statement
	body, otherwise []*statement
}

func parseStatements(s *source) []*statement {
	p := &parser{tokens: scan(s, true)}
	body := p.statements()
	if p.peek().kind != endToken {
		p.unexpected("a statement")
	}
	return body
}

func (p *parser) statements() []*statement {
	var body []*statement
	for {
		for p.takes(";") {
		}
		if p.sees("}", "") {
			return body
		}
		if body = append(body, p.statement()); !p.sees(";", "}", "") {
			p.unexpected("an operator")
		}
	}
}

func (p *parser) block() []*statement {
	defer p.nest()()
	p.expect("{")
	body := p.statements()
	p.expect("}")
	return body
}

func (p *parser) statement() *statement {
	switch at := p.peek().at; {
	case p.takes("if"):
		defer p.nest()()
		s := &statement{op: "if", at: at, subject: p.expression(), body: p.block()}
		if p.sees(";") && p.tokens[1].text == "else" {
			p.next()
		}
		if !p.takes("else") {
			return s
		} else if p.sees("if") {
			s.otherwise = []*statement{p.statement()}
		} else {
			s.otherwise = p.block()
		}
		return s
	case p.takes("for"):
		return p.loop(at)
	case p.takes("var"):
		s := &statement{op: ":=", at: at, targets: []*term{p.primary()}, values: []*term{{op: numberForm, at: at}}}
		if p.takes("float64"); p.takes("=") {
			s.values[0] = p.expression()
		}
		return s
	case p.sees("break", "continue", "return", "func", "switch", "while", "goto"):
		at.fail("steps have no %s: they have assignments, for and if", p.peek().text)
	}
	return p.assignment()
}

func (p *parser) loop(at position) *statement {
	s := &statement{op: "range", at: at}
	if p.takes("range") {
		s.subject = p.expression()
	} else if s = p.assignment(); s.op != "range" {
		p.expect(";")
		s = &statement{op: "for", at: at, first: s, subject: p.expression()}
		p.expect(";")
		s.after = p.assignment()
	}
	s.body = p.block()
	return s
}

func (p *parser) expressions() []*term {
	list := []*term{p.expression()}
	for p.takes(",") {
		list = append(list, p.expression())
	}
	return list
}

func (p *parser) assignment() *statement {
	s := &statement{targets: p.expressions(), op: p.peek().text, at: p.peek().at}
	switch {
	case p.takes("++"), p.takes("--"):
		s.op, s.values = s.op[:1]+"=", []*term{{op: numberForm, at: s.at, number: 1}}
	case !p.sees(":=", "=", "+=", "-=", "*=", "/="):
		p.unexpected("an assignment, such as :=, = or +=,")
	case p.tokens[1].text == "range" && p.takes(":="):
		p.next()
		s.op, s.subject = "range", p.expression()
		return s
	default:
		p.next()
		s.values = p.expressions()
	}
	if len(s.values) != len(s.targets) {
		s.at.fail("there are %d names on the left and %d values on the right", len(s.targets), len(s.values))
	}
	return s
}
