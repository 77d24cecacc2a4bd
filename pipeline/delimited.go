package pipeline

import (
	"bufio"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/internal/tabular"
)

// A delimitedWriter writes CSV or TSV in which text is inert in a spreadsheet, and which is read back as it was.
type delimitedWriter struct {
	schema
	out       *bufio.Writer // which keeps its first error
	delimiter string
	begun     bool
	// quoteNumbers puts the labels that look like numbers in quotes.
	quoteNumbers bool
	cells        []string
}

func newDelimitedWriter(file io.Writer, delimiter string, s schema) writer {
	w := &delimitedWriter{schema: s, out: bufio.NewWriter(file), delimiter: delimiter}
	return writer{w.add, w.finish}
}

// begin writes the header. A byte order mark goes before it if the text needs one, as Excel takes a file for UTF-8 only then.
func (w *delimitedWriter) begin(texts [][]string) error {
	w.begun = true
	var names []string
	for _, field := range w.fields {
		if field.Size == 0 {
			names = append(names, field.Name)
		}
		for j := range field.Size {
			names = append(names, fmt.Sprintf("%s[%d]", field.Name, j))
		}
	}
	beyondASCII := func(text string) bool { return len(text) != utf8.RuneCountInString(text) }
	if slices.ContainsFunc(append(slices.Concat(texts...), names...), beyondASCII) {
		_, _ = w.out.WriteString("\ufeff")
	}
	w.quoteNumbers = len(texts) > 0 && tabular.NumbersNeedQuotes(texts[0])
	for i, name := range names {
		names[i] = quoteCell(table.Inert(name), i == 0 && tabular.LabelNeedsQuotes(name))
	}
	return w.line(names)
}

func (w *delimitedWriter) add(b batch) (err error) {
	if !w.begun && b.Len > 0 {
		err = w.begin(b.Texts)
	}
	for row := 0; row < b.Len && err == nil; row++ {
		err = w.line(w.row(b, row))
	}
	return err
}

func (w *delimitedWriter) row(b batch, row int) []string {
	cells := w.cells[:0]
	for c, field := range w.fields {
		if field.Text {
			text := b.Texts[c][row]
			cells = append(cells, quoteCell(table.InertKey(text), c == 0 && w.singlesOut(text)))
			continue
		}
		for _, v := range b.Values[c][row*field.Width():][:field.Width()] {
			cells = append(cells, tabular.Spell(v))
		}
	}
	isEmpty := !slices.ContainsFunc(cells, func(cell string) bool { return cell != "" })
	if last := len(cells) - 1; isEmpty && last >= 0 && !w.fields[len(w.fields)-1].Text {
		cells[last] = "NaN" // an empty line is no row
	}
	w.cells = cells
	return cells
}

func (w *delimitedWriter) singlesOut(label string) bool {
	return tabular.LabelNeedsQuotes(label) || w.quoteNumbers && tabular.LooksNumeric(label)
}

// quoteCell minds every usual delimiter, as a reader has to guess which it is.
func quoteCell(text string, always bool) string {
	first, _ := utf8.DecodeRuneInString(text)
	if always || unicode.IsSpace(first) || strings.ContainsAny(text, ",;|\t\"\r\n") {
		return `"` + strings.ReplaceAll(text, `"`, `""`) + `"`
	}
	return text
}

func (w *delimitedWriter) line(cells []string) error {
	for i, cell := range cells {
		if i > 0 {
			_, _ = w.out.WriteString(w.delimiter)
		}
		_, _ = w.out.WriteString(cell)
	}
	return w.out.WriteByte('\n')
}

func (w *delimitedWriter) finish(string) error {
	if !w.begun {
		if err := w.begin(nil); err != nil {
			return err
		}
	}
	return w.out.Flush()
}
