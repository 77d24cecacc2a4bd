// Pass times passes of a problem file over a dataset on all cores, with every decision at 0.2. It prints their median seconds.
package main

import (
	"context"
	"encoding/json"
	"log"
	"os"
	"slices"
	"time"

	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/models/formula"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

const rounds = 15

func median(blocks []solver.Block, pass func(b solver.Block, values []float64)) float64 {
	var seconds []float64
	values := make([][]float64, len(blocks)) // which a solve also keeps from pass to pass
	for i, b := range blocks {
		values[i] = make([]float64, b.Len)
	}
	for range rounds {
		began := time.Now()
		_ = parallel.For(context.Background(), len(blocks), parallel.Threads(0), func(_, i int) error {
			pass(blocks[i], values[i])
			return nil
		})
		seconds = append(seconds, time.Since(began).Seconds())
	}
	slices.Sort(seconds)
	return seconds[rounds/2]
}

func main() {
	model, err := formula.Load(os.Args[1], formula.Options{})
	if err != nil {
		log.Fatal(err)
	}
	spec := model.Spec()
	data, err := pipeline.Open(context.Background(), os.Args[2], spec.Columns, pipeline.Options{})
	if err != nil {
		log.Fatal(err)
	}
	x, weights := slices.Repeat([]float64{0.2}, spec.Decisions[0].Size), slices.Repeat([]float64{1}, data.Len())
	err = data.View(spec.Columns, func(blocks []solver.Block) error {
		return json.NewEncoder(os.Stdout).Encode(map[string]float64{
			"constraint": median(blocks, func(b solver.Block, g []float64) { model.Constraints(x, b, [][]float64{g}) }),
			"gradient": median(blocks, func(b solver.Block, f []float64) {
				model.ObjectiveGradient(x, b, weights[:b.Len], f, make([]float64, len(x)))
			}),
		})
	})
	if err != nil {
		log.Fatal(err)
	}
}
