"""A converted state against TeNPy's own expectation values, for the faults that nobody has thought of."""

from collections.abc import Sequence

import numpy as np
from tenpy.linalg import np_conserved as npc
from tenpy.networks.mps import MPS

from mps_eh.common.arrays import Array
from mps_eh.errors import InputError
from mps_eh.mps.tensors.blocks import BlockMps, BondMatrix, accumulate, left_dimensions, transfer, unit_matrix
from mps_eh.mps.tensors.fixed_points import left_fixed_point
from mps_eh.mps.tensors.spectra import is_superposition

_AGREEMENT = 2e-4  # for operators of order 1. TeNPy's own values are off by its gauge error, which may be 1e-5 a site
_FINITE_SPAN = 4  # sites, in the middle of a finite state


def check_conversion(psi: MPS, state: BlockMps) -> None:
    """Refuse a right-canonical `state` that is not psi, which must be nearly canonical if it is infinite.

    The test is a few local operators and their correlations: in the middle of a finite state, or over two unit cells.
    """
    if psi.finite:
        psi = psi.copy()
        psi.canonical_form()
    first = max(0, (psi.L - _FINITE_SPAN) // 2) if psi.finite else 0
    count = min(psi.L, _FINITE_SPAN) if psi.finite else 2 * psi.L + 1
    density = unit_matrix(left_dimensions(state.tensors[0])) if psi.finite else left_fixed_point(state)
    for tensor in state.tensors[:first]:
        density = transfer(density, tensor, tensor)
    for product in _products([psi.sites[n % psi.L].dim for n in range(first, first + count)]):
        theirs, ours = _by_tenpy(psi, first, product), _by_blocks(state, density, first, product)
        # A sum of phases has no one set of expectation values, and is flagged for that.
        if not abs(theirs - ours) < _AGREEMENT and (psi.finite or not is_superposition(state)):
            raise InputError(
                f"psi could not be read faithfully: an expectation value from site {first} on is {ours:.6g} in its "
                f"copy, and {theirs:.6g} by TeNPy. Give it with no conserved charges, and please report this."
            )


def _products(dims: Sequence[int]) -> list[list[Array]]:
    """Return diagonal operators on the first one, two, ... sites, and a hop from the first site to each of those."""
    rng = np.random.default_rng(0)
    diagonals = [np.diag(rng.uniform(0.5, 1.5, dim)) for dim in dims]
    products = [diagonals[:1]]
    for last in sorted({1, 2, len(dims) // 2, len(dims) - 1} & set(range(1, len(dims)))):
        between = [np.eye(dim) for dim in dims[1:last]]
        products.append([diagonals[0], *between, diagonals[last]])
        if min(dims[0], dims[last]) > 1:
            products.append([_unit(dims[0], 0, 1), *between, _unit(dims[last], 1, 0)])
    return products


def _unit(dim: int, row: int, column: int) -> Array:
    return np.outer(np.eye(dim)[row], np.eye(dim)[column])


def _by_tenpy(psi: MPS, first: int, product: Sequence[Array]) -> complex:
    environment = None
    for n, matrix in enumerate(product, first):
        tensor = psi.get_B(n, "Th" if environment is None else "B")
        leg, inner = tensor.get_leg("p"), [label for label in tensor.get_leg_labels() if label not in ("vL", "vR")]
        operator = npc.Array.from_ndarray(matrix, [leg, leg.conj()], labels=["p", "p*"])
        ket = npc.tensordot(operator, tensor, ("p*", "p"))
        if environment is not None:
            ket = npc.tensordot(environment, ket, ("vR", "vL")).replace_label("vR*", "vL")
        environment = npc.tensordot(tensor.conj(), ket, (["vL*", *(f"{a}*" for a in inner)], ["vL", *inner]))
    return complex(npc.trace(environment, "vR*", "vR"))


def _by_blocks(state: BlockMps, density: BondMatrix, first: int, product: Sequence[Array]) -> complex:
    environment = {(charge, charge): matrix for charge, matrix in density.items()}
    for n, matrix in enumerate(product, first):
        tensor, charges = state.tensors[n % len(state.tensors)], state.charges[n % len(state.tensors)]
        matrix = np.kron(matrix, np.eye(len(charges) // len(matrix)))  # an ancilla is left alone
        before, environment = environment, {}
        for (a, b), block in before.items():
            for r, s in np.argwhere(matrix).tolist():
                ends = (a + charges[r]) % state.modulus, (b + charges[s]) % state.modulus
                bra, ket = tensor.get((a, r, ends[0])), tensor.get((b, s, ends[1]))
                if bra is not None and ket is not None:
                    accumulate(environment, ends, matrix[r, s] * (bra.conj().T @ block @ ket))
    return complex(sum(np.trace(block) for (a, b), block in environment.items() if a == b))
