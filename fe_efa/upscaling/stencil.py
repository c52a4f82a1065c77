"""The compiled leap-frog loop. It runs a list of stencil instructions over one work array.

Every field of a box is a run of `work` with one value per cell: a box of degree p in d dimensions
keeps each function in p^d such slots, one per node of the cell. Any stencil of any degree and
dimension is then a weighted sum of shifted slots with constant weights, which vectorises.
"""

from collections.abc import Callable

import numba
import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

from fe_efa.arrays import Array

# An instruction is a row of integers: these columns, then the offsets of its taps.
KIND, COUNT, TARGET, FACTOR, CURRENT, SOURCE, TAPS = range(7)
SET, ADD, STEP = range(3)  # target = s, target += s, target = s + 2 current - target + k source
WIDTHS = (2, 3, 5, 7, 9)  # the numbers of taps for which there is a loop
ALIGN = 8  # runs of cells begin and end on multiples of this, so no loop has a remainder
_RUN, _GAP = 1024, 48  # cells in one run, and idle cells that are cheaper to update than to skip


def _loop(width: int) -> Callable[..., None]:
    """One instruction over cells [start, stop), where s = factor * (sum of weight * tap)."""

    @numba.njit(fastmath=True, inline="always")
    def run(work: Array, row: Array, weights: Array, k: float, start: int, stop: int) -> None:
        # Tuples stay in registers, and unsigned indices need no test for wrap-around.
        w, taps = to_fixed_tuple(weights, width), to_fixed_tuple(row[TAPS:], width)
        target, factor, current, source = row[TARGET], row[FACTOR], row[CURRENT], row[SOURCE]
        if row[KIND] == STEP:
            for c in range(np.uint64(start), np.uint64(stop)):
                total = 0.0
                for t in range(width):
                    total += w[t] * work[taps[t] + c]
                inertia = 2.0 * work[current + c] - work[target + c] + k * work[source + c]
                work[target + c] = work[factor + c] * total + inertia
        else:
            keep = 1.0 if row[KIND] == ADD else 0.0
            for c in range(np.uint64(start), np.uint64(stop)):
                total = 0.0
                for t in range(width):
                    total += w[t] * work[taps[t] + c]
                work[target + c] = work[factor + c] * total + keep * work[target + c]

    return run


_run2, _run3, _run5, _run7, _run9 = map(_loop, WIDTHS)


@numba.njit(cache=True)
def _runs(lower: Array, upper: Array, strides: Array, runs: Array) -> int:
    """Cover the cells of a three-dimensional block with aligned runs; return their number."""
    count, start, stop = 0, 0, 0
    for i in range(lower[0], upper[0] + 1):
        for j in range(lower[1], upper[1]):
            line = i * strides[0] + j * strides[1]
            first = (line + lower[2]) // ALIGN * ALIGN
            if i == upper[0] or first > stop + _GAP or stop == 0:
                while start < stop:
                    runs[count, 0], runs[count, 1] = start, min(start + _RUN, stop)
                    count, start = count + 1, start + _RUN
                start = first
            if i == upper[0]:
                break
            stop = -(-(line + upper[2]) // ALIGN) * ALIGN
    return count


@numba.njit(cache=True, fastmath=True)
def advance(
    work: Array,
    code: Array,
    weights: Array,
    stages: Array,
    forcing: Array,
    cones: Array,
    strides: Array,
    halo: Array,
    slots: Array,
) -> None:
    """Take one leap-frog step for each value k of `forcing`.

    code[parity] are the instructions, whose two buffers swap from step to step. A stage, rows
    stages[s] to stages[s + 1], reads what earlier stages wrote in cells less than `strides[2]`
    away, and trails them by that much so that those values are still in the cache. Step n
    updates the cells from cones[n, 0] to cones[n, 1], and then copies cell halo[1] to halo[0] in
    each of slots[parity].
    """
    runs = np.empty((strides[3], 2), np.int64)
    done = np.empty(len(stages) - 1, np.int64)
    for n in range(len(forcing)):
        count, rows, k = _runs(cones[n, 0], cones[n, 1], strides, runs), code[n % 2], forcing[n]
        done[:] = 0
        while done[-1] < count:
            for stage in range(len(done)):
                r = done[stage]
                waiting = stage > 0 and done[stage - 1] < count
                if r == count or (waiting and runs[done[stage - 1], 0] < runs[r, 1] + strides[2]):
                    continue
                start, stop = runs[r, 0], runs[r, 1]
                done[stage] += 1
                for i in range(stages[stage], stages[stage + 1]):
                    row = rows[i]
                    if row[COUNT] == 2:
                        _run2(work, row, weights[i], k, start, stop)
                    elif row[COUNT] == 3:
                        _run3(work, row, weights[i], k, start, stop)
                    elif row[COUNT] == 5:
                        _run5(work, row, weights[i], k, start, stop)
                    elif row[COUNT] == 7:
                        _run7(work, row, weights[i], k, start, stop)
                    else:
                        _run9(work, row, weights[i], k, start, stop)
        for slot in slots[n % 2]:
            for i in range(halo.shape[1]):
                work[slot + halo[0, i]] = work[slot + halo[1, i]]
