"""Weights at infinite length, from results at several finite lengths."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.errors import InputError, check_real, quoted
from mps_eh.output import tables
from mps_eh.output.parameters import differing_names, other_settings, parameters_of
from mps_eh.result import Result

_SAME = ("model", "boundary", "theta", "delta", "states", "orthonormalize", "method")
_ONE_KIND = "Pass only the results with one of these, or sweep those into a folder of their own."
_NEXT_TERM = 0.1  # the first term left out of the series, over the range of the values
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False, repr=False)
class Extrapolation:
    """The limit of the weights, and of the scale, as polynomials in 1/L^power.

    Attributes:
        results: those used, by ascending length.
        weights: at infinite length, in the order of `labels`.
        scale: at infinite length, with its `scale_error`.
        weight_errors: they join the results' own error bars with the change on a fit of lower order.
        coefficients: of the weights, [order, operator].
    """

    results: list[Result]
    labels: list[str]
    weights: Array
    weight_errors: Array
    scale: float | None
    scale_error: float | None
    power: float
    coefficients: Array

    @property
    def couplings(self) -> Array | None:
        """The product scale * weights."""
        return None if self.scale is None else self.scale * self.weights

    def curve(self, inverse_lengths: Array) -> Array:
        """Return the fitted weights at each 1/L, as [point, operator]."""
        return np.vander(np.asarray(inverse_lengths) ** self.power, len(self.coefficients), True) @ self.coefficients

    def __repr__(self) -> str:
        rows = [
            {"operator": a, "weight": w, "error": e} for a, w, e in zip(self.labels, self.weights, self.weight_errors)
        ]
        lengths = ", ".join(str(result.input["length"]) for result in self.results)
        table = tables.text_table(tables.rounded(rows, {"weight": ".6f", "error": ".1e"}))
        reach = f", at reach {reach}" if (reach := self.results[0].input.get("reach")) else ""
        return f"L = {lengths} to infinity, in powers of 1/L^{self.power:g}{reach}\n\n{table}"


def checked_results(results: Iterable[Result]) -> list[Result]:
    """Return `results` as a list, if that is what they are."""
    if isinstance(results, Result):
        raise InputError("results is one Result, not a list of them. Give `[result]`.")
    if isinstance(results, str | os.PathLike):
        raise InputError(f"results {quoted(os.fspath(results))} is a path. Give `eh.load_sweep(path)`.")
    listed = list(results) if isinstance(results, Iterable) else [results]
    for item in listed:
        if not isinstance(item, Result):
            raise InputError(
                f"results has an object of type {type(item).__name__}, not Result. "
                "Give a sweep, or a list such as `[solution.fit()]`."
            )
    return listed


def extrapolate(results: Iterable[Result], *, power: float | None = None) -> Extrapolation:
    """Extrapolate three or more lengths of one ladder. Results at infinite length are passed over.

    Args:
        results: they must be of one model and method. Of several reaches, the longest that every length has is
            taken; and of several results at one length, the most accurate.
        power: corrections go as powers of 1/L^power; by default 2 on a ring and 1 on an open ladder.

    Returns:
        The weights and the scale at infinite length, with their errors.

    Example:
        >>> rings = [eh.reconstruct(eh.Ladder(n, ratio=4, reach=2), solver="ed", fidelity=False) for n in (6, 8, 10)]
        >>> eh.extrapolate(rings).weights.round(3).tolist()
        [0.997, -0.072]
    """
    finite = _one_for_each_length(results)
    lengths = np.array([result.input["length"] for result in finite])
    if power is None:
        power = 2.0 if finite[0].input.get("boundary") == "periodic" else 1.0
    x = lengths ** -check_real("power", power, 0.1, 10)
    labels = [label for label in finite[0].labels if all(label in result.labels for result in finite)]
    if not labels:
        raise InputError("The results have no operator in common. Give results in one basis.")
    columns = [[(r.weights[k := r.labels.index(label)], r.weight_errors[k]) for r in finite] for label in labels]
    fits = [_limit(x, *np.array(column).T) for column in columns]
    coefficients = np.array([polynomial for polynomial, _ in fits]).T
    scale = scale_error = None
    if all(result.scale is not None for result in finite):
        polynomial, scale_error = _limit(x, *np.array([(r.scale, r.scale_error) for r in finite]).T)
        scale = float(polynomial[0])
    errors = np.array([error for _, error in fits])
    return Extrapolation(finite, labels, coefficients[0], errors, scale, scale_error, power, coefficients)


def _one_for_each_length(results: Iterable[Result]) -> list[Result]:
    """Return the results to extrapolate, by ascending length."""
    finite = [result for result in checked_results(results) if result.input.get("length")]
    if any(result.input.get("model") == "chain" for result in finite):
        raise InputError("A chain's bonds differ at each length, so they have no limit. Give ladders alone.")
    for key in _SAME:
        if len(values := {str((r.input | {"method": r.method}).get(key)) for r in finite}) > 1:
            raise InputError(f"The results differ in {key} ({', '.join(sorted(values))}). {_ONE_KIND}")
    _check_same_parameters(finite)
    lengths = sorted({result.input["length"] for result in finite})
    if len(lengths) < 3:
        raise InputError(f"lengths {lengths} cannot be extrapolated. Give three or more, with one --reach.")

    reaches = [{r.input.get("reach") or 0 for r in finite if r.input["length"] == length} for length in lengths]
    if not (shared := set.intersection(*reaches)):  # by default the reach shrinks to fit a short ring
        found = sorted(set.union(*reaches))
        raise InputError(
            f"The results differ in reach ({', '.join(map(str, found))}). Compute them all with --reach {found[0]}; "
            "the same folder will do."
        )
    chosen = []
    for length in lengths:
        rivals = [r for r in finite if (r.input["length"], r.input.get("reach") or 0) == (length, max(shared))]
        if len({tuple(result.labels) for result in rivals}) > 1:
            raise InputError(f"The results at length {length} are in different bases. {_ONE_KIND}")
        chosen.append(min(rivals, key=lambda r: (not r.determined, not r.converged, r.weight_errors.max())))
        if not chosen[-1].determined:
            raise InputError(
                f"The result at length {length} is not determined. Give three or more other lengths without it: "
                "move its file out of the folder."
            )
    return chosen


def size_parameters(results: Sequence[Result]) -> list[str]:
    """Return the user's parameters that set the size: whole numbers that are linear in the length of A."""
    inputs = [result.input for result in results if result.input.get("length") and parameters_of(result.input)]
    names = []
    for name in differing_names(inputs):
        pairs = sorted({(given["length"], parameters_of(given).get(name)) for given in inputs}, key=str)
        lengths, values = zip(*pairs)
        if len(set(lengths)) == len(pairs) > 1 and all(type(value) is int for value in values):
            slopes = np.diff(values) / np.diff(lengths)
            names += [name] if slopes[0] > 0 and np.allclose(slopes, slopes[0]) else []
    return names


