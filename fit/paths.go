package fit

import (
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/chancery-opt/chancery/internal/ranks"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/models/formula"
	"github.com/chancery-opt/chancery/pipeline"
)

// A Check sets one figure of a vector's rows against that of the paths which its laws draw.
type Check struct {
	Name     string  `json:"name"`
	Observed float64 `json:"observed"`
	Drawn    float64 `json:"drawn"`
	Differs  bool    `json:"differs"`

	apart float64 // in standard errors
}

func (Check) spell(v float64) string { return table.Digits(v, 3) }

// What counts as a difference. Where many things are looked at, it must also be more than chance gives once in checkAlarm.
const (
	otherMean        = 0.1 // deviations
	otherSpread      = 1.2 // times
	otherCorrelation = 0.05
	checkAlarm       = 0.002
	// A record without a value below 0 contradicts laws that expect more than rowsExpected of them.
	rowsExpected = 3
)

// paths are the rows of a vector, observed or drawn.
type paths struct {
	elements             [][]float64
	scores               []ranks.Scores
	totals, least, peaks []float64 // of each row
}

func newPaths(elements [][]float64) paths {
	p := paths{elements: elements, totals: make([]float64, len(elements[0])), least: slices.Clone(elements[0]), peaks: slices.Clone(elements[0])}
	for _, values := range elements {
		p.scores = append(p.scores, ranks.Of(values))
		for row, v := range values {
			p.totals[row] += v
			p.least[row], p.peaks[row] = min(p.least[row], v), max(p.peaks[row], v)
		}
	}
	return p
}

// draw samples the result's own text, as a problem would.
func (r *Result) draw(ctx context.Context, threads int) (*pipeline.Dataset, error) {
	const mostPaths, mostValues = 20_000, 2_000_000
	model, err := formula.Parse("laws", "minimize = '_x'\ndecisions._x = {}\n"+r.TOML(), formula.Options{})
	if err != nil {
		return nil, err
	}
	plan := pipeline.Plan{Rows: min(mostPaths, mostValues/len(r.Columns))}
	return pipeline.Draw(ctx, model, plan, pipeline.Options{Threads: threads, Progress: func(int, int) {}})
}

// elementsOf takes apart the rows of a vector.
func elementsOf(values []float64, size int) [][]float64 {
	elements := make([][]float64, size)
	for i, v := range values {
		elements[i%size] = append(elements[i%size], v)
	}
	return elements
}

func (r *Result) checkPaths(ctx context.Context, threads int) error {
	vectors := slices.DeleteFunc(slices.Clone(r.groups), func(g *group) bool { return g.size == 1 })
	if len(vectors) == 0 {
		return nil
	}
	check := func() error { return r.compareDraws(ctx, vectors, threads) }
	if err := check(); err != nil {
		return err
	}
	if err := r.matchTotals(check); err != nil {
		return err
	}
	r.warnOf("drawn paths differ from the rows in %s. Where that matters, solve or validate on the rows themselves", r.differences())
	return nil
}

func (r *Result) compareDraws(ctx context.Context, vectors []*group, threads int) error {
	r.Checks = nil
	sampled, err := r.draw(ctx, threads)
	if err != nil {
		return fmt.Errorf("the fitted laws cannot be drawn from: %w", err)
	}
	defer sampled.Close()
	var totals [][2]ranks.Scores // observed and drawn
	for _, g := range vectors {
		var elements [][]float64
		for _, c := range r.columnsOf(g) {
			elements = append(elements, c.values)
		}
		values, err := sampled.Column(r.Columns[g.from].Vector)
		if err != nil {
			return err
		}
		observed, drawn := newPaths(elements), newPaths(elementsOf(values, g.size))
		r.Checks = append(r.Checks, g.compare(observed, drawn)...)
		g.figures = pathFigures(g.name, observed, drawn)
		totals = append(totals, [2]ranks.Scores{ranks.Of(observed.totals), ranks.Of(drawn.totals)})
	}
	var between []Check
	for i, a := range totals {
		for j, b := range totals[:i] {
			name := fmt.Sprintf("rank correlation of sum(%s) and sum(%s)", vectors[j].name, vectors[i].name)
			between = append(between, compareCorrelation(name, [][2]ranks.Scores{{a[0], b[0]}}, [][2]ranks.Scores{{a[1], b[1]}}))
		}
	}
	if between != nil {
		r.Checks = append(r.Checks, furthest(between))
	}
	return ctx.Err()
}

func (r *Result) differences() (differing []string) {
	for _, c := range r.Checks {
		if c.Differs {
			differing = append(differing, fmt.Sprintf("the %s (%s against %s)", c.Name, c.spell(c.Drawn), c.spell(c.Observed)))
		}
	}
	return differing
}

