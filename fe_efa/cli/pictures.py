"""Drawing in a process of its own: where there is no OpenGL, VTK crashes instead of raising."""

import json
import os
import subprocess
import sys
from pathlib import Path

from fe_efa.errors import InputError, SimulationError

# The child is no rank of the job.
_LAUNCHER_VARIABLES = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "SLURM_")
_SECONDS = 1800


def draw_in_child(
    folder: Path, views: list[str], compare: Path | None = None, show: bool = False
) -> str:
    """Draw the views into the folder and return their paths as lines, or `show` them in windows.

    `compare` is the folder of another run.
    """
    has_display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if show and sys.platform == "linux" and not has_display:
        raise SimulationError(
            "there is no display to open a window on: leave out --show to write files"
        )
    request = json.dumps([str(folder), views, compare and str(compare), show])
    environment = {
        key: value for key, value in os.environ.items() if not key.startswith(_LAUNCHER_VARIABLES)
    }
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-m", "fe_efa.plot.child", request],
            env=environment,
            capture_output=True,
            text=True,
            timeout=None if show else _SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise SimulationError(f"the renderer did not finish ({error})") from None
    last = (child.stderr.strip().splitlines() or ["no message"])[-1]
    if child.returncode == 2:
        raise InputError(last)
    if child.returncode == 1:
        raise SimulationError(f"drawing failed ({last})")
    if child.returncode:
        raise SimulationError(
            "PyVista cannot render here: it needs a display, or the EGL or OSMesa library"
        )
    return child.stdout
