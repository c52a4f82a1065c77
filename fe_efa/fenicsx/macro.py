"""The macro model (2.1), stepped by Newmark's scheme with beta = 0 and gamma = 1/2.

With the lumped mass, the equation is u_tt + c u_t = L u + f / density. L holds the effective
tensor, and c is not zero only on absorbing sides. A step is

    v½ = v + dt a / 2,    u⁺ = u + dt v½,    v⁺ = v½ + dt a⁺ / 2,

where a is the acceleration u_tt. For u alone this is leap-frog, the paper's (2.2).
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from fe_efa.fenicsx.operator import Linear
from fe_efa.fenicsx.terms import UserTerms
from fe_efa.model.data import on_points
from fe_efa.model.instruments import PointSource
from fe_efa.model.problem import WaveProblem
from fe_efa.parallel.ranks import collective_errors
from fe_efa.space.discretisation import Discretisation
from fe_efa.support.arrays import Array
from fe_efa.wave.point_loads import discrete_deltas
from fe_efa.wave.stability import nodal_noise
from fe_efa.wave.terms.boundaries import Boundaries
from fe_efa.wave.terms.sources import point_sources
from fe_efa.wave.wavelets import wavelet

_ARNOLDI_STEPS = 30


class Newmark:
    """The state of the macro model, and its time step. All methods are collective.

    u, v and a are arrays (this rank's nodes, components).
    """

    def __init__(
        self,
        L: Linear,
        force: Callable[[float], Array],
        terms: UserTerms | None,
        boundaries: Boundaries,
        end: float,
        steps: int,
    ) -> None:
        """`force` gives f / density at a time, and that many steps lead to the time `end`."""
        self._L = L
        self.force = force
        self._terms = terms
        self._boundaries = boundaries
        self._end = end
        self._steps = steps
        self.dt = end / steps
        self.done = 0  # steps
        c = boundaries.damping.values
        self._implicit = np.linalg.inv(np.eye(c.shape[-1]) + self.dt / 2 * c)

    @property
    def time(self) -> float:
        """The time reached."""
        return self.done / self._steps * self._end

    def start(self, u: Array, v: Array) -> None:
        """Go on from these values at the present time."""
        self.u = u.copy()
        self.v = v * self._boundaries.free[:, None]
        self._impose_boundary_values()
        self.a = self._acceleration(self.v, self.v)
        self._v_half: Array | None = None
        self._v_guess = self.v

    def resume(self, u: Array, v_half: Array) -> None:
        """Go on from u at the present time, and from the velocity half a step before."""
        self.u = u.copy()
        self._v_half = self._v_guess = v_half
        self.complete_step()

    def step(self) -> None:
        """Advance by dt."""
        self._v_half = self.v + self.dt / 2 * self.a
        self._v_guess = self._v_half + self.dt / 2 * self.a  # which keeps the user's terms explicit
        self.u += self.dt * self._v_half
        self.done += 1
        self.complete_step()

    def complete_step(self) -> None:
        """Find a and v from the data at the present time. Repeat it if the data have changed."""
        if self._v_half is None:
            self.start(self.u, self.v)
            return
        self._v_half += self._impose_boundary_values() / self.dt
        # The damping acts on v⁺ = v½ + dt a⁺ / 2, which is a small system at each damped node.
        self.a = self._acceleration(self._v_half, self._v_guess)
        damped = self._boundaries.damping.nodes
        self.a[damped] = _times(self._implicit, self.a[damped])
        self.v = self._v_half + self.dt / 2 * self.a

    @property
    def last_velocity(self) -> Array:
        """(u - u⁻) / dt, or before the first step the initial velocity."""
        return self.v if self._v_half is None else self._v_half

    @property
    def before(self) -> Array:
        """u⁻, the solution a step ago."""
        return self.u - self.dt * self.last_velocity

    def _acceleration(self, v_damped: Array, v_in_terms: Array) -> Array:
        """L u + f / density - c v, and zero at nodes with a Dirichlet condition."""
        a = self._L(self.u) + self.force(self.time)
        if self._terms:
            a += self._terms(self.time, self.u, v_in_terms)
        damping = self._boundaries.damping
        a[damping.nodes] -= _times(damping.values, v_damped[damping.nodes])
        return a * self._boundaries.free[:, None]

    def _impose_boundary_values(self) -> Array:
        """Set u to its Dirichlet values, and return how far that has moved it."""
        before = self.u.copy()
        with collective_errors(self._boundaries.comm):
            for nodes, value in self._boundaries.values:
                self.u[nodes] = by_node(value(self.time), len(nodes), self.u.shape[1])
        return self.u - before


def by_node(values: Array, nodes: int, components: int) -> Array:
    """An array (nodes, components), from data whose components come first."""
    return np.broadcast_to(values, (components, nodes)).T


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices * vectors[:, None, :]).sum(axis=-1)


def right_hand_side(
    problem: WaveProblem, space: Discretisation, density: Array, components: int
) -> Callable[[float], Array]:
    """t -> f / density at the nodes. With the lumped mass, M⁻¹ ∫ f w is f itself. Collective."""
    [nodes] = space.shape
    points = point_sources(problem.sources)
    deltas = discrete_deltas(points, space, components) if points else []
    with collective_errors(space.comm):
        distributed = [
            on_points(f, "source.f", space.coordinates, problem.first_medium)
            for f in problem.sources
            if not isinstance(f, PointSource)
        ]

    def force(t: float) -> Array:
        f = np.zeros((nodes, components))
        with collective_errors(space.comm):
            for source in distributed:
                f += by_node(source(t), nodes, components)
            strengths = np.ravel([wavelet(source, np.array([t])) for source in points])
        for k, delta in enumerate(deltas):
            f[:, k] += strengths @ delta
        return f / np.reshape(density, (-1, 1))

    return force


def stable_step(
    stiffness: Sequence[Linear], damping: Sequence[Linear], space: Discretisation, weights: Array
) -> float:
    """The longest stable step for u_tt = sum(stiffness) u + sum(damping) u_t. Collective.

    With the spectral radii k and c of the two sums, it solves k dt² / 4 + c dt = 1. The weights
    (nodes, components) are those of an inner product, and zero at nodes that do not move.
    """
    k, c = map(partial(_spectral_radius, space, weights), (stiffness, damping))
    return 2 / (c + math.sqrt(c * c + k)) if k or c else math.inf


def _spectral_radius(space: Discretisation, weights: Array, operators: Sequence[Linear]) -> float:
    """The spectral radius of a sum of operators, by Arnoldi's method."""

    def inner(first: Array, second: Array) -> float:
        return space.comm.allreduce(float((weights * first * second).sum()))

    moves = weights > 0
    new = moves * np.column_stack([nodal_noise(space, k) for k in range(weights.shape[1])])
    size = math.sqrt(inner(new, new))
    if not (operators and size):
        return 0.0
    basis = []
    hessenberg = np.zeros((_ARNOLDI_STEPS + 1, _ARNOLDI_STEPS))
    for k in range(_ARNOLDI_STEPS):
        basis.append(new / size)
        new = moves * sum(operator(basis[k]) for operator in operators)
        for j, vector in enumerate(basis):
            hessenberg[j, k] = inner(vector, new)
            new -= hessenberg[j, k] * vector
        hessenberg[k + 1, k] = size = math.sqrt(inner(new, new))
        if not size > 1e-10 * np.abs(hessenberg).max():
            break
    square = np.nan_to_num(hessenberg[: k + 1, : k + 1], posinf=0.0, neginf=0.0)
    return space.comm.bcast(float(np.abs(np.linalg.eigvals(square)).max()))
