"""Drawing in a process of its own: where there is no OpenGL, VTK crashes instead of raising."""

import json
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from fe_efa.errors import InputError, SimulationError
from fe_efa.support.environment import outside_the_job

_SECONDS = 1800
FLAT_MODULES = ("matplotlib.figure", "matplotlib.backends.backend_agg", "PIL.PngImagePlugin")
SOLID_MODULES = ("pyvista.plotting",)


class Drawer:
    """A process that waits for a folder to draw. It is ended on leaving a `with` block."""

    def __init__(self, modules: Sequence[str] = ()) -> None:
        """Meanwhile it imports the modules."""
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
        has_display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
        if show and sys.platform == "linux" and not has_display:
            raise SimulationError(
                "there is no display to open a window on: leave out --show to write files"
            )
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
    if status == 1:
        raise SimulationError(f"drawing failed ({last})")
    if status:
        raise SimulationError(
            "PyVista cannot render here: it needs a display, or the EGL or OSMesa library"
        )


def draw_in_child(folder: Path, views: list[str], compare: Path | None, show: bool) -> str:
    """`Drawer.draw` in a new process."""
    with Drawer() as drawer:
        return drawer.draw(folder, views, compare, show)
