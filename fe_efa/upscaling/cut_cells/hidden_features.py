"""A check that a sampled split has missed nothing between the nodes of the macro mesh.

The local means at a cell's nodes must integrate to the medium's plain mean over the cell. That mean
is taken here from scattered points, which also see a bed that lies between the nodes.
"""

import numpy as np
from scipy.spatial import KDTree

from fe_efa.analysis.sampled.clouds import EMPTY_VOIDS, sample_softened, scalar_properties
from fe_efa.analysis.scale_split import SlowVariation
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.numerics.line_element import lobatto
from fe_efa.space.cells import Cells
from fe_efa.support.arrays import Array, nearest_node

_CLOUD = 2**22  # points over all cells
_IN_A_CELL = (32, 2**16)  # the fewest and the most points in one cell
_CHUNK = 2**18
_STANDARD_ERRORS = 4
_QUADRATURE = 0.25  # the error of nodal quadrature in a smooth linear cell, over the range there
_FAINT = 1e-3


def hidden_errors(
    medium: PlacedMedium, cells: Cells, points: Array, slow_variation: SlowVariation
) -> Array:
    """For each of the points, the relative error in the means over its cells, or else zero.

    `slow_variation` holds the local means at the points, which include the cells' nodes.
    Differences that noise, scatter or quadrature can explain count as zero.
    """
    count = int(np.clip(_CLOUD // len(cells), *_IN_A_CELL))
    cloud = cells.scattered(count)
    weights = np.full(len(cells.reference), 1 / len(cells.reference))
    if not cells.simplex:
        places, along_one = lobatto(cells.degree)
        weights = along_one[nearest_node(places, cells.reference)].prod(axis=1)
    tree = KDTree(points)
    errors = np.zeros(len(points))
    for part in cells.chunks(_CHUNK // count):
        nodes = tree.query(part.x)[1]
        A = sample_softened(medium, list(np.moveaxis(part.at(cloud), -1, 0)), EMPTY_VOIDS)
        for k, values in enumerate(scalar_properties(A)):
            values = np.broadcast_to(values, (len(part), count))
            mean = values.mean(axis=1)
            local = slow_variation.slow_parameters[nodes, k]
            misfit = np.abs(np.log(mean / (np.exp(local) @ weights)))
            scatter = _STANDARD_ERRORS * values.std(axis=1) / mean / np.sqrt(count)
            smooth = np.minimum(np.ptp(local, axis=1), 1.0) * _QUADRATURE / cells.degree**2
            hides = misfit > _FAINT + scatter + slow_variation.noise + smooth
            np.maximum.at(errors, nodes[hides], np.expm1(misfit[hides])[:, None])
    return errors
