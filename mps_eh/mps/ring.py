"""A folded ring built from the infinite ladder's tensors, as a start for DMRG.

Where the correlation length is short this is already the ring's ground state. It also has every channel at
every bond, which two-site DMRG on a folded ring cannot add by itself without the costly mixer.

    .-- B -------- B -------- ...        sites 0, 1, ...
    |   |          |
    S   |    |     |    |
    |   |    |     |    |
    '------- A -------- A --- ...        sites L-1, L-2, ...
"""

from collections.abc import Sequence

import numpy as np
from tenpy.networks.mps import MPS

from ..moments import Array
from .blocks import Mps, Tensor, mirror, right_canonical, split_svd, times_right
from .charges import SPIN_CODE
from .convert import to_blocks

_MODULUS = SPIN_CODE.modulus


def folded_ring(cell: MPS, length: int, cutoff: float, bond: int) -> Mps:
    """The trace of `length` sites of an infinite state with a cell of two, in the order 0, L-1, 1, L-2, ..."""
    weights = [cell.get_SL(n) for n in range(2)]
    sources = [cell.get_B(n, "G").transpose(["vL", "p", "vR"]) for n in range(2)]
    gammas = [source.to_ndarray() for source in sources]
    labels = [SPIN_CODE.pack(source.legs[0].to_qflat() * source.legs[0].qconj) for source in sources]
    labels[1] = labels[1] + int(SPIN_CODE.pack(sources[0].qtotal))
    charges = tuple(SPIN_CODE.pack(cell.sites[0].leg.to_qflat()).tolist())

    def forward(site: int) -> tuple[Array, Array]:
        return gammas[site % 2] * weights[1 - site % 2], labels[1 - site % 2]

    def backward(site: int) -> tuple[Array, Array]:
        return gammas[site % 2].transpose(2, 1, 0) * weights[site % 2], labels[site % 2]

    # Each half is zipped up from its own end, where the open legs are nearly orthonormal.
    half, middle = length // 2, length // 4
    near = [step for k in range(middle) for step in (forward(k), backward(length - 1 - k))]
    far = [step for k in range(half - middle) for step in (forward(half + k), backward(half - 1 - k))]
    left, left_rest = _zip_up(weights[0], labels[0], near, charges, cutoff, bond)
    right, right_rest = _zip_up(weights[half % 2], labels[half % 2], far, charges, cutoff, bond)
    pairs = np.outer(weights[middle % 2], weights[middle % 2])
    link = {
        q: (rest / pairs).reshape(len(rest), -1) @ right_rest[-q % _MODULUS].transpose(2, 1, 0).reshape(pairs.size, -1)
        for q, rest in left_rest.items()
        if -q % _MODULUS in right_rest
    }
    left[-1] = times_right(left[-1], link)
    turned = [{(-a % _MODULUS, s, -b % _MODULUS): x for (a, s, b), x in mirror(t).items()} for t in reversed(right)]
    return right_canonical(Mps(left + turned, [charges] * length, _MODULUS), bond, cutoff)


def _zip_up(
    weights: Array,
    labels: Array,
    steps: Sequence[tuple[Array, Array]],
    charges: tuple[int, ...],
    cutoff: float,
    bond: int,
) -> tuple[list[Tensor], dict[int, Array]]:
    """Left isometries for sites taken from the two strands in turn, and the rest [bond, forward, backward]."""
    rest, sectors, ends = np.diag(weights)[None], np.zeros(1, int), [labels, labels]
    tensors = []
    for n, (tensor, beyond) in enumerate(steps):  # the strand that is to move is always the first in `rest`
        ends[n % 2] = beyond
        joined = np.tensordot(rest, tensor, (1, 0)).transpose(0, 2, *((1, 3) if n % 2 else (3, 1)))
        columns = (ends[0][:, None] - ends[1]).ravel() % _MODULUS
        blocks = to_blocks(joined.reshape(*joined.shape[:2], -1), sectors, charges, columns, _MODULUS)
        isometry, remainder, _ = split_svd(blocks, 2 * bond, cutoff / 4)
        sectors = np.concatenate([np.full(len(matrix), q) for q, matrix in remainder.items()])
        dense = np.zeros((len(sectors), len(columns)))
        for q, matrix in remainder.items():
            dense[np.ix_(sectors == q, columns == q)] = matrix
        rest = dense.reshape(len(sectors), len(ends[0]), len(ends[1])).transpose(0, *((1, 2) if n % 2 else (2, 1)))
        tensors.append(isometry)
    return tensors, {q: rest[sectors == q] for q in remainder}
