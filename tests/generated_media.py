"""Seeded media with known limits: many scales, sparse inclusions, chirps, grading and thin beds.

Each is a product of factors whose means are known, so its limit is too. It is given as a formula,
as a callable of NumPy expressions, or as a callable that hides its expressions.
"""

import itertools
import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from discontinuous_media import Discs, turn
from scipy.integrate import quad
from scipy.special import i0

import fe_efa as fe
from fe_efa.numerics.line_element import lobatto
from fe_efa.support.arrays import open_grid

KINDS = ("scales", "axes", "random", "chirp", "inclusions", "thin layers", "plate", "bed")
KNOWN_TO = 1e-7  # errors below this say nothing of an estimate


@dataclass(frozen=True)
class Profile:
    """A function of period one, as a formula in {0}, with its mean and its harmonic mean."""

    text: str
    mean: float
    harmonic: float
    breaks: tuple = ()

    def at(self, phase):
        return f"({self.text.format(f'({phase})')})"

    def __call__(self, s):
        return evaluate(self.at("x"), [np.asarray(s)])


def evaluate(text, x, epsilon=None):
    """A formula as NumPy computes it, which shares nothing with the product's parser."""
    names = vars(np) | dict(zip("xyz", x)) | {"eps": epsilon, "min": np.minimum}
    return eval(text.replace("^", "**"), names)


def two_phases(rng, share, value):
    start = math.floor(1000 * rng.uniform(0, 1 - share)) / 1000
    middle = start + share / 2
    tests = [
        f"abs(mod({{0}}, 1) - {middle}) < {share / 2}",
        f"mod({{0}} - {start}, 1) < {share}",
        f"{{0}} - {start} - floor({{0}} - {start}) < {share}",
        f"cos(2*pi*({{0}} - {middle})) > {math.cos(math.pi * share)}",
    ]
    mean, inverse = (share * a + 1 - share for a in (value, 1 / value))
    text = f"where({rng.choice(tests)}, {value}, 1)"
    return Profile(text, mean, 1 / inverse, (start, start + share))


def smooth(rng):
    size, shift = rng.uniform(0.15, 0.8), rng.uniform(0, 6)
    if rng.random() < 0.2:
        size /= 30
    if rng.random() < 0.6:
        return Profile(f"1 + {size}*sin(2*pi*{{0}} + {shift})", 1.0, math.sqrt(1 - size**2))
    return Profile(f"exp({size}*cos(2*pi*{{0}} + {shift}))", i0(size), 1 / i0(size))


def ordinary(rng):
    if rng.random() < 0.6:
        return smooth(rng)
    return two_phases(rng, rng.uniform(0.15, 0.85), 10 ** rng.uniform(-1, 1))


def thin(rng):
    """Layers that fill 1% or less, and change a mean by much more."""
    share, value = 10 ** rng.uniform(-3.3, -2), 10 ** (rng.choice([-1, 1]) * rng.uniform(1, 3))
    if rng.random() < 0.75:
        return two_phases(rng, share, value)
    text = f"exp({math.log(value)}*exp(-(sin(pi*{{0}})/{share})^2))"
    spike = Profile(text, 0, 0, (0.0, 2 * share, 1 - 2 * share))
    return replace(spike, **dict(zip(("mean", "harmonic"), joint_means([spike], [1]))))


def joint_means(profiles, counts):
    """The mean and the harmonic mean of profiles that repeat so many times in one period."""
    breaks = [(b + k) / n for p, n in zip(profiles, counts) for b in p.breaks for k in range(n)]
    edges = np.unique([*breaks, *np.linspace(0, 1, max(counts) + 1)])

    def integral(power):
        def product(s):
            return math.prod(float(p(n * s)) for p, n in zip(profiles, counts)) ** power

        return sum(quad(product, a, b, epsabs=1e-11)[0] for a, b in itertools.pairwise(edges))

    return integral(1), 1 / integral(-1)


