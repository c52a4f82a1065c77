"""A formula's effective medium everywhere, from its field at a sample of a large mesh.

The limit is a function of the formula's traits, times its slow factors. A fit of that function
makes the effective medium a formula too, which each rank evaluates at its own nodes.
"""

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from fe_efa.errors import InputError
from fe_efa.media.anatomy.reading import Reading
from fe_efa.media.effective import Effective
from fe_efa.media.placed import PlacedMedium
from fe_efa.problem import Upscaling
from fe_efa.support.arrays import Array, evenly_spread
from fe_efa.support.ranks import Team
from fe_efa.upscaling.estimators.base import Limit, Task
from fe_efa.upscaling.sampling.table import tabulate
from fe_efa.upscaling.scales.coarser import as_medium

_SHARE = 0.1  # of the tolerance, for the fit


def continued(reading: Reading, points: Array, values: Effective, tolerance: float) -> PlacedMedium:
    """The medium with the reading's limits, from their values at the points. Not collective."""
    if reading.length is None:
        return reading.medium
    sketch = reading.sketch(points)
    of_tensor, of_density = sketch.factors.T
    bare = Effective((values * (1 / of_tensor)).tensor, values.density / of_density)
    tree = KDTree(points)

    def look_up(task: Task, some: Array) -> list[Limit]:
        return [Limit(bare[k], 0.0) for k in tree.query(some)[1]]

    task = Task(Upscaling(tolerance=max(_SHARE * tolerance, 1e-13)), Team(MPI.COMM_SELF), {})
    return as_medium(tabulate(task, sketch, points, None, look_up), reading)


def continuation_error(
    reading: Reading, points: Array, values: Effective, tolerance: float
) -> float:
    """That of `continued`, as it shows at half of the points when it knows only the others."""
    known = np.zeros(len(points), dtype=bool)
    known[evenly_spread(len(points), len(points) // 2)] = True
    medium = continued(reading, points[known], values[known], tolerance)
    try:
        found = medium.as_it_stands(points[~known])
    except InputError:  # a fit that is no medium there
        return np.inf
    return float(found.distance(values[~known]).max())
