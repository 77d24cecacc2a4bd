package linear_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/solver/internal/trial"
)

const withinRisk = 1 + 1e-12

// weighings are the ways in which rows may count.
var weighings = []func(r *rand.Rand) float64{
	nil,
	func(r *rand.Rand) float64 { return float64(r.IntN(4)) },
	func(r *rand.Rand) float64 { return math.Exp(r.NormFloat64()) },
}

func weigh(rows trial.Rows, r *rand.Rand, n, way int) trial.Rows {
	if weight := weighings[way%len(weighings)]; weight != nil {
		rows["w"] = trial.Draw(n, func() float64 { return weight(r) })
	}
	return rows
}

func TestASingleConditionIsMetAtItsWeightedQuantile(t *testing.T) {
	testkit.Engine(t)
	const n = 3000
	for way := range weighings {
		r := rand.New(rand.NewPCG(1, uint64(way)))
		on := trial.Draw(n, func() float64 { return float64(r.IntN(2)) })
		rows := weigh(trial.Rows{"d": trial.Normal(r, n, 50, 10), "on": on, "y": trial.Draw(n, func() float64 { return 0.5 + r.Float64() })}, r, n, way)
		for hold, fails := range map[string]func(x float64, s int) bool{
			"x >= d":              func(x float64, s int) bool { return x < rows["d"][s] },
			"y*x >= d":            func(x float64, s int) bool { return rows["y"][s]*x < rows["d"][s] },
			"on*x >= on*d":        func(x float64, s int) bool { return on[s] == 1 && x < rows["d"][s] },
			"(y - 0.5)*x >= d/10": func(x float64, s int) bool { return (rows["y"][s]-0.5)*x < rows["d"][s]/10 },
		} {
			want := trial.Least(0, 1e4, func(x float64) bool { return rows.Share(n, func(s int) bool { return fails(x, s) }) <= 0.1*withinRisk })
			got := rows.Solve(t, "minimize = '2*x'\ndecisions.x = {}\n[[chance]]\nrisk = 0.1\nhold = ['"+hold+"']", solver.Settings{Method: solver.Linear})
			trial.Proves(t, fmt.Sprint(hold, way), got, 2*want, 1e-9)
			if hold == "x >= d" { // the density of the normal law at its 90% quantile is 0.1755
				testkit.Near(t, "the price", got.Chance[0].Price.Value, -2*10/0.1755, 30)
			}
		}
	}
}

// With x at each demand in turn, the best y is a quantile of the rows that are left.
func TestAJointConstraintMatchesASweepUnderWeights(t *testing.T) {
	testkit.Engine(t)
	const text = "minimize = '3*x + 2*y'\ndecisions = { x = {}, y = {} }\n[[chance]]\nrisk = 0.15\nhold = ['x >= a', 'y >= b']"
	for seed := range 9 {
		r, n := rand.New(rand.NewPCG(2, uint64(seed))), []int{40, 150, 400}[seed/3]
		rows := weigh(trial.Rows{"a": trial.Normal(r, n, 20, 5), "b": trial.Normal(r, n, 30, 9)}, r, n, seed)
		want := math.Inf(1)
		for _, x := range rows["a"] {
			want = min(want, 3*x+2*trial.Least(0, 100, func(y float64) bool {
				return rows.Share(n, func(s int) bool { return x < rows["a"][s] || y < rows["b"][s] }) <= 0.15*withinRisk
			}))
		}
		trial.Reaches(t, fmt.Sprint("seed ", seed), rows.Solve(t, text, solver.Settings{Method: solver.Linear}), want, 2e-3)
		trial.Proves(t, fmt.Sprint("with a gap, seed ", seed), rows.Solve(t, text, solver.Settings{Gap: 1e-7}), want, 1e-6)
	}
}

// The weights lean to high demands and low prices, so that plain means would order otherwise.
func TestANewsvendorOrdersAQuantileOfTheWeights(t *testing.T) {
	testkit.Engine(t)
	const n = 1000
	r := rand.New(rand.NewPCG(8, 8))
	rows := trial.Rows{"d": trial.Normal(r, n, 50, 10), "c": trial.Normal(r, n, 2, 0.5), "w": make([]float64, n)}
	d, c := rows["d"], rows["c"]
	for s := range n {
		rows["w"][s] = math.Exp(d[s]/15 - 2*c[s])
	}
	want := math.Inf(1)
	for _, x := range d {
		want = min(want, rows.Mean(n, func(s int) float64 { return c[s]*x + 4*max(d[s]-x, 0) }))
	}
	got := rows.Solve(t, "minimize = 'c*x + 4*max(d - x, 0)'\ndecisions.x = { min = 0 }", solver.Settings{Method: solver.Linear})
	trial.Proves(t, "the order", got, want, 1e-6)
}

