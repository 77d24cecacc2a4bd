// Package suggest finds the name that a user probably meant.
package suggest

import (
	"fmt"
	"strings"

	"github.com/agnivade/levenshtein"
)

// Hint returns `; did you mean "x"?` for the nearest of names, or "" if none is near.
func Hint(wrong string, names []string) string {
	best, least := "", len(wrong)/3+2
	for _, name := range names {
		a, b := strings.ToLower(wrong), strings.ToLower(name)
		distance := levenshtein.ComputeDistance(a, b)
		if len(a) >= 3 && len(b) >= 3 && (strings.HasPrefix(a, b) || strings.HasPrefix(b, a)) || swapped(a, b) {
			distance = min(distance, 1)
		}
		if distance < least && distance < max(len(a), len(b)) && name != wrong {
			best, least = name, distance
		}
	}
	if best == "" {
		return ""
	}
	return fmt.Sprintf("; did you mean %q?", best)
}

func swapped(a, b string) bool {
	for i := 1; i < len(a) && len(a) == len(b); i++ {
		if a[:i-1]+a[i:i+1]+a[i-1:i]+a[i+1:] == b {
			return true
		}
	}
	return false
}

// OrList is Hint, or else a short list of the names.
func OrList(wrong string, names []string) string {
	if hint := Hint(wrong, names); hint != "" || len(names) == 0 {
		return hint
	}
	quoted := make([]string, 0, 13)
	for _, name := range names[:min(len(names), 12)] {
		quoted = append(quoted, fmt.Sprintf("%.40q", name))
	}
	if len(names) > len(quoted) {
		quoted = append(quoted, fmt.Sprintf("and %d more", len(names)-len(quoted)))
	}
	return "; there are " + strings.Join(quoted, ", ")
}
