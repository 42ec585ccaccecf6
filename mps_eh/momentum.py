"""The way from a request to a `Dispersion`: probe -> invariance -> poles at a rising accuracy -> verdicts."""

from dataclasses import replace
from typing import Any

import numpy as np

from mps_eh.checks.faults import fault_verdict
from mps_eh.common.threads import available_cores
from mps_eh.common.unavailable import require
from mps_eh.error_bars.factors import BARS, SMALL_CHANGE
from mps_eh.error_bars.refinement import refine
from mps_eh.errors import check_integer
from mps_eh.estimators.dispersion.assessment import DispersionAssessment
from mps_eh.estimators.estimate import Notice, not_converged, warning
from mps_eh.options import GAP_TOLERANCE, Options
from mps_eh.output.versions import versions
from mps_eh.problems.export import sites_of_a
from mps_eh.problems.momentum import check_invariance, check_shape, make_probe
from mps_eh.problems.solvers import Solvers
from mps_eh.spectrum import Dispersion

MAX_WORKERS = 1024
_RECORDED = ("solver", "tolerance", "chi_max", "max_memory")


def find_dispersion(solvers: Solvers, operator: Any, momenta: Any, tolerance: Any, workers: Any) -> Dispersion:
    """Check the request before any work is done, and refine psi and xi until the tolerance is met."""
    problem = solvers.problem
    options = replace(solvers.options, tolerance=GAP_TOLERANCE if tolerance is None else tolerance)
    is_known = require(problem.invariant)
    check_shape(problem.subsystem)
    probe = make_probe(problem.subsystem, sites_of_a(problem)[0], operator, momenta)
    workers = available_cores() if workers is None else check_integer("workers", workers, 1, MAX_WORKERS)

    solver, solvers.monitor.seconds = solvers.chosen, {}
    asymmetry = 0.0 if is_known else check_invariance(*solver.correlations(options.tolerance))
    source = solver.spectral(probe, options, workers, asymmetry)
    last = refine(lambda: DispersionAssessment(source, options.tolerance))

    psi, cost = source.psi.facts(), last.cost_of_truncation()
    faults = fault_verdict(psi.faults, solver.survey, problem.faults)
    shortfalls, doubts = _shortfalls(last, options), _doubts(last)
    notes = _notes(last, probe.name, 0.0 if cost is None else last.relative(cost))
    if solvers.checkpoint and solvers.checkpoint.failure:
        notes.append(warning("no_checkpoint", solvers.checkpoint.failure))
    diagnostics = psi.diagnostics | source.diagnostics()
    diagnostics |= {"error_from_psi": last.relative(last.from_psi), "error_from_xi": last.relative(last.from_xi)}
    diagnostics |= {} if cost is None else {"truncation_cost": cost.tolist()}
    diagnostics["seconds"] = {name: round(time, 3) for name, time in solvers.monitor.seconds.items()}
    poles = [own if reached else own.above(np.inf) for own, reached in zip(last.best.poles, last.reached)]
    return Dispersion(
        input=problem.description | {name: getattr(options, name) for name in _RECORDED},
        operator=probe.name,
        momenta=probe.momenta,
        gaps=last.gaps,
        gap_errors=np.maximum(last.errors, last.scale) if doubts else last.errors,
        structure_factor=last.structure_factor,
        residues=np.array([own.shares[0] if len(own.levels) else np.nan for own in poles]),
        poles=[own.levels for own in poles],
        pole_weights=[own.shares for own in poles],
        converged=faults.converged and not shortfalls and (cost is None or last.relative(cost) <= SMALL_CHANGE),
        determined=faults.determined and not doubts,
        warnings=[*faults.warnings, *doubts, *shortfalls, *notes],
        diagnostics=diagnostics,
        versions=dict(versions()),
    )


def _shortfalls(last: DispersionAssessment, options: Options) -> list[Notice]:
    if last.meets_tolerance:
        return []
    cure = "No refinement settles the gaps further: compare other lengths"
    return [not_converged(last.relative(last.errors), last.limit(), options, cure, "a gap, over the largest gap,")]


def _doubts(last: DispersionAssessment) -> list[Notice]:
    if last.source.degenerate:
        message = (
            "The top level of rho_A is degenerate, so xi is not unique, nor what O(k) reaches. Use another length."
        )
        return [warning("degenerate_top_level", message)]
    if np.any(last.gaps < -BARS * last.errors - last.tolerance * last.scale):
        message = (
            "A level lies below xi, so the state that was found is not the top eigenstate of rho_A. Its pattern may "
            "not fit the unit cell: use a longer cell, or a ring."
        )
        return [warning("below_xi", message)]
    return []


def _notes(last: DispersionAssessment, operator: str, truncation_cost: float) -> list[Notice]:
    notes = []
    if not last.reached.all():
        message = (
            f"At {np.sum(~last.reached)} of the momenta, {operator} annihilates xi, as far as can be told, so there is "
            "no gap. Use the adjoint operator for those."
        )
        notes.append(warning("no_weight", message))
    if truncation_cost > last.tolerance:
        message = (
            f"Your psi looks truncated, and cutting it further suggests that this has moved a gap by about "
            f"{truncation_cost:.1e} of the largest, which the error bars leave out. Use a larger bond dimension."
        )
        notes.append(warning("truncated_state", message))
    return notes
