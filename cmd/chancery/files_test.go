package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
)

// userWith starts in a copy of a folder of testdata.
func userWith(t *testing.T, folder string) user {
	u := newUser(t)
	if err := os.CopyFS(u.dir, os.DirFS(filepath.Join("testdata", folder))); err != nil {
		t.Fatal(err)
	}
	return u
}

func (u user) decided(result object, name string, want, tolerance float64) {
	u.Helper()
	testkit.Near(u, name, result["decisions"].(object)[name].(float64), want, tolerance)
}

// The problem of these folders finds the means of the columns a and b, and their four real rows have the means 25 and 2.5.
func TestOnlyScenariosAreRead(t *testing.T) {
	for _, c := range []struct{ folder, flags, warning string }{
		{"commented-row", "--data d.csv", "line 6"},
		{"data-flag-twice", "--data 1.csv --data 2.csv", ""},
		{"fixed-width-gap", "--data d.txt --drop-bad-rows", "1 of 5 rows"},
		{"folder-subfolder-ignored", "--data d", ""},
		{"gz-stdin-jsonl", "--data d.csv.gz", ""},
		{"gz-stdin-jsonl", "--data d.jsonl", ""},
		{"hive-folder", "--data d", ""},
		{"long-preamble", "--data d.csv", ""},
		{"savetxt-header", "--data d.csv", ""},
		{"savetxt-header", "--data d.txt", ""},
		{"sentinel", "--data d.csv", "-99.99 or -999 means missing"},
		{"sentinel", "--data d.csv --missing -99.99", "2 of 6 rows"},
		{"sound-files-called-damaged", "--data d.csv.zip", ""},
		{"sound-files-called-damaged", "--data d.npy", "in the problem's order: a, b"},
		{"sound-files-called-damaged", "--data noeos.arrows", ""},
		{"sound-files-called-damaged", "--data i128.arrow", ""},
		{"sound-files-called-damaged", "--data wrong-footer.parquet", ""},
		{"sound-files-called-damaged", "--data empty-page.parquet --drop-bad-rows", "3 of 7 rows"},
		{"stacked-tables", "--data d.csv --table 1", ""},
		{"totals-polars-xlsx", "--data d.xlsx", ""},
		{"totals-unlabelled", "--data d.csv --drop-bad-rows", "1 of 5 rows"},
	} {
		t.Run(c.folder+" "+c.flags, func(t *testing.T) {
			u := userWith(t, "files/"+c.folder)
			for range 2 { // the second time from the cache
				result := u.json(0, "solve problem.toml "+c.flags)
				u.decided(result, "x", 25, 1e-6)
				u.decided(result, "y", 2.5, 1e-6)
				u.same(result["warnings"] != nil, c.warning != "")
				u.contains(fmt.Sprint(result["warnings"]), c.warning)
			}
		})
	}
}

func TestFilesThatLeaveADoubtAreRefused(t *testing.T) {
	for _, c := range [][]string{
		{"data-flag-twice", "solve problem.toml --data 1.csv --data ./1.csv", "twice"},
		{"fixed-width-gap", "solve problem.toml --data d.txt", "line 4 is short"},
		{"folder-delta", "solve problem.toml --data d", "Delta"},
		{"long-format", "solve problem.toml --data d.csv", `"a" is a value of the column "variable"`},
		{"second-header-wider", "solve problem.toml --data d.csv", "line 4", "--table"},
		{"sound-files-called-damaged", "solve problem.toml --data v1.feather", "Feather version 1"},
		{"stacked-tables", "solve problem.toml --data d.csv --drop-bad-rows", "line 10", "--table"},
		{"stacked-tables", "inspect d.csv", "line 10", "--table"},
		{"stacked-tables", "inspect d.csv --table 3", "number 2"},
		{"totals-unlabelled", "solve problem.toml --data d.csv", "line 6", "sums"},
		{"xlsx-cut-sheet", "inspect d.xlsx", "cut", "row 21"},
		{"xlsx-uncalculated-formulas", "solve problem.toml --data d.xlsx --drop-bad-rows", "row 2", "never calculated"},
		{"yfinance-multi-header", "solve problem.toml --data d.csv", `"Close a"`},
	} {
		u := userWith(t, "files/"+c[0])
		_, log := u.run(1, c[1])
		u.contains(log, c[2:]...)
	}
}

