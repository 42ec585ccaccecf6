"""The warnings that psi earns, whatever the method, and the verdicts that they overturn."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mps_eh.error_bars.factors import SMALL_CHANGE
from mps_eh.error_bars.rules import weight_errors
from mps_eh.estimators.estimate import Estimate, Notice, warning
from mps_eh.estimators.survey import Survey

_FAULTS = {
    "own_state": "The result is for your psi as it is. If that was truncated, `truncation_cost` shows about what "
    "this did. To be sure, repeat with a psi of a larger bond dimension, and compare.",
    "no_search": "DMRG ran once, from your initial_state, and nothing else was tried. So psi may be an excited state, "
    "or one of several ground states, and these couplings would not show it. To be sure, repeat with the search.",
    "unstable": "So psi is not the ground state, and these couplings are not the model's.",
    "oscillating": "iDMRG does not settle, as happens if the state's period or density does not fit the unit cell. "
    "Use a longer cell, such as two or three times this one.",
    "stuck": "DMRG did not reach an eigenstate: the energy variance stays far above what truncation explains. "
    "Raise `chi_max`, or check a short, finite length with `solver='ed'`.",
    "near_degenerate": "The ground state has a nearly degenerate partner of broken symmetry. This result is for "
    "their symmetric sum, the exact ground state of the finite system; expect a real sample to differ.",
    "ordered": "The infinite ladder has Neel order, so its ground state is degenerate and rho_A depends on the "
    "pattern chosen. Use a finite ring, whose ground state is unique.",
    "degenerate_ground_state": "Another state has the same energy as the ground state, as far as the search can "
    "tell, so rho_A is not unique. Choose a sector that has only one of them, or lift the degeneracy in the model.",
    "edge_states": "An open ladder with ferromagnetic rungs has the Haldane phase's edge spins, with four nearly "
    "degenerate ground states. This result is for the lowest, which links the two ends. Use boundary periodic "
    "for couplings that are free of them.",
    "pure_phase": "The infinite system has ground states that differ by a broken symmetry, such as the two Neel "
    "patterns. This result is for one of them, and not for their sum.",
    "critical": "psi's correlation length grows with its bond dimension, with no sign of a limit: the state is "
    "critical, or its gap is too small for this psi to show. The couplings hold. But the entropy of a half diverges "
    "and its levels do not converge, so they have no error bars. Any order that psi shows may be truncation's. If "
    "you expect a gap, lower `tolerance` and raise `chi_max`.",
    "superposition": "The infinite state is a superposition of phases: its correlations do not die out. H_E is then "
    "not local. Give one phase, for example from iDMRG that starts in it, with a unit cell that holds its pattern.",
    "topological": "The infinite state links the edge modes of its two far ends. No local operator sees that, so the "
    "couplings hold. But it doubles the Schmidt values, and adds to the entropy of a half.",
    "wrong_form": "The infinite psi is far from the canonical form that it claims, and what state its tensors stand "
    "for depends on that form. Check psi.norm_test() after each step that made it. TeNPy's roll_mps_unit_cell spoils "
    "a state of mixed forms: call psi.convert_form('B') before it.",
    "not_canonical": "The infinite psi is far from the canonical form that it claims. The product of its tensors was "
    "taken as the state. If that is what you mean, call psi.canonical_form() first.",
    "ungrouped": "The basis names operators of single sites, so the grouped sites of psi were split, and "
    "`subsystem` counts the single sites. Use the groups' own operator names to count groups.",
}
_UNCONVERGED = {"stuck", "unstable", "oscillating"}
_UNDETERMINED = {"ordered", "superposition", "degenerate_ground_state", "wrong_form"}


class FaultVerdict(NamedTuple):
    """The warnings that psi earns, and whether an answer can still be converged and determined."""

    warnings: list[Notice]
    converged: bool
    determined: bool

    @property
    def serious(self) -> list[Notice]:
        """The warnings that overturn a verdict."""
        return [notice for notice in self.warnings if notice["code"] in _UNCONVERGED | _UNDETERMINED]


def fault_verdict(of_psi: Sequence[str], survey: Survey, known_beforehand: Sequence[str]) -> FaultVerdict:
    """Judge the faults of the best psi, of its survey and of the problem."""
    codes = list(dict.fromkeys([*of_psi, *survey.faults, *known_beforehand]))
    if "critical" in codes and "pure_phase" in codes:  # truncation orders a critical state, and that fades very slowly
        codes.remove("pure_phase")
    messages = _FAULTS | {code: f"{survey.finding} {_FAULTS[code]}".strip() for code in survey.faults[-1:]}
    warnings = [warning(code, messages[code]) for code in codes]
    return FaultVerdict(warnings, _UNCONVERGED.isdisjoint(codes), _UNDETERMINED.isdisjoint(codes))


def add_survey(estimate: Estimate, survey: Survey, known_beforehand: Sequence[str]) -> None:
    """Report psi's charges and gap, and warn of each fault of psi and of the problem."""
    estimate.keys |= {"sector": None if survey.sector is None else dict(survey.sector), "energy_gap": survey.gap}
    if survey.gap is not None:
        estimate.diagnostics["energy_gap_error"] = survey.gap_error
    verdict = fault_verdict(estimate.faults, survey, known_beforehand)
    estimate.warnings[:0] = verdict.warnings
    estimate.converged &= verdict.converged
    estimate.determined &= verdict.determined


def add_truncation_cost(estimate: Estimate, survey: Survey, tolerance: float) -> None:
    """Report how far the truncation of a user's psi may have moved the answer, and warn if that matters."""
    cost = estimate.truncation_cost
    if cost is None:
        return
    in_weights = cost if estimate.couplings is None else weight_errors(estimate.couplings, cost)
    worst = max(float(in_weights.max()), float(np.abs(estimate.weights) @ cost / (estimate.scale.value or np.inf)))
    estimate.diagnostics |= {"truncation_cost": cost.tolist(), "error_from_psi": worst}
    if worst > tolerance and survey.looks_truncated:
        message = (
            f"Your psi looks truncated, and cutting it further suggests that this has moved the answer by about "
            f"{worst:.1e} of its scale, which the error bars leave out. Use a psi with a larger bond dimension."
        )
        estimate.warnings.append(warning("truncated_state", message))
        estimate.converged &= worst <= SMALL_CHANGE
