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
_MOST_TERMS = 24  # whose pairs and triples are tried
_MOST_BEATS = 4  # of the fine ones and of the slow ones, the strongest
_POINTS = 16
_SAFETY_FACTOR = 1.15
_LEAST_DECAY = 0.02
_DEFAULT_DECAY = 0.6  # where it cannot be told


@dataclass(frozen=True)
class GroupedTerm:
    """A fine wave, where it is active, and the number of its family."""

    term: PeriodicTerm
    active: Node
    group: int


def find_commensurate_groups(
    periodic_terms: PeriodicTerms, is_fine: IsFine, points: Array, tolerance: float
) -> tuple[list[GroupedTerm], list[Node]]:
    """The waves of the rhythms around the points, and the phases of their slow beats.

    Those are the ones that may matter to the tolerance, and of which `is_fine` does not hold.
    """
    terms = periodic_terms.fine_terms
    linked = _dependent_pairs(terms)
    fine_beats: dict[Node, GroupedTerm] = {}
    slow_beats: list[Node] = []
    for related, multiples, is_zero in _relations(periodic_terms, points[:_POINTS], tolerance):
        beat = _combination(periodic_terms, [terms[k] for k in related], multiples)
        if not is_zero and is_fine(beat.term):
            fine_beats[beat.term.source] = beat
            continue
        linked += itertools.pairwise(related)
        if not is_zero:
            slow_beats.append(beat.active * beat.term.source)

    groups = np.arange(len(terms))
    for i, j in linked:
        groups[groups == groups[i]] = groups[j]
    grouped_terms = [
        GroupedTerm(term, periodic_terms.active[term.source], int(n))
        for term, n in zip(terms, groups)
    ]
    grouped_terms += _select_beats(list(fine_beats.values()), periodic_terms, points)
    return grouped_terms, slow_beats[:_MOST_BEATS]


def _relations(
    periodic_terms: PeriodicTerms, points: Array, tolerance: float
) -> Iterator[tuple[Array, Array, bool]]:
    """For each: the numbers of its waves, their multiples, and whether their sum is zero."""
    terms = periodic_terms.fine_terms
    periodic = np.flatnonzero([term.phase is not None for term in terms])[:_MOST_TERMS]
    if len(periodic) < 2:
        return
    vectors = [vectors_at(periodic_terms.medium, terms[k].vector, points) for k in periodic]
    discontinuous = _under_jumps(periodic_terms)
    sources = [terms[k].source for k in periodic]
    decays = [
        1.0 if source in discontinuous else _decay(periodic_terms, source, points)
        for source in sources
    ]
    for multiples, is_zero in find_relations(np.array(vectors), np.array(decays), tolerance):
        yield periodic[multiples != 0], multiples[multiples != 0], is_zero


def _select_beats(
    beats: list[GroupedTerm], periodic_terms: PeriodicTerms, points: Array
) -> list[GroupedTerm]:
    """The strongest few, which come first, and the longest, which tells how wide to average."""
    if len(beats) <= _MOST_BEATS:
        return beats
    sizes = [
        np.abs(vectors_at(periodic_terms.medium, b.term.vector, points[:1])).max() for b in beats
    ]
    return [*beats[: _MOST_BEATS - 1], beats[int(np.argmin(sizes))]]


def _dependent_pairs(terms: list[PeriodicTerm]) -> list[tuple[int, int]]:
    """Pairs of waves that are both random, or of which one's source is a part of the other's."""
    if len(terms) > _MOST_TERMS:  # then not all their relations are known
        return list(itertools.pairwise(range(len(terms))))
    below = [set(in_order([term.source])) for term in terms]
    return [
        (i, j)
        for (i, first), (j, second) in itertools.permutations(enumerate(terms), 2)
        if first.source in below[j] or (first.phase is None and second.phase is None)
    ]


def _under_jumps(periodic_terms: PeriodicTerms) -> set[Node]:
    """The parts that jump, or that something jumps with on the fine scale."""
    discontinuous: set[Node] = set()
    for part in reversed(periodic_terms.medium.terms.nodes):
        if part.operation is np.where and part not in discontinuous:
            discontinuous.add(part.operands[0])
        elif (
            part in discontinuous
            or can_jump(part.operation)
            or part.operation in periodic_terms.medium.grids
        ):
            discontinuous.update([part, *part.operands])
    return discontinuous


def _decay(periodic_terms: PeriodicTerms, source: Node, points: Array) -> float:
    """A generous guess at the ratio of successive harmonics of a sine or cosine, the source.

    It is exact for 1 / (a + sin), and follows from the contrast that the source alone makes.
    """
    terms = periodic_terms.medium.terms
    positive_roots = [*(row[k] for k, row in enumerate(terms.A)), terms.density]
    swings = [
        periodic_terms.without_oscillation(substituted(positive_roots, {source: node(end)}))
        for end in (-1.0, 0.0, 1.0)
    ]
    values = np.array([evaluate(periodic_terms.medium, swing, points) for swing in swings])
    if source in periodic_terms.phase_parts or not (values > 0).all():
        return _DEFAULT_DECAY
    root = np.sqrt((values.max(axis=0) / values.min(axis=0)).max())
    return float(max(_SAFETY_FACTOR * (root - 1) / (root + 1), _LEAST_DECAY))


def _combination(
    periodic_terms: PeriodicTerms, terms: list[PeriodicTerm], multiples: Array
) -> GroupedTerm:
    """That of those multiples of the waves. Its source is its phase."""
    active = ONE
    phase = ZERO
    for term, multiple in zip(terms, multiples.tolist()):
        assert term.phase
        active = active * periodic_terms.active[term.source]
        phase = phase + multiple * periodic_terms.without_oscillation([term.phase])[0]
    return GroupedTerm(PeriodicTerm(phase, periodic_terms.gradients(phase), phase), active, BEAT)
