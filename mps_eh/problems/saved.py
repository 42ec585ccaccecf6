"""Reading TeNPy's files: finding the state and its lattice, or the real reason why they are not to be had."""

import importlib
import os
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mps_eh.common.files import HDF5_START, PathLike
from mps_eh.errors import InputError

_IMPORT = "Name the module or file that defines it: --import MODULE, or imports=[...] in Python."


def import_users_code(modules: Iterable[PathLike]) -> None:
    """Import modules by name or by file, the current folder included, so that the classes in them can be found."""
    for given in [modules] if isinstance(modules, str | os.PathLike) else modules:
        name = os.fspath(given)
        folder, module_name = (Path(name).parent, Path(name).stem) if name.endswith(".py") else (Path(), name)
        sys.path.insert(0, str(folder.resolve()))
        try:
            importlib.invalidate_caches()
            module = importlib.import_module(module_name)
        except Exception as error:
            raise InputError(
                f"import {name!r} failed ({one_line(error)}). Give a module's name or a .py file."
            ) from None
        finally:
            sys.path.remove(str(folder.resolve()))
        for key, value in vars(module).items():  # a script saves its own classes as those of __main__
            if isinstance(value, type) and value.__module__ == module.__name__:
                vars(sys.modules["__main__"]).setdefault(key, value)


def read_file(name: str) -> Any:
    """The content of an HDF5 or pickle file."""
    import h5py
    from tenpy.tools import hdf5_io

    try:
        with open(name, "rb") as file:
            start = file.read(len(HDF5_START))
    except OSError as error:
        raise InputError(f"{name!r} cannot be read ({error.strerror}). Check the path.") from None
    pickled = name.endswith((".pkl", ".pklz"))
    if not pickled and not HDF5_START.startswith(start):
        raise InputError(f"{name!r} is not an HDF5 file. Give the output of tenpy-run, or an MPS saved by TeNPy.")
    opened = False
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if pickled:
                return _unpickle(name)
            with h5py.File(name, "r") as archive:
                opened = True
                _check_classes(archive, name)
                return hdf5_io.load_from_hdf5(archive)
    except InputError:
        raise
    except Exception as error:
        if opened:
            raise InputError(
                f"{name!r} is an HDF5 file that TeNPy cannot load ({one_line(error)}). "
                "Give one that TeNPy wrote, with psi in canonical form."
            ) from None
        raise InputError(
            f"{name!r} is cut off, damaged or still being written ({one_line(error)}). Copy or compute it again."
        ) from None


def choose_state(content: dict[Any, Any], name: str, key: str | None) -> tuple[Any, str | None]:
    """The state under a key, by default psi; and a sentence on which it is, unless it is simply the ground state."""
    from tenpy.networks.mps import MPS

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
    return states[chosen], note + (f" (--state chooses among {listed})" if len(states) > 1 else "")


def rebuild_lattice(parameters: Any) -> tuple[Any, str | None]:
    """The lattice of a simulation; or None, with the reason if the file does name a model."""
    from tenpy.models.model import Model
    from tenpy.tools.misc import find_subclass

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
        return None, f"the run's model {name!r} cannot be built again ({one_line(error)}). Give the subsystem's sites."


def one_line(error: Exception) -> str:
    """An error's text, short enough to quote."""
    return " ".join(str(error).split())[:160] or type(error).__name__


def _unpickle(name: str) -> Any:
    import gzip
    import pickle

    class Unpickler(pickle.Unpickler):
        def find_class(self, module: str, qualified_name: str) -> Any:
            try:
                return super().find_class(module, qualified_name)
            except (ImportError, AttributeError):
                raise _missing_class(name, module, qualified_name) from None

    with (gzip.open if name.endswith(".pklz") else open)(name, "rb") as file:
        return Unpickler(file).load()


def _check_classes(archive: Any, name: str) -> None:
    """TeNPy puts a placeholder where it cannot find a class, and fails later for another reason."""
    from tenpy.tools.hdf5_io import find_global

    def check(path: str, item: Any) -> None:
        module, kind = (item.attrs.get(key) for key in ("module", "class"))
        if module is not None and kind is not None:
            module, kind = (text.decode() if isinstance(text, bytes) else text for text in (module, kind))
            try:
                find_global(module, kind)
            except (ImportError, AttributeError):
                missing.append((path, module, kind))

    missing: list[tuple[str, str, str]] = []
    archive.visititems(check)
    for path, module, kind in missing:
        if "sites" in path.split("/") or path == "psi":  # anything else can be done without
            raise _missing_class(name, module, kind)


def _missing_class(name: str, module: str, kind: str) -> InputError:
    if module.split(".")[0] in ("tenpy", "numpy", "scipy"):
        return InputError(
            f"{name!r} needs {module}.{kind}, which the version installed here lacks. Load it with the versions that "
            "wrote it, and save psi as HDF5."
        )
    return InputError(f"{name!r} needs the class {kind!r} of the module {module!r}, which is not found. {_IMPORT}")
