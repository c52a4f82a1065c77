"""Which waves of a local structure to upscale first. Nothing here communicates."""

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
# Periods of the finest scale in a box that holds the longest. Up to the first numbers that box is
# solved at once, and up to the last if taking the scales apart is not accurate enough.
_CHEAP_SOLVE = 30
_CHEAP_MEAN = 400
_AFFORDABLE = 4000
_MOST_TRAITS = 3  # in which a table of the finer scales is cheap
_RANDOM_LENGTHS = 17  # that a box in a random medium spans at least
_SLACK = 1.01  # of a wavelength, for rounding


@dataclass(frozen=True)
class Division:
    """The waves that go first, as the fine ones of a reading."""

    inner: SymbolicSplit
    cut: float | None  # their longest wavelength, unless they can be taken apart at any ratio
    has_fallback: bool = False  # whether all scales could also be solved together


def divide(local: LocalMedium, tolerance: float) -> Division | None:
    """That of the local structure for the tolerance; None if it is best solved at once."""
    if local.vectors is None:  # only a formula can be taken apart
        return None
    by_means = bool(layers_of(local))
    periods = _periods(local, by_means)
    is_cheap = periods <= (_CHEAP_MEAN if by_means else _CHEAP_SOLVE)
    family = _first_family(local, tolerance)
    if family and _may_go_alone(family, local, by_means, is_cheap):
        return Division(family, None)

    gaps = np.divide(local.lengths[1:], local.lengths[:-1])
    if is_cheap or gaps.max(initial=0) < _GAP:
        return None
    cut = local.lengths[int(np.argmax(gaps))]
    inner = read_up_to(local.medium, local, cut, tolerance)
    is_affordable = periods <= _AFFORDABLE
    if not inner.members or (
        len(inner.slow_parameters) > _MOST_TRAITS and (by_means or is_affordable)
    ):
        return None
    return Division(inner, cut, is_affordable and not local.medium.correlation_lengths)


def read_up_to(
    medium: PlacedMedium, local: LocalMedium, cut: float, tolerance: float
) -> SymbolicSplit:
    """The medium's reading where the local structure lies, with waves up to the cut as fine."""
    return _read(medium, local, lambda vector: _is_within(vector, cut), tolerance)


def _is_within(vector: Array, length: float) -> bool:
    return bool(np.linalg.norm(vector) * length * _SLACK > 1)


def _read(
    medium: PlacedMedium, local: LocalMedium, is_fine: Callable[[Array], bool], tolerance: float
) -> SymbolicSplit:
    points = local.point + (scattered(256, medium.dim) - 0.5) * local.lengths[-1]

    def by_vector(wave: PeriodicTerm) -> bool:
        return is_fine(vectors_at(medium, wave.vector, points[:1])[0])

    return SymbolicSplit.of(medium, by_vector, points, tolerance)


def _periods(local: LocalMedium, by_means: bool) -> float:
    """Those of the finest scale in a box that holds all of the local structure."""
    if local.medium.correlation_lengths:
        return (_RANDOM_LENGTHS * local.spread) ** local.medium.dim
    if by_means:
        return float(local.cycles(local.edges).prod())
    if local.medium.equation.minimises_energy and local.lattice is not None:  # in square cells
        return float((np.linalg.norm(local.edges, axis=1) / local.lengths[0]).prod())
    return local.spread ** len(local.directions)


def _may_go_alone(
    family: SymbolicSplit, local: LocalMedium, by_means: bool, is_cheap: bool
) -> bool:
    """Whether taking the family apart from the local structure is exact at any ratio, and pays."""
    if by_means:  # over waves that do not keep in step, which can be taken one by one
        return len(family.slow_parameters) <= (0 if is_cheap else _MOST_TRAITS)
    return _is_separable(local.medium) or _is_crosswise(family, local)


def _is_separable(medium: PlacedMedium) -> bool:
    """Whether A is diagonal, and each entry varies along its own axis alone."""
    diagonal = [row[k] for k, row in enumerate(medium.terms.A)]
    on_own_axes = all(names_in([entry]) <= {name} for entry, name in zip(diagonal, AXES))
    return on_own_axes and not (medium.mixed_entries or medium.equation.is_vector)


def _is_crosswise(family: SymbolicSplit, local: LocalMedium) -> bool:
    """Whether A = a b, where a is the family's and b varies at right angles to it.

    A flux along either then does not notice the other.
    """
    medium = local.medium
    is_scalar = medium.sample(list(local.point[:, None])).isotropic
    if family.slow_parameters or not (is_scalar and medium.equation.minimises_energy):
        return False
    own = family.local(local.point)
    assert local.vectors is not None and own.vectors is not None
    units = local.in_space(local.vectors) / np.linalg.norm(local.vectors, axis=1, keepdims=True)
    along_own = np.linalg.norm(units @ own.in_space(own.directions).T, axis=1)
    return np.count_nonzero(along_own > 1e-7) == len(own.vectors)


def _first_family(local: LocalMedium, tolerance: float) -> SymbolicSplit | None:
    """The reading in which only the family of the shortest wave is fine, if there are others."""
    assert local.vectors is not None and local.families is not None
    named = local.families != BEAT
    vectors = local.in_space(local.vectors[named])
    families = local.families[named]
    suits_waves = has_one_scale(local) and not local.medium.can_jump
    if len(set(families)) < 2 or suits_waves:
        return None
    sizes = np.linalg.norm(vectors, axis=1)
    for length in local.medium.correlation_lengths:  # go last, since their solves are the dearest
        sizes[np.isclose(sizes * CORRELATION_LENGTHS * length, 1.0)] = 0.0
    others = vectors[families != families[np.argmax(sizes)]]

    def is_fine(vector: Array) -> bool:
        is_other = np.linalg.norm(others - vector, axis=1).min() < 1e-7 * np.linalg.norm(vector)
        return not is_other and _is_within(vector, local.lengths[-1])

    symbolic_split = _read(local.medium, local, is_fine, tolerance)
    return symbolic_split if symbolic_split.members else None
