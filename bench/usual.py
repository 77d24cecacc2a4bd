"""The usual routes, for the problems that are convex in each scenario. Each returns None if it has no answer in time."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from expert import Decisions, gas_needs
from harness import Array, Columns
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

TIME_LIMIT = 60
# The CVaR approximation starts from an answer on so many scenarios. Its rounds then add at most so many times the rows of its tail.
PILOT, FIRST_ROWS, FURTHER_ROWS = 2000, 1.3, 0.5


@dataclass
class Tail:
    """Losses slopes[scenario, condition]·x + offsets[condition], whose CVaR is the objective if there is no other."""

    slopes: Array
    offsets: Array
    risk: float
    objective: Callable[[cp.Variable], cp.Expression] | None = None

    def solve(self, chosen: NDArray[np.bool_], size: int, seconds: float) -> tuple[Array, float]:
        """The decisions and the tail's level, with a row for each chosen condition of a scenario."""
        scenario, condition = np.nonzero(chosen)
        _, own = np.unique(scenario, return_inverse=True)
        x, level, excess = cp.Variable(self.slopes.shape[2], nonneg=True), cp.Variable(), cp.Variable(own.max() + 1, nonneg=True)
        tail, rows = level + cp.sum(excess) / (self.risk * size), excess[own] >= self.slopes[scenario, condition] @ x + self.offsets[condition] - level
        goal, limit = (self.objective(x), tail <= 0) if self.objective else (tail, cp.sum(x) == 1)
        cp.Problem(cp.Minimize(goal), [rows, limit]).solve(solver=cp.CLARABEL, time_limit=seconds)
        return np.maximum(np.asarray(x.value), 0), float(np.asarray(level.value))

    def add_rows(self) -> Array:
        """Solves on the worst conditions of the worst scenarios, and adds the rows that the answer breaks, until it breaks none."""
        size, end = len(self.slopes), time.perf_counter() + TIME_LIMIT
        x, _ = self.solve(np.ones((PILOT, len(self.offsets)), bool), PILOT, TIME_LIMIT)
        chosen, level, most = np.zeros(self.slopes.shape[:2], bool), -np.inf, int(FIRST_ROWS * self.risk * size)
        while time.perf_counter() < end:
            losses = np.where(chosen, -np.inf, self.slopes @ x + self.offsets)
            worst = losses.max(axis=1)
            broken = np.argsort(-worst)[: min(most, (worst > level + 1e-7).sum())]
            if len(broken) == 0:
                break
            chosen[broken, losses[broken].argmax(axis=1)] = True
            (x, level), most = self.solve(chosen, size, end - time.perf_counter()), int(FURTHER_ROWS * self.risk * size)
        return x


def cvar(name: str, data: Columns) -> Decisions | None:
    """The CVaR approximation in CVXPY, with Clarabel."""
    try:
        if name == "portfolio":
            x = Tail(-data["xi"][:, None], np.zeros(1), 0.05).add_rows()
            return {"x": list(x / x.sum())}
        if name == "norm":  # in the squares of x, which makes the scenarios linear
            tail = Tail(np.square(data["xi"]).reshape(-1, 10, 10), np.full(10, -100.0), 0.1, lambda x: -cp.sum(cp.sqrt(x)))
            return {"x": list(np.sqrt(tail.add_rows()))}
        shares = np.c_[data["w1"], data["w2"]]
        x = Tail(-np.stack([shares, np.ones_like(shares)], axis=2), np.array([7.0, 4.0]), 0.05, cp.sum).add_rows()
        return {"x1": x[0], "x2": x[1]}
    except cp.SolverError:
        return None


def with_switches(cost: Array, rows: Array, needs: Array, slack: Array, scenario: Array, allowed: int, lower: Array) -> Array | None:
    """Minimises cost·x subject to rows·x + slack·z[scenario] ≥ needs, where at most so many binary z are 1."""
    _, switch = np.unique(scenario, return_inverse=True)
    count, n = switch.max() + 1, len(cost)
    matrix = sparse.hstack([sparse.csr_array(rows), sparse.csr_array((slack, (np.arange(len(slack)), switch)))])
    binary = np.r_[np.zeros(n), np.ones(count)]
    bounds = Bounds(np.r_[lower, np.zeros(count)], np.r_[np.full(n, np.inf), np.ones(count)])
    constraints = [LinearConstraint(matrix, needs), LinearConstraint(binary, 0, allowed)]
    x = milp(np.r_[cost, np.zeros(count)], constraints=constraints, integrality=binary, bounds=bounds, options={"time_limit": TIME_LIMIT}).x
    return None if x is None else np.asarray(x[:n])


def mixed_integer(name: str, data: Columns) -> Decisions | None:
    """The exact form in HiGHS, with big-M values tightened by the quantile of each row."""
    if name == "gas":
        needs = np.sqrt(gas_needs(data)[0])
        allowed = int(0.15 * needs.shape[1])
        floor = np.sort(needs, axis=1)[:, -allowed - 1]
        node, scenario = np.nonzero(needs > floor[:, None])
        x = with_switches(np.ones(12), np.eye(12)[node], needs[node, scenario], needs[node, scenario] - floor[node], scenario.astype(float), allowed, floor)
        return None if x is None else {"pmax": list(x)}
    allowed, parts = len(data["w1"]) // 20, []
    for column, need in (("w1", 7.0), ("w2", 4.0)):
        w = data[column]
        quantile, scenario = np.sort(w)[allowed], np.argsort(w)[: allowed + 1]
        parts.append((np.c_[w[scenario], np.ones(allowed + 1)], np.full(allowed + 1, need), need * (1 - w[scenario] / quantile), scenario))
    rows, needs, slack, scenarios = (np.concatenate(part) for part in zip(*parts, strict=True))
    x = with_switches(np.ones(2), rows, needs, slack, scenarios, allowed, np.zeros(2))
    return None if x is None else {"x1": x[0], "x2": x[1]}
