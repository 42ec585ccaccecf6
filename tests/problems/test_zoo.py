"""A quick part of the zoo of users' models in `make calibrate`."""

import importlib.util
from itertools import islice

import pytest
from support import ROOT

specification = importlib.util.spec_from_file_location("zoo", ROOT / "benchmarks" / "zoo.py")
zoo = importlib.util.module_from_spec(specification)
specification.loader.exec_module(zoo)


@pytest.mark.parametrize("case", list(islice(zoo.cases(seed=7), 3, 29, 5)), ids=lambda case: case.name)
def test_right_or_flagged_for_a_reason(case):
    row = zoo.judge(case)
    assert (row["wrong in"], row["needless flag"]) == ("", False)
