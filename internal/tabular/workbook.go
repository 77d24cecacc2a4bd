package tabular

import (
	"errors"
	"fmt"
	"slices"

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
			return visit(row{number: r.Number, cells: cells, width: len(cells), gap: gap, kinds: r.Kinds, sums: r.Sums})
		})
	}
	return &grid{format: "xlsx", unit: "row", rows: rows, options: options, close: book.Close}
}
