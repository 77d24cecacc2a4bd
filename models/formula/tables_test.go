package formula

import (
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/solver"
)

var network = map[string]string{
	"plants.csv": "plant;capacity;region\nBrno;10,5;south\nPraha;20;north\n=Ústí;30;north\n",
	"shops.csv":  "shop,need,zip\n2,5,007\n1,7,010\n",
	"routes.csv": "plant,shop,Unit cost\nPraha,1,3\nBrno,2,4\nPraha,2,5\n",
}

const tablesOfNetwork = `
[tables]
plants = { file = "plants.csv", key = "plant" }
shops = { file = "shops.csv", key = "shop" }
routes = { file = "routes.csv", key = ["plant", "shop"] }
[decisions]
ship = { over = "routes" }
grid = { over = ["plants", "shops"] }
m = { size = [2, 3] }
`

// overNetwork takes pairs of a file's name and its text, which replace those of the network.
func overNetwork(t *testing.T, top string, files ...string) (*Model, error) {
	dir := t.TempDir()
	write := func(name, text string) {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	for name, text := range network {
		write(name, text)
	}
	for pair := range slices.Chunk(files, 2) {
		write(pair[0], pair[1])
	}
	return Parse(filepath.Join(dir, "p.toml"), top+tablesOfNetwork, Options{})
}

func TestTablesGeneratorsAndMatrices(t *testing.T) {
	// ship is 1 to 3, grid 4 to 9, and m 10 to 15.
	x := []float64{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}
	for formula, want := range map[string]float64{
		"dot(routes.unit_cost, ship)":                                                    26,
		"sum(ship[r] for r in routes if routes.plant[r] == 'Praha')":                     4,
		"sum(ship[r]*plants.capacity[routes.plant[r]] for r in routes)":                  101,
		"dot(ship, plants.capacity[routes.plant])":                                       101,
		"sum(ship[r]*shops.need[routes.shop[r]] for r in routes)":                        32,
		"sum(ship[r]*s for s in shops for r in routes if s == routes.shop[r] && r != r)": 0,
		"sum(ship[r]*s for s in shops for r in routes if routes.shop[r] == s)":           11,
		"sum(shops.need[s - 1] for s in shops if s > 1)":                                 7,
		"sum(sum(ship[r] for r in routes if routes.plant[r] == p)^2 for p in plants)":    20,
		"sum(where(routes.plant == 'Brno', ship, 0)) + len(plants)":                      5,
		"ship['Praha', 2] + grid['=Ústí', 0] + sum(grid['Brno', :])":                     3 + 8 + 9,
		"sum(grid[routes.plant[r], routes.shop[r]] for r in routes)":                     7 + 4 + 6,
		"sum(shops.need[s] for s in shops if shops.zip[s] == '007')":                     5,
		"max(plants.capacity[p] for p in plants if plants.region[p] != 'north')":         10.5,
		"sum(i*j for i in range(1, 4) for j in range(0, i, 2))":                          6,
		"sum(v^2 for v in ship) + count(ship[r] > 1 for r in routes)":                    16,
		"sum(where(t > 0, ship[t-1], 100) for t in range(3))":                            103,
		"m[1, 2] + sum(m[:, 0]) + sum(m[0, 1:]) + m[1][0]":                               15 + 23 + 23 + 13,
		"(m @ transpose(m))[0, 1]":                                                       130 + 154 + 180,
		"[1, 2] @ m @ [1, 0, 1]":                                                         22 + 56,
		"sum(multiply(m, m)[:, 1:2]) + (m*[1, 0, 0])[1]":                                 121 + 196 + 13,
		"norm(ship)^2 + norm(-ship, 1) + norm(ship, inf) + norm(ship, 3)^3":              14 + 6 + 3 + 36,
		"log10(m[0, 0]) + erf(ship[0]) + normcdf(-ship[1])":                              1 + math.Erf(1) + math.Erfc(math.Sqrt2)/2,
	} {
		m, err := overNetwork(t, `minimize = "`+formula+`"`)
		if err != nil {
			t.Errorf("%s: %v", formula, err)
			continue
		}
		// The definition alone, with no file, is the same problem.
		for _, m := range []*Model{m, testkit.Must(Parse("p", m.Spec().Definition, Options{}))} {
			f := []float64{0}
			m.Objective(x, solver.Block{Len: 1}, f)
			testkit.Near(t, formula, f[0], want, 1e-12*(1+want))
		}
	}
}

func TestEveryRowOfATableIsRead(t *testing.T) {
	for _, text := range []string{
		"plant\nBrno\nPraha\nNew York\n", "plant,region\nBrno,south\nPraha,north\nPlzeň,west\n", "plant,note\nBrno,\nPraha,big\nOstrava,12\n",
		"plant,size\n,MW\nBrno,1\nPraha,2\nNA,3\n", "plant,size,note\nBrno,tbd,new\nPraha,2,\n#3 pump,,old\n", "plant,region\nBrno,south\n\nPraha,north\nPlzeň,west\n\nSource: our own\n", "plant\nBrno\n\nPraha\nPlzeň\n", "Our plants\n\nplant,region\nBrno,south\nPraha,north\nPlzeň,west\n",
	} {
		m, err := overNetwork(t, `minimize = "0"`, "plants.csv", text)
		if err != nil || m.Spec().Decisions[1].Size != 6 || m.Spec().Decisions[1].Labels[0] != "Brno, 2" {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestStepsAssignToRowsAndColumns(t *testing.T) {
	m := testkit.Must(overNetwork(t, `minimize = "out['Praha'] + a[1, 2] + a[0, 1]"
steps = """
out, a := zeros(plants), zeros(2, 3)
for r := range routes { out[routes.plant[r]] += ship[r] }
a[:, 2] = [10, 20]
a[0, 1] += 100
"""`))
	f := []float64{0}
	m.Objective(slices.Repeat([]float64{1}, 15), solver.Block{Len: 1}, f)
	testkit.Near(t, "the objective", f[0], 122, 0)
}

func TestKeysNameDecisionsAndConditions(t *testing.T) {
	spec := testkit.Must(overNetwork(t, `minimize = "0"
constraints = ["sum(ship[r] for r in routes if routes.plant[r] == p) <= 1 for p in plants", "grid[0, :] <= shops.need", "0 <= 1 for p in range(0)"]`)).Spec()
	var names []string
	for _, c := range spec.Constraints {
		names = append(names, c.Name[strings.LastIndex(c.Name, "<="):])
	}
	for _, pair := range [][2][]string{
		{names, {"<= 1 [Brno]", "<= 1 [Praha]", "<= 1 [=Ústí]", "<= shops.need [2]", "<= shops.need [1]"}},
		{spec.Decisions[0].Labels, {"Praha, 1", "Brno, 2", "Praha, 2"}},
		{slices.Concat(spec.Decisions[1].Keys[:3]...), {"plant", "shop", "Brno", "2", "Brno", "1"}},
	} {
		if !slices.Equal(pair[0], pair[1]) {
			t.Errorf("%q, want %q", pair[0], pair[1])
		}
	}
}

func TestFaultsOfTablesHaveTheirPlace(t *testing.T) {
	const byPlant = "sum(ship[r]*routes.unit_cost[r] for p in plants for r in routes if routes.plant[r] == p)"
	for _, c := range []struct {
		formula string
		files   []string
		words   string
	}{
		{byPlant, []string{"plants.csv", "plant\nBrno\nPraha\nBrno\n"}, `plants.csv: line 4|"Brno" repeats|line 2`},
		{byPlant, []string{"routes.csv", "plant,shop,unit_cost\nBrno,1,1\nPrha,1,2\n"}, `routes.csv: line 3|"Prha"|not a key of plants|"Praha"`},
		{byPlant, []string{"routes.csv", "plant,shop,unit_cost\nBrno,1,1\nPraha,1,\nBrno,2,1\n"}, `routes.csv: line 3|"unit_cost" is empty`},
		{byPlant, []string{"routes.csv", "plant,shop,unit_cost\nBrno,1,1\n,1,2\nBrno,2,1\n"}, `routes.csv: line 3|"plant" is empty`},
		{byPlant, []string{"routes.csv", "plant,shop,unit_cost\nBrno,1,1\nPraha,1,ask\nBrno,2,1\n"}, `routes.csv|line 3|ask`},
		{byPlant, []string{"routes.csv", "plant,shop,unit_cost\nBrno,a,ask\nPraha,a,1\nBrno,b,1\n"}, `routes.csv|line 2|ask`},
		{"sum(plants.capacity)", []string{"plants.csv", "plant,capacity\nBrno,1\nPraha,2\nTotal,3\n"}, `plants.csv: line 4|sum of the rows`},
		{byPlant, []string{"plants.csv", "name,capacity\nBrno,1\n"}, `p.toml:3|no column "plant"`},
		{"shops.need[routes.shop[0]]", []string{"routes.csv", "plant,shop\nBrno,3\n"}, `routes.csv: line 2|not a key of shops`},
		{"sum(plants.capacty)", nil, `p.toml:1|"capacity"|^`},
		{"sum(plants.region)", nil, `plants.csv: line 2|"south"|not a number`},
		{"dot(plants.capacity, ship)", nil, "rows of plants|those of routes"},
		{"ship['Brno', 1]", nil, `"Brno, 1" is not a key of routes`},
		{"sum(1 for p in plants if plants.region[p] == 'nort')", nil, `no row of plants|"north"`},
		{"sum(p for p in plants)", nil, `text, such as "Brno"`},
		{"sum(p.capacity for p in plants)", nil, "plants.capacity[p]"},
		{"sum(1 for r in routes if ship[r] > 0)", nil, "must be constant"},
		{"max(1 for i in range(0))", nil, "gives nothing"},
		{"sum(m*m)", nil, "A @ B|multiply"},
		{"sum(m @ m)", nil, "a 2×3 matrix and a 2×3 matrix"},
		{"sum(m + transpose(m))", nil, "a 2×3 matrix and a 3×2 matrix"},
		{"m[0, 0, 0]", nil, "by 3 indices"},
		{"plants", nil, "the table plants"},
	} {
		_, err := overNetwork(t, `minimize = "`+c.formula+`"`, c.files...)
		t.Run(c.formula, func(t *testing.T) { testkit.Refused(t, err, strings.Split(c.words, "|")...) })
	}
}

func FuzzTables(f *testing.F) {
	for _, seed := range []string{
		"sum(ship[r] for r in routes if routes.plant[r] == p for p in plants)", "(m @ transpose(m))[0, :][1]", "[s for s in shops][0]", "ship['Praha', 1]",
		"mean(ship[0]) - cvar(m[0, 0], 0.9)", "norm(grid[:, 0], 1)", "zeros(plants, 2)['Brno', 1]", "where(false, ship[9], len(routes))", "['a', 'b'][0] == plants.plant",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, formula string) {
		if _, err := overNetwork(t, "minimize = '''"+formula+" '''"); err != nil && err.Error() == "" {
			t.Fatal("an empty error")
		}
	})
}
