package study

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/solver"
)

// A Group is the rows of a Table that differ only by replication. Row holds their means.
type Group struct {
	Row
	Replications int
	Solved       int
	// Exceeded counts the replications whose out-of-sample rate is above the risk.
	Exceeded int
	// The spread is the standard deviation among replications, and the extremes.
	ObjectiveSD, RateSD float64
	LeastRate, MostRate float64
}

// Groups returns the groups in the order of the design.
func (t *Table) Groups() (groups []Group) {
	members := map[Row][]Row{}
	var keys []Row
	for _, r := range t.Rows {
		key := Row{Scenarios: r.Scenarios, Method: r.Method, Minibatch: r.Minibatch, LevelEpochs: r.LevelEpochs, Chance: r.Chance, Risk: r.Risk, Value: r.Value, File: r.File}
		if members[key] = append(members[key], r); len(members[key]) == 1 {
			keys = append(keys, key)
		}
	}
	for _, key := range keys {
		rows := members[key]
		g := Group{Row: rows[0], Replications: len(rows)}
		mean := func(field func(*Row) *float64) (deviation float64) {
			sum, squares := 0.0, 0.0
			for i := range rows {
				offset := *field(&rows[i]) - *field(&rows[0])
				sum, squares = sum+offset, squares+offset*offset
			}
			n := float64(len(rows))
			*field(&g.Row) += sum / n
			return math.Sqrt(max(squares-sum*sum/n, 0) / max(n-1, 1))
		}
		g.ObjectiveSD, g.RateSD = mean(func(r *Row) *float64 { return &r.Objective }), mean(func(r *Row) *float64 { return &r.Rate })
		mean(func(r *Row) *float64 { return &r.Epochs })
		mean(func(r *Row) *float64 { return &r.TrainingRate })
		mean(func(r *Row) *float64 { return &r.ValidationObjective })
		mean(func(r *Row) *float64 { return &r.Lower })
		mean(func(r *Row) *float64 { return &r.Upper })
		var rates []float64
		for _, r := range rows {
			if rates = append(rates, r.Rate); r.Rate > r.Risk {
				g.Exceeded++
			}
			if r.Status == solver.Solved {
				g.Solved++
			} else {
				g.Status = r.Status
			}
		}
		g.LeastRate, g.MostRate = slices.Min(rates), slices.Max(rates)
		groups = append(groups, g)
	}
	return groups
}
