"""The compiled leap-frog loop, which runs a list of stencil instructions over one work array.

A box of degree p in d dimensions keeps each function in p^d slots of the work array, one for each
node of a cell, and a slot holds one value per cell. A stencil of any degree and dimension is then
a weighted sum of shifted slots with constant weights, which vectorises. The instructions are data,
so one compiled loop serves all equations, dimensions and shapes of boxes.
"""

import itertools
from functools import cache

import numpy as np

from fe_efa.jit.language import KernelBuilder, Pointer, Routine, Value, total
from fe_efa.micro.wave.instructions import ADD, LINE, SET, STEP

# An instruction is a row of integers: these columns, then the addresses of its `COUNT` taps.
KIND, COUNT, TARGET, FACTOR, CURRENT, SOURCE, TAPS = range(7)
ALIGN = 32  # the number of cells that are updated at a time
RUN = 1024  # the most cells in a run, so that the next stage finds its input in the cache
_GAP = 32  # a gap of this many cells between two runs is cheaper to update than to skip
_LANES = 8
_FAR = 2**60  # an index beyond all cells
_INDEX = np.dtype(np.int64)


@cache
def leapfrog_loop(line_nodes: int) -> Routine:
    """The routine that takes `steps` leap-frog steps, with forcing[n] times the source in step n.

    `line_nodes` is the number of nodes in a LINE instruction, or zero if there is none. The
    routine's arguments, of which all but `work`, `weights` and `forcing` hold integers, are:

    - `work`: all functions on the box.
    - `code` (2, instructions, code_width): the instructions of even and of odd steps, in which the
      old and the new solution swap places.
    - `weights` (instructions, weights_width): the weights of their taps.
    - `stages` (stage_count + 1,): the first instruction of each stage, and then their number.
    - `lag`: the distance in cells within which a stage reads the results of earlier stages.
    - `blocks` (steps, 2, 3): the lower and upper ends of the cells that each step updates.
    - `plane_stride`, `line_stride`: the distances between cells along the first two of 3 axes.
    - `halo` (2, halo_count) and `slots` (2, slot_count): step n ends by copying the cells halo[1]
      to the cells halo[0] in each of slots[n % 2].
    - `runs` (more than the most runs, 2) and `done` (stage_count + 1,): scratch space.
    """
    k = KernelBuilder("leapfrog", np.dtype(float), _LANES)
    with k.loop(k.integer("steps")) as step:
        run_count = _cover_with_runs(k, k.array("blocks", _INDEX) + 6 * step)
        _apply_stages(k, step, run_count, line_nodes)
        _fill_halo(k, step)
    return k.compile()


def _cover_with_runs(k: KernelBuilder, block: Pointer) -> Value:
    """Fill `runs` with aligned ranges of cells that cover a block, and return their number.

    One more range follows them, which lies beyond all cells.
    """
    runs = k.array("runs", _INDEX)
    lower, upper = ([block.one(3 * end + axis) for axis in range(3)] for end in range(2))
    count = k.variable(0)
    start = k.variable(-_FAR)
    stop = k.variable(-_FAR)

    def split_into_runs() -> None:
        with k.loop(stop.value, start.value, RUN) as first:
            runs.set_one(2 * count.value, first)
            runs.set_one(2 * count.value + 1, (first + RUN).at_most(stop.value))
            count.value += 1

    with k.loop(upper[0], lower[0]) as i, k.loop(upper[1], lower[1]) as j:
        line = i * k.integer("plane_stride") + j * k.integer("line_stride")
        first = _round_down(line + lower[2])
        with k.when(stop.value + _GAP < first):
            split_into_runs()
            start.value = first
        stop.value = _round_down(line + upper[2] + (ALIGN - 1))
    split_into_runs()
    for end in range(2):
        runs.set_one(2 * count.value + end, _FAR)
    return count.value


def _round_down(cell: Value) -> Value:
    return cell - cell % ALIGN


