package smooth

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/problem"
	"github.com/chancery-opt/chancery/solver/internal/sqp"
)

// A polisher fixes which scenarios may fail, and solves exactly for the rest.
// Each part of each other scenario is then an ordinary constraint, and only the
// few that come near binding are ever written down, as cuts.
type polisher struct {
	search  *search
	e       *eval.Evaluator
	stage   *stage // with no limits: it supplies the objective and the deterministic constraints
	start   *candidate
	excused map[excuse]bool
	cuts    []cut
	cutRows *scenario.Rows
	budget  int // of exact solves
}

// An excuse lets one scenario fail one chance constraint.
type excuse struct{ chance, scenario int }

type cut struct {
	excuse
	part          int
	scale, margin float64
}

const (
	polishVariables = 300
	polishCuts      = 1200
)

func (s *search) polish(c *candidate) error {
	n := s.e.All.Len()
	if len(c.search.X) > polishVariables || float64(s.best.Best.Excess) > float64(n)/50+3 || c.stage.probability {
		return nil
	}
	p := &polisher{search: s, e: s.e, stage: newStage(s.e, s.e.All, c.stage.control, c.scales.Parts), start: c, excused: map[excuse]bool{}}
	p.stage.narrow(c.stage.narrowing)
	limits := p.stage.limits
	p.stage.limits = nil
	z, err := p.worstParts(s.best.Best.X)
	if err != nil {
		return err
	}
	for _, k := range limits {
		if k.Rank < n-1 {
			for _, entry := range s.e.Selector.Window(z[k.Term], k.Rank+1, n-1) {
				p.excused[excuse{k.Term, entry.Index}] = true
			}
		}
	}
	if p.budget = 1; n <= smallData && s.e.Problem.Fixed {
		p.budget = min(12, 1+400/len(c.search.X))
	}
	return p.exchange()
}

// exchange solves, then tries to excuse the dearest scenario in place of the excused one that misses by least.
func (p *polisher) exchange() error {
	var prices []pricedExcuse
	kept, tried := maps.Clone(p.excused), 0
	for ; p.budget > 0; p.budget-- {
		search, err := p.solveExactly()
		if err != nil {
			return err
		}
		if search != nil {
			before := p.search.best.Best
			if _, err := p.search.consider(search.X); err != nil {
				return err
			}
			if p.search.best.Best != before || prices == nil {
				kept, prices, tried = maps.Clone(p.excused), p.prices(search), 0
			}
		}
		if tried >= min(len(prices), 3) || p.budget == 1 {
			break
		}
		z, err := p.worstParts(p.search.best.Best.X)
		if err != nil {
			return err
		}
		dearest := prices[tried].excuse
		tried++
		nearest := excuse{-1, -1}
		for e := range kept {
			if e.chance == dearest.chance && (nearest.chance < 0 ||
				cmp.Or(cmp.Compare(z[e.chance][e.scenario], z[e.chance][nearest.scenario]), e.scenario-nearest.scenario) < 0) {
				nearest = e
			}
		}
		if nearest.chance < 0 {
			break
		}
		p.excused = maps.Clone(kept)
		delete(p.excused, nearest)
		p.excused[dearest] = true
	}
	return nil
}

type pricedExcuse struct {
	excuse
	price float64
}

func (p *polisher) prices(search *sqp.Search) []pricedExcuse {
	prices := []pricedExcuse{}
	for i, c := range p.cuts {
		if multiplier := search.Multipliers[i]; multiplier > 0 {
			at := slices.IndexFunc(prices, func(e pricedExcuse) bool { return e.excuse == c.excuse })
			if at < 0 {
				at, prices = len(prices), append(prices, pricedExcuse{excuse: c.excuse})
			}
			prices[at].price += multiplier
		}
	}
	slices.SortStableFunc(prices, func(a, b pricedExcuse) int { return cmp.Compare(b.price, a.price) })
	return prices
}

func (p *polisher) worstParts(x []float64) ([][]float64, error) {
	q := eval.Query{X: x, Z: p.e.Margins(p.e.Values, p.e.All.Len()), Max: p.e.Maxima(p.start.scales.Parts)}
	return q.Z, p.e.Evaluate(p.e.All, q)
}

