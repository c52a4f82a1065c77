"""An absorbing layer on the absorbing sides of a box, inside or outside them.

It is a perfectly matched layer: along each axis, d/dx becomes d/dx / s with
s = 1 + sigma / (alpha + d/dt). Such a layer is unstable where the axes of A are tilted against
those of the box. A slight tilt is faded out within it; for more, a plain sponge takes its place.
In an elastic medium it also stretches the other axes somewhat: see `multiaxial.py`.
"""

import math
from functools import reduce

from mpi4py import MPI

import numpy as np

from fe_efa.errors import InputError, warn
from fe_efa.model.problem import SIDES, Box, WaveProblem
from fe_efa.space.discretisation import (
    Discretisation,
    MeshMedium,
)
from fe_efa.support.arrays import Array, Coordinates
from fe_efa.wave.terms.multiaxial import MultiaxialRatio, needed_ratio

LOSS_PER_NODE = 1.0  # in the logarithm of that, for a layer outside the box if that is more
_TILT = 0.02  # the largest |A_ij| / sqrt(A_ii A_jj) for the matched layer
_HARMLESS_TILT = 1e-6
_TAPER = 0.25  # of the layer, over which a tilt goes: the stretching is still weak there
FEWEST_NODES = 8  # across a layer that does not reflect
_PROBED = 200  # nodes of an elastic layer, at which its anisotropy is measured
_GOLDEN = (math.sqrt(5) - 1) / 2
_ROUNDING = 1e-9  # of its thickness
# The share of a wave that comes back if it arrives at 45 degrees.
_ECHO_OF_A_SIDE = 0.17
_ECHO_OF_A_LAYER = 0.002
_ECHO_OF_A_SPONGE = 0.1


def undamped_bounds(problem: WaveProblem) -> Array:
    """Those (d, 2) beyond which the problem's layer lies; they are infinite where it has none."""
    assert problem.layer
    bounds = np.array(problem.box.bounds, dtype=float)
    if not problem.layer_is_outside:
        bounds += np.array([1, -1]) * problem.layer_thickness
    is_open = np.isin(SIDES[: bounds.size], problem.sides("absorbing", len(bounds)))
    return np.where(is_open.reshape(bounds.shape), bounds, [-np.inf, np.inf])


def depth_in_layer(problem: WaveProblem, axis: int, x: Array) -> Array:
    """How far into the problem's layer the coordinates x along the axis lie, from 0 to 1."""
    low, high = undamped_bounds(problem)[axis]
    depth = np.minimum(np.maximum(low - x, x - high) / problem.layer_thickness, 1.0)
    return np.where(depth > _ROUNDING, depth, 0.0)


def is_in_layer(problem: WaveProblem, x: Coordinates) -> Array:
    """Which of the points x lie in that of the problem."""
    return reduce(np.logical_or, (depth_in_layer(problem, axis, c) > 0 for axis, c in enumerate(x)))


def require_layer(problem: WaveProblem) -> None:
    """Raise unless the problem's layer, if it has one, fits into it."""
    if not problem.layer:
        return
    if not isinstance(problem.domain, Box):
        raise InputError(
            "domain.layer needs a box; on a mesh, absorbing boundaries are of first order"
        )
    bounds = problem.domain.bounds
    sides = problem.sides("absorbing", len(bounds))
    if not sides:
        raise InputError('domain.layer needs a side with the boundary "absorbing"')
    if not problem.layer_is_outside and (np.diff(undamped_bounds(problem)) <= 0).any():
        raise InputError(
            f"domain.layer = {problem.layer} leaves nothing of the box: it lies inside it. "
            'With layer = "outside" it is added around it'
        )


def warn_of_layer(problem: WaveProblem, space: Discretisation, medium: MeshMedium) -> None:
    """Warn if the problem's layer will absorb badly on that space and medium. Collective."""
    if not problem.layer:
        return
    if is_tilted(problem, space, medium):
        warn(
            "the medium is anisotropic and tilted in the absorbing layer, where a matched layer is "
            "unstable; a sponge is used, which must be three wavelengths thick to absorb well"
        )
        return
    spacing = problem.box.cell_size[absorbing_axes(problem)].max() / problem.degree
    if problem.layer_thickness < (FEWEST_NODES - 0.01) * spacing:
        warn(
            f"domain.layer = {problem.layer_thickness} is less than {FEWEST_NODES} nodes thick and "
            "will reflect"
        )


