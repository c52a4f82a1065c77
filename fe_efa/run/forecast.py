"""What a run would cost, found without running it."""

import math
import time
import warnings
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from fe_efa.errors import warn
from fe_efa.media.placed import PlacedMedium
from fe_efa.micro.backend import Backend
from fe_efa.micro.box import MicroBox
from fe_efa.micro.cost import bytes_per_node
from fe_efa.micro.plan import Plan
from fe_efa.problem import Box, Upscaling, WaveProblem
from fe_efa.run.simulation import Simulation, mesh_bytes
from fe_efa.support import limits
from fe_efa.support.arrays import Array
from fe_efa.support.ranks import Team
from fe_efa.upscaling.efa import simulate
from fe_efa.upscaling.solves import MicroSolver
from fe_efa.wave.solver import System
from fe_efa.wave.stability import count_steps

_MOST_NODES = 60_000  # a finer box is coarsened to this, and the figures are scaled back
_LIBRARY_BYTES = 250 * 2**20  # per rank
_SECONDS_PER_UPDATE = {"fe": 1.5e-9, "fd": 8e-9}


@dataclass(frozen=True)
class Forecast:
    """The unknowns are exact; the rest may be off by a factor of a few."""

    unknowns: int
    steps: int
    micro_solves: int
    memory: float  # bytes, summed over the ranks
    seconds: float


class _StillBox:
    """A micro model in which nothing moves, and which therefore costs next to nothing.

    Its flux gives the arithmetic mean of A, which varies as slowly as the true limit does.
    """

    def __init__(self, medium: PlacedMedium, box: MicroBox, plan: Plan, points: Array) -> None:
        self.A = box.sample(medium)
        self.shape = box.shape
        self.axes: tuple[int, ...] = ()

    def acceleration(self, load: Array) -> Array:
        return np.broadcast_to(load, self.shape)

    def displacement(self, load: Array) -> Array:
        return np.zeros(self.shape)

    def first(self, u: Array, axis: int) -> Array:
        return np.zeros(self.shape)

    divergence = first

    def second(self, u: Array, i: int, j: int) -> Array:
        return np.zeros(self.shape)


_FORECAST = Backend("forecast", _StillBox, growth=lambda medium, box, plan: 1.0)


def forecast(
    problem: WaveProblem,
    settings: Upscaling,
    method: str,
    backend: str,
    reuse: bool,
    comm: MPI.Comm,
) -> Forecast:
    """Check the problem and estimate its cost on these ranks. Collective."""
    start, box, shrink, small = time.perf_counter(), problem.domain, 1.0, problem
    if isinstance(box, Box):
        dim = len(box.bounds)
        wraps = problem.periodic_axes(dim)
        unknowns = math.prod(
            n * problem.degree + (k not in wraps) for k, n in enumerate(box.counts)
        )
        cells = [math.ceil(n * min(1.0, _MOST_NODES / unknowns) ** (1 / dim)) for n in box.counts]
        shrink = max(n / m for n, m in zip(box.counts, cells))
        small = replace(problem, domain=Box(box.bounds, cells))
    simulation = Simulation(small, method, backend, settings, Team(comm))
    space, solves, updates, box_bytes = simulation.space, 0, 0.0, 0.0
    unknowns = unknowns if isinstance(box, Box) else space.unknowns
    setup, ratio = time.perf_counter() - start, unknowns / space.unknowns
    with warnings.catch_warnings(action="ignore"):
        for group, medium in simulation.media.items() if method != "dns" else ():
            solver = MicroSolver(medium, simulation.team, _FORECAST)
            few = replace(settings, samples=settings.samples and min(settings.samples, 2))
            if len(simulation.sites[group]) and (
                field := simulate(solver, few, simulation.sites[group])
            ):
                simulation.fields[group] = field
                repeats = 0 if reuse else (settings.samples or 1) / (few.samples or 1)
                solves += round(len(solver.ledger) * repeats)
                updates += sum(solver.ledger.values()) * repeats
                across = field.parameters["box_width"] / field.parameters["spacing"]
                box_bytes = max(box_bytes, across ** len(medium.axes) * bytes_per_node(medium))
    tick = time.perf_counter()
    system = System.assemble(small, space, simulation.coefficients)
    assembly, tick = time.perf_counter() - tick, time.perf_counter()
    for _ in range(20):
        system.operator(space.mass)
    per_step = (time.perf_counter() - tick) / 20 * (4 if problem.layer else 1.5)
    # The arithmetic mean overstates the speed, so a given step cannot be judged for certain.
    steps = count_steps(problem, math.inf if problem.step else system.limit / shrink)
    if problem.step and problem.step > system.limit / shrink:
        warn(
            f"time.step = {problem.step:g} looks unstable: the limit is about "
            f"{system.limit / shrink:.2g}"
        )
    memory = mesh_bytes(unknowns, len(space.bounds), space.degree)
    memory += (_LIBRARY_BYTES + box_bytes + 16 * steps * len(problem.receivers)) * comm.size
    if memory > limits.memory():
        warn(f"this run would not fit into this machine's {limits.memory() / 2**30:.0f} GiB")
    seconds = (
        2
        + setup
        + ratio * (2 * assembly + steps * per_step)
        + updates * _SECONDS_PER_UPDATE[backend] / comm.size
    )
    return Forecast(unknowns, steps, solves, memory, comm.bcast(seconds))
