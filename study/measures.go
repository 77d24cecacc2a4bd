package study

import (
	"context"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/weighted"
	"github.com/chancery-opt/chancery/solver"
)

// An Estimate is a measure of the problem on the validation scenarios, with a 95% interval.
type Estimate struct {
	Name          string  `json:"name"`
	Value         float64 `json:"value"`
	StandardError float64 `json:"standard_error"`
	Lower         float64 `json:"lower"`
	Upper         float64 `json:"upper"`
}

func newEstimate(name string, value, standardError float64) Estimate {
	return Estimate{name, value, standardError, value - normal95*standardError, value + normal95*standardError}
}

func statisticsOf(model solver.Model) []solver.Statistic {
	if r, ok := model.(reordered); ok {
		statistics := slices.Clone(statisticsOf(r.Model))
		for i, s := range statistics {
			statistics[i].Model = reordered{s.Model, r.orders}
		}
		return statistics
	} else if composite, ok := model.(solver.Composite); ok && composite.Composition() != nil {
		return composite.Composition().Statistics
	}
	return nil
}

// complete applies the weights, and adds the model's statistics, each in a pass of its own.
func (s *scan) complete(ctx context.Context, x []float64, v *Validation) error {
	var err error
	switch {
	case s.spec.Weights != "":
		err = s.weigh(ctx, x, v)
	case isWeighted(s.data):
		err = s.weighted(nil).weighStored(ctx, x, v)
	default:
		err = s.seek(ctx, x, v)
	}
	if s.allowForMarks(v); err != nil {
		return err
	}
	for _, statistic := range statisticsOf(s.model) {
		own, part := *s, &Solution{Result: solver.Result{Decisions: solver.Decisions{{Values: x}}}}
		own.model, own.spec = statistic.Model, statistic.Model.Spec()
		if err := own.validate(ctx, part); err != nil {
			return err
		}
		e := newEstimate(statistic.Name, part.Validation.Objective, part.Validation.StandardError)
		if own.spec.Objective.Measure == solver.Probability {
			rows := math.Ceil(part.Validation.effective()/max(part.Validation.block, 1) - 0.5)
			e.Lower, e.Upper = Interval(int(math.Round(e.Value*rows)), int(rows), 0.95)
		}
		// However the measures depend on one another, the error of their sum is at most the sum of theirs.
		v.Measures, v.Objective, v.StandardError = append(v.Measures, e), v.Objective+statistic.Factor*e.Value, v.StandardError+math.Abs(statistic.Factor)*e.StandardError
	}
	return nil
}

// effective is the number of equally weighted scenarios that the validation is worth.
func (v *Validation) effective() float64 {
	if v.weights == nil {
		return float64(v.Scenarios)
	}
	return weighted.Effective(v.weights)
}

// weigh replaces the rates and the objective. It keeps a few numbers for each row, and adds them in order.
func (s *scan) weigh(ctx context.Context, x []float64, v *Validation) error {
	serial, place := *s, slices.IndexFunc(s.spec.Columns, func(c solver.Column) bool { return c.Name == s.spec.Weights })
	serial.threads, serial.progress = 1, nil
	var f []float64
	for c := range v.Chance {
		level := &v.Chance[c]
		level.Failures, level.Rate = 0, 0
		for k := range level.Parts {
			level.Parts[k].Failures, level.Parts[k].Rate = 0, 0
		}
	}
	err := serial.walk(ctx, 0, s.cells(), 1, func(_ int, w *worker, _ int, b solver.Block) error {
		weights := b.Columns[place]
		add := func(values []float64, failures *int, weight *float64) {
			for i, value := range values[:b.Len] {
				if !(value <= 0 && value >= -math.MaxFloat64) && weights[i] > 0 {
					*failures, *weight = *failures+1, *weight+weights[i]
				}
			}
		}
		v.weights, f = append(v.weights, weights...), append(f, w.objective(s.model, x, b)...)
		w.constraints(s.model, x, b, func(c int, z []float64, parts [][]float64) {
			level := &v.Chance[c]
			add(z, &level.Failures, &level.Rate)
			for k := range level.Parts {
				add(parts[k], &level.Parts[k].Failures, &level.Parts[k].Rate)
			}
		})
		return nil
	})
	if err == nil {
		err = weighted.Check(v.weights)
	}
	if err != nil {
		return err
	}
	if o := s.spec.Objective; !o.Fixed || o.Measure == solver.Probability {
		v.Objective, v.StandardError = weighted.New(f, v.weights).Measure(int(o.Measure), o.Level)
	}
	v.shareOut()
	v.Notes = append(v.Notes, "Rates are shares of the weight. The intervals take the rows for a sample, and are wider where the weights are uneven.")
	return nil
}

// shareOut turns the failing weights, which the rates hold, into shares with intervals.
func (v *Validation) shareOut() {
	total, rows := weighted.Total(v.weights), math.Round(v.effective())
	v.Scenarios = len(slices.DeleteFunc(slices.Clone(v.weights), func(w float64) bool { return w == 0 }))
	for c := range v.Chance {
		level := &v.Chance[c]
		level.Scenarios, level.Rate = v.Scenarios, min(level.Rate/total, 1)
		level.Lower, _ = Interval(int(math.Floor(level.Rate*rows*(1+weighted.Rounding))), int(rows), 0.95)
		_, level.Upper = Interval(int(math.Ceil(level.Rate*rows*(1-weighted.Rounding))), int(rows), 0.95)
		for k := range level.Parts {
			level.Parts[k].Rate /= total
		}
	}
}

// poolMeasures adds to the pooled folds what complete has added to each.
func (v *Validation) poolMeasures(folds []*Validation) {
	for _, fold := range folds {
		v.weights = append(v.weights, fold.weights...)
	}
	for i, first := range folds[0].Measures {
		value, standardError := 0.0, 0.0
		for _, fold := range folds {
			value, standardError = value+fold.share(folds)*fold.Measures[i].Value, math.Hypot(standardError, fold.share(folds)*fold.Measures[i].StandardError)
		}
		v.Measures = append(v.Measures, newEstimate(first.Name, value, standardError))
	}
	if v.weights == nil {
		return
	}
	for c := range v.Chance {
		level := &v.Chance[c]
		level.Rate = 0
		for k := range level.Parts {
			level.Parts[k].Rate = 0
		}
		for _, fold := range folds {
			level.Rate += fold.Chance[c].Rate * fold.weight()
			for k := range level.Parts {
				level.Parts[k].Rate += fold.Chance[c].Parts[k].Rate * fold.weight()
			}
		}
	}
	v.shareOut()
}

func (v *Validation) weight() float64 {
	if v.weights == nil {
		return float64(v.Scenarios)
	}
	return weighted.Total(v.weights)
}

// share is a fold's part of the weight of all.
func (v *Validation) share(folds []*Validation) float64 {
	total := 0.0
	for _, fold := range folds {
		total += fold.weight()
	}
	return v.weight() / total
}
