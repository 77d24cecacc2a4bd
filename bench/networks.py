"""Power networks that are alike but for their size, wind farms, risk and seed. The time must not jump between them."""

import itertools

import numpy as np
import pyarrow as pa
import pyarrow.feather
from harness import WORK, Array, heading, median_of, row

SCENARIOS = 2000


def flows_of(r: np.random.Generator, buses: int) -> Array:
    """The flow on each line for each unit put in at each bus, in a ring with half as many chords."""
    ends = [(i, (i + 1) % buses) for i in range(buses)] + [(i, (i + r.integers(2, 7)) % buses) for i in r.choice(buses, buses // 2, replace=False)]
    incidence = np.zeros((len(ends), buses))
    for line, (first, second) in enumerate(ends):
        incidence[line, [first, second]] = 1, -1
    admittance = incidence / r.uniform(0.03, 0.25, (len(ends), 1))
    flows = np.zeros_like(incidence)
    flows[:, 1:] = admittance[:, 1:] @ np.linalg.inv((incidence.T @ admittance)[1:, 1:])
    return flows


def write(buses: int, farms: int, risk: float, seed: int) -> None:
    """Outputs, and shares of the wind's error, must keep all lines and units within their limits. A third of the units cannot produce."""
    r = np.random.default_rng([buses, farms, seed])
    flows, load, units = flows_of(r, buses), r.uniform(0, 60, buses), max(buses // 3, 5)
    most = r.uniform(0.3, 1.7, units) * (np.arange(units) % 3 != 2)
    most *= 1.5 * load.sum() / most.sum()
    by_unit, by_farm = flows[:, r.choice(buses, units, replace=False)], flows[:, r.choice(buses, farms, replace=False)]
    forecast, net = 0.2 * load.sum() / farms, 0.8 * load.sum()
    base = by_farm.sum(1) * forecast - flows @ load
    wind = 0.25 * forecast * (0.3**0.5 * r.normal(size=(SCENARIOS, 1)) + 0.7**0.5 * r.normal(size=(SCENARIOS, farms)))
    shared = (net - wind.sum(1))[:, None] * most / most.sum()  # a dispatch that is to be feasible
    carried = np.abs(shared @ by_unit.T + wind @ by_farm.T + base)
    room = r.uniform(1, 2.5, len(flows))
    if seed % 2:  # many lines are tight, and no dispatch need serve every scenario
        room = np.maximum(room - 0.5, 1)
        carried = carried[np.argsort(np.abs(wind).max(1))[: int((1 - risk / 2) * SCENARIOS)]]
    rate = carried.max(0) * room + 1
    constants = {"price": r.uniform(15, 60, units), "most": most, "rate": rate, "base": base, "U": by_unit, "F": by_farm}
    lines = ['minimize = "dot(price, out)"', f'constraints = ["sum(p) == {net}", "sum(share) == 1"]']
    lines += ['steps = """', "out := p - share*sum(wind)", "flow := U*out + F*wind + base", '"""', "[constants]"]
    lines += [f"{name} = {value.round(6).tolist()}" for name, value in constants.items()]
    lines += ["[decisions]", f'p = {{ size = {units}, min = 0, max = "most" }}', f"share = {{ size = {units}, min = 0, max = 1 }}"]
    lines += ["[random]", 'wind = { columns = "wind*" }', "[[chance]]", f"risk = {risk}", 'hold = ["-rate <= flow <= rate", "0 <= out <= most"]']
    (WORK / "network.toml").write_text("\n".join(lines))
    pyarrow.feather.write_feather(pa.table({f"wind{j}": column for j, column in enumerate(wind.T)}), WORK / "network.arrow", compression="uncompressed")


def networks() -> None:
    heading("Power networks", "buses", "problems", "median seconds", "most seconds", "smooth, most seconds", "smooth, worst excess")
    for buses in (14, 30, 57, 118):
        seconds, smooth_seconds, excesses = [], [], []
        for seed, (farms, risk) in enumerate(itertools.product((3, 10), (0.02, 0.05, 0.1))):
            write(buses, farms, risk, seed)
            usual, smooth = (median_of(1, "solve", "network.toml", "--data", "network.arrow", "--method", method) for method in ("auto", "smooth"))
            if usual.result["status"] != "solved":
                raise RuntimeError(usual.result["message"])
            seconds.append(usual.seconds)
            smooth_seconds.append(smooth.seconds)
            excesses.append(smooth.result["objective"] / usual.result["objective"] - 1 if smooth.result["status"] == "solved" else np.inf)
        row(buses, len(seconds), f"{np.median(seconds):.2f}", f"{max(seconds):.2f}", f"{max(smooth_seconds):.2f}", f"{max(excesses):.2%}")
