"""The terms of an absorbing layer: a perfectly matched layer (PML), or a sponge in its place.

In a PML, d/dx becomes d/dx / s along each axis, with s = 1 + sigma / (alpha + d/dt). The damping
sigma grows quadratically with the depth in the layer. `layer.py` says when a sponge is used.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from fe_efa.jit.program import Operation
from fe_efa.jit.vectors import weigh
from fe_efa.model.problem import WaveProblem
from fe_efa.space.discretisation import (
    AxisPML,
    CellPML,
    Discretisation,
    LayerOperator,
    MeshMedium,
    Operator,
)
from fe_efa.support.arrays import Array, Coordinates
from fe_efa.wave.scheme import Stage, Term
from fe_efa.wave.state import NamedState, vector_of_rows
from fe_efa.wave.terms.damping import Damping
from fe_efa.wave.terms.layer import (
    LOSS_PER_NODE,
    absorbing_axes,
    depth_in_layer,
    is_tilted,
    largest_in_layer,
    multiaxial_ratios,
)

_REFLECTION = 1e-4  # the design reflection coefficient, at normal incidence
_SHIFT = 0.2  # alpha times the time to cross the layer; it keeps static fields from drifting
PML_MASS_SCALING = 1.0  # for the absorbing sides behind a PML, whose reflection no longer matters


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

    def state(self) -> dict[str, NamedState]:
        """The memory variables of this axis, for checkpoints to read and restore."""

        def rows(nodes: Array) -> Array:
            memories = self.pml.memories(self.operator.storage.places(nodes))
            return np.column_stack(memories).astype(float)

        def restore(values: Array) -> None:
            self.pml.restore([vector_of_rows(self.operator, column) for column in values.T])

        return {f"pml_{'xyz'[self.axis]}": NamedState.at_nodes(self.space, rows, restore)}


@dataclass(frozen=True)
class MultiaxialPML(PML):
    """The PML of all axes for the elastic equation, with memory variables in the layer's cells."""

    pml: CellPML

    def state(self) -> dict[str, NamedState]:
        pml = self.pml
        return {"pml_cells": NamedState(pml.own, pml.stored, pml.memories, pml.restore)}


@dataclass(frozen=True)
class Sponge(Term):
    """Replaces u_tt by (d/dt + sigma)² u, so that all frequencies decay at the same rate sigma."""

    nodes: Array  # the nodes at which sigma is not zero
    places: Array  # their places in a vector
    sigma: Array

    def operations(self, stage: Stage) -> list[Operation]:
        return [weigh(stage.target, self.places, -stage.factor * self.sigma**2, stage.source)]

    def damping(self) -> Damping:
        return Damping(self.nodes, 2 * self.sigma[:, None, None])


def layer_terms(
    problem: WaveProblem,
    space: Discretisation,
    medium: MeshMedium,
    operator: Operator,
    dt: float,
    shots: int,
) -> list[Term]:
    """The terms of the problem's absorbing layer, if it has one. Collective.

    They serve time steps dt, on the operator's vectors with room for that many shots.
    """
    if not problem.layer:
        return []
    axes = range(len(space.bounds))
    fastest = max(largest_in_layer(problem, space, medium.speed(axis)) for axis in axes)
    crossings = fastest / problem.layer_thickness  # of the layer, per unit of time
    loss = math.log(1 / _REFLECTION)
    if problem.layer_is_outside and not is_tilted(problem, space, medium):
        loss = max(loss, LOSS_PER_NODE * problem.layer_thickness / space.spacing)

    def sigma(axis: int, x: Array) -> Array:
        """The damping. On its way in and out, a wave decays by exp(-2/3 sigma_max / crossings)."""
        return 1.5 * loss * crossings * depth_in_layer(problem, axis, x) ** 2

    def decay_and_gain(sigma: Array) -> list[Array]:
        """The factors of a memory variable and of its input in one trapezoidal step."""
        strength = np.minimum(sigma, 1 / dt)
        rate = (strength + _SHIFT * crossings) * dt / 2
        return [(1 - rate) / (1 + rate), -strength * dt / (1 + rate)]

    def profile(axis: int, x: Array) -> Array:
        return np.column_stack(decay_and_gain(sigma(axis, x)))

    if medium.equation.needs_multiaxial_pml:
        ratios = multiaxial_ratios(problem, space, medium)

        def profiles(x: Coordinates) -> list[Array]:
            own = list(map(sigma, axes, x))
            across = [
                ratio.at(depth_in_layer(problem, k, x[k])) * own[k]
                for k, ratio in enumerate(ratios)
            ]
            along = (sum(across) - across[axis] + own[axis] for axis in axes)
            return [array for total in along for array in decay_and_gain(np.asarray(total))]

        return [MultiaxialPML(cast(LayerOperator, operator).cell_pml(profiles, shots))]
    if is_tilted(problem, space, medium):
        total = np.ravel(np.minimum(0.5 * sum(map(sigma, axes, space.coordinates)), 1 / dt))
        nodes = np.flatnonzero(total)
        return [Sponge(nodes, operator.storage.places(nodes), total[nodes])]
    return [
        ScalarPML(operator.axis_pml(axis, partial(profile, axis), shots), axis, space, operator)
        for axis in absorbing_axes(problem)
    ]
