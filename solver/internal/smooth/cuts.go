package smooth

import (
	"cmp"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/problem"
	"github.com/chancery-opt/chancery/solver/internal/scaling"
	"github.com/chancery-opt/chancery/solver/internal/sqp"
)

// A keptProblem lets the discarded scenarios fail, and no others. Each part of each kept
// scenario is then an ordinary constraint, and only the few that come near binding are
// written down, as cuts (Kelley 1960). Its constraints are the cuts, then the deterministic ones.
type keptProblem struct {
	e         *eval.Evaluator
	stage     *stage // with no limits: it supplies the objective and the deterministic constraints
	scales    scaling.Scales
	parts     []part
	discarded [][]bool // for each chance constraint and scenario
	cuts      []cut
	rows      *scenario.Rows // of the cuts
}

type part struct {
	chance int
	scale  float64
	// margin keeps a cut clear of rounding. It is NaN until it is known, and 0 for a part that can do no better than 0.
	margin float64
}

type cut struct {
	part, scenario int
	value          float64 // scaled, when last seen
}

func (k *keptProblem) Equalities() []bool {
	return append(make([]bool, len(k.cuts)), k.stage.Equalities()...)
}

func (k *keptProblem) Values(p *sqp.Point) error {
	const precision = 1e-6 // of an objective that has no sampling error
	if err := k.stage.Values(p); err != nil {
		return err
	}
	p.NoiseF = max(p.NoiseF, precision*math.Abs(p.F))
	return k.e.Parts(p.X, k.rows, func(_, from int, g [][]float64) {
		for i, c := range k.cuts[from:][:len(g[0])] {
			p.C[from+i] = k.parts[c.part].scale*g[c.part][i] + k.parts[c.part].margin
		}
	})
}

func (k *keptProblem) Gradients(p *sqp.Point) error {
	dense := make([]float64, len(p.X))
	for i := range k.cuts {
		p.Jacobian[i] = k.gradient(p.X, i, dense)
	}
	return k.stage.Gradients(p)
}

func (k *keptProblem) gradient(x []float64, i int, room []float64) vec.Row {
	clear(room)
	if k.e.PartGradient(room, x, k.rows, i, k.cuts[i].part, k.parts[k.cuts[i].part].scale); vec.FirstNonFinite(room) >= 0 {
		clear(room)
	}
	if row := vec.NewRow(room); row.Index != nil {
		return row
	}
	return vec.Row{Values: slices.Clone(room)}
}

func byValue(a, b cut) int { return cmp.Compare(b.value, a.value) }

// mostCuts bounds the size of a QP. A vertex needs no more than there are variables, or parts that bind.
const mostCuts = 800

// addCuts adds, for each part, the kept scenarios that exceed floor by most, and returns their number.
func (k *keptProblem) addCuts(x []float64, floor float64) (added int, err error) {
	const cutsAtOnce = 30 // shared among the parts
	each, chunks := max(1, min(len(x), cutsAtOnce)/len(k.parts)), k.e.Cut(k.e.All.Len(), problem.ForConstraints).Chunks()
	worst := make([][]cut, chunks*len(k.parts))
	keep := func(list []cut, c cut) []cut {
		at, same := slices.BinarySearchFunc(list, c, byValue)
		if same { // most likely a copy of the same scenario
			return list
		}
		return slices.Insert(list, at, c)[:min(len(list)+1, each)]
	}
	err = k.e.Parts(x, k.e.All, func(chunk, from int, g [][]float64) {
		for j, own := range k.parts {
			list, discarded := &worst[chunk*len(k.parts)+j], k.discarded[own.chance][from:]
			if vec.Outside(g[j], math.Inf(-1), floor) == 0 {
				continue
			}
			for i, v := range g[j] {
				if v > floor && v != problem.Outside && !discarded[i] && (len(*list) < each || own.scale*v > (*list)[each-1].value) {
					*list = keep(*list, cut{j, from + i, own.scale * v})
				}
			}
		}
	})
	var found []cut
	for j := range k.parts {
		var list []cut
		for chunk := range chunks {
			for _, c := range worst[chunk*len(k.parts)+j] {
				list = keep(list, c)
			}
		}
		found = append(found, list...)
	}
	if err != nil {
		return 0, err
	}
	slices.SortStableFunc(found, byValue)
	return k.setCuts(x, found[:min(len(found), mostCuts/2, max(cutsAtOnce, 2*len(x)))])
}

// setCuts takes in more cuts, and drops those that are discarded, and the slackest if there are too many.
func (k *keptProblem) setCuts(x []float64, more []cut) (added int, err error) {
	const relativeMargin = 1e-9 // ten times what the search lets a constraint miss by
	k.cuts = slices.DeleteFunc(k.cuts, func(c cut) bool { return k.discarded[k.parts[c.part].chance][c.scenario] })
	for _, c := range more {
		if !slices.ContainsFunc(k.cuts, func(old cut) bool { return old.part == c.part && old.scenario == c.scenario }) {
			k.cuts, added = append(k.cuts, c), added+1
		}
	}
	if len(k.cuts) > mostCuts {
		slices.SortStableFunc(k.cuts, byValue)
		k.cuts = k.cuts[:mostCuts]
	}
	positions, room := make([]int, len(k.cuts)), make([]float64, len(x))
	for i, c := range k.cuts {
		positions[i] = c.scenario
	}
	if k.rows, err = k.e.Compact(k.e.All.Pick(positions), problem.ForConstraints, nil); err != nil {
		return 0, err
	}
	for i, c := range k.cuts {
		if own := &k.parts[c.part]; math.IsNaN(own.margin) {
			own.margin = 0
			for j, slope := range k.gradient(x, i, room).All {
				own.margin += relativeMargin * math.Abs(slope) * k.scales.Variables[j]
			}
		}
	}
	return added, nil
}

// solve adds cuts until none is missing, and reports whether the search then stands at an optimum.
// If the cuts cannot all be met, that is the point of their least excess.
func (k *keptProblem) solve(search *sqp.Search) (optimal bool, err error) {
	const mostRounds, steps = 40, 10 // few steps, as without some cuts they may lead far astray
	for range mostRounds {
		outcome, err := search.Minimise(k, sqp.Limits{Iterations: steps, Gain: finalGain})
		if err != nil || outcome == sqp.NotFinite || outcome == sqp.Unbounded {
			return false, err
		}
		again := outcome == sqp.Unfinished
		for i := range k.cuts {
			own := &k.parts[k.cuts[i].part]
			if k.cuts[i].value = search.C[i]; outcome != sqp.Unfinished && search.C[i] > own.margin/2 && search.C[i] < 4*own.margin {
				own.margin, again = 0, true
			}
		}
		cuts := slices.Clone(k.cuts)
		if added, err := k.addCuts(search.X, 0); err != nil || added == 0 && !again {
			k.cuts = cuts // in the order of the multipliers
			return outcome == sqp.Converged, err
		}
	}
	search.Multipliers = nil
	return false, nil
}
