"""The time that the stages of a run take."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Stopwatch:
    """The seconds that each stage has taken."""

    seconds: dict[str, float] = field(default_factory=dict)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Add the time that a `with` block takes to the stage `name`."""
        start = time.perf_counter()
        yield
        self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start

    def timed(self, name: str, steps: Iterator[int]) -> Iterator[int]:
        """Yield the steps, and add the time spent in computing each to the stage `name`."""
        while True:
            with self.stage(name):
                step = next(steps, None)
            if step is None:
                return
            yield step
