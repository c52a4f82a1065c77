"""Arrays of discs and spheres with their limits by Rayleigh's multipoles, and real images."""

import itertools
import math
from dataclasses import dataclass, fields

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import comb, zeta

import fe_efa as fe

_MULTIPOLES = 60

# Bounds on A_xx of the tiled images, from lumped Q1 and from finite volumes in an independent code
# on 2 to 4 cells per pixel. The bright phase has A = contrast, or at zero 1 with voids around it.
IMAGE_BOUNDS = {
    ("ceramic", 10): (3.80848, 3.82524),
    ("ceramic", 100): (16.0053, 16.1401),
    ("ceramic", 1e4): (838.933, 845.742),
    ("ceramic", 0): (0.0826678, 0.0833348),
    ("iron", 10): (9.23447, 9.24374),
    ("iron", 100): (90.9293, 91.2298),
    ("iron", 1e4): (9077.87, 9102.71),
    ("iron", 0): (0.907392, 0.910738),
}


def limit_of(A, dim=2, *, epsilon=1e-4, method="efa", **options):
    """The field at one point in divergence form. Each option goes to `Medium` or `Upscaling`."""
    names = {field.name for field in fields(fe.Upscaling)}
    settings = {name: options.pop(name) for name in names & set(options)}
    medium = fe.Medium(A, epsilon, form="divergence", **options)
    return fe.upscale(medium, [[0.3, 0.4, 0.5][:dim]], fe.Upscaling(**settings), method=method)


def image_medium(folder, image, contrast):
    """The medium of an entry of IMAGE_BOUNDS, and a point."""
    if image == "ceramic":
        data = fe.read_field(folder / "ceramic-orig.png", 1e-6, tile=True)
    else:
        path = folder / "ggg40_50.raw"
        data = fe.read_field(path, 1e-6, shape=[50] * 3, dtype="u1", axes="zyx", tile=True)
    bright, dark = (contrast, 1) if contrast else (1, 0)
    A = f"where(p == {int(data.values.max())}, {bright}, {dark})"
    return fe.Medium(A, form="divergence", fields={"p": data}), [0.0] * data.values.ndim


def network_bounds(a):
    """A lower and an upper bound on the effective tensor of the tiled pixels a, of any dimension.

    Each is the conductance of a periodic resistor network. For the lower bound the resistors join
    the pixels' centres, and for the upper bound they run along the pixels' edges.
    """
    axes = range(a.ndim)
    in_series = [2 / (1 / a + 1 / np.roll(a, -1, k)) for k in axes]
    side_by_side = [a] * a.ndim
    for k, across in itertools.permutations(axes, 2):
        side_by_side[k] = (side_by_side[k] + np.roll(side_by_side[k], 1, across)) / 2
    return _network_tensor(in_series), _network_tensor(side_by_side)


def _network_tensor(conductances):
    """The mean current under each unit field, where conductances[k] join neighbours along k."""
    shape = conductances[0].shape

    def currents(potential, field):
        u = potential.reshape(shape)
        return [c * (np.roll(u, -1, k) - u + field[k]) for k, c in enumerate(conductances)]

    def inflow(potential, field=(0, 0, 0)):
        return sum(np.roll(j, 1, k) - j for k, j in enumerate(currents(potential, field))).ravel()

    size = math.prod(shape)
    laplacian = LinearOperator((size, size), inflow, dtype=float)
    rows = []
    for field in np.eye(len(shape)):
        potential, failed = cg(laplacian, -inflow(np.zeros(size), field), rtol=1e-5)
        assert not failed
        rows.append([j.mean() for j in currents(potential, field)])
    return np.array(rows)


