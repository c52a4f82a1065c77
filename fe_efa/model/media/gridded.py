"""Fields given by values on a regular grid: images, velocity models and well logs."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from fe_efa.errors import InputError, require_positive
from fe_efa.support.arrays import AXES, Array, Coordinates

NULLS = (-999.25, -999.0, -999.99, -9999.0, -9999.25, -99999.0)  # usual codes for missing data


@dataclass(frozen=True, eq=False, repr=False)
class GriddedField:
    """Pixel data: value i stands at origin + i spacing, and holds half a spacing around.

    Args:
        values: An array with 1 to 3 axes. It is not copied, so it may be memory-mapped.
        spacing: The size of a pixel: one number, or one for each axis in the order x, y, z.
        origin: The centre of the first pixel: one number, or one for each axis.
        axes: The array's axes, slowest first: "zyx" for a stack of images, "y" for layers in a 2D
            domain. The default is "x", "xy" or "xyz".
        tile: Whether the data repeat. Otherwise they must cover the domain, and are mirrored at
            their edges.
        unit: The unit of the values, as their file states it. Nothing is converted.
        length_unit: The unit of the spacing and the origin, also without any conversion.

    Example:
        >>> speeds = fe.GriddedField(np.array([1.0, 2.0]), spacing=1e-4, tile=True)
        >>> fe.upscale(fe.Medium("c^2", fields={"c": speeds}), [0.3]).A.round(2)
        array([[[1.6]]])
    """

    values: Array
    spacing: float | Sequence[float]
    origin: float | Sequence[float] = 0.0
    axes: str | None = None
    tile: bool = False
    _: KW_ONLY
    unit: str | None = None
    length_unit: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", np.asanyarray(self.values))
        ndim = self.values.ndim
        if not 1 <= ndim <= 3 or self.values.size == 0 or self.values.dtype.kind not in "biuf":
            raise InputError(
                f"a field needs real numbers in 1 to 3 dimensions, not {self.values.dtype} "
                f"of shape {self.values.shape}"
            )
        names = self.axes or AXES[:ndim]
        if len(names) != ndim or len(set(names) & set(AXES)) != ndim:
            raise InputError(f"axes = '{names}' must name the data's {ndim} axes with x, y and z")
        for name, value in (("spacing", self.spacing), ("origin", self.origin)):
            if np.size(value) not in (1, ndim) or not np.isfinite(value).all():
                raise InputError(f"{name} must be one finite number or {ndim} of them")
        require_positive("spacing", float(np.min(self.spacing)))

    def __repr__(self) -> str:
        size = " by ".join(map(str, self.values.shape))
        kind = "tile" if self.tile else "grid"
        return f"<GriddedField: a {kind} of {size} values, spacing {self.spacing}>"

    @property
    def directions(self) -> list[int]:
        """The direction in space of each axis of the array."""
        return [AXES.index(name) for name in self.axes or AXES[: self.values.ndim]]

    def pixels(self, direction: int) -> tuple[float, float, int]:
        """The lower edge, the size and the number of the pixels along a direction."""
        k = sorted(self.directions).index(direction)
        ndim = self.values.ndim
        size = float(np.broadcast_to(self.spacing, ndim)[k])
        edge = float(np.broadcast_to(self.origin, ndim)[k]) - size / 2
        return edge, size, self.values.shape[self.directions.index(direction)]

    def __call__(self, x: Coordinates) -> Array:
        """The values at points given by one broadcastable array per direction."""
        index = []
        for direction in self.directions:
            edge, size, count = self.pixels(direction)
            # The small shift decides points on a pixel's edge alike, however they were rounded.
            i = np.floor((x[direction] - edge) / size + 1e-9).astype(np.int64)
            i %= count if self.tile else 2 * count
            index.append(np.minimum(i, 2 * count - 1 - i))
        return np.asarray(self.values[tuple(index)], dtype=float)

    def require_cover(self, name: str, bounds: Array) -> None:
        """Raise unless the data reach to within half a pixel of the bounds (d, 2)."""
        for direction in self.directions:
            edge, size, count = self.pixels(direction)
            low, high = bounds[direction]
            slack = 0.5001 * size
            if not self.tile and (low < edge - slack or high > edge + count * size + slack):
                unit = f" (in {self.length_unit})" if self.length_unit else ""
                raise InputError(
                    f"field '{name}' does not cover the domain: its data span {AXES[direction]} = "
                    f"{edge:g} to {edge + count * size:g}{unit}, the domain {low:g} to {high:g}; "
                    "check spacing, origin and axes, or set tile = true"
                )
