package main

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

// The suite of pairs tries every two features together on one problem, whose answers are known in closed form:
// cover a need a of normal(10, 1) and a need b of normal(20, 2k) at the least cost.
//
// A new feature is a name in this list, and its share of the methods of a pair below.
var (
	features = []string{
		"weights", "importance", "drawn", "overlap", "resampled", "measures", "whole", "each", "folds", "confidence", "shards", "resuming", "limit",
		"calibrate", "exhaustive", "groups", "previous", "by", "recourse", "rule", "periods", "model",
	}
	kinds = []string{"size", "frontier", "minibatch", "gap", "sweep", "stress", "backtest", "review"}
)

// refusals has the only pairs that may be refused, with words of the reason. Every other pair must give the right answer.
var refusals = map[string]string{
	"weights importance":    "weights of its own",
	"importance periods":    "no dates",
	"weights overlap":       "windows of weighted rows",
	"importance overlap":    "windows of weighted rows",
	"weights confidence":    "cannot honour weights",
	"weights gap":           "cannot honour weights",
	"importance drawn":      "nothing can be drawn",
	"importance size":       "plain scenarios",
	"importance minibatch":  "plain scenarios",
	"importance sweep":      "plain scenarios",
	"resampled folds":       "bootstrap",
	"resampled confidence":  "bootstrap",
	"resampled size":        "bootstrap",
	"resampled frontier":    "bootstrap",
	"resampled minibatch":   "bootstrap",
	"resampled gap":         "bootstrap",
	"resampled sweep":       "bootstrap",
	"measures minibatch":    "sgd",
	"measures gap":          "constraint on a measure",
	"whole minibatch":       "sgd",
	"folds confidence":      "folds train on all",
	"folds size":            "unknown flag",
	"folds frontier":        "unknown flag",
	"folds minibatch":       "unknown flag",
	"folds gap":             "unknown flag",
	"folds sweep":           "unknown flag",
	"folds stress":          "unknown flag",
	"confidence size":       "unknown flag",
	"confidence frontier":   "unknown flag",
	"confidence minibatch":  "unknown flag",
	"confidence sweep":      "unknown flag",
	"confidence stress":     "unknown flag",
	"limit minibatch":       "time limit",
	"importance calibrate":  "calibration needs rows as they came",
	"resampled calibrate":   "bootstrap",
	"calibrate frontier":    "unknown flag",
	"calibrate minibatch":   "unknown flag",
	"calibrate gap":         "unknown flag",
	"calibrate sweep":       "unknown flag",
	"calibrate stress":      "unknown flag",
	"folds exhaustive":      "choose one",
	"confidence exhaustive": "needs rows to test on",
	"exhaustive size":       "needs rows to hold out",
	"exhaustive frontier":   "needs rows to hold out",
	"exhaustive minibatch":  "needs rows to hold out",
	"exhaustive gap":        "needs rows to hold out",
	"exhaustive sweep":      "needs rows to hold out",
	"exhaustive stress":     "unknown flag",
	"weights backtest":      "cannot honour weights",
	"importance backtest":   "cannot honour weights",
	"resampled backtest":    "bootstrap",
	"folds backtest":        "unknown flag",
	"confidence backtest":   "unknown flag",
	"exhaustive backtest":   "needs rows to hold out",
	"importance groups":     "a risk within groups",
	"groups gap":            "a risk within groups",
	"by size":               "unknown flag",
	"by frontier":           "unknown flag",
	"by minibatch":          "unknown flag",
	"by gap":                "unknown flag",
	"by sweep":              "unknown flag",
	"by stress":             "unknown flag",
	"by backtest":           "unknown flag",
	"folds review":          "unknown flag",
	"exhaustive review":     "unknown flag",
	"shards review":         "unknown flag",
	"resuming review":       "unknown flag",
	"importance recourse":   "with recourse that is flat",
	"measures recourse":     "with recourse, a measure can only stand in the objective",
	"each recourse":         "only one chance constraint",
	"groups recourse":       "does not go with recourse",
	"recourse minibatch":    "recourse is beyond",
	"limit stress":          "unknown flag",
}

func TestEveryPairOfFeatures(t *testing.T) {
	testkit.Engine(t)
	for i, first := range features {
		for _, second := range slices.Concat(features[i+1:], kinds) {
			t.Run(first+"+"+second, func(t *testing.T) {
				t.Parallel()
				pair{newUser(t), first, second}.try()
			})
		}
	}
}

