package formula

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/internal/suggest"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/internal/wildcard"
	"github.com/chancery-opt/chancery/models/internal/expr"
	"github.com/chancery-opt/chancery/solver"
)

// An imported model is that of [model]. Its exported fields are what a definition stores, so that the engine need not read it again.
type imported struct {
	Columns  []importedColumn `json:"columns"`
	Rows     []importedRow    `json:"rows"`
	Offset   float64          `json:"offset,omitempty"`
	Maximize bool             `json:"maximize,omitempty"`

	entry     *entry
	variables []expr.ID // of each column
	limits    []*expr.ID
	chances   []string // for each row, the chance constraint that has it
}

type importedColumn struct {
	Name string  `json:"name"`
	Cost float64 `json:"cost,omitempty"`
	limited
	Whole bool `json:"whole,omitempty"`
}

type importedRow struct {
	Name    string    `json:"name"`
	Columns []int32   `json:"columns"`
	Values  []float64 `json:"values"`
	limited
}

// limited has nil for a limit that is infinite, which JSON cannot spell.
type limited struct {
	Lower *float64 `json:"lower,omitempty"`
	Upper *float64 `json:"upper,omitempty"`
}

func limitedBy(lower, upper float64) (l limited) {
	if !math.IsInf(lower, 0) {
		l.Lower = &lower
	}
	if !math.IsInf(upper, 0) {
		l.Upper = &upper
	}
	return l
}

func (l limited) bounds() (lower, upper float64) {
	lower, upper = math.Inf(-1), math.Inf(1)
	if l.Lower != nil {
		lower = *l.Lower
	}
	if l.Upper != nil {
		upper = *l.Upper
	}
	return lower, upper
}

// The decisions of an imported model.
const firstStageName, secondStageName = "x", "y"

// modelMark starts the line of a definition that holds the imported model. It comes before that of the tables.
const modelMark = "\n# chancery model: "

func splitImported(text string) (file string, stored *imported) {
	at := strings.LastIndex(text, modelMark)
	if at < 0 {
		return text, nil
	}
	err := json.Unmarshal([]byte(text[at+len(modelMark):]), &stored)
	if err != nil || stored == nil || stored.isDamaged() {
		panic(&fault{message: "the model that is stored with the problem is damaged"})
	}
	return text[:at], stored
}

func (m *imported) isDamaged() bool {
	isOutside := func(j int32) bool { return j < 0 || int(j) >= len(m.Columns) }
	return m.Columns == nil || slices.ContainsFunc(m.Rows, func(r importedRow) bool {
		return len(r.Columns) != len(r.Values) || slices.ContainsFunc(r.Columns, isOutside)
	})
}

// line is "" for a problem without [model].
func (m *imported) line() string {
	if m == nil {
		return ""
	}
	stored, _ := json.Marshal(m)
	return modelMark + string(stored)
}

func (c *compilation) readModel(folder string) {
	e := c.root.get("model")
	if e == nil {
		c.imported = nil
		return
	}
	e.allowOnly("file", "limits", "recourse")
	if e.get("file") == nil {
		e.fail(`[model] needs a file, as in file = "plan.mps"`)
	}
	if c.imported == nil {
		path := e.get("file").string()
		if !filepath.IsAbs(path) {
			path = filepath.Join(folder, path)
		}
		c.files = append(c.files, path)
		var err error
		if c.imported, err = importModel(path); err != nil {
			e.get("file").fail("the model %s: %v", path, err)
		}
	}
	c.imported.entry = e
	c.imported.variables = make([]expr.ID, len(c.imported.Columns))
	c.imported.chances = make([]string, len(c.imported.Rows))
}

func importModel(path string) (*imported, error) {
	ending := strings.ToLower(filepath.Ext(path))
	if !slices.Contains(highs.Endings, ending) {
		return nil, fmt.Errorf("its name must end in %s", strings.Join(highs.Endings, " or "))
	}
	text, err := tabular.ReadText(path)
	if err != nil {
		return nil, err
	}
	library, err := highs.Find()
	if err != nil {
		return nil, err
	}
	read, err := library.Read(text, ending)
	if err != nil {
		return nil, err
	}
	// PuLP writes the sense of an MPS file as a comment, and leaves the costs as they are.
	m := &imported{Offset: read.Offset, Maximize: read.Maximize || strings.HasPrefix(text, "*SENSE:Maximize")}
	for j, own := range read.Columns {
		if own.Cost-own.Cost != 0 {
			return nil, fmt.Errorf("the cost of its column %s is not finite", read.ColumnNames[j])
		}
		m.Columns = append(m.Columns, importedColumn{read.ColumnNames[j], own.Cost, limitedBy(own.Lower, own.Upper), own.Integer})
	}
	for i, own := range read.Rows {
		m.Rows = append(m.Rows, importedRow{read.RowNames[i], own.Index, own.Values, limitedBy(own.Lower, own.Upper)})
	}
	return m, nil
}

