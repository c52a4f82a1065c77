"""A formula as s(x) B(p(x), phases): a slow factor s, and a fine structure with slow parameters p.

The homogenized tensor at a point is s times that of B with p frozen and the phases linearised. So
(1 + x) (2 + y sin(x / eps)) has s = 1 + x and p = y, and all points with one y share a micro
problem.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from fe_efa.analysis.interface_locator import InterfaceLocator, formula_locator
from fe_efa.analysis.local_medium import LocalMedium
from fe_efa.analysis.scale_split import SlowVariation
from fe_efa.analysis.symbolic.commensurate import GroupedTerm, find_commensurate_groups
from fe_efa.analysis.symbolic.factors import factor_out
from fe_efa.analysis.symbolic.freezing import freeze
from fe_efa.analysis.symbolic.periodic_terms import (
    IsFine,
    PeriodicTerms,
    evaluate,
    find_periodic_terms,
    vectors_at,
)
from fe_efa.model.formulas.formula import can_jump
from fe_efa.model.formulas.graph import ZERO, Node, in_order, names_in, node, simplified
from fe_efa.model.media.composition import Terms
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.parallel.ranks import job_key
from fe_efa.support.arrays import Array, distinct_rows

# The share of the way to the domain's middle by which a point is moved off a zero of a wave vector.
_NUDGE = 1e-6


@dataclass(frozen=True)
class SymbolicSplit:
    """The `ScaleSplit` of a formula. None of its methods is collective."""

    medium: PlacedMedium
    factors: tuple[Node, Node]  # the slow factors of A and of the density
    with_factors: PeriodicTerms  # of the whole medium
    periodic_terms: PeriodicTerms  # of the medium without its slow factors
    grouped_terms: list[GroupedTerm]  # the fine periodic terms and fine beats
    slow_beats: list[Node]  # the phases of the slow beats, in cycles
    points: Array  # (n, d): a sample of the domain

    @classmethod
    def of(
        cls, medium: PlacedMedium, is_fine: IsFine, points: Array, tolerance: float
    ) -> "SymbolicSplit":
        """The split of the medium in the domain that the points (n, d) sample.

        `is_fine` says which periodic terms are fine. Beats too weak for the tolerance are ignored.
        """
        *entries, density = medium.terms.roots
        with_factors = find_periodic_terms(medium, is_fine, points)

        def is_positive(part: Node) -> bool:
            return bool((evaluate(medium, [part], points) > 0).all())

        of_A, entries = factor_out(entries, with_factors.fine, is_positive)
        of_density, [density] = factor_out([density], with_factors.fine, is_positive)
        rest = replace(medium, derived=Terms.from_roots([*entries, density]))
        periodic_terms = find_periodic_terms(rest, is_fine, points)
        grouped_terms, slow_beats = find_commensurate_groups(
            periodic_terms, is_fine, points, tolerance
        )
        return cls(
            medium,
            (of_A, of_density),
            with_factors,
            periodic_terms,
            grouped_terms,
            slow_beats,
            points,
        )

    @cached_property
    def length(self) -> float | None:
        sizes = [
            np.linalg.norm(self._vectors(each, self.points), axis=1) for each in self.grouped_terms
        ]
        return 1 / max(size.mean() for size in sizes) if sizes else None

    @cached_property
    def slow_parameters(self) -> list[Node]:
        """The slow values, the wave vectors up to a common factor, and the phases of slow beats."""
        active = self.periodic_terms.active
        found = [
            simplified(np.where, active[part], part, 0) for part in self.periodic_terms.slow_values
        ]
        if any(self._varies(entry) for each in self.grouped_terms for entry in each.term.vector):
            found += [entry / self._size_of_vectors for entry in self._vector_entries]
        found += [node(f, 2 * math.pi * beat) for beat in self.slow_beats for f in (np.cos, np.sin)]
        return list(filter(self._varies, dict.fromkeys(found)))

    @property
    def _vector_entries(self) -> list[Node]:
        return [each.active * entry for each in self.grouped_terms for entry in each.term.vector]

    @cached_property
    def _size_of_vectors(self) -> Node:
        return reduce(lambda a, b: node(np.hypot, a, b), self._vector_entries, ZERO)

    def identities(self, points: Array) -> Array:
        return self._values(
            [*self._activity_masks, *self.slow_parameters], self._off_stationary_points(points)
        )

    @property
    def _activity_masks(self) -> list[Node]:
        """The distinct expressions that say where the fine nodes are active."""
        periodic_terms = self.periodic_terms
        return list(
            dict.fromkeys(periodic_terms.active[p] for p in self._parts if p in periodic_terms.fine)
        )

    def fineness(self, points: Array) -> Array:
        return self._values([self._size_of_vectors], self._off_stationary_points(points))[:, 0]

    def slow_variation(self, points: Array) -> SlowVariation:
        """The slow variation at the points. Points with the same active nodes share a material."""
        periodic_terms = self.periodic_terms
        x = self._off_stationary_points(points)
        slow_values = dict.fromkeys(
            periodic_terms.without_oscillation(periodic_terms.medium.terms.roots)
        )
        return SlowVariation(
            materials=distinct_rows(self._values(self._activity_masks, x))[1],
            slow_parameters=self._values(self.slow_parameters, x),
            slow_values=self._values(filter(self._varies, slow_values), x),
            factors=self._values(self.factors, x),
        )

    def slow_parameters_at(self, points: Array) -> Array:
        """The slow parameters (n, m) at the points. Each is zero where it is not active."""
        return self._values(self.slow_parameters, self._off_stationary_points(points))

    def _values(self, parts: Iterable[Node], points: Array) -> Array:
        return np.nan_to_num(evaluate(self.medium, list(parts), points), posinf=0.0, neginf=0.0)

    def local(self, point: Array) -> LocalMedium:
        [point] = self._off_stationary_points(point[None])
        frozen = replace(
            self.medium,
            medium=self.medium.material_at(point),
            bounds=None,
            derived=freeze(self.periodic_terms, point),
            tag=job_key(
                f"{self.medium.tag} {len(self.grouped_terms)} {len(self.slow_parameters)}", point
            ),
        )
        vectors = np.zeros((len(self.grouped_terms), frozen.dim))
        for k, grouped in enumerate(self.grouped_terms):
            is_there = grouped.term.phase or grouped.term.source.operation in frozen.fields
            if is_there and evaluate(self.medium, [grouped.active], point[None]).item():
                vectors[k] = self._vectors(grouped, point[None])
        there = vectors[:, frozen.axes].any(axis=1)
        vectors = vectors[there][:, frozen.axes]
        lengths = {float(f"{1 / size:.9g}") for size in np.linalg.norm(vectors, axis=1)}
        groups = np.array([grouped.group for grouped in self.grouped_terms])[there]
        return LocalMedium(frozen, point, tuple(sorted(lengths)), vectors, groups)

    def is_smooth(self, points: Array) -> bool:
        jumps = any(can_jump(p.operation) and self._varies(p) for p in in_order(self._slow_roots))
        return not (jumps or names_in(self._slow_roots) & set(self.medium.grids))

    @cached_property
    def locator(self) -> InterfaceLocator:
        slow = list(filter(self._varies, dict.fromkeys([*self._slow_roots, *self.slow_parameters])))
        usual = np.nan_to_num(evaluate(self.medium, slow, self.points))
        sizes = np.abs(usual).mean(axis=0) + 1e-300
        # Entries off the diagonal may reach zero, so they get no logarithm.
        size = self.medium.size
        mixed = [self._slow_roots[i * size + j] for i, j in self.medium.mixed_entries]
        positive = (usual > 0).all(axis=0) & np.array([part not in mixed for part in slow], bool)

        def material_indicator(x: Array) -> Array:
            """A weighted sum of the slow values. Logarithms of positive ones show valleys too."""
            values = np.nan_to_num(evaluate(self.medium, slow, x.T), posinf=0.0, neginf=0.0)
            levels = np.clip(values, -1e9 * sizes, 1e9 * sizes) / sizes
            levels[:, positive] = np.log(np.abs(levels[:, positive]) + 1e-300)
            return levels @ np.sqrt(np.arange(len(slow)) + 1.5)

        staircases = self.with_factors.without_oscillation(list(self.with_factors.gradients.ramps))
        return formula_locator(
            self.medium, self._slow_roots, material_indicator, self.points, ignored=set(staircases)
        )

    @cached_property
    def _slow_roots(self) -> list[Node]:
        """The entries of A and the density, with constants in place of the oscillations."""
        return self.with_factors.without_oscillation(self.medium.terms.roots)

    @property
    def _parts(self) -> list[Node]:
        return self.periodic_terms.medium.terms.nodes

    def _varies(self, part: Node) -> bool:
        """Whether the node `part` depends on the position."""
        return bool(names_in([part]) - set(self.medium.epsilons))

    def _vectors(self, grouped: GroupedTerm, points: Array) -> Array:
        return vectors_at(self.medium, grouped.term.vector, points)

    def _off_stationary_points(self, points: Array) -> Array:
        """The points, moved slightly off any zero of a wave vector, such as the centre of rings."""
        stuck = np.zeros(len(points), dtype=bool)
        for grouped in self.grouped_terms:
            if any(map(self._varies, grouped.term.vector)):
                stuck |= ~self._vectors(grouped, points).any(axis=1)
        inside = (self.points.mean(axis=0) + self.points[-1]) / 2
        return points + _NUDGE * stuck[:, None] * (inside - points)
