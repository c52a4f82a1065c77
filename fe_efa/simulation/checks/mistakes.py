"""Mistakes that need no solve to be found, and warnings about a mesh or a stored field.

The functions are collective.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from fe_efa.errors import InputError, format_point, require_choice, warn
from fe_efa.model.data import formulas_in, on_points, parse_data
from fe_efa.model.formulas.comparisons import warn_of_idle_comparisons
from fe_efa.model.instruments import PointSource
from fe_efa.model.media.effective import Effective
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.model.problem import Source, WaveProblem, receivers_in
from fe_efa.model.settings import Upscaling
from fe_efa.parallel.ranks import TaskPool, collective_errors, on_root
from fe_efa.simulation.checks.unused_keys import check_against_field
from fe_efa.simulation.medium_analysis import FinestFeature
from fe_efa.space.discretisation import Discretisation
from fe_efa.space.subdomain import Subdomain
from fe_efa.support.arrays import AXES, as_points
from fe_efa.upscaling.as_medium import warn_if_guessed
from fe_efa.upscaling.field import (
    EffectiveField,
    cells_of,
    interpolation_of,
    share_guessed,
    was_made_for,
)
from fe_efa.wave.probes import probe
from fe_efa.wave.source_checks import (
    NARROW_BAND,
    nodes_per_wavelength,
    require_direction,
    warn_of_samples,
)
from fe_efa.wave.terms.sources import point_sources
from fe_efa.wave.wavelets import wavelet

_SAME_FOR_A_MOMENT = 0.03  # the relative change of stiffness that a moment source may ignore


def require_experiment(problem: WaveProblem, space: Discretisation, pool: TaskPool) -> None:
    """Raise on all ranks if the receivers, sources or initial values do not fit the mesh."""
    if problem.depth:
        require_choice("domain.depth", problem.depth, list(AXES[: len(space.bounds)]))
    if problem.moving:
        raise InputError("output.moving needs shots, with which the receivers could move")
    probe(space, problem.receivers, "receiver")
    probe(space, point_sources(problem.sources), "source")
    with collective_errors(pool.comm):
        for source in problem.sources:
            _require_source(source, problem, len(space.bounds))
        for name, value in (("u", problem.u), ("v", problem.v)):
            if not callable(value):  # a callable may be dear, and is called only when it must be
                on_points(value, f"initial.{name}", space.coordinates, problem.first_medium)
    medium = problem.first_medium
    texts = formulas_in([problem.u, problem.v, *problem.sources])
    roots = [parse_data(text, "", len(space.bounds), medium).root for text in texts]
    on_root(pool.comm, lambda: warn_of_idle_comparisons(roots, medium.fields))


def require_shots(
    problem: WaveProblem, shots: Sequence[Source], space: Discretisation, pool: TaskPool
) -> None:
    """Raise on all ranks if a shot, or a receiver that moves with it, does not fit the mesh."""
    with collective_errors(pool.comm):
        for number, shot in enumerate(shots):
            try:
                _require_source(shot, problem, len(space.bounds))
                if problem.moving and not isinstance(shot, PointSource):
                    raise InputError("receivers can move only with a shot that has a place")
            except InputError as error:
                raise InputError(f"shot {number}: {error}") from None
    if placed := point_sources(shots):
        # Distributed shots borrow a place, so that a message has the right shot number.
        probe(space, [s if isinstance(s, PointSource) else placed[0] for s in shots], "shot")
    for number, shot in enumerate(shots if problem.moving else []):
        probe(space, receivers_in(problem, shot), f"in shot {number}, receiver")


def _require_source(source: Source, problem: WaveProblem, dim: int) -> None:
    if isinstance(source, PointSource):
        wavelet(source, np.zeros(1))
        require_direction(source, problem.equation.components(dim))
        warn_of_samples(source, problem.end)
    elif not callable(source):
        on_points(source, "source.f", [np.zeros(0)] * dim, problem.first_medium)


def require_media(
    media: Mapping[str, PlacedMedium], subdomains: Mapping[str, Subdomain], pool: TaskPool
) -> None:
    """Raise on all ranks unless each group's medium is valid at its quadrature points."""
    quadrature_points = {
        group: subdomain.quadrature_points for group, subdomain in subdomains.items()
    }

    def check() -> None:
        for group, medium in media.items():
            if len(quadrature_points[group]):
                warn_if_guessed(medium.medium, quadrature_points[group])
                medium.sample(list(quadrature_points[group].T))
                if len(media) == 1:
                    medium.check_pixels()
                else:  # its pixels may lie under another group
                    medium.check_comparisons()

    on_root(pool.comm, check)


