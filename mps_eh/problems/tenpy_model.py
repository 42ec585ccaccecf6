"""A TeNPy model, checked and read as plain arrays, and the charge sector that the user asks for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from tenpy.networks.mps import MPS

from mps_eh.common.arrays import Array
from mps_eh.common.hamiltonian import Hamiltonian
from mps_eh.errors import InputError, quoted
from mps_eh.mps.tensors.convert import plain_mps

_NOT_HERMITIAN = 1e-10  # the norm of H - H^+, over that of H, which rounding cannot explain
_SYMMETRIC = 1e-11  # of the energy scale: the change of H under a symmetry that is rounding
_UNKNOWN_RANGE = 32  # sites that are checked of terms whose range TeNPy does not know, or that have no end


def check_model(model: Any) -> None:
    """Refuse a model that DMRG cannot take, or that has no ground state."""
    lattice, mpo = model.lat, model.H_MPO
    if not hasattr(mpo, "unit_cell_width"):
        raise InputError(
            f"The {type(model).__name__} was pickled by a TeNPy before 1.1, and lacks what DMRG now needs. "
            "Build it again from its parameters: type(model)(model.options.as_dict())."
        )
    if lattice.bc_MPS == "segment":
        raise InputError("The model has bc_MPS 'segment', which is not supported. Use 'finite' or 'infinite'.")
    if lattice.N_sites != mpo.L or mpo.bc != lattice.bc_MPS:
        raise InputError(
            f"The model's H_MPO is {mpo.bc} with {mpo.L} sites, and its lattice is {lattice.bc_MPS} with "
            f"{lattice.N_sites}. Build the two together."
        )
    if (least := 3 if mpo.finite else 2) > mpo.L:
        raise InputError(f"The model has {mpo.L} sites, too few for DMRG. Use {least} or more.")
    _check_finite(model)
    longest_term = mpo.max_range if mpo.max_range is not None and mpo.max_range < np.inf else _UNKNOWN_RANGE
    tensors = _tensors(mpo, mpo.L if mpo.finite else mpo.L + int(longest_term))
    excess, size = _norm(_with_adjoint(tensors, -1)), _norm(tensors)
    if excess > _NOT_HERMITIAN * size:
        raise InputError(
            f"The model's Hamiltonian is not Hermitian: H - H^+ has {excess / size:.2g} of its norm. "
            "Add the Hermitian conjugate of each term, as plus_hc=True does."
        )


def check_no_nan(parameters: Mapping[Any, Any]) -> None:
    """Refuse a parameter that is NaN. TeNPy would leave its terms out of the MPO, as if it were zero."""
    for name, value in parameters.items():
        if _has_nan(value):
            raise InputError(f"The parameter {name} is {quoted(value)}. Give a number in the place of nan.")


def starting_state(model: Any, state: Any) -> MPS | None:
    """Return the user's `initial_state`, from state labels or an MPS."""
    if state is None:
        return None
    sites = model.lat.mps_sites()
    try:
        if len(state.sites if isinstance(state, MPS) else state) != len(sites):
            raise ValueError(f"the model has {len(sites)} sites")
        if not isinstance(state, MPS):
            width = model.lat.mps_unit_cell_width
            return MPS.from_product_state(
                sites, state, model.lat.bc_MPS, dtype=model.H_MPO.dtype, unit_cell_width=width
            )
        if state.bc != model.lat.bc_MPS:
            raise ValueError(f"it is {state.bc}")
        for own, given in zip(sites, state.sites):
            own.leg.test_equal(given.leg)
        return plain_mps(state)
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"initial_state {state!r:.60} does not fit the model ({' '.join(str(error).split()):.120}). "
            "Give one state label for each site."
        ) from None


def total_charges(psi: MPS) -> dict[str, int]:
    """Return the charges of a finite state, or of one unit cell, by name."""
    return dict(zip(_names(psi.sites[0]), psi.get_total_charge(only_physical_legs=psi.finite).tolist()))