// A form is a small problem in three whole decisions, with the arithmetic that an enumeration needs.
type form struct {
	top, hold string
	cost      func(rows trial.Rows, n int, x [3]float64) float64
	holds     func(first, second bool) bool
}

func plainCost(_ trial.Rows, _ int, x [3]float64) float64 { return 3*x[0] + 2*x[1] + 4*x[2] }

func both(first, second bool) bool { return first && second }

var forms = []form{
	{"minimize = '%s'", "'%s', '%s'", plainCost, both},
	{"minimize = '%s'", "'%s || %s'", plainCost, func(first, second bool) bool { return first || second }},
	{"minimize = '%s + 9*max(4 + u - x[2], 0)'", "'%s && %s'", func(rows trial.Rows, n int, x [3]float64) float64 {
		return plainCost(rows, n, x) + 9*rows.Mean(n, func(s int) float64 { return max(4+rows["u"][s]-x[2], 0) })
	}, both},
	{"minimize = 'quantile(%s + u*x[1], 0.8)'", "'%s', '%s'", func(rows trial.Rows, n int, x [3]float64) float64 {
		return plainCost(rows, n, x) + x[1]*trial.Least(-9, 9, func(q float64) bool {
			return rows.Share(n, func(s int) bool { return rows["u"][s] > q }) <= 0.2*withinRisk
		})
	}, both},
	{"minimize = '%s'\nconstraints = ['mean(max(u*x[0] - x[1], 0)) <= 0.3']", "'%s', '%s'", func(rows trial.Rows, n int, x [3]float64) float64 {
		if rows.Mean(n, func(s int) float64 { return max(rows["u"][s]*x[0]-x[1], 0) }) > 0.3 {
			return math.Inf(1)
		}
		return plainCost(rows, n, x)
	}, both},
}

func TestWholeDecisionsMatchAnEnumerationUnderWeights(t *testing.T) {
	testkit.Engine(t)
	for seed := range 45 {
		r, f := rand.New(rand.NewPCG(3, uint64(seed))), forms[seed%len(forms)]
		n, swing := 50, float64(seed%2)/2
		if seed >= 30 && !strings.Contains(f.hold, "||") {
			n = 300 // too many for the whole MILP
		}
		rows := weigh(trial.Rows{"u": trial.Normal(r, n, 0, 1), "a": trial.Normal(r, n, 20, 5), "b": trial.Normal(r, n, 20, 5)}, r, n, seed)
		k := trial.Draw(6, func() float64 { return float64(1 + r.IntN(4)) })
		first := fmt.Sprintf("%v*x[0] + %v*x[1] + %v*x[2] + %v*u*x[0] >= a", k[0], k[1], k[2], swing)
		second := fmt.Sprintf("%v*x[0] + %v*x[1] + %v*x[2] - %v*u*x[2] >= b", k[3], k[4], k[5], swing)
		text := fmt.Sprintf(f.top+"\ndecisions.x = { size = 3, min = 0, max = 6, integer = true }\n[[chance]]\nrisk = 0.1\nhold = ["+f.hold+"]",
			"3*x[0] + 2*x[1] + 4*x[2]", first, second)
		want := math.Inf(1)
		for i := range 7 * 7 * 7 {
			x := [3]float64{float64(i % 7), float64(i / 7 % 7), float64(i / 49)}
			failing := rows.Share(n, func(s int) bool {
				u := swing * rows["u"][s]
				return !f.holds(k[0]*x[0]+k[1]*x[1]+k[2]*x[2]+u*x[0] >= rows["a"][s], k[3]*x[0]+k[4]*x[1]+k[5]*x[2]-u*x[2] >= rows["b"][s])
			})
			if failing <= 0.1*withinRisk {
				want = min(want, f.cost(rows, n, x))
			}
		}
		if got := rows.Solve(t, text, solver.Settings{}); n == 50 {
			trial.Proves(t, fmt.Sprint("seed ", seed), got, want, 5e-4)
		} else {
			trial.Reaches(t, fmt.Sprint("seed ", seed), got, want, 0.05)
		}
	}
}

