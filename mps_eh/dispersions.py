"""The entry point for the entanglement spectrum by momentum."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from mps_eh.common.threads import blas_threads, check_threads
from mps_eh.errors import InputError
from mps_eh.keywords import Keywords, check_keywords
from mps_eh.mps.excitations.thermal import RELATIVE_STEP
from mps_eh.options import Options
from mps_eh.parent import parent_problem
from mps_eh.pipeline import open_solution
from mps_eh.problems.request import Target
from mps_eh.result import Result
from mps_eh.solution import Solution
from mps_eh.spectrum import Dispersion

_FOR_A_RESULT = ("tolerance", "chi_max", "max_memory", "progress", "threads")


def dispersion(
    target: Target | Result,
    *,
    operator: str | None = None,
    momenta: Iterable[float] | None = None,
    workers: int | None = None,
    **keywords: Unpack[Keywords],
) -> Dispersion:
    """Find the entanglement spectrum by momentum. This is `solve` and one `Solution.dispersion`.

    Args:
        target: a periodic or infinite `Ladder`, or a TeNPy model or MPS whose subsystem is invariant under translation.
            A `Result` gives the same for its own Hamiltonian, sum_a couplings[a] L_a.
        operator: the name of an operator of A's sites; by default one that raises the first U(1) charge.
        momenta: in radians for each position along A; by default 2 pi n/L up to pi, or 16 of them at infinite length.
        workers: the most threads that the momenta are shared among; by default one for each core.
        **keywords: those of `solve`. `tolerance` is the largest error wanted in any gap, over the largest gap; by
            default 0.01. Options of a fit, such as `method`, change nothing here.

    Returns:
        For each momentum, the lowest level that the operator reaches from xi, and all poles with their weights. Check
        its `sound` before you use them.

    Example:
        >>> found = eh.dispersion(eh.Ladder(8, ratio=4), solver="ed")
        >>> found.gaps.round(3).tolist()
        [0.678, 0.994, 0.824, 0.282]
    """
    check_keywords(keywords, Keywords.__annotations__)
    request: dict[str, Any] = {"operator": operator, "momenta": momenta, "workers": workers}
    request["tolerance"] = keywords.get("tolerance")
    if isinstance(target, Result):
        check_keywords(keywords, _FOR_A_RESULT)
        return _of_result(target, request, dict(keywords))
    return open_solution(target, keywords).dispersion(**request)


def _of_result(result: Result, request: dict[str, Any], keywords: dict[str, Any]) -> Dispersion:
    """The levels of the state exp(-b H_P / 2), for a small b, are b times those of H_P."""
    threads = check_threads(keywords.get("threads"))
    if result.input.get("boundary") == "open" or result.input.get("model") == "chain":
        raise InputError("This result's A has ends, so its Hamiltonian has no momenta. Use a ring or an infinite leg.")
    with blas_threads(threads):
        problem, step = parent_problem(result)
    options = Options.from_arguments(keywords, problem.subsystem.infinite)
    found = Solution(problem, options, keywords.get("progress", False), None, threads).dispersion(**request)
    gaps = found.gaps / step
    return replace(
        found,
        gaps=gaps,
        gap_errors=found.gap_errors / step + RELATIVE_STEP * np.nanmax(np.append(np.abs(gaps), 0.0)),
        poles=[levels / step for levels in found.poles],
    )