def _apply_stages(k: KernelBuilder, step: Value, run_count: Value, line_nodes: int) -> None:
    """Apply every stage to every run. The stages take turns, so that they share the cache.

    A stage may take its next run once the stage before is at least `lag` cells beyond that run.
    """
    runs, stages, done = (k.array(name, _INDEX) for name in ("runs", "stages", "done"))
    stage_count = k.integer("stage_count")
    code_width = k.integer("code_width")
    code = k.array("code", _INDEX) + step % 2 * stages.one(stage_count) * code_width
    forcing = k.array("forcing").one(step)
    # done[s + 1] counts the runs that stage s has finished. The first stage waits for no other.
    done.set_one(0, run_count)
    with k.loop(stage_count) as stage:
        done.set_one(stage + 1, 0)
    with k.loop_while(lambda: done.one(stage_count) < run_count), k.loop(stage_count) as stage:
        run = done.one(stage + 1)
        start, stop = runs.one(2 * run), runs.one(2 * run + 1)
        with k.when(stop + k.integer("lag") <= runs.one(2 * done.one(stage))):
            done.set_one(stage + 1, run + 1)
            with k.loop(stages.one(stage + 1), stages.one(stage)) as n:
                row = code + n * code_width
                weights = k.array("weights") + n * k.integer("weights_width")
                _apply_instruction(k, row, weights, forcing, (start, stop), line_nodes)


def _apply_instruction(
    k: KernelBuilder,
    row: Pointer,
    weights: Pointer,
    forcing: Value,
    run: tuple[Value, Value],
    line_nodes: int,
) -> None:
    """Apply the instruction in a row. Each variant has its own loop, which then has no branch."""
    kind = row.one(KIND)
    has_factor = {True: row.one(FACTOR) >= 0, False: row.one(FACTOR) < 0}
    for variant in (SET, ADD, STEP):
        with k.when(kind.equals(variant)):
            for with_factor, applies in has_factor.items():
                with k.when(applies):
                    _weighted_sum(k, row, weights, forcing, run, variant, with_factor)
    if line_nodes:
        with k.when(kind.equals(LINE)):
            _line_product(k, row, weights, run, line_nodes)


def _weighted_sum(
    k: KernelBuilder,
    row: Pointer,
    weights: Pointer,
    forcing: Value,
    run: tuple[Value, Value],
    kind: int,
    with_factor: bool,
) -> None:
    """Apply an instruction of the kind SET, ADD or STEP to a run of cells."""
    work = k.array("work")
    target, factor, current, source, first_tap = (
        work + row.one(column) for column in (TARGET, FACTOR, CURRENT, SOURCE, TAPS)
    )
    tap_count = row.one(COUNT)
    first_weight = weights.one(0)
    start, stop = run
    with k.loop(stop, start, ALIGN) as first:
        cells = [first + offset for offset in range(0, ALIGN, _LANES)]
        sums = [k.variable(first_weight * first_tap[c]) for c in cells]
        with k.loop(tap_count, start=1) as t:
            tap = work + row.one(TAPS + t)
            for partial, c in zip(sums, cells):
                partial.value += weights.one(t) * tap[c]
        results = []
        for partial, c in zip(sums, cells):
            result = factor[c] * partial.value if with_factor else partial.value
            if kind == ADD:
                result += target[c]
            elif kind == STEP:
                result += 2.0 * current[c] - target[c] + forcing * source[c]
            results.append(result)
        for result, c in zip(results, cells):
            target[c] = result


def _line_product(
    k: KernelBuilder, row: Pointer, G: Pointer, run: tuple[Value, Value], n: int
) -> None:
    """Apply G^T diag(a) G to u on a line of n nodes, whose fluxes never leave the registers.

    The taps in the row are the n values of u, the n values of a, and the n targets.
    """
    taps = [k.array("work") + row.one(TAPS + t) for t in range(3 * n)]
    u, a, targets = itertools.batched(taps, n)
    start, stop = run
    with k.loop(stop, start, _LANES) as c:
        values = [node[c] for node in u]
        fluxes = [a[q][c] * total(G.one(n * q + j) * values[j] for j in range(n)) for q in range(n)]
        for j, target in enumerate(targets):
            target[c] = total(G.one(n * q + j) * fluxes[q] for q in range(n))


def _fill_halo(k: KernelBuilder, step: Value) -> None:
    """Give the halo cells of the new solution their values."""
    halo = k.array("halo", _INDEX)
    halo_count = k.integer("halo_count")
    slot_count = k.integer("slot_count")
    with k.loop(slot_count) as n:
        slot = k.array("work") + k.array("slots", _INDEX).one(step % 2 * slot_count + n)
        with k.loop(halo_count) as i:
            slot.set_one(halo.one(i), slot.one(halo.one(halo_count + i)))
