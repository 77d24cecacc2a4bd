package linear

import (
	"fmt"
	"math"
	"slices"
	"sort"

	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/internal/parallel"
)

// tails is the strategy where only right-hand sides are random. A condition is then one row, whose
// level is the largest value among the scenarios that are kept.
type tails struct {
	m      *master
	o      *outcome
	all    []*tail
	joints []*joint
	// penalty is the cost of missing a level by the length of its row. It keeps the LP feasible.
	penalty float64
	balance balance
	numbers []int32 // room for the number, from 1, that each scenario has in a joint
}

// A tail has the largest values that the scenarios add to a condition.
type tail struct {
	*condition
	parallel  []*condition // others whose rows are multiples of its own
	chance    int
	row       int
	floor     float64 // the level that must be met, whichever scenarios are discarded
	spacing   float64 // of the values near the floor, for a condition that is by itself
	values    []float64
	members   []int32 // the scenario of each value, as its joint numbers them. Both fall, and are above the floor.
	shortfall int32   // column
	level     float64
}

// A joint is a chance constraint with a choice of scenarios to discard. Its members are those in some tail.
type joint struct {
	chance int
	allowance
	weights         []float64 // of the members; nil if they count alike
	tails           []*tail
	loads           []float64 // what discarding each member is worth, for each unit of its weight
	threshold       float64   // the least of the loads that may be discarded, or 0 if all may
	merits          []float64 // by which members are discarded
	discarded, best []bool
}

// collect reads the tails in one pass, and adds their rows to the LP.
func (t *tails) collect() error {
	const mostValues = 40e6 // with room to select them, they take about a gigabyte
	m, n, total := t.m, t.m.sample.rows.Len(), 0
	var largest []*collector
	origin := make([]float64, len(m.form.columns))
	counts := make([]int, len(m.form.chance)) // of tails
	for number, c := range m.form.chance {
		own, depth := t.merge(c, number), m.sample.mostFailing(c)+1
		if len(own) == 1 {
			depth = min(depth+priceWindow(depth), n)
		}
		for range own {
			largest = append(largest, &collector{depth: depth, least: math.Inf(-1)})
		}
		t.all, total, counts[number] = append(t.all, own...), total+depth*len(own), len(own)
	}
	for c := range m.form.conditions {
		c.move(origin, m.sample.summaries)
	}
	if total > mostValues {
		return Unsuited("the scenarios that may fail, times the conditions, are too many to hold in memory")
	}
	err := m.sample.scan(greatestBlock*8, func(r *room, _ int, b block) {
		for i, own := range t.all {
			largest[i].add(own.evaluate(r, b), b.first)
		}
	})
	if err != nil {
		return err
	}
	const leastShared = 1 << 14 // values; fewer are sorted before a thread could wake
	threads := min(m.sample.e.Threads(), 1+total/leastShared)
	err = parallel.For(m.context(), len(largest), threads, func(_, i int) error {
		largest[i].sort()
		return nil
	})
	if err != nil {
		return err
	}
	for number := range m.form.chance {
		if err := t.addJoint(number, largest[:counts[number]]); err != nil {
			return err
		}
		largest = largest[counts[number]:]
	}
	return nil
}

// addJoint adds the rows of a chance constraint's tails, and its joint if it has a choice of scenarios.
func (t *tails) addJoint(number int, largest []*collector) error {
	c, s := t.m.form.chance[number], t.m.sample
	j := &joint{chance: number, allowance: s.allowanceOf(c)}
	first := slices.IndexFunc(t.all, func(own *tail) bool { return own.chance == number })
	if t.numbers == nil {
		t.numbers = make([]int32, s.rows.Len())
	}
	var members []int // their scenarios
	numbered := 0     // members before this are no longer in numbers
	forget := func() {
		for _, scenario := range members[numbered:] {
			t.numbers[scenario] = 0
		}
		numbered = len(members)
	}
	defer forget()
	for i, own := range t.all[first:][:len(largest)] {
		if c.pooled && i > 0 && own.part != t.all[first+i-1].part {
			forget()
		}
		entries, err := t.addRow(own, largest[i].entries, j.budget, len(largest) > 1)
		if err != nil {
			return err
		}
		largest[i] = nil
		for _, entry := range entries {
			if t.numbers[entry.Index] == 0 {
				members = append(members, entry.Index)
				t.numbers[entry.Index] = int32(len(members))
			}
			own.values = append(own.values, entry.Value)
			own.members = append(own.members, t.numbers[entry.Index]-1)
		}
		if own.values != nil {
			j.tails = append(j.tails, own)
		}
	}
	if j.tails == nil {
		return nil
	}
	for _, scenario := range members {
		if s.weights != nil {
			j.weights = append(j.weights, s.weights[scenario])
		}
	}
	j.loads, j.merits = make([]float64, len(members)), make([]float64, len(members))
	j.discarded = make([]bool, len(members))
	t.joints = append(t.joints, j)
	return nil
}

