// Certificates counts how often a guarantee on observed rows is given, and how often it is false.
//
// The problem is to minimise the sum of x, with x ≥ d for one or two columns d of a
// known law, so the true risk of an answer has a closed form.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/chancery-opt/chancery/models/formula"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

const risk, confidence = 0.05, 0.95

// A kind of data makes a column, and knows the probability that a new value is at most x.
type kind struct {
	name   string
	column func(random *rand.Rand, rows int) []float64
	below  func(x float64) float64
}

func autoregression(phi float64) func(*rand.Rand, int) []float64 {
	return func(random *rand.Rand, rows int) []float64 {
		values := []float64{random.NormFloat64()}
		for len(values) < rows {
			values = append(values, phi*values[len(values)-1]+math.Sqrt(1-phi*phi)*random.NormFloat64())
		}
		return values
	}
}

func kinds() (all []kind) {
	normal, independent := distuv.UnitNormal.CDF, autoregression(0)
	for _, phi := range []float64{0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.95, 0.99} {
		all = append(all, kind{fmt.Sprint("autocorrelation ", phi), autoregression(phi), normal})
	}
	rounded := func(step float64) kind {
		return kind{fmt.Sprint("rounded to ", step), func(random *rand.Rand, rows int) []float64 {
			values := independent(random, rows)
			for i := range values {
				values[i] = math.Round(values[i]/step) * step
			}
			return values
		}, func(x float64) float64 { return normal((math.Floor(x/step+1e-9) + 0.5) * step) }}
	}
	return append(all, rounded(1), rounded(0.01),
		kind{"repeated 10 times", func(random *rand.Rand, rows int) []float64 { return slices.Repeat(independent(random, rows/10), 10) }, normal},
		kind{"resampled from a fifth", func(random *rand.Rand, rows int) []float64 {
			source, values, picks := independent(random, rows/5), make([]float64, rows), rand.New(rand.NewPCG(1, 1))
			for i := range values {
				values[i] = source[picks.IntN(len(source))] // the same rows in every column
			}
			return values
		}, normal},
		kind{"calm and stormy spells", func(random *rand.Rand, rows int) []float64 {
			values := autoregression(0.95)(random, rows)
			for i := range values {
				values[i] *= float64(2*random.IntN(2) - 1)
			}
			return values
		}, normal})
}

// A form is a way to state the problem.
type form struct {
	name, chance string
	columns      int
	joint        bool
}

var forms = []form{
	{"one constraint", `{ risk = 0.05, hold = ["x >= a"] }`, 1, false},
	{"two constraints", `{ risk = 0.05, hold = ["x >= a"] }, { risk = 0.05, hold = ["y >= b"] }`, 2, false},
	{"two, jointly", `{ risk = 0.05, hold = ["x >= a", "y >= b"] }`, 2, true},
}

func trial(model solver.Model, f form, k kind, rows int, seed uint64) (certified, wrong bool) {
	random, data := rand.New(rand.NewPCG(seed, uint64(rows))), &solver.Table{Blocks: []solver.Block{{Len: rows}}}
	for _, name := range []string{"a", "b"}[:f.columns] {
		data.Columns, data.Blocks[0].Columns = append(data.Columns, solver.Column{Name: name}), append(data.Blocks[0].Columns, k.column(random, rows))
	}
	s, err := study.Run(context.Background(), model, study.Options{Data: data, Confidence: confidence, Seed: seed, Solver: solver.Settings{Threads: 1}})
	if err != nil {
		log.Fatal(err)
	} else if s.Guarantee == nil || !s.Guarantee.Certified {
		return false, false
	}
	holds := 1.0
	for _, x := range s.X()[:f.columns] {
		if f.joint {
			holds *= k.below(x)
		} else {
			holds = min(holds, k.below(x))
		}
	}
	return true, 1-holds > risk
}

func main() {
	runs, only := flag.Int("runs", 200, "data sets for each cell"), flag.String("only", "", "a part of the names of the kinds of data to try")
	flag.Parse()
	sizes := []int{250, 1000, 5000}
	for _, f := range forms {
		model, err := formula.Parse("cover", "minimize = \"x + y\"\nchance = ["+f.chance+"]\n[decisions]\nx = { min = -5, max = 20 }\ny = { min = -5, max = 20 }\n"+
			"[random]\na = { column = \"a\" }\nb = { column = \"b\" }\n", formula.Options{})
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("\n%s: certified, and falsely, of %d\n%-24s%14d%14d%14d\n", f.name, *runs, "rows", sizes[0], sizes[1], sizes[2])
		for _, k := range slices.DeleteFunc(kinds(), func(k kind) bool { return !strings.Contains(k.name, *only) }) {
			fmt.Printf("%-24s", k.name)
			for _, rows := range sizes {
				var (
					group             sync.WaitGroup
					mu                sync.Mutex
					given, falseGiven int
				)
				for seed := range uint64(*runs) {
					group.Go(func() {
						certified, wrong := trial(model, f, k, rows, seed)
						mu.Lock()
						defer mu.Unlock()
						if certified {
							given++
						}
						if wrong {
							falseGiven++
						}
					})
				}
				group.Wait()
				fmt.Printf("%9d%5d", given, falseGiven)
			}
			fmt.Println()
		}
	}
}
