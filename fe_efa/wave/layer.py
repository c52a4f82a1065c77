"""An absorbing layer inside the absorbing sides of a box.

It is a perfectly matched layer: along each axis, d/dx becomes d/dx / s with
s = 1 + sigma / (alpha + d/dt). Such a layer is unstable where the axes of A are tilted against
those of the box, and there a plain sponge takes its place.
"""

import math
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from fe_efa.discrete import Discretisation, Linear, MeshMedium
from fe_efa.errors import InputError, warn
from fe_efa.problem import SIDES, Box, WaveProblem
from fe_efa.support.arrays import Array

_RETURNED = 1e-4  # of a wave that crosses the layer twice at a right angle
_TILT = 0.02  # the largest |A_ij| / sqrt(A_ii A_jj) for the matched layer


@dataclass
class Stretch:
    """The stretching of one axis.

    With 1/s f = f + memory, the memory obeys m' = -(alpha + sigma) m - sigma f.
    """

    nodes: Array
    second: Linear  # the operator's term for this axis
    first: Linear
    inner: Array  # the factors of A inside and outside the outer derivative
    outer: Array
    decay: Array  # of a memory over one step
    gain: Array  # and the weight of f in it
    memories: Array  # (2, all nodes): of the inner and the outer derivative

    def add(self, u: Array, a: Array) -> None:
        """Advance the memories by the trapezoidal rule and add their terms to a. Collective."""
        nodes, flux = self.nodes, np.zeros_like(u)
        flux[nodes] = self.inner * self._remember(0, self.first(u)[nodes])
        correction = self.outer * self.first(flux)[nodes]
        a[nodes] += correction + self._remember(1, self.second(u)[nodes] + correction)

    def _remember(self, which: int, f: Array) -> Array:
        before = self.memories[which, self.nodes]
        after = self.decay * before + self.gain * f
        self.memories[which, self.nodes] = after
        return (before + after) / 2


def depths(problem: WaveProblem, x: Array) -> Array:
    """How far into the layer points (n, d) lie along each axis, as a fraction of its thickness."""
    assert isinstance(problem.domain, Box) and problem.layer
    bounds, depth = np.array(problem.domain.bounds, dtype=float), np.full(x.shape, -np.inf)
    for side in problem.sides("absorbing", len(bounds)):
        axis, end = divmod(SIDES.index(side), 2)
        depth[:, axis] = np.maximum(
            depth[:, axis], 1 - np.abs(x[:, axis] - bounds[axis, end]) / problem.layer
        )
    return depth


def require_layer(problem: WaveProblem) -> None:
    """Raise unless the problem's layer fits into it."""
    if not isinstance(problem.domain, Box):
        raise InputError(
            "domain.layer needs a box; on a mesh, absorbing boundaries are of first order"
        )
    bounds, sides = problem.domain.bounds, problem.sides("absorbing", len(problem.domain.bounds))
    if not sides:
        raise InputError('domain.layer needs a side with the boundary "absorbing"')
    for axis, (low, high) in enumerate(bounds):
        if (
            sum(side in sides for side in SIDES[2 * axis : 2 * axis + 2]) * (problem.layer or 0)
            >= high - low
        ):
            raise InputError(
                f"domain.layer = {problem.layer} leaves nothing of the box: it lies inside it"
            )


def absorbing_layer(
    problem: WaveProblem, space: Discretisation, medium: MeshMedium, dt: float
) -> tuple[list[Stretch], Array | None]:
    """The stretchings of a matched layer, or else the damping of a sponge. Collective."""
    assert isinstance(problem.domain, Box) and problem.layer
    depth, comm = depths(problem, space.x), space.comm
    diagonal = np.einsum("nii->ni", medium.A)
    speeds = medium.speeds
    inside = depth.max(axis=1) > 0
    tilt = np.abs(medium.A) / np.sqrt(diagonal[:, :, None] * diagonal[:, None, :]) - np.eye(
        depth.shape[1]
    )
    fastest = comm.allreduce(speeds[inside].max(initial=0.0), MPI.MAX)
    profile = 1.5 * math.log(1 / _RETURNED) * fastest / problem.layer * np.maximum(depth, 0.0) ** 2
    if comm.allreduce(tilt[inside].max(initial=0.0), MPI.MAX) > _TILT:
        warn(
            "the medium is anisotropic and tilted in the absorbing layer, where a matched layer is "
            "unstable; a sponge is used, which must be three wavelengths thick to absorb well"
        )
        return [], 0.5 * profile.sum(axis=1)
    stretches = []
    for axis, (count, (low, high)) in enumerate(zip(problem.domain.counts, problem.domain.bounds)):
        cell = (high - low) / count
        nodes = np.flatnonzero(depth[:, axis] > -1.001 * cell / problem.layer)
        if not comm.allreduce(len(nodes)):
            continue
        if problem.layer < 7.99 * cell / problem.degree:
            warn(f"domain.layer = {problem.layer} is less than 8 nodes thick and will reflect")
        # The frequency shift alpha keeps static fields from drifting in the layer.
        sigma = np.minimum(profile[nodes, axis], 1 / dt)
        rate = (sigma + 0.2 * fastest / problem.layer) * dt / 2
        inner, outer = medium.equation.axis_factors(diagonal[nodes, axis], medium.density[nodes])
        stretches.append(
            Stretch(
                nodes,
                space.operator(medium, axis, nodes),
                space.derivative(axis, nodes),
                inner,
                outer,
                (1 - rate) / (1 + rate),
                -sigma * dt / (1 + rate),
                np.zeros((2, len(space.x))),
            )
        )
    return stretches, None
