package pipeline

import (
	"context"
	"math"
	"regexp"
	"slices"

	"github.com/chancery-opt/chancery/internal/tabular"
)

// A Field is a column of some data, as a problem sees it before any row is read.
type Field struct {
	Name string
	Size int // of a vector; otherwise 0
	// Label says that it names or dates the rows, so that no pattern matches it.
	Label bool
	Text  bool // it holds no numbers
}

// Fields returns the columns of a file. wanted, which may be nil, helps to tell the header from the titles above it.
func Fields(path string, wanted func(name string) bool, options Options) (fields []Field, err error) {
	parts, err := partsOf(path, func(string) {})
	for i, p := range parts {
		empty := false
		err = p.use(options.tabular(context.Background(), nil), wanted, func(r tabular.Reader) (err error) {
			empty = i < len(parts)-1 && isEmpty(r)
			fields, err = fieldsIn(r, options)
			return err
		})
		if !empty && !tabular.IsEmpty(err) {
			break
		}
	}
	if err != nil {
		tabular.Forget(path)
	}
	return fields, err
}

// Header returns the names of the file's [Fields].
func Header(path string, wanted func(name string) bool, options Options) (names []string, err error) {
	fields, err := Fields(path, wanted, options)
	for _, f := range fields {
		names = append(names, f.Name)
	}
	return names, err
}

func fieldsIn(r tabular.Reader, options Options) (fields []Field, err error) {
	l, err := layoutOf(r, options)
	m, _ := parseManifest(r.Metadata(manifestKey))
	for i, f := range r.Fields() {
		if m != nil && (i == 0 && !f.Numeric || f.Name == WeightColumn) {
			continue
		}
		name := tabular.Clean(f.Name)
		isLabel := l.index[i] || l.clock.has(name) || i == l.label && (options.Label != "" || l.isSurelyLabel())
		fields = append(fields, Field{Name: name, Size: f.Size, Label: isLabel, Text: !f.Numeric})
	}
	return fields, err
}

// measuredName could head data as well as labels, as in a file with the columns day and night.
var measuredName = regexp.MustCompile(`^(time|day|week|month|year|period|index)$`)

// isSurelyLabel asks for more evidence than a table needs for its labels, as a pattern passes over them without a word.
func (l layout) isSurelyLabel() bool {
	var numbers []float64
	cells := slices.DeleteFunc(slices.Clone(l.glance.cells[l.label]), func(cell string) bool { return cell == "" })
	for _, cell := range cells {
		if v := tabular.TextFloat(cell); !math.IsNaN(v) {
			numbers = append(numbers, v)
		}
	}
	switch {
	case l.clock != nil:
		return true
	case l.glance.fields[l.label].Numeric:
		return !measuredName.MatchString(l.glance.name(l.label)) || isCounter(numbers)
	}
	return numbers == nil && len(slices.Compact(cells)) > 1 // and not one word for no value
}

// Fields lists the columns that a problem may read, but for the weights of importance sampling.
func (t *Table) Fields() []Field {
	fields := []Field{}
	for c, f := range t.fields {
		isIndex := f.Text && f.Numeric
		if f.Name != WeightColumn {
			fields = append(fields, Field{Name: f.Name, Size: f.Size, Label: c == 0 && t.labelled || isIndex || t.clock.has(f.Name), Text: f.Text && !f.Numeric})
		}
	}
	return fields
}
