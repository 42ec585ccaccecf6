"""A user's TeNPy state as our own, with what it claims of itself checked."""

from typing import NamedTuple

import numpy as np
from tenpy.networks.mps import MPS

from mps_eh.errors import InputError
from mps_eh.mps.ground.dmrg import quiet
from mps_eh.mps.tensors.blocks import BlockMps, right_canonical
from mps_eh.mps.tensors.cells import right_canonical_cell
from mps_eh.mps.tensors.convert import from_tenpy
from mps_eh.mps.tensors.cross_check import check_conversion

_NEARLY_CANONICAL = 1e-5  # what is left of an infinite state's gauge error below it is removed by QR steps
_FAR_FROM_CANONICAL = 0.05  # of TeNPy's norm_test; iDMRG and iTEBD stay below it even before they have converged


class ReadState(NamedTuple):
    """The tensors as they were read, their right-canonical form, and the codes of the warnings that they earn."""

    raw: BlockMps
    state: BlockMps
    faults: tuple[str, ...]


def is_purification(psi: MPS) -> bool:
    """Say whether each site has an ancilla."""
    return "q" in psi.get_B(0, None).get_leg_labels()


def read_state(psi: MPS, split_groups: bool) -> ReadState:
    """Convert a copy of psi, and check the result against TeNPy's own expectation values."""
    try:
        if not all(np.isfinite(psi.get_B(n, None).to_ndarray()).all() for n in range(psi.L)):
            raise ZeroDivisionError
        psi, faults = (psi, ()) if psi.finite else _in_canonical_form(psi)
        raw, state = _converted(psi, split_groups)
    except ZeroDivisionError:
        raise InputError("psi is zero, or has elements that are not finite. Give a state with a norm.") from None
    if not psi.finite and state.bond == 1 and not is_purification(psi):
        raise InputError(
            "psi is an infinite product state, so rho_A is pure and H_E is infinite. Give an entangled one."
        )
    with quiet():
        check_conversion(psi, _converted(psi, False)[1] if len(state.tensors) > psi.L else state)
    return ReadState(raw, state, faults)


def _converted(psi: MPS, split_groups: bool) -> tuple[BlockMps, BlockMps]:
    raw = from_tenpy(psi, split_groups)
    return raw, right_canonical(raw, raw.bond) if psi.finite else right_canonical_cell(raw)


def _in_canonical_form(psi: MPS) -> tuple[MPS, tuple[str, ...]]:
    """Return an infinite state that is nearly canonical, and a fault if psi is far from the form that it claims."""
    if any(np.ndim(psi.get_SL(n)) != 1 for n in range(psi.L)):
        raise InputError(
            "The infinite psi is from between two sweeps of the mixer. Call mixer_cleanup() on its engine."
        )
    faults: tuple[str, ...] = ()
    with quiet():
        error = np.inf if None in psi.form else np.abs(psi.norm_test()).max()
        if error <= _NEARLY_CANONICAL:
            return psi, faults
        psi = psi.copy()
        if None not in psi.form and error > _FAR_FROM_CANONICAL:
            # Where two neighbours do not hold one power of the Schmidt values between them, the form defines the state.
            form_matters = any(psi.form[n - 1][1] + psi.form[n][0] != 1 for n in range(psi.L))
            faults = ("wrong_form",) if form_matters else ("not_canonical",)
        psi.canonical_form()
    return psi, faults
