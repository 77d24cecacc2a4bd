package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

const siteReserve = "minimize = 'sum(reserve)'\ntables.sites = { file = 'sites.csv', key = 'site' }\ndecisions.reserve = { over = 'sites', min = 0 }\n" +
	"random.short = { column = 'short' }\nrandom.site = { column = 'site' }\n" +
	"[[chance]]\nname = 'covered'\nrisk = 0.05\nby = 'site'\nhold = ['reserve[site] >= short']"

func atSite(site string) func(windDay) bool { return func(d windDay) bool { return d.site == site } }

func (u user) agrees(got any, want float64) {
	u.Helper()
	if math.Abs(got.(float64)-want) > 1e-6*math.Abs(want) {
		u.Fatalf("got %v, want %v", got, want)
	}
}

func TestRiskWithinGroupsOfText(t *testing.T) {
	u, days := windUser(t, 600)
	north, south := daysWhere(days, atSite("north")), daysWhere(days, atSite("=south"))
	u.write("shared.toml", oneReserve+"\nby = 'site'")
	shared := u.json(0, "solve shared.toml --data d.csv")
	u.agrees(shared["objective"], max(reserveFor(north), reserveFor(south)))
	u.same(first(shared, "chance").(object)["name"], "covered: site = =south")

	u.write("sites.csv", "site,cost\nnorth,1\n=south,1\n")
	u.write("sites.toml", siteReserve)
	reserves := list(u.json(0, "solve sites.toml --data d.csv -o s.json")["decisions"], "reserve")
	u.agrees(reserves[0], reserveFor(north))
	u.agrees(reserves[1], reserveFor(south))

	u.writeDays("north.csv", north)
	level := first(u.json(0, "validate sites.toml --solution s.json --data north.csv"), "chance").(object)
	u.same([]any{level["name"], level["failures"]}, []any{"covered: site = north", float64(len(north) / 20)})
	if out, _ := u.run(0, "run sites.toml --data d.csv --calibrate -o out"); strings.Contains(out+u.read("out/report.html"), "e+15") {
		t.Errorf("a code is shown:\n%s", out)
	}

	u.write("sum.toml", strings.Replace(siteReserve, ">= short", ">= short + site", 1))
	_, log := u.run(1, "solve sum.toml --data d.csv")
	u.contains(log, "site is text")
	days[6].site = "North"
	u.writeDays("d.csv", days)
	_, log = u.run(1, "solve sites.toml --data d.csv")
	u.contains(log, `"North" in row 7`, "a key of sites")
}

func TestRowsWithoutADateOrATextAreDropped(t *testing.T) {
	u, days := windUser(t, 800)
	slices.Reverse(days)
	days[9].site = ""
	u.writeDays("d.csv", days)
	lines := strings.Split(u.read("d.csv"), "\n")
	lines[3] = ",9000,1,north"
	lines[4] = "2020-01-01,,1,north"
	lines[500] = "unknown,9000,1,north"
	u.write("d.csv", strings.Join(lines, "\n"))
	u.writeDays("clean.csv", slices.Concat(days[:2], days[4:499], days[500:]))
	for i, command := range []string{"solve monthly.toml", "study backtest monthly.toml --train 500 --every 150"} {
		dropped := u.json(0, command+" --data d.csv --drop-bad-rows -o", []string{"a.json", "a"}[i])
		clean := u.json(0, command+" --data clean.csv -o", []string{"b.json", "b"}[i])
		u.same([]any{dropped["decisions"], dropped["chance"], dropped["periods"]}, []any{clean["decisions"], clean["chance"], clean["periods"]})
		u.contains(fmt.Sprint(dropped["warnings"]), "3 of 800 rows were dropped")
	}
	u.write("shared.toml", oneReserve+"\nby = 'site'")
	_, log := u.run(1, "solve shared.toml --data clean.csv")
	u.contains(log, "row 8 has no text", "--drop-bad-rows")
	u.same(u.json(0, "solve shared.toml --data clean.csv --drop-bad-rows")["scenarios"], 796.0)
}

func TestReviewOfRowsInAnotherOrderOrTwice(t *testing.T) {
	u, days := windUser(t, 700)
	for i := range days {
		days[i].short = math.Round(1000*days[i].short) / 1000
	}
	u.writeDays("d.csv", days)
	u.writeDays("old.csv", days[:500])
	u.run(0, "solve one.toml --data old.csv -o old.json")
	u.contains(fmt.Sprint(u.json(0, "review one.toml --solution old.json --data old.csv --data d.csv")["warnings"]), "500 of 1,200 rows are exact copies")

	days[650].short = days[20].short
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(days), func(i, j int) { days[i], days[j] = days[j], days[i] })
	u.writeDays("d.csv", days)
	review := u.json(0, "review one.toml --solution old.json --data d.csv")
	u.same([]any{review["seen"], review["altered"].(object)["count"], review["warnings"]}, []any{500.0, 0.0, nil})
}

