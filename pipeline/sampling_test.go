package pipeline_test

import (
	"path/filepath"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/models/formula"
	"github.com/chancery-opt/chancery/pipeline"
)

func TestSpreadScenariosFillEveryStratumOnAnyThreadsAndShards(t *testing.T) {
	const rows = 2048
	model := testkit.Must(formula.Parse("laws", "minimize = 'x*(u + g + sum(n))'\n[decisions]\nx = {}\n[random]\nu = 'uniform(0, 1)'\ng = 'gamma(2.5, 1)'\nn = { size = 3, draw = 'normal(0, 1)' }", formula.Options{}))
	laws := map[string]func(float64) float64{"u": func(u float64) float64 { return u }, "g": distuv.Gamma{Alpha: 2.5, Beta: 1}.CDF, "n": distuv.UnitNormal.CDF}
	for _, sampling := range []pipeline.Sampling{pipeline.Latin, pipeline.Sobol} {
		plan, folder := pipeline.Plan{Rows: rows, Seed: 5, Sampling: sampling}, filepath.Join(t.TempDir(), "shards")
		for i := range 3 {
			testkit.Must(pipeline.SampleShard(t.Context(), model, plan, pipeline.Shard{Index: i, Count: 3}, folder, pipeline.Options{Threads: 3}))
		}
		whole, sharded := testkit.Must(pipeline.Draw(t.Context(), model, plan, pipeline.Options{Threads: 1})), testkit.Must(pipeline.Open(t.Context(), folder, nil, pipeline.Options{}))
		defer sharded.Close()
		for name, cdf := range laws {
			values := testkit.Must(whole.Column(name))
			if !slices.Equal(values, testkit.Must(sharded.Column(name))) || sharded.Manifest.Plan != plan {
				t.Fatal(sampling, name, "differs in shards", sharded.Manifest.Plan)
			}
			width, filled := len(values)/rows, map[[2]int]bool{}
			for i, v := range values {
				filled[[2]int{i % width, int(cdf(v) * rows)}] = true
			}
			if len(filled) != len(values) {
				t.Fatal(sampling, name, len(filled))
			}
		}
	}
}
