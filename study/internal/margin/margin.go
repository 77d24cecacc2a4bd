// Package margin tightens a model's chance constraints by a level, and scores rows by the level that they would need.
//
// Each part's margin is measured in its own deviations over the training rows, so that one level serves all parts of a
// joint constraint. Raising the level by 1 asks each part to hold by one deviation more. That goes on where lowering the
// risk would stop, at no failures.
package margin

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

// A Shape is a way to choose decisions for some training rows, at any levels.
type Shape interface {
	// Model is the problem with each chance constraint tightened by its level.
	Model(levels []float64) solver.Model
	// Levels returns the highest level that the decisions x reach for each constraint. It may be infinite.
	Levels(ctx context.Context, x []float64) ([]float64, error)
	// Margins returns each constraint's margin in every row of a scan, in deviations. A row fails above 0.
	Margins(ctx context.Context, s scan.Scan, x []float64) ([][]float64, error)
}

// A role says how a part responds to the decisions and to the scenario.
type role int

const (
	ordinary role = iota
	fixed         // no decision moves it, so it cannot be tightened
	certain       // no scenario moves it, so it need not be
)

// A part is one condition of a chance constraint, as it looks near some decisions.
type part struct {
	role role
	// flat is a margin at which some rows stay whatever the decisions, as those do that a condition leaves out. It is NaN if there is none.
	flat      float64
	deviation float64
	// reach is how far the margin moves when the decisions change by their own size.
	reach float64
}

// exact reports whether a margin is to be taken as it is, and neither shifted nor smoothed.
func (p part) exact(margin float64) bool {
	return p.role != ordinary || margin == p.flat || margin == solver.Outside || math.IsNaN(margin) || math.IsInf(margin, 0)
}

// standard is a margin in deviations. One that is exact holds at every level, or at none.
// It is NaN in a row of another group, which has no score.
func (p part) standard(margin, deviation float64) float64 {
	switch {
	case margin == solver.Outside:
		return math.NaN()
	case !p.exact(margin):
		return margin / deviation
	case margin <= 0 && !math.IsInf(margin, -1):
		return math.Inf(-1)
	}
	return math.Inf(1)
}

// A sample is training rows in memory, with the parts of the model as they look on them.
type sample struct {
	scan      scan.Scan
	blocks    []solver.Block
	shares    []float64 // of the weight, for each row
	parts     []part
	first     []int // each constraint's first part, and then the number of parts
	variables int
}

// MostValues bounds the margins that a sample keeps.
const MostValues = 1 << 21

// CountParts is the number of conditions in all chance constraints.
func CountParts(spec solver.Spec) (parts int) {
	for _, c := range spec.Chance {
		parts += c.Width()
	}
	return parts
}

// newSample looks at the parts near x.
func newSample(ctx context.Context, s scan.Scan, x []float64) (*sample, error) {
	m, err := copyRows(ctx, s)
	if err != nil {
		return nil, err
	}
	m.variables = len(x)
	return m, parallel.Guard(func() error {
		m.examine(x)
		return nil
	})
}

// copyRows takes the scan's rows, or an even share of them if they are too many.
func copyRows(ctx context.Context, s scan.Scan) (*sample, error) {
	const leastRows = 1000 // tell a deviation well enough
	m := &sample{scan: s, first: []int{0}}
	for c, chance := range s.Spec.Chance {
		m.first = append(m.first, m.first[c]+chance.Width())
	}
	if step := s.Len() / max(MostValues/CountParts(s.Spec), leastRows); step > 1 {
		s.Rows = s.Rows.Where(func(position int) bool { return position%step == 0 })
	}
	s.Threads = 1
	err := s.Walk(ctx, s.All(), func(b *scan.Batch) error {
		copied := solver.NewBlock(s.Spec.Columns, b.Len)
		for c, values := range b.Columns {
			copy(copied.Columns[c], values)
		}
		m.blocks = append(m.blocks, copied)
		for i := range b.Len {
			m.shares = append(m.shares, b.Weight(i))
		}
		return nil
	})
	if err == nil {
		err = weighted.Check(m.shares)
	}
	if err != nil {
		return nil, err
	}
	vec.Affine(m.shares, m.shares, 1/weighted.Total(m.shares), 0)
	return m, nil
}

// evaluate returns every part's margin in every row. It reuses g, which may be nil.
func (m *sample) evaluate(x []float64, g [][]float64) [][]float64 {
	if g == nil {
		g = m.newRows()
	}
	m.eachBlock(g, func(b solver.Block, own [][]float64) { m.scan.Model.Constraints(x, b, own) })
	return g
}

func (m *sample) newRows() [][]float64 {
	rows := make([][]float64, m.first[len(m.first)-1])
	for k := range rows {
		rows[k] = vec.Aligned(len(m.shares))
	}
	return rows
}

// eachBlock gives each block with its stretch of some rows of values.
func (m *sample) eachBlock(values [][]float64, visit func(solver.Block, [][]float64)) {
	own := make([][]float64, len(values))
	from := 0
	for _, b := range m.blocks {
		for k := range values {
			own[k] = values[k][from:][:b.Len]
		}
		visit(b, own)
		from += b.Len
	}
}

