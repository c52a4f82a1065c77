"""Seeded wave problems with exact solutions, on meshes from far too coarse to chosen."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import hankel1
from support import ricker

import fe_efa as fe


@dataclass(frozen=True)
class Draw:
    """A problem, and its solution `exact(times, points)` at equal times from 0 to the end."""

    problem: fe.WaveProblem
    exact: Callable
    wavelength: float  # the shortest that matters
    settings: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)


@dataclass(frozen=True)
class Outcome:
    """The true and the estimated error of one seeded problem."""

    kind: str
    error: float
    estimate: float
    tolerance: float
    warned: bool
    chosen: bool
    seconds: float

    @property
    def silent(self):
        """Whether the error is well above the tolerance, without a warning."""
        return self.error > 1.5 * self.tolerance and not self.warned

    @property
    def counts(self):
        """Whether the error is large enough for its estimate to be judged."""
        return self.error > self.tolerance / 10

    @property
    def close(self):
        """Whether the estimate is within a factor of three of the true error."""
        return 1 / 3 <= self.estimate / self.error <= 3


def by_frequencies(signal, response, times, highest):
    """The wave of a signal, from the response at frequencies a little off the real axis."""
    end = times[-1]
    count = 2 ** int(np.ceil(np.log2(40 * highest * 3 * end)))
    t = np.linspace(0, 3 * end, count, endpoint=False)
    damping = 4 / end
    spectrum = np.fft.rfft(signal(t) * np.exp(-damping * t))
    omega = 2 * np.pi * np.fft.rfftfreq(count, t[1])
    kept = omega < 2 * np.pi * highest
    s = omega[kept] - 1j * damping
    weights = np.where(omega[kept] > 0, 2, 1) * spectrum[kept] / count
    return np.real(np.exp(1j * np.outer(times, s)) @ (weights[:, None] * response(s)))


def layers_green(faces, A, density, ends, source, points):
    """omega -> u (omega, points) for layers between the faces, by transfer matrices."""
    places = np.unique([*faces, source, *points])
    layer = np.searchsorted(faces[1:-1], (places[1:] + places[:-1]) / 2)
    impedance, speed = np.sqrt(A * density)[layer], np.sqrt(A / density)[layer]

    def march(omega, end, sign):
        z = omega * impedance[::sign][0]
        u, flux = {"dirichlet": (0 * z, z), "neumann": (z / z, 0 * z)}.get(
            end, (z / z, sign * 1j * z)
        )
        found = [(u, flux)]
        for h, c, each in zip(np.diff(places)[::sign], speed[::sign], impedance[::sign]):
            cos, sin, z = np.cos(omega * h / c), sign * np.sin(omega * h / c), omega * each
            u, flux = u * cos + flux * sin / z, flux * cos - u * z * sin
            found.append((u, flux))
        return np.array(found[::sign]).transpose(1, 2, 0)

    def green(omega):
        (left, left_flux), (right, right_flux) = march(omega, ends[0], 1), march(omega, ends[1], -1)
        k, at = np.searchsorted(places, source), np.searchsorted(places, points)
        jump = left_flux[:, [k]] / left[:, [k]] - right_flux[:, [k]] / right[:, [k]]
        return np.where(at < k, left[:, at] / left[:, [k]], right[:, at] / right[:, [k]]) / jump

    return green


def through_layers(rng, medium, faces, A, density, ends, frequency, end):
    source = rng.uniform(0.08, 0.2)
    wavelet = fe.PointSource([source], frequency=frequency)
    signal = lambda t: ricker(t, frequency)  # noqa: E731
    if rng.random() < 0.3:
        text = f"sin({2 * np.pi * frequency}*t)*exp(-(t*{frequency} - 3.5)^2)"
        wavelet = fe.PointSource([source], text)
        signal = lambda t: np.sin(2 * np.pi * frequency * t) * np.exp(-((t * frequency - 3.5) ** 2))  # noqa: E731
        end += 3 / frequency
    problem = fe.WaveProblem(
        fe.Box([[0, 1]]),
        medium,
        end,
        boundary=dict(zip(("xmin", "xmax"), ends)),
        sources=[wavelet],
        receivers=[[rng.uniform(0.8, 0.95)]],
    )

    def exact(times, points):
        green = layers_green(
            np.array(faces), np.array(A), np.array(density), ends, source, points[:, 0]
        )
        return by_frequencies(signal, green, times, 4 * frequency)

    return Draw(problem, exact, np.sqrt(np.median(np.divide(A, density))) / frequency / 2)


def stack(rng):
    """A few thick layers or thin beds."""
    inner = np.sort(rng.uniform(0.25, 0.75, rng.integers(1, 4))).round(rng.choice([2, 4]))
    if rng.random() < 0.4:
        inner = np.append(inner, inner[-1] + 10 ** rng.uniform(-3.3, -2))
    inner = np.unique(inner)
    A, density = (np.append(1, 10 ** rng.uniform(-w, w, len(inner))).round(3) for w in (0.6, 0.3))

    def formula(values):
        text = str(values[-1])
        for face, value in zip(inner[::-1], values[-2::-1]):
            text = f"where(x < {face}, {value}, {text})"
        return text

    medium = fe.Medium(formula(A), form="divergence", density=formula(density))
    ends = rng.choice(["absorbing", "dirichlet", "neumann"], 2, p=[0.6, 0.2, 0.2]).tolist()
    draw = through_layers(rng, medium, [0, *inner, 1], A, density, ends, rng.uniform(2, 8), 2.0)
    return replace(draw, options={"method": rng.choice(["efa", "dns"], p=[0.8, 0.2])})


def plies(rng):
    """Fine layers that the waves may well feel, in a slab or from wall to wall."""
    eps = float(f"{10 ** rng.uniform(-3, -1.8):.3g}")
    share, a, heavy = rng.uniform([0.2, 1.5, 0.5], [0.8, 6, 2]).round(2)
    low, high = (0.3, 0.7) if rng.random() < 0.5 else (-1, 2)
    starts = np.arange(0, 1, eps)
    faces = np.unique(np.clip([*starts, *(starts + share * eps), low, high], 0, 1))
    x = (faces[1:] + faces[:-1]) / 2
    inside = (low < x) & (x < high) & (x / eps % 1 < share)
    test = f"{low} < x and x < {high} and mod(x/eps, 1) < {share}"
    medium = fe.Medium(
        f"where({test}, {a}, 1)", eps, form="divergence", density=f"where({test}, {heavy}, 1)"
    )
    ends = ["absorbing"] * 2 if low > 0 else rng.choice(["dirichlet", "neumann"], 2).tolist()
    A, density = np.where(inside, a, 1.0), np.where(inside, heavy, 1.0)
    end = 2.0 if low > 0 else rng.uniform(2, 8)
    draw = through_layers(rng, medium, faces, A, density, ends, rng.uniform(1.5, 6), end)
    return replace(draw, settings={"dispersion": rng.random() < 0.25})


def log(rng):
    """Gridded speeds without any scale separation."""
    steps = np.cumsum(rng.normal(0, 0.015, 400)) + rng.normal(0, rng.uniform(0.03, 0.15), 400)
    speeds = np.exp(steps - steps.mean())
    speeds[:12], speeds[-12:] = speeds[12], speeds[-13]
    fields = {"c": fe.GriddedField(speeds, 1 / 400, origin=0.5 / 400)}
    medium = fe.Medium("c^2", form="divergence", fields=fields)
    frequency, faces = rng.uniform(2, 6), np.linspace(0, 1, 401)
    draw = through_layers(
        rng, medium, faces, speeds**2, np.ones(400), ["absorbing"] * 2, frequency, 2.0
    )
    return replace(draw, settings={"max_frequency": frequency * rng.uniform(1.5, 5)})


def laminate(rng):
    """A medium of fine layers across x, and its squared speeds across and along them."""
    mean, eps = round(rng.uniform(1.1, 2), 2), 10.0 ** rng.integers(-7, -4)
    form = rng.choice(["divergence", "nondivergence"])
    across = np.sqrt(mean**2 - 1)
    medium = fe.Medium(f"{mean} + sin(2*pi*x/eps)", eps, form=form)
    return medium, across, mean if form == "divergence" else across


def pulse(rng):
    """d'Alembert's solution between mirrors, or on a ring."""
    medium, A, _ = laminate(rng)
    width, centre = rng.uniform([0.02, 0.4], [0.08, 0.6])
    boundary = rng.choice(["periodic", "dirichlet", "neumann"])
    u = f"exp(-((x - {centre})/{width})^2)"
    problem = fe.WaveProblem(
        fe.Box([[0, 1]]),
        medium,
        10 ** rng.uniform(0, 1.2),
        boundary=boundary,
        u=u,
        receivers=[[0.3]],
    )

    def shape(x):
        mirrored = (x % 2 > 1) & (boundary != "periodic")
        bump = np.exp(-(((np.where(mirrored, -x % 1, x % 1) - centre) / width) ** 2))
        return np.where(mirrored & (boundary == "dirichlet"), -bump, bump)

    def exact(times, points):
        way = np.sqrt(A) * times[:, None]
        return (shape(points[:, 0] - way) + shape(points[:, 0] + way)) / 2

    return Draw(problem, exact, 2 * width, options={"method": rng.choice(["efa", "homogenized"])})


def driven(rng):
    """A side that sends a wave train."""
    medium, A, _ = laminate(rng)
    omega = round(rng.uniform(15, 90))
    sides = {"xmin": fe.Dirichlet(f"sin({omega}*t)*exp(-((t - 0.4)/0.1)^2)"), "xmax": "absorbing"}
    problem = fe.WaveProblem(fe.Box([[0, 1]]), medium, 1.3, boundary=sides, receivers=[[0.5]])

    def exact(times, points):
        t = times[:, None] - points[:, 0] / np.sqrt(A)
        return np.sin(omega * t) * np.exp(-(((t - 0.4) / 0.1) ** 2))

    return Draw(problem, exact, 2 * np.pi * np.sqrt(A) / (omega + 20))


def mode(rng):
    """A standing wave in a rectangle, from its initial values or from a force."""
    medium, across, along = laminate(rng)
    m, n = rng.integers(1, 6, 2)
    omega = np.pi * np.sqrt(across * m**2 + along * n**2)
    shape = f"sin({m}*pi*x)*sin({n}*pi*y)"
    forced = round(omega * rng.uniform(0.5, 0.9), 2)
    data, history = [
        ({"u": shape}, lambda t: np.cos(omega * t)),
        ({"v": shape}, lambda t: np.sin(omega * t) / omega),
        (
            {"sources": [f"{shape}*cos({forced}*t)"]},
            lambda t: (np.cos(forced * t) - np.cos(omega * t)) / (omega**2 - forced**2),
        ),
    ][rng.integers(3)]
    end = 10 ** rng.uniform(0, 1.2)
    receivers = [[0.45 / m, 0.55 / n], [0.7, 0.3]]
    problem = fe.WaveProblem(fe.Box([[0, 1]] * 2), medium, end, receivers=receivers, **data)

    def exact(times, points):
        return np.outer(history(times), np.sin(np.pi * points * [m, n]).prod(axis=1))

    return Draw(problem, exact, 2 / max(m, n))


def green(rng):
    """A point source in 2D or 3D, whose wave meets no wall."""
    dim = rng.choice([2, 3], p=[0.8, 0.2])
    medium, across, along = laminate(rng)
    speeds = np.sqrt([across, along, along][:dim])
    frequency = (rng.uniform(4, 9) if dim == 2 else rng.uniform(3, 4)) * speeds.max()
    at = rng.uniform(-0.03, 0.03, dim)
    receivers = (
        at
        + rng.choice([-1, 1], (3, dim)) * rng.uniform(0.1, 0.22, (3, dim)) * speeds / speeds.max()
    )
    problem = fe.WaveProblem(
        fe.Box([[-0.7, 0.7]] * dim),
        medium,
        0.66 / speeds.max() + 0.4 / frequency,
        sources=[fe.PointSource(at.tolist(), frequency=frequency)],
        receivers=receivers.tolist(),
    )

    def exact(times, points):
        r = np.linalg.norm((points - at) / speeds, axis=1)
        if dim == 3:
            return ricker(times[:, None] - r, frequency) / (4 * np.pi * r * speeds.prod())

        def response(omega):
            return np.conj(0.25j * hankel1(0, np.outer(np.conj(omega), r))) / speeds.prod()

        return by_frequencies(lambda t: ricker(t, frequency), response, times, 4 * frequency)

    return Draw(problem, exact, speeds.min() / frequency / 2)


KINDS = (stack, plies, log, pulse, driven, mode, green)


def draw_wave(seed):
    """The problem of this seed. A third of the seeds leave the mesh to be chosen."""
    rng = np.random.default_rng(seed)
    draw = KINDS[seed % len(KINDS)](rng)
    problem = replace(draw.problem, tolerance=float(rng.choice([0.05, 0.02, 0.02, 0.005])))
    bounds = problem.domain.bounds
    if rng.random() < 1 / 3:
        settings = {k: v for k, v in draw.settings.items() if k != "max_frequency"}
        return replace(draw, problem=problem, settings=settings)
    degree = int(rng.choice([1, 2, 3, 4, 4, 6]))
    nodes = {1: 20, 2: 8}.get(degree, 5) * 2 ** rng.uniform(-1, 1.5 if len(bounds) < 3 else 0)
    cells = (
        min(np.ptp(bounds[0]) / draw.wavelength * nodes, {3: 90}.get(len(bounds), 2000)) / degree
    )
    problem = replace(problem, domain=fe.Box(bounds, max(round(cells), 2)), degree=degree)
    options = draw.options
    if degree == 1 and len(bounds) < 3 and rng.random() < 0.4:
        options = options | {"backend": "fd"}
    if rng.random() < 0.2:
        problem = replace(problem, step=0.2 * problem.domain.cell_size[0] / degree**1.6)
    return replace(draw, problem=problem, options=options)


def true_error(draw, solution):
    """The larger error of the traces and the last snapshot, relative to the wave's amplitude."""
    exact = draw.exact(solution.times, solution.receivers)
    error = np.abs(solution.traces - exact).max() / np.abs(exact).max()
    some = np.random.default_rng(0).permutation(len(solution.points))[:1500]
    for source in draw.problem.sources:  # near which the solution is singular
        if isinstance(source, fe.PointSource) and len(source.at) > 1:
            some = some[np.linalg.norm(solution.points[some] - source.at, axis=1) > 0.15]
    last = draw.exact(solution.times[[0, -1]], solution.points[some])[-1]
    height = max(np.abs(last).max(), np.abs(exact).max())
    return max(error, np.abs(solution.snapshots[-1][some] - last).max() / height)


def try_out(seed):
    """Solve the problem of this seed, and compare with its exact solution."""
    draw = draw_wave(seed)
    start = time.perf_counter()
    with warnings.catch_warnings(record=True, action="always") as caught:
        solution = fe.solve(draw.problem, fe.Upscaling(**draw.settings), **draw.options)
    seconds = time.perf_counter() - start
    return Outcome(
        KINDS[seed % len(KINDS)].__name__,
        float(true_error(draw, solution)),
        solution.summary["wave_error_estimate"],
        draw.problem.tolerance,
        any("wave.tolerance" in str(warning.message) for warning in caught),
        draw.problem.chooses_cells,
        seconds,
    )
