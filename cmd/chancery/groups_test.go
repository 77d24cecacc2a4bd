package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/study"
)

// A windDay has a shortfall that is more spread in January and February.
type windDay struct {
	date            time.Time
	short, forecast float64
	site            string
}

func windDays(n int) (days []windDay) {
	random := rand.New(rand.NewPCG(2, 6))
	for i := range n {
		d := windDay{date: time.Date(2018, 1, 1+i, 0, 0, 0, 0, time.UTC), short: 100 * random.NormFloat64(), forecast: 900 * random.Float64()}
		d.site = []string{"north", "=south"}[random.IntN(2)]
		if d.date.Month() <= time.February {
			d.short *= 3
		}
		days = append(days, d)
	}
	return days
}

func (u user) writeDays(name string, days []windDay) {
	lines := []string{"time,short,forecast,site"}
	for _, d := range days {
		lines = append(lines, fmt.Sprint(d.date.Format(time.DateOnly), ",", d.short, ",", d.forecast, ",", d.site))
	}
	u.write(name, strings.Join(lines, "\n")+"\n")
}

// reserveFor is the least that fails on at most a twentieth of the days.
func reserveFor(days []windDay) float64 {
	var shorts []float64
	for _, d := range days {
		shorts = append(shorts, d.short)
	}
	slices.Sort(shorts)
	return shorts[len(shorts)-1-len(shorts)/20]
}

func daysWhere(days []windDay, keep func(windDay) bool) []windDay {
	return slices.DeleteFunc(slices.Clone(days), func(d windDay) bool { return !keep(d) })
}

func inMonth(month int) func(windDay) bool {
	return func(d windDay) bool { return int(d.date.Month()) == month }
}

const (
	oneReserve = "minimize = 'reserve'\ndecisions.reserve = { min = 0 }\nrandom.short = { column = 'short' }\n" +
		"[[chance]]\nname = 'covered'\nrisk = 0.05\nhold = ['reserve >= short']"
	monthlyReserve = "minimize = 'sum(reserve)'\ndecisions.reserve = { size = 12, min = 0 }\nrandom.short = { column = 'short' }\n" +
		"random.month = { column = 'time', part = 'month' }\n[[chance]]\nname = 'covered'\nrisk = 0.05\nby = 'month'\nhold = ['reserve[month - 1] >= short']"
)

func windUser(t *testing.T, n int) (user, []windDay) {
	t.Parallel()
	u, days := newUser(t), windDays(n)
	u.writeDays("d.csv", days)
	u.write("one.toml", oneReserve)
	u.write("monthly.toml", monthlyReserve)
	u.write("given.json", `{"decisions": {"reserve": 200}}`)
	return u, days
}

func list(value any, key string) []any { return value.(object)[key].([]any) }

func TestFailureLevelsByGroupAgainstACount(t *testing.T) {
	u, days := windUser(t, 1000)
	var forecasts []float64
	for _, d := range days {
		forecasts = append(forecasts, d.forecast)
	}
	slices.Sort(forecasts)
	for by, groupOf := range map[string]func(windDay) int{
		"month(time)":       func(d windDay) int { return int(d.date.Month()) - 1 },
		"weekday(time)":     func(d windDay) int { return int(d.date.Sub(days[0].date).Hours()) / 24 % 7 }, // the first is a Monday
		"year(time) - 2018": func(d windDay) int { return d.date.Year() - 2018 },
		"day(date)":         func(d windDay) int { return d.date.Day() - 1 },
		"site":              func(d windDay) int { return slices.Index([]string{"=south", "north"}, d.site) },
		"forecast":          func(d windDay) int { return slices.Index(forecasts, d.forecast) / 250 },
	} {
		total := 0
		for i, level := range list(first(u.json(0, "validate one.toml --solution given.json --data d.csv --by", by), "chance"), "groups") {
			own := daysWhere(days, func(d windDay) bool { return groupOf(d) == i })
			failures := len(daysWhere(own, func(d windDay) bool { return d.short > 200 }))
			g := level.(object)
			u.same([]any{by, g["scenarios"], g["failures"]}, []any{by, float64(len(own)), float64(failures)})
			if lower, upper := study.Interval(failures, len(own), 0.95); by == "month(time)" {
				u.same([]any{g["value"], g["lower"], g["upper"], g["exceeds"] == true}, []any{float64(i + 1), lower, upper, i < 2})
			}
			total += len(own)
		}
		u.same(total, len(days))
	}
	_, log := u.run(1, "validate one.toml --solution given.json --data d.csv --by forcast")
	u.contains(log, "--by", "forecast")
	_, log = u.run(1, "validate one.toml --solution given.json --data d.csv --by month(site)")
	u.contains(log, "row 1", "is no date")
}

