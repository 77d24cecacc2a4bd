"""Random two-stage shipping problems, each with its exact optimum from an extensive form that shares no code with Chancery.

python bench/shipping.py BINARY COUNT SEED
"""

import json
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

Array = npt.NDArray[np.float64]
RISK, TAIL = 0.1, 0.8


@dataclass
class Kind:
    """What a problem has. A chance constraint has a premium where a shortfall costs less than shipping."""

    chance: str
    random: str
    whole: str
    scenarios: int
    weighted: bool
    equal: bool
    shortfall: bool
    cvar: bool
    maximize: bool
    floor: bool  # a second chance constraint, on the first stage alone
    unit: float


def choose(r: np.random.Generator) -> Kind:
    chance, whole = str(r.choice(["", "dear", "premium"])), str(r.choice(["", "", "sites", "trucks", "large M"]))
    small = chance or whole == "trucks"
    cvar = r.random() < 0.15 and whole != "trucks"
    return Kind(
        chance=chance,
        random=str(r.choice(["", "", "costs", "yields", "losses"])),
        whole=whole,
        scenarios=int(r.choice([12, 20] if whole == "trucks" else [30, 60] if small else [40, 700])),
        weighted=r.random() < 0.3,
        equal=r.random() < 0.3,
        shortfall=bool(chance) or r.random() < 0.7,
        cvar=cvar,
        maximize=not cvar and r.random() < 0.3,
        floor=r.random() < 0.15 and bool(small),
        unit=1.0 if whole == "trucks" else float(r.choice([1, 1, 1e-3, 1e5])),
    )


