"""The periodic terms of a formula, and the role of every other node in its fine structure.

The gradient of the phase of sin, cos, mod or floor is a local wave vector. Tiled and random fields
have theirs from their tile or their correlation length. In

    (1 + y) * (2 + sin(2*pi*x/eps))

the sine is `repeating`, with the wave vector (1 / eps, 0). The sine, the sum around it and the
whole product are `fine`. 1 + y is one of the `slow_values`, and 2*pi*x/eps one of the
`phase_parts`.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fe_efa.analysis.interface_locator import phase_of
from fe_efa.analysis.symbolic.gradients import Gradients, Vector
from fe_efa.model.formulas.formula import STEPS, Truth, can_jump
from fe_efa.model.formulas.graph import (
    ONE,
    ZERO,
    Evaluator,
    Node,
    in_order,
    names_in,
    node,
    substituted,
)
from fe_efa.model.media.gaussian import GaussianField
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.support.arrays import AXES, Array

CORRELATION_LENGTHS = 3  # the dominant wavelength of a random field, in correlation lengths
_CANCELLED = 1e-6  # a staircase's slope has cancelled if less than this share of it is left
_SOME_VALUE = 0.37  # stands in for each oscillation, where only slow variation matters
_SUMS = (np.add, np.subtract)


@dataclass(frozen=True)
class PeriodicTerm:
    """A periodic function in a formula, or a tiled or random field along one axis."""

    source: Node  # the node of the function, or of the field's name
    vector: Vector  # the local wave vector, in cycles per length
    phase: Node | None  # in cycles; a random field has none


IsFine = Callable[[PeriodicTerm], bool]


def evaluate(medium: PlacedMedium, roots: Sequence[Node], points: Array) -> Array:
    """The values (n, roots) of some expressions at the points (n, d).

    The expressions may use the medium's coordinates, epsilons and fields.
    """
    table = np.empty((len(points), len(roots)))
    for k, values in enumerate(Evaluator(roots)(medium.inputs(list(points.T), names_in(roots)))):
        table[:, k] = values
    return table


def vectors_at(medium: PlacedMedium, vector: Vector, points: Array) -> Array:
    """The values (n, d) of a vector of expressions at the points; zero where not finite."""
    return np.nan_to_num(evaluate(medium, vector, points), posinf=0.0, neginf=0.0)


@dataclass(frozen=True)
class PeriodicTerms:
    """The nodes of a medium's expression graph, sorted by their role in the fine structure."""

    medium: PlacedMedium
    gradients: Gradients
    candidates: list[PeriodicTerm] = field(default_factory=list)  # all periodic terms, fine or slow
    # Those that `is_fine` accepted.
    fine_candidates: list[PeriodicTerm] = field(default_factory=list)
    # The nodes of fine fields, periodic functions and sawteeth.
    repeating: set[Node] = field(default_factory=set)
    fine: set[Node] = field(default_factory=set)  # the repeating nodes, and all that depend on them
    # Fine steps such as floor(x/eps), and what depends on them without repeating.
    staircases: set[Node] = field(default_factory=set)

    @cached_property
    def slow_values(self) -> list[Node]:
        """The slow nodes that are frozen to constants in a micro problem."""
        return [part for part in self._values_and_phases[0] if part not in self.fine]

    @cached_property
    def phase_parts(self) -> list[Node]:
        """The nodes within phases, which go on varying in a micro problem."""
        return self._values_and_phases[1]

    def is_locally_smooth(self, part: Node) -> bool:
        """Whether the node `part` neither oscillates nor steps on the fine scale."""
        return part not in self.fine and part not in self.staircases

    @cached_property
    def _values_and_phases(self) -> tuple[list[Node], list[Node]]:
        """The nodes that are used as values, and those used in phases; each after its operands."""
        terms = self.medium.terms
        values = set(terms.roots)
        phases: set[Node] = set()
        for part in reversed(terms.nodes):
            if part in phases and part in self.gradients.oscillatory:
                values.add(part)
            elif part in phases and not self.is_locally_smooth(part):
                phases.update(part.operands)
            if part in values and part in self.repeating:
                phases.update(part.operands)
            elif part in values and part in self.fine:
                values.update(part.operands)
        return [p for p in terms.nodes if p in values], [p for p in terms.nodes if p in phases]

    @cached_property
    def fine_terms(self) -> list[PeriodicTerm]:
        """The fine periodic terms. A staircase that feeds nothing periodic counts as slow."""
        used = self.repeating | set(self.phase_parts)
        return [term for term in self.fine_candidates if term.source in used]

    @cached_property
    def active(self) -> dict[Node, Node]:
        """For each node, an expression that is 1 where it affects the medium, and else 0.

        In where(x < 0.5, sin(y/eps), 1), the sine is active where x < 0.5.
        """
        active = dict.fromkeys(self.medium.terms.roots, ONE)
        for part in reversed(self.medium.terms.nodes):
            for operand, mask in zip(part.operands, self._operand_masks(part)):
                through = active[part] * mask
                other = active.setdefault(operand, through)
                if other is not through:
                    either = ONE in (other, through)
                    active[operand] = ONE if either else node(np.maximum, other, through)
        return active

    def _operand_masks(self, part: Node) -> list[Node]:
        """For each operand, an expression that is 0 where the node `part` ignores it, else 1."""
        operands = part.operands
        if part.operation is np.where and operands[0] not in self.fine:
            chosen = node(Truth(np.not_equal), operands[0], 0)
            return [ONE, chosen, ONE - chosen]
        if part.operation is np.multiply and part in self.fine:
            return [self._unless_zero(other) for other in reversed(operands)]
        return [ONE] * len(operands)

    def _unless_zero(self, factor: Node) -> Node:
        """The test `factor != 0` for a slow factor that can jump; for any other factor, 1."""
        if factor in self.fine or not any(can_jump(p.operation) for p in in_order([factor])):
            return ONE
        return node(Truth(np.not_equal), factor, 0)

    def without_oscillation(self, roots: Sequence[Node]) -> list[Node]:
        """The expressions with a constant for each repeating node, so that they vary slowly."""
        return substituted(roots, dict.fromkeys(self.repeating, node(_SOME_VALUE)))


