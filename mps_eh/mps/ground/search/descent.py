"""Two-site DMRG on a finite model, for the search's many short runs."""

from dataclasses import dataclass

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.common.hamiltonian import Hamiltonian, Sector
from mps_eh.mps.ground.search.pair import Pass, Side, joined, lowest

_PENALTY = 4.0  # on the state to avoid, for each site, in units of the energy scale: above any gap


@dataclass(frozen=True, eq=False)
class LabelledMps:
    """Tensors [left, physical, right], and for each bond the charges of all sites to its left, as [state, charge]."""

    tensors: list[Array]
    labels: list[Array]

    @property
    def sector(self) -> Sector:
        """The total charges."""
        return tuple(self.labels[-1][0].tolist())

    def mirrored(self, hamiltonian: Hamiltonian) -> "LabelledMps":
        """The same state, read from right to left."""
        labels = [hamiltonian.reduced(self.labels[-1] - bond) for bond in reversed(self.labels)]
        return LabelledMps([tensor.transpose(2, 1, 0) for tensor in reversed(self.tensors)], labels)

    def flipped(self, hamiltonian: Hamiltonian) -> "LabelledMps":
        """Its image under the model's `flip`."""
        assert hamiltonian.flip is not None
        tensors = [tensor[:, order] for tensor, order in zip(self.tensors, hamiltonian.flip)]
        return LabelledMps(tensors, [hamiltonian.flipped(bond) for bond in self.labels])

    def overlap(self, other: "LabelledMps") -> float:
        """The modulus of the overlap."""
        matrix = np.ones((1, 1))
        for bra, ket in zip(self.tensors, other.tensors):
            matrix = transfer(matrix, bra, ket)
        return float(abs(matrix.item()))


class Descent:
    """One run. Each pass goes from left to right, and then everything is mirrored.

    Args:
        hamiltonian: the model.
        start: any state with a norm.
        rng: for the noise.
        avoid: a normalised state to stay orthogonal to.

    Attributes:
        residual: |(H - E) psi| of the last exact solve if it ran out of restarts, which bounds its error; else zero.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, start: LabelledMps, rng: np.random.Generator, avoid: LabelledMps | None = None
    ) -> None:
        self._hamiltonian, self._rng, self._reversed = hamiltonian, rng, False
        self._mpo, self._charges = list(hamiltonian.tensors), list(hamiltonian.charges)
        self._state, self._avoid = LabelledMps(list(start.tensors), list(start.labels)), avoid
        self.residual = 0.0
        self._penalty = _PENALTY * len(self._mpo) * hamiltonian.energy_scale
        ends = [len(self._mpo[0]), *(tensor.shape[1] for tensor in self._mpo)]
        self._environments = [np.ones((len(bond), size, len(bond))) for bond, size in zip(start.labels, ends)]
        self._overlaps = [np.ones((1, 1))] * (len(self._mpo) + 1)  # [own, avoided]
        for site in range(len(self._mpo) - 1):
            pair = self._pair(site)
            self._split(site, pair / np.linalg.norm(pair), self._sides(site), Pass(len(start.labels[site + 1]), 0))
        self._turn()

    @property
    def state(self) -> LabelledMps:
        """Normalised, and the right way round."""
        state = LabelledMps(list(self._state.tensors), list(self._state.labels))
        return state.mirrored(self._hamiltonian) if self._reversed else state

    def sweep(self, plan: Pass) -> tuple[float, float]:
        """Make one pass. Return the energy at its end, and the weight that it discarded."""
        energy = discarded = 0.0
        for site in range(len(self._mpo) - 1):
            sides, is_middle = self._sides(site), site == (len(self._mpo) - 1) // 2
            avoided = None if self._avoid is None else self._penalty**0.5 * self._avoided_pair(site, self._avoid)
            own = plan._replace(exact=plan.exact and is_middle)
            energy, pair, residual = lowest(*sides, self._pair(site), own, self._rng, avoided)
            self.residual = residual if own.exact else self.residual
            discarded += self._split(site, pair, sides, plan)
        self._turn()
        return energy, discarded

    def _sides(self, site: int) -> tuple[Side, Side]:
        own, labels, second = self._hamiltonian, self._state.labels, self._mpo[site + 1].transpose(1, 0, 2, 3)
        return (
            Side(own, self._environments[site], self._mpo[site], labels[site], self._charges[site]),
            Side(own, self._environments[site + 2], second, labels[site + 2], -self._charges[site + 1]),
        )

    def _split(self, site: int, pair: Array, sides: tuple[Side, Side], plan: Pass) -> float:
        """Choose the bond's states, move the environments past them, and return the weight that is lost."""
        isometry, self._state.labels[site + 1] = sides[0].chosen(pair, sides[1], plan)
        centre, bond = isometry.conj().T @ pair, isometry.shape[1]
        size = float(np.linalg.norm(centre))
        tensors = self._state.tensors
        tensors[site] = isometry.reshape(-1, len(self._charges[site]), bond)
        tensors[site + 1] = (centre / size).reshape(bond, -1, len(self._charges[site + 1])).transpose(0, 2, 1)
        self._environments[site + 1] = sides[0].environment(isometry)
        if self._avoid is not None:
            self._overlaps[site + 1] = transfer(self._overlaps[site], tensors[site], self._avoid.tensors[site])
        return max(0.0, 1 - size**2)

    def _pair(self, site: int) -> Array:
        return joined(*self._state.tensors[site : site + 2])

    def _avoided_pair(self, site: int, avoid: LabelledMps) -> Array:
        tensor, overlap = avoid.tensors[site], self._overlaps[site]
        first = (overlap @ tensor.reshape(len(tensor), -1)).reshape(len(overlap), *tensor.shape[1:])
        return joined(first, avoid.tensors[site + 1] @ self._overlaps[site + 2].T)

    def _turn(self) -> None:
        self._reversed = not self._reversed
        self._state = self._state.mirrored(self._hamiltonian)
        self._avoid = self._avoid and self._avoid.mirrored(self._hamiltonian)
        self._mpo = [tensor.transpose(1, 0, 2, 3) for tensor in reversed(self._mpo)]
        for sequence in (self._charges, self._environments, self._overlaps):
            sequence.reverse()


def transfer(matrix: Array, bra: Array, ket: Array) -> Array:
    """Return a matrix [bra, ket] one site further to the right."""
    return bra.reshape(-1, bra.shape[2]).conj().T @ (matrix @ ket.reshape(len(ket), -1)).reshape(-1, ket.shape[2])
