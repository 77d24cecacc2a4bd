"""prepare gives what pandas gives, and fit what SciPy gives."""

import json
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

PUBLIC = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture
def run(chancery, tmp_path):
    def run(*arguments):
        done = subprocess.run([chancery, *map(str, arguments), "--json"], cwd=tmp_path, capture_output=True, text=True, check=False)
        return json.loads(done.stdout) if done.returncode == 0 else done.stderr

    return run


WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "parquet": lambda table, path: table.to_parquet(path),
    "arrow": lambda table, path: table.reset_index(drop=True).to_feather(path),
    "jsonl": lambda table, path: table.to_json(path, orient="records", lines=True, date_format="iso", double_precision=15),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_long_table_becomes_returns(run, tmp_path, kind):
    random, days = np.random.default_rng(1), pd.bdate_range("2008-09-01", periods=60)
    long = pd.DataFrame(
        [(day, name, round(random.uniform(10, 20), 2), 7) for name in ("A", "B b", "C") for day in days], columns=["date", "ticker", "close", "volume"]
    )
    WRITERS[kind](long.sample(frac=1, random_state=1), tmp_path / f"long.{kind}")
    result = run("prepare", f"long.{kind}", "--where", "ticker != 'C' && date < '2008-11'", "--pivot", "date,ticker,close", "--returns", "-o", "r.parquet")
    assert "warnings" not in result
    expected = long.query("ticker != 'C' and date < '2008-11-01'").pivot(index="date", columns="ticker", values="close").pct_change().dropna()
    ours = pd.read_parquet(tmp_path / "r.parquet")
    assert list(pd.to_datetime(ours["date"])) == list(expected.index)
    assert np.array_equal(ours[["A", "B b"]], expected)


HOURS = pd.date_range("2023-03-20", "2023-11-05 23:00", freq="h", tz="Europe/Prague")
LABELS = {
    "a zone in Parquet": lambda: {"time": HOURS},
    "offsets": lambda: {"time": HOURS.astype(str)},
    "local times": lambda: {"time": HOURS.strftime("%d.%m.%Y %H:%M")},
    "American times": lambda: {"time": HOURS.strftime("%m/%d/%Y %I:%M:%S %p")},
    "periods": lambda: {"MTU": HOURS.strftime("%d.%m.%Y %H:00 - %d.%m.%Y %H:59")},
    "a date and an hour": lambda: {"date": HOURS.strftime("%Y-%m-%d"), "hour": HOURS.hour + 1},
}


@pytest.mark.parametrize("labels", LABELS)
def test_days_of_23_and_25_hours_shift_no_window(run, tmp_path, labels):
    table, name = pd.DataFrame(LABELS[labels]() | {"price": 100.5 * HOURS.day_of_year + HOURS.hour}), "hours.parquet" if "Parquet" in labels else "hours.csv"
    WRITERS[name.split(".")[1]](table, tmp_path / name)
    (warning,) = run("prepare", name, "--columns", "price", "--window", 24, "-o", "days.arrow")["warnings"]
    assert "2 windows" in warning and "26" in warning and "29" in warning
    whole = [day.to_numpy() for _, day in table["price"].groupby(HOURS.date) if len(day) == 24]
    assert np.array_equal(np.stack(pd.read_feather(tmp_path / "days.arrow")["price"]), whole)


# A law, how SciPy fits it, and SciPy's parameters as ours.
LAWS = {
    "normal": (stats.norm(1e6, 3), {}, lambda loc, scale: [loc, scale]),
    "lognormal": (stats.lognorm(0.6, scale=20), {"floc": 0}, lambda s, _, scale: [np.log(scale), s]),
    "gamma": (stats.gamma(2.5, scale=1e-3), {"floc": 0}, lambda a, _, scale: [a, 1 / scale]),
    "weibull": (stats.weibull_min(1.8, scale=9), {"floc": 0}, lambda c, _, scale: [c, scale]),
    "gumbel": (stats.gumbel_r(-5, 4), {}, lambda loc, scale: [loc, scale]),
    "gev": (stats.genextreme(-0.2, 1, 3), {}, lambda c, loc, scale: [loc, scale, -c]),
    "studentt": (stats.t(4, 0.5, 2), {}, lambda df, loc, scale: [loc, scale, df]),
    "beta": (stats.beta(2, 1.2), {"floc": 0, "fscale": 1}, lambda a, b, *_: [a, b]),
    "exponential": (stats.expon(scale=7), {"floc": 0}, lambda _, scale: [1 / scale]),
    "pareto": (stats.pareto(3, scale=2), {"floc": 0}, lambda b, _, scale: [scale, b]),
    "uniform": (stats.uniform(-1, 4), {}, lambda loc, scale: [loc, loc + scale]),
}


