package margin

import (
	"math"
	"sort"

	"gonum.org/v1/gonum/mathext"

	"github.com/chancery-opt/chancery/internal/weighted"
)

// Scores are, for each row, the level at which decisions that were chosen without it would just meet it.
// A new row is like one more of them, so their ranks tell how often a level fails (split conformal prediction, over folds).
type Scores struct {
	values []float64 // from the highest
	above  []float64 // the share of the weight that scores higher than each
	// unit is the share of the weight that one row has, among those that score high.
	unit float64
}

// NewScores takes the rows' weights, and the risk near which the scores matter.
func NewScores(values, weights []float64, risk float64) Scores {
	values, weights = scored(values, weights)
	var s Scores
	var above, tail, squares float64
	total := weighted.Total(weights)
	for _, i := range descending(values) {
		share := weights[i] / total
		if share == 0 {
			continue
		}
		s.values = append(s.values, values[i])
		s.above = append(s.above, above)
		if above <= 2*risk {
			tail += share
			squares += share * share
		}
		above += share
	}
	s.unit = squares / tail
	return s
}

// EqualScores stands for so many equal rows before they are scored. It can only tell their Growth.
func EqualScores(rows int) Scores { return Scores{unit: 1 / float64(rows)} }

// An Aim is the failure level that a calibration holds to the risk: the expected one, or a bound with a confidence.
type Aim struct {
	Confidence float64 // 0 for the expected level
	Block      float64 // the rows that count as one
}

// tailBlocks is how many times longer a block is than the runs in which failures come. A block is cautious, as an
// interval needs. An expected level must not be, and only half of a run's length biases it.
const tailBlocks = 4

// failureLevel is that of a level at which a share of the weight scores higher, and the next row scores just as high.
func (a Aim) failureLevel(above, unit float64) float64 {
	if a.Confidence == 0 {
		unit *= 1 + (a.Block-1)/tailBlocks
		return (above + unit) / (1 + unit)
	}
	unit *= a.Block
	return mathext.InvRegIncBeta(above/unit+1, max(1-above, unit/2)/unit, a.Confidence)
}

// Growth is the factor by which the rows must grow for the highest score to meet a risk. It is at most 1 if they suffice.
func (s Scores) Growth(a Aim, risk float64) float64 {
	if a.Confidence == 0 {
		return s.unit * (1 + (a.Block-1)/tailBlocks) * (1/risk - 1)
	}
	return s.unit * a.Block * math.Log1p(-a.Confidence) / math.Log1p(-risk)
}

// Level returns the least that meets the risk. Beyond the highest score it goes on as an exponential tail would.
func (s Scores) Level(a Aim, risk float64) float64 {
	failing := func(rank int) float64 { return a.failureLevel(s.above[rank], s.unit) }
	next := sort.Search(len(s.values), func(rank int) bool { return failing(rank) > risk*(1+weighted.Rounding) })
	if next == 0 {
		return s.values[0] + s.tailScale()*math.Log(failing(0)/risk)
	}
	safe := s.values[next-1]
	if a.Confidence > 0 || next == len(s.values) || math.IsInf(safe-s.values[next], 0) || math.IsInf(safe, 0) {
		return safe
	}
	return safe + (s.values[next]-safe)*(risk-failing(next-1))/(failing(next)-failing(next-1))
}

// tailScale is the mean excess of the highest scores.
func (s Scores) tailScale() float64 {
	count := int(math.Sqrt(float64(len(s.values))))
	for count > 0 && (count >= len(s.values) || math.IsInf(s.values[count], -1)) {
		count--
	}
	scale := 0.0
	for _, value := range s.values[:count] {
		scale += (value - s.values[count]) / float64(count)
	}
	return scale
}

// FailureLevel is the expected failure level at a level, with the number of equal rows that it rests on.
func (s Scores) FailureLevel(level, block float64) (rate, rows float64) {
	failing := func(rank int) float64 { return Aim{Block: block}.failureLevel(s.above[rank], s.unit) }
	rows = 1 / s.unit
	next := sort.Search(len(s.values), func(rank int) bool { return s.values[rank] <= level })
	switch {
	case math.IsInf(s.values[0], -1): // no row comes near to failing
		return 0, rows
	case next == len(s.values):
		return 1, rows
	case next == 0 && s.tailScale() > 0:
		return failing(0) * math.Exp((s.values[0]-level)/s.tailScale()), rows
	case next == 0 || math.IsInf(s.values[next-1]-s.values[next], 0):
		return failing(next), rows
	}
	between := (level - s.values[next]) / (s.values[next-1] - s.values[next])
	return failing(next) + between*(failing(next-1)-failing(next)), rows
}
