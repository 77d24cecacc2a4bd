package chancery_test

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery"
	"github.com/chancery-opt/chancery/internal/testkit"
)

func TestExportsPricesAndSpreadsheets(t *testing.T) {
	testkit.Engine(t)
	t.Chdir(t.TempDir())
	if err := os.WriteFile("d.csv", []byte("d\n31\n45\n28\n52\n39\n"), 0o666); err != nil {
		t.Fatal(err)
	}
	d := chancery.Read("d.csv")
	p := chancery.Problem(`minimize = "x[0] + 3*x[1] + spare"
		constraints = ["x[0] <= 100/3"]
		decisions = { x = { size = 2, min = 0 }, spare = { min = 0 } }
		random.d = { column = "d" }
		chance = [{ name = "met", risk = 0.2, hold = ["sum(x) >= d"] }]`).On(d)
	s := p.Solve()
	testkit.Near(t, "the price", s.Prices()["x[0] <= 100/3"], -2, 1e-9)
	if size := p.Export("p.lp"); size.Whole != 5 || !strings.Contains(string(testkit.Must(os.ReadFile("p.lp"))), "met_fails_s4") {
		t.Error(size)
	}
	s.Save("s.json")
	for _, path := range []string{"a.xlsx", "a.csv", "a.json"} {
		s.Save(path)
		chancery.Load(path).Save("again-" + path) // which knows no problem
		chancery.Load("s.json").Save("from-json-" + path)
		for _, own := range []string{path, "again-" + path, "from-json-" + path} {
			back := p.Load(own)
			if !slices.Equal(back.Decision("x"), s.Decision("x")) || back.ValidateOn(d).Result().Chance[0].Failures != 1 {
				t.Errorf("%s: %v", own, back)
			}
		}
	}
}
