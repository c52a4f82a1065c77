"""The sampler that the statistics of a medium share."""

import numpy as np
import pytest

import fe_efa as fe
from fe_efa.analysis.sampled.clouds import EMPTY_VOIDS, Cloud, scalar_properties
from fe_efa.model.media.placed import PlacedMedium

CENTRES = np.array([[0.3, 0.4], [0.7, 0.1]])


def test_the_mean_over_a_cube_is_the_integral_along_its_axes():
    medium = PlacedMedium(fe.Medium("1 + x + y^2"), 2)
    means = Cloud.cube([1], 4096, 3, 0.2).sample(medium, CENTRES)[0, 0].mean(axis=1)
    x, y = CENTRES.T
    assert means == pytest.approx(1 + x + y**2 + 0.6**2 / 12, abs=2e-4)


def test_grids_and_lines_have_their_points_at_the_given_steps():
    steps = np.array([-1.0, 2.0])
    x, y = Cloud.grid([0, 1], steps).points(np.array([10.0, 20.0]))
    assert (x.tolist(), y.tolist()) == ([[9, 9], [12, 12]], [[19, 22], [19, 22]])
    line = Cloud.line(np.array([0.0, 0.5]), steps)
    assert line.points(np.array([10.0, 20.0])).tolist() == [[10, 10], [19.5, 21]]


def test_voids_get_a_share_of_the_solid():
    given = fe.Medium("where(x < 0, 0, 4)", form="divergence", density=3)
    medium, line = PlacedMedium(given, 1, voids=True), Cloud.line(np.ones(1), np.array([-1.0, 1.0]))
    soft = scalar_properties(line.sample(medium, np.zeros(1)))
    assert np.array(soft) == pytest.approx(np.array([[0.4, 4], [2.5, 0.25], [0.3, 3]]))
    assert line.sample(medium, np.zeros(1), EMPTY_VOIDS).trace == pytest.approx([4e-9, 4])


@pytest.mark.parametrize(("balanced", "sizes"), [(False, [4, 4, 1]), (True, [3, 3, 3])])
def test_chunks_hold_every_centre_once(balanced, sizes):
    centres = np.arange(9.0)[:, None]
    chunks = Cloud.cube([0], 2**15, 1).chunks(centres, balanced)
    assert list(map(len, chunks)) == sizes
    assert np.array_equal(np.concatenate(chunks), centres)
