"""A user's code and objects as text for a worker. Only a running sweep makes and reads it, and it is never stored."""

import base64
import functools
import io
import pickle
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from types import ModuleType
from typing import Any

import cloudpickle

from mps_eh.errors import InputError
from mps_eh.problems.saved import one_line
from mps_eh.sweeps.digest import is_library

MAX_BYTES = 500_000_000


def pack(value: Any, own_modules: Iterable[ModuleType]) -> str:
    """Return an object as text.

    What is defined in `own_modules` goes along as it is now. A worker that imported them itself would miss a global
    that was set since, or find a file that was edited since.
    """
    stream = io.BytesIO()
    with ExitStack() as stack:
        for module in own_modules:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            _Pickler(stream).dump(value)
        except Exception as error:
            raise InputError(
                f"The function or class of the sweep uses an object that cannot be sent to a worker "
                f"({one_line(error)}). Make that object, or import its module, inside the function."
            ) from None
    if stream.tell() > MAX_BYTES:
        raise InputError(
            f"The sweep would send {stream.tell() / 1e6:.0f} MB to each worker, above the limit of "
            f"{MAX_BYTES / 1e6:.0f}. Save the large objects, and load them inside the function."
        )
    return base64.b64encode(stream.getbuffer()).decode()


def unpack(text: str) -> Any:
    """Return a new copy of what was packed."""
    return pickle.loads(base64.b64decode(text))


class _Pickler(cloudpickle.Pickler):
    """It also takes cached functions and properties, which cloudpickle sends by name or not at all."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, functools.cached_property):
            return functools.cached_property, (value.func,), {"attrname": value.attrname}
        if hasattr(type(value), "cache_info") and not is_library(value.__module__ or ""):
            return _cached, (value.__wrapped__, value.cache_parameters())
        recipe = super().reducer_override(value)
        if isinstance(value, type) and isinstance(recipe, tuple) and len(recipe) > 2:
            # cloudpickle gives a class a token, its last argument but one. A process that knows the token has its
            # own class overwritten, with methods whose globals are frozen. Without it, the class is made anew.
            build, (*arguments, _, extra), *rest = recipe
            return build, (*arguments, None, extra), *rest
        return recipe


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**parameters)(function)
