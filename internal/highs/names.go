package highs

import (
	"fmt"
	"regexp"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// LP files take these for a keyword or a number.
var reserved = regexp.MustCompile(`(?i)^([0-9.,()]|e[0-9]|inf|nan|(e|obj|rhs|range|min|max|minimi[sz]e|maximi[sz]e|minimum|maximum|st|s\.t\.|subject|such|bounds?|free|gen|generals?|int|integers?|bin|binary|binaries|semis?|sos|end|name|rows|columns|ranges|objsense|endata)$)`)

var spelling = strings.NewReplacer("<=", " le ", ">=", " ge ", "==", " eq ", "<", " lt ", ">", " gt ", ", ", ",", " [", "(", "[", "(", "]", ")")

// portableName keeps to the characters that MPS and LP files allow, and differs from the names that are taken.
func portableName(name string, taken map[string]int) string {
	const longest, keptEnd = 120, 50 // the end has the keys and the scenario
	plain := strings.Map(func(r rune) rune {
		switch {
		case unicode.Is(unicode.Mn, r):
			return -1
		case r < unicode.MaxASCII && (unicode.IsLetter(r) || unicode.IsDigit(r) || strings.ContainsRune("_.,()", r)):
			return r
		}
		return ' '
	}, norm.NFD.String(spelling.Replace(name)))
	plain = strings.Join(strings.Fields(plain), "_")
	if len(plain) > longest {
		plain = plain[:longest-keptEnd] + ".." + plain[len(plain)-keptEnd:]
	}
	if plain == "" || reserved.MatchString(plain) {
		plain = "_" + plain
	}
	if taken[plain]++; taken[plain] > 1 {
		return fmt.Sprint(plain, "#", taken[plain])
	}
	return plain
}
