"""The choice of the pilot shot: the one shot on which the error of a survey is estimated."""

from collections.abc import Sequence
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from fe_efa.model.instruments import PointSource, places_of
from fe_efa.model.problem import Source, WaveProblem, receivers_in
from fe_efa.support.arrays import Array
from fe_efa.wave.spectrum import Band, all_bands, band_key

_LEFT_OUT = 0.05  # the share of a shot's spectrum that lies above its highest frequency
_HEARD = 0.3  # of the last snapshot's amplitude, which traces must reach to stand for the wave


def hardest_shot(problem: WaveProblem, shots: Sequence[Source], bounds: Array, speed: float) -> int:
    """The number of the shot whose wave travels the most wavelengths to a receiver.

    Waves have the given speed in a domain with the bounds (d, 2), and go no further than the time
    allows.
    """
    bare = replace(problem, u=0.0, v=0.0)
    bands: dict[object, list[Band]] = {}

    def phase(shot: Source) -> float:
        kind = band_key(shot) if isinstance(shot, PointSource) else id(shot)
        if kind not in bands:
            bands[kind] = all_bands(replace(bare, sources=[shot]), bounds, speed)
        time = problem.end
        if isinstance(shot, PointSource) and len(problem.receivers):
            ways = places_of(receivers_in(problem, shot), len(bounds), "receiver") - shot.at
            time = float(np.linalg.norm(ways, axis=1).max()) / speed + 1e-3 * problem.end
        phases = (band.upper_frequency(_LEFT_OUT) * min(time, band.age) for band in bands[kind])
        return max(phases, default=0.0)

    phases = np.array(list(map(phase, shots)))
    equals = np.flatnonzero(phases >= phases.max() * (1 - 1e-9))
    return int(equals[len(equals) // 2])


def is_unheard(traces: Array, last: Array, comm: MPI.Comm) -> bool:
    """Whether the traces have missed a wave that is still present in the final u. Collective."""
    height = comm.allreduce(np.abs(last).max(initial=0.0), MPI.MAX)
    return bool(np.abs(traces).max(initial=0.0) < _HEARD * height)
