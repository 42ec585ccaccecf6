"""The versions of the packages that a result was computed with."""

import platform
from functools import cache
from importlib import metadata


@cache
def versions() -> dict[str, str]:
    """Return the version of Python and of each package, by name."""
    found = {"python": platform.python_version()}
    for package in ("mps_eh", "physics-tenpy", "numpy", "scipy"):
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            found[package] = "not installed"
    return found
