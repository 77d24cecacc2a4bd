"""Chancery finds the best decision that holds with a chosen probability.

Every command is a function, and every flag a keyword: --time-limit 30s is time_limit="30s". Data is a DataFrame or a path.
"""

import json
import os
import re
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from . import _frames, _program
from ._program import Error
from ._result import Record, Report, Result

__all__ = [
    "Error",
    "Record",
    "Report",
    "Result",
    "Warning",
    "cache",
    "compare",
    "engine",
    "example",
    "export",
    "fit",
    "inspect",
    "kernel",
    "lab",
    "prepare",
    "regenerate",
    "review",
    "run",
    "sample",
    "solve",
    "study",
    "trace",
    "validate",
]

Problem = str | os.PathLike[str]
Data: TypeAlias = pd.DataFrame | pd.Series | pa.Table | np.ndarray[Any, Any] | Mapping[str, Any] | str | os.PathLike[str]
Solution = Mapping[str, Any] | str | os.PathLike[str]

# A list gives one of these flags again and again, and any other as one value with commas.
_REPEATED = ("data", "draw", "missing", "risk", "sbatch", "set", "source", "where")
_SOLUTIONS = ("solution", "start", "previous")
_LONGEST_ARGUMENT = 100_000


class Warning(UserWarning):
    """What the program has warned of."""


class _Call:
    """Turns values into arguments, with a temporary file for each that needs one."""

    def __init__(self) -> None:
        self.scratch = tempfile.mkdtemp(prefix="chancery-")
        self.clean_up = weakref.finalize(self, shutil.rmtree, self.scratch, ignore_errors=True)
        self.files = 0

    def path(self, name: str) -> Path:
        self.files += 1
        folder = Path(self.scratch, str(self.files))
        folder.mkdir()
        return folder / name

    def tidy(self, text: str) -> str:
        """Drops the temporary folders from what the program says."""
        return re.sub(re.escape(self.scratch) + r"/\d+/", "", text)

    def spell(self, value: Any) -> str:
        if isinstance(value, Result):
            return str(value._rows())
        if isinstance(value, Mapping | np.ndarray):
            value = pd.DataFrame(value)
        if isinstance(value, pd.DataFrame | pd.Series | pa.Table):
            path = self.path("DataFrame.arrow")
            _frames.write(value, path)
            return str(path)
        if isinstance(value, str) and len(value.encode()) > _LONGEST_ARGUMENT:
            path = self.path("problem.toml")
            path.write_text(value, "utf-8")
            return str(path)
        return os.fspath(value) if isinstance(value, os.PathLike) else str(value)

    def solution(self, value: Any, file: str = "solution.json") -> str:
        """A result is taken with its decisions as they are now, so that they can be edited. Any other mapping is of decisions."""
        if not isinstance(value, Mapping):
            return self.spell(value)
        stored = dict(value.json) if isinstance(value, Record) else {}
        if isinstance(value, Record) and "decisions" not in stored:
            raise Error("this result has no decisions")
        decisions = {name: _frames.elements(own) for name, own in (value["decisions"] if stored else value).items()}
        stored["decisions"] = {name: numbers for name, (numbers, _) in decisions.items()}
        stored["labels"] = stored.get("labels", {}) | {name: labels for name, (_, labels) in decisions.items() if labels}
        stored["by_label"] = True
        for name, numbers in stored["decisions"].items():
            if np.any(pd.isna(numbers)):
                raise Error(f"the decision {name} has a missing value")
        path = self.path(file)
        path.write_text(json.dumps(stored), "utf-8")
        return str(path)

    def flags(self, name: str, value: Any) -> list[str]:
        flag = "--" + ("scenarios" if name == "n" else name.rstrip("_").replace("_", "-"))
        if value is None or value is False:
            return []
        if value is True:
            return [flag]
        if name in _SOLUTIONS:
            return [f"{flag}={self.solution(value)}"]
        if isinstance(value, timedelta):
            return [f"{flag}={value.total_seconds():f}s"]
        if isinstance(value, Mapping) and name != "data":
            return [f"{flag}={key}={_listed(own) if name == 'over' else _formula(own)}" for key, own in value.items()]
        if name in _REPEATED:
            return [f"{flag}={self.spell(own)}" for own in (value if isinstance(value, list | tuple) else [value])]
        return [f"{flag}={_listed(value)}"]


def _listed(value: Any) -> str:
    if isinstance(value, os.PathLike):
        return str(os.fspath(value))
    return str(value) if isinstance(value, str) or not hasattr(value, "__len__") else ",".join(map(str, value))


def _formula(value: Any) -> str:
    value = value.tolist() if hasattr(value, "tolist") else value
    return "[" + ", ".join(map(_formula, value)) + "]" if isinstance(value, list | tuple | range) else str(value)


