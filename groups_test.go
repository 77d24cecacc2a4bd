package chancery_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery"
	"github.com/chancery-opt/chancery/internal/testkit"
)

const reserve = `minimize = "sum(reserve)"
decisions.reserve = { size = 2, min = "previous(reserve) - 10", start = 0 }
random.short = { column = "short" }
random.month = { column = "Date", part = "month" }
[[chance]]
name = "covered"
risk = 0.05
by = "month > 6"
hold = ["reserve[count(month > 6)] >= short"]`

func TestGroupsAndReviewsInANotebook(t *testing.T) {
	wind := chancery.Read("data/wind.csv").With("short", "Forecast - Actual")
	past, later := wind.Where("year(Date) <= 2022"), wind.Where("year(Date) > 2022")
	s := chancery.Problem(reserve).On(past).Solve()
	autumn := later.Where("month(Date) > 6")
	v := s.ValidateOn(autumn)
	if !slices.Equal(v.Levels().Column("training_rate"), s.Levels().Column("training_rate")[1:]) {
		t.Error("the levels of other rows' groups are not matched by name:", v.Levels())
	}
	groups := v.By("year(Date)").Groups()
	failing := autumn.With("year", "year(Date)").Where("year == 2024").Column("short")
	failing = slices.DeleteFunc(failing, func(short float64) bool { return short <= s.Decision("reserve")[1] })
	if !slices.Equal(groups.Texts("value"), []string{"2023", "2024"}) || groups.Column("failures")[1] != float64(len(failing)) {
		t.Error(groups, len(failing))
	}
	if got := chancery.Problem(reserve).On(past).By("weekday(Date)").Run().Groups().Len(); got != 2*7 {
		t.Error(got)
	}

	calm := chancery.Problem(reserve).On(past.With("short", "short/10")).After(s).Solve()
	testkit.Near(t, "a reserve that may fall by 10", calm.Objective(), s.Objective()-20, 1e-3)
	review := s.Review(wind)
	if r := review.Result(); r.Seen != past.Len() || r.New.From != "2023-01-01" || review.Plot().CheckDisplay() != nil {
		t.Error(review)
	}
	if review.Solution().ValidateOn(wind).Result().Seen != wind.Len() {
		t.Error("the new solution was not trained on all rows")
	}

	for name, stress := range map[string]chancery.Study{
		"month(Date) > 6":          s.StressOn(later, autumn),
		"2019-01-01 to 2019-04-10": s.StressOn(wind.Slice(0, 100), wind.Slice(2000, 2100)),
	} {
		if !slices.Contains(stress.Table().Texts("file"), name) || !strings.Contains(stress.String(), name) {
			t.Error(name, stress)
		}
	}
}
