"""Media that are easy to miss: seeded ones with known limits, and a plate of tiles in water.

Run as a script with the first seed, the last and a step, this prints the outcome of each.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path

from generated_media import Outcome, draw_medium, try_out
from measure import Row, over_seeds

import fe_efa as fe

SEEDS = range(90_000, 91_000)
GIVEN_AS = {"formula": "formulas", "callable": "traced callables", "hidden": "other callables"}


def rows() -> Iterator[Row]:
    """Counts over all seeds, and by how the medium was given."""
    found = [(given, Outcome(**outcome)) for _, given, outcome in over_seeds(__file__, SEEDS)]
    outcomes = [outcome for _, outcome in found]
    what = f"{len(outcomes)} generated media"
    silent = sum(outcome.silent for outcome in outcomes)
    yield Row(f"{what}: outside the tolerance with no warning", str(silent), "0", not silent)
    low = sum(outcome.honesty < 1 / 3 for outcome in outcomes)
    yield Row(f"{what}: estimates below a third of the error", str(low), "0", not low)
    within = sum(outcome.within for outcome in outcomes)
    yield Row(f"{what}: within the tolerance", str(within), "≥ 95%", within >= 0.95 * len(outcomes))
    for key, name in GIVEN_AS.items():
        some = [outcome for given, outcome in found if given == key]
        seconds = sorted(outcome.seconds for outcome in some)
        yield Row(
            f"Of those, {name}: within the tolerance; median and longest time",
            f"{sum(outcome.within for outcome in some)} of {len(some)}; "
            f"{seconds[len(some) // 2]:.2f} s, {seconds[-1]:.0f} s",
        )


def plate_rows(folder: Path) -> Iterator[Row]:
    """The stage "upscaling" of a run on 32 by 28 cells of degree 4, at a tolerance of 0.02."""
    image = fe.read_field(folder / "ceramic-orig.png", 1e-6, tile=True)
    options = {"form": "divergence", "fields": {"img": image}}
    inside = "abs(x - 0.008) < 0.002"
    A = "where(img > 0, 1/3900, 1/1150)"
    density = "where(img > 0, 1/(3900*10000^2), 1/(1150*2600^2))"
    water = "1/(1000*1480^2)"
    plate = {"plate": fe.Region(inside, A, density=density)}
    media = [
        fe.Medium(A, density=density, **options),
        fe.Medium(
            f"where({inside}, {A}, 1e-3)", density=f"where({inside}, {density}, {water})", **options
        ),
        fe.Medium(1e-3, density=water, regions=plate, **options),
    ]

    def seconds(medium: fe.Medium, method: str) -> float:
        problem = fe.WaveProblem(
            fe.Box([[0, 0.016], [0, 0.014]], [32, 28]), medium, 1e-8, degree=4, estimate=False
        )
        runs = (fe.solve(problem, fe.Upscaling(tolerance=0.02), method=method) for _ in range(5))
        return min(run.summary["seconds"]["upscaling"] for run in runs)

    for method in ("efa", "homogenized"):
        tile, formula, region = (seconds(medium, method) for medium in media)
        yield Row(
            f"A plate in water over its tile alone, by `{method}`: as a formula; as a region",
            f"{formula / tile:.1f}; {region / tile:.1f}",
            "≤ 5",
            max(formula, region) <= 5 * tile,
        )


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:])):
        draw = draw_medium(seed)
        print(json.dumps([seed, draw.given_as, vars(try_out(draw))]), flush=True)