func (g *group) compare(observed, drawn paths) []Check {
	name := g.name
	var means, spreads, pairs []Check
	for j, values := range observed.elements {
		element := fmt.Sprintf("%s[%d]", name, j)
		mean, spread := compareMoments(element, values, drawn.elements[j])
		means, spreads = append(means, mean), append(spreads, spread)
		if j > 0 {
			pairs = append(pairs, compareCorrelation(fmt.Sprintf("rank correlation of %s[%d] and %s", name, j-1, element), observed.neighbours()[j-1:j], drawn.neighbours()[j-1:j]))
		}
	}
	total := "sum(" + name + ")"
	mean, spread := compareMoments(total, observed.totals, drawn.totals)
	g.spread, g.neighbours = spread, compareCorrelation("mean rank correlation of neighbours in "+name, observed.neighbours(), drawn.neighbours())
	checks := []Check{
		furthest(means), furthest(spreads),
		g.neighbours, furthest(pairs),
		furthest([]Check{mean}), spread,
		compareExtreme(total, observed.totals, drawn.totals, true), compareExtreme(total, observed.totals, drawn.totals, false),
		compareExtreme("value of "+name, observed.peaks, drawn.peaks, true), compareExtreme("value of "+name, observed.least, drawn.least, false),
	}
	if slices.Min(observed.least) >= 0 && slices.Min(drawn.least) < 0 {
		share := float64(countOf(drawn.least, func(v float64) bool { return v < 0 })) / float64(len(drawn.least))
		checks = append(checks, Check{Name: "share of paths of " + name + " that go below 0", Drawn: share, Differs: share*float64(len(observed.least)) > rowsExpected})
	}
	return checks
}

func countOf(values []float64, test func(float64) bool) (count int) {
	for _, v := range values {
		if test(v) {
			count++
		}
	}
	return count
}

func (p paths) neighbours() (pairs [][2]ranks.Scores) {
	for j, next := range p.scores[1:] {
		pairs = append(pairs, [2]ranks.Scores{p.scores[j], next})
	}
	return pairs
}

// furthest picks the clearest of some checks, which differs only if chance would seldom give as much in any of them.
func furthest(checks []Check) (worst Check) {
	limit := -distuv.UnitNormal.Quantile(checkAlarm / 2 / float64(len(checks)))
	for i, c := range checks {
		c.Differs = c.Differs && c.apart > limit
		if i == 0 || c.Differs && !worst.Differs || c.Differs == worst.Differs && c.apart > worst.apart {
			worst = c
		}
	}
	if len(checks) > 1 {
		worst.Name += fmt.Sprintf(", the furthest of %d", len(checks))
	}
	return worst
}

func compareMoments(name string, observed, drawn []float64) (mean, spread Check) {
	mean.Name, spread.Name = "mean of "+name, "deviation of "+name
	mean.Observed, spread.Observed = stat.MeanStdDev(observed, nil)
	mean.Drawn, spread.Drawn = stat.MeanStdDev(drawn, nil)
	if slices.Min(observed) == slices.Max(observed) && slices.Min(drawn) == slices.Max(drawn) {
		return mean, spread
	}
	inverseRows := 1/float64(len(observed)) + 1/float64(len(drawn))
	shift, ratio := math.Abs(mean.Observed-mean.Drawn)/spread.Drawn, math.Abs(math.Log(spread.Drawn/spread.Observed))
	mean.apart, mean.Differs = shift/math.Sqrt(inverseRows), shift > otherMean
	spread.apart, spread.Differs = 2*ratio/math.Sqrt((stat.ExKurtosis(drawn, nil)+2)*inverseRows), ratio > math.Log(otherSpread)
	return mean, spread
}

func compareCorrelation(name string, observed, drawn [][2]ranks.Scores) Check {
	a, b := ranks.Mean(observed...), ranks.Mean(drawn...)
	return Check{Name: name, Observed: a.Value, Drawn: b.Value, Differs: math.Abs(a.Value-b.Value) > otherCorrelation, apart: ranks.Apart(a, b)}
}

// compareExtreme sets the record against what as many paths reach as a rule. Of many rows it takes one near the end, which the draws can place.
func compareExtreme(name string, observed, drawn []float64, upper bool) Check {
	const placed = 50 // draws beyond the value
	word, sign := "least", 1.0
	if upper {
		word, sign = "largest", -1
	}
	fromEnd := func(values []float64) []float64 {
		sorted := make([]float64, len(values))
		for i, v := range values {
			sorted[i] = sign * v
		}
		slices.Sort(sorted)
		return sorted
	}
	rows, draws := fromEnd(observed), fromEnd(drawn)
	n, rank := len(rows), max(placed*len(rows)/len(draws), 1)
	c := Check{Name: fmt.Sprintf("%s %s in %s rows", word, name, table.Count(n)), Observed: sign * rows[rank-1]}
	if rank > 1 {
		c.Name = fmt.Sprintf("%s %s but %d in %s rows", word, name, rank-1, table.Count(n))
	}
	c.Drawn = sign * draws[int((float64(rank)-0.3)/(float64(n)+0.4)*float64(len(draws)))] // at the median rank
	beyond := func(v float64) bool { return v <= rows[rank-1] }
	seen, expected := countOf(rows, beyond), countOf(draws, beyond)
	split := distuv.Binomial{N: float64(seen + expected), P: float64(n) / float64(n+len(draws))}
	c.Differs = expected == 0 || min(split.Survival(float64(seen-1)), split.CDF(float64(seen))) < checkAlarm
	return c
}
