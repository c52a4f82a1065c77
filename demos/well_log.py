"""A 30 Hz pulse down a well: `python demos/well_log.py [LOG.las]`, with curves DT and RHOB.

The curves are converted from the units that the file states. Without a file the log is made up.
The effective medium is its Backus average.
"""

import sys
from pathlib import Path

import numpy as np

import fe_efa as fe

UNITS = {"DT": "us/m", "RHOB": "kg/m3"}


def read_log(path: str | Path) -> dict[str, fe.GriddedField]:
    """Slowness and density against depth in metres."""
    return {
        name: fe.read_field(path, column=name, unit=unit, length_unit="m")
        for name, unit in UNITS.items()
    }


def made_up_log() -> dict[str, fe.GriddedField]:
    """The same every half foot, in beds of limestone and shale."""
    hard = np.cumsum(np.random.default_rng(2).random(4500) < 0.15) % 2
    return {
        name: fe.GriddedField(np.where(hard, *values), 0.1524, 259.2)
        for name, values in {"DT": (180.0, 345.0), "RHOB": (2700.0, 2300.0)}.items()
    }


def simulate(log: dict[str, fe.GriddedField]) -> fe.Solution:
    """From 320 m down to receivers between 400 and 880 m."""
    medium = fe.Medium("RHOB * (1e6/DT)^2", form="divergence", density="RHOB", fields=log)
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
    log = read_log(sys.argv[1]) if sys.argv[1:] else made_up_log()
    solution = simulate(log)
    Path("results").mkdir(exist_ok=True)
    for view in ("traces", "medium"):
        fe.draw(solution, f"results/well-{view}.png", view)
        print(f"results/well-{view}.png")
