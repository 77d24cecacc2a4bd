package scan

import (
	"context"
	"slices"

	"github.com/chancery-opt/chancery/internal/recourse"
	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// A Batch is a run of scenarios, with room for one thread to evaluate a model on them.
type Batch struct {
	solver.Block
	Weights  []float64 // nil if all count alike
	First    int       // the position of its first scenario
	EndsCell bool
	Thread   int
	// Stranded lists the scenarios in which Objective has found no recourse.
	Stranded []recourse.Stranded

	chance []solver.Chance
	space  *scenario.Workspace
	ones   []float64
	drawn  solver.Block
	draws  pipeline.Draws
	// streamed says that space holds the model's values, and that only the scalar columns were stored.
	streamed bool
}

func newBatch(thread int, chance []solver.Chance, rows, parts int) *Batch {
	return &Batch{Thread: thread, chance: chance, space: scenario.NewWorkspace(rows, parts), ones: slices.Repeat([]float64{1}, parts)}
}

// Cell is the number of the cell that the batch lies in.
func (b *Batch) Cell() int { return b.First / CellRows }

// Weight is that of the i-th scenario.
func (b *Batch) Weight(i int) float64 {
	if b.Weights == nil {
		return 1
	}
	return b.Weights[i]
}

// Objective returns the objective in each scenario, until the next call.
func (b *Batch) Objective(model solver.Model, x []float64) []float64 {
	f := b.space.F[:b.Len]
	if p := recourse.Of(model); p != nil {
		b.Stranded = p.Costs(x, b.Block, f)
	} else if !b.streamed {
		model.Objective(x, b.Block, f)
	}
	return f
}

// Constraints gives each chance constraint's parts, and its margins: their largest, or +Inf where one is not finite.
// A scenario fails if its margin is above 0.
func (b *Batch) Constraints(model solver.Model, x []float64, use func(c int, margins []float64, parts [][]float64)) {
	if len(b.chance) == 0 {
		return
	}
	g := b.space.Parts(b.Len)
	if !b.streamed {
		model.Constraints(x, b.Block, g)
	}
	margins := b.space.Z[:b.Len]
	first := 0
	for c, chance := range b.chance {
		b.space.Combine(margins, first, scenario.SoftMax{Scales: b.ones[:chance.Width()]})
		use(c, margins, g[first:][:chance.Width()])
		first += chance.Width()
	}
}

// Reorder returns a block in which the elements of some columns stand in another order. See Scan.Orders.
func Reorder(b solver.Block, orders map[int][]int) solver.Block {
	if len(orders) == 0 {
		return b
	}
	b.Columns = slices.Clone(b.Columns)
	for c, order := range orders {
		values := make([]float64, len(b.Columns[c]))
		for i := range values {
			element := i % len(order)
			values[i] = b.Columns[c][i-element+order[element]]
		}
		b.Columns[c] = values
	}
	return b
}

// Margins returns each chance constraint's margin in every scenario.
func (s Scan) Margins(ctx context.Context, x []float64) ([][]float64, error) {
	all := make([][]float64, len(s.Spec.Chance))
	for c := range all {
		all[c] = make([]float64, s.Len())
	}
	return all, s.Walk(ctx, s.All(), func(b *Batch) error {
		b.Constraints(s.Model, x, func(c int, margins []float64, _ [][]float64) {
			copy(all[c][b.First:], margins)
		})
		return nil
	})
}

// Weights returns that of each scenario.
func (s Scan) Weights(ctx context.Context) ([]float64, error) {
	weights := slices.Repeat([]float64{1}, s.Len())
	if s.Weighting() == Equal {
		return weights, nil
	}
	return weights, s.Walk(ctx, s.All(), func(b *Batch) error {
		copy(weights[b.First:], b.Weights)
		return nil
	})
}
