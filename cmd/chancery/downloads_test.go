package main

import (
	"encoding/csv"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
)

// column returns the cells of a column of a CSV file, with numbers cut to four digits.
func (u user) column(file, name string) string {
	u.Helper()
	rows := testkit.Must(csv.NewReader(strings.NewReader(strings.TrimPrefix(u.read(file), "\ufeff"))).ReadAll())
	at := slices.Index(rows[0], name)
	if at < 0 {
		u.Fatalf("there is no %q among %q", name, rows[0])
	}
	var cells []string
	for _, row := range rows[1:] {
		cell := row[at]
		if v, err := strconv.ParseFloat(cell, 64); err == nil && strings.Contains(cell, ".") {
			cell = strconv.FormatFloat(v, 'g', 4, 64)
		}
		cells = append(cells, cell)
	}
	return strings.Join(cells, " ")
}

func times(n int, cell string) string { return strings.TrimSpace(strings.Repeat(cell+" ", n)) }

func TestDownloadsArePreparedRightly(t *testing.T) {
	for _, c := range []struct{ folder, line, where, column, want, warning string }{
		{"hive-escaped-key", "hive3", "", "unit cost", "1 1 2 2", ""},
		{"hive-mixed-keys", "hive2 --label ticker", "", "ticker", "0700 0700 AAPL AAPL", ""},
		{"hive-mixed-keys", "hive2", "ticker == '0700'", "x", "1 2", "ticker"},
		{"int64-labels", "big.parquet", "", "id", "1152921504606846976 1152921504606846977 1152921504606846978 1152921504606846979", ""},
		{"json-epoch-dates", "newest.jsonl --returns --sort", "", "Close", times(4, "0.1"), ""},
		{"names-and-units-comments", "d.txt --columns speed", "", "speed", "4 4.5 5 5.5 6 4 4.5 5 5.5 6 4 4.5", ""},
		{"parquet-unknown-zone", "eastern.parquet", "time >= '2024-01-02' && load < 26", "load", "24 25", ""},
		{"parquet-unknown-zone", "unknown.parquet", "time >= '2024-01-02' && load < 21", "load", "19 20", "zone"},
		{"pivot-autumn-hour", "d.csv --dates mdy --pivot start_local,zone,mw --window 24", "", "WEST[0]", "2000 2100 2300 2400", "11/5/2023"},
		{"pivot-date-and-hour", "d.csv --pivot date,zone,mw --window 24", "", "east[23]", "1024 1124 1224 1324", ""},
		{"pivot-date-and-hour", "d.csv --pivot date,hour,zone,mw --window day", "", "west[0]", "2001 2101 2201 2301", ""},
		{"returns-unread-dates", "d.csv --returns --sort", "", "Close", "0.02 0.02 0.01999 0.01998 0.02005 0.02002 0.01998 0.02002 0.01997", ""},
		{"returns-wild-jump", "d.csv --returns", "date >= '2024-02-19' || date < '2024-02-19'", "", "", `"mill" at 2024-02-20 (line 33)`},
		{"sort-date-and-time", "d.csv --columns load --window 24 --sort", "", "load[1]", "1101 1201", ""},
		{"two-digit-years", "d.csv", "Date >= '1970-01-01'", "", "", "1966 to 1971"},
		{"where-float32", "d.parquet", "dose <= 0.2", "y", "1 2 3", ""},
		{"where-float32", "d.parquet", "dose == 0.2", "y", "2 3", ""},
		{"window-unread-clock", "d.csv --columns load --window 24", "", "load[0]", "1000 1200 1300 1400 1500", "05-02"},
		{"xlsx-1904", "mac.xlsx", "", "Date", "2023-12-29 2023-12-30 2023-12-31 2024-01-01 2024-01-02 2024-01-03", ""},
		{"xlsx-date-cells", "d.xlsx --window 24", "", "Load[0]", "1001 1101 1301 1401 1501 1601 1701 1801 1901 2001 2101", "2023-03-12"},
		{"xlsx-date-header", "newest.xlsx --columns Close --returns --sort", "", "Close", times(4, "0.1"), ""},
		{"xlsx-date-second-column", "second.xlsx --pivot Date,Ticker,Close", "", "Date", "2024-01-01 2024-01-02 2024-01-03 2024-01-04", ""},
		{"xlsx-date-second-column", "second.xlsx", "Date >= '2024-01-03'", "Close", "102 103 102 103", "Ticker"},
		{"xlsx-number-as-date", "idtime.xlsx", "", "time", "3500 3600 3700 3800", ""},
	} {
		t.Run(c.folder, func(t *testing.T) {
			u := userWith(t, "files/"+c.folder)
			var where []string
			if c.where != "" {
				where = []string{"--where", c.where}
			}
			_, log := u.run(0, "prepare -o r.csv "+c.line, where...)
			u.contains(log, c.warning)
			if c.warning == "" {
				u.same(log, "")
			}
			if c.column != "" {
				u.same(u.column("r.csv", c.column), c.want)
			}
		})
	}
}

