"""The parameters that a user fixes hold for every kind of medium."""

import json

import numpy as np
import pytest
from reference_media import P1
from support import SMALL_CASE, cli

import fe_efa as fe
from fe_efa.micro.wave.stencil_box import StencilBox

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

    def watched(self, medium, box, micro_parameters, *rest):
        boundaries.add(micro_parameters.boundary)
        create(self, medium, box, micro_parameters, *rest)

    monkeypatch.setattr(StencilBox, "__init__", watched)
    upscale(kind, boundary="dirichlet")
    assert boundaries == {"dirichlet"}


def test_a_dirichlet_box_is_not_cut_to_one_tile():
    layers = fe.Medium("v", fields={"v": fe.GriddedField([1, 1, 4, 4, 4, 2], 1e-4, tile=True)})
    field = fe.upscale(layers, [0.3], fe.Upscaling(boundary="dirichlet"))
    assert field.A == pytest.approx(6 / 3.25, rel=1e-3)


LAYERS = fe.Medium("5 + 4*sin(2*pi*x/eps)", 0.01)


def fixed_tensor(backend="fe", at=(0.3,), **settings):
    fixed = fe.Upscaling(**{"eta": 0.047, "tau": 0.031, "tolerance": 0.9} | settings)
    return fe.upscale(LAYERS, list(at), fixed, backend=backend)


@pytest.mark.parametrize("backend", ["fe", "fd", pytest.param("dolfinx", marks=pytest.mark.slow)])
def test_a_kernel_may_be_a_kernel_a_formula_or_a_callable(backend):
    expected = fixed_tensor(backend, p=1, q=2).A
    assert abs(expected - fixed_tensor(backend, p=1, q=5).A) > 1e-4
    assert fixed_tensor(backend, kernel=fe.Kernel(1, 2)).A == pytest.approx(expected, abs=1e-13)
    for kernel in ("7*(1 - t^2)^3", lambda t: (1 - t**2) ** 3):
        assert fixed_tensor(backend, kernel=kernel).A == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("backend", ["fe", "fd", "dolfinx"])
def test_a_box_of_whole_periods_is_exact_and_any_other_is_felt(backend):
    long_time = {"eta": 0.01, "tau": 0.2, "p": 1, "q": 7, "at": (0.3023, 0.7071)}
    whole = fixed_tensor(backend, box_width=0.02, **long_time)
    assert whole.A.ravel() == pytest.approx(3, abs=1e-3) and whole.parameters["box_width"] == 0.02
    cut = fixed_tensor(backend, box_width=0.015, points_per_epsilon=200, **long_time)
    x = cut.points + 0.015 * (np.arange(1000) / 1000 - 0.4995)
    harmonic = 1 / (1 / (5 + 4 * np.sin(200 * np.pi * x))).mean(axis=1)
    assert cut.A.ravel() == pytest.approx(harmonic, rel=5e-3) and abs(harmonic - 3).min() > 0.03


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kernel": "1 + t"}, "must be even"),
        ({"kernel": "t^2 - 1"}, "positive integral"),
        ({"kernel": lambda t: [1, 2]}, "one finite number for each t"),
        ({"kernel": 3}, "must be a Kernel, a formula in t or a callable"),
        ({"kernel": "1", "q": 3}, "takes the place of p and q"),
        ({"box_width": 0.01, "eta": 0.02}, "cannot hold an average"),
        ({"box_width": -1}, "must be a positive number"),
    ],
)
def test_a_bad_kernel_or_box_is_named(settings, message):
    with pytest.raises(fe.InputError, match=message):
        fe.Upscaling(**settings)


@pytest.mark.parametrize(
    "kernel", ['"cos(pi*t/2)^4"', pytest.param("{ p = 1, beta = 8 }", marks=pytest.mark.slow)]
)
def test_a_case_file_takes_a_kernel_and_a_box_width(kernel, tmp_path):
    settings = f"[upscaling]\nkernel = {kernel}\nbox_width = 0.02\ntolerance = 0.01\n"
    (tmp_path / "case.toml").write_text(SMALL_CASE + settings)
    done = cli("upscale", tmp_path / "case.toml", "--at", "0.3,0.4", "--json")
    [point] = json.loads(done.stdout)["points"]
    assert point["A"][0][0] == pytest.approx(0.21**0.5, rel=5e-3)
    assert point["parameters"]["box_width"] == pytest.approx(0.02)
    assert point["parameters"]["kernel"] != "polynomial"
