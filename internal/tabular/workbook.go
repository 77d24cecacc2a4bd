package tabular

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/suggest"
)

func openWorkbook(path string, options Options, wanted func(string) bool) (Reader, error) {
	book, err := Binary.OpenWorkbook(path)
	if err != nil {
		return nil, err
	}
	g, err := findSheet(book, options, wanted)
	if err == nil {
		err = g.settle(wanted)
	}
	if err != nil {
		book.Close()
		return nil, err
	}
	return g, nil
}

// findSheet takes the named sheet, or the only one that fits best.
func findSheet(book Workbook, options Options, wanted func(string) bool) (*grid, error) {
	names, name := book.Sheets(), options.Sheet
	if name != "" {
		at := slices.IndexFunc(names, Among(name))
		if at < 0 {
			return nil, fmt.Errorf("there is no sheet %q%s", name, suggest.OrList(name, names))
		}
		names = names[at : at+1]
	}
	var (
		best     []*grid
		tied     []string
		topScore int
	)
	failure := remedy.Errorf("the workbook has no visible sheet: name a hidden one with %s", remedy.Sheet)
	for _, sheet := range names {
		if !book.Visible(sheet) && name == "" {
			continue
		}
		g := sheetGrid(book, sheet, options)
		if err := g.findFirstTable(wanted, previewRows); errors.As(err, new(noTable)) {
			failure = fmt.Errorf("sheet %q: %w", sheet, err)
			continue
		} else if err != nil { // it may be the one with the data
			return nil, err
		}
		score := 2 * g.matches
		if slices.ContainsFunc(g.fields, func(f Field) bool { return f.Numeric }) {
			score++
		}
		if best == nil || score > topScore {
			best, tied, topScore = nil, nil, score
		}
		if score == topScore {
			best, tied = append(best, g), append(tied, sheet)
		}
	}
	switch len(best) {
	case 0:
		return nil, failure
	case 1:
		return best[0], nil
	}
	return nil, remedy.Errorf("the sheets %q and %q could both hold the data: choose one with %s", tied[0], tied[1], remedy.Sheet)
}

func sheetGrid(book Workbook, sheet string, options Options) *grid {
	rows := func(visit func(row) error) error {
		last := 0
		return book.Rows(sheet, func(r SheetRow) error {
			cells := trimmed(r.Cells)
			if len(cells) == 0 || r.Totals {
				return nil
			}
			gap := r.Number > last+1
			last = r.Number
			own := row{number: r.Number, cells: cells, width: len(cells), gap: gap, kinds: r.Kinds, sums: r.Sums}
			own.spellDates(book.From1904(), options.Serials || options.Naive)
			return visit(own)
		})
	}
	return &grid{format: "xlsx", unit: "row", rows: rows, options: options, from1904: book.From1904(), close: book.Close}
}

// spellDates writes the dates and times among the cells as ISO 8601 does, unless they are to stay numbers.
func (r *row) spellDates(from1904, asNumbers bool) {
	const latest = 2_958_466 // the year 10000
	for column, cell := range r.cells {
		kind := r.kinds[column]
		if kind != DateCell && kind != TimeCell {
			continue
		}
		days, ok := Plain(cell)
		if asNumbers || !ok || math.Abs(days) >= latest || kind == TimeCell && days < 0 {
			r.kinds[column] = NumberCell
			continue
		}
		if r.serials == nil {
			r.serials = make([]string, len(r.cells))
		}
		if kind == TimeCell && days > 1 { // a whole date, of which the sheet shows only the time
			r.kinds[column] = DateCell
		}
		r.serials[column], r.cells[column] = cell, spellSerial(days, r.kinds[column], from1904)
	}
}

// spellSerial takes a time within a tenth of a second of a whole minute for that minute, as adding up hours leaves such drift.
func spellSerial(days float64, kind CellKind, from1904 bool) string {
	const minute, drift, secondsInDay = 60, 0.1, 86_400
	seconds := days * secondsInDay
	if whole := math.Round(seconds/minute) * minute; math.Abs(seconds-whole) < drift {
		seconds = whole
	}
	start := time.Date(1899, 12, 30, 0, 0, 0, 0, time.UTC)
	if from1904 {
		start = time.Date(1904, 1, 1, 0, 0, 0, 0, time.UTC)
	} else if days >= 1 && days < 60 { // Excel counts a 29 February 1900
		start = start.AddDate(0, 0, 1)
	}
	t := time.UnixMilli(start.UnixMilli() + int64(math.Round(1000*seconds))).UTC()
	switch {
	case kind == TimeCell && seconds == secondsInDay:
		return "24:00:00"
	case kind == TimeCell:
		return t.Format("15:04:05.999")
	}
	return strings.TrimSuffix(t.Format("2006-01-02 15:04:05.999"), " 00:00:00")
}
