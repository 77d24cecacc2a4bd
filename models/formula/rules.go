package formula

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/internal/expr"
	"github.com/chancery-opt/chancery/solver"
)

// A sight is a value that an element of a rule sees.
type sight struct {
	id   expr.ID
	name string
}

// readRules takes them in the order of their names, in which a stored solution gives them back.
func (c *compilation) readRules() {
	rules := slices.DeleteFunc(slices.Clone(c.root.get("decisions").members()), func(e *entry) bool { return e.get("sees") == nil })
	slices.SortFunc(rules, func(a, b *entry) int { return cmp.Compare(a.key, b.key) })
	c.blind = map[int][2]float64{}
	for _, e := range rules {
		c.readRule(e)
	}
}

func (c *compilation) readRule(e *entry) {
	const mostSlopes = 100_000
	declared, own := c.declareDecision(e)
	switch {
	case e.get("recourse").flag():
		e.fail("%s has both recourse and sees: a recourse knows the whole scenario, and a rule only what it sees, so choose one", e.key)
	case declared.Integer:
		e.fail("%s is a rule, whose values are not whole numbers: leave out integer or binary, or make it recourse = true", e.key)
	}
	d := solver.Decision{Name: e.key, Unit: declared.Unit, Line: e.line}
	var sights [][]sight
	slopes := 0
	for i := range own.count() {
		sights = append(sights, c.sightsOf(e, own, i))
		d.Sees = append(d.Sees, len(sights[i]))
		if slopes += len(sights[i]); slopes > mostSlopes {
			e.fail("%s has over %d slopes, which is the limit: let each element see less", e.key, mostSlopes)
		}
	}
	if slopes == 0 {
		e.get("sees").fail("no element of %s sees anything: each index or slice in sees lies outside its vector", e.key)
	}
	add := func(label string, low, high, start float64) expr.ID {
		d.Size++
		d.Labels, d.Min, d.Max, d.Start = append(d.Labels, label), append(d.Min, low), append(d.Max, high), append(d.Start, start)
		return c.newVariable(domain{low: low, high: high})
	}
	labelOf := func(i int, what string) string {
		if len(own.shape) == 0 {
			return what
		}
		return own.label(i) + ": " + what
	}
	for i := range own.count() {
		low, high := boundsOf(declared, i)
		start := elementOr(declared.Start, i, startWithin(low, high))
		if len(sights[i]) > 0 {
			c.blind[len(c.domains)] = inset(low, high)
			low, high = math.Inf(-1), math.Inf(1)
		}
		own.ids = append(own.ids, add(labelOf(i, "constant"), low, high, start))
	}
	for i, seen := range sights {
		for _, one := range seen {
			c.blind[len(c.domains)] = [2]float64{}
			slope := add(labelOf(i, "slope of "+one.name), math.Inf(-1), math.Inf(1), 0)
			own.ids[i] = c.Apply(vec.Add, own.ids[i], c.Apply(vec.Mul, slope, one.id))
		}
		if len(seen) > 0 {
			own.ids[i] = c.cutOff(own.ids[i], declared, i)
		}
	}
	c.decisions[e.key], c.spec.Decisions = own, append(c.spec.Decisions, d)
	c.warnOfForesight(e, own, sights)
}

func (c *compilation) cutOff(id expr.ID, d solver.Decision, i int) expr.ID {
	low, high := boundsOf(d, i)
	c.cutsOff = c.cutsOff || !math.IsInf(low, -1) || !math.IsInf(high, 1)
	if !math.IsInf(low, -1) {
		id = c.Apply(vec.Max, id, c.Number(low))
	}
	if !math.IsInf(high, 1) {
		id = c.Apply(vec.Min, id, c.Number(high))
	}
	return id
}

func (c *compilation) blindBounds() map[int][2]float64 {
	if !c.cutsOff {
		return nil
	}
	return c.blind
}

// inset keeps a constant off the corners at which its rule is cut off.
func inset(low, high float64) [2]float64 {
	const share = 1e-3
	room := share * min(high-low, max(min(math.Abs(low), math.Abs(high)), 1))
	if math.IsInf(room, 1) {
		room = 0
	}
	return [2]float64{low + room, high - room}
}

