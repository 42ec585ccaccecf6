"""What a solver must give for the paper's fit: eigenstates of rho_A, measured in a basis, at several truncations."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from mps_eh.common.arrays import Array
from mps_eh.error_bars.refinement import Step
from mps_eh.estimators.eigenstate.moments import Level, Moments
from mps_eh.estimators.survey import Psi
from mps_eh.operators import Operators


class Truncation(NamedTuple):
    """What psi and the eigenstates have lost. An amplitude is about the distance from the exact state.

    Attributes:
        psi_amplitude: zero if psi is exact, or is the user's.
        psi_discarded: the weight that it has lost, summed over bonds.
        admixture: how much of other states xi may hold through an error of psi that truncation does not show.
        xi_bond: the bond dimension that the eigenstates were allowed.
        xi_amplitudes: of each eigenstate, times the square root of its weight in rho_A over that of xi.
        xi_discarded: the weight that xi has lost, summed over bonds.
        xi_residual: how far xi may lie from the best state of its bond dimension.
        bonds: how many those sums run over.
        frontier: no level below this is missing.
    """

    psi_amplitude: float = 0.0
    psi_discarded: float = 0.0
    admixture: float = 0.0
    xi_bond: int = 0
    xi_amplitudes: Sequence[float] = (0.0,)
    xi_discarded: float = 0.0
    xi_residual: float = 0.0
    bonds: int = 1
    frontier: float = float("inf")


class Spectrum(Protocol):
    """The lowest eigenstates of rho_A at one truncation, measured in one basis.

    Attributes:
        levels: ascending.
    """

    levels: list[Level]
    truncation: Truncation

    def means(self, index: int) -> Array:
        """Return <L_a> in one eigenstate."""

    def moments(self, index: int) -> Moments:
        """Return the means and the covariance in one eigenstate."""


Pair = tuple[Spectrum, Spectrum]  # coarse, fine


class Spectra(NamedTuple):
    """The best spectrum, and the pairs whose differences show its errors.

    Attributes:
        current: has the best xi.
        complete: the best that has the excited states too.
        growth: the last step in xi's bond dimension.
        complete_growth: the last such step that the excited states made.
        response: the same states, adapted by equal work to a coarser psi and to the best.
        third: the same again, adapted to a psi that is coarser still.
    """

    current: Spectrum
    complete: Spectrum
    growth: Pair | None = None
    complete_growth: Pair | None = None
    response: Pair | None = None
    third: Spectrum | None = None


class EigenstateSource(Protocol):
    """The eigenstates of one rho_A at a rising accuracy.

    Attributes:
        operators: the basis.
        psi: the physical state.
        xi: the steps that refine the eigenstates; None if they are exact.
        spin_flip: whether rho_A is known to be invariant under reversing every spin.
    """

    operators: Operators
    spin_flip: bool

    @property
    def psi(self) -> Psi: ...

    @property
    def xi(self) -> "XiSteps | None": ...

    def spectra(self) -> Spectra:
        """Bring the eigenstates up to date with psi, and return them."""

    def diagnostics(self) -> dict[str, Any]:
        """Return the eigenstates' part of a result's `diagnostics`."""


class XiSteps(Protocol):
    """What a tensor-network solver can do to find out more about its eigenstates.

    Attributes:
        variational: whether they have a bond dimension of their own, unlike the Schmidt vectors of one bond.
        omits_triplet_member: whether a lowest triplet is found without its state at Sz = 0, which symmetry gives.
    """

    variational: bool
    omits_triplet_member: bool

    def growth(self, factor: float, count: int, with_excited: bool) -> Step | None:
        """Return a step that raises the bond dimension by `factor`, unless it is capped or `count` states fit in it."""

    def compare_psi(self) -> None:
        """Renew the pair `response`, with the eigenstates as they are now."""

    def comparison_with_third_psi(self) -> Step | None:
        """Return a step that makes the spectrum `third`, if there is a psi for it."""

    def cut_further(self) -> Pair | None:
        """Return the eigenstates adapted to a user's psi with more cut off, and to itself, if it may be truncated."""

    def levels_by_momentum(self, weights: Array) -> tuple[Array, Array]:
        """Return some low levels of an infinite H_E, and the same ones of H_P."""

    def limit(self) -> str | None:
        """Return the option that keeps the bond dimension from growing, if one does."""
