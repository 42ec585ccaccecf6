"""The couplings that solve the commutators, their numerical errors, and their bias from terms that the basis lacks.

The errors come from a coarser psi, coupling by coupling. For a user's psi, that is the same state with its smallest
Schmidt values cut off. A far coupling can be equally wrong in both states. So each bar also has the change that an
error of the equations could cause, if it were `MISLEADING_RESIDUAL` times their residual. Only as much of the residual
counts as truncation can explain.

If most couplings shift by `BIAS_BREAKDOWN` of themselves as the basis is extended, none is known, and each gets a bias
as large as the largest. Where psi's truncation leaves open whether the bias matters, one better psi is found.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.error_bars import factors
from mps_eh.error_bars.refinement import ErrorSource, Step
from mps_eh.error_bars.rules import truncation_error, weight_errors
from mps_eh.estimators.commutator.elements import ElementSource, SchmidtVectors
from mps_eh.estimators.commutator.equations import Commutators, Solved, probe_weights, solve
from mps_eh.estimators.commutator.extension import Extension
from mps_eh.operators import inner_products
from mps_eh.options import Options

LARGE_BIAS = 0.02  # of the scale
_FREE = 10.0  # times the largest coupling: a size that hardly holds an operator of the basis, or a copy of one
_BIAS_CHECKS = 1  # further states for the sake of the bias alone, each of which may take as long as all before
_ROUNDS = 2  # in which those sizes adapt. Further ones change the bias little


class Bias(NamedTuple):
    """What terms beyond the basis do to each coupling.

    Attributes:
        shift: how far it moved when they were solved for too.
        spread: how far it could move within what the equations resolve.
        from_truncation: whether it is psi's truncation that limits that resolution.
    """

    shift: Array
    spread: Array
    from_truncation: bool

    @property
    def total(self) -> Array:
        """The bar that allows for both."""
        return factors.BIAS_SHIFT * self.shift + factors.BIAS_SPREAD * self.spread


class CommutatorProblem:
    """The equations of one basis, and those of its extension, for any psi.

    Attributes:
        bias_checks: how often psi was improved only to tell the bias from its truncation.
    """

    def __init__(self, source: ElementSource, step: int, options: Options) -> None:
        self.source, self.options, self._basis = source, options, source.operators.expansions
        self._extension = Extension(source, step)
        self._unknowns = [*self._basis, *self._extension.deeper_copies()]
        self._probes = [*self._basis, *self._extension.probes()]
        self._wanted = np.eye(len(self._basis), len(self._unknowns))
        self._take_probes(every=len(self._unknowns) > len(self._basis))
        self.bias_checks = 0
        self._extended: tuple[Commutators, Array] | None = None

    def solve(self, vectors: SchmidtVectors) -> tuple[Solved, Array]:
        """Return the solution, and the weight of each probe in it.

        A basis that covers A is its own set of probes, which count alike, unless it does not show all of itself.
        """
        equations = self._commutators.equations(vectors, self.options.max_memory)
        weights = probe_weights(equations, vectors.amplitude) if self._has_all_probes else np.ones(len(equations))
        solved = solve(equations, self._wanted, weights)
        if self._has_all_probes or not solved.unseen.any():
            return solved, weights
        self._take_probes(every=True)
        return self.solve(vectors)

    def solve_alike(self, vectors: SchmidtVectors, weights: Array) -> Array:
        """Return the couplings of another psi, with the same probes and weights."""
        return solve(self._commutators.equations(vectors, self.options.max_memory), self._wanted, weights).couplings

    def bias(self, vectors: SchmidtVectors, couplings: Array) -> Bias:
        """Solve again with further operators, and project that H_E on the basis.

        Many of them hardly show in the Schmidt vectors that psi resolves. So each is held to the size that a missing
        term may well have, as firmly as the noise of the equations is large.
        """
        operators = self.source.operators
        if self._extended is None:
            unknowns = [*self._unknowns, *self._extension.further(vectors)]
            projection = np.linalg.solve(operators.gram, inner_products(self._basis, unknowns))
            self._extended = Commutators(self._extension.algebra, unknowns, self._probes), projection
        commutators, projection = self._extended
        rows = np.vstack(commutators.equations(vectors, self.options.max_memory))
        equations = [np.asarray(np.linalg.qr(rows, mode="r"))]
        free = solve(equations, projection)
        noise = free.residual + vectors.amplitude**2 + np.finfo(float).eps * free.target
        sizes = self._likely_sizes(equations, couplings, noise, vectors.amplitude)
        held = solve(equations, projection, penalties=noise / sizes)
        shift = np.abs(held.couplings - couplings)
        if np.median(shift - factors.BIAS_BREAKDOWN * np.abs(held.couplings)) > 0:
            shift = np.maximum(shift, np.abs(held.couplings).max())
        from_truncation = free.residual < factors.TRUNCATION_RESIDUAL * vectors.amplitude
        return Bias(shift, noise * held.response, from_truncation)

    def _take_probes(self, every: bool) -> None:
        self._has_all_probes = every
        self._commutators = Commutators(self._extension.algebra, self._unknowns, self._probes if every else self._basis)

    def _likely_sizes(self, equations: list[Array], couplings: Array, noise: float, amplitude: float) -> Array:
        """Return how large each unknown may well be. One that the equations push beyond that is given more room."""
        known, count = len(self._unknowns), equations[0].shape[1] - 1
        largest = np.abs(couplings * np.sqrt(np.diag(self.source.operators.gram))).max() or 1.0
        without_further = solve([rows[:, [*range(known), -1]] for rows in equations], self._wanted)
        are_needed = without_further.residual > factors.TRUNCATION_RESIDUAL * max(noise, amplitude)
        missing = factors.MISSING_TERM if are_needed else factors.UNSEEN_TERM
        sizes = largest * np.where(np.arange(count) < known, _FREE, missing)
        for _ in range(_ROUNDS):
            found = np.abs(solve(equations, np.eye(count), penalties=noise / sizes).couplings)
            sizes = np.maximum(sizes, np.where(np.arange(count) < known, _FREE * found[:known].max(), 2 * found))
        return sizes


class CommutatorAssessment:
    """The solution for the best psi, with its errors. It is an `Assessment`.

    Attributes:
        errors: of the couplings.
        from_psi: the part of those that a coarser psi shows.
        weight_errors: of those that the equations show; 1 for the others.
        worst: the largest of the former.
    """

    def __init__(self, problem: CommutatorProblem) -> None:
        self._problem, self._best = problem, problem.source.best()
        solved, weights = problem.solve(self._best)
        self.solved = solved
        amplitude, seen = self._best.amplitude, ~solved.unseen
        from_truncation = min(solved.residual, factors.TRUNCATION_RESIDUAL * amplitude)
        self.errors = solved.rounding + (amplitude**2 + factors.MISLEADING_RESIDUAL * from_truncation) * solved.response
        self.from_psi = np.zeros(len(seen))
        if (coarse := problem.source.coarser()) is not None:
            changes = np.abs(solved.couplings - problem.solve_alike(coarse, weights))
            large = np.where(changes > factors.SMALL_CHANGE * np.abs(solved.couplings), changes, 0.0)
            self.from_psi = np.maximum(large, truncation_error(changes, amplitude, coarse.amplitude))
            self.errors = np.hypot(self.errors, self.from_psi)
        self.weight_errors = np.ones(len(seen))
        self.weight_errors[seen] = weight_errors(solved.couplings[seen], self.errors[seen])
        self.worst = float(self.weight_errors[seen].max(initial=0.0))
        self.meets_tolerance = self.worst <= problem.options.tolerance

    @cached_property
    def bias(self) -> Bias:
        """What terms beyond the basis do."""
        return self._problem.bias(self._best, self.solved.couplings)

    def due_check(self) -> Step | None:
        """Return the step to a better psi, if this one cannot tell whether the bias is large."""
        psi, large = self._problem.source.psi, LARGE_BIAS * float(np.linalg.norm(self.solved.couplings))
        may_improve = psi.can_improve and self._problem.bias_checks < _BIAS_CHECKS
        if not (self.meets_tolerance and may_improve and self.bias.from_truncation):
            return None
        beyond_doubt = factors.BIAS_SHIFT * (self.bias.shift - factors.TRUNCATION_SHIFT * self.bias.spread)
        return partial(self._check_bias, large) if self.bias.total.max() > large > beyond_doubt.max() else None

    def _check_bias(self, large: float) -> None:
        self._problem.bias_checks += 1
        self._problem.source.psi.improve(float(self.bias.total.max()), large)

    def sources(self) -> list[ErrorSource]:
        """Return psi's truncation."""
        psi = self._problem.source.psi
        improve = partial(psi.improve, self.worst, self._problem.options.tolerance)
        return [ErrorSource(self.worst, improve if psi.can_improve else None)]
