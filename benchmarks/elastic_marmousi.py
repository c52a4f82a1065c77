"""Elastic Marmousi at 2 Hz, with vs = vp / sqrt(3) and Gardner's density.

Between free sides, upscaling is set against smoothed moduli on the same mesh. Against Devito the
sides are periodic, which both codes have exactly, and the shot lies halfway down. The reference is
a run of degree 2 on the model's own pixels.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from measure import OUT, Row, devito_at_hand
from scipy import fft
from scipy.interpolate import CubicSpline
from scipy.ndimage import map_coordinates

import fe_efa as fe

PIXELS = np.array([1600, 400])
PIXEL = 7.5
BOUNDS = [[0, 12000], [0, 3000]]
END = 4.0
FREQUENCY = 2.0
LINE = np.setdiff1d(np.arange(300, 11800, 150), [6000])
CELLS = [124, 31]  # of degree 4, which have a tenth of the model's nodes
BAND = 2 * FREQUENCY  # as the manual advises
MISFIT = 0.03
RULES = {
    "arithmetic": (np.positive,) * 2,
    "geometric": (np.log, np.exp),
    "harmonic": (np.reciprocal,) * 2,
}


class Model:
    """The pixels of the speed, the density, and the shear modulus, which equals lambda."""

    def __init__(self, path: Path) -> None:
        self.vp = 1000.0 * np.fromfile(path, "<f4").reshape(1601, 401)[:-1, :-1].astype(float)
        self.density = 310 * self.vp**0.25
        self.mu = self.density * self.vp**2 / 3

    def experiment(self, boundary: str, depth: float) -> fe.WaveProblem:
        """A vertical force and a line of receivers at that depth."""
        fields = {"v": fe.GriddedField(self.vp, PIXEL, PIXEL / 2)}
        rock = fe.Medium(
            form="elastic", vp="v", vs="v/sqrt(3)", density="310*v^0.25", fields=fields
        )
        return fe.WaveProblem(
            fe.Box(BOUNDS, CELLS),
            rock,
            END,
            degree=4,
            boundary=boundary,
            sources=[fe.PointSource([6000, depth], frequency=FREQUENCY, force=[0, 1])],
            receivers=[[x, depth] for x in LINE],
            snapshots=0,
            estimate=False,
        )


def solved(problem: fe.WaveProblem, band: float | None = None) -> fe.Solution:
    """By upscaling for that band, or else as the medium stands."""
    with warnings.catch_warnings(action="ignore"):
        if band is None:
            return fe.solve(problem, method="dns")
        return fe.solve(problem, fe.Upscaling(max_frequency=band))


def judge(problem: fe.WaveProblem) -> Callable[..., float]:
    """A function that gives the misfit of traces in the 2-norm, of all components or of one."""
    kept = OUT / f"elastic-marmousi-{problem.boundary}.npy"  # as it takes minutes
    if not kept.exists():
        resolved = replace(problem, domain=fe.Box(BOUNDS, PIXELS.tolist()), degree=2)
        np.save(kept, solved(resolved).traces)
    reference = np.load(kept)
    spline = CubicSpline(np.linspace(0, END, len(reference)), reference)

    def misfit(traces: np.ndarray, component: int | slice = slice(None)) -> float:
        exact = spline(np.linspace(0, END, len(traces)))[..., component]
        return float(np.linalg.norm(traces - exact) / np.linalg.norm(exact))

    return misfit


def low_passed(values: np.ndarray, length: float) -> np.ndarray:
    """With the waves that are shorter than about that length faded out."""
    x, y = (np.arange(n) / (2 * n * PIXEL) * length for n in values.shape)
    fade = np.cos(np.pi / 2 * np.clip(1.5 * np.hypot(x[:, None], y) - 1, 0, 1)) ** 2
    return fft.idctn(fft.dctn(values) * fade)


def between_pixels(values: np.ndarray) -> Callable:
    """A callable that interpolates them."""
    return lambda x: map_coordinates(values, x[:2] / PIXEL - 0.5, order=1, mode="nearest")


def smoothed_media(model: Model, length: float) -> dict[str, fe.Medium]:
    """By each of the rules, and by Backus's average for level layers."""
    density = between_pixels(low_passed(model.density, length))
    media = {}
    for name, (there, back) in RULES.items():
        mu = between_pixels(back(low_passed(there(model.mu), length)))
        media[name] = fe.Medium(form="elastic", lambda_=mu, mu=mu, density=density)
    soft = 1 / low_passed(1 / model.mu, length)
    along = 8 / 3 * low_passed(model.mu, length) + soft / 3
    c11, c12, c22 = map(between_pixels, (along, soft, 3 * soft))
    C = [[c11, c12, 0], [c12, c22, 0], [0, 0, c12]]
    return media | {"Backus": fe.Medium(form="elastic", C=C, density=density)}


