"""The thickness that a PML outside a box needs.

A wave that meets the layer at the angle theta from its normal comes back weakened by exp(-loss cos
theta). So the hardest wave to absorb goes from a source to a far receiver along a side.
"""

import math

import numpy as np

from fe_efa.accuracy.prediction import WavePrediction
from fe_efa.model.boundary import SIDES
from fe_efa.model.box import Box
from fe_efa.model.instruments import places_of
from fe_efa.model.problem import WaveProblem
from fe_efa.support.arrays import Array, evenly_spread
from fe_efa.wave.terms.layer import LOSS_PER_NODE
from fe_efa.wave.terms.sources import point_sources

_FEWEST_NODES = 12  # across the layer, so that a coarser comparison run still has enough
_WAVELENGTHS = 0.25  # the least thickness, in wavelengths of at most the box's size
_ECHO_SHARE = 0.25  # of the wave's tolerance, that echoes from the layer may take
_MOST_PLACES = 200


def layer_thickness(problem: WaveProblem, waves: WavePrediction) -> float:
    """The thickness of a PML that absorbs the predicted waves, in whole cells of the box."""
    box = problem.box
    size = float(box.cell_size.max())
    lowest = min((band.centre for band in waves.bands), default=math.inf)
    wavelength = min(2 * math.pi * waves.speed / lowest, np.ptp(box.bounds, axis=1).max())
    cells = math.ceil(max(_FEWEST_NODES / problem.degree, _WAVELENGTHS * wavelength / size))
    across, along = _echo_paths(problem, box)

    def echo(cells: int) -> float:
        depths = across + 2 * cells * size
        cosine = (depths / np.hypot(depths, along)).min(initial=1.0)
        return math.exp(-LOSS_PER_NODE * cells * problem.degree * cosine)

    while echo(cells) > _ECHO_SHARE * problem.tolerance:
        cells += 1
    return cells * size


def _echo_paths(problem: WaveProblem, box: Box) -> tuple[Array, Array]:
    """The distances, normal to an absorbing side and along it, that its echoes travel.

    There is one pair for each side, source and receiver.
    """
    dim = len(box.bounds)
    sources = _some(places_of(point_sources(problem.sources), dim, "source"))[:, None]
    receivers = _some(problem.receiver_places(dim))[None]
    across = []
    along = []
    for side in problem.sides("absorbing", dim):
        axis, end = divmod(SIDES.index(side), 2)
        across.append(np.abs(sources[..., axis] + receivers[..., axis] - 2 * box.bounds[axis][end]))
        along.append(np.linalg.norm(np.delete(sources - receivers, axis, axis=-1), axis=-1))
    return np.ravel(across), np.ravel(along)


def _some(places: Array) -> Array:
    """A sample of the points (n, d) that includes the outermost along each axis."""
    if len(places) <= _MOST_PLACES:
        return places
    picked = [evenly_spread(len(places), _MOST_PLACES), places.argmin(0), places.argmax(0)]
    return places[np.concatenate(picked)]
