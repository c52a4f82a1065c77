"""Resolved runs with Devito in float64, for comparison. Each prints JSON."""

import json
import sys
import time

import numpy as np
from devito import Eq, Function, Grid, Operator, SparseTimeFunction, TimeFunction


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


def marmousi(path: str, order: str, shots: str, courant: str) -> dict:
    """Shots on the model's own grid between rigid walls; the traces are those of the first."""
    speed = 1000.0 * np.fromfile(path, "<f4").reshape(1601, 401)
    grid = Grid(speed.shape, (12000, 3000), dtype=np.float64)
    u, a = (
        TimeFunction(name="u", grid=grid, time_order=2, space_order=int(order)),
        Function(name="a", grid=grid),
    )
    a.data[:], steps = speed**2, int(np.ceil(4 * speed.max() / 7.5 / float(courant)))
    dt, (x, y), t = 4 / steps, grid.dimensions, grid.stepping_dim
    line = [[position, 30.0] for position in np.arange(300, 11800, 150)]
    receivers = SparseTimeFunction(
        name="r", grid=grid, npoint=len(line), nt=steps + 1, coordinates=line
    )
    source = SparseTimeFunction(name="s", grid=grid, npoint=1, nt=steps + 1)
    z = (np.pi * 2 * (np.arange(steps + 1) * dt - 0.6)) ** 2
    source.data[:, 0] = (1 - 2 * z) * np.exp(-z) / 7.5**2
    mirrors = []
    for k in range(1, int(order) // 2 + 1):
        mirrors += [
            Eq(u[t + 1, x, -k], u[t + 1, x, k]),
            Eq(u[t + 1, x, 400 + k], u[t + 1, x, 400 - k]),
        ]
        mirrors += [
            Eq(u[t + 1, -k, y], u[t + 1, k, y]),
            Eq(u[t + 1, 1600 + k, y], u[t + 1, 1600 - k, y]),
        ]
    update = Eq(u.forward, 2 * u - u.backward + t.spacing**2 * a * u.laplace)
    operator = Operator(
        [
            update,
            source.inject(u.forward, source * t.spacing**2),
            *mirrors,
            receivers.interpolate(u),
        ]
    )
    traces = None
    for position in 6000 + 225 * np.arange(int(shots)):
        u.data_with_halo[:], source.coordinates.data[0] = 0.0, (position, 30.0)
        operator(time_m=0, time_M=steps, dt=dt)
        traces = traces or receivers.data.tolist()
    return {"traces": traces}


if __name__ == "__main__":
    print(json.dumps({"step": step, "l2": l2, "marmousi": marmousi}[sys.argv[1]](*sys.argv[2:])))
