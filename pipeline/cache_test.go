package pipeline_test

import (
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/pipeline"
)

const tinyCSV = "wind,rain[0],rain[1],rain[2]\n1,2,3,4\n"

func TestTheCacheConvertsOnceAndNoticesAChange(t *testing.T) {
	path, o, conversions := testkit.File(t, "a.csv", tinyCSV), options(t), 0
	o.Progress = func(int, int) { conversions++ }
	open(t, path, o)
	if open(t, path, o); conversions != 1 {
		t.Fatal(conversions, "conversions")
	}
	before := testkit.Must(os.Stat(path)).ModTime()
	_ = os.WriteFile(path, []byte(strings.Replace(tinyCSV, "4", "5", 1)), 0o666)
	_ = os.Chtimes(path, before, before)
	testkit.Near(t, "the changed value", rain(open(t, path, o))[2], 5, 0)
	for _, entry := range testkit.Must(filepath.Glob(filepath.Join(o.Cache.Dir, "*"))) {
		_, _ = os.Remove(entry), os.WriteFile(entry, []byte("ARROW1 and no more"), 0o666)
	}
	testkit.Near(t, "the value after damage to the cache", rain(open(t, path, o))[2], 5, 0)
}

func TestASharedCacheKeepsToItsLimitAndCanBeCleared(t *testing.T) {
	o := options(t)
	o.Cache.Limit = 4000
	var group sync.WaitGroup
	for i := range 24 {
		path := testkit.File(t, "a.csv", tinyCSV+strings.Repeat("1,2,3,4\n", i%8))
		group.Go(func() {
			if d, err := pipeline.Open(t.Context(), path, columns, o); err != nil || len(rain(d)) != 3*(1+i%8) || d.Close() != nil {
				t.Error(err)
			}
		})
	}
	group.Wait()
	kept, mine := open(t, testkit.File(t, "a.csv", tinyCSV+"5,6,7,8\n"), o), filepath.Join(o.Cache.Dir, "mine.txt")
	_ = os.WriteFile(mine, nil, 0o666)
	if _, bytes, _ := o.Cache.Size(); bytes > 4000 || o.Cache.Clear() != nil || len(testkit.Must(os.ReadDir(o.Cache.Dir))) != 1 || rain(kept)[5] != 8 {
		t.Fatal(bytes)
	}
	o.Cache.Dir = mine
	_, err := pipeline.Open(t.Context(), testkit.File(t, "a.csv", tinyCSV), columns, o)
	testkit.Refused(t, err, "cannot write", "CHANCERY_CACHE")
}

func TestAConversionOutlivesItsEviction(t *testing.T) {
	o := options(t)
	done := make(chan struct{})
	var clearing sync.WaitGroup
	clearing.Go(func() {
		for {
			select {
			case <-done:
				return
			default:
				_ = o.Cache.Clear()
			}
		}
	})
	defer clearing.Wait()
	defer close(done)
	path := testkit.File(t, "a.csv", tinyCSV)
	for range 100 {
		testkit.Near(t, "the last value", rain(open(t, path, o))[2], 4, 0)
	}
}

func TestTheCacheKeepsToItsLimitWhenOtherEntriesSeemNewer(t *testing.T) {
	o := options(t)
	open(t, testkit.File(t, "a.csv", tinyCSV), o)
	_, o.Cache.Limit, _ = o.Cache.Size()
	later := time.Now().Add(time.Hour)
	_ = os.Chtimes(testkit.Must(filepath.Glob(filepath.Join(o.Cache.Dir, "*")))[0], later, later)
	open(t, testkit.File(t, "a.csv", strings.Replace(tinyCSV, "4", "5", 1)), o)
	if entries, bytes, _ := o.Cache.Size(); entries != 1 || bytes > o.Cache.Limit {
		t.Fatal(entries, "entries of", bytes, "bytes")
	}
}
