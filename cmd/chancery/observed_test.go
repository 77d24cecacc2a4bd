package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chancery-opt/chancery/internal/testkit"
)

func TestPrepareGivesTheRightRows(t *testing.T) {
	for _, c := range []struct{ file, flags, want, warning string }{
		{"d,p\n2020-01-02,10\n2020-01-03,20\n2020-01-06,10\n", "--returns", "d,p\n2020-01-03,1\n2020-01-06,-0.5\n", ""},
		{"Date,p\n20200102,10\n20200103,20\n", "--returns", "Date,p\n20200103,1\n", ""},
		{"year,p\n1990,10\n1991,20\n", "--returns", "year,p\n1991,1\n", ""},
		{"site,day,p,code\nX,2020-01-02,10,A\nX,2020-01-03,20,A\n", "--returns", "day,p\n2020-01-03,1\n", "site; code"},
		{"d,p\n01/02/2020,10\n02/02/2020,20\n13/02/2020,10\n14/02/2020,5\n", "--returns", "d,p\n02/02/2020,1\n13/02/2020,-0.5\n14/02/2020,-0.5\n", "02/02/2020 to 13/02/2020"},
		{"d,p\n01/03/2020,20\n02/02/2020,10\n", "--dates dmy --sort --returns", "d,p\n01/03/2020,1\n", ""},
		{"d,p\n\"Jan 3, 2020\",20\n\"Jan 2, 2020\",10\n", "--sort --returns", "d,p\n\"Jan 3, 2020\",1\n", ""},
		{"d,p\na,10\nb,\nc,20\nd,40\n", "--drop-bad-rows --returns", "d,p\nd,1\n", "2 rows were dropped"},
		{"d,p\na,10\nb,-999\nc,20\nd,40\n", "--missing -999 --returns", "d,p\nd,1\n", "b (line 3); c (line 4)"},
		{"d,p\n2020-01-02,10\n2020-01-03,20\nTotal,30\n", "--drop-bad-rows --returns", "d,p\n2020-01-03,1\n", "Total (line 4)"},
		{"d,p,q\na,1,x\nb,2,7\n", "--columns p", "d,p\na,1\nb,2\n", ""},
		{"d,Adj Close\na,1\nb,2\n", "--where adj_close>1", "d,Adj Close\nb,2\n", ""},
		{"p\n1\n2\n3\n4\n5\n", "--window 2", "p[0],p[1]\n1,2\n3,4\n", "only 1 of 2 rows, from line 6"},
		{"p\n1\n2\n3\n4\n5\n", "--window 2 --step 3", "p[0],p[1]\n1,2\n4,5\n", "no dates"},
		{"p\n1\n2\n3\n4\n", "--window 3 --step 1", "p[0],p[1],p[2]\n1,2,3\n2,3,4\n", "no manifest"},
		{"d,p\n2021-01-01,1\n2021-01-02,2\n2021-01-03,3\n2021-01-05,5\n2021-01-06,6\n", "--window 2", "d,p[0],p[1]\n2021-01-01,1,2\n2021-01-05,5,6\n", "2021-01-03"},
		{"d,p\n2021-01-01,1\n2021-01-02,2\n2021-01-05,5\n2021-01-06,6\n2021-01-07,7\n2021-01-08,8\n", "--window 2", "d,p[0],p[1]\n2021-01-01,1,2\n2021-01-05,5,6\n2021-01-07,7,8\n", "2021-01-02 to 2021-01-05"},
		{"m,p\n2021-01,1\n2021-02,2\n2021-04,4\n2021-05,5\n2021-06,6\n", "--window 2", "m,p[0],p[1]\n2021-01,1,2\n2021-05,5,6\n", "2021-04"},
		{"run,p\na,1\na,2\nb,3\nc,4\nc,5\n", "--window 2", "run,p[0],p[1]\na,1,2\nc,4,5\n", "b (line 4)"},
		{"id,name,v\n2,=a,1\n1,=a,2\n1,b,3\n2,b,4\n", "--pivot id,name,v", "id,'=a,b\n1,2,3\n2,1,4\n", ""},
	} {
		u := newUser(t)
		u.write("in.csv", c.file)
		_, log := u.run(0, "prepare in.csv -o out.csv "+c.flags)
		if u.same(u.read("out.csv"), c.want); c.warning == "" {
			u.same(log, "")
		}
		u.contains(log, c.warning)
	}
}

