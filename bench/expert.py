"""The expert's route: SLSQP on a smoothed quantile, well scaled and well started.

The time includes what is worked out from the scenarios, such as squares, and
leaves out compiling, reading the file and laying it out in memory.
"""

import csv
from collections.abc import Callable

import expert_models as compiled
import numpy as np
from harness import ROOT, Array, Columns
from numpy.typing import NDArray
from scipy.optimize import minimize

Rows = NDArray[np.intp]
Decisions = dict[str, object]


class Quantile:
    """The biweight mean of the order statistics around the quantile. Its gradient needs only those scenarios."""

    def __init__(self, risk: float, values: Callable[[Array], Array], gradient: Callable[[Array, Rows, Array], Array]):
        self.risk, self.values, self.window_gradient = risk, values, gradient
        self.at = np.empty(0)

    def __call__(self, x: Array) -> float:
        if not np.array_equal(x, self.at):
            g = self.values(x)
            tail = self.risk * len(g)
            rank, half = len(g) - 1 - int(tail), int(min(0.9 * tail, 1.5 * tail**0.8))
            upper = np.argpartition(g, rank - half)[rank - half :]
            rows = upper[np.argpartition(g[upper], 2 * half)[: 2 * half + 1]]
            self.rows = rows[np.argsort(g[rows])]
            weights = (1 - (np.arange(-half, half + 1) / (half + 1)) ** 2) ** 2
            self.weights = weights / weights.sum()
            self.at, self.smooth, self.exact = x.copy(), float(self.weights @ g[self.rows]), float(g[self.rows[half]])
        return self.smooth

    def gradient(self, x: Array) -> Array:
        self(x)
        return self.window_gradient(x, self.rows, self.weights)


def slsqp(objective: Callable[[Array], tuple[float, Array]], q: Quantile, start: Array, bounds: list[tuple[float, float]], tolerance: float) -> Array:
    """Solves, and again with the constraint shifted by the smoothing's bias."""
    x, bias = start, 0.0
    for _ in range(2):
        constraint = {"type": "ineq", "fun": lambda x, bias=bias: -q(x) - bias, "jac": lambda x: -q.gradient(x)}
        x = minimize(objective, x, jac=True, method="SLSQP", bounds=bounds, constraints=constraint, options={"ftol": tolerance, "maxiter": 200}).x
        bias = -q(x) + q.exact
    return x


def fishing_prices(data: Columns) -> list[Array]:
    """Laid out as (block, time, scenario), which is what vector code needs."""
    size, n = data["p"].shape
    return [np.pad(data[name], ((0, -size % compiled.BLOCK), (0, 0))).reshape(-1, compiled.BLOCK, n).transpose(0, 2, 1).copy() for name in "pdc"]


def fishing(data: Columns) -> Callable[[], Decisions]:
    r, k, x0, (size, n), (p, d, c) = data["r"], data["K"], data["x0"], data["p"].shape, fishing_prices(data)
    even, none, scale = np.full(size, 1 / size), np.empty((0, 0, 0)), (10 / n) ** -0.5

    def objective(v: Array) -> tuple[float, Array]:
        value, gradient = compiled.fishing_adjoint(v * scale, r, k, x0, p, d, c, even)
        return -value, -gradient * scale

    def solve() -> Decisions:
        q = Quantile(
            0.2,
            lambda v: 1.5 - compiled.fishing_stock(v * scale, r, k, x0),
            lambda v, rows, w: -scale * compiled.fishing_adjoint(v * scale, r[rows], k[rows], x0[rows], none, none, none, w)[1],
        )
        return {"u": list(scale * slsqp(objective, q, np.full(n, 0.2 / scale), [(0, 1 / scale)] * n, 1e-4))}

    return solve


