package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"
)

const turnover = "maximize = 'mean(dot(r, w)) - 5*variance(dot(r, w)) - 0.0002*sum(abs(w - previous(w)))'\n" +
	"constraints = ['sum(w) == 1', 'sum(abs(w - previous(w))) <= 0.3']\n" +
	"decisions.w = { size = 3, min = 0, start = '1/3' }\nrandom.r = { columns = 'S*' }"

// writeReturns writes the same returns for any order of the assets, which are counted from 0.
func (u user) writeReturns(name string, seed uint64, assets ...int) {
	var header, text []string
	for _, asset := range assets {
		header = append(header, fmt.Sprint("S", asset))
	}
	for day := range 100 {
		var cells []string
		for _, asset := range assets {
			noise := rand.New(rand.NewPCG(seed, uint64(100*day+asset))).NormFloat64()
			cells = append(cells, fmt.Sprint(0.001*float64(asset%4)+0.005*float64(1+asset%5)*noise))
		}
		text = append(text, strings.Join(cells, ","))
	}
	u.write(name, strings.Join(header, ",")+"\n"+strings.Join(text, "\n"))
}

func TestDecisionsFollowTheirColumns(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	u.write("p.toml", turnover)
	u.writeReturns("abc.csv", 1, 0, 1, 2)
	u.writeReturns("cab.csv", 1, 2, 0, 1)
	u.write("held.json", `{"decisions": {"w": [0.7, 0.2, 0.1]}, "labels": {"w": ["S0", "S1", "S2"]}}`)
	want := u.json(0, "solve p.toml --data abc.csv --previous held.json -o abc.json")["objective"].(float64)
	for _, file := range []string{"cab.json", "cab.xlsx", "sorted.xlsx", "cab.csv.csv"} {
		u.near(u.json(0, "solve p.toml --data cab.csv --previous held.json -o "+file), "objective", want, 1e-6)
	}
	u.swapElements("sorted.xlsx", "S0", "S2")
	u.near(u.json(0, "validate p.toml --data abc.csv --solution sorted.xlsx"), "objective", want, 1e-6)
	out, _ := u.run(0, "validate p.toml --data abc.csv --solution cab.csv.csv")
	u.contains(out, "does not record what previous stood for")

	compared := u.json(0, "compare p.toml abc.json cab.json cab.xlsx sorted.xlsx --data abc.csv")
	for _, validation := range list(compared, "validations") {
		u.near(validation.(object), "objective", want, 1e-6)
	}

	// No label ties these decisions to their columns.
	u.write("places.toml", strings.ReplaceAll(turnover, "dot(r, w)", "r[0]*w[0] + r[1]*w[1] + r[2]*w[2]"))
	u.run(0, "solve places.toml --data abc.csv --previous held.json -o places.json")
	u.same(u.json(0, "solve places.toml --data cab.csv --previous places.json")["decisions"],
		u.json(0, "solve places.toml --data abc.csv --previous places.json")["decisions"])

	u.writeReturns("abd.csv", 1, 0, 1, 3)
	_, log := u.run(1, "solve p.toml --data abd.csv --previous abc.json")
	u.contains(log, `no value of w for "S3"`)
}

// swapElements exchanges the rows of two labels, as sorting a workbook would.
func (u user) swapElements(name string, labels ...string) {
	book, err := excelize.OpenFile(u.path(name))
	u.do(err)
	defer book.Close()
	sheet := book.GetSheetName(1)
	rows, err := book.GetRows(sheet, excelize.Options{RawCellValue: true})
	u.do(err)
	places := map[string]int{}
	for i, row := range rows {
		places[row[1]] = i
	}
	for k, label := range labels {
		u.do(book.SetSheetRow(sheet, fmt.Sprint("A", places[label]+1), &rows[places[labels[1-k]]]))
	}
	u.do(book.Save())
}

func TestALimitOnTurnoverIsNeverInfeasible(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	const held, limit = 1.0 / 12, 0.1
	u.write("p.toml", "maximize = 'mean(dot(r, w)) - 5*variance(dot(r, w))'\nconstraints = ['sum(w) == 1', 'sum(abs(w - 1/12)) <= 0.1']\n"+
		"decisions.w = { size = 12, min = 0 }\nrandom.r = { columns = 'S*' }")
	for seed := range uint64(20) {
		u.writeReturns("d.csv", seed, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11)
		moved := 0.0
		for _, w := range list(u.json(0, "solve p.toml --data d.csv")["decisions"], "w") {
			moved += math.Abs(w.(float64) - held)
		}
		if moved > limit*(1+1e-6) || moved < 0.98*limit {
			t.Errorf("seed %d: the turnover is %v", seed, moved)
		}
	}
}

func TestARuleFollowsItsTable(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	u.write("p.toml", "minimize = 'sum((y - sites.slope*z)^2)'\ntables.sites = { file = 'sites.csv', key = 'site' }\n"+
		"decisions.y = { over = 'sites', sees = 'z' }\nrandom.z = 'normal(0, 1)'")
	u.write("sites.csv", "site,slope\nnorth,1\nsouth,5\n")
	u.run(0, "run p.toml -n 200 --fresh 200 -o out")
	u.write("sites.csv", "site,slope\nsouth,5\nnorth,1\n")
	u.near(u.json(0, "validate p.toml --solution out/solution.json -n 200"), "objective", 0, 1e-3)
}
