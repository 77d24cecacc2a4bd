package study

import (
	"encoding/json"
	"fmt"

	"github.com/zeebo/xxh3"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/rows"
)

// identity names work that may be resumed. It is as in format 1, unless that drew other scenarios.
func identity(spec solver.Spec, data *rows.Set, values ...any) string {
	drawnAnew := data == nil || data.Sampled != nil && data.Sampled.Flaw(spec) == ""
	if spec.Redrawn != "" && drawnAnew {
		values = append(values, "redrawn")
	}
	return hashOf(values...)
}

func hashOf(values ...any) string {
	text, _ := json.Marshal(values)
	return fmt.Sprintf("%016x", xxh3.Hash(text))
}

// contentHash changes with any value that the model reads.
func contentHash(spec solver.Spec, data *rows.Set) (string, error) {
	switch {
	case data == nil:
		return "", nil
	case data.Sampled != nil && data.Sampled.Mixture != nil:
		return hashOf(data.Sampled.Origin, data.Sampled.Plan, data.Sampled.Mixture), nil
	case data.Sampled != nil:
		return hashOf(data.Sampled.Origin, data.Sampled.Plan), nil
	}
	var sums []uint64
	err := data.View(spec.Columns, func(blocks []solver.Block) error {
		for c := range spec.Columns {
			hash := xxh3.New()
			for _, b := range blocks {
				hash.Write(vec.Bytes(b.Columns[c]))
			}
			sums = append(sums, hash.Sum64())
		}
		return nil
	})
	return hashOf(sums), err
}
