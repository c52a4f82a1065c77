"""True errors against tolerances and estimates, and error against work for two kinds of kernel."""

import time
import warnings
from collections.abc import Iterator
from dataclasses import replace

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure
from measure import OUT, Row, quickest
from reference_media import LIMITS, P2, draw_m3, relative_error, s

import fe_efa as fe
from fe_efa.analysis.sampled.scales import find_scales
from fe_efa.micro.flux import solve_at
from fe_efa.micro.parameters import MicroGrid, MicroParameters
from fe_efa.micro.wave.matrix_free import MATRIX_FREE
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.parallel.ranks import TaskPool
from fe_efa.support.arrays import grid_points
from fe_efa.upscaling.calibration.points import CalibrationPoints
from fe_efa.upscaling.routes.micro_waves import choose_waves
from fe_efa.upscaling.solves import MicroSolver

POINT, EPSILON, TOLERANCES = np.array([0.3, 0.4, 0.5]), 1e-4, (1e-2, 1e-4, 1e-6)


def cases() -> Iterator[tuple[str, fe.Medium, np.ndarray, float]]:
    """(name, medium, its limit, tolerance)."""
    media = [
        (name, fe.Medium(A, EPSILON), np.array(limit(POINT)))
        for name, (A, _, limit) in LIMITS.items()
    ]
    media += [
        (f"M3 ({seed})", fe.Medium(draw_m3(seed, 2)[0], EPSILON), draw_m3(seed, 2)[1])
        for seed in range(5)
    ]
    tilted = 1.1 * np.eye(2) + (0.21**0.5 - 1.1) * np.outer([1, 2], [1, 2]) / 5
    media.append(
        ("tilted laminate", fe.Medium(f"1.1 + {s('x+2*y')}", EPSILON, form="divergence"), tilted)
    )
    yield from ((*medium, tolerance) for medium in media for tolerance in TOLERANCES)
    yield from (
        (f"M3 in 3D ({seed})", fe.Medium(draw_m3(seed, 3)[0], EPSILON), draw_m3(seed, 3)[1], 1e-3)
        for seed in range(3)
    )


def tolerance_rows() -> Iterator[Row]:
    """The worst of all cases."""
    found = []
    for name, medium, exact, tolerance in cases():
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            field = fe.upscale(
                medium,
                [POINT[: len(exact)]],
                fe.Upscaling(tolerance=tolerance),
                bounds=[[0, 1]] * len(exact),
            )
        error = relative_error(field.A[0], exact)
        found.append(
            (
                error / tolerance,
                error / field.error_estimate[0],
                time.perf_counter() - start,
                f"{name} at {tolerance:g}",
            )
        )
    for k, (what, most) in enumerate(
        (
            ("True error over the tolerance", 1),
            ("True error over the estimate", 3),
            ("Seconds for one tensor, pilots included", None),
        )
    ):
        worst = max(found, key=lambda case: case[k])
        yield Row(
            f"{what}, worst of {len(found)} cases",
            f"{worst[k]:.2f} ({worst[3]})",
            f"≤ {most}" if most else "",
            not most or worst[k] <= most,
        )


def kernel_rows() -> Iterator[Row]:
    """P2, where a plan must reach the error at nine places in the period to count."""
    medium, exact = PlacedMedium(fe.Medium(P2, EPSILON), 2), LIMITS["P2"][2](POINT)
    points = 0.3 + EPSILON * grid_points([np.array([0.07, 0.41, 0.73])] * 2)

    def error(micro_parameters: MicroParameters) -> float:
        return max(
            relative_error(
                solve_at(MATRIX_FREE, medium, micro_parameters, x[None]).tensor[0], exact
            )
            for x in points
        )

    def seconds(micro_parameters: MicroParameters) -> float:
        return quickest(lambda: solve_at(MATRIX_FREE, medium, micro_parameters, points[:1]), 9)

    solver = MicroSolver(medium, TaskPool(MPI.COMM_SELF), MATRIX_FREE)

    def chosen(tolerance: float) -> MicroParameters:
        fresh = replace(solver, pool=TaskPool(MPI.COMM_SELF))  # which remembers no solves
        scales = find_scales(medium, points[:1], [EPSILON], tolerance)
        calibration = CalibrationPoints.near(
            fresh, fe.Upscaling(tolerance=tolerance), points[0], scales
        )
        return choose_waves(calibration).choice.micro_parameters

    def paper(width: float, density: float) -> MicroParameters:
        fastest = np.sqrt(
            medium.sample(list(EPSILON * np.random.default_rng(0).random((2, 4000)))).largest
        )
        return MicroParameters(
            fe.Kernel(5, 7),
            width * EPSILON,
            width * EPSILON,
            fastest * width * EPSILON / 2,
            MicroGrid((EPSILON / density,) * 2),
            fastest=fastest,
            scalar=True,
        )

    tuned = [
        (seconds(micro_parameters), error(micro_parameters))
        for micro_parameters in map(chosen, 10.0 ** -np.arange(2, 11))
    ]
    boxes = {
        (w, n): (seconds(micro_parameters := paper(w, n)), error(micro_parameters))
        for w in range(6, 34)
        for n in (8, 10, 12)
    }
    (width, density), (slow, _) = min(
        ((key, pair) for key, pair in boxes.items() if pair[1] <= 1e-6), key=lambda item: item[1]
    )
    quick, reached = tuned[4]
    box = f"η = τ = {width}ε, {density} points per ε"
    what = f"P2 at 1e-6: time of the cheapest K^{{5,7}} box ({box}) over the chosen box"
    yield Row(
        what,
        f"{slow / quick:.1f} ({1e3 * slow:.1f} ms, {1e3 * quick:.2f} ms)",
        "≥ 20",
        slow / quick >= 20 and reached <= 1e-6,
    )
    yield Row(
        "The same in node updates",
        f"{solver.work(paper(width, density)) / solver.work(chosen(1e-6)):.1f}",
    )
    calibration = quickest(lambda: chosen(1e-6))
    yield Row("The pilot solves for that choice", f"{1e3 * calibration:.0f} ms")
    figure = Figure(figsize=(6, 4), layout="constrained")
    ax = figure.subplots()
    ax.loglog(*np.transpose(tuned), "o-", label="chosen for tolerances 1e-2 to 1e-10")
    ax.loglog(
        *np.transpose([pair for (_, n), pair in boxes.items() if n == 10]),
        "s-",
        markersize=3,
        label="K^{5,7}, η = τ = 6ε to 33ε",
    )
    ax.set(xlabel="seconds for one box", ylabel="relative error of the tensor", title="P2")
    ax.legend()
    figure.savefig(OUT / "work.png", dpi=100)
