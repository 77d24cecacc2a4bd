package solver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/weighted"
)

// An indirect solve is that of a model with a composition or with weights, which the methods know nothing of.
// They get the equivalent model, on rows that are repeated by their weights. The result is then measured on the true ones.
type indirect struct {
	model       Model
	spec        Spec
	composition *Composition
	blocks      []Block
	weights     []float64 // nil if the model has none
}

func isIndirect(model Model, source Source) bool {
	if model == nil {
		return false
	}
	weights, _ := weightsOf(model.Spec(), source)
	return weights != "" || compositionOf(model) != nil
}

func solveIndirectly(ctx context.Context, model Model, source Source, settings Settings) (result *Result, err error) {
	in := &indirect{model: model, spec: model.Spec(), composition: cmp.Or(compositionOf(model), &Composition{Equivalent: model})}
	if in.spec.Chance, err = settings.Chance(in.spec); err != nil {
		return nil, err
	} else if err := cmp.Or(settings.check(), in.spec.Check()); err != nil {
		return nil, err
	} else if source == nil || source.Len() == 0 {
		return nil, errors.New("there are no scenarios")
	} else if in.composition.Statistics != nil && settings.Method.descends() {
		return nil, fmt.Errorf("measures in sums and constraints are beyond %s: use the method auto", settings.Method)
	}
	weights, columns := weightsOf(in.spec, source)
	err = source.View(columns, func(blocks []Block) error {
		return parallel.Guard(func() (err error) {
			if err := in.take(blocks, columns, weights); err != nil {
				return err
			}
			result, err = in.solve(ctx, settings)
			return err
		})
	})
	if err != nil {
		return nil, err
	}
	return result, nil
}

// take keeps the model's columns, and the weights from the column of that name.
func (in *indirect) take(blocks []Block, columns []Column, weights string) error {
	place := slices.IndexFunc(columns, func(c Column) bool { return c.Name == weights })
	for _, b := range blocks {
		if in.blocks = append(in.blocks, Block{b.Len, b.Columns[:len(in.spec.Columns)]}); weights == "" {
			continue
		} else if err := b.Check(columns, len(in.weights)); err != nil {
			return err
		}
		in.weights = append(in.weights, b.Columns[place]...)
	}
	if weights == "" {
		return nil
	}
	return weighted.Check(in.weights)
}

func (in *indirect) solve(ctx context.Context, settings Settings) (*Result, error) {
	repeats, exact := in.repeats()
	equivalent := in.composition.Equivalent
	chance := slices.Concat(in.spec.Chance, equivalent.Spec().Chance[len(in.spec.Chance):])
	settings.Risk, settings.Risks = 0, map[string]float64{}
	for _, c := range chance {
		settings.Risks[c.Name] = c.Risk
	}
	if settings.Warm != nil && settings.Start == nil {
		settings.Start = settings.Warm.X()
	}
	if own := len(in.spec.flattened().Start); len(settings.Start) == own {
		settings.Start = append(slices.Clone(settings.Start), equivalent.Spec().flattened().Start[own:]...)
	}
	if !exact {
		if t := in.tailRows(equivalent, chance); t != nil {
			return in.solveTails(ctx, t, chance, settings)
		}
	}
	rows := Table{Columns: in.spec.Columns, Blocks: in.blocks}
	if in.weights != nil {
		rows.Blocks = []Block{{Len: len(repeats), Columns: in.gather(repeats)}}
	}
	for tightened := 0; ; tightened++ {
		result, err := in.solveEquivalent(ctx, rows, settings)
		if err != nil {
			return nil, err
		}
		over := in.recount(result, chance)
		if !exact {
			result.Bound = nil
			result.Notes = append(result.Notes, fmt.Sprintf("The search rounded the weights to multiples of 1 in %d; the result is measured with the true ones.", rows.Len()))
		}
		if result.Status != Solved || over == nil {
			return result, in.conclude(result)
		} else if tightened == mostTightenings {
			result.Status, result.Message = Stopped, fmt.Sprintf("The run ended with %q above its risk, by the true weights.", result.Chance[over[0]].Name)
			return result, in.conclude(result)
		}
		for _, c := range over {
			step, name := 1/float64(rows.Len()), chance[c].Name
			settings.Risks[name] = max(settings.Risks[name]-math.Ldexp(max(result.Chance[c].Rate-chance[c].Risk, step), tightened/2), step/2)
		}
	}
}

const mostTightenings = 8

