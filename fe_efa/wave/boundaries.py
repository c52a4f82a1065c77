"""Dirichlet values and first-order absorbing boundaries. Neumann's is the natural condition."""

from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from fe_efa.discrete import BoundaryPart, Discretisation, MeshMedium
from fe_efa.media.functions import on_points
from fe_efa.problem import Dirichlet, WaveProblem
from fe_efa.support.arrays import Array
from fe_efa.support.ranks import together
from fe_efa.wave.operator import per_node


@dataclass(frozen=True)
class Boundaries:
    """The problem's conditions on this rank's nodes."""

    values: list[tuple[Array, Callable[[float], Array]]]  # nodes, and u there at any time
    failing_together: MPI.Comm  # the ranks that must learn of an error in those values
    damping: Array

    @property
    def fixed(self) -> Array:
        """The nodes with Dirichlet values."""
        return np.concatenate([np.zeros(0, dtype=int), *(nodes for nodes, _ in self.values)])

    @property
    def free(self) -> Array:
        """Zeros at those nodes, and ones at the others."""
        free = np.ones(len(self.damping))
        free[self.fixed] = 0.0
        return free

    def constrain(self, t: float, u: Array) -> None:
        """Set the Dirichlet values of the time t in the state u. Collective."""
        with together(self.failing_together):
            for nodes, value in self.values:
                u[nodes] = per_node(value(t))


def apply_conditions(
    problem: WaveProblem, space: Discretisation, medium: MeshMedium, at_nodes: MeshMedium
) -> Boundaries:
    """The conditions of the problem for the medium on the space. Collective.

    The impedance is that of the medium `at_nodes`, which has no values that stand for whole cells.
    """
    conditions = problem.conditions
    parts = boundary_parts(problem, space)
    damping = np.zeros(len(space.x))
    values = []
    can_fail = False
    with together(space.comm):
        # Where parts meet, a named one overrides the default, and a later one an earlier.
        for name, condition in conditions.items():
            if condition == "absorbing":
                damping[parts[name].nodes] += _damping(parts[name], space, medium, at_nodes)
            elif isinstance(condition, Dirichlet):
                nodes = parts[name].nodes
                label = f"domain.boundary ({name})"
                value = on_points(condition.value, label, space.x[nodes], problem.first_medium)
                values.append((nodes, value))
                can_fail |= not isinstance(condition.value, int | float)
    return Boundaries(values, space.comm if can_fail else MPI.COMM_SELF, damping)


def boundary_parts(problem: WaveProblem, space: Discretisation) -> dict[str, BoundaryPart]:
    """The parts of the space's boundary on which the problem has a condition. Collective."""
    conditions = problem.conditions
    return space.boundary([name for name in conditions if conditions[name] != "periodic"])


def _damping(
    part: BoundaryPart, space: Discretisation, medium: MeshMedium, at_nodes: MeshMedium
) -> Array:
    """That of the absorbing condition, on which the flux is -impedance u_t."""
    nodes = part.nodes
    equation = medium.equation
    impedance = equation.impedance(at_nodes.A[nodes], at_nodes.density[nodes], part.normals)
    true_mass, mass = (
        equation.hidden_mass(np.einsum("nii->n", m.A[nodes])) for m in (at_nodes, medium)
    )
    return impedance * (true_mass / mass) / (medium.density[nodes] * space.mass[nodes])
