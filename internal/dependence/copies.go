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

// leastRepeated groups may be copies. Fewer are special values, such as the 0 of a dry day.
const leastRepeated = 10

// keptOfIsolated recognises copies of measurements. Rows that repeat by chance lie on a grid of
// possible values, where others just miss one another as often. Copies come with no such near misses.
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
	if newGrid(groups, values).explains(groups, repeated) {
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
