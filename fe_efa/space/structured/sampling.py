"""Sampling a medium on a block. An array has length 1 along an axis on which it is constant."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fe_efa.equations import Equation
from fe_efa.equations.samples import Samples, pairs
from fe_efa.model.media.effective import Effective
from fe_efa.space.cells import CellValues
from fe_efa.space.discretisation import AnyMedium, MeshMedium, NodalMedium
from fe_efa.space.structured.axis import Axis
from fe_efa.space.structured.block import Block
from fe_efa.support.arrays import Array, open_grid

_SLAB = 2**18  # points that are sampled at once, so that the temporaries stay in the cache


def sample_block(block: Block, medium: AnyMedium, own: Sequence[CellValues]) -> MeshMedium:
    """The medium on the block. Cells that are listed in `own` take those values instead.

    Where the equation needs A within cells, the quadrature points form a grid that lists, along
    each axis, the p + 1 nodes of each stored cell in turn.
    """
    equation = medium.equation
    if not math.prod(block.shape):
        nothing = np.zeros(block.shape)
        size = equation.matrix_size(block.dim)
        empty = Samples(size, {(k, k): nothing for k in range(size)}, nothing)
        return MeshMedium(equation, NodalMedium(empty, block.shape), empty)
    if equation.A_in_cells:
        in_cells = _in_slabs(medium, [line.within_cells for line in block.lines])
        for values in own:
            in_cells = _with_cells(in_cells, block, values)
        nodal = in_cells.map(partial(_at_nodes, block))
        return MeshMedium(equation, NodalMedium(nodal, block.shape), in_cells)
    nodal = _in_slabs(medium, [line.x(line.masters(line.nodes)) for line in block.lines])
    for values in own:
        nodal = _with_nodes(NodalMedium(nodal, block.shape), block, values, equation)
    return MeshMedium(equation, NodalMedium(nodal, block.shape), nodal)


def _in_slabs(medium: AnyMedium, axes: list[Array]) -> Samples:
    """The medium on the tensor product of the axes, sampled slab by slab along the first."""
    first, *others = axes
    count = min(len(first), 1 + math.prod(map(len, axes)) // _SLAB)
    slabs = np.array_split(first, count)
    parts = [medium.sample(open_grid([slab, *others])) for slab in slabs]
    arrays = {ij: [part[ij] for part in parts] for part in parts for ij in part.entries}
    size = parts[0].size
    density = _stacked([part.density for part in parts], slabs, len(axes))
    is_isotropic = all(part.isotropic for part in parts)
    del parts  # so that each entry's slabs are freed as soon as they are joined
    if is_isotropic:
        entries = dict.fromkeys(arrays, _stacked(arrays[0, 0], slabs, len(axes)))
    else:
        entries = {ij: _stacked(arrays.pop(ij), slabs, len(axes)) for ij in sorted(arrays)}
    return Samples(size, entries, density)


def _stacked(parts: list[Array], slabs: list[Array], dim: int) -> Array:
    """Join the slabs' arrays along the first of `dim` axes, unless they are constant along it."""
    first = parts[0]
    parts = [part.reshape((1,) * (dim - part.ndim) + part.shape) for part in parts]
    if len(parts) == 1 or all(len(p) == 1 and np.array_equal(p, parts[0]) for p in parts):
        return first
    rest = np.broadcast_shapes(*(part.shape[1:] for part in parts))
    return np.concatenate([np.broadcast_to(p, (len(s), *rest)) for p, s in zip(parts, slabs)])


def _at_nodes(block: Block, values: Array) -> Array:
    """At each own node, the mean of the values that the cells around the node have there."""
    values = values.reshape((1,) * (block.dim - values.ndim) + values.shape)
    for axis, line in enumerate(block.lines):
        if values.shape[axis] > 1:
            below, above = _sides(line)
            values = values.take(below, axis) + values.take(above, axis)
            values /= 2
    return values


