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

// searchNeighbourhoods improves on the choice that play has left.
func (t *tails) searchNeighbourhoods() error {
	const (
		firstWidth, mostRounds = 10, 16
		nodes                  = 50
		wideGap                = 5e-3 // is worth wider neighbourhoods, though narrow ones gain nothing
		manyAllowed            = 500  // scenarios, among which an exchange of a few gains nothing unless decisions are whole
		smallEntries           = 3000 // of a whole MILP that takes under a second
		wideEntries            = 8000 // added by a neighbourhood, after narrower ones have failed
		mostEntries            = 1e5  // of a MILP that is not asked for; larger ones take minutes
	)
	m, o, allowed := t.m, t.o, 0
	for _, j := range t.joints {
		allowed = max(allowed, j.allowed)
	}
	fine := m.whole == nil && allowed > manyAllowed
	if fine && o.x != nil && !o.thorough {
		return nil
	}
	for width, round, failed := firstWidth, 0, 0; !o.closed() && m.context().Err() == nil; round++ {
		if o.x != nil {
			t.restore()
			t.setPenalty(0)
		}
		near := t.around(width)
		if near.all {
			t.setPenalty(0)
		}
		program, effort := t.extended(near), o.effort(nodes)
		switch entries := program.Entries(); {
		case o.thorough && (near.all || o.x != nil && o.objective-near.outside <= o.gap*math.Abs(o.objective)):
			effort.Nodes = 0 // it can close the gap
		case o.thorough, near.all && (o.x == nil || entries <= smallEntries):
			effort.Nodes = usualNodes
		case o.x != nil && (entries > mostEntries || failed >= 2 && (m.whole == nil || entries > m.lp.Entries()+wideEntries)):
			return nil
		default:
			effort.Light = o.x != nil
		}
		effort.Start = t.start(program, near)
		s, err := m.solve(func() *highs.Program { return t.extended(near) }, effort)
		if err != nil {
			return err
		} else if s.Status == highs.Infeasible && o.x == nil && (near.all || t.penalty > 0) {
			o.conflict = m.conflict(program, t.rows())
			return nil
		} else if s.Status == highs.Optimal || s.Status == highs.Stopped {
			o.raise(min(s.Bound, near.outside))
		}
		before, had := o.objective, o.x != nil
		if err := t.take(s, near); err != nil {
			return err
		}
		if o.x == nil {
			t.setPenalty(10 * t.penalty)
		}
		if o.x == nil || had && before-o.objective <= o.gap*math.Abs(before)/10 || o.thorough {
			width, failed = 2*width, failed+1
		}
		if o.thorough && had && !lower(o.objective, before) && failed >= 2 { // only a proof is left, which takes a wide one
			width *= 2
		}
		if near.all && (!o.thorough || effort.Nodes == 0) || !o.thorough && (round+1 >= mostRounds || o.x != nil && failed >= 2 && o.objective-max(o.bound, t.balance.bound) <= wideGap*math.Abs(o.objective)) {
			return nil
		}
	}
	return nil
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
			freed, cost := false, j.loads[member]-j.threshold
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
	budgets := make([]int, len(t.joints))
	for i, j := range t.joints {
		count := highs.Row{Lower: free.Lower}
		budgets[i] = j.allowed
		for member, column := range near.free[i] {
			if column != fixed {
				program.AddColumn(highs.Column{Upper: 1, Integer: true})
				count.Index, count.Values = append(count.Index, column), append(count.Values, 1)
			} else if j.discarded[member] {
				budgets[i]--
			}
		}
		count.Upper = float64(budgets[i])
		program.AddRow(count)
	}
	for i, j := range t.joints {
		for _, own := range j.tails {
			t.addSteps(program, own, j, near.free[i], budgets[i])
		}
	}
	return program
}

func (t *tails) addSteps(program *highs.Program, own *tail, j *joint, columns []int32, budget int) {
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
		if column := columns[member]; column != fixed && budget > 0 {
			stepTo(own.values[k])
			needs, budget = append(needs, column), budget-1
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
