"""The benchmarks. Each prints a table of docs/performance.md."""

import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

import expert
import expert_models as compiled
import numpy as np
import usual
from harness import ROOT, WORK, Problem, command, heading, load, median_of, row, sample
from importing import importing
from jupyter_client.manager import start_new_kernel
from networks import networks
from planning import linear
from records import records
from spellings import spellings
from twostage import exact, recourse

SIZE = 100_000


def judge(problem: Problem, data: Path, route: str, decisions: expert.Decisions | None, seconds: float, ours: float) -> None:
    """Every route's decisions are counted by the same validation. A route that ran out of time has no ratio."""
    times = (f"{seconds:.3g}", f"{seconds / ours:,.1f}") if seconds < usual.TIME_LIMIT else ("time-out", "")
    if decisions is None:
        row(problem, route, *times, "no answer", "", "")
        return
    solution = WORK / "solution.json"
    solution.write_text(json.dumps({"decisions": decisions}))
    training, fresh = (command("validate", *problem.arguments, "--solution", solution, *where).result for where in (("--data", data), ("-n", 10 * SIZE)))
    rates = [f"{v['chance'][0]['rate']:.2%}" if v["chance"] else "" for v in (training, fresh)]
    row(problem, route, *times, f"{training['objective']:.6g}", *rates)


Answer = TypeVar("Answer")


def timed(solve: Callable[[], Answer], repeats: int) -> tuple[Answer, float]:
    answers, times = [], []
    for _ in range(repeats):
        began = time.perf_counter()
        answers.append(solve())
        times.append(time.perf_counter() - began)
    return answers[-1], statistics.median(times)


PEER_COLUMNS = ("problem", "route", "seconds", "times ours", "objective", "fails in training", "fails out of sample")
FISHING_FILE = ROOT / "data" / "fishing.toml"
# Idle threads of numba and of the matrix library spin for about this many seconds, and would take a core from what follows.
SETTLING = 0.3


def against(problem: Problem, path: Path) -> Callable[[str, expert.Decisions | None, float], None]:
    """Shows our own solve, and returns what shows another route beside it."""
    ours = median_of(9, "solve", *problem.arguments, "--data", path)
    show = partial(judge, problem, path, ours=ours.seconds)
    show("Chancery", ours.result["decisions"], ours.seconds)
    return show


def solving(path: Path, *arguments: object) -> Callable[[], tuple[expert.Decisions, float]]:
    def solve() -> tuple[expert.Decisions, float]:
        run = median_of(3, "solve", *arguments, "--data", path)
        return run.result["decisions"], run.seconds

    return solve


def in_turn(routes: dict[str, Callable[[], tuple[expert.Decisions, float]]], rounds: int) -> dict[str, tuple[expert.Decisions, float]]:
    """Each route's answer and median seconds. They take turns, so that a slow spell of the machine falls on all."""
    runs: dict[str, list[tuple[expert.Decisions, float]]] = {name: [] for name in routes}
    for _ in range(rounds):
        time.sleep(SETTLING)
        for name, route in routes.items():
            runs[name].append(route())
    return {name: (own[-1][0], statistics.median(seconds for _, seconds in own)) for name, own in runs.items()}


def peers(size: int = SIZE) -> None:
    heading(f"An expert's code, on {size:,} scenarios", *PEER_COLUMNS)
    built_in: list[float] = []
    files: list[float] = []
    ours, as_file, theirs = "Chancery", "Chancery, as a problem file", "numba and SLSQP"
    for problem in [*map(Problem, ("fishing", "separator", "gas", "norm", "portfolio")), Problem("portfolio", ("n=200",))][: None if size == SIZE else -1]:
        path = sample(problem, size)
        routes, solve = {ours: solving(path, *problem.arguments)}, expert.ROUTES[problem.name](load(path))
        if problem.name == "fishing":
            routes[as_file] = solving(path, FISHING_FILE)
        solve()  # compiles
        # The expert's solves follow one another, so that its threads are awake for most of them.
        results = in_turn(routes | {theirs: partial(timed, solve, 3 if size == SIZE else 1)}, 11 if size == SIZE else 5)
        show = partial(judge, problem, path, ours=results[ours][1])
        for name, (decisions, seconds) in results.items():
            show(name, decisions, seconds)
            if name != theirs and not problem.constants:
                (built_in if problem.built_in and name == ours else files).append(results[theirs][1] / seconds)
        if problem.name == "fishing" and size == SIZE:
            paper = command(path, program="paper")
            show("the paper's, with its merge", paper.result["decisions"], paper.seconds)
            sgd = command("solve", "fishing", "--data", path, "--method=sgd", "--step=0.01", "--penalty=10", "--minibatch=100", "--epochs=1", "--levels=10")
            show("sgd, with the paper's parameters", sgd.result["decisions"], sgd.seconds)
        path.unlink()
    means = (statistics.geometric_mean(ratios) for ratios in (built_in, files))
    print("\nIn geometric mean the built-in models are {:.1f} times quicker than the expert, and the problem files {:.1f} times.".format(*means))


