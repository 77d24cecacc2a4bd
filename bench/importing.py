"""How long the first use of a file takes, against polars' reading of it."""

import os
import shutil
import statistics
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from harness import WORK, command, heading, row

COLUMNS, REPEATS = 10, 7
PROBLEM = 'minimize = "x"\ndecisions.x = {}\nrandom.c = { columns = "c*" }\n[[chance]]\nrisk = 0.1\nhold = ["x >= sum(c)"]\n'


def uses(path: Path) -> tuple[float, float]:
    """The seconds of a command with an empty cache, and of the same again."""
    shutil.rmtree(os.environ["CHANCERY_CACHE"], ignore_errors=True)
    first, second = (command("validate", WORK / "sum.toml", "--solution", WORK / "sum.json", "--data", path).seconds for _ in range(2))
    return first, second


def compare(name: str, path: Path, read: Callable[[Path], pl.DataFrame]) -> None:
    os.sync()
    rounds = [(*uses(path), timeit.timeit(partial(read, path), number=1)) for _ in range(REPEATS)]
    first, second, theirs = (statistics.median(own) for own in zip(*rounds, strict=True))
    row(
        name,
        f"{path.stat().st_size / 1e6:.0f}",
        f"{theirs:.2f}",
        *(cell for ours in (first - second, first) for cell in (f"{ours:.2f}", f"{ours / theirs:.1f}")),
    )
    path.unlink()


def importing() -> None:
    heading("Import", "file", "MB", "polars, seconds", "converting, seconds", "times polars", "whole command, seconds", "times polars")
    os.environ["CHANCERY_CACHE"] = str(WORK / "cache")
    (WORK / "sum.toml").write_text(PROBLEM)
    (WORK / "sum.json").write_text('{"decisions": {"x": 1000}}')
    values = pl.DataFrame(np.random.default_rng(0).normal(100, 20, (1_700_000, COLUMNS)), schema=[f"c{i}" for i in range(COLUMNS)])
    short, path = values.head(1_200_000).select(pl.all().round(4)), WORK / "import.csv"
    whole = values.select((pl.all() * 500).cast(pl.Int64))
    for name, frame in {"CSV, all digits": values.head(560_000), "CSV, four decimals": short, "CSV, whole numbers": whole}.items():
        frame.write_csv(path)
        compare(name, path, pl.read_csv)
    short.write_csv(path, separator=";", decimal_comma=True)
    compare("CSV, decimal commas", path, partial(pl.read_csv, separator=";", decimal_comma=True))
    path = path.with_suffix(".parquet")
    short.select(pl.all().cast(pl.Decimal(20, 4))).write_parquet(path)
    compare("Parquet, decimals", path, pl.read_parquet)
