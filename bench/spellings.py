"""Nonlinear and multi-period models of one to three decisions, each in several spellings, against the optimum by bisection and a grid."""

import itertools
import json
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.feather
from harness import WORK, Array, heading, median_of, row
from numpy.typing import NDArray

NEAR = 0.005
SEEDS = range(12)


@dataclass
class Model:
    """Minimise cost·x within the bounds. The last decision only ever helps as it grows, or as it falls if its cost is negative."""

    names: list[str]
    cost: list[float]
    top: Sequence[float]
    data: dict[str, NDArray[Any]]
    fails: Callable[[Array], NDArray[Any]]  # for each scenario, how many failures it counts
    risk: float
    spellings: list[tuple[str, str]] = field(default_factory=list)  # steps, and a condition or a whole constraint

    def holds(self, x: Array) -> bool:
        failures = self.fails(x)
        return bool(failures.sum() <= np.floor(self.risk * len(failures) + 1e-9))

    def complete(self, others: tuple[float, ...]) -> float:
        """The least cost with these first decisions."""
        safe, bold = (self.top[-1], 0.0) if self.cost[-1] > 0 else (1e-9, self.top[-1])
        if not self.holds(np.array([*others, safe])):
            return np.inf
        for _ in range(22):
            middle = (safe + bold) / 2
            safe, bold = (middle, bold) if self.holds(np.array([*others, middle])) else (safe, middle)
        return float(np.dot(self.cost, [*others, safe]))

    def optimum(self) -> float:
        low, high = np.zeros(len(self.top) - 1), np.array(self.top[:-1])
        points = 25 if len(low) == 1 else 9
        best = (np.inf, tuple(high))
        for _ in range(4 if len(low) else 1):
            grid = itertools.product(*np.linspace(low, high, points).T)
            best = min(best, *((self.complete(others), others) for others in grid))
            step = 1.5 * (high - low) / (points - 1)
            low, high = np.maximum(np.array(best[1]) - step, 0), np.minimum(np.array(best[1]) + step, self.top[:-1])
        return best[0]

    def text(self, steps: str, condition: str, bounded: bool) -> str:
        lines = [f'minimize = "{" + ".join(f"{c}*{n}" for c, n in zip(self.cost, self.names))}"', f"steps = '''{steps}'''"]
        measured = condition.startswith(("prob", "mean", "sum(prob"))
        if measured:
            lines.append(f"constraints = {json.dumps([condition])}")
        lines += ["[decisions]"] + [f"{n} = {{ min = 0{f', max = {t}' * bounded} }}" for n, t in zip(self.names, self.top)]
        lines += ["[random]"] + [f'{n} = {{ columns = "{n}_*" }}' if v.ndim == 2 else f'{n} = {{ column = "{n}" }}' for n, v in self.data.items()]
        if not measured:
            lines += ["[[chance]]", f"risk = {self.risk}", f"hold = {json.dumps([condition])}"]
        return "\n".join(lines)

    def write(self) -> None:
        columns = {n: v for n, v in self.data.items() if v.ndim == 1}
        columns |= {f"{n}_{t}": column for n, v in self.data.items() if v.ndim == 2 for t, column in enumerate(v.T)}
        pyarrow.feather.write_feather(pa.table(columns), WORK / "spelling.arrow", compression="uncompressed")


