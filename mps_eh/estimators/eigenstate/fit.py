"""From moments to weights: the lowest eigenvector of G (Zhu, Huang and He, arXiv:1806.08060), and its variants."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.estimators.eigenstate.moments import Moments
from mps_eh.operators import Operators

_ROUNDING = 1e-13  # of an eigenvalue of G, relative to the largest
_EPSILON = 1e-15  # of a weight, in a perfectly conditioned fit
_UNEXPLAINED, _FLAT = 1e-9, 1e-12  # a spread of fitted levels that is rounding: relative, and absolute
_PER_DISCARDED = 1e6  # truncation's part of G, in the operators' norms, is 0.01 to 1 times this for a unit weight
_HALF_FROM_BASIS = 0.25  # the sqrt(g0/g1) at which missing terms lead out of the tangent space as far as truncation


def least_variance(correlation_matrix: Array) -> tuple[Array, Array]:
    """Solve the paper's equation, and return the ascending eigenvalues g_n with their eigenvectors as columns.

    The variance of H_P = sum_a w_a L_a in xi is w . G w, where G_ab = <xi|L_a L_b|xi> - <L_a><L_b>. So the unit
    weights that come nearest to having xi as an eigenstate are the first solution of

        G w = g w.
    """
    return np.linalg.eigh(correlation_matrix)


@dataclass(frozen=True, eq=False)
class Fit:
    """Unit weights, and how firmly the data hold them.

    Attributes:
        weights: of Euclidean norm 1.
        covariance: the complex G of the entanglement ground state.
        modes: the ascending eigenvalues of the problem that was solved.
        stiffness: the least rise of the cost along a direction that changes the weights.
        floor: the stiffness that rounding alone would give.
        softness: for each weight, its share of a typical error; the largest is 1.
        mean: <H_P> in xi, less the mean of its spectrum, in a fit to one state.
        scale: of H_P, where the fit gives it.
        correction: how far the weights moved when truncation's part was taken out of G, if it was.
        removed: how far that lowered the lowest mode.
        edge_stiffness: the same as `stiffness`, for the edge operators alone.
    """

    weights: Array
    covariance: Array
    modes: Array
    stiffness: float
    floor: float
    softness: Array
    mean: float = 0.0
    scale: float | None = None
    correction: Array | None = None
    removed: float = 0.0
    edge_stiffness: float = math.inf

    def magnified(self, site_amplitude: float, sites: int) -> Array:
        """Return how far the weights can move if every one of some sites of xi is off by an amplitude.

        First-order perturbation theory of G gives amplitude * sqrt(g_max / (g_1 - g_0)). An edge operator feels only
        the sites next to it, so its stiffness is set against one site's share of g_max.
        """
        is_edge = self.stiffness == self.edge_stiffness
        stiffness = min([self.stiffness * sites, *(self.modes[1:2] - self.modes[0])]) if is_edge else self.stiffness
        conditioning = np.abs(self.modes).max() / max(stiffness, self.floor)
        return min(1.0, site_amplitude * math.sqrt(conditioning)) * self.softness

    def rounding_errors(self, state_error: float) -> Array:
        """The errors of the weights from rounding in G, and from a tiny error in xi, as conditioning magnifies them."""
        conditioning = np.abs(self.modes).max() / max(self.stiffness, self.floor)
        error = min(1.0, state_error * conditioning**0.5 / 10 + _EPSILON * conditioning)
        return np.maximum(error * self.softness, _EPSILON)

    def change_from(self, other: "Fit") -> Array:
        """Return these weights less those of `other`, whose sign is free if it has no scale."""
        sign = math.copysign(1, self.weights @ other.weights) if other.scale is None else 1
        return self.weights - sign * other.weights

    @property
    def ansatz_ratio(self) -> float | None:
        """sqrt(g0/g1), which is zero if xi is an eigenstate of H_P."""
        modes = self.modes if self.scale is None else np.linalg.eigvalsh(self.covariance.real)
        if len(modes) < 2 or modes[1] <= self.floor:
            return None
        return float(np.sqrt(max(modes[0], 0.0) / modes[1]))


def fit_ground_state(top: Moments, operators: Operators, orthonormalize: bool = False) -> Fit:
    """The paper's fit, with truncation's part taken out of G where that is known."""
    plain = _fit_one_state(top, operators, orthonormalize)
    if top.tangent is None:
        return plain
    guess = _fit_one_state(replace(top, covariance=top.tangent), operators, orthonormalize)
    covariance = top.covariance - _truncation_part(top, guess, operators.gram)
    fit = _fit_one_state(replace(top, covariance=covariance), operators, orthonormalize)
    return replace(fit, correction=fit.change_from(plain), removed=float(plain.modes[0] - fit.modes[0]))


def _truncation_part(top: Moments, guess: Fit, gram: Array) -> Array:
    """Return what G owes to the direction in which H_P leads out of xi's tangent space. `guess` is the fit within it.

        part = f (N w)(N w)^T / (w . N w),    where N is G less its part in the tangent space.

    An optimised MPS is an eigenstate within that space, so the direction is truncation's, and it is what biases the
    weights most. But terms that the basis lacks lead out too, even from an MPS with nothing to truncate. So a poor
    basis has less taken out, and none has more than the discarded weight can explain: G still tends to the exact one.
    """
    outward = (top.covariance.real - top.tangent) @ guess.weights
    if guess.ansatz_ratio is None or (variance := guess.weights @ outward) <= guess.floor:
        return np.zeros_like(gram)
    part = np.outer(outward, outward) / variance
    from_truncation = 1 / (1 + (guess.ansatz_ratio / _HALF_FROM_BASIS) ** 2)
    explained = _PER_DISCARDED * top.discarded / np.trace(np.linalg.solve(gram, part))
    return min(from_truncation, explained) * part


def _fit_one_state(top: Moments, operators: Operators, orthonormalize: bool) -> Fit:
    """Minimise the variance of H_P in xi at a fixed size of H_P, and say how firmly that holds the weights."""
    matrix = top.covariance.real
    floor = _ROUNDING * max(np.abs(matrix).max(), operators.gram.max())

    # Edge operators take whatever weights lower the variance, and do not count toward the size. So a pure edge
    # operator cannot win, and the bulk weights solve the same problem as on a ring. `lift` adds their weights.
    edge = np.array([label in operators.basis.edge for label in operators.basis])
    edge_modes, edge_vectors = np.linalg.eigh(matrix[np.ix_(edge, edge)])
    compliance = (edge_vectors / np.maximum(edge_modes, floor)) @ edge_vectors.T
    lift = np.eye(len(matrix))[:, ~edge]
    lift[edge] = -compliance @ matrix[np.ix_(edge, ~edge)]
    if orthonormalize:
        norms, directions = np.linalg.eigh(lift.T @ operators.gram @ lift)
        lift = lift @ directions / np.sqrt(norms / norms.min())

    if top.root is None or len(top.root) < lift.shape[1]:
        modes, vectors = least_variance(lift.T @ matrix @ lift)
    else:  # the same from G = R^T R, which keeps the modes that G itself loses to rounding
        _, singular, rows = np.linalg.svd(top.root @ lift, full_matrices=False)
        modes, vectors = singular[::-1] ** 2, rows[::-1].T
    vectors = lift @ vectors
    weights = vectors[:, 0] / np.linalg.norm(vectors[:, 0])
    mean = float(weights @ (top.means - operators.offsets))
    if mean > 0:  # xi belongs at the bottom of the spectrum
        weights = -weights
    gaps = np.maximum(modes[1:] - modes[0], floor)
    spread = _across(weights, vectors[:, 1:]) ** 2 @ (1 / gaps)
    spread[edge] += np.diag(compliance)
    at_edges = float(edge_modes.min(initial=np.inf))
    stiffness = float(min([at_edges, *(modes[1:2] - modes[0])]))
    return Fit(weights, top.covariance, modes, stiffness, floor, _shares(spread), -abs(mean), edge_stiffness=at_edges)


def fit_levels(states: Sequence[Moments], operators: Operators) -> Fit:
    """Minimise sum_n p_n |(sum_a J_a L_a + c - E_n) xi_n|^2 over the couplings J and the constant c."""
    levels = np.array([state.level.value for state in states])
    p = np.exp(levels.min() - levels)
    p /= p.sum()
    means = np.array([state.means for state in states])
    means, levels = means - p @ means, levels - p @ levels
    matrix = np.tensordot(p, [state.covariance.real for state in states], 1) + means.T * p @ means
    floor = _ROUNDING * max(np.abs(matrix).max(), operators.gram.max())
    modes, vectors = np.linalg.eigh(matrix)
    compliance = 1 / np.maximum(modes, floor)
    couplings = vectors @ (compliance * (vectors.T @ (means.T @ (p * levels))))
    scale = float(np.linalg.norm(couplings))
    if np.sqrt(p @ (means @ couplings) ** 2) <= _UNEXPLAINED * np.sqrt(p @ levels**2) + _FLAT:
        return Fit(vectors[:, 0], states[0].covariance, modes, 0.0, floor, np.ones(len(modes)))
    weights = couplings / scale
    softness = _shares(_across(weights, vectors) ** 2 @ compliance)
    return Fit(weights, states[0].covariance, modes, float(modes[0]), floor, softness, scale=scale)


def _across(weights: Array, vectors: Array) -> Array:
    """The part of each column that turns the unit vector `weights`."""
    return vectors - np.outer(weights, weights @ vectors)


def _shares(variances: Array) -> Array:
    return np.sqrt(variances / variances.max()) if variances.max() > 0 else variances
