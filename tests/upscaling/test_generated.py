"""The promise, on seeded media of many kinds. A thousand more are in benchmarks/generated.py."""

import pytest
from generated_media import draw_medium, try_out

# Untraceable: a chirp that aliases with one probe, a smooth spike, sparse dots, and a longer wave.
HARD = [60611, 60301, 60564, 80008]
USUAL = sorted(set(range(2000, 2048)) - {2028, 2032})  # which take a minute each


@pytest.mark.parametrize("seed", [*USUAL, *HARD])
def test_the_tensor_is_within_the_tolerance_or_warned_of_with_an_honest_estimate(seed):
    draw = draw_medium(seed)
    outcome = try_out(draw)
    assert outcome.within or (outcome.warned and draw.given_as == "hidden")
    assert outcome.honesty >= 1 / 3
