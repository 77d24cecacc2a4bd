package fit

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/pipeline"
)

// variableName makes a name that a formula can use, and that is not taken.
func variableName(column string, taken map[string]bool) string {
	base := strings.Join(strings.FieldsFunc(column, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) }), "_")
	if base == "" || !unicode.IsLetter([]rune(base)[0]) || base == "minimize" || base == "maximize" || base == "constraints" || base == "i" || base == "j" {
		base = "x_" + base
	}
	name := base
	for n := 2; taken[name]; n++ {
		name = fmt.Sprint(base, "_", n)
	}
	taken[name] = true
	return name
}

func key(name string) string {
	if strings.ContainsFunc(name, func(r rune) bool { return r > unicode.MaxASCII }) {
		return `"` + name + `"`
	}
	return name
}

func comment(text string) string { return "# " + strings.ReplaceAll(table.Printable(text), "\n", " ") }

// restsOn is the number of different observations that were fitted.
func (r *Result) restsOn() int { return cmp.Or(r.observations, r.Rows) }

// tested says how far into the tails the rows can contradict a law.
func (r *Result) tested() string {
	const seen = 5 // values in a tail, with fewer of which a law may be wrong by half and not show it
	share := float64(seen) / float64(r.restsOn())
	return fmt.Sprintf("They can test a tail of %s%% or more, and no rarer one.", table.Digits(100*min(share, 0.5), 2))
}

// TOML is the [random] table of the best laws, with their correlation, for the end of a problem file.
func (r *Result) TOML() string {
	lines := []string{comment(fmt.Sprintf("Fitted to %s rows. %s", table.Count(r.Rows), r.tested()))}
	for _, warning := range r.Warnings {
		lines = append(lines, comment("Warning: "+warning+"."))
	}
	lines = append(lines, "[random]")
	var elements []string
	for i, c := range r.Columns {
		line := fmt.Sprintf("%s = { draw = %q, fitted = %d }", key(c.Variable), c.Laws[0].Formula, r.restsOn())
		if c.Variable != c.Name && c.Vector == "" {
			line += "  " + comment(c.Name)
		}
		lines = append(lines, line)
		if c.Vector == "" {
			continue
		}
		elements = append(elements, c.Variable)
		if i == len(r.Columns)-1 || r.Columns[i+1].Vector != c.Vector {
			lines, elements = append(lines, fmt.Sprintf(`%s = "[%s]"`, key(c.Vector), strings.Join(elements, ", "))), nil
		}
	}
	if c := r.Copula; c != nil {
		lines = append(lines, "", "[[correlation]]", `between = ["`+strings.Join(c.Variables, `", "`)+`"]`)
		lines = append(lines, fmt.Sprint("fitted = ", r.restsOn()))
		if c.Kind == "t" {
			lines = append(lines, `copula = "t"`, fmt.Sprint("df = ", c.DF))
		}
		lines = append(lines, "value = [")
		for _, row := range c.Correlation {
			var cells []string
			for _, v := range row {
				cells = append(cells, strconv.FormatFloat(v, 'f', -1, 64))
			}
			lines = append(lines, "  ["+strings.Join(cells, ", ")+"],")
		}
		lines = append(lines, "]")
	}
	return strings.Join(lines, "\n") + "\n"
}

func (l Law) title() string {
	if l.Mirrored {
		return "-" + l.Name
	}
	return l.Name
}

// Verdict is the outcome in plain words.
func (r *Result) Verdict() string {
	missed := 0
	for _, c := range r.Columns {
		if misfitsTail(c.Laws[0]) {
			missed++
		}
	}
	text := fmt.Sprintf("The %s rows do not contradict the best law's tails in %d of %d columns. %s",
		table.Count(r.Rows), len(r.Columns)-missed, len(r.Columns), r.tested())
	if c := r.Copula; c != nil && c.Kind == "t" {
		text += fmt.Sprintf(" A t copula with %v degrees of freedom joins them: their extremes come together.", c.DF)
	} else if c != nil {
		text += " A Gaussian copula joins them."
	}
	if differing := len(r.differences()); differing > 0 {
		text += fmt.Sprintf(" Drawn paths differ from the rows in %d of %d checks.", differing, len(r.Checks))
	} else if r.Checks != nil {
		text += fmt.Sprintf(" Drawn paths resemble the rows in all %d checks.", len(r.Checks))
	}
	return text
}

