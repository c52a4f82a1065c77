"""The time step, from the spectrum of the operator."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fe_efa.errors import InputError
from fe_efa.jit.program import Program
from fe_efa.jit.storage import Blend
from fe_efa.jit.vectors import mingle
from fe_efa.model.problem import WaveProblem
from fe_efa.space.discretisation import Discretisation, MeshMedium, Operator
from fe_efa.support import limits
from fe_efa.support.arrays import Array
from fe_efa.support.defaults import is_given
from fe_efa.wave.spectrum import Band
from fe_efa.wave.terms.sources import point_sources

LAGS = {2: 24, 4: 720}  # a step of order n shifts a frequency by the share (omega dt)^n over this
_LANCZOS_STEPS = 30
_EXHAUSTED = 1e3  # roundings, below which nothing new is left of a vector
_NOISE_RATES = (887.0 * math.sqrt(2), 653.0 * math.sqrt(3), 409.0 * math.sqrt(5))
_SAFETY = 0.9  # of the stability limit, and for leap-frog once more with a layer
_DAMPED_STRIDE = 1.2  # just below sqrt(6 / 4), which is itself on the safe side
_PHASE_SHARE = 0.25  # of the wave's tolerance, for the phase at the end of the run
_PHASE_BAND = 1.25  # times a wavelet's frequency, at which that error is held
_MOST_FOR_PHASE = {2: 10, 4: 3}  # times the steps that stability takes, by the order
_FORCED_STEP = {2: 0.5, 4: 1.0}  # radians of the highest frequency of a force, by the order
_FEWEST_STEPS = 100  # a coarse mesh would allow steps so long that they set the error


@dataclass(frozen=True)
class Timing:
    """A number of equal steps, and their order: 2 or 4."""

    steps: int
    order: int

    @property
    def applications(self) -> int:
        """Those of the operator in all of them."""
        return self.steps * self.order // 2


def stability_limit(
    space: Discretisation, medium: MeshMedium, operator: Operator, free: Array
) -> float:
    """Leap-frog's: 2 / sqrt(spectral radius) of the engine's operator. Collective.

    Lanczos's method needs three vectors. It takes the inner product in which the operator is
    symmetric, or for a general matrix in non-divergence form nearly so.
    """
    comm = space.comm
    storage = operator.storage
    weights = _inner_product(space, medium, operator, free)
    before, current, new = (storage.new(operator.dtype) for _ in range(3))
    for number, component in enumerate(storage.by_component(current)):
        component[..., 0] = nodal_noise(space, number)
        component[~free] = 0.0
    # Those of `before` and `current`, which are kept near one rather than made one.
    squares = comm.allreduce(mingle([before, new, current], [0, 0, 1], weights))[[2, 2]]
    if not squares.all():
        return math.inf
    tridiagonal = np.zeros((_LANCZOS_STEPS + 2, _LANCZOS_STEPS + 1))  # its row and column 0 idle
    for k in range(1, _LANCZOS_STEPS + 1):
        apply = operator.apply(new, current, current, Blend(0, 0, 1))
        Program(operator.halo.refresh(current) + apply).run(0)
        vectors = [before, current, new]
        overlaps = comm.allreduce(mingle(vectors, [0, 0, 1], weights)[:2]) / squares
        tridiagonal[k - 1 : k + 1, k] = overlaps
        tridiagonal[k + 1, k] = size = abs(overlaps[1]) * math.sqrt(squares[1]) or 1.0
        square = comm.allreduce(mingle(vectors, np.append(-overlaps, 1) / size, weights)[2])
        if square < (_EXHAUSTED * np.finfo(operator.dtype).eps) ** 2:
            break
        squares = np.array([squares[1], square])
        before, current, new = current, new, before
    radius = np.abs(np.linalg.eigvals(tridiagonal[1 : k + 1, 1 : k + 1])).max()
    return comm.bcast(2 / math.sqrt(radius) if radius else math.inf)


def _inner_product(
    space: Discretisation, medium: MeshMedium, operator: Operator, free: Array
) -> Array:
    """Its weights as a vector. They add up to one, so that they suit any units."""
    weights = space.mass * (medium.density * medium.equation.hidden_mass(_trace(medium)))
    weights[~(free & space.is_master)] = 0.0
    weights /= space.comm.allreduce(weights.sum()) or 1.0
    return operator.storage.holding(weights, operator.dtype)


def _trace(medium: MeshMedium) -> Array:
    """That of A up to a factor, without a new array if it is isotropic."""
    nodal = medium.nodal.samples
    return nodal[0, 0] if nodal.isotropic else nodal.trace


def nodal_noise(space: Discretisation, component: int) -> Array:
    """Noise that depends on a node's place alone: the same on any ranks and on periodic images."""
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
    is_weakened: bool,
    bands: Sequence[Band] = (),
    highest_order: int = 4,
) -> Timing:
    """Steps that end exactly at `problem.end`, for elements of that degree and leap-frog's limit.

    `is_weakened` says that damping or dispersion takes from the stiffness of short waves, so that
    the step of order 4 must be shorter. It keeps the phase of the bands, and of named wavelets.
    At degree 1 the waves lag by more than leap-frog hurries them, so its error does good.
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
    count = _steps_of(problem, limit * _stride(problem, order, is_weakened))
    if degree > 1:
        for_phase = _steps_for_phase(problem, bands, order)
        count = max(count, min(for_phase, _MOST_FOR_PHASE[order] * count))
    for band in bands:
        if not band.travels:
            count = max(
                count, _steps_of(problem, _FORCED_STEP[order] / band.reach(problem.tolerance))
            )
    # A multiple of the number of snapshots puts each of them exactly on a step.
    intervals = 1
    if isinstance(problem.snapshots, int):
        intervals = max(problem.snapshots, 1)
    return Timing(math.ceil(max(count, _FEWEST_STEPS) / intervals) * intervals, order)


def _stride(problem: WaveProblem, order: int, is_weakened: bool) -> float:
    """The step of an order over leap-frog's limit. `scheme.py` tells why damping shortens it."""
    if order == 2:
        return _SAFETY**2 if problem.layer else _SAFETY
    if not is_weakened:
        return _SAFETY * math.sqrt(3)
    return _DAMPED_STRIDE * (_SAFETY if problem.layer else 1)


def _steps_of(problem: WaveProblem, step: float) -> float:
    count = problem.end / step
    if count > limits.STEPS:
        raise InputError(
            f"time.end = {problem.end:g} needs {count:.3g} steps, more than the limit of "
            f"{limits.STEPS:.0e}: check the units of the medium, the domain and the time"
        )
    return count


def _steps_for_phase(problem: WaveProblem, bands: Sequence[Band], order: int) -> float:
    """The phase is off by omega t (omega dt)² / 24 at order 2, and (omega dt)⁴ / 720 at order 4."""
    named = max((s.frequency or 0.0 for s in point_sources(problem.sources)), default=0.0)
    allowed = _PHASE_SHARE * problem.tolerance
    waves = [(band.felt(order + 1, allowed), band.age) for band in bands if band.travels]
    waves.append((2 * math.pi * _PHASE_BAND * named, problem.end))
    return max(
        w * problem.end * (w * age / LAGS[order] / allowed) ** (1 / order) for w, age in waves
    )
