"""The language of cells. These share a kernel, so each uses names of its own."""

import base64
import os
import subprocess
import time

import pytest
from driver import Kernel


@pytest.fixture(scope="module")
def kernel(installed, tmp_path_factory):
    folder = tmp_path_factory.mktemp("notebook")
    (folder / "go.mod").write_text("module example.com/mine\n\ngo 1.26\n")
    (folder / "mine.go").write_text("package mine\n\nconst Answer = 42\n")
    kernel = Kernel(cwd=folder)
    kernel.value('import ("context"; "encoding/json"; "fmt"; "math"; "os"; "strconv"; "strings"; "time")')
    yield kernel
    kernel.close()


STORIES = {
    "variables last": ["a := 2", "a++", "a * 10", "30"],
    "a function sees a variable declared again": ["b := 1; func getB() int { return b }", "b := 5", "getB()", "5"],
    "a variable may change its type": ["c := 1\nfunc getC() any { return c }", "c := fmt.Sprint(c, c)", "fmt.Sprint(c, getC())", "1 11 1"],
    "callers see a function declared again": [
        "func inner(x int) int { return 1 }\nfunc outer() int { return inner(0) }",
        "func inner(y int) int { return 2 }",
        "outer()",
        "2",
    ],
    "lower-case fields cross cells and print as declared": [
        "type point struct{ x, Y int }\np := point{1, 2}",
        'p.x += 5; text, _ := json.Marshal(p); fmt.Sprintf("%+v %T %s", p, p, text)',
        '{x:6 Y:2} main.point {"Y":2}',
    ],
    "a method on an earlier type": [
        "type celsius float64\nwarm := celsius(20)\nfmt.Sprint(warm)",
        'func (c celsius) String() string { return fmt.Sprintf("%.0f°", float64(c)) }',
        'fmt.Sprintf("%v %T", warm, warm)',
        "20° main.celsius",
    ],
    "a type declared again leaves old values whole": [
        "type box struct{ n int }\nold := box{1}\nvar kept any = old",
        'type box struct{ s string; f float64 }\ntype crate struct{ box }\nfresh := crate{box: box{"a", 2}}',
        'fmt.Sprintf("%+v %+v %+v %v", old, kept, fresh, fresh.box.s)',
        "{n:1} {n:1} {box:{s:a f:2}} a",
    ],
    "an unchanged type stays the same type": [
        "type same struct{ n int }\nvar held any = same{3}",
        "type same struct{ n int }",
        "held.(same).n",
        "3",
    ],
    "lower-case methods satisfy later interfaces": [
        "type square struct{ side float64 }\nfunc (s square) area() float64 { return s.side * s.side }\nvar thing any = square{3}",
        "type shape interface{ area() float64 }\nthing.(shape).area()",
        "9",
    ],
    "generics": [
        "func Map[T, U any](xs []T, f func(T) U) (ys []U) { for _, x := range xs { ys = append(ys, f(x)) }; return }",
        "type Stack[T any] struct{ items []T }\nfunc (s *Stack[T]) push(x T) { s.items = append(s.items, x) }\nvar stack Stack[string]",
        'stack.push("go"); Map(stack.items, strings.ToUpper)',
        "[GO]",
    ],
    "local types of two cells differ": [
        "func one() any { type t struct{ a int }; return t{1} }\none()",
        'func two() any { type t struct{ s, u string }; return t{"x", "y"} }\nfmt.Sprint(one(), two())',
        "{1} {x y}",
    ],
    "closures and pointers": [
        "n := 0\nnext := func() int { n++; return n }\nptr := &n",
        "for range 3 { next(); n += 10; *ptr += 100 }",
        "n",
        "333",
    ],
    "constants": ["const (\n\tred = iota\n\tgreen\n)\nconst big = 1 << 70", "[green + 1]int{big >> 69}", "[2 0]"],
    "unused names are no error": [
        'import "sort"\nfunc idle() { u := 1; for i, v := range "a" {}; if w := 1; true {} }',
        "func wait(c chan int) { switch t := any(1).(type) { case int: }; select { case r := <-c: default: }; var z int }",
        'for i := range 2 { j := 1 }; 1 + 1; len("a"); 7',
        "7",
    ],
    "names of built-in functions can be taken": ["func longest() int { return max(1, 2) }", "max := 5", "max + longest()", "7"],
    "dot and named imports": ['import (. "math/bits"; r "math/rand/v2")', "OnesCount(7) + r.IntN(1)", "3"],
    "init and main": ["package main\nran := false\nfunc init() { ran = true }\nfunc main() {}", "ran", "true"],
    "a nil error is left out": ['strconv.Atoi("12")', "12"],
    "nil shows nothing": ["error(nil)", None],
    "Println shows no count": ['fmt.Println("x")', None],
    "the module around the notebook": ['import "example.com/mine"\nmine.Answer', "42"],
    "a module from elsewhere": ['import "github.com/dustin/go-humanize"', "humanize.Ordinal(3)", "3rd"],
    "memory survives collections": [
        "table := map[string][]int{}\nfor i := range 1000 { table[strconv.Itoa(i)] = []int{i} }",
        'import "runtime"\ntable = map[string][]int{"k": append(table["7"], 8)}\nfor range 3 { _ = make([]byte, 1<<26); runtime.GC() }',
        'table["k"]',
        "[7 8]",
    ],
}


