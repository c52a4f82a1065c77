"""Traces and models as SEG-Y of revision 1."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fe_efa.errors import warn
from fe_efa.io.write.archives import replacing
from fe_efa.support.arrays import AXES, Array
from fe_efa.support.environment import optional_module

# The limit of a two-byte field: samples in a trace, ticks between them, traces in a gather.
_MOST = 32767
_MICROSECOND = 1e-6  # the format's unit of time, here called a tick
_PASSED = 0.4  # cycles per sample, up to which the anti-aliasing filter changes nothing
_NEGLIGIBLE = 1e-3  # a change of the traces, relative to their largest value
_TRACES_AT_ONCE = 256


@dataclass(frozen=True)
class Gather:
    """The traces (times, receivers) of one shot, with any components in a last axis."""

    traces: Array
    receivers: Array
    source: Array | None = None

    @property
    def largest_coordinate(self) -> float:
        """The largest absolute coordinate of the source and the receivers."""
        return max(np.abs(x).max() for x in (self.receivers, self.source) if x is not None)

    @property
    def columns(self) -> Array:
        """The traces as columns (times, n), with each receiver's components side by side."""
        return self.traces.reshape(len(self.traces), -1)


def require_segyio() -> Any:
    """The library that writes SEG-Y; raises with advice if it is not installed."""
    return optional_module("segyio", "segyio", "SEG-Y files")


def write_gathers(
    path: Path, times: Array, gathers: Sequence[Gather], depth: str | None = None
) -> None:
    """Write gathers sampled at `times` to a SEG-Y file of IEEE floats. `depth` points down."""
    interval, tick = _sampling(times, gathers)
    if tick != _MICROSECOND:
        warn(
            f"SEG-Y cannot hold this time step in microseconds: {path.name} counts units of "
            f"{tick:g} s"
        )
    step = interval * tick
    if step > times[1] * (1 + 1e-9) and (lost := _share_lost(times, gathers, step)) > _NEGLIGIBLE:
        warn(
            f"SEG-Y holds {_MOST} samples, so {path.name} lacks all above {_PASSED / step:.3g} Hz, "
            f"which changes the traces by {lost:.1%}"
        )
    count = math.floor(times[-1] / step * (1 + 1e-12)) + 1
    extents = [(gather.largest_coordinate, gather.columns.shape[1]) for gather in gathers]
    unit, scale = _length_unit(max(largest for largest, _ in extents))

    def records() -> Iterator[tuple[dict[str, int], Array]]:
        for shot, gather in enumerate(gathers, 1):
            traces = _resampled(times, gather.columns, step, count)
            for k, header in enumerate(_geometry(gather, depth, unit, scale), 1):
                yield {"FieldRecord": shot, "TraceNumber": k, **header}, next(traces)

    notes = [
        "Traces from fe-efa",
        f"Sample interval: {interval} units of {tick:g} s",
        f"Coordinates: units of {unit:g}" + (f"; {depth} is depth" if depth else ""),
    ]
    sizes = [size for _, size in extents]
    _write(path, notes, interval, (sum(sizes), count), max(sizes), records())


def write_segy_model(path: Path, values: Array, axes: Sequence[Array]) -> None:
    """Write a model (x, depth) or (x, y, depth) on the grid of the `axes` to a SEG-Y file.

    The sample interval counts thousandths of the unit of length, or whole units if it would
    overflow.
    """
    unit, scale = _length_unit(max(np.abs(axis).max() for axis in axes))
    spacing = (axes[-1][1] - axes[-1][0]) / unit
    per_length = 1000 if 1000 * spacing <= _MOST else 1
    lateral = [np.round(axis / unit * scale).astype(int) for axis in axes[:-1]]
    headers = (
        {"CDP": n, "SourceGroupScalar": -scale}
        | dict(zip(("INLINE_3D", "CROSSLINE_3D"), [k + 1 for k in index] + [1]))
        | dict(zip(("CDP_X", "CDP_Y"), [int(axis[k]) for axis, k in zip(lateral, index)]))
        for n, index in enumerate(np.ndindex(values.shape[:-1]), 1)
    )
    notes = [
        "An effective medium from fe-efa",
        f"Samples are {spacing:.9g} apart, from {axes[-1][0] / unit:.9g}",
        f"Coordinates: units of {unit:g}",
    ]
    traces = np.ascontiguousarray(values, dtype=np.float32).reshape(-1, values.shape[-1])
    interval = int(np.clip(round(per_length * spacing), 1, _MOST))
    _write(path, notes, interval, traces.shape, 1, zip(headers, traces))


def _write(
    path: Path,
    notes: list[str],
    interval: int,
    shape: tuple[int, ...],
    ensemble: int,
    records: Iterator[tuple[dict[str, int], Array]],
) -> None:
    """Write a SEG-Y file of `shape` (traces, samples) from records of a header and a trace."""
    segyio = require_segyio()
    spec = segyio.spec()
    spec.format = 5
    spec.tracecount, count = shape
    spec.samples = np.arange(count) * interval / 1000
    lines = dict(enumerate(notes, 1)) | {39: "SEG Y REV1", 40: "END TEXTUAL HEADER"}
    common = {"TRACE_SAMPLE_COUNT": count, "TRACE_SAMPLE_INTERVAL": interval}
    common["CoordinateUnits"] = 1  # lengths
    with replacing(path) as partial:
        with segyio.create(partial, spec) as file:
            file.text[0] = segyio.tools.create_text_header(lines)
            per_ensemble = ensemble if ensemble <= _MOST else 0  # 0 stands for unknown
            file.bin.update(hdt=interval, dto=interval, ntrpr=per_ensemble, nart=0, mfeet=1)
            for k, (own, trace) in enumerate(records):
                header = {"TRACE_SEQUENCE_LINE": k + 1, "TRACE_SEQUENCE_FILE": k + 1} | common | own
                file.trace[k] = trace
                file.header[k] = {getattr(segyio.TraceField, key): n for key, n in header.items()}
        # Set revision 1 and the fixed-length flag by hand: segyio's releases disagree on the width
        # of the revision's field, which the flag follows.
        with partial.open("r+b") as raw:
            raw.seek(3500)
            raw.write(bytes([1, 0, 0, 1]))


