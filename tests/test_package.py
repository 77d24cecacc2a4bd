"""The Python package."""

import inspect
import os
import re
import signal
import subprocess
import sys
import threading
import zipfile
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT

pytestmark = pytest.mark.filterwarnings("ignore")

COVER = (
    'minimize = "k*sum(x)"\nconstants.k = 1\ndecisions.x = { size = 2 }\nrandom.d = { columns = "d*" }\n[[chance]]\nrisk = 0.1\neach = true\nhold = ["x >= d"]'
)
DAYS = pd.DataFrame(np.random.default_rng(2).normal(50, 5, (200, 2)), pd.date_range("2024-01-01", periods=200, name="day"), ["d north", "d south"])


def test_every_command_is_a_function(package, chancery):
    listed = subprocess.check_output([chancery, "--help"], text=True).partition("Commands:")[2].partition("\n\n")[0]
    commands = set(re.findall(r"^  (\w+)", listed, re.MULTILINE)) - {"help", "completion"}
    assert {"run", "study"} <= commands <= {name for name in package.__all__ if inspect.isfunction(getattr(package, name))}


def test_frames_go_in_and_come_out_with_their_labels(package):
    answer = package.solve(COVER, DAYS, risk=0.05, set={"k": 2})
    quantiles = DAYS.quantile(0.95, interpolation="lower")
    pd.testing.assert_series_equal(answer.decisions["x"], quantiles, check_names=False, check_index_type=False)
    assert (answer.status, answer.objective) == ("solved", pytest.approx(2 * quantiles.sum()))
    assert "<table" in answer._repr_html_() and "objective" in repr(answer)
    checked = package.validate(COVER, answer, DAYS + 3, set={"k": 2})
    assert [own.failures for own in checked.chance] == list((DAYS + 3 > quantiles + 1e-9).sum())
    assert checked.chance[0].worst[0].label.startswith(str(DAYS["d north"].idxmax().date()))
    answer.decisions["x"]["d north"] = 0
    assert package.validate(COVER, answer, DAYS).chance[0].rate == 1
    assert package.validate(COVER, {"x": quantiles[::-1] + 1e-9}, DAYS).chance[1].failures == 10
    monthly = package.prepare(DAYS, per="month").table
    pd.testing.assert_frame_equal(monthly, DAYS.resample("MS").mean()[:-1], check_index_type=False, check_freq=False, check_names=False)
    assert not list(Path().iterdir())


def test_other_kinds_of_data(package):
    expected = DAYS.quantile(0.9, interpolation="lower").sum()
    for data in (DAYS.assign(note=[1, "a"] * 100), DAYS.to_dict("list"), package.prepare(DAYS)):
        assert package.solve(COVER, data).objective == pytest.approx(expected)
    assert package.solve(COVER.replace("d*", "*"), DAYS.to_numpy()).objective == pytest.approx(expected)
    drawn = package.sample("gas", n=20)
    pd.testing.assert_frame_equal(package.regenerate(drawn).table, drawn.table)
    answer = package.solve(COVER, DAYS)
    assert not hasattr(answer, "table")
    with pytest.raises(package.Error, match="no rows"):
        package.solve(COVER, answer)
    with pytest.raises(package.Error, match=r'^DataFrame.arrow: row 2, column "d south"'):
        package.solve(COVER, DAYS.assign(**{"d south": [1, "a"] * 100}))
    with pytest.raises(package.Error, match="x has a missing value"):
        package.validate(COVER, {"x": [1, np.nan]}, DAYS)


def test_a_trace_keeps_the_index_of_its_data(package):
    text = 'steps = "left := x - d"\n' + COVER
    days = DAYS.tz_localize("Europe/Prague")
    paths = package.trace(text, {"x": [60, 55]}, days, values=["left"]).table
    pd.testing.assert_index_equal(paths.index, days.index)
    assert paths[["left[0]", "left[1]"]].to_numpy() == pytest.approx([60, 55] - DAYS.to_numpy())
    assert (paths.objective == 115).all()


def test_periods_and_compared_solutions_have_names(package):
    first = package.study("backtest", COVER, DAYS, train=100, every=50).periods[0].decisions["x"]
    assert first.to_dict() == pytest.approx(DAYS[:100].quantile(0.9, interpolation="lower").to_dict())
    compared = package.compare(COVER, [{"x": first}, {"x": first + 1}], data=DAYS)
    assert list(compared.table.solution.unique()) == ["solution 1", "solution 2"]
    assert "chancery-" not in repr(compared).partition("The report is")[0]


def test_a_study_has_a_table_and_a_report(package):
    sweep = package.study("sweep", COVER, DAYS, over={"k": [1, 3]})
    assert list(sweep.table.k.unique()) == [1, 3]
    assert "sweep study" in sweep.report._repr_html_()
    assert list(package.study("frontier", "gas", n=2000, fresh=2000, risks=[0.1, 0.2]).table.risk) == [0.1, 0.2]


def test_bad_input_raises_and_no_answer_does_not(package):
    with pytest.raises(package.Error, match="unknown flag: --no-such"):
        package.run("gas", no_such=1)
    with pytest.raises(package.Error, match='unknown name "z"') as fault:
        package.solve(COVER.replace("k*", "z*"), DAYS)
    assert fault.value.line == 1
    with pytest.raises(package.Error, match="d south"):
        package.solve(COVER, DAYS.assign(**{"d south": np.nan}))
    assert package.solve(COVER.replace("size = 2", "size = 2, max = 1"), DAYS).status == "infeasible"
    with pytest.warns(package.Warning, match="training scenarios"):
        package.validate(COVER, package.solve(COVER, DAYS), DAYS)


def test_long_work_shows_progress_and_an_interrupt_ends_it(package, monkeypatch):
    shown, main = [], threading.get_ident()

    def show(_, text):
        if not shown:
            threading.Timer(0.1, signal.pthread_kill, (main, signal.SIGINT)).start()
        shown.append(text)

    monkeypatch.setattr(package._program.Progress, "show", show)
    with pytest.raises(KeyboardInterrupt):
        package.run("fishing", n=2000, fresh=10**10, out="stopped")
    assert shown
    assert '"stopped"' in Path("stopped/solution.json").read_text()


def test_a_time_may_be_a_timedelta(package, engine):
    assert package.solve(COVER, DAYS, time_limit=timedelta(minutes=1)).status == "solved"


def test_a_wheel_holds_the_program(chancery, tmp_path):
    environment = os.environ | {"CHANCERY_PROGRAM_FOLDER": str(chancery.parent), "CHANCERY_VERSION": "v1.2.3"}
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT / "python", env=environment, check=True)
    (wheel,) = tmp_path.glob("chancery-1.2.3-py3-none-*.whl")
    assert zipfile.ZipFile(wheel).getinfo("chancery/bin/chancery").external_attr >> 16 & 0o100
    sources = {f"chancery/{path.name}" for path in (ROOT / "python" / "chancery").glob("*.py")}
    assert set(zipfile.ZipFile(wheel).namelist()) >= sources | {"chancery/__init__.py", "chancery/py.typed"}


def test_the_manuals_example(package):
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.DOTALL)[1], names)  # noqa: S102
    assert list(names["answer"].decisions["stock"].index) == ["north", "south"]
