package formula

import "math"

// readFitted returns the number of rows that a law or a correlation says it was fitted to, or 0.
func readFitted(e *entry) int {
	const most = 1 << 53
	fitted := e.get("fitted")
	if fitted == nil {
		return 0
	}
	if rows := fitted.number; !(rows >= 1 && rows <= most) || rows != math.Round(rows) {
		fitted.fail("fitted is the number of rows that were fitted: a whole number without quotes, as in fitted = 50")
	}
	return int(fitted.number)
}

// restOn notes that a variable's law depends on a fit to so many rows, or on none for 0. The fewest count.
func (v *variable) restOn(rows int) {
	if rows > 0 && (v.fitted == 0 || rows < v.fitted) {
		v.fitted = rows
	}
}
