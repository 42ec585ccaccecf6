"""What the package has answered, beside what is right."""

from typing import NamedTuple

import numpy as np


class Answer(NamedTuple):
    """One case.

    Attributes:
        name: the question, in words.
        found: the package's numbers.
        bars: their error bars.
        exact: the right ones.
        allowed: the error that the tolerance stands for.
        sound: whether the package vouches for them.
        ordinary: whether the options are the default ones.
        uncertainty: of `exact`.
    """

    name: str
    found: np.ndarray
    bars: np.ndarray
    exact: np.ndarray
    allowed: float
    sound: bool
    ordinary: bool
    uncertainty: float = 1e-12

    @property
    def errors(self) -> np.ndarray:
        """What the reference's uncertainty leaves of the differences. A number that is missing counts as zero."""
        return np.maximum(np.abs(np.nan_to_num(self.found) - np.nan_to_num(self.exact)) - self.uncertainty, 0.0)

    @property
    def in_bars(self) -> np.ndarray:
        """The errors over their bars."""
        return self.errors / np.maximum(np.nan_to_num(self.bars), 1e-30)

    @property
    def is_wrong(self) -> bool:
        """Whether a number is off by more than three bars, and by more than the tolerance too."""
        return bool(np.any((self.in_bars > 3) & (self.errors > self.allowed)))
