package formula

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/portable"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/internal/expr"
	"github.com/chancery-opt/chancery/pipeline"
)

// A response is how a correlated element depends on its normal draw.
type response struct {
	// falls decides the values that are drawn, so the way in which it is found must never change.
	falls    bool
	monotone bool
	curve    []float64 // its values along the grid; nil if other draws move it too
}

// The grid of normal draws reaches as far as a draw can, in steps that place a jump to 1% of its probability.
const (
	gridPoints = 2048
	gridReach  = 8.0
	// A formula such as 1/normal(10, 1.5) counts as monotone if it is so in all but one of a million scenarios.
	monotoneReach = 4.9
	// A formula that is not monotone falls if its rank correlation with its draw is below this, which is 4 standard errors.
	fallingRanks = -0.09
)

func gridPoint(i int) float64 { return (float64(2*i+1)/gridPoints - 1) * gridReach }

// findResponses traces the correlated variables on draws of their own, and then forgets that it did.
func (c *compilation) findResponses(copulas []*copula) {
	var (
		elements    []*element
		draws, ends []expr.ID
	)
	work, probe := c.work, c.newDrawer("copula/probe")
	for _, p := range copulas {
		for i := range p.elements {
			e := &p.elements[i]
			elements, draws = append(elements, e), append(draws, probe.next(true))
			e.drawer.copula = append(e.drawer.copula, draws[len(draws)-1])
		}
	}
	for _, e := range elements {
		ids := c.sample(e.variable, position{&source{line: e.line}, 0}).ids
		if len(ids) != e.width() || e.observed {
			e.fail("%s is correlated, so it must give its size if it is a vector, and cannot depend on data", e.key)
		}
		ends = append(ends, ids[e.index])
	}
	var alongGrid, atRandom [][]float64
	for k, e := range elements {
		others := func(id expr.ID) bool { return c.IsInput(id) && id != draws[k] || c.rejections[id] }
		if !slices.ContainsFunc(c.Needed(ends[k]), others) {
			if alongGrid == nil {
				alongGrid = c.simulate(ends, gridPoints, probe.own[true])
			}
			e.curve = alongGrid[k]
			e.falls, e.monotone = direction(e.curve)
		}
		if !e.monotone {
			if atRandom == nil {
				atRandom = c.simulate(slices.Concat(ends, draws), gridPoints, -1)
			}
			e.falls = pearson(ranks(atRandom[k]), ranks(atRandom[len(ends)+k])) < fallingRanks
		}
	}
	c.work, c.banks = work, nil
	for _, v := range c.random {
		v.sampled, v.copula, v.drawn, v.ownLaw, v.observed = lazy{}, nil, false, false, false
	}
}

// direction ignores steps as small as the errors of a quantile function.
func direction(curve []float64) (falls, monotone bool) {
	rises := false
	for i := 1; i < len(curve); i++ {
		if step := curve[i] - curve[i-1]; math.Abs(gridPoint(i)) < monotoneReach && math.Abs(step) > 1e-9*math.Abs(curve[i]) {
			rises, falls = rises || step > 0, falls || step < 0
		}
	}
	return falls, rises != falls
}

// simulate draws the nodes in so many scenarios. The draws of one bank may follow the grid instead.
func (c *compilation) simulate(nodes []expr.ID, rows, gridBank int) [][]float64 {
	var (
		all, tile pipeline.Draws
		first     int
	)
	all.Reset(pipeline.Plan{}, 0, rows)
	values := make([][]float64, len(nodes))
	for k := range values {
		values[k] = make([]float64, rows)
	}
	c.compile(nodes, nil).Run(expr.Job{
		Len: rows,
		Begin: func(from int) any {
			tile, first = all.Part(from, vec.Lanes), from
			return &tile
		},
		Fill: func(load expr.Load, dst []float64) {
			if c.banks[load.Array].fill(&tile, load.From, dst); load.Array == gridBank {
				for i := range dst {
					dst[i] = gridPoint(first + i%vec.Lanes)
				}
			}
		},
		Store: expr.Into(values...),
	})
	return values
}

// ranks gives equal values the mean of their ranks, doubled so that all are whole.
func ranks(values []float64) []float64 {
	sorted, result := slices.Sorted(slices.Values(values)), make([]float64, len(values))
	for i, v := range values {
		low, _ := slices.BinarySearch(sorted, v)
		high, _ := slices.BinarySearchFunc(sorted, v, func(a, b float64) int { return cmp.Or(cmp.Compare(a, b), -1) })
		result[i] = float64(low + high)
	}
	return result
}

// standardised has mean 0 and length 1.
func standardised(values []float64) []float64 {
	mean, result := 0.0, make([]float64, len(values))
	for _, v := range values {
		mean += v / float64(len(values))
	}
	for i, v := range values {
		result[i] = v - mean
	}
	length := math.Sqrt(vec.Dot(result, result))
	for i := range result {
		result[i] /= length
	}
	return result
}

func pearson(a, b []float64) float64 { return vec.Dot(standardised(a), standardised(b)) }

// An expansion is a curve in Hermite polynomials, with variance 1. Two curves whose draws
// have the correlation ρ then have the correlation Σ a[k]·b[k]·ρ^(k+1): Mehler's formula.
type expansion struct {
	terms    []float64
	weighted []float64 // the standardised curve, times the roots of the grid's weights
	heavy    bool      // its variance is infinite, or lies where no sample reaches
}

const mostTerms = 60

