"""Progress bars, which work in a terminal and in a notebook."""

from collections.abc import Callable
from typing import Any

# Of a stage, what is done and its total. Upscaling cannot know how many solves it will need.
Report = Callable[[str, int, int | None], None]

_COUNTED = "{desc:<15}{n_fmt} [{elapsed}]"
_BOUNDED = "{desc:<15}{bar:30} {n_fmt}/{total_fmt} [{elapsed}<{remaining}]"


class Bars:
    """One line on standard error for each stage in turn, if they are `shown`."""

    def __init__(self, shown: bool) -> None:
        self.shown = shown
        self._stage: tuple[str, int | None] | None = None
        self._bar: Any = None

    def __call__(self, name: str, done: int, total: int | None) -> None:
        """The stage of that name has done so much of a total, which may be unknown."""
        if not self.shown:
            return
        if self._stage != (name, total) or done < self._bar.n:
            from tqdm import tqdm

            self.close()
            self._stage = (name, total)
            layout = _COUNTED if total is None else _BOUNDED
            self._bar = tqdm(desc=name, total=total, initial=done, bar_format=layout)
        self._bar.update(done - self._bar.n)

    def close(self) -> None:
        """End the present line."""
        if self._stage:
            self._bar.close()
        self._stage = None
