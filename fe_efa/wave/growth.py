"""Stopping a run whose solution grows without bound.

Where the operator has no symmetric form it may have complex eigenvalues. Their modes grow
exponentially, whereas a resonance gives no more than a power of time.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from mpi4py import MPI

import numpy as np

from fe_efa.errors import SimulationError, warn
from fe_efa.support.arrays import Array

_OVERFLOW = 1e150  # a value whose square is about to overflow
_FACTOR = 8  # exponential growth gains this factor in each of three equal spans of time
_STEADY = 0.85  # and its rate in the last span is at least this fraction of the highest
_BEYOND_SOURCES = 10  # the factor by which the solution must exceed what drives it
# Slow growth is growth by _SLOWLY from each quarter of a run to the next, which starts above
# _NOTICEABLE times the peak.
_SLOWLY = 1.3
_NOTICEABLE = 1e-6
BY_STEP = "the time step or the absorbing layer is unstable: take a shorter time.step"
BY_DISPERSION = "the dispersive term is unstable on this mesh: take larger cells, or go without it"
_BY_RANGE = '. Or it is only too large for wave.precision = "single", which ends at 3e38'
BY_MEDIUM = (
    "for a general matrix A the operator A:D² has complex eigenvalues, so the resolved equation is "
    "itself unstable and no shorter step will help. The methods efa and homogenized give its limit"
)


@dataclass
class GrowthWatch:
    """Checks the size of a solution at equal intervals. All methods are collective."""

    comm: MPI.Comm
    nodes: Callable[[Array], Array]  # a view of a vector at the own nodes, with the shots last
    free: Array  # false at Dirichlet nodes
    # From a step and the number of shots to each shot's largest force on this rank.
    largest_force: Callable[[int, int], Array]
    dt: float
    cause: str | None  # explains exponential growth; if None, only an overflow is looked for
    cause_of_overflow: str = BY_STEP  # explains an overflow if `cause` is None
    peak: float = 0.0  # the largest |u| so far
    # The largest |u| at each checked step.
    amplitudes: dict[int, float] = field(default_factory=dict)
    # The largest |u_t| up to each check: (checks, shots).
    sizes: list[Array] = field(default_factory=list)

    def check(self, u: Array, before: Array, step: int) -> None:
        """Raise if u has overflowed after that step, or grows exponentially while undriven."""
        size = np.nan_to_num(
            np.maximum(u.max(initial=0), -u.min(initial=0)), nan=np.inf, posinf=np.inf
        )
        self.amplitudes[step] = self.comm.allreduce(float(size), MPI.MAX)
        self.peak = max(self.peak, self.amplitudes[step])
        if self.peak > _OVERFLOW or (self.cause and self._runs_away(u, before, step)):
            cause = self.cause or self.cause_of_overflow
            if u.dtype == np.float32 and self.peak > _OVERFLOW:
                cause += _BY_RANGE
            raise SimulationError(
                f"the solution grows without bound at t = {step * self.dt:.4g}: {cause}"
            )

    def warn_if_faint(self, faintest: float) -> None:
        """Warn if |u| has stayed below `faintest`, where single precision loses its digits."""
        if self.peak < faintest:
            warn(
                f"the solution stays below {faintest:.0e}, where wave.precision = "
                '"single" loses its digits: use "double", or larger amplitudes'
            )

    def warn_if_amplified(self, u: Array, before: Array, step: int) -> None:
        """After the last step, warn if u has grown steadily for most of the run, undriven."""
        quarters = np.ceil(np.array(list(self.amplitudes)) * 4 / step).astype(int)
        maxima = np.zeros(5)
        np.maximum.at(maxima, quarters, list(self.amplitudes.values()))
        second, third, last = maxima[2:]
        grows = third > _SLOWLY * second and last > _SLOWLY * third
        if not (grows and second > _NOTICEABLE * self.peak):
            return
        if self._exceeds_sources(self._velocity(u, before), u, step).any():
            warn(
                "the solution still grows at the end, with nothing to drive it: the absorbing "
                "layer amplifies waves that are guided along it. Move the layer further from "
                "what guides them, or leave out domain.layer"
            )

    def _runs_away(self, u: Array, before: Array, step: int) -> bool:
        """Whether some shot grows exponentially, and by more than a rising source explains."""
        self.sizes.append(np.max([*self.sizes[-1:], self._velocity(u, before)], axis=0))
        growing = _grows_exponentially(self.sizes)
        if not growing.any():
            return False
        return bool((growing & self._exceeds_sources(self.sizes[-1], u, step)).any())

    def _velocity(self, u: Array, before: Array) -> Array:
        return self._largest(self.nodes(u) - self.nodes(before), self.free) / self.dt

    def _exceeds_sources(self, velocity: Array, u: Array, step: int) -> Array:
        """For each shot, whether the velocity far exceeds what sources and boundary values give."""
        driven = self._largest(self.nodes(u).copy(), ~self.free) / self.dt
        driven = np.maximum(driven, step * self.dt * self.largest_force(step, len(driven)))
        self.comm.Allreduce(MPI.IN_PLACE, driven, MPI.MAX)
        return velocity > _BEYOND_SOURCES * driven

    def _largest(self, values: Array, where: Array) -> Array:
        """For each shot, the largest |values| at the nodes `where`. Overwrites the values."""
        np.abs(values, out=values)
        values *= where[..., None]
        largest = values.reshape(-1, values.shape[-1]).max(axis=0, initial=0.0).astype(float)
        self.comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
        return largest


def _grows_exponentially(peaks: list[Array]) -> Array:
    """For each shot, whether its peaks have grown in three equal spans, at an undiminished rate."""
    growing = np.zeros(len(peaks[-1]), dtype=bool)
    span = 1
    while 3 * span < len(peaks):
        maxima = np.array(peaks[-1 - 3 * span :: span])
        with np.errstate(all="ignore"):
            rates = np.diff(np.log(maxima), axis=0)
        fast = (maxima[0] > 0) & (rates.min(axis=0) > math.log(_FACTOR))
        growing |= fast & (rates[-1] > _STEADY * rates.max(axis=0))
        span *= 2
    return growing
