package tabular

import (
	"slices"
	"strings"
)

// A label could be taken for a comment, a summary or a number. A writer puts such a label in quotes that it would not
// otherwise need, and leaves the header and the numbers bare. This file has both sides of that agreement.

// LabelNeedsQuotes reports whether a line that starts with the cell would be taken for something else than a scenario.
func LabelNeedsQuotes(cell string) bool {
	if cell == "" {
		return false
	}
	return isCommentSign(cell[0]) || strings.HasPrefix(cell, "sep=") || summaryLabel(row{cells: []string{cell}}) != ""
}

// NumbersNeedQuotes reports whether those of the labels that look like numbers would make the column lose something.
func NumbersNeedQuotes(labels []string) bool {
	return slices.ContainsFunc(labels, func(label string) bool { return isWord(label) || isCode(label) })
}

// LooksNumeric reports whether a cell would be read as a number.
func LooksNumeric(cell string) bool { return looksNumeric(cell) }

// isCode recognises digits that would not come back as they are from a number, such as 007 and +44.
func isCode(cell string) bool {
	const mostDigits = 15 // that a float holds
	digits := strings.TrimPrefix(cell, "+")
	if digits == "" || strings.Trim(digits, "0123456789") != "" {
		return false
	}
	return digits != cell || len(digits) > 1 && digits[0] == '0' || len(digits) > mostDigits
}

// hasBareHeader is false for the many programs that quote all text.
func (l *layout) hasBareHeader() bool {
	if len(l.header) != 1 {
		return false
	}
	name := l.header[0].cells[0]
	return !l.header[0].quoted || LabelNeedsQuotes(name) || strings.ContainsAny(name, usualDelimiters+`"`)
}

// hasQuotedLabels reports whether the first column is text because each number in it is quoted, unlike the rest.
func (l *layout) hasQuotedLabels() bool {
	if !l.hasBareHeader() {
		return false
	}
	var labels []string
	for _, r := range l.sample {
		label := r.cells[0]
		hasOwnReason := strings.ContainsAny(label, usualDelimiters)
		if looksNumeric(label) && (!r.quoted || r.allQuoted || hasOwnReason) {
			return false
		}
		labels = append(labels, label)
	}
	return slices.ContainsFunc(labels, looksNumeric) && NumbersNeedQuotes(labels)
}

// isQuotedLabel reports whether a row's first cell has been singled out by quotes, in a file whose other labels are bare.
func (l *layout) isQuotedLabel(r row) bool {
	if !r.quoted || !l.hasBareHeader() {
		return false
	}
	return slices.ContainsFunc(l.sample, func(other row) bool { return !other.quoted })
}