def _command(words: list[str], operands: list[Any], flags: dict[str, Any], writes: str | None = None, solutions: tuple[Solution, ...] = ()) -> Result:
    """writes names the file or folder that the command is given if flags has no out."""
    call = _Call()
    flags["out"] = flags.pop("o", None) or flags.get("out")
    if writes is not None and flags["out"] is None:
        flags["out"] = call.path(writes)
    arguments = [argument for name, value in flags.items() for argument in call.flags(name, value)]
    compared = [call.solution(own, f"solution {i + 1}") for i, own in enumerate(solutions)]
    try:
        output = _program.call([*words, *arguments, "--", *map(call.spell, operands), *compared], call.tidy)
    except BaseException:
        call.clean_up()
        raise
    for line in output.said:
        if line.startswith("Warning: "):
            warnings.warn(line.removeprefix("Warning: "), Warning, stacklevel=3)
    same_rows = words == ["trace"] and isinstance(flags.get("data"), pd.DataFrame | pd.Series)
    return Result(output, Path(flags["out"]).absolute() if flags["out"] else None, call, flags["data"].index if same_rows else None)


def run(problem: Problem, data: Data | list[Data] | None = None, **flags: Any) -> Result:
    """Samples or splits the scenarios, solves, validates and reports. A problem is a path, a built-in name, or a file's text."""
    return _command(["run"], [problem], flags | {"data": data}, "run")


def solve(problem: Problem, data: Data | list[Data] | None = None, **flags: Any) -> Result:
    """Solves on all of the data. out may end in .json, .xlsx or .csv."""
    return _command(["solve"], [problem], flags | {"data": data}, "solution.json")


def validate(problem: Problem, solution: Solution, data: Data | list[Data] | None = None, **flags: Any) -> Result:
    """Counts the failures of a result, of a saved solution or of a dict of decisions, on the data or on n fresh scenarios."""
    return _command(["validate"], [problem], flags | {"solution": solution, "data": data}, "shards" if "shards" in flags else None)


def review(problem: Problem, solution: Solution, data: Data | list[Data], **flags: Any) -> Result:
    """Checks an earlier solution on newer data, and solves again."""
    return _command(["review"], [problem], flags | {"solution": solution, "data": data}, "review")


def trace(problem: Problem, solution: Solution, data: Data | list[Data] | None = None, **flags: Any) -> Result:
    """Shows what happens in each scenario. The result's table has the values."""
    return _command(["trace"], [problem], flags | {"solution": solution, "data": data}, "paths.arrow")


def compare(problem: Problem, *solutions: Solution | list[Solution], **flags: Any) -> Result:
    """Sets solutions against the first, on the same scenarios."""
    listed = [one for own in solutions for one in (own if isinstance(own, list) else [own])]
    return _command(["compare"], [problem], flags, "comparison", tuple(listed))


def study(kind: str, problem: Problem, data: Data | list[Data] | None = None, **flags: Any) -> Result:
    """Runs a study, such as "frontier", "backtest" or "sweep", which takes over={"name": [1, 2, 3]}."""
    return _command(["study", kind], [problem], flags | {"data": data}, "study")


def export(problem: Problem, data: Data | list[Data] | None = None, **flags: Any) -> Result:
    """Writes a linear problem as one programme, to out, which ends in .mps or .lp."""
    return _command(["export"], [problem], flags | {"data": data}, "programme.mps")


def sample(problem: Problem, **flags: Any) -> Result:
    """Draws n scenarios. The result's table has them."""
    return _command(["sample"], [problem], flags, "scenarios.arrow")


def prepare(*data: Data, **flags: Any) -> Result:
    """Turns observed data into scenarios. The result's table has them."""
    return _command(["prepare"], list(data), flags, "scenarios.arrow")


def regenerate(dataset: Result | str | os.PathLike[str], **flags: Any) -> Result:
    """Makes a stored dataset again, or a variant of it."""
    return _command(["regenerate"], [dataset], flags, "scenarios.arrow")


def fit(data: Data, **flags: Any) -> Result:
    """Finds laws for observed data. The result's toml is a [random] table."""
    return _command(["fit"], [data], flags)


def inspect(*data: Data, **flags: Any) -> Result:
    """Describes a dataset, or sets two side by side."""
    return _command(["inspect"], list(data), flags)


def example(*name: str) -> Result:
    """Gives an example's text, and saves its tables in the current folder. Without a name it lists them."""
    return _command(["example"], list(name), {})


def engine(*action: str) -> Result:
    """Shows which LP engine was found. engine("install") installs one."""
    return _command(["engine", *action], [], {})


def cache(*action: str) -> Result:
    """Shows the cache of converted data files. cache("clear") empties it."""
    return _command(["cache", *action], [], {})


def kernel(action: str, **flags: Any) -> Result:
    """kernel("install") installs the Go kernel for Jupyter."""
    return _command(["kernel", action], [], flags)


def lab(*folder: Problem) -> Result:
    """Opens the Go notebooks in JupyterLab, until it is interrupted."""
    return _command(["lab"], list(folder), {})
