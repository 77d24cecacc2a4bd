"""Builds the command once, and installs its kernel under a temporary prefix."""

import importlib
import os
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def chancery(tmp_path_factory):
    home = tmp_path_factory.mktemp("command")
    os.environ["CHANCERY_CACHE"] = str(home / "cache")
    program = home / "chancery"
    subprocess.run(["go", "build", "-o", program, "./cmd/chancery"], cwd=ROOT, check=True)
    return program


@pytest.fixture(scope="session")
def installed(chancery, tmp_path_factory):
    """The kernel's prefix. The program that installed it is then removed."""
    prefix = tmp_path_factory.mktemp("a prefix")
    copy = prefix / "chancery"
    copy.write_bytes(chancery.read_bytes())
    copy.chmod(0o755)
    subprocess.run([copy, "kernel", "install", "--prefix", prefix], cwd=prefix, check=True)
    copy.unlink()
    os.environ["JUPYTER_PATH"] = str(prefix / "share" / "jupyter")
    return prefix


@pytest.fixture(scope="session")
def engine(chancery):
    if subprocess.run([chancery, "engine"], check=False, capture_output=True).returncode and not os.environ.get("CHANCERY_SKIP_NOTHING"):
        pytest.skip("there is no LP engine")


@pytest.fixture
def package(chancery, tmp_path, monkeypatch):
    """The Python package, on the program that was built, in an empty folder."""
    monkeypatch.syspath_prepend(ROOT / "python")
    monkeypatch.setenv("CHANCERY_PROGRAM", str(chancery))
    monkeypatch.chdir(tmp_path)
    return importlib.import_module("chancery")
