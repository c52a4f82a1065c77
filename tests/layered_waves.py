"""Waves through layers in 1D: exact by transfer matrices, and as the product gives them."""

import itertools
import warnings
from dataclasses import dataclass

import numpy as np
from support import ricker

import fe_efa as fe


@dataclass(frozen=True)
class Stack:
    """Layers between faces, with a source and a receiver. The outer two layers are endless."""

    faces: list
    A: list
    density: list
    source: float
    receiver: float  # beyond the source
    frequency: float
    end: float
    length: float = 1.0

    def formula(self, values):
        text = str(values[-1])
        for face, value in zip(self.faces[::-1], values[-2::-1]):
            text = f"where(x < {face}, {value}, {text})"
        return text

    @property
    def medium(self):
        return fe.Medium(
            self.formula(self.A), form="divergence", density=self.formula(self.density)
        )

    def exact(self, times):
        """The trace of a Ricker wavelet, through frequencies a little off the real axis."""
        t = np.linspace(0, 8 * self.end, 2**14, endpoint=False)
        damping = 6 / t[-1]
        spectrum = np.fft.rfft(ricker(t, self.frequency) * np.exp(-damping * t))
        omega = 2 * np.pi * np.fft.rfftfreq(len(t), t[1])
        kept = omega < 10 * np.pi * self.frequency
        omega = omega[kept] - 1j * damping
        impedance = np.sqrt(np.multiply(self.A, self.density))
        speed = np.sqrt(np.divide(self.A, self.density))

        def carried(u, flux, places):
            for a, b in itertools.pairwise(places):
                k = np.searchsorted(self.faces, (a + b) / 2)
                c, s = np.cos(omega * (b - a) / speed[k]), np.sin(omega * (b - a) / speed[k])
                z = omega * impedance[k]
                u, flux = u * c + flux * s / z, flux * c - u * z * s
            return u, flux

        def back_to(x):
            faces = [face for face in self.faces[::-1] if face > x]
            return carried(1.0, -1j * omega * impedance[-1], [self.length, *faces, x])

        before = [face for face in self.faces if face < self.source]
        left, left_flux = carried(1.0, 1j * omega * impedance[0], [0.0, *before, self.source])
        right, right_flux = back_to(self.source)
        green = np.zeros_like(spectrum)
        green[kept] = back_to(self.receiver)[0] / (right * left_flux / left - right_flux)
        return np.interp(times, t, np.fft.irfft(spectrum * green) * np.exp(damping * t))

    def run(self, cells, degree, medium=None, backend="fe", **settings):
        """Solve with fe-efa, and return the relative error of the trace and the warnings."""
        problem = fe.WaveProblem(
            fe.Box([[0, self.length]], cells),
            medium or self.medium,
            self.end,
            degree=degree,
            boundary="absorbing",
            sources=[fe.PointSource([self.source], frequency=self.frequency)],
            receivers=[self.receiver],
        )
        with warnings.catch_warnings(record=True, action="always") as caught:
            solution = fe.solve(problem, fe.Upscaling(**settings), backend=backend)
        exact = self.exact(solution.times)
        error = np.abs(solution.traces[:, 0] - exact).max() / np.abs(exact).max()
        return error, [str(warning.message) for warning in caught]


def draw_stack(seed):
    """A soft bed, a heavy one or an interface; and cells of some degree that suit the wave."""
    rng = np.random.default_rng(seed)
    place, width = rng.uniform(0.35, 0.7), 10 ** rng.uniform(-4, -1.8)
    contrast = 10 ** rng.uniform(0.3, 2.5)
    bed = [place, place + width]
    step = contrast ** rng.choice([-1, 1])
    layers = [
        (bed, [1, 1 / contrast, 1], [1, 1, 1]),
        (bed, [1, 1, 1], [1, contrast, 1]),
        (bed, [1, contrast, 1], [1, contrast, 1]),
        ([place], [1, step * rng.uniform(1, 3)], [1, step]),
    ]
    frequency, degree = rng.uniform(3, 6), int(rng.integers(2, 6))
    cells = int(frequency * rng.uniform(14, 40) * (1.6 if degree == 2 else 1) / degree)
    return Stack(*layers[seed % 4], 0.2, 0.85, frequency, 1.2), cells, degree
