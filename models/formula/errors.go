package formula

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/chancery-opt/chancery/internal/remedy"
)

// The limits of a problem file, far above real use.
const (
	maxFileBytes         = 64 << 20
	maxFormulaSize       = 1 << 20
	maxNesting           = 200
	maxElements          = 1_000_000 // in a vector or a matrix
	maxIterations        = 1_000_000 // of a loop, times those of the loops around it
	maxNodes             = 4_000_000
	maxWork              = 30_000_000 // operations while compiling, constant ones included
	maxConstraints       = 2_000      // deterministic ones, and parts of chance constraints times ten
	maxLinearConstraints = 100_000
	maxThreadBytes       = 1 << 30
)

// ErrNeedsData is wrapped by an error that data may mend, as that for a pattern of columns with none to match it against.
var ErrNeedsData = errors.New("the problem needs data")

// A fault is a mistake in a problem file. It travels as a panic, up to Parse.
type fault struct {
	line    int // 0 if it has no line
	message string
	excerpt string  // a line of a formula, and a caret under it
	cause   error   // for errors.Is
	outside *source // the formula, if the fault is an index that picks nothing
}

func (f *fault) in(file string) error {
	place := file
	if f.line > 0 {
		place = fmt.Sprintf("%s:%d", file, f.line)
	}
	return remedy.At(placedError{fmt.Sprintf("%s: %s%s", place, f.message, f.excerpt), f.cause}, file, f.line)
}

type placedError struct {
	text  string
	cause error
}

func (e placedError) Error() string { return e.text }
func (e placedError) Unwrap() error {
	return e.cause
}

// A source is the text of a formula, and the line of the file that it starts on.
type source struct {
	text string
	line int
}

// A position is a byte of a source.
type position struct {
	*source
	offset int
}

func (p position) fail(format string, args ...any) {
	panic(&fault{line: p.lineNumber(), message: fmt.Sprintf(format, args...), excerpt: excerpt(p.text, p.offset), cause: remedy.Errorf(format, args...)})
}

func (p position) lineNumber() int {
	if p.line == 0 {
		return 0
	}
	return p.line + strings.Count(p.text[:p.offset], "\n")
}

// phrase quotes what starts at the position, up to the bracket that ends it.
func (p position) phrase() string {
	const longest = 60
	text, _, _ := strings.Cut(p.text[p.offset:], "\n")
	depth := 0
	end := strings.IndexFunc(text, func(r rune) bool {
		if r == '(' {
			depth++
		} else if r == ')' {
			depth--
		}
		return r == '{' || r == ')' && depth <= 0 && !strings.HasPrefix(text, "if")
	})
	if end >= 0 {
		text = strings.TrimRight(text[:end+1], "{ ")
	}
	if len(text) > longest {
		text = strings.ToValidUTF8(text[:longest], "") + "…"
	}
	return `"` + text + `"`
}

// call is the text of the call that starts at the position.
func (p position) call() string {
	depth := 0
	end := strings.IndexFunc(p.text[p.offset:], func(r rune) bool {
		depth += map[rune]int{'(': 1, ')': -1}[r]
		return r == ')' && depth == 0
	})
	return tidy(p.text[p.offset:][:end+1])
}

func excerpt(text string, offset int) string {
	const reach = 70
	before, after := text[strings.LastIndexByte(text[:offset], '\n')+1:offset], text[offset:]
	after, _, _ = strings.Cut(after, "\n")
	before = strings.TrimLeft(before, " \t")
	if len(before) > reach {
		before = "…" + strings.ToValidUTF8(before[len(before)-reach:], "")
	}
	if len(after) > reach {
		after = strings.ToValidUTF8(after[:reach], "") + "…"
	}
	line := strings.ReplaceAll(before+after, "\t", " ")
	return fmt.Sprintf("\n    %s\n    %s^", line, strings.Repeat(" ", utf8.RuneCountInString(before)))
}
