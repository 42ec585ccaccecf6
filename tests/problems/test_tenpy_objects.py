"""What is assumed of a TeNPy object is checked, and the unusual ones give what the usual ones do."""

import numpy as np
import pytest
from support import codes
from tenpy.algorithms import dmrg
from tenpy.algorithms.purification import PurificationTEBD
from tenpy.models.fermions_spinless import FermionChain
from tenpy.models.lattice import Chain, HelicalLattice, IrregularLattice, Ladder, Square
from tenpy.models.model import CouplingModel, MPOModel
from tenpy.models.spins import DipolarSpinChain, SpinModel
from tenpy.networks.mps import MPS
from tenpy.networks.purification_mps import PurificationMPS
from tenpy.networks.site import SpinHalfSite
from tenpy.networks.uniform_mps import UniformMPS

import mps_eh as eh
from mps_eh import basis as ops
from mps_eh.mps.tensors import convert

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUICK = {"method": "projection", "fidelity": False}
J1_AND_J2 = [0.522155, -0.032125]  # of the infinite ladder at ratio 4


def heisenberg_on(lattice, strengths):
    terms = CouplingModel(lattice)
    for pairs, strength in strengths.items():
        for first, second, shift in lattice.pairs[pairs]:
            terms.add_coupling(strength / 2, first, "Sp", second, "Sm", shift, plus_hc=True)
            terms.add_coupling(strength, first, "Sz", second, "Sz", shift)
    return MPOModel(lattice, terms.calc_H_MPO())


@pytest.fixture(scope="module")
def ladder():
    """The infinite ladder at ratio 4, and its state as iDMRG leaves it."""
    lattice = Ladder(2, SpinHalfSite("Sz"), bc="periodic", bc_MPS="infinite")
    model = heisenberg_on(lattice, {"leg_NN": 1.0, "rung_NN": 4.0})
    psi = MPS.from_lat_product_state(lattice, [[["up", "down"], ["down", "up"]][x] for x in range(2)])
    dmrg.run(psi, model, {"mixer": True, "trunc_params": {"chi_max": 16, "svd_min": 1e-7}, "max_sweeps": 20})
    return model, psi


def leg_of(psi):
    return eh.reconstruct_state(psi, [0, 2], ops.heisenberg(None, 2), **QUICK)


@pytest.mark.parametrize("boundary", ["finite", "infinite"])
@pytest.mark.parametrize(("distance", "strength"), [(1, 1.0), (3, 1e-6)])
def test_a_model_that_is_not_hermitian_is_refused_until_it_is(boundary, distance, strength):
    def model(plus_hc):
        lattice = Chain(6, SpinHalfSite("Sz"), bc="open" if boundary == "finite" else "periodic", bc_MPS=boundary)
        terms = CouplingModel(lattice)
        terms.add_coupling(1.0, 0, "Sz", 0, "Sz", 1)
        terms.add_coupling(1j * strength, 0, "Sp", 0, "Sm", distance, plus_hc=plus_hc)
        return MPOModel(lattice, terms.calc_H_MPO())

    with pytest.raises(eh.InputError, match=r"not Hermitian.*plus_hc"):
        eh.solve(model(False), subsystem=[0, 2, 4])
    assert isinstance(eh.solve(model(True), subsystem=[0, 2, 4]), eh.Solution)


def test_dipole_charges_shift_from_cell_to_cell():
    def coupling(conserve):
        parameters = {"L": 4, "S": 1, "J3": 0.5, "J4": 0.5, "bc_MPS": "infinite", "conserve": conserve}
        model = DipolarSpinChain(parameters)
        model.add_onsite(6.0, 0, "Sz Sz")
        model.H_MPO = model.calc_H_MPO()
        options = {"max_window": 5, "initial_state": ["0.0"] * 4, "chi_max": 32, **QUICK}
        result = eh.reconstruct(model, subsystem=[0], basis=ops.single_ion(None), **options)
        return result.couplings[0], result.coupling_errors[0]

    (with_dipoles, bar), (without, other_bar) = coupling("dipole"), coupling("Sz")
    assert abs(with_dipoles - without) < bar + other_bar
    assert abs(with_dipoles - 3.267) < 3 * bar + 1e-3


def test_a_state_that_rolling_has_spoilt_is_flagged_and_the_remedy_works(ladder):
    def rolled(form):
        psi = ladder[1].copy()
        psi.convert_form(form)
        psi.roll_mps_unit_cell(2)
        return leg_of(psi)

    spoilt, whole = rolled(["A", "A", "B", "B"]), rolled("B")
    if np.abs(spoilt.couplings - J1_AND_J2).max() > 2e-4:  # as it is with TeNPy 1.1.1
        assert (spoilt.sound, "wrong_form" in codes(spoilt)) == (False, True)
    np.testing.assert_allclose(whole.couplings, J1_AND_J2, atol=2e-4)
    assert (whole.sound, codes(whole)) == (True, ["own_state"])


def test_a_state_far_from_its_form_is_flagged(ladder):
    psi = ladder[1].copy()
    psi.convert_form("B")
    psi.set_SL(1, np.ones(psi.chi[1]) / psi.chi[1] ** 0.5)
    harmless = leg_of(psi)  # a product of tensors of one form does not depend on the Schmidt values
    np.testing.assert_allclose(harmless.couplings, J1_AND_J2, atol=2e-4)
    assert (harmless.sound, "not_canonical" in codes(harmless)) == (True, True)
    psi.form[1] = (1.0, 0.0)
    spoilt = leg_of(psi)
    assert (spoilt.sound, "wrong_form" in codes(spoilt)) == (False, True)


