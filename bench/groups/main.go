// Groups counts how often a run names a group that fails too often, and how often a review says that the data have changed.
//
// In all but the last kinds of rows the law never changes, and no other column says anything of it, so every alarm is false.
package main

import (
	"context"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/models/formula"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/study"
)

var (
	samples = flag.Int("samples", 400, "samples of each kind and size")
	only    = flag.String("only", "", "a word of the kinds to try")
)

var ctx = context.Background()

const problem = `minimize = "reserve"
decisions.reserve = {}
random.short = { column = "short" }
[[chance]]
risk = 0.05
hold = ["reserve >= short"]`

// A size is so many rows, a step of time apart.
type size struct {
	name string
	rows int
	step time.Duration
}

var sizes = []size{{"365 days", 365, 24 * time.Hour}, {"1,461 days", 1461, 24 * time.Hour}, {"4,380 steps of two hours", 4380, 2 * time.Hour}}

// A kind makes the shortfalls of a sample.
type kind struct {
	name string
	draw func(s sample) []float64
}

type sample struct {
	*rand.Rand
	times    []time.Time
	forecast []float64 // a column that the problem does not read, and that changes slowly
}

func (s sample) correlated(memory float64) []float64 {
	values := []float64{s.NormFloat64()}
	for i := 1; i < len(s.times); i++ {
		values = append(values, memory*values[i-1]+math.Sqrt(1-memory*memory)*s.NormFloat64())
	}
	return values
}

// scaled returns independent values, each times its own deviation.
func (s sample) scaled(deviation func(row int) float64) []float64 {
	values := s.correlated(0)
	for i := range values {
		values[i] *= deviation(i)
	}
	return values
}

func (s sample) widerIf(wide func(row int) bool) []float64 {
	return s.scaled(func(row int) float64 {
		if wide(row) {
			return 2
		}
		return 1
	})
}

var kinds = []kind{
	{"Independent", func(s sample) []float64 { return s.correlated(0) }},
	{"Autocorrelation 0.5", func(s sample) []float64 { return s.correlated(0.5) }},
	{"Autocorrelation 0.9", func(s sample) []float64 { return s.correlated(0.9) }},
	{"Autocorrelation 0.98", func(s sample) []float64 { return s.correlated(0.98) }},
	{"Calm and stormy spells", func(s sample) []float64 {
		storm := s.correlated(0.9)
		return s.scaled(func(row int) float64 { return math.Exp(storm[row] / 2) })
	}},
	{"Twice the spread in January and February", func(s sample) []float64 {
		return s.widerIf(func(row int) bool { return s.times[row].Month() <= time.February })
	}},
	{"Twice the spread at a high forecast", func(s sample) []float64 {
		return s.widerIf(func(row int) bool { return s.forecast[row] > 0.67 })
	}},
}

func (k kind) table(z size, seed uint64) *pipeline.Table {
	s := sample{Rand: rand.New(rand.NewPCG(seed, uint64(z.rows)))}
	var labels, sites []string
	for i := range z.rows {
		s.times = append(s.times, time.Date(2020, time.March, 1, 0, 0, 0, 0, time.UTC).Add(time.Duration(i)*z.step))
		labels = append(labels, s.times[i].Format(time.DateTime))
		sites = append(sites, fmt.Sprint("site ", s.IntN(5)))
	}
	s.forecast = s.correlated(0.95)
	return testkit.Must(pipeline.NewTable(
		pipeline.Series{Name: "time", Texts: labels}, pipeline.Series{Name: "short", Numbers: k.draw(s)},
		pipeline.Series{Name: "forecast", Numbers: s.forecast}, pipeline.Series{Name: "price", Numbers: s.correlated(0)},
		pipeline.Series{Name: "site", Texts: sites},
	))
}

// alarms runs on a table. It also solves on its first five sixths, and reviews that answer on all of it.
func alarms(model *formula.Model, table *pipeline.Table, seed uint64) (group, change bool) {
	options := study.Options{Data: testkit.Must(table.Dataset(model.Spec().Columns)), Seed: seed}
	options.Solver.Threads = 1
	group = testkit.Must(study.Run(ctx, model, options)).Breakdowns != nil
	past := testkit.Must(table.Apply(ctx, pipeline.Step{Rows: []int{0, table.Len() * 5 / 6}}))
	earlier := testkit.Must(study.Solve(ctx, model, testkit.Must(past.Dataset(model.Spec().Columns)), options.Solver))
	return group, len(testkit.Must(study.Review(ctx, model, earlier, options)).Shifts) > 0
}

func main() {
	flag.Parse()
	model := testkit.Must(formula.Parse("reserve", problem, formula.Options{}))
	fmt.Print("| Rows |")
	for _, z := range sizes {
		fmt.Printf(" %s |", z.name)
	}
	fmt.Println("\n|---|---|---|---|")
	for _, k := range kinds {
		if !strings.Contains(k.name, *only) {
			continue
		}
		fmt.Printf("| %s |", k.name)
		for _, z := range sizes {
			groups, changes := make([]bool, *samples), make([]bool, *samples)
			testkit.Must(0, parallel.For(ctx, *samples, parallel.Threads(0), func(_, i int) error {
				groups[i], changes[i] = alarms(model, k.table(z, uint64(i)), uint64(i))
				return nil
			}))
			fmt.Printf(" %.1f%% (%.1f%%) |", percentOf(groups), percentOf(changes))
		}
		fmt.Println()
	}
}

func percentOf(raised []bool) (percent float64) {
	for _, is := range raised {
		if is {
			percent += 100 / float64(len(raised))
		}
	}
	return percent
}