// With random coefficients and two decisions, each direction has a least length that is feasible.
func TestRandomCoefficientsComeNearASweepOfDirections(t *testing.T) {
	testkit.Engine(t)
	const n = 1000
	for way := range weighings {
		r := rand.New(rand.NewPCG(4, uint64(way)))
		rows := weigh(trial.Rows{"a": trial.Normal(r, n, 3, 0.6), "b": trial.Normal(r, n, 2, 0.2), "d": trial.Normal(r, n, 50, 3)}, r, n, way)
		want, a, b, d := math.Inf(1), rows["a"], rows["b"], rows["d"]
		for share := 0.0; share <= 1; share += 0.005 {
			want = min(want, (1.3*share+1-share)*trial.Least(0, 100, func(length float64) bool {
				return rows.Share(n, func(s int) bool { return length*(share*a[s]+(1-share)*b[s]) < d[s] }) <= 0.1*withinRisk
			}))
		}
		got := rows.Solve(t, "minimize = '1.3*x + y'\ndecisions = { x = { min = 0 }, y = { min = 0 } }\n[[chance]]\nrisk = 0.1\nhold = ['a*x + b*y >= d']",
			solver.Settings{Method: solver.Linear})
		trial.Reaches(t, fmt.Sprint("way ", way), got, want, 5e-3)
	}
}

// Three plants serve one demand. The cheapest of those that are open makes all of it, as far as its capacity goes.
func TestAnyLargeMGivesTheOptimum(t *testing.T) {
	testkit.Engine(t)
	const n = 100
	links := []string{
		"make <= M*open", "make/M <= open", "make - M*open <= 0", "make <= M*(1 - (1 - open))", "make + M*(1 - open) <= M",
		"make[p] <= M*open[p] for p in range(3)", "0.001*make <= 0.001*M*open",
	}
	for seed, m := range []float64{1e4, 1e6, 1e7, 1e8, 1e9, 1e10, 1e12} {
		for i, link := range links {
			r := rand.New(rand.NewPCG(uint64(seed), uint64(i)))
			size, capacity := []float64{1, 0.01, 30}[i%3], []float64{math.Inf(1), 30}[(seed+i)%2]
			rent, cost := trial.Draw(3, func() float64 { return size * float64(200+r.IntN(300)) }), trial.Draw(3, func() float64 { return float64(r.IntN(9)) })
			slices.Sort(cost)
			rows := trial.Rows{"d": trial.Normal(r, n, 45*size, 3*size), "y": trial.Normal(r, n, 1, 0.02*float64(i%2))}
			demand := trial.Least(0, 1e4, func(x float64) bool {
				return rows.Share(n, func(s int) bool { return rows["y"][s]*x < rows["d"][s] }) <= 0.05
			})
			want := math.Inf(1)
			for open := range 8 {
				total, left := 0.0, demand
				for p := range 3 {
					if open>>p&1 == 1 {
						made := min(left, capacity*size)
						total, left = total+rent[p]+cost[p]*made, left-made
					}
				}
				want = min(want, total+500*left)
			}
			text := fmt.Sprintf(`minimize = 'dot(rent, open) + dot(cost, make) + 500*buy'
				constraints = ['%s', 'make <= %v']
				constants = { M = %g, rent = [%v, %v, %v], cost = [%v, %v, %v] }
				decisions = { open = { size = 3, binary = true }, make = { size = 3, min = 0 }, buy = { min = 0 } }
				chance = [{ risk = 0.05, hold = ['y*(sum(make) + buy) >= d'] }]`,
				link, strings.Trim(strings.ToLower(fmt.Sprint(capacity*size)), "+"), m, rent[0], rent[1], rent[2], cost[0], cost[1], cost[2])
			if link == "make + M*(1 - open) <= M" && m > 1e9 {
				continue // the formula itself rounds a small amount away
			}
			trial.Proves(t, fmt.Sprint(link, " with ", m), rows.Solve(t, text, solver.Settings{}), want, 5e-4)
		}
	}
}

