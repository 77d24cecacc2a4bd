package pipeline

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/pipeline/internal/dates"
)

// A schema is the columns of a table. Its labels, if it has any, are the first.
type schema struct {
	fields   []tabular.Field
	labelled bool
}

func (s schema) find(name string) (int, error) { return tabular.NewIndex(s.fields, nil).Find(name) }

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
	// order tells how the dates in a column of the source are written.
	order func(column string) (dates.Order, error)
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

var (
	// labelName recognises a first column of numbers that is no variable.
	labelName = regexp.MustCompile(`^(|unnamed:0|indexlevel0|date|datum|datetime|time|timestamp|day|week|month|year|period|id|index|row|scenario|label|#|yyyymm(dd)?)$`)
	dateName  = regexp.MustCompile(`date|datum|time|day|month|week`)
)

// schemaOf decides which fields are text, and which of them labels the rows. It returns their numbers in the file.
func schemaOf(r tabular.Reader, label string) (s schema, places []int, err error) {
	const rowsExamined = 20
	if err := tabular.Survey(r); err != nil {
		return s, nil, err
	}
	all := r.Fields()
	var scalars []int
	for i, f := range all {
		if f.Size == 0 && (i == 0 || !f.Numeric || tabular.Fold(f.Name) == "indexlevel0") {
			scalars = append(scalars, i)
		}
	}
	records, _ := r.Records(scalars, make([]bool, len(scalars)), rowsExamined) // a fault shows when the rows are read
	every := func(column int, test func(string) bool) bool {
		return len(records) > 0 && !slices.ContainsFunc(records, func(record tabular.Record) bool { return !test(record.Cells[column]) && record.Cells[column] != "" }) &&
			records[0].Cells[column] != ""
	}
	chosen, dated := -1, false
	m, _ := parseManifest(r.Metadata(manifestKey))
	for column, i := range scalars {
		name := tabular.Fold(all[i].Name)
		isDate := every(column, func(cell string) bool {
			_, ok := dates.Parse(cell, dates.Unknown)
			return ok && (!all[i].Numeric || len(cell) >= len("yyyymmdd"))
		})
		counts := all[i].Numeric && len(all) > 1 && labelName.MatchString(name) && (r.Format() == "xlsx" || every(column, func(cell string) bool { return !strings.Contains(cell, ".") }))
		if m != nil && all[i].Numeric {
			continue
		} else if isDate && !dated && (len(all) > 1 || !all[i].Numeric) || chosen < 0 && (counts || i == 0 && !all[i].Numeric) {
			chosen, dated = i, isDate
		}
	}
	if label == noLabel {
		chosen = -1
	} else if label != "" {
		chosen, err = tabular.NewIndex(all, nil).Find(label)
		if err != nil {
			return s, nil, err
		} else if all[chosen].Size > 0 {
			return s, nil, fmt.Errorf("the column %q holds lists, and cannot label the rows", label)
		}
	}
	for i, f := range all {
		f.Name, f.Text = tabular.Clean(f.Name), i == chosen || !f.Numeric
		if f.Name == "" && i == chosen || i == chosen && (f.Name == "Unnamed: 0" || f.Name == "__index_level_0__") {
			f.Name = "label"
		}
		if i == chosen {
			s.fields, places, s.labelled = slices.Insert(s.fields, 0, f), slices.Insert(places, 0, i), true
		} else if f.Name != "" && (f.Numeric || f.Size == 0) {
			s.fields, places = append(s.fields, f), append(places, i)
		}
	}
	return s, places, nil
}

// noLabel, as Options.Label, says that no column labels the rows.
const noLabel = "none"

// excelDate writes a workbook's count of days as a date, if it can be one.
func excelDate(cell string) string {
	const earliest, latest, secondsInDay = 3000, 80_000, 86_400 // beyond any year, and the year 2119
	days := tabular.TextFloat(cell)
	if !(days > earliest && days < latest) {
		return cell
	}
	t := time.Date(1899, 12, 30, 0, 0, 0, 0, time.UTC).Add(time.Duration(math.Round(days*secondsInDay)) * time.Second)
	return strings.TrimSuffix(t.Format(time.DateTime), " 00:00:00")
}

