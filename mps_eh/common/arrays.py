"""The type of every array, and its precision."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
TINY = 1e-300  # added before a division or a logarithm, where an exact zero is possible and harmless
# This decorator silences BLAS's single-precision kernels, which can warn of a NaN though their result has none.
no_false_alarms = np.errstate(invalid="ignore")


def single_precision(dtype: np.dtype) -> np.dtype:
    """Return the real or complex type of half the size."""
    return np.dtype(np.complex64 if dtype.kind == "c" else np.float32)


def common_type(arrays: Iterable[Array], rough: bool = False) -> np.dtype:
    """Return the real type, or the complex one if any array is complex; in single precision if `rough`."""
    double = np.result_type(float, *{array.dtype for array in arrays})
    return single_precision(double) if rough else double
