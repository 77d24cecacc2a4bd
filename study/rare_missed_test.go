package study_test

import (
	"fmt"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

// firmSupply is a promise over a line that also carries a surge, with one more condition.
func firmSupply(condition string) string {
	return fmt.Sprintf(`maximize = "firm"
[decisions]
firm = { min = 0 }
[random]
supply = { size = 40, draw = "exponential(1)" }
e = { size = 40, draw = "normal(0, 1)" }
outage = "bernoulli(0.001)"
surge = "normal(0, 1)"
[[chance]]
name = "delivered"
risk = 1e-6
hold = [%q, "firm + surge <= 22"]`, condition)
}

func firmRisk(firm float64) float64 {
	return 1 - distuv.Gamma{Alpha: 40, Beta: 1}.Survival(firm)*distuv.UnitNormal.CDF(22-firm)
}

func TestASumOfFortySmallThingsIsFound(t *testing.T) {
	s := testkit.Must(study.Run(t.Context(), compiled(firmSupply("sum(supply) >= firm")), study.Options{Seed: 1, Confidence: 0.99}))
	if risk := firmRisk(s.X()[0]); !s.Guarantee.Certified || risk > 1e-6 || risk < 0.7e-6 {
		t.Fatal(risk, s)
	}
}

func TestEachConditionIsFoundOrSettledOrNamed(t *testing.T) {
	const firm, named = 16.7, 0
	given := &study.Solution{Result: solver.Result{Decisions: solver.Decisions{{Name: "firm", Values: []float64{firm}}}}}
	surge := distuv.UnitNormal.Survival(22 - firm)
	for condition, truth := range map[string]float64{
		"sum(supply) >= firm":                            firmRisk(firm),
		"max(firm - sum(supply), 0) <= 0":                firmRisk(firm),
		"max(firm - sum(supply), surge - 5.3) <= 0":      firmRisk(firm),
		"sum(supply) >= firm - 10":                       surge,
		"firm <= 20":                                     surge,
		"outage <= 2":                                    surge,
		"sum(supply[0:20]) + sum(supply[20:40]) >= 16.7": firmRisk(firm),
		"surge <= 100":                                   surge,
		"sum(abs(e)) >= 5":                               surge,
		"sum(abs(e)) >= 16":                              named,
		"max(16 - sum(abs(e)), 0) <= 0":                  named,
		"sum(abs(e)) >= 5 || firm >= 100":                named,
		"sum(supply) >= 16.7 || firm >= 100":             firmRisk(firm),
		"max(surge - 100, 0) <= 0":                       named,
	} {
		v := testkit.Must(study.Validate(t.Context(), compiled(firmSupply(condition)), given, study.Options{Fresh: 50_000}))
		level, warnings := v.Chance[0], strings.Join(v.Warnings, "\n")
		if truth == named && (level.Trusted || !strings.Contains(warnings, level.Parts[0].Name)) {
			t.Error(condition, v)
		}
		if truth != named && (!level.Trusted || level.Rate < 0.85*truth || level.Rate > 1.15*truth) {
			t.Error(condition, truth, v)
		}
	}
}
