package smps

import (
	"math"
	"slices"
	"strings"
)

// A core is the problem with one value for all that is random. The engine's reader would not do for it: that gives neither
// the kinds of the rows nor the names of their right-hand sides, which the stochastic file refers to, and it passes over mistakes.
type core struct {
	columns            []column
	rows               []row
	columnAt, rowAt    map[string]int
	entries            map[place]float64 // with the right-hand sides
	order              []place
	objective          int // its row, or -1
	maximize           bool
	sides, ranges, set string // the names of the right-hand sides, the ranges and the bounds
	periods            []string
}

type column struct {
	name         string
	lower, upper float64
	whole        bool
	bounded      bool // by the section BOUNDS
	second       bool // it is of that stage
}

type row struct {
	name   string
	kind   byte // N, E, L or G
	width  float64
	ranged bool
}

// A place is that of a number in the core.
type place struct{ row, column int }

// The column of a right-hand side, and the rows of a column's bounds.
const rightSide, lowerBound, upperBound, fixedValue = -1, -1, -2, -3

func readCore(lines []line) *core {
	c := &core{columnAt: map[string]int{}, rowAt: map[string]int{}, entries: map[place]float64{}, objective: -1}
	section, whole := "", false
	end := lines[len(lines)-1]
	for _, l := range lines[:len(lines)-1] {
		if name := l.heading("SOS", "QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "INDICATORS", "NODES", "ARCS", "OBJNAME"); name != "" {
			l.refuse("the section %s is not supported: the core must be a linear or mixed-integer programme", name)
		}
		if name := l.heading("NAME", "OBJSENSE", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS"); name == "NAME" || name != "" && len(l.words) <= 2 {
			section = name
			if name != "OBJSENSE" || len(l.words) == 1 {
				continue
			}
		}
		switch section {
		case "OBJSENSE":
			c.readSense(l)
		case "ROWS":
			c.readRow(l)
		case "COLUMNS":
			whole = c.readEntries(l, whole)
		case "RHS", "RANGES":
			c.readSides(l, section)
		case "BOUNDS":
			c.readBound(l)
		default:
			l.fail("%q begins no section of a core file, such as ROWS or COLUMNS", l.words[0])
		}
	}
	if c.objective < 0 || c.columns == nil {
		end.fail("the core needs columns, and a row of the kind N for the objective")
	}
	for j := range c.columns {
		own := &c.columns[j]
		if own.whole && !own.bounded { // as CPLEX, Gurobi and HiGHS read it
			own.upper = 1
		}
		if own.lower > own.upper || math.IsInf(own.lower, 1) || math.IsInf(own.upper, -1) {
			end.fail("the column %s has the bounds %v and %v, which no number meets", own.name, own.lower, own.upper)
		}
	}
	return c
}

func (c *core) readSense(l line) {
	sense := strings.ToUpper(l.words[len(l.words)-1])
	c.maximize = strings.HasPrefix(sense, "MAX")
	if !c.maximize && !strings.HasPrefix(sense, "MIN") {
		l.fail("the sense is %q: it must be MIN or MAX", sense)
	}
}

func (c *core) readRow(l line) {
	l.expect("the kind of a row and its name", 2)
	kind, name := strings.ToUpper(l.words[0]), l.words[1]
	if len(kind) != 1 || !strings.Contains("NELG", kind) {
		l.fail("the kind of a row is N, E, L or G, and not %q", l.words[0])
	}
	if _, known := c.rowAt[name]; known {
		l.fail("there are two rows named %s", name)
	}
	if kind == "N" && c.objective < 0 {
		c.objective = len(c.rows)
	}
	c.rowAt[name] = len(c.rows)
	c.rows = append(c.rows, row{name: name, kind: kind[0]})
}

func (c *core) rowNamed(l line, name string) int {
	i, known := c.rowAt[name]
	if !known {
		l.fail("the core has no row %s", name)
	}
	return i
}

func (c *core) columnNamed(l line, name string) int {
	j, known := c.columnAt[name]
	if !known {
		l.fail("the core has no column %s", name)
	}
	return j
}

// readEntries returns whether the columns that follow are whole.
func (c *core) readEntries(l line, whole bool) bool {
	if last := len(l.words) - 1; last > 0 && strings.EqualFold(l.words[last-1], "MARKER") {
		if marker := strings.ToUpper(l.words[last]); marker == "INTORG" || marker == "INTEND" {
			return marker == "INTORG"
		}
	}
	l.expect("a column, and one or two rows with their values", 3, 5)
	j, known := c.columnAt[l.words[0]]
	if !known {
		j = len(c.columns)
		c.columnAt[l.words[0]] = j
		c.columns = append(c.columns, column{name: l.words[0], upper: math.Inf(1), whole: whole})
	}
	for pair := range slices.Chunk(l.words[1:], 2) {
		c.setEntry(l, place{c.rowNamed(l, pair[0]), j}, l.value(pair[1]))
	}
	return whole
}

func (c *core) setEntry(l line, at place, value float64) {
	if old, given := c.entries[at]; given && old != value {
		l.fail("%s is given twice, as %v and as %v", c.describe(at), old, value)
	} else if !given {
		c.order = append(c.order, at)
	}
	c.entries[at] = value
}

