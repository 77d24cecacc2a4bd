package main

import (
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
)

// shops reads a table, and takes its demand from a law or from data.
const shops = `minimize = "dot(shops.cost, x)"
tables.shops = { file = "table.csv", key = "shop" }
constants.k = 1
decisions.x = { over = "shops", min = 0, max = 400 }
random.demand = "normal(200, 30*k)"
[[chance]]
name = "enough"
risk = 0.1
hold = ["sum(x) >= demand"]
`

const (
	quickRun      = "run p.toml --method smooth -n 200 --fresh 200 "
	quickFrontier = "study frontier p.toml --method smooth -n 200 --fresh 200 --points 2 "
	quickCompare  = "compare p.toml s.json s.json -n 200 "
)

func shopkeeper(t *testing.T) user {
	u := newUser(t)
	u.write("p.toml", shops)
	u.write("table.csv", "shop,cost\na,1\nb,2\n")
	u.write("s.json", `{"decisions": {"x": [240, 0]}}`)
	rows := "demand\n"
	for i := range 60 {
		rows += fmt.Sprintln(150 + i*37%101)
	}
	u.write("d.csv", rows)
	return u
}

func (u user) path(name string) string { return filepath.Join(u.dir, name) }

func (u user) do(err error) {
	if u.Helper(); err != nil {
		u.Fatal(err)
	}
}

// files returns the contents of all in a folder that is not hidden, by path.
func (u user) files(folder string) map[string]string {
	all := map[string]string{}
	u.do(fs.WalkDir(os.DirFS(u.path(folder)), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() && path[0] != '.' {
			all[path] = u.read(filepath.Join(folder, path))
		}
		return err
	}))
	return all
}

func (u user) names(folder string) string {
	return strings.Join(slices.Sorted(maps.Keys(u.files(folder))), " ")
}

func TestNoCommandDestroysAnInput(t *testing.T) {
	u := shopkeeper(t)
	u.run(0, "sample p.toml -n 50 -o shards --shards 2")
	u.run(0, "prepare d.csv -o r.arrow")
	u.run(0, "prepare table.csv -o table.parquet")
	u.write("q.toml", strings.Replace(shops, "table.csv", "table.parquet", 1))
	u.write("net.csv", "node,parent,phi,pmin,mean,sd\nr,,0,1,,\na,r,1,1,5,1\n")
	u.write("decisions.csv", u.read("d.csv"))
	u.do(os.Mkdir(u.path("out"), 0o777))
	u.write("out/table.csv", u.read("d.csv"))
	u.do(os.Symlink("d.csv", u.path("soft.json")))
	u.do(os.Link(u.path("d.csv"), u.path("hard.json")))
	u.do(os.Symlink(".", u.path("here")))
	u.do(os.Symlink("../d.csv", u.path("out/report.html")))
	before := u.files(".")
	for _, line := range []string{
		"fit d.csv --report d.csv",
		"fit d.csv -o here/d.csv",
		"fit shards --report shards/shard-000001-of-000002.arrow",
		"solve p.toml --data d.csv -o table.csv",
		"solve p.toml --data d.csv -o p.toml",
		"solve p.toml --data d.csv -o soft.json",
		"solve p.toml --data d.csv -o hard.json",
		"solve p.toml --data soft.json -o d.csv",
		"solve p.toml --data shards -o shards/shard-000000-of-000002.arrow",
		"solve gas --set network=net.csv --data d.csv -o net.csv",
		"sample q.toml -n 5 -o table.parquet",
		"run p.toml --data decisions.csv -o .",
		"run p.toml --data decisions.csv -o here",
		"run p.toml --data d.csv -o out",
		"study frontier p.toml --data decisions.csv --points 3 -o .",
		"study frontier p.toml --points 3 -o . --shard 0/2",
		"study stress p.toml --solution s.json --data r.arrow --data out/table.csv -o out",
		"compare p.toml s.json s.json -o .",
		"regenerate r.arrow -o d.csv",
		"regenerate r.arrow --source decisions.csv -o decisions.csv",
		"regenerate shards --seed 2 -o shards/shard-000000-of-000002.arrow",
	} {
		_, log := u.run(exitUsage, line)
		u.contains(log, "is an input of this command, and would be overwritten")
	}
	for _, line := range []string{"fit d.csv -o laws.toml --report ./laws.toml", "fit d.csv -o new/laws.toml --report here/new/laws.toml", "fit d.csv -o laws.html"} {
		_, log := u.run(exitUsage, line)
		u.contains(log, "would both be written")
	}
	u.run(exitError, "prepare d.csv -o here/d.csv")
	log, _ := u.command("sh", "-c", `exec "$0" solve p.toml --data - -o d.csv < d.csv`, self).CombinedOutput()
	u.contains(string(log), "is an input")
	u.same(u.files("."), before)

	u.run(0, "regenerate r.arrow -o r.arrow")
	u.run(0, "solve p.toml --method smooth --data shards -o shards/solution.json")
}

