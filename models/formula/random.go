package formula

import (
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/rowwise"
	"github.com/chancery-opt/chancery/internal/suggest"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/internal/wildcard"
	"github.com/chancery-opt/chancery/models/internal/expr"
)

// A variable is an entry of [random].
type variable struct {
	*entry
	formula   *term     // nil if it comes from data
	size      int       // as declared; 0 if not
	extent    value     // its shape and axes, as declared
	labels    []string  // its keys, if they name its columns in the data
	from      []string  // its columns in the data
	pattern   string    // that chose them
	part      string    // of the dates in its column, or ""
	copula    []expr.ID // the correlated normals that its law draws from
	drawer    *variable // if it is correlated: itself, or the variable of which it is a formula
	fitted    int       // the fewest rows that its law, or one that it uses, was fitted to; or 0
	mentioned bool
	doubted   bool // its law has had a warning

	sampled  lazy // in terms of standard draws
	modelled lazy // in terms of columns
	drawn    bool // it, or something that it uses, calls a law
	ownLaw   bool
	observed bool // it, or something that it uses, comes from data
}

// A lazy value is computed on first use, which lets entries come in any order.
type lazy struct {
	value
	busy, done bool
}

func (l *lazy) get(name string, at position, compute func() value) value {
	if l.busy {
		at.fail("%q is defined in terms of itself", name)
	}
	if !l.done {
		l.busy = true
		l.value, l.busy, l.done = compute(), false, true
	}
	return l.value
}

func (c *compilation) declareRandom(e *entry) *variable {
	v := &variable{entry: e}
	if e.kind == unstable.String {
		v.formula = parseExpression(e.source())
		return v
	} else if e.kind != unstable.Table {
		e.fail("%s must be a formula in quotes, such as \"normal(0, 1)\", or a table; a fixed number belongs in [constants]", e.key)
	}
	e.allowOnly("draw", "size", "over", "correlation", "copula", "df", "fitted", "column", "columns", "part")
	given := len(slices.DeleteFunc([]*entry{e.get("draw"), e.get("column"), e.get("columns")}, func(e *entry) bool { return e == nil }))
	if given > 1 || given == 0 && e.get("over") == nil {
		e.fail("%s needs just one of draw, column and columns", e.key)
	}
	if v.extent = c.extent(e); v.extent.shape != nil {
		v.size = v.extent.count()
	}
	for i := 0; v.extent.axes != nil && i < v.size; i++ {
		v.labels = append(v.labels, v.extent.label(i))
	}
	v.part = readPart(e)
	switch column, columns := e.get("column"), e.get("columns"); {
	case column != nil:
		v.from, v.labels = []string{column.string()}, nil
		if v.size == 0 && c.heading().sizeOf(v.from[0]) > 0 {
			v.size = c.heading().sizeOf(v.from[0])
			v.extent = value{shape: []int{v.size}}
		}
	case columns != nil:
		c.readColumns(v, columns)
	case e.get("draw") == nil:
		v.from = v.labels
	default:
		v.formula = parseExpression(e.get("draw").source())
		v.restOn(readFitted(e))
	}
	return v
}

// readPart returns the part of a date that a variable takes, or "".
func readPart(e *entry) string {
	part := e.get("part")
	if part == nil {
		return ""
	}
	if !slices.Contains(rowwise.DateParts, part.string()) {
		part.fail("%q is no part of a date%s", part.text, suggest.OrList(part.text, rowwise.DateParts))
	}
	if e.get("column") == nil || e.get("size") != nil || e.get("over") != nil {
		part.fail(`%s is one number from a column of dates, as in { column = "time", part = %q }`, e.key, part.text)
	}
	return part.text
}

func (c *compilation) readColumns(v *variable, columns *entry) {
	switch pattern := columns.kind == unstable.String && isPattern(columns.text); {
	case pattern && v.labels != nil:
		if strings.Count(columns.text, "*") != 1 || strings.Contains(columns.text, "?") {
			columns.fail("over a table, a pattern has one *, which stands for the key")
		}
		for _, label := range v.labels {
			v.from = append(v.from, strings.Replace(tabular.Clean(columns.text), "*", label, 1))
		}
	case pattern:
		v.pattern, v.from = columns.text, c.matchColumns(columns, c.recorded[v.key])
	default:
		for _, item := range columns.items() {
			v.from = append(v.from, tabular.Clean(item.string()))
		}
	}
	elements := c.heading().elementsOf(v.from)
	if v.labels = nil; len(elements) == 0 || v.size > 0 && v.size != len(elements) {
		columns.fail("%s has %d columns, which does not fit its size", v.key, len(elements))
	}
	if v.size = len(elements); v.extent.axes == nil && len(v.extent.shape) < 2 {
		a := &axis{name: v.key, labels: elements, place: map[string]int{}}
		for i, name := range elements {
			a.place[name] = i
		}
		v.extent = value{shape: []int{v.size}, axes: []*axis{a}}
	}
}

