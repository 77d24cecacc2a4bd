package fit_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/chancery-opt/chancery/fit"
	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/pipeline"
)

const months = 12

// record has so many years of values, which value makes of a normal number that remembers the month before.
func record(years int, memory float64, value func(z, season float64) float64) (values []float64) {
	random, z := rand.New(rand.NewPCG(3, 4)), 0.0
	for i := range years * months {
		kept := memory * float64(min(i%months, 1))
		z = kept*z + math.Sqrt(1-kept*kept)*random.NormFloat64()
		values = append(values, value(z, math.Sin(2*math.Pi*float64(i)/months)))
	}
	return values
}

func vectorLaws(t *testing.T, values []float64) *fit.Result {
	return testkit.Must(fit.Laws(t.Context(), testkit.Must(pipeline.NewTable(pipeline.Series{Name: "x", Numbers: values, Size: months})), 1))
}

func checkOf(t *testing.T, r *fit.Result, name string) fit.Check {
	t.Helper()
	at := slices.IndexFunc(r.Checks, func(c fit.Check) bool { return strings.HasPrefix(c.Name, name) })
	if at < 0 {
		t.Fatalf("there is no check of the %s in %v", name, r.Checks)
	}
	return r.Checks[at]
}

func countAt(z float64, law func(float64) float64) (count float64) {
	for law(count) < distuv.UnitNormal.CDF(z) {
		count++
	}
	return count
}

func TestPathsResembleTheirRecord(t *testing.T) {
	for family, value := range map[string]func(z, season float64) float64{
		"lognormal": func(z, season float64) float64 { return math.Exp(3 + season + 0.5*z) },
		"normal":    func(z, season float64) float64 { return 10*season + (3+2*season)*z },
		"poisson":   func(z, season float64) float64 { return countAt(z, distuv.Poisson{Lambda: 0.5 + 0.3*season}.CDF) },
		"negbinomial": func(z, season float64) float64 {
			return math.Floor(-(5 + 2*season) * math.Log(distuv.UnitNormal.CDF(-z))) // a geometric law
		},
		"sometimes exponential": func(z, season float64) float64 {
			return max(-9*math.Log(distuv.UnitNormal.CDF(-z)/(0.5+0.4*season)), 0)
		},
	} {
		t.Run(family, func(t *testing.T) {
			values := record(70, 0.7, value)
			r := vectorLaws(t, values)
			for _, c := range r.Columns {
				if c.Laws[0].Name != family {
					t.Errorf("%s is %s", c.Name, c.Laws[0].Formula)
				}
			}
			var totals []float64
			for year := range slices.Chunk(values, months) {
				totals = append(totals, months*stat.Mean(year, nil))
			}
			spread, neighbours := checkOf(t, r, "deviation of sum(x)"), checkOf(t, r, "mean rank correlation")
			testkit.Near(t, "the record's deviation", spread.Observed, stat.StdDev(totals, nil), 1e-9)
			testkit.Near(t, "the totals' deviation", spread.Drawn, spread.Observed, 0.2*spread.Observed)
			testkit.Near(t, "the neighbours' correlation", neighbours.Drawn, neighbours.Observed, 0.015)
			if r.Warnings != nil || neighbours.Observed < 0.4 {
				t.Error(r.Warnings, neighbours)
			}
		})
	}
}

func TestAShapeIsSharedOnlyIfTheElementsAgree(t *testing.T) {
	for swing, shared := range map[float64]bool{0: true, 0.3: false} {
		r := vectorLaws(t, record(70, 0, func(z, season float64) float64 { return math.Exp(season + (0.6+swing*season)*z) }))
		wet, dry := r.Columns[3].Laws[0].Parameters["sigma"], r.Columns[9].Laws[0].Parameters["sigma"]
		testkit.Near(t, "sigma", wet, 0.6+swing, 0.03+swing/2)
		if (wet == dry) != shared {
			t.Errorf("with a swing of %v: %v and %v", swing, wet, dry)
		}
	}
}

