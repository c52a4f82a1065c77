"""The macro solver: convergence, energy, the stability limit, and unstable equations."""

from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from reference_media import M2, P1
from support import order, unestimated

import fe_efa as fe
from fe_efa.parallel.ranks import TaskPool
from fe_efa.simulation.simulation import Simulation

SQUARE = fe.Box([[0, 1], [0, 1]], 6)
A = [["2 + x*y", "0.5*sin(x + y)"], ["0.5*sin(x + y)", "1 + x^2"]]
EXACT = "(1 + t + t^2)*sin(2*x + 1)*cos(3*y)"  # quadratic in time, so leap-frog adds no error
_SC, _CS, _CC, _SS = (
    "sin(2*x + 1)*cos(3*y)",
    "cos(2*x + 1)*sin(3*y)",
    "cos(2*x + 1)*cos(3*y)",
    "sin(2*x + 1)*sin(3*y)",
)
_HESSIAN = f"-4*({A[0][0]})*{_SC} - 12*{A[0][1]}*{_CS} - 9*({A[1][1]})*{_SC}"
_DRIFT = f"(y + 0.5*cos(x + y))*2*{_CC} - 0.5*cos(x + y)*3*{_SS}"


def manufactured_error(domain, degree, form, backend="fe"):
    if form == "divergence":
        medium, f = (
            fe.Medium(A, form=form, density="1 + x"),
            f"2*(1 + x)*{_SC} - (1 + t + t^2)*({_HESSIAN} + {_DRIFT})",
        )
    else:
        medium, f = fe.Medium(A), f"2*{_SC} - (1 + t + t^2)*({_HESSIAN})"
    problem = unestimated(
        domain,
        medium,
        0.5,
        degree=degree,
        boundary=fe.Dirichlet(EXACT),
        u=EXACT,
        v=_SC,
        sources=[f],
        snapshots=20,
    )
    solution = fe.solve(problem, method="dns", backend=backend)
    x, y, t = *solution.points.T, solution.snapshot_times[:, None]
    return np.sqrt(
        np.mean((solution.snapshots - (1 + t + t**2) * np.sin(2 * x + 1) * np.cos(3 * y)) ** 2)
    )


