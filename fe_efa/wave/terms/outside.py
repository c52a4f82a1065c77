"""The medium and the data in a layer that lies outside its box.

The medium goes on unchanged along the normal of each side. Anything else would reflect, as would
the mirror image of an interface. So does u, and with no velocity or source no wave comes in.
"""

from dataclasses import dataclass, replace

import numpy as np

from fe_efa.equations import Equation
from fe_efa.equations.samples import Samples
from fe_efa.model.problem import WaveProblem
from fe_efa.space.cells import NUDGE, CellValues
from fe_efa.space.discretisation import AnyMedium
from fe_efa.support.arrays import Array, Coordinates
from fe_efa.wave.terms.layer import undamped_bounds

_SAME = 1e-6  # of a cell


@dataclass(frozen=True)
class Extruded:
    """A medium in the problem's box, and in its layer the values at the nearest side."""

    medium: AnyMedium
    problem: WaveProblem

    @property
    def equation(self) -> Equation:
        """That of the medium."""
        return self.medium.equation

    def sample(self, x: Coordinates) -> Samples:
        """The values at the points x."""
        inwards = NUDGE * self.problem.box.cell_size[:, None] * [1, -1]
        limits = undamped_bounds(self.problem) + inwards
        return self.medium.sample([np.clip(c, *ends) for c, ends in zip(x, limits)])


def in_box(problem: WaveProblem, x: Coordinates) -> Coordinates:
    """The points x, or for those in the problem's outside layer the nearest of its box."""
    if not problem.layer_is_outside:
        return x
    return [np.clip(c, *ends) for c, ends in zip(x, undamped_bounds(problem))]


def share_in_box(problem: WaveProblem, x: Coordinates) -> Array:
    """That of the mass of nodes x which lies in the problem's box."""
    share = np.ones(())
    if problem.layer_is_outside:
        for c, (low, high), size in zip(x, undamped_bounds(problem), problem.box.cell_size):
            within = np.minimum(c - low, high - c) / size
            share = share * np.where(np.abs(within) < _SAME, 0.5, within > 0)
    return share


def extruded_cells(own: CellValues, problem: WaveProblem) -> CellValues:
    """The same for values that cells have of their own: with those that continue them."""
    box = problem.box
    for (axis, end), count in np.ndenumerate(problem.added_cells(box)):
        size = box.cell_size[axis]
        is_on_side = np.abs(own.x[..., axis] - box.bounds[axis][end]) < _SAME * size
        touching = np.flatnonzero(is_on_side.any(axis=1))
        if not (count and len(touching)):
            continue
        last = own[touching]
        nodes = _nearest_on_side(last.x[0] / box.cell_size, is_on_side[touching[0]])
        last = replace(last, values=last.values[:, nodes])
        outwards = (2 * end - 1) * size * np.eye(len(box.bounds))[axis]
        for k in range(1, count + 1):
            own = own.before(replace(last, x=last.x + k * outwards))
    return own


def _nearest_on_side(x: Array, is_on_side: Array) -> Array:
    """For each of a cell's nodes x, the nearest among those on a side."""
    candidates = np.flatnonzero(is_on_side)
    return candidates[np.linalg.norm(x[:, None] - x[candidates], axis=-1).argmin(axis=1)]
