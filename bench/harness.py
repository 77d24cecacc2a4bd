"""Runs Chancery's commands, and prints tables."""

import json
import os
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

Array = NDArray[np.float64]
Columns = dict[str, Array]
ROOT = Path(__file__).resolve().parent.parent
WORK = ROOT / "bench" / "work"


@dataclass(frozen=True)
class Problem:
    name: str
    constants: tuple[str, ...] = ()

    @property
    def built_in(self) -> bool:
        return self.name in ("fishing", "separator", "gas")

    @property
    def arguments(self) -> list[str]:
        file = ROOT / "data" / f"{self.name}.toml"
        return [self.name if self.built_in else str(file), *(f"--set={c}" for c in self.constants)]

    def __str__(self) -> str:
        return " ".join((self.name, *self.constants))


@dataclass
class Run:
    result: Any
    seconds: float
    private_bytes: int = 0


def command(*arguments: object, program: str = "chancery", watch_memory: bool = False) -> Run:
    """Times a whole command. Watching samples its private memory, which leaves out mapped files."""
    output, peak = WORK / "output.json", 0
    with output.open("w") as sink:
        began = time.perf_counter()
        process = subprocess.Popen([str(WORK / program), *map(str, arguments), "--json"], stdout=sink, stderr=subprocess.PIPE, cwd=WORK)
        while watch_memory and process.poll() is None:
            status = Path(f"/proc/{process.pid}/status").read_text().partition("RssAnon:")[2].split()
            peak = max(peak, 1024 * int(status[0]) if status else 0)
            time.sleep(0.002)
        complaints = process.communicate()[1]
        seconds = time.perf_counter() - began
    if process.returncode not in (0, 3):
        raise RuntimeError(complaints.decode())
    return Run(json.loads(output.read_text()), seconds, peak)


def median_of(repeats: int, *arguments: object) -> Run:
    return sorted((command(*arguments) for _ in range(repeats)), key=lambda run: run.seconds)[repeats // 2]


def sample(problem: Problem, scenarios: int) -> Path:
    path = WORK / f"{problem.name}-{'-'.join(problem.constants)}-{scenarios}.arrow"
    command("sample", *problem.arguments, "-n", scenarios, "--seed", 1, "-o", path)
    os.sync()
    return path


def load(path: Path) -> Columns:
    """Contiguous arrays in memory, a row for each scenario."""
    table = pa.ipc.open_file(pa.memory_map(str(path))).read_all()
    columns = {}
    for name in table.column_names:
        column = table[name].combine_chunks()
        nested = pa.types.is_fixed_size_list(column.type)
        columns[name] = np.array(column.flatten()).reshape(len(column), -1) if nested else np.array(column)
    return columns


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(title: str, *columns: str) -> None:
    print(f"\n## {title}\n")
    row(*columns)
    row(*("---" for _ in columns))
