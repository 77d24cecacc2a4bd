package fit

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/chancery-opt/chancery/internal/dependence"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/pipeline"
)

const (
	// unlikely is the chance below which a count in a tail contradicts a law. A column has about sixteen such tests.
	unlikely = 0.001
	// kolmogorov is the distance between distribution functions, times the root of the rows, that a right law exceeds once in 100 even if it is not fitted.
	kolmogorov = 1.63
)

// tailShares are looked at on each side, and the most extreme value too.
var tailShares = []float64{0, 0.001, 0.01, 0.05}

func before(v float64) float64 { return math.Nextafter(v, math.Inf(-1)) }

// misfits tests a law in each tail, and as a whole. Whole numbers are taken to be rounded.
func (c *Column) misfits(law Law) (found []string) {
	x, n := c.sample.x, len(c.sample.x)
	below, upTo := func(v float64) float64 { return law.CDF(before(v)) }, law.CDF
	if c.sample.whole {
		below, upTo = func(v float64) float64 { return law.CDF(v - 0.5) }, func(v float64) float64 { return law.CDF(v + 0.5) }
	}
	for _, side := range []string{"lower", "upper"} {
		least, worst := unlikely, ""
		for _, share := range tailShares {
			k := int(share * float64(n))
			v, word := x[k], "less"
			count, _ := slices.BinarySearch(x, math.Nextafter(v, math.Inf(1)))
			chance := upTo(v)
			if side == "upper" {
				v, word = x[n-1-k], "more"
				count, _ = slices.BinarySearch(x, v)
				count, chance = n-count, 1-below(v)
			}
			binomial := distuv.Binomial{N: float64(n), P: min(max(chance, 1e-300), 1)}
			tail := min(binomial.Survival(float64(count-1)), binomial.CDF(float64(count)))
			if endsHere := k == 0 && count == 1 && (law.Name == "uniform" || law.Name == "pareto" && (side == "upper") == law.Mirrored); tail < least && !endsHere {
				least, worst = tail, fmt.Sprintf("the %s tail: %s of the values are %s or %s, and the law expects %s",
					side, table.Count(count), table.Digits(v, 4), word, table.Digits(chance*float64(n), 2))
			}
		}
		if worst != "" {
			found = append(found, worst)
		}
	}
	distance := 0.0
	for i, v := range x {
		if i == 0 || v != x[i-1] {
			distance = max(distance, below(v)-float64(i)/float64(n))
		}
		if i == n-1 || v != x[i+1] {
			distance = max(distance, float64(i+1)/float64(n)-upTo(v))
		}
	}
	if distance*math.Sqrt(float64(n)) > kolmogorov {
		found = append(found, fmt.Sprintf("the bulk: its distribution function is up to %s from the data's", table.Digits(distance, 2)))
	}
	return found
}

func misfitsTail(law Law) bool {
	return slices.ContainsFunc(law.Misfits, func(misfit string) bool { return !strings.HasPrefix(misfit, "the bulk") })
}

// shownLaws are the best and its runners-up.
const shownLaws = 3

func (r *Result) warnOfMisfits() {
	const heavyMass = 0.05
	var tails, others, bulks, masses []string
	for i := range r.Columns {
		c := &r.Columns[i]
		for k := range c.Laws {
			if k < shownLaws || misfitsTail(c.Laws[0]) {
				c.Laws[k].Misfits = c.misfits(c.Laws[k])
			}
		}
		best, fitting := c.Laws[0], slices.IndexFunc(c.Laws, func(law Law) bool { return !misfitsTail(law) })
		switch {
		case fitting < 0:
			tails = append(tails, fmt.Sprintf("%s (%s misses %s)", c.Name, best.Name, best.Misfits[0]))
		case fitting > 0:
			others = append(others, fmt.Sprintf("%s (%s misses %s; %s does not)", c.Name, best.Name, best.Misfits[0], c.Laws[fitting].Formula))
		case best.Misfits != nil:
			bulks = append(bulks, c.Name)
		}
		seen := newEmpirical(c.sample)
		if most := slices.Max(seen.shares); !c.sample.whole && best.Name != "discrete" && most >= heavyMass && most*float64(len(c.values)) >= fewestRows {
			masses = append(masses, fmt.Sprintf("%s (%s of it is %s)", c.Name, table.Percent(most), table.Number(seen.values[slices.Index(seen.shares, most)])))
		}
	}
	r.warnOf("no law fits the tail of %s. A small risk would be misjudged: solve on the rows themselves", tails)
	r.warnOf("the likeliest law does not fit the tail of %s", others)
	r.warnOf("no law follows the bulk of %s closely, though the tails show no misfit", bulks)
	r.warnOf("one value recurs in %s, as in none of the laws", masses)
}

func (r *Result) warnOf(format string, columns []string) {
	const named = 3
	if len(columns) > named+1 {
		columns = append(columns[:named:named], fmt.Sprintf("and %d more columns", len(columns)-named))
	}
	if columns != nil {
		r.Warnings = append(r.Warnings, fmt.Sprintf(format, strings.Join(columns, ", ")))
	}
}

// warnOfDependence looks at each column's values, and at their distances from the median, which show calm and stormy spells.
func (r *Result) warnOfDependence(m *pipeline.Manifest) {
	var (
		series [][]float64
		names  []string
	)
	for _, c := range r.Columns {
		distances := make([]float64, len(c.values))
		for i, v := range c.values {
			distances[i] = math.Abs(v - c.sample.x[len(c.values)/2])
		}
		series = append(series, c.values, distances)
	}
	for i, any := 0, dependence.Time(nil, series) > 1; any && i < len(r.Columns); i++ { // all at once first, so that many columns raise no more false alarms
		if c := &r.Columns[i]; dependence.Time(nil, series[2*i:][:2]) > 1 {
			c.Block = math.Round(10*dependence.Time(nil, series[2*i:][:2])) / 10
			names = append(names, fmt.Sprintf("%s (about %s count as one)", c.Name, table.Digits(c.Block, 2)))
		}
	}
	r.warnOf("the rows are not independent in %s. "+
		"The laws draw independent scenarios, so they lose runs and seasons, and the fit is less sure than its rows suggest", names)
	if m != nil && m.Recipe != nil && (m.Recipe.Overlap > 1 || m.Recipe.Resampled > 0) {
		r.Warnings = append(r.Warnings, "the rows are not independent, as they are overlapping windows or come from a bootstrap: fit the data from before that step")
	}
}