def reservoir(r: np.random.Generator, rows: int, risk: float, decisions: int) -> Model:
    """The largest steady release, perhaps with the size of the dam and its first level."""
    periods = int(r.choice([6, 12, 24]))
    inflow = r.lognormal(1.8, r.uniform(0.4, 0.8), (rows, periods))
    cap, first = ["30", "30"] if decisions == 1 else ["cap", "0.5*cap"] if decisions == 2 else ["cap", "min(first, cap)"]

    def fails(x: Array) -> Array:
        most = 30 if decisions == 1 else x[-2]
        level, failed = np.full(rows, [30, 0.5 * most, min(x[0], most)][decisions - 1]), np.zeros(rows, bool)
        for t in range(periods):
            failed |= level + inflow[:, t] < x[-1]
            level = np.clip(level + inflow[:, t] - x[-1], 0, most)
        return failed

    price = round(float(r.uniform(0.05, 0.1)), 3) * 12 / periods
    m = Model(["first", "cap", "target"][-decisions:], [price / 2, price, -1][-decisions:], [120, 120, 30][-decisions:], {"inflow": inflow}, fails, risk)
    head = f"level := {first}\nout := zeros({periods})\nlack := 0\nok := true\nfor t := range {periods} {{\nhave := level + inflow[t]\n"
    plain = head + f"out[t] = min(target, have)\nlack += target - out[t]\nlevel = min(have - out[t], {cap})\n}}"
    branched = (
        head
        + f"if have >= target {{ out[t] = target }} else {{ out[t] = have; lack += target - have; ok = false }}\nlevel = have - out[t]\nif level > {cap} {{ level = {cap} }}\n}}"
    )
    conditions = ["out >= target", "min(out) >= target", "lack <= 0", "lack < 1e-7", "count(out < target) == 0", "out == target", "out/target >= 1"]
    conditions += [f"prob(lack > 0) <= {risk}", f"sum(out) >= {periods}*target - 1e-9"]
    m.spellings = [(plain, c) for c in conditions] + [(branched, c) for c in ["out >= target", "lack == 0", "ok"]]
    return m


def stock(r: np.random.Generator, rows: int, risk: float, decisions: int) -> Model:
    """Lost sales: a first stock and a standing order, with a safety stock or a fill rate."""
    periods, decisions, fill = int(r.choice([4, 10, 30])), min(decisions, 2), bool(r.integers(2))
    demand = r.gamma(4, 5, (rows, periods))
    order = "order" if decisions == 2 else "19"

    def fails(x: Array) -> Array:
        level, low, lost = np.full(rows, x[-1]), np.zeros(rows, bool), np.zeros(rows)
        for t in range(periods):
            level = level + (x[0] if decisions == 2 else 19) - demand[:, t]
            lost += np.maximum(-level, 0)
            level = np.maximum(level, 0)
            low |= level < 5
        return lost > 0.02 * demand.sum(1) if fill else low

    m = Model(["order", "first"][-decisions:], [round(0.6 * periods, 2), 1][-decisions:], [80, 900][-decisions:], {"demand": demand}, fails, risk)
    head = f"s := first\nleft, sold := zeros({periods}), zeros({periods})\nfor t := range {periods} {{\nsold[t] = min(s + {order}, demand[t])\n"
    cuts = [f"s = max(s + {order} - demand[t], 0)", f"s += {order} - sold[t]", f"s += {order} - demand[t]\nif s < 0 {{ s = 0 }}"]
    filled = ["sum(sold) >= 0.98*sum(demand)", "sum(sold)/sum(demand) >= 0.98", "sum(demand - sold) <= 0.02*sum(demand)"]
    m.spellings = [(head + cut + "\nleft[t] = s\n}", c) for cut in cuts for c in (filled if fill else ["left >= 5", "min(left) >= 5", "!(min(left) < 5)"])]
    return m