func TestGroupsFollowTheRowsThatAreKept(t *testing.T) {
	u, _ := windUser(t, 0)
	u.write("d.csv", "time,short,site\n2020-03-01,300,a\n2020-02-01,,a\n2020-01-31,100,b\n2020-01-01,-999,b\n2020-03-05,250,\n")
	const flags = " --drop-bad-rows --missing -999 --json --by "
	for _, line := range []string{"--data d.csv" + flags + "'%s'", "--data -" + flags + "'%s' < d.csv"} {
		script := "chancery validate one.toml --solution given.json " + line
		u.contains(u.script(fmt.Sprintf(script, "month(time)")), `{"value":1,"scenarios":1,"failures":0`, `{"value":3,"scenarios":2,"failures":2`)
		u.contains(u.script(fmt.Sprintf(script, "site")), `{"value":"a","scenarios":1,"failures":1`, `{"value":null,"scenarios":1,"failures":1`)
	}
	for range 2 { // the second time from the cache
		reserve := list(u.json(0, "solve monthly.toml --data d.csv --drop-bad-rows --missing -999")["decisions"], "reserve")
		testkit.Near(t, "January", reserve[0].(float64), 100, 1e-3)
		testkit.Near(t, "March", reserve[2].(float64), 300, 1e-3)
	}
}

func TestARunNamesTheGroupsThatFailTooOften(t *testing.T) {
	u, days := windUser(t, 1500)
	result := u.json(0, "run one.toml --data d.csv -o out")
	u.contains(fmt.Sprint(result["warnings"]), "where month(time) is 1 (", "and 2 (")
	u.same(len(list(result, "breakdowns")), 1)
	u.contains(u.read("out/report.html"), "by month(time)")
	u.writeDays("calm.csv", daysWhere(days, func(d windDay) bool { return d.date.Month() > time.February }))
	u.same(u.json(0, "run one.toml --data calm.csv -o out")["breakdowns"], nil)
}

func TestARiskWithinEachMonth(t *testing.T) {
	u, days := windUser(t, 1500)
	for _, method := range []string{"auto", "smooth"} {
		result := u.json(0, "solve monthly.toml --data d.csv --method "+method)
		for i, reserve := range list(result["decisions"], "reserve") {
			own, count := daysWhere(days, inMonth(i+1)), list(result, "chance")[i].(object)
			testkit.Near(t, method, reserve.(float64), reserveFor(own), 1e-2)
			u.same([]any{count["name"], count["scenarios"], count["failures"]}, []any{fmt.Sprint("covered: month = ", i+1), float64(len(own)), float64(len(own) / 20)})
		}
	}
	// A random objective takes the way that keeps every row.
	u.write("costly.toml", strings.Replace(monthlyReserve, "sum(reserve)", "reserve[month - 1]", 1))
	mean := 0.0
	for _, d := range days {
		mean += reserveFor(daysWhere(days, inMonth(int(d.date.Month())))) / float64(len(days))
	}
	testkit.Near(t, "the mean reserve", u.json(0, "solve costly.toml --data d.csv")["objective"].(float64), mean, 1e-2)
}

