"""Evaluation of u at sources and receivers: at points, or as means over a transducer's face."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from fe_efa.model.instruments import PointSource, Receiver, Transducer, face_of, places_of
from fe_efa.space.discretisation import Discretisation
from fe_efa.support.arrays import Array

_PER_SPACING = {2: 4, 3: 2}  # quadrature points per node spacing on a face, by the dimension


def probe(
    space: Discretisation, things: Sequence[Receiver | PointSource] | Array, what: str
) -> sparse.csr_array:
    """This rank's columns of the matrix that evaluates u at sources or receivers. Collective.

    The matrix has a row for each of the `things`. Error messages call one of them a `what`.
    """
    at_points = space.probe(places_of(things, len(space.bounds), what), what)
    faces = {k: each for k, each in enumerate(things) if isinstance(each, Transducer)}
    if not faces:
        return at_points
    is_point = np.ones(len(things))
    is_point[list(faces)] = 0.0
    total = sparse.diags_array(is_point) @ at_points
    for k, transducer in faces.items():
        points, weights = points_of(transducer, space)
        entries = (weights, (np.full(len(points), k), np.arange(len(points))))
        mean = sparse.csr_array(entries, shape=(len(things), len(points)))
        total = total + mean @ space.probe(points, f"on the face of {what} {k}, point")
    return sparse.csr_array(total)


def points_of(transducer: Transducer, space: Discretisation) -> tuple[Array, Array]:
    """The quadrature points (n, d) and weights of a transducer's face, to suit the space."""
    return face_of(transducer, space.spacing / _PER_SPACING[len(transducer.normal)])
