"""Each refusal about a file, a folder or a plot is met, and then its remedy is followed."""

import json
import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from support import DATA, exact_state
from tenpy.models.spins import SpinModel
from tenpy.tools import hdf5_io

import mps_eh as eh
from mps_eh.cli import main

SWEEP = "sweep ladder --ratio 4 --solver ed --no-fidelity --workers 1 --output scan --length"
EXTRAPOLATE = "plot scan --extrapolate --output limit.png"
FIT = "--basis xxz --reach 1"
PARAMETERS = {"lattice": "Ladder", "L": 4, "Jz": 1.3, "conserve": "Sz"}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def refused(cli):
    """Run a command that must be refused, and return the match of a pattern in the message."""

    def run(command, pattern):
        status, _, err = cli(command)
        assert status == 2
        match = re.search(pattern, err)
        assert match, err
        return match

    return run


@pytest.fixture(scope="module")
def rings():
    return [eh.reconstruct(eh.Ladder(n, ratio=4, reach=2), solver="ed", fidelity=False) for n in (6, 8, 10)]


@pytest.fixture(scope="module")
def psi():
    return exact_state(SpinModel(dict(PARAMETERS)))


def store(results, folder="scan"):
    Path(folder).mkdir()
    for k, result in enumerate(results):
        result.save(f"{folder}/{k}.json")


def test_too_few_lengths_and_then_one_reach_into_the_same_folder(cli, refused, rings):
    cli(SWEEP, "6,8")
    refused(EXTRAPOLATE, "three or more, with one --reach")
    cli(SWEEP, "6,8,10")
    cli(SWEEP, "6,8,10", refused(EXTRAPOLATE, r"--reach \d")[0])
    assert cli(EXTRAPOLATE)[:2] == (0, f"{eh.extrapolate(rings)}\n")
    assert "at reach 2" in repr(eh.extrapolate(rings))


def test_a_length_that_was_computed_again_counts_once(rings):
    rough = replace(rings[1], weights=rings[1].weights + 0.01, weight_errors=rings[1].weight_errors + 0.01)
    assert eh.extrapolate([rough, replace(rings[0], determined=False), *rings]).results == rings


@pytest.mark.parametrize(
    ("change", "pattern"),
    [
        (lambda r: {"input": r.input | {"theta": 1.0}}, "differ in theta.*folder of their own"),
        (lambda r: {"method": "projection"}, "differ in method.*folder of their own"),
        (lambda r: {"labels": ["J1", "K"]}, "different bases.*folder of their own"),
        (lambda r: {"input": r.input | {"model": "chain"}}, "ladders alone"),
        (lambda r: {"input": r.input | {"length": 12}, "determined": False}, "move its file out"),
    ],
)
def test_a_result_that_does_not_belong_is_left_out(change, pattern, rings, cli, refused):
    store([replace(rings[0], **change(rings[0])), *rings])
    refused(EXTRAPOLATE, pattern)
    shutil.move("scan/0.json", ".")
    assert cli(EXTRAPOLATE)[0] == 0


def test_options_that_extrapolation_does_not_take(rings, cli, refused):
    store(rings)
    refused(f"{EXTRAPOLATE} --quantity ratios --against theta", "Leave out --quantity and --against")
    label = refused(f"{EXTRAPOLATE} --labels J3", r"Use one of: (\w+)")[1]
    assert cli(EXTRAPOLATE, "--labels", label)[0] == 0


def test_the_command_that_shows_why_points_failed(refused, capsys):
    shutil.copytree(DATA / "sweep_v1", "scan", ignore=shutil.ignore_patterns("*_L[46]_*", "ladder_theta*"))
    assert main(shlex.split(refused("plot scan --output a.png", "with: mps-eh (.*)")[1])) == 0
    assert "failed: " in capsys.readouterr().out


def test_terms_of_one_result_that_lists_them(rings, cli, refused):
    store(rings)
    refused("plot scan --quantity terms --output a.png", "a file that holds only one")
    refused("plot scan/0.json --quantity terms --output a.png", "method 'projection'")
    cli("ladder --length 6 --ratio 4 --solver ed --method projection --output own.json")
    assert cli("plot own.json --quantity terms --output a.png")[0] == 0

    shutil.copy(DATA / "release_2" / "commutator.json", "half.json")
    refused("plot half.json --quantity terms --output a.png", r"Draw its weights instead\.")
    assert cli("plot half.json --quantity weights --output a.png")[0] == 0


