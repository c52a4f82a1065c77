"""Drawing in a process of its own, which gets ready during a run and cannot harm it."""

import json
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from fe_efa.errors import InputError, SimulationError
from fe_efa.support.environment import outside_the_job

_SECONDS = 1800
MODULES = ("matplotlib.figure", "matplotlib.backends.backend_agg", "PIL.PngImagePlugin")


class Drawer:
    """A child process that waits for a folder to draw, and is ended on leaving a `with` block."""

    def __init__(self, modules: Sequence[str] = ()) -> None:
        """Start the child process, which imports these modules while it waits."""
        self._failure = None
        try:
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-m", "fe_efa.plot.child", *modules],
                env=outside_the_job(),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
            )
        except OSError as error:  # which is no reason to stop a run
            self._failure = error

    def __enter__(self) -> "Drawer":
        return self

    def __exit__(self, *details: object) -> None:
        if not self._failure:
            with self._child:
                self._child.kill()

    def draw(
        self, folder: Path, views: list[str], compare: Path | None = None, show: bool = False
    ) -> str:
        """Draw the views into the folder and return their paths as lines, or `show` them.

        `compare` is the folder of another run.
        """
        if show:
            from fe_efa.plot.output import require_display

            require_display()
        if self._failure:
            raise SimulationError(f"the renderer did not start ({self._failure})")
        request = json.dumps([str(folder), views, compare and str(compare), show])
        try:
            paths, errors = self._child.communicate(request, timeout=None if show else _SECONDS)
        except subprocess.TimeoutExpired as error:
            raise SimulationError(f"the renderer did not finish ({error})") from None
        _require_success(self._child.returncode, errors)
        return paths


def _require_success(status: int, errors: str) -> None:
    last = (errors.strip().splitlines() or ["no message"])[-1]
    if status == 2:
        raise InputError(last)
    if status:
        raise SimulationError(f"drawing failed ({last})")
    for line in errors.splitlines():
        if line.startswith("note: "):
            print(line, file=sys.stderr)


def draw_in_child(folder: Path, views: list[str], compare: Path | None, show: bool) -> str:
    """`Drawer.draw` in a new process."""
    with Drawer() as drawer:
        return drawer.draw(folder, views, compare, show)
