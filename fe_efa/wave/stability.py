"""The time step, from the spectrum of the operator."""

import math

import numpy as np

from fe_efa.discrete import Discretisation, Linear
from fe_efa.errors import InputError
from fe_efa.problem import WaveProblem
from fe_efa.support import limits
from fe_efa.support.arrays import Array
from fe_efa.wave.sources import point_sources

_ARNOLDI_STEPS = 30
_SAFETY = 0.9  # of the stability limit, and once more with a layer
_PHASE_ERROR = 5e-3  # radians, at the end of the run
_PHASE_BAND = 1.25  # times a wavelet's frequency, at which that error is held
_MOST_FOR_PHASE = 3  # times the steps that stability takes
_FEWEST_STEPS = 100  # a coarse mesh would allow steps so long that they set the error


def stability_limit(space: Discretisation, operator: Linear, free: Array) -> float:
    """2 / sqrt(spectral radius) of the operator on the free nodes of the space. Collective."""
    comm = space.comm
    # Noise that depends on the node's number alone, and agrees on periodic images.
    noise = np.sin(0.7 * (space.order.astype(float) + 1) ** 2 % 1009)
    start = free * space.inverse_mass(space.mass * noise)
    norm = math.sqrt(comm.allreduce(start @ start))
    if norm == 0:
        return math.inf
    # Arnoldi's method, with each vector orthogonalised twice.
    basis = np.empty((_ARNOLDI_STEPS + 1, len(start)))
    hessenberg = np.zeros((_ARNOLDI_STEPS + 1, _ARNOLDI_STEPS))
    basis[0] = start / norm
    for k in range(_ARNOLDI_STEPS):
        w = free * operator(basis[k])
        for _ in range(2):
            overlap = comm.allreduce(basis[: k + 1] @ w)
            w -= overlap @ basis[: k + 1]
            hessenberg[: k + 1, k] += overlap
        hessenberg[k + 1, k] = norm = math.sqrt(comm.allreduce(w @ w))
        if norm <= 1e-10 * np.abs(hessenberg).max():
            break
        basis[k + 1] = w / norm
    radius = np.abs(np.linalg.eigvals(hessenberg[: k + 1, : k + 1])).max()
    return comm.bcast(2 / math.sqrt(radius) if radius else math.inf)


def count_steps(problem: WaveProblem, limit: float) -> int:
    """The number of equal steps, none above the limit, that end exactly at `problem.end`."""
    if problem.step is not None:
        if problem.step > limit:
            raise InputError(
                f"time.step = {problem.step:g} is unstable: the limit for this mesh and medium is "
                f"{limit:.4g}. Take a shorter step, or leave it out to have it chosen"
            )
        count = _steps_of(problem, problem.step)
        return max(1, math.ceil(count * (1 - 1e-12)))
    safety = _SAFETY**2 if problem.layer else _SAFETY
    count = _steps_of(problem, safety * limit)
    count = max(count, min(_steps_for_phase(problem), _MOST_FOR_PHASE * count), _FEWEST_STEPS)
    # A multiple of the number of snapshots puts each of them exactly on a step.
    intervals = 1
    if isinstance(problem.snapshots, int):
        intervals = max(problem.snapshots, 1)
    return math.ceil(count / intervals) * intervals


def _steps_of(problem: WaveProblem, step: float) -> float:
    count = problem.end / step
    if count > limits.STEPS:
        raise InputError(
            f"time.end = {problem.end:g} needs {count:.3g} steps, more than the limit of "
            f"{limits.STEPS:.0e}: check the units of the medium, the domain and the time"
        )
    return count


def _steps_for_phase(problem: WaveProblem) -> float:
    """Leap-frog's phase is off by omega t (omega dt)² / 24, and a wavelet tells what omega is."""
    frequency = max((s.frequency or 0.0 for s in point_sources(problem.sources)), default=0.0)
    phase = 2 * math.pi * _PHASE_BAND * frequency * problem.end
    return phase * math.sqrt(phase / 24 / _PHASE_ERROR)
