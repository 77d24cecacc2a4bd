"""How well the paths that fit draws resemble a short record, and how the time of fit and prepare grows."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
from harness import WORK, Array, command, heading, load, median_of, row
from pyarrow import parquet
from scipy import stats

Random = np.random.Generator

WEEKS, PATHS, RECORDS = 52, 20_000, 10
SEASON = np.sin(2 * np.pi * np.arange(WEEKS) / WEEKS)


def persistent(random: Random, years: int, memory: float, yearly: float = 0.0) -> Array:
    """Standard normal weeks that follow the one before, and share a part of their variance within a year."""
    z = random.normal(size=(years, WEEKS))
    for week in range(1, WEEKS):
        z[:, week] = memory * z[:, week - 1] + np.sqrt(1 - memory**2) * z[:, week]
    return np.asarray(np.sqrt(1 - yearly) * z + np.sqrt(yearly) * random.normal(size=(years, 1)))


def shares(random: Random, years: int, memory: float, yearly: float = 0.0) -> Array:
    return np.asarray(stats.norm.cdf(persistent(random, years, memory, yearly)))


def rain(random: Random, years: int) -> Array:
    wet, u = 0.55 + 0.35 * SEASON, shares(random, years, 0.3)
    return np.asarray(np.round(stats.gamma(0.8, scale=20 + 8 * SEASON).ppf(np.clip((u - 1 + wet) / wet, 0, 1)), 1))


def river(random: Random, years: int) -> Array:
    """Storms that drain slowly, over a base flow: none of the families, and no Gaussian copula."""
    flow = random.exponential(60, (years, WEEKS)) * (random.uniform(size=(years, WEEKS)) < 0.3 + 0.22 * SEASON)
    flow[:, 0] += random.gamma(2, 20, years)
    for week in range(1, WEEKS):
        flow[:, week] += 0.7 * flow[:, week - 1]
    return np.asarray(flow + 8 * random.lognormal(0, 0.2, (years, 1)))


def spiky(random: Random, years: int) -> Array:
    spikes = random.exponential(150, (years, WEEKS)) * (random.uniform(size=(years, WEEKS)) < 0.02)
    return np.asarray(50 + 10 * SEASON + 6 * persistent(random, years, 0.7) + spikes)


def overdispersed(random: Random, years: int) -> Array:
    return np.asarray(stats.nbinom(2, 2 / (8 + 4 * SEASON)).ppf(shares(random, years, 0.6)))


KINDS: dict[str, Callable[[Random, int], Array]] = {
    "Lognormal flows": lambda random, years: np.exp(5 + SEASON + (0.6 + 0.15 * SEASON) * persistent(random, years, 0.8)),
    "Gamma flows, with wet years": lambda random, years: stats.gamma(2.5, scale=np.exp(SEASON)).ppf(shares(random, years, 0.6, 0.2)),
    "Storms that drain": river,
    "Rain, with dry weeks": rain,
    "Temperatures": lambda random, years: np.round(8 + 10 * SEASON + (3 - SEASON) * persistent(random, years, 0.5), 1),
    "Prices, with spikes": spiky,
    "Wind power, up to a rating": lambda random, years: np.clip((stats.weibull_min(2, scale=8 + SEASON).ppf(shares(random, years, 0.5)) - 3) ** 3 / 8, 0, 100),
    "Rare counts": lambda random, years: stats.poisson(0.4 + 0.3 * SEASON).ppf(shares(random, years, 0.5)),
    "Overdispersed counts": overdispersed,
    "Independent returns": lambda random, years: 0.02 * random.standard_t(4, (years, WEEKS)),
}


def neighbours(paths: Array) -> float:
    ranks = stats.rankdata(paths, axis=0)
    varying = [week for week in range(1, WEEKS) if ranks[:, week - 1 : week + 1].std(axis=0).all()]
    return float(np.mean([np.corrcoef(ranks[:, week - 1], ranks[:, week])[0, 1] for week in varying]))


def drawn_for(record: Array) -> Array:
    parquet.write_table(pa.table({"x": record.tolist()}), WORK / "record.parquet")
    command("fit", WORK / "record.parquet", "-o", WORK / "laws.toml")
    (WORK / "paths.toml").write_text('minimize = "(y - sum(x))^2"\ndecisions.y = {}\n' + (WORK / "laws.toml").read_text())
    command("sample", WORK / "paths.toml", "-n", PATHS, "-o", WORK / "paths.arrow")
    return load(WORK / "paths.arrow")["x"]


def resemblance() -> None:
    heading(
        "Paths from a record",
        "weekly values",
        "totals' deviation, over the record's",
        "neighbours' rank correlation, furthest off by",
        "largest value, over the record's",
    )
    for name, make in KINDS.items():
        spreads, misses, largest = [], [], []
        for seed in range(RECORDS):
            record = make(np.random.default_rng(seed), 50 + 20 * (seed % 2))
            paths = drawn_for(record)
            spreads.append(paths.sum(axis=1).std() / record.sum(axis=1).std(ddof=1))
            misses.append(abs(neighbours(paths) - neighbours(record)))
            largest.append(np.abs(paths).max() / np.abs(record).max())
        row(name, f"{min(spreads):.2f} to {max(spreads):.2f}", f"{max(misses):.3f}", f"{max(largest):.1f}")


def timed(name: str, values: Array, *flags: object) -> None:
    path, (rows, columns) = WORK / "table.csv", values.shape
    np.savetxt(path, values, fmt="%.8g", delimiter=",", header=",".join(f"c{i}" for i in range(columns)), comments="")
    row(name, f"{rows:,}", f"{columns:,}", f"{median_of(3, name, path, *flags).seconds:.2f}")


def growth() -> None:
    heading("Observed data", "command", "rows", "columns", "seconds")
    random = np.random.default_rng(0)
    timed("fit", np.exp(0.4 * (random.standard_t(8, (20_000, 10)) + random.normal(size=(20_000, 1)))))
    for columns in (20_000, 40_000, 80_000):
        timed("prepare", random.uniform(90, 110, (20, columns)).round(1), "-o", WORK / "table.arrow")


def records() -> None:
    resemblance()
    growth()
