"""Two-stage problems in SMPS, against the two peers of ../shared/recourse on the same scenarios."""

import importlib
import statistics
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import shipping
from harness import ROOT, WORK, command, heading, load, median_of, row

SHARED = ROOT.parent / "shared"
SIZES = {"lands": 10_000, "gbd": 10_000, "20term": 1000, "ssn": 1000, "storm": 1000}
GAP, PATIENCE = 1e-4, 120.0


def core(name: str) -> Path:
    return SHARED / "data" / "smps" / f"{name}.cor"


def sampled(name: str, count: int) -> Path:
    path = WORK / f"{name}-{count}.arrow"
    command("sample", core(name), "-n", count, "--seed", 1, "-o", path)
    return path


def for_peers(peers: Any, name: str, path: Path) -> tuple[Any, list[Any]]:
    """The peers' problem, and our scenarios as theirs. Both keep the random values in the order of the file."""
    problem = peers.TwoStage(*(str(core(name).with_suffix(ending)) for ending in (".cor", ".tim", ".sto")))
    places, values = [next(iter(factor[0].changes)) for factor in problem.factors], load(path)["random"]
    return problem, [peers.Scenario(1 / len(values), dict(zip(places, own, strict=True))) for own in values.tolist()]


def solving(peers: Any) -> None:
    heading(
        "Two-stage problems", "problem", "scenarios", "our seconds", "L-shaped, seconds", "extensive form, seconds", "times ours", "our objective", "theirs"
    )
    ratios = []
    for name, count in SIZES.items():
        path = sampled(name, count)
        ours = median_of(3, "solve", core(name), "--data", path, "--gap", GAP)
        problem, scenarios = for_peers(peers, name, path)
        shown, quickest, objective = [], PATIENCE, np.nan
        for peer in (peers.l_shaped, peers.extensive):  # the second gets only as long as it needs to be the quicker
            began = time.perf_counter()
            answer = peer(problem, scenarios, seconds=quickest, gap=GAP)
            seconds = time.perf_counter() - began
            shown.append(f"{seconds:.3g}" if answer else f"over {quickest:.3g}")
            if answer and seconds < quickest:
                quickest, objective = seconds, answer[0]
        ratios.append(quickest / ours.seconds)
        row(name, f"{count:,}", f"{ours.seconds:.3g}", *shown, f"{ratios[-1]:.1f}", f"{ours.result['objective']:.7g}", f"{objective:.7g}")
    print(f"\nIn geometric mean Chancery is {statistics.geometric_mean(ratios):.0f} times quicker than the quicker peer.")


def validating(peers: Any) -> None:
    """The peer takes a share of the scenarios, and is not charged for preparing them."""
    count, share = 1_000_000, 20
    command("solve", core("gbd"), "--data", sampled("gbd", 10_000), "-o", "gbd.json")
    ours = median_of(3, "validate", core("gbd"), "--solution", "gbd.json", "-n", count)
    x = np.array(command("solve", core("gbd"), "--data", sampled("gbd", 10_000)).result["decisions"]["x"])
    each = peers.Recourse(*for_peers(peers, "gbd", sampled("gbd", count // share)))
    began = time.perf_counter()
    each(x)
    theirs = share * (time.perf_counter() - began)
    print(f"\nValidating gbd on {count:,} scenarios takes {ours.seconds:.2g} s. An LP for each takes {theirs / ours.seconds:.0f} times as long.")


def growing() -> None:
    heading("Ten times the scenarios", "problem", "scenarios", "times the seconds", "private memory, MB", "and with ten times as many")
    for name, count in (SIZES | {"lands": 100_000, "gbd": 100_000}).items():
        few, many = (command("solve", core(name), "--data", sampled(name, n), "--gap", GAP, watch_memory=True) for n in (count, 10 * count))
        row(name, f"{count:,}", f"{many.seconds / few.seconds:.1f}", f"{few.private_bytes / 1e6:.0f}", f"{many.private_bytes / 1e6:.0f}")


def recourse() -> None:
    if not core("gbd").exists():
        print(f"\nThe two-stage problems are skipped, as {SHARED} lacks them.")
        return
    sys.path.append(str(SHARED / "recourse"))
    peers = importlib.import_module("smps")
    solving(peers)
    validating(peers)
    growing()


def exact() -> None:
    print("\n## Two-stage problems against their exact extensive forms\n")
    shipping.main(str(WORK / "chancery"), 150, 1)
