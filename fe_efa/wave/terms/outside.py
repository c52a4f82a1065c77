"""The medium and the data in an absorbing layer that lies outside the problem's box.

The medium continues unchanged along the normal of each side. Anything else would reflect, even the
mirror image of an interface. The initial u continues in the same way. The initial velocity and the
sources end at the box, so that no wave comes in from the layer.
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

_SAME = 1e-6  # coordinates are equal if they differ by less than this fraction of a cell


@dataclass(frozen=True)
class Extruded:
    """A medium that is continued from the problem's box into the layer, along the normals."""

    medium: AnyMedium
    problem: WaveProblem

    @property
    def equation(self) -> Equation:
        """The equation of the underlying medium."""
        return self.medium.equation

    def sample(self, x: Coordinates) -> Samples:
        """A and the density at the points x, or at the nearest points within the box."""
        inwards = NUDGE * self.problem.box.cell_size[:, None] * [1, -1]
        limits = undamped_bounds(self.problem) + inwards
        return self.medium.sample([np.clip(c, *ends) for c, ends in zip(x, limits)])


def in_box(problem: WaveProblem, x: Coordinates) -> Coordinates:
    """The points x, with those in an outside layer moved to the nearest point of the box."""
    if not problem.layer_is_outside:
        return x
    return [np.clip(c, *ends) for c, ends in zip(x, undamped_bounds(problem))]


def share_in_box(problem: WaveProblem, x: Coordinates) -> Array:
    """For nodes at x, the fraction of their mass that lies in the box, not in an outside layer."""
    share = np.ones(())
    if problem.layer_is_outside:
        for c, (low, high), size in zip(x, undamped_bounds(problem), problem.box.cell_size):
            within = np.minimum(c - low, high - c) / size
            share = share * np.where(np.abs(within) < _SAME, 0.5, within > 0)
    return share


def extruded_cells(own: CellValues, problem: WaveProblem) -> CellValues:
    """The values of single cells, with copies that continue them into the layer like `Extruded`."""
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
            own = own.merged_with(replace(last, x=last.x + k * outwards))
    return own


def _nearest_on_side(x: Array, is_on_side: Array) -> Array:
    """For each of a cell's nodes x, the index of the nearest node that lies on the side."""
    candidates = np.flatnonzero(is_on_side)
    return candidates[np.linalg.norm(x[:, None] - x[candidates], axis=-1).argmin(axis=1)]
