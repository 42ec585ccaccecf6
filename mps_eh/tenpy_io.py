"""States that TeNPy saved, and a hook for its simulations.

TeNPy's HDF5 and pickle files can run code when they are loaded. Open only files that you trust.
"""

import os
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

from mps_eh.basis import AUTO, BasisLike, named_basis
from mps_eh.common.files import PathLike, check_writable
from mps_eh.errors import InputError, check_choice
from mps_eh.pipeline import reconstruct_state
from mps_eh.result import Result

__all__ = ["SavedState", "load_state", "post_process"]

_HDF5 = b"\x89HDF\r\n\x1a\n"


class SavedState(NamedTuple):
    """A TeNPy MPS, and its lattice if the file has a simulation's parameters."""

    psi: Any
    lattice: Any


def load_state(path: PathLike) -> SavedState:
    """Read the output of `tenpy-run` (HDF5 or pickle), or a bare MPS in HDF5. The file is trusted input."""
    from tenpy.networks.mps import MPS

    name, data = os.fspath(path), _read(os.fspath(path))
    content = data if isinstance(data, dict) else {"psi": data}
    if not content.get("finished_run", True):
        raise InputError(f"{name!r} is from an unfinished run. Resume it in TeNPy, or let it finish.")
    states = [value for value in content.values() if isinstance(value, MPS)]
    psi = content["psi"] if isinstance(content.get("psi"), MPS) else states[0] if len(states) == 1 else None
    if psi is None:
        raise InputError(f"{name!r} has no psi. Run TeNPy with save_psi: True, or save one MPS under the key 'psi'.")
    return SavedState(psi, _lattice(content.get("simulation_parameters")))


def fit_state(
    state: SavedState,
    subsystem: Any,
    leg: int | None,
    basis: str | Sequence[str] | BasisLike = "heisenberg",
    reach: int | None = None,
    boundary: str | None = None,
    uniform: bool = True,
    **options: Any,
) -> Result:
    """Fit a saved state in a basis that may be given by name.

    Named operators wrap round if `boundary` is "periodic"; by default, if the subsystem spans a periodic lattice.
    """
    psi, lattice = state
    if isinstance(basis, str | list | tuple) and basis != AUTO:
        from mps_eh.problems.own import resolve_subsystem

        length = len(resolve_subsystem(subsystem, leg, lattice, 10**9))
        if boundary is None:
            spans = lattice is not None and not lattice.bc[0] and length == lattice.shape[0]
            boundary = "periodic" if spans else "open"
        periodic = check_choice("boundary", boundary, ("periodic", "open")) == "periodic"
        basis = named_basis(basis, length, reach, periodic, uniform)
    return reconstruct_state(psi, subsystem, basis, leg=leg, lattice=lattice, **options)  # type: ignore[arg-type]


def post_process(
    data: Any, *, subsystem: Any = None, leg: int | None = None, output: PathLike | None = None, **options: Any
) -> dict[str, Any]:
    """A step for a simulation's `post_processing`, which returns the result's JSON values.

    It takes `basis` (names, or label -> terms), `reach`, `boundary`, `uniform`, and the options of `reconstruct`.
    `output` names a result file to write as well.
    """
    if output is not None:
        check_writable(output)
    result = fit_state(SavedState(data.psi, data.lat), subsystem, leg, **options)
    if output is not None:
        result.save(output)
    return result.to_dict()


def _read(name: str) -> Any:
    import h5py
    from tenpy.tools import hdf5_io

    try:
        with open(name, "rb") as file:
            start = file.read(len(_HDF5))
    except OSError as error:
        raise InputError(f"{name!r} cannot be read ({error.strerror}). Check the path.") from None
    pickled = name.endswith((".pkl", ".pklz"))
    if not pickled and not _HDF5.startswith(start):
        raise InputError(f"{name!r} is not an HDF5 file. Give the output of tenpy-run, or an MPS saved by TeNPy.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if pickled:
                return hdf5_io.load(name)
            with h5py.File(name, "r") as archive:
                try:
                    return hdf5_io.load_from_hdf5(archive)
                except Exception as error:
                    raise InputError(
                        f"{name!r} is an HDF5 file that TeNPy cannot load ({_one_line(error)}). "
                        "Give one that TeNPy wrote, with psi in canonical form."
                    ) from None
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{name!r} is cut off, damaged or still being written ({_one_line(error)}). Copy or compute it again."
        ) from None


def _lattice(parameters: Any) -> Any:
    """The lattice of a simulation, or None if its model class is not one that can be found here."""
    from tenpy.models.model import Model
    from tenpy.tools.misc import find_subclass

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return find_subclass(Model, parameters["model_class"])(parameters["model_params"]).lat
    except (TypeError, KeyError, ValueError):
        return None


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split())[:160] or type(error).__name__
