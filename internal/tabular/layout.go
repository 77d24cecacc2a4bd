package tabular

import (
	"errors"
	"slices"
	"strconv"
)

// A layout is where a grid's header is, and what it says.
type layout struct {
	fields    []Field
	headerRow int
	matches   int     // of wanted names in the header
	regular   float64 // the share of rows that fit the header
}

const previewRows = 200

func preview(rows scan) ([]row, error) {
	var head []row
	cells := 0
	err := rows.until(func(r row) error {
		head, cells = append(head, row{r.number, slices.Clone(r.cells)}), cells+len(r.cells)
		if len(head) == previewRows || cells > 50000 && len(head) > 10 {
			return errEnough
		}
		return nil
	})
	return head, err
}

func count(cells []string, test func(string) bool) int {
	n := 0
	for _, cell := range cells {
		if test(cell) {
			n++
		}
	}
	return n
}

func filled(cell string) bool { return Clean(cell) != "" }

// trimmed drops the empty cells at the end of a row.
func trimmed(cells []string) []string {
	for len(cells) > 0 {
		if last := cells[len(cells)-1]; last != "" && (last[0] > ' ' && last[0] < 0x7f || filled(last)) {
			break
		}
		cells = cells[:len(cells)-1]
	}
	return cells
}

// findLayout takes as the header the row with most wanted names, and failing
// that the fullest row above the first that looks like data.
func findLayout(head []row, wanted func(string) bool) (layout, error) {
	if len(head) == 0 {
		return layout{}, errors.New("the file is empty")
	}
	var l layout
	header := 0
	for i, r := range head {
		if wanted == nil {
			break
		}
		// A pattern may match a title too; the header is then the fuller row.
		if matches := count(r.cells, wanted); matches > l.matches || matches == l.matches && matches > 0 &&
			count(r.cells, filled) > count(head[header].cells, filled) && count(r.cells, looksNumeric) == 0 {
			header, l.matches = i, matches
		}
	}
	if l.matches == 0 {
		header = likelyHeader(head)
		if cells := head[header].cells; count(cells, looksNumeric) == count(cells, filled) && !counting(cells) {
			return l, errors.New("the first row holds numbers, where the names of the columns are needed")
		}
	}
	names, body := head[header].cells, head[header+1:]
	if hasRowNames(names, body) {
		names = append([]string{""}, names...)
	}
	l.headerRow = head[header].number
	for column, name := range names {
		numbers, others := 0, 0
		for _, r := range body {
			if looksNumeric(r.cell(column)) {
				numbers++
			} else if filled(r.cell(column)) {
				others++
			}
		}
		field := Field{Name: Clean(name), Numeric: numbers > others, Type: "text"}
		if field.Numeric {
			field.Type = "number"
		}
		l.fields = append(l.fields, field)
	}
	fitting := 0
	for _, r := range body {
		if len(r.cells) <= len(names) && 2*len(r.cells) > len(names) {
			fitting++
		}
	}
	l.regular = float64(fitting+1) / float64(len(body)+1)
	return l, nil
}

func likelyHeader(head []row) int {
	var widths []int
	for _, r := range head {
		widths = append(widths, count(r.cells, filled))
	}
	usual := slices.Sorted(slices.Values(widths))[len(widths)*3/4]
	header := 0
	for i, r := range head {
		if 3*widths[i] >= 2*usual && count(r.cells, looksNumeric) > 0 {
			if 2*widths[header] < usual {
				return i // names that are numbers, such as years
			}
			break
		}
		if widths[i] > widths[header] || usual == 1 {
			header = i
		}
	}
	return header
}

// counting recognises 0, 1, 2, … and the like: default names, or row numbers.
func counting(cells []string) bool {
	cells = slices.DeleteFunc(slices.Clone(cells), func(cell string) bool { return cell == "" })
	if len(cells) < 2 {
		return false
	}
	first, _ := strconv.Atoi(cells[0])
	for i, cell := range cells {
		if cell != strconv.Itoa(first+i) {
			return false
		}
	}
	return true
}

// hasRowNames recognises R's habit of giving the first column no cell in the header.
func hasRowNames(names []string, body []row) bool {
	var labels []string
	for _, r := range body {
		if len(r.cells) != len(names)+1 {
			return false
		}
		labels = append(labels, r.cells[0])
	}
	return len(labels) > 2 && (count(labels, looksNumeric) == 0 && len(names) > 1 || counting(labels) && labels[0] == "1")
}