func TestAStartMayGiveWayToItsSolution(t *testing.T) {
	u := shopkeeper(t)
	start := u.read("s.json")
	u.run(0, "solve p.toml --method smooth --data d.csv --start s.json -o s.json")
	u.same(u.read("s-start.json"), start)
	u.contains(u.read("s.json"), "solved")

	u.run(0, quickRun+"-o plan")
	start = u.read("plan/solution.json")
	u.run(0, quickRun+"--start plan/solution.json --risk 0.2 -o plan")
	u.same(u.read("plan/solution-start.json"), start)
}

func TestEveryKindOfResultKeepsTheOthersInItsFolder(t *testing.T) {
	u := shopkeeper(t)
	lines := map[string]string{"run": quickRun, "study": quickFrontier, "compare": quickCompare}
	for first := range lines {
		for second := range lines {
			if first == second {
				continue
			}
			dir := first + "-" + second
			u.run(0, lines[first]+"-o "+dir)
			before := u.files(dir)
			out, log := u.run(0, lines[second]+"-o "+dir)
			u.contains(out, "The report is "+dir+"/report-"+second+".html")
			u.contains(log, "another kind of result")
			after := u.files(dir)
			for name, content := range before {
				if first == "compare" && second == "study" { // whose tables scripts read
					name = strings.Replace(name, "table", "table-compare", 1)
				}
				if after[name] != content {
					t.Errorf("%s has lost %s", dir, name)
				}
			}
			// Each now replaces only itself.
			names := u.names(dir)
			u.run(0, lines[first]+"-o "+dir)
			u.same(u.read(dir+"/report-"+second+".html"), after["report-"+second+".html"])
			page := u.read(dir + "/report.html")
			u.run(0, lines[second]+"-o "+dir)
			u.same(u.read(dir+"/report.html"), page)
			u.same(u.names(dir), names)
		}
	}
}

func TestWhatIsInTheWayIsKept(t *testing.T) {
	u := shopkeeper(t)
	u.run(0, "solve p.toml --method smooth --data d.csv -o a/solution.json")
	u.run(0, "sample p.toml -n 9 -o a/scenarios.arrow")
	u.write("a/report.html", "my own")
	u.do(os.Chmod(u.path("a/report.html"), 0o600))
	before := u.files("a")
	u.run(0, quickRun+"-o a")
	u.same(u.read("a/solution-solve.json"), before["solution.json"])
	u.same(u.read("a/scenarios-earlier.arrow"), before["scenarios.arrow"])
	u.same(u.read("a/report-earlier.html"), "my own")
	u.same(testkit.Must(os.Stat(u.path("a/report.html"))).Mode(), fs.FileMode(0o600))

	u.run(0, quickRun+"-o b")
	before = u.files("b")
	u.run(0, "solve p.toml --method smooth --data b/scenarios.arrow --risk 0.3 -o b/solution.json")
	u.same(u.names("b"), "decisions-run.csv report-run.html scenarios.arrow solution-run.json solution.json")
	u.same(u.read("b/solution-run.json"), before["solution.json"])

	u.run(0, quickFrontier+"-o c")
	before = u.files("c")
	u.run(0, "prepare d.csv -o c/table.csv")
	u.run(0, "fit d.csv --report c/report.html")
	u.same(u.read("c/table-study.csv"), before["table.csv"])
	u.same(u.read("c/report-study.html"), before["report.html"])
}

