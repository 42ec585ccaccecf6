"""A digest of a user's function or class, with everything that it can reach, which is the same in every process.

It follows code, defaults, closures, the globals that the code names, and the attributes of objects. It stops at
installed libraries, which count by name and version. File names and line numbers do not count.
"""

import copyreg
import dis
import hashlib
import importlib.util
import re
import site
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache, cached_property
from itertools import pairwise
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np
from tenpy.networks.site import Site

_ALWAYS_LIBRARIES = ("mps_eh", "tenpy", "numpy", "scipy")  # even where they are installed for editing
# Code that uses such a name may read a file of its own for each point, so one unchanged point says nothing of the rest.
_OUTSIDE = re.compile(
    r"(?i:.*(load|read|file|open|environ|getenv|glob|listdir|iterdir|memmap|genfromtxt|subprocess|import|connect).*)"
    r"|system|exists|stat"
)
_WRITING = ("a", "w", "ab", "wb")
# What Python itself writes into a class or a module.
_BOOKKEEPING = {
    *("__dict__", "__weakref__", "__module__", "__doc__", "__firstlineno__", "__slotnames__", "_abc_impl"),
    *("__annotations__", "__dataclass_fields__", "__dataclass_params__", "__builtins__", "__cached__", "__file__"),
    *("__loader__", "__spec__", "__path__", "__warningregistry__"),
}


class Digests:
    """Makes digests, and notes what it meets on the way.

    Attributes:
        modules: the user's own, in which the code was defined.
        complete: whether no code was met that reads files, or imports the user's modules as it runs.
        met_a_site: whether a TeNPy site was met. TeNPy sets its operators in an order that follows the hash seed, so
            they are sorted, unless `sort_sites` is false.
    """

    def __init__(self, sort_sites: bool = True) -> None:
        self._sort_sites, self.met_a_site = sort_sites, False
        self.modules: dict[str, ModuleType] = {}
        self.complete = True
        self._depth = 0
        self._known: dict[int, tuple[Any, str]] = {}  # the object is kept, so that its id is not given to another

    def of(self, value: Any) -> str:
        """Return the digest of any value."""
        if value is None or type(value) in (bool, int, float, complex, str, bytes):
            return _hash(repr(value).encode())
        if id(value) not in self._known:
            self._depth += 1
            self._known[id(value)] = value, f"circle {self._depth}"  # for any part that refers back to it
            parts = [type(value).__name__, *map(self.of, self._parts(value))]
            self._known[id(value)] = value, _hash(" ".join(parts).encode())
            self._depth -= 1
        return self._known[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        """Return the values that determine an object."""
        if type(value) in (list, tuple):
            return list(value)
        if type(value) in (set, frozenset):
            return sorted(map(self.of, value))
        if type(value) in (dict, MappingProxyType):
            return [part for item in value.items() for part in item]
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return [str(value.dtype), value.shape, _hash(value.tobytes())]
        if isinstance(value, CodeType):
            return self._of_code(value)
        if isinstance(value, FunctionType):
            return self._of_function(value)
        if isinstance(value, type):
            own = self._is_own(value.__module__)
            return [value.__name__, value.__bases__, _members(value)] if own else self._library_name(value)
        if isinstance(value, ModuleType):
            return [_members(value)] if self._is_own(value.__name__) else self._library_name(value)
        return self._of_object(value)

    def _of_code(self, code: CodeType) -> list[Any]:
        steps = list(dis.get_instructions(code))
        imported = [step.argval for step in steps if step.opname == "IMPORT_NAME"]
        names = set(code.co_names) - ({"open"} if _only_writes(steps) else set())
        if any(map(_OUTSIDE.fullmatch, names)) or not all(map(is_library, imported)):
            self.complete = False
        arguments = code.co_argcount, code.co_kwonlyargcount, code.co_varnames
        return [code.co_code, code.co_exceptiontable, code.co_consts, code.co_names, arguments]

    def _of_function(self, function: FunctionType) -> list[Any]:
        if not self._is_own(function.__globals__.get("__name__")):
            # A library's decorator or factory may hold a user's function or values.
            inner = "<locals>" in function.__code__.co_qualname
            return [*self._library_name(function), _closure(function) if inner else None]
        names = function.__globals__
        used = {name: names[name] for name in _global_names(function.__code__) if name in names}
        defaults = function.__defaults__, function.__kwdefaults__
        return [function.__code__, defaults, _closure(function), used, vars(function)]

    def _of_object(self, value: Any) -> list[Any]:
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, cached_property):
            return [value.func]
        if isinstance(value, staticmethod | classmethod) or hasattr(type(value), "cache_info"):
            return [value.__wrapped__]
        try:
            reducer = copyreg.dispatch_table.get(type(value))
            recipe: Any = reducer(value) if reducer else value.__reduce_ex__(4)
        except Exception:  # whatever an object raises that cannot be taken apart
            self.complete = False
            return []
        if isinstance(recipe, str):
            self.complete &= is_library(getattr(value, "__module__", None) or "builtins")
            return self._library_name(value)
        if isinstance(value, Site) and self._sort_sites:
            self.met_a_site = True
            recipe = [_sorted(part) for part in recipe]
        return [list(part) if isinstance(part, Iterator) else part for part in recipe]

    def _is_own(self, name: str | None) -> bool:
        if name is not None and is_library(name):
            return False
        if name in sys.modules and name != "__main__":
            self.modules[name] = sys.modules[name]
        return True

    def _library_name(self, value: Any) -> list[Any]:
        name = getattr(value, "__name__", "")
        module = name if isinstance(value, ModuleType) else getattr(value, "__module__", None) or ""
        package = module.partition(".")[0]
        if _OUTSIDE.fullmatch(name):
            self.complete = False
        # Like the points of a built-in model, these outlast an upgrade of what this package itself runs on.
        version = None if package in _ALWAYS_LIBRARIES else getattr(sys.modules.get(package), "__version__", None)
        return [module, getattr(value, "__qualname__", name), str(version)]


