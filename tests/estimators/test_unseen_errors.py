"""What lies outside the couplings' own bars: the error of g0, and the truncation of a user's psi."""

import numpy as np
import pytest
from known_states import examples
from support import codes
from tenpy.algorithms import dmrg
from tenpy.models.spins import SpinModel
from tenpy.networks.mps import MPS

import mps_eh as eh


def test_a_g0_within_its_error_is_printed_as_a_bound():
    ladder = eh.Ladder(12, np.arctan(4))
    exact, rough = (eh.reconstruct(ladder, solver=solver, fidelity=False, tolerance=0.01) for solver in ("ed", "mps"))
    assert abs(rough.correlation_spectrum[0] - exact.correlation_spectrum[0]) < rough.diagnostics["g0_error"]
    assert abs(rough.ansatz_ratio - exact.ansatz_ratio) < rough.diagnostics["ansatz_ratio_error"]
    rough_line, exact_line = (next(x for x in str(r).splitlines() if x.startswith("sqrt")) for r in (rough, exact))
    assert "+-" in exact_line
    assert float(rough_line.split("<")[1]) > exact.ansatz_ratio


@pytest.mark.slow
def test_a_starved_fit_does_not_hide_a_poor_basis():
    case = examples.fit_without_a_long_hopping()
    result = case.run(fidelity=False)
    assert "poor_basis" in codes(result)
    assert abs(result.ansatz_ratio - case.ansatz_ratio) < 3 * result.diagnostics["ansatz_ratio_error"]


@pytest.mark.parametrize("method", ["projection", "eigenstate"])
def test_the_cost_of_a_truncated_psi_is_of_the_true_size(method):
    model = SpinModel({"lattice": "Ladder", "L": 6, "Jx": 1.0, "Jy": 1.0, "Jz": 1.0})
    psi = MPS.from_lat_product_state(model.lat, [["up", "down"], ["down", "up"]])
    dmrg.run(psi, model, {"trunc_params": {"chi_max": 24}, "mixer": True, "max_trunc_err": 1.0})
    options = {"leg": 0, "basis": eh.basis.heisenberg(6, 2, periodic=False), "method": method, "fidelity": False}
    own, exact = eh.reconstruct_state(psi, lattice=model.lat, **options), eh.reconstruct(model, solver="ed", **options)
    cost, error = max(own.diagnostics["truncation_cost"]), np.abs(own.couplings - exact.couplings).max()
    assert error / 3 < cost < 100 * error
    assert "truncation cost" in str(own) and "truncation cost" not in str(exact)