def simplified_fishing() -> Path:
    """The problem file with the stock's formula of the expert's loops, which divides only before the loop."""
    text, path = FISHING_FILE.read_text(), WORK / "fishing.toml"
    for old, new in {
        "profit := 0": "profit := 0\ngrowth := 1 + dt*r\ncrowding := dt*r/K",
        "x += dt * (r*x*(1 - x/K) - catch)": "x *= growth - dt*u[t] - crowding*x",
    }.items():
        if old not in text:
            raise ValueError(f"{FISHING_FILE} no longer has {old}")
        text = text.replace(old, new)
    path.write_text(text)
    return path


def passes() -> None:
    heading("One pass of fishing as a problem file", "pass", "our formula", "numba's formula", "our milliseconds", "numba's milliseconds", "ours over numba")
    path, files = sample(Problem("fishing"), SIZE), {"as written": FISHING_FILE, "simplified": simplified_fishing()}
    data, u = load(path), np.full(100, 0.2)
    laws, (p, d, c) = (u, data["r"], data["K"], data["x0"]), expert.fishing_prices(data)
    loops: dict[tuple[str, str], Callable[[], object]] = {
        ("constraint", "as written"): partial(compiled.fishing_stock_as_written, *laws),
        ("constraint", "simplified"): partial(compiled.fishing_stock, *laws),
        ("gradient", "simplified"): partial(compiled.fishing_adjoint, *laws, p, d, c, np.ones(SIZE)),
    }
    for (name, kind), loop in loops.items():
        for own in dict.fromkeys((kind, "as written")):
            rounds = []
            for _ in range(15):
                time.sleep(SETTLING)
                rounds.append((command(files[own], path, program="pass").result[name], timed(loop, 15)[1]))
            ours, theirs = (statistics.median(times) for times in zip(*rounds, strict=True))
            row(name, own, kind, f"{1000 * ours:.1f}", f"{1000 * theirs:.1f}", f"{ours / theirs:.2f}")
    path.unlink()


def textbook() -> None:
    heading("Textbook forms", *PEER_COLUMNS)
    for problem in map(Problem, ("gas", "norm", "portfolio", "blending")):
        path = sample(problem, SIZE)
        show, data = against(problem, path), load(path)
        if problem.name != "gas":
            show("CVaR in CVXPY", *timed(partial(usual.cvar, problem.name, data), 1))
        if problem.name in ("gas", "blending"):
            show("mixed-integer in HiGHS", *timed(partial(usual.mixed_integer, problem.name, data), 1))
        path.unlink()


def solve_row(problem: Problem, scenarios: int, repeats: int = 3, note: Callable[[list[float]], str] | None = None) -> float:
    path = sample(problem, scenarios)
    arguments = ("solve", *problem.arguments, "--data", path)
    watched, run = command(*arguments, watch_memory=True), median_of(repeats, *arguments)
    remark = note(run.result["decisions"]["x"]) if note else ""
    if problem == Problem("fishing", ("n=1000",)):
        remark = bandwidth(path)
    sizes = (f"{path.stat().st_size / 1e6:,.0f}", f"{watched.private_bytes / 1e6:,.0f}")
    row(problem, f"{scenarios:,}", f"{run.seconds:.3g}", f"{run.result['epochs']:.1f}", *sizes, f"{run.result['objective']:.6g}", remark)
    path.unlink()
    return run.seconds


def bandwidth(path: Path) -> str:
    rates = command(path, program="bandwidth").result
    shown = {name: f"{rate / 1e9:.1f}" for name, rate in rates.items()}
    return "a pass reads {values} GB/s, and {gradients} with the gradient; plain reading gets {mapped} from the file and {memory} from memory".format(**shown)


def closed_form(weights: list[float]) -> str:
    x, a = np.array(weights), np.linspace(1, 0, len(weights))
    return f"true value {x @ (1.05 + 0.3 * a) - 1.6448536269514722 * np.linalg.norm(x * (0.05 + 0.6 * a) / 3):.6f}, of 1.302815"


SCALE_COLUMNS = ("problem", "scenarios", "seconds", "epochs", "file, MB", "private memory, MB", "objective", "")


def scale() -> None:
    heading("Scale", *SCALE_COLUMNS)
    for name in ("fishing", "separator", "gas"):
        solve_row(Problem(name), SIZE)
        solve_row(Problem(name), 10 * SIZE)
    solve_row(Problem("fishing", ("n=1000",)), SIZE)
    solve_row(Problem("portfolio", ("n=1000",)), SIZE, note=closed_form)
    solve_row(Problem("norm", ("n=100", "m=100", "bound=10000")), SIZE, 1)


def huge() -> None:
    heading("A hundred million scenarios", *SCALE_COLUMNS)
    solve_row(Problem("gas"), 1000 * SIZE, 1)


