package linear

import (
	"cmp"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/highs"
)

// usualNodes is the effort for a MILP that is not one of many, when no gap is asked for.
const usualNodes = 1000

// solveWhole is for a problem with no choice of scenarios, which is one MILP.
func (t *tails) solveWhole() error {
	effort := t.o.effort(usualNodes)
	if t.o.thorough {
		effort.Nodes = 0
	}
	s, err := t.m.solve(t.m.itself, effort)
	if t.offer(s); s.Status == highs.Infeasible && err == nil {
		t.o.conflict = t.m.conflict(t.m.lp, t.rows())
	} else if err == nil {
		t.o.raise(s.Bound)
	}
	return err
}

// A neighbourhood frees some scenarios of each joint for a MILP to choose from, and leaves the rest as they are.
type neighbourhood struct {
	free    [][]int32 // the column of each member, or else fixed
	all     bool      // none is fixed
	outside float64   // no choice that it leaves out does better
}

const fixed = -1

// A widening is the state of the search through ever wider neighbourhoods.
type widening struct {
	width  int
	rounds int
	failed int // rounds that gained too little
}

// searchNeighbourhoods improves on the choice that play has left.
func (t *tails) searchNeighbourhoods() error {
	const (
		firstWidth  = 10
		manyAllowed = 500 // scenarios, among which an exchange of a few gains nothing unless decisions are whole
	)
	m, o := t.m, t.o
	many := slices.ContainsFunc(t.joints, func(j *joint) bool { return j.allowed > manyAllowed })
	if many && m.whole == nil && o.x != nil && !o.thorough {
		return nil
	}
	for w := (widening{width: firstWidth}); !o.closed() && m.context().Err() == nil; {
		if o.x != nil {
			t.restore()
			t.setPenalty(0)
		}
		near := t.around(w.width)
		if near.all {
			t.setPenalty(0)
		}
		program := t.extended(near)
		effort, worthwhile := t.effortFor(program, near, w)
		if !worthwhile {
			return nil
		}
		before, had := o.objective, o.x != nil
		if err := t.solveNear(program, near, effort); err != nil || o.conflict != nil {
			return err
		}
		w.follow(o, before, had)
		if t.exhausted(near, effort, w) {
			return nil
		}
	}
	return nil
}

// effortFor says how hard to try a neighbourhood's MILP, if at all.
func (t *tails) effortFor(program *highs.Program, near neighbourhood, w widening) (effort highs.Effort, worthwhile bool) {
	const (
		nodes        = 50
		smallEntries = 3000 // of a whole MILP that takes under a second
		wideEntries  = 8000 // added by a neighbourhood, after narrower ones have failed
		mostEntries  = 1e5  // of a MILP that is not asked for; larger ones take minutes
	)
	o, entries := t.o, program.Entries()
	found := o.x != nil
	canClose := near.all || found && o.objective-near.outside <= o.gap*math.Abs(o.objective)
	tooWide := w.failed >= 2 && (t.m.whole == nil || entries > t.m.lp.Entries()+wideEntries)
	effort = o.effort(nodes)
	switch {
	case o.thorough && canClose:
		effort.Nodes = 0
	case o.thorough, near.all && (!found || entries <= smallEntries):
		effort.Nodes = usualNodes
	case found && (entries > mostEntries || tooWide):
		return effort, false
	default:
		effort.Light = found
	}
	effort.Start = t.start(program, near)
	return effort, true
}

// solveNear takes the point, the bound or the conflict that a neighbourhood's MILP gives.
func (t *tails) solveNear(program *highs.Program, near neighbourhood, effort highs.Effort) error {
	const raising = 10 // of the penalty, while it leaves no feasible point
	s, err := t.m.solve(func() *highs.Program { return t.extended(near) }, effort)
	if err != nil {
		return err
	}
	relaxesAll := near.all || t.penalty > 0
	if s.Status == highs.Infeasible && t.o.x == nil && relaxesAll {
		t.o.conflict = t.m.conflict(program, t.rows())
		return nil
	}
	if s.Status == highs.Optimal || s.Status == highs.Stopped {
		t.o.raise(min(s.Bound, near.outside))
	}
	err = t.take(s, near)
	if t.o.x == nil {
		t.setPenalty(raising * t.penalty)
	}
	return err
}

// follow widens after a round that gained little. had says whether there was a point before it, of the objective before.
func (w *widening) follow(o *outcome, before float64, had bool) {
	w.rounds++
	gainedLittle := had && before-o.objective <= o.gap*math.Abs(before)/10
	if o.x == nil || gainedLittle || o.thorough {
		w.width *= 2
		w.failed++
	}
	onlyProofLeft := o.thorough && had && !lower(o.objective, before) && w.failed >= 2
	if onlyProofLeft {
		w.width *= 2
	}
}

// exhausted reports whether a wider neighbourhood is not worth trying.
func (t *tails) exhausted(near neighbourhood, effort highs.Effort, w widening) bool {
	const (
		mostRounds = 16
		wideGap    = 5e-3 // is worth wider neighbourhoods, though narrow ones gain nothing
	)
	o := t.o
	switch {
	case o.thorough:
		return near.all && effort.Nodes == 0 // the whole MILP has run to its end
	case near.all, w.rounds >= mostRounds:
		return true
	case o.x == nil || w.failed < 2:
		return false
	}
	return o.objective-max(o.bound, t.balance.bound) <= wideGap*math.Abs(o.objective)
}

