package tabular

import (
	"math"
	"math/bits"
	"strconv"
	"strings"
	"unicode"
)

// Plain parses the common case quickly: digits, with a sign, a point and an exponent.
func Plain(cell string) (float64, bool) {
	for i := range len(cell) {
		if c := cell[i]; (c < '0' || c > '9') && c != '.' && c != '-' && c != '+' && c != 'e' && c != 'E' {
			return 0, false
		}
	}
	v, err := strconv.ParseFloat(cell, 64)
	return v, err == nil
}

// simpleDecimal reads a cell that is all scanDecimal, and has no other decimal mark than the given one.
func simpleDecimal(cell string, decimal byte) (v float64, ok bool) {
	v, length, mark := scanDecimal(cell, 0)
	return v, length > 0 && length == len(cell) && (mark == 0 || mark == decimal)
}

// scanDecimal reads the digits at the start of text with their minus, decimal mark and exponent, as most cells are
// written. The delimiter is no mark. length is 0 if there is no such number, or it is very long.
func scanDecimal(text string, delimiter byte) (v float64, length int, mark byte) {
	const longest, longestExponent = 40, 2 // which cannot overflow
	start := 0
	if text != "" && text[0] == '-' {
		start = 1
	}
	whole, i := scanDigits(text, start, 0)
	digits, places := i-start, 0
	if i < len(text) && (text[i] == '.' || text[i] == ',') && text[i] != delimiter {
		from := i + 1
		mark = text[i]
		whole, i = scanDigits(text, from, whole)
		digits, places = digits+i-from, i-from
	}
	if digits == 0 || digits > longest {
		return 0, 0, 0
	}
	if i+1 < len(text) && text[i]|0x20 == 'e' {
		from := i + 1
		if text[from] == '-' || text[from] == '+' {
			from++
		}
		exponent, end := scanDigits(text, from, 0)
		if end == from || end > from+longestExponent {
			return 0, 0, 0
		} else if text[i+1] == '-' {
			exponent = -exponent
		}
		places, i = places-int(exponent), end
	}
	switch {
	case digits <= exactDigits && places >= 0 && places < len(tens):
		v = float64(int64(whole)) / tens[places]
	case digits <= wordDigits && places >= 0 && places <= wordFives:
		v = quotient(whole, places)
	default:
		v, _ = strconv.ParseFloat(strings.Replace(text[start:i], ",", ".", 1), 64)
	}
	return math.Float64frombits(math.Float64bits(v) | uint64(start)<<63), i, mark
}

func scanDigits(text string, i int, whole uint64) (uint64, int) {
	for ; i < len(text) && text[i]-'0' <= 9; i++ {
		whole = 10*whole + uint64(text[i]-'0')
	}
	return whole, i
}

const (
	// Up to exactDigits, the digits and the power of ten are exact, and so their quotient is rounded rightly (Clinger 1990).
	exactDigits = 15
	// So many digits, and this power of five, fit 64 bits.
	wordDigits, wordFives = 19, 27
)

var tens = [...]float64{1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22}

var fives = func() (powers [wordFives + 1]uint64) {
	for i, power := 0, uint64(1); i < len(powers); i, power = i+1, 5*power {
		powers[i] = power
	}
	return powers
}()

// quotient is whole/10^places, rounded rightly. It divides by the power of five to over 60 bits, the last of which stands for any remainder.
func quotient(whole uint64, places int) float64 {
	if whole == 0 {
		return 0
	}
	up, down := bits.LeadingZeros64(whole), bits.LeadingZeros64(fives[places])
	q, remainder := bits.Div64(whole<<up>>2, whole<<up<<62, fives[places]<<down)
	return float64(int64(q|min(remainder, 1))) * math.Float64frombits(uint64(1023-62+down-up-places)<<52)
}

// isGrouped recognises digits in thousands, as in 1,234,567, or in the Indian way, as in 12,34,567.
func isGrouped(whole, mark string) bool {
	groups := strings.Split(whole, mark)
	last, usual := len(groups)-1, 3
	if last < 1 || groups[0] == "" || groups[0][0] == '0' || len(groups[last]) != usual {
		return false
	} else if len(groups[1]) == 2 {
		usual = 2
	}
	for i, group := range groups {
		if i < last && (len(group) > usual || i > 0 && len(group) < usual) || strings.Trim(group, "0123456789") != "" {
			return false
		}
	}
	return true
}

// parseNumber reads a cell whose decimal mark is '.' or ','. The other of the
// two, a space or an apostrophe may separate thousands.
func parseNumber(cell string, decimal byte) (float64, bool) {
	if v, ok := simpleDecimal(cell, decimal); ok {
		return v, true
	} else if decimal == '.' || strings.IndexByte(cell, '.') < 0 {
		if v, ok := Plain(cell); ok {
			return v, true
		}
	}
	if !mayBeNumber(cell) {
		return 0, false
	} else if decimal == ',' && strings.IndexByte(cell, '.') < 0 {
		if v, ok := Plain(strings.Replace(cell, ",", ".", 1)); ok {
			return v, true
		}
	}
	switch cell = Clean(cell); strings.ToLower(cell) {
	case "true":
		return 1, true
	case "false":
		return 0, true
	}
	cell, negative, percent := undress(cell)
	mantissa, power, scientific := strings.Cut(strings.ToLower(cell), "e")
	exponent, err := strconv.ParseInt(power, 10, 16)
	if scientific && err != nil || strings.ContainsAny(mantissa, "_+-") {
		return 0, false
	}
	if percent {
		exponent -= 2 // exact, where dividing would round twice
	}
	whole, fraction, _ := strings.Cut(mantissa, string(decimal))
	if separator := strings.IndexAny(whole, ".,' ’"); separator >= 0 {
		mark := string([]rune(whole[separator:])[0])
		if !isGrouped(whole, mark) || scientific {
			return 0, false
		}
		whole = strings.ReplaceAll(whole, mark, "")
	}
	v, ok := Plain(whole + "." + fraction + "e" + strconv.Itoa(int(exponent)))
	if negative {
		v = -v
	}
	return v, ok && !math.IsInf(v, 0)
}