func TestAWeakMemoryShowsOverAllNeighbours(t *testing.T) {
	plain := func(z, _ float64) float64 { return z }
	if vectorLaws(t, record(70, 0.2, plain)).Copula == nil || vectorLaws(t, record(199, 0, plain)).Copula != nil {
		t.Fatal("a copula is due with a memory, and only then")
	}
}

func TestFloodsAreNotDrawnFromTheLawOfDryMonths(t *testing.T) {
	random, flow := rand.New(rand.NewPCG(1, 2)), 0.0
	r := vectorLaws(t, record(70, 0, func(z, _ float64) float64 {
		flow *= 0.3
		if random.Float64() < 0.3 {
			flow += 60 * random.ExpFloat64()
		}
		return flow + 8*math.Exp(0.2*z)
	}))
	spread := checkOf(t, r, "deviation of sum(x)")
	testkit.Near(t, "the totals' deviation", spread.Drawn, spread.Observed, 0.2*spread.Observed)
}

func TestAWildTailIsCutOffAndSaid(t *testing.T) {
	values := record(70, 0, func(z, _ float64) float64 {
		return distuv.StudentsT{Sigma: 1, Nu: 2.5}.Quantile(distuv.UnitNormal.CDF(z))
	})
	r, limit := vectorLaws(t, values), max(slices.Max(values), -slices.Min(values))
	if formula := r.Columns[0].Laws[0].Formula; !strings.HasPrefix(formula, "max(min(") {
		t.Fatal(formula)
	}
	var reach, lowest float64
	_, note, _ := strings.Cut(fmt.Sprint(r.Notes), "cut off at ")
	formula := r.Columns[0].Laws[0].Formula
	testkit.Must(fmt.Sscan(note+" ", &reach))
	testkit.Must(fmt.Sscanf(formula[strings.LastIndex(formula, " "):], " %f)", &lowest))
	testkit.Near(t, "the limit", -lowest, reach*limit, 1e-4)
	spread := checkOf(t, r, "deviation of sum(x)")
	testkit.Near(t, "the totals' deviation", spread.Drawn, spread.Observed, 0.25*spread.Observed)
}

// Shares that add up to one are beyond any copula of these laws.
func TestPathsThatDifferAreNamed(t *testing.T) {
	values := record(70, 0, func(z, _ float64) float64 { return math.Exp(1.2 * z) })
	for year := range slices.Chunk(values, months) {
		mean := stat.Mean(year, nil)
		for j := range year {
			year[j] /= mean
		}
	}
	r := vectorLaws(t, values)
	testkit.Refused(t, fmt.Errorf("%v", r.Warnings), "drawn paths differ", "deviation of sum(x)")
	if !checkOf(t, r, "largest sum(x)").Differs || checkOf(t, r, "mean of x").Differs {
		t.Error(r.Checks)
	}
}

func TestElementsOfManyRowsKeepTheirOwnFamilies(t *testing.T) {
	r := vectorLaws(t, record(300, 0, func(z, season float64) float64 {
		if season > 0.01 {
			return math.Exp(z)
		}
		return 1 + distuv.UnitNormal.CDF(z)
	}))
	if a, b := r.Columns[3].Laws[0], r.Columns[9].Laws[0]; a.Name != "lognormal" || b.Name != "uniform" {
		t.Fatal(a.Formula, b.Formula)
	}
}

func TestAValueThatRecursGetsItsOwnProbability(t *testing.T) {
	for want, value := range map[string]func(v float64) float64{
		"sometimes(0.75, weibull(":        func(v float64) float64 { return v },
		"-sometimes(0.75, weibull(":       func(v float64) float64 { return -v },
		"2.5 + sometimes(0.75, weibull(":  func(v float64) float64 { return 2.5 + v },
		"20.5 - sometimes(0.75, weibull(": func(v float64) float64 { return 20.5 - v },
	} {
		values := weibull()
		for i := 0; i < rows; i += 4 {
			values[i] = 0
		}
		r := laws(t, mapped(values, value))
		if best := r.Columns[0].Laws[0]; !strings.HasPrefix(best.Formula, want) || best.Misfits != nil {
			t.Errorf("%s is not %s…: %v", best.Formula, want, best.Misfits)
		}
	}
}