def require_reusable(
    field: EffectiveField, medium: PlacedMedium, settings: Upscaling, pool: TaskPool
) -> None:
    """Raise unless a stored field was made for this medium and these settings. Collective.

    Warn if the field misses the tolerance of the settings.
    """
    if field.points.shape[1] != medium.dim or field.equation is not medium.equation:
        raise InputError(
            f"the effective field was made for another dimension or form than {medium.name} has"
        )
    if not on_root(pool.comm, lambda: was_made_for(field, medium)):
        raise InputError(f"the effective field was made for another medium than {medium.name}")
    if settings.max_frequency not in (None, field.max_frequency):
        raise InputError(
            "the effective field was not made for upscaling.max_frequency = "
            f"{settings.max_frequency}"
        )
    check_against_field(field, medium, settings)
    warn_if_inaccurate(field, settings)


def what_is_lost(
    field: EffectiveField, medium: PlacedMedium, subdomain: Subdomain, is_smooth: Callable[[], bool]
) -> str:
    """What the medium's stored field lacks on the subdomain, as the end of a warning, or "".

    `is_smooth` tells whether the medium's slow variation has no jumps there. Collective.
    """
    points = subdomain.quadrature_points
    if medium.stationary and interpolation_of(field).polynomials:
        return ""
    own = cells_of(field)
    if own and subdomain.comm.allreduce(
        sum(len(own.among(c.x)[0]) for c in subdomain.chunks())
    ) < len(own):
        return (
            f", and {len(own)} of its cells held thin layers or interfaces, which this one loses: "
            "compute the field anew"
        )
    if share := share_guessed(field, points, lambda: not own and is_smooth()):
        return (
            f" and does not cover {share:.1%} of this one's nodes: jumps and inclusions stay where "
            "the other mesh saw them"
        )
    return ""


def warn_if_inaccurate(field: EffectiveField, settings: Upscaling) -> None:
    """Warn if a stored field misses the tolerance of the settings."""
    error = field.error_estimate.max()
    if not field.max_frequency and error > settings.tolerance:
        warn(
            f"the effective field has an estimated error of {error:.2g}, above the tolerance "
            f"{settings.tolerance:g}"
        )


def warn_if_unresolved(feature: FinestFeature, space: Discretisation) -> None:
    """Warn if the nodes of the space are too far apart for the finest feature of a medium."""
    if space.spacing > 1.001 * feature.spacing:
        warn(
            f"the mesh does not resolve {feature.description}: its nodes are {space.spacing:.3g} "
            f"apart, and should be {feature.spacing:.3g} or less"
        )


def warn_if_coarse(
    fields: Iterable[EffectiveField], problem: WaveProblem, space: Discretisation
) -> None:
    """Warn if the mesh is too coarse for a field's max_frequency, or a source exceeds that."""
    limited = [field for field in fields if field.max_frequency]
    if not limited:
        return
    frequency = min(field.max_frequency or 0.0 for field in limited)
    wavelength = min(field.parameters["shortest_wavelength"] for field in limited)
    needed = nodes_per_wavelength(space)
    if wavelength < needed * space.spacing:
        warn(
            f"the macro mesh is too coarse for max_frequency = {frequency:g}: the shortest "
            f"wavelength, {wavelength:.3g}, has {wavelength / space.spacing:.1f} nodes and needs "
            f"{needed:g}",
            about="domain.cells",
        )
    highest = max((s.frequency or 0.0 for s in point_sources(problem.sources)), default=0.0)
    if NARROW_BAND * highest > frequency:
        warn(
            f"a source at the frequency {highest:g} sends much of its energy above max_frequency "
            f"= {frequency:g}",
            about="upscaling.max_frequency",
        )


def warn_of_forces_in_voids(fields: Iterable[EffectiveField], problem: WaveProblem) -> None:
    """Warn if the problem has a distributed source, and one of the fields has voids."""
    shares = [f.parameters["solid_fraction"] for f in fields if "solid_fraction" in f.parameters]
    if shares and len(point_sources(problem.sources)) < len(problem.sources):
        warn(
            "source.f counts per volume of the whole medium, and all of it drives the solid. If it "
            f"is meant per volume of the solid, multiply it by the solid's share, {min(shares):.3g}"
        )


def warn_of_moments(field: EffectiveField, medium: PlacedMedium, problem: WaveProblem) -> None:
    """Warn of moment sources at which the band-limited field differs from the true medium."""
    places = [source.at for source in point_sources(problem.sources) if source.moment is not None]
    if not (places and field.max_frequency):
        return
    x = as_points(places, medium.dim, "source")
    smooth = Effective.from_samples(field.sample(list(x.T)), (len(x),))
    change = (medium.unaveraged(x) - smooth).magnitude / smooth.magnitude
    if change.max() > _SAME_FOR_A_MOMENT:
        warn(
            f"the moment at {format_point(x[change.argmax()])} acts on the smoothed medium, whose "
            f"stiffness differs from the true one there by {change.max():.0%}: its waves may be "
            "off by as much"
        )
