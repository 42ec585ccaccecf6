"""One description of any problem. Code asks it what is known, and never what kind of model it came from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from mps_eh.basis import Basis, Term
from mps_eh.common.unavailable import Unavailable
from mps_eh.estimators.protocol import Subsystem
from mps_eh.exact.sites import Sites
from mps_eh.exact.state import ExactState
from mps_eh.models import Model
from mps_eh.mps.ground.state import Source
from mps_eh.problems.layout import Layout

_NO_BASIS = Unavailable("A state or model of your own has no default basis. Give one, such as 'xxz': see mps_eh.basis.")
_NO_TWIN = Unavailable("solver 'ed' finds the ground state of a model, and cannot take a state. Use solver 'mps'.")
NO_PURIFICATION = Unavailable("no purification is known")
NO_LEG = Unavailable("The overlap with one leg needs a finite ladder. Use a periodic or open Ladder.")


class NamedBasis(NamedTuple):
    """A basis that was given by name, the boundary that it was built for, and a sentence on what had to be guessed."""

    basis: Basis
    boundary: str | None = None
    assumed: str | None = None

    def note_in(self, request: dict[str, Any], diagnostics: dict[str, Any]) -> None:
        """Record the boundary and the guess in a result's `input` and `diagnostics`."""
        if self.boundary is not None:
            request["boundary"] = self.boundary
        if self.assumed:
            diagnostics["assumed"] = [self.assumed]


@dataclass(frozen=True, kw_only=True)
class Problem:
    """What is to be solved. Whatever is costly is given as a function that makes it.

    Attributes:
        description: its part of a result's `input`.
        subsystem: the sites of A, or its unit cell.
        energy_sites: how many sites the energy that a solver reports belongs to.
        source: makes the source of psi for the tensor-network solver.
        bulk: makes the source of the infinite system's psi, if A is a ring that is alike at every site.
            Its argument says whether a rough one will do.
        default_basis: makes the basis to use if the user gives none.
        named_basis: makes a basis from the names of its builders.
        names_only: why no other kind of basis will do, if a keyword was given that only shapes a named one.
        exact_twin: solves the same problem by exact diagonalisation.
        cheap_twin: whether that is quick enough to check a tensor-network result against.
        sites: makes the Hilbert space of A, if it is small enough for its states to be written out in full.
        schmidt_vectors: whether the Schmidt vectors of one bond of psi span rho_A.
        purification: the ladder whose rung singlets purify exp(-b H_P) close to psi.
        leg: the ladder that A is a leg of, and a function for the terms of that leg's own Hamiltonian.
        faults: codes of warnings that are known beforehand.
        invariant: whether rho_A is known to be invariant under translation, or why it is known not to be.
        home: the built-in model, or the user's sites, on which psi and xi are given back as TeNPy states.
        given_state: the user's own MPS, if that is the target.
    """

    description: dict[str, Any]
    subsystem: Subsystem
    energy_sites: int
    source: Callable[[], Source]
    bulk: Callable[[bool], Source] | None = None
    default_basis: Callable[[], Basis] | Unavailable = _NO_BASIS
    named_basis: Callable[..., NamedBasis]
    names_only: str | None = None
    exact_twin: Callable[[], ExactState] | Unavailable = _NO_TWIN
    cheap_twin: bool = False
    sites: Callable[[], Sites] | Unavailable
    schmidt_vectors: bool = False
    purification: Model | Unavailable = NO_PURIFICATION
    leg: tuple[Model, Callable[[], list[Term]]] | Unavailable = NO_LEG
    faults: tuple[str, ...] = ()
    invariant: bool | Unavailable = False
    home: Model | Layout | Unavailable
    given_state: Any = None