// matching returns the places of the names that a pattern matches, in the file's order.
func matching(e *entry, pattern, kind string, names []string) (places []int) {
	compiled := wildcard.Compile("", pattern)
	for i, name := range names {
		if compiled.MatchString(name) {
			places = append(places, i)
		}
	}
	if places != nil {
		return places
	}
	// Writers put marks around a name, as Pyomo does in c_l_demand(a)_.
	core := strings.ToLower(strings.Trim(pattern, "*?_"))
	for _, name := range names {
		if at := strings.Index(strings.ToLower(name), core); at >= 0 && core != "" {
			e.fail("no %s of the model matches %q; did you mean %q, for names such as %s?", kind, pattern, name[:at+len(core)]+"*", name)
		}
	}
	e.fail("no %s of the model matches %q%s", kind, pattern, suggest.OrList(pattern, names))
	return nil
}

func (m *imported) rowsMatching(e *entry, pattern string) []int {
	var names []string
	for _, r := range m.Rows {
		names = append(names, r.Name)
	}
	return matching(e, pattern, "row", names)
}

// waiting marks the columns that are chosen once the scenario is known.
func (m *imported) waiting() []bool {
	var names []string
	for _, own := range m.Columns {
		names = append(names, own.Name)
	}
	waits := make([]bool, len(names))
	for _, item := range m.entry.get("recourse").items() {
		for _, j := range matching(item, item.string(), "column", names) {
			waits[j] = true
		}
	}
	if !slices.Contains(waits, false) {
		m.entry.get("recourse").fail("every column of the model is recourse, so nothing is to be decided now")
	}
	return waits
}

// importDecision adds the columns of one stage to a list of decisions, if there are any.
func (c *compilation) importDecision(name string, to *[]solver.Decision) {
	m := c.imported
	if m == nil {
		return
	}
	d, along := solver.Decision{Name: name, Line: m.entry.line}, &axis{name: name, place: map[string]int{}}
	var ids []expr.ID
	for j, waits := range m.waiting() {
		if waits != (name == secondStageName) {
			continue
		}
		own := m.Columns[j]
		low, high := own.bounds()
		m.variables[j] = c.newVariable(domain{low, high, own.Whole})
		along.place[own.Name] = len(ids)
		ids, along.labels = append(ids, m.variables[j]), append(along.labels, own.Name)
		d.Min, d.Max, d.Whole = append(d.Min, low), append(d.Max, high), append(d.Whole, own.Whole)
		c.anyWhole = c.anyWhole || own.Whole
	}
	if ids == nil {
		return
	}
	if other := c.declared[name]; other != nil {
		other.fail("%q names the columns of the [model], so it cannot name anything else", name)
	}
	d.Size, d.Labels = len(ids), along.labels
	d.Keys = [][]string{{"column"}}
	for _, label := range d.Labels {
		d.Keys = append(d.Keys, []string{label})
	}
	if err := (solver.Spec{Decisions: []solver.Decision{d}}).Check(); err != nil {
		m.entry.fail("the model's %v", err)
	}
	c.names = append(c.names, name)
	c.decisions[name] = value{shape: []int{len(ids)}, ids: ids, axes: []*axis{along}}
	*to = append(*to, d)
}

func (c *compilation) importedAt() position {
	return position{&source{"[model]", c.imported.entry.line}, 0}
}

func (c *compilation) importObjective() {
	m := c.imported
	terms := []expr.ID{c.Number(m.Offset)}
	for j, own := range m.Columns {
		if own.Cost != 0 {
			terms = append(terms, c.times(own.Cost, m.variables[j]))
		}
	}
	c.objective, c.objectiveAt = c.Sum(terms), c.importedAt()
	c.spec.Objective = solver.Objective{Maximize: m.Maximize, Fixed: !c.reacts(c.objective)}
}

// readLimits gives rows their formulas as right-hand sides.
func (c *compilation) readLimits(t *tracer) {
	m := c.imported
	m.limits = make([]*expr.ID, len(m.Rows))
	for _, e := range m.entry.get("limits").members() {
		rows := m.rowsMatching(e, e.key)
		var v value
		if e.text == "" {
			v, _ = c.fixed(e)
		} else {
			formula := parseExpression(e.source())
			v = t.numeric(formula.at, t.eval(formula))
		}
		if len(v.ids) != len(rows) {
			e.fail("%q matches %d rows (%s), and its formula gives %v: the two must be of one size", e.key, len(rows), m.listRows(rows), v)
		}
		c.warnOfOrder(e, rows, v)
		for k, i := range rows {
			lower, upper := m.Rows[i].bounds()
			switch {
			case m.limits[i] != nil:
				e.fail("the row %s is matched by two patterns of limits", m.Rows[i].Name)
			case lower != upper && math.IsInf(lower, 0) == math.IsInf(upper, 0):
				e.fail("the row %s lies between %v and %v, so it has no one right-hand side: write it as two rows, or narrow the pattern", m.Rows[i].Name, lower, upper)
			}
			m.limits[i] = &v.ids[k]
		}
	}
}

