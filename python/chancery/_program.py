"""Runs the program, and follows what it says."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

NO_ANSWER = 3  # the exit status of a result that is not acceptable, such as an infeasible one


class Error(Exception):
    """Bad input, with the command's message. file, line and remedy are None where they are not known."""

    def __init__(self, message: str, details: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        details = details or {}
        self.file: str | None = details.get("file")
        self.line: int | None = details.get("line")
        self.remedy: str | None = details.get("remedy")
        self.unsupported = bool(details.get("unsupported"))


@dataclass
class Output:
    values: dict[str, Any] = field(default_factory=dict)
    text: str = ""
    html: str = ""
    said: list[str] = field(default_factory=list)


def find() -> str:
    own = Path(__file__).parent / "bin" / "chancery"
    found = os.environ.get("CHANCERY_PROGRAM") or (str(own) if own.exists() else shutil.which("chancery"))
    if not found:
        raise Error("the program chancery is neither in this package nor on the PATH: install the package with pip")
    return found


class Progress:
    """One line that changes: in a notebook's output, or on a terminal."""

    def __init__(self) -> None:
        self.shown = False
        self.handle: Any = None

    def show(self, text: str) -> None:
        ipython: Any = sys.modules.get("IPython")
        if ipython and hasattr(ipython.get_ipython(), "kernel"):
            line = ipython.display.Pretty(text)
            if self.handle is None:
                self.handle = ipython.display.display(line, display_id=True)
            else:
                self.handle.update(line)
        elif sys.stderr.isatty():
            print("\r\x1b[K" + text, end="", file=sys.stderr, flush=True)
        self.shown = True

    def clear(self) -> None:
        if self.shown:
            self.show("")


def follow(log: Iterable[str], output: Output, progress: Progress) -> None:
    for line in log:
        try:
            event = json.loads(line) if line.startswith('{"') else None
        except ValueError:
            event = None
        if event is None:
            output.said.append(line.rstrip())
        elif "progress" in event:
            progress.show(event["progress"])
        else:
            output.text, output.html = event.get("text", ""), event.get("html", "")


def stop(process: "subprocess.Popen[str]") -> None:
    """The first interrupt lets the program keep what is finished, and remove its temporary files. A second ends it at once."""
    process.send_signal(signal.SIGINT)
    try:
        process.communicate()
    finally:
        process.kill()


def call(arguments: list[str], tidy: Callable[[str], str]) -> Output:
    """tidy rewrites what is meant for people."""
    output, progress = Output(), Progress()
    with tempfile.TemporaryFile() as result:
        # In a session of its own, so that a terminal's Ctrl-C does not reach it twice.
        with subprocess.Popen(
            [find(), "--json", *arguments],
            stdin=subprocess.DEVNULL,
            stdout=result,
            stderr=subprocess.PIPE,
            env=os.environ | {"CHANCERY_EVENTS": "1"},
            encoding="utf-8",
            errors="replace",
            start_new_session=True,
        ) as process:
            try:
                assert process.stderr is not None
                follow(map(tidy, process.stderr), output, progress)
                process.wait()
            except BaseException:
                stop(process)
                raise
            finally:
                progress.clear()
        result.seek(0)
        output.values = json.loads(result.read() or "{}")
    if "error" in output.values:
        raise Error(tidy(output.values["error"]["message"]), output.values["error"])
    if process.returncode not in (0, NO_ANSWER):
        raise Error("\n".join(output.said[-20:]) or f"the program ended with the status {process.returncode}")
    return output
