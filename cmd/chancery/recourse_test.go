package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
)

func (u user) example(name string) {
	text, _ := u.run(0, "example "+name)
	u.write(name+".toml", text)
}

func (u user) near(result object, key string, want, tolerance float64) {
	u.Helper()
	testkit.Near(u, key, result[key].(float64), want, tolerance)
}

// The figures are those of Birge and Louveaux.
func TestTheFarmerAndWhatInformationIsWorthToHim(t *testing.T) {
	testkit.Engine(t)
	u := newUser(t)
	u.example("farmer")
	solved := u.json(0, "run farmer.toml --data farmer-years.csv --holdout 0 -o out")
	u.near(solved, "objective", 108390, 1e-6)
	u.near(solved, "bound", 108390, 1e-6)
	for crop, want := range []float64{170, 80, 250} {
		testkit.Near(u, "acres", solved["decisions"].(object)["acres"].([]any)[crop].(float64), want, 1e-8)
	}
	testkit.Near(u, "wheat sold", first(solved["recourse"], "sell").(float64), (140+225+310)/3, 1e-8)
	u.contains(u.read("out/report.html"), "The recourse, on average", "sell of wheat")
	line := "study value farmer.toml --data farmer-years.csv -o value"
	u.run(0, line+" --shard 0/1")
	worth := u.json(0, line)
	u.near(worth, "stochastic", 108390, 1e-6)
	u.near(worth, "mean_scenario", 107240, 1e-6)
	u.near(worth, "perfect_information", 115405.5556, 1e-3)
	_, log := u.run(1, "study value gas")
	u.contains(log, "a problem with recourse")
}

const newsvendor = `maximize = "5*sell - 2*stock"
constraints = ["sell <= stock", "sell <= demand"]
decisions.stock = { min = 0 }
decisions.sell = { min = 0, recourse = true }
random.demand = { column = "demand" }
`

// demands writes them to a file, and returns them sorted.
func (u user) demands(n int) []float64 {
	random, lines := rand.New(rand.NewPCG(2, 3)), []string{"demand"}
	var all []float64
	for range n {
		all = append(all, 50*math.Exp(random.NormFloat64()/3))
		lines = append(lines, fmt.Sprint(all[len(all)-1]))
	}
	u.write("demands.csv", strings.Join(lines, "\n"))
	slices.Sort(all)
	return all
}

func TestADecompositionFindsTheNewsvendorsQuantile(t *testing.T) {
	testkit.Engine(t)
	u := newUser(t)
	const n = 20_001
	demands := u.demands(n)
	profit := func(stock float64) (total float64) {
		for _, demand := range demands {
			total += (5*min(stock, demand) - 2*stock) / n
		}
		return total
	}
	u.write("p.toml", newsvendor)
	best := profit(demands[n*3/5])
	solved := u.json(0, "solve p.toml --data demands.csv")
	u.near(solved, "objective", best, 1e-6*best)
	if bound := solved["bound"].(float64); bound < best*(1-1e-12) || bound > best*(1+1e-6) {
		t.Errorf("the bound is %v, and the optimum %v", bound, best)
	}
	u.write("p.toml", strings.Replace(newsvendor, "5*sell", "2*mean(sell) + mean(3*sell)", 1))
	u.near(u.json(0, "solve p.toml --data demands.csv"), "objective", best, 1e-6*best)
	u.write("p.toml", newsvendor+"[[chance]]\nrisk = 0.05\nhold = ['sell >= demand']")
	solved = u.json(0, "solve p.toml --data demands.csv")
	u.near(solved["decisions"].(object), "stock", demands[n-1-n/20], 1e-6)
	u.near(solved, "objective", profit(demands[n-1-n/20]), 1e-6)
	u.same(first(solved, "chance").(object)["failures"], float64(n/20))
}

