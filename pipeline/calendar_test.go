package pipeline_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/pipeline"
)

// counted has a row at each step from a date on, whose value is its number from 0. It lacks the rows that absent says.
func counted(from string, step time.Duration, rows int, absent func(time.Time) bool) *pipeline.Table {
	labels, values := pipeline.Series{Name: "when"}, pipeline.Series{Name: "v"}
	for i := range rows {
		if at := testkit.Must(time.Parse(time.DateOnly, from)).Add(time.Duration(i) * step); absent == nil || !absent(at) {
			labels.Texts, values.Numbers = append(labels.Texts, strings.TrimSuffix(at.Format(time.DateTime), " 00:00:00")), append(values.Numbers, float64(i))
		}
	}
	return testkit.Must(pipeline.NewTable(labels, values))
}

const aDay = 24 * time.Hour

func isWeekend(t time.Time) bool { return t.Weekday() == time.Saturday || t.Weekday() == time.Sunday }

func on(date string) func(time.Time) bool {
	return func(t time.Time) bool { return strings.HasPrefix(t.Format(time.DateTime), date) }
}

func TestOnlyWholePeriodsAreTaken(t *testing.T) {
	type steps = []pipeline.Step
	winter := counted("2024-01-15", aDay, 80, nil)
	for _, c := range []struct {
		table         *pipeline.Table
		steps         steps
		want, warning string
	}{
		{winter, steps{{Per: "month"}}, "[2024-02 2024-03] [31 61]", "2024-01; 2024-04"},
		{winter, steps{{Per: "month", Take: "sum"}}, "[2024-02 2024-03] [899 1891]", ""},
		{winter, steps{{Per: "month", Take: "min"}}, "[2024-02 2024-03] [17 46]", ""},
		{winter, steps{{Per: "month", Take: "max"}}, "[2024-02 2024-03] [45 76]", ""},
		{counted("2024-01-03", aDay, 19, nil), steps{{Per: "week", Take: "last"}}, "[2024-01-08 2024-01-15] [11 18]", "2024-01-01"},
		{counted("2024-01-01", time.Hour, 72, on("2024-01-02 07")), steps{{Per: "day", Take: "last"}}, "[2024-01-01 2024-01-03] [23 71]", "left out: 2024-01-02"},
		{counted("2024-01-01", aDay, 90, isWeekend), steps{{Per: "month", Take: "last"}}, "[2024-01 2024-02 2024-03] [30 59 88]", ""},
		{counted("2024-01-01", aDay, 121, on("2024-02-10")), steps{{Per: "month", Take: "last"}, {Returns: true}}, "[2024-04] [0.33333333333333326]", "return was left out"},
		{counted("2024-01-01", 12*time.Hour, 7, on("2024-01-02 12")), steps{{Period: "day"}}, "[2024-01-01 2024-01-03] [0 1 4 5]", "2024-01-02; 2024-01-04"},
	} {
		result := testkit.Must(c.table.Apply(t.Context(), c.steps...))
		columns := testkit.Must(result.Columns())
		if got := fmt.Sprint(columns[0].Texts, columns[1].Numbers); got != c.want {
			t.Errorf("%v gives %s", c.steps, got)
		}
		testkit.Refused(t, fmt.Errorf("%v", result.Warnings()), c.warning)
	}
}

func TestAYearHasOneLength(t *testing.T) {
	days, year := counted("2023-01-01", aDay, 731, nil), pipeline.Step{Period: "year"}
	byDay := testkit.Must(testkit.Must(days.Apply(t.Context(), year)).Column("v"))
	if byDay.Size != 365 || fmt.Sprint(byDay.Numbers[365+58:][:2]) != "[423 425]" {
		t.Error("29 February is not left out:", byDay.Size, byDay.Numbers[365+58:][:2])
	}
	weeks := testkit.Must(days.Apply(t.Context(), pipeline.Step{Per: "week", Take: "sum"}))
	byWeek := testkit.Must(testkit.Must(weeks.Apply(t.Context(), year)).Column("v"))
	if got := fmt.Sprint(byWeek.Size, byWeek.Numbers[0], byWeek.Numbers[51], byWeek.Numbers[103]); got != "52 21 2884 6534" {
		t.Error("the last week does not take the extra days:", got)
	}
	_, err := counted("2023-01-01", aDay, 731, isWeekend).Apply(t.Context(), year)
	testkit.Refused(t, err, "weekends")
}

func TestWindowsThatDriftAreNamed(t *testing.T) {
	for rows, drifts := range map[int]bool{52: true, 4: false} {
		windows := testkit.Must(counted("1990-01-01", 7*aDay, 520, nil).Apply(t.Context(), pipeline.Step{Window: rows}))
		if got := strings.Contains(fmt.Sprint(windows.Warnings()), "drift through the year"); got != drifts {
			t.Error(rows, windows.Warnings())
		}
	}
}

