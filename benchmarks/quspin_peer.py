"""The same job by QuSpin at its best: python benchmarks/quspin_peer.py LENGTH prints the weights as JSON.

The ring at ratio 4, reach 4, from nothing to weights. Sz, translation, reflection, leg exchange and the spin flip
are all used, and only the Sz = 0 block of the Schmidt matrix is expanded.
"""

import json
import math
import sys

import numpy as np
from quspin.basis import spin_basis_general
from quspin.operators import hamiltonian
from scipy.sparse.linalg import svds

UNCHECKED = {"check_symm": False, "check_herm": False, "check_pcon": False, "dtype": np.float64}


def exchange(bonds: list[tuple[float, float, int, int]], basis: object) -> hamiltonian:
    """The sum of xy (Sx Sx + Sy Sy) + zz Sz Sz over (xy, zz, i, j)."""
    flips = [[xy / 2, i, j] for xy, _, i, j in bonds]
    return hamiltonian(
        [["+-", flips], ["-+", flips], ["zz", [[zz, i, j] for _, zz, i, j in bonds]]], [], basis=basis, **UNCHECKED
    )


def main(length: int) -> None:
    j_par, j_perp = math.cos(math.atan(4)), math.sin(math.atan(4))
    x, leg = np.arange(2 * length) % length, np.arange(2 * length) // length
    # With Marshall's signs, the ground state is even under every symmetry.
    basis = spin_basis_general(
        2 * length,
        Nup=length,
        pauli=0,
        translation=((x + 1) % length + length * leg, 0),
        reflection=(length - 1 - x + length * leg, 0),
        legs=(x + length * (1 - leg), 0),
        flip=(-(np.arange(2 * length) + 1), 0),
    )
    bonds = [(-j_par, j_par, i + shift, (i + 1) % length + shift) for shift in (0, length) for i in range(length)]
    bonds += [(-j_perp, j_perp, i, i + length) for i in range(length)]
    energies, states = exchange(bonds, basis).eigsh(k=1, which="SA", v0=np.ones(basis.Ns), tol=1e-10)

    one_leg = spin_basis_general(length, Nup=length // 2, pauli=0)
    half = one_leg.states.astype(basis.states.dtype)
    representatives = basis.representative((half[:, None] << length | half).ravel())
    amplitudes = states[:, 0] * np.sqrt(basis.normalization(basis.states).astype(float))
    matrix = amplitudes[::-1][np.searchsorted(basis.states[::-1], representatives)].reshape(len(half), -1)
    xi = svds(matrix, k=1, v0=np.ones(len(half)))[0][:, 0]

    operators = [
        exchange([((-1.0) ** n, 1.0, i, (i + n) % length) for i in range(length)], one_leg) for n in range(1, 5)
    ]
    images = np.array([operator.dot(xi) for operator in operators])
    images -= np.outer(images @ xi, xi)
    weights = np.linalg.eigh(images @ images.T)[1][:, 0]
    print(json.dumps({"energy": energies[0], "weights": (weights * np.sign(weights[0])).tolist()}))


if __name__ == "__main__":
    main(int(sys.argv[1]))
