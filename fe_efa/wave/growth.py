"""Stopping a run whose solution grows without bound.

Where the operator has no symmetric form it may have complex eigenvalues. Their modes grow
exponentially, whereas a resonance gives no more than a power of time.
"""

import math
from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from fe_efa.discrete import MeshMedium
from fe_efa.equations.samples import Samples
from fe_efa.errors import SimulationError
from fe_efa.newmark import State
from fe_efa.support.arrays import Array

_BY_STEP = "the time step or the absorbing layer is unstable: take a shorter time.step"
_BY_MEDIUM = (
    "for a general matrix A the operator A:D² has complex eigenvalues, so the resolved equation is "
    "itself unstable and no shorter step will help. The methods efa and homogenized give its limit"
)


class GrowthWatch:
    """Follows the size of the velocity at equal intervals. Collective."""

    def __init__(
        self,
        comm: MPI.Comm,
        medium: MeshMedium,
        fixed: Array,
        force: Callable[[float, Array], None],
    ) -> None:
        self.comm, self.fixed, self.force = comm, fixed, force
        mine = (
            not len(medium.A) or Samples.from_matrices(medium.A, medium.density).pattern is not None
        )
        self.symmetric = medium.equation.is_symmetric(comm.allreduce(mine, MPI.LAND))
        self.peaks = [0.0]

    def check(self, state: State, dt: float) -> None:
        """Raise if the solution has overflowed or is growing exponentially of its own accord."""
        speed = np.abs(state.v)
        speed[self.fixed] = 0.0
        size = self.comm.allreduce(
            float(np.nan_to_num(speed.max(initial=0.0), nan=np.inf)), MPI.MAX
        )
        self.peaks.append(max(size, self.peaks[-1]))
        if size > 1e150 or (
            not self.symmetric and self._exponential() and size > 10 * self._imposed(state, dt)
        ):
            cause = _BY_STEP if self.symmetric else _BY_MEDIUM
            raise SimulationError(
                f"the solution grows without bound at t = {state.step * dt:.4g}: {cause}"
            )

    def _exponential(self) -> bool:
        """Whether the size has grown eightfold three times running, at an undiminished rate."""
        span = 1
        while 3 * span < len(self.peaks):
            marks = self.peaks[-1 - 3 * span :: span]
            if marks[0] > 0:
                rates = np.diff(np.log(marks))
                if rates.min() > math.log(8) and rates[-1] > 0.85 * rates.max():
                    return True
            span *= 2
        return False

    def _imposed(self, state: State, dt: float) -> float:
        """The velocity that sources and boundary values could account for, as a pulse sets in."""
        push, t = np.zeros(len(state.u)), state.step * dt
        self.force(t, push)
        by_sources, by_boundary = (
            np.abs(a).max(initial=0.0) for a in (push * t, state.u[self.fixed] / dt)
        )
        return self.comm.allreduce(max(by_sources, by_boundary), MPI.MAX)
