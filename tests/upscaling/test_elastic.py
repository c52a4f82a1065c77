"""Effective stiffnesses against closed forms."""

import numpy as np
import pytest
from elastic_media import REFERENCES, elastic, hill, isotropic, laminate, random_stiffness, relative

import fe_efa as fe

DISC = "hypot(mod(x/eps, 1) - 0.5, mod(y/eps, 1) - 0.5) < 0.35"
IN_DISC = np.pi * 0.35**2


def at_a_point(medium, dim=2, method="efa", **settings):
    return fe.upscale(medium, [[0.3, 0.4, 0.5][:dim]], fe.Upscaling(**settings), method=method)


@pytest.mark.parametrize(
    ("method", "tolerance"), [("efa", 1e-3), ("efa", 1e-5), ("homogenized", 1e-5)]
)
@pytest.mark.parametrize("name", REFERENCES)
def test_the_reference_media_are_within_the_tolerance_and_the_estimate(name, method, tolerance):
    dim, values, C = REFERENCES[name]
    field = at_a_point(elastic(**values), dim, method, tolerance=tolerance)
    assert relative(field.C[0], C) < max(field.error_estimate[0], 1e-10) <= tolerance
    assert field.density[0] == pytest.approx(1, rel=tolerance)


@pytest.mark.parametrize("seed", range(6))
def test_tilted_laminates_of_any_two_materials_have_their_closed_form(seed):
    rng = np.random.default_rng(seed)
    dim = 2 + seed % 2
    normal = rng.normal(size=dim).round(3)
    share = round(rng.uniform(0.1, 0.9), 3)
    stiffnesses = [random_stiffness(rng, dim) for _ in range(2)]
    phase = " + ".join(f"({n})*{axis}" for n, axis in zip(normal, "xyz"))
    phases = {k: {"C": C, "density": 1 + k} for k, C in enumerate(stiffnesses)}
    field = at_a_point(elastic(labels=f"mod(({phase})/eps, 1) > {share}", phases=phases), dim)
    assert relative(field.C[0], laminate(stiffnesses, [share, 1 - share], normal)) < 1e-8
    assert field.density[0] == pytest.approx(2 - share)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("lams", [(1, 20), (1000, 3000)])
def test_fibres_of_one_shear_modulus_obey_hill(lams, dim):
    field = at_a_point(elastic(lambda_=f"where({DISC}, {lams[0]}, {lams[1]})", mu=1), dim)
    exact = hill(dim, [IN_DISC, 1 - IN_DISC], lams)
    assert relative(field.C[0], exact) < field.error_estimate[0] <= 1e-3
    assert field.C[0, -1, -1] == pytest.approx(1, rel=1e-3)


def test_a_medium_that_keeps_its_volume_does_not_lock():
    """Incompressible media obey the duality mu(a, b) mu'(b, a) = a b of Helsing and Milton."""
    moduli = []
    for inside, outside in ((10, 1), (1, 10)):
        mu = f"where({DISC}, {inside}, {outside})"
        C = at_a_point(elastic(lambda_=f"1000*{mu}", mu=mu)).C[0]
        moduli.append([C[2, 2], (C[0, 0] - C[0, 1]) / 2])
    assert np.multiply(moduli[0], moduli[1][::-1]) == pytest.approx(10, rel=0.01)


def test_a_quasi_periodic_medium_is_averaged_in_a_window():
    waves = "sin(2*pi*x/eps) + sin(2*pi*y/eps) + sin(sqrt(2)*pi*(x + sqrt(3)*y)/eps)"
    field = at_a_point(elastic(lambda_=f"12/(3 + 0.5*({waves})) - 2", mu=1))
    assert field.parameters["box"] == "window" and relative(field.C[0], isotropic(2, 2, 1)) < 1e-3


@pytest.mark.parametrize("dim", [2, 3])
def test_an_image_lies_between_the_bounds_of_reuss_and_voigt(dim):
    labels = np.random.default_rng(0).integers(0, 3, (4,) * dim)
    constants = [(1, 0.5), (6, 3), (2, 2)]
    phases = {k: {"lambda": lam, "mu": mu} for k, (lam, mu) in enumerate(constants)}
    fields = {"g": fe.GriddedField(labels, 1e-4, tile=True)}
    C = at_a_point(elastic(labels="g", phases=phases, fields=fields), dim, tolerance=0.03).C[0]
    own = np.array([isotropic(dim, *constants[k]) for k in labels.ravel()])
    assert (C == C.T).all()
    for gap in (own.mean(axis=0) - C, C - np.linalg.inv(np.linalg.inv(own).mean(axis=0))):
        assert np.linalg.eigvalsh(gap)[0] > 0.05


def test_an_image_of_one_shear_modulus_obeys_hill():
    labels = np.random.default_rng(0).integers(0, 2, (8, 6))
    fields = {"g": fe.GriddedField(labels, [1e-4, 2e-4], tile=True)}
    field = at_a_point(elastic(lambda_="1 + 9*g", mu=1, fields=fields))
    exact = hill(2, [1 - labels.mean(), labels.mean()], [1, 10])
    assert relative(field.C[0], exact) < field.error_estimate[0] <= 1e-3


def test_sparse_holes_soften_a_plate_as_hashins_formula_says():
    hole = DISC.replace("0.35", "0.15")
    share = np.pi * 0.15**2
    field = at_a_point(elastic(vp=f"where({hole}, 0, 2)", vs=f"where({hole}, 0, 1)"))
    bulk = (1 - share) * 3 / (1 + 3 * share)  # of the plane, where lambda + mu = 3
    assert (field.C[0, 0, 0] + field.C[0, 0, 1]) / 2 == pytest.approx(bulk, rel=1e-3)
    assert field.density[0] == pytest.approx(1 - share, rel=1e-3)


def test_a_random_medium_has_its_mean_within_its_standard_error():
    fields = {"g": fe.GaussianField(1e-4, seed=1)}
    medium = fe.Medium(form="elastic", lambda_="4*exp(0.2*g) - 2", mu=1, fields=fields)
    field = at_a_point(medium, tolerance=0.03, samples=8)
    assert abs(field.C[0, 0, 0] - 4 * np.exp(-0.02)) < 3 * field.standard_error[0, 0, 0] < 0.1


@pytest.mark.parametrize("shape", [(8,), (1, 8)])
def test_a_band_that_is_far_below_the_beds_sees_their_backus_average(shape):
    beds = (np.arange(8) < 2).reshape(shape) * np.ones((2, 1) if len(shape) > 1 else ())
    fields = {"g": fe.GriddedField(beds, 0.01, axes="xy"[-len(shape) :], tile=True)}
    medium = fe.Medium(form="elastic", lambda_="1 + 4*g", mu="1 + g", fields=fields)
    field = fe.upscale(medium, [[1, 1]], fe.Upscaling(max_frequency=1), bounds=[[0, 2]] * 2)
    exact = laminate([isotropic(2, 5, 2), isotropic(2, 1, 1)], [0.25, 0.75], [0, 1])
    assert relative(field.C[0], exact) < 2e-3


def test_slow_variation_and_a_stored_field_keep_the_stiffness(tmp_path):
    _, values, C = REFERENCES["E2"]
    graded = {key: f"(1 + x)*({formula})" for key, formula in values.items()}
    x = np.linspace(0, 1, 30)
    fe.save_field(fe.upscale(elastic(**graded), np.column_stack([x, x])), tmp_path / "f.npz")
    field = fe.load_field(tmp_path / "f.npz")
    assert relative(field.C, (1 + x[:, None, None]) * C) < 1e-3 and field.micro_solves < 20
