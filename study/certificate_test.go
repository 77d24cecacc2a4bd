package study_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/models/formula"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

// A smallProblem is written out as a file for Chancery, and checked here by plain arithmetic.
type smallProblem struct {
	cost, low, high []float64
	total, radius   float64 // of the constraints sum(x) == total and dot(x, x) <= radius; 0 for none
	demands, risks  []float64
	rows            [][]float64
}

func newSmallProblem(random *rand.Rand) smallProblem {
	var p smallProblem
	n := 1 + random.IntN(4)
	for range n {
		low := float64(random.IntN(3) - 1)
		p.cost, p.low, p.high = append(p.cost, 2*random.Float64()-0.5), append(p.low, low), append(p.high, low+float64(1+random.IntN(4)))
	}
	p.total, p.radius = float64(random.IntN(2)*(1+random.IntN(2*n))), float64(random.IntN(2)*(1+random.IntN(5*n)))
	for range 1 + random.IntN(2) {
		p.demands, p.risks = append(p.demands, random.Float64()*float64(n)), append(p.risks, []float64{0.05, 0.1, 0.3}[random.IntN(3)])
	}
	for range 50 + random.IntN(500) {
		row := make([]float64, n)
		for j := range row {
			row[j] = 1 + 0.3*random.NormFloat64()
		}
		p.rows = append(p.rows, row)
	}
	return p
}

func (p smallProblem) text() string {
	list := func(values []float64) string { return strings.ReplaceAll(fmt.Sprint(values), " ", ", ") }
	constraints := ""
	if p.total > 0 {
		constraints += fmt.Sprintf("'sum(x) == %v', ", p.total)
	}
	if p.radius > 0 {
		constraints += fmt.Sprintf("'dot(x, x) <= %v'", p.radius)
	}
	text := fmt.Sprintf("minimize = 'dot(%s, x)'\nconstraints = [%s]\ndecisions.x = { size = %d, min = %s, max = %s }\nrandom.w = { size = %[3]d, draw = 'normal(1, 0.3)' }\n",
		list(p.cost), constraints, len(p.cost), list(p.low), list(p.high))
	for c, demand := range p.demands {
		text += fmt.Sprintf("[[chance]]\nrisk = %v\nhold = ['dot(w[%d:], x[%[2]d:]) >= %v']\n", p.risks[c], min(c, len(p.cost)-1), demand)
	}
	return text
}

// failures does not count a row that misses by rounding alone, as its sum is not Chancery's to the bit.
func (p smallProblem) failures(c int, x []float64, rows [][]float64) (n int) {
	for _, row := range rows {
		supply := 0.0
		for j := min(c, len(x)-1); j < len(x); j++ {
			supply += row[j] * x[j]
		}
		if !(supply >= p.demands[c]-1e-12) {
			n++
		}
	}
	return n
}

// fault says what forbids calling x solved, or certified at a confidence above 0.
func (p smallProblem) fault(x []float64, training, held [][]float64, confidence float64) string {
	sum, squares := 0.0, 0.0
	for j, v := range x {
		if sum, squares = sum+v, squares+v*v; !(v >= p.low[j] && v <= p.high[j]) {
			return "a bound"
		}
	}
	if p.total > 0 && math.Abs(sum-p.total) > 1e-7*p.total || p.radius > 0 && squares > p.radius*(1+1e-7) {
		return "a constraint"
	}
	for c, risk := range p.risks {
		if float64(p.failures(c, x, training)) > risk*float64(len(training))+1e-9 {
			return "the training risk"
		} else if confidence > 0 && (distuv.Binomial{N: float64(len(held)), P: risk}).CDF(float64(p.failures(c, x, held))) > 1-confidence+1e-9 {
			return "the binomial test"
		}
	}
	return ""
}

