"""The static problem of a smooth elastic medium, by Fourier collocation on the box's nodes."""

import numpy as np
from scipy import fft

from fe_efa.equations import ELASTIC
from fe_efa.equations.elastic import christoffel, strain_matrix
from fe_efa.equations.samples import Samples
from fe_efa.jit.program import Operation
from fe_efa.micro.static.conjugate_gradients import ConjugateGradients
from fe_efa.micro.static.displacements import inverted_symbol
from fe_efa.support.arrays import Array, open_grid

_RIM = 0.11  # the fraction of a window at each side, outside the kernel, in which C fades


def spectral_limit(
    C: Samples, shape: tuple[int, ...], to_space: Array, kernel: Array | None, accuracy: float
) -> tuple[Array, int]:
    """The homogenized tensor of the stiffness C on a grid of that shape, and the iterations.

    Means are weighted by the kernel, if there is one. `to_space` (axes, d) maps gradients on the
    grid to gradients in space. `accuracy` is the relative error allowed in the energy.
    """
    if kernel is not None:
        C = _faded(C, shape)
    mean = C.map(np.mean).matrices(())
    m = len(mean)
    axes = tuple(range(1, len(shape) + 1))
    waves = _wave_vectors(shape) @ to_space
    N = np.ascontiguousarray(np.moveaxis(strain_matrix(waves), (-2, -1), (0, 1)))
    inverse = inverted_symbol(christoffel(mean, waves))
    ones = np.ones(shape)

    def stress(strain: Array) -> Array:
        return np.array(ELASTIC.flux(C, strain.reshape(m, *shape))).ravel()

    def product(strain: Array, out: Array) -> Operation:
        return lambda _: np.copyto(out, stress(strain))

    def precondition(stresses: Array) -> Array:
        """The strain that balances the divergence of the stresses in the mean medium."""
        spectrum = fft.rfftn(stresses.reshape(m, *shape), axes=axes)
        forces = np.einsum("ki...,k...->i...", N, spectrum)
        u = np.einsum("ij...,j...->i...", inverse, forces)
        return fft.irfftn(np.einsum("ki...,i...->k...", N, u), shape, axes).ravel()

    solver = ConjugateGradients(m * ones.size, product, precondition)
    # In the eigenvectors of the mean medium, shear is not measured against a far larger bulk.
    energies, loads = np.linalg.eigh(mean * ones.size)
    strains = []
    iterations = 0
    for energy, load in zip(energies, loads.T):
        uniform = np.multiply.outer(load, ones).ravel()
        minimum = solver.minimise(-stress(uniform), energy, energy, accuracy)
        strains.append(uniform + minimum.u)
        iterations = max(iterations, minimum.iterations)

    weights = (ones / ones.size if kernel is None else kernel).ravel()
    weighted = np.array(strains).reshape(m, m, -1) * weights
    energy = weighted.reshape(m, -1) @ np.transpose([stress(strain) for strain in strains])
    inverse_mean_strain = np.linalg.inv(weighted.sum(axis=-1))
    return inverse_mean_strain @ energy @ inverse_mean_strain.T, iterations


def _wave_vectors(shape: tuple[int, ...]) -> Array:
    """The wave vectors (*frequencies, axes) of a real FFT, with zero for the Nyquist modes."""
    along = [*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1])]
    waves = np.stack(np.broadcast_arrays(*open_grid(along)), axis=-1)
    return waves * (np.abs(waves) < 0.5 - 1e-9).all(axis=-1, keepdims=True)


def _faded(C: Samples, shape: tuple[int, ...]) -> Samples:
    """C, faded into its mean towards the sides of a window.

    Opposite sides of a window do not match, and the jump between them would ring throughout.
    """
    fade = np.ones(())
    for x in open_grid([np.arange(n) / n for n in shape]):
        fade = fade * np.sin(np.pi / 2 * np.minimum(np.minimum(x, 1 - x) / _RIM, 1)) ** 2
    return C.map(lambda entry: entry.mean() + fade * (entry - entry.mean()))
