package chancery

import (
	"context"
	"errors"
	"regexp"
	"sync"

	"github.com/chancery-opt/chancery/internal/live"
)

// calls has what a notebook does in place of a flag. $1 is the flag's argument, if the pattern takes it.
var calls = [][2]string{
	{`--drop-bad-rows`, `DropMissing()`},
	{`--missing (\S*[\w.])`, `chancery.Options{Missing: []string{"$1"}}`},
	{`--missing`, `chancery.Options.Missing`},
	{`--decimal (point|comma)`, `chancery.Options{Decimal: "$1"}`},
	{`--decimal`, `chancery.Options.Decimal`},
	{`--dates (dmy|mdy)`, `chancery.Options{Dates: "$1"}`},
	{`--table (\d+)`, `chancery.Options{Table: $1}`},
	{`--table all`, `chancery.Options{Table: -1}`},
	{`--table`, `chancery.Options.Table`},
	{`--delimiter`, `chancery.Options.Delimiter`},
	{`--encoding`, `chancery.Options.Encoding`},
	{`--sheet`, `chancery.Options.Sheet`},
	{`--label`, `chancery.Options.Label`},
	{`(?:its own )?--data can name it too`, `a Read of its own can name it`},
	{`each with its own --data`, `each in a Read of its own`},
	{`--data`, `On(table)`},
	{`--set (\w+):`, `Set("$1"):`},
	{`--set`, `Set`},
	{`--draw (\w+):`, `Draw("$1"):`},
	{`(give|with) --draw (\w+)`, `$1 Draw("$2")`},
	{`--draw`, `Draw`},
	{`--sampling (\w+)`, `Sampling("$1")`},
	{`--over NAME=1,2,3`, `Sweep("name", 1, 2, 3)`},
	{`--source \S+ applies`, `chancery.Changes.Sources applies`},
	{`--source`, `chancery.Changes.Sources`},
	{`--pivot`, `Pivot`},
	{`--sort`, `Sort()`},
	{`--columns`, `Select`},
	{`--gap`, `Within`},
	{`--time-limit`, `TimeLimit`},
	{`--split time`, `InOrder()`},
	{`--confidence`, `Confidence`},
	{`--method`, `Method`},
	{`--risk`, `Risk`},
	{`--start`, `From`},
	{`--max-epochs`, `solver.Settings.MaxEpochs`},
}

var flagPatterns = sync.OnceValue(func() (patterns []*regexp.Regexp) {
	for _, call := range calls {
		patterns = append(patterns, regexp.MustCompile(call[0]))
	}
	return patterns
})

// spoken makes a message speak of calls.
func spoken(message string) string {
	for i, pattern := range flagPatterns() {
		message = pattern.ReplaceAllString(message, calls[i][1])
	}
	return message
}

type spokenError struct{ error }

func (e spokenError) Error() string { return spoken(e.error.Error()) }
func (e spokenError) Unwrap() error { return e.error }

func check(err error) {
	if err != nil {
		panic(live.Failure{Err: spokenError{err}})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

// running returns the cell's context. No call begins after an interrupt.
func running() context.Context {
	check(live.Context.Err())
	return live.Context
}

// made fails for the zero value of a type, which no call has returned.
func made[T any](inner *T) *T {
	if inner == nil {
		check(errors.New("this value is empty: it has been declared, but no call of chancery has made it"))
	}
	return inner
}
