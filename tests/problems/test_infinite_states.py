"""Users' infinite states and models, fermions across any cut, and thermal states."""

import json
import math
from functools import reduce

import numpy as np
import pytest
from support import LOGARITHM, codes, exact_state, tenpy_amplitudes
from tenpy.algorithms import dmrg
from tenpy.algorithms.purification import PurificationTEBD
from tenpy.linalg import np_conserved as npc
from tenpy.models.fermions_spinless import FermionModel
from tenpy.models.hubbard import FermiHubbardModel
from tenpy.models.spins import SpinChain, SpinModel
from tenpy.models.tj_model import tJModel
from tenpy.networks.mps import MPS
from tenpy.networks.purification_mps import PurificationMPS
from tenpy.networks.site import SpinHalfSite
from tenpy.tools import hdf5_io

import mps_eh as eh
from mps_eh import basis as ops

close = np.testing.assert_allclose
RATIO_4 = np.array(LOGARITHM[6]["couplings"])
INFINITE = {"lattice": "Ladder", "bc_MPS": "infinite"}


class StrongRungs(SpinModel):
    def init_terms(self, parameters):
        leg = parameters.get("leg", 0.25)
        for strength, first, second, step in ((leg, 0, 0, 1), (leg, 1, 1, 1), (1.0, 0, 1, 0)):
            self.add_coupling(strength / 2, first, "Sp", second, "Sm", [step], plus_hc=True)
            self.add_coupling(strength, first, "Sz", second, "Sz", [step])


class OppositeHoppings(FermionModel):
    def init_terms(self, _):
        for strength, first, second, step in ((-1.0, 0, 0, 1), (1.0, 1, 1, 1), (-2.0, 0, 1, 0)):
            self.add_coupling(strength, first, "Cd", second, "C", [step], plus_hc=True)


class Pairing(FermionModel):
    def init_terms(self, _):
        self.add_onsite(-0.6, 0, "N")
        self.add_coupling(-1.0, 0, "Cd", 0, "C", [1], plus_hc=True)
        self.add_coupling(0.7 + 0.2j, 0, "Cd", 0, "Cd", [1], plus_hc=True)


def by_idmrg(model, start, **truncation):
    psi = MPS.from_product_state(
        model.lat.mps_sites(), start, "infinite", unit_cell_width=model.lat.mps_unit_cell_width
    )
    options = {
        "mixer": True,
        "mixer_params": {"disable_after": 3},
        "N_sweeps_check": 4,
        "max_sweeps": 16,
        "max_trunc_err": 1,
    }
    dmrg.run(psi, model, options | {"trunc_params": {"chi_max": 40, "svd_min": 1e-6} | truncation})
    return psi


@pytest.fixture(scope="module")
def ladder():
    return by_idmrg(StrongRungs({"L": 2, "conserve": "Sz", **INFINITE}), ["up", "down", "down", "up"])


