"""The usual routes, for the problems that are convex in each scenario. Each returns None if it has no answer in time."""

import cvxpy as cp
import numpy as np
from expert import Decisions, gas_needs
from harness import Array, Columns
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

TIME_LIMIT = 60


def cvar(name: str, data: Columns) -> Decisions | None:
    """The CVaR approximation in CVXPY, with Clarabel."""
    size = len(next(iter(data.values())))
    level, excess = cp.Variable(), cp.Variable(size, nonneg=True)
    if name == "portfolio":
        x = cp.Variable(data["xi"].shape[1], nonneg=True)
        goal, constraints = level + cp.sum(excess) / (0.05 * size), [excess >= -data["xi"] @ x - level, cp.sum(x) == 1]
    elif name == "norm":  # in the squares of x, which makes the scenarios linear
        x, xi2 = cp.Variable(10, nonneg=True), np.square(data["xi"]).reshape(-1, 10, 10)
        goal = -cp.sum(cp.sqrt(x))
        constraints = [*(excess >= xi2[:, i] @ x - 100 - level for i in range(10)), level + cp.sum(excess) / (0.1 * size) <= 0]
    else:
        x = cp.Variable(2, nonneg=True)
        goal = cp.sum(x)
        constraints = [excess >= need - data[w] * x[0] - x[1] - level for w, need in (("w1", 7), ("w2", 4))]
        constraints.append(level + cp.sum(excess) / (0.05 * size) <= 0)
    try:
        cp.Problem(cp.Minimize(goal), constraints).solve(solver=cp.CLARABEL, time_limit=TIME_LIMIT)
    except cp.SolverError:
        return None
    if x.value is None:
        return None
    values = np.maximum(x.value, 0)
    if name == "blending":
        return {"x1": values[0], "x2": values[1]}
    return {"x": list(np.sqrt(values) if name == "norm" else values / values.sum())}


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
