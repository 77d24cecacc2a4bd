// Package importance finds the mixture from which to draw rare failures.
//
// It looks for failures among widely spread draws, and walks from those to where failures are
// likeliest (chains.go). Each cluster of the places reached becomes a component (clusters.go).
// Weighted samples then refine the components and their shares, as in the cross-entropy
// method (Rubinstein and Kroese 2004). A part that has not failed by then is sought on its own (missed.go).
// The same seed gives the same mixture on any number of threads.
package importance

import (
	"context"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/mixture"
	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/portable"
	"github.com/chancery-opt/chancery/internal/vec"
)

// A Problem is some rare chance constraints at fixed decisions.
type Problem struct {
	Dimensions int
	Risks      []float64
	// Chance has the constraint of each part.
	Chance []int
	// Margins returns each part's margin at the points, whose scenarios are numbered from first on. A part fails unless it is at most 0.
	Margins func(thread int, z mixture.Points, first int) [][]float64
	// Random, which may be nil, reports whether a part depends on the scenario. It is asked of those whose margin has never moved.
	Random func(part int) bool
	// Moving keeps the components that do not matter at these decisions, since the next ones may fail there.
	Moving  bool
	Threads int
	Seed    uint64
}

// BlockRows is the most points that Margins is given at once.
const BlockRows = 256

// A Proposal is the components that have been found for each constraint.
type Proposal struct {
	// Rates are rough estimates of how often each constraint fails.
	Rates []float64
	// Unsettled lists the parts whose failures the mixture does not draw, and which are not shown to be negligible.
	Unsettled  []int
	dimensions int
	components []component
}

type component struct {
	mixture.Component
	chance  int
	rate    float64 // of the failures that it draws, or 0 if it has drawn too few to tell
	narrows bool    // see moments.narrow
}

// The shares of a mixture that do not depend on what was found. The plain one bounds
// every weight, and the wide ones see a way of failing that the search has missed.
const (
	plainShare = 0.15
	wideShare  = 0.05
)

var wideSpreads = []float64{1.6, 2.5}

func spread(dimensions int, sd, share float64) mixture.Component {
	return mixture.Component{Share: share, SD: slices.Repeat([]float64{sd}, dimensions)}
}

// Mixture is the law to draw from.
func (p *Proposal) Mixture() mixture.Mixture {
	m, total := mixture.Mixture{Dimensions: p.dimensions}, 0.0
	for _, c := range p.components {
		total += c.Share
	}
	left := 1 - plainShare
	for _, c := range p.components {
		c.Share *= (1 - plainShare - wideShare) / total
		m.Components, left = append(m.Components, c.Component), wideShare
	}
	for _, sd := range wideSpreads {
		m.Components = append(m.Components, spread(p.dimensions, sd, left/float64(len(wideSpreads))))
	}
	m.Components = append(m.Components, mixture.Component{Share: plainShare})
	return m
}

// Index is the reliability index of a rate: the number of deviations beyond which a normal law has as much.
func Index(rate float64) float64 { return -portable.QuickNormalQuantile(rate) }

// Aimed moves each constraint's components to where they would be if it failed as often as its risk allows.
// Each way of failing gets some of that risk, as the best decisions will give it some if they gain by that.
func (p *Proposal) Aimed(risks []float64) *Proposal {
	const (
		leastIndex = 1   // nearer failures show their direction badly
		leastShare = 0.3 // of an even one
	)
	aimed, counts := &Proposal{Rates: risks, dimensions: p.dimensions}, make([]float64, len(risks))
	for _, c := range p.components {
		counts[c.chance]++
	}
	for _, c := range p.components {
		factor := 1.0
		if c.rate > 0 {
			share := max(c.rate/p.Rates[c.chance], leastShare/counts[c.chance])
			factor = max(Index(share*risks[c.chance]), leastIndex) / max(Index(min(c.rate, 0.5)), leastIndex)
		}
		c.Mean, c.SD = slices.Clone(c.Mean), slices.Clone(c.SD)
		for j := range c.Mean {
			c.Mean[j] *= factor
		}
		for j, sd := range c.SD {
			c.SD[j] = math.Sqrt(max(1+portable.Mul(portable.Mul(sd, sd)-1, factor*factor), leastVariance))
		}
		aimed.components = append(aimed.components, c)
	}
	return aimed
}

// A search is one fit of a proposal.
type search struct {
	Problem
	ctx   context.Context
	draws uint64 // that have been used
	// levels are the risks, or the rates of those constraints that fail far more often.
	levels []float64
	seen   []bool // the parts that failed among the explored draws
	drawn  []int  // the most failures of each part in one weighted sample
}

// A sample is points in blocks, with the parts that fail at each.
type sample struct {
	z       []mixture.Points
	failing [][][]int32
}

// normals fills z with the draws of rows from first on.
func (s *search) normals(z mixture.Points, draw uint64, first int) {
	stride := vec.RoundUp(len(z[0]), vec.RandomGroup)
	pair := vec.Aligned(2 * stride)
	for j := range z {
		if j%2 == 0 {
			vec.Normals(pair, stride, vec.Counter{Seed: s.Seed, Stream: searchStream, Row: uint64(first), Draw: draw<<32 + uint64(j)})
		}
		copy(z[j], pair[j%2*stride:][:stride])
	}
}

// searchStream is none of those that scenarios are drawn from.
const searchStream = 0xfe

func fails(margin float64) bool { return !(margin <= 0) }

