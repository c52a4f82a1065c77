"""The views of a run."""

from pathlib import Path
from typing import Any

import numpy as np

from fe_efa.discrete import grid_layout
from fe_efa.errors import InputError, require_choice
from fe_efa.io.stored import load_results
from fe_efa.plot.curves import draw_traces, figure
from fe_efa.plot.grids import to_curve, transfer
from fe_efa.plot.panels import Panel, draw_panels, render, symmetric
from fe_efa.results import MicroSolution, Results

VIEWS = ("solution", "warped", "medium", "traces", "animation")
_TITLES = {"efa": "Equation-free", "dns": "Resolved", "homogenized": "Homogenized"}


def draw(
    subject: Results | MicroSolution | str | Path,
    path: str | Path | None = None,
    view: str = "solution",
    *,
    compare: Results | str | Path | None = None,
) -> None:
    """Draw results, their folder, or a micro solution: to a file, or else in a window.

    The views are "solution", "warped" (2D), "medium", "traces" and "animation" (a GIF). With
    `compare`, two runs stand side by side with their difference. Under MPI, call it on all ranks
    or on rank 0, which does the drawing.
    """
    require_choice("the view", view, VIEWS)
    run: Any = load_results(subject) if isinstance(subject, str | Path) else subject
    target = None if path is None else Path(path)
    if not isinstance(run, Results):
        if run.layout:
            A, *fields = run.values.items()
            panels = [
                Panel(f"Micro box: {name} at t = tau / 2", name, run.layout, a)
                for name, a in fields
            ]
            draw_panels(
                [Panel("Micro box: medium", A[0], run.layout, A[1], (0.0, A[1].max())), *panels],
                target,
            )
    elif run._layout is None:
        return
    elif compare is not None:
        draw_panels(
            _comparison(run, load_results(compare) if isinstance(compare, str | Path) else compare),
            target,
        )
    elif view == "traces":
        if not len(run.receivers):
            raise InputError("the run has no receivers, so there are no traces to draw")
        draw_traces(run.times, run.traces, run.receivers, target)
    elif view == "medium":
        draw_panels(_media(run), target)
    elif view == "animation":
        _animate(run, target)
    else:
        if view == "warped" and run.points.shape[1] != 2:
            raise InputError("only 2D fields can be warped")
        draw_panels([_snapshot(run, -1, warped=view == "warped")], target)


def _snapshot(
    run: Results, index: int, limits: tuple[float, float] | None = None, warped: bool = False
) -> Panel:
    assert run._layout is not None
    title = f"{_TITLES[run.summary['method']]} solution at t = {run.snapshot_times[index]:.4g}"
    return Panel(title, "u", run._layout, run.snapshots[index], limits, warped)


def _comparison(run: Results, other: Results) -> list[Panel]:
    assert run._layout is not None and other._layout is not None
    if run.points.shape[1] != other.points.shape[1] or not np.isclose(
        run.times[-1], other.times[-1], atol=0
    ):
        raise InputError(
            "runs can be compared only if they have the same dimension and end at the same time"
        )
    limits = symmetric(run.snapshots[-1], other.snapshots[-1])
    first = _snapshot(run, -1, limits)
    second = _snapshot(other, -1, limits)
    finer = max(first.layout, second.layout, key=lambda layout: len(layout.points))
    difference = transfer(first.layout, first.values, finer) - transfer(
        second.layout, second.values, finer
    )
    return [first, second, Panel("First minus second", "difference", finer, difference)]


def _media(run: Results) -> list[Panel]:
    assert run._layout is not None
    dim = run.points.shape[1]
    fine = run._fine.get("values")
    both = [run.A[:, 0, 0], *([] if fine is None else [fine])]
    low = min(float(a.min()) for a in both)
    high = max(float(a.max()) for a in both)
    limits = (low, high) if high > low else (0.0, 2 * high)
    kind = "Sampled" if run.summary["method"] == "dns" else "Effective"
    panels = [Panel(f"{kind} tensor", "A11", run._layout, run.A[:, 0, 0], limits)]
    if fine is not None:
        axes = [
            np.linspace(low, high, 2 * n + 1)[1::2]
            for (low, high), n in zip(run._fine["bounds"], fine.shape)
        ]
        panels.insert(
            0,
            Panel(
                "Fine medium" + (", middle plane" if dim == 3 else ""),
                "A11",
                grid_layout(axes),
                fine.ravel(),
                limits,
            ),
        )
    if dim > 1 and not np.allclose(run.A[:, 0, 0], run.A[:, 1, 1], rtol=1e-2, atol=0):
        last = run.A[:, 1, 1]
        panels.append(
            Panel(
                f"{kind} tensor",
                "A22",
                run._layout,
                last,
                (min(limits[0], last.min()), max(limits[1], last.max())),
            )
        )
    return panels


def _animate(run: Results, path: Path | None) -> None:
    import imageio.v3 as iio

    if path is None or len(run.snapshots) < 2:
        raise InputError(
            "an animation needs a file to be written to, and output.snapshots of 1 or more"
        )
    limits = symmetric(*(np.abs(u).max() for u in run.snapshots))
    frames = []
    for index in range(len(run.snapshots)):
        panel = _snapshot(run, index, limits)
        if run.points.shape[1] == 1:
            with figure(path.with_suffix(".frame.png")) as (ax,):
                ax.plot(*to_curve(panel.layout, panel.values))
                ax.set(title=panel.title, xlabel="x", ylabel="u", ylim=np.multiply(limits, 1.05))
            frames.append(iio.imread(path.with_suffix(".frame.png")))
            path.with_suffix(".frame.png").unlink()
        else:
            plotter = render([panel], 1, off_screen=True)
            frames.append(plotter.screenshot())
            plotter.close()
    iio.imwrite(path, np.array(frames)[..., :3], extension=".gif", duration=150, loop=0)