// readFiles streams the files' rows into a sink. needed, which may be nil, chooses the columns besides the labels.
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
			s, places, err := schemaOf(r, options.Label)
			if err != nil || p.several && isEmpty(r) {
				return err
			} else if err := f.addSource(p.path, r); err != nil {
				return err
			}
			if needed != nil {
				kept, all := needed(s), s.fields
				s.fields, places = nil, slices.Clone(places)
				for c, field := range all {
					if kept[c] || c == 0 && s.labelled {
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
	for c, field := range s.fields {
		at := c
		if c >= len(other.fields) || other.fields[c].Name != field.Name {
			at = slices.IndexFunc(other.fields, func(o tabular.Field) bool { return o.Name == field.Name })
		}
		if at < 0 || other.fields[at].Size != field.Size || len(other.fields) != len(s.fields) {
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
	serials := s.labelled && r.Format() == "xlsx" && s.fields[0].Numeric && dateName.MatchString(tabular.Fold(s.fields[0].Name))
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
		for i := 0; serials && i < b.Len; i++ {
			b.Texts[0][i] = excelDate(b.Texts[0][i])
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

var errSettled = errors.New("the order is settled")

// orderFinder returns flow.order. scan visits the cells of a column, until it is told to stop.
func orderFinder(given string, scan func(column string, visit func(cell string) error) error) func(string) (dates.Order, error) {
	var known sync.Map
	return func(column string) (dates.Order, error) {
		if order, ok := map[string]dates.Order{"dmy": dates.DayFirst, "mdy": dates.MonthFirst}[given]; ok {
			return order, nil
		} else if given != "" {
			return 0, fmt.Errorf("the order of dates is %q: it must be dmy or mdy", given)
		} else if order, ok := known.Load(column); ok {
			return order.(dates.Order), nil
		}
		order, example := dates.Unknown, ""
		err := scan(column, func(cell string) error {
			d, _ := dates.Parse(cell, dates.Unknown)
			if other, _ := dates.Parse(cell, dates.MonthFirst); example == "" && d.Ambiguous && d.Clock != other.Clock {
				example = fmt.Sprintf("%s may be %s or %s", cell, d.Clock.Format("2 January"), other.Clock.Format("2 January"))
			}
			order = d.Shows
			if order != dates.Unknown {
				return errSettled
			}
			return nil
		})
		if err != nil && !errors.Is(err, errSettled) {
			return 0, err
		} else if order == dates.Unknown && example != "" {
			return 0, remedy.Errorf("the dates in the column %q could be read two ways: %s. Give %s or %s",
				column, example, remedy.DatesAs("dmy"), remedy.DatesAs("mdy"))
		} else if order == dates.Unknown {
			order = dates.DayFirst
		}
		known.Store(column, order)
		return order, nil
	}
}

// scanFiles is the scan of orderFinder for files.
func scanFiles(ctx context.Context, parts []part, options Options) func(string, func(string) error) error {
	return func(column string, visit func(string) error) error {
		only := func(s schema) (kept []bool) {
			for _, field := range s.fields {
				kept = append(kept, field.Name == column)
			}
			return kept
		}
		options.Progress = func(int, int) {}
		return (&flow{ctx: ctx}).readFiles(parts, options, only, cellsOf(column, visit))
	}
}

func cellsOf(column string, visit func(string) error) sink {
	return func(s schema) (consumer, error) {
		c, err := s.find(column)
		return consumer{finish: func() error { return nil }, add: func(b batch) error {
			for _, cell := range b.Texts[c] {
				if err := visit(cell); err != nil {
					return err
				}
			}
			return nil
		}}, err
	}
}

// dateReader returns what reads the cells of a column as dates. It asks for their order only if that matters.
func (f *flow) dateReader(column string) func(cell string) (dates.Date, bool, error) {
	order := dates.Unknown
	return func(cell string) (d dates.Date, ok bool, err error) {
		d, ok = dates.Parse(cell, order)
		if ok && order == dates.Unknown && (d.Ambiguous || d.Shows != dates.Unknown) {
			order, err = f.order(column)
			d, ok = dates.Parse(cell, order)
		}
		return d, ok, err
	}
}
