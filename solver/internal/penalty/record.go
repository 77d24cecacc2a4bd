package penalty

import (
	"context"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/incumbent"
)

// A record keeps the points that looked feasible on the way, as counting each would double the work.
type record struct {
	latest, best []float64
	bestScore    float64

	// Of the epoch in hand.
	feasible    []float64 // its last such point
	steps       int
	score       float64   // summed, to be minimised
	multipliers []float64 // λ·max(q, 0), summed
}

func (r *record) add(x []float64, score float64, quantiles []order.Entry, penalties []float64) {
	if r.steps++; r.multipliers == nil {
		r.multipliers = make([]float64, len(quantiles))
	}
	for c, q := range quantiles {
		r.multipliers[c] += penalties[c] * max(q.Value, 0)
	}
	if r.score += score; !slices.ContainsFunc(quantiles, func(q order.Entry) bool { return q.Value > 0 }) {
		r.feasible = x
	}
}

// endEpoch scores the epoch's feasible point by the epoch's mean, as one minibatch says little.
func (r *record) endEpoch() {
	if score := r.score / float64(r.steps); r.feasible != nil {
		if r.latest = r.feasible; r.best == nil || score <= r.bestScore {
			r.best, r.bestScore = r.feasible, score
		}
	}
	r.feasible, r.steps, r.score, r.multipliers = nil, 0, 0, nil
}

// prices come from the last epoch's mean of λ·max(q, 0), which tends to the multiplier.
func (d *descent) prices() ([]float64, error) {
	_, z, err := d.valuesOn(d.probe, new(eval.Buffers))
	if err != nil {
		return nil, err
	}
	prices := make([]float64, len(z))
	for c := range z {
		w := d.window(c, z[c])
		prices[c] = 0 - d.e.Problem.Sign*d.record.multipliers[c]/float64(d.record.steps)*w.Slope(w.Noise)
	}
	if vec.FirstNonFinite(prices) >= 0 {
		return nil, nil
	}
	return prices, nil
}

// countBest counts the last point and those that looked feasible, even after an interrupt.
func (d *descent) countBest() error {
	account := d.e.Account
	defer func(ctx context.Context, limit float64) { account.Context, account.MaxEpochs = ctx, limit }(account.Context, account.MaxEpochs)
	account.Context, account.MaxEpochs = context.WithoutCancel(account.Context), 0
	d.record.endEpoch()
	var counted []*incumbent.Point
	for _, x := range [][]float64{d.best.Current, d.record.latest, d.record.best} {
		if x != nil && !slices.ContainsFunc(counted, func(p *incumbent.Point) bool { return slices.Equal(p.X, x) }) {
			point, err := d.best.Consider(x)
			if counted = append(counted, point); err != nil {
				return err
			}
		}
	}
	d.best.Current = nil
	if last, safe := counted[0], d.best.Best; safe.Feasible() && d.e.Problem.Sign*(last.Objective-safe.Objective) < 0 {
		return d.restore(last.X)
	}
	return nil
}

// restore takes Newton's steps on the quantiles from a last point that is just
// outside a limit, so that a far worse point from early on does not win.
func (d *descent) restore(x []float64) error {
	const tries, firstMargin = 3, 0.1 // the latter in sampling errors; it triples with each try
	d.sample, d.x = d.e.All, x
	for try, safe := 0, d.best.Best; try < tries && d.best.Best == safe; try++ {
		z, err := d.allValues()
		next := slices.Clone(d.x)
		for c := 0; err == nil && c < len(z); c++ {
			if w, slope := d.window(c, z[c]), make([]float64, len(x)); w.Exact > 0 && !math.IsInf(w.Exact, 0) {
				err = d.e.Gradient(slope, d.x, d.sample.Pick(w.Positions()), w.Weights, c, d.maxima[c])
				step := (w.Exact + firstMargin*math.Pow(3, float64(try))*w.Noise) / math.Pow(d.length(slope), 2)
				for j := range next {
					next[j] -= step * d.metric[j] * slope[j]
				}
			}
		}
		if d.set.apply(next, d.metric); err != nil || vec.FirstNonFinite(next) >= 0 {
			return err
		} else if _, err := d.best.Consider(next); err != nil {
			return err
		}
		d.x = next
	}
	return nil
}