func (s *search) draw(m mixture.Mixture, rows int) (sample, error) {
	blocks := rows / BlockRows
	out := sample{make([]mixture.Points, blocks), make([][][]int32, blocks)}
	s.draws++
	return out, parallel.For(s.ctx, blocks, s.Threads, func(thread, b int) error {
		z, choices := mixture.NewPoints(s.Dimensions, BlockRows), make([]float64, BlockRows)
		for i := range choices { // in even steps, so that each component gets its share
			choices[i] = (float64(i*blocks+b) + 0.5) / float64(rows)
		}
		s.normals(z, s.draws, b*BlockRows)
		m.Move(z, choices)
		out.z[b], out.failing[b] = z, make([][]int32, BlockRows)
		for part, margins := range s.Margins(thread, z, b*BlockRows) {
			for i, margin := range margins {
				if fails(margin) {
					out.failing[b][i] = append(out.failing[b][i], int32(part))
				}
			}
		}
		return nil
	})
}

// Fit finds a proposal. It starts from an earlier one, which may be nil, and keeps those of its components that still matter.
func Fit(ctx context.Context, problem Problem, earlier *Proposal) (*Proposal, error) {
	s := &search{Problem: problem, ctx: ctx, seen: make([]bool, len(problem.Chance)), drawn: make([]int, len(problem.Chance))}
	p := &Proposal{dimensions: s.Dimensions}
	if earlier != nil {
		p.components = slices.Clone(earlier.components)
	}
	states, err := s.explore(p)
	if err != nil {
		return nil, err
	}
	p.components = s.cluster(states, p.components)
	if err := s.settle(p, refinedRows); err != nil {
		return nil, err
	}
	return s.addMissed(p)
}

// refinedRows are the fewest of a weighted sample.
const refinedRows = 8192

// settle refines a proposal from even shares.
func (s *search) settle(p *Proposal, leastRows int) (err error) {
	const leastRefinements, mostRefinements = 2, 5
	for i := range p.components {
		p.components[i].Share = 1
	}
	for i, settled := 0, false; i < leastRefinements || !settled && i < mostRefinements; i++ {
		if settled, err = s.refine(p, leastRows); err != nil {
			return err
		}
	}
	return nil
}

// refine is a step of the EM algorithm on the failures of a weighted sample.
func (s *search) refine(p *Proposal, leastRows int) (settled bool, _ error) {
	const (
		rowsPerComponent = 768
		// A component with less than negligible of a constraint's risk is dropped. The others get a floor, as decisions will move.
		negligible = 1e-4
		floor      = 0.25
	)
	m, rows := p.Mixture(), max(leastRows, rowsPerComponent*len(p.components))
	drawn, err := s.draw(m, rows)
	if err != nil {
		return false, err
	}
	p.Rates = make([]float64, len(s.Risks))
	fitted, terms, weights := make([]share, len(p.components)), make([][]float64, len(p.components)), make([]float64, BlockRows)
	point, failures := make([]float64, s.Dimensions), make([]int, len(s.Chance))
	for b, z := range drawn.z {
		m.Weigh(weights, z, func(k int, own []float64) {
			if k < len(terms) {
				terms[k] = append(terms[k][:0], own...)
			}
		})
		for i, parts := range drawn.failing[b] {
			for j := 0; parts != nil && j < len(z); j++ {
				point[j] = z[j][i]
			}
			for at, part := range parts {
				failures[part]++
				s.drawn[part] = max(s.drawn[part], failures[part])
				if c := s.Chance[part]; at == 0 || s.Chance[parts[at-1]] != c {
					p.Rates[c] += weights[i] / float64(rows)
					divide(fitted, p.components, terms, i, c, weights[i]/float64(rows), point)
				}
			}
		}
	}
	var kept []component
	settled = true
	for k, c := range p.components {
		if c.Share = fitted[k].exact.total / max(p.Rates[c.chance], s.Risks[c.chance]); c.Share > negligible || fitted[k].exact.total > p.Rates[c.chance]/10 || s.Moving && !repeats(c, kept) {
			if c.rate = 0; fitted[k].exact.effective() >= fewest {
				c.rate = fitted[k].exact.total
			}
			settled = (fitted[k].update(&c.Component) || c.Share < floor/float64(len(p.components))) && settled
			if c.narrows && c.rate > 0 {
				fitted[k].exact.narrow(&c.Component)
			}
			kept = append(kept, c)
		}
	}
	for k := range kept {
		kept[k].Share += floor * float64(len(s.Risks)) / float64(len(kept))
	}
	p.components = kept
	return settled, nil
}

// repeats reports whether a component points where another does.
func repeats(c component, others []component) bool {
	const alike = 0.8 // the cosine between them
	return slices.ContainsFunc(others, func(other component) bool {
		return other.chance == c.chance && c.SD == nil && vec.Dot(c.Mean, other.Mean) >= alike*math.Sqrt(vec.Dot(c.Mean, c.Mean)*vec.Dot(other.Mean, other.Mean))
	})
}

// divide shares a failing point's weight among the components of its constraint, by their densities there.
func divide(fitted []share, components []component, terms [][]float64, row, chance int, weight float64, point []float64) {
	const slight = 1e-3
	total := 0.0
	for k, c := range components {
		if c.chance == chance {
			total += terms[k][row]
		}
	}
	for k, c := range components {
		if c.chance == chance && terms[k][row] > slight*total {
			if fitted[k].exact.add(point, weight*terms[k][row]/total); c.SD != nil {
				fitted[k].tempered.add(point, math.Sqrt(weight)*terms[k][row]/total)
			}
		}
	}
}
