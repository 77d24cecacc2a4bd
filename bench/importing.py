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

COLUMNS, REPEATS = 10, 3
PROBLEM = 'minimize = "x"\ndecisions.x = {}\nrandom.c = { columns = "c*" }\n[[chance]]\nrisk = 0.1\nhold = ["x >= sum(c)"]\n'


def first_use(path: Path) -> float:
    shutil.rmtree(os.environ["CHANCERY_CACHE"], ignore_errors=True)
    return command("validate", WORK / "sum.toml", "--solution", WORK / "sum.json", "--data", path).seconds


def compare(name: str, path: Path, read: Callable[[Path], pl.DataFrame]) -> None:
    ours = statistics.median(first_use(path) for _ in range(REPEATS))
    theirs = statistics.median(timeit.repeat(partial(read, path), number=1, repeat=REPEATS))
    row(name, f"{path.stat().st_size / 1e6:.0f}", f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.1f}")
    path.unlink()


def importing() -> None:
    heading("Import", "file", "MB", "seconds", "polars, seconds", "times polars")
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
