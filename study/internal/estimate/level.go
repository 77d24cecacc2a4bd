package estimate

import (
	"math"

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
	} else {
		level.Lower, level.Upper = ShareInterval(level.Rate, t.Effective(), block)
	}
	return level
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
