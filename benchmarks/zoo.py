"""Users' own models against independent exact diagonalisation: is any result wrong without a flag?

python benchmarks/zoo.py [--count N] [--seed S] [--workers N] [--output FILE.csv]

Each model is drawn at random from a family, and run under every `conserve` that it allows. The reference is dense
algebra on TeNPy's own full Hamiltonian, and shares no code with the package.
"""

import argparse
import os
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import reduce
from itertools import islice, pairwise
from typing import NamedTuple

os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np
from coverage_report import beside_aim
from tenpy.algorithms.exact_diag import ExactDiag
from tenpy.models.fermions_spinless import FermionModel
from tenpy.models.hubbard import BoseHubbardModel, FermiHubbardModel
from tenpy.models.spins import SpinModel
from tenpy.models.spins_nnn import SpinChainNNN2
from tenpy.models.tf_ising import TFIModel

import mps_eh as eh
from mps_eh.common.files import write_text
from mps_eh.output.tables import csv_text

# A flag is called for if the exact gap, the split of the top level or that of G's lowest modes is below these.
DEGENERATE, CLOSE_LEVELS, CLOSE_MODES = 1e-7, 1e-3, 1e-7


class Case(NamedTuple):
    name: str
    model_class: type
    parameters: dict
    subsystem: list[int]
    basis: dict
    sector: dict | None = None


def by_bond(count: int, *products: tuple[str, str], adjoint: bool = False) -> dict:
    """One operator for each bond of A: the sum of the products, in both directions if `adjoint`."""
    return {
        f"bond{i}": [(1.0, [(a, m), (b, n)]) for a, b in products for m, n in [(i, j), (j, i)][: 1 + adjoint]]
        for i, j in pairwise(range(count))
    }


def on_site(count: int, name: str) -> dict:
    return {name: [(1.0, [(name, n)]) for n in range(count)]}


def families(rng: np.random.Generator) -> Iterator[tuple[Case, list[dict]]]:
    """One model of each family, with the ways to declare its charges."""
    uniform, xxz = rng.uniform, eh.basis.xxz(4, 1, periodic=False)
    every = [{"conserve": choice} for choice in ("Sz", "parity", None)]
    boundary = {"bc_x": str(rng.choice(["open", "periodic"]))}

    next_nearest, field = uniform(0.2, 1.0), rng.choice([0, uniform(0, 1.2)])
    couplings = {f"J{axis}{p}": value for axis in "xyz" for p, value in (("", 1.0), ("p", next_nearest))}
    yield Case("frustrated chain", SpinChainNNN2, {"L": 10, "hz": field, **couplings}, [0, 1, 2, 3], xxz), every
    couplings = {f"J{axis}{p}": value for axis in "xyz" for p, value in (("", -1.0), ("p", uniform(0.9, 1.1)))}
    yield (
        Case(
            "pairing magnons",
            SpinChainNNN2,
            {"L": 8, "hz": uniform(0.2, 0.9), **couplings | {"Jyp": couplings["Jxp"]}},
            [0, 1, 2, 3],
            xxz,
        ),
        every,
    )
    parameters = {"lattice": "Ladder", "L": 4, "Jz": uniform(-0.8, 2), "hz": rng.choice([0, uniform(0, 2)])}
    yield Case("ladder in a field", SpinModel, parameters | boundary, [0, 2, 4, 6], xxz), every
    bonds = uniform(size=9) ** 2 + 0.02
    parameters = {"L": 10, "Jx": bonds, "Jy": bonds, "Jz": bonds * uniform(0.5, 1.5), "hz": rng.normal(0, 0.1, 10)}
    yield Case("disordered chain", SpinModel, parameters, [3, 4, 5, 6], xxz), every
    parameters = {"L": 6, "S": 1, "Jz": uniform(0.3, 1.8), "D": uniform(-0.5, 1.5)} | boundary
    yield Case("spin 1", SpinModel, parameters, [0, 1, 2], eh.basis.xxz(3, 1, periodic=False)), every
    parameters = {"lattice": "Ladder", "L": 4, "Jx": uniform(0.3, 1.5), "Jz": uniform(-1, 1), "muJ": uniform(0, 0.6)}
    yield (
        Case(
            "xyz ladder",
            SpinModel,
            parameters,
            [1, 3, 5, 7],
            eh.basis.xyz(4, 1, periodic=False) + eh.basis.dzyaloshinskii_moriya(4, periodic=False),
        ),
        every[1:],
    )
    basis = {
        "xx": [term for terms in by_bond(4, ("Sigmax", "Sigmax")).values() for term in terms],
        **on_site(4, "Sigmaz"),
    }
    yield Case("Ising", TFIModel, {"L": 10, "g": uniform(0.4, 1.6)} | boundary, [0, 1, 2, 3], basis), every[1:]

    numbers = [{"conserve": choice} for choice in ("N", "parity", None)]
    parameters = {"L": 6, "n_max": 2, "U": uniform(2, 8), "mu": uniform(0, 3)} | boundary
    basis = by_bond(3, ("Bd", "B"), adjoint=True) | on_site(3, "NN")
    yield Case("bosons", BoseHubbardModel, parameters, [0, 1, 2], basis, {"N": int(rng.integers(4, 8))}), numbers
    parameters = {"L": 10, "V": uniform(-1, 3), "mu": uniform(-0.5, 2)} | boundary
    basis = by_bond(4, ("Cd", "C"), adjoint=True)
    yield Case("fermions", FermionModel, parameters, [2, 3, 4, 5], basis, {"N": int(rng.integers(3, 7))}), numbers
    interaction = uniform(1, 6)
    parameters = {"L": 5, "U": interaction, "mu": interaction / 2 + uniform(-1.5, 0)}
    basis = by_bond(2, ("Cdu", "Cu"), ("Cdd", "Cd"), adjoint=True) | on_site(2, "NuNd")
    pairs = [{"cons_N": n, "cons_Sz": s} for n, s in (("N", "Sz"), ("N", None), ("parity", "parity"), (None, "Sz"))]
    yield Case("Hubbard", FermiHubbardModel, parameters, [0, 1], basis, {"N": 4}), pairs


