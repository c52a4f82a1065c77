"""The loop that refines until a tensor converges."""

import pytest

from fe_efa.upscaling.convergence import Level, Stop, converge


def levels_with(errors, reason="too expensive"):
    """A step whose results are the numbers of its levels, from 1 on."""

    def next_level(levels):
        if len(levels) > len(errors):
            return Stop(reason)
        return Level(len(levels), errors[len(levels) - 1], "own reason")

    return next_level


def test_refinement_ends_at_the_first_level_within_the_target():
    assert converge(Level(0), levels_with([0.5, 0.1, 0.01]), 0.1).result == 2


@pytest.mark.parametrize(("keep_best", "result", "error"), [(False, 4, 0.4), (True, 2, 0.2)])
def test_a_sequence_that_stops_gives_its_last_or_its_earliest_best_level(keep_best, result, error):
    found = converge(Level(0), levels_with([0.5, 0.2, 0.2, 0.4]), 0.1, keep_best)
    assert found == Level(result, error, "too expensive")


def test_a_stop_without_a_reason_keeps_the_limiting_factor_of_the_level():
    assert converge(Level(0), levels_with([0.5], reason=""), 0.1).limiting_factor == "own reason"


@pytest.mark.parametrize(("conclusive", "result"), [(True, 0), (False, 1)])
def test_only_a_conclusive_level_ends_the_refinement(conclusive, result):
    first = Level(0, 0.0, conclusive=conclusive)
    assert converge(first, levels_with([0.05]), 0.1).result == result
