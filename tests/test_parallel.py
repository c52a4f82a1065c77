import functools

import pytest
from reference_media import LIMITS
from support import ROOT, program, python


@functools.cache
def features(ranks):
    return program("many_features", ranks=ranks)


@pytest.mark.parametrize("ranks", [2, 3])
def test_results_and_choices_do_not_depend_on_the_number_of_ranks(ranks):
    (serial, choices), (parallel, same_choices) = features(1), features(ranks)
    assert same_choices == choices
    for name, values in serial.items():
        assert parallel[name] == pytest.approx(values, abs=1e-10), name
    assert serial["micro box"][0] == pytest.approx(LIMITS["P2"][2](None)[0, 0], rel=1e-3)
    first_corner, second, third = (serial["doubly periodic"][k:505:5] for k in range(3))
    assert first_corner == pytest.approx(second, abs=1e-13) and second == pytest.approx(
        third, abs=1e-13
    )


@pytest.mark.parametrize("place", ["medium", "initial", "source", "boundary", "library"])
def test_a_failure_on_one_rank_ends_all_with_one_message(place):
    done = python(ROOT / "tests/programs/failing_rank.py", place, ranks=3, timeout=90)
    assert done.returncode == 1
    assert done.stderr.count(f"ZeroDivisionError: broken {place}") == 1


def test_nested_solves_and_thin_beds_do_not_depend_on_the_number_of_ranks():
    serial, *others = (program("many_scales", ranks=ranks) for ranks in (1, 2, 3))
    for other in others:
        assert other == pytest.approx(serial, abs=1e-12)
