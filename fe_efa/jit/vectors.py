"""Operations on some or all entries of vectors (length, shots)."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from operator import mul

import numpy as np
from scipy import sparse

from fe_efa.jit.language import Compiled, KernelBuilder, Routine, total
from fe_efa.jit.machine import lanes_of
from fe_efa.jit.program import Program
from fe_efa.jit.storage import index_type
from fe_efa.support.arrays import Array

_WORD = np.dtype(np.int64)
_AHEAD = 32  # how many places of a list ahead the memory is prefetched
_BLOCK = 2**12  # entries that are summed in their own precision, before doubles take over


@dataclass(frozen=True)
class Rows:
    """Some rows of a sparse matrix, ready for `mix`."""

    places: Array  # where each row's result goes in the target
    starts: Array  # this and the next two fields are the matrix in CSR format
    columns: Array
    weights: Array

    @classmethod
    def of(cls, places: Array, matrix: sparse.csr_array, dtype: np.dtype) -> "Rows":
        """The rows of a matrix that has one row for each place, for vectors of that type."""
        return cls(
            np.ascontiguousarray(places, _WORD),
            np.ascontiguousarray(matrix.indptr, _WORD),
            np.ascontiguousarray(matrix.indices, index_type(matrix.shape[1])),
            np.ascontiguousarray(matrix.data, dtype),
        )


def mix(target: Array, rows: Rows, source: Array, factor: float = 1, keep: float = 1) -> Compiled:
    """target = keep * target + factor * rows @ source, at the places of the rows.

    The target or the source may be an array (steps, length, shots), of which each time step takes
    its own vector.
    """
    return _mix(target.dtype, target.shape[-1], rows.columns.dtype).bind(
        **vars(rows),
        count=len(rows.places),
        target=target,
        source=source,
        target_step=_step_size(target),
        source_step=_step_size(source),
        factor=factor,
        keep=keep,
    )


def _step_size(array: Array) -> int:
    if array.ndim == 2:
        return 0
    return array.shape[1] * array.shape[2]


@cache
def _mix(dtype: np.dtype, shots: int, index: np.dtype) -> Routine:
    k = KernelBuilder("mix", dtype, shots)
    target = k.array("target") + k.step * k.integer("target_step")
    source = k.array("source") + k.step * k.integer("source_step")
    starts = k.array("starts", _WORD)
    product = k.scratch(1)
    with k.loop(k.integer("count")) as row:
        product[0] = 0.0
        with k.loop(starts.one(row + 1), start=starts.one(row)) as n:
            column = k.array("columns", index).one(n)
            product[0] = product[0] + k.array("weights").one(n) * source[column * shots]
        place = k.array("places", _WORD).one(row) * shots
        target[place] = k.number("keep") * target[place] + k.number("factor") * product[0]
    return k.compile()


def weigh(target: Array, places: Array, weights: Array, source: Array, keep: float = 1) -> Compiled:
    """target = keep * target + weights * source, at the places."""
    return _weigh(target.dtype, target.shape[1]).bind(
        count=len(places),
        places=np.pad(places, (0, _AHEAD)).astype(_WORD),
        weights=weights.astype(target.dtype),
        target=target,
        source=source,
        keep=keep,
    )


@cache
def _weigh(dtype: np.dtype, shots: int) -> Routine:
    k = KernelBuilder("weigh", dtype, shots)
    target = k.array("target")
    places = k.array("places", _WORD)
    with k.loop(k.integer("count")) as n:
        target.prefetch(places.one(n + _AHEAD) * shots)
        place = places.one(n) * shots
        weighted = k.array("weights").one(n) * k.array("source")[place]
        target[place] = k.number("keep") * target[place] + weighted
    return k.compile()


def weigh_components(
    target: Array, places: Array, stride: int, matrices: Array, source: Array, keep: float
) -> Compiled:
    """target = keep * target + matrix @ source at the places, with one matrix for each place.

    The matrices act on the components of a node, which lie `stride` places apart.
    """
    return _weigh_components(target.dtype, target.shape[1], matrices.shape[-1]).bind(
        count=len(places),
        places=places.astype(_WORD),
        stride=stride,
        weights=np.ascontiguousarray(matrices, target.dtype),
        target=target,
        source=source,
        keep=keep,
    )


@cache
def _weigh_components(dtype: np.dtype, shots: int, size: int) -> Routine:
    k = KernelBuilder("weigh_components", dtype, shots)
    target = k.array("target")
    with k.loop(k.integer("count")) as n:
        first = k.array("places", _WORD).one(n)
        places = [(first + k.integer("stride") * i) * shots for i in range(size)]
        values = [k.array("source")[place] for place in places]
        for i, place in enumerate(places):
            row = k.array("weights") + (n * size + i) * size
            weighted = total(row.one(j) * value for j, value in enumerate(values))
            target[place] = k.number("keep") * target[place] + weighted
    return k.compile()


def combine(target: Array, keep: float, source: Array, factor: float) -> Compiled:
    """target = keep * target + factor * source, in all entries."""
    arguments = {"target": target, "keep": keep, "source": source, "factor": factor}
    return _combine(target.dtype).bind(size=target.size, **arguments)


@cache
def _combine(dtype: np.dtype) -> Routine:
    k = KernelBuilder("combine", dtype, lanes_of(dtype))
    target = k.array("target")
    with k.loop(k.integer("size"), step=k.lanes) as n:
        target[n] = k.number("keep") * target[n] + k.number("factor") * k.array("source")[n]
    return k.compile()


def multiply(target: Array, keep: float, factors: Array, source: Array) -> Compiled:
    """target = keep * target + factors * source, in all entries."""
    arguments = {"target": target, "keep": keep, "source": source, "factors": factors}
    return _multiply(target.dtype).bind(size=target.size, **arguments)


@cache
def _multiply(dtype: np.dtype) -> Routine:
    k = KernelBuilder("multiply", dtype, lanes_of(dtype))
    target = k.array("target")
    with k.loop(k.integer("size"), step=k.lanes) as n:
        target[n] = k.number("keep") * target[n] + k.array("factors")[n] * k.array("source")[n]
    return k.compile()


def sums_of_products(
    sums: Array, vectors: Sequence[Array], products: tuple[tuple[int, ...], ...]
) -> Compiled:
    """sums[m] = the sum of all entries of the product of the vectors numbered products[m].

    The vectors are flat arrays of doubles, of any one length. `products=((0, 1),)` gives an inner
    product. Unlike in BLAS, no threads change the order of the sum.
    """
    size = vectors[0].size
    if any(vector.size != size for vector in vectors):
        raise ValueError("the vectors differ in length")
    arguments = {f"vector {n}": vector for n, vector in enumerate(vectors)}
    return _sums_of_products(products).bind(sums=sums, size=size, **arguments)


@cache
def _sums_of_products(products: tuple[tuple[int, ...], ...]) -> Routine:
    dtype = np.dtype(float)
    registers = 4 if len(products) == 1 else 1  # a lone sum would wait for each addition
    k = KernelBuilder("sums_of_products", dtype, registers * lanes_of(dtype))
    factors = [[k.array(f"vector {n}") for n in product] for product in products]
    size = k.integer("size")
    in_vectors = size - size % k.lanes
    sums = k.array("sums")
    by_lane = [k.scratch(1) for _ in products]
    for m, partial in enumerate(by_lane):
        partial[0] = 0.0
        sums.set_one(m, partial[0])
    with k.loop(in_vectors, step=k.lanes) as n:
        for partial, vectors in zip(by_lane, factors):
            partial[0] = partial[0] + reduce(mul, (vector[n] for vector in vectors))
    with k.loop(size, start=in_vectors) as n:
        for m, vectors in enumerate(factors):
            sums.set_one(m, sums.one(m) + reduce(mul, (vector.one(n) for vector in vectors)))
    for m, partial in enumerate(by_lane):
        for lane in range(k.lanes):
            sums.add_one(m, partial + lane)
    return k.compile()


def accumulate_squares(
    peaks: Array, sums: Array, source: Array, components: int, weight: float
) -> Compiled:
    """peaks = max(peaks, s) and sums += weight * s, for s = |source|² over the components."""
    arguments = {"peaks": peaks, "sums": sums, "source": source, "weight": weight}
    return _gauge(source.dtype, components).bind(size=peaks.size, **arguments)


@cache
def _gauge(dtype: np.dtype, components: int) -> Routine:
    k = KernelBuilder("gauge", dtype, lanes_of(dtype))
    peaks = k.array("peaks")
    sums = k.array("sums")
    with k.loop(k.integer("size"), step=k.lanes) as n:
        values = [k.array("source")[n + k.integer("size") * i] for i in range(components)]
        square = total(value * value for value in values)
        peaks[n] = peaks[n].at_least(square)
        sums[n] = sums[n] + k.number("weight") * square
    return k.compile()


def combine_with_products(
    vectors: Sequence[Array], factors: Iterable[float], weights: Array
) -> Array:
    """Replace the last vector by sum(factors[n] * vectors[n]), at once and in a single pass.

    Returns the weighted inner products of that sum with each of the vectors, itself included.
    """
    dtype = weights.dtype
    blocks = math.ceil(weights.size / _BLOCK)
    sums = np.zeros((blocks, len(vectors), lanes_of(dtype)), dtype)
    arguments = {f"vector {n}": vector for n, vector in enumerate(vectors)}
    numbers = {f"factor {n}": factor for n, factor in enumerate(factors)}
    ends = np.minimum(np.arange(blocks + 1, dtype=_WORD) * _BLOCK, weights.size)
    routine = _mingle(dtype, len(vectors))
    given = {"blocks": blocks, "ends": ends, "weights": weights, "sums": sums}
    Program([routine.bind(**arguments, **numbers, **given)]).run(0)
    return sums.sum(axis=(0, 2), dtype=float)


@cache
def _mingle(dtype: np.dtype, count: int) -> Routine:
    k = KernelBuilder("mingle", dtype, lanes_of(dtype))
    vectors = [k.array(f"vector {n}") for n in range(count)]
    ends = k.array("ends", _WORD)
    sums = [k.scratch(1) for _ in vectors]
    with k.loop(k.integer("blocks")) as block:
        for product in sums:
            product[0] = 0.0
        with k.loop(ends.one(block + 1), ends.one(block), k.lanes) as n:
            values = [vector[n] for vector in vectors]
            values[-1] = total(k.number(f"factor {m}") * value for m, value in enumerate(values))
            vectors[-1][n] = values[-1]
            weighted = k.array("weights")[n] * values[-1]
            for product, value in zip(sums, values):
                product[0] = product[0] + weighted * value
        for m, product in enumerate(sums):
            k.array("sums")[(block * count + m) * k.lanes] = product[0]
    return k.compile()


def move(target: Array, to: Array, source: Array, origin: Array, keep: float = 0) -> Compiled:
    """target[to] = keep * target[to] + source[origin], vectorised over consecutive places."""
    is_first = np.ones(len(to), dtype=bool)
    is_first[1:] = (np.diff(to) != 1) | (np.diff(origin) != 1)
    firsts = np.flatnonzero(is_first)
    shots = target.shape[1]
    sizes = np.diff(firsts, append=len(to)) * shots
    in_vectors = sizes - sizes % lanes_of(target.dtype)
    runs = np.column_stack([to[firsts] * shots, origin[firsts] * shots, in_vectors, sizes])
    arguments = {"target": target, "source": source, "keep": keep}
    return _move(target.dtype).bind(runs=runs.astype(_WORD), count=len(runs), **arguments)


@cache
def _move(dtype: np.dtype) -> Routine:
    k = KernelBuilder("move", dtype, lanes_of(dtype))
    keep = k.number("keep")
    with k.loop(k.integer("count")) as run:
        to, origin, in_vectors, size = (k.array("runs", _WORD).one(4 * run + n) for n in range(4))
        target = k.array("target") + to
        source = k.array("source") + origin
        with k.loop(in_vectors, step=k.lanes) as n:
            target[n] = keep * target[n] + source[n]
        with k.loop(size, start=in_vectors) as n:
            target.set_one(n, keep * target.one(n) + source.one(n))
    return k.compile()