@pytest.mark.parametrize("story", STORIES.values(), ids=STORIES.keys())
def test_story(kernel, story):
    *cells, expected = story
    assert [kernel.value(cell) for cell in cells][-1] == expected


def test_errors_point_at_the_line_and_lose_nothing(kernel):
    kernel.value("safe := 1")
    outcome = kernel.run('safe := "text"\n\n  missing(safe)')
    count = outcome.of("execute_input")[0]["execution_count"]
    assert f"In[{count}]:3:3: undefined: missing" in outcome.error
    outcome = kernel.run("total := 0\nfor i := range 9 {\n\ttotal += []int{1, 2}[i]\n}\nsafe := 2.5")
    assert "index out of range" in outcome.error and f"In[{count + 1}]:3" in outcome.error
    assert kernel.value('fmt.Sprintf("%v %T %v", safe, safe, total)') == "1 int 3"
    assert ":1:" in kernel.run("if {").error
    assert "no/such" in kernel.run('import "no/such"').error


def test_output_keeps_its_order(kernel):
    outcome = kernel.run('for i := range 20 { fmt.Print(i); Display(display.Markdown("m")) }')
    kinds = [m["msg_type"] for m in outcome.messages if m["msg_type"] in ("stream", "display_data")]
    assert kinds == ["stream", "display_data"] * 20


def test_rich_values(kernel):
    kernel.value('type fancy struct{}\nfunc (fancy) HTML() string { return "<i>x</i>" }')
    assert kernel.run("fancy{}").data["text/html"] == "<i>x</i>"
    picture = kernel.run('import "image"\nimage.NewGray(image.Rect(0, 0, 2, 2))').data["image/png"]
    assert base64.b64decode(picture).startswith(b"\x89PNG")
    assert kernel.run('display.JSON(map[string]any{"a": 1})').data["application/json"] == {"a": 1}
    assert kernel.run('display.Any("", "<svg></svg>")').data["image/svg+xml"] == "<svg></svg>"
    outcome = kernel.run('for i := range 3 { display.Update("id", display.Auto(i)) }')
    assert [c["data"]["text/plain"] for c in outcome.of("update_display_data")] == ["1", "2"]


def test_a_display_is_updated_from_a_later_cell(kernel):
    assert kernel.run('display.Update("later", display.Markdown("one"))').of("display_data")
    assert kernel.run('display.Update("later", display.Markdown("two"))').of("update_display_data")[0]["data"]["text/markdown"] == "two"


def test_commands(kernel):
    assert kernel.run("%go111module on\n$echo a;b $HOME\n1").stream() == "a;b $HOME\n"
    assert "%get" in kernel.run("%help").stream()
    assert "%nonsense" in kernel.run("%nonsense").error


@pytest.mark.parametrize(
    "code",
    [
        "for {}",
        "func spin() { for {} }\nspin()",
        "func fib(n int) int { if n < 2 { return n }; return fib(n-1) + fib(n-2) }\nfib(99)",
        "time.Sleep(time.Hour)",
        "<-context.Background().Done()",
    ],
)
def test_interrupt(kernel, code):
    kernel.value("before := 7; ctx := context.Background()")
    assert "interrupted" in kernel.run('fmt.Println("started")\n' + code, interrupt_on="stream").error
    assert kernel.value("fmt.Sprint(before, ctx.Err())") == "7 <nil>"