def find_periodic_terms(medium: PlacedMedium, is_fine: IsFine, points: Array) -> PeriodicTerms:
    """Find the medium's periodic terms, and sort the nodes of its graph by their roles.

    `is_fine` says which terms are fine. The points (n, d) sample the domain.
    """
    found = PeriodicTerms(medium, Gradients(medium.dim))
    for part in medium.terms.nodes:
        terms = _terms_of(part, found)
        fine_candidates = [term for term in terms if is_fine(term)]
        found.candidates.extend(terms)
        found.fine_candidates.extend(fine_candidates)
        is_staircase = bool(fine_candidates) and part.operation in STEPS
        if is_staircase:
            found.gradients.ramps.add(part)
        if (fine_candidates and not is_staircase) or _is_sawtooth(part, found, points):
            found.repeating.add(part)
        elif is_staircase or _any_in(part.operands, found.staircases):
            found.staircases.add(part)
        if part in found.repeating or _any_in(part.operands, found.fine):
            found.fine.add(part)
        if part in found.repeating or _only_oscillates(part, found):
            found.gradients.oscillatory.add(part)
    return found


def _any_in(parts: Sequence[Node], among: Collection[Node]) -> bool:
    return any(part in among for part in parts)


def _terms_of(part: Node, found: PeriodicTerms) -> list[PeriodicTerm]:
    """The periodic terms of the node itself: one for a function, one per axis for a field."""
    if (phase := phase_of(part)) is not None:
        vector = found.gradients(phase)
        return [PeriodicTerm(part, vector, phase)] if set(vector) != {ZERO} else []
    medium = found.medium
    data = medium.fields.get(part.operation) if isinstance(part.operation, str) else None
    if isinstance(data, GaussianField):
        lengths = dict.fromkeys(range(medium.dim), CORRELATION_LENGTHS * data.correlation_length)
    elif data and data.tile:
        lengths = {k: data.pixels(k)[1] * data.pixels(k)[2] for k in data.directions}
    else:
        return []
    terms = []
    for axis, length in lengths.items():
        phase = node(AXES[axis]) / length
        random = isinstance(data, GaussianField)
        terms.append(PeriodicTerm(part, found.gradients(phase), None if random else phase))
    return terms


def _is_sawtooth(part: Node, found: PeriodicTerms, points: Array) -> bool:
    """Whether a staircase's slope cancels in `part`, as in x - floor(x) or x > floor(x) + 0.5."""
    compares = isinstance(part.operation, Truth)
    if not ((compares or part.operation in _SUMS) and _any_in(part.operands, found.staircases)):
        return False
    first, last = (
        vectors_at(found.medium, found.gradients(part.operands[k]), points) for k in (0, -1)
    )
    left = first + last if part.operation is np.add else first - last
    return bool(np.abs(left).max() < _CANCELLED * np.abs(first).max())


def _only_oscillates(part: Node, found: PeriodicTerms) -> bool:
    """Whether `part` is an oscillation with a slow amplitude, and not one added to a slope."""
    oscillatory = found.gradients.oscillatory
    if not _any_in(part.operands, oscillatory):
        return False
    others = [operand for operand in part.operands if operand not in oscillatory]
    if part.operation in (*_SUMS, np.where):
        return all(operand.number is not None for operand in others)
    return all(map(found.is_locally_smooth, others))
