package table

import (
	"strconv"
	"strings"
)

// looksLikeFormula also holds for text that Inert has guarded, so that guarding can be undone.
func looksLikeFormula(text string) bool {
	for _, first := range strings.TrimLeft(text, "'") {
		return strings.ContainsRune("=+-@＝＋－＠ \t\r\n", first)
	}
	return false
}

// Inert keeps a spreadsheet from reading a name as a formula, by an apostrophe before it.
func Inert(name string) string {
	if looksLikeFormula(name) {
		return "'" + name
	}
	return name
}

// InertKey is Inert, but for a key that is a plain number.
func InertKey(key string) string {
	if number, err := strconv.ParseFloat(key, 64); err == nil && strconv.FormatFloat(number, 'f', -1, 64) == key && number-number == 0 {
		return key
	}
	return Inert(key)
}

// Original undoes Inert. Any other apostrophe stays, as in 's-Hertogenbosch.
func Original(cell string) string {
	if cell != "" && cell[0] == '\'' && looksLikeFormula(cell) {
		return cell[1:]
	}
	return cell
}
