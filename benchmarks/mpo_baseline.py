"""What a TeNPy user would write: python benchmarks/mpo_baseline.py LENGTH prints the weights as JSON.

The open ladder at ratio 4: rho_A as an MPO of bond dimension chi^2, DMRG on it, and G pair by pair. The basis and
the last step, from G to the weights, are those of mps_eh, and the bond dimensions meet its default tolerance. There
are no error bars.
"""

import json
import math
import sys
import warnings

import numpy as np
from tenpy.algorithms import dmrg
from tenpy.linalg import np_conserved as npc
from tenpy.models.lattice import Chain
from tenpy.models.model import MPOModel
from tenpy.models.spins import SpinModel
from tenpy.networks.mpo import MPO, MPOGraph
from tenpy.networks.mps import MPS
from tenpy.networks.terms import TermList

import mps_eh as eh
from mps_eh.basis import default_basis
from mps_eh.estimators.eigenstate.fit import fit_ground_state
from mps_eh.estimators.eigenstate.moments import Level, Moments
from mps_eh.operators import Operators, spin_half


def ground_state(length: int) -> MPS:
    j_par, j_perp = math.cos(math.atan(4)), math.sin(math.atan(4))

    class Ladder(SpinModel):
        def init_terms(self, _: object) -> None:
            for first, second, step, strength in ((0, 0, 1, j_par), (1, 1, 1, j_par), (0, 1, 0, j_perp)):
                self.add_coupling(strength / 2, first, "Sp", second, "Sm", [step], plus_hc=True)
                self.add_coupling(strength, first, "Sz", second, "Sz", [step])

    model = Ladder({"lattice": "Ladder", "L": length, "conserve": "Sz"})
    psi = MPS.from_singlets(
        model.lat.site(0), 2 * length, [(2 * i, 2 * i + 1) for i in range(length)], unit_cell_width=length
    )
    dmrg.run(psi, model, {"mixer": True, "mixer_params": {"disable_after": 2}, "trunc_params": {"svd_min": 3e-6}})
    return psi


def minus_rho(psi: MPS, length: int) -> MPO:
    """-rho_A, scaled so that its lowest eigenvalue stays near -1."""
    tensors = []
    for i in range(length):
        rung = npc.tensordot(psi.get_B(2 * i), psi.get_B(2 * i + 1).replace_label("p", "q"), ("vR", "vL"))
        tensor = npc.tensordot(rung, rung.conj(), ("q", "q*")).combine_legs(
            [["vL", "vL*"], ["vR", "vR*"]], qconj=[1, -1]
        )
        tensors.append(tensor.replace_labels(["(vL.vL*)", "(vR.vR*)"], ["wL", "wR"]) * (1.62 if i else -1.62))
    return MPO(psi.sites[:length], tensors, IdL=0, IdR=0, mps_unit_cell_width=length)


def main(length: int) -> None:
    psi = ground_state(length)
    sites = psi.sites[:length]
    xi = MPS.from_singlets(sites[0], length, [(i, i + 1) for i in range(0, length, 2)], unit_cell_width=length)
    options = {"mixer": False, "max_E_err": 1e-8, "max_S_err": 1e-3, "trunc_params": {"chi_max": 64, "svd_min": 1e-10}}
    dmrg.run(xi, MPOModel(Chain(length, sites[0], bc="open"), minus_rho(psi, length)), options)

    def mpo(terms: tuple) -> MPO:
        listed = TermList([list(factors) for _, factors in terms], [value.real for value, _ in terms])
        return MPOGraph.from_term_list(listed, sites, "finite", unit_cell_width=length).build_MPO()

    basis = default_basis(eh.Ladder(length, ratio=4, boundary="open"))
    terms = list(basis.values())
    means = np.array([mpo(operator).expectation_value(xi) for operator in terms])
    matrix = np.diag([mpo(operator).variance(xi) for operator in terms])
    for a, b in zip(*np.triu_indices(len(terms), 1)):
        matrix[a, b] = matrix[b, a] = (mpo(terms[a] + terms[b]).variance(xi) - matrix[a, a] - matrix[b, b]) / 2
    fit = fit_ground_state(Moments(Level(0.0, 0.0), means, matrix), Operators(basis, [spin_half()] * length))
    print(json.dumps({"weights": fit.weights.tolist()}))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(int(sys.argv[1]))
