"""The right-hand side: distributed sources and point sources."""

from collections.abc import Callable, Sequence

from mpi4py import MPI

import numpy as np
from scipy import sparse

from fe_efa.discrete import Discretisation, MeshMedium
from fe_efa.errors import InputError, suggestion, warn
from fe_efa.media.formula import parse
from fe_efa.media.functions import on_points
from fe_efa.problem import PointSource, WaveProblem
from fe_efa.support.arrays import Array
from fe_efa.support.ranks import together


def as_points(points: object, dim: int, what: str) -> Array:
    """Points as an array (n, dim), with an error that says what they are."""
    try:
        array = np.array(points, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"each {what} needs {dim} coordinates, all numbers") from None
    if array.size == 0 or (dim == 1 and array.ndim < 2):
        array = array.reshape(-1, dim)
    if array.ndim != 2 or array.shape[1] != dim or not np.isfinite(array).all():
        raise InputError(f"each {what} needs {dim} finite coordinates, as the domain is {dim}D")
    return array


def wavelet(source: PointSource, times: Array) -> Array:
    """The source's strength at the times."""
    frequency = source.frequency or 1.0
    default = 1.2 / frequency if source.wavelet == "ricker" else 0.0
    t = times - (default if source.delay is None else source.delay)
    if source.wavelet == "ricker":
        z = (np.pi * frequency * t) ** 2
        values = (1 - 2 * z) * np.exp(-z)
    elif source.wavelet == "toneburst":
        envelope = np.sin(np.pi * np.clip(frequency * t / source.cycles, 0, 1)) ** 2
        values = envelope * np.sin(2 * np.pi * frequency * t)
    elif callable(source.wavelet):
        values = np.array([source.wavelet(time) for time in t], dtype=float)
    elif str(source.wavelet).isidentifier() and source.wavelet not in ("t", "pi"):
        advice = suggestion(str(source.wavelet), ("ricker", "toneburst"))
        raise InputError(
            f"source.wavelet '{source.wavelet}' is no formula in t and no known wavelet; {advice}"
        )
    else:
        values = np.broadcast_to(parse(source.wavelet, ["t"], "source.wavelet")({"t": t}), t.shape)
    if not np.isfinite(values).all():
        raise InputError(
            f"source.wavelet is not finite at t = {times[np.argmin(np.isfinite(values))]:.6g}"
        )
    return source.amplitude * values


def source_probe(space: Discretisation, sources: Sequence[PointSource]) -> sparse.csr_array:
    """This rank's columns of the matrix that evaluates at the sources. Collective."""
    at = as_points([source.at for source in sources], len(space.bounds), "source")
    return space.probe(at, "source")


def point_loads(
    space: Discretisation, sources: Sequence[PointSource], density: Array
) -> sparse.csr_array:
    """delta(x - at) / density in the mesh's basis, one row for each source. Collective."""
    probe = source_probe(space, sources)
    rows = [
        sparse.csr_array(space.inverse_mass(probe[[k]].toarray()[0])[None] / density)
        for k in range(len(sources))
    ]
    return sparse.csr_array(sparse.vstack(rows)) if rows else probe


def nodes_per_wavelength(space: Discretisation) -> float:
    """The fewest with which a wave travels some wavelengths in good shape."""
    return {1: 10.0, 2: 6.0}.get(space.degree, 4.0)


def warn_of_sources(
    problem: WaveProblem, space: Discretisation, medium: MeshMedium, fixed: Array
) -> None:
    """Warn of point sources that the mesh cannot carry, or that a wall holds still. Collective."""
    points = [source for source in problem.sources if isinstance(source, PointSource)]
    if not points:
        return
    loads = abs(source_probe(space, points))
    free = np.ones(len(space.x))
    free[fixed] = 0.0
    for k in np.flatnonzero(space.comm.allreduce(loads @ free) < 1e-9)[:1]:
        warn(f"source {k} lies on a Dirichlet boundary and does nothing: move it inside")
    frequency = max((s.frequency or 0.0) * (2.0 if s.wavelet == "ricker" else 1.2) for s in points)
    speed = medium.speeds.min(axis=1)
    crossing = np.minimum(space.mass ** (1 / len(space.bounds)), space.spacing) / speed
    slowest, needed = (
        space.comm.allreduce(crossing.max(initial=0.0), MPI.MAX),
        nodes_per_wavelength(space),
    )
    if frequency * slowest * needed > 1:
        warn(
            f"the mesh is too coarse for the source: at the frequency {frequency:g}, which it "
            "still sends, a wavelength has "
            f"{1 / (frequency * slowest):.2g} nodes and needs {needed:g}"
        )


def forcing(
    problem: WaveProblem, space: Discretisation, density: Array, dt: float, steps: int
) -> Callable[[float, Array], None]:
    """A function (t, a) that adds f / density to the accelerations a. Both are collective."""
    medium, times = next(iter(problem.media.values())), dt * np.arange(steps + 1)
    points = [source for source in problem.sources if isinstance(source, PointSource)]
    loads = point_loads(space, points, density)
    supports = [(loads[[k]].indices, loads[[k]].data) for k in range(len(points))]
    with together(space.comm):
        strengths = [wavelet(source, times) for source in points]
        spread = [
            on_points(f, "source.f", space.x, medium)
            for f in problem.sources
            if not isinstance(f, PointSource)
        ]

    def add(t: float, a: Array) -> None:
        for (nodes, shape), strength in zip(supports, strengths):
            a[nodes] += strength[round(t / dt)] * shape
        if spread:
            with together(space.comm):
                a += sum(f(t) for f in spread) / density

    return add
