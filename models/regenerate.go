package models

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"

	"github.com/chancery-opt/chancery/pipeline"
)

// Regenerate makes a dataset again from its manifest, and checks its hash. One that was
// prepared needs its source file, unchanged. A folder of shards gives a folder of shards.
func Regenerate(ctx context.Context, from, to string, options pipeline.Options) (*pipeline.Manifest, error) {
	files, err := pipeline.Files(from)
	if err != nil {
		return nil, err
	}
	for _, file := range files {
		manifest, err := pipeline.ReadManifest(file)
		if err != nil {
			return nil, err
		} else if manifest.Recipe != nil && file == from {
			manifest, _, err = pipeline.Repeat(ctx, from, nil, to, options)
			return manifest, err
		} else if info, err := os.Stat(from); err == nil && info.IsDir() && manifest.Shard == nil {
			return nil, fmt.Errorf("%s is not a shard: regenerate such files one by one", file)
		}
		model, err := FromOrigin(manifest.Origin)
		if err != nil {
			return nil, err
		} else if file == from {
			return pipeline.Regenerate(ctx, model, manifest, to, options)
		} else if _, err := pipeline.Regenerate(ctx, model, manifest, pipeline.ShardPath(to, *manifest.Shard), options); err != nil {
			return nil, err
		}
	}
	return pipeline.ReadManifest(to)
}

// Vary is Regenerate with changes, and with what it has to say of the data. A changed dataset is one file.
func Vary(ctx context.Context, from, to string, changes pipeline.Changes, options pipeline.Options) (_ *pipeline.Manifest, warnings []string, _ error) {
	drawn := changes.Rows != 0 || changes.Seed != nil || len(changes.Set) > 0
	m, err := pipeline.ReadManifest(from)
	switch {
	case !drawn && changes.Sources == nil && (err != nil || m.Sampled()):
		m, err = Regenerate(ctx, from, to, options)
		return m, nil, err
	case err != nil:
		return nil, nil, err
	case drawn && !m.Sampled():
		return nil, nil, fmt.Errorf("%s was prepared from observed data, so it has no seed, size or constant to change", from)
	case !drawn || changes.Sources != nil:
		return pipeline.Repeat(ctx, from, changes.Sources, to, options)
	case m.Shard != nil:
		return nil, nil, fmt.Errorf("%s is one shard: give its folder", from)
	}
	origin, plan := m.Origin, m.Plan
	origin.Constants, plan.Rows, plan.Seed = map[string]string{}, cmp.Or(changes.Rows, plan.Rows), *cmp.Or(changes.Seed, &plan.Seed)
	maps.Copy(origin.Constants, m.Constants)
	maps.Copy(origin.Constants, changes.Set)
	if changes.Set["network"] != "" && origin.Model == "gas" {
		origin.Definition = ""
	}
	var sampler pipeline.Sampler
	if sampler, err = FromOrigin(origin); err != nil {
		return nil, nil, err
	} else if m.Mixture != nil && len(changes.Set) > 0 {
		return nil, nil, errors.New("the scenarios were drawn where the best decisions fail, and a constant may move that: sample again")
	} else if m.Mixture != nil {
		shifter, err := pipeline.NewShifter(sampler)
		if err == nil {
			sampler, err = shifter.Sampler(*m.Mixture)
		}
		if err != nil {
			return nil, nil, err
		}
	}
	m, err = pipeline.Vary(ctx, sampler, plan, m, to, options)
	return m, nil, err
}
