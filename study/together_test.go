package study_test

import (
	"errors"
	"math"
	"slices"
	"strings"
	"sync"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

const coverNormal = "decisions.x = {}\nrandom.w = 'normal(100, 10)'\n"

// With so small a risk a fold covers its training rows, so the one row that is the largest of all must fail in its own fold.
func TestAFoldHasNotSeenItsRows(t *testing.T) {
	values := normals(60, 4)
	values[17] = 9
	s := testkit.Must(study.Run(t.Context(), cover("x"), study.Options{Data: observed(values), Split: study.Split{Folds: 5}, Solver: solver.Settings{Risk: 0.001}}))
	if level := s.Validation.Chance[0]; level.Failures != 1 || level.Worst[0].Row != 18 || s.X()[0] < 9 {
		t.Fatal(s)
	}
}

func TestPooledFoldsAverageTheirObjectives(t *testing.T) {
	s := testkit.Must(study.Run(t.Context(), cover("x + w"), study.Options{Data: observed(normals(400, 4)), Split: study.Split{Folds: 4}}))
	mean, squares := 0.0, 0.0
	for _, fold := range s.Folds {
		mean += fold.Objective / 4
		squares += fold.StandardError * fold.StandardError
	}
	testkit.Near(t, "the objective", s.Validation.Objective, mean, 1e-12)
	testkit.Near(t, "its error", s.Validation.StandardError, math.Sqrt(squares)/4, 1e-12)
}

func TestPooledFoldsKeepTheirImportanceWeights(t *testing.T) {
	model := compiled("minimize = 'x'\n" + coverNormal + "[[chance]]\nrisk = 1e-5\nhold = ['x >= w']")
	sampler := testkit.Must(study.Sampler(t.Context(), model, study.Options{Sampling: pipeline.Importance}))
	data := testkit.Must(pipeline.Draw(t.Context(), sampler, pipeline.Plan{Rows: 20_000, Sampling: pipeline.Importance}, pipeline.Options{}))
	s := testkit.Must(study.Run(t.Context(), model, study.Options{Data: data, Split: study.Split{Folds: 5}}))
	level := s.Validation.Chance[0]
	testkit.Near(t, "the lower end", level.Lower, 9.6e-6, 2e-7)
	testkit.Near(t, "the upper end", level.Upper, 1.04e-5, 2e-7)
	testkit.Near(t, "the effective failures", level.Effective/s.Folds[0].Chance[0].Effective, 5, 0.5)
	_, err := study.Run(t.Context(), model, study.Options{Data: data, Confidence: 0.9})
	if !errors.Is(err, errors.ErrUnsupported) {
		t.Fatal(err)
	}
}

func TestARareLimitIsSampledHoweverItIsWritten(t *testing.T) {
	for _, limit := range []string{"prob(w > x) <= 1e-6", "prob(x >= w) >= 0.999999", "quantile(w, 0.999999) <= x", "quantile(x - w, 1e-6) >= 0"} {
		model := compiled("minimize = 'x'\nconstraints = ['" + limit + "']\n" + coverNormal)
		s := testkit.Must(study.Run(t.Context(), model, study.Options{Seed: 3, Scenarios: 20_000, Fresh: 50_000}))
		testkit.Near(t, limit, s.X()[0], 147.534, 0.15)
		if measure := s.Validation.Measures[0]; strings.HasPrefix(limit, "prob") {
			testkit.Near(t, limit, min(measure.Value, 1-measure.Value)/distuv.UnitNormal.Survival(s.X()[0]/10-10), 1, 0.05)
		}
	}
}

func TestARareCertificateBoundsFromAbove(t *testing.T) {
	model := compiled("minimize = 'x'\n" + coverNormal + "[[chance]]\nrisk = 1e-5\nhold = ['x >= w']")
	s := testkit.Must(study.Run(t.Context(), model, study.Options{Scenarios: 10_000, Fresh: 20_000, Confidence: 0.99}))
	own, truth := s.Guarantee.Chance[0], distuv.UnitNormal.Survival(s.X()[0]/10-10)
	if !s.Guarantee.Certified || !s.Guarantee.Approximate || own.Bound < 1.02*own.Rate || truth > own.Bound || own.Bound > 1e-5 {
		t.Fatal(truth, s)
	}
}

func TestAVerdictNamesWhatIsBroken(t *testing.T) {
	model := compiled("minimize = 'x + y'\nconstraints = ['cvar(loss - y, 0.99) <= 0']\ndecisions.y = {}\nrandom.loss = 'lognormal(0, 1)'\n" +
		coverNormal + "[[chance]]\nname = 'covered'\nrisk = 0.1\nhold = ['x >= w']")
	s := testkit.Must(study.Run(t.Context(), model, study.Options{Scenarios: 300, Fresh: 200_000, Seed: 1, Confidence: 0.95}))
	const trueCVaR = 15.228
	missed := trueCVaR - s.Decisions.Get("y")[0]
	testkit.Near(t, "the miss", s.Validation.Constraints[0].Value, missed, 0.5)
	testkit.Refused(t, errors.New(s.Verdict()), "Certified", "does not cover constraints on measures")
	if named := strings.Contains(s.Verdict(), `break the constraint "cvar(loss - y, 0.99) <= 0"`); named != (missed > 0) {
		t.Fatal(missed, s)
	}

	model = compiled("minimize = 'x'\nconstraints = ['x <= 111', '2*mean(w) - x <= 91', 'mean(w) == x', 'mean(w) - 3*x <= 0']\n" +
		coverNormal + "[[chance]]\nname = 'side'\neach = true\nrisk = 0.1\nhold = ['x >= w', 'w >= 90', 'w >= 0']")
	for x, want := range map[float64][]string{
		100: {`the constraint "2*mean(w) - x <= 91"`},
		112: {`the constraint "x <= 111"`, `the constraint "mean(w) == x"`},
	} {
		v := testkit.Must(study.Validate(t.Context(), model, given(x), study.Options{Fresh: 100_000}))
		if !slices.Equal(v.Broken, want) {
			t.Error(x, v.Broken)
		}
		testkit.Refused(t, errors.New(v.Verdict()), append(want, v.Chance[0].Name, v.Chance[1].Name)...)
		if strings.Contains(v.Verdict(), v.Chance[2].Name) {
			t.Error(v.Verdict())
		}
	}
}

func TestAGapStudyRelaxesItsSamples(t *testing.T) {
	model := compiled("minimize = 'x'\n" + coverNormal + "[[chance]]\nrisk = 0.1\nhold = ['x >= w']")
	values := normals(1000, 2)
	for i := range values {
		values[i] = 100 + 10*values[i]
	}
	table := testkit.Must(testkit.Must(study.New(model, study.Design{Kind: study.Gap}, study.Options{Data: observed(values)})).Run(t.Context(), ""))
	// The true optimum fails in at most 119 of 1,000 rows, but for a chance of 2.5%.
	testkit.Near(t, "the lower end", *table.Lower, slices.Sorted(slices.Values(values))[1000-119-1], 1e-4)
	if g := table.Solutions[0].Guarantee; g.Confidence != 0.975 || *table.Upper != table.Solutions[0].Objective {
		t.Fatal(table)
	}
}

func TestOnlyOneOfTwoStudiesGetsAFolder(t *testing.T) {
	model := cover("x")
	for range 20 {
		var both sync.WaitGroup
		var errs [2]error
		dir := t.TempDir()
		for seed := range errs {
			s := testkit.Must(study.New(model, study.Design{Kind: study.Frontier, Points: 2}, study.Options{Seed: uint64(seed), Scenarios: 50, Fresh: 50}))
			both.Go(func() { _, errs[seed] = s.Run(t.Context(), dir) })
		}
		both.Wait()
		testkit.Refused(t, errors.Join(errs[:]...), "holds a study with other settings or data")
		if _, err := study.Open(dir); err != nil || errs[0] != nil && errs[1] != nil {
			t.Fatal(err, errs)
		}
	}
}

func TestAStudysVerdictNamesWhatIsBroken(t *testing.T) {
	model := compiled("minimize = 'x'\nconstraints = ['mean(w) <= x']\n" + coverNormal)
	stormy := normals(50, 2)
	for i := range stormy {
		stormy[i] += 9
	}
	cases := []solver.Source{observed(normals(50, 1)), observed(stormy)}
	design := study.Design{Kind: study.Stress, Files: []string{"calm", "stormy"}}
	table := testkit.Must(testkit.Must(study.New(model, design, study.Options{Solution: given(2), Cases: cases})).Run(t.Context(), ""))
	testkit.Refused(t, errors.New(table.Verdict()), "1 of 2 cases, first at stormy", `"mean(w) <= x", by`)
}
