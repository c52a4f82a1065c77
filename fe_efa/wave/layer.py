"""An absorbing layer inside the absorbing sides of a box.

It is a perfectly matched layer: along each axis, d/dx becomes d/dx / s with
s = 1 + sigma / (alpha + d/dt). Such a layer is unstable where the axes of A are tilted against
those of the box, and there a plain sponge takes its place.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from fe_efa.discrete import Discretisation, MeshMedium
from fe_efa.errors import InputError, warn
from fe_efa.newmark import Term
from fe_efa.problem import SIDES, Box, WaveProblem
from fe_efa.support.arrays import AXES, Array
from fe_efa.wave.operator import StateMap, on_states, per_node

_RETURNED = 1e-4  # of a wave that crosses the layer twice at a right angle
_TILT = 0.02  # the largest |A_ij| / sqrt(A_ii A_jj) for the matched layer
_SHIFT = 0.2  # alpha, per time that a wave takes to cross; it keeps static fields from drifting
_FEWEST_NODES = 8  # across a layer that does not reflect


@dataclass(frozen=True)
class Stretch(Term):
    """The stretching of one axis.

    With 1/s f = f + m, the memory m obeys m' = -(alpha + sigma) m - sigma f.
    """

    axis: int
    nodes: Array
    second: StateMap  # the operator's term for this axis, which is outer (inner u')'
    first: StateMap
    inner: Array
    outer: Array
    decay: Array  # of a memory over one step
    gain: Array  # and the weight of f in it
    of_inner: Array  # the memories of the two derivatives, on all nodes
    of_outer: Array

    @property
    def memory(self) -> Mapping[str, Array]:
        name = f"layer {AXES[self.axis]}"
        return {f"{name} inner": self.of_inner, f"{name} outer": self.of_outer}

    def add(self, t: float, u: Array, target: Array, factor: float) -> None:
        nodes = self.nodes
        flux = np.zeros_like(u)
        flux[nodes] = self.inner * self._remember(self.of_inner, self.first(u)[nodes])
        by_inner = self.outer * self.first(flux)[nodes]
        by_outer = self._remember(self.of_outer, self.second(u)[nodes] + by_inner)
        target[nodes] += factor * (by_inner + by_outer)

    def _remember(self, memory: Array, f: Array) -> Array:
        """Advance a memory by the trapezoidal rule, and give its value halfway."""
        before = memory[self.nodes]
        after = self.decay * before + self.gain * f
        memory[self.nodes] = after
        return (before + after) / 2


@dataclass(frozen=True)
class Sponge(Term):
    """The last term of (d/dt + sigma)² u, with which all frequencies decay alike."""

    sigma: Array

    def add(self, t: float, u: Array, target: Array, factor: float) -> None:
        target -= per_node(factor * self.sigma**2) * u


@dataclass(frozen=True)
class Layer:
    """What a layer adds to the acceleration and to the damping."""

    terms: Sequence[Term] = ()
    damping: Array | float = 0.0


def depths(problem: WaveProblem, x: Array) -> Array:
    """How far into the problem's layer the points x (n, d) lie along each axis, from 0 to 1."""
    assert isinstance(problem.domain, Box) and problem.layer
    bounds = np.array(problem.domain.bounds, dtype=float)
    depth = np.full(x.shape, -np.inf)
    for side in problem.sides("absorbing", len(bounds)):
        axis, end = divmod(SIDES.index(side), 2)
        from_side = np.abs(x[:, axis] - bounds[axis, end])
        depth[:, axis] = np.maximum(depth[:, axis], 1 - from_side / problem.layer)
    return depth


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
    for name, (low, high) in zip(AXES, bounds):
        layers = sum(side.startswith(name) for side in sides)
        if layers * problem.layer >= high - low:
            raise InputError(
                f"domain.layer = {problem.layer} leaves nothing of the box: it lies inside it"
            )


def warn_of_layer(problem: WaveProblem, space: Discretisation, medium: MeshMedium) -> None:
    """Warn if the problem's layer will absorb badly on that space and medium. Collective."""
    if not problem.layer:
        return
    assert isinstance(problem.domain, Box)
    if _is_tilted(problem, space, medium):
        warn(
            "the medium is anisotropic and tilted in the absorbing layer, where a matched layer is "
            "unstable; a sponge is used, which must be three wavelengths thick to absorb well"
        )
        return
    spacing = problem.domain.cell_size[_absorbing_axes(problem)].max() / problem.degree
    if problem.layer < (_FEWEST_NODES - 0.01) * spacing:
        warn(
            f"domain.layer = {problem.layer} is less than {_FEWEST_NODES} nodes thick and will "
            "reflect"
        )


def absorbing_layer(
    problem: WaveProblem, space: Discretisation, medium: MeshMedium, dt: float, shape: Sequence[int]
) -> Layer:
    """The problem's layer on the space and medium, for steps dt of a state of that shape.

    Collective.
    """
    if not problem.layer:
        return Layer()
    assert isinstance(problem.domain, Box)
    depth = depths(problem, space.x)
    inside = depth.max(axis=1) > 0
    fastest = space.comm.allreduce(medium.speeds[inside].max(initial=0.0), MPI.MAX)
    crossings = fastest / problem.layer  # per unit of time
    # Under a quadratic profile, a wave loses exp(-2/3 sigma_max / crossings) on its way in and out.
    profile = 1.5 * math.log(1 / _RETURNED) * crossings * np.maximum(depth, 0.0) ** 2
    if _is_tilted(problem, space, medium):
        sigma = 0.5 * profile.sum(axis=1)
        return Layer([Sponge(sigma)], 2 * sigma)
    stretches = []
    for axis in _absorbing_axes(problem):
        # Derivatives of the memories reach one cell beyond the layer.
        cell = problem.domain.cell_size[axis] / problem.layer
        nodes = np.flatnonzero(depth[:, axis] > -1.001 * cell)
        sigma = np.minimum(profile[nodes, axis], 1 / dt)
        rate = (sigma + _SHIFT * crossings) * dt / 2
        entry = medium.A[nodes, axis, axis]
        inner, outer = medium.equation.axis_factors(entry, medium.density[nodes])
        stretch = Stretch(
            axis=axis,
            nodes=nodes,
            second=on_states(space.operator(medium, axis, nodes), shape[-1]),
            first=on_states(space.derivative(axis, nodes), shape[-1]),
            inner=per_node(inner),
            outer=per_node(outer),
            decay=per_node((1 - rate) / (1 + rate)),
            gain=per_node(-sigma * dt / (1 + rate)),
            of_inner=np.zeros(shape),
            of_outer=np.zeros(shape),
        )
        stretches.append(stretch)
    return Layer(stretches)


def _absorbing_axes(problem: WaveProblem) -> list[int]:
    assert isinstance(problem.domain, Box)
    sides = problem.sides("absorbing", len(problem.domain.bounds))
    return sorted({SIDES.index(side) // 2 for side in sides})


def _is_tilted(problem: WaveProblem, space: Discretisation, medium: MeshMedium) -> bool:
    """Whether the axes of A leave those of the box anywhere in the layer. Collective."""
    A = medium.A[depths(problem, space.x).max(axis=1) > 0]
    diagonal = np.einsum("nii->ni", A)
    tilt = np.abs(A) / np.sqrt(diagonal[:, :, None] * diagonal[:, None, :]) - np.eye(A.shape[-1])
    return space.comm.allreduce(tilt.max(initial=0.0), MPI.MAX) > _TILT
