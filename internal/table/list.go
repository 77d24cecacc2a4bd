package table

import "strings"

// ListSome joins the first few names as a sentence does, and counts the rest.
func ListSome(names []string) string {
	const mostNamed = 8
	if len(names) > mostNamed {
		names = append(names[:mostNamed:mostNamed], Count(len(names)-mostNamed)+" more")
	}
	last := len(names) - 1
	if last == 0 {
		return names[0]
	}
	return strings.Join(names[:last], ", ") + " and " + names[last]
}
