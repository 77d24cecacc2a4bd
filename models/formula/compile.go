package formula

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/chancery-opt/chancery/internal/portable"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/suggest"
	"github.com/chancery-opt/chancery/models/internal/expr"
	"github.com/chancery-opt/chancery/solver"
)

var topKeys = []string{"minimize", "maximize", "constraints", "steps", "weights", "tables", "constants", "decisions", "random", "correlation", "chance", "model"}

var measures = map[string]solver.Measure{
	"mean": solver.Mean, "quantile": solver.Quantile, "cvar": solver.CVaR, "prob": solver.Probability,
	"variance": solver.Variance, "sd": solver.Deviation,
}

// A compilation turns a document into a Spec and the nodes of its functions.
type compilation struct {
	files []string // that have been read

	*builder
	text     string // of the file
	root     *entry
	recorded map[string][]string // see Options.Columns
	set      map[string]string
	draw     []string // see Options.Draw
	hasData  bool
	format   int // of the dataset to draw again; 0 for the present one
	heading  func() heading

	groups     map[string][]float64 // see Options
	groupTexts map[float64]string   // see Options
	groupings  []*grouping
	insides    map[int]expr.ID      // for each part of a group's constraint, by its number among all: 1 in that group
	previous   map[string][]float64 // see Options
	earlier    map[string]*lazy     // the decisions that previous has been asked for

	names      []string
	declared   map[string]*entry
	fixedOnes  map[string]*lazy
	decisions  map[string]value
	random     []*variable
	position   map[string]int // in random
	banks      []bank
	rejections map[expr.ID]bool               // calls that make draws of their own
	curves     map[[2]float64]*portable.Curve // by a gamma's shape, or a beta's two
	depth      int

	spec                       solver.Spec
	objective                  expr.ID
	deterministic              []expr.ID
	parts                      [][]expr.ID // of each chance constraint
	ungated                    []ungatedPart
	constraintLines, partLines []int
	composition
	secondStage
	imported         *imported // nil without [model]
	shown            shown
	vectorConditions []vectorCondition
	blind            map[int][2]float64 // see joint.Shortcuts
	cutsOff          bool               // some rule has a min or a max
}

func (c *compilation) read(folder string, stored map[string]*table) {
	c.root.allowOnly(topKeys...)
	c.declareNames()
	c.readTables(folder, stored)
	for _, e := range c.root.get("constants").members() {
		c.constantNamed(e.key, position{&source{line: e.line}, 0})
	}
	c.readModel(folder)
	c.importDecision(firstStageName, &c.spec.Decisions)
	c.readDecisions()
	for i, e := range c.root.get("random").members() {
		c.random, c.position[e.key] = append(c.random, c.declareRandom(e)), i
	}
	c.declareGroupColumns()
	c.declareWeights()
	c.checkDraw()
	copulas := c.correlate()
	for _, v := range c.random {
		c.sample(v, position{&source{line: v.line}, 0})
	}
	for _, p := range copulas {
		c.checkAchieved(p)
	}
	c.findTexts()
	c.readRules()
	c.importDecision(secondStageName, &c.recourse)
	c.readRecourse()
	t := c.newTracer(c.model)
	t.scopes = []map[string]value{{}}
	t.measure = c.readMeasure
	inner := t.global
	t.global = func(name string, at position) (value, bool) {
		if v, ok := c.decisions[name]; ok {
			return v, true
		}
		return inner(name, at)
	}
	if steps := c.root.get("steps"); steps != nil {
		t.run(parseStatements(steps.source()))
	}
	if c.imported != nil {
		c.readLimits(t)
	}
	c.readObjective(t)
	c.readConstraints(t)
	for i, e := range c.root.get("chance").items() {
		c.readChance(t, e, i)
	}
	if c.imported != nil {
		c.importConstraints()
	}
	for i, d := range c.spec.Decisions {
		if d.Labels == nil {
			labelDecision(&c.spec.Decisions[i], c.decisions[d.Name])
		}
	}
	for i, d := range c.recourse {
		if d.Labels == nil {
			labelDecision(&c.recourse[i], c.decisions[d.Name])
		}
	}
	c.spec.Previous = c.previousDecisions()
	c.refuseStrayMeasures()
	c.warnOfJumps(c.roots())
	c.warnOfUnused()
	c.readShown(t)
	c.refuseSumsOfText()
}

