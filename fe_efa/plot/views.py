"""The public function `draw`, which chooses among the views of a run."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from fe_efa.errors import InputError, require_choice
from fe_efa.io.write.stored_results import as_results
from fe_efa.plot import wavefields
from fe_efa.plot.media import DrawnMedium, draw_medium
from fe_efa.plot.micro_problem import draw_micro
from fe_efa.plot.output import destination
from fe_efa.plot.panel import Overlay
from fe_efa.plot.panels import draw_film, draw_panels
from fe_efa.plot.traces import draw_curves, draw_survey, draw_traces
from fe_efa.results.records import MicroSolution, Results, Survey, scene_of
from fe_efa.upscaling.field import EffectiveField, Fields, by_group

VIEWS = ("solution", "parts", "warped", "maps", "medium", "traces", "animation")
Run = Results | Survey | str | Path


def draw(
    subject: Run | Fields | MicroSolution,
    path: str | Path | None = None,
    view: str | None = None,
    *,
    compare: Run | None = None,
) -> None:
    """Draw results, a medium or a micro solution. Under MPI, call it on rank 0, or all ranks.

    Args:
        subject: A `Solution`, `Results`, a `Survey` or the folder of a run; an `EffectiveField`; or
            a `MicroSolution`. All ranks have a field, so only rank 0 should draw that.
        path: The picture's file; without one, it appears in the notebook or in a window.
        view: For results: "solution", "parts" (pressure and shear), "warped" (in 2D), "maps" (peak
            and RMS), "medium", "traces" or "animation" (a GIF). The default is the solution, and
            for a survey the traces.
        compare: Another run, whose solution stands beside this one's with their difference, or
            whose traces are drawn over them.

    Example:
        >>> problem = fe.WaveProblem(fe.Box([[0, 1]], 20), fe.Medium(1), 0.2, u="sin(pi*x)")
        >>> fe.draw(fe.solve(problem), "string.png")
        >>> with open("string.png", "rb") as file:
        ...     file.read(4)[1:]
        b'PNG'
    """
    require_choice("the view", view or "solution", VIEWS)
    with destination(path, ".gif" if view == "animation" else ".png") as target:
        if isinstance(subject, MicroSolution):
            if subject.layout:
                draw_micro(subject, subject.layout, target)
        elif isinstance(subject, EffectiveField | Mapping):
            require_choice("the view of a field", view or "medium", ["medium"])
            draw_medium(DrawnMedium.of_fields(list(by_group(subject).values())), target)
        elif compare is None:
            _draw_view(as_results(subject), view, target)
        else:
            _draw_both([subject, compare], view or "solution", target)


def default_views(results: Results | Survey) -> list[str]:
    """The names of the views that the results have data for, the most informative first."""
    run = results[0] if isinstance(results, Survey) else results
    is_one = run is results
    offered = {
        "solution": is_one and len(run.snapshot_times) > 0,
        "medium": True,
        "traces": len(run.receivers) > 0,
        "maps": is_one and run.peak is not None,
    }
    views = [view for view, is_offered in offered.items() if is_offered]
    return views if offered["solution"] else sorted(views, key=lambda view: view == "medium")


def _draw_view(results: Results | Survey, view: str | None, path: Path | None) -> None:
    run = results[0] if isinstance(results, Survey) else results
    if not len(run.points):  # only rank 0 has the mesh
        return
    view = view or default_views(results)[0]
    if view == "medium":
        sources = scene_of(results)["sources"]
        overlay = replace(Overlay.of(run), sources=np.reshape(sources, (-1, run.points.shape[1])))
        draw_medium(DrawnMedium.of_run(run, overlay), path)
    elif isinstance(results, Survey):
        if view != "traces":
            raise InputError(
                f"a survey has the views traces and medium: for '{view}' draw one of its shots, "
                "survey[0] or the folder shots/0000"
            )
        draw_survey(results, path)
    elif view == "traces":
        draw_traces(run, path)
    else:
        _draw_wave(run, view, path)


def _draw_wave(run: Results, view: str, path: Path | None) -> None:
    if view == "animation":
        if path is None:
            raise InputError("an animation needs a file to be written to")
        draw_film(wavefields.frames(run), path)
    elif view == "warped":
        if run.points.shape[1] != 2:
            raise InputError("only 2D fields can be warped")
        draw_panels(
            [replace(panel, warped=True) for panel in wavefields.snapshot_panels(run)], path
        )
    elif view == "parts":
        draw_panels(wavefields.part_panels(run), path)
    elif view == "maps":
        draw_panels(wavefields.map_panels(run), path)
    else:
        draw_panels(wavefields.snapshot_panels(run), path)


def _draw_both(given: list[Run], view: str, path: Path | None) -> None:
    require_choice("the view of a comparison", view, ("solution", "traces"))
    runs = [run for run in map(as_results, given) if isinstance(run, Results)]
    if len(runs) < 2:
        raise InputError("surveys cannot be compared as a whole: compare one shot of each")
    if not len(runs[0].points):
        return
    folders = [_short_name(each) if isinstance(each, str | Path) else None for each in given]
    named = dict(zip(wavefields.names_of(runs, folders), runs))
    if view == "solution":
        draw_panels(wavefields.comparison(named), path)
    elif len({(run.traces.shape[1:], run.summary.get("record") == "velocity") for run in runs}) > 1:
        raise InputError(
            "traces can be compared only if as many receivers record the same quantity"
        )
    else:
        draw_curves(named, path)


def _short_name(folder: str | Path) -> str:
    path = Path(folder).resolve()
    return f"{path.parts[-3]}/{path.name}" if path.parent.name == "shots" else path.name