DROPPED = [
    "SAVE",
    "if true { SAVE }",
    "func save() { SAVE }\nsave()",
    "func() { defer SAVE }()",
    "func passOn() error { return SAVE }\npassOn()",
    "for _, f := range []func() error{func() error { return SAVE }} { f() }",
    "go SAVE\n<-make(chan int)",
    'go func() { chancery.Read("go.mod/chart.svg") }()\n<-make(chan int)',
]


@pytest.mark.parametrize("code", DROPPED)
def test_a_dropped_error_of_ours_fails_the_cell(kernel, code):
    save = 'chancery.NewTable("y", []int{1, 2}).Line().Save("go.mod/chart.svg")'
    outcome = kernel.run(code.replace("SAVE", save) + '\nfmt.Println("saved")')
    assert "go.mod/chart.svg" in outcome.error and outcome.stream() == "" and "died" not in outcome.error


def test_any_other_error_may_be_dropped(kernel):
    assert kernel.value('func other() error { return fmt.Errorf("no") }\nother()\nif true { other() }\n7') == "7"


def test_the_calls_at_the_end_of_a_report_repeat_it(kernel):
    kernel.value("""
first := chancery.Problem("gas").Set("spread", 1.1).Seed(3).Risk(0.2)
drawn := first.Sample(400, 5)
second := first.On(drawn.Slice(0, 300)).HoldOut(0.3).Run()
signed := chancery.CompareOn(drawn, second, first.Scenarios(200).From(second).Solve()).Report()""")
    calls = kernel.value("signed.Provenance.Repeat")
    assert kernel.value(calls + ".HTML() == signed.HTML()") == "true"


def test_the_first_interrupt_ends_a_slow_model_and_an_edit_is_noticed(kernel):
    constraints = """func (crawl) Constraints(x []float64, b solver.Block, g [][]float64) {
    for i, w := range b.Columns[0] { time.Sleep(pause); g[0][i] = w - x[0] }
}"""
    kernel.value(
        """
import "github.com/chancery-opt/chancery/solver"
type crawl struct{}
var pause time.Duration
func (crawl) Spec() solver.Spec {
    return solver.Spec{Decisions: []solver.Decision{{Name: "x"}}, Columns: []solver.Column{{Name: "w"}}, Chance: []solver.Chance{{Name: "c", Risk: 0.1}}}
}
func (crawl) Objective(x []float64, b solver.Block, f []float64) { for i := range f { f[i] = x[0] } }
"""
        + constraints
        + """
crawling := chancery.Problem(crawl{}).On(chancery.NewTable("w", make([]float64, 9000)))
crawled := crawling.Solve()"""
    )
    began = time.monotonic()
    outcome = kernel.run('pause = 20 * time.Millisecond\nfmt.Println("started")\ncrawling.Solve()', interrupt_on="stream")
    assert "interrupted" in outcome.error and time.monotonic() - began < 30  # a pass takes minutes
    assert "edit" not in kernel.value("pause = 0\ncrawled")
    kernel.value(constraints.replace("w - x[0]", "w + 1 - x[0]"))
    assert "before an edit of its Go model" in kernel.value("crawled")


def test_an_interrupted_solve_returns_its_best_point(kernel):
    kernel.value("""
import "github.com/chancery-opt/chancery/solver"
type slow struct{}
func (slow) Spec() solver.Spec {
    return solver.Spec{Decisions: []solver.Decision{{Name: "x"}}, Columns: []solver.Column{{Name: "w"}}, Chance: []solver.Chance{{Name: "c", Risk: 0.1}}}
}
func (slow) Objective(x []float64, b solver.Block, f []float64) { for i := range f { f[i] = x[0] } }
func (slow) Constraints(x []float64, b solver.Block, g [][]float64) {
    time.Sleep(time.Millisecond)
    for i, w := range b.Columns[0] { g[0][i] = w - x[0] }
}
rows := solver.Table{Columns: slow{}.Spec().Columns, Blocks: []solver.Block{solver.NewBlock(slow{}.Spec().Columns, 1000)}}
for i := range 1000 { rows.Blocks[0].Columns[0][i] = math.Sin(float64(i)) }
""")
    outcome = kernel.run(
        "best, _ := solver.Solve(context.Background(), slow{}, rows, solver.Settings{Method: solver.Batch, Descent: solver.Descent{Epochs: 1e6}})\nbest",
        interrupt_on="update_display_data",
    )
    assert "epoch" in outcome.of("update_display_data")[0]["data"]["text/plain"]
    assert outcome.data["text/plain"].startswith("stopped")
    assert kernel.value("best.Chance[0].Scenarios") == "1000"


