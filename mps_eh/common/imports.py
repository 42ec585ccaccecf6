"""TeNPy, imported in half the time.

It imports `scipy.signal` and `scipy.optimize`, and with them most of SciPy, for a few functions that DMRG never calls.
While it is imported, stand-ins take their place, which import the real module when one of its functions is called.
"""

import gc
import importlib
import sys
import threading
from collections.abc import Callable
from types import ModuleType
from typing import Any

_DEFERRED = ("scipy.signal", "scipy.optimize")


class _StandIn(ModuleType):
    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name.startswith("_"):
            raise AttributeError(name)
        return lambda *args, **keywords: getattr(importlib.import_module(self.__name__), name)(*args, **keywords)


def import_tenpy() -> None:
    """Import it quickly, unless another thread could come upon a stand-in; it is then left to a plain import."""
    if "tenpy" in sys.modules or threading.active_count() > 1:
        return
    stand_ins = {name: _StandIn(name) for name in _DEFERRED if name not in sys.modules}
    collecting = gc.isenabled()
    sys.modules.update(stand_ins)
    gc.disable()  # an import makes many objects and no garbage
    try:
        importlib.import_module("tenpy")
    finally:
        for name in stand_ins:
            del sys.modules[name]
        if collecting:
            gc.enable()
