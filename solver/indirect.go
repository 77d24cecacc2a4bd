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

func isIndirect(model Model) bool {
	return model != nil && (compositionOf(model) != nil || model.Spec().Weights != "")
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
	err = source.View(in.spec.Columns, func(blocks []Block) error {
		return parallel.Guard(func() (err error) {
			in.blocks = blocks
			result, err = in.solve(ctx, settings)
			return err
		})
	})
	if err != nil {
		return nil, err
	}
	return result, nil
}

func (in *indirect) solve(ctx context.Context, settings Settings) (*Result, error) {
	const mostTightenings = 8
	rows, exact, err := in.repeated()
	if err != nil {
		return nil, err
	}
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

// repeated returns rows of equal weight that stand for the true ones.
func (in *indirect) repeated() (_ Table, exact bool, _ error) {
	const (
		mostExact, leastRounded = 2_000_000, 20_000 // rows
		finer                   = 8                 // rounded rows for each true one
		mostValues              = 64 << 20
	)
	table := Table{Columns: in.spec.Columns, Blocks: in.blocks}
	if in.spec.Weights == "" {
		return table, true, nil
	}
	place, width, first := slices.IndexFunc(in.spec.Columns, func(c Column) bool { return c.Name == in.spec.Weights }), 0, 0
	for _, b := range in.blocks {
		if err := b.Check(in.spec.Columns, first); err != nil {
			return Table{}, false, err
		}
		in.weights, first = append(in.weights, b.Columns[place]...), first+b.Len
	}
	if err := weighted.Check(in.weights); err != nil {
		return Table{}, false, err
	}
	for _, values := range in.blocks[0].Columns {
		width += len(values) / in.blocks[0].Len
	}
	repeats, exact := weighted.Repeats(in.weights, min(mostExact, mostValues/width))
	if !exact {
		repeats, exact = weighted.Repeats(in.weights, min(max(finer*len(in.weights), leastRounded), max(mostValues/width, len(in.weights))))
	}
	all := Block{Columns: make([][]float64, len(in.spec.Columns))}
	eachPiece(in.blocks, func(first int, b Block) {
		for i := range b.Len {
			row := b.Slice(i, i+1)
			for range repeats[first+i] {
				for c, values := range row.Columns {
					all.Columns[c] = append(all.Columns[c], values...)
				}
				all.Len++
			}
		}
	})
	return Table{Columns: in.spec.Columns, Blocks: []Block{all}}, exact, nil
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
