package solver

import (
	"time"

	"github.com/chancery-opt/chancery/internal/order"
)

// batchEpoch is one step on all scenarios. It returns the objective before the step.
func (d *descent) batchEpoch() (float64, error) {
	objective, z, err := d.valuesOn(d.all, &d.values)
	if err != nil {
		return 0, err
	}
	began, n := time.Now(), d.all.len()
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
		return 0, err
	}
	d.record(step)
	return objective.value, nil
}
