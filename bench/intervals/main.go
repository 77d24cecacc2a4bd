// Intervals counts how often each kind of interval and certificate holds the truth, on each kind of rows.
//
// All rows come from standard normal values z, so every truth is known in closed form. A cell is the share of samples in which
// the claim was true, or in which the result said that it cannot be trusted or gave no end on the side that missed.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"math"
	"strings"

	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/testkit"
)

var (
	samples = flag.Int("samples", 400, "samples of each kind of rows")
	only    = flag.String("only", "", "a word of the claims to try")
	rows    = flag.Int("rows", 400, "rows in a sample")
)

var ctx = context.Background()

// An outcome is what one sample says of a claim.
type outcome int

const (
	held     outcome = iota
	withheld         // no claim, or no end, or a warning that it cannot be trusted
	missed
	refused // the claim does not go with this kind of rows, or is not tried on it
)

func main() {
	flag.Parse()
	fmt.Print("| Claim |")
	for _, kind := range kinds {
		fmt.Printf(" %s |", kind.name)
	}
	fmt.Println("\n|---|" + strings.Repeat("---|", len(kinds)))
	for _, claim := range claims {
		if !strings.Contains(claim.name, *only) {
			continue
		}
		fmt.Printf("| %s |", claim.name)
		for _, kind := range kinds {
			fmt.Printf(" %s |", cell(claim, kind))
		}
		fmt.Println()
	}
}

// cell has the percentage that did not miss and, in brackets, the percentage that was withheld if that is over 5.
func cell(claim claim, kind kind) string {
	problem := kind.problem(claim.objective, cmp.Or(claim.risk, risk))
	outcomes := make([]outcome, *samples)
	err := parallel.For(ctx, *samples, parallel.Threads(0), func(_, i int) error {
		options, done := kind.draw(problem, uint64(i))
		defer done()
		options.Solver.Threads = 1
		var err error
		outcomes[i], err = claim.try(problem, options)
		if errors.Is(err, errors.ErrUnsupported) {
			outcomes[i] = refused
			return nil
		}
		return err
	})
	var counts [refused + 1]float64
	for _, own := range testkit.Must(outcomes, err) {
		counts[own] += 100 / float64(*samples)
	}
	switch {
	case counts[refused] > 0:
		return "–"
	case counts[withheld] > 5:
		return fmt.Sprintf("%.0f (%.0f)", math.Floor(100-counts[missed]+1e-9), counts[withheld])
	}
	return fmt.Sprintf("%.0f", math.Floor(100-counts[missed]+1e-9))
}
