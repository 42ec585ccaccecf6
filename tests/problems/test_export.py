"""xi and H_E as TeNPy's objects fit each other. The reference is dense algebra on the positions of A."""

from functools import partial
from itertools import combinations

import numpy as np
import pytest
from calibration_dispersion import FermionLadder
from support import DATA, SPIN, dense_ground_state, exact_state, matrix_of, schmidt, tenpy_amplitudes, tenpy_operators
from tenpy.algorithms.purification import PurificationTEBD
from tenpy.linalg.charges import ChargeInfo, LegCharge
from tenpy.models.clock import ClockChain
from tenpy.models.fermions_spinless import FermionModel
from tenpy.models.hubbard import BoseHubbardModel, DipolarBoseHubbardChain, FermiHubbardModel
from tenpy.models.lattice import Lattice
from tenpy.models.model import CouplingMPOModel
from tenpy.models.spins import SpinChain, SpinModel
from tenpy.models.tf_ising import TFIChain, TFIModel
from tenpy.networks.mpo import MPO
from tenpy.networks.purification_mps import PurificationMPS
from tenpy.networks.site import FermionSite, Site, SpinHalfSite, SpinSite, group_sites, set_common_charges

import mps_eh as eh
from mps_eh.tenpy_io import to_model

ops = eh.basis


def dense_operator(terms, sites, chosen):
    """A sum of terms on the whole of psi's Hilbert space, with Jordan-Wigner strings along its MPS."""
    spelt = []
    for value, factors in terms:
        product = []
        for name, n in [(name, chosen[x]) for names, x in factors for name in names.split()]:
            product += [("JW", k) for k in range(n) if sites[n].op_needs_JW(name)] + [(name, n)]
        spelt.append((value, product))
    operators = [tenpy_operators(site) for site in sites]
    for own in operators:
        if "Sp" in own:
            own |= {"Sx": (own["Sp"] + own["Sm"]) / 2, "Sy": (own["Sp"] - own["Sm"]) / 2j}
    return matrix_of(spelt, operators)


def dense_energy(psi, chosen, terms):
    """<xi|H_P|xi>, from the part of psi in which A is in the state xi."""
    sites, tensor, inside = psi.sites, tenpy_amplitudes(psi), sorted(chosen)
    signs = np.ones(tensor.shape)  # of bringing the fermions of B before those of A
    odd = [np.diag(site.JW.to_ndarray()).real[index] < 0 for site, index in zip(sites, np.indices(tensor.shape))]
    for a, b in combinations(range(psi.L), 2):
        if a in inside and b not in inside:
            signs[odd[a] & odd[b]] *= -1
    vectors, levels = schmidt(signs * tensor, inside)
    assert levels[1] - levels[0] > 1e-3
    matrix = dense_operator(terms, [sites[n] for n in inside], [inside.index(n) for n in chosen])
    return np.vdot(vectors[:, 0], matrix @ vectors[:, 0]).real


def energy_of_xi(solution, result, tmp_path):
    """The manual's line, for the result as its file holds it."""
    result.save(tmp_path / "result.json")
    model, (xi, lattice) = to_model(eh.load(tmp_path / "result.json")), solution.xi_mps()
    xi.test_sanity()
    if xi.finite:
        np.testing.assert_array_equal(model.lat.order.sum(axis=1), lattice.order.sum(axis=1))
    return model.H_MPO.expectation_value(xi)


def uneven(result):
    """The result with random couplings. They have no symmetry that could hide a mistake in the order of the sites."""
    couplings = np.random.default_rng(0).uniform(0.5, 1.5, len(result.labels))
    return eh.Result(**vars(result) | {"couplings": couplings, "coupling_errors": 0 * couplings})