// The least x + 2y at which x·√y reaches a reserve r is 6·(r/4)^(2/3).
func TestNonlinearRiskWithinSmallGroups(t *testing.T) {
	u, days := windUser(t, 730)
	u.write("curved.toml", strings.NewReplacer(
		"sum(reserve)", "sum(x + 2*y)",
		"decisions.reserve = { size = 12, min = 0 }", "decisions.x = { size = 12, min = 1 }\ndecisions.y = { size = 12, min = 1 }",
		"reserve[month - 1]", "x[month - 1]*sqrt(y[month - 1])",
	).Replace(monthlyReserve))
	least := 0.0
	for month := 1; month <= 12; month++ {
		least += 6 * math.Pow(reserveFor(daysWhere(days, inMonth(month)))/4, 2.0/3)
	}
	const mostEpochs = 300 // ties among the rows of other groups would take several times as many
	solution := u.json(0, "solve curved.toml --data d.csv")
	u.agrees(solution["objective"], least)
	if epochs := solution["epochs"].(float64); epochs > mostEpochs {
		t.Errorf("it took %v epochs", epochs)
	}
}

func TestBacktestSaysWhatFlattersOrSpoilsIt(t *testing.T) {
	u, days := windUser(t, 300)
	for i := range days {
		days[i].date = days[0].date.AddDate(0, 0, i/3)
	}
	u.writeDays("d.csv", days)
	const shared = "among rows of one date"
	out, _ := u.run(0, "study backtest one.toml --data d.csv --train 100 --every 100 -o cut")
	u.contains(out, shared)
	u.write("capped.toml", strings.Replace(oneReserve, "min = 0", "min = 0, max = 300", 1))
	out, _ = u.run(0, "study backtest capped.toml --data d.csv --train 60 --every 60 -o whole")
	u.contains(out, "For 1 period there were none to keep")
	u.same(strings.Contains(out, shared), false)
}

func TestTextIsComparedAndPrepared(t *testing.T) {
	u, days := windUser(t, 600)
	want := reserveFor(daysWhere(days, atSite("north"))) + 2*reserveFor(daysWhere(days, atSite("=south")))
	problem := "minimize = 'a + 2*b'\ndecisions = { a.min = 0, b.min = 0 }\nrandom = { short.column = 'short', site.column = 'site' }\n" +
		"[[chance]]\nname = 'covered'\nrisk = 0.05\n"
	u.write("where.toml", problem+`by = "site != 'north'"`+"\n"+`hold = ["where(site == 'north', a, b) >= short"]`)
	u.write("or.toml", problem+"by = 'site'\n"+`hold = ["site != 'north' || a >= short", "'north' == site || b >= short"]`)
	u.run(0, "prepare d.csv --columns site,short --per day -o d.arrow")
	for _, line := range []string{"where.toml --data d.csv", "or.toml --data d.csv", "or.toml --data d.arrow"} {
		u.agrees(u.json(0, "solve "+line)["objective"], want)
	}
	for _, step := range []string{"--per week", "--window week", "--window 3"} {
		out, log := u.run(0, "prepare d.csv --columns site,short -o mixed.csv "+step)
		u.contains(out+log, `"site" changes within`)
	}

	u.write("typo.toml", strings.ReplaceAll(u.read("or.toml"), "north", "nort"))
	out, _ := u.run(0, "solve typo.toml --data d.csv")
	u.contains(out, `no row has "nort" as its site`)
	u.write("case.toml", strings.ReplaceAll(u.read("or.toml"), "north", "North"))
	_, log := u.run(1, "solve case.toml --data d.csv")
	u.contains(log, `no row has "North" as its site`)
}

func TestARowOfAGroupMayRepeatByChance(t *testing.T) {
	u := newUser(t)
	random := rand.New(rand.NewPCG(1, 2))
	var lines []string
	for range 400 {
		lines = append(lines, fmt.Sprintf("%.2f,%s", 100+10*random.NormFloat64(), []string{"north", "south"}[random.IntN(2)]))
	}
	lines[350] = lines[17]
	u.write("old.csv", "short,site\n"+strings.Join(lines[:300], "\n"))
	u.write("all.csv", "short,site\n"+strings.Join(lines, "\n"))
	u.write("sites.csv", "site,cost\nnorth,1\nsouth,1\n")
	u.write("p.toml", siteReserve)
	u.run(0, "solve p.toml --data old.csv -o s.json")
	u.same(u.json(0, "review p.toml --solution s.json --data all.csv")["seen"], 300.0)
}

func TestABacktestNamesTheGroupThatFailsMost(t *testing.T) {
	u := newUser(t)
	var lines []string
	for row := range 120 {
		short := 0
		if row >= 60 && (row == 60 || row%24 == 1) { // once in the north, and then more often in the south
			short = row
		}
		lines = append(lines, fmt.Sprintf("%d,%s", short, []string{"north", "south"}[row%2]))
	}
	u.write("d.csv", "short,site\n"+strings.Join(lines, "\n"))
	u.write("sites.csv", "site,cost\nnorth,1\nsouth,1\n")
	u.write("p.toml", siteReserve)
	out, _ := u.run(0, "study backtest p.toml --data d.csv --train 60 --every 2")
	u.contains(out, `periods. "covered: site = south" failed`)
}

func TestANewGroupGetsTheRiskOfASpreadsheet(t *testing.T) {
	u, days := windUser(t, 200)
	u.writeDays("north.csv", daysWhere(days, atSite("north")))
	u.write("p.toml", oneReserve+"\nby = 'site'")
	u.run(0, "solve p.toml --data north.csv --risk 0.2 -o s.xlsx")
	for _, level := range list(u.json(0, "validate p.toml --data d.csv --solution s.xlsx"), "chance") {
		u.same(level.(object)["risk"], 0.2)
	}
}
