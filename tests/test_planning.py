"""Sets small linear and integer problems against an exact MILP, with the generator that lies beside the project."""

import os
import subprocess
import sys

import pytest
from conftest import ROOT

GENERATOR = ROOT.parent / "shared" / "suite" / "differential.py"


def test_a_seeded_share_of_small_problems_matches_an_exact_milp(chancery):
    if not GENERATOR.exists():
        pytest.skip("../shared/suite/differential.py is absent")
    if subprocess.run([chancery, "engine"], capture_output=True, check=False).returncode and not os.environ.get("CHANCERY_SKIP_NOTHING"):
        pytest.skip("the LP engine is absent")
    output = subprocess.run([sys.executable, "-B", GENERATOR, chancery, "60", "1"], capture_output=True, text=True, check=True).stdout
    assert "false-infeasible 0, false-conflict 0, false-bound 0, false-solved 0, wrong-objective 0, worse 0, crash 0" in output, output
    assert "ended after" not in output, output
