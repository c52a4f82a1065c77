import functools

import numpy as np
import pytest
import pyvista
from reference_media import LIMITS
from support import ROOT, program, python

import fe_efa as fe

PLATE = ROOT / "meshes/plate.msh"
SLOPE = """degree = 2
boundary = "neumann"
[medium]
form = "divergence"
A = "2 + x"
[initial]
u = "x*y"
[time]
end = 1e-3
[output]
snapshots = 1
picture = false
"""


@functools.cache
def features(ranks):
    return program("many_features", ranks=ranks)


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_results_and_choices_do_not_depend_on_the_number_of_ranks(ranks):
    (serial, choices), (parallel, same_choices) = features(1), features(ranks)
    assert same_choices == choices
    for name, values in serial.items():
        assert parallel[name] == pytest.approx(values, abs=1e-10), name
    assert serial["micro box"][0] == pytest.approx(LIMITS["P2"][2](None)[0, 0], rel=1e-3)
    first_corner, second, third = (serial["doubly periodic"][k:505:5] for k in range(3))
    assert first_corner == pytest.approx(second, abs=1e-13) and second == pytest.approx(
        third, abs=1e-13
    )


@pytest.mark.parametrize("place", ["medium", "initial", "source", "boundary", "library"])
def test_a_failure_on_one_rank_ends_all_with_one_message(place):
    done = python(ROOT / "tests/programs/failing_rank.py", place, ranks=3, timeout=90)
    assert done.returncode == 1
    assert done.stderr.count(f"ZeroDivisionError: broken {place}") == 1


@pytest.mark.slow
def test_nested_solves_and_thin_beds_do_not_depend_on_the_number_of_ranks():
    serial, *others = (program("many_scales", ranks=ranks) for ranks in (1, 2, 3))
    for other in others:
        assert other == pytest.approx(serial, abs=1e-12)


@functools.cache
def distributed(ranks):
    return program("distributed", ranks=ranks)


@pytest.mark.parametrize("ranks", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_every_operator_equals_the_assembled_one_and_rank_0_fetches_its_arrays_alone(ranks):
    differences, arrays = distributed(ranks)
    assert {name: size for name, size in differences.items() if not size < 1e-11} == {}
    assert arrays == pytest.approx(distributed(1)[1], abs=1e-12)


@pytest.mark.parametrize("domain", ["box = [[0, 1], [0, 1]]\ncells = [5, 4]", f'mesh = "{PLATE}"'])
def test_the_files_of_a_run_are_the_same_on_any_ranks_and_in_any_slices(domain, tmp_path):
    (tmp_path / "case.toml").write_text(f"[domain]\n{domain}\n{SLOPE}")
    in_slices = (
        "from fe_efa.support import slices; slices.SLICE_BYTES = 999; import fe_efa.__main__"
    )
    for ranks, command in ((1, ["-m", "fe_efa"]), (3, ["-c", in_slices])):
        done = python(*command, "run", "case.toml", "--out", ranks, cwd=tmp_path, ranks=ranks)
        assert done.returncode == 0, done.stderr
    serial, parallel = (fe.load_results(tmp_path / name) for name in "13")
    for name in ("points", "A", "density", "snapshots"):
        assert np.array(getattr(parallel, name)) == pytest.approx(
            np.array(getattr(serial, name)), abs=1e-12
        )
    grid = pyvista.read(tmp_path / "3/snapshots/solution-00000.vtu")
    x, y, _ = grid.points.T
    assert grid["u"] == pytest.approx(x * y, abs=1e-14)
    assert grid["A"][:, 4] == pytest.approx(2 + x, abs=1e-6)
    assert grid.area == pytest.approx(
        pyvista.read(tmp_path / "1/snapshots/solution-00001.vtu").area
    )


@pytest.mark.slow
def test_a_script_may_bring_its_own_mesh_free_its_communicator_and_finalise():
    (alone, _), (shared, lowest) = (program("own_communicator", ranks=n) for n in (1, 2))
    assert shared == pytest.approx(alone, abs=1e-12) and lowest == pytest.approx(-1, abs=1e-4)


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_any_number_of_snapshots_takes_one_buffer_of_a_window(ranks):
    attached, error = program("many_snapshots", ranks=ranks)
    assert attached == 1 and error < 1e-6
