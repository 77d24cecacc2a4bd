package tabular

import (
	"math"
	"regexp"
	"slices"
	"strings"
	"sync"
)

// NoMarks, in Options.Missing, says that values such as -999 are real.
const NoMarks = "none"

// marks are the values that mean missing.
type marks struct {
	texts   []string
	numbers []float64
}

func newMarks(values []string) (m marks) {
	for _, value := range values {
		m.texts = append(m.texts, Clean(value))
		for _, decimal := range []byte{'.', ','} {
			if v, ok := parseNumber(value, decimal); ok {
				m.numbers = append(m.numbers, v, float64(float32(v))) // files of float32 hold the latter
				break
			}
		}
	}
	return m
}

func (m marks) hasText(cell string) bool {
	return len(m.texts) > 0 && slices.Contains(m.texts, Clean(cell))
}

func (m marks) hasNumber(v float64) bool { return slices.Contains(m.numbers, v) }

// isBlank recognises a cell that says nothing: an empty one, or one of the usual words for no value.
func isBlank(cell string) bool {
	if len(cell) > 32 {
		return strings.TrimSpace(cell) == ""
	}
	switch strings.ToLower(strings.Trim(Clean(cell), "#<>.-–—?*!_:")) {
	case "", "na", "n/a", "n.a", "nan", "nat", "null", "none", "nil", "missing", "inf", "+inf", "infinity", "nd", "n.d", "\\n",
		"div/0", "value", "ref", "num", "name":
		return cell == "" || !isWordInHeaders(cell)
	}
	return false
}

// isWordInHeaders tells the names "value" and "name" from the spreadsheet errors #VALUE! and #NAME?.
func isWordInHeaders(cell string) bool {
	return slices.Contains([]string{"value", "ref", "num", "name"}, strings.ToLower(Clean(cell)))
}

var (
	speaksOfMissing = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`(?i)missing|no.?data|fill.?value`) })
	nines           = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`-?[\d.]*\d`) })
)

// declaredMarks finds the marks that a note such as "Missing data are indicated by -99.99" names.
func declaredMarks(r row) (values []string) {
	if text := strings.Join(r.cells, " "); len(text) < 1000 && speaksOfMissing().MatchString(text) {
		for _, number := range nines().FindAllString(text, -1) {
			if v, ok := Plain(number); ok && IsUsualMark(v) && !strings.Contains(text, number+"%") {
				values = append(values, number)
			}
		}
	}
	return values
}

// usualMarks are the sizes of the numbers that archives and instruments write for no value.
var usualMarks = []float64{
	99, 99.9, 99.99, 99.999, 999, 999.25, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 9999.999, 32767, 32768, 65535,
	99999, 99999.9, 99999.99, 999999, 9999999, 99999999, 999999999, 2147483647, 2147483648, 1e20, 1e30, 1e35, 9.96921e36, 9.969209968386869e36, math.MaxFloat32,
}

// IsUsualMark reports whether v, with either sign, is commonly written for a missing value.
func IsUsualMark(v float64) bool {
	size := math.Abs(v)
	return size >= usualMarks[0] && slices.ContainsFunc(usualMarks, func(mark float64) bool { return size == mark || size == float64(float32(mark)) })
}

// A markedReader applies marks to a format of numbers. It also hides that the reader is a Mapper.
type markedReader struct {
	Reader
	marks marks
}

func (r *markedReader) survey() error { return Survey(r.Reader) }

func (r *markedReader) Read(fields, texts []int, emit func(Chunk) error) error {
	if len(r.marks.texts) == 0 {
		return r.Reader.Read(fields, texts, emit)
	}
	// Such a format has one way to hold no value, whatever the user calls it.
	nulls := slices.ContainsFunc(r.marks.texts, func(text string) bool { return text != NoMarks && isBlank(text) })
	own := make([][]float64, len(fields)) // the reader's values may be read-only
	return r.Reader.Read(fields, texts, func(chunk Chunk) error {
		for i, values := range chunk.Values {
			own[i] = append(own[i][:0], values...)
			for j, v := range values {
				if r.marks.hasNumber(v) || nulls && v != v {
					own[i][j], chunk.Marked = math.NaN(), append(chunk.Marked, j/r.Fields()[fields[i]].Width())
				}
			}
		}
		slices.Sort(chunk.Marked)
		chunk.Values, chunk.Marked, chunk.Fault = own, slices.Compact(chunk.Marked), nil
		return emit(chunk)
	})
}