// startWithin is a start at which a rule is not cut off, so that it has a slope to follow.
func startWithin(low, high float64) float64 {
	switch {
	case !math.IsInf(high-low, 0):
		return low + (high-low)/2
	case low >= 0:
		return low + 1
	case high <= 0:
		return high - 1
	}
	return 0
}

// sightsOf traces sees for one element. What lies before the start of a vector is not seen: an index never wraps round to its end.
func (c *compilation) sightsOf(e *entry, own value, i int) (sights []sight) {
	for _, item := range e.get("sees").items() {
		formula := parseExpression(item.source())
		terms := []*term{formula}
		if formula.op == listForm {
			terms = formula.args
		}
		for _, n := range terms {
			v, ok := c.traceSight(e, n, own, i)
			for k := 0; ok && k < len(v.ids); k++ {
				if c.Varying(v.ids[k]) {
					sights = append(sights, sight{v.ids[k], c.nameOfSight(v.ids[k], len(sights))})
				} else if len(v.ids) > 1 || n.op != callForm { // as where(i > 0, x[i-1], 0) is at first
					n.at.fail("%s can only see what is random, and this is constant", e.key)
				}
			}
		}
	}
	return sights
}

func (c *compilation) traceSight(e *entry, n *term, own value, i int) (v value, ok bool) {
	t := c.newTracer(c.model)
	t.clips = true
	t.scopes = []map[string]value{{}}
	if len(own.shape) > 0 {
		t.scopes[0] = (&variable{entry: e}).scope(t, own, i)
		delete(t.scopes[0], e.key)
	}
	inner := t.global
	t.global = func(name string, at position) (value, bool) {
		if c.root.get("decisions").get(name) != nil {
			at.fail("a rule sees random values, and %q is a decision", name)
		}
		v, known := inner(name, at)
		if !known && c.stepsDeclare(name) {
			at.fail("a rule sees random values, and %q is a variable of steps: write its formula here, or under [random]", name)
		}
		return v, known
	}
	defer func() {
		if cause := recover(); cause != nil && cause != errBeforeStart {
			panic(cause)
		}
	}()
	return t.numeric(n.at, t.eval(n)), true
}

// stepsDeclare goes by the text, since the steps are traced after the rules that they use.
func (c *compilation) stepsDeclare(name string) bool {
	steps := c.root.get("steps")
	return steps != nil && regexp.MustCompile(`\b`+regexp.QuoteMeta(name)+`\s*:=`).MatchString(steps.string())
}

// errBeforeStart ends the tracing of a sight that picks nothing.
var errBeforeStart = new(fault)

func (c *compilation) nameOfSight(id expr.ID, place int) string {
	for _, v := range c.random {
		if at := slices.Index(v.modelled.ids, id); at >= 0 && len(v.modelled.shape) == 0 {
			return v.key
		} else if at >= 0 {
			return fmt.Sprintf("%s[%s]", v.key, v.modelled.label(at))
		}
	}
	return fmt.Sprint("value ", place)
}

// warnOfForesight finds an element that sees a later one of a vector as long as the rule.
func (c *compilation) warnOfForesight(e *entry, own value, sights [][]sight) {
	if e.get("ahead").flag() || len(own.shape) != 1 || own.axis(0).table != nil {
		return
	}
	for i, seen := range sights {
		var roots []expr.ID
		for _, one := range seen {
			roots = append(roots, one.id)
		}
		needed := c.Needed(roots...)
		for _, v := range c.random {
			if !slices.Equal(v.modelled.shape, own.shape) {
				continue
			}
			for later := len(v.modelled.ids) - 1; later > i; later-- {
				id := v.modelled.ids[later]
				if _, sees := slices.BinarySearch(needed, id); sees && c.Varying(id) && !slices.Contains(v.modelled.ids[:i+1], id) {
					c.warn(position{&source{line: e.line}, 0}, `%s[%d] sees %s[%d]: if the elements are periods, that is the future, and sees = "%[3]s[0:i]" `+
						"is what has been; if it is known by then, add ahead = true", e.key, i, v.key, later)
					return
				}
			}
		}
	}
}
