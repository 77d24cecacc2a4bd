"""Linear and integer problems, each as a problem file and as matrices, with an expert's MILP for it."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.feather
import scipy.sparse as sp
from harness import WORK, Array, Run, heading, median_of, row
from scipy.optimize import Bounds, LinearConstraint, milp

RISK = 0.05
PEER_SECONDS = 30


@dataclass
class Case:
    """Minimise cost·x, for 0 <= x <= top and limits·x <= room, with supply·x >= need in most scenarios."""

    cost: Array
    top: Array
    supply: Array  # conditions by decisions, or that for each scenario
    need: Array  # scenarios by conditions, or one row for all
    limits: Array | None = None
    room: Array | None = None
    whole: bool = False

    @property
    def scenarios(self) -> int:
        return len(self.supply if self.supply.ndim == 3 else self.need)

    @property
    def allowed(self) -> int:
        return int(RISK * self.scenarios)

    def write(self) -> None:
        constants = {"cost": self.cost, "top": self.top}
        if self.supply.ndim == 3:
            m, n = self.supply.shape[1:]
            random, hold = self.supply.reshape(self.scenarios, -1), [f"dot(r[{j * n}:{j * n + n}], x) >= {self.need[j]}" for j in range(m)]
        else:
            random, hold, constants["supply"] = self.need, ["supply*x >= r"], self.supply
        if self.limits is not None and self.room is not None:
            constants |= {"limits": self.limits, "room": self.room}
        lines = ['minimize = "dot(cost, x)"', 'constraints = ["limits*x <= room"]' if "room" in constants else "", "[constants]"]
        lines += [f"{name} = {value.tolist()}" for name, value in constants.items()]
        lines += ["[decisions]", f'x = {{ size = {len(self.cost)}, min = 0, max = "top", integer = {json.dumps(self.whole)} }}']
        lines += ["[random]", 'r = { columns = "r*" }', "[[chance]]", f"risk = {RISK}", f"hold = {json.dumps(hold)}"]
        (WORK / "planning.toml").write_text("\n".join(lines))
        pyarrow.feather.write_feather(pa.table({f"r{j}": column for j, column in enumerate(random.T)}), WORK / "planning.arrow", compression="uncompressed")

    def solve(self, *flags: str, repeats: int = 3) -> Run:
        """Checks the answer by arithmetic of its own."""
        self.write()
        run = median_of(repeats, "solve", "planning.toml", "--data", "planning.arrow", *flags)
        x = np.array(run.result["decisions"]["x"])
        failures = (self.supply @ x < self.need - 1e-7).any(axis=1).sum()
        within = self.limits is None or self.room is None or np.all(self.limits @ x <= self.room + 1e-6)
        if run.result["status"] != "solved" or failures > self.allowed or not within or self.whole and np.any(x != x.round()):
            raise RuntimeError(f"the answer does not hold: {run.result['message']}")
        return run


def depots(scenarios: int) -> Case:
    """Thirty depots of limited stock, each of which reaches a quarter of ninety regions."""
    r = np.random.default_rng(11)
    depot, region = np.nonzero(r.random((30, 90)) < 0.25)
    usual, cost = r.uniform(20, 200, 90), r.uniform(1, 9, len(depot)).round(2)
    need = usual * r.lognormal(0, 0.12, (scenarios, 1)) * r.gamma(40, 1 / 40, (scenarios, 90))
    return Case(cost, np.full(len(cost), 1e3), (region == np.arange(90)[:, None]) * 1.0, need, (depot == np.arange(30)[:, None]) * 1.0, np.full(30, 750.0))


def reservoir(scenarios: int) -> Case:
    """Water is bought each week of a year, so that a reservoir with uncertain inflow never runs dry."""
    r, week = np.random.default_rng(12), np.arange(52)
    inflow = r.gamma(4, 5 + 4 * np.cos(2 * np.pi * week / 52), (scenarios, 52))
    return Case((5 - 2 * np.cos(2 * np.pi * week / 52) - 0.03 * week).round(3), np.full(52, 45.0), np.tri(52), (35 - inflow).cumsum(axis=1) - 60)


def nurses(scenarios: int) -> Case:
    """Whole nurses work five days in a row, on one of three shifts, and each looks after five patients."""
    r, day = np.random.default_rng(13), np.arange(7)
    on = np.kron(np.eye(3), (day[:, None] - day) % 7 < 5)
    pay = on.T @ np.kron([10, 11, 14], np.where(day < 5, 1, 1.5))
    return Case(pay, np.full(21, 50.0), 5 * on, r.poisson(np.kron([90, 70, 40], [1.2, 1.1, 1, 1, 1, 0.8, 0.7]), (scenarios, 21)).astype(np.float64), whole=True)


def feed(scenarios: int) -> Case:
    """Twenty ingredients, whose content varies, must supply six nutrients."""
    r = np.random.default_rng(14)
    content = r.uniform(1, 10, (6, 20))
    return Case((content.mean(axis=0) + r.uniform(0, 2, 20)).round(2), np.full(20, 10.0), content * r.lognormal(0, 0.25, (scenarios, 6, 20)), np.full(6, 100.0))


def suppliers(scenarios: int) -> Case:
    """Contracts are signed or not with forty suppliers, whose deliveries of three parts are uncertain."""
    r = np.random.default_rng(15)
    promised = r.uniform(5, 50, (3, 40))
    cost = (promised.mean(axis=0) + r.uniform(0, 15, 40)).round()
    return Case(cost, np.ones(40), promised * r.beta(8, 2, (scenarios, 3, 40)), np.full(3, 300.0), whole=True)


def scenario_rows(c: Case) -> tuple[sp.spmatrix, Array, Array]:
    """Rows over x, a binary for each scenario, and any further columns, with their lower and upper bounds."""
    if c.supply.ndim == 3:  # no supply is negative, so the need is the tightest constant that the bounds give
        opening = sp.kron(sp.eye(c.scenarios), c.need[:, None])
        return sp.hstack([c.supply.reshape(-1, len(c.cost)), opening]), np.tile(c.need, c.scenarios), np.full(opening.shape[0], np.inf)
    # The extended form of Luedtke, Ahmed and Nemhauser (2010).
    k, m = c.allowed, c.need.shape[1]
    worst = np.argsort(-c.need, axis=0)[: k + 1].T
    levels = np.take_along_axis(c.need.T, worst, axis=1)
    drops = sp.block_diag([(own[:-1] - own[1:])[None] for own in levels])
    falling = sp.kron(sp.eye(m), sp.eye(k - 1, k) - sp.eye(k - 1, k, 1))
    rows = sp.bmat([[c.supply, None, drops], [None, None, falling], [None, sp.eye(c.scenarios, format="csr")[worst[:, :k].ravel()], -sp.eye(m * k)]])
    return rows, np.r_[levels[:, 0], np.zeros(rows.shape[0] - m)], np.full(rows.shape[0], np.inf)


def expert(c: Case) -> tuple[float, float]:
    """The objective and the bound of the whole MILP in HiGHS, to a gap of 0.1% or the time limit."""
    rows, lower, upper = scenario_rows(c)
    n, width = len(c.cost), rows.shape[1]
    binaries = np.r_[np.zeros(n), np.ones(c.scenarios), np.zeros(width - n - c.scenarios)]
    constraints = [LinearConstraint(rows, lower, upper), LinearConstraint(binaries, ub=c.allowed)]
    if c.limits is not None:
        constraints.append(LinearConstraint(sp.hstack([c.limits, sp.csr_matrix((len(c.limits), width - n))]), ub=c.room))
    whole, bounds = binaries + (np.arange(width) < n) * c.whole, Bounds(0, np.r_[c.top, np.ones(width - n)])
    found = milp(
        np.r_[c.cost, np.zeros(width - n)], constraints=constraints, integrality=whole, bounds=bounds, options={"time_limit": PEER_SECONDS, "mip_rel_gap": 1e-3}
    )
    return found.fun or np.nan, found.mip_dual_bound or np.nan


CASES: list[tuple[Callable[[int], Case], int]] = [(depots, 2000), (reservoir, 2000), (nurses, 2000), (feed, 1000), (suppliers, 1000)]


def linear() -> None:
    heading("Linear problems", "problem", "scenarios", "seconds", "objective", "bound", "MILP, seconds", "times ours", "its objective", "its bound")
    for make, scenarios in CASES:
        case = make(scenarios)
        ours, began = case.solve(), time.perf_counter()
        objective, bound = expert(case)
        seconds, own_bound = time.perf_counter() - began, f"{ours.result['bound']:.6g}" if "bound" in ours.result else ""
        cells = (
            f"{ours.seconds:.2g}",
            f"{ours.result['objective']:.6g}",
            own_bound,
            *((f"{seconds:.3g}", f"{seconds / ours.seconds:.0f}") if seconds < PEER_SECONDS else ("time-out", "")),
            f"{objective:.6g}",
            f"{bound:.6g}",
        )
        row(make.__name__, f"{scenarios:,}", *cells)
    sizes = (3_000, 30_000, 300_000)
    heading("Seconds as the scenarios grow", "problem", *(f"{size:,}" for size in sizes), "largest ratio")
    for make, _ in CASES:
        times = np.array([make(size).solve(repeats=1).seconds for size in sizes])
        row(make.__name__, *(f"{seconds:.2g}" for seconds in times), f"{(times[1:] / times[:-1]).max():.1f}")
