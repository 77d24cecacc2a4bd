package pipeline_test

import (
	"context"
	"encoding/csv"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// awkward is text that a spreadsheet could take for a formula, or a reader for something else than a label.
var awkward = []string{
	"Brno", "007", "12", "-3", "+44", "1.5", "+A", "-10Y", "=1+1", "@home", "＝x", "'=kept", "''-twice", "'s-Hertogenbosch", "# 1", "#3", "% share", "// x", "#",
	"sep=;", "Total", "mean", "a, b", "a;b", "a;=b", "a|b", `say "hi"`, `"`, "é", "true", "2024-01-05", "two words",
}

func saveAndRead(t testkit.Reporter, dir, extension string, series ...pipeline.Series) (path string, back []pipeline.Series) {
	t.Helper()
	path = filepath.Join(dir, "t"+extension)
	if err := testkit.Must(pipeline.NewTable(series...)).Save(context.Background(), path); err != nil {
		t.Fatalf("%v", err)
	}
	table, err := pipeline.ReadTable(context.Background(), []string{path}, pipeline.Options{})
	if err != nil {
		t.Fatalf("%v\n%s", err, testkit.Must(os.ReadFile(path)))
	}
	return path, testkit.Must(table.Columns())
}

func TestOwnTextFilesComeBackUnchanged(t *testing.T) {
	dir := t.TempDir()
	words := slices.DeleteFunc(slices.Clone(awkward), func(text string) bool { return strings.Trim(text, "+-.0123456789") == "" || text == "true" })
	rapid.Check(t, func(t *rapid.T) {
		labels := rapid.SliceOfN(rapid.SampledFrom(awkward), 1, 8).Draw(t, "labels")
		labels = slices.Insert(labels, rapid.IntRange(0, len(labels)).Draw(t, "place"), "Graz")
		// The header is told from the rows by its names, so those differ from the labels.
		names := rapid.SliceOfNDistinct(rapid.SampledFrom(words), 3, 3, rapid.ID).Draw(t, "names")
		series := []pipeline.Series{{Name: names[0] + " n", Texts: labels}, {Name: names[1]}, {Name: names[2]}}
		for row := range labels {
			series[1].Numbers = append(series[1].Numbers, math.Sqrt(float64(2+row)))
			series[2].Numbers = append(series[2].Numbers, -1/(7.3+float64(row)))
		}
		extension := rapid.SampledFrom([]string{".csv", ".tsv", ".jsonl"}).Draw(t, "format")
		path, back := saveAndRead(t, dir, extension, series...)
		text := string(testkit.Must(os.ReadFile(path)))
		if fmt.Sprintf("%#v", back) != fmt.Sprintf("%#v", series) {
			t.Fatalf("got %v from\n%s", back, text)
		}
		if extension == ".csv" {
			checkInert(t, text)
		}
	})
}

func checkInert(t testkit.Reporter, text string) {
	records := testkit.Must(csv.NewReader(strings.NewReader(strings.TrimPrefix(text, "\ufeff"))).ReadAll())
	cells := records[0]
	for _, record := range records[1:] {
		cells = append(cells, record[0])
	}
	for _, cell := range cells {
		if strings.ContainsRune("=+-@＝", []rune(cell)[0]) && cell != "-3" {
			t.Fatalf("a spreadsheet would take %q for a formula", cell)
		}
	}
}

func TestCodesAndGapsComeBack(t *testing.T) {
	var long []string
	for i := range 5000 { // enough for lines to be parsed ahead
		long = append(long, fmt.Sprint([]string{"+A", "# ", "0"}[i/1000%3], i))
	}
	for _, series := range [][]pipeline.Series{
		{{Name: "shop", Texts: []string{"007", "012", "120"}}, {Name: "x", Numbers: []float64{1.5, 7, 3}}},
		{{Name: "x", Numbers: []float64{1.5, math.NaN(), 3}}},
		{{Name: "shop", Texts: long}, {Name: "x", Numbers: slices.Repeat([]float64{1.5}, len(long))}},
	} {
		for _, extension := range []string{".csv", ".tsv", ".jsonl"} {
			if _, back := saveAndRead(t, t.TempDir(), extension, series...); fmt.Sprint(back) != fmt.Sprint(series) {
				t.Errorf("%s: got %.200s", extension, fmt.Sprint(back))
			}
		}
	}
}

// Files of other programs, and of earlier releases, in which quotes and apostrophes mean something else.
func TestQuotesOfOthersChangeNothing(t *testing.T) {
	for text, want := range map[string]string{
		"\"x\",\"y\"\n\"01\",\"2\"\n\"03\",\"4\"\n":                "[{x [1 3] [] 0} {y [2 4] [] 0}]",
		"x,y\n\"01\",\"2\"\n\"03\",\"4\"\n":                        "[{x [1 3] [] 0} {y [2 4] [] 0}]",
		"x,y\n1,2\n\"# a note, from Excel\",\n3,4\n":               "[{x [1 3] [] 0} {y [2 4] [] 0}]",
		"x,y\n'-1,2\n'3,4\n":                                       "[{x [-1 3] [] 0} {y [2 4] [] 0}]",
		"name,'-10Y\n'+A,1\n'tis,2\n":                              "[{name [] [+A 'tis] 0} {-10Y [1 2] [] 0}]",
		`{"x":"1.50","y":2}` + "\n" + `{"x":"3","y":4}`:            "[{x [1.5 3] [] 0} {y [2 4] [] 0}]",
		`{"x":"01","y":"2"}` + "\n" + `{"x":"03","y":"4"}`:         "[{x [1 3] [] 0} {y [2 4] [] 0}]",
		"\"k\",\"y\"\n\"a\",1.5\n\"b\",2.25\n\"Total\",99.125\n":   "[{k [] [a b Total] 0} {y [1.5 2.25 NaN] [] 0}]",
		"k,y\n\"a\",1.5\n\"b\",2.25\n\"c\",7\n\"Average\",3.583\n": "[{k [] [a b c Average] 0} {y [1.5 2.25 7 NaN] [] 0}]",
	} {
		table := testkit.Must(pipeline.ReadTable(t.Context(), []string{testkit.File(t, "d.txt", text)}, pipeline.Options{}))
		if got := fmt.Sprint(testkit.Must(table.Columns())); got != want {
			t.Errorf("got %s from\n%s", got, text)
		}
	}
}

func TestAProblemMayStillNameTheApostrophe(t *testing.T) {
	path := testkit.File(t, "d.csv", "name,'-10Y\na,1\nb,2\n")
	d := testkit.Must(pipeline.Open(t.Context(), path, []solver.Column{{Name: "x", From: []string{"'-10Y"}}}, pipeline.Options{Cache: pipeline.Cache{Dir: t.TempDir()}}))
	defer d.Close()
	if got := testkit.Must(d.Column("x")); !slices.Equal(got, []float64{1, 2}) {
		t.Fatal(got)
	}
}