// nudge is the share of its size by which each decision moves, to see which margins follow.
const nudge = 0.02

func (m *sample) examine(x []float64) {
	here := m.evaluate(x, nil)
	up := m.evaluate(nudged(m.scan.Spec, x, nudge), nil)
	down := m.evaluate(nudged(m.scan.Spec, x, -nudge), nil)
	for k := range here {
		m.parts = append(m.parts, m.newPart(here[k], up[k], down[k]))
	}
}

// nudged moves each decision by another amount, so that no two cancel, and stays within the bounds.
func nudged(spec solver.Spec, x []float64, share float64) []float64 {
	moved := slices.Clone(x)
	j := 0
	for _, d := range spec.Decisions {
		own := moved[j:][:max(d.Size, 1)]
		size := cmp.Or(max(slices.Max(own), -slices.Min(own)), 1)
		for i := range own {
			_, uneven := math.Modf(float64(j+i+1) * math.Phi)
			own[i] += share * size * (1 + uneven) / 2
			own[i] = min(max(own[i], bound(d.Min, i, math.Inf(-1))), bound(d.Max, i, math.Inf(1)))
		}
		j += len(own)
	}
	return moved
}

func bound(bounds []float64, i int, none float64) float64 {
	if len(bounds) == 0 {
		return none
	}
	return bounds[min(i, len(bounds)-1)]
}

func (m *sample) newPart(here, up, down []float64) part {
	p := part{role: fixed, flat: math.NaN()}
	stays := map[float64]int{}
	for i, margin := range here {
		if margin == solver.Outside {
			continue
		}
		if up[i] == margin && down[i] == margin {
			stays[margin]++
			continue
		}
		p.role = ordinary
		if reach := math.Abs(up[i]-down[i]) / nudge; reach < math.Inf(1) {
			p.reach = max(p.reach, reach)
		}
	}
	for margin, rows := range stays {
		if rows > stays[p.flat] || rows == stays[p.flat] && margin < p.flat {
			p.flat = margin
		}
	}
	if p.role == fixed {
		return p
	}
	// A part that these decisions switch off has its deviation from those nearby.
	_, p.deviation, _ = m.spread(p, here)
	if p.deviation == 0 {
		_, above, _ := m.spread(p, up)
		_, below, _ := m.spread(p, down)
		p.deviation = max(above, below)
	}
	if p.deviation == 0 && len(stays) == 0 {
		p.role = certain
	}
	p.deviation = cmp.Or(p.deviation, p.reach*nudge, 1)
	return p
}

// spread is of the margins that are not exact, which have this share of the weight.
func (m *sample) spread(p part, margins []float64) (mean, deviation, share float64) {
	squares := 0.0
	for i, margin := range margins {
		if p.exact(margin) || m.shares[i] == 0 {
			continue
		}
		share += m.shares[i]
		step := margin - mean
		mean += step * (m.shares[i] / share)
		squares += m.shares[i] * step * (margin - mean)
	}
	if share == 0 {
		return 0, 0, 0
	}
	return mean, math.Sqrt(max(squares, 0) / share), share
}

// standardMargins is Shape.Margins, for a deviation of each part.
func (m *sample) standardMargins(ctx context.Context, s scan.Scan, x, deviations []float64) ([][]float64, error) {
	all := make([][]float64, len(s.Spec.Chance))
	for c := range all {
		all[c] = slices.Repeat([]float64{math.Inf(-1)}, s.Len())
	}
	return all, s.Walk(ctx, s.All(), func(b *scan.Batch) error {
		b.Constraints(s.Model, x, func(c int, _ []float64, parts [][]float64) {
			own := all[c][b.First:][:b.Len]
			for k, margins := range parts {
				p, deviation := m.parts[m.first[c]+k], deviations[m.first[c]+k]
				for i := range own {
					own[i] = max(own[i], p.standard(margins[i], deviation))
				}
			}
		})
		return nil
	})
}

// scored leaves out the rows that have no score.
func scored(values, weights []float64) (ownValues, ownWeights []float64) {
	if !slices.ContainsFunc(values, math.IsNaN) {
		return values, weights
	}
	for i, value := range values {
		if !math.IsNaN(value) {
			ownValues, ownWeights = append(ownValues, value), append(ownWeights, weights[i])
		}
	}
	return ownValues, ownWeights
}

// Exceeded returns the largest value that more than a share of the weight reaches. It passes over NaN.
func Exceeded(values, weights []float64, share float64) float64 {
	values, weights = scored(values, weights)
	if len(values) == 0 {
		return math.Inf(-1)
	}
	order := descending(values)
	allowed := share * weighted.Total(weights) * (1 + weighted.Rounding)
	above := 0.0
	for _, i := range order {
		above += weights[i]
		if above > allowed {
			return values[i]
		}
	}
	return values[order[len(order)-1]]
}

// descending returns the places of the values, from the largest.
func descending(values []float64) []int {
	order := make([]int, len(values))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Or(cmp.Compare(values[b], values[a]), a-b) })
	return order
}
