"""The rival on images: finite volumes, and SciPy's conjugate gradients preconditioned by FFT."""

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg


def effective_tensor(a: np.ndarray, residual: float = 1e-6) -> np.ndarray:
    """The effective tensor of a periodic image of a scalar A, solved to a relative residual."""
    axes = range(a.ndim)
    with np.errstate(divide="ignore"):
        faces = [2 / (1 / a + 1 / np.roll(a, -1, k)) for k in axes]
    frequencies = np.meshgrid(
        *map(fft.fftfreq, a.shape[:-1]), fft.rfftfreq(a.shape[-1]), indexing="ij", sparse=True
    )
    symbol = sum(4 * np.sin(np.pi * f) ** 2 for f in frequencies)
    symbol.flat[0] = np.inf

    def fluxes(u: np.ndarray) -> list[np.ndarray]:
        u = u.reshape(a.shape)
        return [faces[k] * (np.roll(u, -1, k) - u) for k in axes]

    def apply(u: np.ndarray) -> np.ndarray:
        return sum(np.roll(flux, 1, k) - flux for k, flux in enumerate(fluxes(u))).ravel()

    def precondition(r: np.ndarray) -> np.ndarray:
        return fft.irfftn(fft.rfftn(r.reshape(a.shape)) / symbol, a.shape).ravel()

    operator = LinearOperator((a.size, a.size), apply, dtype=float)
    inverse = LinearOperator((a.size, a.size), precondition, dtype=float)
    tensor = np.diag([face.mean() for face in faces])
    for k in axes:
        load = (faces[k] - np.roll(faces[k], 1, k)).ravel()
        u, _ = cg(operator, load, rtol=residual, M=inverse)
        tensor[k] += [flux.mean() for flux in fluxes(u)]
    return tensor
