"""Sources and receivers: point sources, transducers and sampled wavelets. Data only."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fe_efa.errors import InputError, require_positive
from fe_efa.model.data import is_list
from fe_efa.support.arrays import Array, as_points

_FEWEST_SAMPLES = 4  # that a cubic spline needs


@dataclass(frozen=True, eq=False)
class SampledWavelet:
    """A cubic spline through values at rising times, and zero outside them."""

    times: Array
    values: Array

    @classmethod
    def of(cls, samples: object) -> "SampledWavelet":
        """The wavelet of a pair (times, values), or of an array with those two columns."""
        try:
            table = np.array(samples, dtype=float)
        except (TypeError, ValueError):
            table = np.zeros(0)
        if table.ndim != 2 or 2 not in table.shape:
            raise InputError("a sampled wavelet needs as many times as values, all numbers")
        times, values = table if len(table) == 2 else table.T
        if len(times) < _FEWEST_SAMPLES:
            raise InputError(f"a sampled wavelet needs {_FEWEST_SAMPLES} samples or more")
        is_bad = ~(np.isfinite(times) & np.isfinite(values))
        if is_bad.any():
            raise InputError(f"sample {is_bad.argmax() + 1} of the wavelet is no finite number")
        if (np.diff(times) <= 0).any():
            k = np.argmax(np.diff(times) <= 0)
            raise InputError(
                f"the times of a wavelet must rise, but {times[k + 1]:g} follows {times[k]:g}"
            )
        if not values.any():
            raise InputError("all values of the wavelet are zero")
        return cls(times, values)

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.times, self.values, extrapolate=False)

    @cached_property
    def roughness(self) -> float:
        """About the spline's largest error, over the peak, from the jumps of its cubic term."""
        jumps = 6 * np.abs(np.diff(self._spline.c[0])) * np.diff(self.times)[1:] ** 3
        return float(jumps.max() / 200 / np.abs(self.values).max())

    def __call__(self, t: Array) -> Array:
        """The wavelet's values at the times t."""
        return np.nan_to_num(self._spline(t))

    def __repr__(self) -> str:
        return f"<{len(self.times)} samples from t = {self.times[0]:g} to {self.times[-1]:g}>"


@dataclass(frozen=True)
class PointSource:
    """The source f = amplitude w(t - delay) delta(x - at).

    Args:
        at: The position of the source.
        wavelet: The function w: "ricker", "toneburst" (a sine under a Hann window), a formula in t,
            a callable w(t), or samples: a pair (times, values), or an array with those two columns.
            A cubic spline joins the samples, and w is zero outside them.
        frequency: The centre frequency, which "ricker" and "toneburst" need. For other wavelets it
            is optional, and helps to choose the time step and to check the mesh.
        delay: The time by which the wavelet is shifted. By default it is 1.2 / frequency for a
            Ricker wavelet, and otherwise 0.
        cycles: The number of periods in a tone burst.
        amplitude: The factor that multiplies the wavelet.
        force: In an elastic medium, the vector (d,) by which f is multiplied.
        moment: Instead of a force, the symmetric moment tensor M (d, d) of f = -M grad delta. The
            identity is an explosion.

    Example:
        In 1D a steady source makes u rise at half its strength.

        >>> push = fe.PointSource([0.5], wavelet="1", amplitude=4)
        >>> line = fe.Box([[0, 1]], 200)
        >>> problem = fe.WaveProblem(line, fe.Medium(1), 0.4, sources=[push], receivers=[0.5])
        >>> fe.solve(problem).traces[-1].round(1)
        array([0.8])
    """

    at: Sequence[float]
    wavelet: Any = "ricker"
    frequency: float | None = None
    _: KW_ONLY
    delay: float | None = None
    cycles: float = 5.0
    amplitude: float = 1.0
    force: Sequence[float] | None = None
    moment: Sequence[Sequence[float]] | None = None

    def __post_init__(self) -> None:
        require_positive("source.frequency", self.frequency)
        require_positive("source.cycles", self.cycles)
        if is_list(self.wavelet):
            object.__setattr__(self, "wavelet", SampledWavelet.of(self.wavelet))
        if not isinstance(self, Transducer):  # which may be only a receiver
            require_frequency(self)


