"""Effective values as packed rows."""

from fe_efa.media.effective import Effective
from fe_efa.support.arrays import Array


def pack(A: Array, density: Array | float) -> Array:
    """Rows from tensors and densities."""
    return Effective.of(A, density).packed()


def unpack(rows: Array) -> tuple[Array, Array]:
    """The tensors and densities in rows."""
    values = Effective.unpacked(rows)
    return values.tensor, values.density


def relative_size(change: Array, rows: Array) -> Array:
    """See `Effective.relative_to`."""
    return Effective.unpacked(change).relative_to(Effective.unpacked(rows))
