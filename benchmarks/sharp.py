"""Media that jump: discs against the first release, images against a plain FFT solver, and memory.

Run as a script with a formula and a number of repeats, this prints the least time and the result.
"""

import sys
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import plain_fft
from discontinuous_media import IMAGE_BOUNDS, Discs, draw_discs, image_medium, limit_of
from measure import FIRST_RELEASE, ROOT, Row, code_at, python, quickest
from reference_media import relative_error

import fe_efa as fe

HALF_FULL = (0.5 / np.pi) ** 0.5
DISCS = "where(hypot(mod(x/eps, 1) - 0.5, mod(y/eps, 1) - 0.5) < sqrt(0.5/pi), {}, 1)"
SMOOTH = "2 + sin(2*pi*x/eps)*sin(2*pi*y/eps)"
SWEEP = range(1000, 1100)
SPONGE = """
import numpy as np, fe_efa as fe
from scipy.ndimage import gaussian_filter
noise = gaussian_filter(np.random.default_rng(0).normal(size=[256] * 3), 5, mode="wrap")
solid = fe.GriddedField(noise > -0.5 * noise.std(), 1e-6, tile=True)
del noise
medium = fe.Medium("solid", form="divergence", fields={"solid": solid})
print(fe.upscale(medium, [[0, 0, 0]], fe.Upscaling(tolerance=0.02)).error_estimate[0])
"""


def disc_rows() -> Iterator[Row]:
    """The square array that is half full, in this code and in the first release from git."""
    old = code_at(FIRST_RELEASE)
    for contrast in (10, 100, 1e4):
        exact = Discs(HALF_FULL, contrast).limit[0, 0]
        then, before = _timed(old, DISCS.format(contrast), 1)
        now, after = _timed(ROOT, DISCS.format(contrast), 1)
        yield Row(
            f"Discs at contrast {contrast:g}: the time of {FIRST_RELEASE} over ours; both errors",
            f"{then / now:.0f} ({then:.1f} s, {now:.2f} s); "
            f"{abs(before / exact - 1):.0e}, {abs(after / exact - 1):.0e}",
            "≥ 15",
            then / now >= 15,
        )
    turns = [[_timed(code, SMOOTH, 20)[0] for code in (old, ROOT)] for _ in range(3)]
    then, now = np.min(turns, axis=0)
    yield Row(
        f"A smooth medium: our time over that of {FIRST_RELEASE}",
        f"{now / then:.2f} ({1e3 * now:.0f} ms)",
        "≤ 1",
        now / then <= 1,
    )


def _timed(code: Path, formula: str, repeats: int) -> list[float]:
    process = python(__file__, formula, repeats, env={"PYTHONPATH": str(code)})
    return list(map(float, process.output.split()))


def sweep_rows() -> Iterator[Row]:
    """Seeded arrays of discs at the default tolerance, against Rayleigh's multipoles."""
    errors = []
    estimates = []
    for discs in map(draw_discs, SWEEP):
        field = limit_of(discs.formula)
        errors.append(relative_error(field.A[0], discs.limit))
        estimates.append(field.error_estimate[0])
    least = min(np.divide(estimates, errors))
    what = f"{len(SWEEP)} random arrays of discs"
    yield Row(f"{what}: the largest error", f"{max(errors):.1e}", "≤ 1e-3", max(errors) <= 1e-3)
    yield Row(f"{what}: the least estimate over its error", f"{least:.1f}", "≥ 1/3", least >= 1 / 3)


def image_rows(folder: Path) -> Iterator[Row]:
    """The whole upscaling with its bounds, against one plain solve on the finest grid it took."""
    for tolerance in (1e-2, 1e-3):
        ratios = []
        inside = 0
        for (image, contrast), (least, most) in IMAGE_BOUNDS.items():
            medium, point = image_medium(folder, image, contrast)
            upscale = partial(fe.upscale, medium, [point], fe.Upscaling(tolerance=tolerance))
            with warnings.catch_warnings(action="ignore"):
                start = time.perf_counter()
                field = upscale()
                ours = time.perf_counter() - start
                if ours < 2:
                    ours = quickest(upscale, 3)
            inside += least <= field.A[0, 0, 0] <= most
            a = _on_grid(medium.fields["p"].values, contrast, field.parameters["cells"])
            start = time.perf_counter()
            plain = plain_fft.effective_tensor(a)
            ratios.append(ours / (time.perf_counter() - start))
            assert np.trace(plain) / np.trace(field.A[0]) > 0.97
        yield Row(
            f"Two images at four contrasts, tolerance {tolerance:g}: our time over a plain solve's",
            f"{min(ratios):.2f} to {max(ratios):.2f}; {inside} of {len(ratios)} within the bounds",
            "≤ 3",
            max(ratios) <= 3 and inside == len(ratios),
        )


def _on_grid(pixels: np.ndarray, contrast: float, cells: list[int]) -> np.ndarray:
    bright, dark = (contrast, 1.0) if contrast else (1.0, 0.0)
    a = np.where(pixels == pixels.max(), bright, dark)
    return np.kron(a, np.ones(np.floor_divide(cells, a.shape)))


def memory_rows() -> Iterator[Row]:
    """A random sponge with voids."""
    process = python("-c", SPONGE)
    yield Row(
        "256³ voxels with voids: peak memory; time; estimate",
        f"{process.memory / 1024:.1f} GiB; {process.seconds:.0f} s; {float(process.output):.1%}",
        "≤ 6 GiB",
        process.memory <= 6 * 1024,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    limit_of(DISCS.format(2), tolerance=0.3, max_work=1e8)  # loads and compiles
    seconds = []
    for _ in range(int(sys.argv[2])):
        begin = time.perf_counter()
        found = limit_of(sys.argv[1])
        seconds.append(time.perf_counter() - begin)
    print(min(seconds), found.A[0, 0, 0])
