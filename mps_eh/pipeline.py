"""The entry points: model -> ground state -> entanglement eigenstates -> moments -> fit -> result."""

from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

from .basis import Basis, BasisLike, default_basis
from .errors import InputError
from .files import PathLike
from .models import Chain, Ladder, Model, check_exact_size, from_description
from .operators import spin_half
from .options import Options
from .result import Result
from .solution import Problem, Solution


def reconstruct(model: Any, *, basis: BasisLike | None = None, **options: Any) -> Result:
    """The entanglement Hamiltonian of a model's ground state.

    Args:
        model: a `Ladder`, a `Chain`, or a finite TeNPy model with `subsystem=` or `leg=`.
        basis: label -> terms; a built-in model has a default. At infinite length, the terms of one rung.
        **options: as for `solve`.
    """
    return solve(model, **options).fit(basis)


def reconstruct_state(psi: Any, subsystem: Any = None, basis: BasisLike | None = None, **options: Any) -> Result:
    """The entanglement Hamiltonian of some sites of a finite TeNPy MPS, which is left unchanged.

    Args:
        psi: the state, in any gauge and with any norm.
        subsystem: its sites in A, in any order; with `lattice=`, their coordinates or a `leg=` will do.
        basis: label -> terms, in which a site is a position in `subsystem`. If psi has grouped sites and the
            basis names operators of their parts, the groups are split and `subsystem` counts the parts.
        **options: as for `solve`.
    """
    from .mps.own_problem import names_single_sites

    if basis is not None:
        basis = Basis(basis)
        options.setdefault("split_groups", names_single_sites(psi, basis))
    return solve(psi, subsystem=subsystem, **options).fit(basis)


def solve(
    target: Any,
    *,
    reach: int | None = None,
    subsystem: Any = None,
    leg: int | None = None,
    lattice: Any = None,
    initial_state: Any = None,
    split_groups: bool = False,
    checkpoint: PathLike | None = None,
    progress: bool = False,
    **options: Any,
) -> Solution:
    """Check a request, and return the object whose `fit` answers it for any number of bases.

    Args:
        target: a `Ladder`, a `Chain`, a finite TeNPy model, or a finite TeNPy MPS.
        reach: in place of a ladder's own.
        subsystem: for a TeNPy target, the sites in A, as MPS indices or lattice coordinates.
        leg: in place of `subsystem`, one leg of the lattice, in order along it.
        lattice: the TeNPy lattice of an MPS.
        initial_state: for a TeNPy model, state labels or an MPS that fix the charge sector.
        split_groups: for an MPS, count and name the parts of grouped sites.
        checkpoint: a file that holds psi and xi. It is written after every step, and read if it is there.
        progress: draw progress bars on standard error.
        **options: solver, tolerance, chi_max, max_memory, states, levels, fidelity, orthonormalize.
    """
    chosen = Options.from_keywords(options, isinstance(target, Ladder) and target.length is None)
    given = {"reach": reach, "subsystem": subsystem, "leg": leg, "lattice": lattice, "initial_state": initial_state}
    if isinstance(target, Ladder | Chain):
        _refuse_others(given, ("reach",) if isinstance(target, Ladder) else (), target)
        if isinstance(target, Ladder) and reach is not None:
            target = replace(target, reach=reach)
        problem = _built_in_problem(target, chosen)
    elif chosen.solver == "ed":
        raise InputError(f"solver 'ed' cannot take a {type(target).__name__}. Use solver 'mps', or a built-in model.")
    else:
        from .mps.own_problem import model_problem, state_problem

        if hasattr(target, "H_MPO") and hasattr(target, "lat"):
            _refuse_others(given, ("subsystem", "leg", "initial_state"), target)
            problem = model_problem(target, subsystem, leg, initial_state)
        else:
            _refuse_others(given, ("subsystem", "leg", "lattice"), target)
            problem = state_problem(target, subsystem, leg, lattice, split_groups)
    if checkpoint is not None and chosen.solver == "ed":
        raise InputError(f"checkpoint {str(checkpoint)!r} holds MPS, which solver 'ed' has none of. Leave it out.")
    return Solution(problem, chosen, progress, checkpoint)


def grow_basis(ladder: Ladder, **options: Any) -> Iterator[Result]:
    """Yield the fit at reach 1, 2, ... up to the ladder's own, all from one psi and one xi."""
    if not isinstance(ladder, Ladder):
        raise InputError(f"A {type(ladder).__name__} has no reach to grow. Use `solve`, and `fit` each basis.")
    longest = options.pop("reach", None) or ladder.reach
    solution = solve(ladder, reach=longest, **options)
    last = solution.fit()  # the largest basis is the worst conditioned, so it sets the accuracy
    for reach in range(1, longest):
        yield solution.fit(default_basis(replace(ladder, reach=reach)))
    yield last


def repeat(request: dict[str, Any]) -> Result:
    """Solve a built-in model from a result's `input`."""
    options = {field.name: request[field.name] for field in fields(Options)}
    basis = None if request["basis"] is None else Basis(request["basis"], request["edge"])
    return reconstruct(from_description(request), basis=basis, **options)


def check_request(model: Model, options: Options) -> None:
    """Refuse options that a built-in model cannot take, with no work done."""
    if options.solver == "ed":
        check_exact_size(model)
    if model.length is None and (options.states > 1 or options.levels):
        name, value = ("states", options.states) if options.states > 1 else ("levels", options.levels)
        raise InputError(f"{name} {value} needs discrete levels, which an infinite ladder lacks. Use a finite length.")


def _built_in_problem(model: Model, options: Options) -> Problem:
    check_request(model, options)

    def order() -> list[int]:
        from .mps.lattice import subsystem_order

        return subsystem_order(model)

    def source() -> Any:
        from .mps.sources import BuiltInSource

        return BuiltInSource(model)

    haldane = isinstance(model, Ladder) and model.boundary == "open" and model.j_perp < 0 < model.j_par * model.delta
    length = model.length or 1
    return Problem(
        model.describe(), [spin_half()] * length, order, 2 * length, source, model, ("edge_states",) * haldane
    )


def _refuse_others(given: dict[str, Any], allowed: tuple[str, ...], target: Any) -> None:
    for name, value in given.items():
        if value is not None and name not in allowed:
            raise InputError(f"{name} {value!r:.60} does not apply to a {type(target).__name__}. Leave it out.")