func TestAFolderIsNeverHalfOfTwoRuns(t *testing.T) {
	u := shopkeeper(t)
	u.run(0, quickRun+"-o plan")
	before := u.files("plan")
	u.kill("run p.toml --method smooth -n 200 --risk 0.3 --fresh 1e11 -o plan", "plan/.*/solution.json", 1)
	u.same(u.files("plan"), before)
	u.run(1, quickRun+"--step 1 -o plan")
	u.same(u.files("plan"), before)

	u.run(0, quickRun+"--risk 0.3 -o plan")
	u.same(len(testkit.Must(os.ReadDir(u.path("plan")))), len(before))
	for name, content := range u.files("plan") {
		u.same(strings.Contains(content, ".chancery-next"), false)
		u.same(content == before[name], name == "scenarios.arrow")
	}
	u.contains(u.read("plan/solution.json"), `"plan/scenarios.arrow"`)

	// The scenarios go with their run, unless they are the data of the next.
	u.run(0, "run p.toml --method smooth --data d.csv -o plan")
	u.same(u.names("plan"), "decisions.csv report.html solution.json")
	u.run(0, quickRun+"-o plan")
	u.run(0, "run p.toml --method smooth --data plan/scenarios.arrow -o plan")
	u.run(0, "run p.toml --method smooth --data d.csv -o plan")
	u.same(u.read("plan/scenarios.arrow"), before["scenarios.arrow"])
}

// The limit on a file's size lets all through but the report.
func TestAFullDiskLeavesNoStaleReport(t *testing.T) {
	u := shopkeeper(t)
	u.run(0, quickRun+"-o plan")
	blocks := fmt.Sprint(len(u.read("plan/solution.json"))*2/512 + 1)
	args := append([]string{"-c", `trap '' XFSZ; ulimit -f ` + blocks + `; exec "$0" "$@"`, self}, strings.Fields(quickRun+"--risk 0.3 -o plan")...)
	log, _ := u.command("sh", args...).CombinedOutput()
	u.contains(string(log), "plan/report.html: file too large")
	u.same(u.names("plan"), "decisions.csv scenarios.arrow solution.json")
	u.contains(u.read("plan/solution.json"), "0.3")
}

func TestRunsThatStartTogetherTakeTurns(t *testing.T) {
	u := shopkeeper(t)
	one, _ := u.start(quickRun + "--seed 1 -o plan")
	u.run(0, quickRun+"--seed 2 -o plan")
	u.same(one.Wait(), nil)
	u.same(u.names("plan"), "decisions.csv report.html scenarios.arrow solution.json")
	_, log := u.run(0, "validate p.toml --solution plan/solution.json --data plan/scenarios.arrow --json")
	u.contains(log, "training scenarios")
}

func TestAReplacedFileKeepsItsModeAndItsLink(t *testing.T) {
	u := shopkeeper(t)
	for line, name := range map[string]string{
		"solve p.toml --method smooth --data d.csv -o a.json": "a.json",
		"sample p.toml -n 9 -o a.arrow":                       "a.arrow",
		quickRun + "-o plan":                                  "plan/solution.json",
		quickCompare + "-o both":                              "both/table.csv",
	} {
		u.run(0, line)
		for _, mode := range []fs.FileMode{0o600, 0o666} {
			u.do(os.Chmod(u.path(name), mode))
			u.run(0, line)
			u.same(testkit.Must(os.Stat(u.path(name))).Mode(), mode)
		}
	}
	u.do(os.Rename(u.path("plan/report.html"), u.path("published.html")))
	u.do(os.Symlink("../published.html", u.path("plan/report.html")))
	u.run(0, quickRun+"--set k=1.234 -o plan")
	u.contains(u.read("published.html"), "1.234")
	u.same(testkit.Must(os.Readlink(u.path("plan/report.html"))), "../published.html")
}

func TestABootstrapThatCannotFitIsRefusedAtOnce(t *testing.T) {
	u := shopkeeper(t)
	for name, size := range map[string]string{"r.arrow": "8 PB", "r.parquet": "8 PB", "r.csv": "4 PB"} {
		log, _ := u.command("sh", "-c", `ulimit -f 100; exec "$0" prepare d.csv --bootstrap 1e15 -o `+name, self).CombinedOutput()
		u.contains(string(log), "cannot write "+name+": it needs "+size+", and the disk has")
	}
}