func TestAScenarioWithoutRecourseCutsTheFirstStageAndIsNamed(t *testing.T) {
	testkit.Engine(t)
	u := newUser(t)
	demands := u.demands(9000)
	mustServe := strings.Replace(newsvendor, "sell <= demand", "sell == demand", 1)
	u.write("p.toml", mustServe)
	u.near(u.json(0, "solve p.toml --data demands.csv")["decisions"].(object), "stock", demands[8999], 1e-7)

	u.write("given.json", fmt.Sprintf(`{"decisions": {"stock": %v}}`, demands[8996]))
	line := "validate p.toml --solution given.json --data demands.csv"
	validated := u.json(0, line)
	u.same(validated["no_recourse"], 3.0)
	lines := strings.Split(u.read("demands.csv"), "\n")
	for _, row := range validated["no_recourse_rows"].([]any) {
		u.contains(fmt.Sprint(demands[8997:]), lines[int(row.(float64))])
	}
	u.contains(fmt.Sprint(validated["warnings"], validated["broken"]), "3 of 9,000 scenarios have no recourse", "sell == demand")
	u.same(u.json(0, line+" --shards 3 -o parts"), validated)

	u.write("p.toml", strings.Replace(mustServe, "stock = { min = 0 }", "stock = { min = 0, max = 100 }", 1))
	refused := u.json(3, "solve p.toml --data demands.csv")
	u.same(refused["status"], "infeasible")
	u.contains(refused["message"].(string), "No decisions leave a recourse in every scenario", "sell == demand")

	for _, endless := range []string{`["sell <= stock"]`, `["sell >= demand"]`} {
		u.write("p.toml", strings.Replace(newsvendor, `["sell <= stock", "sell <= demand"]`, endless, 1)+"[[chance]]\nrisk = 0.1\nhold = ['stock >= demand']")
		u.same(u.json(3, "solve p.toml --data demands.csv")["status"], "unbounded")
	}
}

func TestRecourseGivesTheSameOnAnyNumberOfThreads(t *testing.T) {
	testkit.Engine(t)
	u := newUser(t)
	u.example("capacity")
	u.write("costly.toml", strings.Replace(u.read("capacity.toml"), "30*sum(short)", "demand[0]/3*sum(short)", 1))
	for _, line := range []string{"study size capacity.toml --sizes 5000 --replications 1 --fresh 9000", "study size costly.toml --sizes 200 --replications 1 --fresh 4200"} {
		u.same(u.json(0, line+" --threads 1 -o "+t.TempDir()), u.json(0, line+" --threads 5 -o "+t.TempDir()))
	}
}

func TestWhatRecourseCannotDoIsRefusedAtItsLine(t *testing.T) {
	u := newUser(t)
	u.demands(10)
	chance := "[[chance]]\nrisk = 0.1\nhold = ['sell >= demand']\n"
	for _, c := range []struct {
		old, new string
		line     float64
		words    string
	}{
		{"5*sell", "5*sqrt(sell)", 1, "decision rule"},
		{"sell <= stock", "sell*stock <= 9", 2, "must be linear"},
		{"sell <= stock", "sell <= max(stock, 3)", 2, "binary decision"},
		{"5*sell - 2*stock", "quantile(5*sell - 2*stock, 0.1)", 1, "a mean, or a cvar"},
		{"sell <= stock", "mean(sell) <= stock", 2, "a measure can only stand in the objective"},
		{`"demand" }`, `"demand" }` + "\n" + chance + chance, 11, "only one chance constraint"},
		{`"demand" }`, `"demand" }` + "\n[[chance]]\nrisk = 0.1\neach = true\nhold = ['sell >= demand', 'sell >= 1']", 9, "each makes several"},
	} {
		u.write("p.toml", strings.Replace(newsvendor, c.old, c.new, 1))
		refusal := u.json(1, "solve p.toml --data demands.csv")["error"].(object)
		u.same([]any{refusal["line"], refusal["unsupported"]}, []any{c.line, true})
		u.contains(refusal["message"].(string), c.words)
	}
	u.write("p.toml", newsvendor)
	t.Setenv("CHANCERY_HIGHS", filepath.Join(u.dir, "absent"))
	_, log := u.run(1, "solve p.toml --data demands.csv")
	u.contains(log, "the problem has recourse", "chancery engine install")
}

const reservoir = `maximize = "sum(sqrt(release + 1))"
decisions.release = { size = 6, min = 0, max = 40, sees = "inflow[0:i]" }
random.inflow = { size = 6, draw = "lognormal(mean=20, sd=7)" }
[[chance]]
risk = 0.05
hold = ["20 + cumsum(inflow - release) >= 0"]
`

