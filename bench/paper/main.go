// Paper solves fishing as Adam and Branda do, with their merge and their
// parameters. It has our model code and our reader, so only the algorithm differs.
package main

import (
	"context"
	"encoding/json"
	"log"
	"math/rand/v2"
	"os"

	"github.com/chancery-opt/chancery/internal/order/merge"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/fishing"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

const minibatch, levels = 100, 10

func main() {
	model, _ := fishing.New(fishing.Default())
	data, err := pipeline.Open(context.Background(), os.Args[1], model.Spec().Columns, pipeline.Options{})
	if err == nil {
		err = data.View(model.Spec().Columns, func(blocks []solver.Block) error {
			return json.NewEncoder(os.Stdout).Encode(map[string]any{"decisions": map[string]any{"u": descend(model, blocks, data.Len())}})
		})
	}
	if err != nil {
		log.Fatal(err)
	}
}

func descend(model *fishing.Model, blocks []solver.Block, n int) []float64 {
	u, gradient := make([]float64, 100), make([]float64, 100)
	values, weights, all := make([]float64, minibatch), make([]float64, minibatch), make([]float64, n)
	vec.Affine(u, u, 0, 0.2)
	var (
		minibatches []solver.Block
		firsts      []int
		holder      []int // the minibatch of each scenario
		delayed     merge.Sorted
	)
	for _, b := range blocks {
		model.Constraints(u, b, [][]float64{all[len(holder):][:b.Len]})
		for from, count := 0, (b.Len+minibatch-1)/minibatch; from < b.Len; count-- {
			size := (b.Len - from + count - 1) / count
			minibatches, firsts, from = append(minibatches, b.Slice(from, from+size)), append(firsts, len(holder)), from+size
			for range size {
				holder = append(holder, len(firsts)-1)
			}
		}
	}
	delayed.Update(0, all)
	step, penalty, random, rank := 0.01, 10.0, rand.New(rand.NewPCG(1, 1)), n-1-solver.Allowed(0.2, n)
	for range levels {
		for _, i := range random.Perm(len(minibatches)) {
			b := minibatches[i]
			clear(gradient)
			vec.Affine(weights, weights, 0, -1/float64(b.Len))
			model.ObjectiveGradient(u, b, weights[:b.Len], values[:b.Len], gradient)
			model.Constraints(u, b, [][]float64{values[:b.Len]})
			delayed.Update(firsts[i], values[:b.Len])
			if q := delayed.Entries[rank]; q.Value > 0 {
				row := q.Index - firsts[holder[q.Index]]
				model.ConstraintGradient(u, minibatches[holder[q.Index]].Slice(row, row+1), [][]float64{{penalty * q.Value}}, gradient)
			}
			vec.Axpy(u, gradient, -step)
			vec.Clamped(u, u, 1, 0, 0, 1)
		}
		step, penalty = step/2, penalty*2
	}
	return u
}