def is_foundation(module: str) -> bool:
    """Say whether a module is part of Python, or of a package that this one runs on."""
    package = module.partition(".")[0]
    return package in _ALWAYS_LIBRARIES or (package in sys.stdlib_module_names and is_library(module))


def is_library(module: str) -> bool:
    """Say whether a module is part of Python, or of an installed package."""
    package = module.partition(".")[0]
    if package in _ALWAYS_LIBRARIES or package in sys.builtin_module_names:
        return True
    if package in ("", "__main__"):
        return False
    if module in sys.modules:
        file = getattr(sys.modules[module], "__file__", None) or getattr(sys.modules.get(package), "__file__", None)
    else:
        file = getattr(None if package in sys.modules else importlib.util.find_spec(package), "origin", None)
        file = file or getattr(sys.modules.get(package), "__file__", None)
    return package in sys.stdlib_module_names if file in (None, "frozen") else _is_installed(str(file))


@cache
def _is_installed(file: str) -> bool:
    roots = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    path = Path(file).resolve()
    return "site-packages" in path.parts or any(path.is_relative_to(Path(root).resolve()) for root in roots)


def _only_writes(steps: list[dis.Instruction]) -> bool:
    """Say whether every `open` is called as in open(log, "a") or log.open("a"), with a mode that only writes."""

    def start(step: dis.Instruction) -> tuple | None:
        return step.positions and (step.positions.lineno, step.positions.col_offset)

    for n, step in enumerate(steps):
        if step.opname != "LOAD_CONST" and step.argval == "open":
            calls = (pair for pair in pairwise(steps[n:]) if "CALL" in pair[1].opname and start(pair[1]) == start(step))
            mode, call = next(calls, (step, step))
            arguments = 2 if step.opname == "LOAD_GLOBAL" else 1
            if mode.opname != "LOAD_CONST" or mode.argval not in _WRITING or call.arg != arguments:
                return False
    return True


def _global_names(code: CodeType) -> list[str]:
    names = [step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
    return names + [name for inner in code.co_consts if isinstance(inner, CodeType) for name in _global_names(inner)]


def _closure(function: FunctionType) -> list[Any]:
    values = []
    for cell in function.__closure__ or ():
        try:
            values.append(cell.cell_contents)
        except ValueError:  # the name has no value yet
            values.append(None)
    return values


def _members(owner: type | ModuleType) -> dict[str, Any]:
    return {name: value for name, value in sorted(vars(owner).items()) if name not in _BOOKKEEPING}


def _sorted(value: Any) -> Any:
    """Return a dictionary by names in their order, with those within it. Any other value is left as it is."""
    is_by_name = type(value) is dict and all(isinstance(key, str) for key in value)
    return {name: _sorted(value[name]) for name in sorted(value)} if is_by_name else value


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
