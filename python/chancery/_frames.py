"""DataFrames to and from the program's Arrow files, and decisions with their labels."""

from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet

from ._program import Error


def write(data: Any, path: Path) -> None:
    """An index goes along unless it only counts the rows."""
    if isinstance(data, pd.Series):
        data = data.to_frame("value" if data.name is None else data.name)
    if isinstance(data, pd.DataFrame):
        names = [", ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in data.columns]
        data = data.set_axis(names, axis=1)
        if isinstance(data.index, pd.PeriodIndex):
            data = data.to_timestamp()
        mixed = [name for name, own in data.items() if own.dtype == object and pd.api.types.infer_dtype(own) in ("mixed", "mixed-integer")]
        # Arrow has no column of both numbers and words. As text, the program ignores it or names its bad cell.
        data = data.astype({name: "string" for name in mixed if data[name].map(pd.api.types.is_scalar).all()})
        try:
            data = pa.Table.from_pandas(data, nthreads=1)
        except (ValueError, TypeError, pa.ArrowException) as cause:
            raise Error(f"the DataFrame cannot be read as a table: {cause}") from cause
    pyarrow.feather.write_feather(data, path, compression="uncompressed")


def as_dates(labels: "pd.Series[Any]") -> Any:
    """Labels that are all dates, as the program writes them, become dates."""
    if pd.api.types.is_string_dtype(labels) and labels.str.match(r"\d{4}-\d\d(-\d\d|$)").all():
        try:
            return pd.to_datetime(labels, format="ISO8601", utc=bool(labels.str.contains(r"[T ].*(?:Z|[+-]\d\d:?\d\d)$").any()))
        except ValueError:
            pass
    return labels


def read(path: Path) -> pd.DataFrame:
    """A vector becomes the columns name[0], name[1] and so on, which the program reads back as one."""
    table = pyarrow.parquet.read_table(path) if path.suffix.lower() == ".parquet" else pyarrow.feather.read_table(path, memory_map=False)
    columns: dict[str, Any] = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if table.num_rows and (pa.types.is_fixed_size_list(column.type) or pa.types.is_list(column.type)):
            elements = column.combine_chunks().flatten().to_numpy().reshape(table.num_rows, -1)
            columns |= {f"{name}[{j}]": elements[:, j] for j in range(elements.shape[1])}
        else:
            columns[name] = column.to_pandas()
    return pd.DataFrame(columns)


def labelled(frame: pd.DataFrame) -> pd.DataFrame:
    """A first column of texts or dates holds the labels of the rows."""
    if frame.shape[1] < 2 or pd.api.types.is_numeric_dtype(frame.iloc[:, 0]):
        return frame
    name = frame.columns[0]
    index = pd.Index(as_dates(frame[name]), name=None if name.startswith("__index_level_") else name)
    return frame.drop(columns=name).set_axis(index)


def index_of(keys: list[list[str]], names: list[str]) -> pd.Index:
    if len(names) > 1:
        return pd.MultiIndex.from_tuples([tuple(key) for key in keys], names=names)
    return pd.Index([key[0] for key in keys], name=names[0] or None)


def decision(name: str, values: Any, labels: list[str] | None, keys: list[list[str]] | None) -> Any:
    """A float, a Series or a DataFrame. keys has the names of the key's columns, and then the cells of each element."""
    if not isinstance(values, list):
        return float(values)
    if not keys and labels:
        keys = [[""], *([label] for label in labels)]
    if not values or not isinstance(values[0], list):
        return pd.Series(values, index=index_of(keys[1:], keys[0]) if keys else None, name=name, dtype=float)
    frame, width = pd.DataFrame(values, dtype=float), len(values[0])
    names, cells = (keys[0], keys[1:]) if keys else ([], [])
    for split in range(1, len(names)):  # the cells that belong to the rows
        if all(key[:split] == cells[i - i % width][:split] and key[split:] == cells[i % width][split:] for i, key in enumerate(cells)):
            frame.index = index_of([key[:split] for key in cells[::width]], names[:split])
            frame.columns = index_of([key[split:] for key in cells[:width]], names[split:])
            break
    return frame


def elements(value: Any) -> tuple[Any, list[str] | None]:
    """The reverse of decision: the numbers as JSON has them, and their labels."""

    def spell(*keys: Any) -> str:
        return ", ".join(str(cell) for key in keys for cell in (key if isinstance(key, tuple) else (key,)))

    if isinstance(value, pd.DataFrame):
        return value.to_numpy(float).tolist(), [spell(row, column) for row in value.index for column in value.columns]
    if isinstance(value, pd.Series):
        return value.to_numpy(float).tolist(), [spell(key) for key in value.index]
    return value.tolist() if hasattr(value, "tolist") else value, None