func TestALargeMMayStandAnywhere(t *testing.T) {
	testkit.Engine(t)
	rows := trial.Rows{"d": trial.Normal(rand.New(rand.NewPCG(5, 5)), 200, 45.3, 3)}
	demand := slices.Sorted(slices.Values(rows["d"]))[189]
	cheapest := math.Inf(1) // of a surplus on x, and of buying the rest
	for _, x := range rows["d"] {
		cheapest = min(cheapest, max(demand-x, 0)+rows.Mean(200, func(s int) float64 { return max(x-rows["d"][s], 0) }))
	}
	const decisions = "\ndecisions = { z = { binary = true }, x = { min = 0 }, y = { min = 0 }, trucks = { min = 0, integer = true } }\n"
	for _, m := range []float64{1e5, 1e8, 1e12} {
		for _, c := range []struct {
			top, hold string
			want      float64
		}{
			{"minimize = 'x + 60*z + trucks + y'", "x + M*z >= d", demand},
			{"minimize = 'x + 40*z + trucks + y'", "x + M*z >= d", 40},
			{"minimize = 'x - 60*z + trucks + y'", "x >= d - M*(1 - z)", demand - 60},
			{"minimize = 'x - 40*z + trucks + y'", "x >= d - M*(1 - z)", 0},
			{"minimize = 'x + 3*y + trucks'\nconstraints = ['x >= 70.3 - M*z', 'y >= 2.2 - M*(1 - z)']", "x >= d", demand + 6.6},
			{"minimize = 'trucks + 20*z + x + y'\nconstraints = ['trucks <= M*z']", "10*trucks + x >= d", 20 + min(6, 5+max(demand-50, 0))},
			{"minimize = '7*trucks + x + 2*y + z'\nconstraints = ['x <= M*trucks']", "x + y >= d", 7 + demand},
			{"minimize = '9*z + trucks'\nconstraints = ['x <= M*z', 'x == 2*y']", "y >= d", 9},
			{"minimize = '9*z - x + y + trucks'\nconstraints = ['x <= M*z']", "y >= d", 9 - m + demand},
			{"minimize = 'x + 20*z + 2*y + trucks'\nconstraints = ['x <= min(M*z, 40)']", "x + y >= d", 60 + 2*(demand-40)},
			{"minimize = 'x + 20*z + 2*y + trucks'", "min(x, M*z) + y >= d", 20 + demand},
			{"minimize = 'max(x - d, 0) + 9*z + y + trucks'\nconstraints = ['x <= M*z']", "x + y >= d", 9 + cheapest},
			{"minimize = 'x + y + trucks'\nconstraints = ['x <= M*z', 'z <= 0.5']", "x >= d", math.Inf(1)},
		} {
			text := fmt.Sprintf("%s%sconstants.M = %g\n[[chance]]\nrisk = 0.05\nhold = ['%s']", c.top, decisions, m, c.hold)
			trial.Reaches(t, fmt.Sprint(c.top, c.hold, " with ", m), rows.Solve(t, text, solver.Settings{}), c.want, 1e-5)
		}
	}
}

func TestALargeMExcusesNoMiss(t *testing.T) {
	spec := trial.Rows{"d": {1}}.Model(t, `minimize = 'x + d'
		constraints = ['x >= 70 - 1e10*(1 - z)']
		decisions = { x = { min = 0 }, z = { binary = true } }`).Spec()
	if spec.Broken([]float64{69.99, 1}) == "" || spec.Broken([]float64{70, 1}) != "" || spec.Broken([]float64{0, 0}) != "" {
		t.Error("the constraint is misjudged")
	}
}

func TestAFarBoundIsNoLargeMOfAnOr(t *testing.T) {
	testkit.Engine(t)
	rows := trial.Rows{"d": trial.Normal(rand.New(rand.NewPCG(7, 7)), 200, 20, 3)}
	demand := slices.Sorted(slices.Values(rows["d"]))[189]
	for _, m := range []float64{1e3, 1e8, 1e12} {
		for least, want := range map[int]float64{70: 2 * demand, 40: 40} {
			text := fmt.Sprintf(`minimize = 'x + 2*y'
				constraints = ['x <= 0 || x >= %d']
				decisions = { x = { min = 0, max = %g }, y = { min = 0, max = %[2]g } }
				chance = [{ risk = 0.05, hold = ['x + y >= d'] }]`, least, m)
			trial.Proves(t, fmt.Sprint(least, " with ", m), rows.Solve(t, text, solver.Settings{}), want, 1e-6)
		}
	}
}

func TestAConflictOfRandomCoefficientsNamesOnlyWhatClashes(t *testing.T) {
	testkit.Engine(t)
	r := rand.New(rand.NewPCG(6, 6))
	rows := trial.Rows{"a": trial.Normal(r, 40, 1, 0.1), "b": trial.Normal(r, 40, 1, 0.1)}
	got := rows.Solve(t, `minimize = 'x + y'
		constraints = ['x + y <= 5', 'y - x <= 100']
		decisions = { x = { min = 0, max = 50 }, y = { min = 0, max = 50 } }
		chance = [{ name = 'much', risk = 0.1, hold = ['a*x + b*y >= 20'] }, { name = 'some', risk = 0.1, hold = ['a*x + b*y >= 1'] }]`, solver.Settings{})
	names := func(word string) bool { return strings.Contains(got.Message, word) }
	if got.Status != solver.Infeasible || !names("No decisions can") || !names("x + y <= 5") || !names("much") || names("some") || names("100") {
		t.Fatal(got, got.Message)
	}
}