class Problem:
    """Plants get a capacity, and perhaps are opened first. They then ship to shops. All is in units of 1 here, and of kind.unit in the file."""

    def __init__(self, r: np.random.Generator) -> None:
        k = self.kind = choose(r)
        plants, shops, n = int(r.integers(2, 4)), int(r.integers(2, 5)), k.scenarios
        self.plants, self.shops = plants, shops
        self.build, self.opening = r.uniform(3, 9, plants).round(2), r.uniform(20, 90, plants).round()
        self.penalty = 2.0 if k.chance == "premium" else 13.0 if k.chance else 40.0
        self.route = r.uniform(1, 6, (plants, shops)).round(2)
        self.demand = np.maximum(r.normal(r.uniform(8, 30, shops), 5, (n, shops)), 0).round(0 if k.whole == "trucks" else 2)
        self.price, self.share, self.kept = (
            r.uniform(low, high, (n, plants)).round(3) if k.random == name else np.ones((n, plants))
            for name, low, high in (("costs", 0.6, 1.5), ("yields", 0.6, 1), ("losses", 0.7, 1))
        )
        if k.whole == "trucks" and k.equal:
            self.kept[:] = 1
        self.weights = r.uniform(0.2, 2, n).round(3) if k.weighted else np.ones(n)
        self.opens = k.whole in ("sites", "large M")

    def write(self, folder: Path) -> None:
        k, u = self.kind, self.kind.unit
        plants, shops = f"for p in range({self.plants})", f"for s in range({self.shops})"
        price, share, kept = (f"{name}[p]*" if k.random == kind else "" for name, kind in (("price", "costs"), ("share", "yields"), ("kept", "losses")))
        cost = f"dot(build, capacity) + sum({price}dot(route[p], ship[p]) {plants})"
        cost += f" + {self.penalty}*sum(short)" * k.shortfall + f" + {u}*dot(opening, open)" * self.opens
        goal = f'maximize = "-({cost})"' if k.maximize else f'minimize = "cvar({cost}, {TAIL})"' if k.cvar else f'minimize = "{cost}"'
        constraints = [f"sum(ship[p]) <= {share}capacity[p] {plants}"]
        constraints += [f"sum({kept}ship[p, s] {plants}){' + short[s]' * k.shortfall} {'==' if k.equal else '>='} demand[s] {shops}"]
        constraints += [f"capacity <= {u * (1e9 if k.whole == 'large M' else 400)}*open"] * self.opens
        lines = [goal, f"constraints = {json.dumps(constraints)}", 'weights = "weight"' * k.weighted, "[constants]"]
        lines += [f"{name} = {getattr(self, name).tolist()}" for name in ("build", "opening", "route")]
        lines += ["[decisions]", f"ship = {{ size = [{self.plants}, {self.shops}], min = 0, recourse = true{', integer = true' * (k.whole == 'trucks')} }}"]
        lines += [f"capacity = {{ size = {self.plants}, min = 0 }}", f"open = {{ size = {self.plants}, binary = true }}" * self.opens]
        lines += [f"short = {{ size = {self.shops}, min = 0, recourse = true }}" * k.shortfall, "[random]"]
        columns = {"demand": self.demand * u} | {name: getattr(self, name) for name, used in (("price", price), ("share", share), ("kept", kept)) if used}
        lines += [f'{name} = {{ columns = "{name}*" }}' for name in columns]
        lines += ["[[chance]]", 'name = "floor"', f"risk = {RISK}", 'hold = ["capacity[0] >= demand[0]"]'] * k.floor
        lines += ["[[chance]]", 'name = "served"', f"risk = {RISK}", 'hold = ["short <= 0"]'] * bool(k.chance)
        (folder / "problem.toml").write_text("\n".join(lines))
        header = [f"{name}{j}" for name, values in columns.items() for j in range(values.shape[1])] + ["weight"]
        np.savetxt(folder / "rows.csv", np.column_stack([*columns.values(), self.weights]), "%.12g", ",", header=",".join(header), comments="")

    def second_stage(self, i: int) -> tuple[Array, Array, Array, Array]:
        """The costs of ship and short, the rows over capacity, ship and short, and the rows' limits."""
        p, s = self.plants, self.shops
        supply = np.hstack([-np.diag(self.share[i]), np.kron(np.eye(p), np.ones(s)), np.zeros((p, s))])
        demand = np.hstack([np.zeros((s, p)), np.kron(self.kept[i], np.eye(s)), np.eye(s) * self.kind.shortfall])
        cost = np.r_[(self.route * self.price[i][:, None]).ravel(), np.full(s, self.penalty)]
        upper = np.r_[np.zeros(p), self.demand[i] if self.kind.equal else np.full(s, np.inf)]
        return cost, np.vstack([supply, demand]), np.r_[np.full(p, -np.inf), self.demand[i]], upper

    def whole_recourse(self) -> Array:
        return np.concatenate([np.full(self.plants * self.shops, self.kind.whole == "trucks"), np.zeros(self.shops)])

    def optimum(self) -> tuple[float, Array]:
        """The columns are capacity, open and the CVaR's level, and for each scenario its recourse, two failures and its excess."""
        k, p, s = self.kind, self.plants, self.shops
        first, width, n = 2 * p + 1, p * s + s + 3, k.scenarios
        size, shares = first + n * width, self.weights / self.weights.sum()
        cost, lower, upper, whole = np.zeros(size), np.zeros(size), np.full(size, np.inf), np.zeros(size)
        cost[:first], upper[p : 2 * p], whole[p : 2 * p] = np.r_[self.build, self.opening * self.opens, k.cvar], 1, self.opens
        rows, lows, highs = [], [], []

        def add(columns: Any, values: Any, low: float, high: float) -> None:
            rows.append(sparse.coo_matrix((values, (np.zeros(len(columns), int), columns)), (1, size)))
            lows.append(low)
            highs.append(high)

        for j in range(p):
            add([j, p + j], [1, -400], -np.inf, 0)
        for i in range(n):
            own, matrix, low, high = self.second_stage(i)
            recourse = first + i * width + np.arange(width - 3)
            served, floor, excess = recourse[-1] + np.arange(1, 4)
            whole[recourse], upper[[served, floor]], whole[[served, floor]] = self.whole_recourse(), 1, [bool(k.chance), k.floor]
            for row in range(p + s):
                add(np.r_[np.arange(p), recourse], matrix[row], low[row], high[row])
            for j in range(s * bool(k.chance)):
                add([recourse[p * s + j], served], [1, -self.demand[i, j]], -np.inf, 0)
            if k.floor:
                add([0, floor], [1, self.demand[i, 0]], self.demand[i, 0], np.inf)
            if k.cvar:
                add(np.r_[recourse, 2 * p, excess], np.r_[own, -1, -1], -np.inf, 0)
                cost[excess] = shares[i] / (1 - TAIL)
            else:
                cost[recourse] = shares[i] * own
        for place in (width - 3, width - 2):
            add(first + place + width * np.arange(n), self.weights, 0, RISK * self.weights.sum() * (1 + 1e-12))
        found = milp(
            cost, constraints=LinearConstraint(sparse.vstack(rows), lows, highs), bounds=Bounds(lower, upper), integrality=whole, options={"mip_rel_gap": 1e-7}
        )
        return float(found.fun), found.x

    def judge(self, capacity: Array, opened: Array) -> tuple[float, float]:
        """The objective and the failing share of these decisions, with each scenario served if it can be."""
        costs, failing, p = np.zeros(self.kind.scenarios), np.zeros(self.kind.scenarios), self.plants
        for i in range(self.kind.scenarios):
            cost, matrix, low, high = self.second_stage(i)
            used = matrix[:, :p] @ capacity * (1 + 1e-8)
            rows = LinearConstraint(matrix[:, p:], low - used, high - used)
            for fails in (0, 1) if self.kind.chance else (1,):
                most = np.r_[np.full(p * self.shops, np.inf), np.full(self.shops, np.inf if fails else 0)]
                found = milp(cost, constraints=rows, bounds=Bounds(0, most), integrality=self.whole_recourse(), options={"mip_rel_gap": 0})
                if found.success:
                    break
            costs[i], failing[i] = found.fun if found.success else np.inf, fails and bool(self.kind.chance)
        shares = self.weights / self.weights.sum()
        recourse = min(level + shares @ np.maximum(costs - level, 0) / (1 - TAIL) for level in costs) if self.kind.cvar else shares @ costs
        return float(self.build @ capacity + self.opening @ opened + recourse), float(shares @ failing)


