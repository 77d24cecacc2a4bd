package solver

import (
	"time"

	"github.com/chancery-opt/chancery/internal/order"
)

// batchEpoch is one step on all scenarios in use.
func (d *descent) batchEpoch() error {
	objective, z, err := d.valuesOn(d.sample, d.values)
	if err != nil {
		return err
	}
	began, n := time.Now(), d.sample.len()
	step := Step{Scenarios: n, Objective: objective.value}
	var quantiles []order.Entry
	for c, rank := range d.ranks {
		quantiles = append(quantiles, d.selector.Window(z[c], rank, rank)[0])
		step.Quantiles, step.Rates = append(step.Quantiles, quantiles[c].Value), append(step.Rates, float64(countAbove(z[c], 0))/float64(n))
	}
	d.timeQuantile(began)
	if d.TraceExact {
		step.Exact = step.Quantiles
	}
	if err := d.move(objective, quantiles); err != nil {
		return err
	}
	d.record(step)
	return nil
}
