package sheet

import (
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/xuri/excelize/v2"

	"github.com/chancery-opt/chancery/internal/atomicfile"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

const workbookEnding, textEnding = ".xlsx", ".csv"

func endingOf(path string) string { return strings.ToLower(filepath.Ext(path)) }

// Is reports whether a path is one for a spreadsheet.
func Is(path string) bool { return endingOf(path) == workbookEnding || endingOf(path) == textEnding }

// Write takes a path for which Is holds.
func Write(path string, s *study.Solution, spec solver.Spec) error {
	return atomicfile.Write(path, func(file *os.File) error {
		if endingOf(path) == textEnding {
			return writeText(file, blocksOf(s, spec))
		}
		return writeWorkbook(file, blocksOf(s, spec), s)
	})
}

// writeText gives all lines as many cells, which some readers need.
func writeText(file io.Writer, blocks []block) error {
	width := 0
	for _, b := range blocks {
		width = max(width, len(b.rows[0]))
	}
	var records [][]string
	for _, b := range blocks {
		for _, row := range append(b.rows, nil) {
			record := make([]string, width)
			for k, cell := range row {
				if text, ok := cell.(string); ok {
					record[k] = table.InertKey(text)
				} else {
					record[k] = strconv.FormatFloat(cell.(float64), 'f', -1, 64)
				}
			}
			records = append(records, record)
		}
	}
	if _, err := io.WriteString(file, "\ufeff"); err != nil { // by which Excel knows UTF-8
		return err
	}
	return csv.NewWriter(file).WriteAll(records[:len(records)-1])
}

// recordPage is hidden. It has the solution as JSON, by which a validation knows the rows that it was trained on.
const recordPage = "Record"

func writeWorkbook(file io.Writer, blocks []block, s *study.Solution) (err error) {
	book := excelize.NewFile()
	defer book.Close()
	w := &workbook{File: book, names: map[string]string{}, next: map[string]int{}, widths: map[string][]int{}}
	w.check(book.SetSheetName(book.GetSheetName(0), verdictPage))
	w.bold, err = book.NewStyle(&excelize.Style{Font: &excelize.Font{Bold: true}})
	w.check(err)
	w.wrapped, err = book.NewStyle(&excelize.Style{Alignment: &excelize.Alignment{WrapText: true, Vertical: "top"}})
	w.check(err)
	for _, b := range blocks {
		w.add(b)
	}
	own := *s
	own.History = nil
	record, err := json.Marshal(&own)
	w.check(err)
	_, err = book.NewSheet(recordPage)
	w.check(err)
	row := 0
	for part := range slices.Chunk([]rune(string(record)), excelize.TotalCellChars/2) {
		row++
		w.check(book.SetCellStr(recordPage, fmt.Sprint("A", row), string(part)))
	}
	w.check(book.SetSheetVisible(recordPage, false))
	if w.err != nil {
		return w.err
	}
	return book.Write(file)
}

type workbook struct {
	*excelize.File
	bold, wrapped int
	names         map[string]string // of each page's sheet
	next          map[string]int    // the rows that a sheet has
	widths        map[string][]int
	err           error
}

func (w *workbook) check(err error) {
	if w.err == nil && err != nil {
		w.err = errors.Join(errors.New("the answer does not fit a workbook, so write it as CSV"), err)
	}
}

// sheetOf makes a name that Excel allows.
func (w *workbook) sheetOf(page string) string {
	const longest = 24
	if w.names[page] != "" {
		return w.names[page]
	}
	name := strings.Map(func(r rune) rune {
		if strings.ContainsRune(`:\/?*[]'`, r) {
			return '_'
		}
		return r
	}, string([]rune(page)[:min(utf8.RuneCountInString(page), longest)]))
	isTaken := func(other string) bool { return strings.EqualFold(other, name) }
	if page != verdictPage && slices.ContainsFunc(append(w.GetSheetList(), recordPage, "History"), isTaken) {
		name += fmt.Sprint(" ", w.SheetCount)
	}
	_, err := w.NewSheet(name)
	w.check(err)
	w.names[page] = name
	return name
}

func (w *workbook) add(b block) {
	const narrowest, widest = 12, 70
	name := w.sheetOf(b.page)
	for i, row := range b.rows {
		w.next[name]++
		for k, cell := range row {
			place, err := excelize.CoordinatesToCellName(k+1, w.next[name])
			w.check(err)
			text, isText := cell.(string)
			switch {
			case !isText && math.Abs(cell.(float64)) <= math.MaxFloat64:
				w.check(w.SetCellDefault(name, place, strconv.FormatFloat(cell.(float64), 'g', -1, 64))) // SetCellFloat keeps only 15 digits
			case text != "":
				w.check(w.SetCellStr(name, place, text))
			}
			length := utf8.RuneCountInString(text)
			if length > widest {
				w.check(w.SetCellStyle(name, place, place, w.wrapped))
			} else if i == 0 {
				w.check(w.SetCellStyle(name, place, place, w.bold))
			}
			if k == len(w.widths[name]) {
				w.widths[name] = append(w.widths[name], narrowest)
			}
			w.widths[name][k] = max(w.widths[name][k], min(length+2, widest))
		}
	}
	w.next[name]++
	for k, width := range w.widths[name] {
		column, err := excelize.ColumnNumberToName(k + 1)
		w.check(errors.Join(err, w.SetColWidth(name, column, column, float64(width))))
	}
}
