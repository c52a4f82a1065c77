"""An absorbing layer on the absorbing sides of a box, inside or outside them.

It is a perfectly matched layer: along each axis, d/dx becomes d/dx / s with
s = 1 + sigma / (alpha + d/dt). Such a layer is unstable where the axes of A are tilted against
those of the box. A slight tilt is faded out within it; for more, a plain sponge takes its place.
In an elastic medium it also stretches the other axes somewhat: see `multiaxial.py`.
"""

import math
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import cast

from mpi4py import MPI

import numpy as np

from fe_efa.equations import Equation
from fe_efa.equations.samples import Samples
from fe_efa.errors import InputError, warn
from fe_efa.jit.program import Operation
from fe_efa.jit.vectors import weigh
from fe_efa.model.problem import SIDES, Box, WaveProblem
from fe_efa.space.cells import CellValues
from fe_efa.space.discretisation import (
    AnyMedium,
    AxisPML,
    CellPML,
    Discretisation,
    LayerOperator,
    MeshMedium,
    Operator,
)
from fe_efa.support.arrays import Array, Coordinates
from fe_efa.wave.scheme import Stage, Term
from fe_efa.wave.state import State, vector_of_rows
from fe_efa.wave.terms.damping import Damping
from fe_efa.wave.terms.multiaxial import Share, needed_share

_RETURNED = 1e-4  # of a wave that crosses the layer twice at a right angle
LOSS_PER_NODE = 1.0  # in the logarithm of that, for a layer outside the box if that is more
_TILT = 0.02  # the largest |A_ij| / sqrt(A_ii A_jj) for the matched layer
_HARMLESS_TILT = 1e-6
_FADE = 0.25  # of the layer, over which a tilt goes: the stretching is still weak there
_SHIFT = 0.2  # alpha, per time that a wave takes to cross; it keeps static fields from drifting
FEWEST_NODES = 8  # across a layer that does not reflect
_PROBED = 200  # nodes of an elastic layer, at which its anisotropy is measured
_GOLDEN = (math.sqrt(5) - 1) / 2
_ROUNDING = 1e-9  # of its thickness
# The share of a wave that comes back if it arrives at 45 degrees.
_ECHO_OF_A_SIDE = 0.17
_ECHO_OF_A_LAYER = 0.002
_ECHO_OF_A_SPONGE = 0.1
PML_MASS_SCALING = 1.0  # for the sides behind a matched layer, whose echo no longer matters


@dataclass(frozen=True)
class PML(Term):
    """What a perfectly matched layer adds to the acceleration.

    Its memory variables advance once in a step, so the predictor of order 4 leaves the term out.
    """

    pml: AxisPML | CellPML

    def operations(self, stage: Stage) -> list[Operation]:
        if not stage.is_last:
            return []
        return self.pml.add(stage.target, stage.source, stage.factor)


@dataclass(frozen=True)
class ScalarPML(PML):
    """The PML of one axis for a scalar equation, with two memory variables at each node."""

    pml: AxisPML
    axis: int
    space: Discretisation
    operator: Operator

    def state(self) -> dict[str, State]:
        def rows(nodes: Array) -> Array:
            memories = self.pml.memories(self.operator.storage.places(nodes))
            return np.column_stack(memories).astype(float)

        def restore(values: Array) -> None:
            self.pml.remember([vector_of_rows(self.operator, column) for column in values.T])

        return {f"pml_{'xyz'[self.axis]}": State.at_nodes(self.space, rows, restore)}


@dataclass(frozen=True)
class MultiaxialPML(PML):
    """The PML of all axes for the elastic equation, with memory variables in the layer's cells."""

    pml: CellPML

    def state(self) -> dict[str, State]:
        pml = self.pml
        return {"pml_cells": State(pml.own, pml.stored, pml.memories, pml.remember)}


@dataclass(frozen=True)
class Sponge(Term):
    """Replaces u_tt by (d/dt + sigma)² u, so that all frequencies decay at the same rate sigma."""

    nodes: Array  # at which sigma is not zero
    places: Array  # of those nodes in a vector
    sigma: Array

    def operations(self, stage: Stage) -> list[Operation]:
        return [weigh(stage.target, self.places, -stage.factor * self.sigma**2, stage.source)]

    def damping(self) -> Damping:
        return Damping(self.nodes, 2 * self.sigma[:, None, None])


