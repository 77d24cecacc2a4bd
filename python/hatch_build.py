"""Puts the program into the wheel. scripts/release gives a folder that has it with the engine, and otherwise Go builds it."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


def version() -> str:
    """A release's own number, or else its name as a local version."""
    name = os.environ.get("CHANCERY_VERSION", "source").removeprefix("v")
    return name if re.fullmatch(r"\d+(\.\d+)+", name) else "0+" + re.sub(r"[^A-Za-z0-9]+", ".", name).strip(".")


def build(source: Path, folder: Path) -> None:
    if not shutil.which("go"):
        raise RuntimeError("building Chancery needs Go 1.26 or later; a wheel from a release needs none")
    program = folder / "chancery"
    subprocess.run(["go", "build", "-trimpath", "-o", program, "./cmd/chancery"], cwd=source, env=os.environ | {"CGO_ENABLED": "0"}, check=True)
    if subprocess.run([program, "engine", "install"], check=False).returncode:
        print("The LP engine could not be installed. Whole decisions need it: run chancery.engine('install').", file=sys.stderr)


class ProgramHook(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self.scratch = tempfile.TemporaryDirectory()
        folder = Path(os.environ.get("CHANCERY_PROGRAM_FOLDER", self.scratch.name))
        if not (folder / "chancery").exists():
            build(Path(self.root).resolve().parent, folder)
        platform = os.environ.get("CHANCERY_PLATFORM", re.sub(r"[-.]", "_", sysconfig.get_platform()))
        build_data |= {"pure_python": False, "tag": f"py3-none-{platform}"}
        for name in ("chancery", "lib", "licenses"):
            if (folder / name).exists():
                build_data["force_include"][str(folder / name)] = f"chancery/bin/{name}"
