// Package separator is the design of a free-fall electrostatic separator: choose
// the lowest voltage, and the places of two electrodes, that send nine particles
// in ten to the bin of their own charge.
package separator

import (
	"fmt"
	"math"
	"sync"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// Config holds the model's constants.
type Config struct {
	Drag float64 `set:"drag"` // kg/m; air slows a particle by Drag·|v|²/(2m)
	Step float64 `set:"dt"`   // of forward Euler, in seconds
}

// Default has our constants; the paper gives neither.
func Default() Config { return Config{Drag: 2.5e-6, Step: 0.002} }

// A Model is a solver.Model with gradients, a sampler and pictures.
type Model struct {
	config  Config
	scratch sync.Pool
}

// The columns.
const (
	columnSide = iota
	columnMass
	columnCharge
	columnX
	columnY
)

const (
	middleBin   = 0.025 // its half-width, in metres
	longestFall = 20    // seconds; a particle still flying then is not finite
)

// New checks the constants.
func New(config Config) (*Model, error) {
	if !(config.Drag >= 0 && config.Drag <= 1) {
		return nil, fmt.Errorf("separator: drag is %v: it must be from 0 to 1", config.Drag)
	}
	if !(config.Step >= 1e-6 && config.Step <= 0.1) {
		return nil, fmt.Errorf("separator: dt is %v: it must be from 1e-6 to 0.1", config.Step)
	}
	m := &Model{config: config}
	m.scratch.New = func() any { return (*state)(vec.Aligned(len(state{}))) }
	return m, nil
}

// Spec implements solver.Model.
func (m *Model) Spec() solver.Spec {
	return solver.Spec{
		Name:      "separator",
		Constants: map[string]string{"drag": fmt.Sprint(m.config.Drag), "dt": fmt.Sprint(m.config.Step)},
		Decisions: []solver.Decision{
			{Name: "U", Min: []float64{1e3}, Max: []float64{1e5}, Unit: "V"},
			{Name: "dl", Min: []float64{-0.3}, Max: []float64{-0.05}, Unit: "m"},
			{Name: "dr", Min: []float64{0.05}, Max: []float64{0.3}, Unit: "m"},
		},
		Columns:   []solver.Column{{Name: "side"}, {Name: "m"}, {Name: "Q"}, {Name: "sx"}, {Name: "sy"}},
		Objective: solver.Objective{Fixed: true, Label: "voltage (V)"},
		Chance:    []solver.Chance{{Name: "sorted", Risk: 0.1}},
	}
}

// Sample implements pipeline.Sampler. Even scenarios are positive particles.
func (m *Model) Sample(d *pipeline.Draws, b solver.Block) {
	side, mass, charge := b.Columns[columnSide], b.Columns[columnMass], b.Columns[columnCharge]
	d.Normal(mass, 0, 1)
	d.Normal(charge, 0, 1)
	d.Uniform(b.Columns[columnX], -0.05, 0.05)
	d.Uniform(b.Columns[columnY], 0, 0.05)
	kinds := [2]struct{ side, mass, massSD, charge, chargeSD float64 }{{1, 6e-6, 2e-6, 5.5e-11, 2.2e-11}, {-1, 8e-6, 1.5e-6, -5e-11, 2e-11}}
	for i := range b.Len {
		kind := &kinds[(d.First()+i)&1]
		side[i] = kind.side
		mass[i] = max(kind.mass+float64(kind.massSD*mass[i]), 1e-7)
		charge[i] = kind.charge + float64(kind.chargeSD*charge[i])
	}
}

// Objective implements solver.Model.
func (m *Model) Objective(x []float64, _ solver.Block, f []float64) {
	for i := range f {
		f[i] = x[0]
	}
}

// ObjectiveGradient implements solver.Gradients.
func (m *Model) ObjectiveGradient(x []float64, b solver.Block, w, f, grad []float64) {
	m.Objective(x, b, f)
	for _, weight := range w {
		grad[0] += weight
	}
}

// load starts a group, and returns its size. A particle that has no mass, or
// starts outside the separator, has no landing point.
func (m *Model) load(s *state, x []float64, b solver.Block, from int) int {
	count, field := min(group, b.Len-from), x[0]/(x[2]-x[1])
	clear(s[:])
	for i := range count {
		mass, sx, sy := b.Columns[columnMass][from+i], b.Columns[columnX][from+i], b.Columns[columnY][from+i]
		if !(mass > 0 && sx >= x[1] && sx <= x[2] && sy < 1) {
			s.row(rowX)[i] = math.NaN()
			continue
		}
		inverse := 1 / mass
		s.row(rowPull)[i], s.row(rowDrag)[i] = b.Columns[columnCharge][from+i]*field*inverse, m.config.Drag/2*inverse
		s.row(rowStep)[i], s.row(rowX)[i], s.row(rowY)[i] = m.config.Step, sx, sy
	}
	return count
}

func (m *Model) stepLimit() int { return int(longestFall / m.config.Step) }

// Constraints implements solver.Model.
func (m *Model) Constraints(x []float64, b solver.Block, g [][]float64) {
	s := m.scratch.Get().(*state)
	defer m.scratch.Put(s)
	for from := 0; from < b.Len; from += group {
		count := m.load(s, x, b, from)
		fall(s[:], x[1], x[2], m.stepLimit())
		for i := range count {
			if g[0][from+i] = middleBin - float64(b.Columns[columnSide][from+i]*s.row(rowX)[i]); s.row(rowStep)[i] > 0 {
				g[0][from+i] = math.NaN()
			}
		}
	}
}

// ConstraintGradient implements solver.Gradients, by tangents that pass through
// the length of each shortened step.
func (m *Model) ConstraintGradient(x []float64, b solver.Block, w [][]float64, grad []float64) {
	s := m.scratch.Get().(*state)
	defer m.scratch.Put(s)
	gap := x[2] - x[1]
	for from := 0; from < b.Len; from += group {
		count := m.load(s, x, b, from)
		fallTangents(s[:], x[1], x[2], m.stepLimit())
		for i, weight := range w[0][from:][:count] {
			if weight == 0 {
				continue
			}
			weight *= -b.Columns[columnSide][from+i]
			perVolt := s.row(rowX + 4*byPull)[i] * b.Columns[columnCharge][from+i] / (b.Columns[columnMass][from+i] * gap)
			grad[0] += weight * perVolt
			grad[1] += weight * (s.row(rowX + 4*byLeft)[i] + perVolt*x[0]/gap)
			grad[2] += weight * (s.row(rowX + 4*byRight)[i] - perVolt*x[0]/gap)
		}
	}
}
