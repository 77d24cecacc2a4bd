// Package fishing is the control of a fish stock under random growth and prices:
// choose the fishing rate at each step to maximise the mean profit, while the
// final stock reaches a target with probability 0.8.
package fishing

import (
	"fmt"
	"math"
	"strconv"
	"sync"

	"github.com/chancery-opt/chancery/internal/streamed"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver"
)

// Config holds the model's constants.
type Config struct {
	Steps  int     `set:"n"`      // in the 10 units of time
	Target float64 `set:"target"` // for the final stock
}

// Default has the paper's constants.
func Default() Config { return Config{Steps: 100, Target: 1.5} }

// A Model is a solver.Model with gradients, a sampler and pictures.
type Model struct {
	config  Config
	dt      float64
	scratch sync.Pool
	streaming
}

// The columns.
const (
	columnR = iota
	columnK
	columnX0
	columnP
	columnD
	columnC
)

const horizon = 10

// New checks the constants.
func New(config Config) (*Model, error) {
	if config.Steps < 1 || config.Steps > 100_000 {
		return nil, fmt.Errorf("fishing: n is %d: it must be from 1 to 100,000", config.Steps)
	}
	if math.IsNaN(config.Target) || math.IsInf(config.Target, 0) {
		return nil, fmt.Errorf("fishing: target is %v: it must be finite", config.Target)
	}
	m := &Model{config: config, dt: horizon / float64(config.Steps)}
	m.scratch.New = func() any { return newScratch(config.Steps) }
	m.streaming = streamed.NewOffer(m, sync.OnceValue(m.stream))
	return m, nil
}

// Spec implements solver.Model.
func (m *Model) Spec() solver.Spec {
	n := m.config.Steps
	spec := solver.Spec{
		Name:      "fishing",
		Constants: map[string]string{"n": strconv.Itoa(n), "target": fmt.Sprint(m.config.Target)},
		Decisions: []solver.Decision{{Name: "u", Size: n, Min: []float64{0}, Max: []float64{1}, Start: []float64{0.2}}},
		Columns:   []solver.Column{{Name: "r"}, {Name: "K"}, {Name: "x0"}},
		Objective: solver.Objective{Maximize: true, Label: "profit"},
		Chance:    []solver.Chance{{Name: "stock", Risk: 0.2}},
	}
	for _, price := range []string{"p", "d", "c"} {
		spec.Columns = append(spec.Columns, solver.Column{Name: price, Size: n, Use: solver.ObjectiveOnly})
	}
	return spec
}

// Objective implements solver.Model.
func (m *Model) Objective(u []float64, b solver.Block, f []float64) {
	m.ObjectiveGradient(u, b, nil, f, nil)
}

// ObjectiveGradient implements solver.Gradients by the adjoint recursion.
func (m *Model) ObjectiveGradient(u []float64, b solver.Block, w, f, grad []float64) {
	s := m.scratch.Get().(*scratch)
	defer m.scratch.Put(s)
	copy(s.rates, u)
	for from := 0; from < b.Len; from += group {
		count := s.load(b, from, w, m.dt)
		if s.profits(b, from, f[from:from+count], u, m.dt, grad != nil); grad != nil {
			s.sweepBack(count, u, m.dt)
		}
	}
	s.flush(grad, m.dt)
}

// Constraints implements solver.Model.
func (m *Model) Constraints(u []float64, b solver.Block, g [][]float64) {
	s := m.scratch.Get().(*scratch)
	defer m.scratch.Put(s)
	for from := 0; from < b.Len; from += group {
		count := s.load(b, from, nil, m.dt)
		grow(s.state, u, m.dt)
		vec.Affine(g[0][from:from+count], s.row(rowStock), -1, m.config.Target)
	}
}

// ConstraintGradient implements solver.Gradients.
func (m *Model) ConstraintGradient(u []float64, b solver.Block, w [][]float64, grad []float64) {
	s := m.scratch.Get().(*scratch)
	defer m.scratch.Put(s)
	for from := 0; from < b.Len; from += group {
		s.load(b, from, w[0], m.dt)
		growPath(s.state, s.path, u, m.dt, s.path)
		vec.Affine(s.row(rowAdjoint), s.row(rowAdjoint), 0, -1)
		stockAdjoint(s.state, s.path[:group*len(u)], u, s.sums, m.dt)
	}
	s.flush(grad, m.dt)
}
