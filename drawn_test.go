package chancery_test

import (
	"slices"
	"testing"

	"github.com/chancery-opt/chancery"
	"github.com/chancery-opt/chancery/internal/testkit"
)

func TestStudiesDrawAgainForEachValue(t *testing.T) {
	p := chancery.Problem(`minimize = "x"
		constants.sd = 1
		decisions.x = {}
		random.load = { column = "load" }
		random.error = "normal(0, sd)"
		chance = [{ risk = 0.1, hold = ["x >= load + error"] }]`).Method("smooth")
	loads := chancery.NewTable("load", slices.Repeat([]int{10}, 5000))
	p = p.On(loads).Draw("error")
	s := p.Solve()
	sweep, stress := p.Sweep("sd", 1, 3).Table(), s.Stress("sd", 1, 3).Table()
	// The 90% point of the standard normal law is 1.2816, and a third of that is exceeded with probability 0.3346.
	for i, sd := range []float64{1, 3} {
		testkit.Near(t, "the answer", sweep.Column("objective")[i], 10+1.2816*sd, 0.1*sd)
		testkit.Near(t, "the failure level", stress.Column("rate")[i], []float64{0.1, 0.3346}[i], 0.025)
	}
}