def battery(r: np.random.Generator, rows: int, risk: float, decisions: int) -> Model:
    """An island's day: panels, the battery's power, and its size."""
    hours = 12
    sun = np.maximum(np.sin(np.pi * np.arange(hours) / 8), 0) * r.uniform(0.4, 1, (rows, 1)) * r.uniform(0.8, 1.2, (rows, hours))
    load = r.lognormal(1.5, 0.25, (rows, hours))
    panels, power = "panels" if decisions > 1 else "15", "power" if decisions > 2 else "12"

    def fails(x: Array) -> Array:
        size, rate = x[-2] if decisions > 1 else 15, x[0] if decisions > 2 else 12
        charge, failed = np.full(rows, 0.3 * x[-1]), np.zeros(rows, bool)
        for t in range(hours):
            net = load[:, t] - size * sun[:, t]
            failed |= net > np.minimum(charge, rate)
            charge = np.clip(charge - np.minimum(net, rate).clip(0) + 0.9 * np.minimum(-net, rate).clip(0), 0, x[-1])
        return failed

    cost = [round(float(r.uniform(0.5, 2)), 2), round(float(r.uniform(0.5, 2)), 2), 1]
    m = Model(["power", "panels", "size"][-decisions:], cost[-decisions:], [30, 80, 400][-decisions:], {"sun": sun, "load": load}, fails, risk)
    head = f"charge := 0.3*size\nlack := zeros({hours})\nfor t := range {hours} {{\nnet := load[t] - {panels}*sun[t]\n"
    plain = (
        f"given := min(max(net, 0), charge, {power})\nlack[t] = max(net, 0) - given\ncharge = min(charge - given + 0.9*min(max(-net, 0), {power}), size)\n}}"
    )
    short = f"lack[t] = max(net - min(charge, {power}), 0)\ncharge = min(max(charge - min(net, {power}), 0), charge + 0.9*min(max(-net, 0), {power}), charge - 0.9*min(net, 0), size)\n}}"
    branched = f"if net > 0 {{\ngiven := min(net, charge, {power})\nlack[t] = net - given\ncharge -= given\n}} else {{ charge = min(charge + 0.9*min(-net, {power}), size) }}\n}}"
    m.spellings = [(head + body, c) for body in (plain, short, branched) for c in ["lack <= 0", "sum(lack) <= 0", "max(lack) <= 1e-6"]]
    return m


def output(r: np.random.Generator, rows: int, risk: float, decisions: int) -> Model:
    """Inputs with falling returns must meet a demand."""
    gain, demand = r.lognormal(0, 0.2, rows), r.normal(20, 3, rows)
    made = "gain*" + ["z^0.8", "y^0.3*z^0.5", "x^0.2*y^0.2*z^0.4"][decisions - 1]
    powers = [[0.8], [0.3, 0.5], [0.2, 0.2, 0.4]][decisions - 1]
    cost = [round(float(c), 2) for c in r.uniform(1, 3, decisions)]
    m = Model(["x", "y", "z"][-decisions:], cost, [600] * decisions, {"gain": gain, "demand": demand}, lambda x: gain * np.prod(x**powers) < demand, risk)
    conditions = [
        "made >= demand",
        "min(made, demand) >= demand",
        "max(demand - made, 0)^2 <= 0",
        "min(made/demand, 1) >= 1",
        "where(made < demand, 1, 0) <= 0",
    ]
    conditions += [
        "min(made, demand)/demand >= 1",
        "sqrt(max(demand - made, 0)) <= 0",
        f"mean(count(made < demand)) <= {risk}",
        "where(made >= demand, demand, 0) >= demand",
    ]
    m.spellings = [(f"made := {made}", c) for c in conditions]
    return m


def seasons(r: np.random.Generator, rows: int, risk: float, decisions: int) -> Model:
    """A reserve that only winters need, or one for each season."""
    scale = float(r.choice([0.01, 1, 400]))
    winter, short = r.integers(0, 2, rows) * 1.0, scale * r.normal(1, 1, rows)
    data = {"winter": winter, "short": short}
    if decisions == 1:
        m = Model(["a"], [1], [9 * scale], data, lambda x: (winter == 1) & (x[0] ** 1.0 < short), risk)
        conditions = ["winter < 0.5 || v >= short", "!(winter == 1 && v < short)", "v >= winter*short", "where(winter == 1, v >= short, true)"]
        conditions += [
            "count(winter != 1, v >= short) >= 1",
            f"prob(winter == 1 && v < short) <= {risk}",
            f"prob(v < short && winter > 0)/prob(winter >= 0) <= {risk}",
        ]
        m.spellings = [(steps, c) for steps in ("v := a", "v := sqrt(a^2)") for c in conditions]
        return m
    m = Model(["a", "b"], [1, 2], [9 * scale] * 2, data, lambda x: np.where(winter == 1, x[0], x[1]) < short, risk)
    conditions = ["winter == 1 && u >= short || winter == 0 && v >= short", "(winter == 0 || u >= short) && (winter == 1 || v >= short)"]
    conditions += ["where(winter == 1, u, v) >= short", f"prob(winter == 1 && u < short) + prob(winter == 0 && v < short) <= {risk}"]
    m.spellings = [(steps, c) for steps in ("u, v := a, b", "u, v := sqrt(a^2), sqrt(b^2)") for c in conditions]
    return m


