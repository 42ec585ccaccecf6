"""The rate of the xi sweep as a share of this machine's DGEMM rate, printed as JSON.

The operations counted are those of the three-layer contractions. The time is that of a whole pass, with its SVDs,
Lanczos steps and Python.
"""

import json
import time

import numpy as np

import mps_eh as eh
from mps_eh.common.monitor import Monitor
from mps_eh.mps.eigenstates.finite import Sweeper, optimise
from mps_eh.mps.eigenstates.start import Starts
from mps_eh.mps.ground.built_in import BuiltInSource
from mps_eh.mps.tensors.network import OpenSite


class Counted(np.ndarray):
    """An array that adds up the operations of the matrix products that it is a factor of."""

    total = 0

    def __array_ufunc__(self, function, method, *inputs, **keywords):
        if function is np.matmul:
            Counted.total += 2 * inputs[0].size * inputs[1].shape[1]
        return getattr(function, method)(*map(np.asarray, inputs), **keywords)


def counting(absorb):
    def counted(site, ket):
        for key, charge, matrix in absorb(site, {key: block.view(Counted) for key, block in ket.items()}):
            Counted.total += 2 * matrix.size * len(site.w.fused[(key[0] - charge) % site.w.modulus][1][key[1]])
            yield key, charge, matrix.view(Counted)

    return counted


def dgemm_rate() -> float:
    matrix, seconds = np.random.default_rng(0).normal(size=(2000, 2000)), []
    for _ in range(4):
        start = time.perf_counter()
        matrix @ matrix
        seconds.append(time.perf_counter() - start)
    return 2 * 2000**3 / min(seconds)


def main() -> None:
    source = BuiltInSource(eh.Ladder(32, ratio=4))
    psi = source.cut.operator(source.ground(2e-6, 160, None, Monitor()).state)
    state, rates = Starts(psi, True, True).likeliest(), {}
    for bond in (32, 64, 128, 256):
        state = optimise(psi, state, bond, 1e-8)
        timed, twin = Sweeper(psi, state, (), Monitor()), Sweeper(psi, state, (), Monitor())
        start = time.perf_counter()
        timed.sweep(bond)
        seconds, plain, Counted.total = time.perf_counter() - start, OpenSite.absorb, 0
        OpenSite.absorb = counting(plain)
        twin.sweep(bond)
        OpenSite.absorb = plain
        rates[bond] = Counted.total / seconds
    print(json.dumps({"dgemm": dgemm_rate(), "sweep": rates}))


if __name__ == "__main__":
    main()