func TestOwnFilesAreReadBack(t *testing.T) {
	u := newUser(t)
	const rows = "shop,sales\nBrno,3\n\"007\",5\n\"# 1\",2.5\n'+A,4\n"
	u.write("d.csv", rows)
	u.run(0, "prepare d.csv -o r.jsonl")
	u.contains(u.read("r.jsonl"), `"007"`, `"# 1"`, `"+A"`)
	u.run(0, "prepare r.jsonl -o again.csv")
	u.same(u.read("again.csv"), rows)

	u.write("d.csv", "name,-10Y\n+A,1\nB,3\nC,5\nD,2\n")
	u.write("p.toml", strings.Replace(capacity, `column = "load"`, `column = "-10Y"`, 1))
	u.run(0, "prepare d.csv -o r.csv")
	x := u.json(0, "solve p.toml --method smooth --risk 0.25 --data r.csv")["objective"]
	testkit.Near(t, "the capacity", x.(float64), 3, 1e-6)

	// The decisions of one problem are a table of the next.
	u = shopkeeper(t)
	u.write("table.csv", "shop,cost\n+A,1\n=B,2\n")
	u.run(0, quickRun+"-o plan")
	u.contains(u.read("plan/decisions.csv"), "'+A", "'=B")
	next := strings.Replace(shops, `key = "shop" }`, `key = "shop" }`+"\ntables.old = { file = 'plan/decisions.csv', key = 'shop' }", 1)
	u.write("p.toml", strings.Replace(next, "sum(x) >=", "sum(x) - 0*sum(old.value[s] for s in shops) >=", 1))
	u.run(0, quickRun)
}

// The stand-in for sbatch prints no job number if it is told to be quiet, in any spelling.
func TestSlurmMayBeQuiet(t *testing.T) {
	u := newUser(t)
	u.write("scontrol", "#!/bin/sh\necho 'MaxArraySize = 1001'\n")
	u.write("sbatch", `#!/bin/sh
for a; do case $a in --qui*|-Q) quiet=1;; --array=0-*) last=${a#--array=0-};; esac; script=$a; done
[ -n "$quiet" ] || printf 'Welcome to the cluster\n7\n'
for i in $(seq 0 "$last"); do SLURM_ARRAY_TASK_ID=$i sh "$script" >/dev/null 2>&1; done
`)
	u.do(os.Chmod(u.path("scontrol"), 0o755))
	u.do(os.Chmod(u.path("sbatch"), 0o755))
	t.Setenv("PATH", u.dir+":"+os.Getenv("PATH"))
	want := u.json(0, "sample gas -n 100 -o whole --shards 2")["hash"]
	for i, option := range []string{"--quiet", "-Q", "--quie"} {
		out, log := u.run(0, fmt.Sprintf("sample gas -n 100 -o d%d --slurm --shards 2 --sbatch=%s", i, option))
		u.contains(out, want.(string))
		u.same(strings.Contains(log, "as job 7"), option != "--quie")
	}
}

// The second release made these datasets from files that it misread. They still regenerate to the values that they hold.
func TestRecipesOfAnEarlierReadingStillRegenerate(t *testing.T) {
	u := newUser(t)
	u.do(os.CopyFS(u.dir, os.DirFS("testdata/marked-text")))
	for _, format := range []string{"csv", "jsonl"} {
		stored := u.json(0, "inspect "+format+".arrow")["manifest"].(object)["hash"]
		u.same(u.json(0, "regenerate "+format+".arrow -o again.arrow")["hash"], stored)
		u.same(u.json(0, "prepare d."+format+" -o now.arrow")["hash"] == stored, false)
	}
}

func TestFitKeepsAProblemFileAndAPageThatAreInItsWay(t *testing.T) {
	u := newUser(t)
	rows := "d\n"
	for i := range 60 {
		rows += fmt.Sprintln(i*37%61 + 20)
	}
	u.write("d.csv", rows)
	u.write("p.toml", "minimize = 'x'")
	u.write("p.html", "mine")
	_, log := u.run(0, "fit d.csv -o p.toml")
	u.contains(log, "p-earlier.toml", "p-earlier.html")
	u.same(u.read("p-earlier.toml")+u.read("p-earlier.html"), "minimize = 'x'mine")
	if _, log = u.run(0, "fit d.csv -o p.toml"); strings.Contains(log, "kept") {
		t.Fatal(log)
	}
}
