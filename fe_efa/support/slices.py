"""Arrays that are taken a slice at a time, since they need not be whole anywhere."""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from fe_efa.support.arrays import Array

SLICE_BYTES = 2**21


class Sliceable(Protocol):
    """What a writer needs of an array."""

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the whole."""

    @property
    def dtype(self) -> np.dtype:
        """That of its entries."""

    def __len__(self) -> int: ...

    def __getitem__(self, rows: slice, /) -> Array: ...


def rows_in_a_slice(shape: tuple[int, ...], dtype: np.dtype) -> int:
    """Those of an array of that shape and type."""
    return max(SLICE_BYTES // max(math.prod(shape[1:]) * dtype.itemsize, 1), 1)


def slices_of(array: Sliceable) -> Iterator[slice]:
    """Slices of the first axis that cover the array."""
    size = rows_in_a_slice(array.shape, array.dtype)
    return (slice(first, min(first + size, len(array))) for first in range(0, len(array), size))
