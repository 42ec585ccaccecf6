"""The basis "auto"."""

import math

import numpy as np
import pytest
from support import LOGARITHM, exact_state
from tenpy.models.fermions_spinless import FermionChain
from tenpy.models.hubbard import BoseHubbardChain, FermiHubbardChain
from tenpy.models.spins import SpinModel
from tenpy.models.tf_ising import TFIChain

import mps_eh as eh


def coupling(result, label):
    return result.couplings[result.labels.index(label)]


def test_the_isotropic_ladder_has_four_spin_terms():
    solution = eh.solve(eh.Ladder(theta=math.pi / 4, boundary="infinite"))
    result = solution.fit("auto")
    assert (result.method, result.sound) == ("projection", True)
    assert result.labels[:3] == ["J1", "J2", "J3"]
    assert {"K01_23", "K02_13", "K03_12"} <= set(result.labels)
    assert len(result.labels) <= 40
    assert result.captured_share > 0.9998
    np.testing.assert_allclose([coupling(result, f"J{n}") for n in range(1, 5)], LOGARITHM[-1]["couplings"], atol=2e-3)
    again = solution.fit(result.input["basis"], method="projection")
    np.testing.assert_allclose(again.couplings, result.couplings, atol=2e-3)
    shares = {(term["sites"], term["distance"]): term["share"] for term in result.diagnostics["terms"]}
    assert [shares[2, 1], shares[2, 2], shares[4, 3]] == pytest.approx([0.97, 0.024, 0.00087], rel=0.02)


@pytest.mark.parametrize(
    ("model", "labels"),
    [
        (eh.Ladder(8, 1.0, 0.5), {"Jxy1", "Jzz1", "Jxy2"}),
        (eh.Ladder(10, 1.0), {"J1", "J5", "K01_23"}),
        (eh.Ladder(8, 1.0, 1.0, "open"), {"J1", "J1 at 0 & J1 at 6"}),
    ],
    ids=["easy plane", "isotropic", "open"],
)
def test_symmetries_join_the_terms(model, labels):
    result = eh.reconstruct(model, basis="auto", solver="ed", fidelity=False)
    assert labels <= set(result.labels)
    assert result.captured_share > 0.9999
    default = eh.reconstruct(model, method="projection", solver="ed", fidelity=False)
    if model.boundary == "periodic":
        np.testing.assert_allclose([coupling(result, label) for label in default.labels], default.couplings, atol=1e-9)


@pytest.mark.parametrize(
    ("model", "filling", "subsystem", "label"),
    [
        (SpinModel({"lattice": "Ladder", "L": 3, "S": 1}), ["1.0", "-1.0"] * 3, [0, 2], "J1 at 0"),
        (SpinModel({"lattice": "Ladder", "L": 4, "muJ": 0.5}), None, [0, 2, 4], "D1 at 1"),
        (TFIChain({"L": 8, "g": 1.2, "conserve": None}), None, [0, 1, 2], "Jxx1 at 0"),
        (BoseHubbardChain({"L": 6, "n_max": 2, "U": 3.0}), ["1"] * 6, [1, 3], "N0 at 0"),
        (FermionChain({"L": 8, "V": 0.7}), None, [2, 3, 4, 5], "C0 Cd3 + h.c. at 0"),
        (FermiHubbardChain({"L": 4, "U": 3.0}), ["up", "down"] * 2, [1, 2], "NuNd0 at 0 & NuNd0 at 1"),
    ],
    ids=["spin 1", "complex", "no charge", "bosons", "fermions", "Hubbard"],
)
def test_a_small_subsystem_is_held_whole(model, filling, subsystem, label):
    result = eh.reconstruct_state(exact_state(model, filling), subsystem, "auto")
    assert label in result.labels
    assert result.captured_share == pytest.approx(1, abs=1e-9)
    assert result.fidelity["per_site"] == pytest.approx(1, abs=1e-7)


def test_a_sweep_reuses_its_points(tmp_path):
    def run():
        return eh.sweep("ladder", tmp_path, length=6, theta=1.2, basis="auto", solver="ed", workers=1)

    first = run()
    assert first[0].labels[0] == "J1"
    assert run().to_json() == first.to_json()  # with the same timings, so it was not computed again
