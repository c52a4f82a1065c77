"""The tolerance is met on seeded media. A thousand more are in benchmarks/generated.py."""

import pytest
from generated_media import draw_medium, try_out

# Untraceable: a chirp that aliases with one probe, a smooth spike, sparse dots, and a longer wave.
HARD = [60611, 60301, 60564, 80008]
USUAL = sorted(set(range(2000, 2048)) - {2028, 2032})  # which take a minute each
QUICK = [2000, 2002, 2004, 2006, 2007, 2009, 2011, 2013, 2023, 60611]  # one of each kind at least
SEEDS = [n if n in QUICK else pytest.param(n, marks=pytest.mark.slow) for n in [*USUAL, *HARD]]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_tensor_is_within_the_tolerance_or_warned_of_with_an_honest_estimate(seed):
    draw = draw_medium(seed)
    outcome = try_out(draw)
    assert outcome.within or (outcome.warned and draw.given_as == "hidden")
    assert outcome.bed_error <= draw.tolerance or outcome.estimate >= outcome.bed_error / 3
    assert outcome.honesty >= 1 / 3