def check(binary: str, seed: int, case: int) -> tuple[Kind, float, float, str]:
    """Returns the problem's kind, the seconds, the excess over the exact MILP's decisions as a share, and what is false in the answer."""
    problem = Problem(np.random.default_rng([seed, case]))
    k = problem.kind
    with tempfile.TemporaryDirectory() as folder:
        problem.write(Path(folder))
        began = time.perf_counter()
        done = subprocess.run(
            [binary, "solve", "problem.toml", "--data", "rows.csv", "--json"], cwd=folder, capture_output=True, text=True, timeout=300, check=False
        )
    seconds, result = time.perf_counter() - began, json.loads(done.stdout)
    if result.get("status") != "solved":
        return k, seconds, np.inf, done.stderr.strip()
    scale = (-1 if k.maximize else 1) / k.unit
    objective, (exact, best) = result["objective"] * scale, problem.optimum()
    # The MILP may give up a scenario that could be served, to save a premium. Its decisions then cost more than it says.
    rival = problem.judge(best[: problem.plants], best[problem.plants : 2 * problem.plants])[0] if k.chance == "premium" else exact
    capacity, opened = np.array(result["decisions"]["capacity"]) / k.unit, np.array(result["decisions"].get("open", np.zeros(problem.plants)))
    true, failing = problem.judge(capacity, opened)
    faults = {
        f"the objective is {true}, and not {objective}": abs(true - objective) > 1e-5 * true,
        f"it fails in {failing}": failing > RISK + 1e-9 or bool(k.chance) and abs(failing - result["chance"][-1]["rate"]) > 1e-9,
        "a shut plant has capacity": problem.opens and bool((capacity[opened == 0] > 1e-6).any()),
        f"the bound {result.get('bound')} is beyond {exact}": result.get("bound", -np.inf * scale) * scale > exact * (1 + 1e-6),
    }
    return k, seconds, objective / rival - 1, "; ".join(fault for fault, found in faults.items() if found)


def main(binary: str, count: int, seed: int) -> None:
    results = []
    for case in range(count):
        kind, seconds, excess, fault = check(binary, seed, case)
        results.append((kind, seconds, excess, fault))
        if fault or excess > (2e-3 if kind.chance else 1e-5) or seconds > 5:
            print(f"case {case}: {seconds:.1f} s, {excess:.3%} above the MILP. {fault} {kind}", flush=True)
    for chance in ("", "dear", "premium"):
        own = [result for result in results if result[0].chance == chance]
        false, worst, slowest = sum(bool(r[3]) for r in own), max(r[2] for r in own), max(r[1] for r in own)
        print(f"chance constraint {chance or 'none'}: {len(own)} problems, {false} false, at worst {worst:.4%} above the MILP, slowest {slowest:.1f} s")


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
