package linear

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/internal/terse"
)

// A rule is something that the problem asks for, and that a conflict may name.
type rule struct {
	name   string // of what the file says, which may make many rules
	number string // of the element, or ""
	line   int
	row    int // of the programme, or ofColumn
	impose func(p *highs.Program)
}

const ofColumn = -1

// A conditionRow is a row of the LP that stands for a condition.
type conditionRow struct {
	*condition
	row    int
	merged bool // with the other elements of its formula
}

// conflict names a small set of rules that no point meets together, given a programme that is infeasible.
func (m *master) conflict(program *highs.Program, conditions []conditionRow) []string {
	const (
		mostWork = 2e7 // entries of the programmes that are tried, which take some seconds
		nodes    = 200
	)
	if terse.Asked(m.context()) {
		return []string{}
	}
	bare := program.Clone()
	rules, trial := m.takeRules(bare, conditions), bare.Clone()
	defer trial.Close()
	work, each := 0, program.Entries()+len(program.Columns)+len(program.Rows)
	if slices.ContainsFunc(program.Columns, func(c highs.Column) bool { return c.Integer }) {
		each *= nodes
	}
	infeasible := func(groups [][]rule) bool {
		if work += each; work > mostWork {
			return false // which keeps rules that may not be needed
		}
		copy(trial.Columns, bare.Columns)
		copy(trial.Rows, bare.Rows)
		for _, group := range groups {
			for _, r := range group {
				r.impose(trial)
			}
		}
		s, err := trial.Solve(m.context(), highs.Effort{Nodes: nodes, Light: true})
		return err == nil && s.Status == highs.Infeasible
	}
	groups := reduce(nil, groupRules(rules), false, infeasible)
	elements := reduce(nil, slices.Collect(slices.Chunk(slices.Concat(groups...), 1)), false, infeasible)
	return nameRules(groupRules(slices.Concat(elements...)))
}

// nameRules names each group, in the order of the file.
func nameRules(groups [][]rule) []string {
	const mostNamed = 3 // elements of a rule
	slices.SortStableFunc(groups, func(a, b []rule) int { return a[0].line - b[0].line })
	names := []string{}
	for _, group := range groups {
		var details []string
		for _, r := range group {
			if r.number != "" && !slices.Contains(details, r.number) && len(details) <= mostNamed {
				details = append(details, r.number)
			}
		}
		name := group[0].name
		if len(details) > 0 && len(details) <= mostNamed {
			name += " at " + strings.Join(details, ", ")
		}
		if group[0].line > 0 {
			name += fmt.Sprintf(" (line %d)", group[0].line)
		}
		names = append(names, name)
	}
	return names
}

// reduce is the QuickXplain of Junker (2004): it returns some candidates that are infeasible with the base, as all are.
func reduce(base, candidates [][]rule, test bool, infeasible func([][]rule) bool) [][]rule {
	if test && infeasible(base) {
		return nil
	} else if len(candidates) <= 1 {
		return candidates
	}
	half := len(candidates) / 2
	second := reduce(slices.Concat(base, candidates[:half]), candidates[half:], true, infeasible)
	return slices.Concat(reduce(slices.Concat(base, second), candidates[:half], second != nil, infeasible), second)
}

func groupRules(rules []rule) (groups [][]rule) {
	type key struct {
		name string
		line int
	}
	place := map[key]int{}
	for _, r := range rules {
		at, ok := place[key{r.name, r.line}]
		if !ok {
			at, place[key{r.name, r.line}], groups = len(groups), len(groups), append(groups, nil)
		}
		groups[at] = append(groups[at], r)
	}
	return groups
}

// takeRules removes the costs from a programme, and all that the problem asks for. Each rule puts its part back.
func (m *master) takeRules(bare *highs.Program, conditions []conditionRow) (rules []rule) {
	p := m.form.p
	takeRow := func(i, line int, format, name string) {
		row := bare.Rows[i]
		name, number := splitElement(name, " [")
		bare.Rows[i].Lower, bare.Rows[i].Upper = free.Lower, free.Upper
		rules = append(rules, rule{fmt.Sprintf(format, name), number, line, i, func(p *highs.Program) { p.Rows[i] = row }})
	}
	for j := range bare.Columns {
		bare.Columns[j].Cost = 0
	}
	j := 0
	for d, size := range p.Sizes {
		for range size {
			at, c := j, bare.Columns[j]
			name, number := splitElement(p.Name(j), "[")
			take := func(format string, impose func(*highs.Column)) {
				rules = append(rules, rule{fmt.Sprintf(format, name), number, p.Lines[d], ofColumn, func(p *highs.Program) { impose(&p.Columns[at]) }})
			}
			if !math.IsInf(c.Lower, 0) {
				take("the min of %s", func(own *highs.Column) { own.Lower = c.Lower })
			}
			if !math.IsInf(c.Upper, 0) {
				take("the max of %s", func(own *highs.Column) { own.Upper = c.Upper })
			}
			if c.Integer {
				take("whole numbers for %s", func(own *highs.Column) { own.Integer = true })
			}
			bare.Columns[j] = highs.Column{Lower: free.Lower, Upper: free.Upper, Unit: c.Unit}
			j++
		}
	}
	for i, c := range p.Constraints {
		takeRow(i, p.Linear.Constraints[i].Line, "%q", c.Name)
	}
	for i, c := range m.cuts {
		if c.ofMean > 0 && m.firstCut()+i < len(bare.Rows) {
			takeRow(m.firstCut()+i, p.Linear.Constraints[c.ofMean-1].Line, "%q", p.Constraints[c.ofMean-1].Name)
		}
	}
	for _, c := range conditions {
		if c.part == ofObjective {
			continue
		}
		name := m.form.partName(c.part)
		if c.merged {
			name, _ = splitElement(name, " [")
		}
		wording := "%q"
		if chance := p.Chance[m.form.chanceOf(c.part)]; !chance.Restated {
			risk, _ := chance.Stated(0)
			wording += fmt.Sprintf(" at a risk of %v", risk)
		}
		takeRow(c.row, p.Linear.Parts[c.part].Line, wording, name)
	}
	return rules
}

// splitElement parts a name from the index that ends it, if one does.
func splitElement(name, opening string) (_, number string) {
	if at := strings.LastIndex(name, opening); at > 0 && strings.HasSuffix(name, "]") {
		return name[:at], strings.TrimSpace(name[at:])
	}
	return name, ""
}
