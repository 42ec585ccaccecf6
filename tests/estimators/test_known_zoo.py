"""A quick part of `benchmarks/calibration_known.py`."""

import calibration_known
import pytest

SEED = 0


@pytest.mark.parametrize(
    ("method", "indices"), [("commutator", range(0, 15, 2)), ("projection", [0, 1, 4, 5, 8, 9, 20, 21, 24, 25])]
)
def test_nothing_is_sound_and_wrong(method, indices):
    rows = [calibration_known.judge(SEED, None, method, index) for index in indices]
    assert {row.outcome for row in rows} == {"result"}
    assert not [row.line() for row in rows if row.silently_wrong]
    assert sum(row.covered for row in rows) > 0.9 * sum(row.couplings for row in rows)
    assert any(row.sound for row in rows)
