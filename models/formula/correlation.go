package formula

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/portable"
	"github.com/chancery-opt/chancery/internal/suggest"
	"github.com/chancery-opt/chancery/internal/vec"
)

// A correlation is one as the file gives it.
type correlation struct {
	at        position
	variables []*variable
	numbers   []float64 // one, or a matrix
	within    bool      // it is a vector's own key
	df        float64   // of a t copula, or 0
	fitted    bool      // so its numbers are known to be a copula's
}

// A copula is variables that correlations tie together, directly or through others.
type copula struct {
	correlations []correlation
	variables    []*variable
	elements     []element
	matrix       []float64 // as asked for; 0 for a pair that nothing names
	stated       []bool
}

// An element is one of the numbers of a correlated variable.
type element struct {
	*variable
	index int
	response
}

func (e element) String() string {
	if e.size == 0 {
		return e.key
	}
	return fmt.Sprintf("%s[%d]", e.key, e.index)
}

func (v *variable) width() int { return max(v.size, 1) }

// correlate gives the correlated variables their normals to draw from: a Gaussian copula.
func (c *compilation) correlate() (copulas []*copula) {
	for _, given := range c.readCorrelations() {
		joined := new(copula)
		copulas = slices.DeleteFunc(copulas, func(other *copula) bool {
			overlaps := slices.ContainsFunc(given.variables, func(v *variable) bool { return slices.Contains(other.variables, v) })
			if overlaps {
				joined.correlations, joined.variables = append(joined.correlations, other.correlations...), append(joined.variables, other.variables...)
			}
			return overlaps
		})
		for _, v := range given.variables {
			if !slices.Contains(joined.variables, v) {
				joined.variables = append(joined.variables, v)
			}
		}
		joined.correlations = append(joined.correlations, given)
		copulas = append(copulas, joined)
	}
	copulas = slices.DeleteFunc(copulas, func(p *copula) bool {
		observed := slices.IndexFunc(p.variables, c.fromData)
		if drawn := slices.IndexFunc(p.variables, func(v *variable) bool { return !c.fromData(v) }); observed >= 0 && drawn >= 0 {
			p.at().fail("%s cannot be drawn beside the data, as it is correlated with %s, which comes from there", p.variables[drawn].key, p.variables[observed].key)
		}
		return observed >= 0
	})
	drawers := map[*variable]*variable{}
	for _, p := range copulas {
		p.fillMatrix()
		for _, v := range p.variables {
			if v.drawer = c.drawerOf(v); drawers[v.drawer] != nil {
				p.at().fail("%s and %s are formulas of the same draw, so their correlation is settled already", drawers[v.drawer].key, v.key)
			}
			drawers[v.drawer] = v
		}
	}
	c.findResponses(copulas)
	for _, p := range copulas {
		c.drawCopula(p)
	}
	return copulas
}

func (p *copula) at() position { return p.correlations[len(p.correlations)-1].at }

func (c *compilation) readCorrelations() (all []correlation) {
	for _, v := range c.random {
		if e := v.get("correlation"); e != nil {
			all = append(all, c.readCorrelation([]*variable{v}, e, true))
			all[len(all)-1].df = c.readCopula(v.entry)
		} else if v.get("copula") != nil || v.get("df") != nil {
			v.fail("%s has a copula, which goes beside a correlation", v.key)
		}
	}
	for _, group := range c.root.get("correlation").items() {
		group.allowOnly("between", "value", "copula", "df", "fitted")
		var variables []*variable
		for _, item := range group.get("between").items() {
			at, ok := c.position[item.string()]
			if !ok {
				item.fail("%q is not in [random]%s", item.text, suggest.Hint(item.text, c.names))
			} else if slices.Contains(variables, c.random[at]) {
				item.fail("%s is named twice", item.text)
			}
			variables = append(variables, c.random[at])
			c.random[at].restOn(readFitted(group))
		}
		if group.get("value") == nil || variables == nil {
			group.fail("[[correlation]] needs between, a list of names, and value, a number or a matrix")
		}
		all = append(all, c.readCorrelation(variables, group.get("value"), len(variables) == 1))
		all[len(all)-1].df, all[len(all)-1].fitted = c.readCopula(group), readFitted(group) > 0
	}
	return all
}

// readCopula returns the degrees of freedom of a t copula, or 0 for the Gaussian one.
func (c *compilation) readCopula(e *entry) (df float64) {
	kind := "gaussian"
	if e.get("copula") != nil {
		kind = strings.ToLower(e.get("copula").string())
	}
	if kind != "t" && kind != "gaussian" && kind != "normal" {
		e.get("copula").fail(`the copula is "gaussian" or "t", and not %q`, kind)
	} else if (kind == "t") != (e.get("df") != nil) {
		e.fail(`copula = "t" and df, its degrees of freedom, go together, as in copula = "t", df = 4`)
	} else if kind == "t" {
		v, at := c.fixed(e.get("df"))
		if df = c.constant(at, v, "df"); !(df >= 0.5 && df <= 1e6) {
			at.fail("df is %v: it must be from 0.5 to a million", df)
		}
	}
	return df
}

// roundingOfOne is how far a computed correlation, such as NumPy's on the diagonal, may miss 1.
const roundingOfOne = 1e-9

