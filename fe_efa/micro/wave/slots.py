"""Slot order: nodal values sorted by their place in the cell, in the shape (p,) * d + cells.

Neighbouring cells are then neighbours in memory, which lets any stencil vectorise.
"""

import numpy as np

from fe_efa.support.arrays import Array


def axis_to_slots(values: Array, axis: int, degree: int, dim: int) -> Array:
    """Values at the nodes along one axis, shaped to broadcast in slot order."""
    shape = [1] * (2 * dim)
    shape[axis] = degree
    shape[dim + axis] = -1
    return np.ascontiguousarray(values.reshape(-1, degree).T).reshape(shape)


def to_slots(values: Array, degree: int) -> Array:
    """Rearrange nodal values from the order of the nodes in space into slot order."""
    split = values.reshape([n for count in values.shape for n in (count // degree, degree)])
    return split.transpose([*range(1, split.ndim, 2), *range(0, split.ndim, 2)])


def from_slots(values: Array, degree: int, cells: tuple[int, ...]) -> Array:
    """The reverse of `to_slots`, for values that broadcast to that many cells."""
    dim = len(cells)
    whole = np.broadcast_to(values, (degree,) * dim + cells)
    interleaved = [k for axis in range(dim) for k in (dim + axis, axis)]
    return whole.transpose(interleaved).reshape([n * degree for n in cells])