func TestARuleDoesAsWellAsOneWrittenByHand(t *testing.T) {
	u := newUser(t)
	u.write("rule.toml", reservoir)
	u.write("hand.toml", strings.Replace(reservoir, `decisions.release = { size = 6, min = 0, max = 40, sees = "inflow[0:i]" }`, `steps = """
release := constant
k := 0
for t := range 6 {
	for j := range t { release[t] += slope[k]*inflow[j]; k++ }
	release[t] = min(max(release[t], 0), 40)
}
"""
decisions.constant = { size = 6, start = 20 }
decisions.slope = { size = 15 }`, 1))
	rule, hand := u.json(0, "run rule.toml -n 20000 --fresh 9000 -o out"), u.json(0, "run hand.toml -n 20000 --fresh 9000")
	if rule["objective"].(float64) < hand["objective"].(float64)*(1-1e-4) {
		t.Errorf("the rule gets %v, and by hand %v", rule["objective"], hand["objective"])
	}
	found := rule["rules"].(object)["release"].(object)
	var slopes []any
	for i, row := range found["slopes"].([]any) {
		u.same(len(row.([]any)), i)
		slopes = append(slopes, row.([]any)...)
	}
	spell := strings.NewReplacer(" ", ", ").Replace
	u.write("hand.json", fmt.Sprintf(`{"decisions": {"constant": %s, "slope": %s}}`, spell(fmt.Sprint(found["constant"])), spell(fmt.Sprint(slopes))))
	asRule, byHand := u.json(0, "validate rule.toml --solution out/solution.json -n 9000"), u.json(0, "validate hand.toml --solution hand.json -n 9000")
	u.near(asRule, "objective", byHand["objective"].(float64), 1e-9)
	u.same(first(asRule, "chance").(object)["failures"], first(byHand, "chance").(object)["failures"])

	u.write("other.toml", strings.Replace(reservoir, "inflow[0:i]", "inflow[i-1]", 1))
	_, log := u.run(1, "validate other.toml --solution out/solution.json -n 100")
	u.contains(log, "sees other values")
}

func TestARuleCannotSeeTheFutureByMistake(t *testing.T) {
	u := newUser(t)
	u.write("p.toml", reservoir)
	u.run(0, "sample p.toml -n 100 -o rows.arrow")
	for sees, want := range map[string]string{
		"inflow[i-1]":                  "[0 1 1 1 1 1]",
		"inflow[i-2:i]":                "[0 1 2 2 2 2]",
		"sum(inflow[0:i])":             "[0 1 1 1 1 1]",
		"[inflow[i-1], inflow[i-3]]":   "[0 1 1 2 2 2]",
		"where(i > 1, inflow[i-2], 0)": "[0 0 1 1 1 1]",
		"inflow[0:i+1]":                "[1 2 3 4 5 6]",
		"inflow":                       "release[0] sees inflow[5]",
		"sum(inflow)":                  "release[0] sees inflow[5]",
	} {
		u.write("p.toml", strings.Replace(reservoir, "inflow[0:i]", sees, 1))
		result := u.json(0, "solve p.toml --data rows.arrow --max-epochs 1000000")
		var counts []int
		for _, row := range result["rules"].(object)["release"].(object)["slopes"].([]any) {
			counts = append(counts, len(row.([]any)))
		}
		u.contains(fmt.Sprint(counts, result["warnings"]), want)
		u.same(strings.Contains(fmt.Sprint(result["warnings"]), "future"), strings.Contains(want, "sees"))
	}
	u.write("p.toml", strings.Replace(reservoir, "inflow[0:i]", "release[0:i]", 1))
	_, log := u.run(1, "run p.toml")
	u.contains(log, "p.toml:2", "is a decision")
	u.write("p.toml", "steps = 'total := sum(inflow)'\n"+strings.Replace(reservoir, "inflow[0:i]", "total", 1))
	_, log = u.run(1, "run p.toml")
	u.contains(log, "p.toml:3", "is a variable of steps")
}

