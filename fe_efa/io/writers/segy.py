"""Traces as SEG-Y."""

import math
from pathlib import Path

import numpy as np

from fe_efa.errors import warn
from fe_efa.io.atomic import replacing
from fe_efa.support.arrays import Array

_MOST = 32767  # samples in a trace, and ticks between them


def write_segy(
    path: Path, times: Array, traces: Array, receivers: Array, source: Array | None
) -> None:
    """Write IEEE floats, resampled to a whole number of microseconds, the format's unit of time.

    Faster signals, such as ultrasound, count nanoseconds or less instead, and the header says so.
    """
    import segyio
    from scipy.interpolate import CubicSpline

    step = max(times[1], times[-1] / (_MOST - 1))
    tick = 1e-6
    while step < 10 * tick:
        tick /= 1000
    interval = min(math.floor(step / tick * (1 + 1e-9)), _MOST)
    decade = 10 ** int(math.log10(interval))
    if interval * tick < step * (1 - 1e-9):  # a round interval, unless the step itself is whole
        interval = decade * max(k for k in (1, 2, 4, 5) if k * decade <= interval)
    while times[-1] / (interval * tick) >= _MOST:
        interval, tick = (interval + 1, tick) if interval < _MOST else (_MOST // 1000, tick * 1000)
    if tick != 1e-6:
        warn(
            f"SEG-Y cannot hold this time step in microseconds: {path.name} counts units of "
            f"{tick:g} s"
        )
    resampled = (
        np.arange(math.floor(times[-1] / (interval * tick) * (1 + 1e-12)) + 1) * interval * tick
    )
    data = np.ascontiguousarray(CubicSpline(times, traces)(resampled).T, dtype=np.float32)
    origin = np.zeros(receivers.shape[1]) if source is None else source
    size = max(np.abs(receivers).max(), np.abs(origin).max(), 1e-300)
    unit = 1.0 if size >= 10 else 1e-3 if size >= 1e-4 else 1e-6  # four decimals are all there is
    origin = origin / unit
    receivers = receivers / unit
    size = size / unit
    scale = 10 ** int(np.clip(math.floor(math.log10(1e9 / size)), 0, 4))
    spec = segyio.spec()
    keys = segyio.TraceField
    spec.format = 5
    spec.samples = np.arange(len(resampled)) * interval / 1000
    spec.tracecount = len(data)
    with replacing(path) as partial, segyio.create(partial, spec) as file:
        notes = {
            1: "Traces from fe-efa",
            2: f"Sample interval: {interval} units of {tick:g} s",
            3: f"Coordinates: units of {unit:g}",
        }
        file.text[0] = segyio.tools.create_text_header(notes)
        file.bin.update(hdt=interval, dto=interval, nart=0)
        for k, (trace, at) in enumerate(zip(data, receivers)):
            group, shot = (
                np.round(np.pad(x, (0, 3 - len(x))) * scale).astype(int).tolist()
                for x in (at, origin)
            )
            file.trace[k] = trace
            file.header[k] = {
                keys.TRACE_SEQUENCE_LINE: k + 1,
                keys.FieldRecord: 1,
                keys.TraceNumber: k + 1,
                keys.offset: round(at[0] - origin[0]),
                keys.TRACE_SAMPLE_COUNT: len(trace),
                keys.TRACE_SAMPLE_INTERVAL: interval,
                keys.SourceGroupScalar: -scale,
                keys.ElevationScalar: -scale,
                **dict(zip((keys.GroupX, keys.GroupY, keys.ReceiverGroupElevation), group)),
                **dict(zip((keys.SourceX, keys.SourceY, keys.SourceSurfaceElevation), shot)),
            }
