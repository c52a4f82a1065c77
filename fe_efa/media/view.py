"""A look at the fine medium, which results keep for their pictures."""

import numpy as np

from fe_efa.errors import InputError
from fe_efa.media.placed import PlacedMedium
from fe_efa.support.arrays import Array, open_grid

_PIXELS = 400  # along each side
# How much is shown along a side.
_EPSILONS = 12
_CORRELATION_LENGTHS = 60
_TILES = 2


def fine_view(medium: PlacedMedium) -> dict[str, Array]:
    """The "values" of the medium's A_00 over "bounds" in its middle, zoomed in until they show."""
    assert medium.bounds is not None
    centre = medium.bounds.mean(axis=1, keepdims=True)
    bounds = centre + np.minimum(np.diff(medium.bounds), _width(medium)) * [-0.5, 0.5]
    shown = [np.linspace(low, high, 2 * _PIXELS + 1)[1::2] for low, high in bounds[:2]]
    axes = [*shown, *centre[2:]]
    try:
        values = medium.sample(open_grid(axes))[0, 0]
    except InputError:  # the middle of a mesh's bounding box may be a hole
        return {}
    shape = [len(x) for x in axes]
    plane = np.broadcast_to(values, shape).reshape(shape[:2])
    return {"values": plane.astype(np.float32), "bounds": bounds[:2]}


def _width(medium: PlacedMedium) -> float:
    widths = [_CORRELATION_LENGTHS * length for length in medium.correlation_lengths]
    if medium.epsilon and not widths:
        widths.append(_EPSILONS * medium.epsilon)
    for grid in medium.grids.values():
        if grid.tile:
            widths += [
                _TILES * size * count for _, size, count in map(grid.pixels, grid.directions)
            ]
    return min(widths, default=np.inf)
