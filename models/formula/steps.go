package formula

import (
	"maps"
	"slices"
)

func (t *tracer) run(body []*statement) {
	for _, s := range body {
		switch t.spend(s.at, 1); s.op {
		case "if":
			t.branch(s)
		case "range":
			t.rangeLoop(s)
		case "for":
			t.countingLoop(s)
		default:
			t.assign(s)
		}
	}
}

func (t *tracer) within(scope map[string]value, do func()) {
	t.scopes = append(t.scopes, scope)
	do()
	t.scopes = t.scopes[:len(t.scopes)-1]
}

func (t *tracer) runBlock(body []*statement) { t.within(map[string]value{}, func() { t.run(body) }) }

func (t *tracer) assign(s *statement) {
	values := t.evalAll(s.values)
	if s.op == ":=" {
		t.declare(s, values)
		return
	}
	for i, target := range s.targets {
		if s.op != "=" {
			values[i] = t.binary(s.at, s.op[:1], t.eval(target), values[i])
		}
		t.store(target, values[i])
	}
}

func (t *tracer) declare(s *statement, values []value) {
	scope, fresh := t.scopes[len(t.scopes)-1], false
	for i, target := range s.targets {
		if target.op != nameForm {
			target.at.fail("only a name can be declared with :=")
		}
		if len(t.scopes) == 1 && slices.Contains(t.globals(), target.name) {
			target.at.fail("%q already names a constant, a decision or a random variable", target.name)
		}
		_, known := scope[target.name]
		scope[target.name], fresh = values[i], fresh || !known
	}
	if !fresh {
		s.at.fail("%q is declared already: assign to it with =", s.targets[0].name)
	}
}

// store gives a variable a new value. Unlike Go's slices, vectors are values: a copy does not change with them.
func (t *tracer) store(target *term, v value) {
	if target.op != nameForm && target.op != indexForm {
		target.at.fail("only a variable or its element can be assigned to")
	}
	if target.op == nameForm && t.scopeOf(target.name) == nil {
		if slices.Contains(t.globals(), target.name) {
			target.at.fail("%q is not a variable of the steps, so it cannot change: copy it first, as in y := %[1]s", target.name)
		}
		target.at.fail("%q is not declared: its first assignment needs :=", target.name)
	}
	if old := t.eval(target); !old.sameKind(v) && (old.texts == nil || v.texts == nil) {
		target.at.fail("this holds %v, and cannot take %v", old, v)
	}
	if target.op == nameForm {
		t.scopeOf(target.name)[target.name] = v
		return
	}
	whole := t.numeric(target.at, t.eval(target.args[0]))
	t.spend(target.at, len(whole.ids)/64)
	whole.ids, whole.column, whole.keyed = slices.Clone(whole.ids), nil, false
	next := 0
	picked := t.selections(whole, target)
	if slices.ContainsFunc(picked, isLookup) {
		target.at.fail("a random index can pick an element, and cannot set one")
	}
	offsets(whole, picked, func(offset int) { whole.ids[offset], next = v.ids[next], next+1 })
	t.store(target.args[0], whole)
}

// branch runs both ways when the condition is not constant, and selects between their results.
func (t *tracer) branch(s *statement) {
	truth := t.all(t.condition(s.subject.at, t.eval(s.subject))...).truth
	if number, known := t.Constant(truth); known && number == 1 {
		t.runBlock(s.body)
		return
	} else if known && number == 0 {
		t.runBlock(s.otherwise)
		return
	}
	var before []map[string]value
	for _, scope := range t.scopes {
		t.spend(s.at, len(scope))
		before = append(before, maps.Clone(scope))
	}
	t.runBlock(s.body)
	taken := t.scopes
	t.scopes = before
	t.runBlock(s.otherwise)
	for depth, scope := range taken {
		for _, name := range slices.Sorted(maps.Keys(scope)) {
			if yes, no := scope[name], before[depth][name]; !slices.Equal(yes.ids, no.ids) || !slices.Equal(yes.clauses, no.clauses) || yes.elements != no.elements {
				scope[name] = t.choose(s.at, truth, yes, no)
			}
		}
	}
	t.scopes = taken
}

func (t *tracer) rangeLoop(s *statement) {
	over, outer := t.eval(s.subject), max(t.iterations, 1)
	var length int
	if over.whole != nil && len(s.targets) > 1 {
		s.at.fail("a range over a table gives one value, its row")
	} else if over.whole != nil {
		length = over.whole.Rows
	} else if len(over.shape) > 0 {
		length = over.shape[0]
	} else if length = t.integer(s.subject.at, over, "the length of the loop", -maxIterations, maxIterations); len(s.targets) > 1 {
		s.at.fail("a range over a number gives one value")
	}
	if len(s.targets) > 2 || slices.ContainsFunc(s.targets, func(n *term) bool { return n.op != nameForm }) {
		s.at.fail("a range gives its index, and perhaps its element, to plain names")
	}
	if t.iterations = outer * length; t.iterations > maxIterations {
		s.subject.at.fail("the nested loops would run %d times, and the limit is %d", t.iterations, maxIterations)
	}
	for i := range length {
		t.spend(s.at, 1)
		scope := map[string]value{}
		for k, target := range s.targets {
			if scope[target.name] = scalar(t.Number(float64(i))); k == 1 {
				scope[target.name] = over.item(i)
			} else if over.whole != nil {
				scope[target.name] = t.rowOf(over.whole, i)
			}
		}
		t.within(scope, func() { t.runBlock(s.body) })
	}
	t.iterations = outer
}

func (t *tracer) countingLoop(s *statement) {
	t.within(map[string]value{}, func() {
		t.run([]*statement{s.first})
		for count := 0; ; count++ {
			truth := t.all(t.condition(s.subject.at, t.eval(s.subject))...).truth
			if t.constant(s.subject.at, scalar(truth), "the condition of a loop") == 0 {
				return
			} else if count == maxIterations {
				s.subject.at.fail("the loop runs more than %d times, which is the limit", maxIterations)
			}
			t.runBlock(s.body)
			t.run([]*statement{s.after})
		}
	})
}
