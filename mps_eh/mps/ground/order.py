"""Whether an infinite model's ground state breaks a symmetry.

It does if another state has the same energy, and differs from it on neighbouring sites. But an ordered MPS needs fewer
Schmidt values, so truncation also orders a state that is critical, or has a small gap. That order fades as the bond
dimension rises, and true order does not.
"""

import copy
from collections.abc import Iterator, Sequence

import numpy as np

from mps_eh.common.arrays import Array
from mps_eh.common.hamiltonian import Hamiltonian
from mps_eh.mps.ground.dmrg import ROUGH_BOND, ROUGH_SWEEPS
from mps_eh.mps.ground.search.cell_descent import CellDescent, MeasuredCell
from mps_eh.mps.ground.search.descent import LabelledMps
from mps_eh.mps.ground.search.starts import flipped_and_turned

_SAME_ENERGY = 1e-4  # for each site
_OTHER_PHASE = 0.2  # the difference in an element of two states' density matrices that tells phases apart
_FADING = 0.05  # the share of its order that a state may lose when its bond dimension doubles


def is_ordered(hamiltonian: Hamiltonian, run: CellDescent, cells: Sequence[MeasuredCell], ring: int) -> bool:
    """Say whether a state has a partner in another phase, and stays as far from it at twice the bond dimension.

    Args:
        hamiltonian: the model.
        run: the short run that has found the state. It is left as it is.
        cells: that state, and then those of the other runs.
        ring: the number of sites by which the lattice repeats.
    """
    psi, *others = cells
    own = _local_states(psi)
    candidates = [*others, *_images(hamiltonian, psi, ring)]
    differences = [own - _local_states(cell) for cell in candidates if cell.energy <= psi.energy + _SAME_ENERGY]
    order = max(differences, key=lambda difference: np.abs(difference).max(), default=0 * own)
    if np.abs(order).max() < _OTHER_PHASE:
        return False
    run, moments = copy.deepcopy(run), []
    for bond in (ROUGH_BOND, 2 * ROUGH_BOND):
        run.run(bond, ROUGH_SWEEPS)
        moments.append(np.vdot(order, _local_states(run.measured()) - own + order / 2).real)
    return bool(moments[1] > (1 - _FADING) * moments[0] and moments[1] > np.vdot(order, order).real / 4)


def _images(hamiltonian: Hamiltonian, psi: MeasuredCell, ring: int) -> Iterator[MeasuredCell]:
    """Yield the state, shifted along the lattice or with its spins turned. A symmetry leaves its energy as it is."""
    tensors, dims = psi.state.tensors, hamiltonian.dims
    images = [] if hamiltonian.names else list(flipped_and_turned(tensors))
    shifts = [n for n in range(ring, len(dims) // 2 + 1, ring) if dims[n:] + dims[:n] == dims and _differs(psi, n)]
    for image in (*images, *(tensors[n:] + tensors[:n] for n in shifts)):
        yield MeasuredCell(hamiltonian, LabelledMps(image, []), np.eye(len(image[0])))


def _differs(psi: MeasuredCell, shift: int) -> bool:
    count = len(psi.state.tensors)
    pairs = [psi.density(site, 2) for site in range(count)]
    return any(np.abs(pairs[site] - pairs[site - shift]).max() > _OTHER_PHASE / 2 for site in range(count))


def _local_states(cell: MeasuredCell) -> Array:
    """Return the density matrices of each site and of each two neighbours, as one vector."""
    sites = range(len(cell.state.tensors))
    return np.concatenate([cell.density(site, width).ravel() for site in sites for width in (1, 2)])
