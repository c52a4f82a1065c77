"""Media by speeds and densities, and by phases."""

import json

import numpy as np
import pytest
from elastic_media import elastic, isotropic
from support import cli, ricker

import fe_efa as fe

PLIES = """
[domain]
box = [[0, 1], [0, 1], [0, 1]]
[medium]
form = "{form}"
epsilon = 1e-4
labels = "mod(z/eps, 1) < 0.3"
[medium.phases]
0 = {{ {soft} }}
1 = {{ {hard} }}
"""


def upscaled(tmp_path, *options, **keys):
    (tmp_path / "case.toml").write_text(PLIES.format(**keys))
    done = cli("upscale", tmp_path / "case.toml", "--at", "0.5,0.5,0.5", *options)
    assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
    return json.loads(done.stdout)["points"][0] if options else done.stdout


def mean(soft, hard):
    return 0.7 * soft + 0.3 * hard


def test_acoustic_plies_have_woods_speed_across_them(tmp_path):
    keys = {"soft": "speed = 2600, density = 1200", "hard": "speed = 10000, density = 3900"}
    point = upscaled(tmp_path, "--json", form="acoustic", **keys)
    yielding = mean(1 / (1200 * 2600**2), 1 / (3900 * 10000**2))
    along, across = (
        (mean(1 / 1200, 1 / 3900) / yielding) ** 0.5,
        (mean(1200, 3900) * yielding) ** -0.5,
    )
    assert point["speeds"] == pytest.approx([along, along, across])
    assert point["directions"][2] == pytest.approx([0, 0, 1])
    assert f"speed along (0, 0, 1): {across:.6g}" in upscaled(tmp_path, form="acoustic", **keys)


def test_elastic_plies_have_backuss_speeds_and_thomsens_gamma(tmp_path):
    keys = {"soft": "lambda = 2, mu = 1, density = 2", "hard": "vp = 3, vs = 2, density = 3"}
    point = upscaled(tmp_path, "--json", form="elastic", **keys)
    density, soft, stiff = mean(2, 3), 1 / mean(1, 1 / 12), mean(1, 12)
    moduli = np.array([1 / mean(1 / 4, 1 / 27), soft, soft])
    assert point["axis_speeds"]["z"] == pytest.approx(np.sqrt(moduli / density))
    assert np.diag(point["C"])[3:] == pytest.approx([soft, soft, stiff])
    assert point["thomsen"]["axis"] == "z"
    assert point["thomsen"]["gamma"] == pytest.approx((stiff - soft) / (2 * soft))


@pytest.mark.parametrize(("side", "sign"), [("free", -1), ("rigid", 1)])
def test_sound_is_passed_and_returned_as_the_impedances_say(side, sign):
    steel = fe.Region("x > 1", speed=2, density=3)
    problem = fe.WaveProblem(
        fe.Box([[0, 2]]),
        fe.Medium(form="acoustic", speed=1, regions={"steel": steel}),
        2.1,
        boundary={"xmin": fe.Dirichlet(lambda t, x: ricker(t, 5)), "xmax": side},
        receivers=[1.5],
        tolerance=1e-3,
    )
    solution = fe.solve(problem)
    waves = ricker(solution.times - 1.25, 5) + sign * ricker(solution.times - 1.75, 5)
    assert solution.traces[:, 0] == pytest.approx(2 * 6 / 7 * waves, abs=3e-3)


def test_a_region_may_have_phases_of_its_own():
    fields = {"img": fe.GriddedField(np.array([3, 7]), 1e-4, tile=True)}
    plate = fe.Region("x > 0.5", labels="img", phases={3: {"A": 1}, 7: {"A": 4}})
    field = fe.upscale(fe.Medium(9, fields=fields, regions={"plate": plate}), [0.2, 0.8])
    assert field.A.ravel() == pytest.approx([9, 1.6])


def test_all_three_ways_to_give_a_solid_agree():
    C = isotropic(3, 4, 2)
    ways = [
        {"vp": 2, "vs": 1},
        {"lambda_": 4, "mu": 2},
        {"C": C},
        {"C": lambda x: C[..., None] + 0 * x[0]},
    ]
    for way in ways:
        assert fe.upscale(elastic(density=2, **way), [[0, 0, 0]]).C[0] == pytest.approx(C)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"vp": 1, "vs": "1 + x"}, r"at \(0.5, 0.5\), vs is 1.5 and vp is 1, but vs must be less"),
        ({"vp": 2, "vs": "where(mod(y/eps, 1) < 0.5, 0, 1)"}, "vs is 0, which makes it a fluid"),
        ({"vp": 2, "vs": -1}, "must be positive"),
        ({"lambda_": -2, "mu": 1}, "the bulk modulus is not positive"),
        ({"vp": 2, "vs": 1, "density": -1}, "density is not positive"),
        ({"C": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}, "medium.C is not positive definite"),
        ({"C": [[3, 0, 1], [0, 3, 0], [0, 0, 1]]}, r"C\[0\]\[2\] is 1 and C\[2\]\[0\] is 0"),
        ({"C": np.eye(6)}, "C is 6 by 6, but the domain is 2D"),
        ({"vp": 2}, "medium.vs is missing"),
        ({"vp": 2, "vs": 1, "mu": 1}, "needs vp and vs, or lambda and mu, or C, not"),
        ({"speed": 2}, 'medium.speed belongs to form = "acoustic"'),
        ({"form": "divergence", "A": 1, "vp": 2}, 'medium.vp belongs to form = "elastic"'),
        ({"form": "acoustic", "A": 1}, 'the form "acoustic" takes speed'),
        ({"form": "acoustic", "speed": -3}, "speed is -3, and must be positive"),
        ({"labels": "floor(9*x)", "phases": {1: {"vp": 2, "vs": 1}}}, "no phase holds the point"),
        ({"labels": 1, "phases": {1: {"vp": 2, "sv": 1}}}, "phases.1: unknown key 'sv'"),
        ({"phases": {1: {"vp": 2, "vs": 1}}}, "need each other"),
    ],
)
def test_an_invalid_material_is_refused_with_its_fault(values, message):
    with pytest.raises(fe.InputError, match=message):
        fe.upscale(fe.Medium(epsilon=1e-4, **{"form": "elastic"} | values), [[0.5, 0.5]])


def test_a_label_of_the_fine_structure_without_a_phase_is_named():
    phases = {0: {"speed": 1}, 1: {"speed": 2}}
    medium = fe.Medium(
        form="acoustic", epsilon=1e-4, labels="floor(3*mod(x/eps, 1))", phases=phases
    )
    with pytest.raises(fe.InputError, match="no phase holds the point"):
        fe.upscale(medium, [0.5])


def test_a_density_that_one_material_lacks_is_warned_of():
    region = fe.Region("x > 0.5", speed=3000, density=2500)
    with pytest.warns(fe.AccuracyWarning, match="medium has no density and gets 1"):
        fe.upscale(
            fe.Medium(form="acoustic", speed=1500, regions={"rock": region}), [0.2], bounds=[[0, 1]]
        )


def test_materials_that_all_have_a_density_are_not_warned_of():
    region = fe.Region("x > 0.5", speed=3000, density=2500)
    medium = fe.Medium(form="acoustic", speed=1500, density=1000, regions={"rock": region})
    assert fe.upscale(medium, [0.2], bounds=[[0, 1]]).A.item() == pytest.approx(1 / 1000)
