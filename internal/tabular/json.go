package tabular

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/chancery-opt/chancery/internal/remedy"
)

// A jsonReader reads objects, one to a line or in an array. An array of numbers is
// a list field, and the members of an inner object are named by their paths.
type jsonReader struct {
	text    source
	options Options
	array   bool
	fields  []Field
	index   map[string]int
	whole   bool // the fields are those of all objects
}

var jsonStart = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^\s*(\[\s*)?\{\s*"|^\s*\[\s*\[|^\s*\[[-\d][^\n]*,[^\n]*\]\s*(\n|$)`)
})

func isJSON(head []byte) bool { return jsonStart().Match(head) }

func openJSON(text source, options Options) (Reader, error) {
	head, _ := text.head(headBytes)
	r := &jsonReader{text: text, options: options, array: bytes.TrimSpace(head)[0] == '[', index: map[string]int{}}
	return r, r.findFields(previewRows)
}

func (r *jsonReader) Format() string         { return "JSON" }
func (r *jsonReader) Fields() []Field        { return r.fields }
func (r *jsonReader) Metadata(string) string { return "" }
func (r *jsonReader) Rows() int              { return -1 }
func (r *jsonReader) Close() error           { return nil }

func (r *jsonReader) survey() error {
	if r.whole {
		return nil
	}
	return r.findFields(math.MaxInt)
}

// A member is a value of an object: a number, a text, nil, or a slice of those.
type member struct {
	name  string
	value any
}

// valueCounts counts the kinds of a key's values. Numbers may be spelt as strings, as some services send them.
type valueCounts struct{ numbers, spelt, codes, words int }

func (c *valueCounts) add(value any) {
	text, isString := value.(string)
	isNumber := !math.IsNaN(jsonFloat(value))
	switch {
	case isNumber && !isString:
		c.numbers++
	case isNumber && isCode(text):
		c.codes++
	case isNumber:
		c.spelt++
	case isString && !isBlank(text):
		c.words++
	}
}

// setTypes takes a key of strings for numbers if most of them are. The first key is apt to hold labels, so there one
// word or code is enough to make it text, in a file that does not spell all its numbers as strings.
func (r *jsonReader) setTypes(counts []valueCounts) {
	hasBareNumbers := slices.ContainsFunc(counts, func(c valueCounts) bool { return c.numbers > 0 })
	for i, c := range counts {
		isLabel := i == 0 && hasBareNumbers && c.codes+c.words > 0
		f := &r.fields[i]
		f.Numeric = c.numbers > 0 || c.spelt+c.codes > c.words && !isLabel
		if r.options.Naive {
			f.Numeric = c.numbers+c.spelt+c.codes > 0
		}
		f.Type = "text"
		if f.Numeric {
			f.Type = "number"
		}
	}
}

func (r *jsonReader) findFields(limit int) error {
	objects, nested := 0, true
	counts := make([]valueCounts, len(r.fields))
	err := r.objects(func(_ int, members []member) error {
		for _, m := range members {
			at, known := r.index[m.name]
			if !known {
				at = len(r.fields)
				r.index[m.name] = at
				r.fields = append(r.fields, Field{Name: m.name})
				counts = append(counts, valueCounts{})
			}
			value, c := m.value, &counts[at]
			list, isList := value.([]any)
			if len(list) > 0 && c.numbers+c.spelt+c.codes == 0 {
				r.fields[at].Size = len(list)
				value = list[0]
			}
			c.add(value)
			nested = nested && (isList || strings.Contains(m.name, "."))
		}
		if len(r.fields) > maxColumns {
			return fmt.Errorf("the objects have more keys than the limit of %d", maxColumns)
		} else if objects++; objects == limit {
			return errEnough
		}
		return nil
	})
	r.setTypes(counts)
	r.whole = err == nil
	if err == errEnough {
		return nil
	} else if err == nil && objects == 1 && nested && !r.array {
		return errNotRecords
	}
	return err
}

var errNotRecords = errors.New(`this JSON is not read, as it is not one object for each scenario: write JSON lines, as pandas does with orient="records", lines=True`)

// notFinite matches the words that Python writes for values that JSON lacks.
var notFinite = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`([:,\[]\s*)(NaN|-?Infinity)`) })

// objects visits each object with its line, or with its position in an array.
func (r *jsonReader) objects(visit func(place int, members []member) error) error {
	file, err := r.text()
	if err != nil {
		return err
	}
	defer file.Close()
	next := r.lineReader(file)
	if r.array {
		next = r.arrayReader(file)
	}
	var members []member
	for place := 1; ; place++ {
		text, err := next()
		if err == io.EOF {
			return nil
		} else if stop := r.options.stopped(place); stop != nil {
			return stop
		} else if errors.As(err, new(fatal)) {
			return err
		} else if text = bytes.TrimSpace(text); err == nil && len(text) == 0 {
			continue
		} else if err == nil && (text[0] != '{' || string(text) == "{") {
			return errNotRecords
		}
		if err == nil {
			if !json.Valid(text) {
				text = notFinite().ReplaceAll(text, []byte("${1}null"))
			}
			members, err = appendMembers(members[:0], "", text)
		}
		if err != nil {
			return remedy.Errorf("%s is not valid JSON: %w", r.place(place), err)
		} else if err := visit(place, members); err != nil {
			return err
		}
	}
}

func (r *jsonReader) lineReader(file io.Reader) func() ([]byte, error) {
	lines := bufio.NewReaderSize(&checkedText{Reader: file}, 64<<10)
	return func() ([]byte, error) {
		line, err := lines.ReadBytes('\n')
		if err == io.EOF && len(line) > 0 {
			err = nil
		}
		return line, err
	}
}

