"""No cell computes with stale code in silence: it sees an edit, or is named at once and fails when it is used."""

import pytest
from driver import Kernel


@pytest.fixture(scope="module")
def kernel(installed, tmp_path_factory):
    kernel = Kernel(cwd=tmp_path_factory.mktemp("edits"))
    kernel.value('import ("context"; "encoding/json"; "errors"; "fmt"; "os"; "reflect"; "sync/atomic"; "time")')
    yield kernel
    kernel.close()


SEEN = {
    "a function, through closures, values and interfaces": [
        """func price() int { return 1 }
func named() int { return price() }
type priced struct{}
func (priced) cost() int { return named() }
closure, table, method := func() int { return price() }, map[string]func() int{"n": named}, priced{}.cost
var held interface{ cost() int } = priced{}""",
        "func price() int { return 2 }",
        '[]int{named(), closure(), table["n"](), method(), held.cost()}',
        "[2 2 2 2 2]",
    ],
    "a method's body": [
        'type tag struct{}\nfunc (*tag) String() string { return "old" }\nvar shown any = &tag{}',
        'func (t *tag) String() string { return "new" }\nfmt.Sprint(shown)',
        "new",
    ],
    "a constant, through other constants and types": [
        "const size = 2\nconst twice = 2 * size\ntype row [twice]int\nfunc (r row) width() int { return len(r) }\nfunc limit() float64 { return size * 1.5 }\nkept := limit",
        "const size = 3",
        "fmt.Sprint(twice, row{}.width(), limit(), kept())",
        "6 6 4.5 4.5",
    ],
    "a generic function": [
        "func pick[T any](a, b T) T { return a }\nfunc chosen() int { return pick(1, 2) }\nlater := chosen",
        "func pick[T any](a, b T) T { return b }\nfmt.Sprint(chosen(), later())",
        "2 2",
    ],
    "a variable of another type": ["k := 3\nfunc halfK() string { return fmt.Sprint(k / 2) }", "k := 3.0\nhalfK()", "1.5"],
    "a variable that is computed from its own function": ["j := 3\nfunc twiceJ() int { return int(2 * j) }", "j := float64(twiceJ()) + 0.5", "twiceJ()", "13"],
    "a type": ["type plot struct{ w int }\nfunc area(p plot) int { return p.w * p.w }", "type plot struct{ name string; w int }\narea(plot{w: 3})", "9"],
    "a signature": ["func base() int { return 1 }\nfunc half() string { return fmt.Sprint(base() / 2) }", "func base() float64 { return 1 }", "half()", "0.5"],
    "a running goroutine": [
        "var latest atomic.Int64\nfunc level() int64 { return 1 }\nfunc poll() { for { latest.Store(level()); time.Sleep(time.Millisecond) } }\ngo poll()",
        "func level() int64 { return 2 }",
        "for latest.Load() != 2 { time.Sleep(time.Millisecond) }\nlatest.Load()",
        "2",
    ],
    "a method that is added": [
        """type Spot struct{ X int }
type Oops struct{}
func (Oops) Error() string { return "oops" }
items, seen, err := []any{Spot{1}, &Spot{2}}, map[any]int{Spot{1}: 1}, fmt.Errorf("wrapped: %w", Oops{})
queue := make(chan any, 1); queue <- Spot{3}
isSpot, made := func(v any) bool { _, ok := v.(Spot); return ok }, func() any { return Spot{1} }""",
        'func (s Spot) String() string { return "spot" }\nfunc (Oops) Code() int { return 1 }\n_ = 0',
        "fmt.Sprint(items[0].(Spot).X, items[1].(*Spot).X, (<-queue).(Spot).X, seen[Spot{1}], seen[made()], errors.Is(err, Oops{}), isSpot(Spot{}), items)",
        "1 2 3 1 1 true true [spot spot]",
    ],
    "names have nothing invisible": [
        'type Cost float64\ntype Line struct{ Cost; Note string `json:"note"` }\nbefore, _ := json.Marshal(Line{Cost: 3})',
        "func (c Cost) Net() float64 { return float64(c) }",
        """type local struct{ Cost }
after, _ := json.Marshal(Line{Cost: 3})
inner := func() any { type inner int; return inner(0) }()
fmt.Sprintf("%t %+q %+q", string(before) == string(after), reflect.TypeOf(Line{}).Name(), fmt.Sprintf("%T %#v %T", []*Line{}, local{}, inner))""",
        'true "Line" "[]*main.Line main.local{Cost:0} main.inner"',
    ],
    "a group of variables": ["var (\n\tcount = 0\n\tinc = func() int { count++; return count }\n\tto = &count\n)\ninc(); *to += 10", "count", "11"],
    "recover in a deferred method": [
        'type guard struct{ caught *any }\nfunc (g guard) catch() { *g.caught = recover() }\nvar caught any\nfunc() { defer guard{&caught}.catch(); panic("x") }()\ncaught',
        "x",
    ],
}