def multiaxial_ratios(
    problem: WaveProblem, space: Discretisation, medium: MeshMedium
) -> list[MultiaxialRatio]:
    """For each axis, how much of its layer's stretching the other axes get. Collective."""
    dim = len(space.bounds)
    closed = set(range(dim)) - set(absorbing_axes(problem))
    speed = medium.lowest_speed
    contrast = math.prod(largest_in_layer(problem, space, s) for s in (speed, 1 / speed))
    numbers = space.partition.nodes.mine.reshape(space.shape)
    ratios = []
    for axis, x in enumerate(space.coordinates):
        inside = np.broadcast_to(depth_in_layer(problem, axis, x) > 0, space.shape)
        stride = 2 * (space.comm.allreduce(int(inside.sum())) // _PROBED) + 1
        # By their numbers, so that any ranks pick the same nodes.
        some = np.flatnonzero(inside & (numbers * _GOLDEN % 1 * stride < 2))
        needed = needed_ratio(np.unique(medium.nodal.at(some).tensor, axis=0), axis, dim)
        needed = space.comm.allreduce(needed, MPI.MAX)
        ratios.append(MultiaxialRatio.of(round(needed, 3), contrast, has_closed_axis=bool(closed)))
    return ratios


def absorbing_axes(problem: WaveProblem) -> list[int]:
    sides = problem.sides("absorbing", len(problem.box.bounds))
    return sorted({SIDES.index(side) // 2 for side in sides})


def largest_in_layer(problem: WaveProblem, space: Discretisation, values: Array) -> float:
    """That of some nodal values, none of which is negative. Collective."""
    inside = is_in_layer(problem, space.coordinates)
    largest = np.broadcast_to(values, space.shape).max(initial=0.0, where=inside)
    return space.comm.allreduce(float(largest), MPI.MAX)


def is_matched(problem: WaveProblem, space: Discretisation, medium: MeshMedium) -> bool:
    """Whether the problem has a layer on that space and medium that is no sponge. Collective."""
    return bool(problem.layer) and not is_tilted(problem, space, medium)


def echo(problem: WaveProblem, space: Discretisation, medium: MeshMedium) -> float | None:
    """About the share of a wave that the problem's open sides return on the space and medium.

    It is None if there are none. Collective.
    """
    if not problem.absorbs:
        return None
    if problem.layer and medium.equation.needs_multiaxial_pml:
        return max(ratio.echo for ratio in multiaxial_ratios(problem, space, medium))
    if problem.layer:
        return _ECHO_OF_A_LAYER if is_matched(problem, space, medium) else _ECHO_OF_A_SPONGE
    return _ECHO_OF_A_SIDE if len(space.bounds) > 1 else 0.0


def is_tilted(problem: WaveProblem, space: Discretisation, medium: MeshMedium) -> bool:
    return _tilt(problem, space, medium) > _TILT


def _tilt(problem: WaveProblem, space: Discretisation, medium: MeshMedium) -> float:
    """How far the axes of A leave those of the box anywhere in the layer. Collective."""
    if medium.equation.needs_multiaxial_pml:  # whose layer takes any
        return 0.0
    A = medium.nodal.samples
    tilts = (np.abs(A[i, j]) / np.sqrt(A[i, i] * A[j, j]) for i, j in A.entries if i != j)
    return largest_in_layer(problem, space, reduce(np.maximum, tilts, np.zeros(())))


def is_slightly_tilted(problem: WaveProblem, space: Discretisation, medium: MeshMedium) -> bool:
    """Whether the problem's layer is matched, once the medium on the space is `Untilted`."""
    return bool(problem.layer) and _HARMLESS_TILT < _tilt(problem, space, medium) <= _TILT


def outside_layer(problem: WaveProblem, x: Coordinates) -> Array:
    """At the points x, a factor that falls smoothly from 1 to 0 in the first part of the layer."""
    depth = reduce(np.maximum, (depth_in_layer(problem, axis, c) for axis, c in enumerate(x)))
    return np.cos(np.pi / 2 * np.minimum(depth / _TAPER, 1)) ** 2 * (depth < _TAPER)
