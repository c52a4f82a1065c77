"""Dirichlet values and first-order absorbing boundaries. Neumann's is the natural condition."""

from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from fe_efa.discrete import Discretisation, MeshMedium
from fe_efa.media.functions import on_points
from fe_efa.problem import Dirichlet, WaveProblem
from fe_efa.support.arrays import Array
from fe_efa.support.ranks import together


@dataclass(frozen=True)
class Boundaries:
    """The nodes with Dirichlet values, a collective function that sets them, and the damping."""

    fixed: Array
    constrain: Callable[[float, Array], None] | None
    damping: Array | None


def boundaries(problem: WaveProblem, space: Discretisation, medium: MeshMedium) -> Boundaries:
    """Apply the problem's conditions to the mesh. Collective.

    The absorbing condition is n . A grad u = -sqrt(density n . A n) u_t.
    """
    conditions, first = problem.conditions, next(iter(problem.media.values()))
    parts = space.boundary(
        [part for part, condition in conditions.items() if condition != "periodic"]
    )
    damping, values, varying = np.zeros(len(space.x)), [], False
    with together(space.comm):
        # Where parts meet, a named one overrides the default, and a later one an earlier.
        for name, condition in conditions.items():
            if condition == "absorbing":
                nodes, normals = parts[name].nodes, parts[name].normals
                density = medium.density[nodes]
                impedance = medium.equation.impedance(medium.A[nodes], density, normals)
                damping[nodes] += impedance / (density * space.mass[nodes])
            elif isinstance(condition, Dirichlet):
                nodes = parts[name].nodes
                values.append(
                    (
                        nodes,
                        on_points(
                            condition.value, f"domain.boundary ({name})", space.x[nodes], first
                        ),
                    )
                )
                varying |= not isinstance(condition.value, int | float)

    def constrain(t: float, u: Array) -> None:
        with together(space.comm if varying else MPI.COMM_SELF):
            for nodes, value in values:
                u[nodes] = value(t)

    fixed = np.concatenate([np.zeros(0, dtype=int), *(nodes for nodes, _ in values)])
    return Boundaries(
        fixed,
        constrain if space.comm.allreduce(len(fixed)) else None,
        damping if "absorbing" in conditions.values() else None,
    )
