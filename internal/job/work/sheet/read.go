package sheet

import (
	"cmp"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/xuri/excelize/v2"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

// A line is a row of cells, with its place.
type line struct {
	cells []string
	place remedy.Place
}

func (l line) cell(k int) string {
	if k < len(l.cells) {
		return strings.TrimSpace(l.cells[k])
	}
	return ""
}

// Read takes a solution in any of its formats. Earlier releases wrote JSON under every name.
func Read(path string) (*study.Solution, error) {
	if !Is(path) || holdsJSON(path) {
		return study.ReadSolution(path)
	}
	r := &reader{solution: &study.Solution{ByLabel: true, Labels: map[string][]string{}}, seen: map[[2]string]remedy.Place{}}
	read := r.readText
	if endingOf(path) == workbookEnding {
		read = r.readWorkbook
	}
	err := read(path)
	if err == nil && r.solution.Decisions == nil {
		err = fmt.Errorf("it has no decisions: they stand below a header that starts with %q and ends with %q", listHeader, valueHeader)
	}
	if err != nil {
		return nil, remedy.Errorf("%s: %w", remedy.File(path), err)
	}
	r.restoreDigits()
	r.restoreOrder()
	return r.solution, nil
}

// restoreOrder undoes a sorting of the rows, since the record has its previous decisions and its columns in the order that was written.
func (r *reader) restoreOrder() {
	s := r.solution
	for i, choice := range s.Decisions {
		written := r.writtenLabels[choice.Name]
		if !slices.Equal(slices.Sorted(slices.Values(written)), slices.Sorted(slices.Values(s.Labels[choice.Name]))) {
			continue
		}
		values := map[string]float64{}
		for k, label := range s.Labels[choice.Name] {
			values[label] = choice.Values[k]
		}
		for k, label := range written {
			s.Decisions[i].Values[k] = values[label]
		}
		s.Labels[choice.Name] = written
	}
}

// restoreDigits undoes the rounding of a spreadsheet that has saved the workbook, by which the scenarios at a limit would fail.
func (r *reader) restoreDigits() {
	const rounding = 1e-14 // spreadsheets keep 15 digits
	for _, choice := range r.solution.Decisions {
		written := slices.Sorted(slices.Values(r.written.Get(choice.Name)))
		for i, value := range choice.Values {
			at, exact := slices.BinarySearch(written, value)
			for _, near := range written[max(at-1, 0):min(at+1, len(written))] {
				if !exact && math.Abs(near-value) <= rounding*math.Abs(value) {
					choice.Values[i] = near
				}
			}
		}
	}
}

func holdsJSON(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return true // whose reader says why
	}
	defer file.Close()
	start, _ := io.ReadAll(io.LimitReader(file, 64))
	return strings.HasPrefix(strings.TrimLeft(string(start), "\ufeff \t\r\n"), "{")
}

type reader struct {
	solution      *study.Solution
	written       solver.Decisions // as a workbook's record has them
	writtenLabels map[string][]string
	header        line
	seen          map[[2]string]remedy.Place // each decision's elements
	// decimalComma says that a comma cannot be parting cells, as in a file that a spreadsheet has saved with semicolons.
	decimalComma bool
}

var delimiterOfHeader = regexp.MustCompile(`(?im)^"?(?:decision|matrix [^,;\t"]*)"? *([,;\t|])`)

func (r *reader) readText(path string) error {
	text, err := tabular.ReadText(path)
	if err != nil {
		return err
	}
	text = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text)
	cells := csv.NewReader(strings.NewReader(text))
	cells.FieldsPerRecord, cells.LazyQuotes = -1, true
	if match := delimiterOfHeader.FindStringSubmatch(text); match != nil {
		cells.Comma = rune(match[1][0])
	}
	cells.TrimLeadingSpace = cells.Comma != '\t'
	r.decimalComma = cells.Comma == ';'
	for {
		record, err := cells.Read()
		if err == io.EOF {
			return nil
		}
		if err != nil {
			return err
		}
		for k := range record {
			record[k] = table.Original(record[k])
		}
		number, _ := cells.FieldPos(0)
		if err := r.take(line{record, remedy.Line(number)}); err != nil {
			return err
		}
	}
}

func (r *reader) readWorkbook(path string) error {
	const mostBytes = 1 << 30
	book, err := excelize.OpenFile(path, excelize.Options{RawCellValue: true, UnzipSizeLimit: mostBytes})
	if err != nil {
		return fmt.Errorf("it cannot be read as a workbook: %w", err)
	}
	defer book.Close()
	for _, name := range book.GetSheetList() {
		rows, err := book.GetRows(name)
		if err != nil {
			return err
		}
		if name == recordPage {
			r.takeRecord(strings.Join(slices.Concat(rows...), ""))
			continue
		}
		r.header = line{}
		for i, cells := range rows {
			l := line{computed(book, name, i+1, cells, len(r.header.cells)), remedy.Place{Text: fmt.Sprintf("sheet %q, row %d", name, i+1)}}
			if err := r.take(l); err != nil {
				return err
			}
		}
	}
	return nil
}

