"""The options that the command line, `reconstruct` and sweeps share, checked in one place."""

from collections.abc import Callable, Mapping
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
GAP_TOLERANCE = 0.01  # the default of a dispersion
INFINITE_CHI_MAX = 256  # the default at infinite length, where each bond dimension takes many more iterations
_RANGES: dict[str, tuple[Callable[..., float], float, float]] = {
    "tolerance": (check_real, 1e-12, 0.5),
    "chi_max": (check_integer, 2, 16384),
    "max_memory": (check_real, 0.001, 4096),
    "states": (check_integer, 1, MAX_STATES),
    "levels": (check_integer, 1, MAX_STATES),
    "max_window": (check_integer, 2, MAX_WINDOW),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """Every setting that can change a result. `solve` documents them."""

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
        for name, (check, low, high) in _RANGES.items():
            if (value := getattr(self, name)) is not None or name not in ("levels", "max_window"):
                object.__setattr__(self, name, check(name, value, low, high))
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