// merge makes one tail of the conditions of a formula that differ only in their right-hand
// sides, as in x >= demand. The LP would give all their price to one or another of them.
func (t *tails) merge(c *chance, number int) (merged []*tail) {
	byRow := map[string]*tail{}
	for _, own := range c.conditions {
		row, key := own.groups[0].Row, ""
		if len(c.conditions) > 1 && !c.pooled && len(row.Index) > 0 && len(row.Index) <= mostMerged && own.part != ofObjective {
			direction := make([]float64, len(row.Values))
			for k, v := range row.Values {
				direction[k] = v / own.leading()
			}
			name, _ := splitElement(t.m.form.partName(own.part), " [")
			key = fmt.Sprint(name, row.Index, direction)
		}
		if first := byRow[key]; first != nil && key != "" {
			first.parallel = append(first.parallel, own)
		} else {
			byRow[key] = &tail{condition: own, chance: number}
			merged = append(merged, byRow[key])
		}
	}
	return merged
}

// mostMerged entries in a row bound the time that comparing rows takes. Longer ones are seldom alike.
const mostMerged = 64

// leading is the size of the first coefficient.
func (c *condition) leading() float64 { return math.Abs(c.groups[0].Values[0]) }

// evaluate returns what each scenario adds to the row. The next call overwrites that.
func (own *tail) evaluate(r *room, b block) []float64 {
	if own.gate > 0 {
		return ungate(r.evaluate(own.function, b), b.factor(own.groups[own.gate].factor))
	}
	if own.parallel == nil {
		return r.evaluate(own.function, b)
	}
	largest := r.weights[:b.n]
	copy(largest, r.evaluate(own.function, b))
	for _, other := range own.parallel {
		ratio := own.leading() / other.leading()
		for i, v := range r.evaluate(other.function, b) {
			largest[i] = max(largest[i], ratio*v)
		}
	}
	return largest
}

// ungate divides the values by the factor. Where that is 0, the condition holds or fails whatever the decisions are.
func ungate(values, factor []float64) []float64 {
	for i, v := range values {
		switch {
		case factor[i] > 0:
			values[i] = v / factor[i]
		case v > 0:
			values[i] = math.Inf(1)
		default:
			values[i] = math.Inf(-1)
		}
	}
	return values
}

// priceWindow is the number of scenarios on either side of the last discarded one, over which a price is averaged.
func priceWindow(allowed int) int { return max(allowed/4, 1) }

// addRow sets the floor, and returns the entries that a choice of scenarios bears on.
func (t *tails) addRow(own *tail, entries []order.Entry, budget float64, joint bool) ([]order.Entry, error) {
	lp, row := t.m.lp, own.groups[own.gate].Row
	allowed := t.m.sample.fitting(entries, budget)
	own.spacing = t.spacing(entries, allowed)
	if step := wholeStep(row, lp.Columns); step > 0 {
		for i := range entries {
			entries[i].Value = step * math.Ceil(entries[i].Value/step-highs.Tolerance)
		}
	}
	own.floor = entries[allowed].Value
	if mayAllFail := budget >= float64(t.m.sample.rows.Len()); joint && (mayAllFail || math.IsInf(own.floor, -1)) {
		own.floor = -rangeOf(row, boundsOf(lp.Columns)).most // which every point meets
	}
	if joint && (math.IsInf(own.floor, 0) || math.IsInf(entries[0].Value, 1)) {
		return nil, Unsuited("a condition that is counted can fail by any amount")
	}
	if math.IsInf(own.floor, 1) { // too many scenarios fail whatever is decided
		row, own.floor = highs.Row{}, 1
	}
	above := sort.Search(len(entries), func(k int) bool { return entries[k].Value <= own.floor })
	if joint {
		own.spacing = 0
	} else {
		above = 0
	}
	if row.Lower = free.Lower; above > 0 {
		own.shortfall = lp.AddColumn(highs.Column{Unit: own.scale})
		row = with(row, own.shortfall, -1)
	}
	own.row = lp.AddRow(row)
	t.setLevel(own, own.floor)
	return entries[:above], nil
}

