package plotting

import (
	"strings"

	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"

	"github.com/chancery-opt/chancery/internal/table"
)

// fit shortens a text to one line of at most a width. It keeps both ends, as names mostly differ in one of them.
func fit(label string, style text.Style, width vg.Length) string {
	const longest = 120 // more than any chart has room for
	label = strings.ReplaceAll(table.Printable(label), "\n", " ")
	runes := []rune(label)
	for kept := min(len(runes)-1, longest); kept > 0 && (len(label) > 4*longest || style.Width(label) > width); kept-- {
		label = string(runes[:kept/2]) + "…" + string(runes[len(runes)-(kept+1)/2:])
	}
	return label
}

// fitApart is fit for names that must stay distinct. Those that would not are shown from where they begin to differ.
func fitApart(names []string, style text.Style, width vg.Length) []string {
	const context = 3 // characters before the difference
	fitted := make([]string, len(names))
	alike := map[string][]int{}
	for i, name := range names {
		fitted[i] = fit(name, style, width)
		alike[fitted[i]] = append(alike[fitted[i]], i)
	}
	for _, group := range alike {
		first := []rune(names[group[0]])
		shared := len(first)
		var rests []string
		for _, i := range group {
			shared = min(shared, sharedStart(first, []rune(names[i])))
		}
		if len(group) == 1 || shared <= context+1 {
			continue
		}
		for _, i := range group {
			rests = append(rests, "…"+string([]rune(names[i])[shared-context:]))
		}
		for k, i := range group {
			if fitted[i] != names[i] {
				fitted[i] = fit(rests[k], style, width)
			}
		}
	}
	return fitted
}

func sharedStart(a, b []rune) (n int) {
	for n < min(len(a), len(b)) && a[n] == b[n] {
		n++
	}
	return n
}