// solveExactly adds cuts until none is missing. It returns nil if it does not get there.
func (p *polisher) solveExactly() (*sqp.Search, error) {
	p.cuts = slices.DeleteFunc(p.cuts, func(c cut) bool { return p.excused[c.excuse] })
	if _, err := p.addCuts(p.search.best.Best.X, math.Inf(-1)); err != nil || len(p.cuts) == 0 {
		return nil, err
	}
	search := p.start.search.Resume(p.e.Account.Context, p.search.best.Best.X, p.e.Problem.Lower, p.e.Problem.Upper)
	for range 25 {
		outcome, err := search.Minimise(p, sqp.Limits{Iterations: 30, Gain: finalGain})
		if err != nil || outcome == sqp.NotFinite {
			return nil, err
		}
		added, err := p.addCuts(search.X, 0)
		if err != nil || added == 0 {
			return search, err
		}
		if len(p.cuts) > polishCuts {
			break
		}
		search = p.start.search.Resume(p.e.Account.Context, p.search.best.Best.X, p.e.Problem.Lower, p.e.Problem.Upper)
	}
	return nil, nil
}

// addCuts adds, for each part, the scenarios that are not excused and exceed floor by most.
func (p *polisher) addCuts(x []float64, floor float64) (added int, err error) {
	type found struct {
		cut
		value float64
	}
	each := max(1, min(len(x), 30)/p.e.Problem.Parts())
	chunks := p.e.Cut(p.e.All.Len(), problem.ForConstraints).Chunks()
	worst := make([][]found, chunks*p.e.Problem.Parts())
	keep := func(list []found, f found) []found {
		at, same := slices.BinarySearchFunc(list, f, func(a, b found) int { return cmp.Compare(b.value, a.value) })
		if same { // most likely a copy of the same scenario
			return list
		}
		return slices.Insert(list, at, f)[:min(len(list)+1, each)]
	}
	err = p.e.Parts(x, p.e.All, func(chunk, from int, parts [][]float64) {
		for c, scales := range p.start.scales.Parts {
			for k, scale := range scales {
				part := p.e.Problem.FirstPart[c] + k
				list := &worst[chunk*p.e.Problem.Parts()+part]
				for i, g := range parts[part] {
					if e := (excuse{c, from + i}); g > floor && (len(*list) < each || g > (*list)[each-1].value) && !p.excused[e] {
						*list = keep(*list, found{cut{excuse: e, part: part, scale: scale}, g})
					}
				}
			}
		}
	})
	if err != nil {
		return 0, err
	}
	for part := range p.e.Problem.Parts() {
		var list []found
		for chunk := range chunks {
			for _, f := range worst[chunk*p.e.Problem.Parts()+part] {
				list = keep(list, f)
			}
		}
		for _, f := range list {
			if !slices.ContainsFunc(p.cuts, func(c cut) bool { return c.excuse == f.excuse && c.part == part }) {
				p.cuts, added = append(p.cuts, f.cut), added+1
			}
		}
	}
	return added, p.prepareCuts()
}

// prepareCuts gathers the cuts' rows, and gives new ones a margin beyond the search's tolerance.
func (p *polisher) prepareCuts() (err error) {
	if len(p.cuts) == 0 {
		return nil
	}
	positions := make([]int, len(p.cuts))
	for i, c := range p.cuts {
		positions[i] = c.scenario
	}
	if p.cutRows, err = p.e.Compact(p.e.All.Pick(positions), problem.ForConstraints, nil); err != nil {
		return err
	}
	for i := range p.cuts {
		if c := &p.cuts[i]; c.margin == 0 {
			grad := make([]float64, len(p.search.best.Best.X))
			p.cutGradient(grad, p.search.best.Best.X, i)
			for j, slope := range grad {
				c.margin += 1e-9 * math.Abs(slope) * p.start.scales.Variables[j]
			}
		}
	}
	return nil
}

func (p *polisher) cutGradient(grad, x []float64, i int) {
	p.e.PartGradient(grad, x, p.cutRows, i, p.cuts[i].part, p.cuts[i].scale)
}

func (p *polisher) Equalities() []bool {
	return append(make([]bool, len(p.cuts)), p.stage.Equalities()...)
}

func (p *polisher) Values(point *sqp.Point) error {
	if err := p.stage.Values(point); err != nil {
		return err
	}
	return p.e.Parts(point.X, p.cutRows, func(_, from int, parts [][]float64) {
		for i, c := range p.cuts[from:][:len(parts[0])] {
			point.C[from+i] = c.scale*parts[c.part][i] + c.margin
		}
	})
}

func (p *polisher) Gradients(point *sqp.Point) error {
	for i := range p.cuts {
		row := make([]float64, len(point.X))
		if p.cutGradient(row, point.X, i); vec.FirstNonFinite(row) >= 0 {
			clear(row)
		}
		point.Jacobian[i] = vec.NewRow(row)
	}
	return p.stage.Gradients(point)
}
