"""The type of every array."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
TINY = 1e-300  # added before a division or a logarithm, where an exact zero is possible and harmless


def single_precision(dtype: np.dtype) -> np.dtype:
    """The real or complex type of half the size."""
    return np.dtype(np.complex64 if dtype.kind == "c" else np.float32)
