"""The time step, from the spectrum of the operator."""

import math

import numpy as np

from fe_efa.discrete import Discretisation, Linear
from fe_efa.errors import InputError
from fe_efa.problem import PointSource, WaveProblem
from fe_efa.support import limits
from fe_efa.support.arrays import Array

SAFETY = 0.9
_PHASE_ERROR = 5e-3  # radians, at the end of the run
_FEWEST_STEPS = 100  # a coarse mesh would allow steps so long that they set the error


def stability_limit(space: Discretisation, operator: Linear, fixed: Array) -> float:
    """2 / sqrt(spectral radius), from thirty steps of Arnoldi's method. Collective."""
    comm, free = space.comm, np.ones(len(space.x))
    free[fixed] = 0.0
    # Noise that depends on the node's number alone, and agrees on periodic images.
    v = free * space.inverse_mass(
        space.mass * np.sin(0.7 * (space.order.astype(float) + 1) ** 2 % 1009)
    )
    basis, hessenberg = np.empty((31, len(v))), np.zeros((31, 30))
    norm = math.sqrt(comm.allreduce(v @ v))
    if norm == 0:
        return math.inf
    basis[0] = v / norm
    for k in range(30):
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
    """The number of equal steps that end exactly at `problem.end`."""
    if problem.step is not None and problem.step > limit:
        raise InputError(
            f"time.step = {problem.step:g} is unstable: the limit for this mesh and medium is "
            f"{limit:.4g}. Take a shorter step, or leave it out to have it chosen"
        )
    count = problem.end / (problem.step or SAFETY * (0.9 if problem.layer else 1.0) * limit)
    if count > limits.STEPS:
        raise InputError(
            f"time.end = {problem.end:g} needs {count:.3g} steps, more than the limit of "
            f"{limits.STEPS:.0e}: check the units of the medium, the domain and the time"
        )
    if problem.step is not None:
        return max(1, math.ceil(count * (1 - 1e-12)))
    # Leap-frog's phase is off by omega t (omega dt)² / 24, and a wavelet tells what omega is.
    frequencies = [
        source.frequency or 0.0 for source in problem.sources if isinstance(source, PointSource)
    ]
    phase = 2.5 * math.pi * max(frequencies, default=0.0) * problem.end
    count = max(count, min(phase * math.sqrt(phase / 24 / _PHASE_ERROR), 3 * count))
    # A multiple of the number of snapshots puts each of them exactly on a step.
    intervals = max(problem.snapshots, 1) if isinstance(problem.snapshots, int) else 1
    return math.ceil(max(count, _FEWEST_STEPS) / intervals) * intervals
