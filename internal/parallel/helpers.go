package parallel

import (
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// Waking a sleeping core takes as long as many a pass over a small sample. So a
// helper lingers after a job, spinning, and so does a caller that waits for one.
const linger = 200 * time.Microsecond

type job struct {
	work    func(worker int)
	mu      sync.Mutex
	joined  int
	closed  bool
	active  atomic.Int32
	helpers sync.WaitGroup
}

type mailbox = atomic.Pointer[job]

var idle struct {
	sync.Mutex
	helpers []*mailbox
}

// share calls work here as worker 0, and on those helpers that arrive before that call ends.
func share(workers int, work func(worker int)) {
	if workers <= 1 {
		work(0)
		return
	}
	j := &job{work: work}
	idle.Lock()
	for range workers - 1 {
		if last := len(idle.helpers) - 1; last >= 0 {
			idle.helpers[last].Store(j)
			idle.helpers = idle.helpers[:last]
		} else {
			go help(j)
		}
	}
	idle.Unlock()
	defer func() {
		j.mu.Lock()
		j.closed = true
		j.mu.Unlock()
		spin(func() bool { return j.active.Load() == 0 })
		j.helpers.Wait()
	}()
	work(0)
}

func spin(done func() bool) {
	for began := time.Now(); !done() && time.Since(began) < linger; {
	}
}

func help(j *job) {
	for box := new(mailbox); j != nil; j = box.Swap(nil) {
		j.join()
		idle.Lock()
		spare := len(idle.helpers) < runtime.GOMAXPROCS(0)-1
		if spare {
			idle.helpers = append(idle.helpers, box)
		}
		idle.Unlock()
		spin(func() bool { return !spare || box.Load() != nil })
		idle.Lock()
		idle.helpers = slices.DeleteFunc(idle.helpers, func(other *mailbox) bool { return other == box })
		idle.Unlock()
	}
}

func (j *job) join() {
	j.mu.Lock()
	if j.closed {
		j.mu.Unlock()
		return
	}
	j.joined++
	worker := j.joined
	j.active.Add(1)
	j.helpers.Add(1)
	j.mu.Unlock()
	defer j.helpers.Done()
	defer j.active.Add(-1)
	j.work(worker)
}
