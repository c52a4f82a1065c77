"""The choice of micro parameters for a tolerance, from pilot solves.

Widths and resolution each climb a ladder. A rung is accepted when the next one changes the tensor
at none of the pilot points by more than a share of the tolerance, and that change, with a safety
factor, is its error estimate.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from fe_efa.errors import InputError
from fe_efa.kernels import Kernel, lobes
from fe_efa.media.neighbourhood import Neighbourhood, look_around
from fe_efa.media.scales import Scales
from fe_efa.micro.box import MicroBox
from fe_efa.micro.plan import Grid, Plan
from fe_efa.problem import Upscaling
from fe_efa.support.arrays import Array
from fe_efa.support.ranks import on_root
from fe_efa.upscaling.grids import refinements
from fe_efa.upscaling.rows import relative_size
from fe_efa.upscaling.sharing import MicroSolver

SHARE = 1 / 3  # of the tolerance, for each of averaging, discretisation and interpolation
WIDER = 1.3  # from one rung to the next
ROUNDING = 1e-14  # no estimate is lower
COST = "the cost limit upscaling.max_work was reached"
SEPARATION = "the medium's fine and slow scales are too close"


@dataclass(frozen=True)
class Choice:
    """A plan with its estimated relative error and, if that is too large, the reason."""

    plan: Plan
    error: float
    obstacle: str = ""
    grows: bool = False


@dataclass
class Tuner:
    """The search at a few pilot points. All methods are collective."""

    solver: MicroSolver
    settings: Upscaling
    pilots: Array
    scales: Scales
    around: Neighbourhood  # of the pilots, and of any other points at which the plan will serve
    many: bool = False  # whether so many solves will follow that more pilots pay

    @classmethod
    def at(
        cls, solver: MicroSolver, settings: Upscaling, pilots: Array, scales: Scales, others: Array
    ) -> "Tuner":
        """A tuner whose plans have boxes large enough for the other points too."""
        points = np.concatenate([pilots, others])
        around = on_root(
            solver.team.comm, lambda: look_around(solver.medium, points, 4.3 * scales.length)
        )
        solver.fastest, solver.scalar = math.sqrt(around.highest.max()), around.scalar
        if solver.loads > 1 and not len(others):
            pilots = pilots[
                :2
            ]  # their boxes cannot share a solve, and the first is the point itself
        return cls(solver, settings, pilots, scales, around)

    @property
    def target(self) -> float:
        """The error allowed to each ladder."""
        return SHARE * self.settings.tolerance

    def choose(self) -> Choice:
        """The cheapest plan found for the tolerance, with the user's parameters put in."""
        settings, degree = self.settings, self.settings.degree or 1
        if degree > 1 and not self.solver.backend.high_order:
            raise InputError(f"upscaling.degree = {degree} needs the finite-element back end")
        grid = next(refinements(self.solver.medium, self.scales, degree))
        grows = self._grows(grid)
        if self._needs_high_order or (self._jumps and not self._spectral):
            resolution = self.choose_resolution(
                self._affordable(self._first_plan(1, grid, grows)), self.target
            )
            average = self._choose_average(
                resolution.plan.grid, grows, max(self.target, resolution.error / 2)
            )
        else:
            average = self._choose_average(grid, grows, self.target)
            resolution = self.choose_resolution(average.plan, max(self.target, average.error / 4))
            if (
                resolution.plan.grid != grid
                and average.error > self.target
                and average.obstacle != COST
            ):
                # The errors of the first grid may have stalled the search.
                average = self._choose_average(resolution.plan.grid, grows, self.target)
            average = replace(average, plan=replace(average.plan, grid=resolution.plan.grid))
        # Side lobes oscillate with the width, so two rungs can agree by chance.
        error = (
            max(average.error, self._leak(average.plan.kernel, average.plan.bursts))
            + resolution.error
        )
        obstacle = max(average, resolution, key=lambda choice: choice.error).obstacle
        if not (settings.fixes_average or settings.points_per_epsilon):
            choice = Choice(average.plan, error, obstacle, grows)
            return self._trimmed(choice) if self.many and error < 2 * self.target else choice
        plan = self.with_given(average.plan)
        if (work := self.solver.work(plan)) > settings.max_work:
            raise InputError(
                f"the fixed parameters need {work:.2g} node updates for each micro solve, more "
                "than upscaling.max_work = "
                f"{settings.max_work:g}: check the units of eta and tau, or raise that limit"
            )
        error += 1.5 * self.difference(plan, average.plan)
        return Choice(plan, error, "the parameters are fixed", grows)

    def _trimmed(self, choice: Choice) -> Choice:
        """The ladders overshoot. Take back what the tolerance can spare, a little at a time."""

        def coarser(plan: Plan) -> Plan:
            return replace(
                plan, grid=replace(plan.grid, size=tuple(1.19 * h for h in plan.grid.size))
            )

        def narrower(plan: Plan) -> Plan:
            return replace(plan, eta=max(0.7 * plan.eta, (plan.kernel.p + 3) * max(plan.grid.size)))

        best = choice
        for trim in [coarser] * (not self._jumps) + [lambda plan: plan.widened(0.92), narrower]:
            for _ in range(4):
                plan = trim(best.plan)
                if plan.eta < (plan.kernel.p + 2) * max(plan.grid.size):
                    break
                error = choice.error + 2 * self.difference(plan, choice.plan)
                if error > max(1.5 * self.target, choice.error):
                    break
                best = replace(choice, plan=plan, error=error)
        return best

    def difference(self, plan: Plan, reference: Plan) -> float:
        """The largest relative difference at the pilot points."""
        rows, better = (self.solver(p, self.pilots, "pilot solves")[0] for p in (plan, reference))
        return float(relative_size(rows - better, better).max())

    @property
    def _jumps(self) -> bool:
        return self.scales.rough or bool(self.solver.medium.grids)

    @property
    def _spectral(self) -> bool:
        """For a(x) D, and in 1D, degree 1 is the trapezoidal rule for a mean: none is better."""
        medium = self.solver.medium
        return len(medium.axes) == 1 or medium.equation.has_harmonic_limit(
            self.around.scalar, medium.dim
        )

    @property
    def _degree_is_free(self) -> bool:
        return self.solver.backend.high_order and not (
            self.settings.degree or self._jumps or self._spectral
        )

    @property
    def _needs_high_order(self) -> bool:
        """Whether degree 1 would be too dear even to try."""
        return self._degree_is_free and self.scales.length > 18 * self.scales.finest

    def choose_resolution(self, plan: Plan, target: float) -> Choice:
        """The first adequate grid of degree 1 or, where that converges slowly, of a high degree."""
        medium, ratio = self.solver.medium, 1.25 if self._spectral and not self._jumps else 1.5
        ladder = (
            replace(plan, grid=g)
            for g in refinements(medium, self.scales, self.settings.degree or 1, ratio)
        )
        if not self._degree_is_free:
            return self._climb(ladder, target, 3.0 if self._jumps else 2.0, COST)
        first, low = list(itertools.islice(ladder, 3)), Choice(plan, math.inf, COST)
        if not self._needs_high_order:
            low = self._climb(first[:2], target, 2.0, COST)
        if target < low.error < 2 * target:
            low = self._climb(first[1:], target, 2.0, COST)
        if low.error <= target:
            return low
        coarse = replace(self.scales, finest=min(2 * self.scales.finest, self.scales.length / 6))
        grids = refinements(medium, coarse, 4 if target > 1e-5 else 6)
        high = self._climb((replace(plan, grid=g) for g in grids), target, 2.0, COST)
        return min(low, high, key=lambda choice: choice.error)

    def _climb(
        self,
        ladder: Iterable[Plan],
        target: float,
        safety: float,
        obstacle: str,
        patience: int = 99,
    ) -> Choice:
        """The first rung within the target or, failing that, the best.

        The climb ends early after `patience` rungs in a row on which the changes grew as the
        square of the width or faster: that is slow variation, which no width averages away.
        """
        rungs = iter(ladder)
        plan = next(rungs)
        best, before, rising = Choice(plan, math.inf), math.inf, 0
        for following in rungs:
            if self.solver.work(following) > self.settings.max_work:
                return replace(best, obstacle=COST)
            error = max(safety * self.difference(plan, following), ROUNDING)
            if error < best.error:
                best = Choice(plan, error)
            rising = rising + 1 if error > 0.9 * WIDER**2 * before else 0
            if error <= target:
                return best
            if rising == patience or error < 100 * ROUNDING:
                break
            plan, before = following, error
        return replace(best, obstacle=obstacle)

    def _choose_average(self, grid: Grid, grows: bool, target: float) -> Choice:
        """A positive kernel if one will do; more vanishing moments against slow variation."""
        best = None
        for p in (1, 3, 5, 7, 9):
            start = self._affordable(self._first_plan(p, grid, grows))
            choice = self._climb(self._widenings(start), target, 2.0, SEPARATION, patience=2)
            if best and choice.error > best.error:
                break
            best = choice
            if choice.error <= target or choice.obstacle == COST:
                break
        assert best is not None
        return best

    def _first_plan(self, p: int, grid: Grid, grows: bool) -> Plan:
        """The narrowest average whose main lobe excludes the dominant frequency."""
        # Growing modes outrun one long average; several short ones damp them faster than they grow.
        kernel, bursts = Kernel(p, beta=3.0 + 1.5 * p), 1
        while self._leak(kernel, bursts) > self.target / 2 and (kernel.beta or 0) < 36:
            kernel, bursts = (
                (kernel, bursts + 1) if grows else (replace(kernel, beta=(kernel.beta or 0) + 1), 1)
            )
        radius = lobes(kernel)[0] * self.scales.length / (2 * math.pi)
        # In non-divergence form the time average alone makes the flux constant in space.
        eta = max(
            2 * radius * (1.0 if self.solver.medium.equation.flux_oscillates else 0.5),
            (p + 3) * max(grid.size),
        )
        typical, upper, slow = np.sqrt(
            [self.around.typical, self.around.upper, self.around.harmonic]
        )
        # Where speeds differ much from place to place, each box runs on its own clock.
        speed = float(typical.max()) if typical.max() > 1.4 * typical.min() else None
        clock = speed / typical if speed else 1.0
        tau = 2 * radius / float((slow * clock).min())
        # What outruns the long waves is short waves, and the average removes those wherever they
        # go.
        reach = 1.1 * bursts * tau / 2 * float((upper * clock).max())
        return Plan(kernel, eta, tau, reach, grid, bursts, speed, boundary=self.settings.boundary)

    def _leak(self, kernel: Kernel, bursts: int) -> float:
        """The relative error that the kernel's side lobes may let through."""
        amplitude = (
            max(float(self.around.contrast.max()) - 1, 0.2)
            + 0.3 * self.solver.medium.equation.flux_oscillates
        )
        return amplitude * (lobes(kernel)[1] * (1.5 if bursts > 1 else 1.0)) ** bursts

    def _affordable(self, plan: Plan) -> Plan:
        """The plan, shrunk until the next rungs of both ladders are within the cost limit."""
        dim = len(plan.grid.size)
        while self.solver.work(plan) * 1.5 ** (dim + 1) > self.settings.max_work:
            if min(plan.eta, plan.reach) < (plan.kernel.p + 4) * max(plan.grid.size):
                if plan.grid.origin or max(plan.grid.size) > self.scales.length:
                    break
                plan = replace(
                    plan, grid=replace(plan.grid, size=tuple(h * WIDER for h in plan.grid.size))
                )
                plan = plan.widened(WIDER)
            plan = plan.widened(1 / 1.15)
        return plan

    def _widenings(self, plan: Plan) -> Iterator[Plan]:
        """Wider averages, but none so wide that it would take slow variation for fine."""
        medium = self.solver.medium
        widest = math.inf if medium.stationary else min(80 * self.scales.length, medium.extent)
        for rung in itertools.count():
            if rung > 1 and max(plan.eta, 2 * plan.reach / plan.bursts) > widest:
                return
            yield plan
            plan = wider(plan)
            if rung and not medium.equation.flux_oscillates and plan.bursts == 1:
                # What is left now is a long beat, and width in space costs no steps.
                plan = replace(plan, eta=min(1.15 * plan.eta, 2.5 * plan.reach))

    def _grows(self, grid: Grid) -> bool:
        """Whether micro solutions grow. They cannot if the operator can be made symmetric."""
        medium, growth = self.solver.medium, self.solver.backend.growth
        if len(medium.axes) < 2 or medium.equation.is_symmetric(self.around.scalar):
            return False
        length, speed = self.scales.length, float(np.sqrt(self.around.typical.max()))
        size = tuple(max(h, length / 16) for h in grid.size) if grid.origin is None else grid.size
        grid = replace(grid, size=size)
        plan = Plan(
            Kernel(0, 0),
            length,
            90 * length / speed,
            length,
            grid,
            speed=speed,
            boundary="dirichlet",
        )
        cells = tuple(min(math.ceil((7 if len(size) == 2 else 4) * length / h), 256) for h in size)
        boxes = [MicroBox(grid, tuple(x), cells) for x in self.pilots[:2, medium.axes]]
        factors = self.solver.team.map(
            "pilot solves", lambda box: np.array(growth(medium, box, plan)), boxes
        )
        return bool(max(factors) > 20)

    def with_given(self, plan: Plan) -> Plan:
        """The plan with the user's parameters; the paper's fill the gaps in a fixed average."""
        settings, medium = self.settings, self.solver.medium
        epsilon = medium.epsilon or self.scales.length
        if settings.points_per_epsilon:
            degree = settings.degree or 1
            size = (degree * epsilon / settings.points_per_epsilon,) * len(medium.axes)
            plan = replace(
                plan, grid=Grid(size, degree, integrate=self.scales.rough and degree == 1)
            )
        if not settings.fixes_average:
            return plan
        speed = float(np.sqrt(self.around.harmonic.min()))
        eta = settings.eta or (settings.tau * speed if settings.tau else 10 * epsilon)
        kernel = Kernel(
            5 if settings.p is None else settings.p, 7 if settings.q is None else settings.q
        )
        tau = settings.tau or eta / speed
        return Plan(
            kernel,
            eta,
            tau,
            1.03 * self.solver.fastest * tau / 2,
            plan.grid,
            boundary=settings.boundary,
        )


def wider(plan: Plan) -> Plan:
    """The next rung of the ladder of widths."""
    if plan.bursts == 1:
        return plan.widened(WIDER)
    wide = plan.widened(math.sqrt(WIDER))
    return replace(wide, bursts=plan.bursts + 1, reach=wide.reach * (1 + 1 / plan.bursts))
