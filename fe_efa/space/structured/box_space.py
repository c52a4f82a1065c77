"""The finite elements of a box, in blocks over the ranks."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, reduce
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy import sparse

from fe_efa.equations import Equation
from fe_efa.errors import InputError, format_point
from fe_efa.model.boundary import SIDES
from fe_efa.model.box import Box
from fe_efa.numerics.line_element import basis_at
from fe_efa.parallel.ranks import collective_errors
from fe_efa.space.cells import CellValues
from fe_efa.space.discretisation import AnyMedium, BoundaryPart, MeshMedium
from fe_efa.space.groups import subdomains_of
from fe_efa.space.structured.axis import Axis
from fe_efa.space.structured.block import Block, cuts
from fe_efa.space.structured.box_cells import BoxCells
from fe_efa.space.structured.box_operator import BoxOperator
from fe_efa.space.structured.padding import halo_of, padded_grid, storage_of
from fe_efa.space.structured.sampling import sample_block
from fe_efa.space.subdomain import Subdomain
from fe_efa.support.arrays import Array, at_indices, open_grid

_SLACK = 1e-8  # the fraction of a cell by which a point may lie outside the box


class BoxSpace:
    """The `Discretisation` of a box by Gauss-Lobatto elements, without a stored mesh.

    Its nodes, their numbers and its operator equal those of an `unstructured.mesh_space.MeshSpace`
    on the same box.
    """

    def __init__(
        self, box: Box, degree: int, periodic: tuple[int, ...], comm: MPI.Comm, halo_width: int = 1
    ) -> None:
        """A step carries values over `halo_width` cells: one, or two with a PML. Collective."""
        self.comm = comm
        self.box = box
        self.degree = degree
        self.periodic = periodic
        self.bounds = np.array(box.bounds, dtype=float)
        self.cuts = cuts(box.counts, comm.size)
        blocks = [len(along) - 1 for along in self.cuts]
        ranges = [(0, 0)] * len(blocks)
        if comm.rank < math.prod(blocks):
            mine = np.unravel_index(comm.rank, blocks)
            ranges = [(int(along[k]), int(along[k + 1])) for along, k in zip(self.cuts, mine)]
        self.lines = tuple(
            Axis(low, high, count, degree, axis in periodic, *ranges[axis], halo_width)
            for axis, ((low, high), count) in enumerate(zip(self.bounds.tolist(), box.counts))
        )
        self.partition = Block(self.lines)
        self.shape = self.partition.shape
        self.size = math.prod(line.size for line in self.lines)
        self.unknowns = math.prod(line.size - line.periodic for line in self.lines)
        self.spacing = float(box.cell_size.max()) / degree
        self.coordinates = open_grid([line.x(line.masters(line.nodes)) for line in self.lines])
        grid = padded_grid(self.partition)
        halo = halo_of(comm, self.partition, self.cuts, grid)
        self.tensor_cells = BoxCells(self.partition, grid, storage_of(self.partition, grid), halo)

    @cached_property
    def mass(self) -> Array:
        return self.partition.lumped_mass()

    @property
    def is_master(self) -> Array:
        along = [line.masters(line.nodes) == line.nodes for line in self.lines]
        return reduce(np.logical_and, open_grid(along))

    def subdomains(self, groups: list[str], equation: Equation) -> dict[str, Subdomain]:
        return subdomains_of(self, self.tensor_cells.groups, groups)

    def sample(self, media: Mapping[str, AnyMedium], own: Sequence[CellValues] = ()) -> MeshMedium:
        with collective_errors(self.comm):
            return sample_block(self.partition, media["default"], own)

    def operator(self, medium: MeshMedium, free: Array, dtype: np.dtype) -> BoxOperator:
        return BoxOperator.of(self.tensor_cells, medium, free, dtype)

    def derivative(self, u: Array, axis: int) -> Array:
        cells = self.tensor_cells
        vector = cells.halo.refreshed(cells.storage.holding(u.reshape(self.shape), np.dtype(float)))
        if not u.size:
            return u
        line = self.lines[axis]
        rows = line.derivative_band(1)[line.offset :][: len(line.nodes)]
        rows = rows.reshape(len(rows), *(1,) * (len(self.lines) - 1 - axis), -1)
        total = np.zeros(self.shape)
        for k, shift in enumerate(range(-self.degree, self.degree + 1)):
            total += rows[..., k] * cells.storage.moved(axis, shift).nodes(vector)[..., 0]
        return total.ravel()

    def boundary(self, parts: list[str]) -> dict[str, BoundaryPart]:
        dim = len(self.lines)
        sides = [side for k, side in enumerate(SIDES[: 2 * dim]) if k // 2 not in self.periodic]
        found = {}
        for name in {*parts, "default"}:
            members = [name] if name in sides else [side for side in sides if side not in parts]
            on_sides = [self._side(*divmod(SIDES.index(side), 2)) for side in members]
            nodes = np.unique(np.concatenate([np.arange(0), *(on for on, _ in on_sides)]))
            normals = np.zeros((len(nodes), dim, dim))
            for side, (on, areas) in zip(members, on_sides):
                axis = SIDES.index(side) // 2
                normals[np.searchsorted(nodes, on), axis, axis] += areas
            found[name] = BoundaryPart(nodes, normals)
        return found

    def _side(self, axis: int, end: int) -> tuple[Array, Array]:
        """The own nodes on the axis's lower (end = 0) or upper side, and their lumped areas."""
        index = [np.arange(count) for count in self.shape]
        masses = [line.mass(line.nodes) for line in self.lines]
        line = self.lines[axis]
        index[axis] = np.flatnonzero(line.nodes == end * (line.size - 1))
        masses[axis] = np.ones(len(index[axis]))
        areas = reduce(np.multiply, open_grid(masses)).ravel()
        if not len(areas):
            return np.arange(0), areas
        return np.ravel_multi_index(tuple(open_grid(index)), self.shape).ravel(), areas

    def probe(self, points: Array, what: str) -> sparse.csr_array:
        positions = (points - self.bounds[:, 0]) / self.box.cell_size
        outside = ((positions < -_SLACK) | (positions > np.add(self.box.counts, _SLACK))).any(
            axis=1
        )
        if outside.any():
            k = np.argmax(outside)
            raise InputError(f"{what} {k} at {format_point(points[k])} is outside the domain")
        rows = np.arange(len(points))
        columns = np.zeros(len(points), dtype=int)
        weights = np.ones(len(points))
        for line, position in zip(self.lines, positions.T):
            cells = np.clip(position.astype(int), 0, line.count - 1)
            nodes = line.masters(cells[:, None] * self.degree + np.arange(self.degree + 1))
            own = (nodes - line.first * self.degree)[rows]
            values = weights[:, None] * basis_at(self.degree, position - cells)[rows]
            entry, node = np.nonzero((own >= 0) & (own < len(line.nodes)) & (values != 0))
            rows = rows[entry]
            columns = columns[entry] * len(line.nodes) + own[entry, node]
            weights = values[entry, node]
        shape = (len(points), math.prod(self.shape))
        return sparse.csr_array((weights, (rows, columns)), shape=shape)

    def deltas(self, probe: sparse.csr_array) -> sparse.csr_array:
        loads = probe.data / at_indices(self.mass, self.shape, probe.indices)
        return sparse.csr_array((loads, probe.indices, probe.indptr), shape=probe.shape)

    def function(self, u: Array) -> Any:
        from fe_efa.space.structured.to_dolfinx import as_function

        return as_function(self.comm, self._mesh, self.partition, self.cuts, u)

    @cached_property
    def _mesh(self) -> Any:
        from fe_efa.space.unstructured.meshes import box_mesh

        return box_mesh(self.box, self.comm)