func TestPrepareNamesWhatIsWrong(t *testing.T) {
	for _, c := range [][]string{
		{"d,p\n2020-01-03,1\n2020-01-02,2\n", "--returns", "run backwards", "2020-01-02 (line 3)", "--sort"},
		{"d,p\n2020-01-03,1\n2020-01-03,2\n", "--returns", "line 3", "repeats", "--pivot"},
		{"d,p\n2020-01-03,1\n2020-01-04,2\n2020-01-04,2\n2020-01-05,2\n2020-13-45,1\n", "--label d --window 2", "2020-13-45", "no date"},
		{"d,p\n01/02/2020,1\n01/03/2020,2\n", "--returns", "two ways", "1 February or 2 January", "--dates"},
		{"d,p\n13/02/2020,1\n02/14/2020,2\n", "--returns", "02/14/2020", "no date"},
		{"d,p\na,0\nb,2\n", "--returns", "a (line 2)", "0 in the column"},
		{"d,p\na,1\nb,oops\nc,2\n", "--returns", "line 3", "oops", "--drop-bad-rows"},
		{"d,n,v\na,x,1\na,x,2\n", "--pivot d,n,v", "line 3", "repeats the key a, x"},
		{"d,n,v\na,x,1\na,y,2\nb,x,3\n", "--pivot d,n,v", "b (line 4)", `"y"`},
		{"d,n,v\na,x,1\n", "--pivot d,v,n", "no plain numbers"},
		{"d,price\na,1\n", "--where prize>0", "prize", "price"},
		{"d,price\na,1\n", "--where price", "no condition"},
		{"d,price\na,1\n", "--where price>1", "no row is left"},
		{"d,price\na,1\n", "--columns S*", "no column matches"},
		{"d,price\na,1\n", "--bootstrap 5 --block 2", "fewer than a block"},
		{"d,price\na,1\n", "-o in.csv", "would be overwritten"},
	} {
		u := newUser(t)
		u.write("in.csv", c[0])
		_, log := u.run(1, "prepare in.csv -o out.arrow "+c[1])
		u.contains(log, c[2:]...)
		u.same(len(testkit.Must(os.ReadDir(u.dir))), 1)
	}
}

// series has a value for each day, with a peak on 2008-10-10.
func series(days int) string {
	var text strings.Builder
	text.WriteString("day,d\n")
	for i := range days {
		day, value := time.Date(2008, 1, 1+i, 0, 0, 0, 0, time.UTC).Format(time.DateOnly), float64(i*i*7919%1009)+float64(i)/1e4
		if day == "2008-10-10" {
			value = 2000
		}
		fmt.Fprintf(&text, "%s,%v\n", day, value)
	}
	return text.String()
}

const cover = "minimize = 'x'\n[decisions]\nx = {}\n[random]\nd = { %s draw = 'normal(0, 1)' }\n[[chance]]\nrisk = 0.1\nhold = ['x >= d']\n"

func TestARecipeIsRepeatedAndItsSourceChecked(t *testing.T) {
	u := newUser(t)
	u.write("june.csv", series(400))
	u.write("july.csv", series(430))
	hash := u.json(0, "prepare june.csv --window 2 -o sets/a.arrow")["hash"]
	chained := u.json(0, "prepare sets/a.arrow --bootstrap 50 --block 3 --seed 4 -o sets/b.parquet")["hash"]
	moved := user{t, filepath.Join(u.dir, "sets")}
	u.same([]any{moved.json(0, "regenerate a.arrow -o a.parquet")["hash"], u.json(0, "regenerate sets/b.parquet -o b.arrow")["hash"]}, []any{hash, chained})
	out, _ := u.run(0, "inspect --verify b.arrow")
	u.contains(out, "june.csv (sha256:", "windows of 2 rows", "a.arrow", "blocks of 3, with seed 4", "not independent")

	u.same(u.json(0, "regenerate sets/a.arrow --source july.csv -o july.arrow")["rows"], 215.0)
	out, _ = u.run(0, "inspect sets/a.arrow july.arrow")
	u.contains(out, "differs in 0 of 1", "june.csv", "july.csv", "200 against 215")
	u.write("june.csv", series(401))
	_, log := u.run(1, "regenerate sets/a.arrow -o again.arrow")
	u.contains(log, "june.csv has changed", "--source")
}

