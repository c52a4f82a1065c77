"""Drawing in a process of its own: where there is no OpenGL, VTK crashes instead of raising."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from fe_efa.errors import InputError, SimulationError

_LAUNCHER_VARIABLES = (
    "PMI_",
    "PMIX_",
    "OMPI_",
    "HYDRA_",
    "SLURM_",
)  # the child is no rank of the job
_SECONDS = 1800


def draw_isolated(
    folder: Path, views: list[str], compare: Path | None = None, show: bool = False
) -> str:
    """Draw views into the folder; return why that failed, or nothing."""
    try:
        draw_or_raise(folder, views, compare, show, quiet=True)
    except (InputError, SimulationError) as error:
        return f"{error}. Draw it elsewhere with: fe-efa plot {folder}"
    return ""


def draw_or_raise(
    folder: Path, views: list[str], compare: Path | None, show: bool, quiet: bool = False
) -> None:
    """Draw views into the folder and print their paths, or show them in windows."""
    if (
        show
        and sys.platform == "linux"
        and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
    ):
        raise SimulationError(
            "there is no display to open a window on: leave out --show to write files"
        )
    request = json.dumps([str(folder), views, compare and str(compare), show])
    environment = {
        key: value for key, value in os.environ.items() if not key.startswith(_LAUNCHER_VARIABLES)
    }
    command = [sys.executable, "-P", "-m", __name__, request]
    try:
        child = subprocess.run(
            command,
            env=environment,
            capture_output=True,
            text=True,
            timeout=None if show else _SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise SimulationError(f"the renderer did not finish ({error})") from None
    if not quiet:
        print(child.stdout, end="")
    last = (child.stderr.strip().splitlines() or ["no message"])[-1]
    if child.returncode == 2:
        raise InputError(last)
    if child.returncode == 1:
        raise SimulationError(f"drawing failed ({last})")
    if child.returncode:
        raise SimulationError(
            "PyVista cannot render here: it needs a display, or the EGL or OSMesa library"
        )


def _draw(folder: Path, views: list[str], compare: str | None, show: bool) -> None:
    from fe_efa.io.atomic import replacing
    from fe_efa.io.stored import load_results
    from fe_efa.plot.views import draw

    results = load_results(folder)
    usual = ["solution", "medium", *(["traces"] if len(results.receivers) else [])]
    for view in [*views, "comparison"] if compare else views or usual:
        subject = _micro_solution(results.summary["case"]) if view == "micro" else results
        name, other = (
            "solution" if view in ("micro", "comparison") else view,
            compare if view == "comparison" else None,
        )
        if show and view != "animation":
            draw(subject, None, name, compare=other)
            continue
        path = folder / f"{view}.{'gif' if view == 'animation' else 'png'}"
        with replacing(path) as partial:
            draw(subject, partial, name, compare=other)
        print(path, flush=True)


def _micro_solution(tables: dict[str, Any]) -> Any:
    """The micro problem in the middle of the case's domain."""
    from mpi4py import MPI

    from fe_efa.api import solve_micro
    from fe_efa.io.case import from_tables
    from fe_efa.run.points import locate

    case = from_tables(tables, Path())
    [(medium, point)] = locate(case, None, MPI.COMM_SELF)
    return solve_micro(medium.medium, point, upscaling=case.upscaling, comm=MPI.COMM_SELF)


if __name__ == "__main__":
    _folder, *_rest = json.loads(sys.argv[1])
    try:
        _draw(Path(_folder), *_rest)
    except (InputError, SimulationError) as _error:
        print(_error, file=sys.stderr)
        sys.exit(2 if isinstance(_error, InputError) else 1)
