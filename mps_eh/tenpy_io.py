"""States that TeNPy saved, and a hook for its simulations.

TeNPy's HDF5 and pickle files can run code when they are loaded. Open only files that you trust.
"""

import contextlib
import os
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from mps_eh.basis import AUTO, Basis, BasisLike, named_basis
from mps_eh.common.files import PathLike, check_writable
from mps_eh.errors import InputError, check_choice
from mps_eh.estimators.estimate import warning
from mps_eh.pipeline import reconstruct_state, solve
from mps_eh.problems.saved import choose_state, import_users_code, read_file, rebuild_lattice
from mps_eh.problems.shape import is_ring
from mps_eh.result import Result

__all__ = ["SavedState", "check_hook", "load_state", "post_process"]

_ANY_SITE = 10**9  # the number of sites is checked later, once it is known whether groups are split
_NUMBERS = {"tolerance": float, "max_memory": float, "chi_max": int}  # that YAML reads as text if written as 1e-3


class _StateAndLattice(NamedTuple):
    psi: Any
    lattice: Any


class SavedState(_StateAndLattice):
    """A TeNPy MPS, and its lattice if the file has a simulation's parameters. It unpacks as that pair.

    Attributes:
        which: a sentence on which state of the file it is, unless it is simply the ground state.
        no_lattice: why the lattice is None although the file names a model.
    """

    which: str | None = None
    no_lattice: str | None = None


def load_state(path: PathLike, *, key: str | None = None, imports: Iterable[PathLike] = ()) -> SavedState:
    """Read the output of `tenpy-run` (HDF5 or pickle), or a bare MPS. The file is trusted input.

    Args:
        path: the file, from TeNPy 1.0 or later.
        key: which state, if the file has several, such as "excitations/0"; by default "psi".
        imports: modules or .py files that define your own model and site classes.

    Returns:
        The pair (psi, lattice).
    """
    from mps_eh.mps.tensors.convert import up_to_date

    import_users_code(imports)
    name = os.fspath(path)
    data = read_file(name)
    content = data if isinstance(data, dict) else {"psi": data}
    if not content.get("finished_run", True):
        raise InputError(f"{name!r} is from an unfinished run. Resume it in TeNPy, or let it finish.")
    psi, which = choose_state(content, name, key)
    lattice, no_lattice = rebuild_lattice(content.get("simulation_parameters"))
    state = SavedState(up_to_date(psi), lattice)
    state.which, state.no_lattice = which, no_lattice
    return state


def fit_state(
    state: SavedState,
    subsystem: Any,
    leg: int | None,
    basis: str | Sequence[str] | BasisLike = "heisenberg",
    reach: int | None = None,
    boundary: str | None = None,
    uniform: bool = True,
    **options: Any,
) -> Result:
    """Fit a saved state in a basis that may be given by name. Whatever had to be guessed is in the result.

    Named operators wrap round if `boundary` is "periodic"; by default, if the subsystem is a ring on the lattice.
    """
    psi, lattice = state
    if leg is not None and lattice is None and state.no_lattice:
        raise InputError(f"leg {leg!r} needs the lattice, but {state.no_lattice}")
    operators, boundary, assumed = _basis(state, subsystem, leg, basis, reach, boundary, uniform)
    result = reconstruct_state(psi, subsystem, operators, leg=leg, lattice=lattice, **options)
    if boundary is not None:
        result.input["boundary"] = boundary
    if assumed:
        result.diagnostics["assumed"] = [assumed]
    if state.which:
        result.warnings.append(warning("chosen_state", f"Of what the file holds, {state.which}."))
    return result


def post_process(
    data: Any, *, subsystem: Any = None, leg: int | None = None, output: PathLike | None = None, **options: Any
) -> dict[str, Any]:
    """A step for a simulation's `post_processing`, which fits the final psi.

    Args:
        data: TeNPy's `DataLoader`.
        subsystem: the MPS sites or lattice coordinates of A.
        leg: in place of `subsystem`, one leg of the lattice.
        output: a result file to write as well.
        **options: `basis` (names, or label -> terms), `reach`, `boundary`, `uniform`, and those of `solve`.

    Returns:
        The result's JSON values, which TeNPy stores with its own.
    """
    if output is not None:
        check_writable(output)
    result = fit_state(SavedState(data.psi, data.lat), subsystem, leg, **_with_numbers(options))
    if output is not None:
        result.save(output)
    return result.to_dict()


def check_hook(results: dict[str, Any], psi: Any, model: Any, simulation: Any) -> None:
    """A measurement for `connect_measurements` that refuses a bad `post_process` entry before DMRG starts.

    TeNPy looks at `post_processing` only when a run is over, but it measures the initial state. The arguments are
    those that it gives every measurement, and nothing is added to the results.
    """
    from mps_eh.operators import Operators
    from mps_eh.problems.own import names_single_sites, state_problem

    for module, function, *more in simulation.options.silent_get("post_processing", []):
        if (module, function) != (__name__, "post_process"):
            continue
        options = _with_numbers(dict(*more))
        options.pop("results_key", None)
        if (output := options.pop("output", None)) is not None:
            check_writable(output)
        subsystem, leg = options.pop("subsystem", None), options.pop("leg", None)
        usual = {"basis": "heisenberg", "reach": None, "boundary": None, "uniform": True}
        shape = [options.pop(name, default) for name, default in usual.items()]
        basis = _basis(SavedState(psi, model.lat), subsystem, leg, *shape)[0]
        split = options.setdefault("split_groups", basis != AUTO and names_single_sites(psi, Basis(basis)))
        solve(psi, subsystem=subsystem, leg=leg, lattice=model.lat, **options)
        if basis != AUTO:
            Operators(Basis(basis), state_problem(psi, subsystem, leg, model.lat, split).subsystem.spaces)


def _basis(
    state: SavedState,
    subsystem: Any,
    leg: int | None,
    basis: Any,
    reach: int | None,
    boundary: str | None,
    uniform: bool,
) -> tuple[Any, str | None, str | None]:
    """The basis; the boundary, if the basis depends on one; and a sentence on that, if it had to be guessed."""
    if not isinstance(basis, str | list | tuple) or basis == AUTO:
        return basis, None, None
    from mps_eh.problems.own import resolve_subsystem

    lattice, assumed = state.lattice, None
    sites = resolve_subsystem(subsystem, leg, lattice, _ANY_SITE if lattice is None else lattice.N_sites)
    if boundary is None:
        boundary = "periodic" if is_ring(lattice, sites) else "open"
        reason = "its sites form a ring" if boundary == "periodic" else "its sites form no ring"
        assumed = f"A is {boundary}, as {'no lattice is known' if lattice is None else reason} (see --boundary)"
    periodic = check_choice("boundary", boundary, ("periodic", "open")) == "periodic"
    return named_basis(basis, len(sites), reach, periodic, uniform), boundary, assumed


def _with_numbers(options: dict[str, Any]) -> dict[str, Any]:
    """Numbers in the place of their text. Anything else is left for the options' own check to refuse."""
    options = dict(options)
    for name, kind in _NUMBERS.items():
        if isinstance(options.get(name), str):
            with contextlib.suppress(ValueError, OverflowError):
                number = float(options[name])
                options[name] = kind(number) if kind(number) == number else number
    if isinstance(options.get("basis"), dict):
        options["basis"] = {label: _with_coefficients(terms) for label, terms in options["basis"].items()}
    return options


def _with_coefficients(terms: Any) -> Any:
    with contextlib.suppress(TypeError, ValueError):
        return [(float(value) if isinstance(value, str) else value, factors) for value, factors in terms]
    return terms
