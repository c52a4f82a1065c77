"""The views of a run."""

from pathlib import Path

import numpy as np

from fe_efa.errors import InputError, require_choice
from fe_efa.io.stored import load_results
from fe_efa.layout import Layout, grid_layout
from fe_efa.plot.curves import draw_traces, figure
from fe_efa.plot.grids import to_curve, transfer
from fe_efa.plot.panel import Panel, symmetric
from fe_efa.plot.panels import draw_panels, pixels_of
from fe_efa.results import MicroSolution, Results, fine_view_of, layout_of

VIEWS = ("solution", "warped", "medium", "traces", "animation")
_TITLES = {"efa": "Equation-free", "dns": "Resolved", "homogenized": "Homogenized"}


def draw(
    subject: Results | MicroSolution | str | Path,
    path: str | Path | None = None,
    view: str = "solution",
    *,
    compare: Results | str | Path | None = None,
) -> None:
    """Draw results or a micro solution. Under MPI, call it on all ranks or on rank 0, which draws.

    Args:
        subject: A `Solution` or `Results`, the folder of a run, or a `MicroSolution`.
        path: The picture's file; without one, a window opens.
        view: Of results: "solution", "warped" (in 2D), "medium", "traces" or "animation" (a GIF).
        compare: Another run, to stand beside this one's solution with their difference.

    Example:
        >>> problem = fe.WaveProblem(fe.Box([[0, 1]], 20), fe.Medium(1), 0.2, u="sin(pi*x)")
        >>> fe.draw(fe.solve(problem), "string.png")
        >>> with open("string.png", "rb") as file:
        ...     file.read(4)[1:]
        b'PNG'
    """
    require_choice("the view", view, VIEWS)
    target = None if path is None else Path(path)
    if isinstance(subject, MicroSolution):
        if subject.layout:
            draw_panels(_micro_panels(subject, subject.layout), target)
        return
    run = _as_results(subject)
    if not len(run.points):  # on another rank than the first
        return
    if compare is None:
        _draw_view(run, view, target)
    else:
        draw_panels(_comparison(run, _as_results(compare)), target)


def _as_results(given: Results | str | Path) -> Results:
    if isinstance(given, Results):
        return given
    return load_results(given)


def _draw_view(run: Results, view: str, path: Path | None) -> None:
    if view == "traces":
        if not len(run.receivers):
            raise InputError("the run has no receivers, so there are no traces to draw")
        draw_traces(run.times, run.traces, run.receivers, path)
    elif view == "medium":
        draw_panels(_media(run), path)
    elif view == "animation":
        _animate(run, path)
    elif view == "warped" and run.points.shape[1] != 2:
        raise InputError("only 2D fields can be warped")
    else:
        draw_panels([_snapshot(run, -1, warped=view == "warped")], path)


def _micro_panels(micro: MicroSolution, layout: Layout) -> list[Panel]:
    A = micro.values["A11"]
    panels = [Panel("Micro box: medium", "A11", layout, A, (0.0, A.max()))]
    for name in ("u", "u_tt"):
        panels.append(Panel(f"Micro box: {name} at t = tau / 2", name, layout, micro.values[name]))
    return panels


def _snapshot(
    run: Results, index: int, limits: tuple[float, float] | None = None, warped: bool = False
) -> Panel:
    title = f"{_TITLES[run.summary['method']]} solution at t = {run.snapshot_times[index]:.4g}"
    return Panel(title, "u", layout_of(run), run.snapshots[index], limits, warped)


def _comparison(run: Results, other: Results) -> list[Panel]:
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
    dim = run.points.shape[1]
    fine = fine_view_of(run).get("values")
    both = [run.A[:, 0, 0], *([] if fine is None else [fine])]
    low = min(float(a.min()) for a in both)
    high = max(float(a.max()) for a in both)
    limits = (low, high) if high > low else (0.0, 2 * high)
    kind = "Sampled" if run.summary["method"] == "dns" else "Effective"
    panels = [Panel(f"{kind} tensor", "A11", layout_of(run), run.A[:, 0, 0], limits)]
    if fine is not None:
        axes = [
            np.linspace(low, high, 2 * n + 1)[1::2]
            for (low, high), n in zip(fine_view_of(run)["bounds"], fine.shape)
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
                layout_of(run),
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
            frames.append(pixels_of(panel))
    iio.imwrite(path, np.array(frames)[..., :3], extension=".gif", duration=150, loop=0)
