"""Curves and shot gathers, with Matplotlib."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fe_efa.support.arrays import Array

_MOST_CURVES = 8  # more receivers than this are drawn as a gather


@contextmanager
def figure(path: Path | None, rows: int = 1, height: float = 3.2) -> Iterator[Any]:
    """Axes in rows; on leaving, the figure is written to the path, or shown if there is none."""
    from matplotlib.figure import Figure

    if path is None:
        from matplotlib import pyplot
    made = (Figure if path else pyplot.figure)(figsize=(8, height * rows), layout="constrained")
    yield made.subplots(rows, squeeze=False)[:, 0]
    made.savefig(path, dpi=120) if path else pyplot.show()


def draw_curves(curves: Sequence[tuple[str, str, Array, Array]], path: Path | None) -> None:
    """One row for each (title, label, x, values)."""
    with figure(path, len(curves)) as axes:
        for ax, (title, label, x, values) in zip(axes, curves):
            ax.plot(x, values, linewidth=1)
            ax.set(title=title, xlabel="x", ylabel=label)


def draw_traces(times: Array, traces: Array, receivers: Array, path: Path | None) -> None:
    """A few traces as curves, many as a shot gather."""
    with figure(path, height=5.5) as (ax,):
        if len(receivers) <= _MOST_CURVES:
            for x, trace in zip(receivers, traces.T):
                ax.plot(times, trace, label="at " + ", ".join(f"{c:.4g}" for c in x))
            ax.set(xlabel="t", ylabel="u", title="Receivers")
            ax.legend()
            return
        # The direct wave would otherwise hide everything after it.
        clip = float(np.quantile(np.abs(traces), 0.99)) or 1.0
        extent = (-0.5, len(receivers) - 0.5, times[-1], 0.0)
        image = ax.imshow(
            traces, cmap="RdBu_r", vmin=-clip, vmax=clip, aspect="auto", extent=extent
        )
        ax.set(xlabel="receiver", ylabel="t", title="Shot gather")
        ax.figure.colorbar(image, label="u", extend="both")