func TestYearsOfTwoDigitsKeepTheirOrder(t *testing.T) {
	u := userWith(t, "files/two-digit-years")
	u.same(u.json(0, "prepare d.csv -o r.csv --where", "Date >= '1970-01-01'")["rows"], 2.0)
	for _, flags := range []string{"", " --sort"} {
		u.run(0, "prepare d.csv --returns -o r.csv"+flags)
		u.same(u.column("r.csv", strings.Split(strings.Split(u.read("d.csv"), "\n")[0], ",")[1]), times(5, "0.1"))
	}
}

func TestDownloadsThatLeaveADoubtAreRefused(t *testing.T) {
	for _, c := range [][]string{
		{"json-epoch-dates", "prepare newest.jsonl --returns -o r.csv", "run backwards"},
		{"returns-one-odd-label", "prepare d.csv --columns Close --returns -o r.csv", "line 2"},
		{"returns-unread-dates", "prepare d.csv --returns -o r.csv", "run backwards"},
		{"sort-date-and-time", "prepare d.csv --columns load --window 24 -o r.csv", "run backwards"},
		{"xlsx-date-header", "prepare newest.xlsx --columns Close --returns -o r.csv", "run backwards"},
		{"matrix-table", "run problem.toml -n 1000", `key = ""`},
		{"three-decimals-semicolon", "solve problem.toml --data d/part-1.csv", "--decimal"},
	} {
		u := userWith(t, "files/"+c[0])
		_, log := u.run(1, c[1])
		u.contains(log, c[2:]...)
	}
	u := userWith(t, "files/header-limit-message")
	u.write("long.csv", strings.Repeat("# note\n", 100_001)+u.read("d.csv"))
	_, log := u.run(1, "solve p.toml --data long.csv")
	u.contains(log, "limit of 100,000 lines")
}

func TestDownloadsGiveTheirOwnAnswers(t *testing.T) {
	for _, c := range []struct {
		folder, flags, decision string
		want                    float64
		warning                 string
	}{
		{"label-average", "--data d.csv", "x", 50, ""},
		{"names-and-units-comments", "--data d.txt --missing MM", "stock", 1.4, "8 of 12"},
		{"three-decimals-semicolon", "--data d", "x", 25, ""},
		{"three-decimals-semicolon", "--data d/part-1.csv --data d/part-2.csv", "y", 2.5, ""},
		{"three-decimals-semicolon", "--data one.csv", "x", 3427.5, ""},
		{"units-row-shorter", "--data d.txt --missing=---", "x", 14, "3 values with a mark"},
		{"units-row-shorter", "--data d.txt --missing=---", "y", 60, "words after the last column"},
		{"weights-in-pattern", "--data d.csv", "stock", 37, ""},
	} {
		t.Run(c.folder, func(t *testing.T) {
			u := userWith(t, "files/"+c.folder)
			result := u.json(0, "solve problem.toml "+c.flags)
			u.decided(result, c.decision, c.want, 1e-4*c.want)
			u.contains(fmt.Sprint(result["warnings"]), c.warning)
		})
	}
}

