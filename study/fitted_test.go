package study_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/fit"
	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/models/formula"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

const (
	onFiftyRows = "only if a law that was fitted to 50 rows is exactly right"
	coverDemand = "minimize = 'x'\n[decisions]\nx = {}\n[[chance]]\nrisk = 0.05\nhold = ['x >= d']\n[random]\n"
)

func fiftyRows(names ...string) *pipeline.Table {
	random := rand.New(rand.NewPCG(1, 1))
	var all []pipeline.Series
	for _, name := range names {
		series := pipeline.Series{Name: name}
		for range 50 {
			series.Numbers = append(series.Numbers, math.Exp(random.NormFloat64()/2))
		}
		all = append(all, series)
	}
	return testkit.Must(pipeline.NewTable(all...))
}

func TestEveryVerdictOnAFittedLawSaysSo(t *testing.T) {
	ctx := t.Context()
	laws := testkit.Must(fit.Laws(ctx, fiftyRows("d"), 1))
	if !strings.Contains(laws.Verdict(), "a tail of 10% or more, and no rarer one") {
		t.Error(laws.Verdict())
	}
	lines := strings.Split(laws.TOML(), "\n")
	model := compiled(coverDemand + lines[slices.Index(lines, "[random]")+1])
	options := study.Options{Scenarios: 2000, Fresh: 5000}
	plain := testkit.Must(study.Run(ctx, model, options))
	certifying := options
	certifying.Confidence = 0.95
	certified := testkit.Must(study.Run(ctx, model, certifying))
	sampled := testkit.Must(pipeline.Draw(ctx, model, pipeline.Plan{Rows: 2000}, pipeline.Options{}))
	defer sampled.Close()
	results := []interface{ Verdict() string }{
		plain, certified,
		testkit.Must(study.Solve(ctx, model, sampled, solver.Settings{})),
		testkit.Must(study.Validate(ctx, model, plain, options)),
		testkit.Must(study.Compare(ctx, model, []*study.Solution{plain, certified}, nil, options)),
	}
	for _, design := range []study.Design{{Kind: study.Gap, Replications: 2}, {Kind: study.Frontier, Risks: []float64{0.05, 0.1}}} {
		results = append(results, testkit.Must(testkit.Must(study.New(model, design, options)).Run(ctx, "")))
	}
	for i, result := range results {
		if verdict := result.Verdict(); strings.Count(verdict, onFiftyRows) != 1 || !strings.Contains(verdict, "--calibrate") {
			t.Error(i, verdict)
		}
	}
}

func TestAFitCountsOnlyWhereItIsDrawnFrom(t *testing.T) {
	const law = "{ draw = 'normal(1, 1)', fitted = 50 }\n"
	ctx, observed := t.Context(), fiftyRows("d", "a")
	says := func(model solver.Model, data solver.Source) bool {
		options := study.Options{Data: data}
		if data == nil {
			options = study.Options{Scenarios: 1000, Fresh: 1000}
		}
		return strings.Contains(testkit.Must(study.Run(ctx, model, options)).Verdict(), onFiftyRows)
	}
	for random, want := range map[string]bool{
		"d = '2*_a'\n_a = " + law:        true,
		"d = 'normal(0, 1)'\nb = " + law: false,
		"d = 'normal(0, 1)'\nb = 'normal(0, 1)'\n[[correlation]]\nbetween = ['d', 'b']\nvalue = 0.5\nfitted = 50": true,
	} {
		if says(compiled(coverDemand+random), nil) != want {
			t.Error(random)
		}
	}
	model := compiled(coverDemand + "d = " + law)
	if says(model, testkit.Must(observed.Dataset(model.Spec().Columns))) {
		t.Error("an observed column")
	}
	for random, want := range map[string]bool{"a = 'normal(0, 1)'\nb = " + law: true, "b = 'normal(0, 1)'\na = " + law: false} {
		text := strings.Replace(coverDemand, "x >= d", "x >= a + b", 1) + random
		model := testkit.Must(formula.Parse("problem", text, formula.Options{Header: []string{"a"}, Draw: []string{"b"}}))
		if says(model, testkit.Must(observed.DatasetBeside(ctx, model, []string{"b"}, pipeline.Plan{}))) != want {
			t.Error("beside the data:", random)
		}
	}
	_, err := formula.Parse("problem", coverDemand+"d = { draw = 'normal(0, 1)', fitted = 'many' }", formula.Options{})
	testkit.Refused(t, err, "a whole number")
}
