package importance_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/chancery-opt/chancery/internal/mixture"
	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/study/internal/importance"
)

// A limit is a joint constraint on standard normal draws, whose failure level is known.
type limit struct {
	name       string
	dimensions int
	parts      []func(z []float64) float64
	truth      float64
}

func (l limit) margins(_ int, z mixture.Points, _ int) [][]float64 {
	margins, point := make([][]float64, len(l.parts)), make([]float64, len(z))
	for i := range z[0] {
		for j := range z {
			point[j] = z[j][i]
		}
		for k, part := range l.parts {
			margins[k] = append(margins[k], part(point))
		}
	}
	return margins
}

func (l limit) fit(t *testing.T) *importance.Proposal {
	problem := importance.Problem{Dimensions: l.dimensions, Risks: []float64{l.truth}, Chance: make([]int, len(l.parts)), Margins: l.margins, Threads: 2, Seed: 1}
	return testkit.Must(importance.Fit(t.Context(), problem, nil))
}

// estimate draws from the mixture and weighs its draws by the densities, with none of the mixture's own code.
func (l limit) estimate(m mixture.Mixture) (rate, effective float64) {
	const rows = 20_000
	random, z := rand.New(rand.NewPCG(1, 1)), make([]float64, l.dimensions)
	law := func(c mixture.Component, j int) distuv.Normal {
		n := distuv.UnitNormal
		if c.Mean != nil {
			n.Mu = c.Mean[j]
		}
		if c.SD != nil {
			n.Sigma = c.SD[j]
		}
		return n
	}
	var sum, squares float64
	for _, from := range m.Components {
		draws := int(math.Ceil(from.Share * rows))
		for range draws {
			failed := false
			for j := range z {
				z[j] = law(from, j).Mu + law(from, j).Sigma*random.NormFloat64()
			}
			for _, part := range l.parts {
				failed = failed || part(z) > 0
			}
			if !failed {
				continue
			}
			ratio := 0.0
			for _, c := range m.Components {
				exponent := 0.0
				for j, v := range z {
					exponent += law(c, j).LogProb(v) - distuv.UnitNormal.LogProb(v)
				}
				ratio += c.Share * math.Exp(exponent)
			}
			weight := from.Share / float64(draws) / ratio
			sum += weight
			squares += weight * weight
		}
	}
	return sum, sum * sum / squares
}

type parts = []func([]float64) float64

func TestProposalsFindKnownFailureLevels(t *testing.T) {
	tail := distuv.UnitNormal.Survival
	for _, l := range []limit{
		{"a plane", 5, parts{func(z []float64) float64 { return 0.6*z[1] - 0.8*z[3] - 5 }}, tail(5)},
		{"both tails", 3, parts{func(z []float64) float64 { return math.Abs(z[0]) - 4.5 }}, 2 * tail(4.5)},
		{"two conditions", 4, parts{func(z []float64) float64 { return z[0] - 4.6 }, func(z []float64) float64 { return -z[2] - 4.8 }}, tail(4.6) + tail(4.8)},
		{"a circle", 2, parts{func(z []float64) float64 { return z[0]*z[0] + z[1]*z[1] - 25 }}, math.Exp(-12.5)},
	} {
		proposal := l.fit(t)
		rate, effective := l.estimate(proposal.Mixture())
		testkit.Near(t, l.name+": the search's own rate", proposal.Rates[0]/l.truth, 1, 0.15)
		testkit.Near(t, l.name+": the rate", rate/l.truth, 1, 0.1)
		if effective < 500 {
			t.Errorf("%s: 20,000 draws are worth %.0f failures", l.name, effective)
		}
	}
}

func TestAnAimedProposalMovesToTheRisk(t *testing.T) {
	plane := limit{"a plane", 2, parts{func(z []float64) float64 { return z[0] - 3 }}, distuv.UnitNormal.Survival(3)}
	aimed := plane.fit(t).Aimed([]float64{distuv.UnitNormal.Survival(6)}).Mixture()
	testkit.Near(t, "the mean", aimed.Components[0].Mean[0], 6.4, 0.4)
	testkit.Near(t, "the index", importance.Index(1e-6), 4.753424, 1e-5)
}
