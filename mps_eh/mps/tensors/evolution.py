"""Imaginary-time evolution of a finite or infinite product state of spins, to second order in the step.

Each step is two MPOs W^II with complex times: Zaletel, Mong, Karrasch, Moore and Pollmann, Phys. Rev. B 91, 165112
(2015).
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from tenpy.networks.mps import MPS

from mps_eh.common.charges import SPIN_CODE
from mps_eh.mps.tensors.blocks import BlockMps, BondMatrix, right_canonical
from mps_eh.mps.tensors.cells import right_canonical_cell, truncated_cell
from mps_eh.mps.tensors.convert import from_tenpy, to_blocks
from mps_eh.mps.tensors.network import MpoTensor
from mps_eh.mps.tensors.products import apply_operator, apply_to_cell


def evolve(start: MPS, hamiltonian: Any, step: float, cutoff: float, bond: int) -> Iterator[tuple[BlockMps, float]]:
    """Yield exp(-n step H) start for n = 0, 1, ..., with the weight lost so far (per site if infinite)."""
    state, lost = from_tenpy(start), 0.0
    values: BondMatrix = {0: np.ones(1)}
    factors = _half_steps(hamiltonian, step, state, cutoff / 10)
    while True:
        yield state, lost
        for factor in factors:
            if start.finite:
                state, dropped = apply_operator(factor, state, cutoff, bond)
            else:
                state, values, dropped = apply_to_cell(factor, state, values, cutoff, bond)
            lost += dropped if start.finite else dropped / start.L


def _half_steps(hamiltonian: Any, step: float, like: BlockMps, cutoff: float) -> list[list[MpoTensor]]:
    """Return two complex half steps, which cancel each other's first-order error."""
    first = _balanced(hamiltonian.make_U(-step / 2 * (1 + 1j), "II"), like, cutoff)
    if np.issubdtype(hamiltonian.dtype, np.complexfloating):
        return [first, _balanced(hamiltonian.make_U(-step / 2 * (1 - 1j), "II"), like, cutoff)]
    return [first, [replace(w, blocks={key: block.conj() for key, block in w.blocks.items()}) for w in first]]


def _balanced(mpo: Any, like: BlockMps, cutoff: float) -> list[MpoTensor]:
    """Bring an MPO into right-canonical form, so that a zip-up sees each of its channels with its true weight."""
    tensors, pairs = [], []
    for n, charges in enumerate(like.charges):
        source = mpo.get_W(n).transpose(["wL", "p", "p*", "wR"])
        left, right = (
            SPIN_CODE.pack(source.legs[k].to_qflat() * source.legs[k].qconj * sign) for k, sign in ((0, 1), (3, -1))
        )
        rows = [mpo.get_IdL(0)] if mpo.finite and n == 0 else slice(None)
        columns = [mpo.get_IdR(n)] if mpo.finite and n == mpo.L - 1 else slice(None)
        array = source.to_ndarray().reshape(len(left), -1, len(right))[rows][:, :, columns]
        pairs.append(tuple((s - t) % like.modulus for s in charges for t in charges))
        blocks = to_blocks(array, left[rows], pairs[-1], right[columns], like.modulus)
        tensors.append({key: block for key, block in blocks.items() if block.any()})
    state = BlockMps(tensors, pairs, like.modulus)
    if mpo.finite:
        state = right_canonical(state, state.bond, cutoff)
    else:
        state = truncated_cell(right_canonical_cell(state), cutoff)
    return [
        MpoTensor({(q, *divmod(p, len(site))): block for (q, p, _), block in tensor.items()}, site, site, like.modulus)
        for tensor, site in zip(state.tensors, like.charges)
    ]
