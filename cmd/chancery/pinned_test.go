package main

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
)

// The files of testdata/pinned hold what the commands below printed in the last release. Every key must keep its
// value, and keys may be added. When a change corrects a result, renew that one file, and say why in the commit:
//
//	CHANCERY_REPIN=self go test -run Pinned/NAME ./cmd/chancery
//
// A path in place of "self" names another build of the command.
var pinned = map[string]string{
	"gas":              "run gas -n 2000 --fresh 30000 --seed 1",
	"fishing":          "run fishing -n 1000 --fresh 5000",
	"separator-sgd":    "run separator -n 2000 --fresh 2000 --method sgd",
	"gas-certified":    "run gas -n 1000 --fresh 20000 --confidence 0.9",
	"holdout":          "run cover.toml --data rows.csv --method smooth",
	"ordered":          "run cover.toml --data rows.csv --method smooth --split time --holdout 0.3",
	"folds":            "run cover.toml --data rows.csv --method smooth --folds 4",
	"ordered-folds":    "run cover.toml --data rows.csv --method smooth --folds 3 --split time",
	"certified":        "run cover.toml --data rows.csv --method smooth --confidence 0.9",
	"drawn":            "run cover.toml --data rows.csv --method smooth --draw b",
	"weights":          "run weights.toml --data rows.csv --method smooth --folds 3",
	"measures":         "run measures.toml -n 2000 --fresh 20000 --method smooth",
	"measures-folds":   "run measures.toml --data rows.csv --folds 3 --method smooth",
	"each":             "run each.toml -n 1000 --fresh 10000 --method smooth",
	"rare":             "run cover.toml --risk 1e-5 -n 4000 --fresh 20000 --method smooth",
	"rare-certified":   "run cover.toml --risk 1e-5 -n 8000 --fresh 40000 --method smooth --confidence 0.9",
	"sobol":            "run cover.toml -n 1024 --fresh 5000 --sampling sobol --method smooth",
	"validate":         "validate cover.toml --solution one.json -n 50000",
	"validate-rows":    "validate measures.toml --solution one.json --data rows.csv",
	"validate-weights": "validate weights.toml --solution one.json --data rows.csv",
	"validate-stored":  "validate cover.toml --solution two.json --data weighted.arrow",
	"validate-windows": "validate window.toml --solution one.json --data windows.arrow",
	"compare":          "compare measures.toml one.json two.json -n 20000",
	"compare-weights":  "compare weights.toml one.json two.json --data rows.csv",
	"size":             "study size cover.toml --sizes 50,200 --replications 2 --fresh 5000 --method smooth",
	"size-rows":        "study size cover.toml --data rows.csv --sizes 50,200 --replications 2 --method smooth",
	"frontier":         "study frontier gas -n 1000 --points 4 --fresh 5000",
	"frontier-rare":    "study frontier cover.toml -n 2000 --risks 1e-5,1e-4 --fresh 10000 --method smooth",
	"minibatch":        "study minibatch gas -n 1000 --minibatches 100 --epochs 1,2 --fresh 1000",
	"gap":              "study gap cover.toml -n 1000 --fresh 20000 --replications 3 --method smooth",
	"gap-rows":         "study gap cover.toml --data rows.csv --method smooth",
	"sweep":            "study sweep cover.toml --over sd=1,2 -n 500 --fresh 5000 --method smooth",
	"stress":           "study stress cover.toml --solution one.json --over sd=0.5,1,2 --fresh 5000",
}

// pinnedRounding is what another order of adding may change.
const pinnedRounding = 1e-12

