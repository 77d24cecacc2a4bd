package highs_test

import (
	"context"
	"errors"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/chancery-opt/chancery/internal/highs"
	_ "github.com/chancery-opt/chancery/internal/highs/binding"
	"github.com/chancery-opt/chancery/internal/testkit"
)

var inf = math.Inf(1)

// small maximises 5x + 4y under 6x + 4y ≤ 24 and x + 2y ≤ 6, with x and y in this unit.
func small(t *testing.T, unit float64) *highs.Program {
	p := testkit.Engine(t).NewProgram()
	t.Cleanup(p.Close)
	p.Columns = []highs.Column{{Cost: -5 / unit, Upper: inf, Unit: unit}, {Cost: -4 / unit, Upper: inf, Unit: unit}}
	p.AddRow(highs.Row{Index: []int32{0, 1}, Values: []float64{6, 4}, Lower: -inf, Upper: 24 * unit})
	p.AddRow(highs.Row{Index: []int32{0, 1}, Values: []float64{1, 2}, Lower: -inf, Upper: 6 * unit})
	return p
}

func TestPointsAndPricesComeBackInTheProgrammesUnits(t *testing.T) {
	for _, unit := range []float64{1, 1e-12, 1e15} {
		s := testkit.Must(small(t, unit).Relax(t.Context()))
		for i, pair := range [][2]float64{{s.Objective, -21}, {s.X[0] / unit, 3}, {s.X[1] / unit, 1.5}, {s.Duals[0] * unit, -0.75}, {s.Duals[1] * unit, -0.5}} {
			if math.Abs(pair[0]-pair[1]) > 1e-9 {
				t.Errorf("in units of %g, number %d is %v, want %v", unit, i, pair[0], pair[1])
			}
		}
	}
}

func TestAProgrammeCanBeChangedBetweenSolves(t *testing.T) {
	p := small(t, 1)
	want := func(status highs.Status, objective float64) {
		t.Helper()
		if s := testkit.Must(p.Solve(t.Context(), highs.Effort{})); s.Status != status || math.Abs(s.Objective-objective) > 1e-9 {
			t.Fatalf("%+v, want status %d and objective %v", s, status, objective)
		}
	}
	want(highs.Optimal, -21)
	p.Columns[0].Integer, p.Columns[1].Integer = true, true
	want(highs.Optimal, -20)
	p.Columns[0].Integer, p.Columns[1].Integer, p.Columns[0].Upper = false, false, 2
	want(highs.Optimal, -18)
	p.AddRow(highs.Row{Index: []int32{1}, Values: []float64{1}, Lower: 4, Upper: inf})
	want(highs.Infeasible, 0)
	p.DeleteRows([]int32{1})
	want(highs.Optimal, -24)
	p.Rows[0].Upper = inf
	want(highs.Unbounded, 0)
}

func TestAnEndedContextStopsASolve(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := small(t, 1).Relax(ctx); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
}

func TestALibraryThatDoesNotFitIsAnError(t *testing.T) {
	dir := t.TempDir()
	refused := func(path string, words ...string) {
		t.Helper()
		t.Setenv("CHANCERY_HIGHS", path)
		_, err := highs.Find()
		testkit.Refused(t, err, append(words, highs.Remedy)...)
	}
	refused(filepath.Join(dir, "nothing"), "was not found")
	refused(testkit.File(t, "text.so", "not a library"), "cannot serve")
	if _, err := exec.LookPath("cc"); err != nil {
		t.Skip("the rest needs a C compiler")
	}
	const rest = "int Highs_versionPatch(){return 0;} int Highs_getSizeofHighsInt(){return SIZE;}"
	for name, c := range map[string][]string{
		"old":   {"#define SIZE 4\nint Highs_versionMajor(){return 1;} int Highs_versionMinor(){return 5;}" + rest, "it is HiGHS 1.5.0"},
		"new":   {"#define SIZE 4\nint Highs_versionMajor(){return 2;} int Highs_versionMinor(){return 9;}" + rest, "it is HiGHS 2.9.0"},
		"wide":  {"#define SIZE 8\nint Highs_versionMajor(){return 1;} int Highs_versionMinor(){return 9;}" + rest, "64-bit"},
		"part":  {"#define SIZE 4\nint Highs_versionMajor(){return 1;} int Highs_versionMinor(){return 9;}" + rest, "lacks the function Highs_create"},
		"other": {"int other(){return 1;}", "lacks the function"},
	} {
		path := filepath.Join(dir, name+".so")
		if log, err := exec.Command("cc", "-shared", "-fPIC", "-o", path, testkit.File(t, name+".c", c[0])).CombinedOutput(); err != nil {
			t.Fatal(err, string(log))
		}
		refused(path, c[1])
	}
	whole := testkit.Must(os.ReadFile(filepath.Join(dir, "old.so")))
	refused(testkit.File(t, "cut.so", string(whole[:len(whole)/2])), "cannot serve")
}

func TestInstallSaysWhatItNeeds(t *testing.T) {
	t.Setenv("CHANCERY_HIGHS", t.TempDir())
	_, err := highs.Install(t.Context(), os.Stderr)
	testkit.Refused(t, err, "CHANCERY_HIGHS is set")
}
