package report

import (
	"cmp"
	"fmt"
	"html"
	"regexp"
	"strings"
	"unicode"

	"github.com/chancery-opt/chancery/pipeline"
)

// Provenance ends a report, with all that a reviewer needs to repeat it.
type Provenance struct {
	Version, Engine string
	Problem         pipeline.Origin
	Inputs          []Input
	Seed            uint64
	// Repeat is a shell command, or a notebook's calls.
	Repeat string
}

// An Input is a file that the result was made from.
type Input struct{ Name, Hash string }

// HTML escapes all text.
func (p Provenance) HTML() string {
	facts := Table{Title: "Where this came from"}
	facts.Add("Chancery", p.Version)
	facts.Add("LP engine", cmp.Or(p.Engine, "none was used"))
	facts.Add("seed", fmt.Sprint(p.Seed))
	if p.Problem.Model != "" {
		facts.Add("problem", p.Problem.Model)
	}
	if len(p.Problem.Constants) > 0 {
		facts.Add("constants", constants(p.Problem.Constants))
	}
	for _, input := range p.Inputs {
		facts.Add(input.Name, input.Hash)
	}
	written, stored := p.Problem.Definition, ""
	if at := storedMark.FindStringIndex(written); at != nil {
		written, stored = written[:at[0]], written[at[0]+1:]
	}
	text := facts.HTML() + listing("To repeat it", "repeat", p.Repeat) + listing("The problem", "problem", abridged(written))
	if stored != "" {
		text += fmt.Sprintf("<details><summary>What it read from its files</summary><pre>%s</pre></details>", html.EscapeString(abridged(stored)))
	}
	return text
}

// storedMark starts the lines that follow a problem's own text, and hold its tables or an imported model.
var storedMark = regexp.MustCompile(`\n# chancery (tables|model): `)

func listing(title, class, text string) string {
	if text == "" {
		return ""
	}
	return fmt.Sprintf(`<p class="title"><b>%s</b></p><pre class="%s">%s</pre>`, title, class, html.EscapeString(text))
}

// abridged cuts what nobody would read, such as a large table that is stored with the problem. The inputs' hashes cover that.
func abridged(text string) string {
	const longestLine, longest = 20_000, 500_000
	var kept strings.Builder
	for line := range strings.Lines(text) {
		if kept.Len() > longest {
			kept.WriteString("… (the rest is in the problem's files)")
			break
		}
		if len(line) > longestLine {
			line = strings.ToValidUTF8(line[:200], "") + "… (the rest of this line is in the problem's files)\n"
		}
		kept.WriteString(strings.Map(visible, line))
	}
	return kept.String()
}

// visible drops the control characters that a browser would show as boxes.
func visible(r rune) rune {
	if unicode.IsControl(r) && r != '\n' && r != '\t' {
		return -1
	}
	return r
}