func (m *imported) listRows(rows []int) string {
	const mostNamed = 8
	var names []string
	for _, i := range rows[:min(len(rows), mostNamed)] {
		names = append(names, m.Rows[i].Name)
	}
	if len(rows) > mostNamed {
		names = append(names, "…")
	}
	return strings.Join(names, ", ")
}

// warnOfOrder finds rows that are numbered, or named like the elements of their formula, but stand in another order, as when a writer sorts 10 before 2.
func (c *compilation) warnOfOrder(e *entry, rows []int, v value) {
	if len(v.shape) != 1 || len(rows) < 2 {
		return
	}
	var names, labels []string
	for k, i := range rows {
		names, labels = append(names, c.imported.Rows[i].Name), append(labels, v.label(k))
	}
	keys, elements := distinctParts(names), distinctParts(labels)
	meant := elements
	if !slices.Equal(slices.Sorted(slices.Values(keys)), slices.Sorted(slices.Values(elements))) {
		meant = inOrderOfNumbers(keys)
	}
	if slices.Equal(keys, meant) {
		return
	}
	k := 0
	for keys[k] == meant[k] {
		k++
	}
	c.warn(position{&source{line: e.line}, 0}, "limits go by the order of the model's file, so the row %s gets the element %s: "+
		"if that is not meant, list the columns or the rows in one order", names[k], labels[k])
}

// inOrderOfNumbers leaves keys as they are unless all are whole numbers.
func inOrderOfNumbers(keys []string) []string {
	if strings.Trim(strings.Join(keys, ""), "0123456789") != "" {
		return keys
	}
	return slices.SortedFunc(slices.Values(keys), func(a, b string) int { return cmp.Or(len(a)-len(b), strings.Compare(a, b)) })
}

// distinctParts drops what all names begin and end with, and their case.
func distinctParts(names []string) (parts []string) {
	first, start, end := names[0], len(names[0]), len(names[0])
	for _, name := range names {
		for !strings.HasPrefix(name, first[:start]) {
			start--
		}
		for !strings.HasSuffix(name, first[len(first)-end:]) {
			end--
		}
	}
	for _, name := range names {
		parts = append(parts, strings.ToLower(name[start:max(len(name)-end, start)]))
	}
	return parts
}

// clausesOfRow has none for a free row, and two for a range.
func (c *compilation) clausesOfRow(i int, at position) (clauses []namedClause) {
	m, r := c.imported, c.imported.Rows[i]
	var terms []expr.ID
	for k, j := range r.Columns {
		terms = append(terms, c.times(r.Values[k], m.variables[j]))
	}
	c.spend(at, len(terms))
	sum := scalar(c.Apply(vec.Add, c.Number(0), c.Sum(terms)))
	add := func(operator string, limit float64, suffix string) {
		side := c.Number(limit)
		if m.limits[i] != nil {
			side = *m.limits[i]
		}
		clauses = append(clauses, namedClause{c.compare(at, operator, sum, scalar(side)).clauses[0], r.Name + suffix, at, nil})
	}
	switch lower, upper := r.bounds(); {
	case lower == upper:
		add("==", lower, "")
	case r.Lower != nil && r.Upper != nil:
		add(">=", lower, " (lower)")
		add("<=", upper, " (upper)")
	case r.Lower != nil:
		add(">=", lower, "")
	case r.Upper != nil:
		add("<=", upper, "")
	}
	return clauses
}

// rowsOfChance takes those that a [[chance]] names out of the constraints.
func (c *compilation) rowsOfChance(e *entry, chance string) (clauses []namedClause) {
	for _, item := range e.get("rows").items() {
		if c.imported == nil {
			item.fail("rows names those of a [model], and the problem has none: write conditions in hold")
		}
		for _, i := range c.imported.rowsMatching(item, item.string()) {
			if c.imported.chances[i] != chance {
				clauses = append(clauses, c.clausesOfRow(i, position{item.source(), 0})...)
			}
			c.imported.chances[i] = chance
		}
	}
	return clauses
}

// importConstraints follows the chance constraints, and takes the rows that those have left.
func (c *compilation) importConstraints() {
	m := c.imported
	for i := range m.Rows {
		if m.chances[i] != "" {
			continue
		}
		for _, one := range c.clausesOfRow(i, c.importedAt()) {
			if c.recourse == nil && c.Varying(one.margin) {
				m.entry.get("limits").fail("the row %s has a random limit, so it belongs in the rows of a [[chance]], with a risk, or needs recourse", m.Rows[i].Name)
			}
			if !c.takeForSecondStage(one) {
				c.addConstraint(one)
			}
		}
	}
}
