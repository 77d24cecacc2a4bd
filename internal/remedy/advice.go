package remedy

import "strings"

// Advice is a clause of a warning or a note. Those are stored as plain text, in the command's words, and may be shown in
// a notebook long after. So each clause is declared here, and is recognised whole. It prints in the command's words.
type Advice struct {
	flag, call string
	remedy     string // the flag that it advises, should it end up in an error
}

func (a Advice) String() string { return a.flag }

// value stands in a clause for a word that varies.
const value = "{}"

// With fills in the word that varies.
func (a Advice) With(word string) Advice {
	fill := func(text string) string { return strings.Replace(text, value, word, 1) }
	return Advice{fill(a.flag), fill(a.call), fill(a.remedy)}
}

var clauses []Advice

func declare(remedy, flag, call string) Advice {
	clauses = append(clauses, Advice{flag, call, remedy})
	return clauses[len(clauses)-1]
}

// The clauses. One that has been released keeps its words, as stored results hold them.
var (
	DeclaredMark = declare("--missing none",
		"so it was read as with --missing; --missing none reads it as a number",
		`so it was read as missing; chancery.Options{Missing: []string{"none"}} reads it as a number`)
	SuspectMark = declare("--missing {} or --missing none",
		"--missing {} leaves such rows out, and --missing none keeps them",
		`chancery.Options{Missing: []string{"{}"}} leaves such rows out, and "none" in its place keeps them`)
	NameItToo        = declare("--data", "--data can name it too", "a Read of its own can name it")
	LinearMayGain    = declare("--method linear", "--method linear may gain a little", `Method("linear") may gain a little`)
	MoreScenarios    = declare("-n", "(-n, if they are sampled)", "(Scenarios, if they are sampled)")
	Calibrate        = declare("--calibrate", "--calibrate allows for that", "Calibrate() allows for that")
	CalibrateInstead = declare("--calibrate", "--calibrate needs fewer rows, and is approximate", "Calibrate() needs fewer rows, and is approximate")
	SortRows         = declare("--sort", "--sort would turn them round", "Sort() would turn them round")
	PivotFirst       = declare("--pivot", "--pivot keeps different series apart", "Pivot keeps different series apart")
	PerMonth         = declare("--per month", "--per month follows the calendar", `Per("month") follows the calendar`)
	WindowBy         = declare("--window {}", "To follow the calendar, --window {} will do", `To follow the calendar, WindowBy("{}") will do`)
	ReadAnew         = declare("--source", "--source applies the recipe as it works now", "chancery.Changes.Sources applies the recipe as it works now")
	PlainSampling    = declare("--sampling plain", "--sampling plain turns that off", `Sampling("plain") turns that off`)
)

// AdviceInCalls returns a text with each clause in a notebook's words.
func AdviceInCalls(text string) string {
	for _, clause := range clauses {
		for _, found := range clause.in(text) {
			text = strings.ReplaceAll(text, found.flag, found.call)
		}
	}
	return text
}

// in lists the forms of the clause that a text may hold.
func (a Advice) in(text string) (forms []Advice) {
	before, _, varies := strings.Cut(a.flag, value)
	if !varies {
		return []Advice{a}
	}
	for _, rest := range strings.Split(text, before)[1:] {
		word, _, _ := strings.Cut(rest, " ")
		forms = append(forms, a.With(word))
	}
	return forms
}
