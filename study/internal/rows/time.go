package rows

import "slices"

// ByDates returns the rows from the earliest date to the latest: s itself if they have no dates, or those rise.
// It fails if the order depends on dates that cannot be read.
func (s *Set) ByDates() (*Set, error) {
	if s.dating == nil || s.Gap() > 0 || s.Resampled > 0 { // windows were cut in order of time, and a bootstrap has none
		return s, nil
	}
	order, err := s.dating()
	if order == nil || err != nil {
		return s, err
	}
	member := make([]bool, len(order))
	for _, span := range s.spans {
		for row := span.From; row < span.To; row++ {
			member[row] = true
		}
	}
	spans := make([]Span, 0, s.size)
	for _, row := range order {
		if member[row] {
			spans = append(spans, Span{row, row + 1})
		}
	}
	dated := s.with(spans)
	if slices.Equal(dated.spans, s.spans) {
		return s, nil
	}
	return dated, nil
}

// mostDated rows have their dates read though no split by time was asked for. More would take longer than a solve.
const mostDated = 1 << 18

// InTimeOrder is ByDates for a look at how rows depend on one another. It keeps the order that the rows have if
// their dates cannot be read, or are very many.
func (s *Set) InTimeOrder() *Set {
	if s.whole.Len() > mostDated {
		return s
	}
	dated, _ := s.ByDates()
	return dated
}

// Between returns the rows that a part of the set lacks, and that lie between its earliest and its latest.
func (s *Set) Between(part *Set) *Set {
	if part.Len() == 0 {
		return part
	}
	member := make([]bool, s.whole.Len())
	for _, span := range part.spans {
		for row := span.From; row < span.To; row++ {
			member[row] = true
		}
	}
	dated := s.InTimeOrder()
	first, last, position := -1, -1, 0
	for _, span := range dated.spans {
		for _, is := range member[span.From:span.To] {
			if is && first < 0 {
				first = position
			}
			if is {
				last = position
			}
			position++
		}
	}
	return dated.Slice(first, last).Without(part)
}

// InRuns makes a large set quicker to read, if its rows run backwards. Each short stretch of it gets the order of the whole.
func (s *Set) InRuns() *Set {
	if len(s.spans) <= mostRuns {
		return s
	}
	var spans []Span
	for stretch := range slices.Chunk(s.spans, (len(s.spans)+mostRuns-1)/mostRuns) {
		spans = append(spans, s.with(stretch).Sorted().spans...)
	}
	return s.with(spans)
}

// InRuns applies to both sides.
func (f Fold) InRuns() Fold { return Fold{f.Train.InRuns(), f.Test.InRuns()} }
