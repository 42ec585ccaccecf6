"""The remedy that a message gives works when it is followed."""

import errno
import os
import re

import numpy as np
import pytest
from support import codes
from tenpy.algorithms.purification import PurificationTEBD
from tenpy.models.fermions_spinless import FermionChain
from tenpy.models.spins import SpinChain, SpinModel
from tenpy.networks.purification_mps import PurificationMPS

import mps_eh as eh
from mps_eh import basis as ops

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RING, BLOCK = eh.Ladder(6, ratio=4), eh.Chain(13, boundary="open")
HALF, INFINITE = eh.Chain(3, 3.0, "infinite"), eh.Ladder(ratio=8, boundary="infinite", reach=2)
SPINS, FERMIONS = SpinModel({"lattice": "Ladder", "L": 3}), FermionChain({"L": 6, "V": 1.0})
ROUGH = {"fidelity": False, "chi_max": 24}


def thermal(canonical):
    model = SpinChain({"L": 4})
    sites = model.lat.mps_sites()
    if canonical:
        psi = PurificationMPS.from_infiniteT_canonical(sites, [0], unit_cell_width=4)
    else:
        psi = PurificationMPS.from_infiniteT(sites, unit_cell_width=4)
    PurificationTEBD(psi, model, {"dt": 0.05, "trunc_params": {"chi_max": 64, "svd_min": 1e-10}}).run_imaginary(0.2)
    return psi


def message(result, code):
    return next(warning["message"] for warning in result.warnings if warning["code"] == code)


@pytest.mark.parametrize(
    ("target", "keywords", "remedy", "change"),
    [
        (BLOCK, {"method": "projection"}, "method 'eigenstate' or", {"method": "eigenstate"}),
        (BLOCK, {"method": "projection"}, "or 'commutator'", {"method": "commutator"}),
        (BLOCK, {"basis": "auto"}, "give it a basis", {"basis": "heisenberg", "method": "eigenstate"}),
        (BLOCK, {"basis": "auto", "method": "eigenstate"}, "give it a basis", {"basis": "heisenberg"}),
        (BLOCK, {"solver": "ed"}, "--solver mps", {"solver": "mps"}),
        (RING, {"basis": "auto", "method": "eigenstate"}, "Use method 'projection'", {"method": "projection"}),
        (RING, {"method": "commutator"}, "Use method 'eigenstate'", {"method": "eigenstate"}),
        (RING, {"reach": 3}, "Use reach 2", {"reach": 2}),
        (RING, {"basis": ops.heisenberg(None, 2)}, "length=6", {"basis": ops.heisenberg(6, 2)}),
        (RING, {"solver": "ed", "checkpoint": "states.npz"}, "Leave it out", {"checkpoint": None}),
        (HALF, {"method": "projection"}, "Use method 'commutator'", {"method": "commutator"}),
        (HALF, {"basis": "auto"}, "Give a basis", {"basis": "heisenberg"}),
        (HALF, {"states": 16}, r"alone\. Leave it out", {"states": 1}),
        (INFINITE, {"basis": ops.heisenberg(8, 2)}, "length=None", {"basis": ops.heisenberg(None, 2)}),
        (SPINS, {"leg": 0}, "such as 'xxz'", {"basis": "xxz"}),
        (SPINS, {"subsystem": "half", "basis": "xxz"}, "block at one end", {"subsystem": [0, 1, 2]}),
        (SPINS, {"subsystem": range(5), "basis": "xxz", "method": "projection"}, "'eigen", {"method": "eigenstate"}),
        (FERMIONS, {"subsystem": range(3), "basis": "hopping"}, "sector={'N'", {"sector": {"N": 3}}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal(target, keywords, remedy, change):
    with pytest.raises(eh.InputError, match=remedy):
        eh.reconstruct(target, **ROUGH, **keywords)
    assert eh.reconstruct(target, **ROUGH, **keywords | change).labels


def test_a_purification_is_never_sent_to_a_method_that_refuses_it():
    with pytest.raises(eh.InputError, match="no charge fixed, or fewer sites") as refusal:
        eh.reconstruct_state(thermal(canonical=True), range(4), "heisenberg")
    assert "eigenstate" not in str(refusal.value)
    assert eh.reconstruct_state(thermal(canonical=True), range(2), "heisenberg").sound
    assert eh.reconstruct_state(thermal(canonical=False), range(4), "heisenberg").sound


def test_a_comparison_does_not_advise_a_solver(cli):
    status, _, error = cli("compare ladder --length 16 --ratio 4")
    assert (status, "--solver" in error, "smaller" in error) == (2, False, True)


@pytest.mark.parametrize(("option", "value"), [("max_window", 3), ("chi_max", 6)])
def test_a_cap_that_is_raised_as_advised_helps(option, value):
    options = {"method": "projection", "tolerance": 1e-5, "fidelity": False}
    starved = eh.reconstruct(INFINITE, **options, **{option: value})
    advice = re.search(rf"aise `{option}` above (\d+)", message(starved, "not_converged"))
    assert eh.reconstruct(INFINITE, **options, **{option: 3 * int(advice[1])}).sound


def test_a_poor_basis_is_sent_to_what_the_geometry_allows():
    endless = eh.reconstruct(eh.Ladder(theta=1.0, boundary="infinite", reach=2), **ROUGH)
    assert "`states" not in message(endless, "poor_basis")
    ring = eh.reconstruct(eh.Ladder(10, 0.8, reach=3), solver="ed")
    assert "`states=16`" in message(ring, "poor_basis")
    assert "poor_basis" not in codes(eh.reconstruct(eh.Ladder(10, 0.8, reach=3), solver="ed", states=16))


def test_a_warning_names_keywords_in_python_and_flags_on_the_command_line(cli, tmp_path):
    result = eh.reconstruct(eh.Ladder(8, 0.8), chi_max=64)
    assert "Raise `chi_max` above 64, or ask for a looser `tolerance`" in str(result)
    assert not any("--" in warning["message"] for warning in result.warnings)
    result.save(tmp_path / "result.json")
    for _, printed, _ in (cli("ladder --length 8 --theta 0.8 --chi-max 64"), cli("show", tmp_path / "result.json")):
        assert "Raise --chi-max above 64, or ask for a looser --tolerance" in printed
    assert "Compare with --states 16." in cli("ladder --length 10 --theta 0.8 --reach 3 --solver ed")[1]


def test_a_checkpoint_on_a_full_disk_costs_only_a_warning(tmp_path, cli, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(np, "savez", full)
    status, *_ = cli("ladder --length 4 --ratio 4 --checkpoint", tmp_path / "s.npz", "--output", tmp_path / "r.json")
    assert (status, [file.name for file in tmp_path.iterdir()]) == (0, ["r.json"])
    assert "s.npz" in message(eh.load(tmp_path / "r.json"), "no_checkpoint")


def test_the_levels_of_rho_come_as_an_array_too():
    rho = eh.solve(RING, solver="ed").rho
    assert np.exp(-rho.entanglement_levels).sum() == pytest.approx(1.0, abs=1e-12)
    assert [level.value for level in rho.levels] == rho.entanglement_levels.tolist()
