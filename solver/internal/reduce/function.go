package reduce

import (
	"math"

	"github.com/chancery-opt/chancery/internal/scenario"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/problem"
)

// A Function is the objective of a model, with its measure.
type Function struct {
	Model     problem.Model
	Gradients problem.Gradients // nil if it has none
	Measure   problem.Measure
	Level     float64
	Fixed     bool
}

// pieceRows stay in a core's own cache.
const pieceRows = 512

func eachPiece(blocks []scenario.Block, visit func(first int, b scenario.Block)) {
	first := 0
	for _, b := range blocks {
		for from := 0; from < b.Len; from += pieceRows {
			visit(first+from, b.Slice(from, min(from+pieceRows, b.Len)))
		}
		first += b.Len
	}
}

// fill sets a value for each row.
func (f Function) fill(values, x []float64, rows []scenario.Block) []float64 {
	eachPiece(rows, func(first int, b scenario.Block) { f.Model.Objective(x, b, values[first:][:b.Len]) })
	return values
}

func (f Function) values(x []float64, t *Task) []float64 {
	return f.fill(make([]float64, t.Len()), x, t.Rows)
}

// measure is the exact value on the task's rows.
func (f Function) measure(x []float64, t *Task) float64 {
	values := f.values(x, t)
	if f.Fixed && f.Measure != problem.Probability {
		return values[0]
	}
	return eval.Measure(values, t.Weights, f.Measure, f.Level)
}

// undefined names the first row in which the function is not finite, or returns "".
func (f Function) undefined(name string, x []float64, t *Task) string {
	values := f.values(x, t)
	for i, w := range t.Weights {
		if w == 0 {
			values[i] = 0
		}
	}
	row := vec.FirstNonFinite(values)
	if row < 0 {
		return ""
	}
	return eval.DescribeUndefined(name, values[row], t.scenario(row))
}

// scenario is the number that a row has in the source.
func (t *Task) scenario(row int) int {
	if t.Origin == nil {
		return row
	}
	return t.Origin[row]
}

// spread is the deviation over the rows, or 1 if they have none.
func (f Function) spread(x []float64, t *Task) float64 {
	var n, mean, squares float64
	for _, v := range f.values(x, t) {
		n++
		step := v - mean
		mean += step / n
		squares += step * (v - mean)
	}
	if deviation := math.Sqrt(squares / n); deviation > 0 && !math.IsInf(deviation, 1) {
		return deviation
	}
	return 1
}
