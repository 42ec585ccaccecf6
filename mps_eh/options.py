"""The options that the command line, `reconstruct` and sweeps share, checked in one place."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from mps_eh.errors import InputError, check_choice, check_integer, check_real

METHODS = ("eigenstate", "projection", "commutator")
MAX_STATES = 256
MAX_WINDOW = 14
TOLERANCE = 1e-3
MAX_MEMORY = 3.0
# Options that release 1 lacked, with the values that stand for what it did. A sweep's file names leave these out.
LATER_OPTIONS = {"method": "eigenstate", "max_window": None}
CHI_MAX = 512
INFINITE_CHI_MAX = 256  # the default at infinite length, where each bond dimension takes many more iterations


@dataclass(frozen=True, kw_only=True)
class Options:
    """Every setting that can change a result.

    Attributes:
        solver: "mps" (tensor network) or "ed" (exact diagonalisation).
        tolerance: the largest numerical error wanted in any weight.
        chi_max: cap on every bond dimension.
        max_memory: cap, in GB, on the environments of the tensor-network solver, and so on bond dimensions.
        states: 1 is the paper's fit; K > 1 fits the K lowest entanglement eigenstates and their levels.
        levels: how many entanglement levels to find; None gives those that come with the fit.
        fidelity: whether to compute fidelities; None computes them where that is cheap.
        orthonormalize: measure the size of H_P in the Hilbert-Schmidt norm, not by its weights.
        method: one of METHODS; None is the first that applies.
        max_window: cap on the sites of a window; None is as many as have 4096 states.
    """

    solver: str = "mps"
    tolerance: float = TOLERANCE
    chi_max: int = CHI_MAX
    max_memory: float = MAX_MEMORY
    states: int = 1
    levels: int | None = None
    fidelity: bool | None = None
    orthonormalize: bool = False
    method: str | None = None
    max_window: int | None = None

    def __post_init__(self) -> None:
        check_choice("solver", self.solver, ("mps", "ed"))
        if self.method is not None:
            check_choice("method", self.method, METHODS)
        checked = {
            "tolerance": check_real("tolerance", self.tolerance, 1e-12, 0.5),
            "chi_max": check_integer("chi_max", self.chi_max, 2, 16384),
            "max_memory": check_real("max_memory", self.max_memory, 0.001, 4096),
            "states": check_integer("states", self.states, 1, MAX_STATES),
            "levels": None if self.levels is None else check_integer("levels", self.levels, 1, MAX_STATES),
            "max_window": None
            if self.max_window is None
            else check_integer("max_window", self.max_window, 2, MAX_WINDOW),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.fidelity not in (True, False, None):
            raise InputError(f"fidelity {self.fidelity!r} is not allowed. Use True, False or None.")
        if self.orthonormalize not in (True, False):
            raise InputError(f"orthonormalize {self.orthonormalize!r} is not allowed. Use True or False.")
        object.__setattr__(self, "fidelity", None if self.fidelity is None else bool(self.fidelity))

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any], infinite: bool = False) -> "Options":
        """Pick the options out of a call's keywords, or out of a result's `input`."""
        given = {field.name: arguments[field.name] for field in fields(cls) if field.name in arguments}
        if given.get("chi_max") is None:
            given["chi_max"] = INFINITE_CHI_MAX if infinite else CHI_MAX
        return cls(**given)