def test_an_error_stops_the_queue(kernel):
    requests = [kernel.client.execute(code) for code in ("undefinedName", "queued := 1")]
    assert [kernel.gather(request).status for request in requests] == ["error", "aborted"]
    assert "undefined: queued" in kernel.run("queued").error


def test_completion_and_inspection(kernel):
    def matches(code):
        content = kernel.client.complete(code, reply=True)["content"]
        return content["matches"], content["cursor_start"]

    kernel.value("type record struct{ weight, width int }\nrecords := []record{{}}")
    assert matches("records[0].w") == (["weight", "width"], 11)
    assert matches('s := "😀"; fmt.Println(strings.HasP') == (["HasPrefix"], 30)
    assert matches("recently := 1\nrec")[0] == ["recently", "record", "records", "recover"]
    text = kernel.client.inspect("strings.Repeat(", reply=True)["content"]["data"]["text/plain"]
    assert "count int" in text and "copies" in text


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("study.Run|", "Run samples scenarios"),
        ("study.Run(nil, |)", "Run samples scenarios"),
        ("study.Run(nil, nil, study.Options{Fresh|: 1})", "number to validate on"),
        ('chancery.Read("a.csv", |', "opens a data file"),
        ('chancery.Read("a.csv").Window(2|4)', "makes one row of so many"),
        ('chancery.Read("a.csv").Returns()|', "divides each value"),
        ("strings.NewReplacer().Replace(|", "all replacements performed"),
    ],
)
def test_documentation(kernel, code, words):
    kernel.value('import "github.com/chancery-opt/chancery/study"')
    assert words in kernel.client.inspect(code.replace("|", ""), code.index("|"), reply=True)["content"]["data"]["text/plain"]


def test_documentation_before_any_import(installed, tmp_path):
    fresh = Kernel(cwd=tmp_path)
    for code, words in {"chancery.Read": "opens a data file", "len": "built-in function", "display": "Package display"}.items():
        assert words in fresh.client.inspect(code, reply=True)["content"]["data"]["text/plain"]
    fresh.close()


def test_struct_fields_complete(kernel):
    kernel.value('import "github.com/chancery-opt/chancery/study"')
    for code, expected in {
        "study.Options{Fr|}": ["Fresh"],
        "x := study.Options{Solver: s, So|": ["Solution"],
        "[]chancery.Options{{Miss|": ["Missing"],
    }.items():
        assert kernel.client.complete(code.replace("|", ""), code.index("|"), reply=True)["content"]["matches"] == expected


@pytest.mark.parametrize("death", ["os.Exit(3)", 'go func() { panic("far away") }(); time.Sleep(time.Minute)'])
def test_the_kernel_outlives_its_worker(kernel, death):
    kernel.value("doomed := 1\nfunc survivor() int { return 4 }")
    error = kernel.run(death).error
    assert "died" in error and "doomed" in error
    assert kernel.value("survivor()") == "4"
    assert "undefined: doomed" in kernel.run("doomed").error


def test_a_cell_solves_with_the_lp_engine(kernel, chancery):
    if subprocess.run([chancery, "engine"], check=False, capture_output=True).returncode and not os.environ.get("CHANCERY_SKIP_NOTHING"):
        pytest.skip("there is no LP engine")
    kernel.value('import ("github.com/chancery-opt/chancery/models/formula"; "github.com/chancery-opt/chancery/study")')
    problem = 'minimize = "vans"\n[decisions]\nvans = {integer = true}\n[random]\nload = "uniform(0, 100)"\n[[chance]]\nrisk = 0.1\nhold = ["7*vans >= load"]'
    kernel.value(f'vans, err := formula.Parse("vans", `{problem}`, formula.Options{{}})')
    kernel.value("fleet, err := study.Run(context.Background(), vans, study.Options{})")
    assert kernel.value("fmt.Sprint(fleet.Objective, *fleet.Bound, fleet.Engine[:5])") == "13 13HiGHS"
