package estimate

import (
	"cmp"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/rowwise"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

const (
	worstKept = 5
	stretches = 20 // in which failures are counted, to show where they lie
)

// Failures is the part of a tally for one chance constraint. A row of no weight never fails.
type Failures struct {
	Failures  int             `json:"failures"`
	Parts     []int           `json:"parts"`
	Stretches [stretches]int  `json:"stretches"`
	Pairs     int             `json:"pairs"` // of failures in neighbouring rows of a cell
	Worst     []Scenario      `json:"worst"`
	Weights   *failingWeights `json:"weights,omitempty"`
	// Among is the rows of a constraint that counts only those of one group.
	Among *members `json:"among,omitempty"`

	lastFailed int // 1 if the row before did
}

type members struct {
	Rows    int      `json:"rows"`
	Weights *weights `json:"weights,omitempty"`
}

func (m *members) add(b *scan.Batch, margins []float64) {
	for i, margin := range margins[:b.Len] {
		if margin == solver.Outside {
			continue
		}
		m.Rows++
		if m.Weights != nil {
			m.Weights.addRow(b.Weights[i])
		}
	}
}

// within returns the tally with only the rows that a constraint counts.
func (t *Tally) within(c int) *Tally {
	if among := t.Chance[c].Among; among != nil {
		return &Tally{Rows: among.Rows, Weights: among.Weights, Chance: t.Chance}
	}
	return t
}

// Share is that of the weight which a constraint counts.
func (t *Tally) Share(c int) float64 { return t.within(c).Weight() / t.Weight() }

type failingWeights struct {
	Total    sum     `json:"total"`
	Squares  sum     `json:"squares"`
	Parts    []sum   `json:"parts"`
	Heaviest float64 `json:"heaviest"`
}

// A Scenario is one that fails. It converts to study.Scenario.
type Scenario struct {
	Row       int                `json:"row"`
	Label     string             `json:"label,omitempty"`
	Excess    float64            `json:"excess"`
	Undefined bool               `json:"undefined,omitempty"`
	Part      string             `json:"part,omitempty"`
	Values    map[string]float64 `json:"values,omitempty"`
}

func (f *Failures) add(s *scan.Scan, c int, b *scan.Batch, margins []float64, parts [][]float64) {
	if f.Among != nil {
		f.Among.add(b, parts[0])
	}
	if f.Weights == nil {
		for k := range f.Parts {
			f.Parts[k] += vec.Failures(parts[k])
		}
	} else {
		f.weigh(b.Weights, margins, parts)
	}
	f.count(margins, b.First, s.Len())
	bar := f.bar()
	for i, margin := range margins {
		if margin > bar {
			f.keep(describe(s.Spec, c, parts, b, i))
			bar = f.bar()
		}
	}
}

// weigh also clears the margins of the rows that have no weight.
func (f *Failures) weigh(weights, margins []float64, parts [][]float64) {
	for i, weight := range weights {
		if weight == 0 {
			margins[i] = 0
		}
		if !(margins[i] > 0) {
			continue
		}
		f.Weights.Total.cell += weight
		f.Weights.Squares.cell += float64(weight * weight)
		f.Weights.Heaviest = max(f.Weights.Heaviest, weight)
		for k := range f.Parts {
			if holds := parts[k][i] <= 0 && !math.IsInf(parts[k][i], -1); !holds {
				f.Parts[k]++
				f.Weights.Parts[k].cell += weight
			}
		}
	}
}

// count takes margins from the position first on, of so many in all.
func (f *Failures) count(margins []float64, first, total int) {
	if first%scan.CellRows == 0 {
		f.lastFailed = 0
	}
	for from := 0; from < len(margins); {
		stretch := (first + from) * stretches / total
		to := min(len(margins), stretchStart(stretch+1, total)-first)
		failures, pairs := 0, 0
		last := f.lastFailed
		for _, margin := range margins[from:to] {
			failed := 0
			if margin > 0 {
				failed = 1
			}
			failures += failed
			pairs += failed & last
			last = failed
		}
		f.Failures += failures
		f.Stretches[stretch] += failures
		f.Pairs += pairs
		f.lastFailed = last
		from = to
	}
}

func stretchStart(stretch, total int) int { return (stretch*total + stretches - 1) / stretches }

func stretchSize(stretch, total int) float64 {
	return float64(stretchStart(stretch+1, total) - stretchStart(stretch, total))
}

// bar is what a scenario must exceed to be among the worst.
func (f *Failures) bar() float64 {
	if len(f.Worst) < worstKept {
		return 0
	}
	return f.Worst[worstKept-1].severity()
}

func (s Scenario) severity() float64 {
	if s.Undefined {
		return math.Inf(1)
	}
	return s.Excess
}

func (f *Failures) keep(scenarios ...Scenario) {
	f.Worst = append(f.Worst, scenarios...)
	slices.SortFunc(f.Worst, func(a, b Scenario) int {
		return cmp.Or(cmp.Compare(b.severity(), a.severity()), a.Row-b.Row)
	})
	f.Worst = f.Worst[:min(len(f.Worst), worstKept)]
}

// describe names the part that fails by most in a batch's i-th scenario, or the first that is not finite.
func describe(spec solver.Spec, c int, parts [][]float64, b *scan.Batch, i int) Scenario {
	s := Scenario{Row: b.First + i + 1, Values: map[string]float64{}}
	worst := 0
	for k, part := range parts {
		if math.IsNaN(part[i]) || math.IsInf(part[i], 0) {
			s.Undefined = true
			s.Excess = 0
			worst = k
			break
		}
		if part[i] > s.Excess {
			s.Excess = part[i]
			worst = k
		}
	}
	if names := spec.Chance[c].Parts; len(names) > 0 {
		s.Part = names[worst]
	}
	for j, column := range spec.Columns {
		if column.Size == 0 && column.Use != solver.Nowhere && column.Part != rowwise.Text {
			s.Values[column.Name] = b.Columns[j][i]
		}
	}
	return s
}

// merge leaves the sums of weights to the tally.
func (f *Failures) merge(other *Failures) {
	f.Failures += other.Failures
	f.Pairs += other.Pairs
	for k, count := range other.Parts {
		f.Parts[k] += count
	}
	for k, count := range other.Stretches {
		f.Stretches[k] += count
	}
	f.keep(other.Worst...)
	if f.Among != nil {
		f.Among.Rows += other.Among.Rows
		f.Among.Weights.merge(other.Among.Weights)
	}
	if f.Weights != nil {
		f.Weights.Heaviest = max(f.Weights.Heaviest, other.Weights.Heaviest)
	}
}

// Stretches returns a constraint's rates in equal stretches of the rows, or nil if those are too short.
func (t *Tally) Stretches(c int) (rates []float64) {
	if t.Rows < 2*stretches || t.Chance[c].Among != nil {
		return nil
	}
	for i, failures := range t.Chance[c].Stretches {
		rates = append(rates, float64(failures)/stretchSize(i, t.Rows))
	}
	return rates
}

// Clustering is 1 unless a constraint's failures lie together more than they would in independent rows:
// next to each other, or in some stretches. It is then the number of rows that count as one.
func (t *Tally) Clustering(c int) float64 {
	const (
		fewest         = 5   // failures, and rows that hold, for the tests to mean anything
		rareDeviations = 3.3 // of a normal law, 1 in 2,000
		rareDispersion = 46  // chi-squared with 19 degrees of freedom, 1 in 2,000
	)
	f := &t.Chance[c]
	t = t.within(c)
	n, k := float64(t.Rows), float64(f.Failures)
	rarer := min(k, n-k)
	if rarer < fewest || t.Rows < 2*stretches {
		return 1
	}
	rate := k / n
	borders := float64((t.Rows - 1) / scan.CellRows) // across which no pair is counted
	extraPairs := float64(f.Pairs) - k*(k-1)/n*(1-borders/(n-1))
	dispersion := 0.0
	for i, count := range f.Stretches {
		if f.Among != nil { // whose rows may all lie in one stretch
			break
		}
		expected := stretchSize(i, t.Rows) * rate
		dispersion += math.Pow(float64(count)-expected, 2) / (expected * (1 - rate))
	}
	paired := extraPairs > rareDeviations*math.Sqrt(n)*rate*(1-rate)+2
	dispersed := dispersion > rareDispersion+100/rarer // few failures have a longer tail than the chi-squared law
	if !paired && !dispersed {
		return 1
	}
	correlation := min(extraPairs/(n*rate*(1-rate)), 1-1/rarer)
	time := max((1+correlation)/(1-correlation), dispersion/(stretches-1))
	return math.Round(10*blockFactor*time) / 10
}
