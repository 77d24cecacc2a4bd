package smooth

import (
	"cmp"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/problem"
	"github.com/chancery-opt/chancery/solver/internal/quantile"
	"github.com/chancery-opt/chancery/solver/internal/sqp"
)

// A snapshot is the last point that was evaluated on the whole sample. Near it only
// the working set is evaluated again, and a mean is that of the control sample,
// corrected to agree with the snapshot to first order, as in SVRG (Johnson and
// Zhang 2013). A point that has drifted too far for this becomes the next snapshot.
type snapshot struct {
	x          []float64
	set        *quantile.WorkingSet // nil when it would save little
	core       *quantile.WorkingSet // the middle of the set, which is enough for exact values
	predicted  bool                 // the set was chosen by a guess of the values, and there is no x
	correction eval.Average
	controlF   []float64
	recent     recent

	setStore, coreStore []float64
}

const (
	usualReach = 2.2 // of a working set, in half-widths of its window
	extraRows  = 50  // on each side, for a narrow window
	// Twice the usual reach holds the steps from one sample's optimum to the next, even with many decisions.
	reachGrowth, mostReach = 1.5, 4.5
)

func (s *stage) dropSnapshot() {
	s.snapshot = snapshot{setStore: s.snapshot.setStore, coreStore: s.snapshot.coreStore}
}

// nearSnapshot evaluates the point with delayed values, and reports whether that was good enough.
func (s *stage) nearSnapshot(p *sqp.Point) (bool, error) {
	controlled := s.randomMean() && s.control != nil
	if s.snapshot.x == nil || !controlled && (s.snapshot.set == nil || s.randomMean()) {
		return false, nil
	} else if controlled {
		if near, err := s.controlledMean(p.X); !near {
			return false, err
		}
	}
	near, err := s.rankOn(cmp.Or(s.snapshot.set, s.whole), p)
	if !near {
		s.widen(reachGrowth * s.reach)
	}
	return near, err
}

// widen is for a search whose steps outrun the working set. A wider one is cheaper than snapshots, while it is small.
func (s *stage) widen(reach float64) {
	const widestShare, copiedShare = 0.2, 0.8 // of the sample, and of the rows that may be copied, which the monitors also need
	ranks := 0
	for _, w := range s.windows() {
		ranks += 2 * w.UsualHalf(1)
	}
	rows := min(widestShare*float64(s.whole.Rows.Len()), copiedShare*float64(s.e.Room(s.reading())))
	s.reach = max(min(reach, mostReach, rows/float64(ranks)), usualReach)
}

func (s *stage) controlledMean(x []float64) (near bool, err error) {
	const mostScatter = 0.3 // of the changes in f since the snapshot, as a share of f's spread
	r := s.recentAt(x)
	if r.mean != nil {
		s.mean = *r.mean
		return true, nil
	}
	f, offset, correction := make([]float64, s.control.Len()), slices.Clone(x), s.snapshot.correction
	s.mean = eval.WithGradient(x)
	if err := s.e.Evaluate(s.control, eval.Query{X: x, F: f, Mean: &s.mean}); err != nil {
		return false, err
	}
	vec.Axpy(offset, s.snapshot.x, -1)
	s.mean.Value += correction.Value + vec.Dot(offset, correction.Gradient)
	vec.Axpy(s.mean.Gradient, correction.Gradient, 1)
	vec.Axpy(f, s.snapshot.controlF, -1)
	_, scatter := eval.Moments(f)
	if near = scatter <= mostScatter*correction.Deviation+1e-12*math.Abs(s.mean.Value); near {
		r.mean = new(s.mean)
	}
	return near, nil
}

// takeSnapshot evaluates the point on the whole sample.
func (s *stage) takeSnapshot(p *sqp.Point) error {
	s.dropSnapshot()
	if finite, err := s.evaluate(p.X, s.whole, s.randomMean()); !finite {
		p.F = math.NaN()
		return err
	}
	if s.probability && s.goal.Rank < 0 {
		s.goal.Centre(s.goal.Size-eval.Failures(s.whole.Of(s.goal)), s.narrowing)
	}
	if err := s.snapshotAt(p.X, s.whole.Values); err != nil {
		return err
	}
	if !s.rank(p, cmp.Or(s.snapshot.set, s.whole)) { // the quantile is not finite
		s.dropSnapshot()
		p.F, s.mean.Value = math.NaN(), math.NaN()
	}
	return nil
}

// snapshotAt makes x the snapshot, given its values on the whole sample, and s.mean.
func (s *stage) snapshotAt(x []float64, values *eval.Buffers) error {
	const (
		leastSample                = 4000       // a smaller one is evaluated whole
		monitorShare, mostMonitors = 64, 50_000 // one row in so many, and no more than show a crossing well
	)
	s.dropSnapshot()
	if n := s.whole.Rows.Len(); n >= leastSample && len(s.windows()) > 0 {
		s.selectSet(values, s.reach, min(n/monitorShare, mostMonitors))
	}
	if s.randomMean() && s.control != nil {
		s.snapshot.controlF = make([]float64, s.control.Len())
		own := eval.WithGradient(x)
		if err := s.e.Evaluate(s.control, eval.Query{X: x, F: s.snapshot.controlF, Mean: &own}); err != nil {
			return err
		}
		vec.Affine(own.Gradient, own.Gradient, -1, 0)
		vec.Axpy(own.Gradient, s.mean.Gradient, 1)
		s.snapshot.correction = eval.Average{Value: s.mean.Value - own.Value, Deviation: own.Deviation, Gradient: own.Gradient}
	}
	s.snapshot.x = x
	return nil
}

func (s *stage) reading() problem.Reading {
	if s.goal != nil && s.goal.Term == eval.Objective {
		return problem.ForEverything
	}
	return problem.ForConstraints
}

func (s *stage) selectSet(values *eval.Buffers, halfWidths float64, monitors int) {
	s.snapshot.recent = recent{}
	s.snapshot.set = s.whole.Select(s.e, quantile.Choice{
		Windows: s.windows(), Values: values, Monitors: monitors, Reading: s.reading(), Store: &s.snapshot.setStore,
		Reach: func(w *quantile.Window) int { return int(halfWidths*float64(w.UsualHalf(1))) + extraRows },
	})
}

// selectCore keeps a twelfth of each window, and for a limit up to an eighth more on the way to its first failure.
func (s *stage) selectCore() {
	set := s.snapshot.set
	s.snapshot.core = set.Select(s.e, quantile.Choice{
		Windows: s.windows(), Values: set.Values, Reading: s.reading(), Store: &s.snapshot.coreStore,
		Reach: func(w *quantile.Window) int {
			if w == s.goal {
				return w.Half/12 + extraRows
			}
			return w.Half/12 + extraRows + min(max(w.Failing-w.Allowed(), w.Allowed()-w.Failing), w.Half/8)
		},
	})
}