// take adopts a MILP's choice of scenarios. With its whole decisions fixed, the LP may then find a better one.
func (t *tails) take(s highs.Solution, near neighbourhood) error {
	if s.X == nil {
		return nil
	}
	for i, j := range t.joints {
		for member, column := range near.free[i] {
			if column != fixed {
				j.discarded[member] = s.X[column] > 0.5
			}
		}
	}
	t.setLevels()
	if !t.offer(s) || t.m.whole == nil || t.m.allWhole() || t.o.closed() || t.o.thorough {
		return nil
	}
	defer t.m.fix(s.X)()
	s, err := t.m.relax()
	if err == nil && s.Status == highs.Optimal {
		err = t.play(s, false)
	}
	return err
}

// around frees the lightest of the discarded scenarios, and twice as many of the heaviest that are kept.
func (t *tails) around(width int) neighbourhood {
	near, column := neighbourhood{all: true}, int32(len(t.m.lp.Columns))
	least := math.Inf(1) // that a change to a fixed scenario adds to the balance's bound
	for _, j := range t.joints {
		byMerit, free := make([]int32, len(j.loads)), slices.Repeat([]int32{fixed}, len(j.loads))
		kept, discarded := 0, 0
		for member := range byMerit {
			if byMerit[member] = int32(member); j.discarded[member] {
				discarded++
			}
		}
		slices.SortStableFunc(byMerit, func(a, b int32) int {
			return cmp.Or(cmp.Compare(j.merits[b], j.merits[a]), cmp.Compare(j.loads[b], j.loads[a]))
		})
		everything := width >= 2*j.allowed
		for _, member := range byMerit {
			freed, cost := false, (j.loads[member]-j.threshold)*j.weight(member)
			if j.discarded[member] {
				freed, discarded = discarded <= width, discarded-1
			} else {
				freed, cost, kept = kept < 2*width, -cost, kept+1
			}
			if freed || everything {
				free[member], column = column, column+1
			} else {
				near.all, least = false, min(least, max(cost, 0))
			}
		}
		near.free = append(near.free, free)
	}
	if near.outside = t.balance.bound + least/t.balance.weight; !t.balance.global && !near.all {
		near.outside = math.Inf(-1)
	}
	return near
}

// extended is the form of Luedtke, Ahmed and Nemhauser (2010) on the free scenarios: a column for each
// step down a tail, which is taken only with the step before it, and if the scenarios between are discarded.
func (t *tails) extended(near neighbourhood) *highs.Program {
	program := t.m.lp.Clone()
	budgets := make([]float64, len(t.joints))
	for i, j := range t.joints {
		count := highs.Row{Lower: free.Lower}
		budgets[i] = j.budget
		for member, column := range near.free[i] {
			if column != fixed {
				program.AddColumn(highs.Column{Upper: 1, Integer: true})
				count.Index = append(count.Index, column)
				count.Values = append(count.Values, j.weight(int32(member)))
			} else if j.discarded[member] {
				budgets[i] -= j.weight(int32(member))
			}
		}
		count.Upper = budgets[i]
		program.AddRow(count)
	}
	for i, j := range t.joints {
		for _, own := range j.tails {
			t.addSteps(program, own, j, near.free[i], budgets[i])
		}
	}
	return program
}

func (t *tails) addSteps(program *highs.Program, own *tail, j *joint, columns []int32, budget float64) {
	row := program.Rows[own.row]
	row.Index, row.Values = slices.Clone(row.Index), slices.Clone(row.Values)
	var needs []int32 // the columns that the next step needs
	level, started := 0.0, false
	stepTo := func(value float64) {
		if !started {
			row.Upper, started = -value-own.margin, true
		} else if value < level {
			step := needs[0]
			if len(needs) > 1 {
				step = program.AddColumn(highs.Column{Upper: 1})
				for _, column := range needs {
					program.AddRow(highs.Row{Index: []int32{step, column}, Values: []float64{1, -1}, Lower: free.Lower})
				}
			}
			row.Index, row.Values, needs = append(row.Index, step), append(row.Values, value-level), append(needs[:0], step)
		}
		level = value
	}
	end := own.floor
	for k, member := range own.members {
		if column := columns[member]; column != fixed && budget >= j.weight(member) {
			stepTo(own.values[k])
			needs = append(needs, column)
			budget -= j.weight(member)
		} else if column != fixed || !j.discarded[member] {
			end = own.values[k]
			break
		}
	}
	stepTo(end)
	program.Rows[own.row] = row
}

// start is the best point as a solution of the extended form, or nil.
func (t *tails) start(program *highs.Program, near neighbourhood) []float64 {
	if t.o.x == nil {
		return nil
	}
	x := append(slices.Clone(t.o.x), slices.Repeat([]float64{1}, len(program.Columns)-len(t.o.x))...)
	for i, j := range t.joints {
		for member, column := range near.free[i] {
			if column != fixed && !j.discarded[member] {
				x[column] = 0
			}
		}
	}
	for _, row := range program.Rows[len(t.m.lp.Rows)+len(t.joints):] {
		x[row.Index[0]] = min(x[row.Index[0]], x[row.Index[1]])
	}
	return x
}
