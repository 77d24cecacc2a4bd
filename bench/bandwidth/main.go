// Bandwidth compares a pass over a dataset of fishing with n = 1000, for the
// objective alone and with its gradient, with the fastest that all cores can read as much
// memory, and the mapped file itself.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/fishing"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

const steps = 1000

// fastest returns the least seconds of a few rounds of the tasks.
func fastest(tasks int, task func(i int)) float64 {
	best := time.Hour
	for range 7 {
		began := time.Now()
		_ = parallel.For(context.Background(), tasks, parallel.Threads(0), func(_, i int) error { task(i); return nil })
		best = min(best, time.Since(began))
	}
	return best.Seconds()
}

func main() {
	model, _ := fishing.New(fishing.Config{Steps: steps, Target: 1.5})
	data, err := pipeline.Open(context.Background(), os.Args[1], model.Spec().Columns, pipeline.Options{})
	if err != nil {
		log.Fatal(err)
	}
	memory, u := vec.Aligned(data.Len()*(3*steps+3)), make([]float64, steps)
	for i := range memory {
		memory[i] = 1
	}
	vec.Affine(u, u, 0, 0.2)
	bytes, part := 8*float64(len(memory)), len(memory)/128
	reading := fastest(64, func(i int) { vec.Dot(memory[2*i*part:][:part], memory[(2*i+1)*part:][:part]) })
	err = data.View(model.Spec().Columns, func(blocks []solver.Block) error {
		values := fastest(len(blocks), func(i int) { model.Objective(u, blocks[i], make([]float64, blocks[i].Len)) })
		gradients := fastest(len(blocks), func(i int) {
			model.ObjectiveGradient(u, blocks[i], memory[:blocks[i].Len], make([]float64, blocks[i].Len), make([]float64, steps))
		})
		mapped := fastest(len(blocks), func(i int) {
			for _, column := range blocks[i].Columns {
				vec.Dot(column[:len(column)/2], column[len(column)/2:])
			}
		})
		fmt.Printf(`{"memory": %.0f, "mapped": %.0f, "values": %.0f, "gradients": %.0f}`+"\n", bytes/reading, bytes/mapped, bytes/values, bytes/gradients)
		return nil
	})
	if err != nil {
		log.Fatal(err)
	}
}
