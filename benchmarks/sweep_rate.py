"""The rate of the xi sweep as a share of this machine's DGEMM rate, printed as JSON.

The operations counted are those of the three-layer contractions, in a pass in double precision that grows no bond. The
time is that of the whole pass, with its factorisations, Lanczos steps and Python.
"""

import json
import time
from unittest.mock import patch

import numpy as np

import mps_eh as eh
from mps_eh.common.monitor import Monitor
from mps_eh.mps.eigenstates import finite
from mps_eh.mps.eigenstates.finite import Sweeper, optimise
from mps_eh.mps.eigenstates.start import Starts
from mps_eh.mps.ground.built_in import BuiltInSource
from mps_eh.mps.tensors.blocks import right_dimensions
from mps_eh.mps.tensors.local import JoinedSite


class CountedSite(JoinedSite):
    """Adds up the operations of its matrix products."""

    total = 0

    def __init__(self, environment, w, *legs):
        super().__init__(environment, w, *legs)
        for (a, b), block in environment.items():
            widths = (matrix.shape[1] for *_, matrix in w.by_left_charge.get((a - b) % w.modulus, ()))
            CountedSite.total += 2 * block.size * sum(widths)

    def extend(self, bra, ket):
        CountedSite.total += self._operations(right_dimensions(bra), right_dimensions(ket))
        return super().extend(bra, ket)

    def closed(self, right, bra, ket):
        apply, operations = super().closed(right, bra, ket), self._operations(bra, ket)

        def counted(vector):
            CountedSite.total += operations
            return apply(vector)

        return counted

    def _operations(self, bra, ket):
        shapes = [(*block.shape, bra[a], ket[b]) for (a, b), block in self.blocks.items() if a in bra and b in ket]
        return sum(
            2 * rows * channels * width * (columns + height) for rows, channels, columns, height, width in shapes
        )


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
    for bond in (32, 64, 128, 192):
        state = optimise(psi, state, bond, 1e-8)
        timed, twin = Sweeper(psi, state, (), Monitor()), Sweeper(psi, state, (), Monitor())
        start = time.perf_counter()
        timed.sweep(None)
        seconds, CountedSite.total = time.perf_counter() - start, 0
        with patch.object(finite, "JoinedSite", CountedSite):
            twin.sweep(None)
        rates[bond] = CountedSite.total / seconds
    print(json.dumps({"dgemm": dgemm_rate(), "sweep": rates}))


if __name__ == "__main__":
    main()
