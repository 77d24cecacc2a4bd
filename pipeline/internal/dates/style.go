package dates

// A Style is what a whole column shows of how its dates are written. The zero Style knows nothing.
type Style struct {
	Order Order
	// FirstYear is the earliest of the hundred years for which two digits stand, or 0.
	FirstYear int
}

// Parse reads a label of the column.
func (s Style) Parse(label string) (Date, bool) {
	d, ok := Parse(label, s.Order)
	if ok && d.ShortYear && s.FirstYear != 0 {
		year := s.FirstYear + (d.Clock.Year()-s.FirstYear%100)%100
		d.Clock = d.Clock.AddDate(year-d.Clock.Year(), 0, 0)
	}
	return d, ok
}

// ShortYears marks the years of two digits that a column has.
type ShortYears [100]bool

// latestShortYear is the last year that a record is taken to reach. It is fixed, so that a file always reads the same.
const latestShortYear = 2049

// Span returns the shortest run of years that has them all. It fails if they fill the century, which then has no start.
func (seen *ShortYears) Span() (first, last int, ok bool) {
	widest := 0
	for year, has := range seen {
		gap := 1
		for has && !seen[(year+gap)%100] {
			gap++
		}
		if has && gap > widest {
			widest, last = gap, year
		}
	}
	last = latestShortYear - (latestShortYear-last)%100
	return last - 100 + widest, last, widest > 1
}