type pair struct {
	user
	first, second string
}

const pairRows = 3000

func (p pair) has(names ...string) bool {
	return slices.Contains(names, p.first) || slices.Contains(names, p.second)
}

// when returns the text if the pair has the feature.
func (p pair) when(feature, text string) string {
	if p.has(feature) {
		return text
	}
	return ""
}

func (p pair) isStudy() bool { return p.has(kinds...) && !p.has("review") }

func (p pair) onData() bool {
	return p.has("periods", "weights", "drawn", "overlap", "resampled", "folds", "exhaustive", "backtest", "review")
}

func (p pair) risk() float64 {
	if p.has("importance") {
		return 1e-4
	}
	return 0.1
}

// meanOfA is that of the rows. With weights they are drawn too high, so that ignoring the weights gives a wrong answer.
func (p pair) meanOfA() float64 {
	if p.has("weights") {
		return 11
	}
	return 10
}

// coinOf names a coin that has nothing to do with the needs, so that both its groups have the true level of all rows.
func coinOf(windows bool) string {
	if windows {
		return "g[0]"
	}
	return "g"
}

// textCoin says that the groups go by words in the file. Prepared or sampled rows have only numbers.
func (p pair) textCoin() bool {
	return p.has("groups") && p.onData() && !p.has("periods", "overlap", "resampled")
}

// model has x and the needs as an LP file would.
func (p pair) model() string {
	return "minimize\n cost: xa + xb\nsubject to\n need_a: xa >= 0\n need_b: xb >= 0\nbounds\n xa <= 100\n xb <= 100\n" + p.when("whole", "general\n xa xb\n") + "end\n"
}

// problem reads the first element of each need if the rows are windows. Its z rises by 1 in each period, at no cost.
func (p pair) problem(windows bool) string {
	a, b, size := "a", "b", ""
	if windows {
		a, b, size = "a[0]", "b[0]", "size = 2, "
	}
	coin := ""
	if p.has("groups", "by") && !p.textCoin() {
		coin = fmt.Sprintf("random.g = { %sdraw = 'bernoulli(0.5)' }", size)
	}
	supply := "x"
	if p.has("recourse") {
		supply = "used"
	}
	objective := "minimize = 'sum(x)" + p.when("measures", " + y + cvar("+a+", 0.9)") + p.when("previous", " + z - previous(z) - 1") + p.when("rule", " + abs(r - 2*"+a+")") + "'"
	decision := "decisions.x = { size = 2, min = 0, max = 100" + p.when("whole", ", integer = true") + " }"
	conditions := fmt.Sprintf("hold = ['%s[0] >= %s', '%[1]s[1] >= %[3]s']", supply, a, b)
	if p.has("model") {
		decision = "model.file = 'm.lp'"
		if !p.has("measures", "previous", "rule") {
			objective = ""
		}
		if !p.has("recourse") {
			decision += fmt.Sprintf("\nmodel.limits = { 'need_*' = '[%s, %s]' }", a, b)
			conditions = "rows = ['need_*']"
		}
	}
	return strings.Join([]string{
		objective,
		"constraints = [" + p.when("recourse", "'used <= x', ") + p.when("measures", "'mean(max("+b+" - y, 0)) <= 0.1', ") + p.when("previous", "'z >= previous(z) + 1'") + "]",
		p.when("measures", "decisions.y = { min = 0, max = 100 }"),
		p.when("previous", "decisions.z = { min = 0, max = 100, start = 1 }"),
		coin,
		p.when("recourse", "decisions.used = { size = 2, min = 0, recourse = true }"),
		p.when("rule", "decisions.r = { sees = '"+a+"' }"),
		p.when("weights", "weights = 'w'"),
		"constants.k = 1",
		decision,
		fmt.Sprintf("random.a = { %sdraw = 'normal(%v, 1)' }", size, p.meanOfA()),
		fmt.Sprintf("random.b = { %sdraw = 'normal(20, 2*k)' }", size),
		fmt.Sprintf("[[chance]]\nname = 'covered'\nrisk = %v\n%s", p.risk(), conditions),
		p.when("each", "each = true"),
		p.when("groups", "by = '"+coinOf(windows)+"'"),
	}, "\n")
}

