"""Marmousi, against Devito on a smoothed model: the rival that a seismologist would choose.

The model is the file vp_marmousi_bi of Devito's data repository. Both sides take single precision
on one core, and are judged against Devito of order 8 on the model's own grid.
"""

import itertools
import shutil
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from measure import OUT, Row, devito_at_hand, in_turns, run_case
from scipy.interpolate import CubicSpline

import fe_efa as fe

BOUNDS = [[0, 12000], [0, 3000]]
END = 4.0
DEPTH = 60.0
LINE = np.arange(300, 11800, 150)
SOURCE = 6000.0
SURVEY = [*range(2160, 9840, 240)]  # 32 shots
RULES = ("backus", "density", "buoyancy")  # by which the rival may smooth a density
GARDNER = {"A": "1/(310*(1000*vp)^0.25)", "density": "1/(310*(1000*vp)^2.25)", "form": "divergence"}
CASE = """
domain = {{ box = [[0, 12000], [0, 3000]], cells = {cells}, degree = 4, boundary = "neumann" }}
fields.vp = {{ file = "{path}", spacing = 7.5, shape = [1601, 401], dtype = "<f4" }}
medium.A = "(1000*vp)^2"
upscaling.max_frequency = {max_frequency}
shot = {{ start = [2160, 60], end = [9600, 60], count = {count}, frequency = {frequency} }}
time.end = {end}
wave = {{ precision = "single", estimate = false }}
output.lines = {{ start = [300, 60], end = [11700, 60], count = 77 }}
output.segy = {segy}
output.picture = false
"""


@dataclass(frozen=True)
class Contest:
    """A Ricker wavelet, and each side's mesh for it."""

    frequency: float
    every: int  # Devito's spacing, in pixels
    cells: list[int]  # ours, of degree 4
    max_frequency: float
    has_density: bool = False


CONTESTS = [
    Contest(2, 4, [64, 18], 5),
    Contest(5, 2, [130, 40], 10),
    Contest(2, 4, [64, 18], 5, has_density=True),
    Contest(5, 2, [130, 40], 10, has_density=True),
]


def experiment(path: Path, contest: Contest) -> fe.WaveProblem:
    """Rigid walls, and a line of receivers."""
    fields = {"vp": fe.read_field(path, 7.5, shape=[1601, 401], dtype="<f4")}
    return fe.WaveProblem(
        fe.Box(BOUNDS, contest.cells),
        fe.Medium(**(GARDNER if contest.has_density else {"A": "(1000*vp)^2"}), fields=fields),
        END,
        degree=4,
        boundary="neumann",
        receivers=[[x, DEPTH] for x in LINE],
        snapshots=0,
        precision="single",
        estimate=False,  # of which the rival has none
    )


def misfit(traces: list, reference: list) -> float:
    """In the 2-norm, without the receiver on the source, which hears each mesh's singularity."""
    spline = CubicSpline(np.linspace(0, END, len(reference)), reference)
    exact = spline(np.linspace(0, END, len(traces)))[:, LINE != SOURCE]
    return np.linalg.norm(np.array(traces)[:, LINE != SOURCE] - exact) / np.linalg.norm(exact)


def rows(path: Path) -> Iterator[Row]:
    """The misfits, and the time for a shot and for a survey."""
    with devito_at_hand(threads=2) as resolving, devito_at_hand() as devito:
        for contest in CONTESTS:
            settings = [str(path), 1, "double", 0.4, RULES[0] if contest.has_density else None]
            reference = resolving("marmousi", settings, contest.frequency, [SOURCE])["traces"]
            yield from _rows(path, contest, reference, devito)


def survey_rows(path: Path) -> Iterator[Row]:
    """32 shots by the command, against the same from Python and the command's fixed costs."""
    for contest in CONTESTS[:2]:
        yield from _survey_rows(path, contest)


def _survey_rows(path: Path, contest: Contest) -> Iterator[Row]:
    problem = experiment(path, contest)
    shots = [fe.PointSource([x, DEPTH], frequency=contest.frequency) for x in SURVEY]
    settings = fe.Upscaling(max_frequency=contest.max_frequency)
    field = fe.solve_survey(problem, shots[:1], settings).field

    def batched() -> float:
        start = time.perf_counter()
        fe.solve_shots(problem, shots, settings, field=field)
        return time.perf_counter() - start

    def command(count: int, end: float, segy: str = "false") -> Callable[[], float]:
        text = CASE.format(path=path.resolve(), count=count, end=end, segy=segy, **vars(contest))

        def seconds() -> float:
            shutil.rmtree(OUT / "case", ignore_errors=True)
            return run_case(text, repeats=1)[0].seconds

        return seconds

    # Start-up and upscaling are what one shot of a few steps takes.
    calls = [batched, command(1, 0.01), command(32, END), command(32, END, "true")]
    python, fixed, whole, with_segy = in_turns(calls, 3)
    ratio = (whole - fixed) / python
    what = f"32 shots at {contest.frequency} Hz by the command, less start-up, over solve_shots"
    yield Row(
        what, f"{ratio:.2f} ({whole:.2f} s, {fixed:.2f} s, {python:.2f} s)", "≤ 1.3", ratio <= 1.3
    )
    yield Row("What its SEG-Y file adds", f"{with_segy - whole:.1f} s")


