"""What counts as the fine structure of a medium. The functions are collective."""

from dataclasses import replace

from fe_efa.errors import InputError
from fe_efa.media.placed import PlacedMedium
from fe_efa.media.scales import Scales, count_oscillations, measure_scales
from fe_efa.support.arrays import Array
from fe_efa.support.ranks import Team, on_root
from fe_efa.upscaling.sampling.survey import second_scale

CORRELATION_LENGTHS = 3  # in the dominant wavelength of a random field
_FINE_OSCILLATIONS = 20  # across the domain; with fewer, and no epsilon, a medium is left as it is


def fine_length(medium: PlacedMedium, team: Team) -> float | None:
    """The team's first guess at the size of the medium's fine structure; None if it has none."""
    if not medium.axes:
        return None
    if medium.correlation_lengths:
        return CORRELATION_LENGTHS * max(medium.correlation_lengths)
    if medium.stationary:
        pixels = (f.pixels(k) for f in medium.grids.values() for k in f.directions)
        return max(size * count for _, size, count in pixels)
    if medium.epsilon:
        return medium.epsilon
    if medium.grids or medium.bounds is None:
        raise InputError(
            f"{medium.name} does not say what is fine: give {medium.name}.epsilon or, for a "
            "medium without scale separation, upscaling.max_frequency"
        )
    count = on_root(team.comm, lambda: count_oscillations(medium))
    if count < _FINE_OSCILLATIONS:
        return None
    return medium.extent / count


def scales_near(
    medium: PlacedMedium, points: Array, guess: float, tolerance: float, team: Team
) -> Scales:
    """The medium's scales that matter to the tolerance at the points, from the team's guess."""
    found = on_root(team.comm, lambda: measure_scales(medium, points, guess, tolerance))
    if medium.stationary or medium.correlation_lengths:  # whose guess is no guess
        return Scales(guess, min(found.finest, guess / 4), found.rough)
    longer = on_root(team.comm, lambda: second_scale(medium, points, found.length, tolerance))
    return replace(found, length=max(found.length, longer))
