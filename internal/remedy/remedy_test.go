package remedy

import (
	"errors"
	"fmt"
	"io/fs"
	"testing"
)

func TestARemedySurvivesWrapping(t *testing.T) {
	cell := Errorf("%s: %q is no number: %w", Line(3), "--sort", fs.ErrInvalid)
	advised := Errorf("%s: %w; give %s or %s, whatever %s says", File("d.csv"), cell, DecimalAs("comma"), DropBadRows, Sheet.Mention())
	err := At(fmt.Errorf("task 2: %w", errors.Join(advised)), "p.toml", 9)

	want := Details{
		Message: `task 2: d.csv: line 3: "--sort" is no number: invalid argument; give --decimal comma or --drop-bad-rows, whatever --sheet says`,
		File:    "d.csv",
		Line:    3,
		Remedy:  "--decimal comma or --drop-bad-rows",
	}
	if got := DetailsOf(err); got != want {
		t.Errorf("got %+v", got)
	}
	calls := `task 2: d.csv: line 3: "--sort" is no number: invalid argument; ` +
		`give chancery.Options{Decimal: "comma"} or DropMissing(), whatever chancery.Options.Sheet says`
	if got := InCalls(err); got != calls {
		t.Error(got)
	}
	if !errors.Is(err, fs.ErrInvalid) {
		t.Error("the cause is lost")
	}
}

func TestALineBelongsToItsOwnFile(t *testing.T) {
	err := At(&fs.PathError{Op: "open", Path: "table.csv", Err: fs.ErrNotExist}, "p.toml", 9)
	if got := DetailsOf(err); got.File != "table.csv" || got.Line != 0 {
		t.Errorf("got %+v", got)
	}
}

func TestOnlyWholeClausesAreReworded(t *testing.T) {
	text := fmt.Sprintf("column --missing: %s. Also %s. %s.", SuspectMark.With("-99"), SuspectMark.With("1e+30"), PlainSampling)
	want := `column --missing: chancery.Options{Missing: []string{"-99"}} leaves such rows out, and "none" in its place keeps them. ` +
		`Also chancery.Options{Missing: []string{"1e+30"}} leaves such rows out, and "none" in its place keeps them. Sampling("plain") turns that off.`
	if got := AdviceInCalls(text); got != want {
		t.Error(got)
	}
}
