"""How the cost depends on epsilon, the ranks, the number of boxes and the macro mesh."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from measure import OUT, Row, l2_case, run_case

EVERY_NODE = "[upscaling]\neta = 1e-4\ntau = 1e-4\npoints_per_epsilon = 10\ntolerance = 0.1"
EVERY_NODE += "\n[wave]\nestimate = false"  # whose second mesh would grow with the first


def rows() -> Iterator[Row]:
    """Whole runs of `fe-efa run` on L2."""
    epsilons = np.array([1e-2, 1e-3, 1e-4, 1e-5, 1e-6])
    # In turns, so that a slow spell of the machine does not fall on one epsilon.
    turns = [
        [run_case(l2_case(epsilon), repeats=1)[0].seconds for epsilon in epsilons] for _ in range(5)
    ]
    seconds = np.min(turns, axis=0)
    ratio = seconds[4] / seconds[1]
    yield Row("Whole run at ε = 1e-6 over ε = 1e-3", f"{ratio:.2f}", "≤ 1.2", ratio <= 1.2)
    np.save(OUT / "cost.npy", [epsilons, seconds])

    (few, _), (many, alone), (_, shared) = (
        run_case(l2_case(1e-5, cells, EVERY_NODE), ranks=ranks, repeats=2)
        for cells, ranks in ((5, 1), (20, 1), (20, 2))
    )
    gain = alone["seconds"]["upscaling"] / shared["seconds"]["upscaling"]
    yield Row(
        f"Upscaling on 2 ranks over 1, {alone['micro_solves']} boxes",
        f"{gain:.2f}",
        "≥ 1.7",
        gain >= 1.7,
    )
    ratio = many.memory / few.memory
    yield Row(
        "Peak memory with 15 times the boxes",
        f"{ratio:.2f} ({many.memory:.0f} MiB)",
        "no growth",
        ratio < 1.1,
    )

    (small, before), (large, after) = (
        run_case(l2_case(1e-3, cells), repeats=2) for cells in (25, 79)
    )
    per_step = [s["seconds"]["time stepping"] / s["steps"] for s in (before, after)]
    ratios = {
        "micro solves": (after["micro_solves"] / before["micro_solves"], 1.5),
        "peak memory": (large.memory / small.memory, 12),
        "time per step": (per_step[1] / per_step[0], 12),
    }
    for what, (ratio, most) in ratios.items():
        yield Row(
            f"{after['unknowns']} unknowns over {before['unknowns']}: {what}",
            f"{ratio:.2f}",
            f"≤ {most}",
            ratio <= most,
        )


def draw_cost(resolved: dict[float, float]) -> None:
    """The cost against epsilon, beside that of resolved runs."""
    figure = Figure(figsize=(6, 4), layout="constrained")
    ax = figure.subplots()
    ax.loglog(*np.load(OUT / "cost.npy"), "o-", label="fe-efa")
    ax.loglog(
        list(resolved),
        list(resolved.values()),
        "s-",
        label="Devito, resolved (at 1e-3 extrapolated)",
    )
    ax.set(
        xlabel="ε", ylabel="seconds for the whole process", title="L2 on the unit square to T = 0.5"
    )
    ax.legend()
    figure.savefig(OUT / "cost.png", dpi=100)
