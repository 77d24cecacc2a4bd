package parallel

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
)

func TestEveryTaskRunsOnceOnAWorkerOfItsOwn(t *testing.T) {
	for round := range 300 {
		var (
			done [50]int
			busy [5]atomic.Bool
		)
		err := For(t.Context(), len(done), 1+round%5, func(worker, i int) error {
			if done[i]++; busy[worker].Swap(true) {
				return errors.New("two goroutines are one worker")
			}
			defer busy[worker].Store(false)
			return For(t.Context(), 3, 2, func(int, int) error { return nil })
		})
		if err != nil || slices.Min(done[:]) != 1 || slices.Max(done[:]) != 1 {
			t.Fatal(err, done)
		}
	}
}

func TestTheLowestFailureIsReported(t *testing.T) {
	err := For(t.Context(), 100, 4, func(_, i int) error {
		if i >= 17 {
			panic(fmt.Sprint("task ", i))
		}
		return nil
	})
	if err == nil || !strings.HasPrefix(err.Error(), "task 17 (at parallel_test.go") {
		t.Fatal(err)
	}
}

func TestOrderedConsumesInOrderUntilCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var seen []int
	err := Ordered(ctx, 1000, 4, func(int, int) error { return nil }, func(_, i int) error {
		if seen = append(seen, i); i == 500 {
			cancel()
		}
		return nil
	})
	if !errors.Is(err, context.Canceled) || !slices.IsSorted(seen) || seen[len(seen)-1] != len(seen)-1 || len(seen) > 505 {
		t.Fatal(err, seen)
	}
}
