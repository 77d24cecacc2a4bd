// Calibrate counts how often plain and calibrated answers truly fail, on problems with few rows and a known law.
package main

import (
	"context"
	"flag"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/internal/testkit/few"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

var (
	samples    = flag.Int("samples", 100, "samples of rows for each problem")
	confidence = flag.Float64("confidence", 0, "to calibrate with")
	only       = flag.String("only", "", "the name of one problem")
)

// A tally is of the answers that one way of solving gave.
type tally struct {
	answers, above, covered int
	level, cost, seconds    float64
}

type bench struct {
	few.Problem
	law     solver.Model
	optimum float64
}

func (b bench) validate(s *study.Solution) *study.Validation {
	given := &study.Solution{Result: solver.Result{Decisions: s.Decisions}}
	return testkit.Must(study.Validate(context.Background(), b.law, given, study.Options{Fresh: 40_000, Seed: 1}))
}

func (b bench) try(t *tally, model solver.Model, options study.Options) {
	began := time.Now()
	s := testkit.Must(study.Run(context.Background(), model, options))
	t.seconds += time.Since(began).Seconds()
	if s.Status != solver.Solved {
		fmt.Fprintln(os.Stderr, b.Name+":", s.Message)
		return
	}
	v := b.validate(s)
	t.answers++
	t.cost += math.Abs(b.optimum) / b.optimum * (v.Objective/b.optimum - 1)
	for _, level := range v.Chance {
		t.level += level.Rate / float64(len(v.Chance))
	}
	if c := s.Calibration; c != nil && c.Chance[0].Lower <= v.Chance[0].Rate && v.Chance[0].Rate <= c.Chance[0].Upper {
		t.covered++
	}
	if slices.ContainsFunc(v.Chance, func(level study.Level) bool { return level.Rate > level.Risk }) {
		t.above++
	}
}

func main() {
	flag.Parse()
	fmt.Println("| Problem | Rows | Plain level | Answers | Calibrated level | Above the risk | Within the interval | Cost | Time, times plain |")
	fmt.Println(strings.Repeat("|---", 9) + "|")
	for _, p := range few.Problems {
		if *only != "" && p.Name != *only {
			continue
		}
		b := bench{Problem: p, law: p.Law()}
		b.optimum = b.validate(testkit.Must(study.Run(context.Background(), b.law, study.Options{Scenarios: 10_000, Fresh: 1}))).Objective
		var plain, calibrated tally
		model := p.Model()
		for seed := range uint64(*samples) {
			rows := p.Sample(100 + seed)
			b.try(&plain, model, study.Options{Data: rows, Split: study.Split{None: true}})
			b.try(&calibrated, model, study.Options{Data: rows, Calibrate: true, Confidence: *confidence})
		}
		answers := float64(calibrated.answers)
		if b.law.Spec().Objective.Maximize {
			calibrated.cost *= -1
		}
		fmt.Printf("| %s | %d | %.1f%% | %d | %.1f%% | %d | %d | %+.1f%% | %.1f |\n", p.Name, p.Rows, 100*plain.level/float64(plain.answers), calibrated.answers,
			100*calibrated.level/answers, calibrated.above, calibrated.covered, 100*calibrated.cost/answers, calibrated.seconds/plain.seconds)
	}
}
