package importance

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/mixture"
	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/portable"
)

// A state is a point at which a part fails.
type state struct {
	z           []float64
	part, chain int
}

const (
	exploredRows = 8192
	chains       = 2 * BlockRows
	// The first steps let a chain forget the far point that it started from. It then gives a state at intervals.
	burnIn, interval, statesPerChain = 70, 20, 3
	acceptance                       = 0.35
)

// exploredSpreads reach failures from a few deviations away to about ten, and the corners of bounded laws.
var exploredSpreads = []float64{1, 1.5, 2, 2.5, 3.2, 4.5}

// explore returns states that are spread over the ways of failing, and likely within each.
func (s *search) explore(earlier *Proposal) ([]state, error) {
	m := mixture.Mixture{Dimensions: s.Dimensions}
	share := 1 / float64(len(exploredSpreads)+min(len(earlier.components), 1))
	for _, sd := range exploredSpreads {
		m.Components = append(m.Components, spread(s.Dimensions, sd, share))
	}
	for _, c := range earlier.components {
		c.Share = share / float64(len(earlier.components))
		m.Components = append(m.Components, c.Component)
	}
	drawn, err := s.draw(m, exploredRows)
	if err != nil {
		return nil, err
	}
	s.levels = s.plainRates(drawn, int(share*BlockRows))
	seeds := s.chooseSeeds(drawn)
	if len(seeds) == 0 {
		return nil, nil
	}
	reached := make([][]state, chains/BlockRows)
	err = parallel.For(s.ctx, len(reached), s.Threads, func(thread, b int) error {
		own := make([]state, BlockRows)
		for i := range own {
			own[i] = seeds[(i*len(reached)+b)%len(seeds)]
			own[i].chain = b*BlockRows + i
		}
		reached[b] = s.walk(thread, own, b*BlockRows)
		return s.ctx.Err()
	})
	s.draws += burnIn + interval*statesPerChain
	return slices.Concat(reached...), err
}

// plainRates counts the failures in the first rows of each block, which are plain. No rate is below its risk.
func (s *search) plainRates(drawn sample, rows int) []float64 {
	const fewest = 3 // failures that tell a rate
	counts := make([]float64, len(s.Risks))
	for _, block := range drawn.failing {
		for _, parts := range block[:rows] {
			for at, part := range parts {
				if at == 0 || s.Chance[parts[at-1]] != s.Chance[part] {
					counts[s.Chance[part]]++
				}
			}
		}
	}
	rates := slices.Clone(s.Risks)
	for c, count := range counts {
		if count >= fewest {
			rates[c] = max(rates[c], count/float64(rows*len(drawn.failing)))
		}
	}
	return rates
}

// chooseSeeds takes failures from the parts in turn. Half of a part's are those of the narrowest spreads that have
// any, which are the likeliest; the others come from all spreads, which show the ways that are further off.
func (s *search) chooseSeeds(drawn sample) (seeds []state) {
	type place struct{ block, row int }
	byPart := make([][]place, len(s.Chance))
	for row := range BlockRows { // the spread grows with the row
		for block := range drawn.z {
			for _, part := range drawn.failing[block][row] {
				byPart[part] = append(byPart[part], place{block, row})
			}
		}
	}
	var parts []int
	for part, places := range byPart {
		if places != nil {
			parts = append(parts, part)
			s.seen[part] = true
		}
	}
	slices.SortStableFunc(parts, func(a, b int) int { return len(byPart[b]) - len(byPart[a]) })
	parts = parts[:min(len(parts), chains/2)]
	for i := 0; i < chains && parts != nil; i++ {
		part, turn, turns := parts[i%len(parts)], i/len(parts), (chains+len(parts)-1)/len(parts)
		places := byPart[part]
		at := places[turn/2%len(places)]
		if turn%2 == 1 {
			at = places[turn*len(places)/turns]
		}
		seed := state{part: part}
		for _, values := range drawn.z[at.block] {
			seed.z = append(seed.z, values[at.row])
		}
		seeds = append(seeds, seed)
	}
	return seeds
}

// propose sets next to a step of each size from z, which leaves the standard normal law as it is.
func (s *search) propose(next, z mixture.Points, steps []float64, draw uint64, first int) {
	s.normals(next, draw, first)
	kept := make([]float64, len(steps))
	for i, step := range steps {
		kept[i] = math.Sqrt(1 - portable.Mul(step, step))
	}
	for j := range z {
		for i, v := range z[j] {
			next[j][i] = portable.Mul(kept[i], v) + portable.Mul(steps[i], next[j][i])
		}
	}
}

// walk runs a Markov chain from each seed, whose law is the standard normal one given that its part fails.
// The steps are those of the preconditioned Crank-Nicolson method (Cotter and others 2013), which any number of dimensions suits.
func (s *search) walk(thread int, seeds []state, first int) (states []state) {
	const firstStep, adaptation = 0.5, 0.25
	z, next := mixture.NewPoints(s.Dimensions, len(seeds)), mixture.NewPoints(s.Dimensions, len(seeds))
	steps, moved := slices.Repeat([]float64{firstStep}, len(seeds)), make([]bool, len(seeds))
	for i, seed := range seeds {
		setPoint(z, i, seed.z)
	}
	grow, shrink := portable.Exp(adaptation*(1-acceptance)), portable.Exp(-adaptation*acceptance)
	for t := 1; t <= burnIn+interval*(statesPerChain-1) && s.ctx.Err() == nil; t++ {
		s.propose(next, z, steps, s.draws+uint64(t), first)
		margins := s.Margins(thread, next, first)
		for i, seed := range seeds {
			if !fails(margins[seed.part][i]) {
				steps[i] *= shrink
				continue
			}
			steps[i], moved[i] = min(steps[i]*grow, 1), true
			for j := range z {
				z[j][i] = next[j][i]
			}
		}
		for i, seed := range seeds {
			if t >= burnIn && (t-burnIn)%interval == 0 && moved[i] {
				seed.z = pointAt(z, i)
				states = append(states, seed)
			}
		}
	}
	return states
}
