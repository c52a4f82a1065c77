"""Sources and initial values with a fine structure, averaged as the equation sees them.

In divergence form a source gets its plain mean, and u and u_t are weighted by the density. In
non-divergence form all three are weighted by the invariant measure, which is 1 / a for A = a(x) D,
and 1 / A_nn for layers.

A formula is split into slow factors times fine ones. The mean of a fine factor g is found by
upscaling: the homogenized limit of u_tt = a Δu is the harmonic mean of a, so a = 1 / g gives it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from fe_efa.analysis.interface_locator import phase_of
from fe_efa.analysis.local_medium import LocalMedium
from fe_efa.analysis.representatives import representative_media
from fe_efa.analysis.scale_split import ScaleSplit
from fe_efa.analysis.symbolic.periodic_terms import (
    PeriodicTerm,
    evaluate,
    find_periodic_terms,
    vectors_at,
)
from fe_efa.analysis.symbolic.split import SymbolicSplit
from fe_efa.errors import note, warn
from fe_efa.model.data import component_on_points, formulas_in, is_list, parse_data
from fe_efa.model.formulas.formula import Averaged, Formula, Truth
from fe_efa.model.formulas.graph import ONE, ZERO, Node, in_order, names_in, node, substituted
from fe_efa.model.instruments import PointSource
from fe_efa.model.media.composition import Terms, epsilon_name
from fe_efa.model.media.medium import Component, Datum, Medium, Region
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.model.problem import WaveProblem
from fe_efa.model.settings import Upscaling
from fe_efa.parallel.ranks import TaskPool, collective_errors, on_root
from fe_efa.support.arrays import Array, Coordinates, scattered, scattered_in
from fe_efa.upscaling.routes.static_limit import static_limit
from fe_efa.upscaling.scales.coarser import as_medium
from fe_efa.upscaling.task import HomogenizedTensor, Task
from fe_efa.upscaling.upscaler import Upscaler

_POINTS = 2**12  # at which the domain is sampled
_TOLERANCE = 1e-3  # on the error of a mean, relative to the largest value
_ABOUT = 2.5  # times the medium's longest fine wavelength, below which no effective wave exists
_STRUCTURES = 64  # points at which that longest wavelength is sought
_SOME_TIME = 0.37
_VOID = 1e-6  # the weight of a void, over the largest
_TIMES = 32  # at which the size of a source is taken
# A warning is given if the mean is less than this share of u, or of u_t or f. The fine part of u_t
# or f has little effect, unless it is large.
_LEFT_OF_U = 0.5
_LEFT_OF_A_PUSH = 0.05
_MOST_TERMS = 16

_Terms = list[tuple[Node, Node]]  # pairs (slow, fine) whose products add up to a formula


def with_averaged_data(
    problem: WaveProblem, scale_split: ScaleSplit, pool: TaskPool
) -> WaveProblem:
    """The problem with the fine structure of its sources and initial values averaged.

    The medium's scale split says which wavelengths are fine. Collective.
    """
    medium = scale_split.medium
    assert medium.bounds is not None
    points = scattered_in(medium.bounds, _POINTS)
    averager = _Averager(problem, scale_split, points, pool)
    sources = [
        s if isinstance(s, PointSource) else averager(s, "source.f", is_initial=False)
        for s in problem.sources
    ]
    u = averager(problem.u, "initial.u", is_initial=True)
    v = averager(problem.v, "initial.v", is_initial=True)
    return replace(problem, u=u, v=v, sources=sources)


def may_be_fine(problem: WaveProblem, dim: int) -> bool:
    """Whether any formula of the problem's data has a periodic term or uses a field."""
    medium = problem.first_medium
    data = [problem.u, problem.v, *problem.sources]
    roots = [parse_data(each, "", dim, medium).root for each in formulas_in(data)]
    return any(phase_of(part) or part.operation in medium.fields for part in in_order(roots))


