"""The right-hand side f / density as terms: point sources, and distributed ones."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial, reduce

from mpi4py import MPI

import numpy as np
from scipy import sparse

from fe_efa.discrete import Discretisation, Engine, MeshMedium
from fe_efa.errors import InputError, suggestion, warn
from fe_efa.media.formula import parse
from fe_efa.media.functions import on_points
from fe_efa.problem import PointSource, Source, WaveProblem, as_points
from fe_efa.support.arrays import Array, at_indices
from fe_efa.support.ranks import together
from fe_efa.sweeps.program import Operation
from fe_efa.sweeps.storage import Storage
from fe_efa.sweeps.vectors import Rows, mix
from fe_efa.wave.scheme import Stage, Term

_RICKER_DELAY = 1.2  # periods, after which the wavelet starts from 2e-5 of its peak
# The highest frequency at which a wavelet still sends much, over its nominal one.
RICKER_BAND = 2.0
NARROW_BAND = 1.2


def wavelet(source: PointSource, times: Array) -> Array:
    """The source's strength at the times."""
    delay = source.delay
    if delay is None:
        delay = 0.0
        if source.wavelet == "ricker":
            delay = _RICKER_DELAY / (source.frequency or 1.0)
    values = _shape(source, times - delay)
    if not np.isfinite(values).all():
        first = times[np.argmin(np.isfinite(values))]
        raise InputError(f"source.wavelet is not finite at t = {first:.6g}")
    return source.amplitude * values


def _shape(source: PointSource, t: Array) -> Array:
    """w(t)."""
    frequency = source.frequency or 1.0
    if source.wavelet == "ricker":
        z = (np.pi * frequency * t) ** 2
        return (1 - 2 * z) * np.exp(-z)
    if source.wavelet == "toneburst":
        envelope = np.sin(np.pi * np.clip(frequency * t / source.cycles, 0, 1)) ** 2
        return envelope * np.sin(2 * np.pi * frequency * t)
    if callable(source.wavelet):
        return np.array([source.wavelet(time) for time in t], dtype=float)
    if str(source.wavelet).isidentifier() and source.wavelet not in ("t", "pi"):
        advice = suggestion(str(source.wavelet), ("ricker", "toneburst"))
        raise InputError(
            f"source.wavelet '{source.wavelet}' is no formula in t and no known wavelet; {advice}"
        )
    return np.broadcast_to(parse(source.wavelet, ["t"], "source.wavelet")({"t": t}), t.shape)


def point_sources(sources: Iterable[Source]) -> list[PointSource]:
    """Those of the sources that act at a point."""
    return [source for source in sources if isinstance(source, PointSource)]


def source_points(space: Discretisation, sources: Sequence[PointSource]) -> Array:
    """Where in the space (n, d) the sources act."""
    return as_points([source.at for source in sources], len(space.bounds), "source")


def source_probe(space: Discretisation, sources: Sequence[PointSource]) -> sparse.csr_array:
    """This rank's columns of the matrix that evaluates on the space at the sources. Collective."""
    return space.probe(source_points(space, sources), "source")


class Force(Term):
    """A source's term."""

    def largest(self, step: int, shots: int) -> Array:
        """Its largest acceleration on this rank after that step, in each of the shots."""
        raise NotImplementedError


@dataclass(frozen=True)
class PointForces(Force):
    """All point sources at once."""

    loads: Rows  # of delta(x - at) / density, with a column for each source
    strengths: Array  # (2 steps + 1, sources, shots): in every half step

    def operations(self, stage: Stage) -> list[Operation]:
        starts = np.arange(0, len(self.strengths) - 1, 2)
        # The row of the first step is not read by a rule that looks back.
        table = sum(w * self.strengths[starts + round(2 * shift)] for shift, w in stage.forces)
        scaled = np.ascontiguousarray(table, dtype=stage.target.dtype)
        return [mix(stage.target, self.loads, scaled, stage.factor)]

    def largest(self, step: int, shots: int) -> Array:
        load = np.abs(self.loads.weights).max(initial=0.0)
        return load * np.abs(self.strengths[2 * step]).sum(axis=0)


