"""Stopping a run whose solution grows without bound.

Where the operator has no symmetric form it may have complex eigenvalues. Their modes grow
exponentially, whereas a resonance gives no more than a power of time.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from mpi4py import MPI

import numpy as np

from fe_efa.errors import SimulationError, warn
from fe_efa.support.arrays import Array
from fe_efa.sweeps.storage import Storage
from fe_efa.wave.sources import Force

_OVERFLOW = 1e150  # a value whose square would soon be no number
_FACTOR = 8  # by which the size must grow in each of three equal spans of time
_STEADY = 0.85  # the least share of the highest rate of growth that the last span must keep
_BEYOND_SOURCES = 10  # how much larger than what drives it the solution must have become
_BY_STEP = "the time step or the absorbing layer is unstable: take a shorter time.step"
_BY_RANGE = '. Or it is only too large for wave.precision = "single", which ends at 3e38'
_BY_MEDIUM = (
    "for a general matrix A the operator A:D² has complex eigenvalues, so the resolved equation is "
    "itself unstable and no shorter step will help. The methods efa and homogenized give its limit"
)


@dataclass
class GrowthWatch:
    """Follows the size of a solution with steps dt at equal intervals. Collective."""

    comm: MPI.Comm
    storage: Storage
    free: Array
    sources: Sequence[Force]
    dt: float
    symmetric: bool  # whether the operator is, so that only an overflow need be looked for
    peak: float = 0.0  # of the solution so far
    sizes: list[Array] = field(default_factory=list)  # of the velocity: (checks, shots)

    def check(self, u: Array, before: Array, step: int) -> None:
        """Raise if the vector u after that step has overflowed, or grows of its own accord."""
        size = np.nan_to_num(np.maximum(u.max(), -u.min()), nan=np.inf, posinf=np.inf)
        self.peak = max(self.peak, self.comm.allreduce(float(size), MPI.MAX))
        if self.peak > _OVERFLOW or (not self.symmetric and self._runs_away(u, before, step)):
            cause = _BY_STEP if self.symmetric else _BY_MEDIUM
            if u.dtype == np.float32 and self.peak > _OVERFLOW:
                cause += _BY_RANGE
            raise SimulationError(
                f"the solution grows without bound at t = {step * self.dt:.4g}: {cause}"
            )

    def warn_if_faint(self, faintest: float) -> None:
        """Warn if the solution has stayed below the faintest that single precision can carry."""
        if self.peak < faintest:
            warn(
                f"the solution stays below {faintest:.0e}, where wave.precision = "
                '"single" loses its digits: use "double", or larger amplitudes'
            )

    def _runs_away(self, u: Array, before: Array, step: int) -> bool:
        """Whether some shot grows exponentially, and beyond what a pulse that sets in explains."""
        nodes = self.storage.nodes
        size = self._largest(nodes(u) - nodes(before), self.free) / self.dt
        self.sizes.append(np.max([*self.sizes[-1:], size], axis=0))
        growing = _grows_exponentially(self.sizes)
        if not growing.any():
            return False
        driven = self._largest(nodes(u).copy(), ~self.free) / self.dt
        for source in self.sources:
            driven = np.maximum(driven, step * self.dt * source.largest(step, len(driven)))
        self.comm.Allreduce(MPI.IN_PLACE, driven, MPI.MAX)
        return bool((growing & (self.sizes[-1] > _BEYOND_SOURCES * driven)).any())

    def _largest(self, values: Array, where: Array) -> Array:
        """For each shot, the largest size of the values at some nodes. They are overwritten."""
        np.abs(values, out=values)
        values *= where[..., None]
        largest = values.reshape(-1, values.shape[-1]).max(axis=0, initial=0.0).astype(float)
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
