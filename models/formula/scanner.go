package formula

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

type tokenKind int

const (
	endToken tokenKind = iota
	numberToken
	nameToken
	textToken   // whose text keeps its quotes
	symbolToken // a line end that closes a statement is the symbol ";"
)

type token struct {
	kind tokenKind
	text string
	at   position
}

// symbols has longer ones first.
var symbols = strings.Fields(`** <= >= == != && || := += -= *= /= ++ -- + - * / % ^ @ . < > = ! ( ) [ ] { } , : ;`)

// lookalikes come with text pasted from a paper.
var lookalikes = map[rune]string{'−': "-", '–': "-", '×': "*", '·': "*", '≤': "<=", '≥': ">=", '≠': "!="}

func isNameStart(r rune) bool { return r == '_' || unicode.IsLetter(r) }
func isNamePart(r rune) bool  { return isNameStart(r) || unicode.IsDigit(r) }
func isDigit(c byte) bool     { return c >= '0' && c <= '9' }

func validName(name string) bool {
	first, _ := utf8.DecodeRuneInString(name)
	return isNameStart(first) && strings.TrimFunc(name, isNamePart) == ""
}

// scan splits a source. In statements a line end closes one wherever Go's would,
// except inside brackets.
func scan(s *source, statements bool) []token {
	if len(s.text) > maxFormulaSize {
		position{s, 0}.fail("the formula has %d bytes, and the limit is %d", len(s.text), maxFormulaSize)
	}
	var tokens []token
	depth := 0
	for offset := 0; offset < len(s.text); {
		rest, at := s.text[offset:], position{s, offset}
		r, size := utf8.DecodeRuneInString(rest)
		switch {
		case r == '\n' && statements && depth == 0 && len(tokens) > 0 && closes(tokens[len(tokens)-1]):
			tokens = append(tokens, token{symbolToken, ";", at})
		case unicode.IsSpace(r):
		case r == '#' || statements && strings.HasPrefix(rest, "//"):
			line, _, _ := strings.Cut(rest, "\n")
			size = len(line)
		case isDigit(rest[0]) || r == '.' && len(rest) > 1 && isDigit(rest[1]):
			size = numberLength(rest)
			tokens = append(tokens, token{numberToken, rest[:size], at})
		case isNameStart(r):
			size = len(rest) - len(strings.TrimLeftFunc(rest, isNamePart))
			name := rest[:size]
			if name == "math" && strings.HasPrefix(rest[size:], ".") { // math.Sqrt is sqrt
				size = len(rest) - len(strings.TrimLeftFunc(rest[size+1:], isNamePart))
				name = strings.ToLower(rest[len("math."):size])
			}
			tokens = append(tokens, token{nameToken, name, at})
		case r == '"' || r == '\'':
			if size = strings.IndexAny(rest[1:], rest[:1]+"\n") + 2; size == 1 || rest[size-1] == '\n' {
				at.fail("this quote is not closed; the transpose of A is transpose(A)")
			}
			tokens = append(tokens, token{textToken, rest[:size], at})
		case r == '`': // a name with spaces or signs in it
			if size = strings.IndexAny(rest[1:], "`\n") + 2; size == 1 || rest[size-1] == '\n' {
				at.fail("this quote is not closed")
			}
			tokens = append(tokens, token{nameToken, rest[1 : size-1], at})
		case lookalikes[r] != "":
			tokens = append(tokens, token{symbolToken, lookalikes[r], at})
		default:
			symbol := symbolAt(rest, at)
			if size = len(symbol); symbol == "(" || symbol == "[" {
				depth++
			} else if symbol == ")" || symbol == "]" {
				depth--
			}
			tokens = append(tokens, token{symbolToken, symbol, at})
		}
		offset += size
	}
	return append(tokens, token{endToken, "", position{s, len(strings.TrimRightFunc(s.text, unicode.IsSpace))}})
}

func closes(t token) bool {
	return t.kind != symbolToken || t.text == ")" || t.text == "]" || t.text == "}" || t.text == "++" || t.text == "--"
}

func symbolAt(rest string, at position) string {
	// In a--b the two are signs.
	if after := strings.TrimLeft(rest[min(2, len(rest)):], " \t"); (strings.HasPrefix(rest, "--") || strings.HasPrefix(rest, "++")) &&
		after != "" && !strings.ContainsAny(after[:1], "\n;{}/#") {
		return rest[:1]
	}
	for _, symbol := range symbols {
		if strings.HasPrefix(rest, symbol) {
			return symbol
		}
	}
	r, _ := utf8.DecodeRuneInString(rest)
	at.fail("%q has no meaning in a formula", r)
	return ""
}

func numberLength(text string) int {
	n := len(text) - len(strings.TrimLeft(text, "0123456789._"))
	if n < len(text) && (text[n] == 'e' || text[n] == 'E') {
		power := text[n+1:]
		if power != "" && (power[0] == '+' || power[0] == '-') {
			power = power[1:]
		}
		if power != "" && isDigit(power[0]) {
			return len(text) - len(strings.TrimLeft(power, "0123456789"))
		}
	}
	return n
}
