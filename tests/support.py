"""Plain dense algebra, written apart from both solvers, and the reference values."""

import json
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from mps_eh.mps.tensors.blocks import BlockMps
from mps_eh.mps.tensors.network import MpoTensor

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT / "tests" / "data"
REFERENCE = json.loads((DATA / "exact.json").read_text())
LOGARITHM = json.loads((DATA / "logarithm.json").read_text())
UP = np.array([[0.0, 0], [1, 0]])
SPIN = {
    "Id": np.eye(2),
    "Sp": UP,
    "Sm": UP.T,
    "Sz": np.diag([-0.5, 0.5]),
    "Sx": (UP + UP.T) / 2,
    "Sy": (UP - UP.T) / 2j,
}


def row_name(row):
    return f"{row['model']}-{row['boundary']}-L{row.get('length')}-theta{row.get('theta', 0):.2f}-delta{row['delta']}"


def codes(result):
    return [warning["code"] for warning in result.warnings]


def matrix_of(terms, operators):
    """A sum of terms in Kronecker order; `operators[n]` maps names to matrices on site n."""
    total = 0
    for value, factors in terms:
        local = [site["Id"] for site in operators]
        for name, n in factors:
            local[n] = local[n] @ operators[n][name]
        total = total + value * reduce(lambda a, b: sparse.kron(a, b, "csr"), local, sparse.csr_array([[1.0]]))
    return total


def moments_of(xi, matrices):
    images = np.array([matrix @ xi for matrix in matrices])
    means = (images @ xi.conj()).real
    return means, images.conj() @ images.T - np.outer(means, means)


def schmidt(tensor, subsystem):
    """The Schmidt vectors and levels of a state with one axis a site."""
    moved = np.moveaxis(tensor, subsystem, range(len(subsystem)))
    matrix = moved.reshape(np.prod(moved.shape[: len(subsystem)]), -1)
    vectors, values, _ = np.linalg.svd(matrix / np.linalg.norm(matrix), full_matrices=False)
    return vectors, -2 * np.log(values + 1e-300)


def dense_fit(tensor, subsystem, basis, operators):
    """The paper's method: the weights, the eigenvalues of G, and the levels."""
    vectors, levels = schmidt(tensor, subsystem)
    matrices = [matrix_of(terms, operators) for terms in basis.values()]
    means, covariance = moments_of(vectors[:, 0], matrices)
    spectrum, modes = np.linalg.eigh(covariance.real)
    offsets = np.array([matrix.diagonal().mean().real for matrix in matrices])
    return -np.sign(modes[:, 0] @ (means - offsets)) * modes[:, 0], spectrum, levels


def dense_rho(tensor, subsystem):
    vectors, levels = schmidt(tensor, subsystem)
    return vectors * np.exp(-levels) @ vectors.conj().T


def dense_projection(tensor, subsystem, basis, operators):
    """The least-squares coefficients of -ln rho_A, the share of it that they hold, and the entropy per site."""
    vectors, levels = schmidt(tensor, subsystem)
    logarithm = vectors * (levels - levels.mean()) @ vectors.conj().T
    matrices = [matrix_of(terms, operators).toarray() for terms in basis.values()]
    columns = np.array([(matrix - np.trace(matrix) / len(matrix) * np.eye(len(matrix))).ravel() for matrix in matrices])
    couplings = np.linalg.solve((columns.conj() @ columns.T).real, (columns.conj() @ logarithm.ravel()).real)
    share = np.linalg.norm(couplings @ columns) ** 2 / np.linalg.norm(logarithm) ** 2
    return couplings, share, np.exp(-levels) @ levels / len(subsystem)


def dense_fidelity(tensor, subsystem, terms, operators):
    """Between rho_A and exp(-sum of the terms)/Z."""
    vectors, levels = schmidt(tensor, subsystem)
    energies, states = np.linalg.eigh(matrix_of(terms, operators).toarray())
    roots = np.exp((energies[0] - energies) / 2)
    product = (states * roots).conj().T @ (vectors * np.exp(-levels / 2))
    return np.linalg.svd(product, compute_uv=False).sum() / np.linalg.norm(roots)


def exact_state(model, filling=None):
    """The ground state of a small TeNPy model by TeNPy's own ED, in the sector of a product state."""
    from tenpy.algorithms.exact_diag import ExactDiag
    from tenpy.networks.mps import MPS

    sites = model.lat.mps_sites()
    states = filling or [(site.dim - 1) * (n % 2) for n, site in enumerate(sites)]
    sector = MPS.from_product_state(sites, states, unit_cell_width=len(sites)).get_total_charge(True)
    solver = ExactDiag(model, sector if len(sector) else None, max_size=1e9)
    solver.build_full_H_from_mpo()
    solver.full_diagonalization()
    return solver.full_to_mps(solver.groundstate()[1])


