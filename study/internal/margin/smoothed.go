package margin

import (
	"context"
	"math"
	"slices"
	"sync"

	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

// smoothed is the shape for few rows. Each row fails by degrees, over a good part of a margin's deviation, so the
// decisions follow the bulk of the rows and give up none of them. The chance constraints become deterministic ones.
type smoothed struct {
	*sample
	width float64 // of the logistic step, in deviations
	// guesses are the levels at the first decisions. A search from the last ones would make a level depend on the order of asking.
	guesses []float64

	// These are for the decisions last asked about.
	mu         sync.Mutex
	at         []float64
	g          [][]float64
	deviations []float64
	means      []float64
	counted    []float64   // the share of the weight in each part's spread
	pulls      [][]float64 // how much each margin holds its constraint's level down; a constraint's add up to 1
	levels     []float64
	weights    [][]float64 // room for a gradient's
}

const (
	// Widest is the logistic scale that is like a normal law of 0.7 deviations.
	Widest = 0.42
	// leastDeviation, as a share of that at the first decisions, keeps a margin's scale above 0 where the decisions switch it off.
	leastDeviation = 0.01
	// beyond is the level of a constraint that every level meets, or none does.
	beyond = 1e3
)

// Smoothed returns that shape for a scan's rows, of which there must be at most MostValues for each part. x are decisions near the answer.
func Smoothed(ctx context.Context, s scan.Scan, x []float64, width float64) (Shape, error) {
	m, err := newSample(ctx, s, x)
	if err != nil {
		return nil, err
	}
	parts := len(m.parts)
	shape := &smoothed{
		sample: m, width: width, pulls: m.newRows(), weights: m.newRows(),
		guesses: make([]float64, len(s.Spec.Chance)), levels: make([]float64, len(s.Spec.Chance)),
		deviations: make([]float64, parts), means: make([]float64, parts), counted: make([]float64, parts),
	}
	shape.guesses, _, err = shape.look(x)
	shape.at = nil // since x was evaluated without the guesses
	return shape, err
}

// move evaluates the shape at x, which may go on with the variables of an equivalent model.
func (m *smoothed) move(x []float64) {
	x = x[:m.variables]
	if slices.Equal(x, m.at) {
		return
	}
	m.at = slices.Clone(x)
	m.g = m.evaluate(m.at, m.g)
	for k, p := range m.parts {
		m.means[k], m.deviations[k], m.counted[k] = m.spread(p, m.g[k])
		m.deviations[k] = math.Hypot(m.deviations[k], leastDeviation*p.deviation)
	}
	for c := range m.levels {
		m.levels[c] = m.findLevel(c)
	}
}

// target is the smoothed failure level that stands for a risk. Smoothing raises a small one, and the widest about doubles it.
func (m *smoothed) target(risk float64) float64 {
	return risk + risk*(1-risk)*m.width/Widest
}

// findLevel returns the level at which a constraint's smoothed failures meet the target, and sets its pulls.
func (m *smoothed) findLevel(c int) float64 {
	const mostExponent = 300
	from, to := m.first[c], m.first[c+1]
	odds := m.pulls[from:to] // of each part's failing in each row, at the level −centre
	worst := slices.Repeat([]float64{math.Inf(-1)}, len(m.shares))
	for k := from; k < to; k++ {
		for i, margin := range m.g[k] {
			z := math.Inf(-1)
			if m.parts[k].role != certain { // which is a constraint of its own
				z = m.parts[k].standard(margin, m.deviations[k])
			}
			m.pulls[k][i] = z
			worst[i] = max(worst[i], z)
		}
	}
	target := m.target(m.scan.Spec.Chance[c].Risk)
	centre := m.centre(worst, target, -m.guesses[c])
	if math.IsInf(centre, 0) {
		for _, own := range odds {
			clear(own)
		}
		return math.Copysign(beyond, -centre)
	}
	for _, own := range odds {
		for i, z := range own {
			own[i] = math.Exp(min((z-centre)/m.width, mostExponent))
		}
	}
	holds := worst // whose values have served
	exponent := m.solveExponent(odds, holds, target)
	factor := math.Exp(exponent)
	_, slope := m.failing(odds, holds, factor)
	for _, own := range odds {
		for i, value := range own {
			own[i] = m.shares[i] * holds[i] * value * factor / (1 + value*factor) / slope
		}
	}
	return m.width*exponent - centre
}

// centre returns a margin near the one that a share of the rows exceed, or an infinity if that is one.
// It keeps the guess if that is near enough, which spares a sort.
func (m *smoothed) centre(worst []float64, share, guess float64) float64 {
	const near = 10 // widths
	var far, within float64
	for i, z := range worst {
		if z > guess+near*m.width {
			far += m.shares[i]
		}
		if z > guess-near*m.width {
			within += m.shares[i]
		}
	}
	if far < share/2 && within > 2*share {
		return guess
	}
	return Exceeded(worst, m.shares, share)
}

// failing is the smoothed failure level when all odds grow by a factor, with its slope in that factor's logarithm.
// It sets how far each row holds.
func (m *smoothed) failing(odds [][]float64, holds []float64, factor float64) (level, slope float64) {
	for i, share := range m.shares {
		held, failures := 1.0, 0.0
		for _, own := range odds {
			part := 1 / (1 + own[i]*factor)
			held *= part
			failures += 1 - part
		}
		holds[i] = held
		level += share * (1 - held)
		slope += share * held * failures
	}
	return level, max(slope, math.SmallestNonzeroFloat64)
}

// solveExponent finds the logarithm of that factor by Newton's method on the logarithm of the level, within a bracket.
func (m *smoothed) solveExponent(odds [][]float64, holds []float64, target float64) float64 {
	const mostSteps, reach, tolerance = 60, 40.0, 1e-7 // the error after a step is about the step's square
	low, high := -reach, reach
	exponent := 0.0
	for range mostSteps {
		level, slope := m.failing(odds, holds, math.Exp(exponent))
		if level > target {
			high = exponent
		} else {
			low = exponent
		}
		step := math.Log(target/level) * level / slope
		if math.Abs(step) < tolerance {
			return exponent + step
		}
		exponent += step
		if !(exponent > low && exponent < high) {
			exponent = (low + high) / 2
		}
	}
	return exponent
}

// growth is the mean factor by which a constraint's deviations have grown from the first decisions, over so many parts.
func (m *smoothed) growth(c int) (growth, parts float64) {
	for k := m.first[c]; k < m.first[c+1]; k++ {
		if m.parts[k].role == ordinary {
			growth += m.deviations[k] / m.parts[k].deviation
			parts++
		}
	}
	if parts == 0 {
		return 1, 1
	}
	return growth / parts, parts
}

// shortfall is how far x is below a level. Times the growth, it is in the margins' own units, and convex for a linear margin.
func (m *smoothed) shortfall(c int, level float64, x []float64) float64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.move(x)
	growth, _ := m.growth(c)
	return (level - m.levels[c]) * growth
}

