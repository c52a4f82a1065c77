"""From a well log to a transversely isotropic rock, and a shot in it.

`python demos/layered_shot.py [LOG.las]` takes the curves DT, DTS and RHOB from 270 to 930 m, or
makes them up. Each bed is isotropic, and together they are faster along than across.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from well_log import made_up_log, read_log

import fe_efa as fe


def simulate(log: dict[str, fe.GriddedField], frequency: float = 18) -> fe.Solution:
    """A vertical force at 400 m, and receivers down a well beside it."""
    level = {name: replace(curve, axes="y") for name, curve in log.items()}
    rock = fe.Medium(form="elastic", vp="1e6/DT", vs="1e6/DTS", density="RHOB", fields=level)
    problem = fe.WaveProblem(
        fe.Box([[-450, 450], [270, 930]]),
        rock,
        end=0.13 + 1.2 / frequency,
        depth="y",
        boundary="absorbing",
        layer="outside",
        sources=[fe.PointSource([0, 400], frequency=frequency, force=[0, 1])],
        receivers=[[20, y] for y in np.linspace(420, 760, 35)],
        tolerance=0.05,
    )
    return fe.solve(problem)


if __name__ == "__main__":
    log = read_log(sys.argv[1], ["DT", "DTS", "RHOB"]) if sys.argv[1:] else made_up_log()
    solution = simulate(log)
    C = solution.field.at([[0, y] for y in np.linspace(400, 880, 200)]).C.mean(axis=0)
    print(f"Thomsen's epsilon: {(C[0, 0] - C[1, 1]) / (2 * C[1, 1]):.3f}")
    Path("results").mkdir(exist_ok=True)
    for view in ("parts", "medium", "traces"):
        fe.draw(solution, f"results/layered-{view}.png", view)
        print(f"results/layered-{view}.png")