@pytest.mark.parametrize("story", SEEN.values(), ids=SEEN.keys())
def test_an_edit_is_seen(kernel, story):
    *cells, expected = story
    outcomes = [kernel.run(cell) for cell in cells]
    assert [o.error + o.stream("stderr") for o in outcomes] == [""] * len(cells)
    assert outcomes[-1].data["text/plain"] == expected


STALE = {
    "a closure and a constant": ("const rate = 1\nscaled := func() int { return rate }", "const rate = 2", "scaled", "scaled()"),
    "a closure and a variable": ("m := 1\ngetM := func() int { return m }", 'm := "text"', "getM", "getM()"),
    "a closure from a function": (
        "const step = 1\nfunc maker() func() int { return func() int { return step } }\nstepper := maker()",
        "const step = 2",
        "stepper",
        "stepper()",
    ),
    "a generic function's value": (
        "func first[T any](a, b T) T { return a }\nfirstInt := first[int]",
        "func first[T any](a, b T) T { return b }",
        "firstInt",
        "firstInt(1, 2)",
    ),
    "a function that no longer compiles": ("c := 1\nfunc getC() int { return c }\nfunc viaC() int { return getC() }", 'c := "text"', "viaC", "viaC()"),
    "a function's value and its signature": (
        "func old(a int) int { return a }\nstored := old",
        "func old(a, b int) int { return a + b }",
        "stored",
        "stored(1)",
    ),
    "a value in an interface and its type": (
        "type sack struct{ n int }\nfunc (s sack) size() int { return s.n }\nvar sized interface{ size() int } = sack{1}",
        "type sack struct{ n, extra int }\nfunc (s sack) size() int { return s.n + s.extra + 1 }",
        "sized",
        "sized.size()",
    ),
    "a variable lost to a panic": ("_ = 0", 'func useLate() int { return late }\npanic("early")\nlate := 1', "useLate", "useLate()"),
    "a failure that is recovered from": (
        "const q = 1\ngetQ := func() int { return q }",
        "const q = 2",
        "getQ",
        "func() { defer func() { recover() }(); getQ() }()",
    ),
    "a failure in a goroutine": (
        "const g = 1\ngetG := func() int { return g }",
        "const g = 2",
        "getG",
        "done := make(chan int); go func() { defer close(done); done <- getG() }()\n<-done",
    ),
}


@pytest.mark.parametrize("story", STALE.values(), ids=STALE.keys())
def test_stale_code_is_named_and_fails(kernel, story):
    first, edit, name, use = story
    kernel.value(first)
    assert name in kernel.run(edit).stream("stderr")
    outcome = kernel.run(use)
    assert outcome.error.startswith("stale: ") and not outcome.data


def test_a_variable_is_not_used_before_it_is_declared(kernel):
    assert "soon" in kernel.run("func useSoon() int { return soon }\nearly := useSoon()\nsoon := 1").error


