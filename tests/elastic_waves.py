"""Exact elastic waves in the plane for Ricker's wavelet, with the P speed a and the S speed b."""

import numpy as np
from support import ricker

_Q = (np.arange(4000) + 0.5) / 4000 * 5  # hyperbolic angles
_DQ = _Q[1] - _Q[0]


def of_a_force(x, force, times, frequency, a, b, density):
    """The displacement (times, 2) at x that a point force at the origin of the plane causes."""
    r = np.linalg.norm(x)
    along = np.asarray(x) * np.dot(x, force) / r**2
    across = force - along
    c, s = np.cosh(_Q)[:, None], np.sinh(_Q)[:, None]
    total = 0
    for speed, first, second in ((a, along, across), (b, across, along)):
        delayed = ricker(times[:, None] - r * c.T / speed, frequency)
        total = total + delayed @ (first * c**2 - second * s**2) / speed**2
    return total * _DQ / (2 * np.pi * density)


def of_garvin(x, depth, times, frequency, a, b, density):
    """Garvin's displacement (times, 2), horizontal and up, on the surface above an explosion."""
    r = np.hypot(x, depth)
    p = (x * np.cosh(_Q) + 1j * depth * np.sinh(_Q)) / (r * a)
    eta_a, eta_b = np.sqrt(a**-2 - p**2), np.sqrt(b**-2 - p**2)
    g = b**-2 - 2 * p**2
    kernel = (eta_a * np.array([4 * p * eta_b, 2 * g]) / (g**2 + 4 * p**2 * eta_a * eta_b)).real
    t, h = times[:, None] - r * np.cosh(_Q) / a, 1e-5 / frequency
    slope = (ricker(t + h, frequency) - ricker(t - h, frequency)) / (2 * h)
    return slope @ kernel.T * _DQ / (2 * np.pi * density * a**2 * b**2)
