package dependence

import "math"

// Levelled replaces each margin by its rank within its own group, so that what sets groups apart does not pass for dependence.
// As many stay above 0 as before, and each group has its share of those.
func Levelled(margins []float64, groups []int) []float64 {
	members, failing := map[int][]int{}, 0.0
	for row, group := range groups {
		members[group] = append(members[group], row)
		if margins[row] > 0 {
			failing++
		}
	}
	levelled := make([]float64, len(margins))
	for _, rows := range members {
		own := make([]float64, len(rows))
		for i, row := range rows {
			own[i] = margins[row]
		}
		for i, rank := range ranks(own) {
			levelled[rows[i]] = rank - (1 - failing/float64(len(margins)))
		}
	}
	return levelled
}

// TimeWithin is Time for the rows of one group among themselves. The margins go group by group, each in the order of time.
//
// Levelling also hides the slowest part of a true dependence. So where any shows, the margins as they are count too, within a limit.
func TimeWithin(margins []float64, groups []int) float64 {
	const mostHidden = 3 // times what levelling leaves
	within := timeWithSpread(Levelled(margins, groups))
	if within == 1 {
		return 1
	}
	return max(within, min(timeWithSpread(margins), mostHidden*within))
}

// timeWithSpread also looks at how far each margin is from the middle. Both tails together show stormy spells sooner than one.
func timeWithSpread(margins []float64) float64 {
	spread := ranks(margins)
	for i, rank := range spread {
		spread[i] = math.Abs(rank - 0.5)
	}
	return Time([][]float64{margins}, [][]float64{spread})
}
