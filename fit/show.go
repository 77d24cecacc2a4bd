package fit

import (
	"cmp"
	"fmt"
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
		return text + fmt.Sprintf(" A t copula with %v degrees of freedom joins them: their extremes come together.", c.DF)
	} else if c != nil {
		return text + " A Gaussian copula joins them."
	}
	return text
}

func (r *Result) tables() table.Tables {
	const longest, widest = 40, 60
	list := table.Table{Header: []string{"column", "best law", "tails", "runners-up (BIC above the best)"}}
	for _, c := range r.Columns[:min(len(r.Columns), longest)] {
		var others []string
		for _, law := range c.Laws[1:min(len(c.Laws), shownLaws)] {
			others = append(others, fmt.Sprintf("%s (%s)", law.title(), table.Digits(law.BIC-c.Laws[0].BIC, 2)))
		}
		formula := c.Laws[0].Formula
		if len(formula) > widest {
			formula = formula[:widest] + "…"
		}
		tails := "no misfit seen"
		if misfitsTail(c.Laws[0]) {
			tails = "do not fit"
		}
		list.Add(c.Name, formula, tails, strings.Join(others, ", "))
	}
	if more := len(r.Columns) - longest; more > 0 {
		list.Notes = append(list.Notes, fmt.Sprintf("There are %d more columns.", more))
	}
	for _, warning := range r.Warnings {
		list.Notes = append(list.Notes, "Warning: "+warning+".")
	}
	list.Notes = append(list.Notes, r.Notes...)
	return table.Tables{{Title: r.Verdict()}, list}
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
