"""Imaginary-time evolution of a finite or infinite MPS of spins, to second order in the step."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from tenpy.linalg import np_conserved as npc
from tenpy.linalg.truncation import svd_theta
from tenpy.networks.mps import MPS

from mps_eh.common.charges import SPIN_CODE
from mps_eh.mps.tensors.blocks import BlockMps, right_canonical
from mps_eh.mps.tensors.convert import from_tenpy, to_blocks
from mps_eh.mps.tensors.network import MpoTensor
from mps_eh.mps.tensors.products import apply_operator

_MAX_CELLS = 12  # the Gram matrices only choose what to keep, so they need not converge fully
_GRAM_ACCURACY = 1e-7
_GRAM_FLOOR = 1e-15  # relative eigenvalues below it are rounding


def evolve(start: MPS, hamiltonian: Any, step: float, cutoff: float, bond: int) -> Iterator[tuple[BlockMps, float]]:
    """Yield exp(-n step H) start for n = 0, 1, ..., with the weight lost so far (per site if infinite)."""
    # Two complex half steps cancel each other's first-order error.
    factors = [hamiltonian.make_U(-step / 2 * (1 + sign * 1j), "II") for sign in (1, -1)]
    state, cell, lost = from_tenpy(start), start.copy(), 0.0
    operators = [_balanced(factor, state, cutoff / 10) for factor in factors] if start.finite else []
    while True:
        yield state, lost
        for k, factor in enumerate(factors):
            if start.finite:
                state, dropped = apply_operator(operators[k], state, cutoff, bond)
            else:
                factor.apply_naively(cell)
                dropped = _compress_cell(cell, {"chi_max": bond, "svd_min": cutoff}) / cell.L
                state = from_tenpy(cell)
            lost += dropped


def _balanced(mpo: Any, like: BlockMps, cutoff: float) -> list[MpoTensor]:
    """A finite MPO in right-canonical form, so that each channel has the weight that it deserves in a zip-up."""
    tensors, pairs = [], []
    for n, charges in enumerate(like.charges):
        source = mpo.get_W(n).transpose(["wL", "p", "p*", "wR"])
        left, right = (
            SPIN_CODE.pack(source.legs[k].to_qflat() * source.legs[k].qconj * sign) for k, sign in ((0, 1), (3, -1))
        )
        rows = [mpo.get_IdL(0)] if n == 0 else slice(None)
        columns = [mpo.get_IdR(n)] if n == mpo.L - 1 else slice(None)
        array = source.to_ndarray().reshape(len(left), -1, len(right))[rows][:, :, columns]
        pairs.append(tuple((s - t) % like.modulus for s in charges for t in charges))
        blocks = to_blocks(array, left[rows], pairs[-1], right[columns], like.modulus)
        tensors.append({key: block for key, block in blocks.items() if block.any()})
    state = BlockMps(tensors, pairs, like.modulus)
    return [
        MpoTensor({(q, *divmod(p, len(site))): block for (q, p, _), block in tensor.items()}, site, site, like.modulus)
        for tensor, site in zip(right_canonical(state, state.bond, cutoff).tensors, like.charges)
    ]


def _compress_cell(state: MPS, truncation: dict[str, Any]) -> float:
    """Truncate an infinite state from its Gram matrices, which is far cheaper than TeNPy's two-site SVDs."""
    tensors = [state.get_B(n, None) for n in range(state.L)]
    lefts = _gram_roots(tensors, "vL", "vR")
    rights = _gram_roots(tensors[::-1], "vR", "vL")
    inward, outward, lost = [], [], 0.0
    for n, left in enumerate(lefts):
        right = rights[-n]
        u, values, v, error, size = svd_theta(
            npc.tensordot(left, right, ("vR", "vL")), dict(truncation), inner_labels=["vR", "vL"]
        )
        inward.append(
            npc.tensordot(u.conj(), left, ("vL*", "vL"))
            .ireplace_label("vR*", "vL")
            .iscale_axis(1 / (values * size), "vL")
        )
        outward.append(npc.tensordot(right, v.conj(), ("vR", "vR*")).ireplace_label("vL*", "vR"))
        state.set_SL(n, values)
        lost += error.eps
    for n, tensor in enumerate(tensors):
        tensor = npc.tensordot(npc.tensordot(inward[n], tensor, ("vR", "vL")), outward[(n + 1) % state.L], ("vR", "vL"))
        state.set_B(n, tensor * (np.sqrt(tensor.shape[0]) / npc.norm(tensor)), "B")
    return lost


def _gram_roots(tensors: list[Any], near: str, far: str) -> list[Any]:
    """For the bond before each tensor, X with X^+ X the Gram matrix of the half-infinite states behind it."""
    gram = npc.diag(1.0, tensors[0].get_leg(near), labels=[far + "*", far])
    for _ in range(_MAX_CELLS):
        grams = []
        for tensor in tensors:
            grams.append(gram)
            gram = npc.tensordot(
                tensor.conj(), npc.tensordot(gram, tensor, (far, near)), ([near + "*", "p*"], [far + "*", "p"])
            )
            gram /= npc.norm(gram)
        if npc.norm(gram - grams[0]) < _GRAM_ACCURACY:
            break
    roots = []
    for gram in grams:
        values, vectors = npc.eigh(gram)
        kept = values > _GRAM_FLOOR * values.max()
        vectors.iproject(kept, 1)
        root = vectors.conj().iscale_axis(np.sqrt(values[kept]), 1).iset_leg_labels([far, near])
        roots.append(root.itranspose(["vL", "vR"]))
    return roots
