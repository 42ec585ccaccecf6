"""Reading TeNPy's files: finding the state and its lattice, or the real reason why they are not to be had."""

import gzip
import importlib
import io
import os
import pickle
import pickletools
import sys
import warnings
from collections import deque
from collections.abc import Iterable, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import h5py
from tenpy.models.model import Model
from tenpy.networks.mps import MPS
from tenpy.networks.uniform_mps import UniformMPS
from tenpy.tools.hdf5_io import Hdf5Ignored, Hdf5Loader
from tenpy.tools.misc import find_subclass

from mps_eh.common.files import HDF5_START, PathLike
from mps_eh.errors import InputError

_IMPORT = "Name the module or file that defines it: --import MODULE, or imports=[...] in Python."
_GZIP_START = b"\x1f\x8b"
_PICKLE_STARTS = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))  # protocols 0 and 1 have no mark


def import_users_code(modules: Iterable[PathLike]) -> list[ModuleType]:
    """Import modules by name or by file, the current folder included, so that the classes in them can be found."""
    imported = []
    for given in [modules] if isinstance(modules, str | os.PathLike) else modules:
        name = os.fspath(given)
        folder, module_name = (Path(name).parent, Path(name).stem) if name.endswith(".py") else (Path(), name)
        sys.path.insert(0, searched := str(folder.resolve()))
        try:
            importlib.invalidate_caches()
            imported.append(importlib.import_module(module_name))
        except (Exception, SystemExit) as error:
            absent = isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}.")
            remedy = (
                "Give a module's name, or the path of a .py file."
                if absent
                else "Mend that, or put what the script runs under `if __name__ == '__main__':`."
            )
            raise InputError(f"import {name!r} failed ({one_line(error)}). {remedy}") from None
        finally:
            sys.path.remove(searched)
    return imported


def read_file(name: str, modules: Sequence[ModuleType] = ()) -> Any:
    """Return the content of an HDF5 or pickle file, gzipped or not, whatever its name.

    What a script saved as `__main__.X` is also looked for in `modules`.
    """
    try:
        with open(name, "rb") as file:
            zipped = file.read(len(_GZIP_START)) == _GZIP_START
    except OSError as error:
        raise InputError(f"{name!r} cannot be read ({error.strerror}). Check the path.") from None
    try:
        with warnings.catch_warnings(), (gzip.open if zipped else open)(name, "rb") as stream:
            warnings.simplefilter("ignore")
            start = stream.read(len(HDF5_START))
            stream.seek(0)
            if HDF5_START.startswith(start) or h5py.is_hdf5(name):  # the mark may follow a block of the user's
                with h5py.File(io.BytesIO(stream.read()) if zipped else name, "r") as archive:
                    return _load_hdf5(archive, name, modules)
            if start.startswith(_PICKLE_STARTS) or _is_whole_pickle(stream):
                return _load_pickle(stream, name, modules)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{name!r} is cut off, damaged or still being written ({one_line(error)}). Copy or compute it again."
        ) from None
    raise InputError(
        f"{name!r} is not an HDF5 file or a pickle. Give the output of tenpy-run, or an MPS saved by TeNPy."
    )


def choose_state(content: dict[Any, Any], name: str, key: str | None) -> tuple[Any, str | None]:
    """Return the state under a key, by default psi, and a sentence on which it is unless it is the ground state."""
    states = {str(k): value for k, value in content.items() if isinstance(value, MPS)}
    for k, values in content.items():
        if isinstance(values, list | tuple):
            states |= {f"{k}/{n}": value for n, value in enumerate(values) if isinstance(value, MPS)}
    if not states:
        raise InputError(f"{name!r} has no psi. Run TeNPy with save_psi: True, or save one MPS under the key 'psi'.")
    chosen = key or ("psi" if len(states) > 1 else next(iter(states)))
    listed = ", ".join(list(states)[:12])
    if chosen not in states:
        raise InputError(f"{name!r} has no state {chosen!r}. Choose one with --state or key=: {listed}.")

    parameters = content.get("simulation_parameters")
    kind = parameters.get("simulation_class") if isinstance(parameters, dict) else None
    kind = kind or dict(content.get("version_info") or {}).get("simulation_class")
    if "excitation_energies" in content:
        which = "the last excitation" if chosen == "psi" else "an excitation"
        note = f"the state is {chosen!r}, {which} that the run found, and not its ground state"
    elif "evolved_time" in dict(content.get("measurements") or {}):
        note = f"the state is {chosen!r}, at the end of the run's time evolution"
    elif len(states) > 1 or kind not in (None, "GroundStateSearch"):
        note = f"the state is {chosen!r}" + (f" of a run of {getattr(kind, '__name__', kind)}" if kind else "")
    else:
        return states[chosen], None
    return states[chosen], note + (f" (`key` chooses among {listed})" if len(states) > 1 else "")