def _sides(line: Axis) -> tuple[Array, Array]:
    """Each own node's index among the quadrature points: in the cell below, and in that above."""
    stored = line.offset + np.arange(len(line.nodes))
    below = np.maximum(stored - 1, 0) // line.degree
    above = np.minimum(stored // line.degree, len(line.stored) - 1)
    return stored + below, stored + above


def _stored_among(block: Block, own: CellValues) -> tuple[Sequence[Array], Effective]:
    """The stored cells that `own` lists, as indices along each axis, and their values."""
    centres = own.x.mean(axis=1).T
    cells = [
        np.clip((x - line.low) // line.h, 0, line.count - 1).astype(int)
        for line, x in zip(block.lines, centres)
    ]
    given, same = own.among(block.x_of(cells))
    numbers = block.cell_numbers(cells)[same]
    stored = block.cell_numbers(open_grid([line.stored % line.count for line in block.lines]))
    index = np.nonzero(np.isin(stored, numbers))
    if not len(index[0]):
        return index, own.values[:0]
    order = np.argsort(numbers)
    return index, own.values[given[order[np.searchsorted(numbers, stored[index], sorter=order)]]]


def _replaced(
    samples: Samples, shape: tuple[int, ...], index: tuple[Array, ...], values: Effective
) -> Samples:
    """The samples on a grid of that shape, with the entries at `index` replaced by the values."""

    def written(old: Array, new: Array) -> Array:
        if np.array_equal(np.broadcast_to(old, shape)[index], new):
            return old
        array = np.array(np.broadcast_to(old, shape))
        array[index] = new
        return array

    used = [ij for ij in pairs(samples.size) if ij in samples or values.tensor[..., *ij].any()]
    entries = {ij: written(samples[ij], values.tensor[..., *ij]) for ij in used}
    return replace(samples, entries=entries, density=written(samples.density, values.density))


def _with_cells(samples: Samples, block: Block, own: CellValues) -> Samples:
    cells, values = _stored_among(block, own)
    if not len(values):
        return samples
    side = block.degree + 1
    index = tuple(c[:, None] * side + within for c, within in zip(cells, block.within_a_cell))
    return _replaced(samples, tuple(len(line.stored) * side for line in block.lines), index, values)


def _with_nodes(nodal: NodalMedium, block: Block, own: CellValues, equation: Equation) -> Samples:
    """The nodal medium, changed at the nodes of the cells that `own` lists.

    Cells that disagree at a node are averaged with the weights `equation.implicit_mass`. For A =
    a(x) D in non-divergence form these are 1 / a, which gives the harmonic mean.
    """
    cells, values = _stored_among(block, own)
    if not len(values):
        return nodal.samples
    index = []
    is_own = np.ones(values.density.shape, dtype=bool)
    shares = np.ones(values.density.shape)
    for line, cell, within in zip(block.lines, cells, block.within_a_cell):
        stored = cell[:, None] * block.degree + within
        index.append(stored - line.offset)
        is_own &= (index[-1] >= 0) & (index[-1] < len(line.nodes))
        shares /= line.cells_around(line.stored_nodes[stored])
    touched = np.ravel_multi_index(tuple(i[is_own] for i in index), block.shape)
    nodes, which = np.unique(touched, return_inverse=True)

    def implicit_mass(A: Array) -> Array:
        return equation.implicit_mass(np.trace(A, axis1=-2, axis2=-1))

    plain = nodal.at(nodes)
    masses = (1 - np.bincount(which, shares[is_own])) * implicit_mass(plain.tensor)
    sums = masses[:, None, None] * plain.tensor
    of_cells = shares[is_own] * implicit_mass(values.tensor[is_own])
    np.add.at(masses, which, of_cells)
    np.add.at(sums, which, of_cells[:, None, None] * values.tensor[is_own])
    mean = Effective(sums / masses[:, None, None], plain.density)
    return _replaced(nodal.samples, block.shape, np.unravel_index(nodes, block.shape), mean)
