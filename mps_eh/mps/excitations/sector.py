"""rho_A, and the vectors O(k) xi, in the tangent space of one charge."""

import math
from collections.abc import Sequence

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.mps.excitations.environments import Network
from mps_eh.mps.excitations.projected import Bloch, ProjectedOperator
from mps_eh.mps.excitations.space import TangentSpace, pack_rows
from mps_eh.mps.tensors.blocks import BlockMps, Tensor, accumulate
from mps_eh.mps.tensors.krylov import SERIES_STEPS
from mps_eh.mps.tensors.network import MpoTensor

_GAUGE_ACCURACY = 1e-8
_SAMPLES = 12
_COPIES = 8  # of a vector, and of what a pass carries, among the temporary arrays


class Sector:
    """The states that one part of O reaches from xi.

    Args:
        spaces: of xi, and of eta unless M is positive. They carry the charge of that part.
        psi: M, from B to A.
        part: its matrix on one site.
        sites: the site of the MPS at each position of A, or of its cell.
        rough: whether single precision is enough for rho_A.

    Attributes:
        power: rho_A is `apply` to this power, up to its top eigenvalue.
        length: the number of positions.
        strength: the squared norm of the part.
        is_whole: whether they hold every state of their charge.
        carried_elements: the most that a pass carries for one vector.
    """

    def __init__(
        self,
        spaces: Sequence[TangentSpace],
        psi: Sequence[MpoTensor],
        part: Array,
        sites: Sequence[int],
        rough: bool = False,
    ) -> None:
        self.space, self._part, self._sites = spaces[0], part, sites
        network = Network.of(spaces[0], psi, spaces[-1])
        self._factors = [ProjectedOperator(network, rough)]
        if len(spaces) == 2:
            self._factors.insert(0, ProjectedOperator(network.adjoint(), rough))
        self.power = 2 // len(spaces)
        self._gauge = ProjectedOperator(Network.of(self.space, _identity(self.space.state), self.space))
        # On a ring where everything is real, k and -k have the same poles, so a standing wave stands for both.
        is_real = np.result_type(part, *(factor.dtype for factor in self._factors)).kind != "c"
        self._standing = is_real and not self.space.infinite
        self.length, self.strength = len(sites), float(np.linalg.norm(part, 2)) ** 2
        self.is_whole = all(space.is_whole for space in spaces)
        self.carried_elements = max(factor.carried_elements for factor in self._factors)

    @property
    def shared_bytes(self) -> int:
        """The memory of the environments."""
        return sum(factor.stored_bytes for factor in self._factors)

    @property
    def sample_momenta(self) -> Array:
        """Some momenta of a ring whose vectors are independent. With each, they hold the one that differs by pi."""
        half = self.length // 2
        steps = np.linspace(0, half // 2 if self._standing else half - 1, _SAMPLES // 2).round()
        steps = np.unique([*steps, *(half - steps if self._standing else half + steps)])
        return 2 * np.pi * steps / self.length

    def bytes_for_each(self, kept_vectors: int) -> int:
        """Return the peak memory of one momentum that keeps so many vectors."""
        carried = (_COPIES + (SERIES_STEPS if self.space.infinite else 0)) * self.carried_elements
        return (8 if self._standing else 16) * (carried + (_COPIES + kept_vectors) * self.space.size)

    def excited(self, momenta: Array) -> tuple[Array, Array]:
        """Return O(k) xi without its part along xi, and its squared norm for each position."""
        waves = np.exp(1j * np.outer(momenta, np.arange(len(self._sites)))) / math.sqrt(len(self._sites))
        parts = []
        for n, (layout, centre) in enumerate(zip(self.space.layouts, self.space.centres)):
            batch = {}
            if n in self._sites:
                wave = waves[:, self._sites.index(n), None]
                batch = {key: block[:, None] * wave for key, block in self._acted_on(centre, n).items()}
            parts.append(pack_rows(layout, batch, len(momenta), waves.dtype))
        vectors = self._gauge.apply(np.hstack(parts), self._bloch(momenta, np.full(len(momenta), _GAUGE_ACCURACY)))
        return vectors.real if self._standing else vectors, np.linalg.norm(vectors, axis=1) ** 2

    def apply(self, vectors: Array, momenta: Array, accuracies: Array) -> Array:
        """Return the images under M if that is positive, and else under M M^+; over the top eigenvalue."""
        for factor in self._factors:
            vectors = factor.apply(vectors, self._bloch(momenta, accuracies))
        return vectors

    def projected(self, vectors: Array) -> Array:
        """Return the parts of flat vectors that stand for states of the tangent space."""
        return self.space.vectors(self.space.batches(vectors), len(vectors), vectors.dtype)

    def _bloch(self, momenta: Array, accuracies: Array) -> Bloch | None:
        return Bloch(np.exp(1j * len(self._sites) * momenta), accuracies) if self.space.infinite else None

    def _acted_on(self, centre: Tensor, site: int) -> Tensor:
        charges, modulus = self.space.state.charges[site], self.space.state.modulus
        tensor: Tensor = {}
        for (left, s, _), block in centre.items():
            for r in np.flatnonzero(self._part[:, s]).tolist():
                accumulate(tensor, (left, r, (left + charges[r]) % modulus), self._part[r, s] * block)
        return tensor


def parts_by_charge(matrix: Array, charges: Sequence[int], modulus: int) -> dict[int, Array]:
    """Split a matrix into the parts that change the charge by a definite amount, each real if a phase makes it so."""
    changes = np.subtract.outer(charges, charges) % modulus
    parts = {}
    for change in np.unique(changes[matrix != 0]).tolist():
        part = np.where(changes == change, matrix, 0)
        largest = part.flat[np.abs(part).argmax()]
        parts[change] = np.real_if_close(part * abs(largest) / largest)
    return parts


def _identity(state: BlockMps) -> list[MpoTensor]:
    return [
        MpoTensor({(0, s, s): np.ones((1, 1)) for s in range(len(own))}, own, own, state.modulus)
        for own in state.charges
    ]
