package formula_test

import (
	"errors"
	"fmt"
	"math"
	"testing"

	"github.com/chancery-opt/chancery/internal/joint"
	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/models/formula"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// The solver does not check a column whose values would show in the results. A formula that can hide one must not count as such.
func TestAValueThatIsNotFiniteIsNamedWhateverTheFormulaMakesOfIt(t *testing.T) {
	const rows, badRow, width = 3000, 2345, 30
	for term, exposed := range map[string]bool{
		"sum(w*x)": true, "sum(w^2*x)": true, "sum(w*0) + x": true, "sum(w)/(1 + x)": true, "x*sum(abs(w) + sqrt(w) + log(w))": true,
		"x*sum(1/w)": false, "x*sum(exp(-w))": false, "x*sum(tanh(w))": false, "x*min(w)": false, "x*sum(min(w, 2))": false,
		"x*sum(w[1:])": false, "x*sum(w[:29])": false, "x*where(w[1] > 9, sum(w), w[1])": false,
	} {
		for _, places := range [][2]string{{term, "x*v"}, {"x*v", term}} {
			text := fmt.Sprintf("maximize = %q\n[decisions]\nx = {min = 0, max = 1}\n[random]\nv = \"uniform(1, 2)\"\nw = {size = %d, draw = \"uniform(1, 2)\"}\n"+
				"[[chance]]\nrisk = 0.1\nhold = [\"%s <= 100\"]\n[[chance]]\nrisk = 0.1\nhold = [\"x*v <= 1\"]", places[0], width, places[1])
			model := testkit.Must(formula.Parse("hiding", text, formula.Options{}))
			columns, e := model.Spec().Columns, joint.Of(model).Exposure
			if got := len(e.ByObjective) == 2 || len(e.ByParts) == 2 || len(e.ByObjective) == 1 && e.ByObjective[0] == 1; got != exposed {
				t.Errorf("%v: the exposure is %v", places, e)
			}
			b := solver.NewBlock(columns, rows)
			if err := pipeline.Fill(model, columns, pipeline.Plan{}, 0, b, new(pipeline.Draws)); err != nil {
				t.Fatal(err)
			}
			for _, element := range []int{0, width - 1} {
				for _, bad := range []float64{math.NaN(), math.Inf(1), math.Inf(-1)} {
					value := &b.Columns[1][badRow*width+element]
					*value = bad
					_, err := solver.Solve(t.Context(), model, solver.Table{Columns: columns, Blocks: []solver.Block{b}}, solver.Settings{Method: solver.Smooth})
					if named := new(solver.ValueError); !errors.As(err, &named) || named.Scenario != badRow || named.Column != fmt.Sprintf("w[%d]", element) {
						t.Errorf("%v with %v in w[%d]: %v", places, bad, element, err)
					}
					*value = 1
				}
			}
		}
	}
}
