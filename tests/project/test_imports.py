"""A built-in model imports TeNPy without the parts of SciPy that it does not use, and they still work."""

import subprocess
import sys

PROGRAM = """
import sys
import numpy as np
import mps_eh as eh

assert eh.reconstruct(eh.Ladder(4, ratio=4), fidelity=False).sound
assert not {"scipy.signal", "scipy.optimize"} & set(sys.modules)

from tenpy.tools import fit, prediction

x = np.arange(1.0, 30.0)
assert np.allclose(fit.alg_decay_fit(x, 2 * x**-1.5 + 1), [2, 1.5, 1], atol=0.05)  # it searches a grid
assert np.allclose(prediction.correlate([1, 2], [3, 4]), [4, 11, 6])

import scipy.optimize
import scipy.signal

assert isinstance(scipy.optimize.OptimizeResult, type) and isinstance(scipy.signal.lti, type)
"""


def test_deferred_modules_load_when_they_are_called():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