def _check_same_parameters(results: list[Result]) -> None:
    """Refuse a user's own models if they differ in more than their size."""
    sizes = size_parameters(results)
    inputs = [result.input for result in results]
    columns = {name: [parameters_of(given).get(name) for given in inputs] for name in differing_names(inputs)}
    columns = {name: values for name, values in columns.items() if name not in sizes}
    for key in ("model_class", "code"):
        columns.setdefault(key, [other_settings(given).get(key) for given in inputs])
    for name, values in columns.items():
        if len(set(values)) > 1:
            listed = ", ".join(sorted(set(map(str, values))))
            raise InputError(f"The results differ in {name} ({listed:.80}). {_ONE_KIND}")


def _limit(x: Array, values: Array, errors: Array) -> tuple[Array, float]:
    """Fit a quadratic in x, and return its coefficients with the error of its constant term."""

    def fit(part: slice, order: int) -> tuple[Array, float]:
        # The first term left out of the series counts as an error, so that exact short rings do not dominate.
        spread = np.hypot(errors, _NEXT_TERM * np.ptp(values) * (x / x.max()) ** (order + 1))[part] + _ROUNDING
        solver = np.linalg.pinv(np.vander(x[part] / x.max(), order + 1, True) / spread[:, None])
        return solver @ (values[part] / spread) / x.max() ** np.arange(order + 1), float(np.linalg.norm(solver[0]))

    (best, error), (check, _) = fit(slice(None), 2), fit(slice(1, None), 1)
    return best, float(np.hypot(error, best[0] - check[0]))
