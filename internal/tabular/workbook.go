package tabular

import (
	"errors"
	"fmt"
	"slices"

	"github.com/chancery-opt/chancery/internal/suggest"
)

func openWorkbook(path string, options Options, wanted func(string) bool) (Reader, error) {
	book, err := Binary.OpenWorkbook(path)
	if err != nil {
		return nil, err
	}
	g, err := findSheet(book, options.Sheet, wanted)
	if err != nil {
		book.Close()
		return nil, err
	}
	return g, g.setDecimal(options.Decimal)
}

// findSheet takes the named sheet, or the only one that fits best.
func findSheet(book Workbook, name string, wanted func(string) bool) (*grid, error) {
	names := book.Sheets()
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
	failure := errors.New("this zip file is no xlsx workbook: save it as .xlsx or CSV")
	for _, sheet := range names {
		if !book.Visible(sheet) && name == "" {
			continue
		}
		g := sheetGrid(book, sheet)
		head, err := preview(g.rows)
		if err == nil {
			g.layout, err = findLayout(head, wanted)
		}
		if err != nil {
			failure = fmt.Errorf("sheet %q: %w", sheet, err)
			continue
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
	return nil, fmt.Errorf("the sheets %q and %q could both hold the data: choose one with --sheet", tied[0], tied[1])
}

func sheetGrid(book Workbook, sheet string) *grid {
	g := &grid{format: "xlsx", unit: "row", close: book.Close}
	g.stored = func(number, column int) bool { return book.IsNumber(sheet, number, column+1) }
	g.rows = func(visit func(row) error) error {
		return book.Rows(sheet, func(number int, cells []string) error {
			if cells = trimmed(cells); len(cells) == 0 {
				return nil
			}
			return visit(row{number, cells})
		})
	}
	return g
}