// solveTails scales the risks of the search until the true ones are just met.
func (in *indirect) solveTails(ctx context.Context, t *tails, chance []Chance, settings Settings) (*Result, error) {
	const (
		tolerance = 0.004 // of a risk, by which a rate may stay below it: far less than its sampling error
		loosening = 2     // attempts, after which a rate may stay lower
	)
	search, composition := *in, *in.composition
	search.composition, composition.Equivalent = &composition, t.model
	for c, own := range chance {
		settings.Risks[own.Name] = min(own.Risk*t.scales[c], 0.5) * (1 - tolerance/2)
	}
	var best *Result
	for attempt, epochs, seconds := 0, 0.0, 0.0; ; attempt++ {
		result, err := search.solveEquivalent(ctx, t.rows, settings)
		if err != nil {
			return nil, err
		}
		searched, changed := slices.Clone(result.Chance), false
		settings.Start, settings.Warm, epochs, seconds = nil, new(*result), epochs+result.Epochs, seconds+result.Seconds
		over := in.recount(result, chance)
		for c, count := range result.Chance {
			binds := float64(searched[c].Failures) >= (1-tolerance)*float64(Allowed(searched[c].Risk, t.rows.Len()))-1
			if share := count.Rate / count.Risk; share > 1 || binds && share < 1-tolerance && attempt < loosening {
				aim := 1 - math.Ldexp(tolerance/2, attempt/2)
				settings.Risks[count.Name], changed = min(max(searched[c].Rate, 1/float64(t.rows.Len()))*min(max(aim/share, 0.5), 2), 0.5), true
			}
			result.Chance[c].Price.Value *= t.scales[c]
		}
		if result.Status == Solved && over == nil {
			best = result
		}
		if result.Status != Solved || !changed || attempt == mostTightenings {
			if result = cmp.Or(best, result); best == nil && result.Status == Solved {
				result.Status, result.Message = Stopped, fmt.Sprintf("The run ended with %q above its risk, by the true weights.", result.Chance[over[0]].Name)
			} else if result.Status == Infeasible {
				result.Message = "No decisions were found that meet the constraints on these weighted scenarios."
			}
			result.Bound, result.Epochs, result.Seconds, result.History = nil, epochs, seconds, nil
			return result, in.conclude(result)
		}
	}
}

// repeats lists rows of equal weight that stand for the true ones.
func (in *indirect) repeats() (rows []int, exact bool) {
	const (
		mostExact, leastRounded = 2_000_000, 20_000 // rows
		finer                   = 8                 // rounded rows for each true one
		mostValues              = 64 << 20
	)
	if in.weights == nil {
		return nil, true
	}
	width := 1
	for _, values := range in.blocks[0].Columns {
		width += len(values) / in.blocks[0].Len
	}
	counts, exact := weighted.Repeats(in.weights, min(mostExact, mostValues/width))
	if !exact {
		counts, exact = weighted.Repeats(in.weights, min(max(finer*len(in.weights), leastRounded), max(mostValues/width, len(in.weights))))
	}
	return listRows(counts), exact
}

func listRows(counts []int) (rows []int) {
	for i, count := range counts {
		for range count {
			rows = append(rows, i)
		}
	}
	return rows
}

// recount gives the result the true risks and rates, and returns the constraints that exceed theirs.
func (in *indirect) recount(r *Result, chance []Chance) (over []int) {
	for c := range chance {
		r.Chance[c].Risk = chance[c].Risk
	}
	if in.weights == nil {
		return nil
	}
	x, failing, parts := r.X(), make([][]float64, len(chance)), 0
	for _, c := range chance {
		parts += c.Width()
	}
	space := scenario.NewWorkspace(pieceRows, parts)
	eachPiece(in.blocks, func(first int, b Block) {
		g := space.Parts(b.Len)
		if parts > 0 {
			in.composition.Equivalent.Constraints(x, b, g)
		}
		for c := range chance {
			for i, w := range in.weights[first:][:b.Len] {
				if w > 0 && slices.ContainsFunc(g[:chance[c].Width()], func(part []float64) bool { return !(part[i] <= 0 && part[i] >= -math.MaxFloat64) }) {
					failing[c] = append(failing[c], w)
				}
			}
			g = g[chance[c].Width():]
		}
	})
	r.Scenarios = len(slices.DeleteFunc(slices.Clone(in.weights), func(w float64) bool { return w == 0 }))
	for c := range chance {
		count := &r.Chance[c]
		count.Scenarios, count.Failures, count.Rate = r.Scenarios, len(failing[c]), weighted.Total(failing[c])/weighted.Total(in.weights)
		if count.Rate > count.Risk*(1+weighted.Rounding) {
			over = append(over, c)
		}
	}
	return over
}

// conclude leaves what belongs to the model itself, with its exact measures.
func (in *indirect) conclude(r *Result) error {
	r.Decisions, r.Chance = r.Decisions[:len(in.spec.Decisions)], r.Chance[:len(in.spec.Chance)]
	x := r.X()
	measure := func(model Model) float64 {
		f, o := make([]float64, scenario.NewRows(in.blocks).Len()), model.Spec().Objective
		eachPiece(in.blocks, func(first int, b Block) { model.Objective(x, b, f[first:][:b.Len]) })
		if o.Fixed && o.Measure != Probability {
			return f[0]
		}
		value, _ := weighted.New(f, in.weights).Measure(int(o.Measure), o.Level)
		return value
	}
	r.Objective = measure(in.model)
	for _, s := range in.composition.Statistics {
		value := measure(s.Model)
		if r.Measures, r.Objective = append(r.Measures, Measured{s.Name, value}), r.Objective+s.Factor*value; value-value != 0 {
			return fmt.Errorf("%s is %v at the best point found", s.Name, value)
		}
	}
	if r.Objective-r.Objective != 0 {
		return fmt.Errorf("the objective is %v at the best point found", r.Objective)
	} else if r.Bound != nil && r.Status == Solved && in.spec.Objective.Maximize == (*r.Bound < r.Objective) {
		r.Bound = new(r.Objective)
	}
	if r.Status == Solved {
		r.Message = allHold + r.Caveat()
	}
	return nil
}