def read_hamiltonian(model: Any, start: MPS | None, sector: Any) -> Hamiltonian:
    """Return the model as arrays, and fix the charges that `sector` names, or all those of `start`."""
    sites = model.lat.mps_sites()
    names, moduli = _names(sites[0]), sites[0].leg.chinfo.mod.tolist()
    fixed = _checked_sector(sector, dict(zip(names, moduli)))
    if start is not None:
        own = total_charges(start)
        if any(own[name] != value for name, value in fixed.items()):
            raise InputError(f"sector {sector!r} differs from that of initial_state, {own}. Give one of the two.")
        fixed = own
    for name, modulus in zip(names, moduli):
        if modulus == 1 and "Sz" not in name and name not in fixed:
            raise InputError(
                f"The model conserves {name!r}, so its filling must be chosen. "
                f"Give sector={{{name!r}: ...}}, or initial_state, a list with a state label for each site."
            )
    charges = [site.leg.to_qflat().astype(np.int64) for site in sites]
    tensors, ends = (_tensors(model.H_MPO, len(sites)), None) if model.H_MPO.finite else _cell(model.H_MPO)
    hamiltonian = Hamiltonian(tensors, charges, names, moduli, fixed, ends)
    if not hamiltonian.sectors:
        ranges = ", ".join(
            f"{name} from {sum(q[:, k].min() for q in charges)} to {sum(q[:, k].max() for q in charges)}"
            for k, name in enumerate(names)
            if moduli[k] == 1
        )
        raise InputError(f"sector {sector!r} has no states. Choose values that the sites can add up to: {ranges}.")
    return hamiltonian if ends else replace(hamiltonian, flip=_flip(hamiltonian))


def _check_finite(model: Any) -> None:
    """Refuse NaN among a model's parameters, and among its terms, since it may keep none or compute with them."""
    if isinstance(options := getattr(model, "options", None), Mapping):
        check_no_nan(options.as_dict() if hasattr(options, "as_dict") else options)
    terms = [*getattr(model, "onsite_terms", {}).items(), *getattr(model, "coupling_terms", {}).items()]
    for category, group in (*terms, ("exponentially decaying", getattr(model, "exp_decaying_terms", None))):
        if _has_nan(getattr(group, "__dict__", None)):
            raise InputError(f"The model's term {category!r} has the strength nan. Check its parameters.")


def _has_nan(value: Any) -> bool:
    if isinstance(value, Mapping):
        return any(map(_has_nan, value.values()))
    if isinstance(value, list | tuple):
        return any(map(_has_nan, value))
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "fc" and bool(np.isnan(value).any())
    return isinstance(value, float | complex | np.inexact) and bool(value != value)


def _flip(hamiltonian: Hamiltonian) -> list[Array] | None:
    """Return the order of each site's states that reverses the free charges, if that leaves H as it is."""
    orders = []
    for charges in hamiltonian.charges:
        own, reversed_ = hamiltonian.keys(charges), hamiltonian.keys(hamiltonian.flipped(charges))
        order = np.empty(len(own), int)
        order[own.argsort(kind="stable")] = len(own) - 1 - reversed_[::-1].argsort(kind="stable")
        if (own == reversed_).all() or (reversed_[order] != own).any():
            return None
        orders.append(order)
    images = [tensor[:, :, order][:, :, :, order] for tensor, order in zip(hamiltonian.tensors, orders)]
    change = _norm(_sum(hamiltonian.tensors, images, -1))
    return orders if change < _SYMMETRIC * hamiltonian.energy_scale else None


def _names(site: Any) -> list[str]:
    """Return TeNPy's names of the charges, with a number where one is missing or repeated."""
    given = list(site.leg.chinfo.names)
    return [name if name and given.count(name) == 1 else f"{name or 'charge'} {k}" for k, name in enumerate(given)]