@pytest.fixture(scope="module")
def twisted(ladder):
    """A cell of six rungs, with rung n turned about z by n pi/3; and S . S turned likewise."""
    psi = ladder.copy()
    psi.enlarge_mps_unit_cell(3)
    for n, site in enumerate(psi.sites):
        psi.apply_local_op(n, npc.expm(1j * (n // 2) * math.pi / 3 * site.Sz), unitary=True, understood_infinite=True)
    turned = {}
    for n in range(1, 5):
        phase = np.exp(-1j * n * math.pi / 3)
        turned[f"J{n}"] = [
            (phase / 2, [("Sp", 0), ("Sm", n)]),
            (phase.conjugate() / 2, [("Sm", 0), ("Sp", n)]),
            (1.0, [("Sz", 0), ("Sz", n)]),
        ]
    return psi, turned


def test_a_longer_complex_cell_gives_the_built_in_ladders_h_e(twisted):
    psi, basis = twisted
    assert psi.get_B(2).dtype.kind == "c"
    result = eh.reconstruct_state(psi, range(0, 12, 2), basis, method="projection", tolerance=1e-5)
    close(result.couplings, RATIO_4, atol=1e-5)
    assert (result.sound, result.energy, result.input["length"]) == (True, None, None)
    assert result.entropy_per_site == pytest.approx(LOGARITHM[6]["entropy_per_site"], abs=1e-7)


@pytest.mark.slow
def test_a_longer_complex_cell_gives_the_built_in_ladders_fit(twisted):
    result = eh.reconstruct_state(twisted[0], range(1, 12, 2), twisted[1], tolerance=3e-3)
    assert result.sound
    assert np.all(np.abs(result.weights - [0.99788, -0.0649, 0.0039, -0.0023]) <= 3 * result.weight_errors + 1e-4)
    assert result.scale == pytest.approx(0.5231, abs=2e-3)


def test_the_fit_on_a_users_infinite_state(ladder):
    result = eh.reconstruct_state(ladder, [1, 3], ops.heisenberg(None, 2), tolerance=0.01, chi_max=24)
    built_in = eh.reconstruct(eh.Ladder(ratio=4, boundary="infinite", reach=2), tolerance=0.01, chi_max=24)
    assert np.all(
        np.abs(result.couplings - built_in.couplings) <= 3 * (result.coupling_errors + built_in.coupling_errors)
    )
    assert result.coupling_errors.max() < 0.01
    close(result.projected_couplings, RATIO_4[:2], atol=1e-5)


def test_a_period_gives_each_bond_of_a_dimerised_leg_its_coupling():
    model = StrongRungs({"L": 2, "conserve": "Sz", "leg": np.array([0.02, 0.01]), **INFINITE})
    bonds = {name: ops.heisenberg(3, 1, periodic=False, uniform=False)[f"J1_{n}"] for n, name in enumerate("ab")}
    solution = eh.solve(model, leg=0, method="projection", fidelity=False)
    result = solution.fit(eh.Basis(bonds, period=2) + ops.field(None))
    close(result.couplings, [0.04, 0.02, 0], atol=5e-4)  # 2 J_par/J_perp to first order
    close(solution.fit(ops.heisenberg(None, 1)).couplings, result.couplings[:2].mean(), atol=1e-6)
    found = solution.fit("auto")
    assert (found.labels[:2], found.input["period"]) == (["J1 at 0", "J1 at 1"], 2)
    with pytest.raises(eh.InputError, match="period 3 does not fit"):
        solution.fit(eh.Basis(bonds, period=3))


def test_a_sum_of_phases_is_flagged():
    """Two ladders of entangled rungs, side by side in one bond."""
    tensors = [np.zeros((2, 2, 4)), np.zeros((2, 4, 2))]
    for phase, angle in enumerate((0.5, 1.0)):
        for s, amplitude in enumerate((math.cos(angle), math.sin(angle))):
            tensors[0][s, phase, 2 * phase + s], tensors[1][s, 2 * phase + s, phase] = amplitude, 1.0
    values = [np.full(2, 0.5**0.5), np.linalg.norm(tensors[0], axis=(0, 1)) / 2**0.5, np.full(2, 0.5**0.5)]
    psi = MPS(
        [SpinHalfSite(None)] * 2,
        [npc.Array.from_ndarray_trivial(t, labels=["p", "vL", "vR"]) for t in tensors],
        values,
        "infinite",
        unit_cell_width=1,
    )
    result = eh.reconstruct_state(psi, [0], ops.field(None), method="projection", max_window=6)
    assert "superposition" in codes(result)
    assert not result.determined


@pytest.mark.parametrize("conserve", ["N", pytest.param("parity", marks=pytest.mark.slow)])
def test_hoppings_of_the_infinite_free_fermion_ladder(conserve):
    model = OppositeHoppings({"L": 1 + (conserve == "parity"), "conserve": conserve, **INFINITE})
    sector = {"N": 1} if conserve == "N" else None
    result = eh.reconstruct(
        model, leg=0, basis=ops.hopping(None, 5), method="projection", sector=sector, tolerance=1e-6
    )
    close(result.couplings, [-0.90649392, 0, 0.02704215, 0, -0.00211681], atol=1e-6)
    assert result.sound


def test_fit_reads_an_infinite_fermion_run(cli, tmp_path):
    parameters = {"L": 2, "conserve": "N", **INFINITE}
    psi = by_idmrg(OppositeHoppings(dict(parameters)), ["full", "empty", "empty", "full"])
    hdf5_io.save(
        {"psi": psi, "simulation_parameters": {"model_class": "OppositeHoppings", "model_params": parameters}},
        str(tmp_path / "a.h5"),
    )
    found = json.loads(
        cli("fit", tmp_path / "a.h5", "--leg 1 --basis hopping,current --reach 3 --method projection --json")[1]
    )
    close(found["couplings"], [0.90649392, 0, -0.02704215, 0, 0, 0], atol=2e-3)


def fermionic_rho(psi, subsystem):
    """rho_A, with A's sites moved to the front by swaps of neighbours that each carry their own sign."""
    tensor, order = tenpy_amplitudes(psi), list(range(psi.L))
    odd = [np.diag(site.JW.to_ndarray()) < 0 for site in psi.sites]
    for target, site in enumerate(subsystem):
        for n in range(order.index(site), target, -1):
            signs = np.where(np.outer(odd[order[n - 1]], odd[order[n]]), -1, 1)
            tensor = np.swapaxes(tensor * signs.reshape(*signs.shape, *[1] * (psi.L - 1 - n)), n - 1, n)
            order[n - 1 : n + 1] = order[n], order[n - 1]
    matrix = tensor.reshape(psi.sites[0].dim ** len(subsystem), -1)
    return matrix @ matrix.conj().T


def fermionic_matrix(terms, site, length):
    def single(name, n):
        before = site.JW.to_ndarray() if site.op_needs_JW(name) else np.eye(site.dim)
        return reduce(np.kron, [before] * n + [site.get_op(name).to_ndarray()] + [np.eye(site.dim)] * (length - 1 - n))

    return sum(value * reduce(np.matmul, [single(name, n) for name, n in factors]) for value, factors in terms)


SPINFUL = ops.hopping(3, 1, "spinful", periodic=False, uniform=False) + ops.heisenberg(3, 1, periodic=False)


@pytest.mark.parametrize(
    ("model", "start", "subsystem", "basis"),
    [
        (
            FermiHubbardModel({"lattice": "Ladder", "L": 3, "U": 4.0}),
            ["up", "down"] * 3,
            [0, 2, 4],
            SPINFUL + ops.hubbard_u(3),
        ),
        (tJModel({"lattice": "Ladder", "L": 3, "J": 0.8}), ["up", "down"] * 2 + ["empty"] * 2, [1, 3, 5], SPINFUL),
        (
            Pairing({"L": 8, "conserve": "parity"}),
            ["empty"] * 8,
            [6, 0, 4, 2],
            sum(
                (build(4, 2, periodic=False) for build in (ops.pairing, ops.current, ops.density)),
                ops.hopping(4, 2, periodic=False),
            )
            + ops.number(4),
        ),
    ],
    ids=["Hubbard", "t-J", "pairing"],
)
def test_fermions_on_a_leg_against_dense_algebra(model, start, subsystem, basis):
    psi = exact_state(model, start)
    p, vectors = np.linalg.eigh(fermionic_rho(psi, subsystem))
    matrices = np.array([fermionic_matrix(terms, psi.sites[0], len(subsystem)) for terms in basis.values()])
    matrices = matrices - np.einsum("aii->a", matrices)[:, None, None] * np.eye(len(p)) / len(p)
    images = matrices @ vectors[:, -1]
    means = (images @ vectors[:, -1].conj()).real
    covariance = (images.conj() @ images.T).real - np.outer(means, means)
    by_ed = eh.solve(model, subsystem=subsystem, initial_state=start, solver="ed", fidelity=False)
    for solution in (eh.solve(psi, subsystem=subsystem, tolerance=1e-6, fidelity=False), by_ed):
        fit = solution.fit(basis)
        close(fit.entanglement_levels[:2], -np.log(p[:-3:-1]), atol=1e-6)
        if p[-1] - p[-2] > 1e-6:
            close(fit.correlation_matrix, covariance, atol=1e-6)
        if p[0] > 1e-13:
            columns, logarithm = matrices.reshape(len(basis), -1), -(vectors * np.log(p)) @ vectors.conj().T
            exact = np.linalg.solve((columns.conj() @ columns.T).real, (columns.conj() @ logarithm.ravel()).real)
            close(solution.fit(basis, method="projection").couplings, exact, atol=1e-5)


def thermal(model, beta):
    psi = PurificationMPS.from_infiniteT(model.lat.mps_sites(), model.lat.bc_MPS, unit_cell_width=model.lat.N_sites)
    engine = PurificationTEBD(psi, model, {"dt": 0.01, "order": 2, "trunc_params": {"svd_min": 1e-9, "chi_max": 60}})
    if psi.finite:
        engine.run_imaginary(beta / 2)
    else:
        engine.calc_U(2, 0.01, "imag")
        engine.evolve(round(beta / 0.02), 0.01)
    return psi


def test_a_whole_thermal_chain_gives_beta_h(cli, tmp_path):
    psi = thermal(SpinChain({"L": 16, "Jz": 0.6, "hz": 0.3}), 0.8)
    result = eh.reconstruct_state(psi, range(16), ops.xxz(16, 2, periodic=False) + ops.field(16))
    close(result.couplings, 0.8 * np.array([1, 0, 0.6, 0, -0.3]), atol=1e-4)
    assert (result.method, result.sound) == ("projection", True)
    assert result.captured_share == pytest.approx(1, abs=1e-7)
    with pytest.raises(eh.InputError, match="Use method 'projection'"):
        eh.reconstruct_state(psi, range(16), ops.field(16), method="eigenstate")
    hdf5_io.save({"psi": psi}, str(tmp_path / "a.h5"))
    found = json.loads(cli("fit", tmp_path / "a.h5", "--subsystem 0:15:16 --basis auto --json")[1])
    assert set(found["labels"][:3]) == {"Jxy1", "Jzz1", "hz"}


def test_an_infinite_thermal_chain_and_every_other_site_of_it():
    psi = thermal(SpinChain({"L": 2, "Jx": 0, "Jy": 0, "Jz": 4.0, "bc_MPS": "infinite"}), 0.6)
    close(eh.reconstruct_state(psi, [0, 1], ops.xxz(None, 1)).couplings, [0, 2.4], atol=1e-6)
    decimated = -2 * math.log(math.cosh(1.2))  # the classical Ising chain's
    close(eh.reconstruct_state(psi, [1], ops.xxz(None, 1)).couplings, [0, decimated], atol=1e-6)


def test_what_is_not_supported_says_why(ladder):
    finite = exact_state(SpinChain({"L": 4}))
    for psi, subsystem, message in (
        (ladder, [0, 1, 2, 3], "or subsystem 'half'"),
        (ladder, [2, 0], "runs against its MPS"),
        (finite, "half", "needs an infinite, pure state"),
        (ladder.extract_segment(0, 7), [0], "segment"),
    ):
        with pytest.raises(eh.InputError, match=message):
            eh.reconstruct_state(psi, subsystem, ops.field(None))
