"""The absorbing layer on the sides of a box: where it lies, of which kind it is, and its checks.

The layer lies inside or outside the absorbing sides. It is a perfectly matched layer (PML), which
is unstable where the axes of A are tilted against those of the box. A slight tilt is faded out in
the layer (`untilted.py`); with a larger one, a plain sponge replaces the PML. An elastic medium
gets a multiaxial PML (`multiaxial.py`). The terms themselves are in `pml.py`.
"""

import math
from functools import reduce

from mpi4py import MPI

import numpy as np

from fe_efa.errors import InputError, warn
from fe_efa.model.boundary import SIDES
from fe_efa.model.box import Box
from fe_efa.model.problem import WaveProblem
from fe_efa.space.discretisation import (
    Discretisation,
    MeshMedium,
)
from fe_efa.support.arrays import Array, Coordinates
from fe_efa.wave.terms.multiaxial import MultiaxialRatio, needed_ratio

LOSS_PER_NODE = 1.0  # the least -log(reflection coefficient) per node of a layer outside the box
_TILT = 0.02  # the largest tilt, |A_ij| / sqrt(A_ii A_jj), at which a PML is used
_HARMLESS_TILT = 1e-6
_TAPER = 0.25  # the fraction of the layer over which a tilt fades out, where sigma is still small
FEWEST_NODES = 8  # the fewest nodes across a layer that does not reflect
_PROBED = 200  # the number of nodes of an elastic layer at which its anisotropy is measured
_GOLDEN = (math.sqrt(5) - 1) / 2
_ROUNDING = 1e-9  # depths below this fraction of the layer's thickness count as zero
# Reflection coefficients for a wave that arrives at 45 degrees.
_REFLECTION_OF_A_SIDE = 0.17
_REFLECTION_OF_A_PML = 0.002
_REFLECTION_OF_A_SPONGE = 0.1


def undamped_bounds(problem: WaveProblem) -> Array:
    """The bounds (d, 2) beyond which the problem's layer lies; infinite on sides without it."""
    assert problem.layer
    bounds = np.array(problem.box.bounds, dtype=float)
    if not problem.layer_is_outside:
        bounds += np.array([1, -1]) * problem.layer_thickness
    is_open = np.isin(SIDES[: bounds.size], problem.sides("absorbing", len(bounds)))
    return np.where(is_open.reshape(bounds.shape), bounds, [-np.inf, np.inf])


def depth_in_layer(problem: WaveProblem, axis: int, x: Array) -> Array:
    """How deep the coordinates x along the axis lie in the problem's layer, from 0 to 1."""
    low, high = undamped_bounds(problem)[axis]
    depth = np.minimum(np.maximum(low - x, x - high) / problem.layer_thickness, 1.0)
    return np.where(depth > _ROUNDING, depth, 0.0)


def is_in_layer(problem: WaveProblem, x: Coordinates) -> Array:
    """Which of the points x lie in the problem's absorbing layer."""
    return reduce(np.logical_or, (depth_in_layer(problem, axis, c) > 0 for axis, c in enumerate(x)))


def require_layer(problem: WaveProblem) -> None:
    """Raise if the problem has a layer that does not suit its domain or boundary conditions."""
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
    """For the layer across each axis, the ratio of the multiaxial PML. Collective."""
    dim = len(space.bounds)
    closed = set(range(dim)) - set(absorbing_axes(problem))
    speed = medium.lowest_speed
    contrast = math.prod(largest_in_layer(problem, space, s) for s in (speed, 1 / speed))
    numbers = space.partition.nodes.mine.reshape(space.shape)
    ratios = []
    for axis, x in enumerate(space.coordinates):
        inside = np.broadcast_to(depth_in_layer(problem, axis, x) > 0, space.shape)
        stride = 2 * (space.comm.allreduce(int(inside.sum())) // _PROBED) + 1
        # Chosen by their global numbers, so that the nodes do not depend on the partition.
        some = np.flatnonzero(inside & (numbers * _GOLDEN % 1 * stride < 2))
        needed = needed_ratio(np.unique(medium.nodal.at(some).tensor, axis=0), axis, dim)
        needed = space.comm.allreduce(needed, MPI.MAX)
        ratios.append(MultiaxialRatio.of(round(needed, 3), contrast, has_closed_axis=bool(closed)))
    return ratios


def absorbing_axes(problem: WaveProblem) -> list[int]:
    """The axes that have an absorbing side."""
    sides = problem.sides("absorbing", len(problem.box.bounds))
    return sorted({SIDES.index(side) // 2 for side in sides})


def largest_in_layer(problem: WaveProblem, space: Discretisation, values: Array) -> float:
    """The maximum of non-negative nodal values over the problem's layer. Collective."""
    inside = is_in_layer(problem, space.coordinates)
    largest = np.broadcast_to(values, space.shape).max(initial=0.0, where=inside)
    return space.comm.allreduce(float(largest), MPI.MAX)


def is_matched(problem: WaveProblem, space: Discretisation, medium: MeshMedium) -> bool:
    """Whether the problem has a layer that is a PML, not a sponge, in this medium. Collective."""
    return bool(problem.layer) and not is_tilted(problem, space, medium)


def reflection_coefficient(
    problem: WaveProblem, space: Discretisation, medium: MeshMedium
) -> float | None:
    """An estimate of the reflection coefficient of the problem's absorbing sides and layer.

    The result is None if no side absorbs. Collective.
    """
    if not problem.absorbs:
        return None
    if problem.layer and medium.equation.needs_multiaxial_pml:
        return max(ratio.reflection for ratio in multiaxial_ratios(problem, space, medium))
    if problem.layer:
        return (
            _REFLECTION_OF_A_PML if is_matched(problem, space, medium) else _REFLECTION_OF_A_SPONGE
        )
    return _REFLECTION_OF_A_SIDE if len(space.bounds) > 1 else 0.0


def is_tilted(problem: WaveProblem, space: Discretisation, medium: MeshMedium) -> bool:
    """Whether A is so tilted in the layer that a sponge must replace the PML. Collective."""
    return _tilt(problem, space, medium) > _TILT


def _tilt(problem: WaveProblem, space: Discretisation, medium: MeshMedium) -> float:
    """The largest |A_ij| / sqrt(A_ii A_jj) in the layer; zero for a multiaxial PML. Collective."""
    if medium.equation.needs_multiaxial_pml:  # which is stable at any tilt
        return 0.0
    A = medium.nodal.samples
    tilts = (np.abs(A[i, j]) / np.sqrt(A[i, i] * A[j, j]) for i, j in A.entries if i != j)
    return largest_in_layer(problem, space, reduce(np.maximum, tilts, np.zeros(())))


def is_slightly_tilted(problem: WaveProblem, space: Discretisation, medium: MeshMedium) -> bool:
    """Whether the medium must be `Untilted` for a PML, its tilt being small. Collective."""
    return bool(problem.layer) and _HARMLESS_TILT < _tilt(problem, space, medium) <= _TILT


def layer_taper(problem: WaveProblem, x: Coordinates) -> Array:
    """A taper at the points x: 1 outside the layer, falling smoothly to 0 in its first quarter."""
    depth = reduce(np.maximum, (depth_in_layer(problem, axis, c) for axis, c in enumerate(x)))
    return np.cos(np.pi / 2 * np.minimum(depth / _TAPER, 1)) ** 2 * (depth < _TAPER)
