"""A DOLFINx function as one polynomial in each cell, with all cells on every rank.

Each rank can then evaluate a medium or other data alone, and at any points.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mpi4py import MPI  # noqa: F401

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from scipy.spatial import KDTree

from fe_efa.errors import InputError
from fe_efa.model.formulas.piecewise import Piecewise
from fe_efa.parallel.messages import from_all
from fe_efa.support.arrays import AXES, Array
from fe_efa.support.dolfinx_versions import cell_nodes, coordinate_element, interpolation_points

_CHUNK = 2**14  # points that are located at once
_NEWTON_STEPS = 8
_INSIDE = 1e-9  # the fraction of a cell by which a point may lie outside it
_STEEP = 0.1  # a steep change within one cell, relative to the function's mean magnitude
_MOST_TRIED = 512  # cells that are tried for a point before it counts as outside the mesh


@dataclass(frozen=True, eq=False)
class CellPolynomials:
    """A function's values at the nodes of each cell's element, and the geometry of the cells."""

    element: Any  # the Basix element of the values
    values: Array  # (cells, nodes, ...)
    geometry: Any  # the Basix element of the map from the reference cell
    corners: Array  # (cells, nodes of `geometry`, d)
    simplex: bool
    jumps: bool  # whether the function may be discontinuous

    @classmethod
    def of(cls, node: Any, bounds: Array | None) -> "CellPolynomials":
        """The polynomials of a UFL `node` that is a function or its gradient. Collective.

        The function's mesh must cover the bounds (d, 2), if they are given.
        """
        [function] = ufl.algorithms.extract_coefficients(node)
        mesh = function.function_space.mesh
        cell = mesh.basix_cell()
        dim = mesh.topology.dim
        degree = function.ufl_element().embedded_superdegree
        warped = basix.LagrangeVariant.gll_warped
        element = basix.ufl.element("DG", cell, degree, warped, shape=node.ufl_shape or None)
        space = dolfinx.fem.functionspace(mesh, element)
        broken = dolfinx.fem.Function(space)
        jumps = node is not function or function.ufl_element().sobolev_space != ufl.H1
        if node is not function:
            function = dolfinx.fem.Expression(node, interpolation_points(space))
        broken.interpolate(function)

        count = mesh.topology.index_map(dim).size_local
        own = (
            np.asarray(mesh.topology.original_cell_index[:count]),
            broken.x.array.reshape(-1, *node.ufl_shape)[space.dofmap.list[:count]],
            mesh.geometry.x[cell_nodes(mesh)[:count], :dim],
        )
        numbers, values, corners = map(np.concatenate, zip(*from_all(mesh.comm, own)))
        if bounds is not None:
            _require_cover(corners.reshape(-1, dim), bounds)
        order = np.argsort(numbers)
        mapping = coordinate_element(mesh)
        variant = basix.LagrangeVariant(mapping.variant)
        return cls(
            basix.create_element(basix.ElementFamily.P, cell, degree, warped, discontinuous=True),
            values[order],
            basix.create_element(basix.ElementFamily.P, cell, mapping.degree, variant),
            corners[order].astype(float),
            cell.name in ("triangle", "tetrahedron"),
            jumps,
        )

    def component(self, index: tuple[int, ...]) -> Piecewise:
        """The scalar component with that index. Outside the mesh it has its boundary values."""
        nodal = np.moveaxis(self.values, (0, 1), (-2, -1))[index]
        numbers = np.arange(len(nodal)) + 1
        spreads = np.ptp(nodal, axis=1)
        if not spreads.any():  # constant in each cell: cells of equal value make one piece
            numbers = np.unique(nodal[:, 0], return_inverse=True)[1]
        elif not self.jumps:  # continuous: all cells in which it changes little make one piece
            numbers *= spreads > _STEEP * np.abs(nodal).mean()

        def values(points: Array) -> Array:
            cells, reference = self._locate(points)
            basis = self.element.tabulate(0, reference)[0, :, :, 0]
            return np.einsum("na,na->n", basis, nodal[cells])

        def pieces(points: Array) -> Array:
            return numbers[self._locate(points)[0]]

        size = float(np.median(np.ptp(self.corners, axis=1).max(axis=1)))
        dim = self.corners.shape[-1]
        switch = _in_chunks(pieces) if numbers.any() else None
        return Piecewise(_in_chunks(values), switch, dim, self.jumps, size)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.corners.mean(axis=1))

    @cached_property
    def _radii(self) -> Array:
        """For each cell, the radius of a ball around its centre that contains the cell."""
        return 1.1 * np.linalg.norm(self.corners - self._tree.data[:, None], axis=-1).max(axis=1)

    @cached_property
    def _middle(self) -> Array:
        return self.geometry.points.mean(axis=0)

    @cached_property
    def _at_centres(self) -> tuple[Array, Array]:
        """The centre of each cell, and the inverse of the cell's Jacobian there."""
        centres, jacobians = self._mapped(self._middle[None], self.corners)
        return centres, np.linalg.inv(jacobians)

    @cached_property
    def _is_affine(self) -> bool:
        centres, inverses = self._at_centres
        linear = self._middle + (self.corners - centres[:, None]) @ inverses.mT
        return bool(np.abs(linear - self.geometry.points).max() < _INSIDE)

    def _mapped(self, reference: Array, corners: Array) -> tuple[Array, Array]:
        """The images (n, d) of reference points, each in its own cell, and the Jacobians there."""
        table = self.geometry.tabulate(1, reference)[..., 0]
        both = np.moveaxis(table, 0, 1) @ corners
        return both[:, 0], both[:, 1:].mT

    def _locate(self, points: Array) -> tuple[Array, Array]:
        """For each point, the cell that holds it or is nearest, and its reference coordinates."""
        cells = self._tree.query(points)[1]
        reference, misses = self._pull_back(points, cells)
        tried = 1
        pending = np.flatnonzero(misses > _INSIDE)
        while len(pending) and tried < min(len(self.corners), _MOST_TRIED):
            ranks = np.arange(tried, min(4 * tried, len(self.corners))) + 1
            distances, candidates = self._tree.query(points[pending], ranks)
            for distance, candidate in zip(distances.T, candidates.T):
                may_hold = (distance < self._radii[candidate]) & (misses[pending] > _INSIDE)
                which = pending[may_hold]
                place, miss = self._pull_back(points[which], candidate[may_hold])
                is_better = miss < misses[which]
                better = which[is_better]
                cells[better] = candidate[may_hold][is_better]
                reference[better] = place[is_better]
                misses[better] = miss[is_better]
            tried = ranks[-1]
            pending = pending[(misses[pending] > _INSIDE) & (distances[:, -1] < self._radii.max())]
        return cells, reference

    def _pull_back(self, points: Array, cells: Array) -> tuple[Array, Array]:
        """The nearest points in the reference cell, and how far outside it the given points lie."""
        centres, inverses = self._at_centres
        offsets = (points - centres[cells])[..., None]
        reference = self._middle + (inverses[cells] @ offsets)[..., 0]
        for _ in range(_NEWTON_STEPS if len(points) and not self._is_affine else 0):
            before = np.clip(reference, -0.25, 1.25)
            x, jacobians = self._mapped(before, self.corners[cells])
            change = np.linalg.solve(jacobians, (points - x)[..., None])[..., 0]
            reference = np.clip(before + change, -0.25, 1.25)
            if np.abs(reference - before).max() < _INSIDE:
                break
        inside = np.clip(reference, 0.0, 1.0)
        if self.simplex:
            inside /= np.maximum(inside.sum(axis=1, keepdims=True), 1.0)
        return inside, np.abs(inside - reference).max(axis=1, initial=0.0)


def _in_chunks(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    def chunked(points: Array) -> Array:
        parts = (function(points[k : k + _CHUNK]) for k in range(0, len(points), _CHUNK))
        return np.concatenate([np.zeros(0), *parts])

    return chunked


def _require_cover(points: Array, bounds: Array) -> None:
    if points.shape[1] != len(bounds):
        raise InputError(f"a function is on a {points.shape[1]}D mesh, in a {len(bounds)}D domain")
    for axis, x, (low, high) in zip(AXES, points.T, bounds):
        slack = 1e-6 * (high - low)
        if x.min() > low + slack or x.max() < high - slack:
            raise InputError(
                f"a function does not cover the domain: its mesh spans {axis} = {x.min():g} to "
                f"{x.max():g}, and the domain {low:g} to {high:g}"
            )
