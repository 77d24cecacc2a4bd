package fit

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/chancery-opt/chancery/internal/dependence"
	"github.com/chancery-opt/chancery/internal/parallel"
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

// cell returns the law's distribution function at both ends of what rounds to a value.
func (s sample) cell(law Law, v float64) (below, upTo float64) {
	if slices.Contains(law.masses, v) {
		return law.CDF(before(v)), law.CDF(v)
	}
	if len(s.distinct.values) == len(s.x) && !s.whole && !law.counts {
		upTo = law.CDF(v)
		return upTo, upTo
	}
	return law.CDF(before(v - s.step/2)), law.CDF(v + s.step/2)
}

// misfits tests a law in each tail, and as a whole. A vector raises no more false alarms in its tails than one column.
func (c *Column) misfits(law Law) (found []string) {
	x, n := c.sample.x, len(c.sample.x)
	for _, side := range []string{"lower", "upper"} {
		least, worst := unlikely/float64(c.group.size), ""
		for _, share := range tailShares {
			k := int(share * float64(n))
			v, word := x[k], "less"
			count, _ := slices.BinarySearch(x, math.Nextafter(v, math.Inf(1)))
			_, chance := c.sample.cell(law, v)
			if side == "upper" {
				v, word = x[n-1-k], "more"
				count, _ = slices.BinarySearch(x, v)
				below, _ := c.sample.cell(law, v)
				count, chance = n-count, 1-below
			}
			binomial := distuv.Binomial{N: float64(n), P: min(max(chance, 1e-300), 1)}
			tail := min(binomial.Survival(float64(count-1)), binomial.CDF(float64(count)))
			endsHere := k == 0 && count == 1 && (strings.HasSuffix(law.Name, "uniform") || strings.HasSuffix(law.Name, "pareto") && (side == "upper") == law.Mirrored)
			if tail < least && !endsHere {
				least, worst = tail, fmt.Sprintf("the %s tail: %s of the values are %s or %s, and the law expects %s",
					side, table.Count(count), table.Digits(v, 4), word, table.Digits(chance*float64(n), 2))
			}
		}
		if worst != "" {
			found = append(found, worst)
		}
	}
	distance, seen := 0.0, 0.0
	for i, v := range c.sample.distinct.values {
		below, upTo := c.sample.cell(law, v)
		distance = max(distance, below-seen)
		seen += c.sample.distinct.counts[i] / float64(n)
		distance = max(distance, seen-upTo)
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

// testLaws puts first the best law whose tails fit.
func (c *Column) testLaws() {
	for k := range c.Laws {
		if k < shownLaws || misfitsTail(c.Laws[0]) {
			c.Laws[k].Misfits = c.misfits(c.Laws[k])
		}
	}
	if at := slices.IndexFunc(c.Laws, func(law Law) bool { return !misfitsTail(law) }); at > 0 {
		fitting := c.Laws[at]
		c.Laws = slices.Insert(slices.Delete(c.Laws, at, at+1), 0, fitting)
		c.passedOver = true
	}
}

func (r *Result) warnOfMisfits() {
	var tails, others, bulks, masses []string
	for _, c := range r.Columns {
		best := c.Laws[0]
		switch {
		case misfitsTail(best):
			tails = append(tails, fmt.Sprintf("%s (%s misses %s)", c.Name, best.Name, best.Misfits[0]))
		case best.Misfits != nil:
			bulks = append(bulks, c.Name)
		}
		if c.passedOver {
			others = append(others, fmt.Sprintf("%s (%s misses %s)", c.Name, c.Laws[1].title(), c.Laws[1].Misfits[0]))
		}
		value, count := c.sample.commonest()
		hasIt := c.sample.whole || best.counts || slices.Contains(best.masses, value)
		if !hasIt && c.sample.hasMassAt(value, count) {
			masses = append(masses, fmt.Sprintf("%s (%s of it is %s)", c.Name, table.Percent(count/float64(len(c.values))), table.Number(value)))
		}
	}
	r.warnOf("no law fits the tail of %s. A small risk would be misjudged: solve on the rows themselves", tails)
	r.warnOf("no law that fits the tails follows the bulk of %s closely", bulks)
	r.warnOf("one value recurs in %s, as in none of the laws", masses)
	if others != nil {
		r.Notes = append(r.Notes, fmt.Sprintf("The likeliest law was passed over for one that fits the tails in %s.", listed(others)))
	}
}

func listed(columns []string) string {
	const named = 3
	if len(columns) > named+1 {
		columns = append(columns[:named:named], fmt.Sprintf("and %d more", len(columns)-named))
	}
	return strings.Join(columns, ", ")
}

func (r *Result) warnOf(format string, columns []string) {
	if columns != nil {
		r.Warnings = append(r.Warnings, fmt.Sprintf(format, listed(columns)))
	}
}

// warnOfDependence looks at each column's values, and at their distances from the median, which show calm and stormy spells.
func (r *Result) warnOfDependence(ctx context.Context, m *pipeline.Manifest, threads int) error {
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
	if dependence.Time(nil, series) > 1 { // all at once first, so that many columns raise no more false alarms
		err := parallel.For(ctx, len(r.Columns), threads, func(_, i int) error {
			r.Columns[i].Block = math.Round(10*dependence.Time(nil, series[2*i:][:2])) / 10
			return nil
		})
		if err != nil {
			return err
		}
	}
	for _, c := range r.Columns {
		if c.Block > 1 {
			names = append(names, fmt.Sprintf("%s (about %s count as one)", c.Name, table.Digits(c.Block, 2)))
		}
	}
	r.warnOf("the rows are not independent in %s. "+
		"The laws draw independent scenarios, so they lose runs and seasons, and the fit is less sure than its rows suggest", names)
	if m != nil && m.Recipe != nil && (m.Recipe.Overlap > 1 || m.Recipe.Resampled > 0) {
		r.Warnings = append(r.Warnings, "the rows are not independent, as they are overlapping windows or come from a bootstrap: fit the data from before that step")
	}
	return nil
}
