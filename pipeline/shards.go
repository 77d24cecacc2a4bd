package pipeline

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/chancery-opt/chancery/solver"
)

// A Shard is part Index, counted from 0, of Count.
type Shard struct {
	Index int `json:"index"`
	Count int `json:"count"`
}

// ParseShard reads "i/N".
func ParseShard(text string) (Shard, error) {
	left, right, _ := strings.Cut(text, "/")
	index, errIndex := strconv.Atoi(left)
	count, errCount := strconv.Atoi(right)
	if errIndex != nil || errCount != nil || index < 0 || index >= count || count > 1e6 {
		return Shard{}, fmt.Errorf("the shard is %q: it must be i/N, with i from 0 to N-1 and N at most 1,000,000", text)
	}
	return Shard{index, count}, nil
}

// Span is the shard's share of n things.
func (s Shard) Span(n int) (from, to int) {
	edge := func(i int) int { return n/s.Count*i + min(i, n%s.Count) }
	return edge(s.Index), edge(s.Index + 1)
}

// Name is that of the shard's file, without an extension.
func (s Shard) Name() string { return fmt.Sprintf("shard-%06d-of-%06d", s.Index, s.Count) }

// ShardPath is the shard's file in a folder: Parquet if the folder's name ends
// in .parquet, and otherwise Arrow.
func ShardPath(folder string, shard Shard) string {
	if strings.EqualFold(filepath.Ext(filepath.Clean(folder)), ".parquet") {
		return filepath.Join(folder, shard.Name()+".parquet")
	}
	return filepath.Join(folder, shard.Name()+".arrow")
}

func shardPlan(plan Plan, shard Shard) Plan {
	from, to := shard.Span(plan.Rows)
	if plan.Sampling = plan.Sampling.stored(); plan.Sampling == Latin {
		plan.Total = cmp.Or(plan.Total, plan.Rows)
	}
	plan.First, plan.Rows = plan.First+from, to-from
	return plan
}

// HasShard reports whether the folder holds that shard of the plan. A shard of
// anything else in its place is an error, as the folder would mix two datasets.
func HasShard(spec solver.Spec, plan Plan, shard Shard, folder string) (bool, error) {
	path := ShardPath(folder, shard)
	m, err := ReadManifest(path)
	if err != nil {
		if count := ShardCount(folder); count != 0 && count != shard.Count {
			return false, fmt.Errorf("%s holds shards of %d, not of %d: choose another folder, or remove that one", folder, count, shard.Count)
		}
		return false, nil
	}
	if m.Plan != shardPlan(plan, shard) || m.Difference(OriginOf(spec)) != "" {
		return false, fmt.Errorf("%s belongs to another dataset: choose another folder, or remove that one", path)
	} else if flaw := m.Flaw(spec); flaw != "" {
		return false, fmt.Errorf("%s: %s, in another folder", path, flaw)
	}
	return true, nil
}

// SampleShard writes one shard of the plan into a folder, unless it is there
// already. Together the shards hold just what Sample would write.
func SampleShard(ctx context.Context, sampler Sampler, plan Plan, shard Shard, folder string, options Options) (*Manifest, error) {
	if shard.Index < 0 || shard.Index >= shard.Count || shard.Count > plan.Rows {
		return nil, fmt.Errorf("there is no shard %d/%d of %d scenarios", shard.Index, shard.Count, plan.Rows)
	}
	path := ShardPath(folder, shard)
	if done, err := HasShard(sampler.Spec(), plan, shard, folder); err != nil {
		return nil, err
	} else if done {
		return ReadManifest(path)
	}
	return write(ctx, sampler, &Manifest{Plan: shardPlan(plan, shard), Shard: &shard}, path, options)
}

func readShardManifests(folder string) (*Manifest, error) {
	files, err := Files(folder)
	if err != nil {
		return nil, err
	}
	manifests := make([]*Manifest, len(files))
	for i, file := range files {
		if manifests[i], err = ReadManifest(file); err != nil {
			return nil, err
		}
	}
	whole, err := joinManifests(files, manifests)
	if whole == nil && err == nil {
		err = fmt.Errorf("the files in %s are not the shards of one dataset", folder)
	}
	return whole, err
}

// ShardCount is the N of the shards in a folder, or 0 if it has none.
func ShardCount(folder string) int {
	entries, _ := os.ReadDir(folder)
	for _, entry := range entries {
		var s Shard
		if _, err := fmt.Sscanf(entry.Name(), "shard-%d-of-%d.", &s.Index, &s.Count); err == nil {
			return s.Count
		}
	}
	return 0
}

// joinManifests checks that shards are all there and of one dataset. A folder
// of other files has no manifest. The result's hash is that of the shards' hashes.
func joinManifests(files []string, manifests []*Manifest) (*Manifest, error) {
	isShard := func(m *Manifest) bool { return m != nil && m.Shard != nil }
	at := slices.IndexFunc(manifests, isShard)
	if at < 0 {
		return nil, nil
	}
	whole, count, hashes := *manifests[at], manifests[at].Shard.Count, ""
	whole.Rows, whole.Shard = 0, nil
	missing := func(index int) error {
		return fmt.Errorf("%s lacks shard %d/%d: sample it, or run the same job again", filepath.Dir(files[0]), index, count)
	}
	for i, m := range manifests {
		same := isShard(m) && m.Shard.Count == count && m.Seed == whole.Seed && m.Stream == whole.Stream && m.Sampling == whole.Sampling && m.Total == whole.Total &&
			reflect.DeepEqual(m.Mixture, whole.Mixture) && m.Difference(whole.Origin) == ""
		if same && m.Shard.Index > i {
			return nil, missing(i)
		} else if !same || m.Shard.Index != i || m.First != whole.First+whole.Rows {
			return nil, fmt.Errorf("%s does not belong with the other shards in its folder", files[i])
		}
		whole.Version = min(whole.Version, m.Version)
		whole.Rows, hashes = whole.Rows+m.Rows, hashes+m.Hash
	}
	if len(manifests) < count {
		return nil, missing(len(manifests))
	}
	if whole.Total == whole.Rows {
		whole.Total = 0
	}
	whole.Hash = hashText(hashes)
	return &whole, nil
}