func TestFilesGiveTheirOwnAnswers(t *testing.T) {
	u := userWith(t, "files/stacked-tables")
	u.decided(u.json(0, "solve problem.toml --data d.csv --table 2"), "x", 905, 1e-4)

	u = userWith(t, "files/thousands-point-tsv")
	u.decided(u.json(0, "solve problem.toml --data d.tsv"), "x", 1078, 0.01)
	u.same(u.json(0, "inspect d.tsv")["columns"].([]any)[1].(object)["mean"], 1078.0)

	u = userWith(t, "files/folder-order-time")
	run := u.json(0, "run problem.toml --data d --split time")
	u.decided(run, "x", 43, 1e-4)
	u.same(first(run["validation"], "chance").(object)["rate"], 1.0)

	u = userWith(t, "files/inspect-late-column")
	for _, file := range []string{"d.csv", "two.csv"} {
		columns := u.json(0, "inspect "+file)["columns"].([]any)
		b := columns[len(columns)-1].(object)
		u.same([]any{b["name"], b["numeric"], b["missing"]}, []any{"b", true, 200.0})
	}

	u = userWith(t, "files/yfinance-multi-header")
	u.write("problem.toml", strings.ReplaceAll(u.read("problem.toml"), `column = "`, `column = "Close `))
	u.decided(u.json(0, "solve problem.toml --data d.csv"), "y", 2.5, 1e-6)
}

func TestASolutionKeepsItsColumns(t *testing.T) {
	u := userWith(t, "files/pattern-column-order")
	u.same(u.json(0, "solve problem.toml --data train.csv -o s.json")["columns"], object{"ret": []any{"S_bond", "S_stock"}})
	u.write("more.csv", "S_gold,S_stock,S_bond\n-9,-0.10,0.01\n-9,-0.12,0.01\n")
	for _, file := range []string{"new.csv", "new_reordered.csv", "more.csv"} {
		u.same(first(u.json(0, "validate problem.toml --solution s.json --data "+file), "chance").(object)["failures"], 0.0)
	}
	u.write("other.csv", "S_bond,S_gold\n0.01,0.1\n")
	_, log := u.run(1, "validate problem.toml --solution s.json --data other.csv")
	u.contains(log, `"S_stock"`)
	u.write("bare.json", `{"decisions": {"w": [0.8, 0.2]}}`)
	out, _ := u.run(0, "validate problem.toml --solution bare.json --data new_reordered.csv")
	u.contains(out, "does not record", "S_stock, S_bond")

	u = userWith(t, "files/pattern-takes-id-column")
	out, _ = u.run(0, "solve problem.toml --data d.csv")
	u.contains(out, "2 columns: S1, S2", `"S2", which looks like a row counter`)
}

// shell runs a script in which $0 is the command.
func (u user) shell(script string) string {
	out, _ := u.command("sh", "-c", script+"; echo status $?", self).CombinedOutput()
	return string(out)
}

func TestStandardInput(t *testing.T) {
	u := userWith(t, "files/gz-stdin-jsonl")
	u.write("pattern.toml", "minimize = \"(x - sum(v))^2\"\n[decisions]\nx = {}\n[random]\nv = { columns = \"*\" }\n")
	u.contains(u.shell(`cat d.csv.gz | "$0" solve pattern.toml --data -`), "27.5", "status 0")
	u.contains(u.shell(`cat d.jsonl | "$0" solve problem.toml --data /dev/stdin`), "2.5", "status 0")
	u.contains(u.shell(`cat d.jsonl | "$0" inspect -`), "standard input: 4 rows")
	u.contains(u.shell(`"$0" solve problem.toml --data - </dev/null`), "standard input: the file is empty", "status 1")
}
