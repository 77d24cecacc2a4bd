package formula

import (
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/solver"
)

const lookups = `constants.cost = [[1, 2, 3], [4, 5, 6]]
decisions.x = { size = 3 }
random.j = "bernoulli(0.5)"
random.k = "binomial(2, 0.5)"
`

func TestARandomIndexPicksItsElementAndStaysLinear(t *testing.T) {
	x := []float64{10, 200, 3000}
	for objective, want := range map[string]float64{
		"x[k] + j": 3001, "cost[j, k]*x[0]": 60, "dot(cost[j], x) + k": 19042, "sum(cost[:, k])*x[j]": 1800, "x[cost[0, k - j] - 2]": 10,
	} {
		m := testkit.Must(Parse("p", "minimize = '"+objective+"'\n"+lookups, Options{}))
		f := []float64{0}
		m.Objective(x, solver.Block{Len: 1, Columns: [][]float64{{1}, {2}}}, f)
		if f[0] != want || m.LinearForm() == nil {
			t.Error(objective, f, m.LinearForm())
		}
	}
}

func TestARandomIndexTakesTheKeysOfANumberedTable(t *testing.T) {
	zones := testkit.File(t, "zones.csv", "zone,cost\n2,20\n1,10\n5,50\n")
	parse := func(objective string) (*Model, error) {
		return Parse("p", "minimize = '"+objective+"'\ntables.zones = { file = '"+zones+"', key = 'zone' }\ndecisions.x = { over = 'zones' }\nrandom.z = { column = 'z' }", Options{})
	}
	m, rows, f := testkit.Must(parse("zones.cost[z] + x[z]")), solver.Block{Len: 3, Columns: [][]float64{{1, 5, 0}}}, make([]float64, 3)
	m.Objective([]float64{2, 1, 5}, rows, f)
	if f[0] != 11 || f[1] != 55 {
		t.Error(f)
	}
	_, err := m.On(t.Context(), solver.Table{Columns: m.Spec().Columns, Blocks: []solver.Block{rows}})
	testkit.Refused(t, err, "the index is 0 in row 3: it must be a key of zones")
	_, err = parse("x[z - 1]")
	testkit.Refused(t, err, "a key or a position")
}

func TestMistakesWithIndicesGroupsAndPreviousDecisions(t *testing.T) {
	const chance = "minimize = 'x[0]'\n" + lookups + "[[chance]]\nrisk = 0.1\nhold = ['x[0] >= k']\n"
	for text, words := range map[string]string{
		"minimize = 'x[k + j]'\n" + lookups:                                         "the index is 3 in drawn scenario",
		"minimize = 'x[x[0] + k]'\n" + lookups:                                      "cannot depend on a decision",
		"minimize = 'v[0]'\nsteps = 'v := x*1; v[k] = 0'\n" + lookups:               "cannot set one",
		"minimize = 'previous(k)'\n" + lookups:                                      "previous takes a decision",
		"minimize = 'previous(y + x[1])'\nsteps = 'y := x[0]'\n" + lookups:          "previous takes a decision",
		"minimize = 'month(k)'\n" + lookups:                                         `part = "month"`,
		"minimize = 'm'\n" + lookups + "random.m = { column = 't', part = 'mont' }": `did you mean "month"`,
		chance + "by = 'x[0]'":                                                      "on no decision",
		chance + "by = '[j, k]'":                                                    "one number",
		chance + "by = 'log(j)'":                                                    "which is no group",
		strings.Replace(chance, "bernoulli(0.5)", "normal(0, 1)", 1) + "by = 'j'":   "over 400 different values",
	} {
		m, err := Parse("p", text, Options{})
		if err == nil {
			_, err = m.On(t.Context())
		}
		testkit.Refused(t, err, words)
	}
	_, err := solver.Solve(t.Context(), testkit.Must(Parse("p", chance+"by = 'j'", Options{})), solver.Table{}, solver.Settings{})
	testkit.Refused(t, err, "has not been given its groups")
}
