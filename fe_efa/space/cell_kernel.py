"""The one route from a description of cells and a medium to the compiled sum over cells.

A weak term `outer div(inner grad u)` is pulled back to the reference cell. At a node with the
quadrature weight w and the Jacobian J, `inner` becomes w |det J| J⁻¹ inner J⁻ᵀ, and `outer` becomes
-outer / (density mass). `operators/cell_sum.py` then needs no geometry.
"""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from fe_efa.equations.samples import Samples, pairs
from fe_efa.numerics.line_element import lobatto
from fe_efa.space.discretisation import MeshMedium, Profiles
from fe_efa.space.operators.cell_code import CellTerm
from fe_efa.space.operators.cell_sum import CellSum
from fe_efa.space.tensor_cells import TensorCells, nodal_factors
from fe_efa.support.arrays import Array, open_grid

# The terms, and a function from the indices of some cells to the arrays of the terms' `inner`.
# Arrays are numbered with the `outer` of all terms first.
PulledBack = tuple[list[CellTerm], Callable[[Array], list[Array]]]


def build_cell_sum(
    cells: TensorCells,
    medium: MeshMedium,
    dtype: np.dtype,
    *,
    free: Array | float = 1.0,
    among: Array | None = None,
    profiles: Profiles | None = None,
) -> CellSum:
    """The operator of the medium as a sum over cells, set up chunk by chunk. Collective.

    Args:
        cells: The description of this rank's cells.
        medium: The medium on those cells.
        dtype: The type of the vectors.
        free: A factor at the own nodes, which is zero where the operator must give zero.
        among: The indices of the cells to sum over; by default all.
        profiles: The profiles of a PML, for `CellSum.add_pml`. The cells' edges must be parallel to
            the axes of space, and the medium's equation must have a single weak term.
    """
    weak = medium.equation.terms(medium.at_quadrature_points, cells.halo.comm)
    assert profiles is None or len(weak) == 1
    outers = [nodal_factors(cells, -t.outer * (free / medium.density) / cells.mass) for t in weak]
    pull_back = _pull_back if cells.constant_size is None else _pull_back_by_scaling
    terms, inner_arrays = pull_back(cells, [term.inner for term in weak])

    def describe(indices: Array) -> tuple[Array, list[Array]]:
        some = indices if among is None else among[indices]
        places = cells.places(some)
        arrays = [outer[places, 0] for outer in outers] + inner_arrays(some)
        if profiles:
            arrays += _profiles_along_edges(cells, some, profiles)
        return places, arrays

    count = cells.count if among is None else len(among)
    storage = cells.storage.of_components(medium.equation.components(cells.dim))
    return CellSum.of(
        cells.dim, cells.degree, terms, count, describe, storage, dtype, profiles is not None
    )


def _quadrature_weights(cells: TensorCells) -> Array:
    """The Gauss-Lobatto weights (p + 1, ..., p + 1) of the reference cell."""
    return reduce(np.multiply, open_grid([lobatto(cells.degree)[1]] * cells.dim))


def _pull_back(cells: TensorCells, inners: Sequence[Samples]) -> PulledBack:
    """The matrices w |det J| J⁻¹ inner J⁻ᵀ for any Jacobians, with an array for every entry."""
    weights = _quadrature_weights(cells)
    size = inners[0].size
    upper = pairs(size)
    terms = [
        CellTerm(k, tuple((ab, len(inners) + k * len(upper) + n) for n, ab in enumerate(upper)))
        for k in range(len(inners))
    ]

    def arrays(some: Array) -> list[Array]:
        J = cells.jacobians(some)
        inverse = np.kron(np.eye(size // cells.dim), np.linalg.inv(J))  # a block for each component
        volumes = np.abs(np.linalg.det(J)) * weights
        found = []
        for inner in inners:
            in_cells = inner.map(lambda entry: cells.values_in(entry, some))
            pulled_back = inverse @ in_cells.matrices((len(some), *weights.shape)) @ inverse.mT
            found += [volumes * pulled_back[..., a, b] for a, b in upper]
        return found

    return terms, arrays


def _pull_back_by_scaling(cells: TensorCells, inners: Sequence[Samples]) -> PulledBack:
    """`_pull_back` for J = diag(h), which scales the entry (a, b) by w det J / (h_a h_b).

    Entries that are zero get no array. Entries that are one array, as in an isotropic medium, stay
    one array if their scales are equal.
    """
    h = cells.constant_size
    assert h is not None
    weights = h.prod() * _quadrature_weights(cells)
    distinct: dict[tuple[int, float], Array] = {}  # by the array's identity and h_a h_b
    terms = []
    for k, inner in enumerate(inners):
        numbers = []
        for (a, b), entry in inner.entries.items():
            key = (id(entry), h[a % cells.dim] * h[b % cells.dim])
            distinct.setdefault(key, entry)
            numbers.append(((a, b), len(inners) + list(distinct).index(key)))
        terms.append(CellTerm(k, tuple(numbers)))

    def arrays(some: Array) -> list[Array]:
        return [cells.values_in(a, some) * (weights / area) for (_, area), a in distinct.items()]

    return terms, arrays


def _profiles_along_edges(cells: TensorCells, some: Array, profiles: Profiles) -> list[Array]:
    """The PML's decay and gain at the nodes of some cells, for each reference axis in turn.

    A mesh may turn each cell differently, so a reference axis takes the profile of the axis of
    space that it is parallel to.
    """
    in_space = profiles(cells.coordinates(some))
    if cells.constant_size is not None:
        return in_space
    parallel_to = np.abs(cells.jacobians(some)).argmax(axis=-2)
    return [
        np.choose(parallel_to[..., axis], in_space[kind::2])
        for axis in range(cells.dim)
        for kind in range(2)
    ]
