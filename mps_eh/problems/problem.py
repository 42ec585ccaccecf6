"""One description of any problem. Code asks it what is known, and never what kind of model it came from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mps_eh.basis import Basis, Term
from mps_eh.common.monitor import Monitor
from mps_eh.common.unavailable import Unavailable
from mps_eh.estimators.protocol import Subsystem
from mps_eh.models import Model

if TYPE_CHECKING:
    from mps_eh.exact.solver import ExactSolver
    from mps_eh.mps.ground.state import Source

_NO_BASIS = Unavailable("A state or model of your own has no default basis. Give one: see mps_eh.basis.")
_NO_TWIN = Unavailable("Exact diagonalisation takes the built-in models only. Use solver 'mps', a Ladder or a Chain.")
_NO_VECTORS = Unavailable("States are written out in full for the built-in models only. Use a Ladder or a Chain.")
NO_PURIFICATION = Unavailable("no purification is known")
NO_LEG = Unavailable("The overlap with one leg needs a finite ladder. Use a periodic or open Ladder.")


@dataclass(frozen=True, kw_only=True)
class Problem:
    """What is to be solved. Whatever is dear to make or to import is given as a function that makes it.

    Attributes:
        description: its part of a result's `input`.
        subsystem: the sites of A, or its unit cell.
        energy_sites: how many sites the energy that a solver reports belongs to.
        source: makes the source of psi for the tensor-network solver.
        bulk: makes the source of the infinite system's psi, if A is a ring that is alike at every site.
            Its argument says whether a rough one will do.
        default_basis: makes the basis to use if the user gives none.
        exact_twin: makes the exact solver of the same problem.
        small_model: the model, if A is few enough spins 1/2 for its states to be written out in full.
        schmidt_vectors: whether the Schmidt vectors of one bond of psi span rho_A.
        purification: the ladder whose rung singlets purify exp(-b H_P) close to psi.
        leg: the ladder that A is a leg of, and a function for the terms of that leg's own Hamiltonian.
        faults: codes of warnings that are known beforehand.
    """

    description: dict[str, Any]
    subsystem: Subsystem
    energy_sites: int
    source: Callable[[], "Source"]
    bulk: Callable[[bool], "Source"] | None = None
    default_basis: Callable[[], Basis] | Unavailable = _NO_BASIS
    exact_twin: Callable[[Monitor], "ExactSolver"] | Unavailable = _NO_TWIN
    small_model: Model | Unavailable = _NO_VECTORS
    schmidt_vectors: bool = False
    purification: Model | Unavailable = NO_PURIFICATION
    leg: tuple[Model, Callable[[], list[Term]]] | Unavailable = NO_LEG
    faults: tuple[str, ...] = ()
