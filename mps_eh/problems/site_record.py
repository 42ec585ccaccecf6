"""One of TeNPy's own kinds of site as JSON values, so that a result can name the sites of A."""

from collections.abc import Sequence
from typing import Any

from tenpy.networks import site as tenpy_sites

from mps_eh.errors import InputError
from mps_eh.mps.tensors.convert import local_space

# The arguments of each class, which its instances keep under the same names.
_ARGUMENTS = {
    "SpinHalfSite": ("conserve",),
    "SpinSite": ("S", "conserve"),
    "FermionSite": ("conserve", "filling"),
    "SpinHalfFermionSite": ("cons_N", "cons_Sz", "filling"),
    "SpinHalfHoleSite": ("cons_N", "cons_Sz", "filling"),
    "BosonSite": ("Nmax", "conserve", "filling"),
    "ClockSite": ("q", "conserve"),
}
_LARGEST_ARGUMENT = 1000


def describe_site(sites: Sequence[Any]) -> dict[str, Any] | None:
    """Return the record of sites that are all of one standard kind, and otherwise None."""
    first = sites[0]
    name = type(first).__name__
    if type(first) is not getattr(tenpy_sites, name, None) or name not in _ARGUMENTS:
        return None
    space, others = local_space(first), {id(site): site for site in sites if site is not first}
    if not all(space.is_like(local_space(site)) for site in others.values()):
        return None
    values = {key: getattr(first, key) for key in _ARGUMENTS[name]}
    return {"class": name} | {key: value.item() if hasattr(value, "item") else value for key, value in values.items()}


def rebuild_site(record: Any) -> Any:
    """Return the site of a record. It may come from a file, so only the standard classes are made."""
    try:
        arguments = {key: record[key] for key in _ARGUMENTS[record["class"]]}
        if any(isinstance(value, int | float) and abs(value) > _LARGEST_ARGUMENT for value in arguments.values()):
            raise ValueError
        return getattr(tenpy_sites, record["class"])(**arguments)
    except (KeyError, TypeError, ValueError):
        raise InputError(
            "This result does not name the sites of A. Give one as site=, such as SpinHalfSite('Sz')."
        ) from None
