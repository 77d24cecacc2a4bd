package study

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/quasi"
	"github.com/chancery-opt/chancery/internal/rowwise"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/rows"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

// An Explanation says what makes a solution fail, and how much of it is chance.
type Explanation struct {
	// Drivers are the random variables that differ most in the scenarios that fail, from the strongest.
	Drivers []Driver `json:"drivers"`
	// Spreads are the decisions that move most between samples. There are none if the solves would take long.
	Spreads []Spread `json:"spreads,omitempty"`
	// ObjectiveSD is the spread of the objective, if there are Spreads.
	ObjectiveSD float64 `json:"objective_sd,omitempty"`
}

// A Driver is an element of a random variable.
type Driver struct {
	Name    string  `json:"name"`
	Mean    float64 `json:"mean"`
	Failing float64 `json:"failing_mean"`
	// Shift is the difference of those means, in deviations of the variable.
	Shift float64 `json:"shift"`
	// Strength also counts a wider spread among the failures, as when both tails fail.
	Strength float64 `json:"strength"`
}

// A Spread is the deviation of a decision between samples as large as the one that it was trained on.
type Spread struct {
	Name  string  `json:"name"`
	Value float64 `json:"value"`
	SD    float64 `json:"sd"`
}

const (
	explainedRows = 8192
	mostExplained = 8
	// resamples are solved to see the decisions move. Each has enough rows for some resampledFailures.
	resamples         = 4
	resampledFailures = 100
	resampledRows     = 2000
	resamplingTime    = 2 * time.Second
)

// Explain looks at rows of data or, if that is nil, at fresh scenarios.
func Explain(ctx context.Context, model solver.Model, solution *Solution, data solver.Source) (*Explanation, error) {
	v, err := Options{Fresh: min(explainedRows, usualFresh(model))}.newValidator(model, rows.Of(data), pipeline.Calibration)
	if err != nil {
		return nil, err
	}
	x, _, err := solution.bind(&v.Scan, solver.Settings{})
	if err != nil {
		return nil, err
	}
	s := v.Scan
	if t := solution.Training; t != nil && t.Plan != nil && t.Plan.Sampling == pipeline.Importance {
		shifted, _, err := v.toward(ctx, x)
		if err != nil {
			return nil, err
		}
		if shifted != nil {
			s = shifted.Scan
		}
	}
	e := new(Explanation)
	e.Drivers, err = findDrivers(ctx, s, x)
	quick := solution.Status == solver.Solved && solution.Seconds <= resamplingTime.Seconds()
	if err != nil || !quick || len(s.Orders) > 0 || solution.Calibration != nil {
		return e, err
	}
	limited, cancel := context.WithTimeout(ctx, resamplingTime)
	defer cancel()
	if err := e.resample(limited, s, model, solution, x); limited.Err() == nil {
		return e, err
	}
	return e, ctx.Err()
}

// elementName prefers the key or the column that an element was read from.
func elementName(c solver.Column, j int) string {
	switch {
	case c.Size == 0:
		return c.Name
	case len(c.Labels) == c.Size:
		return c.Name + " of " + c.Labels[j]
	case len(c.From) == c.Size:
		return c.From[j]
	}
	return fmt.Sprintf("%s[%d]", c.Name, j)
}

// moments are weighted sums of values and of their squares.
type moments struct{ weight, sum, squares float64 }

func (m *moments) add(value, weight float64) {
	m.weight += weight
	m.sum += weight * value
	m.squares += weight * value * value
}

func (m moments) mean() float64 { return m.sum / m.weight }

func (m moments) variance() float64 { return m.squares/m.weight - m.mean()*m.mean() }

// An element of a random variable is measured from its first value, in all scenarios and in those that fail.
type element struct {
	column, place int
	origin        float64
	all, failing  moments
}

func elementsOf(spec solver.Spec, first solver.Block) (elements []element) {
	for c, column := range spec.Columns {
		if column.Use != solver.Everywhere || column.Name == spec.Weights || column.Part == rowwise.Text {
			continue
		}
		for j := range column.Width() {
			elements = append(elements, element{column: c, place: j, origin: first.Columns[c][j]})
		}
	}
	return elements
}

// findDrivers counts each constraint's failures against its risk, so that a rare one shows beside a common one.
func findDrivers(ctx context.Context, s scan.Scan, x []float64) (drivers []Driver, err error) {
	const significant = 4 // standard errors, as many variables are looked at
	var elements []element
	var failures moments
	s.Threads = 1
	cells := s.All()
	cells.Step = max(s.Len()/explainedRows/4, 1)
	err = s.Walk(ctx, cells, func(b *scan.Batch) error {
		failed := make([]float64, b.Len)
		b.Constraints(s.Model, x, func(c int, margins []float64, _ [][]float64) {
			for i, margin := range margins {
				if margin > 0 {
					failed[i] += b.Weight(i) / s.Spec.Chance[c].Risk
				}
			}
		})
		if b.First == 0 {
			elements = elementsOf(s.Spec, b.Block)
		}
		for k := range elements {
			e := &elements[k]
			width := s.Spec.Columns[e.column].Width()
			for i := range b.Len {
				value := b.Columns[e.column][i*width+e.place] - e.origin
				e.all.add(value, b.Weight(i))
				e.failing.add(value, failed[i])
			}
		}
		for _, weight := range failed {
			failures.add(weight, 1)
		}
		return nil
	})
	noise := significant * math.Sqrt(failures.squares) / failures.sum
	for _, e := range elements {
		if d := e.driver(s.Spec, noise); d.Strength > noise && isFinite(d.Strength) {
			drivers = append(drivers, d)
		}
	}
	slices.SortStableFunc(drivers, func(a, b Driver) int { return cmp.Compare(b.Strength, a.Strength) })
	return drivers[:min(len(drivers), mostExplained)], err
}

