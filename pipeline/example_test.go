package pipeline_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// weather draws a number and a vector.
type weather struct{}

func (weather) Spec() solver.Spec {
	return solver.Spec{Name: "weather", Decisions: []solver.Decision{{Name: "x"}}, Columns: []solver.Column{{Name: "wind"}, {Name: "rain", Size: 3}}}
}

func (weather) Sample(d *pipeline.Draws, b solver.Block) {
	d.Normal(b.Columns[0], 10, 2)
	d.Uniform(b.Columns[1], 0, 5)
}

func Example() {
	dir, _ := os.MkdirTemp("", "example")
	defer os.RemoveAll(dir)
	ctx, path := context.Background(), filepath.Join(dir, "weather.arrow")
	if _, err := pipeline.Sample(ctx, weather{}, pipeline.Plan{Rows: 1000, Seed: 1}, path, pipeline.Options{}); err != nil {
		panic(err)
	}
	data, err := pipeline.Open(ctx, path, nil, pipeline.Options{})
	if err != nil {
		panic(err)
	}
	defer data.Close()
	fmt.Println(data.Len(), "scenarios of", data.Manifest.Model, "with seed", data.Manifest.Seed)
	// Output: 1000 scenarios of weather with seed 1
}
