"""The right-hand side f / density as terms: point sources, and distributed ones."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

from mpi4py import MPI

import numpy as np

from fe_efa.jit.program import Operation
from fe_efa.jit.storage import Storage
from fe_efa.jit.vectors import Rows, mix
from fe_efa.model.data import on_points
from fe_efa.model.instruments import PointSource
from fe_efa.model.problem import Source, WaveProblem
from fe_efa.parallel.ranks import collective_errors
from fe_efa.space.discretisation import Discretisation, Operator
from fe_efa.support.arrays import Array
from fe_efa.wave.point_loads import point_loads
from fe_efa.wave.scheme import Stage, Term
from fe_efa.wave.terms.outside import in_box, share_in_box
from fe_efa.wave.wavelets import wavelet


def point_sources(sources: Iterable[Source]) -> list[PointSource]:
    """The point sources and transducers among the sources."""
    return [source for source in sources if isinstance(source, PointSource)]


class Force(Term):
    """The term f / density of one or more sources."""

    def largest(self, step: int, shots: int) -> Array:
        """For each of the shots, the largest |f| / density on this rank after that step."""
        raise NotImplementedError

    def reread(self, step: int) -> None:
        """Evaluate the source anew for the step that follows, once `step` steps are done."""
        raise NotImplementedError


@dataclass(frozen=True)
class PointForces(Force):
    """The term of all point sources together."""

    loads: Rows  # delta(x - at) / density, with a column for each source
    strengths_at: Callable[[Array], Array]  # from times to an array (times, sources, shots)
    times: Array  # the times of all whole and half steps
    strengths: Array  # `strengths_at(times)`
    # Each stage's strengths by step, which its operation reads.
    tables: list[tuple[Stage, Array]] = field(default_factory=list)

    def operations(self, stage: Stage) -> list[Operation]:
        means = self._means(stage, np.arange(len(self.times) // 2))
        table = np.ascontiguousarray(means, dtype=stage.target.dtype)
        self.tables.append((stage, table))
        return [mix(stage.target, self.loads, table, stage.factor)]

    def _means(self, stage: Stage, steps: Array | int) -> Array:
        """The time averages of the strengths that the stage needs in the given steps.

        No index is negative, since the averages of the first step use no earlier time.
        """
        terms = [w * self.strengths[2 * steps + round(2 * shift)] for shift, w in stage.forces]
        return sum(terms[1:], terms[0])

    def reread(self, step: int) -> None:
        near = slice(max(2 * step - 2, 0), 2 * step + 3)
        self.strengths[near] = self.strengths_at(self.times[near])
        for stage, table in self.tables:
            if step < len(table):
                table[step] = self._means(stage, step)

    def largest(self, step: int, shots: int) -> Array:
        load = np.abs(self.loads.weights).max(initial=0.0)
        return load * np.abs(self.strengths[2 * step]).sum(axis=0)


@dataclass(frozen=True)
class DistributedForce(Force):
    """The term of one distributed source, which acts in a slice of the shots."""

    acceleration: Any  # a cached function from the time in steps to f / density at the nodes
    storage: Storage
    shots: slice
    comm: MPI.Comm

    def operations(self, stage: Stage) -> list[Operation]:
        return [partial(self._add, self.storage.nodes(stage.target)[..., self.shots], stage)]

    def reread(self, step: int) -> None:
        self.acceleration.cache_clear()

    def _add(self, nodes: Array, stage: Stage, step: int) -> None:
        with collective_errors(self.comm):
            for shift, weight in stage.forces:
                nodes += (stage.factor * weight * self.acceleration(step + shift))[..., None]

    def largest(self, step: int, shots: int) -> Array:
        sizes = np.zeros(shots)
        with collective_errors(self.comm):
            sizes[self.shots] = np.abs(self.acceleration(step)).max(initial=0.0)
        return sizes


def source_terms(
    problem: WaveProblem,
    shots: Sequence[Source],
    width: int,
    space: Discretisation,
    operator: Operator,
    scale: Array,
    steps: int,
) -> list[Force]:
    """The terms of the problem's sources, which act in all shots, and of each shot's own source.

    The run takes `steps` steps, on the operator's vectors with room for `width` shots. `scale` is 1
    / density at the nodes, and zero at Dirichlet nodes. Collective.
    """
    acting = [(source, slice(0, max(len(shots), 1))) for source in problem.sources]
    acting += [(source, slice(k, k + 1)) for k, source in enumerate(shots)]
    at_points = [(source, where) for source, where in acting if isinstance(source, PointSource)]
    terms: list[Force] = []
    if at_points:

        def strengths_at(times: Array) -> Array:
            strengths = np.zeros((len(times), len(at_points), width))
            with collective_errors(space.comm):
                for k, (point, where) in enumerate(at_points):
                    strengths[:, k, where] = wavelet(point, times)[:, None]
            return strengths

        times = np.linspace(0.0, problem.end, 2 * steps + 1)
        loads = point_loads([source for source, _ in at_points], space, operator, scale)
        terms.append(PointForces(loads, strengths_at, times, strengths_at(times)))
    with collective_errors(space.comm):
        for source, where in acting:
            if not isinstance(source, PointSource):
                x = space.coordinates
                f = on_points(source, "source.f", in_box(problem, x), problem.first_medium)
                scaled = partial(_scaled, f, scale * share_in_box(problem, x), problem.end, steps)
                # A step needs f at three times, and shares two of them with the step before.
                acceleration = lru_cache(maxsize=3)(scaled)
                terms.append(DistributedForce(acceleration, operator.storage, where, space.comm))
    return terms


def _scaled(
    f: Callable[[float], Array], scale: Array, end: float, steps: int, done: float
) -> Array:
    """scale * f(t) after `done` steps, with t computed so that rounding cannot exceed `end`."""
    return scale * f(done / steps * end)
