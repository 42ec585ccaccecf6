"""The docs' examples and the notebooks run as they stand."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from support import REFERENCE, ROOT

import mps_eh as eh


def run_page(name, folder, monkeypatch):
    """Write a page's YAML, and run its `sh` and `python` blocks in order. Return the Python names."""
    monkeypatch.chdir(folder)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {}
    for kind, code in re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs" / name).read_text(), re.DOTALL):
        if kind == "yaml":
            Path("ladder.yml").write_text(code)
        elif kind == "sh":
            subprocess.run(["sh", "-ec", code], check=True, stdout=subprocess.DEVNULL)
        elif kind == "python":
            exec(code, names)
    return names


@pytest.mark.slow
def test_from_yaml_to_couplings(tmp_path, monkeypatch):
    from tenpy.tools import hdf5_io

    assert run_page("tenpy.md", tmp_path, monkeypatch)["result"].sound
    exact = eh.reconstruct(eh.Ladder(10, np.pi / 4), solver="ed", fidelity=False)
    np.testing.assert_allclose(eh.load("leg.json").weights, exact.weights, atol=0.01)  # psi's own truncation
    np.testing.assert_allclose(eh.load("hook.json").weights, eh.load("leg.json").weights, atol=1e-6)
    assert hdf5_io.load("ladder.h5")["entanglement"]["weights"] == eh.load("hook.json").weights.tolist()


@pytest.mark.slow
def test_usage_and_its_four_spin_figures(tmp_path, monkeypatch):
    names = run_page("usage.md", tmp_path, monkeypatch)
    text = (ROOT / "docs" / "usage.md").read_text()
    for fit in names["fits"]:
        assert f"| {fit.correlation_spectrum[0]:.1e} | {fit.fidelity['thermal']:.5f} |" in text


def test_tutorial(tmp_path, monkeypatch):
    names = run_page("tutorial.md", tmp_path, monkeypatch)
    assert names["result"].couplings[:2].round(6).tolist() == [0.522155, -0.032125]
    assert names["everything"].labels[4:7] == ["K01_23", "K02_13", "K03_12"]
    assert eh.load_sweep("scan").sound
    assert {"couplings.png", "terms.png"} <= {file.name for file in tmp_path.iterdir()}


def test_bases_page(tmp_path, monkeypatch):
    assert run_page("bases.md", tmp_path, monkeypatch)["found"].sound
    text = (ROOT / "docs" / "bases.md").read_text()
    assert all(f"`{name}`" in text for name in eh.basis.BASIS_NAMES)
    assert list(eh.Basis(json.loads(re.search(r"```json\n(.*?)```", text, re.DOTALL)[1]))) == ["zz", "D"]


def test_the_manual_builds_and_a_broken_link_fails_it(tmp_path):
    source = shutil.copytree(ROOT / "docs", tmp_path / "docs")
    with open(source / "index.md", "a") as page:
        page.write("\n[nowhere](missing.md)\n")
    build = [sys.executable, "-m", "sphinx", "-q", "-W", "--keep-going", source, tmp_path / "html"]
    run = subprocess.run(build, capture_output=True, text=True, check=False)
    assert run.returncode != 0
    assert ["missing.md" in line for line in run.stderr.splitlines()] == [True], run.stderr
    api = (tmp_path / "html" / "api.html").read_text()
    assert "projected_couplings" in api and "Alias for field" not in api and "Unpack" not in api
    assert 'class="math' in (tmp_path / "html" / "method.html").read_text()
    assert "<img" in (tmp_path / "html" / "notebooks" / "dispersion.html").read_text()


def test_the_readmes_links_lead_somewhere():
    targets = re.findall(r"\]\((?!http)([^)#]+)", (ROOT / "README.md").read_text())
    assert len(targets) > 10
    assert [target for target in targets if not (ROOT / target).exists()] == []


@pytest.mark.slow
def test_dispersion_page(tmp_path, monkeypatch):
    names = run_page("dispersion.md", tmp_path, monkeypatch)
    assert names["found"].sound and eh.load("levels.json").sound
    assert names["model"].H_MPO.expectation_value(names["xi"]) < -2


@pytest.mark.slow
def test_sweeps_page(tmp_path, monkeypatch):
    frame = run_page("sweeps.md", tmp_path, monkeypatch)["frame"]
    np.testing.assert_allclose(frame["J2"], [REFERENCE[1]["w"][1], REFERENCE[2]["w"][1]])


def test_every_result_key_and_warning_is_documented():
    text = (ROOT / "docs" / "results.md").read_text()
    source = "".join(
        path.read_text() for part in ("estimators", "checks") for path in (ROOT / "mps_eh" / part).rglob("*.py")
    )
    source += (ROOT / "mps_eh" / "momentum.py").read_text()
    codes = re.findall(r'warning\("(\w+)"|^    "(\w+)": "', source, re.MULTILINE)
    assert len(codes) > 15
    for name in [*eh.Result.__dataclass_fields__, *map("".join, codes)]:
        assert f"`{name}`" in text


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.name)
@pytest.mark.slow
def test_notebook(path, tmp_path, monkeypatch):
    def plots(notebook):
        return sum("image/png" in out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", []))

    notebook = nbformat.read(path, 4)
    stored = plots(notebook)
    shutil.copytree(path.parent / "data", tmp_path / "data")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": str(tmp_path)}}).execute()
    assert plots(notebook) == stored > 0
