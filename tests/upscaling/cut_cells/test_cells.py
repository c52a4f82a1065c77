"""The nodal values of macro cells that a thin bed, an interface or a grain cuts."""

from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from discontinuous_media import Discs
from generated_media import evaluate
from reference_media import P1, s
from support import unestimated

import fe_efa as fe

pytestmark = pytest.mark.filterwarnings("ignore:the mesh cannot carry")
LINE = fe.Box([[0, 1]], 10)
SQUARE = fe.Box([[0, 1], [0, 1]], 7)


def on_mesh(medium, domain=LINE, degree=1, **options):
    """The space and the medium on it, as a run has them."""
    simulation = fe.solve(
        unestimated(domain, medium, 1e-6, degree=degree), **options
    )._ending.simulation
    return simulation.space, simulation.assemble().medium


def compliance(A, domain=LINE, degree=1, backend="fe"):
    """The integral of 1 / A, which is the mass of u_tt = A Δu."""
    space, medium = on_mesh(fe.Medium(A), domain, degree, backend=backend)
    return (space.mass / medium.nodal.samples[0, 0]).sum()


@pytest.mark.parametrize(("degree", "backend"), [(1, "fe"), (4, "fe"), (1, "fd")])
@pytest.mark.parametrize(
    "test",
    [
        "abs(x - 0.4371) < 5e-8",
        "0.4371 < x < 0.4371001",
        "(x - 0.4371)^2 < 2.5e-15",
        "floor(x*1e7) == 4371000",
        "(x > 0.4371) & (x < 0.4371001)",
    ],
)
def test_a_bed_is_found_however_thin_and_however_it_is_written(test, degree, backend):
    found = compliance(f"where({test}, 1e-7, 1)", degree=degree, backend=backend)
    assert found == pytest.approx(2, rel=5e-3)


@pytest.mark.parametrize("place", [0.4371, 0.4, 0.40002])
def test_a_smooth_spike_is_found_in_a_cell_or_between_two(place):
    found = compliance(f"1/(1 + 1e4*exp(-((x - {place})/1e-4)^2))", degree=3)
    assert found == pytest.approx(1 + np.pi**0.5, rel=2e-3)


def test_a_bed_is_found_in_a_callable_that_cannot_be_traced():
    text = "where(abs(x - 0.4371) < 1e-4, 1e-3, 1)"
    found = compliance(lambda x: evaluate(text, np.array(x, dtype=float)), degree=2)
    assert found == pytest.approx(1 + 2e-4 * 999, rel=1e-4)


@pytest.mark.parametrize(
    ("domain", "degree"),
    [(SQUARE, 1), (SQUARE, 4), (fe.Box([[0, 1]] * 3, 3), 2)],
    ids=["linear", "quartic", "cube"],
)
def test_a_tilted_bed_keeps_its_volume(domain, degree):
    found = compliance("where(abs(x + 0.3*y - 0.6) < 1e-3, 0.01, 1)", domain, degree)
    assert found == pytest.approx(1 + 2e-3 * 99, rel=0.01)


@pytest.mark.parametrize("degree", [1, 2])
def test_a_tilted_bed_keeps_its_volume_on_triangles(degree):
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 7, 6)
    found = compliance("where(abs(x + 0.3*y - 0.6) < 1e-3, 0.01, 1)", mesh, degree)
    assert found == pytest.approx(1 + 2e-3 * 99, rel=0.01)


def test_a_cell_with_a_tilted_bed_is_a_laminate_with_its_normal():
    A = "where(abs(x + 0.3*y - 0.65) < 1e-3, 0.01, 1)"
    _, medium = on_mesh(fe.Medium(A, form="divergence"), fe.Box([[0, 1], [0, 1]], 1))
    normal = np.array([1, 0.3]) / np.hypot(1, 0.3)
    across = np.outer(normal, normal)
    exact = across / (1 + 2e-3 * 99) + (np.eye(2) - across) * (1 - 2e-3 * 0.99)
    assert medium.at_quadrature_points.matrices((2, 2)).mean(axis=(0, 1)) == pytest.approx(
        exact, abs=2e-3
    )