func TestACrashIsNoWildReturn(t *testing.T) {
	for fall, wild := range map[float64]bool{0.8: false, 0.5: true} {
		prices := []float64{100}
		for i := range 60 {
			prices = append(prices, prices[i]*(1+0.01*math.Sin(float64(i*i))))
		}
		prices[len(prices)-1] *= fall
		table := testkit.Must(pipeline.NewTable(pipeline.Series{Name: "p", Numbers: prices}))
		if warnings := testkit.Must(table.Apply(t.Context(), pipeline.Step{Returns: true})).Warnings(); strings.Contains(fmt.Sprint(warnings), "wildly") != wild {
			t.Error(fall, warnings)
		}
	}
}

// The work for a batch grows with its columns, so a wide table must not have a batch for each row.
func TestAWideTableComesInFewBatches(t *testing.T) {
	const columns = 70_000
	var names []string
	for c := range columns {
		names = append(names, fmt.Sprint("c", c))
	}
	text, batches := strings.Join(names, ",")+"\n", 0
	for row := range 4 {
		text += strings.Repeat(fmt.Sprint(row*row%7, ","), columns-1) + "1\n"
	}
	path, options := testkit.File(t, "wide.csv", text), pipeline.Options{Progress: func(int, int) { batches++ }}
	table := testkit.Must(pipeline.ReadTable(t.Context(), []string{path}, options))
	if table.Len() != 4 || batches != 1 {
		t.Error(table.Len(), "rows in", batches)
	}
	testkit.Refused(t, table.Save(t.Context(), path+".parquet"), "write .arrow")
}

// remembering has 60 paths of 12 standard normal values.
func remembering(seed uint64, memory float64) *pipeline.Table {
	random, z := rand.New(rand.NewPCG(seed, 1)), 0.0
	s := pipeline.Series{Name: "x", Size: 12}
	for i := range 60 * s.Size {
		kept := memory * float64(min(i%s.Size, 1))
		z = kept*z + math.Sqrt(1-kept*kept)*random.NormFloat64()
		s.Numbers = append(s.Numbers, z)
	}
	return testkit.Must(pipeline.NewTable(s))
}

func TestDependenceIsCompared(t *testing.T) {
	alarms := 0
	for seed := range uint64(100) {
		if testkit.Must(pipeline.Differ(t.Context(), remembering(seed, 0.6), remembering(seed+100, 0.6))).Columns[0].Differs {
			alarms++
		}
	}
	if alarms > 4 {
		t.Error(alarms, "of 100 pairs of one law differ")
	}
	contrast := testkit.Must(pipeline.Differ(t.Context(), remembering(3, 0.3), remembering(4, 0)))
	c := contrast.Columns[0]
	if contrast.Dependence != nil || c.Vector.Total.Differs || !c.Differs || !c.Vector.Neighbours.Differs || slices.ContainsFunc(c.Vector.Elements, func(e pipeline.ColumnContrast) bool { return e.Differs }) {
		t.Error(c.Differs, c.Vector.Neighbours, c.Vector.Total, contrast.Dependence)
	}
	pair := func(sign float64) *pipeline.Table {
		x := testkit.Must(remembering(3, 0).Column("x")).Numbers
		y := slices.Clone(x[:200])
		for i := range y {
			y[i] = sign*y[i] + x[200+i]
		}
		return testkit.Must(pipeline.NewTable(pipeline.Series{Name: "a", Numbers: x[:200]}, pipeline.Series{Name: "b", Numbers: y}))
	}
	if found := testkit.Must(pipeline.Differ(t.Context(), pair(1), pair(-1))).Dependence; len(found) != 1 || found[0].Name != "a and b" {
		t.Error(found)
	}
}

func TestASummaryTakesElementsApart(t *testing.T) {
	table := testkit.Must(pipeline.NewTable(pipeline.Series{Name: "x", Size: 3, Numbers: []float64{1, 10, 5, 2, 20, 5, 3, 60, 5, math.NaN(), 30, 5}}))
	v := testkit.Must(table.Summary(t.Context())).Columns[0].Vector
	if got := fmt.Sprintf("%v %v %v %.4f", v.Elements[0].Missing, v.Elements[0].Mean, v.Elements[1].Mean, v.Neighbours); got != "1 2 30 [0.9449 0.0000]" {
		t.Error(got)
	}
}

func TestOneOddRowLeavesTheClockAsItIs(t *testing.T) {
	for text, words := range map[string]string{
		"date,hour,v\n,-,-\n2024-05-01,2,1\n2024-05-01,1,2\n":            "run backwards",
		"date,v\ntoday,5\n20240503,1\n20240502,2\n20240501,3\n":          "today",
		"timestamp,v\nnow,5\n1714694400,1\n1714608000,2\n1714521600,3\n": "now",
	} {
		_, err := pipeline.ReadTable(t.Context(), []string{testkit.File(t, "d.csv", text)}, pipeline.Options{}, pipeline.Step{Returns: true})
		testkit.Refused(t, err, words)
	}
}

func TestRowsThatComeCloserAreNamed(t *testing.T) {
	hourlyAtFirst := func(at time.Time) bool { return at.Month() == time.January && at.Minute() != 0 }
	days := testkit.Must(counted("2024-01-01", 15*time.Minute, 96*33, hourlyAtFirst).Apply(t.Context(), pipeline.Step{Per: "day", Take: "sum"}))
	testkit.Refused(t, fmt.Errorf("%v", days.Warnings()), "sooner than the usual step", "2024-02-01 00:15")
}