@dataclass
class Draw:
    """A medium, where and how closely to upscale it, and its limit at points (n, d)."""

    kind: str
    form: str
    dim: int
    epsilon: float
    tolerance: float
    A: str | list = ""
    limit: Callable = None
    sides: list = field(default_factory=list)
    fields: dict = field(default_factory=dict)
    given_as: str = "formula"
    cells: list | None = None  # of the mesh; without them the medium is upscaled at the point
    degree: int = 1
    point: np.ndarray = None
    bed: tuple = ()  # its faces along x, and the factor in it

    def laminate(self, normal, mean, harmonic):
        """The limit of layers with the unit normals (..., d)."""
        if self.form == "nondivergence":
            mean = harmonic
        across = normal[..., :, None] * normal[..., None, :]
        return harmonic * across + mean * (np.eye(self.dim) - across)

    def times(self, text):
        """Multiply the medium, and so its limit, by a slow factor."""
        limit = self.limit
        self.limit = lambda x: limit(x) * evaluate(text, x.T)[:, None, None]
        if isinstance(self.A, str):
            self.A = f"({text})*{self.A}"
        else:
            self.A = [[f"({text})*{a}" if a != "0" else a for a in row] for row in self.A]

    @property
    def medium(self):
        def entry(text):
            if self.given_as == "formula" or text == "0":
                return text
            if self.given_as == "callable":
                return lambda x: evaluate(text, x, self.epsilon)
            return lambda x: evaluate(text, np.array(x, dtype=float), self.epsilon)

        A = entry(self.A) if isinstance(self.A, str) else [list(map(entry, r)) for r in self.A]
        return fe.Medium(A, self.epsilon, form=self.form, fields=self.fields)


def direction(rng, dim):
    """A unit vector, often along an axis, and the formula of the distance along it."""
    normal = np.eye(dim)[rng.integers(dim)]
    if dim == 2 and rng.random() < 0.5:
        normal = turn(rng.uniform(0, np.pi))[0]
    return normal, along(normal)


def along(normal):
    return "(" + " + ".join(f"{n}*{axis}" for n, axis in zip(normal, "xy") if n) + ")"


def constant(tensor):
    return lambda x: np.broadcast_to(tensor, (len(x), *np.shape(tensor)))


def scales(rng, draw):
    normal, s = direction(rng, draw.dim)
    if rng.random() < 0.25:  # commensurate, so that they resonate
        ratios = [1, int(rng.choice([2, 3, 5, 12, 40]))]
        profiles = [ordinary(rng), ordinary(rng)]
        means = joint_means(profiles, ratios[::-1])
    else:
        steps = 10 ** rng.uniform(0.05, 2.2, rng.integers(1, 3))
        if rng.random() < 0.15:  # so close that they beat
            steps = [1 + 10 ** rng.uniform(-2.5, -1)]
        ratios = np.cumprod([1, *steps])
        profiles = [ordinary(rng) for _ in ratios]
        means = [math.prod(p.mean for p in profiles), math.prod(p.harmonic for p in profiles)]
    draw.epsilon = min(draw.epsilon, 1e-4 / ratios[-1], 1e-6)
    draw.A = "*".join(p.at(f"{s}/({ratio}*eps)") for p, ratio in zip(profiles, ratios))
    draw.limit = constant(draw.laminate(normal, *means))


def axes(rng, draw):
    draw.dim = 2
    ratio = 10 ** rng.uniform(0.5, 3)
    draw.epsilon = min(draw.epsilon, 3e-3 / ratio)
    frame = turn(rng.uniform(0, np.pi)) if rng.random() < 0.3 else np.eye(2)[:: rng.choice([1, -1])]
    a, b = ordinary(rng), ordinary(rng)
    first, second = a.at(f"{along(frame[0])}/eps"), b.at(f"{along(frame[1])}/({ratio}*eps)")
    draw.A = f"{first}*{second}"
    diagonal = [a.harmonic * b.mean, a.mean * b.harmonic]
    if draw.form == "nondivergence":
        diagonal = [a.harmonic * b.harmonic] * 2
        if frame[0, 0] == 1 and rng.random() < 0.6:
            draw.A = [[first, "0"], ["0", second]]
            diagonal = [a.harmonic, b.harmonic]
    draw.limit = constant(frame.T @ np.diag(diagonal) @ frame)