def turn(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def _lattice_sum(k, tau):
    """The sum of (m + n tau)^-k, over m first. Low powers need Eisenstein's series."""
    if k < 10:
        n = np.arange(1, 60)
        q = np.exp(2j * np.pi * tau * n)
        series = (n ** (k - 1.0) * q / (1 - q)).sum()
        return 2 * zeta(k) + 2 * (2j * np.pi) ** k / math.factorial(k - 1) * series
    m, n = np.mgrid[-30:31, -30:31]
    points = (m + n * tau)[(m != 0) | (n != 0)]
    return ((1 / points) ** k).sum()


def rayleigh(tau, radius, contrast):
    """The limit for discs in a matrix with A = 1, on the lattice of 1 and tau in the plane.

    Around a disc the potential is Re sum (a_n z^n + b_n z^-n) over odd n. The interface ties b_n
    to a_n, and the other discs tie each a_m to all b_n. The unknowns are a_n radius^(n - 1).
    """
    strength = (contrast - 1) / (contrast + 1)
    n = np.arange(1, 2 * _MULTIPOLES, 2)
    m = n[:, None]
    sums = np.array([_lattice_sum(k, tau) for k in range(2, 4 * _MULTIPOLES, 2)])
    coupling = strength * comb(n + m - 1, m) * sums[(n + m) // 2 - 1] * radius ** (n + m)
    system = np.eye(2 * len(n)) - np.block(
        [[coupling.real, coupling.imag], [coupling.imag, -coupling.real]]
    )
    filled = np.pi * radius**2 / tau.imag
    system[len(n), len(n)] -= 2 * strength * filled  # what keeps the potential periodic along tau
    first = np.linalg.inv(system)[:: len(n), :: len(n)] * [[1, -1], [-1, 1]]
    return np.eye(2) + 2 * strength * filled * first


@dataclass(frozen=True)
class Discs:
    """Discs on a lattice, whose shortest vector is `period` times eps long and `angle` from x."""

    radius: float  # in periods
    contrast: float
    tau: complex = 1j  # the second vector over the first
    angle: float = 0.0
    period: float = 1.0
    shift: tuple = (0.5, 0.5)  # of the centres, along the two vectors

    @property
    def inside(self):
        basis = np.array([[1, self.tau.real], [0, self.tau.imag]])
        inverse = np.linalg.inv(self.period * turn(self.angle) @ basis)
        s, t = (
            f"({row[0]}*x + {row[1]}*y)/eps - {shift}" for row, shift in zip(inverse, self.shift)
        )
        if not self.tau.real:
            s, t = (f"mod({u} + 0.5, 1) - 0.5" for u in (s, t))
            return f"hypot({s}, {self.tau.imag}*({t})) < {self.radius}"
        s, t = (f"mod({u}, 1)" for u in (s, t))
        near = [
            f"hypot({s} - {i} + {self.tau.real}*({t} - {j}), {self.tau.imag}*({t} - {j}))"
            for i in (0, 1)
            for j in (0, 1)
        ]
        return "min(min({}, {}), min({}, {})) < {}".format(*near, self.radius)

    @property
    def formula(self):
        return f"where({self.inside}, {self.contrast}, 1)"

    @property
    def filled(self):
        return np.pi * self.radius**2 / self.tau.imag

    @property
    def limit(self):
        turned = turn(self.angle)
        return turned @ rayleigh(self.tau, self.radius, self.contrast) @ turned.T


def draw_discs(seed):
    """Seeded discs on any kind of lattice, from sparse to nearly touching. Some are voids."""
    rng = np.random.default_rng(seed)
    oblique = complex(rng.uniform(-0.5, 0.5), rng.uniform(1, 1.6))
    lattices = [1j, np.exp(1j * np.pi / 3), 1j * oblique.imag, oblique]
    return Discs(
        radius=rng.uniform(0.1, 0.48),
        contrast=10 ** rng.uniform(-6, 6) if rng.random() < 0.85 else 0.0,
        tau=complex(lattices[rng.integers(4)]),
        angle=rng.uniform(0, np.pi) if rng.random() < 0.7 else 0.0,
        period=3 ** rng.uniform(-1, 1),
        shift=tuple(rng.random(2)),
    )


def spheres(radius, contrast):
    """The formula of a simple cubic array of spheres, with the period eps."""
    squares = " + ".join(f"(mod({axis}/eps, 1) - 0.5)^2" for axis in "xyz")
    return f"where({squares} < {radius}^2, {contrast}, 1)"


def spheres_limit(radius, contrast):
    """Rayleigh's series to the sixth power of the filled share; good to 1e-3 up to radius 0.4."""
    filled = 4 / 3 * np.pi * radius**3
    first, third, fifth, seventh = (
        (contrast - 1) / (contrast + 1 + 1 / order) for order in (1, 3, 5, 7)
    )
    octupole = 1.3045 * third * filled ** (10 / 3) / (1 + 0.4054 * third * filled ** (7 / 3))
    higher = 0.0723 * fifth * filled ** (14 / 3) + 0.1526 * seventh * filled**6
    return (1 + 3 * filled / (1 / first - filled - octupole - higher)) * np.eye(3)
