"""Polynomials that the elements hold exactly stay exact when they are resampled."""

import numpy as np
import pytest
from assembled import warped_mesh
from support import ROOT, unestimated

import fe_efa as fe
from fe_efa.numerics.resampling import gradient, on_box, refine, transfer
from fe_efa.results.records import layout_of


def still(domain, u, degree):
    """A solution whose first snapshot holds the formula u."""
    options = {"degree": degree, "u": u, "boundary": "neumann", "step": 1e-9}
    return fe.solve(unestimated(domain, fe.Medium(1), 1e-9, **options))


@pytest.mark.parametrize(
    ("domain", "degree"),
    [
        (fe.Box([[0, 1]] * 2, 2), 4),
        (ROOT / "meshes/l-shape.msh", 2),
        (ROOT / "meshes/l-shape.msh", 3),
        (fe.Box([[0, 1]] * 3, 2), 2),
    ],
)
def test_high_order_fields_are_resampled_exactly(domain, degree):
    solution = still(domain, "x^2 - x*y", degree)
    layout, data = refine(layout_of(solution), {"u": solution.snapshots[0]})
    x, y = solution.points[:, :2].T
    slopes = gradient(layout_of(solution), solution.snapshots[0])
    assert slopes[:, :2] == pytest.approx(np.column_stack([2 * x - y, -x]), abs=1e-6)
    x, y = layout.points[:, :2].T
    assert len(x) > 4 * len(solution.points) and data["u"] == pytest.approx(x**2 - x * y, abs=1e-12)


def test_a_box_is_evaluated_at_its_pixels_and_a_mesh_is_not_taken_for_one():
    solution = still(fe.Box([[0, 2], [1, 2]], [3, 2]), "x^3 - x*y", 3)
    x = y = np.linspace(0, 1, 50)
    image = on_box(layout_of(solution), solution.snapshots[0], [2 * x, 1 + y])

    assert image == pytest.approx((2 * x[:, None]) ** 3 - 2 * x[:, None] * (1 + y), abs=1e-8)
    solution = still(warped_mesh(2, 3), "1 + x", 3)
    assert on_box(layout_of(solution), solution.snapshots[0], [x, y]) is None


def test_fields_are_interpolated_to_other_meshes():
    coarse, fine = (still(fe.Box([[0, 1]] * 2, n), "x^2*y", p) for n, p in ((3, 3), (20, 1)))
    assert transfer(layout_of(coarse), coarse.snapshots[0], layout_of(fine)) == pytest.approx(
        fine.snapshots[0], abs=1e-3
    )
