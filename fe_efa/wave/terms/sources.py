"""The right-hand side f / density as terms: point sources, and distributed ones."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fe_efa.errors import InputError, suggestion, warn
from fe_efa.jit.program import Operation
from fe_efa.jit.storage import Storage
from fe_efa.jit.vectors import Rows, mix
from fe_efa.model.data import on_points
from fe_efa.model.formulas.formula import parse
from fe_efa.model.instruments import (
    PointSource,
    SampledWavelet,
    Transducer,
    direction_of,
    require_frequency,
)
from fe_efa.model.problem import Source, WaveProblem
from fe_efa.parallel.ranks import collective_errors
from fe_efa.space.discretisation import Discretisation, MeshMedium, Operator
from fe_efa.support.arrays import Array, as_points, at_indices
from fe_efa.wave.probes import probe
from fe_efa.wave.scheme import Stage, Term
from fe_efa.wave.terms.outside import in_box, share_in_box

_RICKER_DELAY = 1.2  # periods, after which the wavelet starts from 2e-5 of its peak
# The highest frequency at which a wavelet still sends much, over its nominal one.
RICKER_BAND = 2.0
NARROW_BAND = 1.2
_NOTICEABLE = 0.02  # of a wavelet's peak
_DIFFERENCE = 1e-5  # of the spacing, over which the gradient at a moment is taken


def wavelet(source: PointSource, times: Array) -> Array:
    """The source's strength at the times."""
    require_frequency(source)
    delay = source.delay
    if delay is None:
        delay = 0.0
        if source.wavelet == "ricker":
            delay = _RICKER_DELAY / (source.frequency or 1.0)
    values = _shape(source, times - delay)
    if not np.isfinite(values).all():
        first = times[np.argmin(np.isfinite(values))]
        raise InputError(f"source.wavelet is not finite at t = {first:.6g}")
    return float(source.amplitude) * values


def _shape(source: PointSource, t: Array) -> Array:
    """w(t)."""
    frequency = source.frequency or 1.0
    if source.wavelet == "ricker":
        z = (np.pi * frequency * t) ** 2
        return (1 - 2 * z) * np.exp(-z)
    if source.wavelet == "toneburst":
        envelope = np.sin(np.pi * np.clip(frequency * t / source.cycles, 0, 1)) ** 2
        return envelope * np.sin(2 * np.pi * frequency * t)
    if isinstance(source.wavelet, SampledWavelet):
        return source.wavelet(t)
    if callable(source.wavelet):
        return np.array([source.wavelet(time) for time in t], dtype=float)
    if str(source.wavelet).isidentifier() and source.wavelet not in ("t", "pi"):
        advice = suggestion(str(source.wavelet), ("ricker", "toneburst"))
        raise InputError(
            f"source.wavelet '{source.wavelet}' is no formula in t and no known wavelet; {advice}"
        )
    return np.broadcast_to(parse(source.wavelet, ["t"], "source.wavelet")({"t": t}), t.shape)


def warn_of_samples(source: PointSource, end: float) -> None:
    """Warn if a run to that end misses much of the source's samples, or they are too few."""
    samples = source.wavelet
    if not isinstance(samples, SampledWavelet):
        return
    times = samples.times + (source.delay or 0.0)
    sizes = np.abs(samples.values) / np.abs(samples.values).max()
    if sizes[times < 0].max(initial=0.0) > _NOTICEABLE:
        warn(
            f"the wavelet begins at t = {times[0]:g}, and what lies before 0 is lost: give the "
            f"source a delay of {-samples.times[0]:g}"
        )
    if times[sizes.argmax()] > end:
        warn(
            f"the wavelet peaks at t = {times[sizes.argmax()]:g}, after time.end = {end:g}: are "
            "its times in the same unit?"
        )
    if samples.roughness > _NOTICEABLE:
        warn(
            "the wavelet has few samples in a period, so the spline between them may be off by "
            f"{samples.roughness:.0%}: sample it more finely"
        )


def point_sources(sources: Iterable[Source]) -> list[PointSource]:
    """Those of the sources that act at a point."""
    return [source for source in sources if isinstance(source, PointSource)]


