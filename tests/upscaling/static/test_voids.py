"""Media with A = 0 in part of their fine structure."""

import numpy as np
import pytest
from discontinuous_media import Discs, limit_of
from support import unestimated

import fe_efa as fe

PORES = Discs(0.35, 0)


def porous_plate(density=1, **options):
    medium = fe.Medium(PORES.formula, 1e-4, form="divergence", density=density)
    box = fe.Box([[0, 1], [0, 1]], [4, 2])
    return unestimated(box, medium, 0.5, degree=5, boundary="periodic", **options)


@pytest.mark.parametrize("density", [2, f"where({PORES.inside}, 0, 2)"], ids=["given", "zero"])
def test_the_wave_travels_with_the_mass_of_the_solid_alone(density):
    problem = porous_plate(density, u="cos(2*pi*x)", receivers=[[0, 0.3]])
    solution = fe.solve(problem)
    speed = np.sqrt(PORES.limit[0, 0] / (2 * (1 - PORES.filled)))
    exact = np.cos(2 * np.pi * speed * solution.times)
    assert solution.traces[:, 0] == pytest.approx(exact, abs=1e-3)


def test_a_loose_grain_gives_neither_stiffness_nor_mass():
    field = limit_of(f"where({PORES.inside}, where({Discs(0.2, 0).inside}, 5, 0), 1)")
    assert field.A[0] == pytest.approx(PORES.limit, abs=1e-3)
    assert field.density[0] == pytest.approx(1 - PORES.filled, rel=1e-3)
    assert field.parameters["solid_fraction"] == pytest.approx(1 - PORES.filled, rel=1e-2)


def test_thin_walls_carry_the_wave_along_themselves():
    field = limit_of("where(min(mod(x/eps, 1), mod(y/eps, 1)) < 0.04, 1, 0)")
    # Between a wall cut off from those that cross it, and one that they short-circuit.
    assert 0.04 < field.A[0, 0, 0] < 0.04 / (1 - 0.04 + 0.04**2)


@pytest.mark.parametrize("method", ["efa", "homogenized"])
@pytest.mark.parametrize(
    ("A", "dim", "directions"),
    [
        ("where(mod(y/eps, 1) < 0.3, 0, 1)", 2, "along y"),
        ("where(mod((x + y)/eps, 1) < 0.3, 0, 1)", 2, r"along \(0.71, 0.71\)"),
        ("where(sin(2*pi*x/eps)*sin(2*pi*y/eps) > 0, 0, 1)", 2, "along x or y"),
        ("where(hypot(mod(y/eps, 1) - 0.5, mod(z/eps, 1) - 0.5) < 0.3, 1, 0)", 3, "along y or z"),
    ],
    ids=["layers", "tilted layers", "checkerboard", "fibres"],
)
def test_a_solid_that_does_not_connect_is_refused_with_its_axis(A, dim, directions, method):
    with pytest.raises(fe.InputError, match=f"does not connect {directions}"):
        limit_of(A, dim, method=method)


@pytest.mark.parametrize("axis", range(3))
def test_a_crack_through_voxels_is_refused_with_its_axis(axis):
    solid = np.random.default_rng(0).random((8, 8, 8)) < 0.9
    solid.swapaxes(0, axis)[3] = False
    fields = {"p": fe.GriddedField(solid, 1e-3, tile=True)}
    with pytest.raises(fe.InputError, match=f"does not connect along {'xyz'[axis]},"):
        limit_of("p", 3, epsilon=None, fields=fields)


def test_what_cannot_take_voids_says_so():
    with pytest.raises(fe.InputError, match="Voids must be part of a fine structure"):
        fe.solve(porous_plate(u="x"), method="dns")
    with pytest.raises(fe.InputError, match="Voids must be part of a fine structure"):
        limit_of(PORES.formula, eta=5e-4)
    with pytest.raises(fe.InputError, match=r"all void near \(0.3, 0.4\)"):
        limit_of(f"where(x < 0.5, 0, {PORES.formula})")
    with pytest.raises(fe.InputError, match="not positive definite"):
        limit_of(f"where({PORES.inside}, -1, 1)")
    with pytest.raises(fe.InputError, match="density is not positive"):
        limit_of(PORES.formula, density=f"where({PORES.inside}, 1, 0)")


def test_a_stored_field_serves_again_but_no_reconstruction_does(tmp_path):
    problem = porous_plate(u="cos(2*pi*x)", receivers=[[0, 0.3]])
    first = fe.solve(problem)
    fe.save_field(first.field, tmp_path / "field.npz")
    again = fe.solve(problem, field=fe.load_field(tmp_path / "field.npz"))
    assert again.traces == pytest.approx(first.traces, abs=1e-12)
    with pytest.raises(fe.InputError, match="holds voids"):
        fe.reconstruct(first, [[0.5, 0.501], [0.5, 0.501]])


def test_a_distributed_source_gets_a_warning_about_its_volume():
    with pytest.warns(fe.AccuracyWarning, match="solid's share, 0.61"):
        fe.solve(porous_plate(sources=["sin(t)"]))