func (c *compilation) declareNames() {
	for _, table := range []string{"tables", "constants", "decisions", "random"} {
		for _, e := range c.root.get(table).members() {
			if slices.Contains([]string{"minimize", "maximize", "constraints"}, e.key) && table != "constants" || e.key == "weights" && e.kind == unstable.String && table == "tables" || e.key == "steps" && strings.Contains(e.text, ":=") {
				e.fail("%s is inside [%s] here: it must come before the first [table]", e.key, table)
			} else if !validName(e.key) {
				e.fail("%q cannot be a name: use letters, digits and _, and start with a letter", e.key)
			} else if other := c.declared[e.key]; other != nil {
				e.fail("%q is declared on line %d too", e.key, other.line)
			}
			if c.names, c.declared[e.key] = append(c.names, e.key), e; table == "constants" {
				c.fixedOnes[e.key] = new(lazy)
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(c.set)) {
		if c.fixedOnes[name] == nil {
			c.root.fail("%s: there is no such constant%s", remedy.SetOf(name).Mention(), suggest.OrList(name, slices.Sorted(maps.Keys(c.fixedOnes))))
		}
	}
}

// newTracer knows the constants, and the random variables if random is not nil.
func (c *compilation) newTracer(random func(*variable, position) value) *tracer {
	return &tracer{builder: c.builder, previous: c.readPrevious, globals: func() []string { return slices.Clone(c.names) }, global: func(name string, at position) (value, bool) {
		if c.depth++; c.depth > 10*maxNesting {
			at.fail("definitions use one another more than %d deep", 10*maxNesting)
		}
		defer func() { c.depth-- }()
		i, isRandom := c.position[name]
		switch {
		case c.fixedOnes[name] != nil:
			return c.constantNamed(name, at), true
		case c.tables[name] != nil:
			return value{whole: c.tables[name]}, true
		case isRandom && random != nil:
			c.random[i].mentioned = true
			return random(c.random[i], at), true
		case c.declared[name] != nil && random != nil:
			at.fail("a random variable cannot depend on the decision %q: draw it in standard form, and put %[1]s in the formula that uses it", name)
		case c.declared[name] != nil:
			at.fail("%q is not a constant, and only constants can be used here: a limit that depends on it belongs in constraints or in a [[chance]]", name)
		}
		return value{}, false
	}}
}

func (c *compilation) constantNamed(name string, at position) value {
	return c.fixedOnes[name].get(name, at, func() value {
		e := c.declared[name]
		if text, ok := c.set[name]; ok {
			e = &entry{key: name, kind: unstable.String, text: text}
		}
		v, at := c.fixed(e)
		if v.texts == nil {
			c.constants(at, v, "the constant "+name)
		}
		return v
	})
}

// fixed evaluates a number, an array or a formula of constants.
func (c *compilation) fixed(e *entry) (value, position) {
	at := position{&source{e.key, e.line}, 0}
	switch e.kind {
	case unstable.Float:
		return scalar(c.Number(e.number)), at
	case unstable.String:
		formula := parseExpression(e.source())
		return c.newTracer(nil).eval(formula), formula.at
	case unstable.Array:
		items := make([]value, len(e.children))
		for i, child := range e.children {
			items[i], _ = c.fixed(child)
		}
		return c.stack(at, items), at
	}
	e.fail("%s must be a number, an array or a formula in quotes", e.key)
	return value{}, at
}

func (c *compilation) size(e *entry) int {
	v, at := c.fixed(e)
	return c.integer(at, v, "the size", 1, maxElements)
}

func (c *compilation) readObjective(t *tracer) {
	e, o := c.root.get("minimize"), &c.spec.Objective
	if other := c.root.get("maximize"); other != nil && e != nil {
		other.fail("a problem has either minimize or maximize, and this has both")
	} else if other != nil {
		e, o.Maximize = other, true
	} else if e == nil && c.imported != nil {
		c.importObjective()
		return
	} else if e == nil {
		c.root.fail(`the problem has no objective: put minimize = "…" or maximize = "…" before the first [table]`)
	}
	formula := parseExpression(e.source())
	c.objectiveAt = formula.at
	if o.Label = tidy(e.text); len(o.Label) > 40 {
		o.Label = ""
	}
	if measure, ok := measures[formula.name]; ok && formula.op == callForm && measure <= solver.Probability {
		s := c.readStatistic(t, formula)
		o.Measure, o.Level, c.objective = s.measure, s.level, s.of
	} else {
		c.objective, c.inObjective = c.splitMeasures(t.number(formula, "the objective"))
		c.absorbMeasures()
	}
	if o.Measure == solver.Mean {
		c.counted = c.splitCounts(c.objective, formula.at)
	}
	if !c.Varying(c.objective) && !c.reacts(c.objective) && o.Measure != solver.Probability {
		o.Measure, o.Level, o.Fixed = solver.Mean, 0, true
	}
}

// share rounds to 15 digits, so that "1 - 0.9" means the decimal 0.1.
func (c *compilation) share(at position, v value, what string) float64 {
	number := c.constant(at, v, what)
	if _, _ = fmt.Sscan(fmt.Sprintf("%.15f", number), &number); !(number > 0 && number < 1) {
		at.fail("%s is %v: it must lie strictly between 0 and 1", what, number)
	}
	return number
}

func tidy(formula string) string { return strings.Join(strings.Fields(formula), " ") }
