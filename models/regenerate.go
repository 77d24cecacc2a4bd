package models

import (
	"context"
	"fmt"
	"os"

	"github.com/chancery-opt/chancery/pipeline"
)

// Regenerate draws a dataset again from its manifest alone, and checks its hash.
// A folder of shards gives a folder of shards.
func Regenerate(ctx context.Context, from, to string, options pipeline.Options) (*pipeline.Manifest, error) {
	files, err := pipeline.Files(from)
	if err != nil {
		return nil, err
	}
	for _, file := range files {
		manifest, err := pipeline.ReadManifest(file)
		if err != nil {
			return nil, err
		}
		model, err := FromOrigin(manifest.Origin)
		if err != nil {
			return nil, err
		}
		if info, err := os.Stat(from); err == nil && !info.IsDir() {
			return pipeline.Regenerate(ctx, model, manifest, to, options)
		} else if manifest.Shard == nil {
			return nil, fmt.Errorf("%s is not a shard: regenerate such files one by one", file)
		}
		if _, err := pipeline.Regenerate(ctx, model, manifest, pipeline.ShardPath(to, *manifest.Shard), options); err != nil {
			return nil, err
		}
	}
	return pipeline.ReadManifest(to)
}