def smoothing_rows(path: Path) -> Iterator[Row]:
    """Between free sides, with the shot 60 m deep."""
    model = Model(path)
    problem = model.experiment("free", 60.0)
    misfit = judge(problem)
    ours = solved(problem, BAND)
    error = misfit(ours.traces)
    fewer = 2 * np.prod(PIXELS + 1) / ours.summary["unknowns"]
    what = f"Elastic Marmousi on {fewer:.1f} times fewer unknowns than its grid has: the misfit"
    yield Row(what, f"{error:.2%}", "≤ 3%", error <= MISFIT and fewer >= 10)
    yield Row("Its upscaling", f"{ours.summary['seconds']['upscaling']:.1f} s")
    best: dict[str, float] = {}
    for length in (40, 60, 90, 135):
        for name, medium in smoothed_media(model, length).items():
            found = misfit(solved(replace(problem, medium=medium)).traces)
            best[name] = min(best.get(name, np.inf), found)
    backus = best.pop("Backus")
    name = min(best, key=best.get)
    what = f"That of the best smoothed moduli ({name}) over ours"
    yield Row(what, f"{best[name] / error:.1f}", "≥ 2", best[name] >= 2 * error)
    yield Row("That of the best Backus average for level layers over ours", f"{backus / error:.1f}")


def _on_a_grid(values: np.ndarray, shape: np.ndarray, shift: tuple[float, float]) -> np.ndarray:
    """The Fourier series of the pixels, cut off at a grid of that shape and shifted by cells."""
    for axis, (count, cells) in enumerate(zip(shape, shift)):
        waves = np.arange(count // 2)
        spectrum = fft.rfft(values, axis=axis, norm="forward").take(waves, axis)
        factors = np.exp(2j * np.pi * waves * (cells / count - 0.5 / PIXELS[axis]))
        factors *= np.sinc(waves / PIXELS[axis])
        values = fft.irfft(
            spectrum * np.expand_dims(factors, 1 - axis), count, axis, norm="forward"
        )
    return values


def _devitos_shot(devito: Callable, model: Model, every: float, rule: str, courant: float) -> dict:
    shape = np.round(PIXELS / every).astype(int)
    there, back = RULES[rule]
    mu, shear = (back(_on_a_grid(there(model.mu), shape, (s, s))) for s in (0, 0.5))
    bx, by = (1 / _on_a_grid(model.density, shape, s) for s in ((0.5, 0), (0, 0.5)))
    fastest = np.sqrt(3 * np.abs(mu) * np.maximum(bx, by)).max()
    steps = int(np.ceil(END * fastest / (courant * every * PIXEL)))
    z = (np.pi * FREQUENCY * END * np.arange(steps) / steps - 1.2 * np.pi) ** 2
    shot = {"h": every * PIXEL, "dt": END / steps, "wavelet": (1 - 2 * z) * np.exp(-z)}
    shot |= {"source": [6000.0, 1500.0], "receivers": [[x, 1500.0] for x in LINE], "repeats": 3}
    np.savez(OUT / "shot.npz", **shot, lam=mu, mu=mu, shear=shear, bx=bx, by=by)
    return devito("elastic_shot", str(OUT / "shot.npz"))


def devito_rows(path: Path) -> Iterator[Row]:
    """Each side's quickest time loop among several that reach a misfit, in single precision."""
    model = Model(path)
    problem = model.experiment("periodic", 1500.0)
    misfit = judge(problem)
    ours = []
    for rows, band in ((10, 2.5), (13, 3), (16, 3), (20, 4)):
        box = fe.Box(BOUNDS, [4 * rows, rows])
        found = solved(replace(problem, domain=box, precision="single"), band)
        seconds = found.summary["seconds"]
        ours.append(
            (seconds["time stepping"], misfit(found.traces[..., 1], 1), seconds["upscaling"])
        )
    theirs = []
    with devito_at_hand() as devito:
        for every in (6.25, 5, 4, 3.125, 2.5):
            # A harmonic mean rings until it is negative, and does worse if that is filtered out.
            found = _devitos_shot(devito, model, every, "geometric", courant=0.5)
            theirs.append((found["seconds"], misfit(np.array(found["traces"]), 1)))
    for allowed in (MISFIT, MISFIT / 2):
        seconds, _, upscaling = min(
            (run for run in ours if run[1] <= allowed), default=[np.nan] * 3
        )
        devitos = min((time for time, error in theirs if error <= allowed), default=np.nan)
        yield Row(
            f"A shot within {allowed:.1%}: Devito's time over ours; our upscaling",
            f"{devitos / seconds:.1f} ({devitos:.2g} s, {seconds:.2g} s); {upscaling:.1f} s",
        )