func (u user) inspected(line string) (names []string) {
	for _, c := range u.json(0, "inspect "+line)["columns"].([]any) {
		if c.(object)["numeric"] == true {
			names = append(names, c.(object)["name"].(string))
		}
	}
	return names
}

func TestUnitsDoNotHideTheNames(t *testing.T) {
	u := userWith(t, "files/units-row-shorter")
	u.same(u.inspected("d.txt"), strings.Fields("yyyy mm tmax tmin af rain sun"))
	u = userWith(t, "files/names-and-units-comments")
	u.same(u.inspected("d.txt --missing MM"), strings.Fields("day speed height"))
	u.write("prose.txt", "# two gauges\n# north south\n1.5 2.5\n3.5 4.5\n")
	u.same(u.inspected("prose.txt"), []string{"north", "south"})
	u.write("stars.csv", "class,price\n3*,80\n4*,120\n5*,200\n")
	u.same(u.inspected("stars.csv"), []string{"price"})
}

func TestARowOfMeansIsStillRefused(t *testing.T) {
	u := userWith(t, "files/label-average")
	for _, rows := range []string{
		"Dry,20,2\nWet,55,6\nFlood,120,7\nAverage,65,5\n",
		"Average,65,5\nDry,20,2\nWet,55,6\nFlood,120,7\n",
		"Jan,20,2\nFeb,55,6\nMar,120,7\nAverage,65.3,5.01\nApr,1,1\nMay,2,2\n",
		"2020,20,2\n2021,55,6\nAverage,11,1\n2022,120,7\n",
	} {
		u.write("d.csv", "kind,a,b\n"+rows)
		_, log := u.run(1, "solve problem.toml --data d.csv")
		u.contains(log, `labelled "Average"`)
	}
	u.write("d.csv", "kind,a,b\nDry,10,1\nAverage,20,2\nWet,30,3\n")
	u.decided(u.json(0, "solve problem.toml --data d.csv"), "x", 20, 1e-4)
	u.write("d.csv", "kind,a,b\nDry,10,1\nWet,40,4\nAverage,19,1.5\n")
	u.contains(fmt.Sprint(u.json(0, "solve problem.toml --data d.csv")["warnings"]), "read as a scenario")
}

func TestTheCacheFollowsTheDecimalMarkOfOtherFiles(t *testing.T) {
	u := userWith(t, "files/three-decimals-semicolon")
	u.decided(u.json(0, "solve problem.toml --data d"), "y", 2.5, 1e-4)
	u.run(0, "prepare d -o r.csv")
	u.same(u.column("r.csv", "b"), "1.25 2.125 0.875 5.75")
	u.write("d/part-2.csv", "a;b\n0,5;624,5\n1,5;0,5\n")
	u.decided(u.json(0, "solve problem.toml --data d"), "y", 1000, 1e-2)
	u.write("d/part-3.csv", "a;b\n0.5;0.5\n")
	_, log := u.run(1, "solve problem.toml --data d")
	u.contains(log, "--decimal")
}

func TestAPatternTakesOnlyData(t *testing.T) {
	u := userWith(t, "files/weights-in-pattern")
	u.write("problem.toml", strings.Replace(u.read("problem.toml"), `weights = "days"`, "", 1))
	for file, want := range map[string]float64{
		"date,a,b\n2024-01-01,1,2\n2024-01-02,3,4\n":    7,
		"year,month,day,a\n2024,1,1,5\n2024,1,2,6\n":    6,
		"a,date,hour\n5,2024-01-01,1\n6,2024-01-01,2\n": 6,
		"site,a,b\nnorth,1,2\nsouth,3,4\n":              7,
		"id,a\n700,5\n300,6\n":                          6,
		"day,a\n1,5\n2,6\n3,4\n":                        6,
		"day,night\n30,5\n10,6\n20,4\n":                 35,
	} {
		u.write("d.csv", file)
		u.decided(u.json(0, "solve problem.toml --data d.csv"), "stock", want, 1e-4)
	}
	u.write("d.csv", "a,b\nn/a,1\nn/a,2\n")
	u.run(1, "solve problem.toml --data d.csv")
}

