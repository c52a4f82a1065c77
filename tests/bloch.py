"""Exact waves in periodic media, from their Bloch modes in a basis of plane waves."""

import itertools

import numpy as np
from scipy.linalg import eigh


def bloch_frequency(a, density, k, harmonics=8):
    """The lowest omega at the wave vector k for density u_tt = div(a grad u), with period one."""
    dim, n = len(k), 8 * harmonics
    y = np.meshgrid(*[np.arange(n) / n] * dim, indexing="ij")
    modes = np.array(list(itertools.product(range(-harmonics, harmonics + 1), repeat=dim)))
    differences = tuple(np.moveaxis(modes[:, None] - modes, -1, 0))
    of_a, of_density = (np.fft.fftn(f(*y) + 0 * y[0])[differences] for f in (a, density))
    vectors = 2 * np.pi * modes + k
    return np.sqrt(eigh(of_a * (vectors @ vectors.T), of_density, eigvals_only=True)[0])
