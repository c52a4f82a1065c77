"""Which waves are fine in a domain: those that repeat many times along their own axis.

The mesh plays no part in this.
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

_POINTS = 1024  # that stand for the domain
# A wave is fine however seldom it repeats if it is about as long as the user says. If none is,
# epsilon may be too small by some factor, and the shortest wave that repeats at all is meant.
_ABOUT = 2.5
_GUESS_FACTOR = 20
_FEWEST_REPEATS = 3
_WITHOUT_DOMAIN = 30  # times epsilon, up to which waves are fine if no domain is given
_LINES = 32  # along each axis, on which the repeats within a region are counted
_LINE_PARTS = 64
_HALVINGS = 24


@dataclass(frozen=True)
class _Rule:
    """Tells whether a wave of the medium is fine."""

    medium: PlacedMedium
    points: Array
    meant: float  # the wavelength that the user has called fine, or zero
    averages_randomness: bool
    cramped: frozenset[Node] = frozenset()  # sources whose region is too small for many repeats

    def __call__(self, wave: PeriodicTerm) -> bool:
        medium = self.medium
        if wave.source.operation in medium.grids or (
            wave.phase is None and self.averages_randomness
        ):
            return True
        length = self.wavelength(wave)
        if medium.bounds is None:
            named = names_in(wave.vector) & set(medium.epsilons)
            return length < np.inf and (bool(named) or length <= _WITHOUT_DOMAIN * self.meant)
        many = self.repeats(wave) >= REPEATS * (1 - 1e-9) and wave.source not in self.cramped
        return many or length <= _ABOUT * self.meant

    def wavelength(self, wave: PeriodicTerm) -> float:
        size = np.linalg.norm(vectors_at(self.medium, wave.vector, self.points), axis=1).mean()
        return float(1 / size) if size else np.inf

    def repeats(self, wave: PeriodicTerm) -> float:
        """The most along any axis of the domain."""
        assert self.medium.bounds is not None
        rates = np.abs(vectors_at(self.medium, wave.vector, self.points)).mean(axis=0)
        return float((rates * np.ptp(self.medium.bounds, axis=1)).max())


def split_scales(
    medium: PlacedMedium,
    points: Array,
    tolerance: float,
    pool: TaskPool,
    samples: int | None = None,
) -> ScaleSplit:
    """The medium's anatomy to the tolerance, for use at the points (n, d). Collective.

    With `samples` to average over, every random field is fine. The team shares any survey.
    """
    if medium.bounds is None:
        cloud = points[evenly_spread(len(points), _POINTS)]
    else:
        cloud = scattered_in(medium.bounds, _POINTS)
    with collective_errors(pool.comm):
        medium = traced(medium, cloud)
        symbolic_split = None
        if not medium.terms.calls:
            symbolic_split = _read(medium, cloud, tolerance, averages_randomness=bool(samples))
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
    """The wavelengths of its random fields and the sizes of its tiles."""
    tiles = [f.pixels(k) for f in medium.grids.values() if f.tile for k in f.directions]
    random = [CORRELATION_LENGTHS * length for length in medium.correlation_lengths]
    return [size * count for _, size, count in tiles] + random


def _pixels_are_fine(medium: PlacedMedium, length: float) -> bool:
    """Whether data that are not tiled belong to the fine structure, which has that length."""
    sizes = [f.pixels(k)[1] for f in medium.grids.values() if not f.tile for k in f.directions]
    return bool(medium.epsilon) and min(sizes, default=np.inf) < length


def _read(
    medium: PlacedMedium, points: Array, tolerance: float, averages_randomness: bool
) -> SymbolicSplit:
    meant = max(medium.epsilons.values(), default=min(_field_lengths(medium), default=0.0))
    rule = _Rule(medium, points, meant, averages_randomness)
    symbolic_split = SymbolicSplit.of(medium, rule, points, tolerance)
    if medium.bounds is None and symbolic_split.members:
        return symbolic_split
    if not symbolic_split.members:
        rule = replace(rule, meant=_shortest(rule), averages_randomness=True)
    elif cramped := _cramped(symbolic_split):
        rule = replace(rule, cramped=cramped)
    else:
        return symbolic_split
    return SymbolicSplit.of(medium, rule, points, tolerance)


def _shortest(rule: _Rule) -> float:
    """The length of the shortest wave that epsilon could be a guess at, or zero."""
    if rule.medium.bounds is None:
        return 0.0
    candidates = find_periodic_terms(rule.medium, rule, rule.points).candidates
    waves = (w for w in candidates if rule.repeats(w) >= _FEWEST_REPEATS)
    length = min(map(rule.wavelength, waves), default=np.inf)
    return length if length <= _GUESS_FACTOR * rule.meant else 0.0


def _cramped(symbolic_split: SymbolicSplit) -> frozenset[Node]:
    """The sources of waves that repeat only a few times where they are active, as in a bump."""
    medium = symbolic_split.medium
    periodic_terms = symbolic_split.periodic_terms
    gated = [wave for wave in periodic_terms.waves if periodic_terms.active[wave.source] is not ONE]
    if not gated:
        return frozenset()
    assert medium.bounds is not None
    repeats = np.zeros(len(gated))
    for axis, (low, high) in enumerate(medium.bounds):
        starts = symbolic_split.points[: _LINES if medium.dim > 1 else 1].T.copy()
        starts[axis] = low
        step = (high - low) * np.eye(medium.dim)[:, [axis]]
        rule = line_rule(symbolic_split.locator.marks, starts, step, _HALVINGS, _LINE_PARTS)
        for k, wave in enumerate(gated):
            rate = periodic_terms.active[wave.source] * wave.vector[axis]
            rates = np.nan_to_num(evaluate(medium, [rate], rule.points.T)[:, 0])
            repeats[k] = max(repeats[k], (high - low) * rule.means(np.abs(rates)).max())
    return frozenset(wave.source for wave, n in zip(gated, repeats) if 0 < n < REPEATS)
