"""A share of the benchmark's two-stage problems, against their exact extensive forms in SciPy."""

import sys

import pytest
from conftest import ROOT

sys.path.append(str(ROOT / "bench"))
import shipping


@pytest.mark.parametrize("case", range(12))
def test_an_answer_is_true_and_as_good_as_the_extensive_forms(chancery, engine, case):
    kind, _, excess, fault = shipping.check(str(chancery), 1, case)
    assert fault == ""
    assert excess <= (2e-3 if kind.chance else 1e-5), kind
