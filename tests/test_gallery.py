"""Each example of the gallery, against a MILP that is written from its tables alone."""

import csv
import json
import os
import subprocess

import numpy as np
import pyarrow.feather
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

ROWS = 100


@pytest.fixture
def solve(chancery, tmp_path):
    if subprocess.run([chancery, "engine"], check=False, capture_output=True).returncode and not os.environ.get("CHANCERY_SKIP_NOTHING"):
        pytest.skip("there is no LP engine")

    def run(name, variable):
        """Returns the objective, the scenarios, and the tables by column."""
        text = subprocess.check_output([chancery, "example", name], cwd=tmp_path, text=True)
        assert len(text.splitlines()) < 30
        (tmp_path / "p.toml").write_text(text)
        result = json.loads(subprocess.check_output([chancery, "run", "p.toml", f"-n={ROWS}", "--fresh=100", "--out=out", "--json"], cwd=tmp_path))
        scenarios = np.array(pyarrow.feather.read_table(tmp_path / "out" / "scenarios.arrow")[variable].to_pylist())
        tables = {}
        for path in tmp_path.glob("*.csv"):
            header, *rows = csv.reader(path.read_text().splitlines())
            for column, cells in zip(header, zip(*rows, strict=True), strict=True):
                tables[f"{path.stem.split('-')[1]}.{column}"] = np.array(cells, str if cells[0][0].isalpha() else float)
        return result["objective"], scenarios, tables

    return run


def least(cost, top, whole, rows, groups, allowed, big):
    """rows are (a, lower, upper). In each group, the scenarios (A, b) have A·x >= b, but for so many."""
    n, width = len(cost), len(cost) + len(groups) * ROWS
    constraints = [LinearConstraint(np.pad(np.atleast_2d(a), ((0, 0), (0, width - n))), lower, upper) for a, lower, upper in rows]
    for g, group in enumerate(groups):
        opens = np.eye(width)[n + g * ROWS :][:ROWS]
        constraints.append(LinearConstraint(opens.sum(0), ub=allowed))
        constraints += [LinearConstraint(np.pad(a, ((0, 0), (0, width - n))) + big * own, b) for own, (a, b) in zip(opens, group, strict=True)]
    extra = np.ones(width - n)
    found = milp(
        np.r_[cost, 0 * extra], constraints=constraints, integrality=np.r_[whole, extra], bounds=Bounds(0, np.r_[top, extra]), options={"mip_rel_gap": 1e-6}
    )
    return found.fun


def test_facility(solve):
    objective, demand, t = solve("facility", "demand")
    out, got = t["routes.plant"] == t["plants.plant"][:, None], t["routes.shop"] == t["shops.shop"][:, None]
    routes, plants = out.shape[1], len(out)
    capacity = [(np.c_[out, -np.diag(t["plants.capacity"])], -np.inf, 0)]
    served = [(np.c_[got, np.zeros((len(got), plants))], d) for d in demand]
    whole = np.r_[np.zeros(routes), np.ones(plants)]
    assert objective == pytest.approx(
        least(np.r_[t["routes.cost"], t["plants.rent"]], np.where(whole, 1, 1e3), whole, capacity, [served], 5, np.ptp(demand, axis=0).max()), rel=5e-4
    )


def test_staffing(solve):
    objective, calls, t = solve("staffing", "calls")
    on = np.zeros((24, len(t["shifts.wage"])))
    for s, (start, length) in enumerate(zip(t["shifts.start"], t["shifts.length"], strict=True)):
        on[np.arange(start, start + length).astype(int) % 24, s] = 1
    ones = np.ones(on.shape[1])
    assert objective == pytest.approx(least(t["shifts.wage"], 50 * ones, ones, [], [[(on, np.ceil(c / 5)) for c in calls]], 10, 15), rel=5e-4)


def test_dispatch(solve):
    objective, wind, t = solve("dispatch", "wind")
    short, n = (t["farms.forecast"] - wind).sum(1), len(t["units.price"])
    # A share is never negative, so each limit binds at a known rank of the shortfall, and this is an LP.
    low, high, unit, load = np.sort(short)[2], np.sort(short)[-3], np.eye(n), 1000 - t["farms.forecast"].sum()
    rows = [
        (np.kron(np.eye(2), np.ones(n)), [load, 1], [load, 1]),
        (np.c_[unit, high * unit], -np.inf, t["units.most"]),
        (np.c_[unit, low * unit], t["units.least"], np.inf),
    ]
    cost = np.r_[t["units.price"], short.mean() * t["units.price"]]
    assert objective == pytest.approx(least(cost, np.r_[t["units.most"], np.ones(n)], np.zeros(2 * n), rows, [], 0, 0), rel=1e-6)


def test_mean_cvar(solve):
    objective, returns, _ = solve("meancvar", "returns")
    n = returns.shape[1]
    # The columns are the weights, a level plus 1, and each scenario's excess. Of a hundred losses, the CVaR at 0.99 is the largest.
    rows = [
        (np.r_[np.ones(n), np.zeros(1 + ROWS)], 1, 1),
        (np.c_[returns, np.zeros((ROWS, 1 + ROWS))], -0.2, np.inf),
        (np.c_[returns, np.ones(ROWS), np.eye(ROWS)], 1, np.inf),
    ]
    cost = np.r_[-returns.mean(0), 0.1, np.full(ROWS, 0.1 / 5)]
    assert objective == pytest.approx(0.1 - least(cost, np.r_[np.full(n, 0.4), np.full(1 + ROWS, 9)], np.zeros(len(cost)), rows, [], 0, 0), rel=1e-5)
