"""The manual's recipes for the states of other programs, run with those programs."""

import re

import numpy as np
import pytest
from support import ROOT, exact_state
from tenpy.models.fermions_spinless import FermionChain
from tenpy.models.hubbard import FermiHubbardChain
from tenpy.networks.site import SpinHalfSite

import mps_eh as eh
from mps_eh.tenpy_io import from_tensors, from_vector

BLOCKS = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "elsewhere.md").read_text(), re.DOTALL)
SIGN = " * (-1) ** (number * (number - 1) // 2)"


def run(blocks):
    names = {}
    for code in blocks:
        exec(code, names)
    return names


@pytest.fixture(scope="module")
def quspin():
    """The names that the page's examples for QuSpin leave. Each checks itself against QuSpin."""
    return run(code for code in BLOCKS if "quimb" not in code)


class PairedChain(FermionChain):
    def init_terms(self, params):
        super().init_terms(params)
        self.add_coupling(0.5, 0, "Cd", 0, "Cd", [1], plus_hc=True)


class PairedHubbardChain(FermiHubbardChain):
    def init_terms(self, params):
        super().init_terms(params)
        self.add_onsite(1.0, 0, "Cdu Cdd", plus_hc=True)
        self.add_onsite_term(0.3, 0, "Nu")


def test_spinless_fermions_with_pairing_give_the_state_that_tenpy_finds(quspin):
    own = exact_state(PairedChain({"L": 6, "V": 0, "mu": -2.5, "conserve": "parity"}), ["empty"] * 6)
    assert abs(quspin["paired"].overlap(own)) == pytest.approx(1, abs=1e-10)
    result = eh.reconstruct_state(quspin["paired"], [0, 1], "hopping,pairing,number", method="projection", reach=1)
    assert result.couplings[result.labels.index("P1")] == pytest.approx(1.92855, abs=1e-5)


def test_spinful_fermions_with_pairing_give_the_state_that_tenpy_finds(quspin):
    own = exact_state(PairedHubbardChain({"L": 4, "U": 1, "cons_N": "parity"}), ["empty"] * 4)
    assert abs(quspin["psi"].overlap(own)) == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("kind", ["spinless_fermion_basis_1d(", "spinful_fermion_basis_1d("])
def test_the_pages_check_fails_without_the_sign(kind, quspin):
    (code,) = [code for code in BLOCKS if kind in code]
    (helper,) = [code.partition("\n\n\n")[0] for code in BLOCKS if SIGN in code]
    names = dict(quspin)
    exec(helper.replace(SIGN, ""), names)
    with pytest.raises(AssertionError):
        exec(code.replace(SIGN, ""), names)
    assert names["string"] in ("++", "+|+")


def test_a_vector_in_a_sector_of_the_spin_flip(quspin):
    basis = quspin["spin_basis_1d"](8, zblock=1)
    vector = np.random.default_rng(0).normal(size=basis.Ns)
    with pytest.raises(eh.InputError, match="8 sites have 256 states"):
        from_vector(vector, [SpinHalfSite(None)] * 8)
    with pytest.raises(eh.InputError, match="The 7 sites"):
        from_vector(vector, SpinHalfSite("Sz"))
    result = eh.reconstruct_state(from_vector(vector, SpinHalfSite(None)), [0], "field-z", method="projection")
    assert re.search(r"sites of psi +7\n", str(result))


def test_quimb():
    random_state, site = (
        run([BLOCKS[0], *(c for c in BLOCKS if "quimb" in c)])["quimb"].tensor.MPS_rand_state,
        SpinHalfSite(None),
    )
    with pytest.raises(eh.InputError, match="permute_arrays"):
        from_tensors(random_state(6, bond_dim=3, seed=1).arrays, site)

    narrow = random_state(6, bond_dim=2, seed=1)
    with pytest.warns(UserWarning, match="permute_arrays"):
        from_tensors(narrow.arrays, site)
    narrow.permute_arrays("lpr")
    first, *inner, last = narrow.arrays
    with np.testing.assert_no_warnings():
        psi = from_tensors([first[None], *inner, last[:, :, None]], site)
    assert abs(psi.overlap(from_vector(narrow.to_dense(), site))) == pytest.approx(1)

    cyclic = random_state(6, bond_dim=2, cyclic=True, seed=1)
    with pytest.raises(eh.InputError, match=r"cyclic MPS.*to_dense\(\).*from_vector"):
        from_tensors(cyclic.arrays, site)
    assert from_vector(cyclic.to_dense(), site).L == 6
