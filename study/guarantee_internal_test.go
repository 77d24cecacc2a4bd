package study

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/solver"
)

func TestTheSequenceOfTestsEndsAtItsFirstFailure(t *testing.T) {
	candidates := []*Solution{{Version: 1}, {Version: 1}, {Version: 0}, {Version: 1}}
	if passed := passing(candidates, func(s *Solution) bool { return s.Version == 1 }); len(passed) != 2 {
		t.Fatal(len(passed))
	}
}

func TestTheBoundsOfCertificates(t *testing.T) {
	counted := Level{Count: solver.Count{Failures: 10, Scenarios: 400}}
	c := &certification{confidence: 0.9, block: 1}
	testkit.Near(t, "on independent rows", distuv.Binomial{N: 400, P: c.bound(counted)}.CDF(10), 0.1, 1e-9)
	c.block = 4
	testkit.Near(t, "in 99 blocks, of which 3 fail", distuv.Binomial{N: 99, P: c.bound(counted)}.CDF(3), 0.1, 1e-9)
	weighted := Level{Count: solver.Count{Failures: 900, Rate: 1e-6}, Upper: 1e-6 * math.Exp(1.959964*0.05), Weighting: new(Weighting)}
	testkit.Near(t, "with an error of 5%", c.bound(weighted), 1e-6*math.Exp(1.281552*0.05), 1e-12)
}

func TestARelaxedRiskAdmitsTheTrueOptimum(t *testing.T) {
	for _, rows := range []int{50, 1000, 100_000} {
		allowed := float64(solver.Allowed(relaxed(0.1, rows, 0.05), rows))
		if law := (distuv.Binomial{N: float64(rows), P: 0.1}); law.CDF(allowed) < 0.95 || law.CDF(allowed-1) >= 0.95 {
			t.Error(rows, allowed)
		}
	}
	// Each of ten samples is spoiled with a chance of a half, and the second best is spoiled in 1.1% of studies.
	if plan := planGap(Design{Confidence: 0.95, Replications: 10}, 2, gapSense{Random: true}); plan.rank != 2 || plan.each != 0.5/3 {
		t.Error(plan)
	}
}
