"""The a posteriori estimate of a wave's error, from its mesh, time step, tensor and model.

The mesh's part comes from a comparison run on another mesh. The other parts are errors in the wave
speed, whose effect on the traces `phase_drift.py` gives.
"""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from fe_efa.accuracy.comparison_run import choose_comparison_run, start_comparison_run
from fe_efa.accuracy.model_error import ModelErrors, model_errors, sampling_error
from fe_efa.accuracy.phase_drift import Traces, resampled
from fe_efa.errors import holding_warnings
from fe_efa.model.instruments import PointSource, Receiver, Transducer, moved
from fe_efa.model.problem import WaveProblem
from fe_efa.parallel.messages import from_all, summed
from fe_efa.parallel.ranks import on_root
from fe_efa.simulation.driver import Checkpoints, Progress, drive
from fe_efa.simulation.live_data import LiveData, ReplayedData
from fe_efa.simulation.simulation import Simulation
from fe_efa.space.discretisation import Discretisation
from fe_efa.support.arrays import Array, evenly_spread
from fe_efa.wave.point_loads import source_points
from fe_efa.wave.probes import points_of
from fe_efa.wave.recording import as_recorded
from fe_efa.wave.solver import Run
from fe_efa.wave.spectrum import all_bands, longest_stay
from fe_efa.wave.stability import LAGS, Timing
from fe_efa.wave.terms.layer import is_in_layer
from fe_efa.wave.terms.sources import point_sources
from fe_efa.wave.wavelets import wavelet

_RECEIVERS = 128  # the most that are compared, beside the four with the largest traces
# The last snapshot is compared at so many points everywhere, and at as many where it is large.
_POINTS = 2**11
_PROBES = 48  # of those points also record traces, which show the snapshot's phase drift
_LATE = 0.7  # the share of the run after which those traces stand for the last snapshot
_ROUNDING = 1e-8  # the relative error of one step in single precision, measured on modes
_SINGULAR = 2  # cells around a point source, in which a snapshot does not converge
_SILENT = 1e-3  # of its peak, below which a wavelet has ended
# Errors are relative to the largest amplitude, which must not be near zero. For traces that the
# wave misses, it is at least a share of the last snapshot's. Without traces, for a last snapshot
# that the wave has left, it is at least a share of the largest amplitude during the run.
_QUIET_TRACES = 0.01
_QUIET_SNAPSHOT = 0.1


@dataclass(frozen=True)
class Outcome:
    """What the error estimate needs of a finished run."""

    problem: WaveProblem  # with the sources that acted
    timing: Timing
    traces: Array  # (times, receivers, ...), of the quantity that the problem records
    last: Array | None  # the final u at this rank's nodes; None if its error does not count
    speed: float  # the typical wave speed
    changed_data: LiveData | None = None  # if a callback has changed the problem's data on the way


@dataclass(frozen=True)
class WaveError:
    """Estimates of max |error| / max |value| of the traces and the last snapshot, by cause."""

    mesh: float
    step: float
    tensor: float
    model: float
    disperses: bool  # whether the model's error is mostly missing dispersion
    rounding: float = 0.0  # the part of `step` that comes from rounding in single precision

    @property
    def parts(self) -> dict[str, float]:
        """The errors of the mesh, the step, the tensor and the model, by name."""
        return {name: getattr(self, name) for name in ("mesh", "step", "tensor", "model")}

    @property
    def total(self) -> float:
        """The sum of the four parts."""
        return sum(self.parts.values())


def estimate_error(simulation: Simulation, outcome: Outcome) -> WaveError:
    """Estimate the error of a finished run of the simulation, by a comparison run. Collective."""
    simulation = simulation.analysed()  # which a run on stored fields may not have needed
    space = simulation.space
    heard = _compared_receivers(outcome, space)
    points = _snapshot_points(simulation, outcome)
    receivers = _picked(outcome.problem, heard, len(space.bounds))
    probes = points[evenly_spread(len(points), _PROBES)]
    problem = replace(outcome.problem, receivers=[*receivers, *probes.tolist()], maps=False)
    replay = outcome.changed_data.replaying() if outcome.changed_data else nullcontext()
    with holding_warnings(), replay as set_data_to:
        comparison = choose_comparison_run(simulation, outcome.timing)
        run = start_comparison_run(simulation, problem, comparison, outcome.timing)
        replayed = [ReplayedData(run, set_data_to)] if set_data_to else []
        pool = simulation.pool
        drive(run, [*replayed, Progress(pool, "error estimate"), Checkpoints(pool)])
        model = model_errors(simulation, outcome.speed)
    difference, series = _compare(outcome, space, run, heard, points)
    drifts = _Drifts(series, simulation, outcome)

    on_mesh = comparison.error(difference)
    by_step = drifts.of_step()
    if space.degree == 1:  # where the errors of the mesh and the step cancel in part
        by_step = min(by_step, on_mesh)
    by_mesh = max(on_mesh - by_step, drifts.of_speed(sampling_error(simulation) / 2))
    by_dispersion = drifts.of_dispersion(model)
    by_model = math.hypot(by_dispersion, drifts.of_correctors(model)) + model.walls
    by_tensor = drifts.of_speed(model.tensor / 2) + model.tensor / 2 * bool(series)
    if simulation.settings.fixes_average:  # the comparison has seen the tensor's error too
        by_mesh = max(by_mesh - by_tensor, 0.0)
    rounding = drifts.of_rounding()
    sizes = [max(by_mesh - rounding, 0.0), by_step + rounding, by_tensor, by_model]
    mesh, step, tensor, rest = np.minimum(sizes, 2.0).tolist()
    found = WaveError(mesh, step, tensor, rest, 2 * by_dispersion > by_model, rounding)
    return simulation.pool.comm.bcast(found)