@dataclass(frozen=True)
class _Averager:
    """Averages a source or an initial value, or returns it as it is if it has nothing fine."""

    problem: WaveProblem
    scale_split: ScaleSplit
    points: Array
    pool: TaskPool

    def __call__(self, value: Datum, label: str, is_initial: bool) -> Datum:
        if is_list(value):
            return [self._of_component(part, label, is_initial) for part in value]
        return self._of_component(cast(Component, value), label, is_initial)

    def _of_component(self, value: Component, label: str, is_initial: bool) -> Component:
        if not isinstance(value, str):
            return value
        root = parse_data(value, label, self._medium.dim, self.problem.first_medium).root
        terms = _split(root, self._fine_parts(root))
        if terms is None:
            warn(
                f"{label} has a fine structure that changes in time, so it is only sampled at the "
                "nodes. Write it as a sum of functions of t times functions of place"
            )
            return value
        if all(fine is ONE for _, fine in terms):
            return value
        energy = self._energy(value, label)
        if label == "initial.u" and energy[self._is_medium_fine].sum() < energy.sum() / 2:
            return value  # a short wave like any other
        weight = self._weight(label, is_initial)
        means: dict[str, Callable[[Coordinates], Array]] = {}
        total = ZERO
        for slow, fine in terms:
            if fine is not ONE:
                name = f"mean {len(means)}"
                means[name] = self._mean(_in_medium(fine), weight, f"{label} {value} {name}")
                slow = slow * node(name)
            total = total + slow
        averaged = Averaged(Formula(total), means)
        left = math.sqrt(self._energy(averaged, label).sum() / (energy.sum() or 1.0))
        if energy.any() and left < (_LEFT_OF_U if label == "initial.u" else _LEFT_OF_A_PUSH):
            warn(
                f"{label} is mostly fine structure, and its mean is only {left:.1%} of it. The "
                "rest is left out, though it may matter more: the method 'dns' keeps it"
            )
        note(f"the fine structure of {label} is averaged")
        return averaged

    def _energy(self, value: Component, label: str) -> Array:
        """The mean square of a source or initial value over the run's time, at the points."""
        with collective_errors(self.pool.comm):
            x = list(self.points.T)
            values = component_on_points(value, label, x, self.problem.first_medium)
            times = self.problem.end * scattered(_TIMES, 1)[:, 0]
            return np.broadcast_to(sum(values(t) ** 2 for t in times), len(self.points))

    @cached_property
    def _is_medium_fine(self) -> Array:
        """A mask of the points at which the medium has a fine structure."""
        if not isinstance(self.scale_split, SymbolicSplit):
            return np.full(len(self.points), self.scale_split.length is not None)
        is_fine = np.zeros(len(self.points), dtype=bool)
        for _, members in representative_media(self.scale_split, self.points, self.pool):
            is_fine[members] = True
        return is_fine

    @property
    def _medium(self) -> PlacedMedium:
        return self.scale_split.medium

    @cached_property
    def _longest(self) -> float:
        """The longest wavelength that is fine."""
        if self.scale_split.length is None:
            return 2 * math.pi * (self._medium.epsilon or 0.0)
        some = representative_media(self.scale_split, self.points[:_STRUCTURES], self.pool)
        return _ABOUT * max(
            (local.lengths[-1] for local, _ in some), default=self.scale_split.length
        )

    def _is_fine(self, wave: PeriodicTerm) -> bool:
        rates = np.linalg.norm(vectors_at(self._medium, wave.vector, self.points), axis=1)
        return bool(rates.mean() * self._longest >= 1)

    def _fine_parts(self, root: Node) -> set[Node]:
        """The subexpressions of a formula that have a fine structure."""
        parts = in_order([root])
        at_some_time = substituted(list(map(_in_medium, parts)), {node("t"): node(_SOME_TIME)})
        medium = self._with_coefficient(at_some_time[-1], "")
        fine = find_periodic_terms(medium, self._is_fine, self.points).fine
        return {part for part, image in zip(parts, at_some_time) if image in fine}

    def _weight(self, label: str, is_initial: bool) -> Node:
        """The weight of the mean of a source or an initial value; see the module's docstring."""
        medium = self._medium
        A = medium.terms.A
        if medium.equation.has_density and not is_initial:
            return ONE
        if medium.equation.has_density:
            weight = medium.terms.density * node(Truth(np.greater), A[0][0], 0)
            is_known = True
        else:
            normal = medium.axes[0] if medium.axes else 0
            weight = ONE / A[normal][normal]
            is_scalar = medium.sample(list(self.points.T)).pattern is not None
            is_known = is_scalar or len(medium.axes) <= 1
        if not (is_known and isinstance(self.scale_split, SymbolicSplit)):
            warn(
                f"the fine structure of {label} is averaged only roughly, since the weight that "
                f"{medium.name} gives it is not known: give its mean yourself"
            )
        if not isinstance(self.scale_split, SymbolicSplit):
            return ONE
        return weight + _VOID * float(evaluate(medium, [weight], self.points).max())

    def _mean(self, fine: Node, weight: Node, tag: str) -> Callable[[Coordinates], Array]:
        """The weighted mean of a fine factor, as a function of position.

        Upscaling needs a positive coefficient, so the factor is shifted first, and the mean back.
        """
        with collective_errors(self.pool.comm):
            values = np.nan_to_num(evaluate(self._medium, [fine], self.points))
        shift = max(-2 * values.min(), 0.0) + (np.abs(values).max() / 10 or 1.0)
        shifted = self._homogenized(ONE / (weight * (fine + shift)), tag)
        plain = self._homogenized(ONE / weight, f"{tag} weight")

        def mean(x: Coordinates) -> Array:
            return plain.sample(x)[0, 0] / shifted.sample(x)[0, 0] - shift

        return mean

    def _homogenized(self, a: Node, tag: str) -> PlacedMedium:
        """The homogenized medium of u_tt = a Δu. The tag names its solves in a checkpoint."""
        medium = self._with_coefficient(a, tag)
        with collective_errors(self.pool.comm):
            symbolic_split = SymbolicSplit.of(medium, self._is_fine, self.points, _TOLERANCE)
            if symbolic_split.length is None:
                return medium
            slow_variation = symbolic_split.slow_variation(self.points)
        task = Task(Upscaling(tolerance=_TOLERANCE), self.pool, {})
        surrogate = Upscaler(_harmonic, "data").surrogate(
            task, symbolic_split, slow_variation, self.points, anywhere=True
        )
        return as_medium(surrogate, symbolic_split)

    def _with_coefficient(self, a: Node, tag: str) -> PlacedMedium:
        medium = self._medium
        owner = medium.medium
        regions = {key: Region(r.where, 1.0, r.epsilon) for key, r in owner.regions.items()}
        plain = Medium(1.0, owner.epsilon, fields=owner.fields, regions=regions, name=owner.name)
        entries = [a if on_diagonal else ZERO for on_diagonal in np.eye(medium.dim).ravel()]
        terms = Terms.from_roots([*entries, ONE])
        return replace(medium, medium=plain, voids=False, derived=terms, tag=tag)


