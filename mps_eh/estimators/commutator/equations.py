"""The least-squares problem (E_a - E_b) <a|O|b> = sum_c J_c <a|[L_c, O]|b>, with row (a, b) weighed by sqrt(p_a p_b).

The probes O are the operators of the basis. One that lies near its far end would meet terms of H_E that the basis
lacks, so it is used only if its own equations turn out to hold.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mps_eh.common.arrays import TINY, Array
from mps_eh.estimators.commutator.elements import Elements

_ROUNDING = 1e-14  # of a row of the equations, against the largest
_EMPTY = 1e-12  # of the largest column: one that is smaller holds only rounding
_BLIND = 1e-11  # a combination of unit columns that gives less than this is one that no probe sees
_HOLDS = 3.0  # a further probe may raise the residual by this factor
_FITS = 1e-6  # or up to this share of its own right-hand side


@dataclass(frozen=True, eq=False)
class Solved:
    """The couplings, and how firmly the equations hold them.

    Attributes:
        response: the change of each coupling for a unit error of the equations, at worst.
        unseen: which couplings belong to a combination that commutes with every probe.
        residual: the norm of what the equations leave.
        target: that of their left-hand sides.
    """

    couplings: Array
    response: Array
    unseen: Array
    residual: float
    target: float

    @property
    def rounding(self) -> Array:
        """The errors of the couplings from rounding."""
        return _ROUNDING * self.target * self.response


class Equations:
    """Those of one psi, each probe's reduced to a small triangular matrix."""

    def __init__(self, elements: Elements) -> None:
        roots = np.exp(-elements.levels / 2)
        weights, gaps = np.outer(roots, roots), np.subtract.outer(elements.levels, elements.levels)
        self._by_probe = []
        for probe, commutators in zip(elements.operators, elements.commutators):
            columns = (np.concatenate([commutators, [gaps * probe]]) * weights).reshape(len(commutators) + 1, -1)
            real = np.hstack([columns.real, columns.imag]) if np.iscomplexobj(columns) else columns
            self._by_probe.append(np.asarray(np.linalg.qr(real.T, mode="r")))

    def solve(self, probes: Sequence[int]) -> Solved:
        """With the equations of some probes."""
        rows = np.vstack([self._by_probe[probe] for probe in probes])
        matrix, target = rows[:, :-1], rows[:, -1]
        sizes = np.linalg.norm(matrix, axis=0)
        seen = sizes > _EMPTY * max(sizes.max(), TINY)
        scaled = np.where(seen, matrix, 0.0) / np.where(seen, sizes, 1.0)
        padded = np.vstack([scaled, np.zeros((max(0, len(sizes) - len(scaled)), len(sizes)))])
        left, values, right = np.linalg.svd(padded, full_matrices=False)
        kept = values > _BLIND
        inverse = (right[kept].T / values[kept]) @ left[: len(scaled), kept].T / np.where(seen, sizes, 1.0)[:, None]
        couplings = inverse @ target
        return Solved(
            couplings=couplings,
            response=np.linalg.norm(inverse, axis=1),
            unseen=np.linalg.norm(right[~kept], axis=0) > np.sqrt(_BLIND),
            residual=float(np.linalg.norm(matrix @ couplings - target)),
            target=float(np.linalg.norm(target)),
        )

    def choose_probes(self, safe: Sequence[int], others: Sequence[int]) -> list[int]:
        """The safe ones; and of the others, those that show a coupling which no safe one does, if they hold."""
        probes = list(safe)
        for probe in others:
            trial = self.solve([*probes, probe])
            before = self.solve(probes) if probes else None
            if before is not None and trial.unseen.sum() >= before.unseen.sum():
                continue
            own = float(np.linalg.norm(self._by_probe[probe][:, -1]))
            if trial.residual <= max(_HOLDS * (before.residual if before else 0.0), _FITS * own):
                probes.append(probe)
        return probes
