"""The fine periodic terms of a formula in commensurate groups, and their beats.

A nonlinear function of terms with the wave vectors k1 and k2 holds every combination m k1 + n k2
with integers m and n. With sin(2 pi x / eps) and sin(2 pi c x / eps) there are three cases:

- c = 2: the combination 2 k1 - k2 is zero. The terms are commensurate. Their relative phase is
  fixed and affects the homogenized tensor, so they form one group and must be averaged together.
- c = 1.01: k2 - k1 is a beat of the wavelength 100 eps. If that is still fine, it is listed as a
  further term, so that averages are wide enough to cover it.
- c = 1 + eps: the beat is slow. The terms form one group, and the beat's phase is a slow parameter.

Terms in different groups may be averaged one after the other.
"""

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

BEAT = -1  # the group number of a fine beat, which belongs to no group
_MOST_TERMS = 24  # periodic terms whose pairs and triples are searched for relations
_MOST_BEATS = 4  # fine beats that are kept, and slow ones; the strongest come first
_POINTS = 16  # at which wave vectors are compared
_SAFETY_FACTOR = 1.15
_LEAST_DECAY = 0.02
_DEFAULT_DECAY = 0.6  # the ratio of successive harmonics, where it cannot be estimated


@dataclass(frozen=True)
class GroupedTerm:
    """A fine periodic term or a fine beat, with the number of its commensurate group."""

    term: PeriodicTerm
    active: Node  # 1 where the term affects the medium, and 0 elsewhere
    group: int


def find_commensurate_groups(
    periodic_terms: PeriodicTerms, is_fine: IsFine, points: Array, tolerance: float
) -> tuple[list[GroupedTerm], list[Node]]:
    """The fine terms and fine beats with their groups, and the phases of the slow beats.

    Wave vectors are compared at the points (n, d). Only beats that may matter to the tolerance are
    kept, and `is_fine` tells the fine ones from the slow.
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
    """For each integer relation: its terms' indices, their multiples, and whether it is exact."""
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
    """The strongest few beats, which come first, and the longest, which sets the width needed."""
    if len(beats) <= _MOST_BEATS:
        return beats
    sizes = [
        np.abs(vectors_at(periodic_terms.medium, b.term.vector, points[:1])).max() for b in beats
    ]
    return [*beats[: _MOST_BEATS - 1], beats[int(np.argmin(sizes))]]


def _dependent_pairs(terms: list[PeriodicTerm]) -> list[tuple[int, int]]:
    """Index pairs of terms that are both random, or of which one is nested in the other."""
    if len(terms) > _MOST_TERMS:  # not all relations are known then, so link all terms
        return list(itertools.pairwise(range(len(terms))))
    below = [set(in_order([term.source])) for term in terms]
    return [
        (i, j)
        for (i, first), (j, second) in itertools.permutations(enumerate(terms), 2)
        if first.source in below[j] or (first.phase is None and second.phase is None)
    ]


def _under_jumps(periodic_terms: PeriodicTerms) -> set[Node]:
    """The nodes that can jump, and the nodes that those depend on.

    Of a `where` that feeds no other jump, only the condition counts.
    """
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
    """An upper estimate of the ratio of successive harmonics due to `source`, a sine or cosine.

    With the contrast c that the source alone causes, the ratio is (sqrt(c) - 1) / (sqrt(c) + 1).
    That is exact for 1 / (a + sin).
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
    """The beat whose phase is the sum of `multiples` times the terms' phases.

    No node of the formula stands for a beat, so its phase serves as its `source`.
    """
    active = ONE
    phase = ZERO
    for term, multiple in zip(terms, multiples.tolist()):
        assert term.phase
        active = active * periodic_terms.active[term.source]
        phase = phase + multiple * periodic_terms.without_oscillation([term.phase])[0]
    return GroupedTerm(PeriodicTerm(phase, periodic_terms.gradients(phase), phase), active, BEAT)
