package main

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/study"
)

// testdata has a folder for each format version. Its files never change: every later release must open them.
func TestWhatEarlierReleasesStored(t *testing.T) {
	for _, version := range testkit.Must(filepath.Glob("testdata/format-*")) {
		u := newUser(t)
		if err := os.CopyFS(u.dir, os.DirFS(version)); err != nil {
			t.Fatal(err)
		}
		for _, dataset := range []string{"fishing.arrow", "separator.parquet", "gas-shards", "laws.arrow"} {
			stored := u.json(0, "inspect --verify "+dataset)["manifest"].(object)["hash"]
			u.same(u.json(0, "regenerate "+dataset+" -o again-"+dataset)["hash"], stored)
		}

		solution := testkit.Must(study.ReadSolution(filepath.Join(u.dir, "solution.json")))
		again := u.json(0, "validate gas --solution solution.json -n 20000 --seed 1")
		u.same(first(again, "chance").(object)["failures"], float64(solution.Validation.Chance[0].Failures))
		u.same([]any{again["warnings"], solution.Guarantee.Certified}, []any{nil, true})

		table := u.read("study/table.csv")
		u.same(len(testkit.Must(study.Open(filepath.Join(u.dir, "study"))).Rows), 2)
		u.run(0, "study size gas --sizes 20,40 --replications 1 --fresh 1000 --out study")
		u.same(u.read("study/table.csv"), table)
	}
}

func TestWhatOnlyFormat2CanStore(t *testing.T) {
	u := userWith(t, "format-2")
	for _, dataset := range []string{"windows.arrow", "bootstrap.parquet", "sobol.arrow", "latin.arrow", "weighted.arrow"} {
		stored := u.json(0, "inspect --verify "+dataset)["manifest"].(object)["hash"]
		u.same(u.json(0, "regenerate "+dataset+" -o again-"+dataset)["hash"], stored)
	}
	for folder, design := range map[string]string{
		"gap":    "gap gas -n 200 --fresh 2000 --replications 6",
		"sweep":  "sweep gas -n 40 --fresh 1000 --over spread=1,1.2",
		"stress": "stress gas --solution solution.json --fresh 1000 --over spread=1,1.2",
	} {
		table := u.read(folder + "/table.csv")
		u.run(0, "study "+design+" --out "+folder)
		u.same(u.read(folder+"/table.csv"), table)
	}
}

// The first release made this folder, from a problem whose correlations it gave the wrong sign.
func TestWrongValuesOfFormat1AreKeptAndNamed(t *testing.T) {
	u := userWith(t, "wrong-signs-of-format-1")
	stored := u.json(0, "inspect --verify signs.arrow")
	again := u.json(0, "regenerate signs.arrow -o again.parquet")
	u.same([]any{again["hash"], again["format_version"]}, []any{stored["manifest"].(object)["hash"], 1.0})
	for _, result := range []object{stored, again, u.json(0, "solve signs.toml --data again.parquet"), u.json(0, "validate signs.toml --solution solution.json -n 1000")} {
		u.contains(fmt.Sprint(result["warnings"]), "format version 1", "strength and load has the wrong sign")
	}
	if fresh := u.json(0, "sample signs.toml -n 20 --seed 1 -o fresh.arrow"); fresh["hash"] == again["hash"] || fresh["format_version"] != 2.0 {
		t.Fatal(fresh)
	}
	u.same(len(testkit.Must(study.Open(filepath.Join(u.dir, "study"))).Rows), 1)
	for _, resumed := range []string{"sample signs.toml -n 20 -o half-sampled", "study size signs.toml --sizes 40 --replications 1 --fresh 1000 --out study"} {
		_, log := u.run(1, resumed)
		u.contains(log, "wrong sign", "another folder")
	}
}