func (e element) driver(spec solver.Spec, noise float64) Driver {
	d := Driver{Name: elementName(spec.Columns[e.column], e.place), Mean: e.origin + e.all.mean(), Failing: e.origin + e.failing.mean()}
	d.Shift = (e.failing.mean() - e.all.mean()) / math.Sqrt(e.all.variance())
	wider := e.failing.variance()/e.all.variance() - 1
	if wider < 2*noise {
		wider = 0
	}
	d.Strength = math.Sqrt(d.Shift*d.Shift + wider)
	return d
}

// resampleSize is the number of rows in each of the samples.
func resampleSize(s scan.Scan, trained int) int {
	size := resampledRows
	for _, c := range s.Spec.Chance {
		size = max(size, int(min(resampledFailures/c.Risk, float64(trained))))
	}
	if s.Shifted != nil {
		size = pilotRows
	}
	if s.Rows != nil {
		size = min(size, s.Len()/resamples)
	}
	return min(size, trained)
}

// drawResample returns the k-th of separate samples.
func drawResample(ctx context.Context, s scan.Scan, k, size, threads int) (solver.Source, error) {
	if s.Rows != nil {
		return s.Rows.Shuffled(0).Slice(k*size, (k+1)*size).Sorted(), nil
	}
	sampler := s.Shifted
	if sampler == nil {
		sampler = s.Model.(pipeline.Sampler)
	}
	plan := pipeline.Plan{Rows: size, Seed: quasi.Key(uint64(k)), Sampling: s.Plan.Sampling}
	return pipeline.Draw(ctx, sampler, plan, pipeline.Options{Threads: threads})
}

// resample solves on separate samples, and scales their spread by the square root of their size to the training's.
func (e *Explanation) resample(ctx context.Context, s scan.Scan, model solver.Model, solution *Solution, x []float64) error {
	size := resampleSize(s, solution.Scenarios)
	if size == 0 {
		return nil
	}
	settings := solver.Settings{Start: x, Risks: map[string]float64{}, Progress: func(solver.Step) {}}
	settings.Threads = max(parallel.Threads(0)/resamples, 1) // a small solve makes poor use of many cores
	for _, c := range s.Spec.Chance[:len(model.Spec().Chance)] {
		settings.Risks[c.Name] = c.Risk
	}
	answers := make([][]float64, resamples)
	err := parallel.For(ctx, resamples, parallel.Threads(0), func(_, k int) error {
		sample, err := drawResample(ctx, s, k, size, settings.Threads)
		if err != nil {
			return err
		}
		// A part of the rows may be unsolvable where all of them are not.
		if result, err := solver.Solve(ctx, model, sample, settings); err == nil && result.Status == solver.Solved {
			answers[k] = append(result.X(), result.Objective)
		}
		return nil
	})
	if err != nil || slices.ContainsFunc(answers, func(answer []float64) bool { return answer == nil }) {
		return err
	}
	deviation := func(j int) float64 {
		var m moments
		for _, answer := range answers {
			m.add(answer[j]-answers[0][j], 1)
		}
		return math.Sqrt(max(m.variance(), 0) * resamples / (resamples - 1) * float64(size) / float64(solution.Scenarios))
	}
	for _, d := range s.Spec.Decisions {
		for i := range max(d.Size, 1) {
			j := len(e.Spreads)
			name := elementName(solver.Column{Name: d.Name, Size: d.Size, Labels: d.Labels}, i)
			e.Spreads = append(e.Spreads, Spread{Name: name, Value: x[j], SD: deviation(j)})
		}
	}
	slices.SortStableFunc(e.Spreads, func(a, b Spread) int { return cmp.Compare(b.SD, a.SD) })
	e.Spreads = e.Spreads[:min(len(e.Spreads), mostExplained)]
	e.ObjectiveSD = deviation(len(x))
	return nil
}

func (e *Explanation) tables() table.Tables {
	drivers := table.Table{Title: "What drives the failures", Header: []string{"random variable", "mean", "when failing", "shift in deviations"}}
	for _, d := range e.Drivers {
		shift := table.Digits(d.Shift, 2)
		if math.Abs(d.Shift) < d.Strength/2 {
			shift += " (both tails)"
		}
		drivers.Add(d.Name, table.Digits(d.Mean, 4), table.Digits(d.Failing, 4), shift)
	}
	if e.Drivers == nil {
		drivers.Header = []string{}
		drivers.Notes = []string{"No random variable stands out among the failures."}
	}
	spreads := table.Table{Title: "How far the decisions move between samples", Header: []string{"decision", "value", "deviation"}}
	for _, s := range e.Spreads {
		spreads.Add(s.Name, table.Digits(s.Value, 4), table.Digits(s.SD, 2))
	}
	spreads.Notes = []string{fmt.Sprintf("The objective moves by %s. These are rough: they come from %d smaller samples, scaled to the size of the training one.",
		table.Digits(e.ObjectiveSD, 2), resamples)}
	if e.Spreads == nil {
		spreads.Header = []string{}
		spreads.Notes = []string{"This is measured only for a plain answer whose smaller samples solve quickly. A size study measures it for any."}
	}
	return table.Tables{drivers, spreads}
}

// String is two short tables.
func (e *Explanation) String() string { return e.tables().String() }

// HTML is the same tables, for a notebook.
func (e *Explanation) HTML() string { return e.tables().HTML() }