def frontier() -> None:
    heading("Whole commands, in seconds", "problem", "sample", "solve", "validate", "run", "frontier of 20")
    out, data, solution = WORK / "out", WORK / "out" / "scenarios.arrow", WORK / "out" / "solution.json"
    names = ("fishing", "separator", "gas")
    for name in names:
        run = median_of(5, "run", name, "--out", out)
        sampling = median_of(5, "sample", name, "-n", SIZE, "-o", data)
        solve = median_of(5, "solve", name, "--data", data)
        validation = median_of(5, "validate", name, "--solution", solution, "-n", 10 * SIZE)
        shutil.rmtree(out)
        study = command("study", "frontier", name, "--out", out)
        row(name, *(f"{r.seconds:.3g}" for r in (sampling, solve, validation, run, study)))
        shutil.rmtree(out)
    heading("The solves of 20 points, in single solves", "problem", "by the solver's seconds", "by epochs")
    for name in names:
        ratios = zip(*(frontier_ratios(name, seed) for seed in range(9)), strict=True)
        row(name, *(f"{statistics.median(own):.1f} ({min(own):.1f} to {max(own):.1f})" for own in ratios))


def frontier_ratios(name: str, seed: int) -> list[float]:
    out = WORK / "out"
    command("study", "frontier", name, "--seed", seed, "--fresh", 1000, "--out", out)
    points = [point for task in (out / "tasks").iterdir() for point in json.loads(task.read_text())["solutions"]]
    command("sample", name, "-n", SIZE, "--seed", seed, "-o", out / "scenarios.arrow")
    single = median_of(5, "solve", name, "--data", out / "scenarios.arrow").result
    shutil.rmtree(out)
    return [sum(point[key] for point in points) / single[key] for key in ("seconds", "epochs")]


def cells() -> None:
    heading("Warm notebook cells", "cell", "seconds")
    command("kernel", "install", "--prefix", WORK)
    os.environ["JUPYTER_PATH"] = str(WORK / "share" / "jupyter")
    manager, client = start_new_kernel(kernel_name="chancery")

    def run(code: str) -> None:
        if client.execute_interactive(code, output_hook=lambda _: None)["content"]["status"] != "ok":
            raise RuntimeError(code)

    solve = 'chancery.Problem("gas").Solve().Plot()'
    run('import ("fmt"; "os"); x := 1; d := chancery.Read(chancery.Example("prices.csv"))')
    for code in ("x := 1; x + 1", "fmt.Println(x)", solve):
        row(code, f"{timed(partial(run, code), 5)[1]:.2f}")
    cell_count = 200
    for i in range(cell_count):
        run(f'n{i} := d.Where("BOND > 0").Len()')
    run(f'os.WriteFile("{WORK}/pids", []byte(fmt.Sprint(os.Getpid(), os.Getppid())), 0o644)')
    statuses = [Path(f"/proc/{pid}/status").read_text() for pid in (WORK / "pids").read_text().split()]
    kilobytes = sum(int(re.findall(r"VmRSS:\s*(\d+)", status)[0]) for status in statuses)
    print(f"\nAfter {cell_count} more cells that call chancery, the kernel and its worker hold {kilobytes / 1000:.0f} MB.")
    client.stop_channels()
    manager.shutdown_kernel()


def vector() -> None:
    heading("Vector kernels, as times faster than their Go twins", "kernel", "AVX2", "AVX-512")
    test = ["go", "test", "-p=1", "-run=^$", "-bench=Kernels|Quantile", "-benchtime=100ms", "-count=7", "./internal/vec", "./internal/order", "./models/..."]
    output = subprocess.run(test, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    samples: dict[str, dict[str, list[float]]] = {}
    for name, level, nanoseconds in re.findall(r"Benchmark\w+/(\S+)/([a-z0-9]+)\S*\s+\d+\s+([\d.]+) ns", output):
        samples.setdefault(name, {}).setdefault(level, []).append(float(nanoseconds))
    times = {name: {level: statistics.median(runs) for level, runs in own.items()} for name, own in samples.items()}
    for name, own in times.items():
        if "go" in own:
            row(name, *(f"{own['go'] / own[level]:.1f}" if level in own else "" for level in ("avx2", "avx512")))
    for name, own in times.items():
        if "merge" in own:
            print(f"\nFor {name} the heaps update the quantile {own['merge'] / own['heaps']:.0f} times faster than the merge.")


BENCHMARKS: dict[str, Callable[[], None]] = {
    "peers": peers,
    "million": partial(peers, 10 * SIZE),
    "passes": passes,
    "textbook": textbook,
    "import": importing,
    "records": records,
    "linear": linear,
    "networks": networks,
    "spellings": spellings,
    "recourse": recourse,
    "exact": exact,
    "scale": scale,
    "frontier": frontier,
    "cells": cells,
    "vector": vector,
    "huge": huge,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for benchmark in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[benchmark]()