func expand(curve []float64) (e expansion) {
	roots, mean := make([]float64, gridPoints), 0.0
	for i, v := range curve {
		z := gridPoint(i)
		if roots[i] = portable.Exp(-z*z/4) * math.Sqrt(2*gridReach/gridPoints/math.Sqrt(2*math.Pi)); v-v == 0 {
			mean += roots[i] * roots[i] * v
		}
	}
	variance, far := 0.0, 0.0
	e.weighted = make([]float64, gridPoints)
	for i, v := range curve {
		if v-v == 0 {
			e.weighted[i] = roots[i] * (v - mean)
		}
		if variance += e.weighted[i] * e.weighted[i]; math.Abs(gridPoint(i)) > 6 {
			far += e.weighted[i] * e.weighted[i]
		}
	}
	e.heavy = far > variance/10 || math.IsInf(variance, 0)
	vec.Affine(e.weighted, e.weighted, 1/math.Sqrt(variance), 0)
	before, polynomial := make([]float64, gridPoints), roots
	for k, left := 0.0, 1.0; k < mostTerms && left > 1e-6; k++ {
		for i := range polynomial {
			before[i], polynomial[i] = polynomial[i], (gridPoint(i)*polynomial[i]-math.Sqrt(k)*before[i])/math.Sqrt(k+1)
		}
		term := vec.Dot(polynomial, e.weighted)
		e.terms, left = append(e.terms, term), left-term*term
	}
	return e
}

func (e expansion) correlation(other expansion, rho float64) float64 {
	series := func(rho float64) (sum float64) {
		for k := min(len(e.terms), len(other.terms)) - 1; k >= 0; k-- {
			sum = rho * (sum + e.terms[k]*other.terms[k])
		}
		return sum
	}
	// The terms that were left out matter only near ±1, where the grid gives their sum.
	// They fall as slowly as k^−1.5 for a law with jumps, which sets their weight.
	x := -mostTerms * math.Log(min(math.Abs(rho), 1))
	weight := math.Exp(-x) - math.Sqrt(math.Pi*x)*math.Erfc(math.Sqrt(x))
	if !(weight > 0.01) {
		return series(rho)
	}
	theirs := slices.Clone(other.weighted)
	if rho < 0 {
		slices.Reverse(theirs)
	}
	return series(rho) + weight*(vec.Dot(e.weighted, theirs)-series(math.Copysign(1, rho)))
}

const (
	farCorrelation = 0.05 // from the one asked for; mildly skewed laws stay within it
	achievedRows   = 8192 // which show a correlation to about 0.01
	mostSimulated  = 5000 // pairs
)

// checkAchieved warns of the pair that is furthest from the correlation asked for.
func (c *compilation) checkAchieved(p *copula) {
	fitted := !slices.ContainsFunc(p.correlations, func(given correlation) bool { return !given.fitted })
	if fitted && !slices.ContainsFunc(p.elements, func(e element) bool { return !e.monotone }) {
		return
	}
	n := len(p.elements)
	expansions, nodes := make([]expansion, n), make([]expr.ID, n)
	for i, e := range p.elements {
		if nodes[i] = e.sampled.ids[e.index]; e.curve != nil {
			expansions[i] = expand(e.curve)
		}
		if p.correlations[0].df > 0 { // the expansions are for a Gaussian copula
			p.elements[i].curve = nil
		}
	}
	var samples [][]float64
	warning, worst, simulated := "", farCorrelation, 0
	for j, b := range p.elements {
		for i, a := range p.elements[:j] {
			asked, achieved := p.matrix[i*n+j], 0.0
			if !p.stated[i*n+j] || (a.curve == nil || b.curve == nil) && simulated == mostSimulated {
				continue
			} else if a.curve != nil && b.curve != nil && a.falls != b.falls {
				achieved = expansions[i].correlation(expansions[j], -asked)
			} else if a.curve != nil && b.curve != nil {
				achieved = expansions[i].correlation(expansions[j], asked)
			} else {
				if samples == nil {
					samples = c.simulate(nodes, achievedRows, -1)
					for k := range samples {
						samples[k] = standardised(samples[k])
					}
				}
				achieved, simulated = vec.Dot(samples[i], samples[j]), simulated+1
			}
			distance := math.Abs(achieved - asked)
			if !a.monotone || !b.monotone {
				distance++ // always worth a warning
			}
			if distance > worst {
				warning, worst = describeAchieved(a, b, asked, achieved, expansions[i].heavy || expansions[j].heavy), distance
			}
		}
	}
	if p.correlations[0].df > 0 {
		warning = strings.Replace(warning, "Gaussian copula", "t copula", 1)
	}
	if warning != "" {
		c.warnOfLaw(p.at(), "%s", warning)
	}
}

func describeAchieved(a, b element, asked, achieved float64, heavy bool) string {
	if a.monotone && b.monotone && heavy {
		return fmt.Sprintf("%v and %v have tails too heavy for a Pearson correlation: the %v asked for is that of their Gaussian copula, and their rank correlation is %.2f", a, b, asked, 6/math.Pi*math.Asin(asked/2))
	} else if a.monotone && b.monotone {
		return fmt.Sprintf("%v and %v achieve a Pearson correlation of %.3f: the %v asked for is that of their Gaussian copula, and their laws are far from normal", a, b, achieved, asked)
	}
	culprit := a
	if a.monotone {
		culprit = b
	}
	return fmt.Sprintf("%v and %v achieve a correlation of about %.2f, where %v is asked for: %v is not a rising or falling formula of one draw, and only its own draw is correlated", a, b, achieved, asked, culprit)
}