func pinnedUser(t *testing.T) user {
	const (
		head   = "constants.sd = 1\ndecisions.x = { size = 2 }\n"
		laws   = "random.a = 'normal(0, sd)'\nrandom.b = 'normal(0, 1)'\n"
		chance = "[[chance]]\nname = 'covered'\nrisk = 0.1\nhold = ['x[0] >= a', 'x[1] >= b']\n"
	)
	u := newUser(t)
	u.write("cover.toml", "minimize = 'x[0] + 2*x[1]'\n"+head+laws+chance)
	u.write("each.toml", "minimize = 'x[0] + 2*x[1]'\n"+head+laws+chance+"each = true\n")
	u.write("weights.toml", "minimize = 'sum(x) + max(a - x[0], 0)'\nweights = 'w'\n"+head+laws+chance)
	u.write("measures.toml", "minimize = 'sum(x) + cvar(a - 0.5*x[0], 0.9)'\nconstraints = ['mean(max(b - x[1], 0)) <= 0.02']\n"+head+laws+chance)
	u.write("window.toml", "minimize = 'sum(x) + a[0]'\n"+head+"random.a = { size = 3, column = 'a' }\n[[chance]]\nrisk = 0.1\nhold = ['x[0] >= a']\n")
	u.write("one.json", `{"decisions": {"x": [1.7, 1.5]}}`)
	u.write("two.json", `{"decisions": {"x": [4.1, 3.9]}}`)
	random := rand.New(rand.NewPCG(1, 2))
	rows := "a,b,w\n"
	for range 600 {
		rows += fmt.Sprintf("%.6f,%.6f,%d\n", random.NormFloat64(), random.NormFloat64(), 1+random.IntN(3))
	}
	u.write("rows.csv", rows)
	u.run(0, "prepare rows.csv --window 3 --step 1 -o windows.arrow")
	stored := testkit.Must(os.ReadFile("testdata/pinned/weighted.arrow"))
	u.write("weighted.arrow", string(stored))
	return u
}

func TestPinnedOutputsOfTheRelease(t *testing.T) {
	files := pinnedUser(t)
	for name, line := range pinned {
		t.Run(name, func(t *testing.T) {
			u := user{t, files.dir}
			path := filepath.Join("testdata", "pinned", name+".json")
			line += " -o " + name + ".out"
			if program := os.Getenv("CHANCERY_REPIN"); program != "" {
				u.repin(strings.Replace(program, "self", self, 1), line, path)
				return
			}
			var want any
			if err := json.Unmarshal(testkit.Must(os.ReadFile(path)), &want); err != nil {
				t.Fatal(err)
			}
			keeps(t, name, want, u.json(0, line))
		})
	}
}

func (u user) repin(program, line, path string) {
	out, err := u.command(program, strings.Fields(line+" --json")...).Output()
	var result any
	if err != nil || json.Unmarshal(out, &result) != nil {
		u.Fatal(line, err)
	}
	dropUnpinned(result)
	if err := os.WriteFile(path, append(testkit.Must(json.Marshal(result)), '\n'), 0o666); err != nil {
		u.Fatal(err)
	}
}

// dropUnpinned removes times and counts of work, and what only repeats the input.
func dropUnpinned(value any) {
	switch value := value.(type) {
	case object:
		for key, inner := range value {
			_, isText := inner.(string)
			if hashes := key == "rows" && isText; hashes || slices.Contains([]string{"seconds", "timing", "history", "epochs", "definition", "path", "format_version"}, key) {
				delete(value, key)
			}
			dropUnpinned(inner)
		}
	case []any:
		for _, inner := range value {
			dropUnpinned(inner)
		}
	}
}

func keeps(t *testing.T, place string, want, got any) {
	switch want := want.(type) {
	case object:
		got, _ := got.(object)
		for key, inner := range want {
			keeps(t, place+"."+key, inner, got[key])
		}
	case []any:
		got, _ := got.([]any)
		if len(got) != len(want) {
			t.Errorf("%s was %v, and is %v", place, want, got)
			return
		}
		for i := range want {
			keeps(t, fmt.Sprintf("%s[%d]", place, i), want[i], got[i])
		}
	case float64:
		number, ok := got.(float64)
		if !ok || math.Abs(number-want) > pinnedRounding*math.Abs(want) {
			t.Errorf("%s was %v, and is %v", place, want, got)
		}
	default:
		if got != want {
			t.Errorf("%s was %v, and is %v", place, want, got)
		}
	}
}
