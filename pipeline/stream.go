package pipeline

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/tabular"
)

// A schema is the columns of a table. Its labels, if it has any, are the first.
type schema struct {
	fields   []tabular.Field
	labelled bool
	clock    *clock // nil if the labels are not known to be dates
}

func (s schema) find(name string) (int, error) { return tabular.NewIndex(s.fields, nil).Find(name) }

func (s schema) hasColumn(name string) bool { return tabular.NewIndex(s.fields, nil).Has(name) }

// with returns the schema with other columns, which start with the same labels.
func (s schema) with(fields []tabular.Field) schema {
	s.fields = fields
	return s
}

// A batch is a run of rows, whose Values and Texts go by the number of the field. Lines says where each row came from.
type batch = tabular.Chunk

func (s schema) newBatch() batch {
	return batch{Values: make([][]float64, len(s.fields)), Texts: make([][]string, len(s.fields))}
}

// appendRows copies rows from to to-1 of src.
func (s schema) appendRows(dst *batch, src batch, from, to int) {
	for c, f := range s.fields {
		if f.Text {
			dst.Texts[c] = append(dst.Texts[c], src.Texts[c][from:to]...)
		} else {
			dst.Values[c] = append(dst.Values[c], src.Values[c][from*f.Width():to*f.Width()]...)
		}
	}
	dst.Len, dst.Lines = dst.Len+to-from, append(dst.Lines, src.Lines[from:to]...)
}

func (s schema) batchRows() int {
	all := make([]int, len(s.fields))
	for c := range all {
		all[c] = c
	}
	return tabular.ChunkRows(s.fields, all)
}

// A consumer takes the batches of a table, each of which is valid only during the call.
type consumer struct {
	add    func(batch) error
	finish func() error
}

// A sink starts a consumer, once the schema is known.
type sink func(schema) (consumer, error)

// declaredMissing is the NaN that stands for a value which the user or the file has declared to mean missing.
var declaredMissing = math.Float64frombits(math.Float64bits(math.NaN()) | 2)

func isDeclared(v float64) bool { return math.Float64bits(v) == math.Float64bits(declaredMissing) }

// A flow is one pass of rows through steps.
type flow struct {
	ctx      context.Context
	recipe   Recipe
	warnings []string
	lacking  string // the warning of rows that lack a number
	unit     string // what Lines count
	file     string // in hand, if there are several
	output   string // the file that the rows end up in, or none if they stay in memory
	styles   *styles
	naive    bool // see tabular.Options
	lenient  bool // see partReader
	yearly   bool // windows of a year follow, though the recipe does not have them yet
	// fault describes the first cell of the batch in hand that holds no number.
	fault error
}

func (f *flow) warn(warning string) { f.warnings = addWarning(f.warnings, warning) }

// place names a row for a message.
func (f *flow) place(s schema, b batch, row int) remedy.Place {
	place := placeOf(f.unit, b.Lines[row])
	place.Text = strings.TrimSpace(f.file + " " + place.Text)
	if s.labelled && b.Texts[0][row] != "" {
		place.Text = fmt.Sprintf("%.60s (%s)", b.Texts[0][row], place.Text)
	}
	return place
}

// placeOf names a line of a text file, or a row of anything else.
func placeOf(unit string, number int) remedy.Place {
	if unit == "line" {
		return remedy.Line(number)
	}
	return remedy.Place{Text: fmt.Sprintf("%s %d", unit, number)}
}

