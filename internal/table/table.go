// Package table lays out a table for a terminal and for HTML, and writes numbers for people.
package table

import (
	"fmt"
	"html"
	"strings"
	"unicode"
	"unicode/utf8"
)

// A Table is plain text in cells. A column is set right if its cells start with numbers.
type Table struct {
	Title  string
	Header []string
	Rows   [][]string
	Notes  []string
}

// Add appends a row. A float64 is shown to six digits, and an int with its thousands apart.
func (t *Table) Add(cells ...any) {
	row := make([]string, len(cells))
	for i, cell := range cells {
		switch value := cell.(type) {
		case float64:
			row[i] = Number(value)
		case int:
			row[i] = Count(value)
		default:
			row[i] = fmt.Sprint(value)
		}
	}
	t.Rows = append(t.Rows, row)
}

func (t Table) numeric(column int) bool {
	for _, row := range t.Rows {
		if column < len(row) && row[column] != "" && !strings.ContainsRune("0123456789-±…", []rune(row[column])[0]) {
			return false
		}
	}
	return column > 0 || len(t.Header) > 0
}

// Printable replaces what could steer a terminal.
func Printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) && r != '\n' {
			return ' '
		}
		return r
	}, text)
}

// String aligns the columns with spaces.
func (t Table) String() string {
	rows := t.Rows
	if len(t.Header) > 0 {
		rows = append([][]string{t.Header}, rows...)
	}
	var widths []int
	for _, row := range rows {
		for c, cell := range row {
			if c == len(widths) {
				widths = append(widths, 0)
			}
			widths[c] = max(widths[c], utf8.RuneCountInString(cell))
		}
	}
	for c := range widths {
		if !t.numeric(c) || len(t.Header) == 0 {
			widths[c] = -widths[c]
		}
	}
	var lines []string
	if t.Title != "" {
		lines = append(lines, t.Title)
	}
	for _, row := range rows {
		line := ""
		for c, cell := range row {
			line += fmt.Sprintf("  %*s", widths[c], strings.ReplaceAll(cell, "\n", " "))
		}
		lines = append(lines, strings.TrimRight(line, " "))
	}
	return Printable(strings.Join(append(lines, t.Notes...), "\n"))
}

func (t Table) side(column int) string {
	if t.numeric(column) && len(t.Header) > 0 {
		return "right"
	}
	return "left"
}

// widthClass tells a page which tables may not fit a telephone, or a sheet of A4. A cell can be as narrow as its longest word.
func (t Table) widthClass() string {
	const telephone, sheet, padding = 40, 95, 2 // in characters
	widths := make([]int, len(t.Header))
	for _, row := range append([][]string{t.Header}, t.Rows...) {
		for c, cell := range row[:min(len(row), len(widths))] {
			for word := range strings.FieldsSeq(cell) {
				widths[c] = max(widths[c], utf8.RuneCountInString(word))
			}
		}
	}
	total := 0
	for _, width := range widths {
		total += width + padding
	}
	switch {
	case total > sheet:
		return " wide widest"
	case total > telephone:
		return " wide"
	}
	return ""
}

// HTML escapes all text.
func (t Table) HTML() string {
	var b strings.Builder
	class := t.widthClass()
	b.WriteString(`<div class="table` + class + `">`)
	if t.Title != "" {
		fmt.Fprintf(&b, `<p class="title"><b>%s</b></p>`, html.EscapeString(t.Title))
	}
	sides := map[int]string{}
	line := func(tag string, cells []string) {
		b.WriteString("<tr>")
		for c, cell := range cells {
			if sides[c] == "" {
				sides[c] = t.side(c)
			}
			heading := ""
			if class != "" && tag == "td" && c < len(t.Header) {
				heading = ` data-heading="` + html.EscapeString(t.Header[c]) + `"`
			}
			fmt.Fprintf(&b, `<%s%s style="text-align:%s">%s</%[1]s>`, tag, heading, sides[c], html.EscapeString(cell))
		}
		b.WriteString("</tr>\n")
	}
	b.WriteString(`<table style="margin-left:0"><thead>`)
	line("th", t.Header)
	b.WriteString("</thead><tbody>")
	for _, row := range t.Rows {
		line("td", row)
	}
	b.WriteString("</tbody></table>")
	for _, note := range t.Notes {
		style := `class="note"`
		if strings.HasPrefix(note, "Warning") {
			style = `style="border-left:4px solid #d55e00;padding:.3em .8em"`
		}
		fmt.Fprintf(&b, `<p %s>%s</p>`, style, html.EscapeString(note))
	}
	return b.String() + "</div>"
}

// Tables are shown one below another.
type Tables []Table

func (tables Tables) join(show func(Table) string, gap string) string {
	var parts []string
	for _, t := range tables {
		if len(t.Rows)+len(t.Notes) > 0 || t.Title != "" && t.Header == nil {
			parts = append(parts, show(t))
		}
	}
	return strings.Join(parts, gap)
}

func (tables Tables) String() string { return tables.join(Table.String, "\n\n") }

// HTML escapes all text.
func (tables Tables) HTML() string { return tables.join(Table.HTML, "\n") }
