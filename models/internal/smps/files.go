// Package smps makes a model of a two-stage problem in SMPS (Birge and others 1987; Gassmann and Kristjánsson 2008).
package smps

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/chancery-opt/chancery/internal/remedy"
)

// endings are those of the core, the time file and the stochastic file.
var endings = [3][]string{{".cor", ".core", ".mps"}, {".tim", ".time"}, {".sto", ".stoch", ".stoc"}}

// Is reports whether a path names a file of an SMPS problem. An MPS file is a core only beside a time file.
func Is(path string) bool {
	ending := strings.ToLower(filepath.Ext(path))
	if ending == ".mps" {
		return beside(path, endings[1]) != ""
	}
	return slices.Contains(slices.Concat(endings[:]...), ending)
}

// beside returns the file with the same stem and one of some endings, or "".
func beside(path string, endings []string) string {
	stem := strings.TrimSuffix(path, filepath.Ext(path))
	for _, ending := range endings {
		for _, name := range []string{stem + ending, stem + strings.ToUpper(ending)} {
			if info, err := os.Stat(name); err == nil && !info.IsDir() {
				return name
			}
		}
	}
	return ""
}

// A definition is the three files in one text, each after this line. So a manifest needs no other file.
const separator = "* SMPS \x1e\n"

// IsDefinition reports whether a text is that of an SMPS model.
func IsDefinition(text string) bool { return strings.HasPrefix(text, separator) }

// Load reads the three files that share the stem of path.
func Load(path string) (*Model, error) {
	const mostBytes = 256 << 20
	var names []string
	var definition strings.Builder
	for k, kind := range []string{"core", "time", "stochastic"} {
		name := beside(path, endings[k])
		if slices.Contains(endings[k], strings.ToLower(filepath.Ext(path))) {
			name = path
		}
		if name == "" {
			return nil, remedy.Errorf("%s has no %s file beside it: an SMPS problem needs %s", remedy.File(path), kind, strings.TrimSuffix(path, filepath.Ext(path))+endings[k][0])
		}
		if info, err := os.Stat(name); err == nil && info.Size() > mostBytes {
			return nil, fmt.Errorf("%s has %d bytes, and the limit for a file of SMPS is %d", name, info.Size(), mostBytes)
		}
		text, err := os.ReadFile(name)
		if err != nil {
			return nil, err
		}
		names = append(names, name)
		clean := strings.NewReplacer("\r\n", "\n", "\r", "\n", "\ufeff", "", "\x1e", "", "\x1a", "").Replace(string(text))
		definition.WriteString(separator + strings.ToValidUTF8(clean, "?"))
	}
	m, err := parse(names, definition.String())
	if err == nil {
		m.files = names
	}
	return m, err
}

// Parse takes the Definition of a model.
func Parse(name, definition string) (*Model, error) {
	if ending := filepath.Ext(name); slices.Contains(slices.Concat(endings[:]...), strings.ToLower(ending)) {
		name = strings.TrimSuffix(name, ending)
	}
	return parse([]string{name + ".cor", name + ".tim", name + ".sto"}, definition)
}

func parse(names []string, definition string) (m *Model, err error) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case fault:
			m, err = nil, cause.error
		default:
			panic(cause)
		}
	}()
	texts := strings.Split(definition, separator)[1:]
	if len(texts) != len(names) {
		return nil, fmt.Errorf("the definition of %s does not have the three files of SMPS", names[0])
	}
	c := readCore(linesOf(names[0], texts[0]))
	c.readStages(linesOf(names[1], texts[1]))
	law := c.readLaw(linesOf(names[2], texts[2]))
	name := filepath.Base(names[0])
	return newModel(strings.TrimSuffix(name, filepath.Ext(name)), definition, c, law)
}

// A fault is a mistake in a file. It travels as a panic, up to parse.
type fault struct{ error }

// A line is one that is neither empty nor a comment.
type line struct {
	file   string
	number int
	// unindented marks a line that may be a heading. Some writers indent nothing.
	unindented bool
	words      []string
}

// linesOf returns those before ENDATA, and then that line.
func linesOf(file, text string) (lines []line) {
	number := 0
	for own := range strings.Lines(text) {
		number++
		words := strings.Fields(own)
		if len(words) == 0 || own[0] == '*' || words[0] == "*" {
			continue
		}
		for k, word := range words {
			if len(word) > 2 && word[0] == '\'' && word[len(word)-1] == '\'' {
				words[k] = word[1 : len(word)-1]
			}
		}
		lines = append(lines, line{file, number, own[0] != ' ' && own[0] != '\t', words})
		if len(words) == 1 && (strings.EqualFold(words[0], "ENDATA") || strings.EqualFold(words[0], "ENDDATA")) {
			return lines
		}
	}
	line{file: file, number: max(number, 1)}.fail("the file ends without ENDATA, so it may be cut short")
	return nil
}

// heading returns the section that the line begins, if that is one of these.
func (l line) heading(sections ...string) string {
	if word := strings.ToUpper(l.words[0]); l.unindented && slices.Contains(sections, word) {
		return word
	}
	return ""
}

func (l line) fail(format string, args ...any) {
	panic(fault{remedy.At(fmt.Errorf("%s:%d: %s", l.file, l.number, fmt.Sprintf(format, args...)), l.file, l.number)})
}

// refuse is for what SMPS allows, and Chancery does not do.
func (l line) refuse(format string, args ...any) {
	panic(fault{remedy.At(remedy.Unsupported("%s:%d: %s", l.file, l.number, fmt.Sprintf(format, args...)), l.file, l.number)})
}

func (l line) expect(what string, counts ...int) {
	if !slices.Contains(counts, len(l.words)) {
		l.fail("this line has %d fields, and needs %s; a name cannot have a space in it", len(l.words), what)
	}
}

// infinite is the size from which MPS takes a number for no limit.
const infinite = 1e20

// limit reads a number that may be infinite. Fortran writes 1.5D+02.
func (l line) limit(word string) float64 {
	value, err := strconv.ParseFloat(strings.NewReplacer("D", "E", "d", "e").Replace(word), 64)
	if err != nil && !math.IsInf(value, 0) || math.IsNaN(value) || strings.ContainsAny(word, "_xX") {
		l.fail("%q is not a number", word)
	}
	if math.Abs(value) >= infinite {
		return math.Copysign(math.Inf(1), value)
	}
	return value
}

func (l line) value(word string) float64 {
	value := l.limit(word)
	if math.IsInf(value, 0) {
		l.fail("%s is infinite, and a finite number is needed", word)
	}
	return value
}
