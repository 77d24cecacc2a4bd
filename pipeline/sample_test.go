package pipeline_test

import (
	"context"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"unsafe"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

var columns = weather{}.Spec().Columns

func options(t testing.TB) pipeline.Options {
	return pipeline.Options{Cache: pipeline.Cache{Dir: t.TempDir()}}
}

func sample(t testing.TB, name string, plan pipeline.Plan) string {
	path := filepath.Join(t.TempDir(), name)
	testkit.Must(pipeline.Sample(t.Context(), weather{}, plan, path, pipeline.Options{}))
	return path
}

func open(t testing.TB, path string, options pipeline.Options) *pipeline.Dataset {
	t.Helper()
	d, err := pipeline.Open(t.Context(), path, columns, options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { d.Close() })
	return d
}

func rain(d *pipeline.Dataset) []float64 { return testkit.Must(d.Column("rain")) }

func TestAScenarioDependsOnlyOnItsSeedStreamAndNumber(t *testing.T) {
	plan := pipeline.Plan{Rows: 300_001, Seed: 5}
	want, hashes := rain(testkit.Must(pipeline.Draw(t.Context(), weather{}, plan, pipeline.Options{}))), map[string]bool{}
	for threads, name := range []string{"a.arrow", "b.arrow", "c.parquet", "d.parquet"} {
		path := filepath.Join(t.TempDir(), name)
		hashes[testkit.Must(pipeline.Sample(t.Context(), weather{}, plan, path, pipeline.Options{Threads: threads})).Hash] = true
		if !slices.Equal(rain(open(t, path, options(t))), want) || len(hashes) > 1 || !testkit.Must(pipeline.Inspect(t.Context(), path, pipeline.Options{})).Verified {
			t.Fatal(name, hashes)
		}
	}
	if got := rain(open(t, sample(t, "few.arrow", pipeline.Plan{Rows: 7, First: 1001, Seed: 5}), options(t))); !slices.Equal(got, want[3003:][:21]) {
		t.Fatal(got)
	}
	slices.Sort(want)
	for _, other := range []pipeline.Plan{{Rows: 1000, Seed: 5, Stream: pipeline.Validation}, {Rows: 1000, Seed: 6}} {
		for _, v := range rain(testkit.Must(pipeline.Draw(t.Context(), weather{}, other, pipeline.Options{}))) {
			if _, shared := slices.BinarySearch(want, v); shared {
				t.Fatal(other, "shares", v)
			}
		}
	}
}

// addresses notes where each block that it is given lies.
type addresses struct {
	weather
	seen sync.Map
}

func (a *addresses) Constraints([]float64, solver.Block, [][]float64) {}
func (a *addresses) Objective(x []float64, b solver.Block, f []float64) {
	a.seen.Store(uintptr(unsafe.Pointer(&b.Columns[1][0])), b.Len)
	for i, wind := range b.Columns[0] {
		f[i] = (x[0] - wind) * (x[0] - wind)
	}
}

func TestTheSolverReadsBlocksInTheMappedFile(t *testing.T) {
	maps, path, model := "/proc/self/maps", sample(t, "a.arrow", pipeline.Plan{Rows: 100_000}), new(addresses)
	if _, err := os.Stat(maps); err != nil {
		t.Skip("this system does not list mappings")
	}
	data := open(t, path, options(t))
	testkit.Must(solver.Solve(t.Context(), model, data, solver.Settings{Method: solver.Batch, Descent: solver.Descent{Levels: 1, Epochs: 1}}))
	var from, to uintptr
	for line := range strings.Lines(string(testkit.Must(os.ReadFile(maps)))) {
		if strings.Contains(line, path) {
			_, _ = fmt.Sscanf(line, "%x-%x", &from, &to)
		}
	}
	inPlace := 0
	model.seen.Range(func(address, rows any) bool {
		if at := address.(uintptr); at >= from && at < to {
			inPlace += rows.(int)
		}
		return true
	})
	if inPlace < 99_000 { // a few blocks straddle batches, or share their address with another pass
		t.Fatalf("%d of 100,000 rows were read in place", inPlace)
	}
}

func TestADatasetCanBeReadWhileItIsStored(t *testing.T) {
	plan, folder := pipeline.Plan{Rows: 5000, Seed: 3}, t.TempDir()
	want, path := open(t, sample(t, "a.arrow", plan), options(t)), filepath.Join(folder, "b.arrow")
	got := testkit.Must(pipeline.SampleAndOpen(t.Context(), weather{}, plan, path, options(t)))
	if name := columns[0].Name; got.Path != path || !slices.Equal(testkit.Must(got.Column(name)), testkit.Must(want.Column(name))) {
		t.Error(got)
	}
	if err := got.Close(); err != nil || len(testkit.Must(os.ReadDir(folder))) != 1 || testkit.Must(pipeline.ReadManifest(path)).Hash != want.Manifest.Hash {
		t.Error("the file was not stored", err)
	}

	// The path is taken while the scenarios are drawn.
	path = filepath.Join(folder, "c.arrow")
	got = testkit.Must(pipeline.SampleAndOpen(t.Context(), weather{}, plan, path, pipeline.Options{Progress: func(int, int) { _ = os.Mkdir(path, 0o777) }}))
	testkit.Refused(t, got.Close(), "cannot write", "c.arrow")
	if entries := testkit.Must(os.ReadDir(folder)); len(entries) != 2 {
		t.Error(entries)
	}
}

func TestRegenerateChecksTheHash(t *testing.T) {
	manifest, again := testkit.Must(pipeline.ReadManifest(sample(t, "a.parquet", pipeline.Plan{Rows: 99, Seed: 2}))), filepath.Join(t.TempDir(), "b.arrow")
	if testkit.Must(pipeline.Regenerate(t.Context(), weather{}, manifest, again, pipeline.Options{})).Hash != manifest.Hash {
		t.Fatal("the hash differs")
	}
	manifest.Seed++
	_, err := pipeline.Regenerate(t.Context(), weather{}, manifest, again, pipeline.Options{})
	if testkit.Refused(t, err, "hash", "not written"); testkit.Must(pipeline.ReadManifest(again)).Seed != 2 {
		t.Fatal("the earlier file was harmed")
	}
}

func TestInspectNoticesOneChangedBit(t *testing.T) {
	path := sample(t, "a.arrow", pipeline.Plan{Rows: 1000})
	content := testkit.Must(os.ReadFile(path))
	content[len(content)/2] ^= 1
	summary := testkit.Must(pipeline.Inspect(t.Context(), testkit.File(t, "b.arrow", string(content)), pipeline.Options{}))
	if summary.Verified || summary.Rows != 1000 || math.Abs(summary.Columns[0].SD-2) > 0.2 {
		t.Fatal(summary)
	}
}

func TestShardsMakeTheSameDataset(t *testing.T) {
	plan := pipeline.Plan{Rows: 1003, Seed: 1}
	for _, name := range []string{"shards", "shards.parquet"} {
		folder := filepath.Join(t.TempDir(), name)
		write := func(plan pipeline.Plan, i, n int) error {
			_, err := pipeline.SampleShard(t.Context(), weather{}, plan, pipeline.Shard{Index: i, Count: n}, folder, pipeline.Options{})
			return err
		}
		_, _ = write(plan, 2, 3), write(plan, 0, 3)
		_, err := pipeline.Open(t.Context(), folder, columns, options(t))
		testkit.Refused(t, err, "lacks shard 1/3")
		testkit.Refused(t, write(pipeline.Plan{Rows: 1003}, 0, 3), "another dataset")
		testkit.Refused(t, write(plan, 1, 4), "shards of 3")
		if err := write(plan, 1, 3); err != nil || !slices.Equal(rain(open(t, folder, options(t))), rain(open(t, sample(t, "a.arrow", plan), options(t)))) {
			t.Fatal(name, err)
		}
	}
}

func TestAFailedSampleLeavesTheEarlierFileAndNothingElse(t *testing.T) {
	for _, name := range []string{"a.arrow", "a.parquet"} {
		path := sample(t, name, pipeline.Plan{Rows: 10})
		ctx, cancel := context.WithCancel(t.Context())
		_, err := pipeline.Sample(ctx, weather{}, pipeline.Plan{Rows: 5e6}, path, pipeline.Options{Progress: func(int, int) { cancel() }})
		testkit.Refused(t, err, "canceled")
		_, err = pipeline.Sample(t.Context(), weather{}, pipeline.Plan{Rows: 1e15}, path, pipeline.Options{})
		testkit.Refused(t, err, "needs 32 PB", "free")
		_, err = pipeline.Sample(t.Context(), weather{}, pipeline.Plan{Rows: 1}, filepath.Join(path, name), pipeline.Options{})
		testkit.Refused(t, err, "cannot write", "not a directory")
		if cancel(); open(t, path, options(t)).Len() != 10 || len(testkit.Must(os.ReadDir(filepath.Dir(path)))) != 1 {
			t.Fatal("something was left or lost")
		}
	}
}

func TestAFileThatChangesUnderADatasetIsAnError(t *testing.T) {
	path := sample(t, "a.arrow", pipeline.Plan{Rows: 100_000})
	data := open(t, path, options(t))
	_, err := solver.Solve(t.Context(), new(addresses), data, solver.Settings{Progress: func(solver.Step) { _ = os.Truncate(path, 100) }})
	testkit.Refused(t, err, path, "cut or replaced")

	path = sample(t, "b.arrow", pipeline.Plan{Rows: 10})
	data = open(t, path, options(t))
	testkit.Must(pipeline.Sample(t.Context(), weather{}, pipeline.Plan{Rows: 10, Seed: 1}, path, pipeline.Options{}))
	_, err = data.Column("wind")
	testkit.Refused(t, err, "cut or replaced")
	data.Close()
	_, err = data.Column("wind")
	testkit.Refused(t, err, "has been closed")
}

// A length of two billion anywhere in a file must not be believed.
func TestADamagedFileIsAnErrorOrFailsItsHash(t *testing.T) {
	for _, name := range []string{"a.arrow", "a.parquet"} {
		path := sample(t, name, pipeline.Plan{Rows: 5})
		content, want := testkit.Must(os.ReadFile(path)), testkit.Must(pipeline.Inspect(t.Context(), path, pipeline.Options{}))
		for at := range content {
			damaged := slices.Clone(content)
			damaged[at] = 0x7f
			_ = os.WriteFile(path, damaged, 0o666)
			if got, err := pipeline.Inspect(t.Context(), path, pipeline.Options{}); err == nil && got.Verified && got.Columns[1].Mean != want.Columns[1].Mean {
				t.Fatal(name, at)
			}
		}
	}
}

func TestACutFileIsAnError(t *testing.T) {
	for _, name := range []string{"a.arrow", "a.parquet"} {
		content := testkit.Must(os.ReadFile(sample(t, name, pipeline.Plan{Rows: 100})))
		for size := 0; size < len(content); size += 37 {
			_, err := pipeline.Open(t.Context(), testkit.File(t, name, string(content[:size])), columns, options(t))
			if testkit.Refused(t, err, name); !strings.Contains(err.Error(), "cut") && size > 0 {
				t.Fatal(size, err)
			}
		}
	}
}