// scenarios makes any data, and returns the flags that choose the scenarios.
func (p pair) scenarios() (flags string, ok bool) {
	if !p.onData() {
		return p.when("importance", " --sampling importance"), true
	}
	file := "rows.csv"
	if p.has("importance") {
		file = "rows.arrow"
		p.write("plain.toml", p.problem(false))
		if p.refused(fmt.Sprintf("sample plain.toml --sampling importance -n %d -o %s", pairRows, file)) {
			return "", false
		}
	} else {
		random := rand.New(rand.NewPCG(5, 8))
		coin := rand.New(rand.NewPCG(3, 1))
		sides := []string{"0", "1"}
		if p.textCoin() {
			sides = []string{"heads", "tails"}
		}
		rows := []string{"a,b,w,g"}
		for range pairRows {
			a := p.meanOfA() + random.NormFloat64()
			rows = append(rows, fmt.Sprint(a, ",", 20+2*random.NormFloat64(), ",", math.Exp(10.5-a), ",", sides[coin.IntN(2)]))
		}
		if p.has("periods") {
			rows = twiceADay(rows)
		}
		p.write(file, strings.Join(rows, "\n"))
	}
	if steps := p.when("periods", " --per day") + p.when("overlap", " --window 2 --step 1") + p.when("resampled", " --bootstrap 4000"); steps != "" {
		if p.refused("prepare " + file + steps + " -o prepared.arrow") {
			return "", false
		}
		file = "prepared.arrow"
	}
	return " --data " + file + p.when("drawn", " --draw b"), true
}

// twiceADay gives each row at midnight and at noon of a day of its own.
func twiceADay(rows []string) []string {
	dated := []string{"time," + rows[0]}
	for i := range 2 * (len(rows) - 1) {
		dated = append(dated, time.Date(2000, 1, 1, 12*i, 0, 0, 0, time.UTC).Format(time.DateTime)+","+rows[1+i/2])
	}
	return dated
}

func (p pair) command(scenarios string) string {
	sizes := ""
	if !p.onData() {
		sizes = " --fresh 20000"
		if !p.has("size", "stress") {
			sizes += fmt.Sprint(" -n ", pairRows)
		}
	}
	command := "run"
	if p.isStudy() {
		command = "study " + p.second
	}
	confidence := 0.9
	if p.has("review") {
		confidence = 0.99 // as it only calibrates, which at 0.9 misses on one sample in ten
		command = "review --solution given.json" + p.when("shards", " --shards 3") + p.when("resuming", " --shard 1/3")
	}
	return command + " p.toml" + scenarios + sizes + p.by() +
		p.when("folds", " --folds 3") +
		p.when("confidence", fmt.Sprint(" --confidence ", confidence)) +
		p.when("calibrate", " --calibrate") +
		p.when("exhaustive", " --holdout 0") +
		p.when("limit", " --time-limit 100s --gap 0.05") + // which the gap ends long before, so that a busy machine changes nothing
		p.when("size", " --sizes 1000,2000 --replications 2") +
		p.when("frontier", fmt.Sprintf(" --risks %v,%v", p.risk(), 2*p.risk())) +
		p.when("minibatch", " --minibatches 100 --epochs 10") +
		p.when("backtest", " --train 1500 --every 750") +
		p.when("sweep", " --over k=1,2") +
		p.when("stress", " --over k=1,2 --solution given.json")
}

func (p pair) by() string { return p.when("by", " --by "+coinOf(p.has("overlap"))) }

// refused runs a command, which must succeed unless the pair is one to refuse.
func (p pair) refused(line string) bool {
	out, err := p.user.command(self, strings.Fields(line+" --json")...).Output()
	if err == nil {
		return false
	}
	var result struct {
		Error struct {
			Message     string
			Unsupported bool
		}
	}
	reason, listed := refusals[p.first+" "+p.second]
	_ = json.Unmarshal(out, &result)
	typed := result.Error.Unsupported || strings.Contains(err.Error(), fmt.Sprint("status ", exitUsage))
	if !listed || !typed || !strings.Contains(result.Error.Message, reason) {
		p.Fatalf("%s: %v\n%.600s", line, err, out)
	}
	return true
}

