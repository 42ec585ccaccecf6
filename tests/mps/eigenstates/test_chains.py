import numpy as np
import pytest
from support import REFERENCE, codes, row_name

import mps_eh as eh
from mps_eh.models import from_description


@pytest.mark.parametrize("row", [r for r in REFERENCE if r["model"] == "chain" and r["length"] == 10], ids=row_name)
def test_reference_chains(row):
    result = eh.reconstruct(from_description(row), tolerance=1e-4, fidelity=False)
    assert result.sound
    np.testing.assert_allclose(result.weights, row["w"], atol=1e-4)
    np.testing.assert_allclose(result.entanglement_levels[:8], row["levels"], atol=1e-5)


@pytest.mark.parametrize("solver", ["mps", "ed"])
@pytest.mark.slow
def test_xx_ring_of_eight_needs_several_states(solver):
    one = eh.reconstruct(eh.Chain(8, 0.0), solver=solver)
    assert not one.determined
    assert "`states=" in one.warnings[codes(one).index("undetermined")]["message"]
    many = eh.reconstruct(eh.Chain(8, 0.0), solver=solver, states=16)
    assert many.sound
    envelope = np.sin(np.pi * np.arange(1, 8) / 8)
    np.testing.assert_allclose(many.weights, envelope / np.linalg.norm(envelope), atol=1e-3)
    np.testing.assert_allclose(many.couplings[:4], [6.084, 11.245, 14.693, 15.904], atol=2e-3)


@pytest.mark.slow
def test_open_xx_chain_of_64_spins():
    result = eh.reconstruct(eh.Chain(32, 0.0, "open"), states=16)
    envelope = np.cos(np.pi * (np.arange(1, 32) + 0.5) / 65)
    np.testing.assert_allclose(result.weights, envelope / np.linalg.norm(envelope), atol=1e-3)
    assert result.sound


def test_fidelity_from_schmidt_vectors_equals_the_exact_one(monkeypatch):
    chain = eh.Chain(10, 0.0)
    exact = eh.reconstruct(chain, solver="ed", states=8).fidelity
    monkeypatch.setattr("mps_eh.models.fits_exact", lambda model: False)
    monkeypatch.setattr("mps_eh.validation.eigenbases._DENSE_SIZE", 60)
    monkeypatch.setattr("mps_eh.validation.eigenbases._LOWEST", 50)
    result = eh.reconstruct(chain, states=8, tolerance=1e-4, fidelity=True)
    assert "no_fidelity" not in codes(result), result.warnings
    assert result.diagnostics["fidelity_reference"] == "Schmidt vectors of psi"
    assert result.fidelity["thermal"] == pytest.approx(exact["thermal"], abs=1e-7)
