"""Isotropic elastic waves with Devito: velocity and stress on a staggered grid, at order 8."""

from functools import cache

import numpy as np
from devito import (
    NODE,
    Eq,
    Function,
    Grid,
    Operator,
    SparseTimeFunction,
    TensorTimeFunction,
    TimeFunction,
    VectorTimeFunction,
    diag,
    div,
    grad,
)
from devito_marmousi import PRECISIONS

_STAGGERED = (1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168)  # the weights of a derivative


@cache
def _usual_solver(dim: int, side: int, precision: str) -> Operator:
    """The equations of the elastic solver among Devito's examples, without its damping."""
    grid = Grid((side,) * dim, dtype=PRECISIONS[precision])
    v = VectorTimeFunction(name="v", grid=grid, space_order=8)
    stress = TensorTimeFunction(name="tau", grid=grid, space_order=8)
    names = ("lam", "mu", "b")
    lam, mu, b = (Function(name=n, grid=grid, space_order=8, staggered=NODE) for n in names)
    for function in (lam, mu, b):
        function.data_with_halo[:] = 1.0
    for component in v:
        component.data[:] = np.random.default_rng(0).random(grid.shape)
    dt = grid.stepping_dim.spacing
    rate = lam * diag(div(v.forward)) + mu * (grad(v.forward) + grad(v.forward).transpose(False))
    return Operator(
        [Eq(v.forward, v + dt * b * div(stress)), Eq(stress.forward, stress + dt * rate)]
    )


def elastic_step(dim: int, side: int, precision: str, steps: int) -> float:
    """The seconds of its step, within the compiled code."""
    sections = _usual_solver(dim, side, precision)(time_m=1, time_M=steps, dt=0.1 / side)
    return sum(section.time for section in sections.values()) / steps


def _slope(u: TimeFunction, axis: int, ahead: bool) -> object:
    """The derivative times the spacing, half a step ahead or behind."""
    x = u.grid.dimensions[axis]
    return sum(
        w * (u.shift(x, (k - 1 + ahead) * x.spacing) - u.shift(x, (ahead - k) * x.spacing))
        for k, w in enumerate(_STAGGERED, start=1)
    )


def _wrapped(*functions: TimeFunction) -> list[Eq]:
    """Fill their halos from the opposite sides."""
    equations = []
    for u in functions:
        for axis, count in enumerate(u.grid.shape):
            for outside in (*range(-4, 0), *range(count, count + 4)):
                here, there = (list(u.indices) for _ in range(2))
                here[axis + 1] = outside
                there[axis + 1] = outside % count
                equations.append(Eq(u.function[tuple(here)], u.function[tuple(there)]))
    return equations


def elastic_shot(path: str) -> dict:
    """The seconds and the vertical traces of the periodic shot that an archive describes.

    It has the spacing h, the step dt, the wavelet, the places of the source and the receivers, and
    the medium where each part acts: lam and mu on the nodes, shear and two buoyancies between them.
    """
    given = np.load(path)
    h = float(given["h"])
    shape = given["lam"].shape
    grid = Grid(shape, tuple(h * (np.array(shape) - 1)), dtype=np.float32)
    names = ("lam", "mu", "shear", "bx", "by")
    lam, mu, shear, bx, by = (Function(name=n, grid=grid, space_order=4) for n in names)
    for function in (lam, mu, shear, bx, by):
        function.data[:] = given[function.name] * given["dt"] / h
    vx, vy, xx, yy, xy = (
        TimeFunction(name=n, grid=grid, space_order=8) for n in ("vx", "vy", "xx", "yy", "xy")
    )
    steps = len(given["wavelet"])
    sinc = {"grid": grid, "nt": steps, "interpolation": "sinc", "r": 4}
    at = given["receivers"] - [0, h / 2]  # where vy lies
    receivers = SparseTimeFunction(name="r", npoint=len(at), coordinates=at, **sinc)
    at = given["source"][None] - [0, h / 2]
    source = SparseTimeFunction(name="s", npoint=1, coordinates=at, **sinc)
    source.data[:, 0] = given["wavelet"]
    ex, ey = (_slope(v.forward, k, ahead=False) for k, v in enumerate((vx, vy)))
    slip = _slope(vx.forward, 1, ahead=True) + _slope(vy.forward, 0, ahead=True)
    operator = Operator(
        [
            Eq(vx.forward, vx + bx * (_slope(xx, 0, ahead=True) + _slope(xy, 1, ahead=False))),
            Eq(vy.forward, vy + by * (_slope(xy, 0, ahead=False) + _slope(yy, 1, ahead=True))),
            source.inject(vy.forward, source * by / h),
            *_wrapped(vx.forward, vy.forward),
            Eq(xx.forward, xx + lam * (ex + ey) + 2 * mu * ex),
            Eq(yy.forward, yy + lam * (ex + ey) + 2 * mu * ey),
            Eq(xy.forward, xy + shear * slip),
            *_wrapped(xx.forward, yy.forward, xy.forward),
            receivers.interpolate(vy.forward),
        ]
    )
    seconds = []
    for _ in range(int(given["repeats"])):
        for u in (vx, vy, xx, yy, xy):
            u.data_with_halo[:] = 0.0
        seconds.append(sum(s.time for s in operator(time_m=0, time_M=steps - 1).values()))
    u = np.cumsum(receivers.data, axis=0, dtype=float) * given["dt"]
    return {"seconds": min(seconds), "traces": np.pad(u, [(1, 0), (0, 0)]).tolist()}