func TestAVectorsSizeComesFromTheData(t *testing.T) {
	u := userWith(t, "files/window-column-size")
	u.write("pattern.toml", strings.Replace(u.read("problem.toml"), `column = "load"`, `columns = "load*"`, 1))
	for _, file := range []string{"days.parquet", "days.csv"} {
		u.run(0, "prepare d.csv --window 4 -o "+file)
		u.decided(u.json(0, "solve pattern.toml --data "+file), "stock", 81, 1e-4)
		u.decided(u.json(0, "solve problem.toml -o s.json --data "+file), "stock", 81, 1e-4)
		u.run(0, "validate problem.toml --solution s.json --data "+file)
	}
	_, log := u.run(1, "run problem.toml")
	u.contains(log, "its size comes from the data")
}

func TestATableWithAnEmptyCornerIsAMatrix(t *testing.T) {
	u := userWith(t, "files/table-empty-key-panic")
	objective := func(problem string) float64 {
		u.write("p.toml", problem)
		return u.json(0, "run p.toml -n 1000 --fresh 1000 -o out")["objective"].(float64)
	}
	byName := u.read("problem.toml")
	testkit.Near(t, "the objective", objective(byName), 33, 1e-4)
	u.contains(u.read("out/decisions.csv"), "pick,Birch,1")
	with := func(cost string) string {
		return strings.Replace(byName, "(distance.Ash[t] + distance.Birch[t] + distance.Cedar[t])", cost, 1)
	}
	testkit.Near(t, "by two rows", objective(with("sum(distance[t, s] for s in distance)")), 33, 1e-4)
	u.run(0, "regenerate out/scenarios.arrow -o again.arrow")

	u.write("distance.csv", ",Cedar,Ash,Birch\nAsh,30,,12\nBirch,21,1,\nCedar,,40,7\n")
	testkit.Near(t, "in another order", objective(with("sum(distance[t, s] for s in distance if s != t)")), 22, 1e-4)
	testkit.Near(t, "by two names", objective(with("distance['Cedar', 'Ash']")), 40, 1e-4)
	u.write("p.toml", with("sum(distance[t, :])"))
	_, log := u.run(1, "run p.toml")
	u.contains(log, "distance.csv: line 2", `"Ash"`)

	u.write("distance.csv", ",205,101\n101,8,3\n205,2,9\n")
	testkit.Near(t, "by numbers", objective(with("distance[t, t]")), 2, 1e-4)
}

func TestACategoryInAnotherCaseIsNamed(t *testing.T) {
	u := userWith(t, "files/table-category-case")
	u.contains(fmt.Sprint(u.json(0, "run p.toml -n 1000 --fresh 1000")["warnings"]), "items.csv: line 3", `"Cold"`, `"cold"`)
	u.write("items.csv", strings.Replace(u.read("items.csv"), "Cold", "cold", 1))
	result := u.json(0, "run p.toml -n 1000 --fresh 1000")
	testkit.Near(t, "the objective", result["objective"].(float64), 20, 1e-4)
	u.same(strings.Contains(fmt.Sprint(result["warnings"]), "case"), false)
}

