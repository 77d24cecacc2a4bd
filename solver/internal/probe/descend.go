package probe

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/incumbent"
)

// fewDecisions can be searched without slopes: one at a time, and in trades of one against another.
const fewDecisions = 4

// descend follows the objective's descent while that gains. If the answer is in doubt, or a probe does gain, it also tries trades.
func (r *prober) descend(doubtful bool) error {
	const mostRounds = 60
	for range mostRounds {
		from := r.own.Best
		slopes, sizes, err := r.slopesAt(from.X)
		if err != nil {
			return err
		}
		for _, direction := range r.descents(from.X, slopes, sizes) {
			if err := r.searchLine(r.own.Best, direction, slopes); err != nil {
				return err
			}
		}
		if doubtful && !r.gains(r.own.Best, from, 10*leastGain) {
			if err := r.trade(r.own.Best, slopes, sizes); err != nil {
				return err
			}
		}
		if !r.gains(r.own.Best, from, leastGain/4) {
			break
		}
		doubtful = true
	}
	return nil
}

// slopesAt returns the mean gradient of what is minimised, and the size of each variable. Both are 0 for one that cannot move a little.
func (r *prober) slopesAt(x []float64) (slopes, sizes []float64, err error) {
	mean := eval.WithGradient(x)
	if r.p.Fixed {
		err = r.e.FixedObjective(x, &mean)
	} else {
		err = r.e.Evaluate(r.sample(), eval.Query{X: x, Mean: &mean})
	}
	slopes, sizes = mean.Gradient, make([]float64, len(x))
	for j := range x {
		_, whole := slices.BinarySearch(r.p.Whole, j)
		if whole || r.p.Lower[j] == r.p.Upper[j] || slopes[j]-slopes[j] != 0 {
			slopes[j] = 0
			continue
		}
		slopes[j] *= r.p.Sign
		sizes[j] = math.Abs(x[j])
		if slopes[j] != 0 { // a variable at 0 has the size at which it would matter
			sizes[j] = max(sizes[j], 0.1*math.Abs(mean.Value/slopes[j]))
		}
		if sizes[j] == 0 {
			sizes[j] = r.e.Typical[j]
		}
		sizes[j] = min(sizes[j], r.p.Upper[j]-r.p.Lower[j])
	}
	return slopes, sizes, err
}

// descents are the steepest, in the variables' own sizes, and of few variables that of each alone.
func (r *prober) descents(x, slopes, sizes []float64) (directions [][]float64) {
	steepest := make([]float64, len(x))
	for j, slope := range slopes {
		barred := slope > 0 && x[j] <= r.p.Lower[j] || slope < 0 && x[j] >= r.p.Upper[j]
		if slope == 0 || barred {
			continue
		}
		steepest[j] = -slope * sizes[j] * sizes[j]
		alone := make([]float64, len(x))
		alone[j] = steepest[j]
		if len(directions) <= fewDecisions {
			directions = append(directions, alone)
		}
	}
	switch {
	case len(directions) <= 1:
		return directions
	case len(directions) > fewDecisions:
		return [][]float64{steepest}
	}
	return append([][]float64{steepest}, directions...)
}

// stepFor is the step along a direction by which the slopes promise to gain a share of the objective.
func stepFor(share float64, from *incumbent.Point, direction, slopes []float64) float64 {
	size := math.Abs(from.Objective)
	if size == 0 {
		size = 1
	}
	return share * size / math.Abs(vec.Dot(direction, slopes))
}

// searchLine tries a short step and a long one, since the counts may dip on the way. From one that gains it goes on to the limit.
func (r *prober) searchLine(from *incumbent.Point, direction, slopes []float64) error {
	for _, share := range []float64{leastGain, 30 * leastGain} {
		step := stepFor(share, from, direction, slopes)
		point, err := r.try(along(from.X, direction, step))
		if err != nil {
			return err
		}
		if r.gains(point, from, 0) {
			return r.extend(point, direction, step)
		}
	}
	return nil
}

// extend lengthens the step while it gains, and then halves it down to the limit.
func (r *prober) extend(from *incumbent.Point, direction []float64, step float64) error {
	const (
		mostSteps = 80
		finest    = 1.0 / 64 // of the first step
		growth    = 3
	)
	shortest, growing := finest*step, true
	for steps := 0; steps < mostSteps && step > shortest; steps++ {
		point, err := r.try(along(from.X, direction, step))
		if err != nil {
			return err
		}
		gained := r.gains(point, from, 0)
		if gained {
			from = point
		}
		growing = growing && gained
		if growing {
			step *= growth
		} else {
			step /= 2
		}
	}
	return nil
}

// trade moves across the descent, ever less far, to points that are a little better if they hold. It ends at the first that does.
func (r *prober) trade(from *incumbent.Point, slopes, sizes []float64) error {
	directions := r.descents(from.X, slopes, sizes)
	trades := tradesOf(slopes, sizes)
	if directions == nil || trades == nil {
		return nil
	}
	descent := directions[0]
	step := stepFor(leastGain/2, from, descent, slopes)
	for reach := 0.6; reach > 2*leastGain; reach /= 2 {
		for _, trade := range trades {
			point, err := r.try(along(along(from.X, trade, reach), descent, step))
			if err != nil {
				return err
			}
			if r.gains(point, from, 0) {
				return r.extend(point, descent, step)
			}
		}
	}
	return nil
}

// tradesOf lists moves of few variables that leave the objective as it is. Each moves no variable by more than its size.
func tradesOf(slopes, sizes []float64) (trades [][]float64) {
	var free []int
	steepest := make([]float64, len(sizes))
	for j, size := range sizes {
		if size > 0 {
			free = append(free, j)
			steepest[j] = slopes[j] * size * size
		}
	}
	if len(free) < 2 || len(free) > fewDecisions {
		return nil
	}
	add := func(move []float64) {
		longest := 0.0
		for _, j := range free {
			longest = max(longest, math.Abs(move[j])/sizes[j])
		}
		if longest > 1e-9 { // less is the rounding of a move along the descent
			trades = append(trades, along(make([]float64, len(move)), move, 1/longest), along(make([]float64, len(move)), move, -1/longest))
		}
	}
	for k, j := range free {
		move := make([]float64, len(sizes))
		move[j] = sizes[j]
		add(along(move, steepest, -vec.Dot(move, slopes)/vec.Dot(steepest, slopes)))
		for _, i := range free[:k] {
			pair := make([]float64, len(sizes))
			pair[i], pair[j] = slopes[j], -slopes[i]
			add(pair)
			for _, third := range free { // two that a min or max ties must move together
				if third != i && third != j && slopes[third] != 0 {
					together := make([]float64, len(sizes))
					together[i], together[j] = sizes[i], sizes[j]
					together[third] = -vec.Dot(together, slopes) / slopes[third]
					add(together)
				}
			}
		}
	}
	if len(free) == 2 {
		return trades[:min(len(trades), 2)]
	}
	return trades
}