def chosen_rows(path: Path) -> Iterator[Row]:
    """At 2 Hz with nothing but the default tolerance, against the cheapest of many given meshes."""
    with devito_at_hand(threads=2) as devito:
        reference = devito("marmousi", [str(path), 1, "double", 0.4, None], 2, [SOURCE])["traces"]
    source = fe.PointSource([SOURCE, DEPTH], frequency=2)
    given = replace(experiment(path, CONTESTS[0]), sources=[source])

    def outcome(problem: fe.WaveProblem, settings: fe.Upscaling) -> tuple[int, float]:
        with warnings.catch_warnings(action="ignore"):
            found = fe.solve(problem, settings)
        return found.summary["unknowns"] * found.summary["steps"], misfit(found.traces, reference)

    by_hand = [
        outcome(
            replace(
                given, domain=fe.Box(BOUNDS, [n // degree, round(n / degree / 4)]), degree=degree
            ),
            fe.Upscaling(max_frequency=band),
        )
        for n, degree, band in itertools.product((144, 160, 176, 192), (4, 6), (2.5, 3.5))
    ]
    least = min(work for work, error in by_hand if error <= 0.02)
    data = {"boundary": "neumann", "sources": [source], "receivers": given.receivers}
    problem = fe.WaveProblem(fe.Box(BOUNDS), given.medium, END, **data)
    work, error = outcome(problem, fe.Upscaling())
    yield Row("Marmousi with the mesh left out: the misfit", f"{error:.2%}", "≤ 2%", error <= 0.02)
    yield Row("Its work over the least by hand", f"{work / least:.1f}", "≤ 4", work <= 4 * least)

    def seconds(estimate: bool) -> float:
        return sum(fe.solve(replace(problem, estimate=estimate)).summary["seconds"].values())

    judged, plain = in_turns([lambda: seconds(True), lambda: seconds(False)], 3)
    measured = f"{judged / plain:.2f} ({plain:.1f} s)"
    yield Row(
        "Its time with the estimate over that without, start-up apart",
        measured,
        "≤ 2",
        judged <= 2 * plain,
    )


def _rows(path: Path, contest: Contest, reference: list, devito: Callable) -> Iterator[Row]:
    def theirs(rule: str | None, places: list[float]) -> dict:
        settings = [str(path), contest.every, "single", 0.5, rule]
        return devito("marmousi", settings, contest.frequency, places)

    rules = RULES if contest.has_density else [None]
    misfits = {rule: misfit(theirs(rule, [SOURCE])["traces"], reference) for rule in rules}
    best = min(misfits, key=misfits.get)

    problem = experiment(path, contest)
    shots = [fe.PointSource([x, DEPTH], frequency=contest.frequency) for x in (SOURCE, *SURVEY)]
    single = replace(problem, sources=shots[:1])
    settings = fe.Upscaling(max_frequency=contest.max_frequency)
    ours = fe.solve(single, settings)
    with warnings.catch_warnings(action="ignore"):
        sampled = misfit(fe.solve(single, method="dns").traces, reference)

    def shot() -> float:
        return fe.solve(single, settings, field=ours.field).summary["seconds"]["time stepping"]

    def survey() -> float:
        """All of it, from the stored field to the traces."""
        start = time.perf_counter()
        fe.solve_shots(problem, shots[1:], settings, field=ours.field)
        return time.perf_counter() - start

    name = f"Marmousi at {contest.frequency} Hz" + " with Gardner's density" * contest.has_density
    error = misfit(ours.traces, reference)
    yield Row(
        f"{name}: our misfit; the smoothed Devito's; ours without upscaling",
        f"{error:.2%}; {misfits[best]:.2%}; {sampled:.1%}",
        "no greater than Devito's",
        error <= misfits[best],
    )
    yield Row("Its upscaling, once", f"{ours.summary['seconds']['upscaling']:.1f} s")
    races = {
        "A shot": (in_turns([lambda: theirs(best, [SOURCE])["seconds"], shot], 5), 1),
        "32 shots": (in_turns([lambda: theirs(best, SURVEY)["seconds"], survey], 1), 2),
    }
    for what, ((devitos, seconds), least) in races.items():
        measured = f"{devitos / seconds:.1f} ({devitos:.3g} s, {seconds:.3g} s)"
        row = Row(f"{what}: Devito's time over ours", measured)
        if not contest.has_density:
            row = replace(row, target=f"≥ {least}", met=devitos >= least * seconds)
        yield row