def random(rng, draw):
    """A log-normal field has the harmonic mean exp(-size²/2), and two add their variances."""
    if draw.dim == 2:
        draw.form = "nondivergence"
    size, profile = rng.uniform(0.05, 0.4), ordinary(rng)
    draw.epsilon = 1e-7
    length = draw.epsilon * 10 ** (rng.choice([1, 1, -1]) * rng.uniform(1, 3))
    names = ["g", "h"][: rng.integers(1, 3)]
    draw.fields = {name: fe.GaussianField(length) for name in names}
    draw.A = f"exp({size}*({' + '.join(names)}))*{profile.at('x/eps')}"
    draw.limit = constant(math.exp(-len(names) * size**2 / 2) * profile.harmonic * np.eye(draw.dim))
    draw.tolerance = rng.uniform(0.03, 0.06)
    draw.given_as = "formula"


def chirp(rng, draw):
    profile = ordinary(rng)
    draw.epsilon = min(draw.epsilon, 1e-5)
    rate = 10 ** rng.uniform(-0.5, 1)
    if draw.dim == 2 and rng.random() < 0.6:
        centre = rng.uniform(-0.5, 1.5, 2)
        s = f"hypot(x - {centre[0]}, y - {centre[1]})"

        def normals(x):
            return (x - centre) / np.linalg.norm(x - centre, axis=1, keepdims=True)
    else:
        s = "x"
        normals = constant(np.eye(draw.dim)[0])
    phase = rng.choice([f"{s} + {rate}*{s}^2", f"exp({rate / 4}*{s})", f"log(1 + {rate}*{s})"])
    draw.A = profile.at(f"({phase})/eps")
    draw.limit = lambda x: draw.laminate(normals(x), profile.mean, profile.harmonic)


def inclusions(rng, draw):
    draw.dim = 2
    discs = Discs(
        radius=10 ** rng.uniform(-1.8, -1.25),
        contrast=10 ** (rng.choice([-1, -1, 1]) * rng.uniform(1, 3)),
        angle=rng.uniform(0, np.pi) if rng.random() < 0.4 else 0.0,
        period=2 ** rng.uniform(-1, 1),
        shift=tuple(rng.random(2)),
    )
    draw.A = discs.formula
    harmonic = 1 / (discs.filled / discs.contrast + 1 - discs.filled)
    draw.limit = constant(discs.limit if draw.form == "divergence" else harmonic * np.eye(2))
    draw.tolerance = max(draw.tolerance, 1e-3)


def thin_layers(rng, draw):
    normal, s = direction(rng, draw.dim)
    profile = thin(rng)
    draw.A = profile.at(f"{s}/({2 ** rng.uniform(-1, 1)}*eps)")
    draw.limit = constant(draw.laminate(normal, profile.mean, profile.harmonic))


def plate(rng, draw):
    """A long plate that is graded across its thickness of 8 to 100 epsilon."""
    draw.dim = 2
    draw.epsilon = 10 ** rng.uniform(-4, -3.5)
    thickness = draw.epsilon * 10 ** rng.uniform(0.9, 2)
    draw.sides = [1.0, thickness]
    profile = ordinary(rng)
    draw.A = profile.at("x/eps")
    draw.limit = constant(draw.laminate(np.eye(2)[0], profile.mean, profile.harmonic))
    draw.times(f"1 + {rng.uniform(0.1, 0.6)}*cos({rng.choice([1, 2])}*pi*y/{thickness})")


def bed(rng, draw):
    """A bed far thinner than a cell, in a medium with or without fine structure."""
    profile = ordinary(rng)
    if rng.random() < 0.4:
        profile = Profile("2", 2, 2)
        draw.epsilon = None
    else:
        draw.epsilon = 1e-7
    draw.A = profile.at("x/eps")
    draw.limit = constant(draw.laminate(np.eye(draw.dim)[0], profile.mean, profile.harmonic))
    middle, half = rng.uniform(0.1, 0.9), 10 ** rng.uniform(-4, -2.3)
    factor = 10 ** rng.uniform(-2.5, -0.5)
    draw.times(f"where(abs(x - {middle}) < {half}, {factor}, 1)")
    draw.bed = (middle - half, middle + half, factor)