def cases(seed: int) -> Iterator[Case]:
    rng = np.random.default_rng(seed)
    while True:
        for case, ways in families(rng):
            for way in ways:
                name = f"{case.name}, {', '.join(map(str, way.values()))}"
                sector = case.sector if "N" in way.values() else None
                yield case._replace(name=name, parameters=case.parameters | way, sector=sector)


def operator(site: object, name: str) -> np.ndarray:
    """A site that conserves Sz or its parity lacks the operators along x and y."""
    if name in site.opnames:
        return site.get_op(name).to_ndarray()
    up, down = operator(site, "Sp"), operator(site, "Sm")
    return {"Sx": (up + down) / 2, "Sy": (up - down) / 2j, "Sigmax": up + down}[name]


class Reference:
    """The paper's fit, and whether it is well posed."""

    def __init__(self, case: Case) -> None:
        model = case.model_class(dict(case.parameters))
        self.sites = model.lat.mps_sites()
        self.energy, self.gap, psi = self._ground_state(model, case.sector or {})
        matrix = np.moveaxis(psi, case.subsystem, range(len(case.subsystem)))
        vectors, values, _ = np.linalg.svd(matrix.reshape(np.prod(matrix.shape[: len(case.subsystem)]), -1))
        self.levels = -2 * np.log(values[values > 1e-7])
        operators = [self._matrix(terms, case.subsystem) for terms in case.basis.values()]
        operators = np.array([m - np.trace(m) / len(m) * np.eye(len(m)) for m in operators])
        images = operators @ vectors[:, 0]
        means = (images @ vectors[:, 0].conj()).real
        self.modes, directions = np.linalg.eigh((images.conj() @ images.T).real - np.outer(means, means))
        self.weights = -np.sign(directions[:, 0] @ means) * directions[:, 0]
        parent = np.tensordot(self.weights, operators, 1)
        self.parent_levels = np.einsum("sn,st,tn->n", vectors.conj(), parent, vectors).real[: len(self.levels)]

    @property
    def calls_for_a_flag(self) -> bool:
        """Whether psi, xi or G's lowest mode is not unique, or H_P puts one of the next three states below xi."""
        if self.gap < DEGENERATE or len(self.levels) < 2 or self.levels[1] - self.levels[0] < CLOSE_LEVELS:
            return True
        return (
            self.modes[1] - self.modes[0] < CLOSE_MODES or self.parent_levels[1:4].min() < self.parent_levels[0] + 1e-9
        )

    def _ground_state(self, model: object, sector: dict) -> tuple[float, float, np.ndarray]:
        solver = ExactDiag(model, max_size=1e9)
        solver.build_full_H_from_mpo()
        hamiltonian = solver.full_H.split_legs()
        labels = [f"p{n}" for n in range(len(self.sites))]
        dims = [site.dim for site in self.sites]
        matrix = (
            hamiltonian.transpose(labels + [f"{label}*" for label in labels]).to_ndarray().reshape(np.prod(dims), -1)
        )
        allowed = np.ones(len(matrix), bool)
        for name, value in sector.items():
            charges = [site.leg.to_qflat()[:, site.leg.chinfo.names.index(name)] for site in self.sites]
            allowed &= reduce(np.add.outer, charges).ravel() == value
        energies, states = np.linalg.eigh(matrix[np.ix_(allowed, allowed)])
        psi = np.zeros(len(matrix), states.dtype)
        psi[allowed] = states[:, 0]
        return energies[0], energies[1] - energies[0], psi.reshape(dims)

    def _matrix(self, terms: list, subsystem: list[int]) -> np.ndarray:
        sites, total = [self.sites[n] for n in subsystem], 0
        for value, factors in terms:
            local = [np.eye(site.dim) for site in sites]
            for name, position in factors:
                for earlier in range(position if name in sites[position].need_JW_string else 0):
                    local[earlier] = local[earlier] @ sites[earlier].JW.to_ndarray()
                local[position] = local[position] @ operator(sites[position], name)
            total = total + value * reduce(np.kron, local)
        return total