// readFiles streams the files' rows into a sink. needed, which may be nil, chooses the columns besides the labels and the clock.
func (f *flow) readFiles(parts []part, options Options, needed func(schema) []bool, into sink) error {
	var (
		first schema
		out   consumer
	)
	for _, p := range parts {
		if p.several {
			f.file = tabular.Name(p.path)
		}
		var downstream error // which is no fault of the file
		err := p.use(options.tabular(f.ctx, p.warner(f.warn)), nil, func(r tabular.Reader) error {
			s, places, err := schemaOf(r, options)
			if err != nil || p.several && isEmpty(r) {
				return err
			} else if err := f.addSource(p.path, r); err != nil {
				return err
			}
			if needed != nil {
				kept, all := needed(s), s.fields
				s.fields, places = nil, slices.Clone(places)
				for c, field := range all {
					if kept[c] || c == 0 && s.labelled || s.clock.has(field.Name) {
						s.fields, places[len(s.fields)] = append(s.fields, field), places[c]
					}
				}
			}
			if out.add == nil {
				out, downstream = into(s)
				if downstream != nil {
					return downstream
				}
				first = s
			}
			places, err = first.align(s, places)
			if err != nil {
				return err
			}
			return f.readPart(r, first, places, options, p.warner(f.warn), func(b batch) error {
				if err := out.add(b); errors.As(err, new(*os.PathError)) {
					downstream = err
				} else {
					return err
				}
				return downstream
			})
		})
		if downstream != nil {
			return downstream
		} else if err != nil && !(p.inFolder && tabular.IsEmpty(err)) {
			return err
		}
	}
	f.fault = nil
	if out.add == nil {
		return fmt.Errorf("%s has no rows", tabular.Name(parts[0].path))
	}
	return out.finish()
}

// align returns the places of the schema's fields in another file.
func (s schema) align(other schema, places []int) (aligned []int, err error) {
	named := make(map[string]int, len(other.fields))
	for c, field := range slices.Backward(other.fields) {
		named[field.Name] = c
	}
	for c, field := range s.fields {
		at, found := c, true
		if c >= len(other.fields) || other.fields[c].Name != field.Name {
			at, found = named[field.Name]
		}
		if !found || other.fields[at].Size != field.Size || len(other.fields) != len(s.fields) {
			return nil, errColumnsDiffer
		}
		aligned = append(aligned, places[at])
	}
	return aligned, nil
}

func (f *flow) addSource(path string, r tabular.Reader) (err error) {
	source := Source{Path: path}
	source.Manifest, err = parseManifest(r.Metadata(manifestKey))
	if err != nil {
		return err
	}
	if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
		source.stat = info
	} else if source.Hash, err = hashFile(path); err != nil {
		return err
	}
	f.recipe.inherit(source.Manifest)
	f.recipe.Sources = append(f.recipe.Sources, source)
	return nil
}

func (f *flow) readPart(r tabular.Reader, s schema, places []int, options Options, warn func(string), add func(batch) error) error {
	var numbers, texts []int
	for c, field := range s.fields {
		if field.Text {
			texts = append(texts, places[c])
		} else {
			numbers = append(numbers, places[c])
		}
	}
	finder, read := newMarkFinder(r, numbers, options), 0
	earliest := earliestSerial(r, s, options.naive)
	err := r.Read(numbers, texts, func(chunk tabular.Chunk) error {
		finder.add(chunk, 0, chunk.Len, read)
		b := s.newBatch()
		b.Len, b.Lines, f.unit, f.fault = chunk.Len, chunk.Lines, finder.unit, chunk.Fault
		for i := 0; chunk.Lines == nil && i < chunk.Len; i++ {
			b.Lines = append(b.Lines, read+i+1)
		}
		for c, field := range s.fields {
			if field.Text {
				b.Texts[c], chunk.Texts = chunk.Texts[0], chunk.Texts[1:]
				continue
			}
			b.Values[c], chunk.Values = chunk.Values[0], chunk.Values[1:]
			for _, row := range chunk.Marked {
				for j := row * field.Width(); j < (row+1)*field.Width(); j++ {
					if math.IsNaN(b.Values[c][j]) {
						b.Values[c][j] = declaredMissing
					}
				}
			}
		}
		for i := 0; !math.IsInf(earliest, 1) && i < b.Len; i++ {
			b.Texts[0][i] = excelDate(b.Texts[0][i], earliest)
		}
		read += chunk.Len
		options.report(read, r.Rows())
		return errors.Join(add(b), f.ctx.Err())
	})
	if err != nil {
		return err
	}
	return finder.conclude(warn)
}
