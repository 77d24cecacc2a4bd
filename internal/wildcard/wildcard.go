// Package wildcard matches whole texts against patterns in which * stands for any characters, and ? for one.
package wildcard

import (
	"regexp"
	"strings"
)

// Compile takes flags in the syntax of package regexp, such as "(?i)", or "".
func Compile(flags, pattern string) *regexp.Regexp {
	return regexp.MustCompile(flags + "^" + strings.NewReplacer(`\*`, ".*", `\?`, ".").Replace(regexp.QuoteMeta(pattern)) + "$")
}