def undamped_bounds(problem: WaveProblem) -> Array:
    """Those (d, 2) beyond which the problem's layer lies; they are infinite where it has none."""
    assert problem.layer
    bounds = np.array(problem.box.bounds, dtype=float)
    if not problem.layer_is_outside:
        bounds += np.array([1, -1]) * problem.layer_thickness
    is_open = np.isin(SIDES[: bounds.size], problem.sides("absorbing", len(bounds)))
    return np.where(is_open.reshape(bounds.shape), bounds, [-np.inf, np.inf])


def _depth(problem: WaveProblem, axis: int, x: Array) -> Array:
    """How far into the problem's layer the coordinates x along the axis lie, from 0 to 1."""
    low, high = undamped_bounds(problem)[axis]
    depth = np.minimum(np.maximum(low - x, x - high) / problem.layer_thickness, 1.0)
    return np.where(depth > _ROUNDING, depth, 0.0)


def is_in_layer(problem: WaveProblem, x: Coordinates) -> Array:
    """Which of the points x lie in that of the problem."""
    return reduce(np.logical_or, (_depth(problem, axis, c) > 0 for axis, c in enumerate(x)))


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
    if _is_tilted(problem, space, medium):
        warn(
            "the medium is anisotropic and tilted in the absorbing layer, where a matched layer is "
            "unstable; a sponge is used, which must be three wavelengths thick to absorb well"
        )
        return
    spacing = problem.box.cell_size[_absorbing_axes(problem)].max() / problem.degree
    if problem.layer_thickness < (FEWEST_NODES - 0.01) * spacing:
        warn(
            f"domain.layer = {problem.layer_thickness} is less than {FEWEST_NODES} nodes thick and "
            "will reflect"
        )


def layer_terms(
    problem: WaveProblem,
    space: Discretisation,
    medium: MeshMedium,
    operator: Operator,
    dt: float,
    shots: int,
) -> list[Term]:
    """The problem's layer on the space and medium, for the engine's steps dt of that many shots.

    Collective.
    """
    if not problem.layer:
        return []
    axes = range(len(space.bounds))
    fastest = max(_largest_in_layer(problem, space, medium.speed(axis)) for axis in axes)
    crossings = fastest / problem.layer_thickness  # per unit of time
    loss = math.log(1 / _RETURNED)
    if problem.layer_is_outside and not _is_tilted(problem, space, medium):
        loss = max(loss, LOSS_PER_NODE * problem.layer_thickness / space.spacing)

    def sigma(axis: int, x: Array) -> Array:
        """A wave loses exp(-2/3 sigma_max / crossings) on its way in and out."""
        return 1.5 * loss * crossings * _depth(problem, axis, x) ** 2

    def decay_and_gain(sigma: Array) -> list[Array]:
        strength = np.minimum(sigma, 1 / dt)
        rate = (strength + _SHIFT * crossings) * dt / 2
        return [(1 - rate) / (1 + rate), -strength * dt / (1 + rate)]

    def profile(axis: int, x: Array) -> Array:
        return np.column_stack(decay_and_gain(sigma(axis, x)))

    if medium.equation.needs_multiaxial_pml:
        shares = _shares(problem, space, medium)

        def profiles(x: Coordinates) -> list[Array]:
            own = list(map(sigma, axes, x))
            across = [share.at(_depth(problem, k, x[k])) * own[k] for k, share in enumerate(shares)]
            along = (sum(across) - across[axis] + own[axis] for axis in axes)
            return [array for total in along for array in decay_and_gain(np.asarray(total))]

        return [MultiaxialPML(cast(LayerOperator, operator).stretch_cells(profiles, shots))]
    if _is_tilted(problem, space, medium):
        total = np.ravel(np.minimum(0.5 * sum(map(sigma, axes, space.coordinates)), 1 / dt))
        nodes = np.flatnonzero(total)
        return [Sponge(nodes, operator.storage.places(nodes), total[nodes])]
    return [
        ScalarPML(operator.stretch(axis, partial(profile, axis), shots), axis, space, operator)
        for axis in _absorbing_axes(problem)
    ]


