// Rare measures importance sampling on problems with closed forms: its errors, its time against a plain run
// at a risk of 5%, and the coverage of its intervals.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"math"
	"strings"
	"time"

	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/internal/testkit/exact"
	"github.com/chancery-opt/chancery/models/formula"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

func main() {
	seeds, validations := flag.Int("seeds", 5, "runs of each problem"), flag.Int("validations", 200, "validations of each, for the coverage")
	only := flag.String("only", "", "a part of a problem's name")
	flag.Parse()
	ctx := context.Background()
	results := table.Table{Header: []string{"problem", "risk", "objective off by", "true risk / limit", "rate off by", "time / plain", "covered", "untrusted"}}
	for _, p := range exact.Rare() {
		if !strings.Contains(p.Name, *only) {
			continue
		}
		model := testkit.Must(formula.Parse(p.Name, p.Text, formula.Options{}))
		var (
			objective, risk, rate float64
			rare, plain           time.Duration
			s                     *study.Solution
		)
		for seed := range uint64(*seeds) {
			began := time.Now()
			testkit.Must(study.Run(ctx, model, study.Options{Seed: seed, Solver: solver.Settings{Risk: 0.05}}))
			plain, began = plain+time.Since(began), time.Now()
			s = testkit.Must(study.Run(ctx, model, study.Options{Seed: seed}))
			rare += time.Since(began)
			truth := p.Risk(s.X())
			objective, risk, rate = max(objective, math.Abs(s.Objective/p.Optimum-1)), max(risk, truth/s.Chance[0].Risk), max(rate, math.Abs(s.Validation.Chance[0].Rate/truth-1))
		}
		covered, untrusted := 0, 0
		for seed := range uint64(*validations) {
			level := testkit.Must(study.Validate(ctx, model, s, study.Options{Seed: 100 + seed, Fresh: 20_000})).Chance[0]
			if truth := p.Risk(s.X()); !level.Trusted {
				untrusted++
			} else if level.Lower <= truth && truth <= level.Upper {
				covered++
			}
		}
		results.Add(p.Name, fmt.Sprint(s.Chance[0].Risk), table.Percent(objective), table.Digits(risk, 3), table.Percent(rate), table.Digits(rare.Seconds()/plain.Seconds(), 2),
			fmt.Sprintf("%d of %d", covered, *validations-untrusted), untrusted)
		log.Println(results.Rows[len(results.Rows)-1], plain/time.Duration(*seeds))
	}
	fmt.Println(results)
}