func TestPublicSMPSProblemsGiveTheirOptima(t *testing.T) {
	testkit.Engine(t)
	u := newUser(t)
	for name, want := range map[string]float64{"electric": 381.853333, "airlift": 249101.672072, "assets": -723.838613, "fxm": 18416.759028, "sslp": -121.6} {
		solved := u.json(0, "run", testkit.Shared(t, "smps/"+name+".cor"))
		u.near(solved, "objective", want, 1e-6*math.Abs(want))
		u.near(solved, "bound", want, 1e-5*math.Abs(want))
	}
	for name, want := range map[string]float64{"lands": 225.624, "gbd": 1655.628} {
		validation := u.json(0, "run -n 20000 --fresh 200000", testkit.Shared(t, "smps/"+name+".cor"))["validation"].(object)
		u.near(validation, "objective", want, 4*validation["standard_error"].(float64))
	}
	_, log := u.run(1, "run", testkit.Shared(t, "smps/fxm-three-stages.cor"))
	u.contains(log, "3 stages", "TIME3")

	u.run(0, "sample -n 60 -o storm.arrow", testkit.Shared(t, "smps/storm.cor"))
	u.run(0, "regenerate storm.arrow -o again.arrow")
	one := u.json(0, "solve --data storm.arrow --threads 1", testkit.Shared(t, "smps/storm.cor"))
	u.near(one, "objective", 15498700, 2e5)
	u.same(u.json(0, "solve --data again.arrow --threads 3", testkit.Shared(t, "smps/storm.cor"))["decisions"], one["decisions"])
}

func TestASlopeIsFoundOnValuesFarFromZero(t *testing.T) {
	const laws = `
constants.far = 1e6
random.pressure = "normal(mean=far, sd=1)"
random.noise = "normal(mean=0, sd=0.1)"
`
	const covered = `[[chance]]
risk = 0.05
hold = ["q >= pressure - far + noise"]`
	const rule = `decisions.q = { sees = "pressure" }`
	const byHand = `decisions = { b = {}, a = {} }
steps = "q := a + b*pressure"`
	u := newUser(t)
	for _, c := range []struct {
		problem string
		want    float64 // with a slope of 0 each is over 1
	}{
		{`minimize = "(q - pressure + far - noise)^2"` + laws + rule, 0.01},
		{`minimize = "(q - pressure + far - noise)^2"` + laws + byHand, 0.01},
		{`minimize = "sd(q - pressure - noise) + mean((q - pressure + far)^2)"` + laws + rule, 0.1},
		{`minimize = "q + (q - pressure + far)^2"` + laws + rule + "\n" + covered, 0.1645 + 0.1645*0.1645},
		{`minimize = "q + (q - pressure + far)^2"` + laws + byHand + "\n" + covered, 0.1645 + 0.1645*0.1645},
		{`minimize = "q + (q - pressure + far)^2"` + laws + `decisions.q = { min = -50, max = 50, sees = "pressure" }` + "\n" + covered, 0.1645 + 0.1645*0.1645},
	} {
		u.write("p.toml", c.problem)
		solved := u.json(0, "run p.toml -n 5000 --fresh 200000")
		u.same(solved["status"], "solved")
		u.near(solved["validation"].(object), "objective", c.want, 0.1*c.want)
	}
}

func TestARecourseMayLookUpByScenarioAndWeighACVaR(t *testing.T) {
	testkit.Engine(t)
	u := newUser(t)
	u.write("p.toml", `maximize = "0.5*3*sell - stock - 0.5*(level + max(-3*sell - level, 0)/0.25)"
constraints = ["sell <= stock", "sell <= demand[k]"]
constants.demand = [10, 20, 30, 40]
decisions = { stock = { min = 0 }, level = {}, sell = { min = 0, recourse = true } }
random.k = { column = "k" }`)
	u.write("k.csv", "k\n0\n1\n2\n3\n")
	u.near(u.json(0, "solve p.toml --data k.csv"), "objective", 0.5*3*17.5-20+0.5*30, 1e-9)
	u.write("k.csv", "k\n0\n1\n7\n3\n")
	_, log := u.run(1, "solve p.toml --data k.csv")
	u.contains(log, "p.toml:2", "the index is 7 in row 3")
}

func TestWholeRecourseEndsOnThousandsOfScenarios(t *testing.T) {
	testkit.Engine(t)
	u := newUser(t)
	demands := u.demands(2500)
	u.write("p.toml", `minimize = "3*stock + 40*opened + bought"
constraints = ["stock + bought >= demand", "bought <= 300*opened"]
decisions = { stock = { min = 0 }, bought = { min = 0, recourse = true }, opened = { binary = true, recourse = true } }
random.demand = { column = "demand" }`)
	best := 40.0 // no stock pays for itself
	for _, demand := range demands {
		best += demand / float64(len(demands))
	}
	solved := u.json(0, "solve p.toml --data demands.csv")
	u.near(solved, "objective", best, 1e-6)
	u.same(solved["bound"].(float64) <= best, true)
}

