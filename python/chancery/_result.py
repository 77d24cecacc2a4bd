"""What a command has printed as JSON, with its files."""

import html
import os
import shutil
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from . import _frames
from ._program import Error, Output


def wrap(value: Any, outer: Mapping[str, Any]) -> Any:
    if isinstance(value, dict):
        return Record(value, outer)
    return [wrap(item, outer) for item in value] if isinstance(value, list) and value and isinstance(value[0], dict) else value


class Record(Mapping[str, Any]):
    """A JSON object. Each key is an attribute too, and json has them all as they came."""

    def __init__(self, json: dict[str, Any], outer: Mapping[str, Any] | None = None) -> None:
        self.json = json
        self._naming = json if "labels" in json or outer is None else outer  # a back-test has one set of labels for all periods
        self._made: dict[str, Any] = {}

    def _make(self, key: str) -> Any:
        value = self.json[key]
        if key in ("decisions", "recourse") and isinstance(value, dict):
            labels, keys = self._naming.get("labels", {}), self._naming.get("key_cells", {})
            return {name: _frames.decision(name, own, labels.get(name), keys.get(name)) for name, own in value.items()}
        return value if key in ("prices", "labels") else wrap(value, self._naming)

    def __getitem__(self, key: str) -> Any:
        if key not in self._made:
            self._made[key] = self._make(key)
        return self._made[key]

    def __getattribute__(self, name: str) -> Any:
        own = object.__getattribute__(self, "__dict__")
        if name in own.get("json", ()) and name != "json":  # before methods, since keys such as values occur
            return self[name]
        return object.__getattribute__(self, name)

    def __getattr__(self, name: str) -> Any:
        if name in ("warnings", "notes"):  # which JSON leaves out where there are none
            return []
        raise AttributeError(f"there is no {name}; the keys are {', '.join(self.__dict__.get('json', ()))}")

    def __iter__(self) -> Iterator[str]:
        return iter(self.json)

    def __len__(self) -> int:
        return len(self.json)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.json]

    def __repr__(self) -> str:
        return repr(self.json)


class Report:
    """A page that stands alone."""

    def __init__(self, path: Path) -> None:
        self.html = path.read_text("utf-8")

    def save(self, path: str | os.PathLike[str]) -> None:
        Path(path).write_text(self.html, "utf-8")

    def _repr_html_(self) -> str:
        return f'<iframe srcdoc="{html.escape(self.html)}" sandbox="" style="width: 100%; height: 80vh; border: 0"></iframe>'


class Result(Record):
    """The result of a command. Without out=, its files last as long as it does."""

    def __init__(self, output: Output, written: Path | None, scratch: Any, index: Any = None) -> None:
        super().__init__(output.values)
        self._output, self._written, self._scratch, self._index = output, written, scratch, index

    def _file(self, name: str) -> Path:
        written = self._written
        path = written / name if written and written.is_dir() else written
        if path is None or not path.exists() or name.endswith(".html") != (path.suffix == ".html"):
            raise AttributeError(f"this command has written no {name}")
        return path

    def _rows(self) -> Path:
        """The file of sample, prepare or trace, by which their result can be data."""
        if self._written is None or not self._written.is_file() or "decisions" in self.json:
            raise Error("this result has no rows, so it cannot be data")
        return self._written

    @cached_property
    def table(self) -> pd.DataFrame:
        """The table of a study or a comparison, or the rows that the command has written."""
        path = self._file("table.parquet")
        if path.suffix.lower() not in (".arrow", ".feather", ".parquet"):
            raise AttributeError(f"only an Arrow or Parquet file gives a table, and this command has written {path.name}")
        if path != self._written:
            frame = _frames.read(path)
            return frame.assign(solution=frame["solution"].map(self._scratch.tidy)) if "solution" in frame else frame
        frame = _frames.labelled(_frames.read(path))
        return frame.set_axis(self._index) if self._index is not None and len(self._index) == len(frame) else frame

    @property
    def report(self) -> Report:
        return Report(self._file("report.html"))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Copies the command's file or folder."""
        written = self._written
        if written is None:
            raise AttributeError("this command has written no file")
        if written.is_dir():
            shutil.copytree(written, path)
        elif Path(path).suffix.lower() != written.suffix.lower():
            raise ValueError(f"this result is a {written.suffix} file: for another format, give the command out={os.fspath(path)!r}")
        else:
            shutil.copyfile(written, path)

    def __repr__(self) -> str:
        return self._output.text or super().__repr__()

    def _repr_html_(self) -> str | None:
        return self._output.html or None
