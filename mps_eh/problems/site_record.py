"""TeNPy's sites as JSON values, so that a result can name the sites of A.

One of TeNPy's own kinds is named by its class and arguments. Any other site, such as a group, or one whose charges or
operators were changed, is written out: its charges, its state labels, and the elements of its operators.
"""

import copy
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from tenpy.linalg.charges import ChargeInfo, LegCharge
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
_MOST_ELEMENTS = 100_000  # of the operators of a site that is written out

Record = dict[str, Any]


def describe_site(sites: Sequence[Any]) -> Record | None:
    """Return the record of the sites at the positions of A, or None if one is too large to be written out."""
    kinds: list[Any] = []
    pattern = []
    for site in sites:
        pattern.append(next((k for k, kind in enumerate(kinds) if is_same_site(kind, site)), len(kinds)))
        if pattern[-1] == len(kinds):
            kinds.append(site)
    records = [_by_class(site) or _written_out(site) for site in kinds]
    if not all(records):
        return None
    return records[0] if len(records) == 1 else {"kinds": records, "pattern": pattern}


def rebuild_sites(record: Any) -> list[Any]:
    """Return the sites of a record, which repeat along A. It may come from a file, so it runs no code of its own."""
    try:
        kinds = [_rebuilt(kind) for kind in record.get("kinds", [record])]
        first, *others = record.get("pattern", [0])
        return [kinds[k] for k in (first, *others)]
    except (AttributeError, LookupError, TypeError, ValueError):
        raise InputError(
            "This result does not name the sites of A. Give one as site=, such as SpinHalfSite('Sz')."
        ) from None


def has_same_leg(first: Any, second: Any) -> bool:
    """Say whether tensors on one site can be contracted with those on the other, as far as their charges go."""
    with suppress(ValueError):
        first.leg.test_equal(second.leg)
        return True
    return False


def is_same_site(first: Any, second: Any) -> bool:
    """Say whether two sites have the same charges, and every name means the same matrix on both."""
    return first is second or (has_same_leg(first, second) and local_space(first).is_like(local_space(second)))


def without_charges(sites: Sequence[Any]) -> list[Any]:
    """Return copies of the sites that conserve nothing, with Sx and Sy if they have spin."""
    copies = {id(site): site for site in sites}
    for key, site in copies.items():
        copies[key] = plain = copy.deepcopy(site)
        plain.change_charge(None)
        for name, matrix in local_space(site).operators.items():
            if name not in plain.opnames:
                plain.add_op(name, matrix, permute_dense=False)
    return [copies[id(site)] for site in sites]


def _by_class(site: Any) -> Record | None:
    """Return the class and arguments of a site, if they make the very same site again."""
    with suppress(AttributeError, KeyError, TypeError, ValueError):
        name = type(site).__name__
        record = {"class": name} | {key: np.asarray(getattr(site, key)).item() for key in _ARGUMENTS[name]}
        if is_same_site(site, _rebuilt(record)):
            return record
    return None


def _written_out(site: Any) -> Record | None:
    matrices = {name: site.get_op(name).to_ndarray() for name in sorted(site.opnames)}
    if site.dim > _LARGEST_ARGUMENT or sum(map(np.count_nonzero, matrices.values())) > _MOST_ELEMENTS:
        return None
    leg = site.leg
    return {
        "class": "Site",
        "charge_names": list(leg.chinfo.names),
        "moduli": leg.chinfo.mod.tolist(),
        "slices": leg.slices.tolist(),
        "charges": (leg.charges * leg.qconj).tolist(),
        "labels": {label: int(index) for label, index in site.state_labels.items()},
        "fermionic": sorted(site.need_JW_string),
        "operators": {
            name: [[i, j, float(matrix[i, j].real), float(matrix[i, j].imag)] for i, j in np.argwhere(matrix).tolist()]
            for name, matrix in matrices.items()
        },
    }


def _rebuilt(record: Record) -> Any:
    if record["class"] == "Site":
        return _read_in(record)
    arguments = {key: record[key] for key in _ARGUMENTS[record["class"]]}
    if any(isinstance(value, int | float) and abs(value) > _LARGEST_ARGUMENT for value in arguments.values()):
        raise ValueError
    return getattr(tenpy_sites, record["class"])(**arguments)


def _read_in(record: Record) -> Any:
    """Return a site that was written out."""
    if not 0 < (dim := record["slices"][-1]) <= _LARGEST_ARGUMENT:
        raise ValueError
    info = ChargeInfo(record["moduli"], record["charge_names"])
    leg = LegCharge.from_qind(info, record["slices"], info.make_valid(np.array(record["charges"], np.int64)))
    matrices = {}
    for name, elements in record["operators"].items():
        matrix = np.zeros((dim, dim), complex)
        for row, column, real, imaginary in elements:
            matrix[row, column] = complex(real, imaginary)
        matrices[name] = matrix if matrix.imag.any() else matrix.real
    del matrices["Id"]  # which TeNPy adds
    site = tenpy_sites.Site(leg, sort_charge=False, **matrices)
    site.state_labels = dict(record["labels"])
    site.need_JW_string = set(record["fermionic"])
    return site