func (p pair) try() {
	p.write("m.lp", p.model())
	p.write("p.toml", p.problem(p.has("overlap")))
	held := "[12, 23]"
	if p.has("importance") {
		held = "[14, 28]"
	}
	p.write("given.json", `{"decisions": {"x": `+held+p.when("measures", `, "y": 22.5`)+p.when("previous", `, "z": 2`)+`}`+
		p.when("rule", `, "rules": {"r": {"constant": [0], "slopes": [[2]]}}`)+`}`)
	scenarios, ok := p.scenarios()
	line := p.command(scenarios)
	if !ok || p.refused(line+" -o out") {
		return
	}
	if _, listed := refusals[p.first+" "+p.second]; listed {
		p.Fatal("the pair is listed as refused, and is not")
	}
	if p.isStudy() {
		p.checkStudy(testkit.Must(study.Open(filepath.Join(p.dir, "out"))))
	} else {
		solution := testkit.Must(study.ReadSolution(filepath.Join(p.dir, "out", "solution.json")))
		line = "validate p.toml --solution out/solution.json" + scenarios + p.by()
		if !p.onData() {
			line += " -n 20000"
		}
		p.checkRun(solution, line)
		p.checkTrace("out/solution.json", scenarios, solution.Decisions.Get("x"))
	}
	p.checkParts(line)
}

func (p pair) checkRun(s *study.Solution, validate string) {
	p.checkDecisions(s, 1)
	certified := s.Guarantee != nil && s.Guarantee.Certified
	calibrated := s.Calibration != nil && s.Calibration.Calibrated
	onAllRows := p.has("resampled", "exhaustive", "review") || calibrated && p.onData()
	if calibrated != (p.has("calibrate") || p.has("review") && p.has("confidence")) || certified != (p.has("confidence") && !calibrated) || onAllRows != (s.Validation == nil) {
		p.Fatal(s)
	}
	for c, truth := range p.trueLevels(s.Decisions.Get("x"), 1) {
		if p.has("confidence") && truth > s.Chance[c].Risk {
			p.Errorf("the certificate is false, at %v:\n%v", truth, s)
		}
	}
	if s.Validation != nil {
		p.checkValidation(s, 1)
	}
	out, _ := p.run(0, validate+" --json")
	s.Validation = new(study.Validation)
	if err := json.Unmarshal([]byte(out), s.Validation); err != nil {
		p.Fatal(err)
	}
	p.checkValidation(s, 1)
}

func (p pair) checkStudy(t *study.Table) {
	if p.has("gap") {
		optimum := p.optimum(p.risk(), 1)
		if t.Lower == nil || t.Upper == nil || *t.Lower > optimum || *t.Upper < optimum || *t.Upper-*t.Lower > 2 {
			p.Fatal(optimum, t)
		}
		return
	}
	for _, row := range t.Rows {
		k := 1.0
		if redrawn := p.has("drawn") || !p.onData(); p.has("sweep", "stress") && redrawn {
			k = row.Value
		}
		s := t.Solutions[row.Solve]
		p.checkValidation(s, k)
		if row.Method == solver.Auto && s.Termination != solver.Limit {
			p.checkDecisions(s, k)
		}
	}
}

// checkParts wants the same result from shards, and from work that is taken up again, as from one go.
func (p pair) checkParts(line string) {
	if !p.has("shards", "resuming") {
		return
	}
	whole := p.json(0, line+" -o whole")
	p.run(0, line+" -o parts --shard 1/3")
	merged := p.json(0, line+" -o parts --shards 3")
	if p.has("resuming") {
		p.same(p.json(0, line+" -o parts --shards 3"), merged)
		pieces := testkit.Must(filepath.Glob(filepath.Join(p.dir, "parts", "tasks", "*.json")))
		pieces = append(pieces, testkit.Must(filepath.Glob(filepath.Join(p.dir, "parts", "*.json")))...)
		_ = os.Remove(pieces[0])
		merged = p.json(0, line+" -o parts --shards 3")
	}
	p.same(merged, whole)
}

func (p pair) trueLevels(x []float64, k float64) []float64 {
	a, b := distuv.UnitNormal.Survival(x[0]-10), distuv.UnitNormal.Survival((x[1]-20)/(2*k))
	levels := []float64{a + b - a*b}
	if p.has("each") {
		levels = []float64{a, b}
	}
	if !p.has("groups") {
		return levels
	}
	var twice []float64
	for _, level := range levels {
		twice = append(twice, level, level)
	}
	return twice
}

