"""The fine waves of a formula, with their beats, in families that keep in step."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fe_efa.analysis.symbolic.integer_relations import find_relations
from fe_efa.analysis.symbolic.periodic_terms import (
    IsFine,
    PeriodicTerm,
    PeriodicTerms,
    evaluate,
    vectors_at,
)
from fe_efa.model.formulas.formula import can_jump
from fe_efa.model.formulas.graph import ONE, ZERO, Node, in_order, node, substituted
from fe_efa.support.arrays import Array

BEAT = -1  # in place of a family
_MOST_WAVES = 24  # whose pairs and triples are tried
_MOST_BEATS = 4  # of the fine ones and of the slow ones, the strongest
_POINTS = 16
_GENEROUS = 1.15
_LEAST_DECAY = 0.02
_SOME_DECAY = 0.6  # where it cannot be told


@dataclass(frozen=True)
class Member:
    """A fine wave, where it is active, and the number of its family."""

    wave: PeriodicTerm
    active: Node
    family: int


def find_families(
    periodic_terms: PeriodicTerms, is_fine: IsFine, points: Array, tolerance: float
) -> tuple[list[Member], list[Node]]:
    """The waves of the rhythms around the points, and the phases of their slow beats.

    Those are the ones that may matter to the tolerance, and of which `is_fine` does not hold.
    """
    waves = periodic_terms.waves
    ties = _ties(waves)
    fine_beats: dict[Node, Member] = {}
    slow_beats: list[Node] = []
    for related, multiples, is_zero in _relations(periodic_terms, points[:_POINTS], tolerance):
        beat = _sum(periodic_terms, [waves[k] for k in related], multiples)
        if not is_zero and is_fine(beat.wave):
            fine_beats[beat.wave.source] = beat
            continue
        ties += itertools.pairwise(related)
        if not is_zero:
            slow_beats.append(beat.active * beat.wave.source)

    families = np.arange(len(waves))
    for i, j in ties:
        families[families == families[i]] = families[j]
    members = [Member(w, periodic_terms.active[w.source], int(n)) for w, n in zip(waves, families)]
    return members + _telling(list(fine_beats.values()), periodic_terms, points), slow_beats[
        :_MOST_BEATS
    ]


def _relations(
    periodic_terms: PeriodicTerms, points: Array, tolerance: float
) -> Iterator[tuple[Array, Array, bool]]:
    """For each: the numbers of its waves, their multiples, and whether their sum is zero."""
    waves = periodic_terms.waves
    periodic = np.flatnonzero([wave.phase is not None for wave in waves])[:_MOST_WAVES]
    if len(periodic) < 2:
        return
    vectors = [vectors_at(periodic_terms.medium, waves[k].vector, points) for k in periodic]
    sharp = _under_jumps(periodic_terms)
    sources = [waves[k].source for k in periodic]
    decays = [
        1.0 if source in sharp else _decay(periodic_terms, source, points) for source in sources
    ]
    for multiples, is_zero in find_relations(np.array(vectors), np.array(decays), tolerance):
        yield periodic[multiples != 0], multiples[multiples != 0], is_zero


def _telling(beats: list[Member], periodic_terms: PeriodicTerms, points: Array) -> list[Member]:
    """The strongest few, which come first, and the longest, which tells how wide to average."""
    if len(beats) <= _MOST_BEATS:
        return beats
    sizes = [
        np.abs(vectors_at(periodic_terms.medium, b.wave.vector, points[:1])).max() for b in beats
    ]
    return [*beats[: _MOST_BEATS - 1], beats[int(np.argmin(sizes))]]


def _ties(waves: list[PeriodicTerm]) -> list[tuple[int, int]]:
    """Pairs of waves that are both random, or of which one's source is a part of the other's."""
    if len(waves) > _MOST_WAVES:  # then not all their relations are known
        return list(itertools.pairwise(range(len(waves))))
    below = [set(in_order([wave.source])) for wave in waves]
    return [
        (i, j)
        for (i, first), (j, second) in itertools.permutations(enumerate(waves), 2)
        if first.source in below[j] or (first.phase is None and second.phase is None)
    ]


def _under_jumps(periodic_terms: PeriodicTerms) -> set[Node]:
    """The parts that jump, or that something jumps with on the fine scale."""
    sharp: set[Node] = set()
    for part in reversed(periodic_terms.medium.terms.nodes):
        if part.operation is np.where and part not in sharp:
            sharp.add(part.operands[0])
        elif (
            part in sharp
            or can_jump(part.operation)
            or part.operation in periodic_terms.medium.grids
        ):
            sharp.update([part, *part.operands])
    return sharp


def _decay(periodic_terms: PeriodicTerms, source: Node, points: Array) -> float:
    """A generous guess at the ratio of successive harmonics of a sine or cosine, the source.

    It is exact for 1 / (a + sin), and follows from the contrast that the source alone makes.
    """
    terms = periodic_terms.medium.terms
    bulk = [*(row[k] for k, row in enumerate(terms.A)), terms.density]
    swings = [
        periodic_terms.stilled(substituted(bulk, {source: node(end)})) for end in (-1.0, 0.0, 1.0)
    ]
    values = np.array([evaluate(periodic_terms.medium, swing, points) for swing in swings])
    if source in periodic_terms.running or not (values > 0).all():
        return _SOME_DECAY
    root = np.sqrt((values.max(axis=0) / values.min(axis=0)).max())
    return float(max(_GENEROUS * (root - 1) / (root + 1), _LEAST_DECAY))


def _sum(periodic_terms: PeriodicTerms, waves: list[PeriodicTerm], multiples: Array) -> Member:
    """That of those multiples of the waves. Its source is its phase."""
    active = ONE
    phase = ZERO
    for wave, multiple in zip(waves, multiples.tolist()):
        assert wave.phase
        active = active * periodic_terms.active[wave.source]
        phase = phase + multiple * periodic_terms.stilled([wave.phase])[0]
    return Member(PeriodicTerm(phase, periodic_terms.gradients(phase), phase), active, BEAT)