def hours(r: np.random.Generator, rows: int, risk: float, decisions: int) -> Model:
    """A limit on the mean number of hours that fall short."""
    load, share, decisions = r.normal(100, 10, (rows, 6)), r.uniform(0, 1, (rows, 6)), min(decisions, 2)
    wind = "wind" if decisions == 2 else "20"

    def fails(x: Array) -> Array:
        counts: Array = (load > x[-1] + (x[0] if decisions == 2 else 20) * share).sum(1)
        return counts

    m = Model(["wind", "firm"][-decisions:], [0.3, 1][-decisions:], [150, 200][-decisions:], {"load": load, "share": share}, fails, risk)
    steps = f"have := firm + {wind}*share\nn := 0\nfor t := range 6 {{ if load[t] > have[t] {{ n += 1 }} }}"
    limits = ["mean(count(load > have))", "mean(n)", "mean(sum(where(load > have, 1, 0)))", "sum(prob(load[t] > have[t]) for t in range(6))"]
    m.spellings = [(steps, f"{limit} <= {risk}") for limit in limits]
    return m


Family = Callable[[np.random.Generator, int, float, int], Model]
FAMILIES: list[Family] = [reservoir, stock, battery, output, seasons, hours]


def outcomes(family: Family, seeds: range) -> Iterator[tuple[bool, bool]]:
    """Says for each solve whether it is near the optimum, and whether it claims to have converged."""
    for seed in seeds:
        r = np.random.default_rng([FAMILIES.index(family), seed])
        m = family(r, int(r.choice([500, 2000, 5000])), float(r.choice([0.02, 0.05, 0.1])), 1 + seed % 3)
        best = m.optimum()
        m.write()
        for steps, condition in m.spellings:
            (WORK / "spelling.toml").write_text(m.text(steps, condition, bounded=bool(r.integers(2))))
            result = median_of(1, "solve", "spelling.toml", "--data", "spelling.arrow").result
            x = np.array([result["decisions"][name] for name in m.names])
            eased = x + 1e-5 * np.sign(m.cost)  # some spellings allow a tolerance
            solved = result["status"] == "solved" and m.holds(eased)
            near = solved and result["objective"] - best <= NEAR * abs(best)
            if not near:
                print(
                    f"{family.__name__} {seed}, {condition}: {result['status']}, {result.get('termination')}, {result['objective']:.6g} for {best:.6g}",
                    file=sys.stderr,
                )
            yield near, result.get("termination") == "converged"


def spellings(seeds: range = SEEDS) -> None:
    heading("Models in several spellings", "family", "solves", "within 0.5%", "others that claim to have converged")
    total: Counter[str] = Counter()
    for family in FAMILIES:
        results = list(outcomes(family, seeds))
        own = Counter(solves=len(results), near=sum(near for near, _ in results), false=sum(claims and not near for near, claims in results))
        row(family.__name__, str(own["solves"]), str(own["near"]), str(own["false"]))
        total.update(own)
    row("all", str(total["solves"]), f"{total['near']} ({total['near'] / total['solves']:.1%})", str(total["false"]))
