package study_test

import (
	"testing"
	"time"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/study"
)

func TestSlowRowsSeldomRaiseAnAlarmForAGroup(t *testing.T) {
	const samples, days = 40, 730
	model := compiled(coverRows)
	var dates []string
	for day := range days {
		dates = append(dates, time.Date(2020, 1, 1+day, 0, 0, 0, 0, time.UTC).Format(time.DateOnly))
	}
	for _, memory := range []float64{0, 0.9} {
		alarms, missed := 0, 0
		for seed := range uint64(samples) {
			series := []pipeline.Series{{Name: "date", Texts: dates}, {Name: "w", Numbers: correlated(days, memory, seed)}, {Name: "v", Numbers: correlated(days, 0.9, 99+seed)}}
			options := study.Options{Data: testkit.Must(testkit.Must(pipeline.NewTable(series...)).Dataset(model.Spec().Columns))}
			options.Split.None = true
			if testkit.Must(study.Run(t.Context(), model, options)).Breakdowns != nil {
				alarms++
			}
			options.By = "month(date)"
			const truly10Percent = 1.2816
			for _, g := range testkit.Must(study.Validate(t.Context(), model, given(truly10Percent), options)).Chance[0].Groups {
				if g.Lower > 0.1 || g.Upper < 0.1 {
					missed++
				}
			}
		}
		if alarms > samples/20 || missed > 12*samples/20 {
			t.Errorf("with a memory of %v, %d runs name a group, and %d intervals miss", memory, alarms, missed)
		}
	}
}
