package chancery_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery"
	"github.com/chancery-opt/chancery/internal/testkit"
)

func TestASeriesBecomesPathsForAProblem(t *testing.T) {
	text := "year,month,flow\n"
	for i := range 20 * 12 {
		text += fmt.Sprintf("%d,%d,%d.5\n", 1990+i/12, 1+i%12, 10*(i%12)+i*i*7919%31)
	}
	months := chancery.Read(testkit.File(t, "flows.csv", text))
	years := months.WindowBy("year")
	if got := fmt.Sprint(years.Labels()[19], years.Summary().Labels()[12]); got != "2009flow[11]" {
		t.Error(got)
	}
	if got := months.Per("year", "max").Len(); got != 20 {
		t.Error(got)
	}
	problem := chancery.Problem("minimize = 'x'\ndecisions.x = {}\nrandom.f = { column = 'flow' }\n[[chance]]\nrisk = 0.01\nhold = ['x >= f[0]']")
	testkit.Near(t, "the wettest January", problem.On(years).Solve().Result().Objective, 28.5, 1e-4)
	if laws := years.Fit(); !strings.Contains(laws.TOML(), `flow = "[_flow_0, `) || !strings.Contains(laws.String(), "deviation of sum(flow)") {
		t.Error(laws)
	}
	wide := chancery.NewTable("site", []string{"a", "b"}, "S1", []int{1, 2}, "k", []int{7, 8}, "S2", []int{3, 4}).Vector("s", "S*")
	if got := fmt.Sprint(wide.Names(), wide.Column("s")); got != "[site k s] [1 3 2 4]" {
		t.Error(got)
	}
}