def _compared_receivers(outcome: Outcome, space: Discretisation) -> Array:
    """The numbers of the receivers whose traces are compared.

    A receiver on a point source is left out, since the solution is singular there, except in 1D.
    """
    problem = outcome.problem
    receivers = problem.receiver_places(len(space.bounds))
    singular = [s for s in point_sources(problem.sources) if not isinstance(s, Transducer)]
    counted = np.flatnonzero(_away(problem, singular, space, receivers, 1e-6 * space.spacing))
    if len(counted) <= _RECEIVERS:
        return counted
    heights = np.abs(outcome.traces).max(axis=0).reshape(len(receivers), -1).max(axis=1)
    loudest = np.argsort(-heights[counted], kind="stable")[:4]
    return counted[np.union1d(evenly_spread(len(counted), _RECEIVERS), loudest)]


def _picked(problem: WaveProblem, numbers: Array, dim: int) -> list[Receiver]:
    """The problem's receivers with these numbers."""
    receivers = moved(problem.receivers, np.zeros(dim))
    return [receivers[k] for k in numbers]


def _away(
    problem: WaveProblem,
    sources: Sequence[PointSource],
    space: Discretisation,
    points: Array,
    distance: float,
) -> Array:
    """A mask of the points that keep this distance from the sources and lie outside any PML."""
    away = np.ones(len(points), dtype=bool)
    if sources and points.shape[1] > 1:
        places = [points_of(s, space)[0] for s in sources if isinstance(s, Transducer)]
        tree = KDTree(np.concatenate([source_points(space, sources), *places]))
        away &= tree.query(points)[0] > distance
    if problem.layer:
        away &= ~is_in_layer(problem, list(points.T))
    return away


def _gate(problem: WaveProblem, heard: Array, space: Discretisation, count: int) -> Array:
    """A mask (times, receivers) of the samples that count, for `count` equally spaced times.

    A receiver on a transducer's face does not count while that sends. The wave has a kink there,
    which converges slowly and would outweigh the echoes.
    """
    receivers = problem.receiver_places(len(space.bounds))[heard]
    times = np.linspace(0, problem.end, count)
    is_open = np.ones((count, len(heard)), dtype=bool)
    for source in problem.sources:
        if isinstance(source, Transducer):
            is_near = ~_away(problem, [source], space, receivers, space.spacing)
            strength = np.abs(wavelet(source, times))
            sending = times[strength >= _SILENT * strength.max()]
            if sending[-1] < _LATE * problem.end:
                is_open[np.ix_(times <= sending[-1], is_near)] = False
    return is_open


def _snapshot_points(simulation: Simulation, outcome: Outcome) -> Array:
    """The points (n, d) at which the last snapshots of the two runs are compared."""
    space = simulation.space
    quadrature_points = np.concatenate(
        [subdomain.quadrature_points for subdomain in simulation.subdomains.values()]
    )
    if outcome.last is None:
        return quadrature_points[:0]
    some = np.concatenate(
        [
            quadrature_points[evenly_spread(len(quadrature_points), _POINTS)],
            _nodes_where_large(space, outcome.last),
        ]
    )
    sources = point_sources(outcome.problem.sources)
    distance = _SINGULAR * space.degree * space.spacing
    return some[_away(outcome.problem, sources, space, some, distance)]


def _nodes_where_large(space: Discretisation, u: Array) -> Array:
    """Nodes (n, d) drawn in proportion to u², since an even sample may miss a compact wave."""
    squares = (u / (space.comm.allreduce(_height(u), MPI.MAX) or 1.0)) ** 2
    if u.ndim > 1:
        squares = squares.sum(axis=1)
    numbers = space.partition.nodes.mine
    lots = (numbers * math.sqrt(2) + 0.5) % 1 * space.comm.allreduce(squares.sum())
    picked = np.flatnonzero(lots < _POINTS * squares)
    parts = from_all(space.comm, (numbers[picked], space.partition.points(picked)))
    order, points = map(np.concatenate, zip(*parts))
    return points[np.argsort(order)]


