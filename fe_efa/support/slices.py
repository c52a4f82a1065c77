"""Arrays that are read a slice at a time, so that they need never be whole in memory."""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from fe_efa.support.arrays import Array

SLICE_BYTES = 2**21


class Sliceable(Protocol):
    """The part of an array's interface that a writer needs: shape, type and slices of rows."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the whole array."""

    @property
    def dtype(self) -> np.dtype:
        """The type of the array's entries."""

    def __len__(self) -> int: ...

    def __getitem__(self, rows: slice, /) -> Array: ...


def rows_in_a_slice(shape: tuple[int, ...], dtype: np.dtype) -> int:
    """The number of rows of such an array that fit in `SLICE_BYTES`, and at least one."""
    return max(SLICE_BYTES // max(math.prod(shape[1:]) * dtype.itemsize, 1), 1)


def slices_of(array: Sliceable) -> Iterator[slice]:
    """Slices of the first axis that cover the array."""
    size = rows_in_a_slice(array.shape, array.dtype)
    return (slice(first, min(first + size, len(array))) for first in range(0, len(array), size))