def _in_medium(part: Node) -> Node:
    """The expression, with eps renamed to what a medium's terms call it."""
    return substituted([part], {node("eps"): node(epsilon_name(0))})[0]


def _harmonic(task: Task, local: LocalMedium) -> HomogenizedTensor:
    scales = on_root(task.pool.comm, lambda: local.scales(task.tolerance))
    limit = static_limit(task, local, scales, task.tolerance)
    assert limit is not None
    return limit


def _split(root: Node, fine: set[Node]) -> _Terms | None:
    """Write a formula as a sum of a few slow factors times fine ones that do not depend on time.

    Returns None if there is no such sum.
    """
    found: dict[Node, _Terms | None] = {}
    for part in in_order([root]):
        terms = _from_operands(part, [found[operand] for operand in part.operands])
        if part not in fine:
            terms = [(part, ONE)]
        elif terms is None or len(terms) > _MOST_TERMS:
            terms = None if "t" in names_in([part]) else [(ONE, part)]
        found[part] = terms
    return found[root]


def _from_operands(part: Node, operands: list[_Terms | None]) -> _Terms | None:
    """The terms of a sum, a product, a quotient or a slow `where`, from its operands' terms."""
    known = [terms for terms in operands if terms is not None]
    if not known or len(known) < len(operands):
        return None
    first, last = known[0], known[-1]
    operation = part.operation
    if operation is np.add:
        return first + last
    if operation in (np.subtract, np.negative):
        return (first if len(known) > 1 else []) + [(slow * -1.0, fine) for slow, fine in last]
    if operation is np.multiply:
        return [(a * c, b * d) for a, b in first for c, d in last]
    if operation is np.divide and len(last) == 1:
        return [(a / c, b / d) for a, b in first for c, d in last]
    if operation is np.where and first == [(part.operands[0], ONE)]:
        test = part.operands[0]
        chosen = [(node(np.where, test, slow, 0), fine) for slow, fine in known[1]]
        return chosen + [(node(np.where, test, 0, slow), fine) for slow, fine in last]
    return None
