package study

import (
	"math"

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
		key := Row{
			Scenarios: r.Scenarios, Method: r.Method, Minibatch: r.Minibatch, LevelEpochs: r.LevelEpochs,
			Chance: r.Chance, Risk: r.Risk, Value: r.Value, File: r.File, Calibrated: r.Calibrated,
		}
		if members[key] == nil {
			keys = append(keys, key)
		}
		members[key] = append(members[key], r)
	}
	for _, key := range keys {
		groups = append(groups, newGroup(members[key]))
	}
	return groups
}

func newGroup(rows []Row) Group {
	g := Group{Row: rows[0], Replications: len(rows), LeastRate: rows[0].Rate, MostRate: rows[0].Rate}
	g.Objective, g.ObjectiveSD = average(rows, func(r Row) float64 { return r.Objective })
	g.Rate, g.RateSD = average(rows, func(r Row) float64 { return r.Rate })
	g.Epochs, _ = average(rows, func(r Row) float64 { return r.Epochs })
	g.TrainingRate, _ = average(rows, func(r Row) float64 { return r.TrainingRate })
	g.ValidationObjective, _ = average(rows, func(r Row) float64 { return r.ValidationObjective })
	g.Lower, _ = average(rows, func(r Row) float64 { return r.Lower })
	g.Upper, _ = average(rows, func(r Row) float64 { return r.Upper })
	for _, r := range rows {
		g.LeastRate = min(g.LeastRate, r.Rate)
		g.MostRate = max(g.MostRate, r.Rate)
		if r.Rate > r.Risk {
			g.Exceeded++
		}
		if r.Status == solver.Solved {
			g.Solved++
		} else {
			g.Status = r.Status
		}
	}
	return g
}

// average sums from the first row's value, so that equal values give just that.
func average(rows []Row, field func(Row) float64) (mean, deviation float64) {
	var sum, squares float64
	for _, r := range rows {
		offset := field(r) - field(rows[0])
		sum += offset
		squares += offset * offset
	}
	n := float64(len(rows))
	return field(rows[0]) + sum/n, math.Sqrt(max(squares-sum*sum/n, 0) / max(n-1, 1))
}
