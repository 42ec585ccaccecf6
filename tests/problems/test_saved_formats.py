"""A TeNPy file is known by its content, whichever version wrote it, and loading it leaves nothing behind."""

import gzip
import pickle
import subprocess
import sys

import h5py
import numpy as np
import pytest
from support import DATA
from tenpy.models.spins import SpinChain
from tenpy.networks.mps import MPS
from tenpy.networks.site import SpinHalfSite
from tenpy.networks.uniform_mps import UniformMPS
from tenpy.tools import hdf5_io

import mps_eh as eh
from mps_eh.tenpy_io import load_state

OLD_INFINITE = DATA / "tenpy_1.0.6_infinite.h5.gz"
SINGLETS = MPS.from_singlets(SpinHalfSite(), 4, [(0, 3), (1, 2)], unit_cell_width=4)
SCRIPT = """
from tenpy.networks.mps import MPS
from tenpy.networks.site import SpinHalfSite
from tenpy.tools import hdf5_io

class ScriptSite(SpinHalfSite):
    pass

class ScriptState(MPS):
    pass

if __name__ == "__main__":
    for end in ("h5", "pkl"):
        for name, state, site in (("site", MPS, ScriptSite), ("state", ScriptState, SpinHalfSite)):
            hdf5_io.save(state.from_singlets(site(), 2, [(0, 1)], unit_cell_width=2), f"{name}.{end}")
"""


def old_infinite(key, bare, folder):
    """A state of the sample, from an unzipped copy of the whole run or from a file that holds it alone."""
    (folder / "run.h5").write_bytes(gzip.decompress(OLD_INFINITE.read_bytes()))
    with h5py.File(folder / "run.h5") as run, h5py.File(folder / "bare.h5", "w") as alone:
        assert run[key]["singular_values"].attrs["len"] == run[key]["tensors"].attrs["len"] + 1
        alone.attrs.update(run[key].attrs)
        for part in run[key]:
            run.copy(run[key][part], alone, part)
    return load_state(folder / "bare.h5") if bare else load_state(folder / "run.h5", key=key)


@pytest.mark.parametrize("bare", [False, True])
def test_an_infinite_state_of_tenpy_1_0(bare, tmp_path):
    psi, lattice = old_infinite("psi", bare, tmp_path)
    assert (lattice is None) == bare
    model = SpinChain({"L": 2, "Jz": 4.0, "bc_MPS": "infinite", "conserve": "Sz"})
    assert np.mean(model.bond_energies(psi)) == pytest.approx(-1.0615237, abs=1e-6)  # as that run found
    bonds = {f"J{n}": eh.basis.spins.exchange(n - 1, n, 4.0) for n in (1, 2, 3)}
    result = eh.reconstruct_state(psi, "half", bonds)
    assert result.couplings[0] == pytest.approx(eh.theory.bisognano_wichmann_slope(4.0), rel=0.01)


@pytest.mark.parametrize("bare", [False, True])
def test_an_infinite_purification_of_tenpy_1_0(bare, tmp_path):
    psi = old_infinite("thermal", bare, tmp_path).psi
    result = eh.reconstruct_state(psi, [0, 1], eh.basis.xxz(None, 1), method="projection")
    np.testing.assert_allclose(result.couplings, [0.2, 0.3], atol=1e-4)


@pytest.mark.filterwarnings("ignore:UniformMPS")
@pytest.mark.parametrize("name", ["uniform.h5", "uniform.pkl"])
def test_a_uniform_mps_is_a_state(name, tmp_path):
    psi = load_state(OLD_INFINITE).psi
    hdf5_io.save({"psi": UniformMPS.from_MPS(psi)}, str(tmp_path / name))
    loaded = load_state(tmp_path / name).psi
    np.testing.assert_allclose(loaded.expectation_value("Sz"), psi.expectation_value("Sz"), atol=1e-8)


@pytest.mark.parametrize("name", ["state.pickle", "state", "state.h5", "state.pkl", "state.pklz"])
def test_a_file_is_known_by_its_content(name, tmp_path):
    contents = [pickle.dumps({"psi": SINGLETS}, protocol) for protocol in range(pickle.HIGHEST_PROTOCOL + 1)]
    for block in (0, 512):
        with h5py.File(tmp_path / "source.h5", "w", userblock_size=block) as file:
            hdf5_io.save_to_hdf5(file, {"psi": SINGLETS})
        contents.append((tmp_path / "source.h5").read_bytes())
    for content in (*contents, *map(gzip.compress, contents[:-1])):
        (tmp_path / name).write_bytes(content)
        assert load_state(tmp_path / name).psi.overlap(SINGLETS) == pytest.approx(1)


class FailsToLoad:
    def __reduce__(self):
        return int, ("no number",)


def test_a_bad_file_gets_its_true_cause(tmp_path):
    whole = pickle.dumps(SINGLETS)
    for content, cause in (
        (b"", "cut off"),
        (whole[:-50], "cut off"),
        (gzip.compress(whole)[:-50], "cut off"),
        (b"some notes", "not an HDF5 file or a pickle"),
        (gzip.compress(b"Notes on the run"), "not an HDF5 file or a pickle"),
        ((DATA / "result_v2.json").read_bytes(), "not an HDF5 file or a pickle"),
        ((DATA / "checkpoint_v2.npz").read_bytes(), "not an HDF5 file or a pickle"),
        (pickle.dumps(FailsToLoad()), "versions installed here cannot load"),
    ):
        (tmp_path / "state.pkl").write_bytes(content)
        with pytest.raises(eh.InputError, match=cause):
            load_state(tmp_path / "state.pkl")


def test_a_scripts_classes_are_found_and_nothing_is_left_behind(tmp_path):
    (script := tmp_path / "script_that_saved.py").write_text(SCRIPT)
    subprocess.run([sys.executable, script], cwd=tmp_path, check=True)
    names, path = set(vars(sys.modules["__main__"])), list(sys.path)
    for name in ("site.h5", "site.pkl", "state.h5", "state.pkl"):
        missing = f"Script{name.split('.')[0].title()}"
        with pytest.raises(eh.InputError, match=f"'{missing}' of the script that saved it.*imports="):
            load_state(tmp_path / name)
        psi = load_state(tmp_path / name, imports=["json", script]).psi
        assert missing in (type(psi).__name__, type(psi.sites[0]).__name__)
    assert (set(vars(sys.modules["__main__"])), sys.path) == (names, path)
