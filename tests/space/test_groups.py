"""Dividing the cells of a mesh among the media, by physical group."""

from mpi4py import MPI

import numpy as np
import pytest

import fe_efa as fe
from fe_efa.space.groups import CellGroups

GROUPS = CellGroups({"core": np.array([1, 2]), "rim": np.array([2, 3])})


def test_the_default_medium_gets_the_cells_that_no_other_medium_has():
    cells = GROUPS.assign(["core", "default"], 5, MPI.COMM_SELF)
    assert {name: list(some) for name, some in cells.items()} == {
        "core": [1, 2],
        "default": [0, 3, 4],
    }


@pytest.mark.parametrize(
    ("groups", "names", "message"),
    [
        (GROUPS, ["core", "rim", "default"], "the groups core, rim overlap"),
        (GROUPS, ["core"], "3 cells have no medium"),
        (CellGroups(), ["core", "default"], "no group 'core' for a medium: it has no groups"),
    ],
)
def test_every_cell_needs_exactly_one_medium(groups, names, message):
    with pytest.raises(fe.InputError, match=message):
        groups.assign(names, 5, MPI.COMM_SELF)
