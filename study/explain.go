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
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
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
	s, err := Options{Fresh: explainedRows}.newScan(model, data, pipeline.Calibration)
	if err != nil {
		return nil, err
	}
	x, err := solution.For(s.spec)
	if err != nil {
		return nil, err
	}
	if s.spec.Chance, err = solution.risks(s.spec, solver.Settings{}); err != nil {
		return nil, err
	}
	s.progress = nil
	if t := solution.Training; isWeighted(data) {
		s = s.weighted(nil)
	} else if t != nil && t.Plan != nil && t.Plan.Sampling == pipeline.Importance {
		weighted, _, _, err := s.toward(ctx, risksOf(s.spec.Chance), x)
		if err != nil {
			return nil, err
		}
		s = cmp.Or(weighted, s)
	}
	e := new(Explanation)
	if e.Drivers, err = s.drivers(ctx, x); err != nil || solution.Status != solver.Solved || solution.Seconds > resamplingTime.Seconds() {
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

// drivers counts each constraint's failures against its risk, so that a rare one shows beside a common one.
func (s scan) drivers(ctx context.Context, x []float64) (drivers []Driver, err error) {
	const significant = 4 // standard errors, as many variables are looked at
	type sums struct{ origin, all, allSquares, failing, failingSquares float64 }
	place := slices.IndexFunc(s.spec.Columns, func(c solver.Column) bool { return c.Name == s.spec.Weights })
	elements, total, failing, squares := make([][]sums, len(s.spec.Columns)), 0.0, 0.0, 0.0
	s.threads = 1
	err = s.walk(ctx, 0, s.cells(), max(s.len()/explainedRows/4, 1), func(_ int, w *worker, _ int, b solver.Block) error {
		weights, failed := slices.Repeat([]float64{1}, b.Len), make([]float64, b.Len)
		if s.spec.Weights != "" {
			weights = b.Columns[place]
		}
		w.constraints(s.model, x, b, func(c int, z []float64, _ [][]float64) {
			for i, margin := range z {
				if margin > 0 {
					failed[i] += weights[i] / s.spec.Chance[c].Risk
				}
			}
		})
		for c, column := range s.spec.Columns {
			for j := len(elements[c]); column.Use == solver.Everywhere && column.Name != s.spec.Weights && j < column.Width(); j++ {
				elements[c] = append(elements[c], sums{origin: b.Columns[c][j]})
			}
			for i := 0; elements[c] != nil && i < b.Len; i++ {
				for j, v := range b.Columns[c][i*column.Width():][:column.Width()] {
					e := &elements[c][j]
					v -= e.origin
					e.all, e.allSquares, e.failing, e.failingSquares = e.all+weights[i]*v, e.allSquares+weights[i]*v*v, e.failing+failed[i]*v, e.failingSquares+failed[i]*v*v
				}
			}
		}
		for i, weight := range weights {
			total, failing, squares = total+weight, failing+failed[i], squares+failed[i]*failed[i]
		}
		return nil
	})
	for c, column := range s.spec.Columns {
		for j, e := range elements[c] {
			mean, own := e.all/total, e.failing/failing
			variance := e.allSquares/total - mean*mean
			d := Driver{Name: elementName(column, j), Mean: e.origin + mean, Failing: e.origin + own, Shift: (own - mean) / math.Sqrt(variance)}
			wider, noise := max((e.failingSquares/failing-own*own)/variance-1, 0), significant*math.Sqrt(squares)/failing
			if wider < 2*noise {
				wider = 0
			}
			if d.Strength = math.Sqrt(d.Shift*d.Shift + wider); d.Strength > noise && d.Strength < math.Inf(1) {
				drivers = append(drivers, d)
			}
		}
	}
	slices.SortStableFunc(drivers, func(a, b Driver) int { return cmp.Compare(b.Strength, a.Strength) })
	return drivers[:min(len(drivers), mostExplained)], err
}

// resample solves on separate samples, and scales their spread by the square root of their size to the training's.
func (e *Explanation) resample(ctx context.Context, s *scan, model solver.Model, solution *Solution, x []float64) error {
	settings, rows := solver.Settings{Start: x, Risks: map[string]float64{}, Progress: func(solver.Step) {}}, resampledRows
	weighted, isShifted := s.model.(weightedModel)
	for _, c := range s.spec.Chance {
		if settings.Risks[c.Name] = c.Risk; isShifted {
			rows = pilotRows
		} else {
			rows = max(rows, int(min(resampledFailures/c.Risk, float64(solution.Scenarios))))
		}
	}
	if rows = min(rows, solution.Scenarios); s.data != nil {
		rows = min(rows, s.data.Len()/resamples)
	}
	if rows == 0 {
		return nil
	}
	answers := make([][]float64, resamples)
	settings.Threads = max(parallel.Threads(0)/resamples, 1) // a small solve makes poor use of many cores
	err := parallel.For(ctx, resamples, parallel.Threads(0), func(_, k int) (err error) {
		var sample solver.Source
		plan, drawing := pipeline.Plan{Rows: rows, Seed: quasi.Key(uint64(k))}, pipeline.Options{Threads: settings.Threads}
		if s.data != nil {
			sample = newSubset(s.data, shuffled([]span{{0, s.data.Len()}}, 0).deal(k*rows, (k+1)*rows))
		} else if plan.Sampling = s.plan.Sampling; isShifted {
			sample, err = pipeline.Draw(ctx, weighted.sampler, plan, drawing)
		} else {
			sample, err = pipeline.Draw(ctx, model.(pipeline.Sampler), plan, drawing)
		}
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
		mean, squares := 0.0, 0.0
		for _, answer := range answers {
			mean += answer[j] / resamples
		}
		for _, answer := range answers {
			squares += (answer[j] - mean) * (answer[j] - mean)
		}
		return math.Sqrt(squares / (resamples - 1) * float64(rows) / float64(solution.Scenarios))
	}
	for _, d := range s.spec.Decisions {
		for i := range max(d.Size, 1) {
			j := len(e.Spreads)
			e.Spreads = append(e.Spreads, Spread{elementName(solver.Column{Name: d.Name, Size: d.Size, Labels: d.Labels}, i), x[j], deviation(j)})
		}
	}
	slices.SortStableFunc(e.Spreads, func(a, b Spread) int { return cmp.Compare(b.SD, a.SD) })
	e.Spreads, e.ObjectiveSD = e.Spreads[:min(len(e.Spreads), mostExplained)], deviation(len(x))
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
		drivers.Header, drivers.Notes = []string{}, []string{"No random variable stands out among the failures."}
	}
	spreads := table.Table{Title: "How far the decisions move between samples", Header: []string{"decision", "value", "deviation"}}
	for _, s := range e.Spreads {
		spreads.Add(s.Name, table.Digits(s.Value, 4), table.Digits(s.SD, 2))
	}
	spreads.Notes = []string{fmt.Sprintf("The objective moves by %s. These are rough: they come from %d smaller samples, scaled to the size of the training one.", table.Digits(e.ObjectiveSD, 2), resamples)}
	if e.Spreads == nil {
		spreads.Header, spreads.Notes = []string{}, []string{"This was not measured, as smaller samples could not be solved quickly. A size study measures it."}
	}
	return table.Tables{drivers, spreads}
}

// String is two short tables.
func (e *Explanation) String() string { return e.tables().String() }

// HTML is the same tables, for a notebook.
func (e *Explanation) HTML() string { return e.tables().HTML() }
