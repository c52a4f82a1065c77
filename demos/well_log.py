"""A 30 Hz pulse down a well: `python demos/well_log.py [LOG.las]`, with curves DT and RHOB.

Without a file the log is made up. The effective medium is its Backus average.
"""

import sys
from pathlib import Path

import numpy as np

import fe_efa as fe


def made_up_log() -> dict[str, fe.GriddedField]:
    """Slowness in µs/ft and density in g/cm³, every half foot, in beds of shale and limestone."""
    hard = np.cumsum(np.random.default_rng(2).random(4500) < 0.15) % 2
    return {
        name: fe.GriddedField(np.where(hard, *values), 0.1524, 259.2)
        for name, values in {"DT": (55.0, 105.0), "RHOB": (2.7, 2.3)}.items()
    }


def simulate(log: dict[str, fe.GriddedField]) -> fe.Solution:
    """From 320 m down to receivers between 400 and 880 m."""
    medium = fe.Medium(
        "1000*RHOB * (304800/DT)^2", form="divergence", density="1000*RHOB", fields=log
    )
    problem = fe.WaveProblem(
        fe.Box([[270, 930]]),
        medium,
        end=0.28,
        boundary="absorbing",
        sources=[fe.PointSource([320], "ricker", frequency=30)],
        receivers=np.linspace(400, 880, 97),
    )
    return fe.solve(problem)


if __name__ == "__main__":
    log = (
        {name: fe.read_field(sys.argv[1], column=name) for name in ("DT", "RHOB")}
        if sys.argv[1:]
        else made_up_log()
    )
    solution = simulate(log)
    Path("results").mkdir(exist_ok=True)
    for view in ("traces", "medium"):
        fe.draw(solution, f"results/well-{view}.png", view)
        print(f"results/well-{view}.png")
