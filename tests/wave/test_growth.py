import pytest
from support import program


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_a_medium_counts_as_symmetric_only_if_all_ranks_have_the_same_pattern(ranks):
    assert program("piecewise_pattern", ranks=ranks) == [True, False, False]
