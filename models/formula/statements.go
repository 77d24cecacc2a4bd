package formula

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
