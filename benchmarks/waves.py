"""The wave's error: its estimate on seeded problems, what that costs, and what dispersion costs.

Run as a script with the first seed, the last and a step, this prints the outcome of each.
"""

import json
import sys
from collections.abc import Iterator
from dataclasses import replace

import macro_step
from generated_waves import Outcome, try_out
from measure import Row, in_turns, l2_case, over_seeds, run_case

import fe_efa as fe

SEEDS = range(5000, 5300)
SHOT = """
[domain]
box = {box}
cells = {cells}
degree = 4
boundary = "absorbing"
[medium]
epsilon = 1e-5
form = "{form}"
A = "(1 + y)*(2 + sin(2*pi*x/eps))"
[[source]]
at = {at}
frequency = {frequency}
[time]
end = 0.5
[output]
receivers = [{receiver}]
snapshots = 0
picture = false
"""


def rows() -> Iterator[Row]:
    """Counts over all seeds."""
    outcomes = [Outcome(**outcome) for _, outcome in over_seeds(__file__, SEEDS)]
    what = f"{len(outcomes)} generated waves"
    silent = sum(outcome.silent for outcome in outcomes)
    yield Row(f"{what}: above 1.5 tolerances with no warning", str(silent), "0", not silent)
    close = [outcome.close for outcome in outcomes if outcome.counts]
    yield Row(
        "Of those above a tenth of the tolerance: estimates within a factor of 3",
        f"{sum(close)} of {len(close)}",
        "≥ 90%",
        sum(close) >= 0.9 * len(close),
    )
    alarms = sum(o.warned and o.error < o.tolerance / 2 for o in outcomes)
    yield Row("Warnings for errors below half the tolerance", str(alarms))
    chosen = [outcome for outcome in outcomes if outcome.chosen]
    within = sum(outcome.error <= outcome.tolerance for outcome in chosen)
    yield Row("With the mesh chosen: within the tolerance", f"{within} of {len(chosen)}")


def shot(dim: int, cells: int, form: str) -> str:
    """A case whose time goes into its steps."""
    box = [[0, 1]] * dim
    places = {"at": [0.4] * dim, "receiver": [0.6] * dim}
    return SHOT.format(box=box, cells=cells, form=form, frequency=cells / 4, **places)


def estimate_rows() -> Iterator[Row]:
    """Whole runs of the command."""
    cases = {
        "The weave on 49² nodes": l2_case(1e-3),
        "201² nodes": shot(2, 50, "nondivergence"),
        "801² nodes": shot(2, 200, "nondivergence"),
        "101³ nodes in divergence form": shot(3, 25, "divergence"),
    }
    for name, case in cases.items():
        texts = (case, case + "[wave]\nestimate = false\n")
        timers = [lambda text=text: run_case(text, repeats=1)[0].seconds for text in texts]
        judged, plain = in_turns(timers, 3)
        measured = f"{judged / plain:.2f} ({plain:.1f} s)"
        yield Row(
            f"{name}: the time with the estimate over that without",
            measured,
            "≤ 2",
            judged <= 2 * plain,
        )


def dispersion_rows() -> Iterator[Row]:
    """A default step with the fourth-order term over one without."""
    A = "2 + sin(2*pi*x/eps)*cos(2*pi*y/eps) + 0.5*sin(2*pi*(x + {z})/eps)"
    cases = [
        (1, 500, "divergence"),
        (2, 50, "nondivergence"),
        (2, 50, "divergence"),
        (3, 12, "divergence"),
    ]
    for dim, cells, form in cases:
        formula = A.format(z="xyz"[dim - 1]).replace("y/", "x/" if dim == 1 else "y/")
        medium = fe.Medium(formula, 0.25 / cells, form=form)
        box = fe.Box([[0, 1]] * dim, cells)
        problem = fe.WaveProblem(box, medium, 2.0, degree=4, u="sin(pi*x)", estimate=False)
        settings = fe.Upscaling(tolerance=0.01, dispersion=True)
        field = fe.solve(replace(problem, end=1e-3), settings).field

        def seconds(on: bool, problem=problem, settings=settings, field=field) -> float:
            found = fe.solve(problem, replace(settings, dispersion=on), field=field)
            return macro_step.step_seconds(found.summary)

        dispersed, plain = in_turns([lambda on=on: seconds(on) for on in (True, False)], 3)
        ratio = dispersed / plain
        yield Row(
            f"{dim}D, {form}: a step with dispersion over one without",
            f"{ratio:.1f}",
            "≤ 5",
            ratio <= 5,
        )


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:])):
        print(json.dumps([seed, vars(try_out(seed))]), flush=True)
