"""The right-hand side f / density as terms: point sources, and distributed ones."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from scipy import sparse

from fe_efa.discrete import Discretisation, MeshMedium
from fe_efa.errors import InputError, suggestion, warn
from fe_efa.media.formula import parse
from fe_efa.media.functions import on_points
from fe_efa.newmark import Term
from fe_efa.problem import PointSource, Source, WaveProblem, as_points
from fe_efa.support.arrays import Array
from fe_efa.support.ranks import together
from fe_efa.wave.operator import per_node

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


@dataclass(frozen=True)
class PointForces(Term):
    """All point sources at once."""

    entries: Array  # of the flattened state, that some source acts on
    loads: sparse.csr_array  # (entries, sources): delta(x - at) / density
    strengths: Array  # (steps + 1, sources)
    step: float

    def add(self, t: float, u: Array, target: Array, factor: float) -> None:
        target.flat[self.entries] += self.loads @ (factor * self.strengths[round(t / self.step)])


@dataclass(frozen=True)
class DistributedForce(Term):
    """One distributed source in some of the shots."""

    f: Callable[[float], Array]
    density: Array
    shots: slice
    comm: MPI.Comm

    def add(self, t: float, u: Array, target: Array, factor: float) -> None:
        with together(self.comm):
            target[:, :, self.shots] += per_node(factor * self.f(t) / self.density)


def source_terms(
    problem: WaveProblem,
    shots: Sequence[Source],
    space: Discretisation,
    density: Array,
    times: Array,
) -> list[Term]:
    """The problem's sources, which act in all shots, and each of the `shots` in its own.

    They act on the space with that density, at equally spaced times. Collective.
    """
    count = max(len(shots), 1)
    acting = [(source, slice(0, count)) for source in problem.sources]
    acting += [(source, slice(k, k + 1)) for k, source in enumerate(shots)]
    at_points = [(source, where) for source, where in acting if isinstance(source, PointSource)]
    terms: list[Term] = []
    if at_points:
        terms.append(_point_forces(at_points, count, space, density, times))
    with together(space.comm):
        for source, where in acting:
            if not isinstance(source, PointSource):
                f = on_points(source, "source.f", space.x, problem.first_medium)
                terms.append(DistributedForce(f, density, where, space.comm))
    return terms


def _point_forces(
    acting: list[tuple[PointSource, slice]],
    shots: int,
    space: Discretisation,
    density: Array,
    times: Array,
) -> PointForces:
    sources = [source for source, _ in acting]
    probe = source_probe(space, sources)
    rows = []
    for k, (_, where) in enumerate(acting):
        load = space.inverse_mass(probe[[k]].toarray()[0]) / density
        in_shots = np.zeros(shots)
        in_shots[where] = 1.0
        rows.append(sparse.csr_array(np.outer(load, in_shots).reshape(1, -1)))
    loads = sparse.vstack(rows, format="csr")
    entries = np.unique(loads.indices)
    with together(space.comm):
        strengths = np.column_stack([wavelet(source, times) for source in sources])
    return PointForces(entries, loads[:, entries].T.tocsr(), strengths, float(times[1]))


def nodes_per_wavelength(space: Discretisation) -> float:
    """The fewest on the space with which a wave travels some wavelengths in good shape."""
    return {1: 10.0, 2: 6.0}.get(space.degree, 4.0)


def warn_of_sources(
    sources: Sequence[PointSource], space: Discretisation, medium: MeshMedium, free: Array
) -> None:
    """Warn of sources that the space cannot carry in the medium, or that a wall holds still.

    `free` is zero at the nodes of walls. Collective.
    """
    if not sources:
        return
    held = space.comm.allreduce(abs(source_probe(space, sources)) @ free) < 1e-9
    if held.any():
        first = np.argmax(held)
        warn(f"source {first} lies on a Dirichlet boundary and does nothing: move it inside")
    frequency = max(map(_highest_frequency, sources))
    spacing = np.minimum(space.mass ** (1 / len(space.bounds)), space.spacing)
    crossing = spacing / medium.speeds.min(axis=1)  # the time from one node to the next
    slowest = space.comm.allreduce(crossing.max(initial=0.0), MPI.MAX)
    needed = nodes_per_wavelength(space)
    if frequency * slowest * needed > 1:
        warn(
            f"the mesh is too coarse for the source: at the frequency {frequency:g}, which it "
            f"still sends, a wavelength has {1 / (frequency * slowest):.2g} nodes and needs "
            f"{needed:g}"
        )


def _highest_frequency(source: PointSource) -> float:
    band = RICKER_BAND if source.wavelet == "ricker" else NARROW_BAND
    return band * (source.frequency or 0.0)