func TestASampledDatasetIsVaried(t *testing.T) {
	u := newUser(t)
	parent := u.json(0, "sample gas -n 2000 --seed 3 --sampling latin -o a.arrow")["hash"]
	varied := u.json(0, "regenerate a.arrow --seed 0 -n 3000 --set spread=2 -o b.arrow")
	u.same([]any{varied["hash"], varied["parent"]}, []any{u.json(0, "sample gas -n 3000 --sampling latin --set spread=2 -o c.arrow")["hash"], parent})
	contrast := u.json(0, "inspect a.arrow b.arrow")
	u.same(first(contrast, "columns").(object)["differs"], true)
	u.contains(fmt.Sprint(contrast["origin"]), "spread=2", "seed: 3 against 0")
	u.run(1, "regenerate a.arrow --source c.arrow -o d.arrow")
	u.run(2, "regenerate a.arrow --seed 1 -o a.arrow")
}

func TestFailuresAreShownByTheirDates(t *testing.T) {
	u := newUser(t)
	u.write("days.csv", series(400))
	u.write("p.toml", fmt.Sprintf(cover, ""))
	u.run(0, "prepare days.csv --where d>100 -o days.parquet")
	u.run(0, "solve p.toml --data days.parquet -o s.json")
	for _, data := range []string{"days.parquet", "days.csv"} {
		u.same(first(first(u.json(0, "validate p.toml --solution s.json --data "+data), "chance"), "worst").(object)["label"], "2008-10-10")
	}
}

func TestMarkedRowsAreNeverTakenForIndependent(t *testing.T) {
	u := newUser(t)
	u.write("days.csv", series(1000))
	u.write("week.toml", fmt.Sprintf(cover, "size = 7,"))
	u.write("day.toml", fmt.Sprintf(cover, ""))
	u.run(0, "prepare days.csv --window 7 --step 1 -o weeks.arrow")
	result := u.json(0, "run week.toml --data weeks.arrow")
	u.same(first(result["held_out"], "rows"), []any{796.0, 994.0})
	level := first(result["validation"], "chance").(object)
	if first(result, "chance").(object)["scenarios"] != 795.0-6 || level["upper"].(float64)-level["lower"].(float64) < 0.15 {
		t.Fatal(result["chance"], level)
	}
	out, _ := u.command(self, strings.Fields("run week.toml --data weeks.arrow --confidence 0.9 --json")...).Output()
	u.contains(string(out), `"block":`)

	u.run(0, "prepare days.csv --bootstrap 20000 -o boot.arrow")
	result = u.json(0, "run day.toml --data boot.arrow -o boot")
	u.same(result["validation"], nil)
	u.contains(fmt.Sprint(result["warnings"]), "not been validated", "bootstrap")
	for _, line := range []string{"run day.toml --confidence 0.9", "run day.toml --folds 3", "study size day.toml", "study gap day.toml", "run day.toml --holdout 0.5 --data weeks.arrow"} {
		if _, log := u.run(1, line+" --data boot.arrow"); !strings.Contains(line, "weeks") {
			u.contains(log, "bootstrap")
		}
	}
	level = first(u.json(0, "validate day.toml --solution boot/solution.json --data boot.arrow"), "chance").(object)
	testkit.Near(t, "the interval's width", level["upper"].(float64)-level["lower"].(float64), 0.04, 0.005) // as for 1,000 rows
}
