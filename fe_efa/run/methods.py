"""The three ways to feed the one solver: the medium itself, upscaled, or homogenized."""

from collections.abc import Mapping

from fe_efa.discrete import Discretisation
from fe_efa.errors import InputError, require_choice, warn
from fe_efa.media.placed import PlacedMedium
from fe_efa.media.scales import shortest_wavelength
from fe_efa.micro.backend import Backend
from fe_efa.problem import PointSource, Upscaling, WaveProblem
from fe_efa.support.arrays import Array, evenly_spread
from fe_efa.support.ranks import Team, on_root
from fe_efa.upscaling.efa import simulate
from fe_efa.upscaling.field import EffectiveField, interpolation_of, share_guessed, was_made_for
from fe_efa.upscaling.sampling.adaptive import is_smooth
from fe_efa.upscaling.scales import fine_length
from fe_efa.upscaling.solves import MicroSolver
from fe_efa.wave.sources import nodes_per_wavelength

METHODS = ("efa", "dns", "homogenized")
BACKENDS = ("fe", "fd")


def micro_backend(name: str) -> Backend:
    """The micro solver of a back end. Each is imported only when it is asked for."""
    require_choice("the back end", name, BACKENDS)
    if name == "fd":
        from fe_efa.fd.micro import DIFFERENCES

        return DIFFERENCES
    from fe_efa.micro.matrix_free import MATRIX_FREE

    return MATRIX_FREE


def require_fit(media: list[PlacedMedium], settings: Upscaling, method: str) -> None:
    """Raise if the settings ask for something that the media do not have."""
    if settings.samples and not any(medium.correlation_lengths for medium in media):
        raise InputError(
            "upscaling.samples needs a random field in the medium: add [fields.NAME] random = "
            '"gaussian" and use it'
        )
    if settings.samples and method != "efa":
        warn(f"upscaling.samples is read only by the method 'efa': '{method}' sees one realisation")


def effective_field(
    medium: PlacedMedium,
    points: Array,
    method: str,
    backend: Backend,
    settings: Upscaling,
    team: Team,
) -> EffectiveField | None:
    """The field that the method gives at the points; None if that is the medium itself.

    Collective.
    """
    if method == "dns" or not len(points):
        return None
    if method == "homogenized":
        from fe_efa.upscaling.homogenized import homogenize

        return homogenize(medium, settings, points, team)
    return simulate(MicroSolver(medium, team, backend), settings, points)


def require_reusable(
    field: EffectiveField, medium: PlacedMedium, points: Array, settings: Upscaling, team: Team
) -> None:
    """Raise if a stored field stands for another medium; warn where it falls short. Collective."""
    name = medium.name
    if field.points.shape[1] != medium.dim or field.equation is not medium.equation:
        raise InputError(
            f"the effective field was made for another dimension or form than {name} has"
        )
    if not on_root(team.comm, lambda: was_made_for(field, medium)):
        raise InputError(f"the effective field was made for another medium than {name}")
    if settings.max_frequency not in (None, field.parameters.get("max_frequency")):
        raise InputError(
            "the effective field was not made for upscaling.max_frequency = "
            f"{settings.max_frequency}"
        )
    if (
        "max_frequency" not in field.parameters
        and (error := field.error_estimate.max()) > settings.tolerance
    ):
        warn(
            f"the effective field has an estimated error of {error:.2g}, above the tolerance "
            f"{settings.tolerance:g}"
        )
    if medium.stationary and interpolation_of(field).polynomials:
        return
    if share := share_guessed(
        field, points, lambda: is_smooth(medium, points, settings.tolerance, team)
    ):
        warn(
            f"the effective field was made for another mesh and does not cover {share:.1%} of this "
            "one's nodes: jumps and inclusions stay where the other mesh saw them"
        )


def warn_if_unresolved(
    medium: PlacedMedium, space: Discretisation, points: Array, team: Team
) -> None:
    """Warn if a resolved run has too few nodes for the fine structure. Collective."""
    needs = [
        (f.pixels(k)[1], f"the pixels of field '{key}'")
        for key, f in medium.grids.items()
        for k in f.directions
    ]
    needs += [(length / 2, "the correlation length") for length in medium.correlation_lengths]
    if not needs and len(points) and (guess := fine_length(medium, team)):
        trial = points[evenly_spread(len(points), 24)]
        length = on_root(team.comm, lambda: shortest_wavelength(medium, trial, guess))
        needs.append(
            (length / 7.5, f"epsilon (the fine structure has a wavelength of {length:.2g})")
        )
    if needs and space.spacing > 1.001 * min(needs)[0]:
        spacing, what = min(needs)
        warn(
            f"the mesh does not resolve {what}: its nodes are {space.spacing:.3g} apart, and "
            f"should be {spacing:.3g} or less"
        )


def warn_if_coarse(
    fields: Mapping[str, EffectiveField], problem: WaveProblem, space: Discretisation
) -> None:
    """Warn if the mesh or the sources do not suit a band-limited medium."""
    limited = [f.parameters for f in fields.values() if "max_frequency" in f.parameters]
    if not limited:
        return
    frequency, wavelength = (
        limited[0]["max_frequency"],
        min(p["shortest_wavelength"] for p in limited),
    )
    needed = nodes_per_wavelength(space)
    if wavelength < needed * space.spacing:
        warn(
            f"the macro mesh is too coarse for max_frequency = {frequency:g}: the shortest "
            "wavelength, "
            f"{wavelength:.3g}, has {wavelength / space.spacing:.1f} nodes and needs {needed:g}"
        )
    highest = max(
        (s.frequency or 0.0 for s in problem.sources if isinstance(s, PointSource)), default=0.0
    )
    if 1.2 * highest > frequency:
        warn(
            f"a source at the frequency {highest:g} sends much of its energy above max_frequency "
            f"= {frequency:g}"
        )
