"""What a dispersion refuses, and its files, checkpoints, caps, command and plot."""

import json
import shutil

import numpy as np
import pytest
from calibration_dispersion import FermionLadder
from matplotlib.figure import Figure
from support import DATA, SPIN, codes, exact_state, matrix_of
from tenpy.models.spins import SpinModel
from tenpy.models.tf_ising import TFIChain
from tenpy.tools import hdf5_io

import mps_eh as eh
from mps_eh.cli import main
from mps_eh.mps.accuracy import spectral

LADDER = eh.Ladder(8, ratio=4)
RING = {"lattice": "Ladder", "bc_x": "periodic", "order": "folded", "L": 4}


@pytest.fixture(scope="module")
def exact():
    return eh.dispersion(LADDER, solver="ed")


@pytest.mark.quick
@pytest.mark.parametrize(
    ("target", "keywords", "message"),
    [
        (eh.Ladder(8, ratio=4, boundary="open"), {}, "ends"),
        (eh.Chain(8), {}, "ends"),
        (TFIChain({"L": 2, "bc_MPS": "infinite"}), {"subsystem": "half"}, "no momentum"),
        (LADDER, {"operator": "Cd"}, "'Cd' is not one of"),
        (LADDER, {"operator": "Id"}, "constant"),
        (LADDER, {"momenta": [1.0]}, "such as 0.785"),
        (LADDER, {"momenta": []}, "no entries"),
        (LADDER, {"momenta": [np.nan]}, "momentum"),
        (LADDER, {"workers": 0}, "workers"),
        (LADDER, {"basis": "xxz"}, "basis"),
        (eh.Ladder(ratio=4, boundary="infinite"), {"solver": "ed"}, "mps"),
    ],
)
def test_bad_requests_are_refused_at_once(target, keywords, message):
    with pytest.raises(eh.InputError, match=message):
        eh.dispersion(target, **keywords)


@pytest.mark.parametrize("solver", ["ed", "mps"])
@pytest.mark.parametrize("changes", [{"bc_x": "open", "order": "default"}, {"hz": np.array([0.3, 0, 0, 0])}])
def test_a_state_that_is_not_invariant_is_refused(changes, solver):
    with pytest.raises(eh.InputError, match=r"translation|ends"):
        eh.dispersion(SpinModel(RING | changes), leg=0, solver=solver)


def test_a_file_keeps_everything(tmp_path):
    found = eh.dispersion(FermionLadder(RING | {"L": 6}), leg=0, sector={"N": 6}, solver="ed")
    found.save(tmp_path / "levels.json")
    loaded = eh.load(tmp_path / "levels.json")
    assert np.isnan(loaded.gaps[0])
    np.testing.assert_array_equal(loaded.gaps, found.gaps)
    assert (loaded.to_dict(), repr(loaded), codes(loaded)) == (found.to_dict(), repr(found), ["no_weight"])
    assert list(loaded.to_pandas().index) == found.momenta.tolist()


@pytest.mark.quick
def test_the_sample_file_opens(exact):
    loaded = eh.load(DATA / "dispersion_v1.json")
    assert loaded.sound
    np.testing.assert_allclose(loaded.gaps, exact.gaps, atol=1e-9)
    np.testing.assert_allclose(loaded.pole_weights[-1][:3], exact.pole_weights[-1][:3], atol=1e-9)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("change", "message"),
    [({"gaps": [1.0]}, "'gaps'"), ({"poles": "none"}, "'poles'"), ({"dispersion_format_version": 2}, "Upgrade")],
)
def test_a_damaged_or_newer_file_is_refused(tmp_path, exact, change, message):
    path = tmp_path / "levels.json"
    path.write_text(json.dumps(exact.to_dict() | change))
    with pytest.raises(eh.InputError, match=message):
        eh.load(path)
    if message == "Upgrade":
        with pytest.raises(eh.InputError, match=message):
            exact.save(path)


def counted_momenta(monkeypatch, stop_after=None):
    """Return the list that takes the number of momenta in each group, as it is solved."""
    counts, find_poles = [], spectral.find_poles

    def counting(sector, momenta, *more):
        if len(counts) == stop_after:
            raise KeyboardInterrupt
        counts.append(len(momenta))
        return find_poles(sector, momenta, *more)

    monkeypatch.setattr(spectral, "find_poles", counting)
    return counts


def test_a_checkpoint_resumes_and_serves_a_fit_too(tmp_path, monkeypatch):
    ladder, path = eh.Ladder(12, ratio=4), tmp_path / "states.npz"
    with monkeypatch.context() as patch:
        needed = counted_momenta(patch)
        whole = eh.dispersion(ladder)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        counted_momenta(patch, stop_after=2)
        eh.dispersion(ladder, checkpoint=path)
    counts = counted_momenta(monkeypatch)
    np.testing.assert_allclose(eh.dispersion(ladder, checkpoint=path).gaps, whole.gaps, atol=1e-4)
    assert len(counts) < len(needed)

    counts.clear()
    assert eh.dispersion(ladder, checkpoint=path, levels=3).sound
    assert not counts
    assert eh.reconstruct(ladder, checkpoint=path, fidelity=False).sound


