"""What the scripts for the paper's figures share: its media, their limits, and rate fitting."""

import argparse
import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure
from scipy.special import i0

import fe_efa as fe

PERIODIC_1D = "1.1 + sin(2*pi*x/eps)"
PERIODIC_2D = "1/(1.1 + cos(2*pi*x/eps)*sin(2*pi*y/eps) + exp(cos(2*pi*x/eps) + sin(2*pi*y/eps)))"
LOCALLY_PERIODIC = "(1.5 + sin(2*pi*x))*(1.5 + sin(2*pi*x/eps))"
ALMOST_PERIODIC = "exp(sin(2*pi*sqrt(2)*x/eps) + sin(2*pi*x/eps))/4"
ALMOST_PERIODIC_2D = (
    "(1.5 + sin(2*pi*x/eps))*(1.5 + (cos(2*pi*sqrt(2)*x/eps) + cos(2*pi*y/eps))/2)/3"
)
LIMITS = {
    PERIODIC_1D: 0.21**0.5,
    PERIODIC_2D: 1 / (1.1 + i0(1) ** 2),
    LOCALLY_PERIODIC: "sqrt(1.25)*(1.5 + sin(2*pi*x))",
    ALMOST_PERIODIC: 1 / (4 * i0(1) ** 2),
    ALMOST_PERIODIC_2D: 0.485228277332784,
}
Curve = tuple[np.ndarray, np.ndarray]  # epsilon, and the error there


def options(description: str) -> argparse.Namespace:
    """The back end, and the folder for the figure."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--backend", choices=["fe", "fd", "dolfinx"], default="fe")
    parser.add_argument("--out", type=Path, default=Path("results/paper"))
    chosen = parser.parse_args()
    chosen.out.mkdir(parents=True, exist_ok=True)
    return chosen


@contextmanager
def errors_expected() -> Iterator[None]:
    """Silence the warnings about errors that these studies leave on purpose."""
    with warnings.catch_warnings(action="ignore", category=fe.AccuracyWarning):
        yield


def paper_average(width: float, p: int, q: int, points_per_epsilon: float) -> fe.Upscaling:
    """eta = tau = width. The tolerance governs only the pilot solves behind the error estimate."""
    return fe.Upscaling(
        eta=width, tau=width, p=p, q=q, points_per_epsilon=points_per_epsilon, tolerance=0.1
    )


def line_problem(
    A: str | float, epsilon: float | None, cells: int, **more: object
) -> fe.WaveProblem:
    """The paper's 1D experiment: a Gaussian pulse on the periodic interval (0, 3)."""
    pulse = "exp(-(x - 1.5)^2 / (2*0.08^2))"
    return fe.WaveProblem(
        fe.Box([[0, 3]], cells),
        fe.Medium(A, epsilon),
        1.0,
        boundary="periodic",
        u=pulse,
        estimate=False,
        **more,
    )


def square_problem(
    a: str | float, c: float, epsilon: float | None, cells: int, **more: object
) -> fe.WaveProblem:
    """The paper's 2D experiment, with A = a [[1, c], [c, 1]]."""
    medium = fe.Medium([[a, f"{c}*{a}"], [f"{c}*{a}", a]], epsilon)
    return fe.WaveProblem(
        fe.Box([[0, 1], [0, 1]], cells),
        medium,
        0.5,
        boundary="periodic",
        u="sin(2*pi*x)*cos(2*pi*y)",
        v=1,
        estimate=False,  # the studies measure their errors themselves
        **more,
    )


def envelope_rate(epsilon: np.ndarray, error: np.ndarray, bins: int = 4) -> float:
    """The slope of the errors' envelope in log-log, for errors that oscillate with eta / epsilon.

    In each bin the peak is the point that stands highest above the line of the previous fit.
    """
    x, y = np.log(epsilon), np.log(error)
    slope = np.polyfit(x, y, 1)[0]
    for _ in range(5):
        peaks = [
            part[np.argmax(y[part] - slope * x[part])]
            for part in np.array_split(np.arange(len(x)), bins)
        ]
        slope = np.polyfit(x[peaks], y[peaks], 1)[0]
    return float(slope)


def draw_rates(
    panels: Mapping[str, Mapping[tuple[int, int], Curve]], quantity: str, path: Path
) -> None:
    """Draw errors against epsilon with the predicted slopes, and print the fitted ones."""
    figure, rates = Figure(figsize=(5.5 * len(panels), 4.5), layout="constrained"), {}
    for ax, (title, curves) in zip(
        figure.subplots(1, len(panels), squeeze=False)[0], panels.items()
    ):
        for (p, q), (epsilon, error) in curves.items():
            rate = rates[f"{title}, p = {p}, q = {q}"] = round(envelope_rate(epsilon, error), 2)
            [line] = ax.loglog(
                epsilon,
                error,
                ".-",
                linewidth=0.7,
                markersize=3,
                label=f"p = {p}, q = {q}: rate {rate:.1f}",
            )
            guide = epsilon ** (q + 2)
            ax.loglog(
                epsilon, guide * np.max(error / guide), "--", color=line.get_color(), linewidth=0.8
            )
        ax.set(title=f"{title} (dashed: rate q + 2)", xlabel="ε", ylabel=quantity)
        ax.legend(fontsize=9)
    if MPI.COMM_WORLD.rank == 0:
        figure.savefig(path, dpi=100)
        print(path, json.dumps(rates, indent=1))


def spaced(low: float, high: float, count: int) -> Sequence[float]:
    """Values of eta / epsilon, spread evenly on a log scale and never in step with the medium."""
    return list(np.geomspace(low, high, count) * (1 + 0.004 * np.sin(np.arange(count) ** 2)))
