"""Marmousi between rigid walls with Devito at order 8, as it is or smoothed on a coarser grid."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from devito import Eq, Function, Grid, Operator, SparseTimeFunction, TimeFunction

PRECISIONS = {"double": np.float64, "single": np.float32}
SHAPE = (1601, 401)
PIXEL = 7.5
END = 4.0
DEPTH = 60.0
STAGGERED = (1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168)  # the weights of a first derivative


def smoothed(values: np.ndarray, every: int, between: int | None = None) -> np.ndarray:
    """The cosine series of the values, cut off at a grid of every so many nodes, on that grid.

    It may be taken `between` the nodes along an axis.
    """
    for axis, count in enumerate(values.shape):
        kept = (count - 1) // every + 1
        waves = np.pi * np.arange(kept)
        ends = np.ones(count)
        ends[[0, -1]] = 0.5
        forward = 2 / (count - 1) * ends * np.cos(np.outer(waves, np.linspace(0, 1, count)))
        forward[[0, -1]] /= 2
        back = np.cos(np.outer((np.arange(kept) + (axis == between) / 2) / (kept - 1), waves))
        values = np.moveaxis(np.tensordot(back @ forward, values, axes=(1, axis)), 0, axis)
    return values


def buoyancy(density: np.ndarray, every: int, axis: int, rule: str) -> np.ndarray:
    """1 / density between the nodes along the axis; "backus" takes the layers to be level."""
    if every == 1:  # exact for pixels
        return 2 / (density + np.roll(density, -1, axis))
    if rule == "density" or (rule == "backus" and axis == 1):
        return 1 / smoothed(density, every, axis)
    return smoothed(1 / density, every, axis)


def mirrored(u: Function, axis: int, shift: int = 0, sign: int = 1) -> list[Eq]:
    """Fill the halo of u along the axis; with a shift of one, u lies between the nodes."""
    last = u.grid.shape[axis] - 1

    def at(index: int) -> Function:
        indices = list(u.indices)
        indices[axis - 2] = index
        return u.function[tuple(indices)]

    pairs = [(-k, k - shift) for k in range(1, 5)]
    pairs += [(last + k - shift, last - k) for k in range(1, 5)]
    return [Eq(at(outside), sign * at(inside)) for outside, inside in pairs]


def divergence(u: TimeFunction, buoyancies: list[np.ndarray]) -> tuple[list[Eq], object]:
    """Equations for the fluxes on a staggered grid, and their divergence."""
    equations = []
    total = 0
    for axis, (x, values) in enumerate(zip(u.grid.dimensions, buoyancies)):
        b = Function(name=f"b{axis}", grid=u.grid, space_order=0)
        b.data[:] = values / float(u.grid.spacing[axis]) ** 2
        # As a function of time, so that its mirror images are made within the time loop.
        flux = TimeFunction(name=f"flux{axis}", grid=u.grid, time_order=0, space_order=8)
        taps = list(enumerate(STAGGERED, start=1))
        slope = sum(
            w * (u.shift(x, k * x.spacing) - u.shift(x, (1 - k) * x.spacing)) for k, w in taps
        )
        equations += [Eq(flux, b * slope), *mirrored(flux, axis, shift=1, sign=-1)]
        total += sum(
            w * (flux.shift(x, (k - 1) * x.spacing) - flux.shift(x, -k * x.spacing))
            for k, w in taps
        )
    return equations, total


@dataclass(frozen=True)
class Survey:
    """A compiled operator and what it works on."""

    operator: Operator
    u: TimeFunction
    source: SparseTimeFunction
    receivers: SparseTimeFunction
    steps: int
    strengths: np.ndarray  # of a unit source at each node along the line

    def shoot(self, x: float, frequency: float) -> float:
        """Fire a Ricker wavelet there, and give the seconds within the compiled code."""
        times = np.linspace(0, END, self.steps + 1)
        z = (np.pi * frequency * times - 1.2 * np.pi) ** 2
        strength = np.interp(x, np.linspace(0, 12000, len(self.strengths)), self.strengths)
        self.source.data[:, 0] = strength * (1 - 2 * z) * np.exp(-z)
        self.source.coordinates.data[0] = (x, DEPTH)
        self.u.data_with_halo[:] = 0.0
        sections = self.operator(time_m=0, time_M=self.steps, dt=END / self.steps)
        return sum(section.time for section in sections.values())


@cache
def survey(path: str, every: int, precision: str, courant: float, rule: str | None) -> Survey:
    """With a rule for smoothing it, the density is Gardner's."""
    speed = 1000.0 * np.fromfile(path, "<f4").reshape(SHAPE).astype(float)
    density = 310 * speed**0.25 if rule else np.ones(SHAPE)
    fine = density * speed**2
    modulus = 1 / smoothed(1 / fine, every)
    h = every * PIXEL
    grid = Grid(modulus.shape, (12000, 3000), dtype=PRECISIONS[precision])
    u = TimeFunction(name="u", grid=grid, time_order=2, space_order=8)
    a = Function(name="a", grid=grid, space_order=0)
    a.data[:] = modulus
    steps = int(np.ceil(END * np.sqrt(modulus / smoothed(density, every)).max() / h / courant))
    line = [[x, DEPTH] for x in np.arange(300, 11800, 150)]
    points = {"grid": grid, "nt": steps + 1}
    receivers = SparseTimeFunction(name="r", npoint=len(line), coordinates=line, **points)
    source = SparseTimeFunction(name="s", npoint=1, **points)

    fluxes = []
    change = u.laplace
    strengths = modulus[:, round(DEPTH / h)] / h**2
    if rule:
        fluxes, change = divergence(u, [buoyancy(density, every, k, rule) for k in range(2)])
    else:  # where a source is as strong as 1 / a at its own place
        strengths = strengths / fine[::every, round(DEPTH / PIXEL)]
    squared = grid.stepping_dim.spacing**2
    equations = [
        *fluxes,
        Eq(u.forward, 2 * u - u.backward + squared * a * change),
        source.inject(u.forward, source * squared),
        *mirrored(u.forward, 0),
        *mirrored(u.forward, 1),
        receivers.interpolate(u),
    ]
    return Survey(Operator(equations), u, source, receivers, steps, strengths)


def marmousi(settings: list, frequency: float, places: list[float]) -> dict:
    """The seconds for shots at the places of a `survey` of the settings, and the last traces."""
    shots = survey(*settings)
    seconds = sum(shots.shoot(x, frequency) for x in places)
    return {"seconds": seconds, "traces": shots.receivers.data.tolist()}
