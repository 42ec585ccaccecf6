"""The likeliest product state of an infinite A, whatever its period. It is a start from which VUMPS may find xi.

A uniform psi can have a xi of any period, and VUMPS never leaves the cell or the pattern that it starts in. So the
diagonal of rho_A is read as a Markov chain, in which the probability of a site's state depends on the few sites before
it. The sequence with the least -ln p for each site is a cycle of least mean weight in a graph, and is found exactly:
Karp, Discrete Math. 23, 309 (1978). For a classical H_E of short range it is xi itself.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.mps.tensors.blocks import BlockMps
from mps_eh.mps.tensors.fixed_points import left_fixed_point
from mps_eh.mps.tensors.network import MpoTensor

_WINDOW_DIMENSION = 256  # of the sites that one step of the Markov chain spans
_ROUNDING = 1e-14  # of a probability


def likely_patterns(cell: Sequence[MpoTensor], turned_too: bool) -> list[list[Array]]:
    """Return the vectors of the likeliest product state in the sites' own basis, for a whole number of cells.

    Args:
        cell: M without charges, right-canonical.
        turned_too: add the pattern in the eigenbasis of the most strongly correlated operator of each site.
    """
    chain = _Chain(cell)
    frames = [[np.eye(len(w.upper)) for w in cell]]
    if turned_too:
        frames.append([chain.most_correlated_basis(n) for n in range(len(cell))])
    patterns = []
    for bases in frames:
        states = _least_mean_cycle([chain.costs(n, bases) for n in range(len(cell))])
        patterns.append([bases[n % len(cell)][:, state] for n, state in enumerate(states)])
    return patterns


class _Chain:
    """The cell as dense arrays [s, t, left, right], with the density matrix of each bond as [bra, ket]."""

    def __init__(self, cell: Sequence[MpoTensor]) -> None:
        self._tensors = [
            np.array([[w.blocks[0, s, t] for t in range(len(w.lower))] for s in range(len(w.upper))]) for w in cell
        ]
        joined = [array.reshape(-1, *array.shape[2:]) for array in self._tensors]
        blocks = [{(0, p, 0): block for p, block in enumerate(array)} for array in joined]
        self._densities = [left_fixed_point(BlockMps(blocks, [(0,) * len(array) for array in joined], 1))[0]]
        for array in self._tensors[:-1]:
            self._densities.append(_traced(self._densities[-1], array))
        self._span = max(2, int(math.log(_WINDOW_DIMENSION + 0.5, max(map(len, self._tensors)))))

    def costs(self, first: int, bases: Sequence[Array]) -> Array:
        """Return -ln p(last site | the others) for the window that starts at a site, with one axis for each site."""
        sites = [n % len(bases) for n in range(first, first + self._span)]
        tensors, middle = [np.tensordot(bases[n].conj().T, self._tensors[n], 1) for n in sites], self._span // 2
        left, right = self._densities[first][None], np.eye(tensors[-1].shape[3])[None]
        for tensor in tensors[:middle]:
            left = np.array([_traced(matrix, part) for matrix in left for part in tensor])
        for tensor in reversed(tensors[middle:]):
            right = np.array([_traced(matrix, part.swapaxes(1, 2)) for part in tensor for matrix in right])
        joint = np.tensordot(left, right, ((1, 2), (1, 2))).real.reshape([len(tensor) for tensor in tensors])
        # What follows a history that never occurs is made very unlikely too.
        history = np.maximum(joint.sum(axis=-1, keepdims=True), math.sqrt(_ROUNDING))
        return -np.log(np.maximum(joint, _ROUNDING) / history)

    def most_correlated_basis(self, site: int) -> Array:
        """Return, as columns, the eigenvectors of the operator that tells most about the next few sites."""
        tensor, count = self._tensors[site], len(self._tensors)
        opened = np.array([[_between(self._densities[site], bra, ket) for bra in tensor] for ket in tensor])
        opened -= np.multiply.outer(np.trace(opened, axis1=2, axis2=3), self._densities[(site + 1) % count])
        opened, correlations = opened.reshape(-1, *opened.shape[2:]), []
        for n in range(site + 1, site + self._span):
            other = self._tensors[n % count]
            closing = np.tensordot(other.conj(), other, ((1, 3), (1, 3)))
            correlations.append(np.tensordot(opened, closing, ((1, 2), (1, 3))).reshape(len(opened), -1))
            opened = np.array([_traced(matrix, other) for matrix in opened])
        operator = np.linalg.svd(np.hstack(correlations), full_matrices=False)[0][:, 0].reshape(len(tensor), -1)
        hermitian = max(operator + operator.conj().T, 1j * (operator - operator.conj().T), key=np.linalg.norm)
        return np.linalg.eigh(np.real_if_close(hermitian))[1]


def _between(matrix: Array, bras: Array, kets: Array) -> Array:
    """Return the sum of bra^+ . matrix . ket over the first axis of both."""
    return np.tensordot(bras.conj(), matrix @ kets, ((0, 1), (0, 1)))


def _traced(matrix: Array, tensor: Array) -> Array:
    """Carry a matrix of a bond past a tensor, all of whose physical indices are summed over."""
    blocks = tensor.reshape(-1, *tensor.shape[-2:])
    return _between(matrix, blocks, blocks)


def _least_mean_cycle(costs: Sequence[Array]) -> list[int]:
    """Return the states of the cheapest periodic sequence. `costs[n]` are those of the windows that start at site n."""
    cell, nodes = len(costs), costs[0][..., 0].size  # a node is the states of all sites of a window but its last
    totals, choices = [np.zeros(nodes)], []
    for step in range(cell * nodes):
        table = costs[step % cell]
        extended = (totals[-1][:, None] + table.reshape(len(totals[-1]), -1)).reshape(len(table), -1)
        totals.append(extended.min(axis=0))
        choices.append(extended.argmin(axis=0))

    # By Karp's theorem, the cheapest walk to this node holds the cycle.
    earlier, cells_since = np.array(totals[:-1:cell]), np.arange(nodes, 0, -1)[:, None]
    walk = [int(((totals[-1] - earlier) / cells_since).max(axis=0).argmin())]
    states: list[int] = []
    for step in reversed(range(cell * nodes)):
        states.append(int(choices[step][walk[-1]]))
        walk.append((states[-1] * len(choices[step]) + walk[-1]) // costs[step % cell].shape[-1])
    walk, states = walk[::-1], states[::-1]

    cycles = []
    for node in set(walk[::cell]):
        for start, end in pairwise(step for step in range(0, len(walk), cell) if walk[step] == node):
            mean = (totals[end][node] - totals[start][node]) / (end - start)
            cycles.append((round(mean, 9), end - start, states[start:end]))  # of equal means, the shortest wins
    return min(cycles)[2]
