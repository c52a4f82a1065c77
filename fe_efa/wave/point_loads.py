"""Point forces, moments and transducers as loads on the nodes: the discrete delta functions."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fe_efa.jit.vectors import Rows
from fe_efa.model.instruments import (
    PointSource,
    Transducer,
    direction_of,
)
from fe_efa.space.discretisation import Discretisation, Operator
from fe_efa.support.arrays import Array, as_points, at_indices
from fe_efa.wave.probes import probe

_DIFFERENCE = 1e-5  # the step of the difference that gives grad v, over the node spacing


def source_points(space: Discretisation, sources: Sequence[PointSource]) -> Array:
    """The positions (n, d) of the point sources, checked against the dimension of the space."""
    return as_points([source.at for source in sources], len(space.bounds), "source")


def discrete_deltas(
    sources: Sequence[PointSource], space: Discretisation, components: int
) -> list[sparse.csr_array]:
    """For each component, the nodal values (sources, nodes) of f at unit strength. Collective."""
    tests = [probe(space, sources, "source")]
    if components > 1:
        tests = _elastic_tests(sources, space, tests[0])
    return [space.deltas(test) for test in tests]


def point_loads(
    sources: Sequence[PointSource], space: Discretisation, operator: Operator, scale: Array
) -> Rows:
    """The accelerations scale * f at unit strength, as a matrix with a column for each source.

    Its rows are places in the operator's vectors. `scale` is 1 / density at the nodes. Collective.
    """
    storage = operator.storage
    parts = [deltas.tocoo() for deltas in discrete_deltas(sources, space, storage.components)]
    places = [storage.places(part.col) + k * storage.stride for k, part in enumerate(parts)]
    loads = [part.data * at_indices(scale, space.shape, part.col) for part in parts]
    distinct, rows = np.unique(np.concatenate(places), return_inverse=True)
    entries = (np.concatenate(loads), (rows, np.concatenate([part.row for part in parts])))
    matrix = sparse.csr_array(entries, shape=(len(distinct), len(sources)))
    return Rows.of(distinct, matrix, operator.dtype)


def _elastic_tests(
    sources: Sequence[PointSource], space: Discretisation, rows: sparse.csr_array
) -> list[sparse.csr_array]:
    """For each component of v, the matrix that gives force . v + moment : grad v at the sources.

    `rows` is the matrix that evaluates a scalar at the sources.
    """
    dim = len(space.bounds)
    forces = np.array([_force(source, dim) for source in sources], float)
    moments = np.array([np.zeros((dim, dim)) if s.moment is None else s.moment for s in sources])
    tests = [sparse.diags_array(force) @ rows for force in forces.T]
    points = source_points(space, sources)
    # A central difference gives the mean of both gradients, if a source lies between two cells.
    offsets = _DIFFERENCE * space.spacing * moments.any(axis=(1, 2))[:, None]
    for axis, unit in enumerate(np.eye(dim)):
        ahead, behind = (np.clip(points + s * offsets * unit, *space.bounds.T) for s in (1, -1))
        distances = np.where(offsets[:, 0], (ahead - behind)[:, axis], 1.0)
        change = space.probe(ahead, "source") - space.probe(behind, "source")
        for i in range(dim):
            tests[i] = tests[i] + sparse.diags_array(moments[:, i, axis] / distances) @ change
    return [sparse.csr_array(test) for test in tests]


def _force(source: PointSource, dim: int) -> ArrayLike:
    if source.force is not None:
        return source.force
    if isinstance(source, Transducer):
        return direction_of(source)
    return np.zeros(dim)
