"""Two ways to let a bond grow, and change its charges, as the centre of an MPS moves past it.

`along_residual` is a step of the iteration of Davidson, J. Comput. Phys. 17, 87 (1975), on two sites.
`enrich` is subspace expansion: Hubig, McCulloch, Schollwoeck and Wolf, Phys. Rev. B 91, 155115 (2015).
"""

from collections import defaultdict

import numpy as np

from mps_eh.mps.tensors.blocks import (
    RANK_CUTOFF,
    BondMatrix,
    Stack,
    Tensor,
    accumulate,
    keep_largest,
    left_dimensions,
    norm,
    split_svd,
    transfer,
    unit_matrix,
)
from mps_eh.mps.tensors.local import JoinedSite, Key, TwoSite

_SPARE = -1  # in the place of a charge, which is never negative
_LEAST_SPREAD = 1e-6  # of the eigenvalue, which bounds the length of a Davidson step
_LEAST_DIVISOR = 1e-100  # whose inverse can still be squared


def join(first: Tensor, second: Tensor) -> TwoSite:
    """The product of a tensor and the next one, which is given mirrored."""
    by_charge = defaultdict(list)
    for key, block in second.items():
        by_charge[key[2]].append((key, block))
    return {(key, other): a @ b.T for key, a in first.items() for other, b in by_charge[key[2]]}


def add_scaled(target: TwoSite, factor: complex, source: TwoSite) -> None:
    """target += factor * source."""
    for key, block in source.items():
        accumulate(target, key, factor * block)


def inner(first: TwoSite, second: TwoSite) -> complex:
    """<first|second>."""
    return np.sum([np.vdot(block, second[key]) for key, block in first.items() if key in second]).item()


def along_residual(pair: TwoSite, image: TwoSite, spread: float) -> TwoSite:
    """Return pair + residual/spread: a Davidson step, which opens directions that one site lacks."""
    value = inner(pair, image) / inner(pair, pair)
    step = 1 / max(spread, _LEAST_SPREAD * abs(value), _LEAST_DIVISOR)
    result: TwoSite = {}
    add_scaled(result, step, image)
    add_scaled(result, 1 - step * value, pair)
    return result


def split_two_site(
    pair: TwoSite, bond: int, cutoff: float = RANK_CUTOFF, spare: Tensor | None = None
) -> tuple[Tensor, Tensor, float]:
    """Cut a two-site tensor into an isometry and the next centre; also return the discarded weight.

    The isometry also makes room for the one-site tensor `spare`, as far as its weight is among the largest.
    """
    pair = pair | {(key, (_SPARE, 0, key[2])): block for key, block in (spare or {}).items()}
    columns: dict[int, dict[Key, slice]] = defaultdict(dict)
    widths: dict[int, int] = defaultdict(int)
    for (_, other), block in pair.items():
        charge = other[2]
        if other not in columns[charge]:
            columns[charge][other] = slice(widths[charge], widths[charge] + block.shape[1])
            widths[charge] += block.shape[1]
    dtype = np.result_type(*{block.dtype for block in pair.values()})
    wide: Tensor = {}
    for (key, other), block in pair.items():
        if key not in wide:
            wide[key] = np.zeros((len(block), widths[key[2]]), dtype)
        wide[key][:, columns[key[2]][other]] = block
    isometry, remainder, discarded = split_svd(wide, bond, cutoff)
    centre = {
        other[::-1]: matrix[:, where]
        for charge, matrix in remainder.items()
        for other, where in columns[charge].items()
        if other[0] != _SPARE
    }
    return isometry, centre, discarded


def enrich(
    centre: Tensor, site: JoinedSite, ket: Tensor, bond: int, spare: Tensor | None = None
) -> tuple[Tensor, BondMatrix, float]:
    """Split a centre, and fill the bond up with the directions into which W sends the ket most strongly.

    This is subspace expansion. It looks at no second site, so it works across gaps in the subsystem.
    `spare` adds directions of its own. Returns the isometry, the remainder and the discarded weight.
    """
    pieces = defaultdict(list)
    heights = {key: len(block) for key, block in centre.items()}
    for charge, column, matrix in site.absorb(ket):
        for key, rows in site.bra.places[charge].items():
            pieces[charge].append((key, column, matrix[rows]))
            heights[key] = rows.stop - rows.start
    kept, remainder, discarded = split_svd(centre, max(1, 3 * bond // 4))
    sizes = {charge: len(matrix) for charge, matrix in remainder.items()}
    stack = Stack({key: kept.get(key, np.zeros((rows, sizes.get(key[2], 0)))) for key, rows in heights.items()})
    total = norm(matrix for group in pieces.values() for _, _, matrix in group)
    for key, block in (spare or {}).items():
        pieces[key[2]].append((key, _SPARE, total * block))
    strengths, directions = {}, {}
    for charge, group in pieces.items():
        old = stack.matrices[charge]
        free = np.linalg.qr(old, mode="complete")[0][:, old.shape[1] :]
        parts = stack.unstack({charge: free})
        images: BondMatrix = {}
        for key, column, matrix in group:
            accumulate(images, column, parts[key].conj().T @ matrix)
        values, vectors = np.linalg.eigh(sum(image @ image.conj().T for image in images.values()))
        strengths[charge], directions[charge] = values[::-1], free @ vectors[:, ::-1]
    added = keep_largest(strengths, bond - sum(sizes.values()), (RANK_CUTOFF * total) ** 2)
    wider = {
        charge: np.hstack([old, directions[charge][:, : added[charge]]]) if charge in added else old
        for charge, old in stack.matrices.items()
        if charge in added or charge in sizes
    }
    isometry = stack.unstack(wider)
    return isometry, transfer(unit_matrix(left_dimensions(centre)), isometry, centre), discarded
