"""The entry points. A request goes: problem -> ground state -> measurements -> estimate -> checks -> result."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, Unpack, overload

import numpy as np
from tenpy.networks.mps import MPS

from mps_eh.basis import BasisChoice, default_basis
from mps_eh.common.threads import check_threads
from mps_eh.common.unavailable import Unavailable
from mps_eh.comparison import Comparison, Comparisons
from mps_eh.errors import InputError
from mps_eh.keywords import Keywords, LadderKeywords, Sites, StateKeywords, check_keywords
from mps_eh.models import Ladder
from mps_eh.options import Options
from mps_eh.problems.own import names_single_sites
from mps_eh.problems.request import Target, make_problem
from mps_eh.result import Result
from mps_eh.solution import Solution


def solve(target: Target, **keywords: Unpack[Keywords]) -> Solution:
    """Check a request, and return the object that answers it for any number of bases.

    Args:
        target: a `Ladder`, a `Chain`, or a TeNPy model or MPS, finite or infinite, pure or purified.

    Keyword Args:
        reach: the longest distance in a ladder's default basis, or in one that is given by name.
        subsystem: for a TeNPy target, the sites in A, as MPS indices or lattice coordinates. If the target is
            infinite, those of every unit cell; or "half", for the sites 0, 1, 2, ... without end.
        leg: in place of `subsystem`, one leg of the lattice, in order along it.
        lattice: the TeNPy lattice of an MPS.
        initial_state: for a TeNPy model, state labels or an MPS. They fix every conserved charge, and are one start
            of the search for the ground state.
        sector: for a TeNPy model, the charges to fix, by TeNPy's names: {"N": 10}. The others are searched over.
        search: False makes one DMRG run of a TeNPy model from `initial_state`, with no search for a lower state and
            no test of stability. The result has a warning that says so.
        repeat: False makes A of an infinite target just the sites in `subsystem`, which may run past the unit cell.
        split_groups: for an MPS, count and name the parts of grouped sites.
        method: "eigenstate", the paper's fit; "projection", the coefficients of H_E itself; or "commutator", for a
            cut through one bond. By default the first of these that applies.
        solver: "mps" (tensor network), the default; or "ed" (exact diagonalisation).
        tolerance: the largest numerical error wanted in any weight; by default 0.001. For the projection it also
            bounds the relative error of the scale.
        chi_max: cap on every bond dimension; by default 512, or 256 at infinite length.
        max_memory: cap, in GB, on the tensors of each stage; by default 3.
        max_window: cap on the sites in a window of the projection; by default as many as have 4096 states.
        states: 1 is the paper's fit; K > 1 fits the K lowest entanglement eigenstates and their levels.
        levels: how many entanglement levels to find; by default those that come with the fit.
        fidelity: whether to run the checks that need more than the method does; by default, where that is cheap.
        orthonormalize: in a fit to one state, measure the size of H_P in the Hilbert-Schmidt norm.
        checkpoint: a file that holds psi and xi. It is written after every step, and read if it is there.
        progress: draw progress bars on standard error.
        threads: of BLAS, during each call; by default one. The process's own limit is restored afterwards.

    Returns:
        A `Solution`. No work is done until its `fit` is called.

    Raises:
        InputError: if the request cannot be answered. The message names the value and the remedy.

    Example:
        >>> solution = eh.solve(eh.Ladder(8, ratio=4), solver="ed")
        >>> solution.fit(eh.basis.heisenberg(8, reach=2)).labels
        ['J1', 'J2']
    """
    check_keywords(keywords, Keywords.__annotations__)
    return open_solution(target, keywords)


def reconstruct(model: Target, *, basis: BasisChoice | None = None, **keywords: Unpack[Keywords]) -> Result:
    """Find the entanglement Hamiltonian of a model's ground state. This is `solve` and one `Solution.fit`.

    Args:
        model: a `Ladder`, a `Chain`, or a TeNPy model with `subsystem=` or `leg=`.
        basis: label -> terms, which at infinite length are those of one rung; or names such as "xxz,four-spin"; or
            "auto", which finds H_E's largest terms by the projection. A built-in model has a default.
        **keywords: those of `solve`.

    Returns:
        The couplings with their error bars. Check its `sound` before you use them.

    Example:
        >>> result = eh.reconstruct(eh.Ladder(length=10, ratio=4), solver="ed")
        >>> result.weights.round(4).tolist(), result.sound
        ([0.9979, -0.0642, 0.0041, -0.0024], True)
        >>> own = eh.reconstruct(eh.Ladder(ratio=4, boundary="infinite"), method="projection", tolerance=1e-5)
        >>> own.couplings.round(5).tolist()
        [0.52215, -0.03213, 0.00394, -0.00063]
    """
    return solve(model, **keywords).fit(basis)


def reconstruct_state(
    psi: MPS, subsystem: Sites | None = None, basis: BasisChoice | None = None, **keywords: Unpack[StateKeywords]
) -> Result:
    """Return the entanglement Hamiltonian of some sites of a TeNPy MPS, which is left unchanged.

    Args:
        psi: the state, in any gauge and with any norm.
        subsystem: its sites in A, in any order; with `lattice=`, their coordinates or a `leg=` will do.
            For an infinite psi, its sites in every unit cell, or "half".
        basis: label -> terms, in which a site is a position in `subsystem`; or names; or "auto".
        **keywords: those of `solve`. Here, grouped sites are split by default if the basis names operators that only
            their parts have.

    Returns:
        The couplings with their error bars.

    Example:
        >>> from tenpy.networks.mps import MPS
        >>> from tenpy.networks.site import SpinHalfSite
        >>> psi = MPS.from_singlets(SpinHalfSite(), 6, [(0, 1), (2, 3), (4, 5)], unit_cell_width=6)
        >>> result = eh.reconstruct_state(psi, [0, 1, 2], eh.basis.heisenberg(3, 1, periodic=False))
        >>> result.entanglement_levels.round(4).tolist()  # one singlet is cut
        [0.6931, 0.6931]
    """
    if keywords.get("split_groups") is None:
        keywords["split_groups"] = names_single_sites(psi, basis)
    return solve(psi, subsystem=subsystem, **keywords).fit(basis)


def grow_basis(ladder: Ladder, **keywords: Unpack[LadderKeywords]) -> Iterator[Result]:
    """Fit a ladder at reach 1, 2, ..., all from one psi and one xi.

    Args:
        ladder: the model.
        **keywords: those of `solve`. `reach` is the longest; by default the ladder's own.

    Yields:
        One result for each reach, the shortest first.

    Example:
        >>> [result.labels for result in eh.grow_basis(eh.Ladder(6, ratio=4), solver="ed")]
        [['J1'], ['J1', 'J2']]
    """
    if not isinstance(ladder, Ladder):
        raise InputError(f"A {type(ladder).__name__} has no reach to grow. Use `solve`, and `fit` each basis.")
    solution = solve(ladder, **keywords)
    last = solution.fit()  # the largest basis is the worst conditioned, so it sets the accuracy
    for shorter in range(1, keywords.get("reach") or ladder.reach):
        yield solution.fit(default_basis(replace(ladder, reach=shorter)))
    yield last


@overload
def compare(model: Target, *, basis: BasisChoice | None = None, **keywords: Unpack[Keywords]) -> Comparison: ...
@overload
def compare(
    model: Iterable[Target], *, basis: BasisChoice | None = None, **keywords: Unpack[Keywords]
) -> Comparisons: ...
def compare(
    model: Target | Iterable[Target], *, basis: BasisChoice | None = None, **keywords: Unpack[Keywords]
) -> Comparison | Comparisons:
    """Solve a model by DMRG and by ED.

    Args:
        model: a `Ladder`, a `Chain` or a finite TeNPy model that is small enough for ED; or a list of them, such
            as one model at several sizes. All are checked before any is solved.
        basis: as for `reconstruct`. Names are built for each model's own size.
        **keywords: those of `solve`, without `solver`.

    Returns:
        Both results, which print as a table of their differences. For a list, one such pair for each model.

    Example:
        >>> comparison = eh.compare(eh.Ladder(4, theta=1.2))
        >>> bool(abs(comparison.mps.weights - comparison.ed.weights).max() < 1e-3)
        True
        >>> sorted({row["length"] for row in eh.compare([eh.Ladder(n, theta=1.2) for n in (4, 6)]).rows})
        [4, 6]
    """
    check_keywords(keywords, [name for name in Keywords.__annotations__ if name != "solver"])
    if isinstance(model, str) or not isinstance(model, Iterable):
        return _compared(*_both_solutions(model, keywords), basis)
    if keywords.get("checkpoint") is not None:
        raise InputError("A checkpoint belongs to one model, and a list was given. Leave it out.")
    waiting = deque(_both_solutions(each, keywords) for each in model)
    if not waiting:
        raise InputError("The list of models is empty. Give one or more.")
    return Comparisons(_compared(*waiting.popleft(), basis) for _ in range(len(waiting)))  # each frees its states


def _both_solutions(model: Target, keywords: Mapping[str, Any]) -> tuple[Solution, Solution]:
    by_mps = open_solution(model, {**keywords, "solver": "mps"})
    if isinstance(twin := by_mps._solvers.problem.exact_twin, Unavailable):
        cause = twin.reason.rpartition(". ")[0]
        raise InputError(f"{cause}. Compare a smaller, finite model, or solve this one without a comparison.")
    return by_mps, open_solution(model, {**keywords, "solver": "ed", "checkpoint": None, "search": True})


def _compared(by_mps: Solution, by_ed: Solution, basis: BasisChoice | None) -> Comparison:
    ed = by_ed.fit(basis)
    if ed.input.get("auto_basis"):  # both solvers get the operators that ED has found
        basis = ed.input["basis"]
    mps = by_mps.fit(basis, method=ed.method)
    if ed.correlation_matrix is None:
        return Comparison(mps, ed, None)
    return Comparison(mps, ed, float(abs(np.vdot(by_mps.xi_vector(), by_ed.xi_vector()))))


def open_solution(target: Target, arguments: Mapping[str, Any]) -> Solution:
    """Return what `solve` does, from its keywords or from a result's `input`."""
    Options.from_arguments(arguments)  # a bad option is refused before a large state is read
    threads = check_threads(arguments.get("threads"))
    problem = make_problem(target, arguments, threads)
    options = Options.from_arguments(arguments, problem.subsystem.length is None)
    return Solution(problem, options, arguments.get("progress", False), arguments.get("checkpoint"), threads)