@dataclass(frozen=True, kw_only=True)
class Transducer(PointSource):
    """A face of finite size: a strip in 2D and a disc in 3D, flat or curved to a focus.

    Among a problem's sources it sends, with the strength of a `PointSource` spread evenly over the
    face, and it takes the same arguments. Among the receivers it records the mean over the face.
    It is no obstacle, and so sends to both sides unless it lies on a wall. In an elastic medium
    its `force` is by default along the normal.

    Args:
        width: The diameter of the face, whose middle is `at`.
        normal: The direction in which the face points.
        focus: The radius of curvature of the face, which is its focal distance. By default the face
            is flat.

    Example:
        A transducer that spans a channel sends a plane wave.

        >>> face = fe.Transducer([0.5, 0.05], "1", amplitude=0.4, width=0.1, normal=[1, 0])
        >>> channel = fe.Box([[0, 1], [0, 0.1]], [200, 2])
        >>> problem = fe.WaveProblem(
        ...     channel, fe.Medium(1), 0.4, boundary="neumann", sources=[face], receivers=[face]
        ... )
        >>> fe.solve(problem).traces[-1].round(1)
        array([0.8])
    """

    width: float
    normal: Sequence[float]
    focus: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive("a transducer's width", self.width)
        require_positive("a transducer's focus", self.focus)
        if np.size(self.at) not in (2, 3):
            raise InputError("a transducer needs a 2D or 3D domain: in 1D a point is a plane")
        if not as_points([self.normal], np.size(self.at), "transducer's normal").any():
            raise InputError("a transducer's normal must not be zero")
        if self.focus and self.focus < self.width / 2:
            raise InputError(
                f"a transducer's focus, {self.focus:g}, must be at least half its width"
            )
        if self.moment is not None:
            raise InputError("a transducer takes a force, and no moment")


Receiver = Sequence[float] | Transducer
Receivers = Sequence[Receiver] | Array


def require_frequency(source: PointSource) -> None:
    """Raise if the source's wavelet lacks the frequency that it needs."""
    if source.wavelet in ("ricker", "toneburst") and source.frequency is None:
        raise InputError(f"a source with the wavelet '{source.wavelet}' needs a frequency")


def places_of(things: Sequence[Receiver | PointSource] | Array, dim: int, what: str) -> Array:
    """The places (n, dim) of sources or receivers; an error calls each of them `what`."""
    if not isinstance(things, np.ndarray):
        things = [each.at if isinstance(each, PointSource) else each for each in things]
    return as_points(things, dim, what)


def moved(receivers: Receivers, shift: Array) -> list[Receiver]:
    """The receivers, moved by the shift (d,)."""
    places = (places_of(receivers, len(shift), "receiver") + shift).tolist()
    return [
        replace(each, at=place) if isinstance(each, Transducer) else place
        for each, place in zip(receivers, places)
    ]


def direction_of(transducer: Transducer) -> Array:
    """The transducer's unit normal."""
    return np.divide(transducer.normal, np.linalg.norm(transducer.normal))


def face_of(transducer: Transducer, spacing: float) -> tuple[Array, Array]:
    """Quadrature points (n, d) on the transducer's face, and weights that add up to one.

    The points are at most about `spacing` apart.
    """
    normal = direction_of(transducer)
    tangents = np.linalg.svd(normal[None])[2][1:]
    focus = transducer.focus
    half_arc = transducer.width / 2  # the distance along the face from its middle to its rim
    if focus:
        half_arc = focus * math.asin(half_arc / focus)
    pieces = math.ceil(half_arc / (2 * spacing))
    gauss = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)
    arcs = half_arc * (np.arange(pieces)[:, None] + gauss).ravel() / pieces
    radii = focus * np.sin(arcs / focus) if focus else arcs
    sags = focus * (1 - np.cos(arcs / focus)) if focus else np.zeros_like(arcs)
    if len(normal) == 2:
        across = np.append(-radii[::-1], radii)[:, None]
        sags = np.append(sags[::-1], sags)
        weights = np.ones(len(sags))
    else:
        counts = 4 * np.ceil(np.pi * radii / (2 * spacing)).astype(int)
        angles = np.concatenate([2 * np.pi * (np.arange(n) + 0.5) / n for n in counts])
        radii, sags, weights = (np.repeat(a, counts) for a in (radii, sags, radii / counts))
        across = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    points = np.add(transducer.at, across @ tangents + sags[:, None] * normal)
    return points, weights / weights.sum()
