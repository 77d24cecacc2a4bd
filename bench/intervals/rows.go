package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/models/formula"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

// risk is that of every problem, unless a claim has its own.
const risk = 0.1

// A kind of rows has values z that are standard normal, once any weights are applied.
type kind struct {
	name     string
	fresh    bool    // drawn by the study itself
	rare     bool    // and so at a risk of 1e-5
	memory   float64 // the autocorrelation
	weighted bool    // the highest fifth is drawn a fifth as often, and weighs five times as much
	copies   int     // of each row
	steps    []pipeline.Step
}

var kinds = []kind{
	{name: "Fresh", fresh: true},
	{name: "Rare", fresh: true, rare: true},
	{name: "Independent"},
	{name: "Weighted", weighted: true},
	{name: "Correlated 0.5", memory: 0.5},
	{name: "Correlated 0.9", memory: 0.9},
	{name: "Copied", copies: 2},
	{name: "Windows", steps: []pipeline.Step{{Window: 4, Stride: 1}}},
	{name: "Bootstrap", steps: []pipeline.Step{{Bootstrap: 1000}}},
}

// A problem covers z with x, at a risk.
type problem struct {
	*formula.Model
	risk float64
}

func (k kind) problem(objective string, risk float64) problem {
	text := "steps = 'z := v'\nrandom.v = 'normal(0, 1)'"
	if k.name == "Windows" {
		text = "steps = 'z := sum(v)/2'\nrandom.v = { size = 4, column = 'v' }"
	}
	if k.weighted {
		text += "\nweights = 'w'"
	}
	if k.rare {
		risk = 1e-5
	}
	text += fmt.Sprintf("\nminimize = %q\ndecisions.x = { min = -10, max = 10 }\n[[chance]]\nrisk = %v\nhold = ['x >= z']", objective, risk)
	return problem{testkit.Must(formula.Parse("cover", text, formula.Options{})), risk}
}

func (k kind) values(seed uint64) (values, weights []float64) {
	const highest, rarer = 0.8416, 5
	random := rand.New(rand.NewPCG(seed, 11))
	z := random.NormFloat64()
	for len(values) < *rows {
		z = k.memory*z + math.Sqrt(1-k.memory*k.memory)*random.NormFloat64()
		weight := 1.0
		if k.weighted && z > highest {
			weight = rarer
		}
		if random.Float64()*weight < 1 {
			values = append(values, slices.Repeat([]float64{z}, max(k.copies, 1))...)
			weights = append(weights, slices.Repeat([]float64{weight}, max(k.copies, 1))...)
		}
	}
	return values, weights
}

// draw returns the options that give a study one sample, and what to call once that is done with.
func (k kind) draw(p problem, seed uint64) (_ study.Options, done func()) {
	options := study.Options{Seed: seed, Progress: func(string, int, int) {}}
	if k.fresh {
		options.Scenarios, options.Fresh = 2000, 2000
		if k.rare {
			options.Fresh = 8000
		}
		return options, func() {}
	}
	values, weights := k.values(seed)
	if k.steps == nil {
		columns := []solver.Column{{Name: "v"}, {Name: weighted.Column}}
		options.Data = solver.Table{Columns: columns, Blocks: []solver.Block{{Len: len(values), Columns: [][]float64{values, weights}}}}
		return options, func() {}
	}
	table := testkit.Must(pipeline.NewTable(pipeline.Series{Name: "v", Numbers: values}))
	data := testkit.Must(testkit.Must(table.Apply(ctx, k.steps...)).Dataset(p.Spec().Columns))
	options.Data = data
	return options, func() { data.Close() }
}
