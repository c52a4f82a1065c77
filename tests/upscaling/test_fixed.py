"""The parameters that a user fixes hold for every kind of medium."""

import numpy as np
import pytest
from reference_media import P1

import fe_efa as fe
from fe_efa.micro.stencil_box import StencilBox

RANDOM = fe.Medium("exp(0.5*g)", fields={"g": fe.GaussianField(1e-3, 1)})
KINDS = {
    "periodic": (fe.Medium(P1, 1e-3), {}, 0.21**0.5, 0.01),
    "random": (RANDOM, {"samples": 8, "tolerance": 0.1}, np.exp(-0.125), 0.05),
    "band-limited": (fe.Medium(P1, 1e-3), {"max_frequency": 10}, 0.21**0.5, 0.01),
}
every_kind = pytest.mark.parametrize("kind", KINDS)


def upscale(kind, backend="fe", **fixed):
    medium, settings, limit, within = KINDS[kind]
    upscaling = fe.Upscaling(**settings, **fixed)
    field = fe.upscale(medium, [0.3], upscaling, bounds=[[0, 1]], backend=backend)
    assert field.A == pytest.approx(limit, rel=within)
    return field


@every_kind
def test_the_degree_is_obeyed(kind):
    assert upscale(kind, degree=4).parameters["degree"] == 4


@every_kind
def test_a_high_degree_is_refused_by_finite_differences(kind):
    with pytest.raises(fe.InputError, match="degree = 4 needs the finite-element back end"):
        upscale(kind, "fd", degree=4)


@pytest.mark.parametrize("degree", [1, 4])
@pytest.mark.parametrize("kind", ["periodic", "band-limited"])
def test_the_spacing_is_obeyed(kind, degree):
    parameters = upscale(kind, degree=degree, points_per_epsilon=40).parameters
    assert (parameters["degree"], parameters["spacing"]) == (degree, pytest.approx(1e-3 / 40))


@every_kind
@pytest.mark.parametrize("fixed", [{"tau": 1e3}, {"points_per_epsilon": 1e5}])
def test_parameters_beyond_the_cost_limit_are_refused(kind, fixed):
    with pytest.raises(fe.InputError, match="max_work"):
        upscale(kind, **fixed)


@every_kind
def test_the_boundary_is_obeyed(kind, monkeypatch):
    boundaries = set()
    create = StencilBox.__init__

    def watched(self, medium, box, plan, *rest):
        boundaries.add(plan.boundary)
        create(self, medium, box, plan, *rest)

    monkeypatch.setattr(StencilBox, "__init__", watched)
    upscale(kind, boundary="dirichlet")
    assert boundaries == {"dirichlet"}


def test_a_dirichlet_box_is_not_cut_to_one_tile():
    layers = fe.Medium("v", fields={"v": fe.GriddedField([1, 1, 4, 4, 4, 2], 1e-4, tile=True)})
    field = fe.upscale(layers, [0.3], fe.Upscaling(boundary="dirichlet"))
    assert field.A == pytest.approx(6 / 3.25, rel=1e-3)
