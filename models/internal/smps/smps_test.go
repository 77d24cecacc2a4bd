package smps

import (
	"context"
	"math"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// Buy STOCK at 2, and SELL at 5 what is in demand.
const (
	testCore = `NAME NEWS
ROWS
 N COST
 L BUDGET
 L HAVE
 L WANT
COLUMNS
 STOCK COST 2 BUDGET 1
 STOCK HAVE -1
 SELL COST -5 HAVE 1
 SELL WANT 1
RHS
 RIGHT BUDGET 100 WANT 10
BOUNDS
ENDATA
`
	testTime  = "TIME NEWS\nPERIODS\n STOCK BUDGET ONE\n SELL HAVE TWO\nENDATA\n"
	testStoch = "STOCH NEWS\nINDEP DISCRETE\n RIGHT WANT 10 TWO 0.5\n RIGHT WANT 20 TWO 0.5\nENDATA\n"
)

// edited replaces text wherever it stands in the three files.
func edited(pairs ...string) (*Model, error) {
	return Parse("news", strings.NewReplacer(pairs...).Replace(separator+testCore+separator+testTime+separator+testStoch))
}

func TestEachSpellingGivesItsOptimum(t *testing.T) {
	testkit.Engine(t)
	const law = "INDEP DISCRETE\n RIGHT WANT 10 TWO 0.5\n RIGHT WANT 20 TWO 0.5\n"
	for name, c := range map[string]struct {
		edits []string
		want  float64
	}{
		"as it is":               {nil, 40 - 75},
		"without periods":        {[]string{" TWO 0.5", " 5D-1"}, -35},
		"rounded probabilities":  {[]string{"0.5", "0.4999"}, -35},
		"nothing indented":       {[]string{"\n ", "\n"}, -35},
		"added":                  {[]string{"DISCRETE", "DISCRETE ADD"}, 60 - 125},
		"multiplied":             {[]string{"DISCRETE", "DISCRETE MULTIPLY", "WANT 10 TWO", "WANT 1 TWO", "WANT 20 TWO", "WANT 2 TWO"}, -35},
		"maximised":              {[]string{"ROWS", "OBJSENSE\n MAX\nROWS", "COST 2", "COST -2", "COST -5", "COST 5"}, 35},
		"a constant":             {[]string{"BOUNDS", " RIGHT COST -7\nBOUNDS"}, -28},
		"a range":                {[]string{"BOUNDS", "RANGES\n R BUDGET 70\nBOUNDS"}, 60 - 75},
		"a free row":             {[]string{" L BUDGET", " N SPARE\n L BUDGET", " SELL WANT 1", " SELL WANT 1 SPARE 9"}, -35},
		"whole":                  {[]string{"BOUNDS", "BOUNDS\n UI B STOCK 18.5"}, 36 - 70},
		"marked, so binary":      {[]string{" STOCK COST", " M 'MARKER' 'INTORG'\n STOCK COST", " SELL COST", " M 'MARKER' 'INTEND'\n SELL COST"}, -3},
		"an explicit time file":  {[]string{" STOCK BUDGET ONE\n SELL HAVE TWO", " ONE\n TWO\nCOLUMNS\n SELL TWO\n STOCK ONE"}, -35},
		"a random bound":         {[]string{law, "INDEP DISCRETE\n UP B SELL 4 TWO 0.5\n UP B SELL 8 TWO 0.5\n"}, 16 - 30},
		"a random coefficient":   {[]string{law, "INDEP DISCRETE\n STOCK HAVE -1 0.5\n STOCK HAVE -0.5 0.5\n"}, 20 - 37.5},
		"two independent values": {[]string{law, law + " SELL COST -4 0.5\n SELL COST -8 0.5\n"}, 40 - 90},
		"a block that inherits":  {[]string{law, "BLOCKS DISCRETE\n BL B TWO 0.5\n RIGHT WANT 20\n SELL COST -8\n BL B TWO 0.5\n RIGHT WANT 30\n"}, 60 - 200},
		"scenarios that inherit": {[]string{law, "SCENARIOS\n SC A 'ROOT' 0.25 TWO\n SELL COST -8\n SC B A 0.5 TWO\n RIGHT WANT 20\n SC C ROOT 0.25 TWO\n"}, 40 - 20 - 80 - 12.5},
	} {
		m, err := edited(c.edits...)
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		model, all := m.All(10)
		result := testkit.Must(solver.Solve(context.Background(), model, all, solver.Settings{}))
		testkit.Near(t, name, result.Objective, c.want, 1e-9)
	}
}

func TestDrawsFollowTheLaws(t *testing.T) {
	const n = 40_000
	m := testkit.Must(edited("20 TWO 0.5", "20 TWO 0.2\n RIGHT WANT 40 0.3\nINDEP NORMAL\n SELL COST -5 4\nINDEP UNIFORM\n STOCK HAVE -3 -1"))
	b := solver.NewBlock(m.Spec().Columns, n)
	if err := pipeline.Fill(m, m.Spec().Columns, pipeline.Plan{Rows: n}, 0, b, new(pipeline.Draws)); err != nil {
		t.Fatal(err)
	}
	for k, want := range [][2]float64{{21, 13}, {-5, 2}, {-2, 1 / math.Sqrt(3)}} {
		var mean, square float64
		for i := range n {
			v := b.Columns[0][3*i+k]
			mean, square = mean+v/n, square+v*v/n
		}
		testkit.Near(t, "the mean", mean, want[0], want[1]/50)
		testkit.Near(t, "the deviation", math.Sqrt(square-mean*mean), want[1], want[1]/50)
	}
	if model, _ := m.All(1e9); model != nil {
		t.Error("a normal law has no list of scenarios")
	}
}

func TestMistakesAreNamedWithTheirPlace(t *testing.T) {
	for _, c := range [][3]string{
		{"STOCK HAVE -1", "STOCK HAVE -1,5", `news.cor:9: "-1,5" is not a number`},
		{"STOCK HAVE -1", "STOCK HAS -1", "news.cor:9: the core has no row HAS"},
		{"STOCK HAVE -1", "STOCK COST -1", "STOCK:COST is given twice"},
		{"BOUNDS\nENDATA", "BOUNDS", "without ENDATA"},
		{"BOUNDS", "QUADOBJ", "QUADOBJ is not supported"},
		{"BOUNDS", " OTHER BUDGET 3", "two sets"},
		{"BOUNDS", "BOUNDS\n SC B SELL 3", "kind SC"},
		{" SELL HAVE TWO", " SELL HAVE TWO\n SELL WANT THREE", "news.tim:5: the problem has 3 stages"},
		{" SELL HAVE TWO", "", "two periods"},
		{"RIGHT WANT 20", "SEL WANT 20", "news.sto:4: SEL is neither a column"},
		{"20 TWO 0.5", "20 TWO 0.2", "add up to 0.7"},
		{"INDEP DISCRETE", "INDEP GAMMA", "GAMMA is not supported"},
		{"20 TWO 0.5", "20 TWO 0.5\nBLOCKS\n BL B TWO 1\n RIGHT WANT 3", "has a law on line 3 too"},
	} {
		_, err := edited(c[0], c[1])
		testkit.Refused(t, err, c[2])
	}
}

func TestARandomRowOfTheFirstStageIsNamed(t *testing.T) {
	for row, warnings := range map[string]int{"WANT": 0, "BUDGET": 1} {
		m, err := edited("RIGHT WANT", "RIGHT "+row)
		if err != nil {
			t.Fatal(err)
		}
		if got := m.Spec().Warnings; len(got) != warnings || warnings > 0 && !strings.Contains(got[0], "RHS:BUDGET") {
			t.Errorf("a random %s warns %q", row, got)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(testCore, testTime, testStoch)
	f.Add(strings.Replace(testCore, "BOUNDS", "RANGES\n R WANT 2\nBOUNDS\n UP B SELL 9\n BV B STOCK\n MI SELL", 1),
		"TIME\nPERIODS\n ONE\n TWO\nROWS\n WANT TWO\nCOLUMNS\n SELL TWO\nENDATA",
		"STOCH\nBLOCKS DISCRETE ADD\n BL B TWO 1\n UP B SELL 3\nSCENARIOS\n SC A ROOT 1 TWO\n SELL COST 1 WANT 2\nINDEP NORMAL\n RHS WANT 1 1\nENDATA")
	f.Fuzz(func(t *testing.T, core, time, stoch string) {
		m, err := Parse("fuzz", separator+core+separator+time+separator+stoch)
		if err != nil {
			return
		}
		m.All(100)
		b := solver.NewBlock(m.Spec().Columns, 3)
		_ = pipeline.Fill(m, m.Spec().Columns, pipeline.Plan{Rows: 3}, 0, b, new(pipeline.Draws))
		if err := m.Spec().Check(); err != nil {
			t.Fatal(err)
		}
	})
}
