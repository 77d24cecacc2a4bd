package rows

import (
	"math"
	"math/rand/v2"
	"slices"
)

// Slice returns the rows at the positions from to to-1, as far as there are any.
func (s *Set) Slice(from, to int) *Set {
	var spans []Span
	for _, span := range s.spans {
		size := span.To - span.From
		first, end := max(from, 0), min(to, size)
		if first < end {
			spans = append(spans, Span{span.From + first, span.From + end})
		}
		from -= size
		to -= size
	}
	return s.with(spans)
}

// Last returns the last n rows.
func (s *Set) Last(n int) *Set { return s.Slice(s.size-n, s.size) }

// Where returns the rows whose positions are kept.
func (s *Set) Where(keep func(position int) bool) *Set {
	var spans []Span
	position := 0
	for _, span := range s.spans {
		for row := span.From; row < span.To; row++ {
			if keep(position) {
				spans = append(spans, Span{row, row + 1})
			}
			position++
		}
	}
	return s.with(spans)
}

// Within returns the rows that another set of the same whole has too, in the order of the whole.
func (s *Set) Within(other *Set) *Set {
	var spans []Span
	ours, theirs := s.Sorted().spans, other.Sorted().spans
	for len(ours) > 0 && len(theirs) > 0 {
		if shared := (Span{max(ours[0].From, theirs[0].From), min(ours[0].To, theirs[0].To)}); shared.From < shared.To {
			spans = append(spans, shared)
		}
		if ours[0].To < theirs[0].To {
			ours = ours[1:]
		} else {
			theirs = theirs[1:]
		}
	}
	return s.with(spans)
}

// Without returns the rows that another set of the same whole lacks, in the order of the whole.
func (s *Set) Without(other *Set) *Set {
	var gaps []Span
	from := 0
	for _, span := range other.Sorted().spans {
		gaps = append(gaps, Span{from, span.From})
		from = span.To
	}
	return s.Within(s.with(append(gaps, Span{from, s.whole.Len()})))
}

// Sorted returns the rows in the order of the whole, in which they are quickest to read.
func (s *Set) Sorted() *Set {
	return s.with(slices.SortedFunc(slices.Values(s.spans), func(a, b Span) int { return a.From - b.From }))
}

// mostRuns keeps a shuffle of large data quick to read: it moves runs of rows, and not single ones.
const mostRuns = 8192

// Shuffled returns the rows in a random order.
func (s *Set) Shuffled(seed uint64) *Set {
	var runs []Span
	length := (s.size + mostRuns - 1) / mostRuns
	for _, span := range s.spans {
		for from := span.From; from < span.To; from += length {
			runs = append(runs, Span{from, min(from+length, span.To)})
		}
	}
	// The algorithm of rand.Shuffle is not promised to stay, and a seed's split must.
	random := rand.NewPCG(seed, 0x73706c6974)
	for i := len(runs) - 1; i > 0; i-- {
		j := random.Uint64() % uint64(i+1)
		runs[i], runs[j] = runs[j], runs[i]
	}
	return s.with(runs)
}

// A Fold is rows to train on, and rows to test on that share no observation with them.
type Fold struct{ Train, Test *Set }

// Sorted sorts the rows of both sides.
func (f Fold) Sorted() Fold { return Fold{f.Train.Sorted(), f.Test.Sorted()} }

// Tested returns the rows that some folds of one set test on.
func Tested(folds []Fold) *Set {
	var spans []Span
	for _, fold := range folds {
		spans = append(spans, fold.Test.spans...)
	}
	return folds[0].Test.with(spans).Sorted()
}

// before tests on some positions, and trains on the earlier ones.
func (s *Set) before(from, to int) Fold {
	return Fold{Train: s.Slice(0, from-s.Gap()), Test: s.Slice(from, to)}
}

// Holdout tests on a share of the rows, the last ones. Each side gets at least one.
func (s *Set) Holdout(share float64) Fold {
	held := int(math.Round(share * float64(s.size)))
	held = min(max(held, 1), s.size-1-s.Gap())
	return s.before(s.size-held, s.size)
}

// Folds tests on each of so many stretches, and trains on the others.
func (s *Set) Folds(count int) (folds []Fold) {
	for i := range count {
		from, to := i*s.size/count, (i+1)*s.size/count
		fold := s.before(from, to)
		later := s.Slice(to+s.Gap(), s.size)
		fold.Train = s.with(slices.Concat(fold.Train.spans, later.spans))
		folds = append(folds, fold)
	}
	return folds
}

// FoldsWithin is Folds within each group at once, so that no fold takes a whole group from the training. groups has that of each position.
func (s *Set) FoldsWithin(groups []int, count int) (folds []Fold) {
	sizes, passed := map[int]int{}, map[int]int{}
	for _, group := range groups {
		sizes[group]++
	}
	stretches := make([]int, len(groups))
	for position, group := range groups {
		stretches[position] = passed[group] * count / sizes[group]
		passed[group]++
	}
	for i := range count {
		near := func(position int) bool {
			return slices.Contains(stretches[max(position-s.Gap(), 0):min(position+s.Gap()+1, len(stretches))], i)
		}
		fold := Fold{Train: s.Where(func(position int) bool { return !near(position) })}
		fold.Test = s.Where(func(position int) bool { return stretches[position] == i })
		if fold.Test.Len() > 0 {
			folds = append(folds, fold)
		}
	}
	return folds
}

// Forward cuts the rows into count+1 stretches, and tests on each but the first after training on those before it.
func (s *Set) Forward(count int) (folds []Fold) {
	stretches := count + 1
	for i := 1; i < stretches; i++ {
		folds = append(folds, s.before(i*s.size/stretches, (i+1)*s.size/stretches))
	}
	return folds
}

// Rolling tests on the period-th stretch of so many rows, after a first that is only trained on. It trains on as many rows
// before the stretch as that first one has or, if expanding, on all of them.
func (s *Set) Rolling(first, every, period int, expanding bool) Fold {
	from := first + period*every
	fold := s.before(from, from+every)
	if !expanding {
		fold.Train = fold.Train.Slice(from-first, from)
	}
	return fold
}
