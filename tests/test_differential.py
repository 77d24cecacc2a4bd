"""Programs that are split into cells at random print what go run prints."""

import random
import subprocess

import pytest
from driver import Kernel

IMPORTS = 'import ("encoding/json"; "errors"; "fmt"; "reflect"; "slices"; "sort"; "strings"; "sync")'
USES = "var _ = []any{json.Marshal, errors.Is, reflect.TypeOf, slices.Max[[]int], sort.Sort, strings.Repeat, sync.OnceFunc}"

# Each is some lines in order. @ makes its names its own, and # is a random number.
# A line that starts with var, const, type or func is at the top level of the program, and the others are in main.
THREADS = [
    """var ( n@ = #; next@ = func() int { n@++; return n@ }; p@ = &n@ )
next@(); *p@ *= #
for i := range # { n@ += i }
fmt.Println(next@(), n@, *p@)""",
    """type Point@ struct{ X, y int }
items@ := []any{Point@{#, 1}, &Point@{2, #}, []Point@{{}}, "text"}
seen@ := map[any]int{items@[0]: #}
func (p Point@) Sum() int { return p.X + p.y }
for _, v := range items@ { switch v := v.(type) { case Point@: fmt.Println("value", v.Sum(), seen@[v]); case *Point@: fmt.Println("pointer", *v); case []Point@: fmt.Println(len(v)); default: fmt.Println(v) } }
func (p *Point@) grow() { p.X *= # }
if g, ok := items@[1].(interface{ grow() }); ok { g.grow(); fmt.Printf("%+v %T\\n", items@[1], items@[1]) }""",
    """type Fault@ struct{ Code int }
func (f Fault@) Error() string { return fmt.Sprint("fault ", f.Code) }
func fail@(code int) error { return fmt.Errorf("failed: %w", Fault@{code}) }
err@ := errors.Join(fail@(#), fail@(0))
func (f Fault@) Twice() int { return 2 * f.Code }
target@ := Fault@{-1}
fmt.Println(errors.Is(err@, Fault@{}), errors.Is(err@, Fault@{-5}), errors.As(err@, &target@), target@.Twice())""",
    """type Price@ float64
type Row@ struct{ Price@; Tags []string `json:"tags,omitempty"` }
text@, _ := json.Marshal(Row@{Price@: #})
func (p Price@) Net() float64 { return float64(p) / 2 }
back@ := new(Row@)
fmt.Println(json.Unmarshal(text@, back@), string(text@), back@.Net(), reflect.TypeOf(*back@).Field(0).Name, reflect.TypeOf(back@))""",
    """type Stack@[T any] struct{ items []T }
func (s *Stack@[T]) push(v ...T) { s.items = append(s.items, v...) }
func Map@[T, U any](all []T, f func(T) U) (out []U) { for _, v := range all { out = append(out, f(v)) }; return }
stack@ := &Stack@[int]{}
stack@.push(#, #); push@ := stack@.push
push@(#); fmt.Println(Map@(stack@.items, func(n int) string { return strings.Repeat("x", n) }))""",
    """type byLength@ []string
func (b byLength@) Len() int { return len(b) }
func (b byLength@) Less(i, j int) bool { return len(b[i]) < len(b[j]) }
func (b byLength@) Swap(i, j int) { b[i], b[j] = b[j], b[i] }
words@ := byLength@{strings.Repeat("a", #), strings.Repeat("b", 10), "", strings.Repeat("c", 11)}
sorter@ := sort.Interface(words@)
func (b byLength@) last() string { return b[len(b)-1] }
sort.Sort(sort.Reverse(sorter@)); fmt.Printf("%q %q\\n", sorter@.(byLength@), words@.last())""",
    """const ( low@ = iota * #; mid@; high@ )
type Level@ int
func (l Level@) String() string { return [...]string{"low", "high"}[min(l, 1)] }
levels@ := [high@ + 1]Level@{mid@: 1}
copied@ := levels@; copied@[0] = 1
fmt.Println(slices.Contains(levels@[:], 1), levels@[0], copied@[0], len(levels@))""",
    """jobs@, results@ := make(chan int), make(chan int, 100)
group@ := new(sync.WaitGroup)
for w := range 3 { group@.Go(func() { for n := range jobs@ { results@ <- n*n + w - w } }) }
for n := range # { jobs@ <- n }; close(jobs@)
group@.Wait(); close(results@); total@ := 0
for { n, ok := <-results@; if !ok { break }; total@ += n }
fmt.Println(total@)""",
    """func safely@(f func()) (problem any) { defer func() { problem = recover() }(); f(); return nil }
type Shape@ interface{ area() int }
type square@ struct{ side int }
func (s square@) area() int { return s.side * s.side }
type framed@ struct{ Shape@; margin int }
shapes@ := []Shape@{square@{#}, framed@{square@{#}, 1}, nil}
func (f framed@) inner() Shape@ { return f.Shape@ }
func (s square@) label() string { return "square" }
for _, s := range shapes@ { fmt.Println(safely@(func() { fmt.Println(s.area(), s == Shape@(square@{3})) }) != nil) }
fmt.Println(shapes@[1].(framed@).inner().(square@).label(), shapes@[0] == Shape@(shapes@[0].(square@)))""",
]


def program(seed):
    """Threads, mixed at random."""
    chance, threads, lines = random.Random(seed), [], []
    for number, thread in enumerate(chance.sample(THREADS, 6)):
        text = thread.replace("@", f"_{seed}_{number}")
        threads.append("".join(str(chance.randint(1, 9)) if c == "#" else c for c in text).split("\n"))
    while threads := [thread for thread in threads if thread]:
        lines.append(chance.choice(threads).pop(0))
    return lines


@pytest.fixture(scope="module")
def kernel(installed):
    kernel = Kernel()
    kernel.value(IMPORTS)
    yield kernel
    kernel.close()


@pytest.mark.parametrize("seed", range(6))
def test_cells_print_what_go_run_prints(kernel, tmp_path, seed):
    lines = program(seed)
    top = [line for line in lines if line.split()[0] in ("var", "const", "type", "func")]
    body = [line for line in lines if line not in top]
    (tmp_path / "main.go").write_text("\n".join(["package main", IMPORTS, USES, *top, "func main() {", *body, "}"]))
    expected = subprocess.run(["go", "run", "main.go"], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert expected.returncode == 0, expected.stderr
    chance, printed = random.Random(seed), ""
    while lines:
        size = chance.randint(1, 5)
        outcome, lines = kernel.run("\n".join(lines[:size])), lines[size:]
        assert outcome.error + outcome.stream("stderr") == ""
        printed += outcome.stream()
    assert printed == expected.stdout
