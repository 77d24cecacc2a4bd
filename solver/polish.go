package solver

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/sqp"
	"github.com/chancery-opt/chancery/internal/vec"
)

// A polisher fixes which scenarios may fail, and solves exactly for the rest.
// Each part of each other scenario is then an ordinary constraint, and only the
// few that come near binding are ever written down, as cuts.
type polisher struct {
	*stage  // with no limits: it supplies the objective and the deterministic constraints
	start   *candidate
	excused map[excuse]bool
	cuts    []cut
	cutRows *rows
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

func (r *run) polish(c *candidate) error {
	n := r.all.len()
	if len(c.X) > polishVariables || r.best.excess > float64(n)/50+3 || c.stage.goal != nil && c.stage.goal.floating {
		return nil
	}
	p := &polisher{stage: r.newStage(r.all, c.stage.control, c.scales.parts), start: c, excused: map[excuse]bool{}}
	p.narrow(c.stage.narrowing)
	limits := p.limits
	p.limits = nil
	z, err := p.worstParts(r.best.x)
	if err != nil {
		return err
	}
	for _, k := range limits {
		if k.rank < n-1 {
			for _, entry := range r.selector.Window(z[k.term], k.rank+1, n-1) {
				p.excused[excuse{k.term, entry.Index}] = true
			}
		}
	}
	if p.budget = 1; n <= smallData && p.Objective.Fixed {
		p.budget = min(12, 1+400/len(c.X))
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
			before := p.best
			if _, err := p.consider(search.X); err != nil {
				return err
			}
			if p.best != before || prices == nil {
				kept, prices, tried = maps.Clone(p.excused), p.prices(search), 0
			}
		}
		if tried >= min(len(prices), 3) || p.budget == 1 {
			break
		}
		z, err := p.worstParts(p.best.x)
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
	q := query{x: x}
	for c, scales := range p.start.scales.parts {
		q.z, q.blends = append(q.z, p.values.of(c, p.all.len())), append(q.blends, blend{scales: scales})
	}
	return q.z, p.evaluate(p.all, q)
}

// solveExactly adds cuts until none is missing. It returns nil if it does not get there.
func (p *polisher) solveExactly() (*sqp.Search, error) {
	p.cuts = slices.DeleteFunc(p.cuts, func(c cut) bool { return p.excused[c.excuse] })
	if _, err := p.addCuts(p.best.x, math.Inf(-1)); err != nil || len(p.cuts) == 0 {
		return nil, err
	}
	search := p.start.Resume(p.best.x, p.lower, p.upper)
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
		search = p.start.Resume(p.best.x, p.lower, p.upper)
	}
	return nil, nil
}

// addCuts adds, for each part, the scenarios that are not excused and exceed floor by most.
func (p *polisher) addCuts(x []float64, floor float64) (added int, err error) {
	type found struct {
		cut
		value float64
	}
	each := max(1, min(len(x), 30)/p.parts())
	_, _, chunks := p.cut(p.all.len(), forConstraints)
	worst := make([][]found, chunks*p.parts())
	keep := func(list []found, f found) []found {
		at, same := slices.BinarySearchFunc(list, f, func(a, b found) int { return cmp.Compare(b.value, a.value) })
		if same { // most likely a copy of the same scenario
			return list
		}
		return slices.Insert(list, at, f)[:min(len(list)+1, each)]
	}
	if err := p.spend(p.all.len()); err != nil {
		return 0, err
	}
	err = p.pass(p.all, forConstraints, func(w *worker, chunk, from int, b Block) {
		p.model.Constraints(x, b, resize(w.g, b.Len))
		for c, scales := range p.start.scales.parts {
			for k, scale := range scales {
				part := p.firstPart[c] + k
				list := &worst[chunk*p.parts()+part]
				for i, g := range w.g[part] {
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
	for part := range p.parts() {
		var list []found
		for chunk := range chunks {
			for _, f := range worst[chunk*p.parts()+part] {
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
	if p.cutRows, err = p.compact(p.all.pick(positions), forConstraints); err != nil {
		return err
	}
	for i := range p.cuts {
		if c := &p.cuts[i]; c.margin == 0 {
			grad := make([]float64, len(p.best.x))
			p.cutGradient(grad, p.best.x, i)
			for j, slope := range grad {
				c.margin += 1e-9 * math.Abs(slope) * p.start.scales.variables[j]
			}
		}
	}
	return nil
}

func (p *polisher) cutGradient(grad, x []float64, i int) {
	w, c := p.worker(0), p.cuts[i]
	p.cutRows.read(&w.view, w.spare, p.Columns, forConstraints, i, i+1)
	weights := resize(w.partWeight, 1)
	weights[c.part][0] = c.scale
	p.gradients.ConstraintGradient(x, w.view, weights, grad)
	weights[c.part][0] = 0
	p.evaluations++
	p.countDifferences(1, len(x))
}

func (p *polisher) Equalities() []bool {
	return append(make([]bool, len(p.cuts)), p.stage.Equalities()...)
}

func (p *polisher) Values(point *sqp.Point) error {
	if err := p.stage.Values(point); err != nil {
		return err
	}
	if err := p.spend(len(p.cuts)); err != nil {
		return err
	}
	return p.pass(p.cutRows, forConstraints, func(w *worker, _, from int, b Block) {
		p.model.Constraints(point.X, b, resize(w.g, b.Len))
		for i, c := range p.cuts[from:][:b.Len] {
			point.C[from+i] = c.scale*w.g[c.part][i] + c.margin
		}
	})
}

func (p *polisher) Gradients(point *sqp.Point) error {
	for i := range p.cuts {
		if p.cutGradient(point.Jacobian[i], point.X, i); vec.FirstNonFinite(point.Jacobian[i]) >= 0 {
			clear(point.Jacobian[i])
		}
	}
	return p.stage.Gradients(point)
}
