package pipeline

import (
	"cmp"
	"math"
	"slices"
	"strconv"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/tabular"
)

// A markFinder looks for values such as -999 that mean missing, and were not declared.
type markFinder struct {
	unit    string
	columns []markedColumn
}

type markedColumn struct {
	tabular.Field
	low, high float64 // of the other values
	others    int
	suspects  []suspect
}

// A suspect is a usual mark that lay outside the other values when it was first met.
type suspect struct {
	value        float64
	place, count int
}

func newMarkFinder(r tabular.Reader, fields []int, options Options) *markFinder {
	if m, _ := parseManifest(r.Metadata(manifestKey)); m != nil || slices.Contains(options.Missing, tabular.NoMarks) {
		fields = nil
	}
	f := markFinderOf(pick(r.Fields(), fields))
	if r.Format() != "xlsx" {
		f.unit = "line"
	}
	return f
}

func markFinderOf(fields []tabular.Field) *markFinder {
	f := &markFinder{unit: "row"}
	for _, field := range fields {
		f.columns = append(f.columns, markedColumn{Field: field, low: math.Inf(1), high: math.Inf(-1)})
	}
	return f
}

// add takes some rows of a chunk, which has so many rows before it.
func (f *markFinder) add(chunk tabular.Chunk, from, to, before int) {
	if chunk.Lines == nil {
		f.unit = "row"
	}
	for i := range f.columns {
		c := &f.columns[i]
		width := c.Width()
		c.others += (to - from) * width
		for j, v := range chunk.Values[i][from*width : to*width] {
			if !(v < c.low || v > c.high) {
				continue
			} else if !tabular.IsUsualMark(v) {
				c.low, c.high = min(c.low, v), max(c.high, v)
				continue
			}
			at := slices.IndexFunc(c.suspects, func(s suspect) bool { return s.value == v })
			if row := from + j/width; at < 0 && chunk.Lines != nil {
				at, c.suspects = len(c.suspects), append(c.suspects, suspect{value: v, place: chunk.Lines[row]})
			} else if at < 0 {
				at, c.suspects = len(c.suspects), append(c.suspects, suspect{value: v, place: before + row + 1})
			}
			c.suspects[at].count++
			c.others--
		}
	}
}

// Distances of a suspect from the other values, in units of their range.
const (
	doubtfulDistance = 0.25
	certainDistance  = 1
	// 99 and 999 are real prices and counts far more often than their negatives are.
	positiveFactor = 8
)

// conclude refuses a value that can hardly be real, and warns of one that may not be.
func (f *markFinder) conclude(warn func(string)) (refusal error) {
	for _, c := range f.columns {
		for _, s := range c.suspects {
			distance := max(c.low-s.value, s.value-c.high) / (c.high - c.low)
			if s.value > 0 {
				distance /= positiveFactor
			}
			if c.others < 2 || !(distance > doubtfulDistance) || s.value > 0 && (c.low == c.high || s.value < 100 && distance < certainDistance) {
				continue
			}
			value := strconv.FormatFloat(s.value, 'g', -1, 64)
			if short := strconv.FormatFloat(s.value, 'g', -1, 32); float64(float32(s.value)) == s.value && len(short) < len(value) && math.Abs(s.value) < 1e6 {
				value = short
			}
			err := remedy.Errorf("%s, column %.60q: %s lies far from the other values, %.6g to %.6g, and looks like a mark for a missing value: %s",
				placeOf(f.unit, s.place), c.Name, value, c.low, c.high, remedy.SuspectMark.With(value))
			if s.value < 0 && (distance > certainDistance || s.count > 1) || distance > certainDistance && s.count > 1 {
				refusal = cmp.Or(refusal, err)
			} else {
				warn(err.Error())
			}
		}
	}
	return refusal
}