def _checked_sector(sector: Any, moduli: dict[str, int]) -> dict[str, int]:
    if sector is None:
        return {}
    if not isinstance(sector, Mapping):
        raise InputError(f"sector {sector!r:.60} is not a mapping. Give charges by name, such as {{'N': 10}}.")
    for name, value in sector.items():
        if name not in moduli:
            remedy = f"Use one of: {', '.join(moduli)}" if moduli else "Leave it out, or let the model conserve one"
            raise InputError(f"sector names the charge {name!r}, which the model does not conserve. {remedy}.")
        if isinstance(value, bool) or not isinstance(value, Integral):
            raise InputError(f"sector gives {name!r} the value {value!r}. Use a whole number.")
    return {name: int(value) % moduli[name] if moduli[name] > 1 else int(value) for name, value in sector.items()}


def _tensors(mpo: Any, length: int) -> list[Array]:
    """Return the terms of H that lie within the first `length` sites, as tensors [left, right, row, column]."""
    cell = [mpo.get_W(n).transpose(["wL", "wR", "p", "p*"]).to_ndarray() for n in range(mpo.L)]
    if not all(np.isfinite(tensor).all() for tensor in cell):
        raise InputError("The model's Hamiltonian has elements that are not finite. Check its parameters.")
    tensors = [cell[n % mpo.L] for n in range(length)]
    tensors[0] = tensors[0][[mpo.get_IdL(0)]]
    tensors[-1] = tensors[-1][:, [mpo.get_IdR(length - 1)]]
    if mpo.explicit_plus_hc:  # it holds half of H
        tensors = _with_adjoint(tensors, 1)
    return tensors if any(tensor.imag.any() for tensor in tensors) else [tensor.real for tensor in tensors]


def _cell(mpo: Any) -> tuple[list[Array], tuple[Array, Array]]:
    """Return the tensors of an infinite model's cell, and the vectors at which its terms begin and end."""
    cell = [mpo.get_W(n).transpose(["wL", "wR", "p", "p*"]).to_ndarray() for n in range(mpo.L)]
    begin, end = np.eye(len(cell[0]))[[mpo.get_IdL(0), mpo.get_IdR(mpo.L - 1)]]
    if mpo.explicit_plus_hc:
        cell, begin, end = [_beside(tensor, _adjoint(tensor)) for tensor in cell], np.tile(begin, 2), np.tile(end, 2)
    return (cell if any(tensor.imag.any() for tensor in cell) else [tensor.real for tensor in cell]), (begin, end)


def _with_adjoint(tensors: list[Array], sign: int) -> list[Array]:
    """Return the tensors of H + sign H^+."""
    return _sum(tensors, [_adjoint(tensor) for tensor in tensors], sign)


def _sum(tensors: Sequence[Array], others: Sequence[Array], sign: int) -> list[Array]:
    """Return the tensors of one finite operator plus `sign` times another."""
    first, *inner, last = map(_beside, tensors, others)
    return [first[:1] + sign * first[1:], *inner, last.sum(axis=1, keepdims=True)]


def _norm(tensors: list[Array]) -> float:
    """Return sqrt(Tr(H^+ H)/Tr(1)), by QR steps, in which the terms of a difference cancel to rounding."""
    remainder = np.ones((1, 1))
    for tensor in tensors:
        longer = np.tensordot(remainder, tensor, 1).transpose(0, 2, 3, 1) / np.sqrt(tensor.shape[2])
        remainder = np.asarray(np.linalg.qr(longer.reshape(-1, tensor.shape[1]), mode="r"))
    return float(np.linalg.norm(remainder))


def _adjoint(tensor: Array) -> Array:
    return tensor.conj().transpose(0, 1, 3, 2)


def _beside(tensor: Array, other: Array) -> Array:
    left, right, dim, _ = tensor.shape
    both = np.zeros((2 * left, 2 * right, dim, dim), tensor.dtype)
    both[:left, :right], both[left:, right:] = tensor, other
    return both
