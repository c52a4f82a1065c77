"""Stopping a run whose solution grows without bound.

Where the operator has no symmetric form it may have complex eigenvalues. Their modes grow
exponentially, whereas a resonance gives no more than a power of time.
"""

import math
from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from fe_efa.discrete import MeshMedium
from fe_efa.equations.samples import common_pattern
from fe_efa.errors import SimulationError
from fe_efa.newmark import State, Term
from fe_efa.support.arrays import Array

_OVERFLOW = 1e150  # a velocity whose square would soon be no number
_FACTOR = 8  # by which the size must grow in each of three equal spans of time
_STEADY = 0.85  # the least share of the highest rate of growth that the last span must keep
_BEYOND_SOURCES = 10  # how much larger than what drives it the solution must have become
_BY_STEP = "the time step or the absorbing layer is unstable: take a shorter time.step"
_BY_MEDIUM = (
    "for a general matrix A the operator A:D² has complex eigenvalues, so the resolved equation is "
    "itself unstable and no shorter step will help. The methods efa and homogenized give its limit"
)


class GrowthWatch:
    """Follows the size of each shot's velocity at equal intervals. Collective."""

    def __init__(
        self, comm: MPI.Comm, medium: MeshMedium, fixed: Array, sources: Sequence[Term]
    ) -> None:
        self.comm = comm
        self.fixed = fixed
        self.sources = sources
        scalar = common_pattern(medium.A, comm) is not None
        self.symmetric = medium.equation.is_symmetric(scalar)
        self.sizes: list[Array] = []  # (checks, shots)

    def check(self, state: State, dt: float) -> None:
        """Raise if the state, whose step is dt, has overflowed or grows of its own accord."""
        move = state.u - state.before
        move[self.fixed] = 0.0
        size = self._largest(move) / dt
        self.sizes.append(size)
        if size.max() > _OVERFLOW or (not self.symmetric and self._runs_away(state, dt)):
            cause = _BY_STEP if self.symmetric else _BY_MEDIUM
            raise SimulationError(
                f"the solution grows without bound at t = {state.step * dt:.4g}: {cause}"
            )

    def _runs_away(self, state: State, dt: float) -> bool:
        """Whether some shot grows exponentially, and beyond what a pulse that sets in explains."""
        self.sizes[-1] = np.max(self.sizes[-2:], axis=0)
        growing = _grows_exponentially(self.sizes)
        if not growing.any():
            return False
        t = state.step * dt
        by_sources = np.zeros_like(state.u)
        for source in self.sources:
            source.add(t, state.u, by_sources, t)
        driven = np.maximum(self._largest(by_sources), self._largest(state.u[self.fixed] / dt))
        return bool((growing & (self.sizes[-1] > _BEYOND_SOURCES * driven)).any())

    def _largest(self, values: Array) -> Array:
        """For each shot, the largest of the values in size on any rank."""
        shots = np.moveaxis(values, -1, 0)
        largest = np.array([np.abs(shot).max(initial=0.0) for shot in shots])
        largest[np.isnan(largest)] = np.inf
        self.comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
        return largest


def _grows_exponentially(peaks: list[Array]) -> Array:
    """For each shot, whether its peak has grown three times running, at an undiminished rate."""
    growing = np.zeros(len(peaks[-1]), dtype=bool)
    span = 1
    while 3 * span < len(peaks):
        marks = np.array(peaks[-1 - 3 * span :: span])
        with np.errstate(all="ignore"):
            rates = np.diff(np.log(marks), axis=0)
        fast = (marks[0] > 0) & (rates.min(axis=0) > math.log(_FACTOR))
        growing |= fast & (rates[-1] > _STEADY * rates.max(axis=0))
        span *= 2
    return growing
