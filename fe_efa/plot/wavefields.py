"""The panels that show a run's wave."""

from dataclasses import replace

import numpy as np

from fe_efa.errors import InputError
from fe_efa.numerics.resampling import gradient, transfer
from fe_efa.plot.panel import Overlay, Panel, spanning, symmetric
from fe_efa.results.records import Results, layout_of
from fe_efa.support.arrays import AXES, Array

_TITLES = {"efa": "Equation-free", "dns": "Resolved", "homogenized": "Homogenized"}
_FAINT = 0.02  # values below this fraction of the peak are too faint to see
_BRIGHT = 0.99  # the quantile of the visible values that the colours reach
# The quantile of the frames' amplitudes that sets an animation's colours, since a source may
# outshine the wave.
_TYPICAL = 0.7


def _panel(run: Results, title: str, label: str, values: Array) -> Panel:
    speeds = None
    if len(run.density):  # the medium is not read where it would not show
        speeds = np.sqrt(run.A[:, 0, 0] / run.density)
    return Panel(title, label, layout_of(run), values, overlay=Overlay.of(run), speeds=speeds)


def _snapshot(run: Results, index: int) -> tuple[str, Array]:
    if not len(run.snapshot_times):
        raise InputError(
            "these shots have kept no snapshots: give output.snapshots in the case file, or in "
            "Python solve one shot with the survey's field"
        )
    return f"t = {run.snapshot_times[index]:.4g}", run.snapshots[index]


def snapshot_panels(run: Results, index: int = -1) -> list[Panel]:
    """The panels of one snapshot of the run: u, or each of its components."""
    time, u = _snapshot(run, index)
    title = f"{_TITLES[run.summary['method']]} solution at {time}"
    parts = {"u": u} if u.ndim == 1 else {f"u along {axis}": a for axis, a in zip(AXES, u.T)}
    limits = symmetric(_amplitude(run, u))
    return [replace(_panel(run, title, *part), limits=limits) for part in parts.items()]


def _amplitude(run: Results, values: Array) -> float:
    """The amplitude that the colours reach, ignoring a few outliers as at a point source."""
    sizes = np.abs(values)
    if run.points.shape[1] == 1:
        return float(sizes.max())
    bright = np.quantile(sizes[sizes >= _FAINT * sizes.max()], _BRIGHT)
    return float(bright if sizes.max() > 2 * bright else sizes.max())


def part_panels(run: Results) -> list[Panel]:
    """The panels of the pressure (div u) and shear (curl u) waves in the run's last snapshot."""
    time, u = _snapshot(run, -1)
    if u.ndim == 1:
        raise InputError("only an elastic wave has pressure and shear parts")
    slopes = gradient(layout_of(run), u)
    rotation = slopes.mT - slopes
    div = np.einsum("nii->n", slopes)
    curl = rotation[:, 0, 1]
    pressure = _panel(run, f"Pressure part at {time}", "div u", div)
    shear = _panel(run, f"Shear part at {time}", "curl u", curl)
    shear = replace(shear, limits=symmetric(_amplitude(run, curl)))
    if u.shape[1] == 3:
        size = np.linalg.norm(rotation, axis=(1, 2)) / np.sqrt(2)
        shear = replace(shear, label="|curl u|", values=size, limits=_from_zero(run, size))
    return [replace(pressure, limits=symmetric(_amplitude(run, div))), shear]


def _from_zero(run: Results, values: Array) -> tuple[float, float]:
    return spanning(np.array([0.0, _amplitude(run, values)]))


def map_panels(run: Results) -> list[Panel]:
    """The panels of the run's peak and RMS values."""
    if run.peak is None or run.rms is None:
        raise InputError("the run has kept no maps: set output.maps = true")
    maps = {"Peak": ("max |u|", run.peak), "Root mean square": ("RMS of u", run.rms)}
    return [
        replace(_panel(run, title, label, values), limits=_from_zero(run, values))
        for title, (label, values) in maps.items()
    ]


def frames(run: Results) -> list[list[Panel]]:
    """A row of panels for each of the run's snapshots, all with the same colour limits."""
    if len(run.snapshots) < 2:
        raise InputError("an animation needs output.snapshots of 1 or more")
    every = [snapshot_panels(run, index) for index in range(len(run.snapshots))]
    amplitudes = [panels[0].colour_range[1] for panels in every if panels[0].values.any()] or [1.0]
    limits = symmetric(np.quantile(amplitudes, 1 if every[0][0].dim == 1 else _TYPICAL))
    return [[replace(panel, limits=limits) for panel in panels] for panels in every]


def comparison(runs: dict[str, Results]) -> list[Panel]:
    """Panels of the last snapshots of two named runs, and of their difference.

    Of a vector field, the largest component is shown.
    """
    one, other = runs.values()
    is_alike = one.points.shape[1] == other.points.shape[1] and one.traces.ndim == other.traces.ndim
    if not (is_alike and np.isclose(one.times[-1], other.times[-1], atol=0)):
        raise InputError(
            "runs can be compared only if they have the same dimension and kind of wave, and end "
            "at the same time"
        )
    pairs = zip(snapshot_panels(one), snapshot_panels(other))
    first, second = max(pairs, key=lambda pair: np.abs(pair[0].values).max())
    finer = max(first, second, key=lambda panel: len(panel.values))
    difference = transfer(first.layout, first.values, finer.layout)
    difference = difference - transfer(second.layout, second.values, finer.layout)
    for bounds in (first.overlay.undamped, second.overlay.undamped):
        if bounds is not None:  # the runs need not agree in their absorbing layers
            x = finer.layout.points
            difference[(np.abs(np.clip(x, *bounds.T) - x) > 1e-9 * np.ptp(x)).any(axis=1)] = 0.0
    limits = max(first.colour_range, second.colour_range, key=max)
    panels = [
        replace(panel, title=f"{name}: {_about(run)}", limits=limits)
        for panel, (name, run) in zip((first, second), runs.items())
    ]
    share = np.nanmax(np.abs(difference)) / (np.abs(second.values).max() or 1.0)
    title = f"{' minus '.join(runs)} at t = {one.times[-1]:.4g}: up to {share:.1%}"
    return [
        *panels,
        replace(finer, title=title, label="difference", values=difference, limits=None),
    ]


def _about(run: Results) -> str:
    return f"{_TITLES[run.summary['method']].lower()}, {run.summary['unknowns']} unknowns"


def names_of(runs: list[Results], folders: list[str | None]) -> list[str]:
    """Two names that tell the runs apart: their folders, or else the first setting that differs."""
    choices = [
        folders,
        *([run.summary.get(key) for run in runs] for key in ("method", "backend", "form")),
    ]
    for first, second in choices:
        if first and second and first != second:
            return [first, second]
    return ["first", "second"]
