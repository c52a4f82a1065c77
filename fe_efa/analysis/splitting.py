"""The entry point of the analysis, and the rule that says which periodic terms are fine.

A term is fine if it repeats `REPEATS` times along some axis of the domain, or if its wavelength is
about the user's epsilon. So on the unit interval with epsilon = 1e-3, sin(2 pi x / eps) and sin(200
x) are fine, while sin(90 x), with 14 periods, is slow variation. The mesh plays no part.
"""

from dataclasses import dataclass, replace

import numpy as np

from fe_efa.analysis.sampled.split import SampledSplit
from fe_efa.analysis.scale_split import REPEATS, ScaleSplit
from fe_efa.analysis.symbolic.periodic_terms import (
    CORRELATION_LENGTHS,
    PeriodicTerm,
    evaluate,
    find_periodic_terms,
    vectors_at,
)
from fe_efa.analysis.symbolic.split import SymbolicSplit
from fe_efa.analysis.symbolic.tracing import traced
from fe_efa.errors import InputError
from fe_efa.model.formulas.graph import ONE, Node, names_in
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.numerics.line_quadrature import line_rule
from fe_efa.parallel.ranks import TaskPool, collective_errors
from fe_efa.support.arrays import Array, evenly_spread, scattered_in

_POINTS = 1024  # that sample the domain
# A term up to _NEAR_EPSILON epsilons long is fine however seldom it repeats. If no term is fine,
# epsilon may be too small by up to _GUESS_FACTOR, and the shortest term that has _FEWEST_REPEATS
# counts.
_NEAR_EPSILON = 2.5
_GUESS_FACTOR = 20
_FEWEST_REPEATS = 3
_WITHOUT_DOMAIN = 30  # epsilons: the longest fine wavelength if no domain is given
_LINES = 32  # along each axis, on which the repeats within a region are counted
_LINE_PARTS = 64
_HALVINGS = 24


@dataclass(frozen=True)
class _FineScaleTest:
    """The test whether a periodic term of the medium belongs to the fine structure."""

    medium: PlacedMedium
    points: Array
    stated_length: float  # the wavelength that the user has called fine, or zero
    averages_randomness: bool
    # The `source` nodes of terms whose region is too small for many repeats.
    seldom_repeated: frozenset[Node] = frozenset()

    def __call__(self, term: PeriodicTerm) -> bool:
        medium = self.medium
        if term.source.operation in medium.grids or (
            term.phase is None and self.averages_randomness
        ):
            return True
        length = self.wavelength(term)
        if medium.bounds is None:
            named = names_in(term.vector) & set(medium.epsilons)
            return length < np.inf and (
                bool(named) or length <= _WITHOUT_DOMAIN * self.stated_length
            )
        many = (
            self.repeats(term) >= REPEATS * (1 - 1e-9) and term.source not in self.seldom_repeated
        )
        return many or length <= _NEAR_EPSILON * self.stated_length

    def wavelength(self, term: PeriodicTerm) -> float:
        size = np.linalg.norm(vectors_at(self.medium, term.vector, self.points), axis=1).mean()
        return float(1 / size) if size else np.inf

    def repeats(self, term: PeriodicTerm) -> float:
        """The largest number of the term's periods along any axis of the domain."""
        assert self.medium.bounds is not None
        rates = np.abs(vectors_at(self.medium, term.vector, self.points)).mean(axis=0)
        return float((rates * np.ptp(self.medium.bounds, axis=1)).max())


def split_scales(
    medium: PlacedMedium,
    points: Array,
    tolerance: float,
    pool: TaskPool,
    samples: int | None = None,
) -> ScaleSplit:
    """Split the medium into fine and slow parts, for use at the points (n, d). Collective.

    Formulas and traceable callables get a `SymbolicSplit`, and other media a `SampledSplit`, whose
    samples the task pool shares out. Oscillations too weak to matter to the tolerance are ignored.
    If there are `samples`, which are realisations to average over, every random field is fine.
    """
    if medium.bounds is None:
        cloud = points[evenly_spread(len(points), _POINTS)]
    else:
        cloud = scattered_in(medium.bounds, _POINTS)
    with collective_errors(pool.comm):
        medium = traced(medium, cloud)
        symbolic_split = None
        if not medium.terms.calls:
            symbolic_split = _split_formula(
                medium, cloud, tolerance, averages_randomness=bool(samples)
            )
    if (
        symbolic_split
        and symbolic_split.length
        and not _pixels_are_fine(medium, symbolic_split.length)
    ):
        return symbolic_split
    guess = medium.epsilon or min(_field_lengths(medium), default=None)
    if medium.axes and not guess and (medium.grids or medium.bounds is None):
        raise InputError(
            f"{medium.name} does not say what is fine: give {medium.name}.epsilon or, for a "
            "medium without scale separation, upscaling.max_frequency"
        )
    if symbolic_split and not medium.grids:
        return symbolic_split
    return SampledSplit.of(medium, points, guess, tolerance, pool)