func TestVectorsAreComparedByElement(t *testing.T) {
	u := userWith(t, "files/diff-pools-vector")
	u.run(0, "prepare a.csv --window 12 -o a.parquet")
	u.run(0, "prepare b.csv --window 12 -o b.parquet")
	out, _ := u.run(0, "inspect a.parquet b.parquet")
	u.contains(out, "differs in 1 of 1", "of 12 elements")
	out, _ = u.run(0, "inspect a.parquet")
	u.contains(out, "[11]", "with the next")
}

// The last release prepared these files. It read all sources but one wrongly.
func TestARecipeGivesWhatItStoredEvenIfThatWasWrong(t *testing.T) {
	u := userWith(t, "misread")
	for _, name := range strings.Fields("keys ids epochs average units hours century single mac sound") {
		_, log := u.run(0, "regenerate "+name+".arrow -o again.arrow")
		u.same([]any{name, strings.Contains(log, "these are the stored values")}, []any{name, name != "sound"})
		u.run(0, "prepare "+name+".arrow -o stored.csv")
		u.run(0, "prepare again.arrow -o again.csv")
		u.same(u.read("again.csv"), u.read("stored.csv"))
	}
	u.run(0, "regenerate mac.arrow --source mac.xlsx -o mended.csv")
	u.contains(u.read("mended.csv"), "2023-12-29")
	for _, source := range []string{"keys", "keys/unit%20cost=1"} {
		hash := u.json(0, "prepare "+source+" -o today.arrow")["hash"]
		again := u.json(0, "regenerate today.arrow -o again.arrow")
		u.same([]any{again["hash"], again["warnings"]}, []any{hash, nil})
	}
}

// fitted solves a folder's problem on the laws that fit finds in a file.
func (u user) fitted(file string) (laws, result object) {
	laws = u.json(0, "fit -o laws.toml "+file)
	u.write("problem.toml", u.read("head.toml")+u.read("laws.toml"))
	return laws, u.json(0, "run problem.toml -n 20000 --fresh 1000")
}

func TestZerosAndTiesAreFitted(t *testing.T) {
	u := userWith(t, "files/fit-many-zeros")
	laws, result := u.fitted("d.csv")
	u.contains(u.read("laws.toml"), "sometimes(0.29, gamma(")
	u.same(laws["warnings"], nil)
	u.decided(result, "x", 10.7, 0.7)

	u = userWith(t, "files/fit-ties-t-copula")
	laws, result = u.fitted("d.csv")
	u.same(laws["copula"], nil)
	u.decided(result, "spares", 2, 1e-6)
}

func TestFittedPathsAreLikeTheTrueOnes(t *testing.T) {
	u := userWith(t, "files/fit-wild-paths")
	u.run(0, "prepare d.csv --window 52 -o y.csv")
	_, result := u.fitted("y.csv")
	u.decided(result, "x", 22_900, 1500)
	u.same(strings.Contains(fmt.Sprint(result["warnings"]), "Pearson"), false)
	u.run(0, "sample problem.toml -n 20000 -o p.arrow")
	for _, c := range u.json(0, "inspect p.arrow")["columns"].([]any) {
		testkit.Near(t, "the largest week", c.(object)["max"].(float64), 0, 3*12_600)
	}
	u.contains(u.read("laws.html"), "Totals of flow", "Neighbours in flow")
	u.write("s.json", `{"decisions": {"x": 21000}}`)
	u.same(first(u.json(0, "validate problem.toml --solution s.json --data y.csv"), "chance").(object)["failures"], 1.0)
}

func TestColumnsAreFittedAsAVector(t *testing.T) {
	u := userWith(t, "files/fit-ties-t-copula")
	u.write("head.toml", strings.Replace(u.read("head.toml"), "[a, b, c, d, e, f, g, h]", "broken", 1))
	_, result := u.fitted("d.csv --vector broken=?")
	u.decided(result, "spares", 2, 1e-6)
	u.run(2, "fit d.csv --vector broken")
	_, log := u.run(1, "prepare d.csv --vector a=b,c -o r.csv")
	u.contains(log, `column "a" already`)
}
