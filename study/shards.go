package study

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"

	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/estimate"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

// A ShardedValidation is Validate in parts that any machines can count, if they
// share a folder. The merged result is exactly that of Validate.
type ShardedValidation struct {
	prepared *prepared
	identity string
}

type validationShard struct {
	Version  int             `json:"format_version"`
	Identity string          `json:"identity"`
	Tally    *estimate.Tally `json:"tally"`
}

// NewShardedValidation takes what Validate takes.
func NewShardedValidation(ctx context.Context, model solver.Model, solution *Solution, options Options) (*ShardedValidation, error) {
	p, err := prepare(ctx, model, solution, options)
	if err != nil {
		return nil, err
	}
	content, err := contentHash(p.Spec, p.Rows)
	x := slices.Concat(p.estimator.X, p.Spec.Previous)
	return &ShardedValidation{p, identity(p.Spec, p.Rows, pipeline.OriginOf(p.Spec), x, p.Plan, content)}, err
}

// Name suits a folder: it differs for every validation.
func (s *ShardedValidation) Name() string { return "validation-" + s.identity[:8] }

func shardPath(dir string, shard pipeline.Shard) string {
	return filepath.Join(dir, shard.Name()+".json")
}

// read returns nil for a shard that is still to be counted.
func (s *ShardedValidation) read(dir string, shard pipeline.Shard) (*estimate.Tally, error) {
	path := shardPath(dir, shard)
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var stored validationShard
	if err := readJSON(path, &stored); err != nil {
		return nil, err
	}
	p := s.prepared
	from, to := shard.Span(p.Cells())
	rows := min(to*scan.CellRows, p.Len()) - min(from*scan.CellRows, p.Len())
	switch {
	case stored.Identity != s.identity:
		return nil, fmt.Errorf("%s belongs to another validation: choose another folder", path)
	case stored.Tally != nil && stored.Tally.Outdated(p.Scan, p.estimator):
		return nil, nil
	case stored.Tally == nil || !stored.Tally.Fits(p.Scan, p.estimator, rows):
		return nil, fmt.Errorf("%s is damaged: remove it, and run again", path)
	}
	return stored.Tally, nil
}

// HasShard reports whether the folder holds the shard's counts.
func (s *ShardedValidation) HasShard(dir string, shard pipeline.Shard) (bool, error) {
	tally, err := s.read(dir, shard)
	return tally != nil, err
}

// RunShard counts one shard into the folder, unless it is there already.
func (s *ShardedValidation) RunShard(ctx context.Context, dir string, shard pipeline.Shard) error {
	_, err := s.tally(ctx, dir, shard)
	return err
}

func (s *ShardedValidation) tally(ctx context.Context, dir string, shard pipeline.Shard) (*estimate.Tally, error) {
	if err := checkShard(shard); err != nil {
		return nil, err
	}
	if tally, err := s.read(dir, shard); tally != nil || err != nil {
		return tally, err
	}
	p := s.prepared
	from, to := shard.Span(p.Cells())
	tallies, err := estimate.Count(ctx, p.Scan, scan.Cells{From: from, To: to, Step: 1}, p.estimator)
	if err != nil {
		return nil, err
	}
	return tallies[0], saveJSON(shardPath(dir, shard), validationShard{formatVersion, s.identity, tallies[0]})
}

func checkShard(shard pipeline.Shard) error {
	if shard.Index < 0 || shard.Index >= shard.Count || shard.Count > math.MaxInt32 {
		return fmt.Errorf("there is no shard %d/%d", shard.Index, shard.Count)
	}
	return nil
}

// Merge joins so many shards, and counts here any that the folder lacks. With 0 shards it is Validate.
func (s *ShardedValidation) Merge(ctx context.Context, dir string, shards int) (*Validation, error) {
	if shards <= 0 {
		return s.prepared.whole(ctx)
	}
	all := estimate.NewTally(s.prepared.Scan)
	for i := range shards {
		tally, err := s.tally(ctx, dir, pipeline.Shard{Index: i, Count: shards})
		if err != nil {
			return nil, err
		}
		all.Merge(tally)
	}
	return s.prepared.finish(ctx, all)
}