func (c *compilation) readCorrelation(variables []*variable, e *entry, within bool) correlation {
	n := 0
	for _, v := range variables {
		if n += v.width(); v.formula == nil {
			e.fail("%s cannot be correlated: it comes from data", v.key)
		}
	}
	given, at := c.fixed(e)
	checkElements(at, n)
	numbers := c.constants(at, given, "the correlation")
	if len(given.shape) > 0 && !slices.Equal(given.shape, []int{n, n}) {
		at.fail("the correlation must be a number or a %d×%[1]d matrix, and this is %v", n, given)
	}
	for i, number := range numbers {
		if math.Abs(number) > 1+roundingOfOne || len(numbers) > 1 && i%(n+1) == 0 && number < 1-roundingOfOne {
			at.fail("a correlation lies between -1 and 1, and is 1 on the diagonal; this has %v", number)
		}
	}
	return correlation{at: at, variables: variables, numbers: numbers, within: within}
}

func checkElements(at position, n int) {
	if n < 2 || n*n > maxElements {
		at.fail("a correlation takes from 2 to %d elements, and this has %d", int(math.Sqrt(maxElements)), n)
	}
}

// fillMatrix joins the correlations. One number for several variables does not overrule a vector's own correlation.
func (p *copula) fillMatrix() {
	first, hasOwn := map[*variable]int{}, map[*variable]bool{}
	for _, v := range p.variables {
		first[v] = len(p.elements)
		for i := range v.width() {
			p.elements = append(p.elements, element{variable: v, index: i})
		}
	}
	n := len(p.elements)
	checkElements(p.at(), n)
	p.matrix, p.stated = make([]float64, n*n), make([]bool, n*n)
	for _, given := range p.correlations {
		hasOwn[given.variables[0]] = hasOwn[given.variables[0]] || given.within
	}
	for _, given := range p.correlations {
		var places []int
		for _, v := range given.variables {
			for i := range v.width() {
				places = append(places, first[v]+i)
			}
		}
		for row, i := range places {
			for column, j := range places {
				a, b, number := p.elements[i], p.elements[j], given.numbers[min(row*len(places)+column, len(given.numbers)-1)]
				switch {
				case i == j:
					number = 1
				case a.variable == b.variable && hasOwn[a.variable] && !given.within && len(given.numbers) == 1:
					continue
				case p.stated[i*n+j] && p.matrix[i*n+j] != number:
					given.at.fail("the correlation between %v and %v is given twice, as %v and as %v", a, b, p.matrix[i*n+j], number)
				}
				p.matrix[i*n+j], p.stated[i*n+j] = number, true
			}
		}
	}
}

// drawerOf follows a formula of one other variable to the variable that calls the law.
func (c *compilation) drawerOf(v *variable) *variable {
	for own, steps := v, 0; own.formula != nil && own.width() == v.width() && steps <= len(c.random); steps++ {
		var used []*variable
		hasLaw := false
		own.formula.visit(func(t *term) {
			_, isLaw := laws[t.name]
			at, isRandom := c.position[t.name]
			if hasLaw = hasLaw || t.op == callForm && isLaw; t.op == nameForm && isRandom && c.random[at] != own && !slices.Contains(used, c.random[at]) {
				used = append(used, c.random[at])
			}
		})
		if hasLaw {
			return own
		} else if len(used) != 1 {
			break
		}
		own = used[0]
	}
	v.fail("%s is correlated, so it must call one law for each element, or be a formula of one variable that does, and a vector must give its size", v.key)
	return nil
}

func (t *term) visit(see func(*term)) {
	if t != nil {
		see(t)
		for _, arg := range t.args {
			arg.visit(see)
		}
	}
}

// drawCopula reverses the correlations of each element that falls as its draw rises.
// Format 1 did not, and so gave those the wrong sign.
func (c *compilation) drawCopula(p *copula) {
	n, matrix := len(p.elements), slices.Clone(p.matrix)
	for i, a := range p.elements {
		for j, b := range p.elements {
			if a.falls == b.falls || matrix[i*n+j] == 0 {
				continue
			} else if c.spec.Redrawn == "" {
				c.spec.Redrawn = fmt.Sprintf("the correlation between %v and %v has the wrong sign", a, b)
			}
			if c.format != 1 {
				matrix[i*n+j] *= -1
			}
		}
	}
	what := "correlation matrix"
	if slices.Contains(p.stated, false) {
		what += ", in which the pairs that are not named have 0,"
	}
	d, df := c.newDrawer("copula/"+p.variables[0].key), p.correlations[0].df
	z := d.correlated(p.at(), matrix, n, what).ids
	if slices.ContainsFunc(p.correlations, func(other correlation) bool { return other.df != df }) {
		p.at().fail("correlations that share a variable must have the same copula and df")
	} else if df > 0 {
		// All are divided by one root of a chi-squared over df, and made normal again one by one.
		scale := d.Apply(vec.Exp, d.Apply(vec.Mul, d.Number(0.5), d.Apply(vec.Sub, d.Number(portable.Log(df/2)), d.logGamma(d.Number(df/2)))))
		normal := portable.NewCurve(func(t float64) (float64, float64) { return t, portable.NormalOfStudent(t, df) })
		for i := range z {
			z[i] = d.along(normal, d.Apply(vec.Mul, z[i], scale))
		}
	}
	for _, v := range p.variables {
		v.drawer.copula, z = z[:v.width()], z[v.width():]
	}
}
