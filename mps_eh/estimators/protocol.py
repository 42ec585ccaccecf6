"""The contract between the estimators and the solvers. Each method's folder declares the measurements that it needs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from mps_eh.basis import Basis
from mps_eh.common.arrays import Array
from mps_eh.common.monitor import Monitor
from mps_eh.common.unavailable import Unavailable
from mps_eh.estimators.commutator.elements import ElementSource
from mps_eh.estimators.dispersion.source import Probe, SpectralSource
from mps_eh.estimators.eigenstate.source import EigenstateSource
from mps_eh.estimators.estimate import Bound, Estimate
from mps_eh.estimators.projection.correlations import Correlations
from mps_eh.estimators.projection.line import WindowSource
from mps_eh.estimators.survey import Psi, Survey
from mps_eh.operators import LocalSpace, Operators
from mps_eh.options import Options

Purify = Callable[[Operators, Array, float], Bound]  # from the operators, their weights and a rough scale
WEAK_PURIFICATION = Unavailable("no useful purification for J_perp < 0")
MAX_DEPTH = 256  # positions that a basis may name in half of an infinite MPS


@dataclass(frozen=True)
class Subsystem:
    """The sites of A.

    Attributes:
        spaces: the Hilbert space at each position; if A is infinite, at each position of one period.
        infinite: whether the positions repeat without end.
        block: whether A is one stretch of a pure chain, so that the eigenvalues of rho_A fall off steeply.
        singular: whether A has states that the rest has no partners for, so that rho_A has zero eigenvalues.
        mixed: whether psi is a purification.
        half: whether A is half of an infinite MPS. `spaces` are then those of the first sites from the cut.
        depths: if the cut goes through one bond of the MPS, the number of sites between it and each position.
        ring_size: how many sites make one step away from the cut.
        ring: whether A closes into a ring on its lattice, if that is known.
    """

    spaces: Sequence[LocalSpace]
    infinite: bool = False
    block: bool = False
    singular: bool = False
    mixed: bool = False
    half: bool = False
    depths: Sequence[int] | None = None
    ring_size: int = 1
    ring: bool | None = None

    @classmethod
    def half_of(cls, cell: Sequence[LocalSpace], ring_size: int = 1) -> "Subsystem":
        """Return half of an infinite MPS with this unit cell."""
        spaces = [cell[n % len(cell)] for n in range(MAX_DEPTH)]
        return cls(spaces, block=True, half=True, depths=range(MAX_DEPTH), ring_size=ring_size)

    @property
    def length(self) -> int | None:
        """The number of positions, if it is finite."""
        return None if self.infinite or self.half else len(self.spaces)

    @property
    def dimension(self) -> float:
        """The number of states."""
        return math.inf if self.length is None else math.prod(space.dim for space in self.spaces)


class Weights(NamedTuple):
    """The eigenvalues of a density matrix, about psi's distance from the exact state, and their rounding error."""

    values: Array
    amplitude: float
    rounding: float


class TopLevel(NamedTuple):
    """-ln p_0 for each site of A, and the errors that the truncations of xi and of psi leave in it."""

    value: float
    from_xi: float
    from_psi: float


class Solver(Protocol):
    """An object that measures rho_A for the estimators. It does no work until it is asked, and keeps its states."""

    subsystem: Subsystem
    monitor: Monitor

    @property
    def survey(self) -> Survey:
        """The charges of psi, and its energy gap."""

    @property
    def psi(self) -> Psi:
        """The physical state. It has no facts until something has been measured."""

    @property
    def purify(self) -> Purify | Unavailable:
        """A function that finds the scale at which a purification of exp(-scale H_P) overlaps psi most."""

    def eigenstates(self, basis: Basis, options: Options) -> EigenstateSource:
        """Return the lowest eigenstates of rho_A, measured in a basis."""

    def windows(self, options: Options, cheap: bool = False) -> WindowSource:
        """Return the density matrices of windows of A. If `cheap`, from the states at hand, or from rough ones."""

    def schmidt_elements(self, basis: Basis, options: Options) -> ElementSource:
        """Return the eigenstates of rho_A for a cut through one bond, to take matrix elements between."""

    def entropy(self) -> float | None:
        """Return the von Neumann entropy of rho_A, where the states at hand give it with no windows."""

    def correlations(self, tolerance: float) -> tuple[Correlations, Sequence[int], float]:
        """Return those of A's sites, each position's place among them, and about psi's error."""

    def spectral(self, probe: Probe, options: Options, workers: int, asymmetry: float) -> SpectralSource:
        """Return the spectral function of a probe. `asymmetry` is what the correlations lack of being invariant."""

    def spectra_of_rho(self, tolerance: float) -> list[Weights]:
        """Return all eigenvalues of rho_A for the best psi and perhaps a coarser one; nothing if they are too many."""

    def top_level(self, tolerance: float) -> TopLevel:
        """Return -ln p_0 for each site of A. It is asked for only where `spectra_of_rho` gives nothing."""


class Estimator(Protocol):
    """A method that turns measurements of rho_A into couplings with error bars.

    Attributes:
        finds_basis: whether it can do without a basis.
    """

    name: str
    finds_basis: bool

    def objection(self, subsystem: Subsystem) -> str | None:
        """Return the reason why the method cannot take this kind of state or cut, or None if it can."""

    def check(self, subsystem: Subsystem, options: Options) -> None:
        """Refuse, before any work is done, the options and sizes that the method cannot take."""

    def estimate(self, solver: Solver, basis: Basis | None, options: Options) -> Estimate:
        """Return the couplings of a basis, or of the one that it finds."""
