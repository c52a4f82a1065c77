"""Marmousi on 80 by 20 cells of degree 4, against Devito on the model's own 1601 by 401 grid.

The model is the file vp_marmousi_bi of Devito's data repository. Run as a script with that file
and a number of shots, this solves them with the effective field that the benchmark has stored.
"""

import sys
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
from measure import OUT, Row, devito, python

import fe_efa as fe

BAND = 5.0  # Hz: a Ricker wavelet has next to nothing above 2.5 times its peak frequency


def experiment(path: Path, shots: int) -> tuple[fe.WaveProblem, list[fe.PointSource]]:
    """Rigid walls, and sources and receivers 30 m below the surface."""
    medium = fe.Medium(
        "(1000*vp)^2", fields={"vp": fe.read_field(path, 7.5, shape=[1601, 401], dtype="<f4")}
    )
    line = [[x, 30.0] for x in np.arange(300, 11800, 150)]
    problem = fe.WaveProblem(
        fe.Box([[0, 12000], [0, 3000]], [80, 20]),
        medium,
        4.0,
        degree=4,
        boundary="neumann",
        receivers=line,
    )
    return problem, [fe.PointSource([6000 + 225 * k, 30], frequency=2) for k in range(shots)]


def rows(path: Path) -> Iterator[Row]:
    """Accuracy against Devito of order 8, and time against Devito of order 4, on two cores."""
    from scipy.interpolate import CubicSpline

    reference = np.array(devito("marmousi", path, 8, 1, 0.4, threads=2)[1]["traces"])
    resolved = CubicSpline(np.linspace(0, 4, len(reference)), reference)
    problem, shots = experiment(path, 1)
    problem = replace(problem, sources=shots)
    ours = fe.solve(problem, fe.Upscaling(max_frequency=BAND))
    fe.save_field(ours.field, OUT / "marmousi.npz")
    with warnings.catch_warnings(action="ignore"):
        plain = fe.solve(problem, method="dns")
    # The receiver on the source would measure each mesh's own singularity.
    away = np.abs(np.array(problem.receivers)[:, 0] - 6000) > 1
    efa, sampled = (
        np.linalg.norm((run.traces - resolved(run.times))[:, away])
        / np.linalg.norm(resolved(run.times)[:, away])
        for run in (ours, plain)
    )
    yield Row("Marmousi: misfit of the traces", f"{efa:.2%}", "≤ 2%", efa <= 0.02)
    yield Row(
        "Marmousi: plain sampling's misfit over ours",
        f"{sampled / efa:.1f} ({sampled:.2%})",
        "≥ 3",
        sampled / efa >= 3,
    )
    devito("marmousi", path, 4, 1, 0.6)  # compiles
    theirs = min(devito("marmousi", path, 4, 1, 0.6, threads=2)[0].seconds for _ in range(2))
    one = min(python(__file__, path, 1, ranks=2).seconds for _ in range(2))
    yield Row(
        "Marmousi, one shot with upscaling: Devito's time over ours",
        f"{theirs / one:.1f} ({theirs:.1f} s, {one:.1f} s)",
    )
    start = time.perf_counter()
    with ThreadPoolExecutor(2) as pool:  # ten shots on each core, which is quicker than threads
        list(pool.map(lambda _: devito("marmousi", path, 4, 10, 0.6), range(2)))
    theirs, twenty = (
        time.perf_counter() - start,
        min(python(__file__, path, 20, ranks=2).seconds for _ in range(3)),
    )
    yield Row(
        "Marmousi, twenty shots with the stored field: Devito's time over ours",
        f"{theirs / twenty:.1f} ({theirs:.0f} s, {twenty:.1f} s)",
        "≥ 10",
        theirs / twenty >= 10,
    )


if __name__ == "__main__":
    problem, shots = experiment(Path(sys.argv[1]), int(sys.argv[2]))
    stored = fe.load_field(OUT / "marmousi.npz") if len(shots) > 1 else None
    fe.solve_shots(problem, shots, fe.Upscaling(max_frequency=BAND), field=stored)