// spacing is the fall of the values for each unit of weight, around the last that may fail.
func (t *tails) spacing(entries []order.Entry, allowed int) float64 {
	first, last := max(allowed-priceWindow(allowed), 0), min(allowed+priceWindow(allowed+1), len(entries)-1)
	for first < last && math.IsInf(entries[first].Value, 1) {
		first++
	}
	for first < last && math.IsInf(entries[last].Value, -1) {
		last--
	}
	if first == last {
		return 0
	}
	weight := 0.0
	for _, entry := range entries[first:last] {
		weight += t.m.sample.weight(entry.Index)
	}
	return (entries[first].Value - entries[last].Value) / weight
}

// weight is that of a member.
func (j *joint) weight(member int32) float64 {
	if j.weights == nil {
		return 1
	}
	return j.weights[member]
}

// wholeStep is the number of which a row's sum is always a multiple, or 0.
func wholeStep(row highs.Row, columns []highs.Column) (step float64) {
	for k, j := range row.Index {
		v := math.Abs(row.Values[k])
		if !columns[j].Integer || v != math.Round(v) && v != math.Abs(row.Values[0]) {
			return 0
		}
		for v > 0 {
			step, v = v, math.Mod(step, v)
		}
	}
	return step
}

func (t *tails) setLevel(own *tail, level float64) {
	own.level, t.m.lp.Rows[own.row].Upper = level, -level-own.margin
}

// setLevels makes the rows meet the scenarios that are not discarded.
func (t *tails) setLevels() {
	for _, j := range t.joints {
		for _, own := range j.tails {
			if k := slices.IndexFunc(own.members, func(s int32) bool { return !j.discarded[s] }); k >= 0 {
				t.setLevel(own, own.values[k])
			} else {
				t.setLevel(own, own.floor)
			}
		}
	}
}

// setPenalty lets the levels be missed at this cost, or not at all for 0.
func (t *tails) setPenalty(penalty float64) {
	t.penalty = penalty
	for _, j := range t.joints {
		for _, own := range j.tails {
			c := &t.m.lp.Columns[own.shortfall]
			if c.Cost, c.Upper = penalty/own.scale, free.Upper; penalty == 0 {
				c.Upper = 0
			}
		}
	}
}

// short reports whether x misses a level.
func (t *tails) short(x []float64) bool {
	return slices.ContainsFunc(t.all, func(own *tail) bool { return own.values != nil && x[own.shortfall] > 0 })
}

// offer takes a solution for the scenarios that are now discarded.
func (t *tails) offer(s highs.Solution) (better bool) {
	if s.X == nil {
		return false
	}
	if s.X = s.X[:min(len(s.X), len(t.m.lp.Columns))]; t.short(s.X) {
		t.o.nearest = s.X
	} else if better = t.o.offer(s); better {
		t.m.record(s)
		for _, j := range t.joints {
			j.best = slices.Clone(j.discarded)
		}
	}
	return better
}

// restore discards the scenarios that the best point does.
func (t *tails) restore() {
	for _, j := range t.joints {
		copy(j.discarded, j.best)
	}
	t.setLevels()
}

func (t *tails) hold() {
	for _, own := range t.all {
		for _, other := range own.parallel {
			own.margin = max(own.margin, other.margin*own.leading()/other.leading())
		}
		t.setLevel(own, own.level)
	}
	t.setPenalty(0)
	t.restore()
}

func (t *tails) rows() (rows []conditionRow) {
	for _, own := range t.all {
		rows = append(rows, conditionRow{own.condition, own.row, own.parallel != nil})
	}
	return rows
}