// declareWeights adds their column as a variable that no formula can name.
func (c *compilation) declareWeights() {
	if e := c.root.get("weights"); e != nil {
		c.spec.Weights = weighted.Column
		v := &variable{entry: &entry{key: c.spec.Weights, line: e.line}, from: []string{e.string()}, mentioned: true}
		c.position[v.key], c.random = len(c.random), append(c.random, v)
	}
}

func (c *compilation) checkDraw() {
	for _, name := range c.draw {
		if at, ok := c.position[name]; !ok {
			c.root.fail("%s: there is no such random variable%s", remedy.DrawOf(name).Mention(), suggest.Hint(name, c.names))
		} else if c.random[at].formula == nil {
			c.random[at].fail("%s: it comes from data, and has no law to draw from", remedy.DrawOf(name).Mention())
		}
	}
}

// fromData reports whether a variable's law is set aside, as others are drawn beside the data.
func (c *compilation) fromData(v *variable) bool {
	return c.draw != nil && !slices.Contains(c.draw, v.key) && !isHelper(v.key)
}

func isPattern(text string) bool { return strings.ContainsAny(text, "*?") }

func compilePattern(pattern string) *regexp.Regexp {
	return wildcard.Compile("", pattern)
}

// matchColumns expands a pattern. Letter case counts only if some column matches it exactly.
func (c *compilation) matchColumns(e *entry, recorded []string) []string {
	pattern, header := tabular.Clean(e.string()), c.heading().names
	fits := compilePattern(strings.ToLower(pattern))
	// A record from before the pattern was rewritten does not apply.
	if header != nil && len(recorded) > 0 && !slices.ContainsFunc(recorded, func(name string) bool { return !fits.MatchString(strings.ToLower(name)) }) {
		return recorded
	}
	if header == nil {
		advice := remedy.Errorf("%q picks columns of a data file: name one with %s", pattern, remedy.Data)
		panic(&fault{line: e.line, message: advice.Error(), cause: errors.Join(advice, ErrNeedsData)})
	}
	matching := func(spell func(string) string) []string {
		compiled := compilePattern(spell(pattern))
		return slices.DeleteFunc(slices.Clone(c.heading().matchable), func(name string) bool { return !compiled.MatchString(spell(name)) })
	}
	exact, loose := matching(tabular.Clean), matching(strings.ToLower)
	if len(loose) == 0 {
		e.fail("no column of the data matches %q%s", pattern, suggest.OrList("", c.heading().matchable))
	}
	// "s7" among "S1" to "S28" is one of them, and "sector" is not.
	shape := func(name string) string { return strings.ToLower(strings.TrimRight(name, "0123456789")) }
	shapes := map[string]bool{}
	for _, name := range exact {
		shapes[shape(name)] = true
	}
	return slices.DeleteFunc(loose, func(name string) bool { return len(exact) > 0 && !shapes[shape(name)] })
}

// wantedColumn recognises the names that the problem looks for in a data file.
func (c *compilation) wantedColumn() func(string) bool {
	var (
		names    []string
		patterns []*regexp.Regexp
	)
	for _, e := range c.root.get("random").members() {
		names = append(names, e.key, e.key+"[0]")
		for _, over := range e.get("over").items() {
			if t := c.tables[over.text]; t != nil {
				names = append(names, t.labels...)
			}
		}
		for _, item := range append(slices.Clone(e.get("columns").items()), e.get("column").items()...) {
			if names = append(names, item.text); isPattern(item.text) {
				patterns = append(patterns, compilePattern(strings.ToLower(tabular.Clean(item.text))))
			}
		}
	}
	named := tabular.Among(names...)
	return func(name string) bool {
		lower := strings.ToLower(tabular.Clean(name))
		return named(name) || strings.Trim(lower, "0123456789.,+-e") != "" && slices.ContainsFunc(patterns, func(p *regexp.Regexp) bool { return p.MatchString(lower) })
	}
}

