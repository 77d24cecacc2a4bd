package rows_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/study/internal/rows"
)

// laws repeat their values by chance, from never to nearly always.
var laws = map[string]func(*rand.Rand) float64{
	"measured": (*rand.Rand).NormFloat64,
	"rounded":  func(r *rand.Rand) float64 { return math.Round(1000+150*r.NormFloat64()) / 10 },
	"counts":   func(r *rand.Rand) float64 { return float64(r.IntN(8)) },
	"dry days": func(r *rand.Rand) float64 { return max(r.NormFloat64(), 0) },
}

func draw(law func(*rand.Rand) float64, n int, seed uint64) (values []float64) {
	random := rand.New(rand.NewPCG(seed, 9))
	for range n {
		values = append(values, law(random))
	}
	return values
}

func find(t *testing.T, trained *rows.Set, values []float64) rows.Seen {
	stored := testkit.Must(trained.Remember(t.Context(), column)).String()
	return testkit.Must(testkit.Must(rows.ParseMemory(stored)).Find(t.Context(), setOf(values), rows.Layout{Columns: column}))
}

func TestTrainingRowsAreFoundAmongOthers(t *testing.T) {
	for name, law := range laws {
		old, fresh := draw(law, 300, 1), draw(law, 60, 2)
		backwards := slices.Concat(old, fresh)
		slices.Reverse(backwards)
		for how, c := range map[string]struct {
			values []float64
			seen   int
		}{
			"appended": {slices.Concat(old, fresh), 300},
			"sliced":   {old[120:220], 100},
			"reversed": {backwards, 300},
			"shuffled": {read(setOf(old).Shuffled(4)), 300},
		} {
			if seen := find(t, setOf(old), c.values); seen.Count != c.seen || seen.Others.Len() != len(c.values)-c.seen {
				t.Errorf("%s, %s: %d rows", name, how, seen.Count)
			}
		}
		fold := setOf(old).Shuffled(1).Holdout(0.2).Sorted()
		if seen := find(t, fold.Train, old); !slices.Equal(seen.Others.Spans(), fold.Test.Spans()) {
			t.Errorf("%s: %d rows are taken for the 240 that were not held out", name, seen.Count)
		}
	}
	old := draw(laws["measured"], 300, 1)
	if seen := find(t, setOf(old), append(draw(laws["measured"], 999, 2), old[7])); seen.Count != 1 {
		t.Error("one row among a thousand:", seen.Count)
	}
}

func TestValuesThatRepeatByChanceAreNotSeen(t *testing.T) {
	for name, law := range laws {
		alarms := 0
		for seed := range uint64(200) {
			if find(t, setOf(draw(law, 20+int(seed)*3, seed)), draw(law, 500, 1000+seed)).Count > 0 {
				alarms++
			}
		}
		if alarms > 1 {
			t.Errorf("%s: %d false alarms", name, alarms)
		}
	}
}

func TestAShareOfVeryManyRowsIsRemembered(t *testing.T) {
	old := draw(laws["measured"], 600_000, 1)
	testkit.Near(t, "the rows seen", float64(find(t, setOf(old), slices.Concat(old[:9000], draw(laws["measured"], 5000, 2))).Count), 9000, 800)
	for _, text := range []string{"", "0 0.1 0.1 AAAAAAAA", "1 0.1 0.1 AAAA", "1 x 0.1 AAAAAAAA", "1 0.1 0.1 !"} {
		_, err := rows.ParseMemory(text)
		testkit.Refused(t, err, "damaged")
	}
}

func TestRowsAreKnownWithFewerDigitsAndInAShuffledPart(t *testing.T) {
	old := draw(laws["measured"], 200, 1)
	for _, digits := range []int{15, 11} {
		shorter := draw(laws["measured"], 50, 2)
		for _, value := range old {
			shorter = append(shorter, testkit.Must(strconv.ParseFloat(strconv.FormatFloat(value, 'g', digits, 64), 64)))
		}
		if seen := find(t, setOf(old), shorter); seen.Count != 200 {
			t.Error(digits, seen.Count)
		}
	}
	old = draw(laws["rounded"], 300, 1)
	if seen := find(t, setOf(old), read(setOf(old).Shuffled(2).Last(150))); seen.Count != 150 {
		t.Error(seen.Count)
	}
}