@pytest.mark.parametrize("solver", ["ed", pytest.param("mps", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("model", "basis", "energy"),
    [
        ({"bc_x": "periodic"}, ops.heisenberg(6, 2), -5.62837),
        ({"bc_x": "periodic", "order": "folded"}, ops.heisenberg(6, 2), -5.62837),
        ({}, ops.heisenberg(6, 4, periodic=False), -5.05002),
    ],
    ids=["ring", "folded", "open"],
)
def test_the_manuals_line_on_a_ladder_of_ones_own(model, basis, energy, solver, tmp_path):
    solution = eh.solve(SpinModel({"lattice": "Ladder", "L": 6} | model), leg=0, solver=solver, fidelity=False)
    result = solution.fit(basis, method="projection")
    assert energy_of_xi(solution, result, tmp_path) == pytest.approx(energy, abs=2e-3 if solver == "mps" else 1e-5)
    assert to_model(result).lat.boundary_conditions == [model.get("bc_x", "open")]


@pytest.mark.parametrize("solver", ["ed", "mps"])
@pytest.mark.parametrize(
    "model",
    [eh.Ladder(4, 1.2, 0.7), eh.Ladder(4, 1.2, 1.5, "open"), eh.Chain(4, 0.5), eh.Chain(4, 0.5, "open")],
    ids=str,
)
def test_built_in_models(model, solver, tmp_path):
    basis = ops.xyz(4, 3, periodic=False, uniform=False)
    solution = eh.solve(
        model, solver=solver, method="projection" if isinstance(model, eh.Ladder) else None, fidelity=False
    )
    result = uneven(solution.fit(basis))
    xi = schmidt(dense_ground_state(model)[1], range(4))[0][:, 0]
    exact = xi @ matrix_of(result.terms(), [SPIN] * 4) @ xi
    assert energy_of_xi(solution, result, tmp_path) == pytest.approx(exact.real, abs=1e-4)


class Mixture(CouplingMPOModel):
    """A chain whose cell is two given sites, with a term of two operators for each entry of `bonds`."""

    def init_lattice(self, params):
        return Lattice([3], params["sites"], bc="open", bc_MPS="finite")

    def init_terms(self, params):
        for strength, u, first, v, second, dx in params["bonds"]:
            self.add_coupling(strength, u, first, v, second, [dx], plus_hc=True)
        for u, name in enumerate(params["fields"]):
            self.add_onsite(np.array([0.3, -0.1, 0.2]), u, name)


def two_spins():
    bonds = [(0.5, 0, "Sp", 1, "Sm", 0), (0.4, 1, "Sp", 0, "Sm", 1), (0.3, 0, "Sz", 1, "Sz", 0)]
    return Mixture({"sites": [SpinHalfSite("Sz"), SpinSite(1, "Sz")], "bonds": bonds, "fields": ["Sz"] * 2})


def two_species():
    sites = [FermionSite("N"), FermionSite("N")]
    set_common_charges(sites, "independent")
    bonds = [(-1.0, 0, "Cd", 0, "C", 1), (-0.7, 1, "Cd", 1, "C", 1), (0.4, 0, "N", 1, "N", 0)]
    return Mixture({"sites": sites, "bonds": bonds, "fields": ["N"] * 2})


def own_sites():
    leg = LegCharge.from_qflat(ChargeInfo([1], ["n"]), [[0], [1]])
    site = Site(leg, Up=np.eye(2, k=-1), Down=np.eye(2, k=1), Count=np.diag([0.0, 1.0]))
    bonds = [(0.5, 0, "Up", 1, "Down", 0), (0.3j, 1, "Up", 0, "Down", 1)]
    return Mixture({"sites": [site] * 2, "bonds": bonds, "fields": ["Count"] * 2})


def each_term(pairs, singles, count=3):
    """One operator for each pair of names on each pair of positions, and for each single name on each position."""
    basis = {f"{name}{x}": [(1.0, [(name, x)])] for name in singles for x in range(count)}
    for x, y in combinations(range(count), 2):
        for k, (phase, first, second, first_hc, second_hc) in enumerate(pairs):
            term, adjoint = [(first, x), (second, y)], [(second_hc, y), (first_hc, x)]
            basis[f"pair{k}_{x}{y}"] = [(phase, term), (np.conj(phase), adjoint)]
    return eh.Basis(basis)


CHAIN, PROFILE = {"lattice": "Chain", "L": 6}, np.array([0.3, -0.1, 0.2, 0.7, -0.4, 0.0])
SPIN_CHAIN = CHAIN | {"hz": PROFILE}
FLIPS, XX = (1.0, "Sp", "Sm", "Sm", "Sp"), (1.0, "Sx", "Sx", "Sx", "Sx")
HOPS, CURRENT, PAIRS = (1.0, "Cd", "C", "C", "Cd"), (1j, "Cd", "C", "C", "Cd"), (1.0, "Cd", "Cd", "C", "C")
UP_HOPS, DOWN_HOPS = (1.0, "Cdu", "Cu", "Cu", "Cdu"), (1.0, "Cdd", "Cd", "Cd", "Cdd")
BOSONS = each_term([(1.0, "Bd", "B", "B", "Bd")], ["N"])
SPINS = each_term([FLIPS], ["Sz"])
OWN = {  # a model, a basis, and the product state that fixes the charges
    "spins": (partial(SpinModel, SPIN_CHAIN), SPINS, None),
    "unsorted": (partial(SpinModel, SPIN_CHAIN | {"sort_charge": False}), SPINS, None),
    "no charges": (
        partial(SpinModel, SPIN_CHAIN | {"hx": 0.2, "conserve": None}),
        each_term([FLIPS], ["Sz", "Sx"]),
        None,
    ),
    "a basis that changes Sz": (partial(SpinModel, SPIN_CHAIN), each_term([XX], ["Sz"]), None),
    "parity": (partial(TFIChain, {"L": 6, "g": 1.5}), each_term([XX], ["Sz"]), ["up"] * 6),
    "odd parity": (partial(TFIChain, {"L": 6, "g": -1.5}), each_term([XX], ["Sz"]), ["down"] * 6),
    "clock": (partial(ClockChain, {"L": 6, "q": 3, "g": 2}), each_term([(1.0, "X", "Xhc", "Xhc", "X")], []), [0] * 6),
    "bosons": (partial(BoseHubbardModel, CHAIN | {"n_max": 2, "U": 2, "mu": PROFILE}), BOSONS, ["1"] * 6),
    "dipoles": (partial(DipolarBoseHubbardChain, {"L": 6, "Nmax": 2, "U": 4}), BOSONS, ["1"] * 6),
    "fermions": (
        partial(FermionModel, CHAIN | {"mu": PROFILE, "V": 0.5, "J": np.full(5, np.exp(0.4j))}),
        each_term([HOPS, CURRENT, PAIRS], ["N"]),
        None,
    ),
    "electrons": (
        partial(FermiHubbardModel, CHAIN | {"U": 1, "mu": PROFILE}),
        each_term([UP_HOPS, DOWN_HOPS], ["NuNd"]),
        ["up", "down", "empty", "up", "down", "empty"],
    ),
    "two spins": (two_spins, SPINS, ["up", "0.0", "down", "0.0", "up", "down"]),
    "two species": (two_species, each_term([HOPS], ["N"]), [1, 1, 0, 0, 0, 1]),
    "own sites": (own_sites, each_term([(1j, "Up", "Down", "Down", "Up")], ["Count"]), [0, 1] * 3),
}


@pytest.mark.parametrize("chosen", [[2, 0, 1], [3, 4, 0]], ids=["block", "scattered"])
@pytest.mark.parametrize("name", OWN)
def test_any_sites_in_any_order(name, chosen, tmp_path):
    """ED gives xi as a vector. An MPS gives it from the Schmidt vectors of a block, and by sweeps otherwise."""
    make, basis, start = OWN[name]
    model = make()
    start = start or [site.dim - 1 if n % 2 else 0 for n, site in enumerate(model.lat.mps_sites())]
    psi = exact_state(model, start)
    options = {"subsystem": chosen, "fidelity": False}
    for solution in (eh.solve(model, initial_state=start, solver="ed", **options), eh.solve(psi, **options)):
        result = uneven(solution.fit(basis, method="eigenstate"))
        exact = dense_energy(psi, chosen, result.terms())
        assert energy_of_xi(solution, result, tmp_path) == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("solver", ["ed", "mps"])
@pytest.mark.parametrize("chosen", [[0, 1], [0], [3]])
def test_a_few_sites_with_a_discrete_charge(chosen, solver, tmp_path):
    model = TFIChain({"L": 8, "g": 1.5})
    solution = eh.solve(model, subsystem=chosen, solver=solver, method="projection", fidelity=False)
    result = solution.fit(ops.field(len(chosen), uniform=False))
    exact = dense_energy(exact_state(model, ["up"] * 8), chosen, result.terms())
    assert energy_of_xi(solution, result, tmp_path) == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("charges", ["same", "drop"])
def test_grouped_sites(split, charges, tmp_path):
    psi = exact_state(SpinModel(SPIN_CHAIN | {"conserve": "Sz" if charges == "same" else None}))
    grouped = psi.copy()
    grouped.group_sites(2, group_sites(psi.sites, 2, charges=charges))
    basis = SPINS if split else each_term([(1.0, "Sp0", "Sm1", "Sm0", "Sp1")], ["Sz0"], 2)
    chosen = [3, 0, 4] if split else [2, 0]
    solution = eh.solve(grouped, subsystem=chosen, split_groups=split, method="eigenstate", fidelity=False)
    result = uneven(solution.fit(basis))
    exact = dense_energy(psi if split else grouped, chosen, result.terms())
    assert energy_of_xi(solution, result, tmp_path) == pytest.approx(exact, abs=1e-5)


def test_a_thermal_state_has_the_ground_state_as_xi(tmp_path):
    chain = SpinChain({"L": 4, "hz": PROFILE[:4], "conserve": "Sz"})
    thermal = PurificationMPS.from_infiniteT(chain.lat.mps_sites(), unit_cell_width=4)
    PurificationTEBD(thermal, chain, {"dt": 0.01, "trunc_params": {"svd_min": 1e-10}}).run_imaginary(0.5)
    solution = eh.solve(thermal, subsystem=[3, 0, 2, 1], method="projection")
    result = solution.fit(each_term([FLIPS, (1.0, *["Sz"] * 4)], ["Sz"], 4))
    ground_energy = chain.H_MPO.expectation_value(exact_state(chain))
    assert energy_of_xi(solution, result, tmp_path) == pytest.approx(ground_energy, abs=1e-4)


def test_half_of_a_chain_is_a_model_as_long_as_its_basis():
    result = eh.load(DATA / "release_2/commutator.json")
    model, vector = to_model(result), np.random.default_rng(0).normal(size=16)
    psi = eh.tenpy_io.from_vector(vector, [SpinHalfSite(None)] * 4, order=["down", "up"])
    exact = vector @ matrix_of(result.terms(), [SPIN] * 4) @ vector / (vector @ vector)
    assert model.H_MPO.expectation_value(psi) == pytest.approx(exact)


def energy_per_site(terms, period, xi):
    shifts = range(0, np.lcm(period, xi.L), period)
    values = [v * xi.expectation_value_term([(name, x + s) for name, x in f]) for v, f in terms for s in shifts]
    return np.sum(values).real / (len(shifts) * period)


@pytest.mark.parametrize("cell", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_an_infinite_state_whose_xi_is_known(cell, tmp_path):
    """Each site of A is entangled with its own site of B, and so xi is a product state."""
    fields, tensors = np.array([1.0, -2.0, 0.5])[:cell], []
    for field in fields:
        tensors += [np.diag(np.exp([-field / 4, field / 4]))[None], np.eye(2)[:, :, None]]
    psi = eh.tenpy_io.from_tensors(tensors, SpinHalfSite("Sz"), bc="infinite")
    solution = eh.solve(psi, subsystem=range(0, 2 * cell, 2), method="projection")
    result = solution.fit(eh.Basis({f"h{x}": [(1.0, [("Sz", x)])] for x in range(cell)}, period=cell))
    assert energy_of_xi(solution, result, tmp_path) == pytest.approx(-np.abs(fields).mean() / 2, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "start", "basis"),
    [
        (partial(TFIModel, {"lattice": "Ladder", "L": 2, "g": 6.0, "bc_MPS": "infinite"}), None, "field-z,ising"),
        (partial(FermionLadder, {"L": 2, "bc_MPS": "infinite"}), ["full", "empty", "empty", "full"], "hopping"),
    ],
)
def test_infinite_models(make, start, basis, tmp_path):
    solution = eh.solve(make(), leg=0, initial_state=start, tolerance=0.03, method="projection")
    result = solution.fit(basis)
    exact = energy_per_site(result.terms(), 1, solution.xi_mps()[0])
    assert energy_of_xi(solution, result, tmp_path) == pytest.approx(exact, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("chosen", [[0, 1], [5, 2, 3], [1]])
@pytest.mark.parametrize("conserve", ["parity", None])
def test_an_interval_of_an_infinite_model(chosen, conserve, tmp_path):
    model = TFIChain({"L": 2, "g": 2.0, "bc_MPS": "infinite", "conserve": conserve})
    solution = eh.solve(model, subsystem=chosen, repeat=False, method="projection", tolerance=1e-4)
    result = uneven(solution.fit(each_term([XX], ["Sz"], len(chosen))))
    finite = exact_state(TFIChain({"L": 12, "g": 2.0, "conserve": "parity"}), ["up"] * 12)
    exact = dense_energy(finite, [n + 3 for n in chosen], result.terms())
    assert energy_of_xi(solution, result, tmp_path) == pytest.approx(exact, abs=2e-4)  # what the ends still change
    with pytest.raises(eh.InputError, match="repeat False"):
        solution.psi_mps()


def test_an_interval_of_fermions_in_any_order(tmp_path):
    """Each site shares a fermion with one neighbour, so a few cells of the infinite state are a finite one."""
    pair = [np.diag([0.6, 0.8])[None], np.eye(2)[::-1, :, None]]
    site, chosen = FermionSite(None), [3, 1, 2]
    solution = eh.solve(eh.tenpy_io.from_tensors(pair, site, bc="infinite"), subsystem=chosen, repeat=False)
    result = uneven(solution.fit(each_term([HOPS], ["N"]), method="eigenstate"))
    exact = dense_energy(eh.tenpy_io.from_tensors(pair * 3, site), chosen, result.terms())
    assert energy_of_xi(solution, result, tmp_path) == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize("site", [SpinHalfSite("Sz"), SpinHalfSite(None), [SpinSite(0.5, "parity")] * 3])
@pytest.mark.parametrize("conserve", ["Sz", None])
def test_a_result_that_names_no_site_takes_any_of_its_kind(conserve, site):
    psi = exact_state(SpinModel(SPIN_CHAIN | {"conserve": conserve}))
    solution = eh.solve(psi, subsystem=[4, 0, 3], method="eigenstate", fidelity=False)
    result = eh.Result(**vars(uneven(solution.fit(SPINS))) | {"diagnostics": {}})
    mpo, (xi, _) = to_model(result, site).H_MPO, solution.xi_mps()
    assert mpo.expectation_value(xi) == pytest.approx(dense_energy(psi, [4, 0, 3], result.terms()), abs=1e-5)
    vector, matrix = tenpy_amplitudes(xi).ravel(), dense_operator(result.terms(), xi.sites, [2, 0, 1])
    variance = np.linalg.norm(matrix @ vector) ** 2 - np.vdot(vector, matrix @ vector).real ** 2
    assert mpo.variance(xi) == pytest.approx(variance)


@pytest.mark.parametrize("name", ["unsorted", "parity", "electrons", "two spins", "own sites"])
def test_the_model_keeps_the_charges_of_xi(name):
    """TeNPy's own contractions and algorithms then take the pair as it is."""
    make, basis, start = OWN[name]
    solution = eh.solve(make(), subsystem=[2, 0, 1], initial_state=start, solver="ed", method="eigenstate")
    mpo, (xi, _) = to_model(uneven(solution.fit(basis))).H_MPO, solution.xi_mps()
    assert xi.chinfo.qnumber > 0
    assert MPO.expectation_value(mpo, xi) == pytest.approx(mpo.expectation_value(xi))


@pytest.mark.parametrize("name", ["result_v1.json", "result_v2.json", "release_2/eigenstate.json"])
def test_rings_that_earlier_releases_stored(name):
    result = eh.load(DATA / name)
    length = result.input["length"]
    solution = eh.solve(eh.Ladder(length, result.input["theta"]), solver="ed")
    xi = solution.xi_vector().reshape([2] * length, order="F").ravel()
    exact = xi @ matrix_of(result.terms(), [SPIN] * length) @ xi
    assert to_model(result).H_MPO.expectation_value(solution.xi_mps()[0]) == pytest.approx(exact)


def test_a_model_that_release_2_stored():
    result, model = eh.load(DATA / "release_2/own_model.json"), SpinModel({"lattice": "Ladder", "L": 4, "Jz": 1.5})
    xi, _ = eh.solve(model, leg=0, solver="ed").xi_mps()
    exact = dense_energy(exact_state(model), [0, 2, 4, 6], result.terms())
    assert to_model(result, SpinHalfSite(None)).H_MPO.expectation_value(xi) == pytest.approx(exact)


@pytest.mark.parametrize("record", [None, {"class": "Site"}, {"kinds": [], "pattern": []}, {"class": "Lattice"}, 3])
def test_a_damaged_record_of_the_sites_is_refused(record):
    result = eh.load(DATA / "release_2/own_model.json")
    with pytest.raises(eh.InputError, match="site="):
        to_model(eh.Result(**vars(result) | {"diagnostics": {"site": record}}))
