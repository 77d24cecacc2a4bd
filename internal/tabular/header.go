package tabular

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

const (
	maxHeaderRows = 5
	longestName   = 1000 // bytes; comparing longer names would take long
)

// newLayout reads the header that includes rows[at], with the rows of names above and below it.
func (g *grid) newLayout(rows []row, at int, wanted func(string) bool) layout {
	top, bottom := headerRows(rows, at)
	key := g.keyIn(rows[at])
	for key >= 0 && bottom > at && filled(rows[bottom].cell(key)) {
		bottom--
	}
	l := layout{header: rows[top : bottom+1], start: rows[bottom].number, keyed: key >= 0, key: key}
	body := rows[bottom+1 : min(len(rows), bottom+1+typingRows)]
	width := 0
	for _, r := range rows[at : bottom+1] {
		width = max(width, len(r.cells))
	}
	// A row may name the columns alone. Otherwise they go by all rows, as in "Close AAPL".
	var (
		names []string
		named int // the row that gave them
	)
	for i, r := range l.header {
		own := cleanNames(r.cells, width)
		fits := len(l.header) == 1 || isDistinct(own) && count(own[1:], filled) >= count(cleanNames(rows[at].cells, width)[1:], filled)
		if matches := matchesIn(own, wanted); fits && (names == nil || matches > l.matches) {
			names, named, l.matches = own, i, matches
		}
	}
	if joined := joinedNames(l.header, width); names == nil || matchesIn(joined, wanted) > l.matches {
		names, named, l.matches = joined, len(l.header)-1, matchesIn(joined, wanted)
	}
	if own := cleanNames(rows[at].cells, width); matchesIn(own, wanted) > l.matches && !isDistinct(own) && isDistinct(slices.DeleteFunc(slices.Clone(own), func(name string) bool { return !wanted(name) })) {
		names, named, l.matches = own, at-top, matchesIn(own, wanted) // only names that are not needed repeat
	}
	for _, r := range l.header[named+1:] {
		if len(r.cells) > 1 {
			l.warnings = append(l.warnings, fmt.Sprintf("%s was read as a part of the header, such as a row of units", g.place(r)))
		}
	}
	if g.hasRowNames(names, body) {
		names = append([]string{""}, names...)
	}
	for _, name := range names {
		l.fields = append(l.fields, Field{Name: name})
	}
	g.describe(&l, body)
	return l
}

// keyIn returns the place of the key's name in a row, or -1.
func (g *grid) keyIn(r row) int {
	if g.options.Corner && !filled(r.cells[0]) {
		return 0
	}
	if g.options.Key == "" {
		return -1
	}
	return slices.IndexFunc(r.cells, Among(g.options.Key))
}

// headerRows returns the first and last rows of the header.
func headerRows(rows []row, at int) (top, bottom int) {
	width := len(rows[at].cells)
	isNames := func(r row) bool {
		return len(r.cells) > 1 && len(r.cells) <= width && !r.hasNumber() && count(r.cells, isWord) > 0
	}
	data := slices.IndexFunc(rows[at+1:], row.hasNumber) + at + 1
	for bottom = at; bottom+1 < data && bottom+1-at < maxHeaderRows && isNames(rows[bottom+1]) && namesNumbers(rows[bottom+1], rows[data]); {
		bottom++
	}
	for top = at; top > 0 && bottom-top+1 < maxHeaderRows && !rows[top].gap && (isNames(rows[top-1]) || len(rows[top-1].cells) > width && !rows[top-1].hasNumber() && rows[top-1].width == rows[at].width); {
		top--
	}
	// Below several rows of names, some of which may be numbers, pandas gives the name of the index a row of its own.
	for i := bottom + 1; i < min(len(rows)-1, top+maxHeaderRows) && width > 1; i++ {
		label := shape(rows[i+1].cells[0])
		unlikeLabels := func(r row) bool { return shape(r.cells[0]) != label }
		if len(rows[i].cells) == 1 && !rows[i].gap && i-top > 1 && isWord(rows[i].cells[0]) && count(rows[top:i+1], unlikeLabels) == i+1-top {
			return top, i
		}
	}
	return top, bottom
}

func cleanNames(cells []string, width int) []string {
	names := make([]string, max(width, len(cells)))
	for i, cell := range cells {
		names[i] = Clean(strings.ToValidUTF8(cell[:min(len(cell), longestName)], ""))
	}
	return names
}

// joinedNames lets a name in an upper row stand for the empty cells to its right, as merged cells do.
func joinedNames(header []row, width int) []string {
	names := make([]string, width)
	for i, r := range header {
		if len(r.cells) == 1 && i > 0 {
			names[0] = cleanNames(r.cells, 1)[0]
			continue
		}
		above := ""
		for column, name := range cleanNames(r.cells, width)[:width] {
			if name == "" && i+1 < len(header) && len(header[i+1].cells) > 1 {
				name = above
			}
			names[column] = strings.TrimSpace(names[column] + " " + name)
			if column > 0 || len(header) < 3 {
				above = name
			}
		}
	}
	return names
}

func isDistinct(names []string) bool {
	names = slices.DeleteFunc(slices.Sorted(slices.Values(names)), func(name string) bool { return name == "" })
	return len(slices.Compact(slices.Clone(names))) == len(names)
}

func matchesIn(names []string, wanted func(string) bool) int {
	if wanted == nil {
		return 0
	}
	return count(names, wanted)
}

// hasRowNames recognises a first column that has no cell in the header, as R writes it and as aligned text has it.
func (g *grid) hasRowNames(names []string, body []row) bool {
	var labels []string
	rising, last := true, math.Inf(-1)
	for _, r := range body {
		if !r.hasNumber() || r.gap && len(labels) > 2 {
			break
		} else if len(r.cells) != len(names)+1 {
			return false
		}
		v, _ := Plain(r.cells[0])
		labels, rising, last = append(labels, r.cells[0]), rising && v > last && v == math.Trunc(v), v
	}
	return len(labels) > 2 && (count(labels, looksNumeric) == 0 && len(names) > 1 || counting(labels) && labels[0] == "1" || rising && g.delimiter == ' ')
}