def source_points(space: Discretisation, sources: Sequence[PointSource]) -> Array:
    """Where in the space (n, d) the sources act."""
    return as_points([source.at for source in sources], len(space.bounds), "source")


def require_direction(source: PointSource, components: int) -> None:
    """Raise unless the source says how it acts on a u of that many components."""
    given = {"force": source.force, "moment": source.moment}
    keys = [key for key, value in given.items() if value is not None]
    if components == 1 and keys:
        raise InputError(f'source.{keys[0]} belongs to form = "elastic"')
    if components > 1 and len(keys) != 1 and not isinstance(source, Transducer):
        raise InputError(
            f"a point source in an elastic medium needs either a force, such as "
            f"{np.eye(components, dtype=int)[-1].tolist()}, or a moment, such as "
            f"{np.eye(components, dtype=int).tolist()} for an explosion"
        )
    if keys == ["force"]:
        as_points([source.force], components, "source.force")
    if keys == ["moment"]:
        moment = as_points(source.moment, components, "row of source.moment")
        if len(moment) != components or not np.allclose(moment, moment.T, atol=0):
            raise InputError(f"source.moment must be symmetric, and {components} by {components}")


class Force(Term):
    """A source's term."""

    def largest(self, step: int, shots: int) -> Array:
        """Its largest acceleration on this rank after that step, in each of the shots."""
        raise NotImplementedError

    def reread(self, step: int) -> None:
        """Evaluate the source anew for the step that follows, once `step` steps are done."""
        raise NotImplementedError