func (r *jsonReader) arrayReader(file io.Reader) func() ([]byte, error) {
	limited := &io.LimitedReader{R: file, N: maxLineBytes}
	decoder := json.NewDecoder(limited)
	_, _ = decoder.Token() // the bracket, which isJSON has seen
	return func() (text []byte, err error) {
		limited.N = maxLineBytes
		if decoder.More() {
			err = decoder.Decode((*json.RawMessage)(&text))
		} else if _, err = decoder.Token(); err == nil && decoder.More() {
			return nil, errors.New("more follows the end of the array")
		} else if err == nil {
			return nil, io.EOF
		}
		if limited.N == 0 {
			err = fatal{fmt.Errorf("an object is longer than the limit of %d MiB", maxLineBytes>>20)}
		} else if err == io.EOF {
			err = io.ErrUnexpectedEOF
		}
		return text, err
	}
}

// appendMembers keeps the order of the keys, which a map would lose.
func appendMembers(members []member, prefix string, object []byte) ([]member, error) {
	const deepest = 200 // bytes of a path; each level parses its members again
	if err := json.Unmarshal(object, new(json.RawMessage)); err != nil {
		return nil, err
	}
	decoder := json.NewDecoder(bytes.NewReader(object))
	for _, _ = decoder.Token(); decoder.More(); {
		key, _ := decoder.Token()
		var raw json.RawMessage
		_ = decoder.Decode(&raw) // the object is valid
		m := member{name: prefix + key.(string)}
		if raw[0] == '{' && len(m.name) < deepest {
			members, _ = appendMembers(members, m.name+".", raw)
			continue
		} else if v, ok := Plain(string(raw)); ok && math.Abs(v) >= 1<<53 && !bytes.ContainsAny(raw, ".eE") {
			m.value = json.Number(raw) // which stays exact as a label
		} else if ok {
			m.value = v
		} else if json.Unmarshal(raw, &m.value) != nil {
			m.value = nil // a number out of range
		}
		members = append(members, m)
	}
	return members, nil
}

func jsonFloat(value any) float64 {
	switch v := value.(type) {
	case float64:
		return v
	case json.Number:
		return TextFloat(string(v))
	case string:
		return TextFloat(v)
	case bool:
		return TextFloat(strconv.FormatBool(v))
	}
	return math.NaN()
}

func jsonText(value any) string {
	if number, ok := value.(float64); ok {
		return Spell(number)
	} else if value == nil {
		return ""
	}
	return Clean(fmt.Sprint(value))
}

func (r *jsonReader) place(n int) remedy.Place {
	if r.array {
		return remedy.Place{Text: fmt.Sprint("object ", n)}
	}
	return remedy.Line(n)
}

// chosen visits the values of the fields, with nil for a key that an object lacks.
func (r *jsonReader) chosen(fields []int, visit func(place int, values []any) error) error {
	all, seenAt, values := make([]any, len(r.fields)), make([]int, len(r.fields)), make([]any, len(fields))
	return r.objects(func(place int, members []member) error {
		for _, m := range members {
			if at, known := r.index[m.name]; known && seenAt[at] == place && slices.Contains(fields, at) {
				return remedy.Errorf("%s has the key %q twice", r.place(place), m.name)
			} else if known {
				all[at], seenAt[at] = m.value, place
			}
		}
		for i, f := range fields {
			values[i] = nil
			if seenAt[f] == place {
				values[i] = all[f]
			}
		}
		return visit(place, values)
	})
}

func (r *jsonReader) Read(fields, texts []int, emit func(Chunk) error) error {
	chunk, size := newChunk(fields, texts), ChunkRows(r.fields, fields)
	err := r.chosen(slices.Concat(fields, texts), func(place int, values []any) (err error) {
		for i, value := range values[len(fields):] {
			chunk.Texts[i] = append(chunk.Texts[i], jsonText(value))
		}
		for i, value := range values[:len(fields)] {
			f := r.fields[fields[i]]
			list, _ := value.([]any)
			for j := range f.Width() {
				if f.Size > 0 && len(list) == f.Size {
					value = list[j]
				} else if f.Size > 0 {
					value = nil
				}
				v := jsonFloat(value)
				chunk.Values[i] = append(chunk.Values[i], v)
				if v != v && chunk.Fault == nil && f.Size > 0 {
					chunk.Fault = remedy.Errorf("%s: %q is not a list of %d numbers", r.place(place), f.Name, f.Size)
				} else if v != v && chunk.Fault == nil {
					chunk.Fault = remedy.Errorf("%s has no number under %q", r.place(place), f.Name)
				}
			}
		}
		chunk.Len++
		if !r.array {
			chunk.Lines = append(chunk.Lines, place)
		}
		if chunk.Len == size {
			err, chunk = emit(chunk), newChunk(fields, texts)
		}
		return err
	})
	if err != nil || chunk.Len == 0 {
		return err
	}
	return emit(chunk)
}

func (r *jsonReader) Records(fields []int, _ []bool, limit int) (records []Record, err error) {
	err = r.chosen(fields, func(place int, values []any) error {
		record := Record{Place: r.place(place), Cells: make([]string, len(values))}
		for i, value := range values {
			record.Cells[i] = jsonText(value)
		}
		records = append(records, record)
		if len(records) == limit {
			return errEnough
		}
		return nil
	})
	if err == errEnough {
		err = nil
	}
	return records, err
}