@pytest.mark.parametrize("finite", [True, False])
def test_a_conversion_that_goes_wrong_is_caught(ladder, finite, monkeypatch):
    psi = MPS.from_singlets(SpinHalfSite(), 4, [(0, 1), (2, 3)], unit_cell_width=4) if finite else ladder[1]
    to_blocks = convert.to_blocks

    def with_a_wrong_sign(*arguments):
        calls.append(to_blocks(*arguments))
        return {key: -block if key[1] and len(calls) == 1 else block for key, block in calls[-1].items()}

    calls = []
    monkeypatch.setattr(convert, "to_blocks", with_a_wrong_sign)
    with pytest.raises(eh.InputError, match="could not be read faithfully"):
        eh.solve(psi, subsystem=[0, 2])


def test_a_state_of_vumps_serves_as_a_state_and_as_a_start(ladder):
    model, psi = ladder
    uniform = UniformMPS.from_MPS(psi.copy())
    np.testing.assert_allclose(leg_of(uniform).couplings, leg_of(psi).couplings, atol=1e-7)
    started = eh.reconstruct(model, leg=0, basis=ops.heisenberg(None, 2), initial_state=uniform, **QUICK)
    np.testing.assert_allclose(started.couplings, J1_AND_J2, atol=2e-4)


def test_fermions_of_a_canonical_purification_get_their_signs():
    model, basis = FermionChain({"L": 8, "V": 0.0}), ops.hopping(3, 2, periodic=False, uniform=False)
    psi = PurificationMPS.from_infiniteT_canonical(model.lat.mps_sites(), [4], unit_cell_width=8)
    PurificationTEBD(psi, model, {"dt": 0.01, "trunc_params": {"chi_max": 256, "svd_min": 1e-9}}).run_imaginary(0.5)
    psi.canonical_form()
    result = eh.reconstruct_state(psi, [1, 3, 6], basis, **QUICK)

    # The same by dense algebra, in an order of the modes in which A comes first, so that no signs arise.
    lower, parity, order = np.array([[0.0, 1], [0, 0]]), np.diag([1.0, -1]), [1, 3, 6, 0, 2, 4, 5, 7]
    c = {}
    for place, site in enumerate(order):
        c[site] = np.eye(1)
        for factor in [parity] * place + [lower] + [np.eye(2)] * (7 - place):
            c[site] = np.kron(c[site], factor)
    energies, states = np.linalg.eigh(-sum(c[n].T @ c[n + 1] + c[n + 1].T @ c[n] for n in range(7)))
    half_filled = np.diag(np.isclose(np.diag(sum(c[n].T @ c[n] for n in range(8))), 4))
    rho = np.trace((half_filled @ (states * np.exp(-energies)) @ states.T).reshape(8, 32, 8, 32), axis1=1, axis2=3)
    p, vectors = np.linalg.eigh(rho)
    logarithm = np.kron(vectors * -np.log(p) @ vectors.T, np.eye(32))
    hops = [c[i].T @ c[j] + c[j].T @ c[i] for i, j in ((1, 3), (3, 6), (1, 6))]
    np.testing.assert_allclose(result.couplings, [np.vdot(h, logarithm) / np.vdot(h, h) for h in hops], atol=1e-4)


def test_a_helical_lattice_has_all_its_bonds():
    helix = HelicalLattice(Square(2, 3, SpinHalfSite(), bc=["periodic", -1], bc_MPS="infinite"), 2)
    basis = ops.lattice_bonds(helix, "half", 3)
    bonds = {frozenset(n for _, n in factors) for terms in basis.values() for _, factors in terms}
    assert bonds == {frozenset((n, n + step)) for step in (1, 3) for n in range(9 - step)}
    with pytest.raises(eh.InputError, match="whole rings"):
        eh.solve(heisenberg_on(helix, {"nearest_neighbors": 1.0}), leg=0)


def test_a_leg_of_an_irregular_lattice_may_be_short_but_have_no_holes():
    def model(removed):
        lattice = IrregularLattice(Ladder(5, SpinHalfSite("Sz")), remove=removed)
        return heisenberg_on(lattice, {"nearest_neighbors": 1.0})

    short = model([[0, 1], [4, 1]])
    by_leg = eh.reconstruct(short, leg=1, basis="heisenberg", solver="ed", **QUICK)
    assert by_leg.input["subsystem"] == [short.lat.lat2mps_idx((x, 1)) for x in (1, 2, 3)]
    with pytest.raises(eh.InputError, match=r"no site at x = 1.*\[1, 4, 7\]"):
        eh.solve(model([[1, 1], [3, 1]]), leg=1)
    assert isinstance(eh.solve(model([[1, 1], [3, 1]]), subsystem=[1, 4, 7]), eh.Solution)


def test_a_model_from_an_old_pickle_can_be_built_again():
    model = SpinModel({"lattice": "Ladder", "L": 3})
    del model.H_MPO.unit_cell_width
    with pytest.raises(eh.InputError, match=r"pickled.*type\(model\)\(model.options.as_dict\(\)\)"):
        eh.solve(model, leg=0)
    assert eh.reconstruct(type(model)(model.options.as_dict()), leg=0, basis="xxz", solver="ed", **QUICK).sound
