"""The macro step, the micro step and the headline run, in this code and in an earlier commit.

Run as a script with a name, this measures one of them through the public API, and prints seconds.
"""

import sys
import warnings
from collections.abc import Iterator
from functools import partial

import macro_step
import numpy as np
from measure import ROOT, Row, code_at, l2_case, python, quickest, run_case
from reference_media import P2

import fe_efa as fe

TURNS = 5


def macro_seconds(dim: int, cells: int, full: bool) -> float:
    """The least time of a macro step."""
    return min(macro_step.timer(macro_step.problem(dim, cells, full))() for _ in range(3))


def micro_seconds(form: str, degree: int) -> float:
    """The least time for one tensor from a box so large that its time loop is all that counts."""
    fixed = fe.Upscaling(eta=0.15, tau=0.15, points_per_epsilon=16, degree=degree, tolerance=0.5)
    medium = fe.Medium(P2, 0.01, form=form)
    with warnings.catch_warnings(action="ignore"):
        return quickest(lambda: fe.upscale(medium, [[0.3, 0.4]], fixed), 3)


def static_seconds(form: str) -> float:
    """The least time for the tensor of discs on a square lattice."""
    discs = "where((mod(x/eps, 1) - 0.5)^2 + (mod(y/eps, 1) - 0.5)^2 < 0.1, 20, 1)"
    values = {"lambda_": 1, "mu": discs} if form == "elastic" else {"A": discs}
    return quickest(lambda: fe.upscale(fe.Medium(form=form, epsilon=1e-3, **values), [[0, 0]]), 3)


MEASUREMENTS = {
    "Macro step, 1001², a scalar": partial(macro_seconds, 2, 250, False),
    "Macro step, 101³, a full tensor": partial(macro_seconds, 3, 25, True),
    "Micro waves, degree 1": partial(micro_seconds, "nondivergence", 1),
    "Micro waves, degree 4": partial(micro_seconds, "nondivergence", 4),
    "Micro waves, degree 1, divergence form": partial(micro_seconds, "divergence", 1),
    "Static solves, scalar": partial(static_seconds, "divergence"),
    "Static solves, elastic": partial(static_seconds, "elastic"),
}


def rows(commit: str) -> Iterator[Row]:
    """Our least time over that of the commit, with both taking turns in processes of their own."""
    paths = (f"{code}:{ROOT / 'benchmarks'}:{ROOT / 'tests'}" for code in (code_at(commit), ROOT))
    codes = [{"PYTHONPATH": path, "PYTHONSAFEPATH": "1"} for path in paths]

    def seconds(name: str, env: dict[str, str]) -> float:
        if name in MEASUREMENTS:
            return float(python(__file__, name, env=env).output)
        return run_case(l2_case(1e-3), repeats=2, env=env)[0].seconds

    for name in [*MEASUREMENTS, "Headline, the whole process"]:
        then, now = np.min([[seconds(name, env) for env in codes] for _ in range(TURNS)], axis=0)
        ratio = now / then
        yield Row(
            f"{name}: time over {commit}'s", f"{ratio:.2f} ({now:.2g} s)", "≤ 1.05", ratio <= 1.05
        )


if __name__ == "__main__":
    print(MEASUREMENTS[sys.argv[1]]())
