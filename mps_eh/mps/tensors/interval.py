"""Some sites of an infinite state as a finite one: the sites of A, and then one site that stands for all of B.

    x --C-- M -- M -- M -- b            .-- U -- U -- U --S-- (x, t, b)
           /|   /|   /|         =           |    |    |
          t s  t s  t s                     s    s    s

C is the matrix on the bond before the first site, so the states x and b beyond the two ends are orthonormal. The
sites are taken in from the left, with one SVD each. A bond of the result has up to chi^2 states, as that of a folded
ring has, and a step costs O(d^2 m^2 chi^2) for m of them.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import product

import numpy as np

from mps_eh.common.arrays import Array, common_type
from mps_eh.errors import InputError
from mps_eh.mps.tensors.blocks import BlockMps, BondMatrix, Tensor, keep_largest, norm, right_canonical, svd
from mps_eh.mps.tensors.cells import bond_roots
from mps_eh.mps.tensors.cut import Cut, SiteCut
from mps_eh.mps.tensors.network import MpoTensor

_COPIES = 7  # of the matrix of one step that are held at once: its pieces, its factors and the work space of the SVD

Carry = dict[tuple[int, int], Array]  # (charge of A so far, charge of b) -> [state of A, x, b]


class IntervalCut(Cut):
    """The cut of such a state. The states of its last site differ from one psi to the next, so they are read off it."""

    @classmethod
    def of(cls, stretch: Cut) -> "IntervalCut":
        """Return it for the cut of the sites from A's first to its last."""
        modulus = stretch.code.modulus
        inside = [SiteCut.whole(site.upper, True, modulus) for site in stretch.sites if len(site.upper) > 1]
        return cls((*inside, SiteCut.whole((0,), False, modulus)), stretch.code, stretch.order)

    def in_physical_gauge(self, psi: BlockMps) -> BlockMps:
        """Return psi, whose signs were taken in when it was made."""
        return psi

    def operator(self, psi: BlockMps) -> list[MpoTensor]:
        """Return the tensors of M."""
        last = SiteCut.whole(psi.charges[-1], False, psi.modulus)
        return Cut((*self.sites[:-1], last), self.code, self.order).operator(psi)


def interval_state(
    cell: BlockMps, first: int, stretch: Cut, bond: int, cutoff: float, max_memory: float
) -> tuple[BlockMps, float]:
    """Return the finite state, right-canonical, and the weight that it has lost.

    Args:
        cell: the infinite state, right-canonical.
        first: the site at which A starts.
        stretch: the cut of the sites from there to A's last, marked as infinite.
        bond: the most Schmidt values to keep.
        cutoff: the smallest.
        max_memory: in GB.

    Raises:
        InputError: before any work, if the state would not fit in `max_memory`.
    """
    modulus, places = cell.modulus, [(first + n) % len(cell.tensors) for n in range(len(stretch.sites))]
    unrolled = BlockMps([cell.tensors[n] for n in places], [cell.charges[n] for n in places], modulus)
    roots = bond_roots(cell)
    itemsize = np.dtype(common_type(block for tensor in cell.tensors for block in tensor.values())).itemsize
    ends = [roots[n] for n in (*places, (places[-1] + 1) % len(roots))]
    _check_memory(itemsize * _expected_elements(ends, stretch, modulus, bond, cutoff), cell, max_memory)
    carry: Carry = {(0, charge): root[None] for charge, root in ends[0].items()}
    tensors, charges, lost = [], [], 0.0
    for site, tensor in zip(stretch.sites, stretch.operator(unrolled)):
        size = len(site.upper) * len(site.lower) * sum(block.size for block in carry.values())
        _check_memory(itemsize * _COPIES * size, cell, max_memory)  # sites of B between those of A add to the rank
        isometry, carry, values, dropped = _split(_absorbed(carry, tensor, site.upper), bond, cutoff)
        lost += dropped
        if len(site.lower) > 1:
            carry = _with_fewest_x(carry, modulus)
        if len(site.upper) > 1:
            tensors.append(isometry)
            charges.append(site.upper)
        else:  # a site of B only turns the basis of the bond
            tensors[-1] = {
                key: block @ isometry[key[2], 0, key[2]] for key, block in tensors[-1].items() if key[2] in values
            }
    states = [(charge, column) for charge, sector in values.items() for column in np.diag(sector)]
    tensors.append({(charge, t, 0): column[:, None] for t, (charge, column) in enumerate(states)})
    charges.append(tuple(-charge % modulus for charge, _ in states))
    return right_canonical(BlockMps(tensors, charges, modulus)), lost


def _expected_elements(roots: list[BondMatrix], stretch: Cut, modulus: int, bond: int, cutoff: float) -> float:
    """Return about how many numbers `interval_state` holds at its peak, from C on each bond of the stretch.

    The Schmidt values of a long block are the products of those at its two ends. A short one has no more of them than
    it has states.
    """
    spectra = {id(root): {charge: svd(matrix)[1] for charge, matrix in root.items()} for root in roots}
    counts = {key: _pairs(spectra[id(roots[0])], values, modulus, cutoff) for key, values in spectra.items()}
    states, stored, step = 1, 0.0, 0.0
    for site, root in zip(stretch.sites, roots):
        kept, columns = counts[id(root)]
        rank = min(states, kept.sum())
        ranks = kept * (rank / kept.sum())
        stored += len(site.upper) * ranks @ ranks
        step = max(step, len(site.upper) * len(site.lower) * ranks @ columns)
        states = min(states * len(site.upper), bond, columns.sum())
    return 2 * stored + _COPIES * step  # the result is copied once, into its canonical form


