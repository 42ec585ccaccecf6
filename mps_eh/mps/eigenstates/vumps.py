"""VUMPS for the top singular vectors of an infinite operator M, on a cell of any length.

Each side (xi, and eta unless M is positive) has, for site n of the cell, a left isometry, a right isometry, a centre,
and the matrix of the bond to its left. Right-hand objects are stored mirrored, so that one routine serves both
directions: site n is then at index -1 - n, and the bond to its left at index -n.

VUMPS: Zauner-Stauber, Vanderstraeten, Fishman, Verstraete and Haegeman, Phys. Rev. B 97, 045145 (2018).
For a transfer operator: Fishman, Vanderstraeten, Zauner-Stauber, Haegeman and Verstraete,
Phys. Rev. B 98, 235148 (2018).
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.mps.eigenstates.finite import Eigenstate
from mps_eh.mps.tensors.blocks import (
    RANK_CUTOFF,
    BondMatrix,
    Dimensions,
    Layout,
    Stack,
    Tensor,
    left_dimensions,
    mirror,
    norm,
    right_dimensions,
    svd,
    times_left,
    times_right,
    transfer,
    unit_matrix,
)
from mps_eh.mps.tensors.cell_transfer import CellTransfer, environment_layout
from mps_eh.mps.tensors.growth import along_residual, inner, join, split_two_site
from mps_eh.mps.tensors.krylov import dominant_eigenvector, top_singular
from mps_eh.mps.tensors.local import JoinedSite, apply_two_site
from mps_eh.mps.tensors.network import Environment, MpoTensor, adjoint, extend

ARNOLDI_STEPS = 20
_FIRST_GRADIENT = 1e-3  # assumed until one is measured
_ENVIRONMENT_SHARE = 0.03  # of the gradient: the accuracy of the environments
_FIRST_SHARE, _FIRST_RESTARTS = 0.01, 6  # the same before the first iteration, and the restarts that may take
_START_NOISE = 1e-3  # on the identity, which is near the environments where M is positive
_ROUGH_RESIDUAL = 3e-6  # of the local problems, relative to their eigenvalue: about 30 times a single's rounding
# Loose local solves leave the centre and the bond matrix inconsistent, and the iteration then diverges.
_LOCAL_STEPS, _LOCAL_REDUCTION = 50, 0.01


class LostStateError(ArithmeticError):
    """The tensors of the cell no longer fit together.

    Each site and each bond is updated by itself. From a start that is far from any eigenstate of a nearly classical M,
    neighbours, or xi and eta, can so choose patterns that exclude each other.
    """


class _Half:
    """The left isometries of every side and their environments; or the right ones, mirrored."""

    def __init__(self, psi: Sequence[MpoTensor], isometries: list[list[Tensor]]) -> None:
        self.psi, self.isometries = psi, isometries
        shapes = environment_layout(psi[0], isometries[0][-1], isometries[-1][-1]).shapes
        rng = np.random.default_rng(0)
        first = {key: _START_NOISE * rng.normal(size=(m, n, chi)) for key, (m, chi, n) in shapes.items()}
        for (a, b), block in first.items():
            block += np.eye(*block.shape[:2])[:, :, None] * (a == b)
        self.environments, self.eigenvalue = [first] * len(psi), 1.0

    def update(self, accuracy: float, restarts: int, rough: bool) -> None:
        """Move the environments toward the dominant eigenvector of the cell's transfer matrix.

        They need not reach it. The next iteration goes on from them, and the gradient stays large while they move.
        """
        cell = CellTransfer(self.psi, self.isometries[0], self.isometries[-1], rough)
        vector = cell.apply(cell.pack(self.environments[0]))
        if not np.linalg.norm(vector):
            raise LostStateError("VUMPS has lost its state: the transfer matrix of the cell is zero.")
        for _ in range(restarts):
            vector = dominant_eigenvector(cell.apply, vector, ARNOLDI_STEPS, accuracy)
        *self.environments, last = cell.environments(vector)
        self.eigenvalue = norm(last.values())


class Vumps:
    """The iteration, from the right isometries and the centres of `start`."""

    def __init__(self, psi: Sequence[MpoTensor], start: Eigenstate) -> None:
        count, self.cell = len(start.vectors) // 2, range(len(psi))
        self.psi, self.like, self.sides = psi, start.vectors[:count], range(count)
        self.centres = [list(state.tensors) for state in start.vectors[count:]]
        right = [state.mirrored().tensors for state in self.like]
        self.bonds = [
            [_project(right[k][-1 - n], mirror(self.centres[k][n]), True) for n in self.cell] for k in self.sides
        ]
        self.left = _Half(psi, [self._isometries(k, False) for k in self.sides])
        self.right = _Half([w.mirrored for w in reversed(psi)], right)
        self.values, self.spreads, self.gradient = [1.0] * len(psi), [1.0] * len(psi), start.drift or _FIRST_GRADIENT
        self._stiffness = start.stiffness
        self._update_environments(_FIRST_SHARE, _FIRST_RESTARTS)

    @property
    def bond(self) -> int:
        """The narrowest bond of xi."""
        return min(sum(map(len, matrix.values())) for matrix in self.bonds[0])

    @property
    def least_schmidt_value(self) -> float:
        """The smallest on any bond of xi or eta."""
        return min(float(svd(matrix)[1][-1]) for side in self.bonds for bond in side for matrix in bond.values())

    def iterate(self) -> float:
        """Optimise the centres and bond matrices, renew the isometries, and return the gradient's norm."""
        for n in self.cell:
            left, w = self.left.environments[n], self.psi[n]
            self.values[n], centres, self.spreads[n] = self._solve(
                left, w, self.right.environments[-1 - n], [side[n] for side in self.centres]
            )
            sizes = {key[0]: block.shape[0] for key, block in w.blocks.items()}
            through = MpoTensor({(q, 0, 0): np.eye(size) for q, size in sizes.items()}, (0,), (0,), w.modulus)
            matrices = [{(q, 0, q): matrix for q, matrix in side[n].items()} for side in self.bonds]
            _, matrices, _ = self._solve(left, through, self.right.environments[-n], matrices)
            for k in self.sides:
                self.centres[k][n] = centres[k]
                self.bonds[k][n] = {key[0]: block for key, block in matrices[k].items()}
        self.left.isometries = [self._isometries(k, False) for k in self.sides]
        self.right.isometries = [self._isometries(k, True) for k in self.sides]
        residuals = []
        for n in self.cell:
            layout = Layout.like(self.centres[0][n])
            rebuilt = layout.pack(times_right(self.left.isometries[0][n], self.bonds[0][self._next(n)]))
            residuals.append(np.linalg.norm(rebuilt - layout.pack(self.centres[0][n])))
        self.gradient = float(np.linalg.norm(residuals))
        self._stiffness = 2 * min(1.0, *(spread / value for spread, value in zip(self.spreads, self.values)))
        self._update_environments()
        return self.gradient

    def grow(self, bond: int, apply: bool = True, cutoff: float = RANK_CUTOFF) -> float:
        """Choose both bonds anew from a two-site step, and return the weight that `bond` states leave out."""
        cuts = [[self._two_site(k, n, bond, cutoff) for n in self.cell] for k in self.sides]
        if apply:
            self._change_basis(self.left, [[left for left, _, _ in side] for side in cuts], False)
            self._change_basis(
                self.right, [[side[self._mirrored_next(m)][1] for m in self.cell] for side in cuts], True
            )
            self._update_environments()
        return sum(cut[2] for cut in cuts[0])

    def finish(self, discarded: float, gradient: float) -> Eigenstate:
        """Return the right isometries of each side and then the centres, with the level for each site."""
        cells = [[mirror(tensor) for tensor in reversed(side)] for side in self.right.isometries] + self.centres
        vectors = tuple(replace(like, tensors=cell).contiguous() for cell, like in zip(cells, self.like * 2))
        level = -2 * math.log(self.left.eigenvalue) / len(self.cell)
        return Eigenstate(vectors, level, discarded, gradient, self._stiffness)

    @property
    def _rough(self) -> bool:
        """Whether the local problems are so far from solved that single precision is enough."""
        return self.gradient * self._stiffness / 2 > _ROUGH_RESIDUAL

    def _update_environments(self, share: float = _ENVIRONMENT_SHARE, restarts: int = 1) -> None:
        # Where M is nearly flat, a small error of the environments turns the local solutions a long way.
        accuracy = share * self.gradient * min(1.0, self._stiffness)
        for half in (self.left, self.right):
            half.update(accuracy, restarts, self._rough)

    def _next(self, n: int) -> int:
        return (n + 1) % len(self.cell)

    def _mirrored_next(self, n: int) -> int:
        return (-2 - n) % len(self.cell)

    def _solve(
        self, left: Environment, w: MpoTensor, right: Environment, starts: list[Tensor]
    ) -> tuple[float, list[Tensor], float]:
        lefts = [left_dimensions(starts[k]) | _leg(left, k) for k in self.sides]
        rights = [right_dimensions(starts[k]) | _leg(right, k) for k in self.sides]
        site = JoinedSite(left, w, lefts[0], lefts[-1], self._rough)
        maps, layouts = [site.closed(right, rights[0], rights[-1])], [site.bra.layout(rights[0])]
        if len(starts) == 2:
            maps.append(site.adjoint().closed(adjoint(right), rights[1], rights[0]))
            layouts.append(site.ket.layout(rights[1]))

        def apply(vector: Array, side: int) -> Array:
            return sign * maps[side](vector)

        sign, vectors = 1.0, [layout.pack(start) for layout, start in zip(layouts, starts)]
        sign = math.copysign(1.0, np.vdot(vectors[0], apply(vectors[-1], 0)).real)  # the environments' is arbitrary
        value, vectors, spread = top_singular(apply, vectors, _LOCAL_STEPS, _LOCAL_REDUCTION)
        return value, [layout.unpack(vector) for layout, vector in zip(layouts, vectors)], spread

    def _isometries(self, side: int, mirrored: bool) -> list[Tensor]:
        centres, bonds = self.centres[side], self.bonds[side]
        if mirrored:
            return [_polar(mirror(centres[n]), {q: m.T for q, m in bonds[n].items()}) for n in reversed(self.cell)]
        return [_polar(centres[n], bonds[self._next(n)]) for n in self.cell]

    def _two_site(self, side: int, n: int, bond: int, cutoff: float) -> tuple[Tensor, Tensor, float]:
        """Return the new left isometry of site n, the mirrored right isometry of the next, and the weight lost."""
        m = self._mirrored_next(n)
        left, right = self.left.environments[n], self.right.environments[m]
        first, second = self.psi[n], self.right.psi[m]
        if side:
            left, right, first, second = adjoint(left), adjoint(right), first.adjoint, second.adjoint
        kets = self.centres[-1 - side][n], self.right.isometries[-1 - side][m]
        near = JoinedSite(left, first, _leg(left, 0), _leg(left, 1))
        far = JoinedSite(right, second, _leg(right, 0), _leg(right, 1))
        image = apply_two_site(near, kets[0], far, kets[1])
        pair = join(self.centres[side][n], self.right.isometries[side][m])
        value = inner(pair, image)
        image = {key: block / value for key, block in image.items()}
        improved = along_residual(pair, image, self.spreads[n] / self.values[n])
        isometry, centre, lost = split_two_site(improved, bond, cutoff)
        return isometry, _polar(mirror(centre), unit_matrix(left_dimensions(centre))), lost

    def _change_basis(self, half: _Half, fresh: list[list[Tensor]], mirrored: bool) -> None:
        """Give a half new isometries, whose left legs are still in the old bases."""
        changes = [[_project(fresh[k][n - 1], half.isometries[k][n - 1]) for n in self.cell] for k in self.sides]
        half.environments = [
            extend(half.environments[n - 1], fresh[0][n - 1], half.psi[n - 1].fused, fresh[-1][n - 1])
            for n in self.cell
        ]
        half.isometries = [[times_left(changes[k][n], fresh[k][n]) for n in self.cell] for k in self.sides]
        for centres, bonds, change in zip(self.centres, self.bonds, changes):
            for n in self.cell:
                if mirrored:
                    centres[n] = mirror(times_left(change[-1 - n], mirror(centres[n])))
                    bonds[n] = {q: m @ change[-n][q].T for q, m in bonds[n].items() if q in change[-n]}
                else:
                    centres[n] = times_left(change[n], centres[n])
                    bonds[n] = {q: change[n][q] @ m for q, m in bonds[n].items() if q in change[n]}


def _leg(environment: Environment, side: int) -> Dimensions:
    """Return the dimensions of the bra's leg (side 0) or the ket's."""
    return {key[side]: block.shape[side] for key, block in environment.items()}


def _project(isometry: Tensor, tensor: Tensor, transpose: bool = False) -> BondMatrix:
    """Return the matrix isometry^+ . tensor."""
    matrix = transfer(unit_matrix(left_dimensions(tensor)), isometry, tensor)
    return {q: block.T for q, block in matrix.items()} if transpose else matrix


def _polar(centre: Tensor, bond: BondMatrix) -> Tensor:
    """Return the isometry A that best solves centre = A . bond, with no division by small singular values."""
    stack = Stack(centre)
    factors = {q: (svd(matrix), svd(bond[q])) for q, matrix in stack.matrices.items() if q in bond}
    return stack.unstack({q: (u @ v) @ (x @ y).conj().T for q, ((u, _, v), (x, _, y)) in factors.items()})
