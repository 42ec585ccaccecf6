"""The `Problem` of whatever a user passes: a built-in model, a TeNPy model or an MPS."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from tenpy.models.model import MPOModel
from tenpy.networks.mps import MPS

from mps_eh.common.threads import blas_threads
from mps_eh.errors import InputError, quoted
from mps_eh.models import Model
from mps_eh.problems.built_in import built_in_problem
from mps_eh.problems.own import MAX_EXACT_DIMENSION, model_problem, state_problem
from mps_eh.problems.problem import Problem

Target: TypeAlias = Model | MPOModel | MPS

_SHAPING = ("reach", "subsystem", "leg", "lattice", "initial_state", "sector")
_ON_BY_DEFAULT = ("search", "repeat")


def make_problem(target: Target, arguments: Mapping[str, Any], threads: int) -> Problem:
    """Return a target's problem. `arguments` holds the keywords of `solve`; any that do not apply are refused."""
    given = {name: arguments[name] for name in _SHAPING if arguments.get(name) is not None}
    for name in _ON_BY_DEFAULT:
        if not isinstance(value := arguments.get(name, True), bool | np.bool_):
            raise InputError(f"{name} {quoted(value)} is not allowed. Use True or False.")
        given |= {} if value else {name: False}
    if "search" in given and arguments.get("solver") == "ed":
        raise InputError("search False does not apply to solver 'ed', which makes no DMRG run. Leave it out.")
    if isinstance(target, Model):
        _refuse_others(given, [field.name for field in fields(target)], target)
        return built_in_problem(replace(target, **given) if given else target)
    if arguments.get("solver") == "ed" and hasattr(target, "H_MPO") and hasattr(target, "lat"):
        check_exact_size(target.lat)
    with blas_threads(threads):
        return _tenpy_problem(target, given, bool(arguments.get("split_groups")))


def check_exact_size(lattice: Any) -> None:
    """Refuse a lattice that is too large for exact diagonalisation, before the model's terms are looked at."""
    bits = math.fsum(math.log2(site.dim) for site in lattice.mps_sites())
    if bits > math.log2(MAX_EXACT_DIMENSION):
        raise InputError(
            f"The model has 2^{bits:.6g} states, above the limit of exact diagonalisation, "
            f"2^{math.log2(MAX_EXACT_DIMENSION):g}: its lattice has L = {' x '.join(map(str, lattice.Ls))}. "
            "Use solver 'mps'."
        )


def _tenpy_problem(target: Target, given: dict[str, Any], split_groups: bool) -> Problem:
    subsystem, leg, reach = given.get("subsystem"), given.get("leg"), given.pop("reach", None)
    search, repeat = given.get("search", True), given.get("repeat", True)
    if hasattr(target, "H_MPO") and hasattr(target, "lat"):
        _refuse_others(given, ("subsystem", "leg", "initial_state", "sector", "search", "repeat"), target)
        problem = model_problem(target, subsystem, leg, given.get("initial_state"), given.get("sector"), search, repeat)
    else:
        _refuse_others(given, ("subsystem", "leg", "lattice", "repeat"), target)
        problem = state_problem(target, subsystem, leg, given.get("lattice"), split_groups, repeat)
    if reach is None:
        return problem
    refusal = f"reach {reach!r} does not apply to a {type(target).__name__}, but for a basis by name. Leave it out."
    return replace(problem, named_basis=partial(problem.named_basis, reach=reach), names_only=refusal)


def _refuse_others(given: dict[str, Any], allowed: Sequence[str], target: Target) -> None:
    for name, value in given.items():
        if name not in allowed:
            raise InputError(f"{name} {value!r:.60} does not apply to a {type(target).__name__}. Leave it out.")