def _shares(problem: WaveProblem, space: Discretisation, medium: MeshMedium) -> list[Share]:
    """For each axis, how much of its layer's stretching the other axes get. Collective."""
    dim = len(space.bounds)
    closed = set(range(dim)) - set(_absorbing_axes(problem))
    speed = medium.lowest_speed
    contrast = math.prod(_largest_in_layer(problem, space, s) for s in (speed, 1 / speed))
    numbers = space.partition.nodes.mine.reshape(space.shape)
    shares = []
    for axis, x in enumerate(space.coordinates):
        inside = np.broadcast_to(_depth(problem, axis, x) > 0, space.shape)
        stride = 2 * (space.comm.allreduce(int(inside.sum())) // _PROBED) + 1
        # By their numbers, so that any ranks pick the same nodes.
        some = np.flatnonzero(inside & (numbers * _GOLDEN % 1 * stride < 2))
        needed = needed_share(np.unique(medium.nodal.at(some).tensor, axis=0), axis, dim)
        needed = space.comm.allreduce(needed, MPI.MAX)
        shares.append(Share.of(round(needed, 3), contrast, has_walls=bool(closed)))
    return shares


def _absorbing_axes(problem: WaveProblem) -> list[int]:
    sides = problem.sides("absorbing", len(problem.box.bounds))
    return sorted({SIDES.index(side) // 2 for side in sides})


def _largest_in_layer(problem: WaveProblem, space: Discretisation, values: Array) -> float:
    """That of some nodal values, none of which is negative. Collective."""
    inside = is_in_layer(problem, space.coordinates)
    largest = np.broadcast_to(values, space.shape).max(initial=0.0, where=inside)
    return space.comm.allreduce(float(largest), MPI.MAX)


def is_matched(problem: WaveProblem, space: Discretisation, medium: MeshMedium) -> bool:
    """Whether the problem has a layer on that space and medium that is no sponge. Collective."""
    return bool(problem.layer) and not _is_tilted(problem, space, medium)


def echo(problem: WaveProblem, space: Discretisation, medium: MeshMedium) -> float | None:
    """About the share of a wave that the problem's open sides return on the space and medium.

    It is None if there are none. Collective.
    """
    if not problem.absorbs:
        return None
    if problem.layer and medium.equation.needs_multiaxial_pml:
        return max(share.echo for share in _shares(problem, space, medium))
    if problem.layer:
        return _ECHO_OF_A_LAYER if is_matched(problem, space, medium) else _ECHO_OF_A_SPONGE
    return _ECHO_OF_A_SIDE if len(space.bounds) > 1 else 0.0


def _is_tilted(problem: WaveProblem, space: Discretisation, medium: MeshMedium) -> bool:
    return _tilt(problem, space, medium) > _TILT


def _tilt(problem: WaveProblem, space: Discretisation, medium: MeshMedium) -> float:
    """How far the axes of A leave those of the box anywhere in the layer. Collective."""
    if medium.equation.needs_multiaxial_pml:  # whose layer takes any
        return 0.0
    A = medium.nodal.samples
    tilts = (np.abs(A[i, j]) / np.sqrt(A[i, i] * A[j, j]) for i, j in A.entries if i != j)
    return _largest_in_layer(problem, space, reduce(np.maximum, tilts, np.zeros(())))


def is_slightly_tilted(problem: WaveProblem, space: Discretisation, medium: MeshMedium) -> bool:
    """Whether the problem's layer is matched, once the medium on the space is `Untilted`."""
    return bool(problem.layer) and _HARMLESS_TILT < _tilt(problem, space, medium) <= _TILT


def outside_layer(problem: WaveProblem, x: Coordinates) -> Array:
    """At the points x, a factor that falls smoothly from 1 to 0 in the first part of the layer."""
    depth = reduce(np.maximum, (_depth(problem, axis, c) for axis, c in enumerate(x)))
    return np.cos(np.pi / 2 * np.minimum(depth / _FADE, 1)) ** 2 * (depth < _FADE)


@dataclass(frozen=True)
class Untilted:
    """A medium whose entries off the diagonal fade out in the problem's layer."""

    medium: AnyMedium
    problem: WaveProblem

    @property
    def equation(self) -> Equation:
        """That of the medium."""
        return self.medium.equation

    def sample(self, x: Coordinates) -> Samples:
        """The values at the points x."""
        samples = self.medium.sample(x)
        fade = outside_layer(self.problem, x)
        mixed = {(i, j): fade * a for (i, j), a in samples.entries.items() if i != j}
        return replace(samples, entries=samples.entries | mixed)


def untilted_cells(own: CellValues, problem: WaveProblem) -> CellValues:
    """The same for values that cells have of their own."""
    fade = outside_layer(problem, list(np.moveaxis(own.x, -1, 0)))[..., None, None]
    tensor = own.values.tensor * np.where(np.eye(own.x.shape[-1]), 1.0, fade)
    return replace(own, values=replace(own.values, tensor=tensor))
