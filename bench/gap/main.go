// Gap counts how often study gap encloses optima that are known exactly.
package main

import (
	"context"
	"flag"
	"fmt"
	"math"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/internal/testkit/exact"
	"github.com/chancery-opt/chancery/models/formula"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/study"
)

func main() {
	const rows, confidence = 2000, 0.9
	runs := flag.Int("runs", 200, "studies of each problem")
	flag.Parse()
	ctx := context.Background()
	results := table.Table{Header: []string{"problem", "scenarios", "enclosed", "missed", "a side lacking", "mean width"}}
	for _, p := range exact.Common() {
		model := testkit.Must(formula.Parse(p.Name, p.Text, formula.Options{}))
		for _, source := range []string{"sampled", "data"} {
			enclosed, missed, width := 0, 0, 0.0
			for seed := range uint64(*runs) {
				options := study.Options{Seed: seed, Scenarios: rows, Fresh: 20_000}
				if source == "data" {
					data := testkit.Must(pipeline.Draw(ctx, model, pipeline.Plan{Rows: rows, Seed: seed}, pipeline.Options{}))
					data.Manifest, options = nil, study.Options{Seed: seed, Data: data}
				}
				t := testkit.Must(testkit.Must(study.New(model, study.Design{Kind: study.Gap, Confidence: confidence}, options)).Run(ctx, ""))
				if t.Lower != nil && *t.Lower > p.Optimum || t.Upper != nil && *t.Upper < p.Optimum {
					missed++
				} else if t.Lower != nil && t.Upper != nil {
					enclosed, width = enclosed+1, width+(*t.Upper-*t.Lower)/math.Abs(p.Optimum)
				}
			}
			results.Add(p.Name, source, enclosed, missed, *runs-enclosed-missed, table.Percent(width/float64(enclosed)))
		}
	}
	fmt.Println(results)
}