func TestCalibrationWithinGroupsTakesEachOnesOwnRank(t *testing.T) {
	testkit.Engine(t)
	u, days := windUser(t, 1500)
	result := u.json(0, "run monthly.toml --data d.csv --calibrate --split time -o out")
	u.contains(result["engine"].(string), "HiGHS")
	for i, reserve := range list(result["decisions"], "reserve") {
		own := daysWhere(days, inMonth(i+1))
		failing := len(daysWhere(own, func(d windDay) bool { return d.short > reserve.(float64) }))
		if expected := float64(len(own)+1)/20 - 1; math.Abs(float64(failing)-expected) > 1.5 {
			t.Error(i+1, failing, expected)
		}
	}
}

func TestWhatIsWrongWithAGroupIsNamed(t *testing.T) {
	u, days := windUser(t, 1500)
	u.writeDays("few.csv", days[:400])
	u.contains(fmt.Sprint(u.json(0, "solve monthly.toml --data few.csv")["warnings"]), "at least 59", `"covered: month = 3" (31)`)
	u.contains(u.json(3, "run monthly.toml --data few.csv --calibrate --risk 0.02 -o out")["message"].(string), `"covered: month = 3" (31)`)
	u.contains(u.json(3, "run monthly.toml --data few.csv --confidence 0.9 -o out")["message"].(string), "too few in", "covered: month = 1")

	u.writeDays("spring.csv", days[:150])
	u.run(0, "solve monthly.toml --data spring.csv -o spring.json")
	u.contains(fmt.Sprint(u.json(0, "validate monthly.toml --solution spring.json --data d.csv")["warnings"]), `never saw the scenarios of "covered: month = 6"`)
	u.writeDays("year.csv", days[:365])
	u.contains(fmt.Sprint(u.json(0, "run monthly.toml --data year.csv --split time -o out")["warnings"]), `no training scenario belongs to "covered: month = 11" and`)

	for hold, words := range map[string]string{
		"reserve[month] >= short":   "the index is 12 in row 335: it must be a whole number from 0 to 11",
		"reserve[month/2] >= short": "the index is 0.5 in row 1",
	} {
		u.write("wrong.toml", strings.Replace(monthlyReserve, "reserve[month - 1] >= short", hold, 1))
		_, log := u.run(1, "solve wrong.toml --data d.csv")
		u.contains(log, "wrong.toml:9", words)
	}
	for _, hold := range []string{"month == 12 || reserve[month] >= short", "where(month < 12, reserve[month], reserve[0]) >= short"} {
		u.write("guarded.toml", strings.Replace(monthlyReserve, "reserve[month - 1] >= short", hold, 1))
		testkit.Near(t, hold, list(u.json(0, "solve guarded.toml --data d.csv")["decisions"], "reserve")[1].(float64), reserveFor(daysWhere(days, inMonth(1))), 1e-2)
	}
	u.write("capped.toml", strings.Replace(monthlyReserve, "min = 0", "min = 0, max = 300", 1))
	u.contains(u.json(3, "solve capped.toml --data d.csv")["message"].(string), "covered: month = ", "0.05")
}

func TestPartsOfDatesInFormulasOfRows(t *testing.T) {
	u := newUser(t)
	u.write("d.csv", "date,hour ending,v\n2024-01-31,23,1\n2024-01-31,24,2\n2024-02-01,1,3\n2024-02-04,2,4\n")
	for where, want := range map[string]float64{
		"month(time) == 1": 2, "hour(time) == 23 && day(date) == 31": 1, "weekday(time) == 7": 1, "year(date) == 2024 && date > '2024-01-31'": 2,
	} {
		u.same([]any{where, u.json(0, "prepare d.csv -o out.arrow --where", where)["rows"]}, []any{where, want})
	}
}

const rampedReserve = "constraints = ['abs(reserve - previous(reserve)) <= 15']\n" +
	"minimize = 'reserve'\ndecisions.reserve = { min = 0, start = 330 }\nrandom.short = { column = 'short' }\n[[chance]]\nrisk = 0.05\nhold = ['reserve >= short']"

