"""A quick part of `benchmarks/calibration_known.py`, on a seed that set no constant."""

import calibration_known
import pytest

SEED = 100


@pytest.mark.parametrize(("method", "indices"), [("commutator", range(0, 15, 2)), ("projection", range(0, 24, 3))])
def test_nothing_is_sound_and_wrong(method, indices):
    rows = [calibration_known.judge(SEED, None, method, index) for index in indices]
    assert {row.outcome for row in rows} == {"result"}
    assert not [row.line() for row in rows if row.silently_wrong]
    assert sum(row.covered for row in rows) > 0.9 * sum(row.couplings for row in rows)
    assert any(row.sound for row in rows)