def _field_lengths(medium: PlacedMedium) -> list[float]:
    """The dominant wavelengths of the medium's random fields, and the sizes of its tiles."""
    tiles = [f.pixels(k) for f in medium.grids.values() if f.tile for k in f.directions]
    random = [CORRELATION_LENGTHS * length for length in medium.correlation_lengths]
    return [size * count for _, size, count in tiles] + random


def _pixels_are_fine(medium: PlacedMedium, length: float) -> bool:
    """Whether epsilon is given, and untiled data have pixels smaller than the fine `length`."""
    sizes = [f.pixels(k)[1] for f in medium.grids.values() if not f.tile for k in f.directions]
    return bool(medium.epsilon) and min(sizes, default=np.inf) < length


def _split_formula(
    medium: PlacedMedium, points: Array, tolerance: float, averages_randomness: bool
) -> SymbolicSplit:
    """The symbolic split, made again with an amended test if the first one does not fit.

    That happens if no term is fine, or if a fine one hardly repeats within its own region.
    """
    stated_length = max(medium.epsilons.values(), default=min(_field_lengths(medium), default=0.0))
    is_fine = _FineScaleTest(medium, points, stated_length, averages_randomness)
    symbolic_split = SymbolicSplit.of(medium, is_fine, points, tolerance)
    if medium.bounds is None and symbolic_split.grouped_terms:
        return symbolic_split
    if not symbolic_split.grouped_terms:
        is_fine = replace(is_fine, stated_length=_shortest(is_fine), averages_randomness=True)
    elif seldom_repeated := _seldom_repeated(symbolic_split):
        is_fine = replace(is_fine, seldom_repeated=seldom_repeated)
    else:
        return symbolic_split
    return SymbolicSplit.of(medium, is_fine, points, tolerance)


def _shortest(is_fine: _FineScaleTest) -> float:
    """The shortest wavelength among the formula's terms that repeat often enough to count.

    The result is zero if there is no such term, or if that wavelength is far longer than epsilon.
    """
    if is_fine.medium.bounds is None:
        return 0.0
    candidates = find_periodic_terms(is_fine.medium, is_fine, is_fine.points).candidates
    terms = (term for term in candidates if is_fine.repeats(term) >= _FEWEST_REPEATS)
    length = min(map(is_fine.wavelength, terms), default=np.inf)
    return length if length <= _GUESS_FACTOR * is_fine.stated_length else 0.0


def _seldom_repeated(symbolic_split: SymbolicSplit) -> frozenset[Node]:
    """The `source` nodes of terms that repeat only a few times where active, as in a bump."""
    medium = symbolic_split.medium
    periodic_terms = symbolic_split.periodic_terms
    conditional = [
        term for term in periodic_terms.fine_terms if periodic_terms.active[term.source] is not ONE
    ]
    if not conditional:
        return frozenset()
    assert medium.bounds is not None
    repeats = np.zeros(len(conditional))
    for axis, (low, high) in enumerate(medium.bounds):
        starts = symbolic_split.points[: _LINES if medium.dim > 1 else 1].T.copy()
        starts[axis] = low
        step = (high - low) * np.eye(medium.dim)[:, [axis]]
        quadrature = line_rule(
            symbolic_split.locator.switching_function, starts, step, _HALVINGS, _LINE_PARTS
        )
        for k, term in enumerate(conditional):
            rate = periodic_terms.active[term.source] * term.vector[axis]
            rates = np.nan_to_num(evaluate(medium, [rate], quadrature.points.T)[:, 0])
            repeats[k] = max(repeats[k], (high - low) * quadrature.means(np.abs(rates)).max())
    return frozenset(term.source for term, n in zip(conditional, repeats) if 0 < n < REPEATS)