def test_a_model_in_an_interface_sees_an_edit(kernel):
    kernel.value("""import ("github.com/chancery-opt/chancery/pipeline"; "github.com/chancery-opt/chancery/solver")
func need() float64 { return 7 }
type mix struct{ scale float64 }
func (mix) Spec() solver.Spec {
	return solver.Spec{Decisions: []solver.Decision{{Name: "x"}}, Columns: []solver.Column{{Name: "w"}}, Chance: []solver.Chance{{Name: "c", Risk: 0.1}}}
}
func (mix) Sample(d *pipeline.Draws, b solver.Block) { d.Uniform(b.Columns[0], 1, 2) }
func (mix) Objective(x []float64, b solver.Block, f []float64) { for i := range f { f[i] = x[0] } }
func (m mix) Constraints(x []float64, b solver.Block, g [][]float64) { for i := range b.Len { g[0][i] = m.scale*need() - b.Columns[0][i]*x[0] } }
blend := chancery.Problem(mix{1})""")
    assert float(kernel.value("blend.Solve().Objective()")) == pytest.approx(7 / 1.1, rel=0.005)
    assert float(kernel.value("func need() float64 { return 14 }\nblend.Solve().Objective()")) == pytest.approx(14 / 1.1, rel=0.005)
    assert "blend" in kernel.run("type mix struct{ other int }").stream("stderr")
    assert kernel.run("blend.Solve()").error.startswith("stale: ")


def test_an_error_fails_the_cell(kernel):
    for code in ('os.WriteFile("/nonexistent/x", nil, 0o666)', 'os.ReadFile("/nonexistent/x")'):
        assert "no such file" in kernel.run(code).error
    assert kernel.value('type plain struct{}\nfunc (plain) Error() string { return "a value" }\nplain{}') == "a value"


def test_a_pasted_program_runs_once(kernel):
    assert kernel.run('package main\nimport "fmt"\nfunc main() { fmt.Println("hello") }').stream() == "hello\n"
    assert kernel.run('func main() { fmt.Println("again") }\nmain()').stream() == "again\n"


@pytest.mark.parametrize(
    "code",
    [
        "wait(context.Background())\nwrote = true",
        "if true { wait(context.Background()); wrote = true }",
        "func job() { wait(context.Background()); wrote = true }\njob()",
        "func nap() { time.Sleep(1200 * time.Millisecond); wrote = true }\nnap()",
        "v := <-mail\nwrote = true",
        "for range mail {}",
        "select { case <-mail: }",
        "func ping(n int) int { if n < 2 { return n }; return pong(n-1) + pong(n-2) }\nfunc pong(n int) int { return ping(n) }\nping(99)",
    ],
)
def test_nothing_runs_after_an_interrupt(kernel, code):
    kernel.value("""wrote, mail := false, make(chan int, 1)
func wait(ctx context.Context) { <-ctx.Done() }
var ticks atomic.Int64
go func() { for ticks.Load() >= 0 && context.Background().Err() == nil { ticks.Add(1); time.Sleep(time.Millisecond) } }()""")
    error = kernel.run('fmt.Println("started")\n' + code, interrupt_on="stream").error
    assert "interrupted" in error and ("background" in error) == ("nap" in code)
    after = "mail <- 5; before := ticks.Load(); time.Sleep(300 * time.Millisecond)\nfmt.Sprint(wrote, len(mail), ticks.Swap(-1e9) > before)"
    assert kernel.value(after) == "false 1 true"


def test_a_variable_lost_to_a_crash(kernel):
    kernel.value("interest := 0.05\nfunc gain() float64 { return 100 * (1 + interest) }")
    assert "gain" in kernel.run("os.Exit(1)").stream("stderr")
    assert "interest, which is lost" in kernel.run("gain()").error
    assert kernel.value("interest := 0.05\ngain()") == "105"
