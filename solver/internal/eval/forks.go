package eval

import (
	"cmp"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/internal/parallel"
)

// Parallel does tasks side by side, each with an evaluator of its own, and adds up their accounts.
func (e *Evaluator) Parallel(tasks int, do func(task int, own *Evaluator) error) error {
	forks, spent, began := e.fork(tasks, max(len(e.workers)/tasks, 1)), e.Account.Evaluations, time.Now()
	errs := make([]error, tasks) // each task runs to its own end, so that the threads cannot change the epochs
	err := parallel.For(e.Account.Context, tasks, len(e.workers), func(_, i int) error {
		errs[i] = do(i, forks[i])
		return nil
	})
	e.join(forks, spent, began)
	return cmp.Or(append(errs, err)...)
}

// Begin is Parallel on all threads but the caller's, which goes on meanwhile. The caller must wait once, and then does what is left.
func (e *Evaluator) Begin(tasks int, do func(task int, own *Evaluator) error) (wait func() error) {
	var (
		next    atomic.Int32
		helpers sync.WaitGroup
	)
	forks, spent, errs := e.fork(tasks, 1), e.Account.Evaluations, make([]error, tasks)
	work := func() {
		for i := int(next.Add(1)) - 1; i < tasks; i = int(next.Add(1)) - 1 {
			errs[i] = parallel.Guard(func() error { return do(i, forks[i]) })
		}
	}
	for range min(tasks, len(e.workers)-1) {
		e.lent.Add(1)
		helpers.Go(func() {
			defer e.lent.Add(-1)
			work()
		})
	}
	return func() error {
		began := time.Now()
		work()
		helpers.Wait()
		e.join(forks, spent, began)
		return cmp.Or(errs...)
	}
}

func (e *Evaluator) spareThreads() int { return len(e.workers) - int(e.lent.Load()) }

func (e *Evaluator) fork(count, threads int) []*Evaluator {
	forks := make([]*Evaluator, count)
	for i := range forks {
		fork, all, account := *e, *e.All, *e.Account
		account.Timing, account.History = Timing{}, nil
		fork.All, fork.Account, fork.Values, fork.Selector = &all, &account, new(Buffers), order.Selector{}
		fork.workers, fork.lent, fork.Random = make([]*Worker, threads), new(atomic.Int32), rand.New(rand.NewPCG(e.Random.Uint64(), 0))
		forks[i] = &fork
	}
	return forks
}

// join adds what the forks have spent since they were made. Their time counts for no more than the caller has waited.
func (e *Evaluator) join(forks []*Evaluator, spent int, waitingSince time.Time) {
	var sum Timing
	a := e.Account
	for _, fork := range forks {
		own := fork.Account.Timing
		a.Evaluations += fork.Account.Evaluations - spent
		sum = Timing{Objective: sum.Objective + own.Objective, Constraints: sum.Constraints + own.Constraints, Quantile: sum.Quantile + own.Quantile}
	}
	share := min(1/float64(min(len(forks), len(e.workers))), time.Since(waitingSince).Seconds()/(sum.Objective+sum.Constraints+sum.Quantile))
	a.Timing.Objective += share * sum.Objective
	a.Timing.Constraints += share * sum.Constraints
	a.Timing.Quantile += share * sum.Quantile
}