func TestABacktestWithARampAgainstALoop(t *testing.T) {
	u, days := windUser(t, 700)
	u.write("ramp.toml", rampedReserve)
	const line = "study backtest ramp.toml --data d.csv --train 200 --every 25"
	whole, before, kept := u.json(0, line+" -o whole"), 330.0, 0
	for i, period := range list(whole, "periods") {
		needed := reserveFor(days[25*i:][:200])
		feasible := needed <= before+15
		if feasible {
			before = max(needed, before-15)
		} else {
			kept++
		}
		u.same(period.(object)["status"] == "solved", feasible)
		testkit.Near(t, "the reserve", period.(object)["decisions"].(object)["reserve"].(float64), before, 1e-2)
	}
	if kept == 0 {
		t.Error("no period is infeasible, so that case is not tested")
	}
	u.run(0, line+" -o parts --shard 2/3")
	u.same(u.json(0, line+" -o parts --shards 3"), whole)
}

func TestPreviousDecisionsStayWithASolution(t *testing.T) {
	u, _ := windUser(t, 700)
	u.write("ramp.toml", rampedReserve)
	u.write("high.json", `{"decisions": {"reserve": 900}}`)
	testkit.Near(t, "the reserve", u.json(0, "solve ramp.toml --data d.csv --previous high.json -o s.json")["objective"].(float64), 885, 1e-2)
	u.same(u.json(0, "validate ramp.toml --solution s.json --data d.csv")["broken"], nil)
	review := u.json(0, "review ramp.toml --solution s.json --data d.csv")
	testkit.Near(t, "the next reserve", review["solution"].(object)["objective"].(float64), 870, 1e-2)
	_, log := u.run(1, "solve one.toml --data d.csv --previous high.json")
	u.contains(log, "no formula of the problem calls previous")
	u.write("constant.toml", "constants.previous = 500\nconstraints = ['reserve >= previous']\n"+oneReserve)
	testkit.Near(t, "a constant of that name", u.json(0, "solve constant.toml --data d.csv")["objective"].(float64), 500, 1e-2)
}

func TestABacktestWithinGroupsCountsEachOnesRows(t *testing.T) {
	u, days := windUser(t, 1200)
	result := u.json(0, "study backtest monthly.toml --data d.csv --train 730 --every 100")
	for i, record := range list(result, "chance") {
		rows, failures := 0, 0
		for from := 730; from < len(days); from += 100 {
			reserve := reserveFor(daysWhere(days[from-730:from], inMonth(i+1)))
			tested := daysWhere(days[from:min(from+100, len(days))], inMonth(i+1))
			rows += len(tested)
			failures += len(daysWhere(tested, func(d windDay) bool { return d.short > reserve }))
		}
		u.same([]any{record.(object)["scenarios"], record.(object)["failures"]}, []any{float64(rows), float64(failures)})
	}
}

func TestAReviewTellsNewRowsFromOldOnes(t *testing.T) {
	u, days := windUser(t, 790)
	u.writeDays("old.csv", days[:730])
	old := u.json(0, "run one.toml --data old.csv --split time --risk 0.1 -o old")
	newer := slices.Clone(days[30:])
	newer[100].short += 7
	slices.Reverse(newer)
	u.writeDays("new.csv", newer)
	r := u.json(0, "review one.toml --solution old/solution.json --data new.csv -o new")
	fresh, altered := r["new"].(object), r["altered"].(object)
	u.same([]any{r["seen"], r["unseen"], r["gone"], fresh["count"], fresh["to"]}, []any{553.0, 207.0, 31.0, 61.0, "2020-02-29"})
	u.same([]any{altered["count"], altered["from"]}, []any{1.0, "2018-05-11"})
	failing := daysWhere(append(days[584:], days[130]), func(d windDay) bool { return d.short > old["objective"].(float64) })
	u.same(first(r["validation"], "chance").(object)["failures"], float64(len(failing)))
	u.same(first(r, "shifts").(object)["change"], "more spread")
	u.same(r["solution"].(object)["decisions"], u.json(0, "solve one.toml --data new.csv --risk 0.1")["decisions"])
	u.same(first(r, "moves").(object)["from"], old["objective"])
	u.contains(u.read("new/report.html"), "The data have changed", "<svg")

	again := u.json(0, "review one.toml --solution new/solution.json --data new.csv")
	u.same([]any{again["unseen"], again["validation"], again["moves"]}, []any{0.0, nil, []any{}})
	u.run(2, "review one.toml --solution new/solution.json --data new.csv -o new")
	u.run(0, "run one.toml --data old.csv --calibrate -o old")
	u.has(u.json(0, "review one.toml --solution old/solution.json --data new.csv")["solution"], "calibration")
}

