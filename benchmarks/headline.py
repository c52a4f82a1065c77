"""L2 at epsilon = 1e-3: the whole process against a resolved Devito run on two cores."""

import tempfile
from collections.abc import Iterator

import numpy as np
from measure import OUT, Row, devito, l2_case, run_case
from scaling import draw_cost
from scipy.interpolate import CubicSpline

import fe_efa as fe

TIMED_STEPS = 30


def misfit(times: np.ndarray, reference: np.ndarray) -> float:
    """The largest difference of the last run's traces from a reference, over its peak."""
    ours = fe.load_results(OUT / "case")
    return float(
        np.abs(ours.traces - CubicSpline(times, reference)(ours.times)).max()
        / np.abs(reference).max()
    )


def rows() -> Iterator[Row]:
    """fe-efa runs on one rank, and Devito on two threads."""
    limit = fe.Medium(
        [["sqrt(1.25)*(1.5 + sin(2*pi*x))/3", 0], [0, "sqrt(1.25)*(1.5 + cos(2*pi*y)/2)/3"]]
    )
    problem = fe.WaveProblem(
        fe.Box([[0, 1]] * 2, 30),
        limit,
        0.5,
        degree=6,
        estimate=False,
        u="sin(pi*x)^2*sin(pi*y)^2",
        receivers=[[0.3, 0.4], [0.7, 0.6], [0.5, 0.2]],
    )
    exact = fe.solve(problem)
    ours, summary = run_case(l2_case(1e-3))
    error = misfit(exact.times, exact.traces)
    yield Row(
        "Headline: receivers against the homogenized solution",
        f"{error:.1e}",
        "≤ 1e-2",
        error <= 1e-2,
    )
    process, part = devito("l2", 1e-3, TIMED_STEPS, threads=2)
    resolved = process.seconds + part["seconds"] / TIMED_STEPS * (part["steps"] - TIMED_STEPS - 3)
    what = f"Headline: Devito's time ({TIMED_STEPS} of {part['steps']} steps timed) over ours"
    yield Row(
        what,
        f"{resolved / ours.seconds:.0f} ({resolved:.0f} s, {ours.seconds:.1f} s)",
        "≥ 300",
        resolved / ours.seconds >= 300,
    )
    ratio = process.memory / ours.memory
    yield Row(
        "Headline: Devito's peak memory over ours",
        f"{ratio:.1f} ({process.memory:.0f} MiB, {ours.memory:.0f} MiB)",
        "≥ 10",
        ratio >= 10,
    )
    pictured = run_case(l2_case(1e-3, picture=True))[0]
    yield Row(
        "The time ratio with the picture drawn",
        f"{resolved / pictured.seconds:.0f} ({pictured.seconds:.1f} s)",
    )
    with tempfile.TemporaryDirectory() as empty:
        first = run_case(l2_case(1e-3), repeats=1, env={"XDG_CACHE_HOME": empty})[0]
    yield Row(
        "The time ratio on first use, with compilation",
        f"{resolved / first.seconds:.0f} ({first.seconds:.1f} s)",
    )
    cell, known = run_case(l2_case(1e-3), "--method", "homogenized")
    stages = (
        " against ".join(f"{s['seconds']['upscaling']:.2f} s" for s in (known, summary))
        + " of upscaling"
    )
    yield Row(
        "With the period known: cell problems over efa, whole process",
        f"{cell.seconds / ours.seconds:.2f} ({stages})",
    )
    whole, full = devito("l2", 1e-2, 10**9, threads=2)
    run_case(l2_case(1e-2), repeats=1)
    error = misfit(np.linspace(0, 0.5, len(full["traces"])), np.array(full["traces"]))
    yield Row("Receivers against Devito's full run at ε = 1/100", f"{error:.1e}")
    if (OUT / "cost.npy").exists():
        draw_cost({1e-2: whole.seconds, 1e-3: resolved})
