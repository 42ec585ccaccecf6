"""M on the unit cell of an infinite xi, with or without charges, and the product states that VUMPS starts from."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.errors import InputError
from mps_eh.mps.eigenstates.finite import Eigenstate
from mps_eh.mps.tensors.blocks import BlockMps, product_state, transfer
from mps_eh.mps.tensors.cut import Cut
from mps_eh.mps.tensors.fixed_points import left_fixed_point
from mps_eh.mps.tensors.network import MpoTensor

MAX_TRACED_STATES = 256  # of the sites of B between two of A
_WHOLE_CHARGE = 1e-4  # how near to a whole number the mean charge of A in a cell is, where a symmetry fixes it


class UniformCell:
    """psi as an operator with one tensor for each site of A, on an even number of those.

    Attributes:
        length: of that shortest cell. xi's own may be a multiple of it.
    """

    def __init__(self, psi: BlockMps, cut: Cut) -> None:
        self._psi, self._cut, self._by_site = psi, cut, cut.operator(psi)
        joined = _one_tensor_for_each_site_of_a(self._by_site)
        self._repeats = 1 + len(joined) % 2
        self._tensors = joined * self._repeats
        self.length = len(self._tensors)

    def operator(self, xi: BlockMps) -> list[MpoTensor]:
        """Return M on xi's cell, with xi's charges: none, or psi's with xi's net charge taken off the last site."""
        if xi.modulus == 1:
            return self.uncharged * (len(xi.tensors) // self.length)
        return self._less(self._tensors[-1].upper[0] - xi.charges[-1][0], len(xi.tensors))

    @cached_property
    def uncharged(self) -> list[MpoTensor]:
        """M on the shortest cell, with no charges."""
        return _without_charges(self._tensors)

    def strings_of_b(self, xi: BlockMps) -> list[Array]:
        """Return the parity of B's fermions on each site of xi's cell, as signs, up to one sign for each site."""
        code, mask, tensors = self._cut.code, self._cut.parity, self._repeated(len(xi.tensors))
        return [np.array([-1.0 if code.is_odd(charge, mask) else 1.0 for charge in w.lower]) for w in tensors]

    def random_start(self, cells: int = 1) -> Eigenstate:
        """Return product states on so many of the shortest cells, with no charges and weight in every basis state."""
        rng, tensors = np.random.default_rng(0), self._tensors * cells
        xi = _product_without_charges([rng.normal(size=len(w.upper)) for w in tensors])
        return self._start(xi, _product_without_charges([rng.normal(size=len(w.lower)) for w in tensors]))

    def start_in_pattern(self, vectors: Sequence[Array]) -> Eigenstate:
        """Return product states, of which xi has these vectors on its sites. They have charges if they can."""
        tensors = self._repeated(len(vectors))
        states = [int(np.abs(vector).argmax()) for vector in vectors]
        if self._cut.code.is_continuous and all(np.count_nonzero(vector) == 1 for vector in vectors):
            psi = self._less(sum(w.upper[s] for w, s in zip(tensors, states)), len(vectors))
            chosen = [replace(w, blocks=_blocks_of_state(w, s)) for w, s in zip(psi, states)]
            if all(w.blocks for w in chosen) and (start := self._likely_start(chosen)) is not None:
                return start
        rng = np.random.default_rng(0)
        eta = _product_without_charges([rng.normal(size=len(w.lower)) for w in tensors])
        return self._start(_product_without_charges(vectors), eta)

    def neel_start(self) -> Eigenstate:
        """Return the Neel state. eta is that one of the two patterns which overlaps more with psi."""
        psi = self._tensors

        def neel(first: int) -> BlockMps:
            return product_state([first, 1 - first], [w.upper for w in psi], psi[0].modulus)

        def weight(first: int) -> float:
            left = psi[0].blocks.get((0, 0, first))
            right = psi[1].blocks.get((psi[0].right_charge(0, 0, first), 1, 1 - first))
            return 0.0 if left is None or right is None else float(np.abs(np.linalg.eigvals(left @ right)).max())

        return self._start(neel(0), neel(max((0, 1), key=weight)))

    def charged_start(self) -> Eigenstate | None:
        """Return likely product states with the charges that A has in psi, if those are whole numbers for the cell.

        They are where a symmetry, such as the spin flip, fixes them. xi then has them too, unless it breaks that
        symmetry. A Z_n charge is never used, since it is often broken.
        """
        code = self._cut.code
        if not code.is_continuous:
            return None
        mean = self._mean_charges()
        if np.abs(mean - mean.round()).max() > _WHOLE_CHARGE:
            return None
        return self._likely_start(self._less(int(code.pack(mean.round())), self.length))

    def _likely_start(self, psi: Sequence[MpoTensor]) -> Eigenstate | None:
        """Return likely product states that have no net charge under these tensors of M, if there are any."""
        if (found := _likely_neutral_configuration(psi)) is None:
            return None
        label, (upper, lower) = found[0], zip(*found[1])
        modulus = psi[0].modulus
        xi = product_state(upper, [w.upper for w in psi], modulus, label)
        eta = product_state(lower, [w.lower for w in psi], modulus)
        return None if self._cut.positive and label else self._start(xi, eta)

    def _start(self, xi: BlockMps, eta: BlockMps) -> Eigenstate:
        """Product states are their own right isometries and their own centres."""
        sides = (xi,) if self._cut.positive else (xi, eta)
        return Eigenstate((*sides, *sides))

    def _repeated(self, length: int) -> list[MpoTensor]:
        return self._tensors * (length // self.length)

    def _less(self, charge: int, length: int) -> list[MpoTensor]:
        """Return M on `length` sites, with a charge taken off the last."""
        *others, last = self._repeated(length)
        upper, lower = (tuple((q - charge) % last.modulus for q in own) for own in (last.upper, last.lower))
        return [*others, replace(last, upper=upper, lower=lower)]

    def _mean_charges(self) -> Array:
        """Return those of A in the cell of xi, in the state psi."""
        density, total = left_fixed_point(self._psi), np.zeros_like(self._cut.code.unpack(0), float)
        for tensor, w in zip(self._psi.tensors, self._by_site):
            for (left, s, _), block in w.blocks.items():
                total += np.vdot(block, density[left] @ block).real * self._cut.code.unpack(w.upper[s])
            density = transfer(density, tensor, tensor)
        return self._repeats * total


def _product_without_charges(vectors: Sequence[Array]) -> BlockMps:
    units = [vector / np.linalg.norm(vector) for vector in vectors]
    tensors = [{(0, s, 0): np.full((1, 1), value) for s, value in enumerate(unit)} for unit in units]
    return BlockMps(tensors, [(0,) * len(unit) for unit in units], 1)


def _blocks_of_state(w: MpoTensor, state: int) -> dict[tuple[int, int, int], Array]:
    """Return the blocks of M in which the site of A is in one basis state."""
    return {key: block for key, block in w.blocks.items() if key[1] == state}


def _one_tensor_for_each_site_of_a(tensors: list[MpoTensor]) -> list[MpoTensor]:
    """Join each site of A with the sites of B that follow it."""
    first = next(n for n, tensor in enumerate(tensors) if len(tensor.upper) > 1)
    joined: list[MpoTensor] = []
    for tensor in tensors[first:] + tensors[:first]:
        if len(tensor.upper) > 1:
            joined.append(tensor)
        elif len(joined[-1].lower) * len(tensor.lower) > MAX_TRACED_STATES:
            raise InputError(
                f"The sites of B between two of A have more than {MAX_TRACED_STATES} states, too many for method "
                "'eigenstate' at infinite length. Use method 'projection'."
            )
        else:
            joined[-1] = joined[-1].joined(tensor)
    return joined


def _without_charges(tensors: Sequence[MpoTensor]) -> list[MpoTensor]:
    bonds = [
        {w.right_charge(*key): block.shape[1] for key, block in w.blocks.items()}
        | {key[0]: len(block) for key, block in following.blocks.items()}
        for w, following in zip([tensors[-1], *tensors], tensors)
    ]
    places = [dict(zip(bond, np.cumsum([0, *bond.values()]).tolist())) for bond in bonds]
    dense = []
    for n, w in enumerate(tensors):
        after = (n + 1) % len(tensors)
        array = np.zeros((len(w.upper), len(w.lower), sum(bonds[n].values()), sum(bonds[after].values())), w.dtype)
        for (charge, s, t), block in w.blocks.items():
            top, edge = places[n][charge], places[after][w.right_charge(charge, s, t)]
            array[s, t, top : top + block.shape[0], edge : edge + block.shape[1]] = block
        blocks = {(0, s, t): array[s, t] for s, t in np.ndindex(array.shape[:2])}
        dense.append(MpoTensor(blocks, (0,) * len(w.upper), (0,) * len(w.lower), 1))
    return dense


def _likely_neutral_configuration(psi: Sequence[MpoTensor]) -> tuple[int, list[tuple[int, int]]] | None:
    """Return a label of psi's first bond, and (s, t) on each site, with no net charge in A or in B.

    This is a beam search, which keeps the heaviest beginning for each charge of psi's bond and of A. Of those that
    return to their label, it takes the one whose repetition has the most weight.
    """
    sizes = {key[0]: len(block) for key, block in psi[0].blocks.items()}
    beam: dict[tuple[int, int, int], tuple[Array, list]] = {(q, q, 0): (np.eye(size), []) for q, size in sizes.items()}
    for w in psi:
        following: dict[tuple[int, int, int], tuple[Array, list]] = {}
        for (first, bond, charge), (matrix, history) in beam.items():
            for s, t, block in w.by_left_charge.get(bond, ()):
                key, longer = (first, w.right_charge(bond, s, t), (charge + w.upper[s]) % w.modulus), matrix @ block
                if key not in following or _weight(longer) > _weight(following[key][0]):
                    following[key] = longer, [*history, (s, t)]
        beam = following
    radii = {q: np.abs(np.linalg.eigvals(beam[q, q, 0][0])).max() for q in sizes if (q, q, 0) in beam}
    label = max(radii, key=radii.__getitem__, default=None)
    return None if label is None or not radii[label] else (label, beam[label, label, 0][1])


def _weight(matrix: Array) -> float:
    return float(np.linalg.norm(matrix, 2))