func tailsOf(columns []Column) string {
	missed := len(slices.DeleteFunc(slices.Clone(columns), func(c Column) bool { return !misfitsTail(c.Laws[0]) }))
	switch {
	case missed == 0:
		return "no misfit seen"
	case len(columns) > 1:
		return fmt.Sprintf("do not fit in %d", missed)
	}
	return "do not fit"
}

func (c Column) cells() []any {
	const widest = 60
	var others []string
	for _, law := range c.Laws[1:min(len(c.Laws), shownLaws)] {
		others = append(others, fmt.Sprintf("%s (%s)", law.title(), table.Digits(law.BIC-c.Laws[0].BIC, 2)))
	}
	formula := c.Laws[0].Formula
	if len(formula) > widest {
		formula = formula[:widest] + "…"
	}
	return []any{c.Name, formula, tailsOf([]Column{c}), strings.Join(others, ", ")}
}

// lawTable has one row for a vector whose elements share a family, and one for each other column.
func (r *Result) lawTable() table.Table {
	const longest = 40
	list := table.Table{Header: []string{"column", "best law", "tails", "runners-up (BIC above the best)"}}
	for i, c := range r.Columns {
		switch g := c.group; {
		case len(list.Rows) == longest && (g == nil || g.ranking == nil || c.index == 0):
			list.Notes = append(list.Notes, fmt.Sprintf("There are %d more columns.", len(r.Columns)-i))
			return list
		case g == nil || g.ranking == nil: // as in a result that was read from JSON
			list.Add(c.cells()...)
		case c.index == 0:
			list.Add(fmt.Sprintf("%s (%d elements)", g.name, g.size), g.ranking[0], tailsOf(r.columnsOf(g)), strings.Join(g.ranking[1:], "; "))
		}
	}
	return list
}

func (r *Result) checkTable() table.Table {
	checks := table.Table{Header: []string{"check", "in the rows", "drawn", "verdict"}}
	for _, c := range r.Checks {
		verdict := "alike"
		if c.Differs {
			verdict = "differs"
		}
		checks.Add(c.Name, c.spell(c.Observed), c.spell(c.Drawn), verdict)
	}
	return checks
}

func (r *Result) tables() table.Tables {
	all := table.Tables{{Title: r.Verdict()}, r.lawTable()}
	if r.Checks != nil {
		all = append(all, r.checkTable())
	}
	list := &all[len(all)-1]
	for _, warning := range r.Warnings {
		list.Notes = append(list.Notes, "Warning: "+warning+".")
	}
	list.Notes = append(list.Notes, r.Notes...)
	return all
}

// String is a table of the best laws.
func (r *Result) String() string { return r.tables().String() }

// HTML is the same table, for a notebook.
func (r *Result) HTML() string { return r.tables().HTML() }

// Table has a row for each column and law.
func (r *Result) Table() *pipeline.Table {
	s := []pipeline.Series{{Name: "column"}, {Name: "law"}, {Name: "formula"}, {Name: "rank"}, {Name: "log_likelihood"}, {Name: "bic"}}
	for _, c := range r.Columns {
		for rank, law := range c.Laws {
			for i, text := range []string{c.Name, law.title(), law.Formula} {
				s[i].Texts = append(s[i].Texts, text)
			}
			for i, number := range []float64{float64(rank + 1), law.LogLikelihood, law.BIC} {
				s[3+i].Numbers = append(s[3+i].Numbers, number)
			}
		}
	}
	t, _ := pipeline.NewTable(s...) // the lengths agree
	return t
}