func TestAReviewOfASolutionWithoutARecordOfItsRows(t *testing.T) {
	u, days := windUser(t, 700)
	u.writeDays("old.csv", days[:600])
	u.run(0, "solve one.toml --data old.csv -o s.json")
	u.write("s.json", strings.Replace(u.read("s.json"), `"rows":`, `"other":`, 1))
	r := u.json(0, "review one.toml --solution s.json --data d.csv")
	u.same([]any{r["seen"], r["unseen"], r["shifts"]}, []any{600.0, 100.0, []any{}})
	u.contains(fmt.Sprint(u.json(0, "review one.toml --solution given.json --data d.csv")["warnings"]), "no record of its training rows")
}

func TestFoldsComparisonsAndStressShowTheirParts(t *testing.T) {
	u, days := windUser(t, 600)
	result := u.json(0, "run one.toml --data d.csv --folds 2 --split time --by year(time) -o out")
	failures := 0.0
	for i, fold := range list(result, "folds") {
		f := fold.(object)
		u.same([]any{f["rows"], f["from"]}, []any{[]any{[]any{float64(200*i + 201), float64(200*i + 400)}}, days[200*i+200].date.Format(time.DateOnly)})
		testkit.Near(t, "a fold's reserve", f["decisions"].(object)["reserve"].(float64), reserveFor(days[:200*i+200]), 1e-2)
		failures += first(f, "chance").(object)["failures"].(float64)
	}
	for _, level := range list(first(result["validation"], "chance"), "groups") {
		failures -= level.(object)["failures"].(float64)
	}
	u.same(failures, 0.0)
	u.write("high.json", `{"decisions": {"reserve": 250}}`)
	out, _ := u.run(0, "compare one.toml given.json high.json --data d.csv")
	u.shows(out, "How the decisions differ\ndecision given.json high.json change\nreserve 200 250 +50")
	u.writeDays("later.csv", windDays(900)[600:])
	out, _ = u.run(0, "study stress one.toml --solution out/solution.json --data later.csv --data d.csv")
	u.contains(out, "Warning: d.csv: 600 of these 600")
}

func TestAComparisonWithinGroupsTakesEachOnesOwnRates(t *testing.T) {
	u, _ := windUser(t, 700)
	u.write("low.json", `{"decisions": {"reserve": [9, 9, 9, 9, 9, 9, 9, 9, 9, 9, 9, 9]}}`)
	u.write("high.json", `{"decisions": {"reserve": [99, 99, 99, 99, 99, 99, 99, 99, 99, 99, 99, 99]}}`)
	c := u.json(0, "compare monthly.toml low.json high.json --data d.csv")
	for i, difference := range list(first(c, "differences"), "chance") {
		rate := func(solution int) float64 {
			return list(list(c, "validations")[solution], "chance")[i].(object)["rate"].(float64)
		}
		testkit.Near(t, "the difference", difference.(object)["value"].(float64), rate(1)-rate(0), 1e-12)
	}
}

// In one year each month is one stretch of rows, which a fold must not take whole.
func TestCalibrationKeepsEachGroupInEveryFold(t *testing.T) {
	u, days := windUser(t, 365)
	for i, reserve := range list(u.json(0, "run monthly.toml --data d.csv --calibrate --split time --risk 0.2 -o out")["decisions"], "reserve") {
		own := daysWhere(days, inMonth(i+1))
		if failing := len(daysWhere(own, func(d windDay) bool { return d.short > reserve.(float64) })); failing < 3 || failing > len(own)/5 {
			t.Error(i+1, failing)
		}
	}
}
