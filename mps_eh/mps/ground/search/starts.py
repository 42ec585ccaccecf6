"""Independent starts for the search: ordered patterns, random states, and the images of a state that was found."""

from collections.abc import Iterator, Sequence

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.common.hamiltonian import Hamiltonian, Sector
from mps_eh.mps.ground.search.descent import LabelledMps

Configuration = tuple[int, ...]  # a basis state for each site

_BEAM = 24  # beginnings of configurations that are followed at once
_EVENNESS = 0.02  # the cost of a unit of charge off the even distribution, against 1 for a site off the pattern
_RANDOM_EVENNESS = 0.1
_RANDOM_PATHS = 6  # configurations whose bond charges a random state has
_RANDOM_BOND = 8


class Starts:
    """The starts of one model.

    Args:
        hamiltonian: the model.
        coordinates: of each site on the lattice, the place in the unit cell last.
        extremes: the two basis states of each site that are most unlike, such as spin down and up.
        rng: for everything that is random.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, coordinates: Array, extremes: Sequence[Sequence[int]], rng: np.random.Generator
    ) -> None:
        self._hamiltonian, self._coordinates, self._extremes, self._rng = hamiltonian, coordinates, extremes, rng

    def patterns(self) -> list[Configuration]:
        """Ferromagnets, antiferromagnets along and across the lattice, and one domain wall.

        Each lies in its own sector of many local symmetries, such as the spin of every rung.
        """
        along, across = self._coordinates[:, 0], self._coordinates[:, 1:].sum(axis=1)
        sites = np.arange(len(along))
        signs = [0 * sites, 1 + 0 * sites, along + across, along, across, sites, along // 2, along > along.mean()]
        patterns = (tuple(pair[sign % 2] for pair, sign in zip(self._extremes, row.astype(int))) for row in signs)
        return list(dict.fromkeys(patterns))

    def sector_of(self, configuration: Configuration) -> Sector:
        """The total charges."""
        return tuple(self._labels(configuration)[-1].tolist())

    def product(self, configuration: Configuration) -> LabelledMps:
        """The product state."""
        tensors = [np.eye(dim)[state].reshape(1, dim, 1) for dim, state in zip(self._hamiltonian.dims, configuration)]
        return LabelledMps(tensors, [bond[None] for bond in self._labels(configuration)])

    def nearest(self, pattern: Configuration, sector: Sector) -> Configuration:
        """The configuration of a sector that differs least from a pattern, with its changes spread evenly."""
        if self.sector_of(pattern) == sector:
            return pattern
        costs = [np.arange(dim) != state for dim, state in zip(self._hamiltonian.dims, pattern)]
        own = self._running_charges(pattern)
        missing = np.linspace(0, 1, len(own))[:, None] * (np.array(sector) - own[-1])
        return self._cheapest(costs, own + missing, _EVENNESS, sector)

    def random(self, sector: Sector) -> LabelledMps:
        """A random entangled state of a sector, which has weight in every sector of every other symmetry."""
        hamiltonian, rng = self._hamiltonian, self._rng
        even = np.linspace(0, 1, len(hamiltonian.dims) + 1)[:, None] * sector
        paths = [
            self._labels(self._cheapest([rng.random(dim) for dim in hamiltonian.dims], even, _RANDOM_EVENNESS, sector))
            for _ in range(_RANDOM_PATHS if sector else 1)
        ]
        labels = [np.resize(bond, (_RANDOM_BOND, len(sector))) for bond in np.stack(paths, axis=1)]
        labels[0], labels[-1] = labels[0][:1], labels[-1][:1]
        tensors = []
        for left, charges, right in zip(labels, hamiltonian.charges, labels[1:]):
            allowed = hamiltonian.keys(left[:, None] + charges)[:, :, None] == hamiltonian.keys(right)
            tensors.append(allowed * rng.normal(size=allowed.shape))
        return LabelledMps(tensors, labels)

    def images(self, state: LabelledMps) -> Iterator[LabelledMps]:
        """Starts for the partners that a state has if it breaks a flip, a translation or a reflection."""
        dims = self._hamiltonian.dims
        if not self._hamiltonian.names:
            for tensors in flipped_and_turned(state.tensors):
                yield LabelledMps(tensors, state.labels)
        likely = _likely_configuration(state)
        found = [tuple(dim - 1 - s for dim, s in zip(dims, likely))]
        found += [tuple(min(likely[k], dim - 1) for k, dim in zip(sources, dims)) for sources in self._motions()]
        for configuration in dict.fromkeys(self.nearest(pattern, state.sector) for pattern in found):
            if configuration != likely:
                yield self.product(configuration)

    def _motions(self) -> Iterator[list[int]]:
        """Where each site comes from: in a shift along each axis, a reflection, and a shift along the MPS."""
        coordinates = self._coordinates
        site_at = {tuple(place): site for site, place in enumerate(coordinates.tolist())}
        shape = coordinates.max(axis=0) + 1
        moved = [(coordinates + step) % shape for step in np.eye(len(shape), dtype=int)[shape > 1]]
        for places in (*moved, shape - 1 - coordinates):
            yield [site_at.get(tuple(place), site) for site, place in enumerate(places.tolist())]
        yield np.roll(np.arange(len(coordinates)), 1).tolist()

    def _running_charges(self, configuration: Configuration) -> Array:
        steps = [charges[state] for charges, state in zip(self._hamiltonian.charges, configuration)]
        return np.cumsum([0 * steps[0], *steps], axis=0)

    def _labels(self, configuration: Configuration) -> Array:
        return self._hamiltonian.reduced(self._running_charges(configuration))

    def _cheapest(self, costs: list[Array], guide: Array, evenness: float, sector: Sector) -> Configuration:
        """A configuration of a sector with a low sum of costs, whose running charges keep near `guide`.

        It is a beam search, which keeps the beginnings whose charges are nearest to the guide. The beam is widened
        until it finds the sector.
        """
        hamiltonian, width = self._hamiltonian, _BEAM
        continuous = np.array(hamiltonian.moduli) == 1
        while True:
            reached, totals, choices = np.zeros((1, len(sector)), np.int64), np.zeros(1), []
            for charges, cost, aim in zip(hamiltonian.charges, costs, guide[1:]):
                longer = hamiltonian.reduced(reached[:, None] + charges).reshape(len(reached) * len(charges), -1)
                astray = np.abs(longer - aim) @ continuous
                sums = (totals[:, None] + cost).ravel() + evenness * astray
                by_cost = np.argsort(sums, kind="stable")
                cheapest = by_cost[np.unique(hamiltonian.keys(longer[by_cost]), return_index=True)[1]]
                kept = cheapest[np.argsort(astray[cheapest], kind="stable")[:width]]
                reached, totals = longer[kept], sums[kept]
                choices.append(np.divmod(kept, len(charges)))
            ends = np.flatnonzero((reached == np.array(sector, np.int64)).all(axis=1))
            if len(ends):
                break
            width *= 4
        end, configuration = ends[0], []
        for before, states in reversed(choices):
            configuration.append(int(states[end]))
            end = before[end]
        return tuple(configuration[::-1])


def flipped_and_turned(tensors: list[Array]) -> Iterator[list[Array]]:
    """Yield a state's tensors with every site rotated by pi about each of the three axes."""
    flipped = [tensor[:, ::-1] for tensor in tensors]
    yield from (flipped, _with_signs(tensors), _with_signs(flipped))


def _with_signs(tensors: list[Array]) -> list[Array]:
    """Rotate every site by pi about the axis of quantisation."""
    return [tensor * (-1.0) ** np.arange(tensor.shape[1])[:, None] for tensor in tensors]


def _likely_configuration(state: LabelledMps) -> Configuration:
    """The likeliest basis state of each site in turn, given those before it."""
    rights = [np.ones((1, 1))]
    for tensor in reversed(state.tensors[1:]):
        rights.append(np.tensordot(tensor @ rights[-1], tensor.conj(), ((1, 2), (1, 2))))
    vector, configuration = np.ones(1), []
    for tensor, right in zip(state.tensors, reversed(rights)):
        options = np.tensordot(vector, tensor, 1)
        weights = np.sum((options @ right) * options.conj(), axis=1).real
        configuration.append(int(weights.argmax()))
        vector = options[configuration[-1]] / np.sqrt(weights.max())
    return tuple(configuration)
