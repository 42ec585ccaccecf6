"""States that TeNPy saved, and a hook for its simulations.

TeNPy's HDF5 and pickle files can run code when they are loaded. Open only files that you trust.
"""

import contextlib
import os
from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import Any, NamedTuple

from mps_eh.basis import AUTO, HALF, Basis, BasisLike, lattice_bonds, named_basis
from mps_eh.basis.named import BONDS, split_names
from mps_eh.common.files import PathLike, check_writable
from mps_eh.errors import InputError, check_choice, check_integer
from mps_eh.estimators.estimate import warning
from mps_eh.estimators.protocol import MAX_DEPTH, Subsystem
from mps_eh.estimators.registry import choose_estimator
from mps_eh.options import Options
from mps_eh.pipeline import reconstruct_state
from mps_eh.problems.saved import choose_state, import_users_code, read_file, rebuild_lattice
from mps_eh.problems.shape import is_ring
from mps_eh.result import Result

__all__ = ["SavedState", "check_hook", "load_state", "post_process"]

_ANY_SITE = 10**9  # the number of sites is checked later, once it is known whether groups are split
_HALF_DEPTH = 6
_SHAPE = {"basis": "heisenberg", "reach": None, "boundary": None, "uniform": True, "depth": None}  # with defaults
_OTHER_KEYWORDS = ("subsystem", "leg", "output", "results_key", "split_groups", "checkpoint", "progress")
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

    modules = import_users_code(imports)
    name = os.fspath(path)
    data = read_file(name, modules)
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
    *,
    depth: int | None = None,
    **options: Any,
) -> Result:
    """Fit a saved state in a basis that may be given by name. Whatever had to be guessed is in the result.

    Named operators wrap round if `boundary` is "periodic"; by default, if the subsystem is a ring on the lattice.
    For half of an infinite state, there is one for each place up to `depth` sites, or rings, from the cut.
    """
    psi, lattice = state
    if leg is not None and lattice is None and state.no_lattice:
        raise InputError(f"leg {leg!r} needs the lattice, but {state.no_lattice}")
    operators, boundary, assumed = _basis(state, subsystem, leg, basis, reach, boundary, uniform, depth)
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
        **options: `basis` (names, or label -> terms), `reach`, `boundary`, `uniform`, `depth`, and those of `solve`.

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
    """A measurement for `connect_measurements` that ends a run before DMRG starts if `post_process` would fail.

    TeNPy looks at `post_processing` only when a run is over, but it measures the initial state. The arguments are
    those that it gives every measurement, and nothing is added to the results.
    """
    for module, function, *more in simulation.options.silent_get("post_processing", []):
        if (module, function) == (__name__, "post_process"):
            try:
                _check_entry(_with_numbers(dict(*more)), psi, model.lat)
            except InputError as error:  # TeNPy would note any ordinary exception, and run on
                raise SystemExit(f"mps_eh: the post_processing entry would fail: {error}") from None


def _check_entry(options: dict[str, Any], psi: Any, lattice: Any) -> None:
    from mps_eh.operators import Operators
    from mps_eh.problems.own import names_single_sites

    if options.get("output") is not None:
        check_writable(options["output"])
    subsystem, leg = options.get("subsystem"), options.get("leg")
    shape: list[Any] = [options.get(name, default) for name, default in _SHAPE.items()]
    basis = _basis(SavedState(psi, lattice), subsystem, leg, *shape)[0]
    split = options.get("split_groups", basis != AUTO and names_single_sites(psi, Basis(basis)))
    sites = _layout_alone(psi, subsystem, leg, lattice, split)
    unknown = options.keys() - {*_SHAPE, *_OTHER_KEYWORDS, *(field.name for field in fields(Options))}
    choose_estimator(sites, Options.from_arguments(options | {"unknown": unknown}), basis == AUTO)
    if basis != AUTO:
        Operators(Basis(basis), sites.spaces, infinite=sites.infinite)


def _layout_alone(psi: Any, subsystem: Any, leg: int | None, lattice: Any, split_groups: bool) -> Subsystem:
    """A as its sites show it. The initial state says nothing more of the final one."""
    from mps_eh.mps.tensors.convert import constituents
    from mps_eh.problems.layout import Layout

    sites = [part for site in psi.sites for part in constituents(site)[0]] if split_groups else psi.sites
    mixed = "q" in psi.get_B(0, None).get_leg_labels()
    layout = Layout.of(sites, subsystem, leg, lattice, psi.finite, psi.unit_cell_width, mixed)
    return layout.subsystem(None, None)


def _basis(
    state: SavedState,
    subsystem: Any,
    leg: int | None,
    basis: Any,
    reach: int | None,
    boundary: str | None,
    uniform: bool,
    depth: int | None,
) -> tuple[Any, str | None, str | None]:
    """The basis; the boundary, if the basis depends on one; and a sentence on what had to be guessed."""
    if not isinstance(basis, str | list | tuple) or basis == AUTO:
        return basis, None, None
    from mps_eh.mps.tensors.convert import constituents
    from mps_eh.problems.layout import resolve_subsystem

    psi, lattice = state
    names, half = split_names(basis), isinstance(subsystem, str) and subsystem == HALF
    if depth is not None and not half and BONDS not in names:
        raise InputError(f"depth {depth!r} belongs to subsystem 'half' or basis 'bonds'. Leave it out.")
    if boundary is not None and not psi.finite:
        raise InputError(f"boundary {boundary!r} was given for an infinite state. Leave it out.")
    sites = (
        [0] if half else resolve_subsystem(subsystem, leg, lattice, _ANY_SITE if lattice is None else lattice.N_sites)
    )
    if BONDS in names:
        if lattice is None or len(names) > 1:
            raise InputError("basis 'bonds' needs the run's lattice, and goes with no other name. Use a basis file.")
        return lattice_bonds(lattice, HALF if half else sites, depth), None, None
    single_sites = [part for site in psi.sites for part in constituents(site)[0]]
    operators = single_sites[sites[0] % len(single_sites) if sites else 0].opnames
    if half:
        length = _HALF_DEPTH if depth is None else check_integer("depth", depth, 2, MAX_DEPTH)
        assumed = f"the basis covers {length} sites from the cut (see --depth)" if depth is None else None
        return named_basis(names, length, reach or 1, False, False, operators), None, assumed
    if not psi.finite:
        return (
            _on_infinite_leg(named_basis(names, None, reach, False, True, operators), len(sites), uniform),
            None,
            None,
        )
    assumed = None
    if boundary is None:
        boundary = "periodic" if is_ring(lattice, sites) else "open"
        reason = "its sites form a ring" if boundary == "periodic" else "its sites form no ring"
        assumed = f"A is {boundary}, as {'no lattice is known' if lattice is None else reason} (see --boundary)"
    periodic = check_choice("boundary", boundary, ("periodic", "open")) == "periodic"
    return named_basis(names, len(sites), reach, periodic, uniform, operators), boundary, assumed


def _on_infinite_leg(basis: Basis, cell: int, uniform: bool) -> Basis:
    """The basis as it is; or with one operator for each site of the cell."""
    if uniform:
        return basis
    operators = {
        f"{label}_{start}": [(value, [(name, start + n) for name, n in factors]) for value, factors in terms]
        for label, terms in basis.items()
        for start in range(cell)
    }
    return Basis(operators, period=cell)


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
