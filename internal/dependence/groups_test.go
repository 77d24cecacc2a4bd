package dependence

import (
	"math/rand/v2"
	"testing"
)

func TestASeasonIsNoDependenceWithinItsGroups(t *testing.T) {
	const rows, groupRows = 3000, 250
	random := rand.New(rand.NewPCG(4, 4))
	var groups []int
	for row := range rows {
		groups = append(groups, row/groupRows)
	}
	seasonal := series(rows, func(i int, _ float64) float64 { return float64(i/groupRows%3) + random.NormFloat64() - 3 })
	slow := series(rows, func(_ int, before float64) float64 { return 0.9*before + random.NormFloat64() })
	if within, plain := TimeWithin(seasonal, groups), Time([][]float64{seasonal}, nil); within != 1 || plain < 10 {
		t.Error(within, plain)
	}
	if time := TimeWithin(slow, groups); time < 12 || time > 40 { // it is 19
		t.Error(time)
	}
}

func TestAShiftIsToldFromASlowSeries(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 5))
	draw := func(n int, mean, deviation float64) []float64 {
		return series(n, func(int, float64) float64 { return mean + deviation*random.NormFloat64() })
	}
	for want, after := range map[string][]float64{"higher": draw(60, 1, 1), "lower": draw(60, -1, 1), "less spread": draw(60, 0, 0.3), "more spread": draw(60, 0, 3)} {
		if change, p := Shift(draw(400, 0, 1), after, 1, 0.01); change != want {
			t.Error(want, change, p)
		}
	}
	alarms := 0
	for range 200 {
		slow := series(500, func(_ int, before float64) float64 { return 0.9*before + random.NormFloat64() })
		if change, _ := Shift(slow[:440], slow[440:], 1, 0.05); change != "" {
			alarms++
		}
	}
	if alarms > 10 {
		t.Error(alarms)
	}
}
