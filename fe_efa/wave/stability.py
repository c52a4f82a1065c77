"""The choice of the time step: stable for the operator's spectrum, and accurate for the data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fe_efa.errors import InputError
from fe_efa.jit.program import Program
from fe_efa.jit.storage import Blend
from fe_efa.jit.vectors import combine_with_products
from fe_efa.model.problem import WaveProblem
from fe_efa.space.discretisation import Discretisation, MeshMedium, Operator
from fe_efa.support import limits
from fe_efa.support.arrays import Array
from fe_efa.support.defaults import is_given
from fe_efa.wave.spectrum import Band
from fe_efa.wave.terms.sources import point_sources

LAGS = {2: 24, 4: 720}  # a step of order n has the relative frequency error (omega dt)^n / LAGS[n]
_LANCZOS_STEPS = 30
_EXHAUSTED = 1e3  # in rounding errors: a Lanczos vector that is smaller ends the iteration
_NOISE_RATES = (887.0 * math.sqrt(2), 653.0 * math.sqrt(3), 409.0 * math.sqrt(5))
# The fraction of the stability limit that is used; leap-frog with a layer takes its square.
_SAFETY = 0.9
# Over leap-frog's limit: just below sqrt(6 / 4), which is itself on the safe side.
_DAMPED_STEP = 1.2
_PHASE_SHARE = 0.25  # the fraction of the wave's tolerance that the final phase error may take
_PHASE_BAND = 1.25  # the phase error is bounded at this multiple of a wavelet's frequency
# By the order: the most steps for accuracy, over those for stability.
_MOST_FOR_PHASE = {2: 10, 4: 3}
# By the order: the largest omega dt for the frequencies of a distributed source.
_FORCED_STEP = {2: 0.5, 4: 1.0}
_FEWEST_STEPS = 100  # a coarse mesh would allow steps so long that they set the error


@dataclass(frozen=True)
class Timing:
    """A number of equal time steps, and the order of their scheme: 2 or 4."""

    steps: int
    order: int

    @property
    def applications(self) -> int:
        """The number of applications of the operator in all the steps."""
        return self.steps * self.order // 2


def stability_limit(
    space: Discretisation, medium: MeshMedium, operator: Operator, free: Array
) -> float:
    """The longest stable step of leap-frog, 2 / sqrt(spectral radius of L). Collective.

    Lanczos's method finds the radius, with three vectors. It uses the inner product in which the
    operator is symmetric, or for a general matrix in non-divergence form nearly so.
    """
    comm = space.comm
    storage = operator.storage
    weights = _inner_product(space, medium, operator, free)
    before, current, new = (storage.new(operator.dtype) for _ in range(3))
    for number, component in enumerate(storage.by_component(current)):
        component[..., 0] = nodal_noise(space, number)
        component[~free] = 0.0
    # The squared norms of `before` and `current`, which are kept near one but not normalised.
    squares = comm.allreduce(combine_with_products([before, new, current], [0, 0, 1], weights))[
        [2, 2]
    ]
    if not squares.all():
        return math.inf
    # Row and column 0 are not used.
    tridiagonal = np.zeros((_LANCZOS_STEPS + 2, _LANCZOS_STEPS + 1))
    for k in range(1, _LANCZOS_STEPS + 1):
        apply = operator.apply(new, current, current, Blend(0, 0, 1))
        Program(operator.halo.refresh(current) + apply).run(0)
        vectors = [before, current, new]
        overlaps = comm.allreduce(combine_with_products(vectors, [0, 0, 1], weights)[:2]) / squares
        tridiagonal[k - 1 : k + 1, k] = overlaps
        tridiagonal[k + 1, k] = size = abs(overlaps[1]) * math.sqrt(squares[1]) or 1.0
        square = comm.allreduce(
            combine_with_products(vectors, np.append(-overlaps, 1) / size, weights)[2]
        )
        if square < (_EXHAUSTED * np.finfo(operator.dtype).eps) ** 2:
            break
        squares = np.array([squares[1], square])
        before, current, new = current, new, before
    radius = np.abs(np.linalg.eigvals(tridiagonal[1 : k + 1, 1 : k + 1])).max()
    return comm.bcast(2 / math.sqrt(radius) if radius else math.inf)


def _inner_product(
    space: Discretisation, medium: MeshMedium, operator: Operator, free: Array
) -> Array:
    """The weights of the inner product, as a vector. They add up to one, to suit any units."""
    weights = space.mass * (medium.density * medium.equation.implicit_mass(_trace(medium)))
    weights[~(free & space.is_master)] = 0.0
    weights /= space.comm.allreduce(weights.sum()) or 1.0
    return operator.storage.holding(weights, operator.dtype)


def _trace(medium: MeshMedium) -> Array:
    """The trace of A up to a constant factor, which needs no new array if A is isotropic."""
    nodal = medium.nodal.samples
    return nodal[0, 0] if nodal.isotropic else nodal.trace


def nodal_noise(space: Discretisation, component: int) -> Array:
    """Nodal noise that depends on position alone, so that partition and periodicity keep it."""
    phase: Array = np.array(component * math.e)
    for x, (low, high), rate in zip(space.coordinates, space.bounds, _NOISE_RATES):
        phase = phase + (1 + (x - low) / (high - low)) * rate
    phase *= phase
    phase -= np.rint(phase)
    return phase


def choose_timing(
    problem: WaveProblem,
    degree: int,
    limit: float,
    needs_shorter_step: bool,
    bands: Sequence[Band] = (),
    highest_order: int = 4,
) -> Timing:
    """Equal time steps that end exactly at `problem.end`, for elements of that degree.

    `limit` is the longest stable step of leap-frog. `needs_shorter_step` says that damping or
    dispersion lowers the stiffness of short waves, so that the step of order 4 must be shorter.
    Above degree 1, the step also bounds the phase error for the `bands` and for wavelets with a
    frequency. At degree 1 the mesh slows waves by more than leap-frog speeds them up, so there a
    long step does good.
    """
    if problem.step is not None and not is_given(problem.step):
        problem = replace(problem, step=min(float(problem.step), _SAFETY**2 * limit))
    if problem.step is not None:
        if problem.step > limit:
            raise InputError(
                f"time.step = {problem.step:g} is unstable: the limit for this mesh and medium is "
                f"{limit:.4g}. Take a shorter step, or leave it out to have it chosen"
            )
        return Timing(max(1, math.ceil(_steps_of(problem, problem.step) * (1 - 1e-12))), 2)
    order = 2 if degree == 1 else highest_order
    count = _steps_of(problem, limit * _step_over_limit(problem, order, needs_shorter_step))
    if degree > 1:
        for_phase = _steps_for_phase(problem, bands, order)
        count = max(count, min(for_phase, _MOST_FOR_PHASE[order] * count))
    for band in bands:
        if not band.travels:
            count = max(
                count,
                _steps_of(problem, _FORCED_STEP[order] / band.upper_frequency(problem.tolerance)),
            )
    # A multiple of the number of snapshots puts each of them exactly on a step.
    intervals = 1
    if isinstance(problem.snapshots, int):
        intervals = max(problem.snapshots, 1)
    return Timing(math.ceil(max(count, _FEWEST_STEPS) / intervals) * intervals, order)


def _step_over_limit(problem: WaveProblem, order: int, needs_shorter_step: bool) -> float:
    """The stable step of an order over leap-frog's limit. `scheme.py` explains the damped case."""
    if order == 2:
        return _SAFETY**2 if problem.layer else _SAFETY
    if not needs_shorter_step:
        return _SAFETY * math.sqrt(3)
    return _DAMPED_STEP * (_SAFETY if problem.layer else 1)


def _steps_of(problem: WaveProblem, step: float) -> float:
    """The number of such steps in the run, as a float. Raises if they are too many."""
    count = problem.end / step
    if count > limits.STEPS:
        raise InputError(
            f"time.end = {problem.end:g} needs {count:.3g} steps, more than the limit of "
            f"{limits.STEPS:.0e}: check the units of the medium, the domain and the time"
        )
    return count


def _steps_for_phase(problem: WaveProblem, bands: Sequence[Band], order: int) -> float:
    """The number of steps that keeps the phase error within its part of the tolerance.

    That error is omega t (omega dt)² / 24 at order 2, and omega t (omega dt)⁴ / 720 at order 4.
    """
    named = max((s.frequency or 0.0 for s in point_sources(problem.sources)), default=0.0)
    allowed = _PHASE_SHARE * problem.tolerance
    waves = [
        (band.effective_frequency(order + 1, allowed), band.age) for band in bands if band.travels
    ]
    waves.append((2 * math.pi * _PHASE_BAND * named, problem.end))
    return max(
        w * problem.end * (w * age / LAGS[order] / allowed) ** (1 / order) for w, age in waves
    )