// column returns the variable's place among the columns as a value.
func (c *compilation) column(v *variable, like value) value {
	result := value{shape: like.shape, axes: like.axes}
	for j := range like.count() {
		result.ids = append(result.ids, c.Input(c.position[v.key], j))
	}
	return result
}

// sample traces a variable down to standard draws. One from data is left as its column.
func (c *compilation) sample(v *variable, at position) value {
	return v.sampled.get(v.key, at, func() value {
		if v.formula == nil {
			v.observed = true
			return c.column(v, v.extent)
		}
		d := c.newDrawer(v.key)
		d.copula = v.copula
		t := c.newTracer(func(used *variable, at position) value {
			result := c.sample(used, at)
			v.drawn, v.observed = v.drawn || used.drawn, v.observed || used.observed
			v.restOn(used.fitted)
			return result
		})
		widest := 0 // of the draws
		t.law = func(call *term, args []value, draw drawing) value {
			if v.drawn, v.ownLaw = true, true; v.copula != nil && (!d.coupled() || call.name == "mvnormal") {
				call.at.fail("a correlated variable must call one law, other than mvnormal, for each element")
			}
			result := draw(d, call, args)
			c.checkLognormal(v, call, args)
			widest = max(widest, len(result.ids))
			return result
		}
		result, whole := v.trace(t)
		if whole && v.size > 1 && widest == 1 {
			v.formula.at.fail("all elements of %s would share one draw: for a draw each, index its vectors with [i]; to share one, make it a variable of its own", v.key)
		}
		if d.coupled() || v.copula != nil && len(result.ids) != len(v.copula) {
			v.fail("%s is correlated, so it must call one law for each element, and a vector must give its size", v.key)
		}
		if v.ownLaw && c.fromData(v) {
			v.observed, v.drawn, v.fitted = true, false, 0
			return c.column(v, result)
		}
		return result
	})
}

// trace evaluates the formula for each element, i or i and j, unless it gives all at once.
func (v *variable) trace(t *tracer) (result value, whole bool) {
	result = v.extent
	result.ids = slices.Repeat([]expr.ID{unset}, v.size)
	for k := range max(v.size, 1) {
		if v.size > 0 {
			t.scopes = []map[string]value{v.scope(t, result, k)}
		}
		item := t.numeric(v.formula.at, t.eval(v.formula))
		if v.size == 0 {
			item.keyed, item.column = false, nil
			return item, true
		} else if len(item.shape) == 0 {
			result.ids[k] = item.ids[0]
			continue
		} else if !slices.Equal(item.shape, result.shape) {
			v.formula.at.fail("this gives %v, which does not fit %s: that is %v", item, v.key, result)
		}
		for side := range item.shape {
			pair(v.formula.at, result.axis(side), item.axis(side))
		}
		result.ids = item.ids
		return result, true
	}
	return result, false
}

// scope has the indices of element k, and the elements before it.
func (v *variable) scope(t *tracer, earlier value, k int) map[string]value {
	earlier.recursive = true
	scope, indices := map[string]value{v.key: earlier}, []int{k}
	if len(earlier.shape) == 2 {
		indices = []int{k / earlier.shape[1], k % earlier.shape[1]}
	}
	for side, at := range indices {
		index := scalar(t.Number(float64(at)))
		if a := earlier.axis(side); a != nil {
			index.table, index.row = a.table, at
		}
		scope[[...]string{"i", "j"}[side]] = index
	}
	return scope
}

// model returns a variable as the objective and the constraints see it: as its
// column, or as its formula if that only works on other variables that the data has.
func (c *compilation) model(v *variable, at position) value {
	return v.modelled.get(v.key, at, func() value {
		like := c.sample(v, at)
		if v.formula == nil || v.ownLaw || slices.Contains(c.draw, v.key) || !v.observed && v.drawn && !c.lacks(v) {
			return c.column(v, like)
		}
		result, _ := v.trace(c.newTracer(c.model))
		return result
	})
}

func (c *compilation) lacks(v *variable) bool {
	header := c.heading().names
	return isHelper(v.key) || header != nil && !slices.ContainsFunc(header, tabular.Among(append([]string{v.key, v.key + "[0]"}, v.labels[:min(len(v.labels), 1)]...)...))
}

// isHelper marks a variable that is left out of datasets unless the problem reads it.
func isHelper(name string) bool { return strings.HasPrefix(name, "_") }