def _pairs(left: dict[int, Array], right: dict[int, Array], modulus: int, cutoff: float) -> Array:
    """Return, for each charge of a block, how many products of its ends' Schmidt values are kept, and there are."""
    counts: dict[int, Array] = defaultdict(lambda: np.zeros(2))
    for (first, before), (last, after) in product(left.items(), right.items()):
        counts[(last - first) % modulus] += np.sum(np.outer(before, after) > cutoff), before.size * after.size
    return np.array(list(counts.values())).T


def _check_memory(needed: float, cell: BlockMps, max_memory: float) -> None:
    if needed > 1e9 * max_memory:
        raise InputError(
            f"These sites of an infinite state of bond dimension {cell.bond} need about {needed / 1e9:.2g} GB, above "
            f"max_memory {max_memory:g}. Use fewer sites or a psi of a smaller bond dimension, or raise max_memory."
        )


def _absorbed(carry: Carry, tensor: MpoTensor, upper: Sequence[int]) -> dict[tuple[int, int, int], dict[int, Array]]:
    """Take in one site, whose index t joins x. Return (charge of A before, s, after) -> charge of b -> [A, x, b]."""
    modulus = tensor.modulus
    pieces = []
    widths: dict[int, dict[tuple[int, int], int]] = defaultdict(dict)  # of each (old sector of x, t) in a new one
    for (inside, left), block in carry.items():
        for s, t, matrix in tensor.by_left_charge.get(left, ()):
            after, right = (inside + upper[s]) % modulus, tensor.right_charge(left, s, t)
            origin = (left - inside) % modulus, t
            widths[(right - after) % modulus][origin] = block.shape[1]
            pieces.append(((inside, s, after), right, origin, block @ matrix))
    starts = {q: dict(zip(own, np.cumsum([0, *own.values()]))) for q, own in widths.items()}
    dtype = np.result_type(*{piece.dtype for *_, piece in pieces})
    joined: dict[tuple[int, int, int], dict[int, Array]] = defaultdict(dict)
    for key, right, origin, piece in pieces:
        sector = (right - key[2]) % modulus
        if right not in joined[key]:
            joined[key][right] = np.zeros((len(piece), sum(widths[sector].values()), piece.shape[2]), dtype)
        joined[key][right][:, starts[sector][origin] :][:, : piece.shape[1]] = piece
    return joined


def _split(
    joined: dict[tuple[int, int, int], dict[int, Array]], bond: int, cutoff: float
) -> tuple[Tensor, Carry, dict[int, Array], float]:
    """Return the isometry of A's site, what is carried on, the Schmidt values between them, and the weight lost."""
    factors, layouts = {}, {}
    for charge in dict.fromkeys(key[2] for key in joined):
        rows = {key: len(next(iter(blocks.values()))) for key, blocks in joined.items() if key[2] == charge}
        columns = {right: block.shape[1:] for key in rows for right, block in joined[key].items()}
        matrix = np.block([
            [joined[key].get(right, np.zeros((height, *shape))).reshape(height, -1) for right, shape in columns.items()]
            for key, height in rows.items()
        ])  # fmt: skip
        factors[charge], layouts[charge] = svd(matrix), (rows, columns)
    every = {charge: values for charge, (_, values, _) in factors.items()}
    total = norm(every.values())
    kept = keep_largest(every, bond, cutoff * total)
    isometry: Tensor = {}
    carry, values = {}, {}
    for charge, count in kept.items():
        (left, singular, right), (rows, columns) = factors[charge], layouts[charge]
        values[charge] = singular[:count] / total
        isometry |= dict(zip(rows, np.split(left[:, :count], np.cumsum(list(rows.values()))[:-1])))
        ends = np.cumsum([math.prod(shape) for shape in columns.values()])[:-1]
        for (label, shape), part in zip(columns.items(), np.split(values[charge][:, None] * right[:count], ends, 1)):
            carry[charge, label] = part.reshape(count, *shape)
    lost = norm(sector[kept.get(charge, 0) :] for charge, sector in every.items()) / total
    return isometry, carry, values, lost**2


def _with_fewest_x(carry: Carry, modulus: int) -> Carry:
    """Return the same state of A and b, with no more states x than those two have together."""
    sectors = defaultdict(list)
    for key in carry:
        sectors[(key[1] - key[0]) % modulus].append(key)
    reduced = {}
    for keys in sectors.values():
        parts = [carry[key].transpose(1, 0, 2).reshape(carry[key].shape[1], -1) for key in keys]
        triangle = np.asarray(np.linalg.qr(np.hstack(parts), mode="r"))
        for key, part in zip(keys, np.split(triangle, np.cumsum([part.shape[1] for part in parts])[:-1], 1)):
            reduced[key] = part.reshape(len(part), len(carry[key]), -1).transpose(1, 0, 2)
    return reduced
