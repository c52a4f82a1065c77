"""What a run records in every step: traces at the receivers, and maps of the wave's amplitude."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from fe_efa.errors import warn
from fe_efa.jit.program import Operation
from fe_efa.jit.storage import Storage
from fe_efa.jit.vectors import Rows, accumulate_squares, mix
from fe_efa.model.instruments import Receivers
from fe_efa.model.problem import WaveProblem
from fe_efa.parallel.messages import summed
from fe_efa.space.discretisation import Discretisation, Operator
from fe_efa.support import limits
from fe_efa.support.arrays import Array
from fe_efa.wave.probes import probe
from fe_efa.wave.state import NamedState

_STENCIL = 7  # the number of steps in the finite difference that gives the velocity
_SINGLE_RANGE = (1e-15, 1e15)  # the peaks of u for which single precision can hold the maps of |u|²


class Recorder:
    """Records the traces of `width` shots at once. The constructor and `traces` are collective."""

    def __init__(
        self,
        space: Discretisation,
        operator: Operator,
        receiver_sets: Sequence[Receivers],
        steps: int,
        width: int,
    ) -> None:
        """`receiver_sets` holds one set for all shots, or one for each shot, all of one size."""
        self._comm = space.comm
        self._components = operator.storage.components
        self._receivers = len(receiver_sets[0])
        channels = self._receivers * self._components
        size = 16 * steps * (channels + 1) * width
        limits.require_memory(size, "the traces", "use fewer receivers or steps")
        self._table = np.zeros((steps + 1, channels, width), operator.dtype)  # this rank's share
        matrices = [
            _on_vectors(probe(space, each, "receiver"), operator.storage) for each in receiver_sets
        ]
        self._lanes = width if len(receiver_sets) == 1 else 1
        matrix = matrices[0] if len(receiver_sets) == 1 else _interleaved(matrices, width)
        nonzero = np.flatnonzero(np.diff(matrix.indptr))
        self._rows = Rows.of(nonzero, matrix[nonzero], operator.dtype)

    def operation(self, vector: Array, ahead: int) -> Operation:
        """The operation that, in step n, records the vector as u after n + `ahead` steps."""
        table = self._table[ahead:]
        table = table.reshape(len(table), table[0].size // self._lanes, self._lanes)
        return mix(table, self._rows, vector.reshape(-1, self._lanes), keep=0)

    def traces(self, steps: int, shots: int) -> Array:
        """u at the receivers: (shots, steps + 1, receivers), and a last axis if u is a vector."""
        traces = summed(self._comm, np.moveaxis(self._table[: steps + 1, :, :shots], -1, 0))
        if self._components == 1:
            return traces
        return traces.reshape(shots, steps + 1, self._receivers, self._components)

    def restore(self, traces: Array) -> None:
        """Replace the record by the `traces` of one shot, from t = 0 on."""
        self._table[...] = 0.0
        if self._comm.rank == 0:
            self._table[: len(traces), :, 0] = traces.reshape(len(traces), self._table.shape[1])


def _on_vectors(at_nodes: sparse.csr_array, storage: Storage) -> sparse.csr_array:
    """Turn a matrix on nodal values into one on stored vectors, with a row for each component."""
    count = storage.components
    entries = at_nodes.tocoo()
    rows = entries.row * count + np.arange(count)[:, None]
    columns = storage.in_all_components(storage.places(entries.col))
    return sparse.csr_array(
        (np.tile(entries.data, count), (rows.ravel(), columns.ravel())),
        shape=(at_nodes.shape[0] * count, storage.length),
    )


def _interleaved(matrices: Sequence[sparse.csr_array], width: int) -> sparse.csr_array:
    """One matrix on flattened vectors (length, width) that applies matrix k to shot k."""
    units = (sparse.coo_array(([1.0], ([k], [k])), shape=(width, width)) for k in range(width))
    return sparse.csr_array(sum(sparse.kron(m, unit, "csr") for m, unit in zip(matrices, units)))


class Maps:
    """The maximum and the sum of |u|² over the steps, at every node."""

    def __init__(self, storage: Storage, dtype: np.dtype, width: int) -> None:
        self._storage = storage.of_components(1)
        self._components = storage.components
        self._peaks = self._storage.new(dtype, width)
        self._sums = self._storage.new(dtype, width)

    def count(self, u: Array, weight: float = 1.0) -> None:
        """Add the nodal values u (n, components) of a single shot to the maps, using NumPy."""
        squares = (u**2).sum(axis=1, keepdims=True)
        peaks = self._storage.nodes(self._peaks)
        np.maximum(peaks, squares, out=peaks)
        self._storage.nodes(self._sums)[...] += weight * squares

    def operation(self, vector: Array, weight: float = 1.0) -> Operation:
        """The compiled operation that adds the vector to the maps, with that weight in the sum."""
        return accumulate_squares(self._peaks, self._sums, vector, self._components, weight)

    def state(self, space: Discretisation) -> dict[str, NamedState]:
        """The peaks and the sums so far, as the two columns of a state on the space."""
        return {"maps": NamedState.at_nodes(space, self._rows, self._restore)}

    def _rows(self, nodes: Array, shot: int = 0) -> Array:
        """The peak and the sum (nodes, 2) of one shot at some of this rank's nodes."""
        places = self._storage.places(nodes)
        return np.column_stack([self._peaks[places, shot], self._sums[places, shot]]).astype(float)

    def _restore(self, rows: Array) -> None:
        places = self._storage.places(np.arange(len(rows)))
        self._peaks[places, 0], self._sums[places, 0] = rows.T

    def finished(self, last: Array, steps: int, shot: int) -> dict[str, Array]:
        """The maps "peak" and "rms" of a shot that has ended after `steps` with u = `last`."""
        peaks, sums = self._rows(np.arange(len(last)), shot).T
        squares = last**2 if last.ndim == 1 else (last**2).sum(axis=1)
        mean = np.maximum(sums - squares / 2, 0.0) / steps  # by the trapezoidal rule
        return {"peak": np.sqrt(peaks), "rms": np.sqrt(mean)}

    def warn_of_range(self, peak: float) -> None:
        """Warn if the maps' precision cannot hold the square of a solution with that peak."""
        low, high = _SINGLE_RANGE
        if self._peaks.dtype == np.float32 and peak and not low < peak < high:
            warn(
                f'the maps square a wave of the height {peak:.0e}, which wave.precision = "single" '
                'cannot hold: use "double", or another amplitude'
            )


def as_recorded(problem: WaveProblem, traces: Array, axis: int = 0) -> Array:
    """The displacement or velocity that `problem.record` asks for, from the traces of u.

    Time runs along the given axis of the traces, in equal steps.
    """
    if problem.record == "displacement" or not traces.size:
        return traces
    from scipy.signal import savgol_filter

    count = traces.shape[axis]
    width = min(_STENCIL, count)
    dt = problem.end / (count - 1)
    return savgol_filter(traces, width, width - 1, deriv=1, delta=dt, axis=axis)