def judge(case: Case) -> dict:
    """Run one case by MPS, and set it against the reference."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        exact, model = Reference(case), case.model_class(dict(case.parameters))
    result = eh.reconstruct(model, subsystem=case.subsystem, basis=case.basis, sector=case.sector, fidelity=False)
    count = min(3, len(result.entanglement_levels), len(exact.levels))
    misses = {
        "energy": abs(result.energy - exact.energy) > 1e-6,
        "gap": abs(result.energy_gap - exact.gap) > 1e-6 + 3 * result.diagnostics["energy_gap_error"],
        "degeneracy": exact.gap < DEGENERATE / 1000,
        "levels": np.any(
            np.abs(result.entanglement_levels[:count] - exact.levels[:count])
            > 3 * result.entanglement_level_errors[:count] + 1e-6
        ),
        "weights": exact.levels[1:2] - exact.levels[0] > 1e-9
        and np.any(np.abs(result.weights - exact.weights) > 3 * result.weight_errors + 1e-7),
    }
    return {
        "case": case.name,
        "sound": result.sound,
        "wrong in": " ".join(
            name for name, missed in misses.items() if np.any(missed) and (result.sound or name == "energy")
        ),
        "needless flag": not result.sound and not exact.calls_for_a_flag,
        "warnings": " ".join(warning["code"] for warning in result.warnings),
        "search seconds": result.diagnostics["seconds"]["search"],
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=116, help="how many runs (116: four models of each family)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--output", help="write a row for each case to this CSV file")
    arguments = parser.parse_args()
    rows = []
    with ProcessPoolExecutor(arguments.workers) as pool:
        for row in pool.map(judge, islice(cases(arguments.seed), arguments.count)):
            print(*row.values(), sep=" | ", flush=True)
            rows.append(row)
    wrong, needless = (sum(bool(row[key]) for row in rows) for key in ("wrong in", "needless flag"))
    print(f"\n{len(rows)} runs, {sum(row['sound'] for row in rows)} of them sound")
    print(f"wrong with no flag, or with a wrong energy: {wrong} (none)")
    figure = f"flagged needlessly: {needless}, {needless / len(rows):.1%}"
    print(beside_aim(figure, "at most 5%", needless <= 0.05 * len(rows)))
    if arguments.output:
        write_text(arguments.output, csv_text(rows))
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
