"""What has been released keeps working. Tests are added to this file, and never taken out."""

import inspect
import json
import operator
from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from PIL import Image
from reference_media import P1
from support import ROOT, cli, ricker, traces

import fe_efa as fe
import fe_efa.fd

LIMIT = 0.21**0.5  # of P1
SELF = MPI.COMM_SELF

# Arguments before the star may be given by position, and all of them by name.
SIGNATURES = {
    "Medium": "A epsilon * form density period fields name",
    "GriddedField": "values spacing origin axes tile *",
    "read_field": "file spacing origin * axes flip tile shape dtype column coordinate decimal",
    "GaussianField": "correlation_length seed *",
    "Box": "bounds cells *",
    "Dirichlet": "value *",
    "PointSource": "at wavelet frequency * delay cycles amplitude",
    "WaveProblem": "domain medium end * degree boundary layer u v sources step receivers snapshots",
    "Upscaling": "* tolerance eta tau p q points_per_epsilon degree boundary max_frequency "
    "samples max_work",
    "Kernel": "p q beta *",
    "solve": "problem upscaling * method backend field comm",
    "solve_shots": "problem shots upscaling * method backend field comm",
    "upscale": "medium points upscaling * method backend bounds comm",
    "solve_micro": "medium at imposed upscaling * comm",
    "reconstruct": "solution window *",
    "local_average": "problem times points kernel eta tau * backend comm",
    "fd.solve_coupled": "problem upscaling *",
    "load_results": "folder *",
    "save_field": "field path comm *",
    "load_field": "path *",
    "draw": "subject path view * compare",
}


def standing_wave(t, x):
    return np.sin(2 * np.pi * x) * np.cos(2 * np.pi * LIMIT**0.5 * t)


def string(**changes):
    """The problem whose limit is `standing_wave`."""
    problem = fe.WaveProblem(
        domain=fe.Box(bounds=[[0, 1]], cells=20),
        medium=fe.Medium(A=P1, epsilon=1e-3),
        end=0.5,
        degree=4,
        u="sin(2*pi*x)",
        receivers=[[0.3]],
        snapshots=2,
    )
    return replace(problem, **changes)


@pytest.mark.parametrize("name", SIGNATURES)
def test_released_arguments_keep_their_names_and_places(name):
    positional, named = (part.split() for part in SIGNATURES[name].split("*"))
    signature = inspect.signature(operator.attrgetter(name)(fe))
    by_name = {argument: argument for argument in named}
    assert signature.bind(*positional, **by_name).arguments == {a: a for a in positional + named}
    assert signature.bind(**{a: a for a in positional + named})


def test_errors_keep_their_base_classes():
    assert issubclass(fe.InputError, ValueError)
    assert issubclass(fe.SimulationError, RuntimeError)
    assert issubclass(fe.AccuracyWarning, UserWarning)


def test_kernel():
    assert fe.Kernel(p=1, q=1)(0.5) == pytest.approx(15 / 16 * 0.75**2)
    t, weights = np.polynomial.legendre.leggauss(60)
    assert weights @ fe.Kernel(p=3, beta=8.0)(t) == pytest.approx(1)


def test_medium_gridded_field_and_upscale():
    layers = fe.GriddedField(values=[1, 4], spacing=1e-4, origin=5e-5, axes="y", tile=True)
    medium = fe.Medium(
        A="v",
        epsilon=2e-4,
        form="divergence",
        density="2*v",
        period=1,
        fields={"v": layers},
        name="plies",
    )
    field = fe.upscale(
        medium=medium,
        points=[[0.3, 0.4]],
        upscaling=fe.Upscaling(tolerance=1e-4),
        method="homogenized",
        backend="fe",
        bounds=[[0, 1], [0, 1]],
        comm=SELF,
    )
    assert isinstance(field, fe.EffectiveField)
    assert field.points.tolist() == [[0.3, 0.4]]
    assert field.A[0] == pytest.approx(np.diag([2.5, 1.6]))
    assert field.density == pytest.approx([5])
    assert field.error_estimate[0] < 1e-4
    assert field.standard_error is None
    assert field.micro_solves > 0
    assert field.parameters
    assert field.divergence
    with pytest.raises(fe.InputError, match="plies"):
        replace(medium, A="w")