def _compare(
    outcome: Outcome, space: Discretisation, run: Run, heard: Array, points: Array
) -> tuple[float, list[Traces]]:
    """The relative difference between the outcome and the finished comparison run.

    Also returns the comparison run's traces, with the amplitudes that errors are relative to.
    """
    [recorded] = run.traces()
    at_heard, elsewhere = np.hsplit(recorded, [len(heard)])
    at_probes = _in_columns(elsewhere)

    def gated(traces: Array) -> Array:
        return _in_columns((traces.T * _gate(outcome.problem, heard, space, len(traces)).T).T)

    displacements = gated(at_heard)
    at_receivers = gated(as_recorded(outcome.problem, at_heard))
    # Velocities are scaled to the height of u, so that they can be weighed against a snapshot.
    scale = _height(displacements) / _height(at_receivers) if at_receivers.any() else 1.0
    at_receivers = scale * at_receivers
    own = scale * gated(outcome.traces[:, heard])
    traces = np.array([own, resampled(at_receivers, len(own))])
    last = np.zeros((2, 0))
    if outcome.last is not None and len(points):
        last = np.array([_at(space, outcome.last, points), _at(run.space, run.u, points)])

    of_traces, of_last, of_probes = (_height(a) for a in (traces, last, at_probes))
    if not len(heard):
        of_last = max(of_last, _QUIET_SNAPSHOT * of_probes)
    heights = (max(of_traces, _QUIET_TRACES * of_last), max(of_last, of_traces))
    differences = [_height(np.diff(a, axis=0)) / h for a, h in zip((traces, last), heights) if h]

    late = _LATE * run.times[-1]
    late_height = max(_height(at_probes[run.times >= late]), of_traces, _QUIET_SNAPSHOT * of_probes)
    series = [
        Traces(run.times, at_receivers, 0.0, heights[0]),
        Traces(run.times, at_probes, late, late_height),
    ]
    return max(differences, default=0.0), [each for each in series if each.values.any()]


def _in_columns(traces: Array) -> Array:
    """The traces as an array (times, channels), with a column for each component."""
    return traces.reshape(len(traces), math.prod(traces.shape[1:]))


def _height(values: Array) -> float:
    return float(np.abs(values).max(initial=0.0))


def _at(space: Discretisation, u: Array, points: Array) -> Array:
    return summed(space.comm, space.probe(points, "point") @ u)


class _Drifts:
    """The relative errors that slightly wrong wave speeds cause in some traces."""

    def __init__(self, series: list[Traces], simulation: Simulation, outcome: Outcome) -> None:
        self._series = series
        self._outcome = outcome
        self._bounds = bounds = simulation.inside.bounds
        bands = on_root(
            simulation.pool.comm, lambda: all_bands(outcome.problem, bounds, outcome.speed)
        )
        self._onset = min((band.onset for band in bands), default=0.0)
        self._omega = max((traces.frequency for traces in series), default=0.0)

    def _ages(self, times: Array | float) -> Array:
        """How long the waves present at these times have travelled in the domain."""
        stay = longest_stay(self._outcome.problem, self._bounds, self._outcome.speed)
        return np.clip(np.asarray(times) - self._onset, 0.0, stay)

    def _error(self, order: int, rate: float, lag: float = 0.0) -> float:
        if not (rate or lag):
            return 0.0
        errors = (each.error(order, lambda t: rate * self._ages(t) + lag) for each in self._series)
        return max(errors, default=0.0)

    def of_speed(self, share: float) -> float:
        """The error from a speed that is off by this share at all frequencies."""
        return self._error(1, share)

    def of_step(self) -> float:
        """The error from the numerical dispersion of the time scheme."""
        timing = self._outcome.timing
        dt = self._outcome.problem.end / timing.steps
        return self._error(timing.order + 1, dt**timing.order / LAGS[timing.order])

    def of_rounding(self) -> float:
        """The error from single precision, which grows faster the less a step changes the wave."""
        problem = self._outcome.problem
        if problem.precision == "double" or not self._omega:
            return 0.0
        dt = problem.end / self._outcome.timing.steps
        steps = float(self._ages(problem.end)) / dt
        return min(_ROUNDING * steps / (max(self._omega, 1 / problem.end) * dt), 2.0)

    def of_dispersion(self, model: ModelErrors) -> float:
        """The error from the dispersion that the effective equation lacks."""
        return self._error(3, sum(each.slowing(self._omega) for each in model.structures) / 2)

    def of_correctors(self, model: ModelErrors) -> float:
        """The error from omitted correctors, walls that cut a period, and random fluctuations."""
        age = float(self._ages(self._outcome.problem.end))
        dim = len(self._bounds)
        stray = math.hypot(*(each.path_error(self._omega, age, dim) for each in model.structures))
        return self._error(1, model.stretch + stray, model.lag)
