"""What tells whether the model or state of a point is still the one that its stored result is of."""

import hashlib
import json
from typing import Any

import numpy as np
from tenpy.networks.mps import MPS

from mps_eh.models import Model
from mps_eh.mps.tensors.convert import plain_mps
from mps_eh.tenpy_io import SavedState

Sketch = dict[str, Any]  # "frame", a digest of all but psi's tensors; and "values", a few numbers that psi gives

_MANTISSA_DIGITS = 11  # two ways to space a range give tensors that agree to this
_SAME_STATE = 1e-10  # the change of a sketch's values that rounding explains, as on another processor
_PROBES = 4  # random product states
_LEAST_WINDOW = 8  # sites of an infinite state on which they lie


def fingerprint(target: Any, keywords: dict[str, Any]) -> str:
    """Return a digest of a model or a state, with the keywords that may follow a point's parameters."""
    if isinstance(target, Model):
        parts: list[Any] = [json.dumps(target.describe())]
    elif isinstance(target, SavedState):
        parts = [*_of_state(target.psi), *_of_lattice(_lattice(target, keywords)), json.dumps(target.record)]
    else:
        mpo = target.H_MPO
        parts = [mpo.get_W(n).to_ndarray() for n in range(mpo.L)]
        parts += [mpo.bc, mpo.explicit_plus_hc, *_of_sites(mpo.sites), *_of_lattice(target.lat)]
    return _digest([*parts, *_of_keywords(keywords)])


def sketch(state: SavedState, keywords: dict[str, Any]) -> Sketch | None:
    """Return ln |<r|psi>| for a few random product states r, or None if psi has no canonical form.

    Two runs of one DMRG can give tensors in different gauges, and with different rounding. These numbers follow the
    state alone.
    """
    psi = plain_mps(state.psi)
    if None in psi.form or any(np.ndim(psi.get_SL(n)) != 1 for n in range(psi.L)):
        return None
    frame = _digest([psi.bc, *_of_sites(psi.sites), *_of_lattice(_lattice(state, keywords)), *_of_keywords(keywords)])
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        values = [_log_overlap(psi, rng) for _ in range(_PROBES)]
    return {"frame": frame, "values": values} if np.isfinite(values).all() else None


def same_state(first: Sketch | None, second: Sketch | None) -> bool:
    """Say whether two sketches are of one state."""
    if not (first and second and first["frame"] == second.get("frame")):
        return False
    return bool(np.allclose(first["values"], second["values"], rtol=0, atol=_SAME_STATE))


def _log_overlap(psi: MPS, rng: np.random.Generator) -> float:
    """Return ln <r|rho|r>/2, where rho is the state of all of a finite psi, or of a window of an infinite one."""
    environment, total = np.diag(psi.get_SL(0) ** 2), 0.0
    for n in range(psi.L if psi.finite else max(2 * psi.L, _LEAST_WINDOW)):
        tensor = psi.get_B(n, "B")
        ancilla = ["q"] if "q" in tensor.get_leg_labels() else []
        dense = tensor.transpose(["p", *ancilla, "vL", "vR"]).to_ndarray()
        vector = rng.normal(size=len(dense)) + 1j * rng.normal(size=len(dense))
        matrices = np.tensordot(vector, dense, 1).reshape(-1, *dense.shape[-2:])
        environment = np.sum([matrix.conj().T @ environment @ matrix for matrix in matrices], axis=0)
        weight = np.trace(environment).real
        environment, total = environment / weight, total + np.log(weight) / 2
    return float(total)


def _digest(parts: list[Any]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(_rounded(part).tobytes() if isinstance(part, np.ndarray) else str(part).encode())
    return digest.hexdigest()[:16]


def _lattice(state: SavedState, keywords: dict[str, Any]) -> Any:
    return state.lattice if keywords.get("lattice") is None else keywords["lattice"]


def _of_keywords(keywords: dict[str, Any]) -> list[Any]:
    parts: list[Any] = []
    for name in ("basis", "subsystem", "initial_state", "sector"):
        value = keywords.get(name)
        parts += _of_state(value) if isinstance(value, MPS) else [json.dumps(value, default=_as_json)]
    return parts


def _of_state(psi: MPS) -> list[Any]:
    psi = plain_mps(psi)
    tensors = [psi.get_B(n, None) for n in range(psi.L)]
    tensors = [tensor.transpose(sorted(tensor.get_leg_labels())) for tensor in tensors]
    values = [psi.get_SL(n) for n in range(psi.L)]
    arrays = [part.to_ndarray() if hasattr(part, "to_ndarray") else part for part in tensors + values]
    return [*arrays, psi.bc, psi.form, *_of_sites(psi.sites)]


def _of_sites(sites: list[Any]) -> list[Any]:
    distinct = {id(site): site for site in sites}.values()
    operators = [site.get_op(name).to_ndarray() for site in distinct for name in sorted(site.opnames)]
    return [*operators, *(site.leg.to_qflat() for site in sites)]


def _of_lattice(lattice: Any) -> list[Any]:
    return [] if lattice is None else [lattice.order, np.asarray(lattice.bc), type(lattice).__name__]


def _rounded(array: np.ndarray) -> np.ndarray:
    mantissas, exponents = np.frexp(np.stack([array.real, array.imag]).astype(float))
    return np.ldexp(mantissas.round(_MANTISSA_DIGITS), exponents) + 0.0


def _as_json(value: Any) -> Any:
    if hasattr(value, "record"):
        return value.record()
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else repr(value)
