package reduce

import (
	"cmp"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/order"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// A tiny risk cannot be shown by repeating all rows by their weights. So the light rows, among which its failures
// lie, are repeated in units of a small share of the risk, and the heavy ones only a few times: none of those may fail anyway.
const (
	// leastAllowed failures among the evenly repeated rows are too few to place a quantile.
	leastAllowed = 1000
	// rowsPerFailure sets the unit: a good importance sample has about so many rows for each that weighs as much as one at the limit.
	rowsPerFailure = 40
	mostRepeats    = 4
	// A row that is farHeavier than its repeats lies far from the limit, and is taken once.
	farHeavier = 100
	// Risks within a factor of sharedRange share their rows.
	sharedRange = 4
	// evenLayer stands for the risk of a layer whose rows are repeated evenly.
	evenLayer = 1.0
	// A rate may stay below its risk by the share riskTolerance, which is far less than its sampling error.
	riskTolerance = 0.004
)

// The tails step gives each size of risk a layer of rows of its own, and scales the risks of the search until the true ones are just met.
type tailsStep struct {
	task    *Task
	inner   *Task
	scales  []float64 // turn each chance constraint's risk into a share of the rows
	attempt int
}

func acceptTails(t *Task) (step, error) {
	if t.Weights == nil || t.ForEngine {
		return nil, nil
	}
	risks, layers := t.chooseLayers()
	if !slices.ContainsFunc(risks, func(risk float64) bool { return risk != evenLayer }) {
		return nil, nil
	}
	if _, exact := t.repeats(); exact {
		return nil, nil
	}
	s := &tailsStep{task: t, inner: t.clone()}
	s.inner.Weights, s.inner.Memory = nil, nil
	s.layOut(risks, layers)
	for c, own := range t.Problem.Chance {
		s.inner.Problem.Chance[c].Risk = min(own.Risk*s.scales[c], 0.5) * (1 - riskTolerance/2)
	}
	return s, nil
}

// chooseLayers returns the risk of each layer, and the layer of each chance constraint. All that is measured reads the first.
func (t *Task) chooseLayers() (risks []float64, layers []int) {
	p := t.Problem
	if !p.Fixed || p.Measure == problem.Probability || t.Means != nil {
		risks = []float64{evenLayer}
	}
	for _, c := range p.Chance {
		risk := evenLayer
		if t.isTiny(c.Risk) {
			risk = c.Risk
		}
		layer := slices.IndexFunc(risks, func(other float64) bool { return max(other/risk, risk/other) < sharedRange })
		if layer < 0 {
			layer = len(risks)
			risks = append(risks, risk)
		}
		layers = append(layers, layer)
	}
	return risks, layers
}

// HasTinyRisk reports whether the rows are weighted, and some risk is tiny beside them.
func (t *Task) HasTinyRisk() bool {
	return t.Weights != nil && slices.ContainsFunc(t.Problem.Chance, func(c problem.Chance) bool { return t.isTiny(c.Risk) })
}

// isTiny reports whether even repeats would not show a risk, although most of it can be made up of rows that each weigh little beside it.
func (t *Task) isTiny(risk float64) bool {
	const light = 0.1
	if risk*float64(len(t.Weights)) >= leastAllowed || risk >= 1.0/rowsPerFailure/2 {
		return false
	}
	budget, sum := risk*weighted.Total(t.Weights), 0.0
	for _, w := range t.Weights {
		if w < light*budget {
			sum += w
		}
	}
	return sum > budget/2
}

// layOut puts the layers side by side, in rows of one length.
func (s *tailsStep) layOut(risks []float64, layers []int) {
	weights := s.task.Weights
	total, n := weighted.Total(weights), len(weights)
	unit := func(risk float64) float64 { return total * risk / max(float64(len(weights))/rowsPerFailure, 1) }
	lists := make([][]int, len(risks))
	for l, risk := range risks {
		if risk != evenLayer {
			lists[l] = resample(weights, unit(risk), mostRepeats)
			n = max(n, len(lists[l]))
		}
	}
	all := scenario.Block{Len: n}
	for l, risk := range risks {
		if risk == evenLayer {
			lists[l] = resample(weights, total/float64(n), n)
		}
		lists[l] = pad(lists[l], weights, n)
		all.Columns = append(all.Columns, s.task.gather(lists[l]).Columns...)
	}
	for _, l := range layers {
		scale := 1.0
		if risks[l] != evenLayer {
			scale = total / unit(risks[l]) / float64(n)
		}
		s.scales = append(s.scales, scale)
	}
	s.inner.Rows, s.inner.Origin = []scenario.Block{all}, s.task.scenarios(lists[0])
	if len(risks) > 1 {
		s.inner.Problem.Offers = inLayers(s.task.Problem, len(risks), layers)
	}
}

func (s *tailsStep) apply() *Task {
	inner := s.inner.clone()
	inner.Approximate = true
	return inner
}

func (s *tailsStep) refine(a *Answer) bool {
	const loosening = 2 // attempts, after which a rate may stay lower
	solved, searched := a.Status == Solved, slices.Clone(a.Counts)
	s.task.recount(a)
	s.inner.Problem.StartAt(a.X)
	s.inner.Memory = a.Memory
	n, changed := s.inner.Len(), false
	for c, own := range s.task.Problem.Chance {
		a.Counts[c].Price *= s.scales[c]
		risk := &s.inner.Problem.Chance[c].Risk
		share := a.Counts[c].Rate / own.Risk
		binds := float64(searched[c].Failures) >= (1-riskTolerance)*float64(order.Share(*risk, n))-1
		wasteful := binds && share < 1-riskTolerance && s.attempt < loosening
		if share <= 1 && !wasteful {
			continue
		}
		aim := 1 - math.Ldexp(riskTolerance/2, s.attempt/2)
		factor := min(max(aim/share, 0.5), 2)
		*risk = min(max(searched[c].Rate, 1/float64(n))*factor, 0.5)
		changed = true
	}
	s.attempt++
	return solved && changed && s.attempt <= mostTightenings
}

func (s *tailsStep) invert(a *Answer) error {
	if a.Status == Infeasible {
		a.Message = "No decisions were found that meet the constraints on these weighted scenarios."
	}
	a.Bound, a.Unlike = nil, true
	return s.task.remeasure(a, nil)
}

// resample lists each row once for each unit of its weight, up to a limit. It carries
// the remainders from lighter to heavier rows, so that they cancel among rows that are alike.
func resample(weights []float64, unit float64, most int) []int {
	order, repeats := make([]int, len(weights)), make([]int, len(weights))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Or(cmp.Compare(weights[a], weights[b]), a-b) })
	carried := 0.0
	for _, i := range order {
		switch units := weights[i] / unit; {
		case units > farHeavier*float64(most):
			repeats[i] = 1
		case units > float64(most):
			repeats[i] = most
		case units > 0:
			repeats[i] = int(math.Round(units + carried))
			carried += units - float64(repeats[i])
		}
	}
	return listRows(repeats)
}

// pad makes a list of n rows, by repeating those of more than the mean weight.
func pad(rows []int, weights []float64, n int) []int {
	mean := weighted.Total(weights) / float64(len(weights)) * (1 - weighted.Rounding)
	for i := 0; len(rows) < n; i = (i + 1) % len(weights) {
		if weights[i] >= mean {
			rows = append(rows, i)
		}
	}
	slices.Sort(rows)
	return rows[:n]
}
