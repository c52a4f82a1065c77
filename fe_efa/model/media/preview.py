"""A small image of the fine medium, which results keep for their pictures."""

import numpy as np

from fe_efa.errors import InputError
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.support.arrays import Array, open_grid, scattered_in

_PIXELS = 400  # along each side
_FEW_PIXELS = 31  # along each side, while candidate places are compared
_PLACES = 12
_ENOUGH = 0.7  # the first place with this share of the most structure is shown
# The width of the image, in epsilons, correlation lengths or tiles.
_EPSILONS = 12
_CORRELATION_LENGTHS = 60
_TILES = 2


def fine_view(medium: PlacedMedium) -> dict[str, Array]:
    """Images of the speed along x ("speeds") and of A_00 ("values"), with their "bounds".

    The bounds are small enough to show the fine structure. They lie in the middle of the domain,
    unless the medium has far more structure elsewhere. The result is empty if the medium is invalid
    there.
    """
    assert medium.bounds is not None
    sides = np.minimum(np.ptp(medium.bounds, axis=1), _width(medium))
    room = medium.bounds + np.outer(sides, [0.5, -0.5])
    centres = scattered_in(room, _PLACES if np.ptp(room, axis=1).any() else 1)

    def changes(centre: Array) -> float:
        speeds = _view(medium, centre, sides, _FEW_PIXELS).get("speeds", np.zeros(1))
        steps = (
            np.abs(np.diff(speeds, axis=axis)) > 1e-2 * speeds.max() for axis in range(speeds.ndim)
        )
        return float(sum(step.sum() for step in steps))

    counts = np.array(list(map(changes, centres)))
    first = np.argmax(counts >= _ENOUGH * counts.max())
    return _view(medium, centres[first], sides, _PIXELS)


def _view(medium: PlacedMedium, centre: Array, sides: Array, pixels: int) -> dict[str, Array]:
    bounds = centre[:, None] + np.outer(sides, [-0.5, 0.5])
    shown = [np.linspace(low, high, 2 * pixels + 1)[1::2] for low, high in bounds[:2]]
    axes = [*shown, *centre[2:, None]]
    try:
        samples = medium.sample(open_grid(axes))
    except InputError:  # a mesh's bounding box may have holes
        return {}
    shape = [len(x) for x in axes]
    with np.errstate(invalid="ignore"):  # in a void
        fields = {
            "values": samples[0, 0],
            "speeds": np.nan_to_num(medium.equation.speed(samples, 0)),
        }
    planes = {name: np.broadcast_to(a, shape).reshape(shape[:2]) for name, a in fields.items()}
    return {name: a.astype(np.float32) for name, a in planes.items()} | {"bounds": bounds[:2]}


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
