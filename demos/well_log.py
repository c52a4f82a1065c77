"""A 30 Hz pulse down a well: `python demos/well_log.py [LOG.las]`, with curves DT and RHOB.

The curves are converted from the units that the file states. Without a file the log is made up.
The effective medium is its Backus average.
"""

import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import fe_efa as fe

UNITS = {"DT": "us/m", "DTS": "us/m", "RHOB": "kg/m3"}
BEDS = {"DT": (180.0, 345.0), "DTS": (330.0, 700.0), "RHOB": (2700.0, 2300.0)}


def read_log(path: str | Path, names: Sequence[str] = ("DT", "RHOB")) -> dict[str, fe.GriddedField]:
    """Slownesses and density against depth in metres."""
    return {
        name: fe.read_field(path, column=name, unit=UNITS[name], length_unit="m") for name in names
    }


def made_up_log() -> dict[str, fe.GriddedField]:
    """A synthetic log with a sample every half foot, in beds of limestone and shale."""
    hard = np.cumsum(np.random.default_rng(2).random(4500) < 0.15) % 2
    return {
        name: fe.GriddedField(np.where(hard, *values), 0.1524, 259.2)
        for name, values in BEDS.items()
    }


def simulate(log: dict[str, fe.GriddedField]) -> fe.Solution:
    """From 320 m down to receivers between 400 and 880 m."""
    medium = fe.Medium(form="acoustic", speed="1e6/DT", density="RHOB", fields=log)
    problem = fe.WaveProblem(
        fe.Box([[270, 930]]),
        medium,
        end=0.28,
        boundary="absorbing",
        depth="x",
        sources=[fe.PointSource([320], "ricker", frequency=30)],
        receivers=np.linspace(400, 880, 97),
        tolerance=0.05,
    )
    return fe.solve(problem)


if __name__ == "__main__":
    log = read_log(sys.argv[1]) if sys.argv[1:] else made_up_log()
    solution = simulate(log)
    Path("results").mkdir(exist_ok=True)
    for view in ("traces", "medium"):
        fe.draw(solution, f"results/well-{view}.png", view)
        print(f"results/well-{view}.png")
