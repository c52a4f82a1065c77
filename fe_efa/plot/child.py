"""The child process that draws a results folder for the command line.

It reads its request as JSON from standard input, so it can be started early and do its imports
while a run goes on.
"""

import importlib
import json
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any

from fe_efa.errors import InputError, SimulationError
from fe_efa.io.write.archives import replacing
from fe_efa.io.write.stored_results import read_results, read_summary
from fe_efa.plot.views import default_views, draw
from fe_efa.results.records import MicroSolution, Results, Survey


def draw_folder(folder: Path, views: list[str], compare: str | None, show: bool) -> None:
    """Draw the views into the folder, or `show` them. `compare` names a run to compare with."""
    bounds = read_summary(folder).get("scene", {}).get("bounds", ())
    shows_medium = len(bounds) < 3 or not views or "medium" in views
    results = read_results(folder, with_medium=shows_medium)
    has_snapshots = isinstance(results, Results) and len(results.snapshot_times)
    if compare and has_snapshots:
        views = [*views, "comparison"]
    elif compare:
        views = views or ["traces"]
    elif not views:
        views = default_views(results)
    for view in views:
        draw_to = _drawer(folder, results, view, compare)
        if show and view != "animation":
            draw_to(None)
            continue
        path = folder / ("animation.gif" if view == "animation" else f"{view}.png")
        with replacing(path) as unfinished:
            draw_to(unfinished)
        print(path, flush=True)


def _drawer(
    folder: Path, results: Results | Survey, view: str, compare: str | None
) -> partial[None]:
    """A function that draws one view to a given path, or to a window if that is None."""
    if view == "micro":
        summary = results.summary
        if "shot" in summary:
            summary = read_summary(folder.resolve().parents[1])
        return partial(draw, _micro_solution(summary["case"]))
    if view == "comparison":
        return partial(draw, folder, compare=compare)
    if view == "traces" and compare:
        return partial(draw, folder, view=view, compare=compare)
    return partial(draw, results, view=view)


def _micro_solution(tables: dict[str, Any]) -> MicroSolution:
    """Solve the micro problem in the middle of the domain of the case with these tables."""
    from mpi4py import MPI

    from fe_efa.io.read.case import from_tables
    from fe_efa.parallel.ranks import TaskPool
    from fe_efa.run.points import locate, micro_solution

    case = from_tables(tables, Path())
    [(medium, point)] = locate(case.problem, [], MPI.COMM_SELF)
    return micro_solution(medium, point, None, case.upscaling, TaskPool(MPI.COMM_SELF))


def main() -> None:
    """Serve one request. Exit with status 2 on bad input and 1 on a failure, saying why."""
    for module in sys.argv[1:]:
        importlib.import_module(module)
    request = sys.stdin.read()
    if not request:  # the run has failed
        return
    folder, *rest = json.loads(request)
    warnings.showwarning = lambda message, *_, **__: print(f"note: {message}", file=sys.stderr)
    try:
        draw_folder(Path(folder), *rest)
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except SimulationError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
