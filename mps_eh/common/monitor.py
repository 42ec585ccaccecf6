"""Progress bars on standard error, and the seconds that each stage of a run takes."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm


class Monitor:
    """A timer for the stages of a run, which draws a bar for each if `show` is set."""

    def __init__(self, show: bool = False) -> None:
        self.show = show
        self.seconds: dict[str, float] = {}
        self._bar: Any = None

    @contextmanager
    def stage(self, name: str, detail: str = "") -> Iterator[None]:
        """Add the time of the block to `seconds[name]`, less that of the stages inside it."""
        outer_bar, start, counted = self._bar, time.perf_counter(), sum(self.seconds.values())
        if self.show:
            self._bar = tqdm(desc=f"{name.replace('_', ' ')} {detail}".strip(), leave=False, unit=" steps")
        try:
            yield
        finally:
            inside = sum(self.seconds.values()) - counted
            self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start - inside
            if self._bar is not outer_bar:
                self._bar.close()
                self._bar = outer_bar

    def expect(self, steps: int) -> None:
        """Start the current stage's bar afresh, for a pass of `steps` steps."""
        if self._bar is not None:
            self._bar.reset(total=steps)

    def step(self, count: int = 1) -> None:
        """Advance the current stage's bar."""
        if self._bar is not None:
            self._bar.update(count)
