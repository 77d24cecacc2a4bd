package pipeline

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/chancery-opt/chancery/internal/mixture"
	"github.com/chancery-opt/chancery/internal/portable"
	"github.com/chancery-opt/chancery/internal/quasi"
	"github.com/chancery-opt/chancery/solver"
)

// A Mixture is a weighted sum of normal laws for a scenario's standard draws. A uniform draw is the distribution function of a normal one.
type Mixture = mixture.Mixture

// WeightColumn holds the weights of scenarios that were drawn from a Mixture.
const WeightColumn = "importance weight"

// Weighted reports whether the rows, or those that they were prepared from, were drawn from a Mixture. It is false for nil.
func (m *Manifest) Weighted() bool {
	return m != nil && (m.Mixture != nil || m.Recipe != nil && slices.ContainsFunc(m.Recipe.Sources, func(s Source) bool { return s.Manifest.Weighted() }))
}

func (m *Manifest) withWeights(columns []solver.Column) []solver.Column {
	if !m.Weighted() || columns == nil || slices.ContainsFunc(columns, func(c solver.Column) bool { return c.Name == WeightColumn }) {
		return columns
	}
	return append(slices.Clip(columns), solver.Column{Name: WeightColumn})
}

// Weights implements solver.Weighted.
func (d *Dataset) Weights() string {
	if d != nil && d.Manifest.Weighted() {
		return WeightColumn
	}
	return ""
}

// A Shifter gives a sampler standard draws of the caller's choice.
type Shifter struct {
	sampler    Sampler
	spec       solver.Spec
	dimensions map[drawKey]int
}

// ErrUnshiftable means that a sampler's scenarios do not follow the draws that it is given.
var ErrUnshiftable = errors.New("its sampler cannot be shifted")

// NewShifter returns ErrUnshiftable for a sampler with random numbers of its own, or that only seeds those from its Draws.
func NewShifter(sampler Sampler) (*Shifter, error) {
	const (
		rows  = 64
		apart = 720_720 // a multiple of every short cycle that the scenarios' numbers may set
		nudge = 1e-3
		near  = 0.2 // of the distance between independent values
	)
	s := &Shifter{sampler: sampler, spec: sampler.Spec()}
	if err := checkSampler(s.spec); err != nil {
		return nil, err
	} else if s.dimensions = dimensionsOf(sampler, s.spec.Columns); len(s.dimensions) == 0 {
		return nil, fmt.Errorf("%w, as it takes no random numbers from its Draws", ErrUnshiftable)
	}
	z, d := mixture.NewPoints(len(s.dimensions), rows), new(Draws)
	blocks := [2]solver.Block{solver.NewBlock(s.spec.Columns, rows), solver.NewBlock(s.spec.Columns, rows)}
	d.Reset(Plan{}, 0, rows)
	for _, values := range z {
		d.Normals(values)
	}
	for i, b := range blocks {
		s.At(z, i*apart, b, d)
		for _, values := range z {
			for row := range values {
				values[row] += nudge
			}
		}
	}
	for c, column := range s.spec.Columns {
		var moved, spread []float64
		for i, v := range blocks[0].Columns[c] {
			other := blocks[0].Columns[c][(i+column.Width())%len(blocks[0].Columns[c])]
			moved, spread = append(moved, math.Abs(blocks[1].Columns[c][i]-v)), append(spread, math.Abs(other-v))
		}
		slices.Sort(moved)
		if slices.Sort(spread); column.Use != solver.Nowhere && moved[len(moved)/2] > near*spread[len(spread)/2] {
			return nil, fmt.Errorf("%w, as its column %q does not follow its Draws", ErrUnshiftable, column.Name)
		}
	}
	return s, nil
}

// Dimensions is the number of standard draws in a scenario.
func (s *Shifter) Dimensions() int { return len(s.dimensions) }

// At fills b with the scenarios, numbered from first on, whose draw j is z[j]. d is scratch.
func (s *Shifter) At(z [][]float64, first int, b solver.Block, d *Draws) {
	d.Reset(Plan{Stream: Calibration}, first, b.Len)
	s.sample(z, d, b)
}

func (s *Shifter) sample(z [][]float64, d *Draws, b solver.Block) {
	start := d.First()
	d.design = func(key drawKey, first int, values []float64) {
		if j, known := s.dimensions[key]; known && first-start < b.Len {
			if n := copy(values, z[j][first-start:b.Len]); key.kind == uniformDraw {
				portable.UniformsOfNormals(values[:n])
			}
		}
	}
	s.sampler.Sample(d, b)
}

// Sampler draws from the mixture, and adds the column WeightColumn. Its plan must ask for Importance.
// The training stream's draws are spread as by Sobol; those of the others are independent.
func (s *Shifter) Sampler(m Mixture) (Sampler, error) {
	if m.Dimensions != len(s.dimensions) {
		return nil, fmt.Errorf("the mixture is for %d draws, and a scenario makes %d: the model has changed", m.Dimensions, len(s.dimensions))
	}
	return &shifted{Shifter: s, mixture: m}, m.Check()
}

type shifted struct {
	*Shifter
	mixture Mixture
	points  sync.Pool
}

func (s *shifted) Spec() solver.Spec {
	spec := s.spec
	spec.Columns = append(slices.Clip(spec.Columns), solver.Column{Name: WeightColumn})
	return spec
}

// negligible is a weight that no risk of interest can feel. Such a row may lie where the laws or the model are not defined.
const negligible = 1e-18

func (s *shifted) Sample(d *Draws, b solver.Block) {
	held, _ := s.points.Get().(*mixture.Points)
	if held == nil || len((*held)[0]) != b.Len {
		held = new(mixture.NewPoints(1+len(s.dimensions), b.Len))
	}
	defer s.points.Put(held)
	choices, z, own := (*held)[0], (*held)[1:], d.Part(0, b.Len)
	own.Substream("importance")
	own.Uniform(choices, 0, 1)
	for j, values := range *held {
		if Stream(d.counter.Stream) == Training && j < quasi.Dimensions {
			if quasi.Sobol(values, j, d.counter.Row, quasi.Key(d.counter.Seed, uint64(j))); j > 0 {
				normalsOfUniforms(values)
			}
		} else if j > 0 {
			own.Normal(values, 0, 1)
		}
	}
	last := len(b.Columns) - 1
	s.mixture.Move(z, choices)
	s.mixture.Weigh(b.Columns[last], z, nil)
	for i, weight := range b.Columns[last] {
		for j := 0; weight < negligible && j < len(z); j++ {
			z[j][i], b.Columns[last][i] = 0, 0
		}
	}
	s.sample(z, d, solver.Block{Len: b.Len, Columns: b.Columns[:last]})
}

// mixtureOf checks that a plan and a sampler agree on importance sampling.
func mixtureOf(sampler Sampler, plan Plan) (*Mixture, error) {
	if s, ok := sampler.(*shifted); ok != (plan.Sampling == Importance) {
		return nil, errors.New("importance sampling takes the sampler of a Shifter, which study.Sampler makes, and a plan that asks for it")
	} else if ok {
		return &s.mixture, nil
	}
	return nil, nil
}