def test_estimates_are_scipys(run, tmp_path):
    columns = {name: law.rvs(3000, random_state=seed) for seed, (name, (law, _, _)) in enumerate(LAWS.items())}
    counts = {"poisson": stats.poisson(4).rvs(3000, random_state=50), "binomial": stats.binom(12, 0.6).rvs(3000, random_state=51)}
    pd.DataFrame(columns | counts | {"strength": -stats.gumbel_r(0, 1).rvs(3000, random_state=52)}).to_parquet(tmp_path / "all.parquet")
    result = run("fit", "all.parquet")
    best = {column["name"]: column["laws"][0] for column in result["columns"]}
    assert [law["law"] for law in best.values()] == [*LAWS, *counts, "gumbel"] and best["strength"]["mirrored"]
    assert "copula" not in result and "warnings" not in result
    for name, (law, fixed, convert) in LAWS.items():
        theirs = law.dist.fit(columns[name], *law.args[: law.dist.numargs], **fixed)
        assert best[name]["log_likelihood"] >= law.dist.logpdf(columns[name], *theirs).sum() - 1e-5
        assert sorted(best[name]["parameters"].values()) == pytest.approx(sorted(convert(*theirs)), rel=1e-3)
    assert best["poisson"]["parameters"]["mean"] == pytest.approx(counts["poisson"].mean()) and best["binomial"]["parameters"]["n"] == 12


@pytest.mark.parametrize("df", [4, np.inf])
def test_the_copula_is_found_and_pastes_into_a_problem(run, tmp_path, df):
    correlation = [[1, 0.7, -0.4], [0.7, 1, 0], [-0.4, 0, 1]]
    u = stats.t(df).cdf(stats.multivariate_t(shape=correlation, df=df, seed=1).rvs(4000))
    observed = pd.DataFrame({"load (MW)": stats.gamma(3).ppf(u[:, 0]), "2nd": -stats.gumbel_r.ppf(1 - u[:, 1]), "teplota °C": stats.norm.ppf(u[:, 2])})
    observed.to_csv(tmp_path / "data.csv", index=False)
    copula = run("fit", "data.csv", "-o", "laws.toml")["copula"]
    assert copula.get("df", np.inf) == pytest.approx(df, abs=1) and np.allclose(copula["correlation"], correlation, atol=0.04)
    laws = (tmp_path / "laws.toml").read_text()
    names = list(tomllib.loads(laws)["random"])
    (tmp_path / "p.toml").write_text(f'minimize = "(x - {" - ".join(names)})^2"\n[decisions]\nx = {{}}\n{laws}')
    run("sample", "p.toml", "-n", 20000, "-o", "drawn.parquet")
    drawn = pd.read_parquet(tmp_path / "drawn.parquet")
    assert np.allclose(drawn.corr("spearman"), observed.corr("spearman"), atol=0.03)
    assert all(stats.ks_2samp(drawn[name], observed[column]).pvalue > 0.01 for name, column in zip(names, observed, strict=True))
    assert (tmp_path / "laws.html").read_text().count("<svg") == 3


def test_misfits_and_dependence_are_named(run, tmp_path):
    random = np.random.default_rng(1)
    spiky = random.normal(size=3000) + 30 * (random.uniform(size=3000) < 0.01)
    pd.DataFrame({"calm": random.normal(size=3000), "spiky": spiky, "drifting": np.convolve(random.normal(size=3009), np.ones(10), "valid")}).to_csv(
        tmp_path / "d.csv"
    )
    warnings = "\n".join(run("fit", "d.csv")["warnings"])
    assert "no law fits the tail of spiky" in warnings and "not independent in drifting" in warnings and "calm" not in warnings


@pytest.mark.parametrize("name", ["returns/dowjones_weekly.csv", "gaslib134/loads.csv"])
def test_public_data_is_fitted_and_drawn(run, tmp_path, name):
    if not PUBLIC.exists():
        pytest.skip("there is no public data beside the project")
    result = run("fit", PUBLIC / name, "-o", "laws.toml")
    assert any("not independent" in warning for warning in result["warnings"])
    (tmp_path / "p.toml").write_text(f'minimize = "(x - {result["columns"][0]["variable"]})^2"\n[decisions]\nx = {{}}\n{result["toml"]}')
    assert run("sample", "p.toml", "-n", 1000, "-o", "drawn.parquet")["rows"] == 1000
