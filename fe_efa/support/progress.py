"""Progress bars, which work in a terminal and in a notebook."""

from collections.abc import Callable
from typing import Any

# report(stage, done, total). The total may be None: upscaling cannot know how many solves it needs.
Report = Callable[[str, int, int | None], None]

_COUNTED = "{desc:<15}{n_fmt} [{elapsed}]"
_BOUNDED = "{desc:<15}{bar:30} {n_fmt}/{total_fmt} [{elapsed}<{remaining}]"


class Bars:
    """A `Report` that draws one progress bar on standard error for each stage, if `shown`."""

    def __init__(self, shown: bool) -> None:
        self.shown = shown
        self._stage: tuple[str, int | None] | None = None
        self._bar: Any = None

    def __call__(self, name: str, done: int, total: int | None) -> None:
        """Show that the stage `name` has done `done` of `total` items; the total may be None."""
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
        """End the current bar."""
        if self._stage:
            self._bar.close()
        self._stage = None