func TestSolvedAndCertifiedAreTrueUnderAnyFlags(t *testing.T) {
	outcomes := map[string]int{}
	for seed := range uint64(400) {
		random := rand.New(rand.NewPCG(seed, 7))
		p, method := newSmallProblem(random), []solver.Method{solver.Auto, solver.Auto, solver.SGD, solver.Batch}[random.IntN(4)]
		if method != solver.Auto {
			p.radius = 0 // which the penalty methods refuse
		}
		model, n := testkit.Must(formula.Parse("small", p.text(), formula.Options{})), len(p.cost)
		options := study.Options{Seed: seed, Confidence: []float64{0, 0.8, 0.95}[random.IntN(3)], Solver: solver.Settings{
			Method: method, MaxEpochs: []float64{0, 0, 0.5, 1, 4, 30}[random.IntN(6)],
		}}
		sampled := random.IntN(3) == 0
		if sampled {
			options.Scenarios, options.Fresh = len(p.rows), 2000
		} else {
			options.Data = solver.Table{Columns: model.Spec().Columns, Blocks: []solver.Block{{Len: len(p.rows), Columns: [][]float64{slices.Concat(p.rows...)}}}}
			options.Split.Ordered = random.IntN(2) == 0
		}
		s, err := study.Run(t.Context(), model, options)
		if err != nil {
			t.Fatal(seed, err)
		}
		certified := s.Guarantee != nil && s.Guarantee.Certified
		outcomes[fmt.Sprintf("%s %t", s.Status, certified)]++
		if certified != (s.Status == solver.Solved && options.Confidence > 0) || certified != strings.HasPrefix(s.Verdict(), "Certified") {
			t.Fatal(seed, s)
		} else if s.Status != solver.Solved {
			continue
		}
		var training, held [][]float64
		if sampled {
			draw := func(rows int, stream pipeline.Stream) [][]float64 {
				d := testkit.Must(pipeline.Draw(t.Context(), model, pipeline.Plan{Rows: rows, Seed: seed, Stream: stream}, pipeline.Options{}))
				return slices.Collect(slices.Chunk(testkit.Must(d.Column("w")), n))
			}
			training, held = draw(options.Scenarios, pipeline.Training), draw(options.Fresh, pipeline.Certification)
		}
		for i := 0; !sampled && i < len(p.rows); i++ {
			if slices.ContainsFunc(s.HeldOut.Rows, func(run [2]int) bool { return run[0] <= i+1 && i+1 <= run[1] }) {
				held = append(held, p.rows[i])
			} else {
				training = append(training, p.rows[i])
			}
		}
		if fault := p.fault(s.X(), training, held, options.Confidence); fault != "" {
			t.Fatalf("seed %d breaks %s:\n%s\n%v", seed, fault, p.text(), s)
		}
	}
	for _, outcome := range []string{"solved true", "solved false", "stopped false", "infeasible false"} {
		if outcomes[outcome] < 15 {
			t.Fatal("some outcome is too rare to be tested:", outcomes)
		}
	}
}

// bench/certificates has the whole grid.
func TestCertificatesOnDependentRowsHoldTheirConfidence(t *testing.T) {
	const phi, runs = 0.8, 100
	certified, wrong := 0, 0
	for seed := range uint64(runs) {
		w := normals(3000, seed)
		for i := 1; i < len(w); i++ {
			w[i] = phi*w[i-1] + math.Sqrt(1-phi*phi)*w[i]
		}
		s := testkit.Must(study.Run(t.Context(), cover("x"), study.Options{Data: observed(w), Confidence: 0.95}))
		if g := s.Guarantee; g.Block < 6 || g.Block > 40 || !slices.Equal(s.HeldOut.Rows, [][2]int{{1801, 3000}}) {
			t.Fatal(s)
		} else if g.Certified {
			if certified++; distuv.UnitNormal.Survival(s.X()[0])+distuv.UnitNormal.CDF(-3) > 0.1 {
				wrong++
			}
		}
	}
	if certified < 90 || wrong > 5 {
		t.Fatal(certified, wrong)
	}
}

func TestTheLibraryBindsColumnsByName(t *testing.T) {
	const problem = "minimize = 'sum(x)'\ndecisions.x = { size = 2 }\nrandom.d = { columns = 'd*' }\n[[chance]]\nrisk = 0.1\nhold = ['x >= d']"
	open := func(csv string) (solver.Model, solver.Source) {
		path, reading := testkit.File(t, "a.csv", csv), pipeline.Options{Cache: pipeline.Cache{Dir: t.TempDir()}}
		model := testkit.Must(formula.Parse("p", problem, formula.Options{Data: path}))
		data := testkit.Must(pipeline.Open(t.Context(), path, model.Spec().Columns, reading))
		t.Cleanup(func() { data.Close() })
		return model, data
	}
	model, data := open("d_low,d_high\n2,20\n1,30\n")
	solution := testkit.Must(study.Solve(t.Context(), model, data, solver.Settings{}))
	model, data = open("d_high,d_low\n25,1.5\n31,1\n")
	if v := testkit.Must(study.Validate(t.Context(), model, solution, study.Options{Data: data})); v.Chance[0].Failures != 1 {
		t.Fatal(v)
	}
	model, data = open("d_high,d_other\n25,1.5\n")
	_, err := study.Validate(t.Context(), model, solution, study.Options{Data: data})
	testkit.Refused(t, err, "d_low", "d_other")
}