// longestNumber is more than the 1,077 characters of the longest float64 written out in full.
const longestNumber = 1200

// mayBeNumber quickly rules out words, dates, times, and lines that were split at the wrong delimiter.
func mayBeNumber(cell string) bool {
	if len(cell) > longestNumber || strings.Count(cell, ".") > 1 && strings.Count(cell, ",") > 1 {
		return false
	}
	const longestGroup = 3
	digits, letters, separator := false, false, -1
	for i := range len(cell) {
		switch c := cell[i]; {
		case c >= '0' && c <= '9':
			digits = true
		case c == ',' || c == '.':
			if separator >= 0 && cell[separator] == c && i-separator > longestGroup+1 {
				return false
			}
			separator = i
		case c == ':' || c == '/' || c == ';' || c == '|' || c == '-' && i > 0 && i < len(cell)-1 && isDigit(cell[i-1]) && isDigit(cell[i+1]):
			return false
		case c|0x20 >= 'a' && c|0x20 <= 'z' && c|0x20 != 'e':
			letters = true
		}
	}
	if letters && !digits {
		word := strings.ToLower(cell)
		return strings.Contains(word, "true") || strings.Contains(word, "false")
	}
	return digits && !letters
}

func isDigit(c byte) bool { return c >= '0' && c <= '9' }

var minusSigns = strings.NewReplacer("−", "-", "–", "-")

// undress removes what spreadsheets put around a number.
func undress(cell string) (digits string, negative, percent bool) {
	cell = minusSigns.Replace(strings.TrimPrefix(cell, "'"))
	if inner, ok := strings.CutPrefix(cell, `="`); ok {
		cell = strings.TrimSuffix(inner, `"`)
	}
	trim := func() {
		cell = strings.TrimFunc(cell, func(r rune) bool { return r == ' ' || unicode.Is(unicode.Sc, r) })
	}
	trim()
	switch last := len(cell) - 1; {
	case last < 1:
	case cell[0] == '(' && cell[last] == ')':
		cell, negative = cell[1:last], true
	case cell[0] == '-' || cell[0] == '+':
		cell, negative = cell[1:], cell[0] == '-'
	case cell[last] == '-':
		cell, negative = cell[:last], true
	}
	cell, percent = strings.CutSuffix(cell, "%")
	trim()
	return cell, negative, percent
}

// isDecimal recognises digits with a minus and either decimal mark, without the cost of their value.
func isDecimal(cell string) bool {
	const longest = 300 // digits that cannot overflow
	cell = strings.TrimPrefix(cell, "-")
	points := 0
	for i := range len(cell) {
		if cell[i] == '.' || cell[i] == ',' {
			points++
		} else if !isDigit(cell[i]) {
			return false
		}
	}
	return points <= 1 && len(cell) > points && len(cell) < longest
}

func looksNumeric(cell string) bool {
	if isDecimal(cell) {
		return true
	}
	_, comma := parseNumber(cell, ',')
	if comma {
		return true
	}
	_, point := parseNumber(cell, '.')
	return point
}

// evidence returns the one decimal mark under which the cell is a number, if
// there is one, and whether it is a different number under each.
func evidence(cell string) (decimal byte, ambiguous bool) {
	at := strings.IndexAny(cell, ".,")
	if at < 0 {
		return 0, false
	} else if whole := strings.TrimPrefix(cell[:at], "-"); len(cell)-at == len(".000") && len(whole) > 0 && len(whole) <= 3 && whole[0] != '0' && isDecimal(cell) {
		return 0, true // as in every cell of some files
	} else if _, plain := Plain(cell); plain && len(cell)-at != len(".000") {
		return '.', false
	}
	a, point := parseNumber(cell, '.')
	b, comma := parseNumber(cell, ',')
	switch {
	case point && !comma:
		return '.', false
	case comma && !point:
		return ',', false
	}
	return 0, point && a != b
}

// TextFloat takes only what has one reading, as a binary file has no locale.
func TextFloat(text string) float64 {
	v, ok := parseNumber(text, '.')
	if _, isPlain := Plain(text); !isPlain {
		_, ambiguous := evidence(text)
		ok = ok && !ambiguous
	}
	if !ok {
		return math.NaN()
	}
	return v
}

// Spell writes a number in full, with no exponent if it is whole and exact. A missing one is left empty.
func Spell(v float64) string {
	if math.IsNaN(v) {
		return ""
	} else if v == math.Trunc(v) && math.Abs(v) <= 1<<53 {
		return strconv.FormatFloat(v, 'f', 0, 64)
	}
	return strconv.FormatFloat(v, 'g', -1, 64)
}