def test_each_side_of_a_face_between_cells_keeps_its_own_homogenized_tensor():
    A = f"where(x < 0.3, 10, {P1})"
    _, medium = on_mesh(fe.Medium(A, 1e-3, form="divergence"), degree=3)
    exact = np.where(np.arange(10) < 3, 10, 0.21**0.5)
    assert medium.at_quadrature_points[0, 0] == pytest.approx(np.repeat(exact, 4), rel=1e-3)


@pytest.mark.parametrize("degree", [1, 4])
def test_a_smooth_medium_is_left_at_its_nodes(degree):
    space, medium = on_mesh(fe.Medium("1.5 + sin(2*pi*x)*exp(-(y - 0.4)^2)"), SQUARE, degree)
    x, y = space.coordinates
    assert medium.nodal.samples[0, 0] == pytest.approx(
        1.5 + np.sin(2 * np.pi * x) * np.exp(-((y - 0.4) ** 2)), abs=1e-14
    )


def test_a_bed_in_a_fine_structure_without_a_formula_is_warned_of():
    text = f"where(abs(x - 0.4371) < 1e-3, 0.05, 1)*(2 + {s('x')})"
    medium = fe.Medium(lambda x: evaluate(text, np.array(x, dtype=float), 1e-6), 1e-6)
    with pytest.warns(fe.AccuracyWarning, match="their nodes do not show"):
        field = fe.solve(unestimated(LINE, medium, 1e-6)).field
    assert list(field.points[field.error_estimate > 0.1, 0]) == pytest.approx([0.4, 0.5])


def test_a_fine_structure_without_a_formula_or_a_bed_is_not_warned_of():
    text = f"2 + {s('x')}"
    medium = fe.Medium(lambda x: evaluate(text, np.array(x, dtype=float), 1e-6), 1e-6)
    field = fe.solve(unestimated(LINE, medium, 1e-6)).field
    assert field.error_estimate.max() < 0.01
    assert field.A.ravel() == pytest.approx(3**0.5, rel=1e-3)


def test_a_stored_field_keeps_its_cells_and_knows_that_they_suit_no_other_mesh(tmp_path):
    medium = fe.Medium(f"where(abs(x - 0.4371) < 1e-3, 0.05, 1)*({P1})", 1e-6, form="divergence")
    problem = unestimated(LINE, medium, 0.5, degree=2, u="sin(pi*x)", receivers=[0.7])
    first = fe.solve(problem)
    fe.save_field(first.field, tmp_path / "field.npz")
    stored = fe.load_field(tmp_path / "field.npz")
    assert np.array_equal(fe.solve(problem, field=stored).traces, first.traces)
    for other in (replace(problem, degree=1), replace(problem, domain=fe.Box([[0, 1]], 30))):
        with pytest.warns(fe.AccuracyWarning, match="another mesh"):
            fe.solve(other, field=stored)


@pytest.mark.parametrize("contrast", [100, 1e4])
def test_a_stiff_grain_does_not_span_its_cell(contrast):
    A = f"where(hypot(x - 0.5, y - 0.5) < 0.3, {contrast}, 1)"
    _, medium = on_mesh(fe.Medium(A, form="divergence"), fe.Box([[0, 1], [0, 1]], 1))
    assert medium.at_quadrature_points.matrices((2, 2))[0, 0] == pytest.approx(
        Discs(0.3, contrast).limit, rel=0.3, abs=1e-9
    )


def test_a_valley_of_the_medium_is_a_spike_of_its_compliance():
    assert compliance("1e-8 + (x - 0.4371)^2", degree=3) == pytest.approx(1e4 * np.pi, rel=1e-3)


@pytest.mark.parametrize("size", [0.5, 1])
def test_a_slow_wave_that_the_nodes_alias_gets_its_harmonic_mean(size):
    found = compliance(f"1.1 + {size}*cos(2*pi*16*x)", fe.Box([[0, 1]], 16))
    assert 1 / found == pytest.approx((1.1**2 - size**2) ** 0.5, rel=1e-4)