def test_the_sample_checkpoint_holds_its_poles(tmp_path, monkeypatch, exact):
    counts = counted_momenta(monkeypatch)
    found = eh.dispersion(LADDER, checkpoint=shutil.copy(DATA / "checkpoint_v3.npz", tmp_path))
    assert np.all(np.abs(found.gaps - exact.gaps) < 3 * found.gap_errors)
    assert len(counts) <= 1  # that of the coarser psi, whose xi is made again


def test_workers_and_groups_change_nothing(monkeypatch):
    monkeypatch.setattr("mps_eh.mps.excitations.lanczos._THREAD_ELEMENTS", 1)
    ladder = eh.Ladder(12, ratio=6)
    alone = eh.dispersion(ladder, workers=1)
    np.testing.assert_allclose(eh.dispersion(ladder, workers=3).gaps, alone.gaps, atol=1e-9)
    counts = counted_momenta(monkeypatch)
    cramped = eh.dispersion(ladder, max_memory=0.004)
    assert min(counts) < 6
    assert np.all(np.abs(cramped.gaps - alone.gaps) < 3 * np.hypot(cramped.gap_errors, alone.gap_errors))


def test_the_command_and_its_file(tmp_path, capsys, exact):
    path, result, figure = (str(tmp_path / name) for name in ("levels.json", "result.json", "levels.png"))
    model = ["ladder", "--length", "8", "--ratio", "4", "--solver", "ed", "--no-fidelity"]
    assert main(["dispersion", *model, "--momenta", "pi/2,pi", "--output", path]) == 0
    printed = capsys.readouterr().out
    np.testing.assert_allclose(eh.load(path).gaps, exact.gaps[1::2])
    assert main(["show", path]) == 0
    assert capsys.readouterr().out == printed
    assert main(["show", path, "--csv"]) == 0
    assert capsys.readouterr().out.startswith("momentum,gap,gap_error")
    assert main([*model, "--output", result]) == 0
    assert main(["plot", path, "--result", result, "--output", figure]) == 0
    assert (tmp_path / "levels.png").stat().st_size > 10_000
    assert main(["plot", result, "--result", result, "--output", figure]) == 2
    assert main(["dispersion", "chain", "--length", "8"]) == 2
    assert "ends" in capsys.readouterr().err
    assert main(["dispersion", "ladder", "--length", "12", "--ratio", "1", "--chi-max", "6"]) == 3


@pytest.mark.parametrize("words", [["fit"], []])
def test_the_command_takes_a_saved_state(tmp_path, capsys, words):
    model, path = SpinModel(RING), str(tmp_path / "state.pkl")
    hdf5_io.save({"psi": exact_state(model)}, path)
    leg = ",".join(str(model.lat.lat2mps_idx((x, 0))) for x in range(4))
    assert main(["dispersion", *words, path, "--subsystem", leg, "--operator", "Sz", "--json"]) == 0
    gaps = json.loads(capsys.readouterr().out)["gaps"]
    np.testing.assert_allclose(gaps, eh.dispersion(eh.Ladder(4, ratio=1), solver="ed").gaps, atol=1e-6)


def test_the_plot_has_the_levels_of_both_hamiltonians(exact):
    result = eh.reconstruct(LADDER, solver="ed", method="projection")
    ax = eh.plots.dispersion(exact, Figure().subplots(), result=result)
    np.testing.assert_allclose(ax.containers[0][0].get_xydata(), np.c_[exact.momenta / np.pi, exact.gaps])
    (parent,) = (line for line in ax.lines if line.get_label() == "$H_P$")
    energies = np.linalg.eigvalsh(matrix_of(result.terms(), [SPIN] * 8).toarray())
    assert parent.get_ydata()[-1] == pytest.approx(energies[1] - energies[0], abs=1e-3)  # the triplet at pi
    with pytest.raises(eh.InputError, match="same system"):
        eh.plots.dispersion(exact, result=eh.reconstruct(eh.Ladder(6, ratio=4), solver="ed"))


def test_a_result_whose_couplings_vary_has_no_momenta():
    result = eh.reconstruct(SpinModel(RING | {"bc_x": "open"}), leg=0, basis="heisenberg", reach=1, solver="ed")
    with pytest.raises(eh.InputError, match="no momenta"):
        eh.dispersion(eh.Result(**result.to_dict() | {"input": result.input | {"boundary": None}}))