// optimum tries each x[0] on a grid, with the least x[1] that goes with it.
func (p pair) optimum(risk, k float64) float64 {
	best := math.Inf(1)
	for first := 10.0; first < 20; first += 1.0 / 128 {
		a := distuv.UnitNormal.Survival(first - 10)
		if a >= risk {
			continue
		}
		left := (risk - a) / (1 - a)
		if p.has("each") {
			left = risk
		}
		second := 20 - 2*k*distuv.UnitNormal.Quantile(left)
		if p.has("whole") {
			best = min(best, math.Ceil(first)+math.Ceil(second))
		} else {
			best = min(best, first+second)
		}
	}
	return best
}

func (p pair) checkDecisions(s *study.Solution, k float64) {
	const normalLoss = 1.2556 // the z at which a standard normal law's mean excess is 0.05
	x := s.Decisions.Get("x")
	room := 0.45 * k
	if p.has("whole") {
		room = 1
		p.same([]float64{math.Round(x[0]), math.Round(x[1])}, x)
	} else if p.has("confidence") {
		room *= 2
	}
	if p.has("groups") { // whose worse half of the rows decides
		room *= 1.5
	}
	p.same(s.Status, solver.Solved)
	if p.has("rule") {
		testkit.Near(p, "the slope", s.Rules["r"].Slopes[0][0], 2, 0.01)
	}
	if p.has("previous") {
		want := 2.0
		if p.has("review") || s.Period != nil && s.Period.First > pairRows/2+1 {
			want++
		}
		testkit.Near(p, "z", s.Decisions.Get("z")[0], want, 1e-3)
	}
	testkit.Near(p, "the cost", x[0]+x[1], p.optimum(s.Chance[0].Risk, k), room)
	if p.has("measures") && k == 1 {
		testkit.Near(p, "y", s.Decisions.Get("y")[0], 20+2*normalLoss, 0.4)
	}
}

// checkValidation doubles each interval, so that none of the many misses by chance, and wants none to be idly wide.
func (p pair) checkValidation(s *study.Solution, k float64) {
	const cvarOfA = 11.755
	x, v := s.Decisions.Get("x"), s.Validation
	for c, truth := range p.trueLevels(x, k) {
		level := v.Chance[c]
		missed := truth < 2*level.Lower-level.Rate || truth > 2*level.Upper-level.Rate
		widest := 1.2 * max(truth, level.Risk)
		if p.has("weights") { // whose heaviest row is worth some thirty
			widest *= 1.5
		}
		if p.has("groups") {
			widest *= 1.5
		}
		if p.has("by") {
			p.checkGroups(level, truth)
		}
		if missed || level.Upper-level.Lower > widest {
			p.Errorf("the true level is %v:\n%v", truth, v)
		}
	}
	objective := x[0] + x[1]
	if p.has("measures") {
		objective += s.Decisions.Get("y")[0] + cvarOfA
	}
	room := 4*v.StandardError + 1e-9
	if r, ok := s.Rules["r"]; ok { // which sgd leaves a little off
		room += math.Abs(r.Constant[0]) + 12*math.Abs(r.Slopes[0][0]-2)
	}
	if s.Folds != nil { // whose decisions differ a little
		room += 0.7
	}
	testkit.Near(p, "the objective", v.Objective, objective, room)
}

// checkGroups wants the groups to add up to all rows, and the truth within each one's doubled interval.
func (p pair) checkGroups(level study.Level, truth float64) {
	scenarios := 0
	for _, g := range level.Groups {
		scenarios += g.Scenarios
		if truth < 2*g.Lower-g.Rate || truth > 2*g.Upper-g.Rate {
			p.Errorf("the true level is %v: %+v", truth, g)
		}
	}
	countedApart := level.Weighting != nil && !p.onData() // on plain scenarios
	if len(level.Groups) == 0 || scenarios != level.Scenarios && !countedApart {
		p.Errorf("the groups have %d of %d scenarios", scenarios, level.Scenarios)
	}
}

func TestAGapStudyOnWindowsIsTheSameWhenResumed(t *testing.T) {
	p := pair{newUser(t), "overlap", "gap"}
	p.write("p.toml", strings.Replace(p.problem(true), "sum(x)", "sum(x) + 3*max(b[1] - x[1], 0)", 1))
	scenarios, _ := p.scenarios()
	line := p.command(scenarios) + " -o gap"
	whole := p.json(0, line)
	p.same(p.json(0, line), whole)
	// The second release stored no block.
	p.write("gap/tasks/000000.json", strings.ReplaceAll(p.read("gap/tasks/000000.json"), "\"block\": 2,", ""))
	p.same(p.json(0, line), whole)
}