def separator(data: Columns) -> Callable[[], Decisions]:
    columns, scale = [data[name] for name in ("side", "m", "Q", "sx", "sy")], np.array([2e4, 0.1, 0.1])

    def gradient(v: Array, rows: Rows, weights: Array) -> Array:
        window = [column[rows] for column in columns]
        base, *moved = (weights @ compiled.separator_margin((v + step) * scale, *window) for step in np.vstack([np.zeros(3), 1e-7 * np.eye(3)]))
        return np.asarray((np.array(moved) - base) / 1e-7 / 0.02)

    def solve() -> Decisions:
        q = Quantile(0.1, lambda v: compiled.separator_margin(v * scale, *columns) / 0.02, gradient)
        v = slsqp(lambda v: (v[0], np.array([1.0, 0, 0])), q, np.array([1.5, -1, 1.5]), [(0.05, 5), (-3, -0.5), (0.5, 3)], 1e-3)
        return dict(zip(("U", "dl", "dr"), v * scale, strict=True))

    return solve


def gas_needs(data: Columns) -> tuple[Array, Array]:
    """The squared pressure that each node needs in each scenario, and pmin."""
    nodes = list(csv.DictReader((ROOT / "data" / "gas12.csv").open()))
    place = {node["node"]: i for i, node in enumerate(nodes)}
    flow, drop = np.zeros((2, len(nodes), len(next(iter(data.values())))))
    for i in range(len(nodes) - 1, 0, -1):  # parents come first in this file
        flow[i] += data.get(nodes[i]["node"], 0)
        flow[place[nodes[i]["parent"]]] += flow[i]
    for i, node in enumerate(nodes[1:], 1):
        drop[i] = drop[place[node["parent"]]] + float(node["phi"]) * flow[i] * np.abs(flow[i])
    pmin = np.array([float(node["pmin"]) for node in nodes])
    return (drop + pmin[:, None] ** 2).max(axis=0) - drop, pmin


def gas(data: Columns) -> Callable[[], Decisions]:
    def solve() -> Decisions:
        needs, pmin = gas_needs(data)
        needs /= 1e4

        def gradient(v: Array, rows: Rows, weights: Array) -> Array:
            return -2 * v * np.bincount((needs[:, rows] - v[:, None] ** 2).argmax(axis=0), weights, len(v))

        q = Quantile(0.15, lambda v: compiled.largest_shortfall(v * v, needs), gradient)
        start = np.sqrt(np.quantile(needs[:, :2000], 0.95, axis=1))
        return {"pmax": list(100 * slsqp(lambda v: (v.sum(), np.ones(len(v))), q, start, [(low / 100, 100) for low in pmin], 2e-4))}

    return solve


def norm(data: Columns) -> Callable[[], Decisions]:
    def solve() -> Decisions:
        xi2 = np.square(data["xi"]).reshape(-1, 10, 10)

        def gradient(x: Array, rows: Rows, weights: Array) -> Array:
            window = xi2[rows]
            return np.asarray(2 * x * (weights @ window[np.arange(len(rows)), (window @ (x * x)).argmax(axis=1)]) / 10)

        q = Quantile(0.1, lambda x: (compiled.largest_norm(x * x, xi2) - 100) / 10, gradient)
        return {"x": list(slsqp(lambda x: (-x.sum(), -np.ones(10)), q, np.full(10, 1.5), [(0, 10)] * 10, 1e-4))}

    return solve


def portfolio(data: Columns) -> Callable[[], Decisions]:
    xi, n = data["xi"], data["xi"].shape[1]

    def solve() -> Decisions:
        q = Quantile(0.05, lambda x: -(xi @ x), lambda x, rows, weights: -(weights @ xi[rows]))
        budget = {"type": "eq", "fun": lambda x: x.sum() - 1, "jac": lambda x: np.ones(n)}
        result = minimize(q, np.full(n, 1 / n), jac=q.gradient, method="SLSQP", bounds=[(0, 1)] * n, constraints=budget, options={"ftol": 1e-6, "maxiter": 300})
        return {"x": list(result.x)}

    return solve


ROUTES = {"fishing": fishing, "separator": separator, "gas": gas, "norm": norm, "portfolio": portfolio}