def test_the_fixed_parameters_of_upscaling():
    fixed = fe.Upscaling(
        tolerance=1e-2,
        eta=0.02,
        tau=0.03,
        p=3,
        q=5,
        points_per_epsilon=32,
        degree=2,
        boundary="dirichlet",
        max_work=1e9,
    )
    field = fe.upscale(fe.Medium(P1, 1e-3), [0.3], fixed)
    assert field.A == pytest.approx(LIMIT, rel=1e-3)
    chosen = [field.parameters[key] for key in ("eta", "tau", "p", "q", "degree", "spacing")]
    assert chosen == pytest.approx([0.02, 0.03, 3, 5, 2, 1e-3 / 32])


def test_max_frequency():
    field = fe.upscale(fe.Medium(P1, 1e-3), [0.3], fe.Upscaling(max_frequency=10), bounds=[[0, 1]])
    assert field.A == pytest.approx(LIMIT, rel=1e-2)
    assert field.parameters["max_frequency"] == 10


def test_gaussian_field_and_samples():
    noise = fe.GaussianField(correlation_length=1e-3, seed=2)
    medium = fe.Medium("exp(0.5*g)", fields={"g": noise})
    field = fe.upscale(medium, [0.3], fe.Upscaling(samples=16, tolerance=0.1))
    assert abs(field.A - np.exp(-0.125)) < 3 * field.standard_error


def test_read_field(tmp_path):
    values = np.arange(6.0).reshape(2, 3)
    values.astype("<f4").tofile(tmp_path / "v.bin")
    raw = fe.read_field(
        file=tmp_path / "v.bin",
        spacing=[1, 2],
        origin=[10, 20],
        axes="yx",
        flip="y",
        tile=True,
        shape=[2, 3],
        dtype="<f4",
    )
    assert raw.values.tolist() == values[::-1].tolist()
    assert (raw.spacing, raw.origin, raw.axes, raw.tile) == ([1, 2], [10, 20], "yx", True)
    (tmp_path / "v.csv").write_text("v;at\n1,500;2\n2,500;4\n")
    table = fe.read_field(tmp_path / "v.csv", column="v", coordinate="at", decimal=",")
    assert (table.values.tolist(), table.spacing, table.origin) == ([1.5, 2.5], 2, 2)


def test_solve_its_solution_and_stored_fields(tmp_path):
    first = fe.solve(
        problem=string(),
        upscaling=fe.Upscaling(tolerance=1e-4),
        method="efa",
        backend="fe",
        field=None,
        comm=SELF,
    )
    fe.save_field(field=first.field, path=tmp_path / "field.npz", comm=SELF)
    again = fe.solve(string(), field=fe.load_field(path=tmp_path / "field.npz"))
    assert again.summary["micro_solves"] == 0 < first.summary["micro_solves"]
    for solution in (first, again):
        assert isinstance(solution, fe.Solution)
        assert isinstance(solution, fe.Results)
        assert isinstance(solution.u, dolfinx.fem.Function)
        assert solution.receivers.tolist() == [[0.3]]
        assert solution.traces[:, 0] == pytest.approx(standing_wave(solution.times, 0.3), abs=1e-3)
        assert solution.snapshot_times == pytest.approx([0, 0.25, 0.5])
        assert solution.snapshots[1] == pytest.approx(
            standing_wave(0.25, solution.points[:, 0]), abs=1e-3
        )
        assert solution.A == pytest.approx(LIMIT, rel=1e-4)
        assert solution.density == pytest.approx(1)


def test_dirichlet_values_initial_velocities_and_distributed_sources():
    problem = string(
        medium=fe.Medium(1),
        boundary={"xmin": fe.Dirichlet(value="t^2"), "xmax": fe.Dirichlet(lambda t, x: t + t * t)},
        u=0,
        v=lambda x: x[0],
        sources=[1, lambda t, x: 1 + 0 * x[0]],
        snapshots=[0.1],
        step=0.002,
    )
    solution = fe.solve(problem, method="dns", backend="fd")
    assert solution.u == pytest.approx(0.25 + 0.5 * np.linspace(0, 1, 81))
    assert solution.snapshot_times == pytest.approx([0.1, 0.5])


