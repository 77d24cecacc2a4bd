package dependence

import (
	"math"
	"slices"
)

// A group is the rows that have the same values.
type group struct{ first, count int }

// Copies marks the rows that repeat earlier ones more than chance explains, and
// returns nil if none does. Counts and rounded numbers repeat by chance, and stay.
//
// hashes has a hash of each row's values. values returns those of a row, or the first few of them.
func Copies(hashes []uint64, values func(row int) []float64) []bool {
	if sorted := slices.Sorted(slices.Values(hashes)); len(slices.Compact(sorted)) == len(hashes) {
		return nil
	}
	places, groups := map[uint64]int{}, []group{}
	for row, hash := range hashes {
		if _, seen := places[hash]; !seen {
			places[hash], groups = len(groups), append(groups, group{first: row})
		}
		groups[places[hash]].count++
	}
	// Runs and multiples go first, as they spare the rows that repeat by chance within what was copied.
	copies := repeatedRuns(hashes, groups)
	for row, copied := range copies {
		if copied {
			groups[places[hashes[row]]].count--
		}
	}
	keep := keptOfMultiples(groups)
	for i, count := range keep {
		groups[i].count = count
	}
	if fewer := keptOfIsolated(groups, values); fewer != nil {
		keep = fewer
	}
	if keep == nil {
		return copies
	} else if copies == nil {
		copies = make([]bool, len(hashes))
	}
	for row, hash := range hashes {
		if !copies[row] {
			keep[places[hash]]--
			copies[row] = keep[places[hash]] < 0
		}
	}
	return copies
}

// keptOfMultiples recognises a table that is there k times in any order: every row's count is a multiple of k.
func keptOfMultiples(groups []group) []int {
	const odds = 1e4 // against that by chance
	factor := 0
	for _, g := range groups {
		for rest := g.count; rest > 0; {
			factor, rest = rest, factor%rest
		}
	}
	if math.Pow(float64(factor), float64(len(groups)-2)) < odds {
		return nil
	}
	keep := make([]int, len(groups))
	for i, g := range groups {
		keep[i] = g.count / factor
	}
	return keep
}

const (
	leastRepeated = 10  // groups; fewer are special values, such as the 0 of a dry day
	mostExamined  = 100 // repeated groups
	fewValues     = 32  // make a column one of categories, however they are spaced
)

// keptOfIsolated recognises copies of measurements. Rows that repeat by chance lie where
// a grid of possible values is well filled, so they have neighbours on it. Copies do not.
func keptOfIsolated(groups []group, values func(row int) []float64) []int {
	var repeated, counts []int
	for i, g := range groups {
		if g.count > 1 {
			repeated, counts = append(repeated, i), append(counts, g.count)
		}
	}
	if len(repeated) < leastRepeated {
		return nil
	}
	var columns [][]float64
	for _, g := range groups {
		for j, v := range values(g.first) {
			if j == len(columns) {
				columns = append(columns, nil)
			}
			columns[j] = append(columns[j], v)
		}
	}
	for _, column := range columns {
		placeOnGrid(column)
	}
	examined, isolated := min(len(repeated), mostExamined), 0
	for i := range examined {
		if !hasNeighbour(columns, repeated[i*len(repeated)/examined]) {
			isolated++
		}
	}
	if 2*isolated <= examined {
		return nil
	}
	// A row that is far commoner than the others is a special value, and keeps its share.
	slices.Sort(counts)
	common, rows, ordinary := 4*counts[len(counts)/2]+4, 0, 0
	for _, g := range groups {
		if g.count <= common {
			rows, ordinary = rows+g.count, ordinary+1
		}
	}
	keep := make([]int, len(groups))
	for i, g := range groups {
		if keep[i] = 1; g.count > common {
			keep[i] = g.count * ordinary / rows
		}
	}
	return keep
}

// placeOnGrid replaces values by whole numbers that differ by 1 just for neighbours on a grid.
func placeOnGrid(column []float64) {
	distinct := slices.Compact(slices.Sorted(slices.Values(column)))
	gap := func(i int) float64 {
		if i < 1 || i >= len(distinct) {
			return math.Inf(1)
		}
		return distinct[i] - distinct[i-1]
	}
	step := math.Inf(1)
	for i := range distinct {
		step = min(step, gap(i))
	}
	places := make([]float64, len(distinct))
	for i := 1; i < len(distinct); i++ {
		// A grid may be uneven, as that of the logarithms of counts is, and then its steps change slowly.
		even := math.Abs(gap(i-1)/gap(i)-1) < 0.1 || math.Abs(gap(i+1)/gap(i)-1) < 0.1
		if places[i] = places[i-1] + 2; len(distinct) <= fewValues || gap(i) < 1.5*step || even {
			places[i]--
		}
	}
	for i, v := range column {
		at, _ := slices.BinarySearch(distinct, v)
		column[i] = places[at]
	}
}

func hasNeighbour(columns [][]float64, own int) bool {
	for other := range columns[0] {
		if other != own && !slices.ContainsFunc(columns, func(column []float64) bool { return math.Abs(column[other]-column[own]) > 1 }) {
			return true
		}
	}
	return false
}

// repeatedRuns marks stretches of rows that came before in the same order, as where two exports overlap.
func repeatedRuns(hashes []uint64, groups []group) (copies []bool) {
	const odds = 1e6 // against a run of that length repeating by chance
	n, collision := float64(len(hashes)), 0.0
	for _, g := range groups {
		collision += float64(g.count) * float64(g.count) / (n * n)
	}
	// Twice the length that chance allows leaves room for rows that resemble their neighbours.
	length := 2 * math.Ceil(math.Log(odds*n*n)/-math.Log(collision))
	if !(length > 0 && length < n/2) {
		return nil
	}
	const base = 0x9e3779b97f4a7c15 // of the rolling hash
	run, rolled, oldest, changes := int(length), uint64(0), uint64(1), 0
	for range run {
		oldest *= base
	}
	firstEnd, marked := map[uint64]int{}, 0
	for row, hash := range hashes {
		if rolled = rolled*base + hash; row > 0 && hash != hashes[row-1] {
			changes++
		}
		if row >= run {
			if rolled -= oldest * hashes[row-run]; hashes[row-run+1] != hashes[row-run] {
				changes--
			}
		}
		// A run that stays at one value is dependence, and no copy.
		if row < run-1 || float64(changes) < (1-collision)*length/2 {
			continue
		} else if end, seen := firstEnd[rolled]; !seen {
			firstEnd[rolled] = row
		} else if end <= row-run {
			if copies == nil {
				copies = make([]bool, len(hashes))
			}
			for marked = max(marked, row-run+1); marked <= row; marked++ {
				copies[marked] = true
			}
		}
	}
	return copies
}
