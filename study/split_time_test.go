package study_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/study"
)

const stockProblem = "minimize = 'x'\n[decisions]\nx = {}\n[random]\nd = { column = 'd' }\n[[chance]]\nrisk = 0.1\nhold = ['x >= d']"

// risingDemand has a line for each of 100 days, on which the demand is the day's number.
func risingDemand(layout string) (lines []string) {
	for day := 1; day <= 100; day++ {
		lines = append(lines, fmt.Sprintf("%s,%d", time.Date(2024, 1, day, 0, 0, 0, 0, time.UTC).Format(layout), day))
	}
	return lines
}

func datedFile(t *testing.T, lines []string) string {
	path := filepath.Join(t.TempDir(), "d.csv")
	if err := os.WriteFile(path, []byte("Date,d\n"+strings.Join(lines, "\n")+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func runByTime(t *testing.T, path string, reading pipeline.Options, folds int) (*study.Solution, error) {
	model := compiled(stockProblem)
	reading.Cache.Dir = t.TempDir()
	data := testkit.Must(pipeline.Open(t.Context(), path, model.Spec().Columns, reading))
	defer data.Close()
	return study.Run(t.Context(), model, study.Options{Data: data, Split: study.Split{Ordered: true, Folds: folds}})
}

func TestASplitByTimeGoesByTheDates(t *testing.T) {
	check := func(name string, s *study.Solution) {
		testkit.Near(t, name, s.X()[0], 72, 1e-3)
		if s.Validation.Chance[0].Rate != 1 || !strings.Contains(s.HeldOut.Description, "the latest by their dates") {
			t.Error(name, s)
		}
	}
	for _, layout := range []string{time.DateOnly, "01/02/2006", "02/01/2006 15:04"} {
		lines := risingDemand(layout)
		slices.Reverse(lines)
		check(layout, testkit.Must(runByTime(t, datedFile(t, lines), pipeline.Options{}, 0)))
		rand.New(rand.NewPCG(1, 1)).Shuffle(len(lines), func(i, j int) { lines[i], lines[j] = lines[j], lines[i] })
		path := datedFile(t, lines)
		check("shuffled", testkit.Must(runByTime(t, path, pipeline.Options{}, 0)))
		if s := testkit.Must(runByTime(t, path, pipeline.Options{}, 4)); s.Validation.Chance[0].Rate != 1 {
			t.Error("folds", s)
		}
		lacking := slices.Insert(lines, 3, strings.Split(lines[0], ",")[0]+",")
		check("a dropped row", testkit.Must(runByTime(t, datedFile(t, lacking), pipeline.Options{DropBadRows: true}, 0)))

		model, table := compiled(stockProblem), testkit.Must(pipeline.ReadTable(t.Context(), []string{path}, pipeline.Options{}))
		options := study.Options{Data: testkit.Must(table.Dataset(model.Spec().Columns)), Split: study.Split{Ordered: true}}
		check("a table", testkit.Must(study.Run(t.Context(), model, options)))
		for _, name := range []string{"d.parquet", "d.arrow"} {
			stored := filepath.Join(t.TempDir(), name)
			if err := table.Save(t.Context(), stored); err != nil {
				t.Fatal(err)
			}
			check(name, testkit.Must(runByTime(t, stored, pipeline.Options{}, 0)))
		}
	}
}

func TestDoubtfulDatesAreRefusedIfTheSplitDependsOnThem(t *testing.T) {
	lines := risingDemand(time.DateOnly)
	lines[70] = "unknown,71"
	testkit.Near(t, "dates that rise", testkit.Must(runByTime(t, datedFile(t, lines), pipeline.Options{}, 0)).X()[0], 72, 1e-3)
	slices.Reverse(lines)
	_, err := runByTime(t, datedFile(t, lines), pipeline.Options{}, 0)
	testkit.Refused(t, err, "cannot be split by time", `"unknown" of row 30`)

	lines = nil
	for i := 99; i >= 0; i-- {
		lines = append(lines, fmt.Sprintf("%02d/%02d/2024,%d", 1+i/10, 1+i%10, 1+i))
	}
	path := datedFile(t, lines)
	_, err = runByTime(t, path, pipeline.Options{}, 0)
	testkit.Refused(t, err, "--dates dmy")
	testkit.Near(t, "month first", testkit.Must(runByTime(t, path, pipeline.Options{Dates: "mdy"}, 0)).X()[0], 72, 1e-3)
}
