"""From a column of a table to values at equal steps."""

import numpy as np

from fe_efa.errors import InputError, warn
from fe_efa.io.read.data.contents import Contents
from fe_efa.model.media.gridded import NULLS
from fe_efa.support import limits
from fe_efa.support.arrays import Array

_JITTER = 0.2  # the fraction of a step by which coordinates may be off, as they are often rounded


def regular(coordinates: Array | None, values: Array, name: str) -> Contents:
    """Resample a column to equal, increasing steps. `name` is the file's, for warnings.

    Without coordinates, the row numbers serve as coordinates.
    """
    if coordinates is not None:
        order = _rising_order(coordinates, name)
        coordinates = coordinates[order]
        values = values[order]
    known = np.flatnonzero(is_known(values))
    if len(known) < 2:
        raise InputError("the column has fewer than two values")
    x = known.astype(float) if coordinates is None else coordinates[known]
    values = values[known]
    gaps = known[-1] - known[0] + 1 - len(known)
    if gaps or not _is_even(x):
        step = 1.0 if coordinates is None else _finest_step(x)
        count = round((x[-1] - x[0]) / step) + 1
        limits.require_memory(32 * count, "resampling the column", "remove the outlying rows")
        fault = f"missing values ({gaps})" if gaps else "unequal steps"
        warn(f"{name} has {fault}; it is interpolated linearly to equal steps")
        values = np.interp(np.linspace(x[0], x[-1], count), x, values)
    if coordinates is None:
        return Contents(values, skipped=int(known[0]))
    return Contents(values, float(x[-1] - x[0]) / (len(values) - 1), float(x[0]))


def is_known(values: Array) -> Array:
    """A mask of the values that are finite and are not markers of missing data, such as -999.25."""
    return np.isfinite(values) & ~np.isin(values, NULLS)


def _rising_order(coordinates: Array, name: str) -> Array:
    if not np.isfinite(coordinates).all():
        row = np.argmin(np.isfinite(coordinates)) + 1
        raise InputError(f"row {row} of the data has no coordinate")
    rises = np.diff(coordinates)
    if len(rises) > 2 and min(np.mean(rises > 0), np.mean(rises < 0)) > 0.2:
        warn(f"the coordinates in {name} are not in order: is that the right column?")
    order = np.argsort(coordinates)
    repeated = coordinates[order][1:][np.diff(coordinates[order]) == 0]
    if len(repeated):
        raise InputError(f"the coordinate {repeated[0]:g} occurs twice")
    return order


def _is_even(x: Array) -> bool:
    step = np.median(np.diff(x))
    count = round((x[-1] - x[0]) / step) + 1
    off = np.abs(x - np.linspace(x[0], x[-1], len(x))).max()
    return bool(abs(count - len(x)) <= 0.01 * len(x) and off <= _JITTER * step)


def _finest_step(x: Array) -> float:
    """The median step of x if all are multiples of it, or else one that resolves the least."""
    steps = np.diff(x)
    usual = float(np.median(steps))
    multiples = steps / usual
    if np.allclose(multiples, np.round(multiples), atol=_JITTER) and multiples.min() > 0.5:
        return usual
    return max(float(steps.min()) / 2, usual / 1000)
