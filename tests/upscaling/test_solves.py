"""Which solves are shared, and which are not."""

import pytest
from reference_media import s
from support import unestimated

import fe_efa as fe

STACKED = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1, 1, 0}; Point(4) = {0, 1, 0};
Point(5) = {1, 2, 0}; Point(6) = {0, 2, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Line(5) = {3, 5}; Line(6) = {5, 6}; Line(7) = {6, 4};
Curve Loop(1) = {1, 2, 3, 4}; Plane Surface(1) = {1};
Curve Loop(2) = {-3, 5, 6, 7}; Plane Surface(2) = {2};
Transfinite Curve{1:7} = 3; Transfinite Surface{1, 2}; Recombine Surface{1, 2};
Physical Surface("below") = {1}; Physical Surface("above") = {2};
"""


@pytest.mark.parametrize("name", ["medium", "the same name"])
@pytest.mark.parametrize(
    ("method", "upscaling"),
    [
        ("homogenized", None),
        ("efa", fe.Upscaling(eta=0.02, tau=0.02, points_per_epsilon=20, tolerance=0.01)),
    ],
    ids=["homogenized", "fixed parameters"],
)
def test_groups_with_the_same_points_and_parameters_share_no_solves(
    method, upscaling, name, tmp_path
):
    (tmp_path / "stacked.geo").write_text(STACKED)
    # The fastest speed is the same in both, so that they get the same box.
    media = {
        "below": fe.Medium(f"where({s('x')} > 0, 2, 1)", 1e-3, period=1, name=name),
        "above": fe.Medium(f"where({s('x')} > 0, 2, 0.5)", 1e-3, period=1, name=name),
    }
    problem = unestimated(tmp_path / "stacked.geo", media, 0.01)
    fields = fe.solve(problem, upscaling, method=method).field
    assert fields["below"].A[:, 0, 0] == pytest.approx(4 / 3, rel=0.01)
    assert fields["above"].A[:, 0, 0] == pytest.approx(0.8, rel=0.01)