def rebuild_lattice(parameters: Any) -> tuple[Any, str | None]:
    """Return the lattice of a simulation; or None, with the reason if the file does name a model."""

    if not isinstance(parameters, dict) or not {"model_class", "model_params"} <= set(parameters):
        return None, None
    name = parameters["model_class"]
    try:
        model_class = find_subclass(Model, name)
    except (TypeError, ValueError):
        return None, f"the run's model class {name!r} is not one of TeNPy's own. {_IMPORT}"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return model_class(parameters["model_params"]).lat, None
    except Exception as error:
        return (
            None,
            f"the run's model {name!r} cannot be built again ({one_line(error)}). Give A's sites in place of a leg.",
        )


def one_line(error: BaseException) -> str:
    """Return an error's text, short enough to quote."""
    return " ".join(str(error).split())[:160] or type(error).__name__


def _home(module: str, qualified_name: str, modules: Sequence[ModuleType]) -> str:
    """Return the module to take a saved name from. A script saves its own classes as those of `__main__`."""
    candidates = (sys.modules[module], *modules) if module == "__main__" else ()
    return next((found.__name__ for found in candidates if hasattr(found, qualified_name.split(".")[0])), module)


def _is_whole_pickle(stream: Any) -> bool:
    """Say whether the stream's opcodes parse to their end. None of them is run."""
    try:
        stream.seek(0)
        deque(pickletools.genops(stream), maxlen=0)
    except (ValueError, MemoryError, OverflowError):  # other bytes can read as a huge length
        return False
    return True


def _load_pickle(stream: Any, name: str, modules: Sequence[ModuleType]) -> Any:
    class Unpickler(pickle.Unpickler):
        def find_class(self, module: str, qualified_name: str) -> Any:
            try:
                return super().find_class(_home(module, qualified_name, modules), qualified_name)
            except (ImportError, AttributeError):
                raise _missing_class(name, module, qualified_name) from None

    stream.seek(0)
    try:
        return Unpickler(stream).load()
    except Exception as error:
        if isinstance(error, InputError) or not _is_whole_pickle(stream):
            raise
        raise InputError(
            f"{name!r} is a pickle that the versions installed here cannot load ({one_line(error)}). Load it with "
            "the versions that wrote it, and save psi as HDF5."
        ) from None


def _load_hdf5(archive: Any, name: str, modules: Sequence[ModuleType]) -> Any:

    class Loader(Hdf5Loader):
        def get_attr(self, group: Any, key: str) -> Any:
            value = super().get_attr(group, key)
            return _home(value, super().get_attr(group, "class"), modules) if key == "module" else value

        def memorize_load(self, group: Any, value: Any) -> None:
            super().memorize_load(group, value)
            if isinstance(value, UniformMPS):  # TeNPy 1.1.1 needs these two attributes, but does not load them
                value.diagonal_gauge = False
                width = group.get("unit_cell_width")
                value.unit_cell_width = int(group["sites"].attrs["len"] if width is None else width[()])

        def load(self, path: str = "/") -> Any:
            value = super().load(path)
            owner, _, part = path.rpartition("/")
            # TeNPy puts a placeholder where it cannot find a class. Only states and their sites are needed.
            if isinstance(value, Hdf5Ignored) and ("sites" in path.split("/") or f"{path}/tensors" in archive):
                raise _missing_class(name, *(self.get_attr(archive[path], key) for key in ("module", "class")))
            # TeNPy 1.0 repeats the first bond of an infinite cell at its end, which later versions refuse.
            condition = f"{owner}/boundary_condition"
            if part == "singular_values" and condition in archive and self.load(condition) == "infinite":
                return value[: len(self.load(f"{owner}/tensors"))]
            return value

    try:
        return Loader(archive).load()
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{name!r} is an HDF5 file that TeNPy cannot load ({one_line(error)}). "
            "Save psi again with tenpy.tools.hdf5_io.save, after its test_sanity() has passed."
        ) from None


def _missing_class(name: str, module: str, kind: str) -> InputError:
    if module.split(".")[0] in ("tenpy", "numpy", "scipy"):
        return InputError(
            f"{name!r} needs {module}.{kind}, which the version installed here lacks. Install the versions that "
            "wrote it; or, if it is a pickle, load it with those and save psi as HDF5."
        )
    owner = "the script that saved it" if module == "__main__" else f"the module {module!r}"
    return InputError(f"{name!r} needs the class {kind!r} of {owner}, which is not found. {_IMPORT}")