def _sampling(times: Array, gathers: Sequence[Gather]) -> tuple[int, float]:
    """The sample interval in ticks, and the seconds in a tick: a microsecond wherever possible."""
    step = float(times[1])
    shortest = float(times[-1]) / (_MOST - 1)
    tick = _MICROSECOND
    while shortest > _MOST * tick:
        tick *= 1000
    is_too_fast = max(step, shortest) < tick * (1 - 1e-9) and (
        times[-1] < 100 * tick or _share_lost(times, gathers, tick) > _NEGLIGIBLE
    )
    while is_too_fast and max(step, shortest) < tick * (1 - 1e-9):
        tick /= 1000
    ticks = min(step / tick, _MOST)
    if ticks >= shortest / tick and abs(ticks - round(ticks)) < 1e-9 * ticks and ticks < _MOST:
        return round(ticks), tick
    round_numbers = [
        k * 10**power for power in range(5) for k in (1, 2, 4, 5) if k * 10**power < _MOST
    ]
    possible = [n for n in (*round_numbers, _MOST) if n * tick >= shortest]
    return max((n for n in possible if n <= ticks and n < _MOST), default=possible[0]), tick


def _low_passed(traces: Array, dt: float, step: float) -> Array:
    """Traces sampled every `dt`, without the frequencies that sampling every `step` would alias."""
    from scipy.signal import fftconvolve, firwin, kaiserord

    count, beta = kaiserord(100, 2 * (0.5 - _PASSED) * dt / step)
    half = count // 2
    taps = firwin(2 * half + 1, (0.5 + _PASSED) * dt / step, window=("kaiser", beta))
    padded = np.pad(traces, ((half, half), (0, 0)), "reflect", reflect_type="odd")
    return fftconvolve(padded, taps[:, None], "valid", axes=0)


def _in_batches(traces: Array) -> list[Array]:
    return np.array_split(traces, -(-traces.shape[1] // _TRACES_AT_ONCE), axis=1)


def _share_lost(times: Array, gathers: Sequence[Gather], step: float) -> float:
    """The largest change that filtering for the interval `step` makes, over the largest value."""
    change = height = 0.0
    for batch in (batch for gather in gathers for batch in _in_batches(gather.columns)):
        change = max(change, np.abs(_low_passed(batch, times[1], step) - batch).max())
        height = max(height, np.abs(batch).max())
    return float(change / (height or 1.0))


def _resampled(times: Array, traces: Array, step: float, count: int) -> Iterator[Array]:
    from scipy.interpolate import CubicSpline

    for batch in _in_batches(traces):
        if step > times[1] * (1 + 1e-9):
            batch = _low_passed(batch, times[1], step)
        values = CubicSpline(times, batch)(np.arange(count) * step)
        yield from np.ascontiguousarray(values.T, dtype=np.float32)


def _length_unit(largest: float) -> tuple[float, int]:
    """The unit in which to write lengths up to `largest`, and the divisor of the stored integers.

    The format has four decimals at most, so small domains count thousandths or millionths.
    """
    unit = 1.0
    if largest < 10:
        unit = 1e-3 if largest >= 1e-4 else 1e-6
    decimals = math.floor(math.log10(1e9 * unit / max(largest, unit)))
    return unit, 10 ** min(max(decimals, 0), 4)


def _on_the_map(points: Array, depth: str | None) -> Array:
    """The two horizontal coordinates and the elevation of points (n, d)."""
    if depth is None:
        return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    down = AXES.index(depth)
    level = np.delete(points, down, axis=1)
    return np.column_stack([np.pad(level, ((0, 0), (0, 2 - level.shape[1]))), -points[:, down]])


def _geometry(
    gather: Gather, depth: str | None, unit: float, scale: int
) -> Iterator[dict[str, int]]:
    """Yield each trace's header fields for the positions of its source and its receiver.

    An offset is negative towards lower x or, at equal x, towards lower y.
    """
    origin = np.zeros(gather.receivers.shape[1]) if gather.source is None else gather.source
    [source] = _on_the_map(origin[None], depth) / unit
    receivers = _on_the_map(gather.receivers, depth) / unit
    east, north, _ = (receivers - source).T
    offsets = np.copysign(np.hypot(east, north), np.where(east == 0, north, east))
    x, y, height = np.round(source * scale).astype(int).tolist()
    common = {"SourceGroupScalar": -scale, "ElevationScalar": -scale, "SourceX": x, "SourceY": y}
    common |= {"SourceDepth": -height} if depth else {"SourceSurfaceElevation": height}
    for offset, at in zip(offsets, np.round(receivers * scale).astype(int).tolist()):
        group = dict(zip(("GroupX", "GroupY", "ReceiverGroupElevation"), at))
        for code in _trace_codes(gather, depth):
            yield common | group | {"offset": round(offset), "TraceIdentificationCode": code}


def _trace_codes(gather: Gather, depth: str | None) -> list[int]:
    """SEG-Y's trace code for each component: in-line, cross-line or vertical; 1 for a scalar."""
    if gather.traces.ndim == 2:
        return [1]
    codes = [14, 13]
    codes.insert(AXES.index(depth or "z"), 12)
    return codes[: gather.traces.shape[-1]]
