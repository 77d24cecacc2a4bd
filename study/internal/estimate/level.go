package estimate

import (
	"math"

	"gonum.org/v1/gonum/mathext"

	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

// Confidence is that of every two-sided interval, and Normal95 its number of standard errors.
const (
	Confidence = 0.95
	Normal95   = 1.959964
)

const (
	// PlainRows is the number of importance-sampled rows of which at least one is drawn as plain ones are.
	PlainRows = 10
	// A rate is trusted if its failures are worth leastEffective equal ones, and none has more than heaviestShare of their weight.
	leastEffective = 100
	heaviestShare  = 0.03
)

// A Level is how often a chance constraint fails, with its interval.
type Level struct {
	Scenarios          int
	Rate, Lower, Upper float64
	Parts              []float64 // their rates
	// With importance sampling, Effective is the number of equally weighted failures
	// that would give the rate as well, and Heaviest is the largest share of one.
	Effective, Heaviest float64
}

// Trusted reports whether a level from importance sampling rests on enough failures.
func (l Level) Trusted() bool { return l.Effective >= leastEffective && l.Heaviest <= heaviestShare }

// Level estimates a constraint's failure level from a scan's tally, in which a block of rows counts as one.
func (t *Tally) Level(s scan.Scan, c int, block float64) Level {
	f := &t.Chance[c]
	t = t.within(c)
	if t.Scenarios() == 0 {
		return Level{Upper: 1, Parts: make([]float64, len(f.Parts))}
	}
	total := t.Weight()
	if s.Shifted != nil { // whose weights have a mean of exactly 1
		total = float64(t.Rows)
	}
	level := Level{Scenarios: t.Scenarios(), Rate: float64(f.Failures) / total}
	for _, failures := range f.Parts {
		level.Parts = append(level.Parts, float64(failures)/total)
	}
	if f.Weights != nil {
		level.Rate = min(f.Weights.Total.value()/total, 1)
		for k := range level.Parts {
			level.Parts[k] = f.Weights.Parts[k].value() / total
		}
	}
	if s.Weighting() == scan.Importance {
		level.Scenarios = t.Rows
		level.allowForImportance(f, block)
		return level
	}
	squares := float64(f.Failures)
	if f.Weights != nil {
		squares = f.Weights.Squares.value()
	}
	level.Lower, level.Upper = t.shareInterval(level.Rate, squares, block)
	return level
}

// shareInterval is for a share of the weight, whose rows' weights have these squares.
//
// Clopper and Pearson's upper end is that of a beta law with one more failure, and their lower end has one more row that holds.
// Here that row has the heaviest weight, as in Fay and Feuer (1997), so a few heavy failures count as few, and so do unseen ones.
func (t *Tally) shareInterval(share, squares, block float64) (lower, upper float64) {
	const mostRows = 1e7 // on the rarer side, beyond which the beta law's series stalls
	if t.Weights == nil {
		return ShareInterval(share, float64(t.Rows), block)
	}
	total := t.Weight()
	added := block * t.Weights.Heaviest / total
	inside := block * squares / total / total
	outside := max(block/t.Effective()-inside, 0)
	end := func(p, inside, outside, probability float64) float64 {
		if p <= 0 || p >= 1 {
			return min(max(p, 0), 1)
		}
		variance := (inside*(1-p)*(1-p) + outside*p*p) / ((1 + added) * (1 + added))
		rows := min(p*(1-p)/variance, mostRows/min(p, 1-p))
		return mathext.InvRegIncBeta(p*rows, (1-p)*rows, probability)
	}
	tail := (1 - Confidence) / 2
	lower = end(share/(1+added), inside, outside+added*added, tail)
	upper = end((share+added)/(1+added), inside+added*added, outside, 1-tail)
	return lower, upper
}

// ShareInterval is the interval for a share of so many rows, of which a block counts as one. It rounds outwards.
func ShareInterval(share, rows, block float64) (lower, upper float64) {
	worth := math.Ceil(math.Round(rows) / block)
	lower, _ = Interval(int(math.Floor(share*worth*(1+weighted.Rounding))), int(worth), Confidence)
	_, upper = Interval(int(math.Ceil(share*worth*(1-weighted.Rounding))), int(worth), Confidence)
	return lower, upper
}

// allowForImportance takes the interval on the scale of logarithms, where the estimate is nearer to normal.
func (l *Level) allowForImportance(f *Failures, block float64) {
	rows := float64(l.Scenarios) / block
	if f.Failures == 0 {
		l.Lower, l.Upper = Interval(0, max(int(rows)/PlainRows, 1), Confidence)
		return
	}
	failing := f.Weights.Total.value()
	l.Effective = failing * failing / f.Weights.Squares.value() / block
	l.Heaviest = f.Weights.Heaviest / failing
	factor := math.Exp(Normal95 * math.Sqrt(max(1/l.Effective-1/rows, 0)))
	l.Lower = l.Rate / factor
	l.Upper = min(l.Rate*factor, 1)
}
