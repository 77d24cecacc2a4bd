package pipeline

import (
	"cmp"
	"fmt"

	"github.com/chancery-opt/chancery/internal/portable"
	"github.com/chancery-opt/chancery/internal/quasi"
	"github.com/chancery-opt/chancery/solver"
)

// A Sampling is a way to draw scenarios. Only plain ones are independent of one another and equally likely.
type Sampling string

// The ways.
const (
	Plain      Sampling = "plain"
	Latin      Sampling = "latin"      // each draw has one scenario in each of its equally likely strata
	Sobol      Sampling = "sobol"      // a scrambled Sobol sequence, for the first 1,024 draws of a scenario
	Importance Sampling = "importance" // weighted scenarios, from the sampler that a Shifter makes
)

// stored leaves Plain out, as format 1 did.
func (s Sampling) stored() Sampling {
	if s == Plain {
		return ""
	}
	return s
}

func (p Plan) checkSampling() error {
	switch p.Sampling {
	case "", Plain, Importance:
	case Latin:
		if p.First+p.Rows > cmp.Or(p.Total, p.Rows) {
			return fmt.Errorf("the rows %d to %d lie outside a Latin hypercube of %d", p.First, p.First+p.Rows-1, cmp.Or(p.Total, p.Rows))
		}
	case Sobol:
		if p.First+p.Rows > quasi.MaxRows {
			return fmt.Errorf("a Sobol sequence has %d rows, and %d are asked for", quasi.MaxRows, p.First+p.Rows)
		}
	default:
		return fmt.Errorf("unknown sampling %q: choose %s, %s, %s or %s", p.Sampling, Plain, Latin, Sobol, Importance)
	}
	return nil
}

// A drawKey names one of a scenario's standard draws.
type drawKey struct {
	counter uint64
	kind    drawKind
}

type drawKind uint64

const (
	uniformDraw drawKind = iota
	firstNormal
	secondNormal
)

// A design may replace the plain values of a draw, for the scenarios from first on.
type design func(key drawKey, first int, values []float64)

// dimensionsOf numbers the draws that a typical scenario makes, in order. The retries of a rejection method are not among them, and stay plain.
func dimensionsOf(sampler Sampler, columns []solver.Column) map[drawKey]int {
	const (
		narrowing = 0.25 // keeps the draws near their centres, where a first try is accepted
		narrowed  = 4096 // draws, after which a method that waits for a far one gets it
	)
	dimensions, d := map[drawKey]int{}, new(Draws)
	d.Reset(Plan{}, 0, 1)
	d.design = func(key drawKey, _ int, values []float64) {
		if _, known := dimensions[key]; !known {
			dimensions[key] = len(dimensions)
		}
		centre := map[bool]float64{true: 0.5}[key.kind == uniformDraw]
		for i := 0; i < len(values) && len(dimensions) < narrowed; i++ {
			values[i] = centre + portable.Mul(narrowing, values[i]-centre)
		}
	}
	sampler.Sample(d, solver.NewBlock(columns, 1))
	return dimensions
}

// designOf returns nil for a plan whose draws are plain.
func designOf(sampler Sampler, columns []solver.Column, plan Plan, d *Draws) design {
	if plan.Sampling != Latin && plan.Sampling != Sobol {
		return nil
	} else if plan.Sampling == Sobol && d.dimensions == nil {
		d.dimensions = dimensionsOf(sampler, columns)
	}
	return func(key drawKey, first int, values []float64) {
		scramble := quasi.Key(plan.Seed, uint64(plan.Stream), key.counter, uint64(key.kind))
		if plan.Sampling == Latin {
			quasi.Latin(values, uint64(first), uint64(cmp.Or(plan.Total, plan.Rows)), scramble)
		} else if j, known := d.dimensions[key]; known && j < quasi.Dimensions {
			quasi.Sobol(values, j, uint64(first), scramble)
		} else {
			return
		}
		if key.kind != uniformDraw {
			normalsOfUniforms(values)
		}
	}
}

func normalsOfUniforms(values []float64) {
	for i, u := range values {
		values[i] = portable.QuickNormalQuantile(u)
	}
}