def dense_ground_state(model):
    """The energy and the state of a small built-in model, with one axis a spin, using no symmetry."""
    terms = [
        (value, [(name, bond.first), (name, bond.second)])
        for bond in model.bonds()
        for value, name in ((bond.xy, "Sx"), (bond.xy, "Sy"), (bond.zz, "Sz"))
    ]
    matrix = matrix_of(terms, [SPIN] * 2 * model.length).real
    start = np.random.default_rng(1).normal(size=matrix.shape[0])
    values, vectors = sparse.linalg.eigsh(matrix, 1, which="SA", v0=start)
    return values[0], vectors.reshape([2] * 2 * model.length)


def random_array(rng, shape, is_complex):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape) if is_complex else rng.normal(size=shape)


def random_mps(rng, charges, modulus, is_complex, size=3, total=None):
    """A random state with every charge sector that leads to the total, each of a random size."""
    reachable = [{0}]
    for site in charges:
        reachable.append({(q + c) % modulus for q in reachable[-1] for c in site})
    reachable[-1] = {sum(site[n % len(site)] for n, site in enumerate(charges)) % modulus if total is None else total}
    for n in reversed(range(len(charges))):
        reachable[n] = {q for q in reachable[n] if any((q + c) % modulus in reachable[n + 1] for c in charges[n])}
    inner = range(1, len(charges))
    bonds = [
        {q: int(rng.integers(1, size + 1)) if n in inner else 1 for q in sorted(b)} for n, b in enumerate(reachable)
    ]
    tensors = [
        {
            (q, s, right): random_array(rng, (rows, bonds[n + 1][right]), is_complex)
            for q, rows in bonds[n].items()
            for s, c in enumerate(site)
            if (right := (q + c) % modulus) in bonds[n + 1]
        }
        for n, site in enumerate(charges)
    ]
    return BlockMps(tensors, list(charges), modulus)


def amplitudes(state):
    """The state with one axis a site, by multiplying out each configuration."""
    tensor = np.zeros([len(site) for site in state.charges], complex)
    paths = {((), next(iter(state.tensors[0]))[0]): np.ones((1, 1))}
    for blocks in state.tensors:
        paths = {
            ((*path, s), right): vector @ block
            for (path, charge), vector in paths.items()
            for (left, s, right), block in blocks.items()
            if left == charge
        }
    for (path, _), vector in paths.items():
        tensor[path] += vector.item()
    return tensor


def random_operator(rng, upper, lower, modulus, is_complex):
    """A random M from B to A, as its tensors and as a dense matrix."""
    joined = [tuple((a - b) % modulus for a in up for b in low) for up, low in zip(upper, lower)]
    state = random_mps(rng, joined, modulus, is_complex, total=0)
    ws = [
        MpoTensor({(q, *divmod(p, len(low))): block for (q, p, _), block in tensor.items()}, up, low, modulus)
        for tensor, up, low in zip(state.tensors, upper, lower)
    ]
    tensor = amplitudes(state).reshape([len(site) for pair in zip(upper, lower) for site in pair])
    tensor = tensor.transpose([*range(0, tensor.ndim, 2), *range(1, tensor.ndim, 2)])
    return ws, tensor.reshape(np.prod([len(site) for site in upper]), -1)


def tenpy_amplitudes(psi):
    theta = psi.get_theta(0, psi.L).transpose(["vL", *(f"p{n}" for n in range(psi.L)), "vR"])
    return theta.to_ndarray()[0, ..., 0]


def tenpy_operators(site):
    return {name: site.get_op(name).to_ndarray() for name in site.opnames}


def marked(rows, is_slow):
    """Reference rows as test parameters."""
    return [pytest.param(row, id=row_name(row), marks=[pytest.mark.slow] * is_slow(row)) for row in rows]


def top_state(model, bond):
    """The cut of a built-in ladder, its psi as an operator, and xi at that bond dimension."""
    from mps_eh.common.monitor import Monitor
    from mps_eh.mps.eigenstates.finite import optimise
    from mps_eh.mps.eigenstates.start import Starts
    from mps_eh.mps.ground.built_in import BuiltInSource

    source = BuiltInSource(model)
    psi = source.cut.operator(source.ground(1e-6, 160, None, Monitor()).state)
    return source.cut, psi, optimise(psi, Starts(psi, source.cut.positive, True).likeliest(), bond, 1e-8)
