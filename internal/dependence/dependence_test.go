package dependence

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/zeebo/xxh3"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/internal/vec"
)

func series(n int, next func(i int, before float64) float64) []float64 {
	values := []float64{0}
	for i := range n {
		values = append(values, next(i, values[i]))
	}
	return values[1:]
}

func TestTheTimeOfAnAutoregression(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, phi := range []float64{0.3, 0.7, 0.95} {
		z := series(100_000, func(_ int, before float64) float64 { return phi*before + random.NormFloat64() })
		testkit.Near(t, "the time", Time([][]float64{z}, nil), (1+phi)/(1-phi), 0.2*(1+phi)/(1-phi))
	}
}

func TestDependenceThatTheFirstLagHides(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	levels := series(40, func(int, float64) float64 { return random.NormFloat64() })
	for name, next := range map[string]func(int, float64) float64{
		"stations in turn": func(i int, _ float64) float64 { return levels[i%40] + random.NormFloat64() },
		"weak groups":      func(i int, _ float64) float64 { return 0.25*levels[i/50] + random.NormFloat64() },
		"alternation":      func(_ int, before float64) float64 { return -0.95*before + random.NormFloat64() },
	} {
		if time := Time([][]float64{series(2000, func(i int, before float64) float64 { return next(i, before) })}, nil); time < 2 {
			t.Error(name, time)
		}
	}
}

func TestIndependentRowsAreSeldomDoubted(t *testing.T) {
	random, doubted := rand.New(rand.NewPCG(1, 1)), 0
	const samples = 1200
	for i := range samples {
		z := series([]int{30, 250, 2000}[i%3], func(int, float64) float64 { return random.NormFloat64() - 1.645 })
		for j := 0; i%2 == 0 && j < len(z); j++ {
			z[j] = math.Ceil(z[j])
		}
		if Time([][]float64{z}, nil) > 1 {
			doubted++
		}
	}
	if doubted > falseAlarms*samples {
		t.Fatal(doubted)
	}
}

func copiesAmong(rows [][]float64) (n int) {
	var hashes []uint64
	for _, row := range rows {
		hashes = append(hashes, xxh3.Hash(vec.Bytes(row)))
	}
	for _, isCopy := range Copies(hashes, func(i int) []float64 { return rows[i] }) {
		if isCopy {
			n++
		}
	}
	return n
}

func TestCopiesAreToldFromChance(t *testing.T) {
	var random *rand.Rand
	rounded := func(sd float64) float64 { return math.Round(sd*random.NormFloat64()) + 0 }
	for name, draw := range map[string]func() []float64{
		"measurements":         func() []float64 { return []float64{random.NormFloat64()} },
		"a coin":               func() []float64 { return []float64{float64(random.IntN(2))} },
		"counts":               func() []float64 { return []float64{rounded(3), rounded(5)} },
		"cents":                func() []float64 { return []float64{rounded(1000) / 100} },
		"a column and its tax": func() []float64 { v := rounded(40); return []float64{v, 1.19 * v} },
		"logarithms of counts": func() []float64 { return []float64{math.Log(200 + rounded(30))} },
		"uneven categories":    func() []float64 { return []float64{math.Pow(1.7, float64(random.IntN(15))), rounded(1)} },
		"dry days":             func() []float64 { return []float64{max(random.NormFloat64(), 0)} },
	} {
		random = rand.New(rand.NewPCG(1, 1)) // as the map's order varies
		for _, n := range []int{100, 1000, 5000} {
			var rows [][]float64
			for range n {
				rows = append(rows, draw())
			}
			if found := copiesAmong(rows); found != 0 {
				t.Errorf("%d rows of %s have %d copies", n, name, found)
			}
			overlapping, thrice := slices.Concat(rows, rows[n/4:]), slices.Repeat(rows, 3)
			random.Shuffle(len(thrice), func(i, j int) { thrice[i], thrice[j] = thrice[j], thrice[i] })
			if found := copiesAmong(overlapping); math.Abs(float64(found-3*n/4)) > float64(n)/10 {
				t.Errorf("%d rows of %s, with three quarters again, have %d copies", n, name, found)
			}
			if found := copiesAmong(thrice); math.Abs(float64(found-2*n)) > float64(n)/10 && name != "a coin" {
				t.Errorf("%d rows of %s, thrice, have %d copies", n, name, found)
			}
		}
	}
}

func TestRowsThatRepeatByChanceWithinACopiedTableAreKept(t *testing.T) {
	for seed := range uint64(30) {
		random := rand.New(rand.NewPCG(seed, 3))
		var rows [][]float64
		for range 1000 {
			rows = append(rows, []float64{math.Round(1000*random.NormFloat64())/100 + 0})
		}
		thrice := slices.Repeat(rows, 3)
		random.Shuffle(len(thrice), func(i, j int) { thrice[i], thrice[j] = thrice[j], thrice[i] })
		own, overlapping, tripled := copiesAmong(rows), copiesAmong(slices.Concat(rows, rows[250:])), copiesAmong(thrice)
		if overlapping != 750+own || tripled != 2000+own {
			t.Errorf("seed %d: %d and %d copies, and %d in the table alone", seed, overlapping, tripled, own)
		}
	}
}