def test_point_sources_a_layer_and_solve_shots():
    burst = fe.PointSource(
        at=[0.5], wavelet="toneburst", frequency=4, delay=0.1, cycles=2, amplitude=3
    )
    problem = string(medium=fe.Medium(1), end=1, u=0, boundary="absorbing", layer=0.15)
    times, found = fe.solve_shots(
        problem=problem,
        shots=[burst, fe.PointSource([0.5], "ricker", 4)],
        upscaling=None,
        method="dns",
        backend="fe",
        field=None,
        comm=SELF,
    )
    assert found.shape == (2, len(times), 1)
    # In 1D u_t is half the wavelet, delayed by the way to the receiver.
    t = (times[1:] + times[:-1]) / 2 - 0.2
    envelope = np.sin(np.pi * np.clip(2 * (t - 0.1), 0, 1)) ** 2
    wavelets = [3 * envelope * np.sin(8 * np.pi * (t - 0.1)), ricker(t, 4)]
    assert 2 * np.diff(found[..., 0]) / times[1] == pytest.approx(np.array(wavelets), abs=0.05)


def test_solve_micro():
    micro = fe.solve_micro(
        medium=fe.Medium(P1, 1e-3),
        at=[0.3],
        imposed=[[2.0]],
        upscaling=fe.Upscaling(tolerance=1e-4),
        comm=SELF,
    )
    assert micro.flux == pytest.approx(2 * LIMIT, rel=1e-4)
    assert isinstance(micro.u, dolfinx.fem.Function)
    assert isinstance(micro.average, dolfinx.fem.Function)
    assert micro.parameters["eta"] > 1e-3


def test_reconstruct():
    found = fe.reconstruct(solution=fe.solve(string()), window=[[0.3, 0.302]])
    x = found.points[:, 0]
    assert found.axes[0] == pytest.approx(x)
    assert found.coarse[:, 0, 0] == pytest.approx(-4 * np.pi**2 * standing_wave(0.5, x), rel=0.01)
    assert found.fine[:, 0, 0] == pytest.approx(
        found.coarse[:, 0, 0] * LIMIT / (1.1 + np.sin(2000 * np.pi * x)), rel=0.01
    )


def test_local_average():
    average = fe.local_average(
        problem=string(medium=fe.Medium(LIMIT)),
        times=[0.2],
        points=[[0.3]],
        kernel=fe.Kernel(5, 3),
        eta=0.2,
        tau=0.2,
        backend="fe",
        comm=SELF,
    )
    assert average == pytest.approx(standing_wave(0.2, 0.3), abs=1e-3)


def test_solve_coupled():
    problem = string(domain=fe.Box([[0, 1]], 12), degree=1, end=0.04, step=0.02)
    fixed = fe.Upscaling(eta=0.02, tau=0.02, p=3, q=5, points_per_epsilon=20)
    u = fe.fd.solve_coupled(problem=problem, upscaling=fixed)
    assert u == pytest.approx(standing_wave(0.04, np.linspace(0, 1, 13)), abs=1e-3)


def test_load_results_and_draw(tmp_path):
    folder = ROOT / "tests/io/samples/version-1/results"
    results = fe.load_results(folder=folder)
    assert results.traces[:, 0] == pytest.approx(standing_wave(results.times, 0.3), abs=5e-3)
    fe.draw(subject=results, path=tmp_path / "one.png", view="solution", compare=None)
    fe.draw(folder, tmp_path / "three.png", compare=results)
    assert Image.open(tmp_path / "three.png").height == 3 * Image.open(tmp_path / "one.png").height


