"""One field of a picture, the overlay of the experiment on it, and its colour limits."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from fe_efa.numerics.mesh_layout import Layout, grid_layout
from fe_efa.numerics.resampling import on_box, without_overshoot
from fe_efa.results.records import Results, scene_of
from fe_efa.support.arrays import AXES, Array

WIDTH = 760  # of a panel, in pixels
HEIGHT = 640
_SLICE_PIXELS = 240
_ROUND = (1, 1.2, 1.6, 2, 3, 4, 5, 6, 8, 10)  # colour limits whose halves are round numbers too


@dataclass(frozen=True)
class Overlay:
    """What is drawn over a field: sources, receivers, transducer faces and the absorbing layer.

    Coordinates are along the named `axes`, of which `depth` points down.
    """

    axes: str = AXES
    depth: str | None = None
    sources: Array | None = None
    receivers: Array | None = None
    faces: list[Array] = field(default_factory=list)
    undamped: Array | None = None  # the bounds (d, 2) beyond which the absorbing layer lies

    @classmethod
    def of(cls, run: Results) -> "Overlay":
        """The overlay of a run's experiment."""
        scene = scene_of(run)
        dim = run.receivers.shape[1]
        return cls(
            AXES[:dim],
            scene["depth"],
            np.reshape(scene["sources"], (-1, dim)),
            run.receivers,
            list(map(np.array, scene["faces"])),
            np.array(scene["undamped"]) if "undamped" in scene else None,
        )

    def along(self, kept: list[int]) -> "Overlay":
        """The overlay projected on the axes with the indices `kept`, in that order."""
        return Overlay(
            "".join(self.axes[k] for k in kept),
            self.depth,
            None if self.sources is None else self.sources[:, kept],
            None if self.receivers is None else self.receivers[:, kept],
            [face[:, kept] for face in self.faces],
            None if self.undamped is None else self.undamped[kept],
        )


@dataclass(frozen=True)
class Panel:
    """A nodal field to draw. Without colour `limits`, its colours are centred on zero."""

    title: str
    label: str
    layout: Layout
    values: Array
    limits: tuple[float, float] | None = None
    overlay: Overlay = Overlay()
    speeds: Array | None = None  # the medium's wave speeds, shown in grey behind the field
    warped: bool = False

    @property
    def dim(self) -> int:
        """The dimension of the panel's mesh."""
        return self.layout.points.shape[1]

    @property
    def colour_range(self) -> tuple[float, float]:
        """The values at the ends of the colour bar."""
        return self.limits or symmetric(self.values)

    @property
    def overflow(self) -> str:
        """Matplotlib's name for the ends of the colour bar beyond which there are values."""
        low, high = self.colour_range
        if np.nanmax(np.abs(self.values)) <= 1.01 * high:
            return "neither"
        return "both" if low < 0 else "max"

    @property
    def colour_map(self) -> str:
        """Matplotlib's name for the colour map: a diverging one if the range is centred on zero."""
        low, high = self.colour_range
        return "RdBu_r" if low == -high else "viridis"

    @property
    def upright(self) -> "Panel":
        """The panel with its axes swapped if it is 2D and depth is its first axis; else itself."""
        if self.dim != 2 or self.overlay.depth != self.overlay.axes[0]:
            return self
        layout = replace(self.layout, points=self.layout.points[:, ::-1])
        return replace(self, layout=layout, overlay=self.overlay.along([1, 0]))

    def sliced(self, across: int) -> "Panel":
        """The 2D panel on the middle plane of a 3D panel, normal to the axis `across`."""
        ends = zip(self.layout.points.min(axis=0), self.layout.points.max(axis=0))
        axes = [np.linspace(low, high, _SLICE_PIXELS) for low, high in ends]
        axes[across] = axes[across].mean(keepdims=True)
        image = on_box(self.layout, self.values, axes)
        if image is None:
            image = without_overshoot(self.layout, self.values[:, None], axes)
        kept = [k for k in range(3) if k != across]
        middle = round(axes[across].item(), 9 - math.floor(math.log10(np.ptp(axes[kept[0]]))))
        return Panel(
            f"{self.title}, {AXES[across]} = {middle + 0.0:.4g}",
            self.label,
            grid_layout([axes[k] for k in kept]),
            image.ravel(),
            self.colour_range,
            self.overlay.along(kept),
        )

    @property
    def section(self) -> "Panel":
        """The panel itself or, in 3D, its middle x-y plane (the x-z plane if z is depth)."""
        if self.dim < 3:
            return self
        return self.sliced(1 if self.overlay.depth == "z" else 2)


def symmetric(*fields: Array | float) -> tuple[float, float]:
    """Round colour limits, centred on zero, that hold all the fields."""
    size = max(float(np.nanmax(np.abs(field))) for field in fields)
    if size < 1e-300:
        return -1.0, 1.0
    power = 10.0 ** math.floor(math.log10(size))
    size = power * next(step for step in _ROUND if step * power >= size * (1 - 1e-3))
    return -size, size


def spanning(*fields: Array) -> tuple[float, float]:
    """Round colour limits that hold all the fields, none of which is negative."""
    from matplotlib.ticker import MaxNLocator

    low = min(float(np.nanmin(field)) for field in fields)
    high = max(float(np.nanmax(field)) for field in fields)
    if high - low <= 1e-3 * high:
        low = 0.0
    ticks = MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(
        low * (1 + 1e-6), high * (1 - 1e-6) or 1
    )
    return float(ticks[0]), float(ticks[-1])