def test_a_chain_is_plotted_against_its_length(cli, refused):
    cli("chain --length 4 --boundary open --solver ed --method commutator --output chain.json")
    refused("plot chain.json --against theta --output a.png", "against the length")
    assert cli("plot chain.json --against length --output a.png")[0] == 0


def test_only_a_cut_through_one_bond_has_distances(rings):
    with pytest.raises(eh.InputError, match=r"`weights`.*'commutator'.*chain with open ends"):
        eh.plots.bisognano_wichmann(rings[0])
    assert eh.plots.weights(rings[0]).has_data()
    chain = eh.reconstruct(eh.Chain(4, boundary="open"), method="commutator", solver="ed")
    assert eh.plots.bisognano_wichmann(chain).has_data()


def test_csv_is_computed_again_as_json(cli, refused):
    cli("ladder --length 6 --ratio 4 --solver ed --output r.csv")
    refused("plot r.csv --output a.png", "--output that ends in .json")
    cli("ladder --length 6 --ratio 4 --solver ed --output r.json")
    assert cli("plot r.json --output a.png")[0] == 0


def test_folders_and_lists_that_are_not_ours_or_are_damaged(rings, cli, refused):
    store(rings)
    refused("show .", "output folder of a sweep")
    Path("all.json").write_text(json.dumps({"results": [], "failures": [{"input": 1}]}))
    refused("show all.json", "Write it again")
    Path("all.json").write_text(cli("show scan --json")[1])
    assert cli("show all.json")[0] == 0


def test_another_result_under_a_points_name_is_moved(rings, cli):
    cli(SWEEP, "6")
    (file,) = Path("scan").iterdir()
    rings[1].save(file)
    assert "Move it" in cli(SWEEP, "6")[1]
    file.rename("scan/moved.json")
    assert cli(SWEEP, "6")[0] == 0


def test_a_state_is_chosen_by_its_key(psi, cli, refused):
    hdf5_io.save({"energy": 1.0}, "a.h5")
    refused("fit a.h5 --subsystem 0,2,4,6", "under the key 'psi'")
    hdf5_io.save({"psi": psi}, "a.h5")
    hdf5_io.save({"first": psi, "second": psi}, "b.h5")
    key = refused("fit b.h5 --subsystem 0,2,4,6", r"--state or key=: (\w+)")[1]
    assert cli("fit a.h5 --subsystem 0,2,4,6", FIT)[0] == cli("fit b.h5 --subsystem 0,2,4,6 --state", key, FIT)[0] == 0


def test_a_model_that_cannot_be_built_again(psi, cli, refused):
    run = {"model_class": "SpinModel", "model_params": PARAMETERS | {"lattice": "Unknown"}}
    hdf5_io.save({"psi": psi, "simulation_parameters": run}, "a.h5")
    refused("fit a.h5 --leg 0", "sites in place of a leg")
    assert cli("fit a.h5 --subsystem 0,2,4,6", FIT)[0] == 0


def test_a_model_class_is_imported_from_a_script(psi, cli, refused):
    hdf5_io.save({"psi": psi, "simulation_parameters": {"model_class": "Scripted", "model_params": PARAMETERS}}, "a.h5")
    refused("fit a.h5 --leg 0", "--import MODULE")
    refused("fit a.h5 --leg 0 --import my_run", "the path of a .py file")
    Path("code").mkdir()
    start = "from tenpy.models.spins import SpinModel\nclass Scripted(SpinModel): pass\n"
    Path("code/my_run.py").write_text(start + "raise SystemExit('usage: my_run L')")
    guard = refused("fit a.h5 --leg 0 --import code/my_run.py", "under `(.*)`")[1]
    Path("code/my_run.py").write_text(start + guard + " raise SystemExit('usage: my_run L')")
    assert cli("fit a.h5 --leg 0 --import code/my_run.py", FIT)[0] == 0
