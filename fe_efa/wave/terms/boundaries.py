"""Dirichlet values and first-order absorbing boundaries. Neumann's is the natural condition."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

from mpi4py import MPI

import numpy as np

from fe_efa.jit.program import Operation
from fe_efa.jit.storage import Storage
from fe_efa.jit.vectors import move
from fe_efa.model.boundary import Dirichlet, is_driven
from fe_efa.model.data import on_points
from fe_efa.model.problem import WaveProblem
from fe_efa.parallel.ranks import collective_errors
from fe_efa.space.discretisation import BoundaryPart, Discretisation, MeshMedium, coordinates_at
from fe_efa.support.arrays import Array, at_indices
from fe_efa.wave.scheme import NOW, Stage, Term, TimeAverage
from fe_efa.wave.terms.damping import NO_DAMPING, Damping
from fe_efa.wave.terms.outside import in_box


@dataclass(frozen=True)
class Boundaries:
    """The problem's boundary conditions at this rank's nodes."""

    comm: MPI.Comm
    # For each Dirichlet part, its nodes and the function from a time to u there.
    values: list[tuple[Array, Callable[[float], Array]]]
    are_driven: bool  # whether any Dirichlet values depend on time
    free: Array  # false at Dirichlet nodes
    damping: Damping  # the term c u_t of the absorbing parts


class DirichletBC(Term):
    """Imposes the Dirichlet values on vectors, in a run of `steps` steps up to the time `end`."""

    def __init__(
        self, boundaries: Boundaries, storage: Storage, end: float, steps: int, disturbed: bool
    ) -> None:
        """Constant values are imposed again in each step only if a layer has `disturbed` them."""
        self._boundaries = boundaries
        # A step needs the values at three times, and shares two of them with the step before.
        self._values = [
            (storage.in_all_components(storage.places(nodes)), lru_cache(maxsize=3)(value))
            for nodes, value in boundaries.values
        ]
        self._end = end
        self._steps = steps
        self._disturbed = disturbed

    def hold(self, vector: Array, rule: TimeAverage = NOW, step: int = 0) -> None:
        """Set the vector's Dirichlet nodes to the time average `rule` in that step. Collective."""
        with collective_errors(self._boundaries.comm):
            for places, value in self._values:
                mean = sum(weight * value(self._time(step + shift)) for shift, weight in rule)
                vector[places] = np.asarray(mean)[..., None]

    def reread(self, u: Array, step: int) -> None:
        """Evaluate the Dirichlet values again, and impose them on u after `step` steps."""
        for _, value in self._values:
            value.cache_clear()
        self.hold(u, NOW, step)

    def _time(self, done: float) -> float:
        return done / self._steps * self._end

    def operations(self, stage: Stage) -> list[Operation]:
        if self._boundaries.are_driven:
            return [partial(self.hold, stage.target, stage.target_times)]
        if not self._disturbed:
            return []
        places = np.unique(
            np.concatenate([np.arange(0), *(places.ravel() for places, _ in self._values)])
        )
        return [move(stage.target, places, stage.source, places)]


def apply_conditions(
    problem: WaveProblem, space: Discretisation, medium: MeshMedium, at_nodes: MeshMedium
) -> Boundaries:
    """The problem's boundary conditions for the medium on the space. Collective.

    The impedance is taken from `at_nodes`: the same medium without the averaged values of cut
    cells.
    """
    conditions = problem.conditions
    parts = space.boundary([name for name in conditions if conditions[name] != "periodic"])
    damping = NO_DAMPING
    values = []
    are_driven = False
    free = np.ones(space.shape, dtype=bool)
    with collective_errors(space.comm):
        # Where parts meet, a named one overrides the default, and a later one an earlier.
        for name, condition in conditions.items():
            if condition == "absorbing":
                damping += _damping(parts[name], space, medium, at_nodes)
            elif isinstance(condition, Dirichlet):
                nodes = parts[name].nodes
                label = f"domain.boundary ({name})"
                x = in_box(problem, coordinates_at(space, nodes))
                values.append((nodes, on_points(condition.value, label, x, problem.first_medium)))
                are_driven |= is_driven(condition)
                free.ravel()[nodes] = False
    return Boundaries(space.comm, values, are_driven, free, damping.where(free))


def _damping(
    part: BoundaryPart, space: Discretisation, medium: MeshMedium, at_nodes: MeshMedium
) -> Damping:
    """The damping that imposes flux = -impedance u_t on an absorbing part of the boundary."""
    equation = medium.equation
    true, used = (m.nodal.at(part.nodes) for m in (at_nodes, medium))
    impedance = equation.impedance(true.tensor, true.density, part.normals)
    true_mass, mass = (equation.implicit_mass(np.einsum("nii->n", m.tensor)) for m in (true, used))
    lumped = used.density * at_indices(space.mass, space.shape, part.nodes)
    return Damping(part.nodes, impedance * (true_mass / mass / lumped)[:, None, None])