func TestAFloorAndACeilingBothRecur(t *testing.T) {
	values := mapped(weibull(), func(v float64) float64 { return min(v, 4.5) })
	for i := 0; i < rows; i += 4 {
		values[i] = 0
	}
	r := laws(t, values)
	best := r.Columns[0].Laws[0]
	if !strings.HasPrefix(best.Formula, "min(sometimes(0.75, weibull(") || !strings.HasSuffix(best.Formula, ", 4.5)") || best.Misfits != nil {
		t.Fatal(best.Formula, best.Misfits)
	}
	testkit.Near(t, "the shape", best.Parameters["shape"], 1.7, 0.15)
	testkit.Near(t, "the scale", best.Parameters["scale"], 3, 0.2)
}

func TestSpikesThatNoFamilyHasAreKeptAsTheyWere(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	r := vectorLaws(t, record(70, 0.45, func(z, _ float64) float64 {
		if random.Float64() < 0.03 {
			return 200 + 400*random.Float64()
		}
		return 50 + 5*z
	}))
	spread := checkOf(t, r, "deviation of sum(x)")
	testkit.Near(t, "the totals' deviation", spread.Drawn, spread.Observed, 0.2*spread.Observed)
	testkit.Refused(t, fmt.Errorf("%v", r.Warnings), "none beyond its record")
	testkit.Refused(t, fmt.Errorf("%v", r.Notes), "totals come nearer")
}

func TestIntermittentCountsStayWhole(t *testing.T) {
	values := mapped(normal(2000, 1), func(z float64) float64 { return countAt(z, distuv.Poisson{Lambda: 20}.CDF) })
	for i, u := range uniform(len(values), 77777) {
		if u < 0.7 {
			values[i] = 0
		}
	}
	best := laws(t, values).Columns[0].Laws[0]
	if best.Name != "sometimes poisson" {
		t.Fatal(best.Formula)
	}
	testkit.Near(t, "the mean", best.Parameters["mean"], 20, 0.5)
	testkit.Near(t, "the share", best.Parameters["sometimes"], 0.3, 0.03)
}

func TestCountsKeepTheCorrelationOfTheirDraws(t *testing.T) {
	a, b := normal(4000, 1), normal(4000, 77777)
	for i := range a {
		a[i], b[i] = countAt(a[i], distuv.Poisson{Lambda: 0.2}.CDF), countAt(0.6*a[i]+0.8*b[i], distuv.Poisson{Lambda: 0.2}.CDF)
	}
	c := laws(t, a, b).Copula
	if c == nil || c.Kind != "gaussian" {
		t.Fatal(c)
	}
	testkit.Near(t, "the correlation", c.Correlation[0][1], 0.6, 0.06)
}

func TestALawThatFitsTheTailsComesBeforeALikelierOne(t *testing.T) {
	values := make([]float64, 3000)
	for i := range values {
		values[i] = distuv.UnitNormal.Quantile((float64(i) + 0.5) / 3000)
	}
	values[0] = -5.2
	r := laws(t, values)
	best, second := r.Columns[0].Laws[0], r.Columns[0].Laws[1]
	if best.Misfits != nil || second.Name != "normal" || second.BIC > best.BIC {
		t.Fatal(best, second)
	}
	testkit.Refused(t, fmt.Errorf("%v", r.Notes), "normal misses the lower tail")
}

// Many values are condensed for the search. At the maximum, a Weibull law's scale is the power mean of all of them.
func TestManyValuesGiveTheMaximumOfAll(t *testing.T) {
	values := mapped(uniform(5000, 1), func(u float64) float64 { return 3 * math.Pow(-math.Log(1-u), 1/1.7) })
	p := lawOf(t, values, "weibull", false).Parameters
	powers := mapped(values, func(v float64) float64 { return math.Pow(v, p["shape"]) })
	logs := mapped(values, math.Log)
	testkit.Near(t, "the scale", p["scale"], math.Pow(stat.Mean(powers, nil), 1/p["shape"]), 1e-5)
	testkit.Near(t, "the shape", 1/p["shape"], stat.Mean(logs, powers)-stat.Mean(logs, nil), 3e-6)
}
