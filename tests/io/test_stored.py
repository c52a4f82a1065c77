"""What earlier releases stored must open. The files in samples/ are never written again."""

import json
import re
import shutil

import numpy as np
import pytest
from support import ROOT, cli, progress, traces, unestimated

import fe_efa as fe

SAMPLES = ROOT / "tests/io/samples/version-1"


def exact(t, x):
    return np.sin(2 * np.pi * x) * np.cos(2 * np.pi * 0.21**0.25 * t)


def test_results_of_version_1_open_whole():
    results = fe.load_results(SAMPLES / "results")
    assert results.summary["method"] == "efa" and results.receivers.tolist() == [[0.3]]
    assert results.traces[:, 0] == pytest.approx(exact(results.times, 0.3), abs=5e-3)
    assert np.array(results.snapshots) == pytest.approx(
        exact(results.snapshot_times[:, None], results.points[:, 0]), abs=5e-3
    )
    assert (
        results.A == pytest.approx(np.full((17, 1, 1), 0.21**0.5), rel=1e-3)
        and (results.density == 1).all()
    )


def test_an_effective_field_of_version_1_serves_a_new_run():
    problem = unestimated(
        fe.Box([[0, 1]], 8),
        fe.Medium("1.1 + sin(2*pi*x/eps)", 1e-3),
        1,
        degree=4,
        u="sin(2*pi*x)",
        receivers=[0.3],
    )
    solution = fe.solve(problem, field=fe.load_field(SAMPLES / "results"))
    assert solution.summary["micro_solves"] == 0
    assert solution.traces[:, 0] == pytest.approx(exact(solution.times, 0.3), abs=5e-3)


def test_an_effective_field_of_version_2_keeps_the_bed_between_its_nodes():
    A = "where(abs(x - 0.4371) < 1e-3, 0.05, 1)*(5 + 4*sin(2*pi*x/eps))"
    problem = unestimated(fe.Box([[0, 1]], 10), fe.Medium(A, 1e-6), 0.1)
    solution = fe.solve(problem, field=fe.load_field(SAMPLES.with_name("version-2") / "bed.npz"))
    assert solution.summary["micro_solves"] == 0
    order = np.argsort(solution.points[:, 0])
    compliance = np.trapezoid(1 / solution.A[order, 0, 0], solution.points[order, 0])
    assert compliance == pytest.approx((1 + 2e-3 * 19) / 3, rel=1e-3)


def resume(sample, out, ranks=1):
    """Finish a copy of the sample's run, which must continue at the step of its checkpoint."""
    shutil.copytree(sample / "unfinished", out)
    _, recorded = progress(out)
    done = cli("run", sample / "case.toml", "--out", out, "--resume", ranks=ranks)
    assert done.returncode == 0, done.stderr
    steps = [int(step) for step in re.findall(r"time steps: (\d+)/", done.stderr)]
    assert steps and min(steps) == recorded - 1 > 0


def test_a_checkpoint_of_version_1_resumes(tmp_path):
    resume(SAMPLES, tmp_path / "out")
    assert traces(tmp_path / "out") == pytest.approx(traces(SAMPLES / "results"), abs=1e-10)


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_checkpoint_resumes_with_the_memory_of_its_layer(version, tmp_path):
    sample = SAMPLES.with_name(f"version-{version}-layer")
    resume(sample, tmp_path / "out", ranks=2)
    assert traces(tmp_path / "out") == pytest.approx(traces(sample), abs=1e-10)


def test_elastic_results_of_version_2_and_their_field_of_version_3_open_whole():
    folder = SAMPLES.with_name("elastic") / "results"
    results = fe.load_results(folder)
    shear = np.sin(0.6 * np.pi) * np.cos(2 * np.pi * 3**0.5 * results.times)
    assert results.traces[:, 0] == pytest.approx(np.outer(shear, [0, 1]), abs=2e-3)
    first = np.sin(2 * np.pi * results.points[:, 0])
    assert results.snapshots[0] == pytest.approx(np.outer(first, [0, 1]))
    assert results.peak == pytest.approx(np.abs(first), abs=1e-3)
    for stored in (results, fe.load_field(folder)):
        assert stored.C[:, 2, 2] == pytest.approx(3, rel=1e-3)


def test_a_survey_of_version_1_opens_whole():
    survey = fe.load_results(SAMPLES.with_name("survey") / "results")
    t = survey.times - 0.4 - 0.2
    exact = t * np.exp(-((3 * np.pi * t) ** 2)) / 2
    assert survey.traces[..., 0] == pytest.approx(np.array([exact, exact]), abs=2e-4)
    assert [*survey.sources.flat, *survey.receivers.flat] == pytest.approx([0.8, 1, 1, 1.2])


def test_newer_and_damaged_files_are_refused(tmp_path):
    shutil.copytree(SAMPLES / "results", tmp_path, dirs_exist_ok=True)
    (tmp_path / "effective.npz").write_bytes((tmp_path / "effective.npz").read_bytes()[:500])
    with pytest.raises(fe.InputError, match="damaged"):
        fe.load_field(tmp_path)
    (tmp_path / "summary.json").write_text(json.dumps({"format": "results", "format_version": 99}))
    with pytest.raises(fe.InputError, match="needs a newer fe-efa"):
        fe.load_results(tmp_path)
