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

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.errors import InputError
from mps_eh.mps.tensors.blocks import BlockMps, Tensor, keep_largest, norm, right_canonical, svd
from mps_eh.mps.tensors.cells import bond_roots
from mps_eh.mps.tensors.cut import Cut, SiteCut
from mps_eh.mps.tensors.network import MpoTensor

MAX_ELEMENTS = 1 << 26  # of what is carried from site to site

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


def interval_state(cell: BlockMps, first: int, stretch: Cut, bond: int, cutoff: float) -> tuple[BlockMps, float]:
    """Return the finite state, right-canonical, and the weight that it has lost.

    Args:
        cell: the infinite state, right-canonical.
        first: the site at which A starts.
        stretch: the cut of the sites from there to A's last, marked as infinite.
        bond: the most Schmidt values to keep.
        cutoff: the smallest.
    """
    modulus, places = cell.modulus, [(first + n) % len(cell.tensors) for n in range(len(stretch.sites))]
    unrolled = BlockMps([cell.tensors[n] for n in places], [cell.charges[n] for n in places], modulus)
    carry: Carry = {(0, charge): root[None] for charge, root in bond_roots(cell)[places[0]].items()}
    tensors, charges, lost = [], [], 0.0
    for site, tensor in zip(stretch.sites, stretch.operator(unrolled)):
        size = len(site.upper) * len(site.lower) * sum(block.size for block in carry.values())
        if size > MAX_ELEMENTS:
            raise InputError(
                f"These sites of the infinite state need a tensor of {size:.1e} elements, above the limit of "
                f"{MAX_ELEMENTS:.1e}. Use fewer sites, or a psi of a smaller bond dimension."
            )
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
