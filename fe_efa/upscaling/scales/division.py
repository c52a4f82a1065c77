"""Which periodic terms of a local medium to upscale first. Nothing here communicates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fe_efa.analysis.local_medium import LocalMedium
from fe_efa.analysis.symbolic.commensurate import BEAT
from fe_efa.analysis.symbolic.periodic_terms import CORRELATION_LENGTHS, PeriodicTerm, vectors_at
from fe_efa.analysis.symbolic.split import SymbolicSplit
from fe_efa.model.formulas.graph import names_in
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.support.arrays import AXES, Array, scattered
from fe_efa.upscaling.local_problem import has_one_scale
from fe_efa.upscaling.routes.means import layers_of

_GAP = 3  # the least ratio of two scales that may be taken apart
# Limits on the periods of the finest scale in a box that holds the longest. A cheap box is always
# solved at once, and an affordable one if taking the scales apart is not accurate enough.
_CHEAP_SOLVE = 30
_CHEAP_MEAN = 400
_AFFORDABLE = 4000
_MOST_SLOW_PARAMETERS = 3  # up to which a surrogate for the finer scales is cheap
_RANDOM_LENGTHS = 17  # wavelengths that a box in a random medium spans at least
_SLACK = 1.01  # of a wavelength, for rounding


@dataclass(frozen=True)
class Division:
    """The scales of a local medium that are to be upscaled first."""

    inner: SymbolicSplit  # in which only these scales count as fine
    cut: float | None  # their longest wavelength, unless they can be taken apart at any ratio
    has_fallback: bool = False  # whether all scales could also be solved together


def divide(local: LocalMedium, tolerance: float) -> Division | None:
    """The scales to upscale first, or None if the local medium is best solved at once."""
    if local.vectors is None:  # only a formula can be taken apart
        return None
    by_means = bool(layers_of(local))
    periods = _periods(local, by_means)
    is_cheap = periods <= (_CHEAP_MEAN if by_means else _CHEAP_SOLVE)
    group = _finest_group(local, tolerance)
    if group and _may_go_alone(group, local, by_means, is_cheap):
        return Division(group, None)

    gaps = np.divide(local.lengths[1:], local.lengths[:-1])
    if is_cheap or gaps.max(initial=0) < _GAP:
        return None
    cut = local.lengths[int(np.argmax(gaps))]
    inner = split_up_to(local.medium, local, cut, tolerance)
    is_affordable = periods <= _AFFORDABLE
    if not inner.grouped_terms or (
        len(inner.slow_parameters) > _MOST_SLOW_PARAMETERS and (by_means or is_affordable)
    ):
        return None
    return Division(inner, cut, is_affordable and not local.medium.correlation_lengths)


def split_up_to(
    medium: PlacedMedium, local: LocalMedium, cut: float, tolerance: float
) -> SymbolicSplit:
    """The symbolic split of the medium near `local`, with wavelengths up to `cut` as fine."""
    return _split(medium, local, lambda vector: _is_within(vector, cut), tolerance)


def _is_within(vector: Array, length: float) -> bool:
    return bool(np.linalg.norm(vector) * length * _SLACK > 1)


def _split(
    medium: PlacedMedium, local: LocalMedium, is_fine: Callable[[Array], bool], tolerance: float
) -> SymbolicSplit:
    points = local.point + (scattered(256, medium.dim) - 0.5) * local.lengths[-1]

    def by_vector(term: PeriodicTerm) -> bool:
        return is_fine(vectors_at(medium, term.vector, points[:1])[0])

    return SymbolicSplit.of(medium, by_vector, points, tolerance)


def _periods(local: LocalMedium, by_means: bool) -> float:
    """The number of periods of the finest scale in a box that holds the whole local medium."""
    if local.medium.correlation_lengths:
        return (_RANDOM_LENGTHS * local.spread) ** local.medium.dim
    if by_means:
        return float(local.cycles(local.edges).prod())
    if local.medium.equation.minimises_energy and local.lattice is not None:  # in square cells
        return float((np.linalg.norm(local.edges, axis=1) / local.lengths[0]).prod())
    return local.spread ** len(local.directions)


def _may_go_alone(group: SymbolicSplit, local: LocalMedium, by_means: bool, is_cheap: bool) -> bool:
    """Whether upscaling a commensurate group first is exact at any ratio of scales, and pays."""
    if by_means:  # a mean over incommensurate terms can be taken one term at a time
        return len(group.slow_parameters) <= (0 if is_cheap else _MOST_SLOW_PARAMETERS)
    return _is_separable(local.medium) or _is_crosswise(group, local)


def _is_separable(medium: PlacedMedium) -> bool:
    """Whether A is diagonal, and each entry varies along its own axis alone."""
    diagonal = [row[k] for k, row in enumerate(medium.terms.A)]
    on_own_axes = all(names_in([entry]) <= {name} for entry, name in zip(diagonal, AXES))
    return on_own_axes and not (medium.mixed_entries or medium.equation.is_vector)


def _is_crosswise(group: SymbolicSplit, local: LocalMedium) -> bool:
    """Whether A = a b, where a belongs to the group and b varies at right angles to a.

    A flux along either direction then does not notice the other factor.
    """
    medium = local.medium
    is_scalar = medium.sample(list(local.point[:, None])).isotropic
    if group.slow_parameters or not (is_scalar and medium.equation.minimises_energy):
        return False
    own = group.local(local.point)
    assert local.vectors is not None and own.vectors is not None
    units = local.in_space(local.vectors) / np.linalg.norm(local.vectors, axis=1, keepdims=True)
    along_own = np.linalg.norm(units @ own.in_space(own.directions).T, axis=1)
    return np.count_nonzero(along_own > 1e-7) == len(own.vectors)


def _finest_group(local: LocalMedium, tolerance: float) -> SymbolicSplit | None:
    """The split in which only the commensurate group of the shortest wavelength is fine.

    The result is None if there is no other group, or if micro waves can take all groups at once.
    """
    assert local.vectors is not None and local.groups is not None
    named = local.groups != BEAT
    vectors = local.in_space(local.vectors[named])
    groups = local.groups[named]
    suits_waves = has_one_scale(local) and not local.medium.can_jump
    if len(set(groups)) < 2 or suits_waves:
        return None
    sizes = np.linalg.norm(vectors, axis=1)
    for length in local.medium.correlation_lengths:  # random fields go last, since they cost most
        sizes[np.isclose(sizes * CORRELATION_LENGTHS * length, 1.0)] = 0.0
    others = vectors[groups != groups[np.argmax(sizes)]]

    def is_fine(vector: Array) -> bool:
        is_other = np.linalg.norm(others - vector, axis=1).min() < 1e-7 * np.linalg.norm(vector)
        return not is_other and _is_within(vector, local.lengths[-1])

    symbolic_split = _split(local.medium, local, is_fine, tolerance)
    return symbolic_split if symbolic_split.grouped_terms else None