// addGradient adds that of the shortfall. A margin moves it by itself, and through its part's deviation.
func (m *smoothed) addGradient(c int, level float64, x, grad []float64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.move(x)
	growth, parts := m.growth(c)
	for k := m.first[c]; k < m.first[c+1]; k++ {
		p, deviation := m.parts[k], m.deviations[k]
		if m.counted[k] == 0 {
			continue
		}
		pulled := 0.0
		for i, margin := range m.g[k] {
			if !p.exact(margin) {
				pulled += m.pulls[k][i] * margin
			}
		}
		byDeviation := (level-m.levels[c])/(parts*p.deviation) - growth*pulled/(deviation*deviation)
		for i, margin := range m.g[k] {
			if !p.exact(margin) {
				spreads := m.shares[i] / m.counted[k] * (margin - m.means[k]) / deviation
				m.weights[k][i] = growth*m.pulls[k][i]/deviation + byDeviation*spreads
			}
		}
	}
	m.spend(m.weights[m.first[c]:m.first[c+1]], grad)
}

// spend adds the gradient for the weights, of which only these rows are set, and clears them.
func (m *smoothed) spend(set [][]float64, grad []float64) {
	m.eachBlock(m.weights, func(b solver.Block, w [][]float64) {
		m.scan.Model.(solver.Gradients).ConstraintGradient(m.at, b, w, grad[:len(m.at)])
	})
	for _, own := range set {
		clear(own)
	}
}

// certainConstraint asks a little more than the part does, since every row would fail if a solve missed it by rounding.
func (m *smoothed) certainConstraint(k int, name string) solver.Constraint {
	const room = 1e-6
	return solver.Constraint{
		Name: name,
		Value: func(x []float64) float64 {
			m.mu.Lock()
			defer m.mu.Unlock()
			m.move(x)
			return m.g[k][0] + room*m.parts[k].reach
		},
		Gradient: func(x, grad []float64) {
			m.mu.Lock()
			defer m.mu.Unlock()
			m.move(x)
			m.weights[k][0] = 1
			m.spend(m.weights[k:k+1], grad)
		},
	}
}

func (m *smoothed) Model(levels []float64) solver.Model {
	var constraints []solver.Constraint
	for c, chance := range m.scan.Spec.Chance {
		constraints = append(constraints, solver.Constraint{
			Name:     chance.Name,
			Value:    func(x []float64) float64 { return m.shortfall(c, levels[c], x) },
			Gradient: func(x, grad []float64) { m.addGradient(c, levels[c], x, grad) },
		})
		for k := m.first[c]; k < m.first[c+1]; k++ {
			if m.parts[k].role == certain {
				constraints = append(constraints, m.certainConstraint(k, chance.Name))
			}
		}
	}
	if _, ok := m.scan.Model.(solver.Gradients); !ok {
		for i := range constraints {
			constraints[i].Gradient = nil
		}
	}
	return wrap(m.scan.Model, func(w *wrapped) {
		w.spec.Chance = nil
		w.spec.Constraints = slices.Concat(w.spec.Constraints, constraints)
	})
}

// look returns the levels and the deviations at x.
func (m *smoothed) look(x []float64) (levels, deviations []float64, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	err = parallel.Guard(func() error {
		m.move(x)
		return nil
	})
	return slices.Clone(m.levels), slices.Clone(m.deviations), err
}

func (m *smoothed) Levels(_ context.Context, x []float64) ([]float64, error) {
	levels, _, err := m.look(x)
	for c, level := range levels {
		if math.Abs(level) == beyond {
			levels[c] = level * math.Inf(1)
		}
	}
	return levels, err
}

func (m *smoothed) Margins(ctx context.Context, s scan.Scan, x []float64) ([][]float64, error) {
	_, deviations, err := m.look(x)
	if err != nil {
		return nil, err
	}
	return m.standardMargins(ctx, s, x, deviations)
}