@dataclass(frozen=True)
class DistributedForce(Force):
    """One distributed source in some of the shots."""

    acceleration: Callable[[float], Array]  # after some number of steps
    storage: Storage
    shots: slice
    comm: MPI.Comm

    def operations(self, stage: Stage) -> list[Operation]:
        return [partial(self._add, self.storage.nodes(stage.target)[..., self.shots], stage)]

    def _add(self, nodes: Array, stage: Stage, step: int) -> None:
        with together(self.comm):
            for shift, weight in stage.forces:
                nodes += (stage.factor * weight * self.acceleration(step + shift))[..., None]

    def largest(self, step: int, shots: int) -> Array:
        sizes = np.zeros(shots)
        with together(self.comm):
            sizes[self.shots] = np.abs(self.acceleration(step)).max(initial=0.0)
        return sizes


def source_terms(
    problem: WaveProblem,
    shots: Sequence[Source],
    width: int,
    space: Discretisation,
    engine: Engine,
    scale: Array,
    steps: int,
) -> list[Force]:
    """The problem's sources, which act in all shots, and each of the `shots` in its own.

    They act for that many steps on the engine's vectors of that width. `scale` is the reciprocal
    of the density on the space, and zero at fixed nodes. Collective.
    """
    acting = [(source, slice(0, max(len(shots), 1))) for source in problem.sources]
    acting += [(source, slice(k, k + 1)) for k, source in enumerate(shots)]
    at_points = [(source, where) for source, where in acting if isinstance(source, PointSource)]
    terms: list[Force] = []
    if at_points:
        times = np.linspace(0.0, problem.end, 2 * steps + 1)
        strengths = np.zeros((len(times), len(at_points), width))
        with together(space.comm):
            for k, (point, where) in enumerate(at_points):
                strengths[:, k, where] = wavelet(point, times)[:, None]
        loads = _loads([source for source, _ in at_points], space, engine, scale)
        terms.append(PointForces(loads, strengths))
    with together(space.comm):
        for source, where in acting:
            if not isinstance(source, PointSource):
                f = on_points(source, "source.f", space.coordinates, problem.first_medium)
                # A step needs three times, two of which the step before has had.
                acceleration = lru_cache(maxsize=3)(partial(_scaled, f, scale, problem.end, steps))
                terms.append(DistributedForce(acceleration, engine.storage, where, space.comm))
    return terms


def _scaled(
    f: Callable[[float], Array], scale: Array, end: float, steps: int, done: float
) -> Array:
    """The time is a share of the end, so that rounding cannot take it beyond."""
    return scale * f(done / steps * end)


def _loads(
    sources: Sequence[PointSource], space: Discretisation, engine: Engine, scale: Array
) -> Rows:
    deltas = space.deltas(source_probe(space, sources)).tocoo()
    nodes, rows = np.unique(deltas.col, return_inverse=True)
    loads = deltas.data * at_indices(scale, space.shape, deltas.col)
    matrix = sparse.csr_array((loads, (rows, deltas.row)), shape=(len(nodes), len(sources)))
    return Rows.of(engine.storage.places(nodes), matrix, engine.dtype)


def nodes_per_wavelength(space: Discretisation) -> float:
    """The fewest on the space with which a wave travels some wavelengths in good shape."""
    return {1: 10.0, 2: 6.0}.get(space.degree, 4.0)


def warn_of_sources(
    sources: Sequence[PointSource], space: Discretisation, medium: MeshMedium, free: Array
) -> None:
    """Warn of sources that the space cannot carry in the medium, or that a wall holds still.

    `free` is false at the nodes of walls. Collective.
    """
    if not sources:
        return
    probe = source_probe(space, sources).tocoo()
    on_free_nodes = np.abs(probe.data) * free.ravel()[probe.col]
    held = space.comm.allreduce(np.bincount(probe.row, on_free_nodes, len(sources))) < 1e-9
    if held.any():
        first = np.argmax(held)
        warn(f"source {first} lies on a Dirichlet boundary and does nothing: move it inside")
    frequency = max(map(_highest_frequency, sources))
    dim = len(space.bounds)
    # The time from one node to the next.
    crossing = np.minimum(space.mass ** (1 / dim), space.spacing)
    crossing /= reduce(np.minimum, map(medium.speed, range(dim)))
    slowest = space.comm.allreduce(crossing.max(initial=0.0), MPI.MAX)
    needed = nodes_per_wavelength(space)
    if frequency * slowest * needed > 1:
        warn(
            f"the mesh is too coarse for the source: at the frequency {frequency:g}, which it "
            f"still sends, a wavelength has {1 / (frequency * slowest):.2g} nodes and needs "
            f"{needed:g}",
            about="domain.cells",
        )


def _highest_frequency(source: PointSource) -> float:
    band = RICKER_BAND if source.wavelet == "ricker" else NARROW_BAND
    return band * (source.frequency or 0.0)
