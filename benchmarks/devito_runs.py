"""Runs with Devito, for comparison. Each prints JSON.

The arguments name one. Without any, each line of the input does, as a JSON list.
"""

import json
import sys
import time
from functools import cache

import numpy as np
from devito import Eq, Function, Grid, Operator, SparseTimeFunction, TimeFunction
from devito_elastic import elastic_shot, elastic_step
from devito_marmousi import PRECISIONS, marmousi


def timed(operator: Operator, **arguments: float) -> float:
    """The seconds that a run takes."""
    start = time.perf_counter()
    operator(**arguments)
    return time.perf_counter() - start


def step(side: str, steps: str) -> dict:
    """Updates per second of u_tt = a Δu with the five-point stencil."""
    grid = Grid((int(side),) * 2, dtype=np.float64)
    u, a = (
        TimeFunction(name="u", grid=grid, time_order=2, space_order=2),
        Function(name="a", grid=grid),
    )
    u.data[:], a.data[:] = np.random.default_rng(0).random(grid.shape), 1.0
    operator = Operator(
        Eq(u.forward, 2 * u - u.backward + grid.stepping_dim.spacing**2 * a * u.laplace)
    )
    seconds = min(
        timed(operator, time_m=1, time_M=int(steps), dt=0.1 / int(side)) for _ in range(6)
    )
    return {"rate": int(side) ** 2 * int(steps) / seconds}


def l2(epsilon: str, most_steps: str) -> dict:
    """L2 with 10 points per period to T = 0.5, or the first few steps of that."""
    eps, n = float(epsilon), round(10 / float(epsilon))
    grid, x = Grid((n + 1, n + 1), dtype=np.float64), np.linspace(0, 1, n + 1)
    u = TimeFunction(name="u", grid=grid, time_order=2, space_order=2)
    a, b = (Function(name=name, grid=grid, space_order=0) for name in "ab")
    a.data[:] = ((1.5 + np.sin(2 * np.pi * x)) * (1.5 + np.sin(2 * np.pi * x / eps)) / 3)[:, None]
    b.data[:] = (1.5 + np.cos(2 * np.pi * x) / 2) * (1.5 + np.cos(2 * np.pi * x / eps)) / 3
    steps = int(np.ceil(0.5 * n * np.sqrt(6.25 / 3 + 5 / 3) / 0.99))
    dt, bump = 0.5 / steps, np.sin(np.pi * x) ** 2
    curvature = np.pad(np.diff(bump, 2), 1) * n**2
    for i in range(n + 1):  # row by row, so that no copy of the grid counts towards the memory
        u.data[1, i] = bump[i] * bump
        u.data[0, i] = u.data[1, i] + dt**2 / 2 * (
            a.data[i] * curvature[i] * bump + b.data[i] * bump[i] * curvature
        )
    receivers = SparseTimeFunction(
        name="r",
        grid=grid,
        npoint=3,
        nt=steps + 2,
        coordinates=[[0.3, 0.4], [0.7, 0.6], [0.5, 0.2]],
    )
    update = 2 * u - u.backward + grid.stepping_dim.spacing**2 * (a * u.dx2 + b * u.dy2)
    operator = Operator([Eq(u.forward, update, subdomain=grid.interior), receivers.interpolate(u)])
    operator(time_m=1, time_M=3, dt=dt)
    done = min(int(most_steps), steps - 2)
    seconds = timed(operator, time_m=4, time_M=3 + done, dt=dt)
    return {
        "steps": steps,
        "timed_steps": done,
        "seconds": seconds,
        "traces": receivers.data[1:].tolist() if done == steps - 2 else None,
    }


@cache
def _eighth_order(dim: int, side: int, precision: str) -> Operator:
    grid = Grid((side,) * dim, dtype=PRECISIONS[precision])
    u = TimeFunction(name="u", grid=grid, time_order=2, space_order=8)
    a = Function(name="a", grid=grid, space_order=0)
    u.data[:] = np.random.default_rng(0).random(grid.shape)
    a.data[:] = 1.0
    change = grid.stepping_dim.spacing**2 * a * u.laplace
    return Operator(Eq(u.forward, 2 * u - u.backward + change))


def macro_step(dim: int, side: int, precision: str, steps: int) -> float:
    """The seconds of a step of u_tt = a Δu at order 8, within the compiled code."""
    sections = _eighth_order(dim, side, precision)(time_m=1, time_M=steps, dt=0.1 / side)
    return sum(section.time for section in sections.values()) / steps


RUNS = {run.__name__: run for run in (step, l2, macro_step, marmousi, elastic_step, elastic_shot)}

if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(RUNS[sys.argv[1]](*sys.argv[2:])))
    else:
        for name, *arguments in map(json.loads, sys.stdin):
            print(json.dumps(RUNS[name](*arguments)), flush=True)
