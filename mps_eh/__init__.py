"""Entanglement Hamiltonians of lattice models, as a few couplings with error bars.

    import mps_eh as eh
    result = eh.reconstruct(eh.Ladder(length=24, theta=1.3))

Names are imported on first use, so that `mps-eh --help` needs no NumPy, and reading a result needs no TeNPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # the same names, for editors
    from mps_eh import basis, plots, tenpy_io, theory, validation
    from mps_eh.analysis import annihilators, principal_components
    from mps_eh.basis import Basis
    from mps_eh.dispersions import dispersion
    from mps_eh.errors import InputError
    from mps_eh.extrapolation import extrapolate
    from mps_eh.models import Chain, Ladder
    from mps_eh.pipeline import compare, grow_basis, reconstruct, reconstruct_state, solve
    from mps_eh.result import Result, load
    from mps_eh.solution import Solution
    from mps_eh.spectrum import Dispersion
    from mps_eh.sweeps import load_sweep
    from mps_eh.sweeps.run import sweep

_MODULES = ("basis", "plots", "tenpy_io", "theory", "validation")
_HOMES = {
    "analysis": ("annihilators", "principal_components"),
    "basis": ("Basis",),
    "dispersions": ("dispersion",),
    "errors": ("InputError",),
    "extrapolation": ("extrapolate",),
    "models": ("Chain", "Ladder"),
    "pipeline": ("compare", "grow_basis", "reconstruct", "reconstruct_state", "solve"),
    "result": ("Result", "load"),
    "solution": ("Solution",),
    "spectrum": ("Dispersion",),
    "sweeps": ("load_sweep",),
    "sweeps.run": ("sweep",),
}
__all__ = sorted([*_MODULES, *(name for names in _HOMES.values() for name in names)])


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'mps_eh' has no attribute {name!r}")
    home = next((module for module, names in _HOMES.items() if name in names), None)
    return getattr(import_module(f".{home}", __name__), name) if home else import_module(f".{name}", __name__)


def __dir__() -> list[str]:
    return list(__all__)
