"""The macro time step, as a list of operations on vectors.

For u_tt + c u_t = L u + f, the step of order 2 is leap-frog, the paper's (2.2):

    u⁺ = 2 u - u⁻ + dt² (L u + f - c (u⁺ - u⁻) / (2 dt)).

The step of order 4 is Numerov's. It puts the mean (u⁺ + 10 u + u⁻) / 12 in the place of u on the
right, and the same mean of f in the place of f. Leap-frog predicts the u⁺ in that mean. It costs
a second application of L, and is stable for steps sqrt(3) times as long: for z = -dt² L up to 12.

At strongly damped nodes the correction of order 4 is lost, and the energy then stays positive only
for z up to 6 times their mass. So either the step is shortened, or the mass of those nodes is
raised (mass scaling).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fe_efa.jit.program import Operation
from fe_efa.jit.storage import Blend
from fe_efa.jit.vectors import combine
from fe_efa.space.discretisation import Operator
from fe_efa.support.arrays import Array
from fe_efa.wave.state import NamedState
from fe_efa.wave.terms.damping import NO_DAMPING, DampedModes, Damping

# A weighted mean in time, as pairs (time, weight). Times count in steps from the start of the step.
TimeAverage = tuple[tuple[float, float], ...]
NOW: TimeAverage = ((0, 1.0),)
NEXT: TimeAverage = ((1, 1.0),)
_NUMEROV: TimeAverage = ((-1, 1 / 12), (0, 10 / 12), (1, 1 / 12))
_FROM_REST: TimeAverage = ((0, 1 / 3), (0.5, 2 / 3))  # in the first step, which has no past


@dataclass(frozen=True)
class Stage:
    """One stage of a time step: target += factor * acceleration(source)."""

    target: Array
    source: Array
    factor: float
    forces: TimeAverage  # the times at which sources are evaluated
    target_times: TimeAverage  # the times that the target, and so its Dirichlet values, stand for
    is_last: bool  # false for the predictor of order 4


class Term:
    """A part of the acceleration beside L u, or a boundary condition that overrides it.

    A new term is a subclass in its own file in `wave/terms/`, and an entry in the list of
    `wave/compiled.py: make_terms`. It gives an acceleration, so a force is divided by the density.
    docs/architecture.md lists what else must know of it: the stable step and the other back ends.
    """

    def operations(self, stage: Stage) -> list[Operation]:
        """The operations that add `stage.factor` times this term to `stage.target`.

        The term acts on `stage.source`. This method is called when the run is set up, and its
        operations then run in every step. Memory variables must advance once in a step, in the
        stage that `is_last`.
        """
        raise NotImplementedError

    def damping(self) -> Damping:
        """The coefficient c of any part c u_t of this term, which the scheme treats implicitly."""
        return NO_DAMPING

    def state(self) -> dict[str, NamedState]:
        """This term's memory variables by name, which checkpoints then save and restore."""
        return {}


@dataclass(frozen=True)
class Scheme:
    """Time steps of length dt: Numerov's if given a work vector for the `mean`, else leap-frog."""

    operator: Operator
    terms: Sequence[Term]
    dirichlet: Term  # applied after all other terms, which it overrides
    damping: DampedModes
    dt: float
    mean: Array | None
    mass_scaling: float = 0.0  # the fraction by which the mass of damped nodes is raised

    def step(self, u: Array, before: Array, is_first: bool) -> list[Operation]:
        """The operations that overwrite u⁻ in `before` with u⁺. In step 0, u⁻ = u - dt u_t."""
        factor = self.dt**2 / 2 if is_first else self.dt**2
        if self.mean is None:
            return self._advance(Stage(before, u, factor, NOW, NEXT, True), u, is_first)
        rule = _FROM_REST if is_first else _NUMEROV
        predicting = Stage(self.mean, u, self.dt**2 / 12, NOW, rule, False)
        advancing = Stage(before, self.mean, factor, rule, NEXT, True)
        return self._predict(predicting, before, is_first) + self._advance(advancing, u, is_first)

    def _predict(self, stage: Stage, before: Array, is_first: bool) -> list[Operation]:
        """The predictor: mean = u + dt² u_tt / 12, and in the first step also + dt u_t / 3."""
        mean = stage.target
        u = stage.source
        friction = self._friction
        if is_first:
            start: list[Operation] = [combine(mean, 0, u, 4 / 3), combine(mean, 1, before, -1 / 3)]
            start += self._accelerate(stage, u, of_u=0, of_target=1)
            damped = self._add(mean, -friction / 6, u) + self._add(mean, friction / 6, before)
        else:
            start = self._accelerate(stage, u, of_u=1, of_target=0)
            damped = self._add(mean, 5 / 6 * friction + self.mass_scaling, u)
            damped += self._add(mean, friction / 6, before)
            damped += self._scale(mean, 1 / (1 + self.mass_scaling + friction))
        return start + damped + self._finish(stage)

    def _advance(self, stage: Stage, u: Array, is_first: bool) -> list[Operation]:
        """The update of u⁻ to u⁺ in the target. Damping acts on u⁻ before L is applied."""
        new = stage.target
        friction = self._friction
        if is_first:
            damped = self._scale(new, 1 - friction) + self._add(new, friction, u)
            return damped + self._accelerate(stage, u, 2, -1) + self._finish(stage)
        operations = self._scale(new, 1 + self.mass_scaling - friction)
        if self.mass_scaling:
            operations += self._add(new, np.full(friction.shape, -2 * self.mass_scaling), u)
        operations += self._accelerate(stage, u, of_u=2, of_target=-1)
        operations += self._scale(new, 1 / (1 + self.mass_scaling + friction))
        return operations + self._finish(stage)

    def _accelerate(self, stage: Stage, u: Array, of_u: float, of_target: float) -> list[Operation]:
        """target = of_u * u + of_target * target + factor * (L source + the terms)."""
        blend = Blend(of_u, of_target, stage.factor)
        operations = self.operator.apply(stage.target, stage.source, u, blend)
        for term in self.terms:
            operations += term.operations(stage)
        return operations

    def _finish(self, stage: Stage) -> list[Operation]:
        """Impose the Dirichlet values on the target, and refresh its ghosts."""
        return self.dirichlet.operations(stage) + self.operator.halo.refresh(stage.target)

    @property
    def _friction(self) -> Array:
        """c dt / 2 at the damped nodes."""
        return self.damping.rates * self.dt / 2

    def _add(
        self, target: Array, weights: Array, source: Array, keep: float = 1
    ) -> list[Operation]:
        """target = keep * target + weights * source at the damped nodes."""
        return self.damping.weigh(target, weights, source, keep)

    def _scale(self, target: Array, weights: Array) -> list[Operation]:
        return self._add(target, weights, target, keep=0)
