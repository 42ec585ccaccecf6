"""What a solver must give for the dispersion: the poles of O(k) xi, at several truncations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from mps_eh.common.arrays import Array
from mps_eh.error_bars.refinement import Step
from mps_eh.estimators.dispersion.poles import Poles
from mps_eh.estimators.survey import Psi


@dataclass(frozen=True, eq=False)
class Probe:
    """O(k) = sum_x exp(ikx) O_x / sqrt(L), at several momenta.

    Attributes:
        name: of O among the operators of A's sites.
        matrix: O on one site.
        string: the signs of its Jordan-Wigner string on one site, if it is fermionic.
    """

    name: str
    matrix: Array
    string: Array | None
    momenta: Array


class Measured(NamedTuple):
    """The poles at each momentum, for one psi and one xi.

    Attributes:
        psi_amplitude: about the distance from psi to the exact state.
        xi_amplitude: the same for xi.
        whole_space: whether the levels were sought among all states, and not only in a part of them.
        full_weight: the squared norm of O, which is the scale of a structure factor.
        sites: how many sites of A share psi's amplitude.
        span: about how many sites an excitation can cover, if A is infinite.
    """

    poles: Sequence[Poles]
    psi_amplitude: float = 0.0
    xi_amplitude: float = 0.0
    whole_space: bool = True
    full_weight: float = 1.0
    sites: int = 1
    span: float | None = None


class SpectralSource(Protocol):
    """The spectral function of one rho_A at a rising accuracy."""

    @property
    def psi(self) -> Psi: ...

    @property
    def degenerate(self) -> bool:
        """Whether another state shares the top level with xi."""

    def series(self) -> Sequence[Measured]:
        """Return the poles for the best psi, the best first. Each was sought in a truly better space than the next."""

    def growth(self) -> Step | None:
        """Return the step that adds to the series, unless a cap forbids it or nothing is left out."""

    def response(self) -> tuple[Measured, Measured] | None:
        """Return the poles for a coarser psi and for the best, at one bond dimension; None if psi is exact."""

    def cut_further(self) -> tuple[Measured, Measured] | None:
        """Return the same for a user's psi with more of it cut off, if it may be truncated."""

    def limit(self) -> str | None:
        """Return the option that ends the series, if one does."""

    def diagnostics(self) -> dict[str, Any]:
        """Return xi's part of the `diagnostics`."""
