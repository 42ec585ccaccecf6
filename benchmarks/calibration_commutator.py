"""Are the commutator method's error bars honest? Halves of infinite chains, against their closed forms.

python benchmarks/calibration_commutator.py
"""

import sys
import warnings
from collections.abc import Iterator

import numpy as np
from coverage_report import report
from tenpy.algorithms import dmrg
from tenpy.models.tf_ising import TFIChain
from tenpy.networks.mps import MPS

import mps_eh as eh

DEPTH = 7
ISING = {f"z{n}": [(-1.0, [("Sigmaz", n)])] for n in range(DEPTH)}
ISING |= {f"xx{n}": [(-1.0, [("Sigmax", n - 1), ("Sigmax", n)])] for n in range(1, DEPTH)}


def users_state(model: TFIChain, svd_min: float) -> MPS:
    psi = MPS.from_product_state(model.lat.mps_sites(), ["up"] * 2, "infinite", unit_cell_width=2)
    truncation = {"svd_min": svd_min, "trunc_cut": None}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        dmrg.run(psi, model, {"trunc_params": truncation, "max_E_err": 1e-14, "max_S_err": 1e-10})
    return psi


def cases() -> Iterator[tuple[str, eh.Result, np.ndarray]]:
    """Most are starved of bond dimension, or go further from the cut than their Schmidt values resolve."""
    for delta, cap in ((1.6, 24), (2.0, 16), (2.0, 256), (3.0, 32), (6.0, 256), (2.5, 12)):
        chain = eh.Chain(DEPTH, delta, "infinite")
        yield (
            f"XXZ, delta {delta}, chi_max {cap}",
            eh.reconstruct(chain, chi_max=cap),
            eh.theory.half_chain_couplings(chain),
        )
    for g, svd_min, cap in ((1.1, 1e-5, 16), (1.2, 1e-7, 256), (1.5, 1e-4, 8), (2.0, 1e-6, 256), (3.0, 1e-8, 6)):
        model, exact = (
            TFIChain({"L": 2, "g": g, "bc_MPS": "infinite"}),
            np.concatenate(eh.theory.half_ising_couplings(g, DEPTH)),
        )
        yield f"Ising, g {g}, chi_max {cap}", eh.reconstruct(model, subsystem="half", basis=ISING, chi_max=cap), exact
        yield (
            f"Ising, g {g}, own state to {svd_min}",
            eh.reconstruct_state(users_state(model, svd_min), "half", ISING),
            exact,
        )


def main() -> int:
    shares, false_claims, count = [], 0, 0
    for name, result, exact in cases():
        share = np.abs(result.couplings - exact) / result.coupling_errors
        miss = np.abs(result.weights - exact / np.linalg.norm(exact)).max()
        shares.extend(share)
        false_claims, count = false_claims + (result.sound and miss > 3 * result.input["tolerance"]), count + 1
        print(
            f"{name}: worst error/bar {share.max():.2g}, median {np.median(share):.2g}, sound {result.sound}",
            flush=True,
        )
    return report(shares, count, false_claims)


if __name__ == "__main__":
    sys.exit(main())
