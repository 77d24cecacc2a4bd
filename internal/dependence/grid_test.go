package dependence

import (
	"math"
	"math/rand/v2"
	"testing"
)

func drawRows(n, columns int, draw func() float64) [][]float64 {
	rows := make([][]float64, n)
	for i := range rows {
		for range columns {
			rows[i] = append(rows[i], draw()+0)
		}
	}
	return rows
}

func TestRoundedValuesAreNotCopies(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	decimals := func(v, scale float64) float64 { return math.Round(v*scale) / scale }
	skewed := func() float64 { return math.Exp(1.5 * random.NormFloat64()) }
	laws := map[string]func(scale float64) float64{
		"normal":     func(scale float64) float64 { return decimals(random.NormFloat64(), scale) },
		"lognormal":  func(scale float64) float64 { return decimals(skewed(), scale) },
		"Cauchy":     func(scale float64) float64 { return decimals(random.NormFloat64()/random.NormFloat64(), scale) },
		"logarithms": func(scale float64) float64 { return math.Log(1 + decimals(skewed(), scale)) },
		"sums":       func(scale float64) float64 { return decimals(random.Float64(), scale) + decimals(skewed(), scale) },
		"significant digits": func(scale float64) float64 {
			v := skewed()
			return decimals(v, scale/math.Pow(10, math.Floor(math.Log10(v))))
		},
	}
	const repeats = 2
	samples, alarms := 0, 0
	for _, name := range []string{"normal", "lognormal", "Cauchy", "logarithms", "sums", "significant digits"} {
		for digits := range 7 {
			for _, shape := range [][2]int{{60, 1}, {300, 1}, {1000, 1}, {5000, 1}, {300, 2}, {3000, 2}, {2000, 4}} {
				for range repeats {
					samples++
					if copiesAmong(drawRows(shape[0], shape[1], func() float64 { return laws[name](math.Pow10(digits)) })) > 0 {
						alarms++
						t.Log(name, digits, shape)
					}
				}
			}
		}
	}
	if t.Log(alarms, "of", samples); alarms > samples/500 {
		t.Fail()
	}
}

func TestCopiesOfMeasurementsAreFoundInAnyOrder(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, scale := range []float64{1e4, 1e15} {
		for _, shape := range [][2]int{{100, 1}, {100, 3}, {1000, 1}, {1000, 3}, {5000, 1}} {
			n := shape[0]
			rows := drawRows(n, shape[1], func() float64 { return math.Round(scale*random.NormFloat64()) / scale })
			var bootstrap [][]float64
			for range n {
				bootstrap = append(bootstrap, rows[random.IntN(n)])
			}
			overlap := append(rows, rows[:3*n/10]...)
			random.Shuffle(len(overlap), func(i, j int) { overlap[i], overlap[j] = overlap[j], overlap[i] })
			if resampled, overlapping := copiesAmong(bootstrap), copiesAmong(overlap); resampled < n/4 || overlapping < n/4 {
				t.Errorf("%v, rounded to 1/%v: %d copies in a bootstrap, and %d in a shuffled overlap", shape, scale, resampled, overlapping)
			}
		}
	}
}
