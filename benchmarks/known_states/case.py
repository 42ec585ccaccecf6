"""A state whose H_E is known, and a question to the package about it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from tenpy.networks.mps import MPS
from tenpy.networks.site import Site

import mps_eh as eh

from .strings import Strings, project
from .terms import Operators


def truncation_error(discarded: float, squared_norm_per_site: float) -> float:
    """Return how far a coupling may move if each bond of the MPS discards up to some amplitude.

    The move is of first order in the amplitude, and is the larger the colder rho_A is:

        error = 4 (1 + 4 |H_E|^2 / L) amplitude.

    That is an envelope of the errors of ladders and thermal chains of 10 sites, and not a proven bound.
    """
    return 4 * (1 + 4 * squared_norm_per_site) * discarded


@dataclass(frozen=True)
class Case:
    """One call of the package, with its right answer.

    Attributes:
        name: the state, the basis and the options, in words.
        family: the kind of state.
        target: a TeNPy MPS, PurificationMPS or model.
        keywords: those of `reconstruct`, except for the basis.
        basis: label -> terms.
        couplings: the Hilbert-Schmidt projection of the exact H_E on the basis and the identity.
        uncertainty: how far each of these may be from the coupling of the target as it was built.
        entropy_per_site: the exact one, if the method gives it.
        captured_share: the same.
        window_error: the largest error of a coupling on the longest window allowed, if that is cheap to find.
        ansatz_ratio: the exact sqrt(g0/g1), for a fit.
    """

    name: str
    family: str
    target: Any
    keywords: dict[str, Any]
    basis: Operators
    couplings: np.ndarray
    uncertainty: float
    entropy_per_site: float | None = None
    captured_share: float | None = None
    window_error: float | None = None
    ansatz_ratio: float | None = None

    @property
    def exact(self) -> dict[str, float]:
        """The exact couplings by their labels."""
        return dict(zip(self.basis, self.couplings.tolist()))

    def run(self, **changes: Any) -> eh.Result:
        """Return the package's result, with some keywords changed if they are given."""
        reconstruct = eh.reconstruct_state if isinstance(self.target, MPS) else eh.reconstruct
        return reconstruct(self.target, basis=self.basis, **self.keywords | changes)


@dataclass(frozen=True)
class KnownState:
    """A state and its H_E, from which cases with any basis are made.

    Attributes:
        target: a TeNPy MPS, PurificationMPS or model.
        subsystem: the sites of A in the MPS, or "half".
        site: the kind of site that A has.
        strings: H_E. Strings that no basis overlaps may be left out.
        uncertainty: how far a coupling of the target may be from that of `strings`.
        infinite: whether each string and each operator stands for the sum of its shifts.
        squared_norm: that of all of H_E.
        entropy_per_site: that of rho_A.
        windowed: gives H_E as windows of some size find it.
        options: further keywords that the target needs.
    """

    target: Any
    subsystem: list[int] | str
    site: Site
    strings: Strings
    uncertainty: float
    infinite: bool = False
    squared_norm: float | None = None
    entropy_per_site: float | None = None
    windowed: Callable[[int], Strings] | None = None
    options: dict[str, Any] = field(default_factory=dict)

    def case(self, name: str, family: str, basis: Operators, method: str = "projection", **options: Any) -> Case:
        """Return the case that asks for the couplings of a basis."""
        couplings, held = project(self.strings, basis, self.site, self.infinite)
        keywords = {"subsystem": self.subsystem, "method": method, "tolerance": 1e-3} | self.options | options
        share = window_error = None
        if self.squared_norm:
            share = held / self.squared_norm
        if self.windowed and method == "projection":
            size = options.get("max_window") or int(np.log(4096.5) / np.log(self.site.dim))
            estimate, _ = project(self.windowed(size), basis, self.site, self.infinite)
            window_error = float(np.abs(estimate - couplings).max())
        return Case(
            name,
            family,
            self.target,
            keywords,
            basis,
            couplings,
            self.uncertainty,
            self.entropy_per_site,
            share,
            window_error,
        )