func TestAScenarioThatCanBeServedIsServedAndACVaRHasItsSureCost(t *testing.T) {
	testkit.Engine(t)
	u := newUser(t)
	const problem = `minimize = "stock + 5*sent + short"
constraints = ["sent <= stock", "sent + short >= demand"]
decisions = { stock = { min = 0 }, sent = { min = 0, recourse = true }, short = { min = 0, recourse = true } }
random.demand = { column = "demand" }
`
	u.write("d.csv", "demand\n10\n20\n30\n40\n")
	u.write("given.json", `{"decisions": {"stock": 30}}`)
	u.write("p.toml", problem+"[[chance]]\nrisk = 0.25\nhold = ['short <= 0']")
	u.near(u.json(0, "validate p.toml --solution given.json --data d.csv"), "objective", 30+(5*(10+20+30)+40)/4.0, 1e-9)

	u.write("p.toml", strings.Replace(problem, "5*sent + short", "cvar(3*short, 0.5)", 1))
	u.near(u.json(0, "solve p.toml --data d.csv"), "objective", 40, 1e-9)
}

func TestACentredRuleStaysLinear(t *testing.T) {
	testkit.Engine(t)
	u := newUser(t)
	u.write("p.toml", `minimize = "q"
decisions.q = { sees = "pressure" }
random.pressure = { column = "p" }
[[chance]]
risk = 0.01
hold = ["q >= abs(pressure - 100002)"]`)
	u.write("p.csv", "p\n100001\n100002\n100003\n100004\n100005\n")
	solved := u.json(0, "solve p.toml --data p.csv --method linear")
	u.near(solved, "objective", 2, 1e-6) // the line from 1 to 3
	u.near(solved, "bound", 2, 1e-6)
}

func TestARuleThatCanBeCutOffBeatsOrderingUpToALevel(t *testing.T) {
	u := newUser(t)
	const rest = `
minimize = "sum(order) + 0.2*sum(abs(stock))"
random.d = { size = 4, draw = "gamma(mean=10, sd=3)" }
[[chance]]
risk = 0.2
hold = ["stock >= 0"]`
	u.write("rule.toml", `steps = "stock := 4 + cumsum(order - d)"
decisions.order = { size = 4, min = 0, max = 13, sees = "d[0:i]" }`+rest)
	u.write("level.toml", `steps = """
order := zeros(4)
order[0] = 13
for t := range 3 { order[t+1] = min(max(d[t] + extra[t], 0), 13) }
stock := 4 + cumsum(order - d)
"""
decisions.extra = { size = 3, min = -3, max = 3 }`+rest)
	for seed := range 3 {
		u.run(0, fmt.Sprintf("sample rule.toml -n 1000 --seed %d -o %[1]d.arrow", seed))
		data := fmt.Sprintf("%d.arrow", seed)
		rule, level := u.json(0, "solve rule.toml --data", data), u.json(0, "solve level.toml --data", data)
		if rule["objective"].(float64) > level["objective"].(float64) {
			t.Errorf("seed %d: the rule costs %v, and a narrower one %v", seed, rule["objective"], level["objective"])
		}
	}
}

func TestAnExportRefusesAnMThatItCannotShrink(t *testing.T) {
	testkit.Engine(t)
	u := newUser(t)
	u.write("p.toml", "minimize = '1.3*cap + 60*call + buy'\nconstraints = ['buy <= M*call', 'cap + buy >= demand']\nconstants.M = 1e9\n"+
		"decisions = { cap.min = 0, call = { binary = true, recourse = true }, buy = { min = 0, recourse = true } }\nrandom.demand.column = 'demand'")
	u.write("d.csv", "demand\n70\n95\n82\n")
	_, log := u.run(1, "export p.toml --data d.csv -o p.mps")
	u.contains(log, `the M in "buy <= M*call"`)
	u.run(0, "export p.toml --data d.csv -o p.mps --set M=1000")
}