// describe is also the label of a random value.
func (c *core) describe(at place) string {
	switch {
	case at.row < 0:
		return map[int]string{lowerBound: "LO", upperBound: "UP", fixedValue: "FX"}[at.row] + ":" + c.columns[at.column].name
	case at.column == rightSide:
		return "RHS:" + c.rows[at.row].name
	}
	return c.columns[at.column].name + ":" + c.rows[at.row].name
}

// readSides takes the name of the set for optional.
func (c *core) readSides(l line, section string) {
	l.expect("one or two rows with their values", 2, 3, 4, 5)
	pairs := l.words[len(l.words)%2:]
	if section == "RHS" && len(pairs) < len(l.words) {
		keepOneSet(l, &c.sides, l.words[0])
	} else if len(pairs) < len(l.words) {
		keepOneSet(l, &c.ranges, l.words[0])
	}
	for pair := range slices.Chunk(pairs, 2) {
		i := c.rowNamed(l, pair[0])
		if section == "RANGES" {
			c.rows[i].width, c.rows[i].ranged = l.value(pair[1]), true
		} else if c.rows[i].kind == 'L' || c.rows[i].kind == 'G' {
			c.setEntry(l, place{i, rightSide}, l.limit(pair[1]))
		} else {
			c.setEntry(l, place{i, rightSide}, l.value(pair[1]))
		}
	}
}

func keepOneSet(l line, set *string, name string) {
	if *set != "" && !strings.EqualFold(*set, name) {
		l.refuse("this section has the two sets %s and %s, and nothing says which to use: keep one", *set, name)
	}
	*set = name
}

func (c *core) readBound(l line) {
	l.expect("the kind of a bound, a column and perhaps a value", 2, 3, 4)
	kind, words := strings.ToUpper(l.words[0]), l.words[1:]
	needsValue := !slices.Contains([]string{"FR", "MI", "PL", "BV"}, kind)
	_, endsInColumn := c.columnAt[words[len(words)-1]]
	if len(words) == 3 || len(words) == 2 && !needsValue && endsInColumn {
		keepOneSet(l, &c.set, words[0])
		words = words[1:]
	}
	own := &c.columns[c.columnNamed(l, words[0])]
	if needsValue && len(words) < 2 {
		l.fail("a bound of the kind %s needs a value", kind)
	}
	switch kind {
	case "LO", "LI":
		own.lower = l.limit(words[1])
	case "UP", "UI":
		own.upper = l.limit(words[1])
		if own.upper < 0 && own.lower == 0 && !own.bounded {
			own.lower = math.Inf(-1)
		}
	case "FX":
		own.lower = l.value(words[1])
		own.upper = own.lower
	case "FR":
		own.lower, own.upper = math.Inf(-1), math.Inf(1)
	case "MI":
		own.lower = math.Inf(-1)
	case "PL":
		own.upper = math.Inf(1)
	case "BV":
		own.lower, own.upper = 0, 1
	default:
		l.refuse("a bound of the kind %s is not supported: the kinds are LO, UP, FX, FR, MI, PL, BV, LI and UI", kind)
	}
	own.bounded = true
	own.whole = own.whole || kind == "BV" || kind == "LI" || kind == "UI"
}

// bounds are those of a row's sum less its right-hand side.
func (r row) bounds() (lower, upper float64) {
	switch {
	case r.kind == 'E':
		return min(r.width, 0), max(r.width, 0)
	case r.kind == 'L' && r.ranged:
		return -math.Abs(r.width), 0
	case r.kind == 'L':
		return math.Inf(-1), 0
	case r.ranged:
		return 0, math.Abs(r.width)
	}
	return 0, math.Inf(1)
}

// readStages takes only the columns' periods from a time file. A row is of the second stage if it has such a column, or anything random.
func (c *core) readStages(lines []line) {
	section, second := "", -1
	end := lines[len(lines)-1]
	var periods []line
	for _, l := range lines[:len(lines)-1] {
		if name := l.heading("TIME", "NAME", "PERIODS", "ROWS", "COLUMNS"); name != "" {
			section = name
			continue
		}
		switch section {
		case "PERIODS":
			l.expect("a period's first column, its first row and its name", 1, 3)
			c.periods, periods = append(c.periods, l.words[len(l.words)-1]), append(periods, l)
		case "ROWS":
			c.rowNamed(l, l.words[0])
		case "COLUMNS":
			l.expect("a column and its period", 2)
			if !slices.Contains(c.periods, l.words[1]) {
				l.fail("there is no period %s", l.words[1])
			}
			c.columns[c.columnNamed(l, l.words[0])].second = l.words[1] != c.periods[0]
		default:
			l.fail("%q begins no section of a time file, such as PERIODS", l.words[0])
		}
	}
	if len(periods) > 2 {
		periods[2].refuse("the problem has %d stages (%s), and Chancery solves those with two: for more, write a problem file with decision rules",
			len(periods), strings.Join(c.periods[:min(len(periods), 6)], ", "))
	}
	for _, l := range periods {
		if len(l.words) == 3 {
			c.rowNamed(l, l.words[1])
			second = c.columnNamed(l, l.words[0])
		}
	}
	for j := second; j >= 0 && j < len(c.columns); j++ {
		c.columns[j].second = true
	}
	isFirst := func(own column) bool { return !own.second }
	isSecond := func(own column) bool { return own.second }
	if len(periods) < 2 || !slices.ContainsFunc(c.columns, isFirst) || !slices.ContainsFunc(c.columns, isSecond) {
		end.fail("the time file must name two periods, each with columns of its own")
	}
}
