"""The compiled leap-frog loop. It runs a list of stencil instructions over one work array.

Every field of a box is a run of `work` with one value per cell: a box of degree p in d dimensions
keeps each function in p^d such slots, one per node of the cell. Any stencil of any degree and
dimension is then a weighted sum of shifted slots with constant weights, which vectorises.
"""

from collections.abc import Callable

import numba
import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem

from fe_efa.micro.wave.instructions import ADD, LINE, LINE_DEGREES, STEP
from fe_efa.micro.wave.simd import load, repeated, store
from fe_efa.support.arrays import Array
from fe_efa.support.caches import cached_njit

# An instruction is a row of integers: these columns, then the offsets of its `COUNT` taps.
KIND, COUNT, TARGET, FACTOR, CURRENT, SOURCE, TAPS = range(7)
ALIGN = 32  # cells are updated this many at a time
RUN = 1024  # the most cells in one run, so that a stage's results are still in the cache
_GAP = 32  # idle cells that are cheaper to update than to skip


@numba.njit(inline="always")
def _sum(work: Array, row: Array, weights: Array, k: float, start: int, stop: int) -> None:
    """An instruction of the kind SET, ADD or STEP, over the cells from start to stop."""
    kind = row[KIND]
    count = np.uint64(row[COUNT])
    target = row[TARGET]
    factor = row[FACTOR]
    current = row[CURRENT]
    source = row[SOURCE]
    first = row[TAPS]
    weight = weights[0]
    for c in range(start, stop, ALIGN):
        total = weight * load(work, first + c, ALIGN)
        for t in range(np.uint64(1), count):  # unsigned indices need no test for wrap-around
            total = total + weights[t] * load(work, row[np.uint64(TAPS) + t] + c, ALIGN)
        if factor >= 0:
            total = load(work, factor + c, ALIGN) * total
        if kind == ADD:
            total = total + load(work, target + c, ALIGN)
        elif kind == STEP:
            inertia = 2.0 * load(work, current + c, ALIGN) - load(work, target + c, ALIGN)
            total = total + (inertia + k * load(work, source + c, ALIGN))
        store(work, target + c, total)


def _line(n: int) -> Callable[..., None]:
    """G^T diag(a) G u on a line of n nodes, whose fluxes never leave the registers.

    The weights are G, and the taps are the n values of u, the n of a, and the n targets.
    """

    @numba.njit(inline="always")
    def run(work: Array, row: Array, G: Array, start: int, stop: int) -> None:
        for c in range(start, stop, 8):
            first = load(work, row[TAPS] + c, 8)
            u = flux = repeated(first, n)
            for j in range(1, n):
                u = tuple_setitem(u, j, load(work, row[TAPS + j] + c, 8))
            for q in range(n):
                slope = G[n * q] * first
                for j in range(1, n):
                    slope = slope + G[n * q + j] * u[j]
                flux = tuple_setitem(flux, q, load(work, row[TAPS + n + q] + c, 8) * slope)
            for j in range(n):
                total = G[j] * flux[0]
                for q in range(1, n):
                    total = total + G[n * q + j] * flux[q]
                store(work, row[TAPS + 2 * n + j] + c, total)

    return run


_line5, _line7 = (_line(degree + 1) for degree in LINE_DEGREES)


@cached_njit()
def _runs(lower: Array, upper: Array, strides: Array, runs: Array) -> int:
    """Cover the cells of a three-dimensional block with aligned runs; return their number."""
    count = 0
    start = 0
    stop = 0
    for i in range(lower[0], upper[0] + 1):
        for j in range(lower[1], upper[1]):
            line = i * strides[0] + j * strides[1]
            first = (line + lower[2]) // ALIGN * ALIGN
            if i == upper[0] or first > stop + _GAP or stop == 0:
                while start < stop:
                    runs[count, 0] = start
                    runs[count, 1] = min(start + RUN, stop)
                    count = count + 1
                    start = start + RUN
                start = first
            if i == upper[0]:
                break
            stop = -(-(line + upper[2]) // ALIGN) * ALIGN
    return count


@cached_njit()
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
        count = _runs(cones[n, 0], cones[n, 1], strides, runs)
        rows = code[n % 2]
        k = forcing[n]
        done[:] = 0
        while done[-1] < count:
            for stage in range(len(done)):
                r = done[stage]
                waiting = stage > 0 and done[stage - 1] < count
                if r == count or (waiting and runs[done[stage - 1], 0] < runs[r, 1] + strides[2]):
                    continue
                start = runs[r, 0]
                stop = runs[r, 1]
                done[stage] += 1
                for i in range(stages[stage], stages[stage + 1]):
                    row = rows[i]
                    if row[KIND] != LINE:
                        _sum(work, row, weights[i], k, start, stop)
                    elif row[COUNT] == 15:
                        _line5(work, row, weights[i], start, stop)
                    else:
                        _line7(work, row, weights[i], start, stop)
        for slot in slots[n % 2]:
            for i in range(halo.shape[1]):
                work[slot + halo[0, i]] = work[slot + halo[1, i]]
