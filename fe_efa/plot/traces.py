"""Traces as curves, shot gathers and scans."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fe_efa.errors import InputError
from fe_efa.plot.output import figure
from fe_efa.plot.panel import symmetric
from fe_efa.results.records import Results, Survey, scene_of
from fe_efa.support.arrays import AXES, Array

_MOST_CURVES = 8  # more receivers than this are drawn as a gather
_MOST_GATHERS = 4  # the most shots of a survey that are drawn
_MOST_SCANS = 3  # with up to this many receivers, each is drawn against the shots
_SHOWN = 0.97  # the quantile that a gather's colours reach; the direct wave would hide the rest


@dataclass(frozen=True)
class _Gather:
    """Traces (times, n) side by side, at positions along a labelled axis."""

    title: str
    quantity: str
    traces: Array
    axis: str
    positions: Array


def draw_traces(run: Results, path: Path | None) -> None:
    """Draw a run's traces: as curves if they are few, and otherwise as a shot gather."""
    _require_receivers(run)
    if len(run.receivers) > _MOST_CURVES:
        _draw_gathers([_gathers(run)], run.times, path)
    else:
        draw_curves({"": run}, path)


def draw_curves(runs: Mapping[str, Results], path: Path | None) -> None:
    """Draw some traces of one run, or of two runs by name, of which the second is dashed."""
    first = next(iter(runs.values()))
    _require_receivers(first)
    quantities = list(_components(first))
    shown = _spread(len(first.receivers), _MOST_CURVES if len(runs) == 1 else _MOST_GATHERS)
    with figure(path, (9, 1.5 + 3 * len(quantities)), layout="constrained") as made:
        for ax, quantity in zip(made.subplots(len(quantities), squeeze=False)[:, 0], quantities):
            for (name, run), style in zip(runs.items(), ("-", "--")):
                for colour, k in enumerate(shown):
                    place = ", ".join(f"{c:.4g}" for c in run.receivers[k])
                    label = f"{name} at ({place})".strip()
                    trace = _components(run)[quantity][:, k]
                    ax.plot(run.times, trace, style, color=f"C{colour}", label=label)
            ax.set(xlabel="t", ylabel=quantity, xlim=(0, first.times[-1]))
        made.axes[0].set_title("Receivers")
        made.axes[0].legend(fontsize=9)


def draw_survey(survey: Survey, path: Path | None) -> None:
    """Draw some of a survey's gathers or, if receivers are few, their traces by shot."""
    first = survey[0]
    _require_receivers(first)
    if len(first.receivers) > _MOST_SCANS:
        columns = [_gathers(survey[k]) for k in _spread(len(survey), _MOST_GATHERS)]
        _draw_gathers(columns, first.times, path)
        return
    axis = _along(survey.sources, None, None) or ("shot", np.arange(len(survey)))
    traces = survey.traces.reshape(*survey.traces.shape[:3], -1)
    columns = [
        [
            _Gather(f"Receiver {k} in each shot", quantity, traces[:, :, k, i].T, *axis)
            for i, quantity in enumerate(_components(first))
        ]
        for k in range(len(first.receivers))
    ]
    _draw_gathers(columns, first.times, path)


def _require_receivers(run: Results) -> None:
    if not len(run.receivers):
        raise InputError("the run has no receivers, so there are no traces to draw")


def _spread(count: int, most: int) -> list[int]:
    """At most `most` evenly spaced indices below `count`."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(int)).tolist()


def _components(run: Results) -> dict[str, Array]:
    """The run's traces (times, receivers), by the label of their component."""
    name = "velocity" if run.summary.get("record") == "velocity" else "u"
    if run.traces.ndim == 2:
        return {name: run.traces}
    return {
        f"{name} along {axis}": run.traces[..., k]
        for k, axis in enumerate(AXES[: run.traces.shape[2]])
    }


def _gathers(run: Results) -> list[_Gather]:
    scene = scene_of(run)
    source = np.array(scene["sources"][0]) if scene["sources"] else None
    axis = _along(run.receivers, source, scene["depth"])
    axis = axis or ("receiver", np.arange(len(run.receivers)))
    title = f"Shot {run.summary['shot']}" if "shot" in run.summary else "Shot gather"
    if source is not None:
        title += " at (" + ", ".join(f"{c:.5g}" for c in source) + ")"
    return [_Gather(title, name, traces, *axis) for name, traces in _components(run).items()]


def _along(places: Array, source: Array | None, depth: str | None) -> tuple[str, Array] | None:
    """An axis label and coordinates for positions that follow each other on a line; else None."""
    way = places[-1] - places[0]
    if not np.linalg.norm(way) > 0:
        return None
    main = int(np.abs(way).argmax())
    direction = way / np.linalg.norm(way) * np.sign(way[main])
    steps = np.diff(places @ direction) * np.sign(way[main])
    if not (steps > 0.9 * np.linalg.norm(np.diff(places, axis=0), axis=1)).all():
        return None
    if source is None or AXES[main] == depth:
        return AXES[main], places[:, main]
    return "offset", (places - source) @ direction


def _draw_gathers(columns: list[list[_Gather]], times: Array, path: Path | None) -> None:
    """Draw one column of gathers for each list, with a row for each component.

    A lone column is drawn as a row.
    """
    rows = [columns[0]] if len(columns) == 1 else list(zip(*columns))
    size = (2 + (6 if len(rows[0]) == 1 else 3.6) * len(rows[0]), 1 + 4.2 * len(rows))
    with figure(path, size, layout="constrained") as made:
        axes = made.subplots(len(rows), len(rows[0]), squeeze=False, sharey=True)
        for line, row in zip(axes, rows):
            for ax, gather in zip(line, row):
                _paint(ax, gather, times)
            line[0].set_ylabel("t")


def _paint(ax: Any, gather: _Gather, times: Array) -> None:
    from matplotlib.image import NonUniformImage

    sizes = np.abs(gather.traces)
    low, high = symmetric(max(np.quantile(sizes, _SHOWN), 1e-3 * sizes.max()))
    order = np.argsort(gather.positions)
    x = gather.positions[order]
    margin = np.ptp(x) / (len(x) - 1) / 2 if len(x) > 1 else 0.5
    extent = (x[0] - margin, x[-1] + margin, times[-1], 0.0)
    image = NonUniformImage(ax, cmap="RdBu_r", extent=extent)
    image.set_data(x, times, gather.traces[:, order])
    image.set_clim(low, high)
    ax.add_image(image)
    ax.set(xlim=extent[:2], ylim=extent[2:], xlabel=gather.axis, title=gather.title)
    ax.locator_params(steps=[1, 2, 5, 10], nbins=5)
    ax.figure.colorbar(image, ax=ax, label=gather.quantity, extend="both", aspect=35)