@pytest.mark.parametrize("form", ["nondivergence", "divergence"])
@pytest.mark.parametrize(("degree", "backend"), [(1, "fe"), (2, "fe"), (4, "fe"), (1, "fd")])
def test_manufactured_solutions_converge_on_quadrilaterals(degree, backend, form):
    errors = [
        manufactured_error(fe.Box([[0, 1]] * 2, n // degree), degree, form, backend)
        for n in (24, 48)
    ]
    assert order(errors) > degree + 0.8


@pytest.mark.parametrize("form", ["nondivergence", "divergence"])
@pytest.mark.parametrize("degree", [1, pytest.param(2, marks=pytest.mark.slow), 3])
def test_manufactured_solutions_converge_on_unstructured_triangles(degree, form, tmp_path):
    errors = []
    for size in (0.1, 0.025):
        path = tmp_path / f"{size}.geo"
        path.write_text(
            f'SetFactory("OpenCASCADE");\nDisk(1) = {{0.5, 0.5, 0, 0.5, 0.4}};\nMesh.MeshSizeMax '
            f"= {size};\n"
        )
        errors.append(manufactured_error(path, degree, form))
    assert order(errors, 4) > degree + 0.7


def test_the_discrete_energy_holds_over_ten_thousand_steps():
    a = "(1.5 + sin(7*x)*cos(5*y))"
    problem = unestimated(
        SQUARE,
        fe.Medium([[a, f"{a}/2"], [f"{a}/2", a]]),
        50,
        degree=3,
        u="exp(-40*((x - 0.4)^2 + (y - 0.5)^2))",
        step=0.005,
    )
    run = Simulation.prepare(problem, "dns", "fe", fe.Upscaling(), TaskPool(MPI.COMM_SELF)).start()
    nodes = np.arange(run.space.size)
    weight = run.space.mass.ravel() / run.system.medium.nodal.at(nodes).tensor[:, 0, 0]
    rows = run.state()["nodal"].rows
    states = [rows(nodes) for step in run.stops(range(1, 10_000)) if step % 100 in (1, 2)]
    # With the velocities before and after a step, and the acceleration between them.
    energies = [
        weight @ (v * v - (u - run.dt * v) * (later[:, 1] - v) / run.dt)
        for (u, v), later in zip(map(np.transpose, states[::2]), states[1::2])
    ]
    assert run.steps == 10_000
    assert np.ptp(energies) < 1e-10 * energies[0]


@pytest.mark.parametrize("method", ["efa", "homogenized"])
@pytest.mark.parametrize(
    ("boundary", "shape", "k"),
    [("dirichlet", np.sin, np.pi), ("neumann", np.cos, np.pi), ("periodic", np.sin, 2 * np.pi)],
)
def test_a_standing_wave_in_3d_has_the_effective_frequency(boundary, shape, k, method):
    def mode(x):
        return shape(k * x[0]) * shape(k * x[1]) * shape(k * x[2])

    problem = unestimated(
        fe.Box([[0, 1]] * 3, 5),
        fe.Medium(P1, 1e-4),
        0.3,
        degree=3,
        boundary=boundary,
        u=mode,
        receivers=[[0.2, 0.3, 0.8]],
    )
    solution = fe.solve(problem, method=method)
    exact = mode([0.2, 0.3, 0.8]) * np.cos(k * (3 * 0.21**0.5) ** 0.5 * solution.times)
    assert solution.traces[:, 0] == pytest.approx(exact, abs=3e-3)


@pytest.mark.parametrize("cell", ["triangle", "tetrahedron"])
def test_a_users_mesh_goes_in_and_a_function_comes_out(cell):
    create = (
        dolfinx.mesh.create_unit_square if cell == "triangle" else dolfinx.mesh.create_unit_cube
    )
    mesh = create(MPI.COMM_WORLD, 40, 3, *[3] * (cell != "triangle"))
    u = fe.solve(unestimated(mesh, fe.Medium(4), 0.5, boundary="periodic", u="cos(2*pi*x)")).u
    assert u.function_space.mesh is mesh
    assert u.x.array == pytest.approx(
        np.cos(2 * np.pi * u.function_space.tabulate_dof_coordinates()[:, 0]), abs=0.01
    )


def test_the_stability_limit_is_that_of_the_operator():
    problem = unestimated(
        fe.Box([[0, 1]] * 2, 40), fe.Medium(4), 1, boundary="periodic", u="sin(40*x*y)"
    )
    limit = 1 / (40 * 2 * 2**0.5)
    assert np.abs(fe.solve(replace(problem, step=0.99 * limit)).snapshots[-1]).max() < 5
    with pytest.raises(fe.InputError, match=r"unstable: the limit .* is 0.0088"):
        fe.solve(replace(problem, step=1.01 * limit))


def test_the_steps_end_exactly_at_the_end():
    solution = fe.solve(
        unestimated(fe.Box([[0, 1]], 4), fe.Medium(1), 0.1, step=0.03, snapshots=[0.05])
    )
    assert (
        list(solution.times) == pytest.approx([0, 0.025, 0.05, 0.075, 0.1])
        and solution.times[-1] == 0.1
    )
    assert list(solution.snapshot_times) == [0.05, 0.1]


@pytest.mark.parametrize("backend", ["fe", "fd"])
def test_a_resolved_run_warns_of_a_coarse_mesh(backend):
    with pytest.warns(fe.AccuracyWarning, match="does not resolve epsilon"):
        fe.solve(unestimated(SQUARE, fe.Medium(P1, 0.01), 0.1), method="dns", backend=backend)


@pytest.mark.parametrize("backend", ["fe", "fd"])
def test_a_resolved_run_stops_when_the_equation_itself_is_unstable(backend):
    problem = unestimated(
        fe.Box([[0, 1]] * 2, 160), fe.Medium(M2, 0.1), 3, boundary="periodic", u="sin(2*pi*x)"
    )
    with pytest.raises(fe.SimulationError, match=r"grows without bound .* complex eigenvalues"):
        fe.solve(problem, method="dns", backend=backend)


@pytest.mark.parametrize("count", [1, 3])
def test_shots_stop_when_the_equation_itself_is_unstable(count):
    problem = unestimated(
        fe.Box([[0, 1]] * 2, 80), fe.Medium(M2, 0.2), 6, boundary="periodic", receivers=[[0.3, 0.4]]
    )
    # A shot that stays at rest must not hide the others, nor they it.
    shots = [
        fe.PointSource([0.5, 0.5], frequency=2, amplitude=k == count - 1) for k in range(count)
    ]
    with pytest.raises(fe.SimulationError, match=r"grows without bound .* complex eigenvalues"):
        fe.solve_shots(problem, shots, method="dns")


@pytest.mark.parametrize(
    "drive",
    [
        {"sources": [fe.PointSource([0.5, 0.5], frequency=1, delay=2)]},
        {"sources": ["exp(9*t)"]},
        {"boundary": fe.Dirichlet("exp(9*t)")},
    ],
)
def test_a_source_that_sets_in_is_not_taken_for_instability(drive):
    solution = fe.solve(unestimated(SQUARE, fe.Medium(A), 3, degree=3, **drive), method="dns")
    assert 0 < np.abs(solution.snapshots[-1]).max() < 1.01 * np.exp(27)


def test_an_effective_field_serves_other_sources_and_meshes(tmp_path):
    problem = unestimated(
        SQUARE,
        fe.Medium(f"(1 + x*y)*({P1})", 1e-4),
        0.4,
        degree=3,
        u="x*(1 - x)*y*(1 - y)",
        receivers=[[0.4, 0.6]],
        step=0.002,
    )
    fe.save_field(fe.solve(problem).field, tmp_path / "field.npz")
    other = replace(problem, domain=fe.Box(SQUARE.bounds, 9), u=0, sources=["sin(3*t)*x"])
    reused = fe.solve(other, field=fe.load_field(tmp_path / "field.npz"))
    exact = fe.solve(replace(other, medium=fe.Medium("(1 + x*y)*sqrt(0.21)")))
    assert reused.summary["micro_solves"] == 0
    assert reused.traces == pytest.approx(exact.traces, abs=1e-3 * exact.traces.max())
    with pytest.raises(fe.InputError, match="another medium"):
        fe.solve(replace(other, medium=fe.Medium(P1, 1e-4)), field=reused.field)
