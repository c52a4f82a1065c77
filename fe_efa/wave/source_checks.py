"""Errors and warnings about point sources that do not suit the equation, the mesh or the run."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from fe_efa.errors import InputError, warn
from fe_efa.model.instruments import (
    PointSource,
    SampledWavelet,
    Transducer,
)
from fe_efa.space.discretisation import Discretisation, MeshMedium
from fe_efa.support.arrays import Array, as_points
from fe_efa.wave.probes import probe

# The highest significant frequency over the nominal one, for Ricker's wavelet and for any other.
RICKER_BAND = 2.0
NARROW_BAND = 1.2
_NOTICEABLE = 0.02  # the fraction of a wavelet's peak that may be lost without a warning


def require_direction(source: PointSource, components: int) -> None:
    """Raise unless the source has a valid force or moment if u is a vector, and else neither."""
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


def warn_of_samples(source: PointSource, end: float) -> None:
    """Warn if a sampled wavelet lies partly outside the times 0 to `end`, or is undersampled."""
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


def nodes_per_wavelength(space: Discretisation) -> float:
    """The nodes per wavelength that the space needs to carry a wave over several wavelengths."""
    return {1: 10.0, 2: 6.0}.get(space.degree, 4.0)


def warn_of_sources(
    sources: Sequence[PointSource], space: Discretisation, medium: MeshMedium, free: Array
) -> None:
    """Warn of sources that the mesh is too coarse for, or that lie on a Dirichlet boundary.

    `free` is false at Dirichlet nodes. Collective.
    """
    if not sources:
        return
    rows = probe(space, sources, "source").tocoo()
    on_free_nodes = np.abs(rows.data) * free.ravel()[rows.col]
    is_fixed = space.comm.allreduce(np.bincount(rows.row, on_free_nodes, len(sources))) < 1e-9
    if is_fixed.any():
        first = np.argmax(is_fixed)
        warn(f"source {first} lies on a Dirichlet boundary and does nothing: move it inside")
    frequency = max(map(_highest_frequency, sources))
    dim = len(space.bounds)
    # The time that the slowest wave takes from one node to the next.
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
