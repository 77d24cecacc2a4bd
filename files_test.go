package chancery_test

import (
	"os"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery"
	"github.com/chancery-opt/chancery/internal/testkit"
)

func TestNoCallDestroysWhatAValueCameFrom(t *testing.T) {
	t.Chdir(t.TempDir())
	files := map[string]string{
		"p.toml": `minimize = "dot(shops.cost, x)"
			tables.shops = { file = "table.csv", key = "shop" }
			decisions.x = { over = "shops", min = 0, max = 400 }
			random.demand = { column = "demand" }
			chance = [{ risk = 0.2, hold = ["sum(x) >= demand"] }]`,
		"table.csv": "shop,cost\na,1\nb,2\n",
		"d.csv":     "demand\n" + strings.Repeat("31\n45\n28\n52\n39\n47\n", 5),
		"e.csv":     "demand\n31\n45\n",
	}
	for name, text := range files {
		if err := os.WriteFile(name, []byte(text), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	d, e := chancery.Read("d.csv"), chancery.Read("e.csv")
	d.Where("demand > 30").Save("r.arrow")
	p := chancery.Problem("p.toml").Method("smooth").On(d.Where("demand > 0"))
	s := p.Solve()
	for i, call := range []func(){
		func() { d.Head(3).Save("./d.csv") },
		func() { d.Summary().Save("d.csv") },
		func() { d.Fit().Table().Save("d.csv") },
		func() { s.Decisions().Save("table.csv") },
		func() { s.Failures().Save("d.csv") },
		func() { s.Save("p.toml") },
		func() { testkit.Must(0, s.Report().Save("d.csv")) },
		func() { s.ValidateOn(e).Levels().Save("e.csv") },
		func() { s.StressOn(d, e).Table().Save("e.csv") },
		func() { testkit.Must(0, s.StressOn(d, e).Report().Save("table.csv")) },
		func() { chancery.CompareOn(e, s, s).Table().Save("e.csv") },
		func() { p.In(".").Frontier(0.1, 0.2) },
		func() { chancery.Regenerate("r.arrow", "d.csv") },
	} {
		if err := failure(call); err == nil || !strings.Contains(err.Error(), "would be overwritten") {
			t.Errorf("call %d: %v", i, err)
		}
	}
	for name, text := range files {
		if string(testkit.Must(os.ReadFile(name))) != text {
			t.Error(name, "has changed")
		}
	}
	s.Decisions().Save("e.csv") // which is no source of these
	s.Save("s.json")
	p.Load("s.json").Save("s.json")
}

func TestATableThatCannotFitIsRefusedAtOnce(t *testing.T) {
	table := chancery.NewTable("x", []int{1, 2})
	testkit.Refused(t, failure(func() { table.Bootstrap(1e12, 1, 0) }), "would take 8 TB")
}

func TestUsersTextIsNotTakenForAFlag(t *testing.T) {
	table := chancery.NewTable("--data", []string{"--sort"}, "x", []int{1})
	if text := table.String(); !strings.Contains(text, "--data") || !strings.Contains(text, "--sort") {
		t.Error(text)
	}
	testkit.Refused(t, failure(func() { table.Column("--pivot") }), `no column "--pivot"`)
}
