"""The type of every array."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
TINY = 1e-300  # added before a division or a logarithm, where an exact zero is possible and harmless
