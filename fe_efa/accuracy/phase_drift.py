"""What small errors in a wave's speed do to its traces.

If the frequency omega is slowed by the share c omega^(n - 1), a wave that has travelled for the
time t is off by c t times its n-th time derivative. That holds until the phase is a radian off, and
no frequency can be off by more than twice its amplitude. So traces are split at ever lower
frequencies, the first bound is used below the split and the second above, and the least sum counts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fe_efa.support.arrays import Array

_HALF_BAND = np.array([-1, 0, 9, 16, 9, 0, -1]) / 32  # a filter that keeps the lower frequencies
_FEWEST_SAMPLES = 40  # of a trace after filters, which lose some at both ends
_MOST_SPLITS = 12


@dataclass(frozen=True)
class _Split:
    """Low-pass filtered traces, and a bound on the amplitude that the filters have removed."""

    times: Array
    low: Array
    rest: Array  # (times,): the bound, over all traces


@dataclass(frozen=True)
class Traces:
    """Traces (times, channels) at equally spaced times.

    Their errors count from the time `since` on, and are relative to the amplitude `height`.
    """

    times: Array
    values: Array
    since: float
    height: float

    def error(self, order: int, weight: Callable[[Array], Array | float]) -> float:
        """The relative error max |weight(t) dⁿu/dtⁿ| for n = `order`, capped as the module says."""
        least = 2 * float(np.abs(self.values[self.times >= self.since]).max())
        for split in self._splits:
            step = split.times[1] - split.times[0]
            slopes = np.abs(np.diff(split.low, order, axis=0)).max(axis=1)
            times = split.times[:-order] + order * step / 2
            linear = slopes * (weight(times) / step**order)
            rest = split.rest[split.times >= self.since].max(initial=0.0)
            if (times >= self.since).any():
                least = min(least, linear[times >= self.since].max() + 2 * rest)
        return least / self.height

    @cached_property
    def frequency(self) -> float:
        """A typical angular frequency of the traces: max |du/dt| over their amplitude."""
        tiny = 1e-9 * self.times[-1]
        return self.error(1, lambda _: tiny) / tiny

    @cached_property
    def _splits(self) -> list[_Split]:
        splits = [_Split(self.times, self.values, np.zeros(len(self.times)))]
        reach = len(_HALF_BAND) // 2
        while len(splits[-1].times) > 2 * _FEWEST_SAMPLES and len(splits) <= _MOST_SPLITS:
            last = splits[-1]
            count = len(last.times) - 2 * reach
            low = sum(w * last.low[k : k + count] for k, w in enumerate(_HALF_BAND) if w)
            rest = last.rest[reach:-reach] + np.abs(last.low[reach:-reach] - low).max(axis=1)
            pairs = np.maximum(rest, np.roll(rest, -1))
            splits.append(_Split(last.times[reach:-reach:2], np.asarray(low)[::2], pairs[::2]))
        return splits


def resampled(values: Array, count: int) -> Array:
    """Interpolate values (times, ...) to `count` equally spaced times, by local polynomials."""
    size = min(8, len(values))
    places = np.linspace(0, len(values) - 1, count)
    first = np.clip(np.floor(places).astype(int) + 1 - size // 2, 0, len(values) - size)
    total = np.zeros((count, *values.shape[1:]))
    for k in range(size):
        weights = np.prod([(places - first - j) / (k - j) for j in range(size) if j != k], axis=0)
        total += np.reshape(weights, (-1, *(1,) * (values.ndim - 1))) * values[first + k]
    return total