EVERY_KEY = f"""
[domain]
box = [[0, 1]]
cells = 20
degree = 4
boundary = {{ xmin = {{ dirichlet = "0*t" }}, default = "absorbing" }}
layer = 0.2

[fields.raw]
file = "raw.bin"
spacing = 1
origin = 0.5
axes = "x"
flip = "x"
tile = false
shape = [2]
dtype = "<f4"

[fields.table]
file = "table.csv"
column = "v"
coordinate = "at"
decimal = ","

[fields.noise]
random = "gaussian"
correlation_length = 0.1
seed = 3

[medium]
form = "divergence"
epsilon = 1e-3
period = 1
A = "2*({P1})"
density = 2

[initial]
u = "exp(-200*(x - 0.4)^2)"
v = "raw - table"

[[source]]
f = "0*noise"

[[source]]
at = [0.5]
wavelet = "toneburst"
frequency = 2
delay = 1
cycles = 3
amplitude = 2

[time]
end = 0.2
step = 0.002

[upscaling]
tolerance = 0.01
eta = 0.02
tau = 0.02
p = 3
q = 5
points_per_epsilon = 32
degree = 1
boundary = "periodic"
max_work = 1e9

[output]
receivers = [[0.3]]
lines = [{{ start = [0.4], end = [0.5], count = 2 }}]
snapshots = [0.1]
window = [[0.5, 0.502]]
segy = true
picture = false
checkpoint_seconds = 30
"""

ON_A_MESH = f"""
[domain]
mesh = "{ROOT / "meshes/disk.msh"}"
[medium]
A = 1
form = "divergence"
[medium.groups.core]
A = "{P1}"
epsilon = 1e-4
density = 3
period = 1
"""


@pytest.mark.slow
def test_every_command_flag_and_key(tmp_path):
    def succeeds(line):
        done = cli(*line.split(), cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return done.stdout

    np.array([9, 1.5], "<f4").tofile(tmp_path / "raw.bin")
    (tmp_path / "table.csv").write_text("v;at\n1,500;0\n1,500;1\n")
    (tmp_path / "case.toml").write_text(EVERY_KEY)
    assert "unknowns      81" in succeeds("run case.toml --dry-run")
    succeeds("run case.toml --out a --method efa --backend fe --resume")
    t, *found = traces(tmp_path / "a").T
    for x, trace in zip((0.3, 0.4, 0.5), found, strict=True):
        halves = [np.exp(-200 * (x - 0.4 + sign * LIMIT**0.5 * t) ** 2) for sign in (1, -1)]
        assert trace == pytest.approx(sum(halves) / 2, abs=5e-3)

    (tmp_path / "again.toml").write_text(EVERY_KEY.replace("max_work = 1e9", 'field = "a"'))
    assert " 0 micro solves" in succeeds("run again.toml --out b --overwrite")
    assert succeeds("plot a --view traces --compare b").split() == [
        "a/traces.png",
        "a/comparison.png",
    ]
    assert "--show" in succeeds("plot --help")

    (tmp_path / "mesh.toml").write_text(ON_A_MESH)
    printed = succeeds("upscale mesh.toml --at 0,0 --at 0.9,0 --method homogenized --json")
    core, rest = json.loads(printed)["points"]
    assert list(np.ravel(core["A"])) == pytest.approx([LIMIT, 0, 0, 1.1], abs=1e-6)
    assert (core["x"], core["density"], rest["density"]) == ([0, 0], pytest.approx(3), 1)
    assert core["error_estimate"] < 1e-3 and core["parameters"]

    succeeds("example random")
    case = (tmp_path / "random.toml").read_text().replace("samples = 200", "samples = 4")
    (tmp_path / "random.toml").write_text(case.replace("tolerance = 0.02", "tolerance = 0.2"))
    [point] = json.loads(succeeds("upscale random.toml --at 0.5,0.5 --json"))["points"]
    assert point["A"][0][0] == pytest.approx(np.exp(-0.125), abs=5 * point["standard_error"][0][0])

    band = f'[domain]\nbox = [[0, 1]]\n[medium]\nepsilon = 1e-3\nA = "{P1}"\n'
    (tmp_path / "band.toml").write_text(band + "[upscaling]\nmax_frequency = 10")
    [point] = json.loads(succeeds("upscale band.toml --at 0.5 --backend fd --json"))["points"]
    assert point["A"][0][0] == pytest.approx(LIMIT, rel=1e-2)
