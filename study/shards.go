package study

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"

	"github.com/zeebo/xxh3"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// A ShardedValidation is Validate in parts that any machines can count, if they
// share a folder. The merged result is exactly that of Validate.
type ShardedValidation struct {
	validator *validator
	identity  string
}

type validationShard struct {
	Version  int    `json:"format_version"`
	Identity string `json:"identity"`
	Tally    *tally `json:"tally"`
}

// NewShardedValidation takes what Validate takes.
func NewShardedValidation(ctx context.Context, model solver.Model, solution *Solution, options Options) (*ShardedValidation, error) {
	v, err := newValidator(ctx, model, solution, options)
	if err != nil {
		return nil, err
	}
	data, err := contentHash(v.spec, v.data)
	return &ShardedValidation{v, identity(v.spec, v.data, pipeline.OriginOf(v.spec), v.gauge.x, v.plan, data)}, err
}

// identity names work that may be resumed. It is as in format 1, unless that drew other scenarios.
func identity(spec solver.Spec, data solver.Source, values ...any) string {
	if m := manifestOf(data); spec.Redrawn != "" && (data == nil || m != nil && m.Flaw(spec) == "") {
		values = append(values, "redrawn")
	}
	return hashOf(values...)
}

func hashOf(values ...any) string {
	text, _ := json.Marshal(values)
	return fmt.Sprintf("%016x", xxh3.Hash(text))
}

// contentHash changes with any value that the model reads.
func contentHash(spec solver.Spec, data solver.Source) (string, error) {
	if m := manifestOf(data); m != nil {
		if m.Mixture != nil {
			return hashOf(m.Origin, m.Plan, m.Mixture), nil
		}
		return hashOf(m.Origin, m.Plan), nil
	} else if data == nil {
		return "", nil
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

// Name suits a folder: it differs for every validation.
func (s *ShardedValidation) Name() string { return "validation-" + s.identity[:8] }

func (s *ShardedValidation) read(dir string, shard pipeline.Shard) (*tally, error) {
	var stored validationShard
	path := filepath.Join(dir, shard.Name()+".json")
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err := readJSON(path, &stored); err != nil {
		return nil, err
	}
	from, to := shard.Span(s.validator.cells())
	t, rows := stored.Tally, min(to*cellRows, s.validator.len())-min(from*cellRows, s.validator.len())
	if stored.Identity != s.identity {
		return nil, fmt.Errorf("%s belongs to another validation: choose another folder", path)
	}
	damaged := t == nil || t.Sum == nil || t.Squares == nil || t.Rows != rows || len(t.Chance) != len(s.validator.spec.Chance)
	for c := 0; !damaged && c < len(t.Chance); c++ {
		damaged = len(t.Chance[c].Parts) != len(s.validator.spec.Chance[c].Parts)
	}
	if damaged || s.validator.gauge.ranked() && rows > 0 && len(t.Bins) == 0 {
		return nil, fmt.Errorf("%s is damaged: remove it, and run again", path)
	}
	return t, nil
}

// HasShard reports whether the folder holds the shard's counts.
func (s *ShardedValidation) HasShard(dir string, shard pipeline.Shard) (bool, error) {
	t, err := s.read(dir, shard)
	return t != nil, err
}

// RunShard counts one shard into the folder, unless it is there already.
func (s *ShardedValidation) RunShard(ctx context.Context, dir string, shard pipeline.Shard) error {
	if err := checkShard(shard); err != nil {
		return err
	}
	if done, err := s.HasShard(dir, shard); done || err != nil {
		return err
	}
	from, to := shard.Span(s.validator.cells())
	t, err := s.validator.tallies(ctx, []gauge{s.validator.gauge}, from, to)
	if err != nil {
		return err
	}
	return saveJSON(filepath.Join(dir, shard.Name()+".json"), validationShard{formatVersion, s.identity, t[0]})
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
		return s.validator.whole(ctx)
	}
	all := newTally(s.validator.spec)
	for i := range shards {
		shard := pipeline.Shard{Index: i, Count: shards}
		if err := s.RunShard(ctx, dir, shard); err != nil {
			return nil, err
		}
		t, err := s.read(dir, shard)
		if t == nil {
			return nil, errors.Join(fmt.Errorf("shard %d/%d has gone from %s", i, shards, dir), err)
		}
		all.merge(t)
	}
	return s.validator.conclude(ctx, all)
}
