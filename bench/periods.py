"""Times a risk within each month against a plain one, and a back-test against a command for each of its periods.

Usage: python bench/periods.py CHANCERY
"""

import os
import random
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

PLAIN = """minimize = "reserve"
decisions.reserve = { min = 0 }
random.short = { column = "short" }
[[chance]]
risk = 0.05
hold = ["reserve >= short"]
"""

MONTHLY = """minimize = "sum(reserve)"
decisions.reserve = { size = 12, min = 0 }
random.short = { column = "short" }
random.month = { column = "time", part = "month" }
[[chance]]
risk = 0.05
by = "month"
hold = ["reserve[month - 1] >= short"]
"""

TWO_DECISIONS = """minimize = "{total}"
decisions.x = {{ {size} min = 1 }}
decisions.y = {{ {size} min = 1 }}
random.short = {{ column = "short" }}
random.over = {{ column = "over" }}
random.month = {{ column = "time", part = "month" }}
[[chance]]
risk = 0.05
{by}
hold = [{hold}]
"""

HOLDS = {"nonlinear": '"x@*sqrt(y@) >= short + 0.1*over*log(y@)"', "joint": '"x@ >= short", "y@ >= over"'}

PORTFOLIO = """maximize = "dot(r, w)"
constraints = ["sum(w) == 1"]
decisions.w = { size = 28, min = 0 }
random.r = { columns = "S*" }
[[chance]]
risk = 0.05
hold = ["dot(r, w) >= -0.08"]
"""

RETURNS = Path(__file__).resolve().parents[2] / "shared/data/returns/dowjones_weekly.csv"
PROGRAM = Path(sys.argv[1]).resolve()


def seconds(*lines: str) -> tuple[float, float]:
    """Runs commands in turn, and returns the time on the clock and on the processors."""
    began, before = time.perf_counter(), os.times()
    for line in lines:
        subprocess.run([PROGRAM, *line.split()], check=True, capture_output=True)
    after = os.times()
    used = after.children_user + after.children_system - before.children_user - before.children_system
    return time.perf_counter() - began, used


def report(name: str, ours: tuple[float, float], others: tuple[float, float]) -> None:
    print(f"| {name} | {ours[0] / others[0]:.2f} | {ours[1] / others[1]:.2f} |", flush=True)


def hours(count: int) -> list[str]:
    start, draws = datetime(2001, 1, 1, tzinfo=UTC), random.Random(1)
    times = (f"{start + timedelta(hours=i):%Y-%m-%d %H:%M}" for i in range(count))
    return ["time,short,over"] + [f"{at},{draws.gauss(0, 100):.2f},{draws.gauss(0, 100):.2f}" for at in times]


def groups(count: int) -> None:
    Path("rows.csv").write_text("\n".join(hours(count)))
    for command in ("solve", "run -o out"):
        plain, monthly = (f"{command} {name}.toml --data rows.csv" for name in ("plain", "monthly"))
        seconds(plain, monthly)  # fills the cache
        report(f"`{command.split()[0]}` by month, {count:,} rows", seconds(*5 * [monthly]), seconds(*5 * [plain]))
    for name, hold in HOLDS.items():
        Path("one.toml").write_text(TWO_DECISIONS.format(total="x + 2*y", size="", by="", hold=hold.replace("@", "")))
        indexed = hold.replace("@", "[month - 1]")
        Path("twelve.toml").write_text(TWO_DECISIONS.format(total="sum(x + 2*y)", size="size = 12,", by='by = "month"', hold=indexed))
        plain, monthly = (f"solve {problem}.toml --data rows.csv" for problem in ("one", "twelve"))
        seconds(plain)  # fills the cache
        report(f"`solve` by month, {name}, {count:,} rows", seconds(monthly), seconds(plain))


def backtest(problem: str, lines: list[str]) -> None:
    periods, every = 100, 10
    train = len(lines) - 1 - periods * every
    Path("rows.csv").write_text("\n".join(lines))
    for period in range(periods):
        Path(f"{period}.csv").write_text("\n".join(lines[:1] + lines[1 + period * every :][:train]))
    ours = seconds(f"study backtest {problem}.toml --data rows.csv --train {train} --every {every} -o {problem}")
    report(f"Back-test, {problem}", ours, seconds(*(f"solve {problem}.toml --data {period}.csv" for period in range(periods))))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        os.environ["CHANCERY_CACHE"] = folder
        for name, text in (("plain", PLAIN), ("monthly", MONTHLY), ("portfolio", PORTFOLIO)):
            Path(f"{name}.toml").write_text(text)
        print("| Case | Time, as a multiple | Processor time |\n|---|---|---|")
        groups(8760)
        groups(200_000)
        backtest("plain", hours(1500))
        if RETURNS.exists():
            backtest("portfolio", RETURNS.read_text().splitlines())


if __name__ == "__main__":
    main()
