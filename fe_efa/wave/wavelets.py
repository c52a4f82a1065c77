"""The time functions of point sources."""

import numpy as np

from fe_efa.errors import InputError, suggestion
from fe_efa.model.formulas.formula import parse
from fe_efa.model.instruments import (
    PointSource,
    SampledWavelet,
    require_frequency,
)
from fe_efa.support.arrays import Array

_RICKER_DELAY = 1.2  # in periods: the wavelet then starts at 2e-5 of its peak


def wavelet(source: PointSource, times: Array) -> Array:
    """The strength amplitude * w(t - delay) of a point source at the times t."""
    require_frequency(source)
    delay = source.delay
    if delay is None:
        delay = 0.0
        if source.wavelet == "ricker":
            delay = _RICKER_DELAY / (source.frequency or 1.0)
    values = _shape(source, times - delay)
    if not np.isfinite(values).all():
        first = times[np.argmin(np.isfinite(values))]
        raise InputError(f"source.wavelet is not finite at t = {first:.6g}")
    return float(source.amplitude) * values


def _shape(source: PointSource, t: Array) -> Array:
    """The wavelet w(t), without the source's delay and amplitude."""
    frequency = source.frequency or 1.0
    if source.wavelet == "ricker":
        z = (np.pi * frequency * t) ** 2
        return (1 - 2 * z) * np.exp(-z)
    if source.wavelet == "toneburst":
        envelope = np.sin(np.pi * np.clip(frequency * t / source.cycles, 0, 1)) ** 2
        return envelope * np.sin(2 * np.pi * frequency * t)
    if isinstance(source.wavelet, SampledWavelet):
        return source.wavelet(t)
    if callable(source.wavelet):
        return np.array([source.wavelet(time) for time in t], dtype=float)
    if str(source.wavelet).isidentifier() and source.wavelet not in ("t", "pi"):
        advice = suggestion(str(source.wavelet), ("ricker", "toneburst"))
        raise InputError(
            f"source.wavelet '{source.wavelet}' is no formula in t and no known wavelet; {advice}"
        )
    return np.broadcast_to(parse(source.wavelet, ["t"], "source.wavelet")({"t": t}), t.shape)