// computed fills in the formulas of a row that have no stored value, as a script leaves them.
func computed(book *excelize.File, name string, row int, cells []string, width int) []string {
	cells = append(cells, make([]string, max(width-len(cells), 0))...)
	for k := range cells[:width] {
		place, _ := excelize.CoordinatesToCellName(k+1, row)
		if cells[k] == "" {
			cells[k], _ = book.CalcCellValue(name, place, excelize.Options{RawCellValue: true}) // or else it is named as empty
		}
	}
	return cells
}

// takeRecord keeps what the solution was made of. What was found for its decisions may not hold for those in the cells.
func (r *reader) takeRecord(text string) {
	var old study.Solution
	if json.Unmarshal([]byte(text), &old) != nil {
		return
	}
	r.written, r.writtenLabels = old.Decisions, old.Labels
	s := r.solution
	s.Problem, s.Training, s.Columns, s.Previous = old.Problem, old.Training, old.Columns, old.Previous
	s.Calibration, s.Version = old.Calibration, old.Version
}

func (r *reader) take(l line) error {
	first, heading := strings.ToLower(l.cell(0)), strings.ToLower(r.header.cell(0))
	isList := first == listHeader && valueColumn(l) > 0
	switch {
	case strings.TrimSpace(strings.Join(l.cells, "")) == "":
		if heading == riskHeader {
			r.header = line{}
		}
	case heading == riskHeader && (first == priceHeader || first == recourseHeader):
		r.header = line{}
	case isList, first == riskHeader, strings.HasPrefix(first, matrixHeader) && r.startsMatrix(l):
		r.header = l
	case heading == riskHeader:
		risk, err := r.number(l, 1)
		r.solution.Chance = append(r.solution.Chance, solver.Count{Name: l.cell(0), Risk: risk})
		return err
	case heading == listHeader:
		return r.takeElement(l)
	case heading != "":
		return r.takeRowOfMatrix(l)
	}
	return nil
}

// startsMatrix tells a header from a row of a matrix whose label begins like one: a header's name could be a decision's.
func (r *reader) startsMatrix(l line) bool {
	return !strings.ContainsAny(l.cell(0)[len(matrixHeader):], " ,") && l.cell(1) != ""
}

func valueColumn(header line) int {
	return slices.IndexFunc(header.cells, func(cell string) bool { return strings.EqualFold(strings.TrimSpace(cell), valueHeader) })
}

// takeElement passes over the cells to the right of the value, where people write notes.
func (r *reader) takeElement(l line) error {
	var key []string
	at := valueColumn(r.header)
	for k := 1; k < at; k++ {
		if l.cell(k) != "" {
			key = append(key, l.cell(k))
		}
	}
	if l.cell(0) == "" {
		return remedy.Errorf("%s names no decision", l.place)
	}
	if l.cell(at+1) != "" && r.header.cell(at+1) == "" && strings.Trim(l.cell(at+1), "0123456789") == "" {
		return remedy.Errorf("%s has the cell %q after its value: if the two are one number, write that with a point", l.place, l.cell(at+1))
	}
	return r.add(l, l.cell(0), strings.Join(key, keySeparator), at)
}

func (r *reader) takeRowOfMatrix(l line) error {
	name := r.header.cell(0)[len(matrixHeader):]
	k := 1
	for ; r.header.cell(k) != ""; k++ {
		if err := r.add(l, name, l.cell(0)+keySeparator+r.header.cell(k), k); err != nil {
			return err
		}
	}
	if _, err := r.number(l, k); err == nil {
		return remedy.Errorf("%s has more numbers than the matrix %s has columns", l.place, name)
	}
	return nil
}

func (r *reader) add(l line, name, label string, cell int) error {
	value, err := r.number(l, cell)
	if err != nil {
		return err
	}
	if earlier, repeats := r.seen[[2]string{name, label}]; repeats {
		return remedy.Errorf("%s gives %s again, after %s", l.place, strings.TrimSpace(name+" "+label), earlier.Text)
	}
	r.seen[[2]string{name, label}] = l.place
	s := r.solution
	at := slices.IndexFunc(s.Decisions, func(c solver.Choice) bool { return c.Name == name })
	if at < 0 {
		at = len(s.Decisions)
		s.Decisions = append(s.Decisions, solver.Choice{Name: name, Scalar: label == ""})
	}
	s.Decisions[at].Values = append(s.Decisions[at].Values, value)
	s.Labels[name] = append(s.Labels[name], label)
	return nil
}

// thousands could be a number with a point, or one whose digits are grouped.
var thousands = regexp.MustCompile(`^-?[1-9]\d{0,2}\.\d{3}$`)

func (r *reader) number(l line, k int) (float64, error) {
	text := l.cell(k)
	if r.decimalComma && thousands.MatchString(text) {
		return 0, remedy.Errorf("%s has %s, which could be read in two ways beside semicolons: write it with a decimal comma, or without the point", l.place, text)
	}
	if r.decimalComma {
		text = strings.Replace(text, ",", ".", 1)
	}
	digits, percent := strings.CutSuffix(strings.Replace(text, "−", "-", 1), "%")
	value, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
	if err != nil || math.IsNaN(value-value) || strings.ContainsAny(text, "_xX") {
		return 0, remedy.Errorf("%s has %s where a number is needed", l.place, cmp.Or(strings.Trim(strconv.Quote(l.cell(k)), `"`), "an empty cell"))
	}
	if percent {
		value /= 100
	}
	return value, nil
}