@dataclass(frozen=True)
class PointForces(Force):
    """All point sources at once."""

    loads: Rows  # of delta(x - at) / density, with a column for each source
    strengths_at: Callable[[Array], Array]  # from times to an array (times, sources, shots)
    times: Array  # of every half step
    strengths: Array  # at those times
    tables: list[tuple[Stage, Array]] = field(default_factory=list)  # that the operations read

    def operations(self, stage: Stage) -> list[Operation]:
        means = self._means(stage, np.arange(len(self.times) // 2))
        table = np.ascontiguousarray(means, dtype=stage.target.dtype)
        self.tables.append((stage, table))
        return [mix(stage.target, self.loads, table, stage.factor)]

    def _means(self, stage: Stage, steps: Array | int) -> Array:
        """The strengths that the stage takes in some steps. No rule looks back from the first."""
        terms = [w * self.strengths[2 * steps + round(2 * shift)] for shift, w in stage.forces]
        return sum(terms[1:], terms[0])

    def reread(self, step: int) -> None:
        near = slice(max(2 * step - 2, 0), 2 * step + 3)
        self.strengths[near] = self.strengths_at(self.times[near])
        for stage, table in self.tables:
            if step < len(table):
                table[step] = self._means(stage, step)

    def largest(self, step: int, shots: int) -> Array:
        load = np.abs(self.loads.weights).max(initial=0.0)
        return load * np.abs(self.strengths[2 * step]).sum(axis=0)


@dataclass(frozen=True)
class DistributedForce(Force):
    """One distributed source in some of the shots."""

    acceleration: Any  # a cached function of the number of steps done, which gives an array
    storage: Storage
    shots: slice
    comm: MPI.Comm

    def operations(self, stage: Stage) -> list[Operation]:
        return [partial(self._add, self.storage.nodes(stage.target)[..., self.shots], stage)]

    def reread(self, step: int) -> None:
        self.acceleration.cache_clear()

    def _add(self, nodes: Array, stage: Stage, step: int) -> None:
        with collective_errors(self.comm):
            for shift, weight in stage.forces:
                nodes += (stage.factor * weight * self.acceleration(step + shift))[..., None]

    def largest(self, step: int, shots: int) -> Array:
        sizes = np.zeros(shots)
        with collective_errors(self.comm):
            sizes[self.shots] = np.abs(self.acceleration(step)).max(initial=0.0)
        return sizes


def source_terms(
    problem: WaveProblem,
    shots: Sequence[Source],
    width: int,
    space: Discretisation,
    operator: Operator,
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

        def strengths_at(times: Array) -> Array:
            strengths = np.zeros((len(times), len(at_points), width))
            with collective_errors(space.comm):
                for k, (point, where) in enumerate(at_points):
                    strengths[:, k, where] = wavelet(point, times)[:, None]
            return strengths

        times = np.linspace(0.0, problem.end, 2 * steps + 1)
        loads = _loads([source for source, _ in at_points], space, operator, scale)
        terms.append(PointForces(loads, strengths_at, times, strengths_at(times)))
    with collective_errors(space.comm):
        for source, where in acting:
            if not isinstance(source, PointSource):
                x = space.coordinates
                f = on_points(source, "source.f", in_box(problem, x), problem.first_medium)
                scaled = partial(_scaled, f, scale * share_in_box(problem, x), problem.end, steps)
                # A step needs three times, two of which the step before has had.
                acceleration = lru_cache(maxsize=3)(scaled)
                terms.append(DistributedForce(acceleration, operator.storage, where, space.comm))
    return terms


def _scaled(
    f: Callable[[float], Array], scale: Array, end: float, steps: int, done: float
) -> Array:
    """The time is a share of the end, so that rounding cannot take it beyond."""
    return scale * f(done / steps * end)


def discrete_deltas(
    sources: Sequence[PointSource], space: Discretisation, components: int
) -> list[sparse.csr_array]:
    """For each component, the nodal values (sources, nodes) of f at unit strength. Collective."""
    tests = [probe(space, sources, "source")]
    if components > 1:
        tests = _elastic_tests(sources, space, tests[0])
    return [space.deltas(test) for test in tests]


def _loads(
    sources: Sequence[PointSource], space: Discretisation, operator: Operator, scale: Array
) -> Rows:
    storage = operator.storage
    parts = [deltas.tocoo() for deltas in discrete_deltas(sources, space, storage.components)]
    places = [storage.places(part.col) + k * storage.stride for k, part in enumerate(parts)]
    loads = [part.data * at_indices(scale, space.shape, part.col) for part in parts]
    distinct, rows = np.unique(np.concatenate(places), return_inverse=True)
    entries = (np.concatenate(loads), (rows, np.concatenate([part.row for part in parts])))
    matrix = sparse.csr_array(entries, shape=(len(distinct), len(sources)))
    return Rows.of(distinct, matrix, operator.dtype)


def _elastic_tests(
    sources: Sequence[PointSource], space: Discretisation, rows: sparse.csr_array
) -> list[sparse.csr_array]:
    """For each component of v, the rows that give force . v + moment : grad v at the sources."""
    dim = len(space.bounds)
    forces = np.array([_force(source, dim) for source in sources], float)
    moments = np.array([np.zeros((dim, dim)) if s.moment is None else s.moment for s in sources])
    tests = [sparse.diags_array(force) @ rows for force in forces.T]
    points = source_points(space, sources)
    # A difference takes the mean of both sides, where a source lies between two cells.
    ways = _DIFFERENCE * space.spacing * moments.any(axis=(1, 2))[:, None]
    for axis, unit in enumerate(np.eye(dim)):
        ahead, behind = (np.clip(points + s * ways * unit, *space.bounds.T) for s in (1, -1))
        distances = np.where(ways[:, 0], (ahead - behind)[:, axis], 1.0)
        change = space.probe(ahead, "source") - space.probe(behind, "source")
        for i in range(dim):
            tests[i] = tests[i] + sparse.diags_array(moments[:, i, axis] / distances) @ change
    return [sparse.csr_array(test) for test in tests]


def _force(source: PointSource, dim: int) -> ArrayLike:
    if source.force is not None:
        return source.force
    if isinstance(source, Transducer):
        return direction_of(source)
    return np.zeros(dim)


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
    rows = probe(space, sources, "source").tocoo()
    on_free_nodes = np.abs(rows.data) * free.ravel()[rows.col]
    held = space.comm.allreduce(np.bincount(rows.row, on_free_nodes, len(sources))) < 1e-9
    if held.any():
        first = np.argmax(held)
        warn(f"source {first} lies on a Dirichlet boundary and does nothing: move it inside")
    frequency = max(map(_highest_frequency, sources))
    dim = len(space.bounds)
    # The time from one node to the next.
    crossing = np.minimum(space.mass ** (1 / dim), space.spacing)
    crossing /= medium.lowest_speed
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