def draw_medium(seed):
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    draw = Draw(
        kind,
        form=str(rng.choice(["nondivergence", "divergence"])),
        dim=int(rng.integers(1, 3)),
        epsilon=10 ** rng.uniform(-7, -4),
        tolerance=10 ** rng.uniform(-4, -2),
        given_as=str(rng.choice(["formula", "callable", "hidden"], p=[0.5, 0.38, 0.12])),
    )
    globals()[kind.replace(" ", "_")](rng, draw)
    draw.sides = draw.sides or [1.0] * draw.dim
    if kind != "bed" and rng.random() < 0.4:
        draw.times(f"1 + {rng.uniform(0.1, 0.5)}*sin({rng.uniform(1, 8)}*x + 1)")
    if kind != "bed" and rng.random() < 0.25:
        draw.times(f"where(x < {rng.uniform(0.2, 0.8)}, {10 ** rng.uniform(-1, 1)}, 1)")
    draw.point = rng.random(draw.dim) * draw.sides
    is_expensive = draw.given_as == "hidden" and draw.dim == 2  # since it gets many solves
    if kind == "bed" or rng.random() < (0.2 if is_expensive else 0.5):
        draw.cells = rng.integers(3, [60, 14][draw.dim - 1], draw.dim).tolist()
        draw.degree = int(rng.integers(1, 5))
    return draw


@dataclass(frozen=True)
class Outcome:
    """The largest true error, the least estimate over its error, and whether a warning came."""

    error: float
    honesty: float
    warned: bool
    tolerance: float
    seconds: float
    bed_error: float = 0.0  # see `compliance_error`
    estimate: float = 0.0  # the largest that the field gives

    @property
    def within(self):
        return self.error <= self.tolerance

    @property
    def silent(self):
        return not (self.within or self.warned)


def try_out(draw):
    settings = fe.Upscaling(tolerance=draw.tolerance, samples=12 if draw.fields else None)
    bounds = [[0, side] for side in draw.sides]
    start = time.perf_counter()
    with warnings.catch_warnings(record=True, action="always") as caught:
        if draw.cells:
            box = fe.Box(bounds, draw.cells)
            solution = fe.solve(
                fe.WaveProblem(box, draw.medium, 1e-6, degree=draw.degree, estimate=False), settings
            )
            found = solution.field
        else:
            found = fe.upscale(draw.medium, [draw.point], settings, bounds=bounds)
    seconds = time.perf_counter() - start
    # Only a medium without fine structure may come without a field.
    errors, estimates = np.array([[1.0 if draw.epsilon else 0.0], [0.0]])
    if found:
        exact = draw.limit(found.points)
        errors = np.abs(found.A - exact).max(axis=(1, 2)) / np.abs(exact).max(axis=(1, 2))
        estimates = found.error_estimate
    bed_error = float(compliance_error(draw, solution)) if draw.bed else 0.0
    honesty = (estimates / np.maximum(errors, KNOWN_TO))[errors > KNOWN_TO].min(initial=np.inf)
    # A warning that the mesh cannot carry a bed is no excuse for a wrong tensor.
    warned = any("misses the tolerance" in str(warning.message) for warning in caught)
    error = max(float(errors.max()), bed_error)
    estimate = float(estimates.max())
    return Outcome(error, float(honesty), warned, draw.tolerance, seconds, bed_error, estimate)


def compliance_error(draw, solution):
    """The relative error of the integral of 1 / A_xx in the run's operator, bed included."""
    simulation = solution._ending.simulation
    A = simulation.assemble().medium.at_quadrature_points[0, 0]
    space = simulation.space
    weights = space.mass
    if draw.form == "divergence":
        along = [np.tile(line.h * lobatto(line.degree)[1], line.count) for line in space.lines]
        weights = math.prod(open_grid(along))
    found = (weights / A).sum()
    low, high, factor = draw.bed
    outside = draw.limit(np.zeros((1, draw.dim)))[0, 0, 0]
    return abs(found * outside / (1 + (high - low) * (1 / factor - 1)) - 1)
