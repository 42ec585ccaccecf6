"""A basis and its commutators between the Schmidt vectors of one bond, by one pass toward the cut.

.--- A* --- A* --- a
|    |      |
|   L_c -- L_c          The tensors are isometries that point toward the cut, so the far end closes at once.
|    |      |           The pass is that of G, with its channels left open. For M operators it takes
|   L_o -- L_o          O(M^2 chi^3) a site.
|    |      |
'--- A ---- A ---- b
"""

import numpy as np

from mps_eh.common.monitor import Monitor
from mps_eh.estimators.commutator.elements import Elements, affordable_states
from mps_eh.mps.eigenstates.schmidt import with_a_on_the_left
from mps_eh.mps.tensors.blocks import (
    RANK_CUTOFF,
    BlockMps,
    BondMatrix,
    keep_largest,
    left_dimensions,
    left_isometries,
    norm,
    svd,
    times_right,
    unit_matrix,
)
from mps_eh.mps.tensors.cells import bond_roots
from mps_eh.mps.tensors.cut import Cut
from mps_eh.mps.tensors.expectation import MomentEvaluator
from mps_eh.operators import Operators


def schmidt_elements(
    psi: BlockMps, amplitude: float, cut: Cut, operators: Operators, max_memory: float, monitor: Monitor
) -> Elements:
    """The elements of operators whose sites are numbered toward the cut, and end at it."""
    count = len(operators.expansions)
    toward_cut, remainder = _isometries(psi, cut, len(operators.spaces))
    factors = {charge: svd(matrix) for charge, matrix in remainder.items()}
    values = {charge: singular / norm(remainder.values()) for charge, (_, singular, _) in factors.items()}
    kept = keep_largest(values, affordable_states(count, max_memory), RANK_CUTOFF)
    last = times_right(toward_cut.tensors[-1], {charge: factors[charge][0][:, :size] for charge, size in kept.items()})
    ends = np.cumsum(list(kept.values())).tolist()
    where = {charge: slice(end - size, end) for (charge, size), end in zip(kept.items(), ends)}

    evaluator = MomentEvaluator(operators, toward_cut, max_memory, monitor)
    blocks = list(evaluator.open_products([*toward_cut.tensors[:-1], last]))
    dtype = np.result_type(float, *{block.dtype for *_, block in blocks})
    singles, halves = np.zeros((count, ends[-1], ends[-1]), dtype), np.zeros((count, count, ends[-1], ends[-1]), dtype)
    for probe, owner, (a, b), block in blocks:
        (singles[owner] if probe is None else halves[probe, owner])[where[a], where[b]] += block
    halves -= halves.transpose(1, 0, 2, 3).copy()
    levels = -2 * np.log(np.concatenate([values[charge][:size] for charge, size in kept.items()]))
    return Elements(levels, singles, halves - halves.conj().transpose(0, 1, 3, 2), amplitude)


def _isometries(psi: BlockMps, cut: Cut, count: int) -> tuple[BlockMps, BondMatrix]:
    """The last `count` sites of A before the cut as left isometries, and psi's matrix on the cut."""
    if cut.infinite:
        cell = cut.in_physical_gauge(psi)
        sites = [n % len(cell.tensors) for n in range(count)]
        half = BlockMps([cell.tensors[n] for n in sites], [cell.charges[n] for n in sites], cell.modulus)
        return half.mirrored(), {charge: matrix.T for charge, matrix in bond_roots(cell)[0].items()}
    psi, size = with_a_on_the_left(psi, cut), len(cut.order)
    tensors, remainder = left_isometries(psi.tensors[:size], unit_matrix(left_dimensions(psi.tensors[0])))
    return BlockMps(tensors[-count:], psi.charges[size - count : size], psi.modulus), remainder
