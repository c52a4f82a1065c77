"""Time stepping in single precision."""

from dataclasses import replace

import numpy as np
import pytest
from support import ROOT, SMALL_CASE, unestimated

import fe_efa as fe
from fe_efa.io.read.case import read_case
from fe_efa.jit.machine import is_x86

LINE = unestimated(fe.Box([[0, 1]], 10), fe.Medium(1), 0.1, degree=4, precision="single")


@pytest.mark.parametrize("form", ["nondivergence", "divergence"])
def test_a_constant_solution_stays_constant_for_a_long_time(form):
    box = fe.Box([[0, 1], [0, 0.7]], 3)
    medium = fe.Medium("1 + x*y", form=form)
    problem = replace(LINE, domain=box, medium=medium, end=400, u=0.7, boundary="neumann")
    solution = fe.solve(problem, method="dns")
    assert solution.summary["steps"] > 10_000
    assert solution.snapshots[-1] == pytest.approx(0.7, abs=0.01)


@pytest.mark.parametrize(
    ("domain", "backend"), [(ROOT / "meshes/disk.msh", "fe"), (fe.Box([[-1, 1]] * 2, 20), "fd")]
)
def test_assembled_operators_run_in_single_precision_too(domain, backend):
    problem = replace(LINE, domain=domain, degree=2, end=1, u="exp(-20*(x^2 + y^2))")
    single, double = (
        fe.solve(replace(problem, precision=precision), backend=backend).snapshots[-1]
        for precision in ("single", "double")
    )
    assert 1e-9 < np.abs(single - double).max() < 1e-4


@pytest.mark.skipif(not is_x86(), reason="other processors take denormal numbers at full speed")
def test_the_front_of_a_wave_has_no_denormal_numbers_and_numpy_keeps_its_own():
    source = fe.PointSource([0], frequency=5)
    problem = replace(LINE, domain=fe.Box([[0, 9]], 200), boundary="neumann", sources=[source])
    u = np.abs(fe.solve(replace(problem, end=1)).snapshots[-1])
    tiny = np.finfo(np.float32).tiny
    assert u.min() == 0 and tiny <= u[u > 0].min() < 1e-30
    assert np.float32(tiny) / np.float32(4) > 0


def test_a_solution_too_faint_for_single_precision_is_warned_of():
    with pytest.warns(fe.AccuracyWarning, match="loses its digits"):
        fe.solve(replace(LINE, u="1e-35*sin(pi*x)"))
    fe.solve(replace(LINE, u="1e-25*sin(pi*x)"))  # any warning fails a test


def test_a_solution_too_large_for_single_precision_is_named():
    with pytest.raises(fe.SimulationError, match="only too large"):
        fe.solve(replace(LINE, end=1, sources=["exp(100*t)"]))


def test_units_beyond_single_precision_and_unknown_precisions_are_refused():
    with pytest.raises(fe.InputError, match="beyond the range"):
        fe.solve(replace(LINE, medium=fe.Medium(1e40), end=1e-20))
    with pytest.raises(fe.InputError, match="did you mean 'single'"):
        replace(LINE, precision="singel")


def test_the_precision_changes_a_cases_fingerprints_only_away_from_its_default(tmp_path):
    cases = []
    for key in ("", 'precision = "double"', 'precision = "Single"'):
        (tmp_path / "case.toml").write_text(SMALL_CASE.replace("[wave]", f"[wave]\n{key}"))
        cases.append(read_case(tmp_path / "case.toml"))
    assert [case.problem.precision for case in cases] == ["double", "double", "single"]
    assert cases[0].fingerprints() == cases[1].fingerprints() != cases[2].fingerprints()
