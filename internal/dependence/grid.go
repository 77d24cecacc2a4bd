package dependence

import (
	"cmp"
	"math"
	"slices"
	"sort"
)

const (
	// fewValues make a column one of categories, however they are spaced.
	fewValues = 32
	// A stretch of a column with tiesPerStretch repeated values has about twice as many that are one step apart, if they
	// are rounded. So its least gap is its step, be that one of decimals, of significant digits, or of logarithms of either.
	tiesPerStretch = 6
	// mostCompared bounds the pairs of groups that one count looks at.
	mostCompared = 30_000_000
)

// A grid has the place of each group in each column: whole numbers that differ by 1 just for neighbouring values.
type grid struct {
	columns [][]float64 // the one with the most places first
	order   []int       // of the groups, by that column
}

func newGrid(groups []group, values func(row int) []float64) *grid {
	g := new(grid)
	for i, own := range groups {
		g.order = append(g.order, i)
		for j, v := range values(own.first) {
			if j == len(g.columns) {
				g.columns = append(g.columns, nil)
			}
			g.columns[j] = append(g.columns[j], v)
		}
	}
	for _, column := range g.columns {
		place(column, groups)
	}
	slices.SortStableFunc(g.columns, func(a, b []float64) int { return cmp.Compare(slices.Max(b), slices.Max(a)) })
	slices.SortFunc(g.order, func(a, b int) int { return cmp.Compare(g.columns[0][a], g.columns[0][b]) })
	return g
}

// place replaces a column's values by their places.
func place(column []float64, groups []group) {
	distinct := slices.Compact(slices.Sorted(slices.Values(column)))
	ranks, counts := make([]int, len(column)), make([]int, len(distinct))
	for i, v := range column {
		ranks[i], _ = slices.BinarySearch(distinct, v)
		counts[ranks[i]] += groups[i].count
	}
	places := make([]float64, len(distinct))
	for from := 1; from < len(distinct); {
		to, step := from, math.Inf(1)
		for ties := 0; to < len(distinct) && ties < tiesPerStretch; to++ {
			if gap := distinct[to] - distinct[to-1]; !isNoise(gap, distinct[to]) {
				step = min(step, gap)
			}
			if counts[to] > 1 {
				ties++
			}
		}
		for ; from < to; from++ {
			places[from] = places[from-1] + 2
			if len(distinct) <= fewValues || distinct[from]-distinct[from-1] < 1.5*step {
				places[from]--
			}
		}
	}
	for i, rank := range ranks {
		column[i] = places[rank]
	}
}

// isNoise recognises the gap between two ways to compute one rounded value, such as 0.1+0.2 and 0.3.
func isNoise(gap, value float64) bool { return gap < 1e-13*math.Abs(value) }

// explains reports whether rounding accounts for the repeated groups. Where a grid is well filled, most of them have
// neighbours. Where it is not, two rows are one step apart at least twice as often as they are equal.
func (g *grid) explains(groups []group, repeated []int) bool {
	const (
		mostIsolated = 0.2 // of all groups. Rounding leaves at most 0.08 repeated and without a neighbour.
		tieShare     = 1.0 / 3
		deviations   = 4
	)
	isolated := float64(len(repeated)) - g.withNeighbours(repeated)
	if 2*isolated <= float64(len(repeated)) {
		return true
	}
	if isolated > mostIsolated*float64(len(groups)) {
		return false
	}
	var single []int
	for i, own := range groups {
		if own.count == 1 {
			single = append(single, i)
		}
	}
	pairs := isolated + g.withNeighbours(single)/2
	return isolated <= tieShare*pairs+deviations*math.Sqrt(tieShare*(1-tieShare)*pairs)
}

// withNeighbours counts those of some groups that have a neighbour. If that takes too long, it goes by the first ones.
func (g *grid) withNeighbours(some []int) float64 {
	first := g.columns[0]
	found, examined, compared := 0, 0, 0
	for ; examined < len(some) && compared < mostCompared; examined++ {
		own := some[examined]
		at := sort.Search(len(g.order), func(i int) bool { return first[g.order[i]] >= first[own]-1 })
		for ; at < len(g.order) && first[g.order[at]] <= first[own]+1; at++ {
			compared++
			if g.adjoin(own, g.order[at]) {
				found++
				break
			}
		}
	}
	return float64(found) * float64(len(some)) / float64(max(examined, 1))
}

func (g *grid) adjoin(a, b int) bool {
	return a != b && !slices.ContainsFunc(g.columns, func(column []float64) bool { return math.Abs(column[a]-column[b]) > 1 })
}
